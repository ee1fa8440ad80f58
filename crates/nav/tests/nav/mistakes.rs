//! One ordinary mistake in a dive: the warning that it gets, and the sensor that this names.

use divemap_core::measurement::{Attitude, Kind, Place, Scalar, Velocity};
use divemap_core::warning::Severity;
use divemap_nav::{Note, Solution};
use nalgebra::Vector3;
use rayon::prelude::*;

use crate::dive::*;

fn velocities(made: &mut Made, change: fn(&mut Velocity)) {
    made.logs[DVL].readings.velocities.iter_mut().for_each(change);
}

fn attitudes(made: &mut Made, change: fn(&mut Attitude)) {
    made.logs[INS].readings.attitudes.iter_mut().for_each(change);
}

fn depths(made: &mut Made, change: fn(f64) -> f64) {
    made.logs[PRESSURE].readings.depths_m.iter_mut().for_each(|depth| depth.value = change(depth.value));
}

fn places(made: &mut Made, change: fn(f64, f64) -> (f64, f64)) {
    for fix in &mut made.logs[USBL].readings.fixes {
        if let Place::Local { north_m, east_m } = &mut fix.place {
            (*north_m, *east_m) = change(*north_m, *east_m);
        }
    }
}

/// From the row `from` on, a log repeats it.
fn freeze<T: Copy>(rows: &mut [T], from: usize, time: fn(&mut T) -> &mut f64) {
    let frozen = rows[from];
    for row in &mut rows[from..] {
        let time_s = *time(row);
        *row = frozen;
        *time(row) = time_s;
    }
}

fn without_fix_depths(made: &mut Made) {
    made.logs[USBL].readings.fixes.iter_mut().for_each(|fix| fix.depth_m = None);
}

fn with_second_fixes(made: &mut Made, east_m: f64) {
    let mut other = Plan { seed: 99, ..made.plan }.make().logs.remove(USBL);
    other.name = "lbl";
    other.readings.fixes.iter_mut().for_each(|fix| shift(fix, 0.0, east_m));
    made.logs.push(other);
}

fn alarms(solution: &Solution) -> Vec<&Note> {
    solution.notes.iter().filter(|note| note.severity > Severity::Note).collect()
}

/// The code that it must get, the sensor that must be named, and the mistake.
type Mistake = (&'static str, &'static str, fn(&mut Made));

#[rustfmt::skip]
const MISTAKES: [Mistake; 32] = [
    ("large-correction", "dvl", |m| velocities(m, |v| v.velocity_mps *= 3.28)),
    ("reckoning-disagrees", "dvl", |m| velocities(m, |v| v.velocity_mps /= 1000.0)),
    ("mostly-rejected", "dvl", |m| velocities(m, |v| v.velocity_mps *= 100.0)),
    ("mostly-rejected", "dvl", |m| velocities(m, |v| v.velocity_mps = Vector3::zeros())),
    ("large-correction", "dvl", |m| m.logs[DVL].mount.rpy_deg = [0.0; 3]),
    ("large-correction", "dvl", |m| velocities(m, |v| v.velocity_mps.y *= -1.0)),
    ("vertical-disagrees", "dvl", |m| velocities(m, |v| v.velocity_mps.z *= -1.0)),
    ("sensor-frozen", "dvl", |m| freeze(&mut m.logs[DVL].readings.velocities, 400, |row| &mut row.time_s)),
    ("impossible-speed", "dvl", |m| { velocities(m, |v| v.velocity_mps *= 30.0); m.logs.truncate(USBL) }),
    ("reckoning-disagrees", "ins", |m| attitudes(m, |a| a.heading = a.heading.map(|h| std::f64::consts::FRAC_PI_2 - h))),
    ("attitude-unit", "ins", |m| attitudes(m, |a| a.heading = a.heading.map(f64::to_radians))),
    ("attitude-unit", "ins", |m| attitudes(m, |a| a.pitch = a.pitch.map(f64::to_degrees))),
    ("vertical-disagrees", "ins", |m| attitudes(m, |a| a.pitch = a.pitch.map(|pitch| -pitch))),
    ("vertical-disagrees", "ins", |m| attitudes(m, |a| (a.roll, a.pitch) = (a.pitch, a.roll))),
    ("upside-down", "ins", |m| m.logs[INS].mount.rpy_deg = [180.0, 0.0, 0.0]),
    ("large-correction", "ins", |m| m.logs[INS].mount.rpy_deg = [0.0, 0.0, 90.0]),
    ("heading-constant", "ins", |m| freeze(&mut m.logs[INS].readings.attitudes, 0, |row| &mut row.time_s)),
    ("sensor-frozen", "ins", |m| freeze(&mut m.logs[INS].readings.attitudes, 400, |row| &mut row.time_s)),
    ("above-the-sea", "pressure", |m| depths(m, |depth| -depth)),
    ("depths-disagree", "pressure", |m| depths(m, |depth| depth + 10.1)),
    ("vertical-disagrees", "pressure", |m| { depths(m, |depth| depth * 3.28); without_fix_depths(m) }),
    ("vertical-disagrees", "pressure", |m| depths(m, |_| 20.0)),
    ("sensor-frozen", "pressure", |m| freeze(&mut m.logs[PRESSURE].readings.depths_m, 400, |row| &mut row.time_s)),
    ("reckoning-disagrees", "usbl", |m| places(m, |north, east| (east, north))),
    ("reckoning-disagrees", "usbl", |m| places(m, |north, east| (3.28 * north, 3.28 * east))),
    ("large-correction", "usbl", |m| m.logs[USBL].readings.shift_times(60.0)),
    ("sensor-frozen", "usbl", |m| places(m, |_, _| (5.0, 5.0))),
    ("heading-lost", "ins", |m| { m.logs[INS].readings.attitudes.retain(|a| during(a.time_s, 0.0, 100.0)); m.logs.truncate(USBL) }),
    ("clock-steps-back", "usbl", |m| {
        let fixes = &mut m.logs[USBL].readings.fixes;
        fixes.iter_mut().filter(|fix| !during(fix.time_s, 0.0, 100.0)).for_each(|fix| fix.time_s -= 500.0);
        fixes.sort_by(|a, b| a.time_s.total_cmp(&b.time_s));
    }),
    ("log-shifted", "ins", |m| { m.logs[INS].readings.shift_times(8.0); m.logs.truncate(USBL) }),
    ("fixes-disagree", "lbl", |m| with_second_fixes(m, 8.0)),
    ("clock-steps-forward", "dvl", |m| velocities(m, |v| v.time_s += if during(v.time_s, 0.0, 100.0) { 0.0 } else { 45.0 })),
];

#[test]
fn each_mistake_gets_its_warning_which_names_the_sensor() {
    let missed = MISTAKES.par_iter().enumerate().filter_map(|(number, &(code, name, mistake))| {
        let mut made = Plan { duration_s: 220.0, seed: number as u64, ..Plan::default() }.make();
        mistake(&mut made);
        let solution = made.solve();
        let is_told = alarms(&solution).iter().any(|note| note.code == code && note.message.contains(name));
        (!is_told).then(|| format!("{number}: no {code} of {name} in {:?}", solution.notes))
    });
    let missed: Vec<String> = missed.collect();
    assert!(missed.is_empty(), "{}", missed.join("\n"));
}

#[test]
fn dives_with_only_ordinary_faults_raise_no_alarm() {
    (0..20).into_par_iter().for_each(|seed| {
        let mut made = crate::smoothing::drawn(seed);
        if seed % 4 == 0 {
            with_second_fixes(&mut made, 0.3);
        }
        let solution = made.solve();
        assert!(alarms(&solution).is_empty(), "seed {seed}: {:?}", solution.notes);
    });
}

#[test]
fn a_pressure_that_starts_at_one_atmosphere_is_questioned_and_one_that_starts_at_zero_is_not() {
    for (air_dbar, is_told) in [(10.13, true), (0.0, false)] {
        let mut log = Log::new("ctd", Kind::Depth, Default::default());
        let dbar = |t: f64| Scalar::new(START_S + t, air_dbar + (t / 2.0).min(20.0));
        log.readings.pressures_dbar = (0..100).map(f64::from).map(dbar).collect();
        let solution = divemap_nav::solve(&dive_of(&[log]), &Default::default(), &()).unwrap();
        assert_eq!(alarms(&solution).iter().any(|note| note.code == "air-in-pressure"), is_told);
    }
}

#[test]
fn an_altitude_with_the_wrong_sign_is_named_and_a_filler_is_not() {
    for (slope, is_told) in [(0.01, true), (0.0, false)] {
        let mut made = Plan { duration_s: 60.0, ..Plan::default() }.make();
        let altitude = |t: f64| Scalar::new(START_S + t, -1.0 - slope * t);
        made.logs[DVL].readings.altitudes_m = (0..60).map(f64::from).map(altitude).collect();
        assert_eq!(made.solve().notes.iter().any(|note| note.message.contains("altitude of dvl")), is_told);
    }
}

#[test]
fn fixes_a_utm_zone_from_the_stated_origin_are_named() {
    let mut made = Plan { duration_s: 60.0, ..Plan::default() }.make();
    places(&mut made, |north, east| (north, east + 4e5));
    let mut dive = dive_of(&made.logs);
    dive.origin = Some(divemap_core::geodesy::Geodetic { latitude_deg: 45.0, longitude_deg: 5.0 });
    let solution = divemap_nav::solve(&dive, &Default::default(), &()).unwrap();
    assert!(alarms(&solution).iter().any(|note| note.code == "far-from-origin" && note.message.contains("usbl")));
}

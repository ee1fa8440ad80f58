//! Real dives, with several ways of withholding fixes, against dead reckoning with interpolated offsets.

use divemap_core::geodesy::{Geodetic, LocalFrame};
use divemap_core::measurement::{Attitude, Fix, Kind, Place, Velocity};
use divemap_core::pose::{Mount, Pose, PoseTrack, bracket, rotation_from_angles};
use divemap_nav::{Reason, Settings};
use nalgebra::{Point3, Quaternion, UnitQuaternion, Vector2, Vector3};

use crate::dive::{Log, assert_under, dive_of, estimate, rejected};

/// The cells of each row as numbers, with those that are text as NaN, and the cells of the first line.
fn table(name: &str) -> (Vec<String>, Vec<Vec<f64>>) {
    let folder = std::env::var("DIVEMAP_DATA").expect("DIVEMAP_DATA names the real data");
    let bytes = std::fs::read(format!("{folder}/navigation/{name}")).unwrap();
    let text = String::from_utf8_lossy(&bytes);
    let cells = |line: &str| -> Vec<String> {
        if line.contains(',') {
            line.split(',').map(Into::into).collect()
        } else {
            line.split_whitespace().map(Into::into).collect()
        }
    };
    let rows = text
        .lines()
        .map(|line| cells(line).iter().map(|cell| cell.trim().parse().unwrap_or(f64::NAN)).collect::<Vec<_>>());
    (cells(text.lines().next().unwrap()), rows.filter(|row| row.len() > 3 && row[0].is_finite()).collect())
}

struct Real {
    logs: [Log; 3],
    /// Every fix, of which some are given.
    fixes: Vec<(f64, Vector3<f64>)>,
    sigma_m: f64,
}

impl Real {
    fn new(dvl: Mount, beacon_m: [f64; 3], sigma_m: f64) -> Self {
        let logs = [
            Log::new("dvl", Kind::Velocity, dvl),
            Log::new("ins", Kind::Attitude, Mount::default()),
            Log::new("fixes", Kind::Position, Mount::new(beacon_m, [0.0; 3])),
        ];
        Self { logs, fixes: Vec::new(), sigma_m }
    }

    fn add_velocity(&mut self, time_s: f64, mps: Vector3<f64>) {
        self.logs[0].readings.velocities.push(Velocity::new(time_s, mps));
    }

    fn add_attitude(&mut self, time_s: f64, angles: [f64; 3]) {
        let mut reading = Attitude::new(time_s);
        [reading.roll, reading.pitch, reading.heading] = angles.map(Some);
        self.logs[1].readings.attitudes.push(reading);
    }

    /// The beacon's way by the logs alone.
    fn reckoned(&self) -> Vec<(f64, Vector2<f64>)> {
        let turn = |r: &Attitude| rotation_from_angles(r.roll.unwrap(), r.pitch.unwrap(), r.heading.unwrap());
        let turns: PoseTrack =
            self.logs[1].readings.attitudes.iter().map(|r| (r.time_s, Pose::identity() * turn(r))).collect();
        let [dvl, beacon] = [0, 2].map(|log| self.logs[log].mount.vehicle_from_sensor());
        let (mut place, mut last) = (Vector3::zeros(), None::<(f64, Vector3<f64>)>);
        let step = |reading: &Velocity| {
            let turn = turns.at(reading.time_s)?;
            let mps = turn * dvl * reading.velocity_mps;
            place += last.map_or(Vector3::zeros(), |last| (mps + last.1) / 2.0 * (reading.time_s - last.0));
            last = Some((reading.time_s, mps));
            Some((reading.time_s, (place + turn * (beacon.translation.vector - dvl.translation.vector)).xy()))
        };
        self.logs[0].readings.velocities.iter().filter(|r| r.velocity_mps.amax() < 32.0).filter_map(step).collect()
    }

    /// The median misses at withheld fixes: ours, and the usual practice's.
    fn misses_m(&mut self, is_given: impl Fn(usize, f64) -> bool) -> [f64; 2] {
        let start_s = self.fixes[0].0;
        let (given, withheld): (Vec<_>, Vec<_>) =
            self.fixes.iter().enumerate().partition(|(row, fix)| is_given(*row, fix.0 - start_s));
        let logged = |(_, (time_s, place)): &(usize, &(f64, Vector3<f64>))| {
            let mut fix = Fix::new(*time_s, Place::Local { north_m: place.x, east_m: place.y });
            (fix.depth_m, fix.sigma_m) = (Some(place.z), Some(self.sigma_m));
            fix
        };
        self.logs[2].readings.fixes = given.iter().map(logged).collect();
        let solution = divemap_nav::solve(&dive_of(&self.logs), &Settings::default(), &()).unwrap();

        let reckoned = self.reckoned();
        let raw: Vec<_> =
            given.iter().filter_map(|(_, fix)| Some((fix.0, fix.1.xy() - between(&reckoned, fix.0)?))).collect();
        let reach = if given.len() > 100 { 2 } else { 0 };
        let despiked = |row: usize| {
            let near = &raw[row.saturating_sub(reach)..raw.len().min(row + reach + 1)];
            (raw[row].0, Vector2::from_fn(|axis, _| median(near.iter().map(|offset| offset.1[axis]).collect())))
        };
        let offsets: Vec<_> = (0..raw.len()).map(despiked).collect();
        let miss = |&(_, &(time_s, place)): &(usize, &(f64, Vector3<f64>))| {
            let ours = solution.trajectory.at(time_s)?.local_from_vehicle * Point3::from(self.logs[2].mount.xyz_m);
            let usual = between(&reckoned, time_s)? + between(&offsets, time_s)?;
            Some(((ours.coords - place).xy().norm(), (usual - place.xy()).norm()))
        };
        <[Vec<f64>; 2]>::from(withheld.iter().filter_map(miss).unzip()).map(median)
    }
}

fn between(series: &[(f64, Vector2<f64>)], time_s: f64) -> Option<Vector2<f64>> {
    bracket(series, time_s, |sample| sample.0).map(|(a, b, share)| a.1.lerp(&b.1, share))
}

fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}

fn turbot() -> Real {
    let mut real = Real::new(Mount::new([-0.41452, 0.0, 0.11023], [180.0, 0.0, 135.0]), [0.47, 0.0, -0.155], 0.5);
    let read = |name: &str, field: &str, axes: &[&str]| -> Vec<(f64, Vec<f64>)> {
        let (names, rows) = table(&format!("turbot-survey/{name}.txt"));
        let column = |name: String| names.iter().position(|found| found.trim() == format!("field.{name}")).unwrap();
        let (time, columns) = (column("header.stamp".into()), axes.iter().map(|axis| column(format!("{field}{axis}"))));
        rows.iter().map(|row| (row[time] / 1e9, columns.clone().map(|column| row[column]).collect())).collect()
    };
    for (time_s, mps) in read("dvl_raw", "bi_", &["x_axis", "y_axis", "z_axis"]) {
        real.add_velocity(time_s, Vector3::from_vec(mps));
    }
    for (time_s, q) in read("imu_raw", "orientation.", &["w", "x", "y", "z"]) {
        real.add_attitude(
            time_s,
            UnitQuaternion::new_normalize(Quaternion::new(q[0], q[1], q[2], q[3])).euler_angles().into(),
        );
    }
    let fixes = read("modem_delayed_acoustic", "pose.pose.position.", &["x", "y", "z"]);
    real.fixes = fixes.into_iter().map(|(time_s, place)| (time_s, Vector3::from_vec(place))).collect();
    real
}

fn ictineu() -> Real {
    let mut real = Real::new(Mount::new([0.0; 3], [180.0, 0.0, 60.0]), [0.0; 3], 1.0);
    let [dvl, mti, gps] =
        ["DVL", "MTI", "DGPS"].map(|name| table(&format!("ictineu-marina/_040825_1735_{name}.log")).1);
    dvl.iter()
        .filter(|row| row[14] == 1.0)
        .for_each(|row| real.add_velocity(row[0], Vector3::from_row_slice(&row[11..14]) / 100.0));
    mti.iter().for_each(|row| real.add_attitude(row[0], [0.0, 0.0, (row[3] - 86.0).to_radians()]));
    let degrees = |value: f64| (value / 100.0).floor() + value % 100.0 / 60.0;
    let place = |row: &[f64]| Geodetic { latitude_deg: degrees(row[1]), longitude_deg: degrees(row[2]) };
    let frame = LocalFrame::new(place(&gps[0]));
    real.fixes = gps.iter().map(|row| (row[0], frame.north_east(place(row)).push(0.0))).collect();
    real
}

fn snapir(run: u32) -> Real {
    let mut real = Real::new(Mount::default(), [0.0; 3], 0.1);
    let [dvl, truth] = ["DVL", "GT"].map(|name| table(&format!("snapir/{name}_trajectory{run}.csv")).1);
    dvl.iter().for_each(|row| real.add_velocity(row[0], Vector3::from_row_slice(&row[1..4])));
    // The attitude is the reference's own.
    truth.iter().for_each(|row| real.add_attitude(row[0], [row[7], row[8], row[9]]));
    let place = |row: &[f64]| Geodetic { latitude_deg: row[2].to_degrees(), longitude_deg: row[1].to_degrees() };
    let frame = LocalFrame::new(place(&truth[0]));
    real.fixes = truth.iter().map(|row| (row[0], frame.north_east(place(row)).push(-row[3]))).collect();
    real
}

#[test]
#[ignore = "needs the real navigation logs"]
fn residuals_at_held_out_fixes_are_under_1_05_times_those_of_the_usual_practice() {
    let rare = |mut real: Real, periods: [usize; 2]| {
        let ways = periods.into_iter().flat_map(|period| (0..4).map(move |phase| (period, phase * period / 4)));
        ways.map(|(period, phase)| real.misses_m(|row, _| row % period == phase)).collect::<Vec<_>>()
    };
    let mut real = turbot();
    let ways =
        [60.0, 120.0].into_iter().flat_map(|block| (0..4).map(move |phase| (block, f64::from(phase) * block / 2.0)));
    let blocks =
        ways.map(|(block, phase)| real.misses_m(|_, time_s| (time_s + phase) % (2.0 * block) < block)).collect();
    let mut worst = 0.0_f64;
    for (name, misses, limit) in [
        ("turbot", blocks, 0.9),
        ("ictineu", rare(ictineu(), [120, 60]), 1.05),
        ("snapir 1", rare(snapir(1), [40, 20]), 0.65),
        ("snapir 2", rare(snapir(2), [40, 20]), 0.65),
        ("snapir 12", rare(snapir(12), [40, 20]), 1.05),
    ] {
        let [ours, usual] = [0, 1].map(|side| misses.iter().map(|pair| pair[side]).sum::<f64>() / misses.len() as f64);
        let ratios: Vec<f64> = misses.iter().map(|[ours, usual]| ours / usual).collect();
        println!("{name}: {ours:.3} m against {usual:.3} m; ratios {ratios:.2?}");
        worst = worst.max(ours / usual / limit);
    }
    assert_under(worst, 1.0);
}

#[test]
#[ignore = "needs the real navigation logs"]
fn a_smooth_gps_at_1_hz_does_not_shrink_a_noisy_dvl_or_pass_for_a_precise_one() {
    let mut real = ictineu();
    let logged =
        |(time_s, place): &(f64, Vector3<f64>)| Fix::new(*time_s, Place::Local { north_m: place.x, east_m: place.y });
    real.logs[2].readings.fixes = real.fixes.iter().map(logged).collect();
    let solution = divemap_nav::solve(&dive_of(&real.logs), &Settings::default(), &()).unwrap();
    assert_under(estimate(&solution, 0, "scale_percent").value.abs(), 3.0);
    assert_under(rejected(&solution, 2, Reason::Outlier) as f64, 60.0);
    assert!(solution.trajectory.states().iter().all(|state| state.covariance.m11 > 0.5));
}

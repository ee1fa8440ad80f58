//! Bad fixes, lost sensors and odd logs.

use divemap_core::measurement::Place;
use divemap_nav::{Error, Reason, Settings};
use nalgebra::Vector3;

use crate::dive::*;

#[test]
fn a_first_fix_that_is_late_and_an_echo_does_no_harm() {
    let mut made = Plan::default().make();
    let fixes = &mut made.logs[USBL].readings.fixes;
    fixes.retain(|fix| !during(fix.time_s, 0.0, 180.0));
    shift(&mut fixes[0], 400.0, -250.0);
    let solution = made.solve();
    assert_eq!(solution.trajectory.states()[0].time_s, START_S);
    assert_eq!(solution.fixes[0].rejected, Some(Reason::Outlier));
    assert_under(made.worst_m(&solution), 0.35);
}

#[test]
fn echoes_a_burst_a_stuck_usbl_and_zeros_are_listed_and_not_used() {
    let mut made = Plan { duration_s: 600.0, ..Plan::default() }.make();
    let fixes = &mut made.logs[USBL].readings.fixes;
    fixes[..100].iter_mut().step_by(10).for_each(|fix| shift(fix, 3.0, -2.0));
    fixes[110..150].iter_mut().for_each(|fix| shift(fix, -6.0, 5.0));
    (171..190).for_each(|row| fixes[row].place = fixes[170].place);
    // Stuck, but with the jitter of the ship's own GPS.
    for row in 221..240 {
        fixes[row].place = fixes[220].place;
        shift(&mut fixes[row], 0.1 * (row as f64).sin(), 0.0);
    }
    fixes[260..263].iter_mut().for_each(|fix| fix.place = Place::Local { north_m: 0.0, east_m: 0.0 });
    let solution = made.solve();
    let counts = [Reason::Repeated, Reason::Zero, Reason::Outlier].map(|reason| rejected(&solution, USBL, reason));
    assert!(counts[..2] == [19, 3] && (68..=70).contains(&counts[2]), "{counts:?}");
    assert_eq!(solution.fixes.len(), 297);
    assert_under(made.worst_m(&solution), 0.15);
}

#[test]
fn a_lost_dvl_is_not_believed_and_the_track_coasts_for_minutes() {
    let mut made = Plan::default().make();
    for (row, reading) in made.logs[DVL].readings.velocities.iter_mut().enumerate() {
        match row {
            500..1100 => reading.velocity_mps = Vector3::zeros(),
            1100..1200 => reading.velocity_mps = Vector3::repeat(-32.768),
            1200..1300 => (reading.velocity_mps, reading.valid) = (Vector3::x(), false),
            1500 | 1501 | 1700 => reading.velocity_mps.y += 2.0,
            _ => {}
        }
    }
    made.logs[PRESSURE].readings.depths_m[300].value = 0.0;
    let solution = made.solve();
    assert_eq!(
        [Reason::Zero, Reason::Invalid, Reason::Spike].map(|reason| rejected(&solution, DVL, reason)),
        [600, 200, 3]
    );
    assert_eq!(rejected(&solution, PRESSURE, Reason::Spike), 1);
    assert!(made.coverage(&solution) > 0.9);
    assert_under(made.worst_m(&solution), 0.5);
    assert_under(made.worst_depth_m(&solution), 0.04);
}

#[test]
fn good_fixes_are_not_locked_out_after_a_false_bottom_lock() {
    let mut made = Plan { duration_s: 600.0, ..Plan::default() }.make();
    let false_lock =
        made.logs[DVL].readings.velocities.iter_mut().filter(|reading| during(reading.time_s, 310.0, 320.0));
    false_lock.for_each(|reading| reading.velocity_mps.x += 1.5);
    let solution = made.solve();
    assert_under(rejected(&solution, USBL, Reason::Outlier) as f64, 8.0);
    for (error, state) in made.errors(&solution).iter().filter(|(_, state)| !during(state.time_s, 300.0, 330.0)) {
        assert!(error.norm() < 0.3, "{} m at {} s", error.norm(), state.time_s - START_S);
    }
    assert!(made.coverage(&solution) > 0.9);
}

#[test]
fn with_no_fixes_the_track_starts_at_the_origin_and_its_sigmas_grow() {
    let mut made = Plan { line_s: 1e6, heading_offset_deg: 2.0, dvl_scale: 1.01, ..Plan::default() }.make();
    made.logs.remove(USBL);
    let start = made.pose(START_S).translation.vector.xy().push(0.0);
    made.truth =
        made.truth.samples().iter().map(|(t, pose)| (*t, nalgebra::Translation3::from(-start) * pose)).collect();
    let solution = made.solve();
    assert!(says(&solution, "no fixes") && solution.origin.is_none() && made.coverage(&solution) > 0.95);
    let sigma_m = solution.trajectory.states().last().unwrap().covariance.m22.sqrt();
    assert!((5.0..20.0).contains(&sigma_m), "{sigma_m} m after 320 m");
}

#[test]
fn each_missing_sensor_is_named_and_the_rest_make_an_honest_track() {
    for (missing, words, limit_m, depth_limit_m) in [
        (&[DVL][..], "no velocities", 0.5, 0.04),
        (&[PRESSURE], "depth is from the fixes", 0.2, 0.15),
        (&[INS], "no heading", 1.2, 0.2),
        (&[PRESSURE, INS, DVL], "no heading", 1.2, 0.5),
    ] {
        let mut made = Plan { duration_s: 200.0, ..Plan::default() }.make();
        missing.iter().for_each(|&sensor| drop(made.logs.remove(sensor)));
        let solution = made.solve();
        let found = [made.worst_m(&solution), made.worst_depth_m(&solution), made.coverage(&solution)];
        assert!(
            says(&solution, words) && found[0] < limit_m && found[1] < depth_limit_m && found[2] > 0.85,
            "{missing:?}: {found:?}"
        );
    }
}

#[test]
fn rare_fixes_of_a_dive_that_never_surfaces_are_not_taken_for_a_gps_under_water() {
    let solution = Plan { duration_s: 300.0, fix_period_s: 30.0, ..Plan::default() }.make().solve();
    assert_eq!(solution.fixes.iter().filter(|fix| fix.rejected.is_none()).count(), 10);
}

#[test]
fn a_stray_stamp_in_1970_does_no_harm() {
    let mut made = Plan { duration_s: 200.0, ..Plan::default() }.make();
    made.logs[INS].readings.attitudes[0].time_s = 0.0;
    made.logs[DVL].readings.velocities[0].time_s = 0.0;
    let solution = made.solve();
    assert_under(made.worst_m(&solution), 0.2);
    assert_under(solution.trajectory.states()[0].time_s - START_S, 0.1);
    assert!(solution.trajectory.states()[0].time_s >= START_S && rejected(&solution, INS, Reason::Invalid) == 1);
}

#[test]
fn scraps_of_logs_and_wild_numbers_give_a_track_or_an_error() {
    let mut tracks = 0;
    for seed in 0..160_u64 {
        let mut made = Plan { seed, duration_s: 12.0, fix_period_s: 0.7, ..Plan::default() }.make();
        let mut random = Random::new(seed);
        let wild = [0.0, 1e-300, 25.0, 1e6, -1e300][seed as usize % 5];
        for log in &mut made.logs {
            let (readings, count) = (&mut log.readings, [0, 1, 2, 3, 12, 99][(random.normal(99.0).abs() as usize) % 6]);
            readings.velocities.truncate(count);
            readings.attitudes.truncate(count);
            readings.depths_m.truncate(count);
            readings.fixes.truncate(count);
            if random.normal(1.0) > 0.0 {
                readings.velocities.iter_mut().step_by(2).for_each(|reading| reading.velocity_mps.x = wild);
                readings.attitudes.iter_mut().step_by(2).for_each(|r| (r.pitch, r.yaw_rate) = (Some(wild), Some(wild)));
                readings.depths_m.iter_mut().for_each(|reading| (reading.time_s, reading.value) = (START_S, wild));
                readings
                    .fixes
                    .iter_mut()
                    .step_by(2)
                    .for_each(|fix| (fix.sigma_m, fix.depth_m) = (Some(wild), Some(wild)));
            }
        }
        if seed % 7 == 0 {
            made.logs[USBL].kind = divemap_core::measurement::Kind::Pose;
        }
        match divemap_nav::solve(&dive_of(&made.logs), &Settings::default(), &()) {
            Ok(solution) => tracks += usize::from(!solution.trajectory.states().is_empty()),
            Err(error) => assert!(matches!(error, Error::NoReadings), "seed {seed}: {error}"),
        }
    }
    assert!(tracks > 150);
}

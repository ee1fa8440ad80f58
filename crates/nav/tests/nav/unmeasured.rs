//! Motion that no sensor measured is not invented, and the sigmas say so.

use divemap_core::measurement::{Attitude, Kind};
use divemap_core::warning::Severity;
use divemap_nav::{Reason, Solution};

use crate::dive::*;

fn short() -> Made {
    Plan { duration_s: 200.0, ..Plan::default() }.make()
}

fn silence(log: &mut Log, from_s: f64, to_s: f64) {
    let readings = &mut log.readings;
    readings.velocities.retain(|row| !during(row.time_s, from_s, to_s));
    readings.attitudes.retain(|row| !during(row.time_s, from_s, to_s));
    readings.depths_m.retain(|row| !during(row.time_s, from_s, to_s));
    readings.fixes.retain(|row| !during(row.time_s, from_s, to_s));
}

fn moved_m(solution: &Solution, from_s: f64, to_s: f64) -> f64 {
    let place = |t| solution.trajectory.at(START_S + t).unwrap().local_from_vehicle.translation.vector.xy();
    (place(to_s) - place(from_s)).norm()
}

#[test]
fn a_tilted_vehicle_that_sinks_does_not_travel() {
    let mut made = short();
    made.logs.retain(|log| matches!(log.kind, Kind::Attitude | Kind::Depth));
    assert_eq!(moved_m(&made.solve(), 0.0, 199.0), 0.0);
}

#[test]
fn the_track_stops_soon_after_its_last_fix_and_its_sigmas_cover_the_truth() {
    let mut made = short();
    silence(&mut made.logs[USBL], 70.0, 300.0);
    made.logs.remove(DVL);
    let solution = made.solve();
    assert_under(moved_m(&solution, 90.0, 199.0), 1e-9);
    assert_under(0.85, made.coverage(&solution));
}

#[test]
fn a_silence_has_no_states_and_the_fixes_place_both_sides() {
    let mut made = Plan { duration_s: 300.0, ..Plan::default() }.make();
    made.logs.iter_mut().for_each(|log| silence(log, 80.0, 200.0));
    let solution = made.solve();
    assert!(solution.trajectory.at(START_S + 140.0).is_none() && solution.trajectory.stretches().count() == 2);
    assert!(says(&solution, "silent for 2 min") && solution.notes.iter().all(|note| note.severity == Severity::Note));
    assert_under(made.worst_m(&solution), 0.35);

    made.logs.remove(USBL);
    let solution = made.solve();
    assert_under(moved_m(&solution, 79.8, 200.1), 1.0);
    assert!(solution.trajectory.at(START_S + 201.0).unwrap().covariance.m11.sqrt() > 50.0);
}

#[test]
fn a_constant_attitude_gives_way_to_a_compass_or_to_the_course() {
    let mut made = short();
    let mut filler = Log::new("altimeter", Kind::Attitude, Default::default());
    for time_s in made.every(0.1, 0.0) {
        let mut zeros = Attitude::new(time_s);
        [zeros.roll, zeros.pitch, zeros.heading] = [Some(0.0); 3];
        filler.readings.attitudes.push(zeros);
    }
    made.logs.insert(INS, filler);
    assert_under(made.worst_heading_deg(&made.solve()), 1.0);

    made.logs.remove(INS + 1);
    let solution = made.solve();
    let southward = solution.trajectory.at(START_S + 70.0).unwrap();
    assert!(southward.local_from_vehicle.rotation.angle() > 2.8 && southward.covariance.m44.sqrt() >= 0.7);
}

#[test]
fn raw_fixes_with_a_heading_are_smoothed_as_fixes_are() {
    let mut made = short();
    let mut pose = made.logs.remove(USBL);
    (pose.kind, pose.readings.attitudes) = (Kind::Pose, made.logs[INS].readings.attitudes.clone());
    pose.readings.fixes.iter_mut().skip(5).step_by(20).for_each(|fix| shift(fix, 12.0, 0.0));
    made.logs = vec![pose];
    let solution = made.solve();
    assert!(!solution.passed_through && rejected(&solution, 0, Reason::Outlier) >= 5);
    assert_under(made.worst_m(&solution), 1.2);
}

#[test]
fn stamps_from_1970_are_left_out_even_from_a_short_log() {
    let mut made = Plan { duration_s: 20.0, ..Plan::default() }.make();
    made.logs[USBL].readings.fixes[..3].iter_mut().for_each(|fix| fix.time_s -= START_S);
    let solution = made.solve();
    assert!(solution.trajectory.states()[0].time_s == START_S && says(&solution, "3 stamps of usbl"));
}

#[test]
#[ignore = "needs half a minute"]
fn the_covariance_stays_positive_definite_for_a_day_with_hours_between_fixes() {
    let mut made = Plan { duration_s: 86_400.0, line_s: 600.0, rate_hz: 1.0, ..Plan::default() }.make();
    silence(&mut made.logs[USBL], 1800.0, 84_600.0);
    silence(&mut made.logs[DVL], 40_000.0, 60_000.0);
    let solution = made.solve();
    let spoilt = solution.trajectory.states().iter().filter(|state| state.covariance.cholesky().is_none());
    assert_eq!(spoilt.count(), 0);
}

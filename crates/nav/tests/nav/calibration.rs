//! Self-calibration: what a dive shows is found, and what it cannot show is not made up.

use divemap_nav::{Settings, Verdict};

use crate::dive::*;

fn miscalibrated() -> Plan {
    Plan { duration_s: 600.0, heading_offset_deg: 3.0, dvl_scale: 1.02, fix_delay_s: 0.7, ..Plan::default() }
}

#[test]
fn a_heading_offset_a_scale_and_a_delay_are_found() {
    let made = miscalibrated().make();
    let solution = made.solve();
    for found in solution.estimates.iter().filter(|estimate| estimate.verdict == Verdict::Adopted) {
        println!("{}: {:.3} ± {:.3}", found.name, found.value, found.sigma);
    }
    assert_found(&solution, INS, "heading_offset_deg", -3.0, 0.6);
    assert_found(&solution, DVL, "scale_percent", 100.0 / 1.02 - 100.0, 0.4);
    assert_found(&solution, USBL, "clock_offset_s", -0.7, 0.2);
    assert_under(made.worst_m(&solution), 0.15);
    let [raw_m, calibrated_m] = solution.withheld_miss_m.unwrap();
    assert_under(calibrated_m, 0.6 * raw_m);

    let mut settings = Settings::default();
    settings.self_calibration = false;
    let plain = made.solve_with(&settings);
    assert!(plain.estimates.iter().all(|estimate| estimate.verdict == Verdict::Noise));
    assert!(made.worst_m(&plain) > 2.0 * made.worst_m(&solution) && made.coverage(&plain) > 0.85);
}

#[test]
fn a_straight_line_cannot_show_a_delay_and_says_so() {
    let made = Plan { line_s: 1e6, ..miscalibrated() }.make();
    let solution = made.solve();
    assert_eq!(estimate(&solution, USBL, "clock_offset_s").verdict, Verdict::Unobservable);
    assert_eq!(estimate(&solution, DVL, "mount_x_m").verdict, Verdict::Unobservable);
    assert_found(&solution, DVL, "scale_percent", 100.0 / 1.02 - 100.0, 0.6);
    for (error, state) in made.errors(&solution) {
        assert!(error.x.abs() < 2.0 * state.covariance.m11.sqrt(), "the sigma along the line must allow for the delay");
    }
}

#[test]
fn sound_sensors_are_left_alone_and_their_noise_is_measured() {
    let mut made = Plan::default().make();
    made.logs[USBL].readings.fixes.iter_mut().for_each(|fix| fix.sigma_m = Some(1.5));
    let solution = made.solve();
    let adopted: Vec<_> = solution.estimates.iter().filter(|estimate| estimate.verdict == Verdict::Adopted).collect();
    assert!(adopted.is_empty() && solution.notes.is_empty() && solution.rejections.is_empty(), "{adopted:?}");
    for (sensor, name, truth) in [
        (DVL, "velocity_noise_mps", 0.01),
        (INS, "heading_noise_deg", 0.115),
        (PRESSURE, "depth_noise_m", 0.01),
        (USBL, "fix_noise_m", 0.3),
    ] {
        assert_under((estimate(&solution, sensor, name).value / truth - 1.0).abs(), 0.15);
    }
}

#[test]
fn a_compass_deviation_is_found() {
    let solution = Plan { deviation_deg: 2.5, ..Plan::default() }.make().solve();
    assert_found(&solution, INS, "deviation_cos_deg", -2.5, 0.5);
}

#[test]
fn with_a_good_gyrocompass_the_dvls_misalignment_lever_arm_and_clocks_are_found() {
    let mut made = Plan { fix_sigma_m: 0.05, ..Plan::default() }.make();
    made.logs[DVL] = made.dvl("dvl", divemap_core::pose::Mount::new([-0.8, 0.0, 0.15], [0.0, 1.5, 1.5]));
    made.logs[DVL].mount = divemap_core::pose::Mount::new([-0.4, 0.0, 0.15], [0.0; 3]);
    made.logs[INS].model.heading_accuracy_deg = Some(0.05);
    made.logs[PRESSURE].readings.depths_m.iter_mut().for_each(|depth| depth.time_s += 0.6);
    let solution = made.solve();
    assert_found(&solution, DVL, "mount_yaw_deg", 1.5, 0.15);
    assert_found(&solution, DVL, "mount_pitch_deg", 1.5, 0.15);
    assert_found(&solution, DVL, "mount_x_m", -0.4, 0.15);
    assert_under((estimate(&solution, PRESSURE, "clock_offset_s").value + 0.6).abs(), 0.15);
    assert_under(made.worst_heading_deg(&solution), 0.5);
}

#[test]
fn a_late_attitude_log_is_told_from_the_other_clocks() {
    let mut made = Plan { fix_sigma_m: 0.05, ..Plan::default() }.make();
    made.logs[INS].readings.attitudes.iter_mut().for_each(|reading| reading.time_s += 0.5);
    let solution = made.solve();
    let clock_s =
        |sensor| Some(estimate(&solution, sensor, "clock_offset_s")).filter(|e| e.verdict == Verdict::Adopted);
    let [ins, usbl] = [INS, USBL].map(|sensor| clock_s(sensor).map_or(0.0, |estimate| estimate.value));
    assert_under((ins - usbl + 0.5).abs(), 0.05);
}

#[test]
fn a_forgotten_dvl_mount_and_fixes_in_gps_time_are_put_right() {
    let mut made = Plan { fix_delay_s: 18.0, ..Plan::default() }.make();
    made.logs[DVL].mount.rpy_deg = [0.0; 3];
    let solution = made.solve();
    assert_found(&solution, DVL, "mount_yaw_deg", 45.0, 2.5);
    assert_found(&solution, USBL, "clock_offset_s", -18.0, 0.2);
    assert!(says(&solution, "large correction"));
    assert_under(made.worst_m(&solution), 0.3);
}

#[test]
fn a_noisy_dvl_is_not_shrunk_by_precise_fixes() {
    let mut made = Plan { speed_mps: 0.4, fix_period_s: 1.0, fix_sigma_m: 0.02, ..Plan::default() }.make();
    made.logs[DVL].readings.velocities.iter_mut().for_each(|reading| reading.velocity_mps += made.random.vector(0.2));
    assert_under(estimate(&made.solve(), DVL, "scale_percent").value.abs(), 2.5);
}

#[test]
fn what_the_scatter_leaves_of_a_stated_sigma_stays_in_the_tracks() {
    let mut made = Plan { duration_s: 200.0, fix_sigma_m: 0.05, ..Plan::default() }.make();
    for fix in &mut made.logs[USBL].readings.fixes {
        shift(fix, 1.2, -0.8);
        fix.sigma_m = Some(1.0);
    }
    assert_eq!(made.coverage(&made.solve()), 1.0);
}

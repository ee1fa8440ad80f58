//! Each kind of sensor.

use divemap_core::measurement::{Attitude, BeamVelocity, Fix, Kind, Place, Scalar, UsblFix, WheelTravel};
use divemap_core::pose::{Mount, Pose, rotation_from_angles};
use divemap_nav::{Reason, Settings};
use nalgebra::{Point3, Vector3};

use crate::dive::*;

fn fix_at(time_s: f64, place: Vector3<f64>) -> Fix {
    Fix::new(time_s, Place::Local { north_m: place.x, east_m: place.y })
}

/// Replaces the fixes by a transceiver on a boat that circles and rolls, mounted at `true_rpy_deg`.
fn with_boat(made: &mut Made, true_rpy_deg: [f64; 3]) {
    let boat = |time_s: f64| {
        let t = time_s - START_S;
        let place = Vector3::new(15.0 + 40.0 * (t / 45.0).cos(), 10.0 + 25.0 * (t / 45.0).sin(), 0.0);
        Pose::from_parts(place.into(), rotation_from_angles(0.08 * (t / 1.3).sin(), 0.03 * (t / 1.7).sin(), t / 30.0))
    };
    let mut usbl = Log::new("usbl", Kind::Usbl, Mount::new([-2.0, 1.5, 1.2], [0.0, 0.0, 30.0]));
    let mut gps = Log::new("boat_gps", Kind::Position, Mount::new([1.0, 0.0, -3.0], [0.0; 3]));
    let mut ins = Log::new("boat_ins", Kind::Attitude, Mount::default());
    let beacon = made.logs[USBL].mount;
    usbl.model.beacon_xyz_m = Some(beacon.xyz_m);
    (usbl.model.ship_position, usbl.model.ship_attitude) = (Some(gps.name.into()), Some(ins.name.into()));
    for time_s in made.every(0.2, 0.0).into_iter().filter(|&time_s| !during(time_s, 200.0, 210.0)) {
        let mut fix = fix_at(time_s, (boat(time_s) * Point3::from(gps.mount.xyz_m)).coords + made.random.vector(0.03));
        fix.sigma_m = Some(0.03);
        gps.readings.fixes.push(fix);
        let (mut reading, angles) = (Attitude::new(time_s), <[f64; 3]>::from(boat(time_s).rotation.euler_angles()));
        [reading.roll, reading.pitch, reading.heading] = angles.map(|angle| Some(angle + made.random.normal(0.001)));
        ins.readings.attitudes.push(reading);
    }
    for time_s in made.every(2.0, 1.0) {
        let head = boat(time_s) * Mount::new(usbl.mount.xyz_m, true_rpy_deg).vehicle_from_sensor();
        let ray = (head.inverse() * Point3::from(made.place(time_s, &beacon))).coords;
        let noisy = ray + ray.cross(&made.random.vector(0.008)) + ray.normalize() * made.random.normal(0.1);
        usbl.readings.usbl.push(UsblFix::new(time_s + made.plan.fix_delay_s, noisy));
    }
    made.logs.splice(USBL.., [usbl, gps, ins]);
}

#[test]
fn a_raw_usbl_on_a_moving_boat_is_aligned_and_timed() {
    let mut made = Plan { fix_delay_s: 0.4, ..Plan::default() }.make();
    with_boat(&mut made, [0.0, 0.0, 32.5]);
    let solution = made.solve();
    assert_found(&solution, USBL, "mount_yaw_deg", 2.5, 0.3);
    assert_found(&solution, USBL, "clock_offset_s", -0.4, 0.1);
    assert_eq!(rejected(&solution, USBL, Reason::NoShipPose), 5);
    assert_under(made.worst_m(&solution), 0.15);

    made.logs[USBL].model.ship_attitude = Some("mast".into());
    let error = divemap_nav::solve(&dive_of(&made.logs), &Settings::default(), &()).unwrap_err();
    assert!(error.to_string().contains("sensor usbl: `ship_attitude` names \"mast\""));
}

#[test]
fn a_raw_usbl_gives_the_depth_when_nothing_else_does() {
    let mut made = Plan { duration_s: 190.0, ..Plan::default() }.make();
    with_boat(&mut made, [0.0, 0.0, 30.0]);
    made.logs.remove(PRESSURE);
    assert_under(made.worst_depth_m(&made.solve()), 0.2);
}

#[test]
fn a_surface_gps_is_used_only_while_it_is_up() {
    let mut made = Plan::default().make();
    let depth_m = |time_s: f64| (140.0 - (time_s - START_S - 200.0).abs()).clamp(0.0, 40.0) / 4.0 + 0.5;
    let at_depth = |(time_s, mut pose): (f64, Pose)| {
        pose.translation.z = depth_m(time_s);
        (time_s, pose)
    };
    made.truth = made.truth.samples().iter().copied().map(at_depth).collect();
    (made.logs[DVL], made.logs[PRESSURE]) = (made.dvl("dvl", made.logs[DVL].mount), made.pressure());
    // The receiver goes on giving positions for some seconds after it has dived.
    made.logs[USBL].readings.fixes.retain(|fix| !during(fix.time_s, 70.0, 340.0));
    made.logs[USBL]
        .readings
        .fixes
        .iter_mut()
        .filter(|fix| during(fix.time_s, 62.0, 70.0))
        .for_each(|fix| shift(fix, 0.7, 0.0));
    let solution = made.solve();
    assert_eq!(rejected(&solution, USBL, Reason::Submerged), 4);
    assert_under(made.worst_m(&solution), 0.5);
}

#[test]
fn a_dvl_by_beams_works_with_one_beam_lost() {
    let mut made = Plan { duration_s: 200.0, ..Plan::default() }.make();
    let readings = &mut made.logs[DVL].readings;
    for (row, reading) in std::mem::take(&mut readings.velocities).into_iter().enumerate() {
        let beam = |azimuth: f64| rotation_from_angles(0.0, 30_f64.to_radians(), azimuth.to_radians()) * Vector3::z();
        let mut along = [270.0, 90.0, 0.0, 180.0].map(|azimuth| Some(beam(azimuth).dot(&reading.velocity_mps)));
        along[..usize::from(row % 3 == 0) + usize::from(row % 300 == 0)].fill(None);
        readings.beams.push(BeamVelocity::new(reading.time_s, along));
    }
    let solution = made.solve();
    assert_eq!(rejected(&solution, DVL, Reason::TooFewBeams), 4);
    assert_under(made.worst_m(&solution), 0.2);
}

fn gyro(made: &mut Made, bias_dps: f64) -> Log {
    let mut log = Log::new("fog", Kind::Attitude, Mount::new([0.0; 3], [180.0, 0.0, 0.0]));
    for time_s in made.every(0.1, 0.05) {
        let mut reading = Attitude::new(time_s);
        reading.yaw_rate = Some(-made.yaw_rate(time_s) - bias_dps.to_radians() + made.random.normal(2e-4));
        log.readings.attitudes.push(reading);
    }
    log
}

#[test]
fn a_gyro_carries_the_heading_through_a_magnetic_disturbance() {
    let mut made = Plan { duration_s: 600.0, ..Plan::default() }.make();
    for reading in &mut made.logs[INS].readings.attitudes {
        let disturbance = 0.5 * (-((reading.time_s - START_S - 250.0) / 30.0).powi(2)).exp();
        reading.heading = reading.heading.map(|heading| heading + disturbance - 7_f64.to_radians());
    }
    made.logs[INS].model.declination_deg = Some(7.0);
    let fog = gyro(&mut made, 0.02);
    made.logs.push(fog);
    let solution = made.solve();
    assert_under((estimate(&solution, 4, "gyro_bias_dps").value - 0.02).abs(), 0.002);
    assert!((400..900).contains(&rejected(&solution, INS, Reason::MagneticDisturbance)));
    assert_under(made.worst_heading_deg(&solution), 0.7);
    assert_under(made.worst_m(&solution), 0.2);

    made.logs[4].mount = Mount::default();
    assert!(says(&made.solve(), "does not follow the heading"));
}

#[test]
fn a_gyro_with_no_compass_finds_north_from_the_fixes() {
    let mut made = Plan::default().make();
    made.logs[INS].readings.attitudes.iter_mut().for_each(|reading| reading.heading = None);
    let mut fog = gyro(&mut made, 0.05);
    // The first turn is not logged, so that the heading starts half a circle off.
    fog.readings.attitudes.retain(|reading| !during(reading.time_s, 0.0, 55.0));
    made.logs.push(fog);
    let solution = made.solve();
    assert_found(&solution, 4, "gyro_bias_dps", 0.05, 0.01);
    let errors = made.errors(&solution);
    errors.iter().skip(60).for_each(|(error, _)| assert_under(error.norm(), 0.3));
}

#[test]
fn second_sensors_are_calibrated_to_the_first_and_take_over_from_them() {
    let mut made = Plan::default().make();
    (made.plan.dvl_scale, made.plan.heading_offset_deg, made.plan.rate_hz) = (0.97, 5.0, 2.0);
    let mut more = [made.dvl("dvl2", Mount::new([0.5, 0.0, 0.2], [0.0; 3])), made.ins(), made.pressure()];
    more[2].readings.depths_m.iter_mut().for_each(|depth| depth.value += 0.4);
    made.logs.extend(more);
    made.logs[DVL].readings.velocities.retain(|reading| !during(reading.time_s, 200.0, 300.0));
    made.logs[INS].readings.attitudes.retain(|reading| !during(reading.time_s, 200.0, 300.0));
    made.logs[PRESSURE].readings.depths_m.retain(|reading| !during(reading.time_s, 200.0, 300.0));
    made.logs[USBL].readings.fixes.retain(|fix| !during(fix.time_s, 200.0, 300.0));
    let solution = made.solve();
    assert_under((estimate(&solution, 4, "scale_percent").value - 3.05).abs(), 0.3);
    assert_under((estimate(&solution, 5, "heading_offset_deg").value + 5.0).abs(), 0.05);
    assert_under((estimate(&solution, 6, "depth_offset_m").value + 0.4).abs(), 0.005);
    assert_under(made.worst_m(&solution), 0.2);
    assert_under(made.worst_depth_m(&solution), 0.03);
}

#[test]
fn pressure_far_from_the_dvl_on_a_pitched_vehicle_gives_the_depth_below_the_datum() {
    let mut made = Plan { duration_s: 200.0, pitch_deg: 25.0, ..Plan::default() }.make();
    let tide_m = |time_s: f64| 1.5 + (time_s - START_S) * 2e-4;
    let readings = &mut made.logs[PRESSURE].readings;
    let pressure =
        |depth: Scalar| Scalar::new(depth.time_s, (depth.value + tide_m(depth.time_s)) * 1000.0 * 9.8062 / 1e4);
    readings.pressures_dbar = std::mem::take(&mut readings.depths_m).into_iter().map(pressure).collect();
    let mut tide = Log::new("tide", Kind::Tide, Mount::default());
    tide.readings.tides_m =
        (-20..20).map(|hour| START_S + f64::from(hour) * 3600.0).map(|t| Scalar::new(t, tide_m(t))).collect();
    made.logs.push(tide);
    let mut settings = Settings::default();
    settings.water_density_kgm3 = Some(1000.0);
    let solution = made.solve_with(&settings);
    assert_under(made.worst_depth_m(&solution), 0.015);
    assert_under(made.worst_heading_deg(&solution), 0.5);
    assert_under(solution.trajectory.states().len() as f64, 1010.0);
}

#[test]
fn wheels_and_fixes_make_a_track_and_show_the_wheels_spacing() {
    let mut made = Plan { pitch_deg: 0.0, fix_sigma_m: 0.1, ..Plan::default() }.make();
    let mut wheels = Log::new("wheels", Kind::Wheels, Mount::default());
    wheels.model.x_icr_m = Some(0.39);
    for time_s in made.every(0.1, 0.0) {
        let turn = (made.pose(time_s).rotation * made.pose(time_s - 0.1).rotation.inverse()).scaled_axis().z;
        let [left, right] = [1.0, -1.0].map(|side| 0.08 + side * 0.404 * turn + made.random.normal(2e-4));
        wheels.readings.wheels.push(WheelTravel::new(time_s, left, right));
    }
    made.logs.splice(..USBL, [wheels]);
    let solution = made.solve();
    assert_under(made.worst_m(&solution), 0.3);
    assert_under((estimate(&solution, 0, "turn_scale_percent").value - (39.0 / 0.404 - 100.0)).abs(), 0.5);
}

fn as_pose(made: &Made, error: impl Fn(f64) -> Vector3<f64>) -> Log {
    let mut log = Log::new("nav", Kind::Pose, Mount::new([0.5, -0.2, 0.3], [0.0, 10.0, 90.0]));
    for time_s in made.every(0.5, 0.0) {
        let pose = made.pose(time_s) * log.mount.vehicle_from_sensor();
        let (mut fix, mut reading) = (fix_at(time_s, pose.translation.vector + error(time_s)), Attitude::new(time_s));
        fix.depth_m = Some(pose.translation.z);
        [reading.roll, reading.pitch, reading.heading] = <[f64; 3]>::from(pose.rotation.euler_angles()).map(Some);
        log.readings.fixes.push(fix);
        log.readings.attitudes.push(reading);
    }
    log
}

#[test]
fn a_pose_comes_through_unchanged_at_5_hz_or_more() {
    let mut made = Plan { duration_s: 100.0, ..Plan::default() }.make();
    made.logs[USBL] = as_pose(&made, |_| Vector3::zeros());
    let solution = made.solve();
    assert!(solution.passed_through && solution.origin.is_none() && solution.notes.is_empty());
    assert!(solution.trajectory.states().windows(2).all(|pair| pair[1].time_s - pair[0].time_s <= 0.2));
    for time_s in made.every(0.5, 0.0) {
        let found = solution.trajectory.at(time_s).unwrap().local_from_vehicle;
        assert_under((found.to_matrix() - made.pose(time_s).to_matrix()).norm(), 1e-9);
    }
}

#[test]
fn a_drifting_pose_is_corrected_by_another_sensors_fixes() {
    let mut made = Plan::default().make();
    let pose = as_pose(&made, |time_s| Vector3::new(30.0 + 0.01 * (time_s - START_S), -10.0, 0.0));
    made.logs.splice(..USBL, [pose]);
    let solution = made.solve();
    assert!(!solution.passed_through && says(&solution, "used as dead reckoning"));
    assert_under(made.worst_m(&solution), 0.35);
}

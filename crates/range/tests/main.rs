//! The sensor models against scenes with known answers.

use std::collections::HashSet;
use std::f64::consts::PI;

use divemap_core::pose::{Pose, rotation_from_angles};
use divemap_core::scan::SonarBeam;
use divemap_range::fan::Fan;
use divemap_range::laser::{Beam, MountingErrors};
use divemap_range::matching::{Freedom, Matcher};
use divemap_range::sonar::Detector;
use divemap_range::{calibrate, grazing, outliers};
use nalgebra::{Point3, Vector3};
use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;
use rand_distr::{Distribution, StandardNormal};

fn noise(sigma: f64) -> impl FnMut() -> f64 {
    let mut random = ChaCha8Rng::seed_from_u64(1);
    move || sigma * Distribution::<f64>::sample(&StandardNormal, &mut random)
}

fn pose([x, y, z]: [f64; 3], angles_deg: [f64; 3]) -> Pose {
    let [roll, pitch, yaw] = angles_deg.map(f64::to_radians);
    Pose::from_parts(Vector3::new(x, y, z).into(), rotation_from_angles(roll, pitch, yaw))
}

/// From inside a box to its side, along a direction of the sensor.
fn range_m([low, high]: [[f64; 3]; 2], sensor: &Pose, direction: Vector3<f64>) -> f64 {
    let (from, along) = (sensor.translation.vector, sensor * direction);
    let to_side = |axis: usize| ((low[axis] - from[axis]) / along[axis]).max((high[axis] - from[axis]) / along[axis]);
    (0..3).map(to_side).fold(f64::INFINITY, f64::min)
}

/// Half a turn of a rotating scanner that has these errors.
fn sweep(room: [[f64; 3]; 2], sensor: &Pose, errors: MountingErrors) -> Vec<Beam> {
    let (mut beams, mut noise) = (Vec::new(), noise(0.01));
    for (head_deg, angle_deg) in
        (0..90).flat_map(|head| (-135..=135).map(move |angle| (2.0 * f64::from(head), f64::from(angle))))
    {
        let (sin, cos) = angle_deg.to_radians().sin_cos();
        let mut beam = Beam::from_planar(Point3::new(cos, -sin, 0.0), head_deg.to_radians());
        beam.range_m = range_m(room, sensor, errors.point(&beam).coords) + noise();
        beams.extend((beam.range_m < 30.0).then_some(beam));
    }
    beams
}

#[test]
fn mounting_errors_are_found_in_a_room() {
    for [alpha0_deg, beta0_deg] in [[0.5f64, -0.3], [-0.02, 0.5], [2.0, -1.5]] {
        let errors = MountingErrors::new(alpha0_deg.to_radians(), beta0_deg.to_radians());
        let beams = sweep([[-3.0, -2.5, -2.2], [4.0, 3.5, 0.7]], &pose([0.0; 3], [1.0, -2.0, 25.0]), errors);
        let fit = calibrate::mounting_errors(&beams).unwrap();
        let error_deg = [fit.errors.alpha0 - errors.alpha0, fit.errors.beta0 - errors.beta0].map(f64::to_degrees);
        assert!(
            error_deg.iter().all(|error| error.abs() < 0.1) && fit.rms_m[1] < fit.rms_m[0],
            "{error_deg:?} {fit:?}"
        );
    }
}

#[test]
fn height_and_zero_direction_are_found_in_a_corridor() {
    let beams = sweep(
        [[-99.0, -0.9, -1.9], [99.0, 1.3, 0.723]],
        &pose([0.0; 3], [0.0, 0.0, -150.5]),
        MountingErrors::default(),
    );
    for (rough_deg, expected_deg) in [(-120f64, -150.5), (0.0, 29.5)] {
        let mount = calibrate::scanner_mount(&beams, MountingErrors::default(), rough_deg.to_radians()).unwrap();
        assert!(
            (mount.height_m - 0.723).abs() < 0.005 && (mount.yaw.to_degrees() - expected_deg).abs() < 0.1,
            "{mount:?}"
        );
    }
}

#[test]
fn a_scan_that_cannot_calibrate_is_refused() {
    let open_ground = sweep([[-99.0; 3], [99.0, 99.0, 0.7]], &Pose::identity(), MountingErrors::default());
    assert!(
        calibrate::scanner_mount(&open_ground, MountingErrors::default(), 0.0)
            .unwrap_err()
            .to_string()
            .contains("walls")
    );
    let room = sweep([[-3.0; 3], [4.0, 3.0, 0.7]], &Pose::identity(), MountingErrors::default());
    assert!(calibrate::mounting_errors(&room[..271]).is_err() && calibrate::mounting_errors(&[]).is_err());
}

/// Drives through a box with odometry that gains `drift` at each step, and gives what is left of it at the end.
fn drift_left(freedom: Freedom, room: [[f64; 3]; 2], drift: Pose) -> Pose {
    let elevations = if freedom == Freedom::Planar { 0..=0 } else { -4..=4 };
    let directions: Vec<_> = elevations
        .flat_map(|up| {
            (0..180)
                .map(move |round| pose([0.0; 3], [0.0, 10.0 * f64::from(up), 2.0 * f64::from(round)]) * Vector3::x())
        })
        .collect();
    let (mut matcher, mut truth, mut odometry, mut noise) =
        (Matcher::new(freedom), Pose::identity(), Pose::identity(), noise(0.01));
    for _ in 0..20 {
        let step = pose([0.2, 0.0, 0.0], [0.0; 3]);
        (truth, odometry) = (truth * step, odometry * step * drift);
        let ranges = directions.iter().map(|&direction| direction * (range_m(room, &truth, direction) + noise()));
        matcher.add(
            &odometry,
            &ranges.filter(|ray| ray.norm() < 20.0).map(|ray| odometry * Point3::from(ray)).collect::<Vec<_>>(),
        );
    }
    // The first step's drift is the map's own frame.
    let first = pose([0.2, 0.0, 0.0], [0.0; 3]);
    (first * drift * first.inverse() * truth).inverse() * matcher.map_from_odometry() * odometry
}

#[test]
fn matching_takes_the_drift_out_of_odometry() {
    let room = [[-3.0, -2.0, -1.0], [7.0, 3.0, 2.0]];
    let level = pose([0.01, 0.005, 0.0], [0.0, 0.0, 1.0]);
    for (freedom, drift) in
        [(Freedom::Planar, level), (Freedom::Level, level), (Freedom::Full, pose([0.01, 0.0, 0.01], [0.5, -0.5, 1.0]))]
    {
        let left = drift_left(freedom, room, drift);
        assert!(
            left.translation.vector.norm() < 0.03 && left.rotation.angle().to_degrees() < 0.3,
            "{freedom:?}: {left}"
        );
    }
}

#[test]
fn along_a_bare_corridor_matching_keeps_the_odometry() {
    let left = drift_left(Freedom::Planar, [[-99.0, -1.0, -1.0], [99.0, 1.5, 1.0]], pose([0.0; 3], [0.0, 0.0, 0.5]));
    assert!(left.translation.vector.norm() < 0.05 && left.translation.z == 0.0, "{left}");
}

#[test]
fn outliers_go_and_a_swath_that_thins_with_range_stays() {
    let mut noise = noise(0.02);
    let swath = (0..40).flat_map(|ping| {
        (-75..=75).map(move |beam| (0.3 * f64::from(ping), 10.0 * f64::from(beam).to_radians().tan()))
    });
    let mut points: Vec<_> = swath.map(|(x, y)| Point3::new(x, y, noise() - 10.0)).collect();
    let seabed = points.len();
    points.extend([[5.0, 0.0, -6.0], [5.1, 0.0, -6.0], [8.0, 4.0, -14.0]].map(Point3::from));
    let found = outliers::find(&points, |index| Some(points[index].y.hypot(points[index].z))).is_stray;
    assert_eq!((0..points.len()).filter(|&index| found[index]).collect::<Vec<_>>(), [seabed, seabed + 1, seabed + 2]);
    assert!(!outliers::find(&[Point3::origin(); 5000], |_| None).is_stray.contains(&true));
}

#[test]
fn a_shallow_ray_grazes_for_longer_and_a_level_one_does_not() {
    let length_m = |scan: &[[f64; 3]]| {
        grazing::length_m([0.0, 0.0, 1.0].into(), &scan.iter().map(|&point| point.into()).collect::<Vec<_>>(), 0, 0.1)
    };
    assert!(length_m(&[[0.0; 3]]) == 0.0 && (length_m(&[[10.0, 0.0, 0.0]]) - 1.357).abs() < 1e-3);
    assert!(
        length_m(&[[10.0, 0.0, 1.0], [10.0, 0.2, 1.0]]) < 0.01 && length_m(&[[10.0, 0.0, 1.0], [11.0, 0.1, 1.0]]) > 1.0
    );
}

/// One turn over a seabed that starts at 8 m, with ringing, streaks, and a post at 15 m on beams 50 to 53.
fn turn(gain: f64, sigma: f64) -> Vec<SonarBeam> {
    let mut noise = noise(sigma);
    let mut beam = |index: u32| {
        let level = |range_m: f64| match range_m {
            ..1.0 => 255.0 * (1.0 - range_m),
            15.0..15.6 if (50..54).contains(&index) => 200.0,
            15.6.. if (50..54).contains(&index) => 0.0,
            5.0..9.0 if index % 17 == 3 => 230.0,
            8.0.. => 640.0 / range_m,
            _ => 0.0,
        };
        let bins =
            (0..300).map(|bin| (gain * level(0.1 * f64::from(bin) + 0.05) + 3.0 * sigma + noise()) as u8).collect();
        SonarBeam::new(None, f64::from(index) * PI / 100.0, 0.1, bins)
    };
    (0..200).map(&mut beam).collect()
}

#[test]
fn only_the_obstacle_is_an_echo_at_any_gain_and_noise() {
    for (gain, sigma) in [(1.0, 2.0), (1.0, 10.0), (0.3, 2.0)] {
        let seen = Detector::default().detect(&turn(gain, sigma));
        let echoes: Vec<_> =
            (0..200).filter_map(|index| Some((index, (seen.beams[index].echo_m? * 5.0).round() / 5.0))).collect();
        assert_eq!(echoes, [50, 51, 52, 53].map(|index| (index, 15.0)), "gain {gain}, sigma {sigma}");
        assert!(
            (seen.seabed_m.unwrap() - 8.0).abs() < 0.3 && (0.6..1.3).contains(&seen.ringing_m),
            "{:?}",
            (seen.seabed_m, seen.ringing_m)
        );
        assert!(seen.beams.iter().filter(|beam| beam.clear_m > 25.0).count() > 170);
    }
}

#[test]
fn blank_and_tiny_sweeps_show_nothing() {
    for (beams, bins, level) in [(0, 0, 0), (1, 300, 255), (2, 3, 9), (50, 16, 0)] {
        let seen = Detector::default().detect(&vec![SonarBeam::new(None, 0.0, 0.1, vec![level; bins]); beams]);
        assert!(seen.beams.len() == beams && seen.beams.iter().all(|beam| beam.echo_m.is_none()));
    }
}

#[test]
fn a_fan_frees_its_wedge_above_the_seabed_and_marks_an_arc() {
    let mut fan = Fan::default();
    (fan.width, fan.height, fan.clear_m, fan.echo_m, fan.seabed_z_m) = (0.05, 0.7, 20.0, Some(20.0), Some(-3.0));
    fan.map_from_beam = pose([0.0, 0.1, 0.0], [180.0, 0.0, 0.0]);
    let (voxel, mut free) = (|point: Point3<f64>| point.map(|x| (x / 0.25).floor() as i32), HashSet::new());
    fan.free_segments(0.25, |from, to| {
        free.extend((0..=400).map(|step| voxel(from + (to - from) * f64::from(step) / 400.0)))
    });
    let wedge = (2..72)
        .flat_map(|x| (-10..24).map(move |z| Point3::new(x, 0, z)))
        .filter(|cell| f64::from(cell.z).abs() + 1.0 < 0.33 * f64::from(cell.x));
    assert!(wedge.into_iter().all(|cell| free.contains(&cell)) && free.iter().all(|cell| cell.z >= -12 && cell.x < 80));
    let heights: Vec<_> = fan
        .arc(0.25)
        .inspect(|point| assert!((point.coords.xz().norm() - 20.0).abs() < 0.01))
        .map(|point| point.z)
        .collect();
    let span = [f64::min, f64::max].map(|pick| heights.iter().copied().reduce(pick).unwrap());
    assert!((span[0] + 2.9).abs() < 0.11 && (span[1] - 6.8).abs() < 0.1, "{span:?}");
}

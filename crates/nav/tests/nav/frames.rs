//! The camera's help.

use divemap_core::pose::{Pose, rotation_from_angles};
use divemap_core::trajectory::VisualLink;
use divemap_nav::{CameraClock, Solution};

use crate::dive::*;

#[test]
fn links_tie_neighbouring_lines_together_and_false_ones_are_left_out() {
    let plan =
        Plan { speed_mps: 0.2, duration_s: 200.0, heading_wander_deg: 1.0, dvl_drift_mps: 0.003, ..Plan::default() };
    let mut made = plan.make();
    let times_s = made.every(2.0, 1.0);
    let (mut links, mut across) = (Vec::new(), Vec::new());
    for (a, b) in times_s.iter().flat_map(|a| times_s.iter().map(move |b| (*a, *b))).filter(|(a, b)| a < b) {
        let mut a_from_b = made.pose(a).inverse() * made.pose(b);
        let is_across = b - a > 20.0 && a_from_b.translation.vector.norm() < 1.3;
        if b - a < 3.0 || is_across {
            // The altimeter reads 2% long, the camera's clock is behind, and one match in 25 is false.
            a_from_b.translation.vector *= 1.02;
            let noise = made.random.vector(if links.len() % 25 == 12 { 0.7 } else { 0.004 });
            a_from_b *= Pose::from_parts(noise.into(), rotation_from_angles(0.0, 0.0, made.random.normal(0.002)));
            links.push(VisualLink::new([a - 0.2, b - 0.2], a_from_b, 0.004, 0.002));
            across.extend(is_across.then_some([a, b]));
        }
    }
    let relative_m = |solution: &Solution| {
        let error = |t| {
            (solution.trajectory.at(t).unwrap().local_from_vehicle.translation.vector - made.pose(t).translation.vector)
                .xy()
        };
        (across.iter().map(|&[a, b]| (error(a) - error(b)).norm_squared()).sum::<f64>() / across.len() as f64).sqrt()
    };
    let mut solution = made.solve();
    let before = (relative_m(&solution), made.worst_m(&solution));
    assert!(solution.refine(&[VisualLink::new([0.0, 1.0], Pose::identity(), 0.01, 0.01)]).is_none());
    let refinement = solution.refine(&links).unwrap();
    assert!(
        across.len() > 20 && refinement.links_rejected.abs_diff((links.len() + 12) / 25) <= 2,
        "{} {refinement:?}",
        across.len()
    );
    assert!(refinement.converged, "{refinement:?}");
    assert_under(relative_m(&solution), 0.3 * before.0);
    assert_under(made.worst_m(&solution), before.1);
    assert_under((refinement.clock_offset_s - 0.2).abs(), 0.02);
    assert_under((refinement.scale_percent - 2.0).abs(), 1.0);
}

#[test]
fn a_cameras_clock_is_found_from_a_fraction_of_a_second_to_an_hour() {
    // On the long dive many shifts fit, since its lines are alike, and the whole hour is chosen.
    for (duration_s, ahead_s) in [(200.0, 0.0), (200.0, 0.6), (200.0, -17.0), (3900.0, 3600.0)] {
        let mut made = Plan { duration_s, line_s: 47.0, rate_hz: 2.0, fix_period_s: 20.0, ..Plan::default() }.make();
        let track = made.solve().trajectory;
        let link = |time_s: f64| {
            let noise = Pose::new(made.random.vector(0.005), made.random.vector(0.002));
            let a_from_b = made.pose(time_s).inverse() * made.pose(time_s + 1.0) * noise;
            VisualLink::new([time_s + ahead_s, time_s + ahead_s + 1.0], a_from_b, 0.005, 0.002)
        };
        let links: Vec<_> = (30..150).map(|second| START_S + f64::from(second)).map(link).collect();
        let found = CameraClock::find(&track, &links);
        assert!(
            found.is_none_or(|clock| clock.is_unique) && found.is_some() == (ahead_s != 0.0),
            "{ahead_s}: {found:?}"
        );
        assert_under((found.map_or(0.0, |clock| clock.offset_s) + ahead_s).abs(), 0.11);
    }
}

#[test]
fn links_leave_a_track_alone_whose_heading_is_only_its_course() {
    let mut made = Plan { duration_s: 100.0, ..Plan::default() }.make();
    made.logs.drain(..PRESSURE);
    let link = |t: f64| VisualLink::new([t, t + 1.0], made.pose(t).inverse() * made.pose(t + 1.0), 0.005, 0.002);
    let links: Vec<_> = made.every(1.0, 2.0).into_iter().take(90).map(link).collect();
    assert!(made.solve().refine(&links).is_none());
}

//! Alignment of made-up surveys with known truth.

mod world;

use divemap_core::camera::Lens;
use divemap_core::pose::Pose;
use divemap_core::work::MemoryStore;
use divemap_mosaic::Projection;
use divemap_mosaic::align::{AlignSettings, Aligned, Placement, Prior, Rig, align};
use nalgebra::{UnitQuaternion, Vector2, Vector3};
use world::{SIZE_PX, World, lawnmower, looking_down};

/// The size of a frame's pixel on the ground.
const PIXEL_M: f64 = world::ALTITUDE_M / 560.0;

fn unknown_lens() -> Rig {
    Rig::unknown(SIZE_PX, None)
}

fn sizes(aligned: &Aligned) -> Vec<usize> {
    aligned.groups.iter().map(|group| group.layout.frames().len()).collect()
}

fn worst_link_px(aligned: &Aligned) -> f64 {
    aligned.links.iter().map(|link| link.error_px).fold(0.0, f64::max)
}

fn change(priors: &mut [Option<Prior>], change: impl Fn(&mut Prior)) {
    priors.iter_mut().flatten().for_each(change);
}

#[track_caller]
fn assert_below(value: f64, limit: f64) {
    println!("{value:.4} (limit {limit:.4})");
    assert!(value < limit, "{value} is not below {limit}");
}

#[test]
fn navigation_places_the_mosaic_and_the_pictures_shape_it() {
    let world = World::new(lawnmower(4, 9));
    let aligned = world.align(Rig::calibrated(world.camera), &world.navigation());
    assert_eq!(sizes(&aligned), [36]);
    assert_below(world.position_error_m(&aligned.groups[0]), 0.04);
    assert_below(world.shape_error_m(&aligned.groups[0]), 0.5 * PIXEL_M);
    assert!(aligned.pairs_tried < 5 * 36 && aligned.pairs_refused.is_empty());
}

#[test]
fn a_pixel_comes_back_from_its_place_on_hilly_ground() {
    let world =
        World { ground: |place| 0.15 * (2.0 * place.x).sin() * (1.7 * place.y).cos(), ..World::new(lawnmower(3, 8)) };
    for (rig, limit_px) in [(Rig::calibrated(world.camera), 1.0), (unknown_lens(), 10.0)] {
        let aligned = world.align(rig, &world.navigation());
        assert_below(world.shape_error_m(&aligned.groups[0]), limit_px * PIXEL_M);
        assert_below(worst_link_px(&aligned), 1.2);
        let (layout, pixel) = (&aligned.groups[0].layout, Vector2::new(31.0, 440.0));
        for frame in 0..24 {
            let back = layout.pixel_from_plane(frame, layout.plane_from_pixel(frame, pixel).unwrap()).unwrap();
            assert!((back - pixel).norm() < 0.01);
        }
    }
}

#[test]
fn a_local_warp_takes_up_what_no_camera_model_explains() {
    let world = World { shake_px: 2.5, grain_m: 0.06, ..World::new(lawnmower(3, 8)) };
    let mut errors: Vec<f64> = world.align(unknown_lens(), &[]).links.iter().map(|link| link.error_px).collect();
    errors.sort_by(f64::total_cmp);
    assert_below(errors[errors.len() / 2], 1.0);
}

#[test]
fn an_altimeter_shows_the_focal_length_and_the_frames_show_the_distortion() {
    let world = World::new(lawnmower(3, 8));
    let aligned = world.align(unknown_lens(), &world.navigation());
    assert_below((aligned.cameras[0].focal_px.x / 560.0 - 1.0).abs(), 0.02);
    assert_below(world.shape_error_m(&aligned.groups[0]), 0.7 * PIXEL_M);
}

#[test]
fn a_long_flat_strip_with_an_unknown_lens_stays_straight_and_keeps_its_scale() {
    let world = World::new(lawnmower(1, 120));
    let aligned = world.align(unknown_lens(), &[]);
    assert_eq!(sizes(&aligned), [120]);
    assert_below(world.shape_error_m(&aligned.groups[0]), 0.001 * 120.0 * 0.45);
    let zoom = |frame: usize| aligned.groups[0].layout.pixel_size(frame).unwrap() / world.poses[frame].translation.z;
    assert_below((zoom(119) / zoom(0) - 1.0).abs(), 0.02);
}

#[test]
fn an_oblique_camera_is_rectified_without_navigation() {
    let pitched = |pose: &Pose| pose * UnitQuaternion::from_euler_angles(0.55, 0.0, 0.0);
    let world = World::new(lawnmower(1, 25).iter().map(pitched).collect());
    let aligned = world.align(Rig::calibrated(world.camera), &[]);
    assert_below(world.shape_error_m(&aligned.groups[0]), 3.0 * PIXEL_M);
}

#[test]
fn tracklines_flown_in_one_direction_are_joined_by_appearance_and_not_by_trying_all_pairs() {
    let lines = [0.0, 3.0, 1.0, 4.0, 2.0];
    let world = World::new(
        (0..50).map(|index| looking_down(index, lines[index / 10], (index % 10) as f64 * 0.45, 0.0)).collect(),
    );
    let aligned = world.align(unknown_lens(), &[]);
    assert_eq!(sizes(&aligned), [50]);
    assert_below(world.shape_error_m(&aligned.groups[0]), 2.0 * PIXEL_M);
    assert!(aligned.pairs_tried < 6 * 50);
}

#[test]
fn two_groups_are_one_mosaic_by_navigation_and_two_without() {
    let world = World::new(
        (0..11).map(|index| looking_down(index, if index < 5 { 0.0 } else { 6.0 }, index as f64 * 0.45, 0.0)).collect(),
    );
    let navigated = world.align(Rig::calibrated(world.camera), &world.navigation());
    assert_eq!(sizes(&navigated), [11]);
    assert_below(world.position_error_m(&navigated.groups[0]), 0.04);
    let alone = world.align(unknown_lens(), &[]);
    assert_eq!(sizes(&alone), [6, 5]);
    assert!(alone.groups.iter().all(|group| group.map_from_plane.is_none()));
}

#[test]
fn frames_of_bare_ground_are_placed_by_navigation_and_marked_so() {
    let world =
        World { pattern: |square| (!(20..60).contains(&square[1])).then_some(square), ..World::new(lawnmower(1, 16)) };
    let aligned = world.align(Rig::calibrated(world.camera), &world.navigation());
    assert_eq!(
        (sizes(&aligned), &aligned.placements[7], &aligned.placements[1]),
        (vec![16], &Placement::Navigation, &Placement::Matches)
    );
    assert_below(world.position_error_m(&aligned.groups[0]), 0.04);
    assert_eq!(world.align(unknown_lens(), &[]).placements[7], Placement::NoMatches);
}

#[test]
fn ground_too_faint_for_features_is_tied_by_its_pixels() {
    let mut world = World { faint: true, ..World::new(lawnmower(1, 5)) };
    world.camera.lens = Lens::IDEAL;
    let mut priors = world.navigation();
    change(&mut priors[2..], |prior| prior.map_from_optical.translation.x += 0.06);
    let aligned = world.align(Rig::calibrated(world.camera), &priors);
    assert_eq!(aligned.placements, vec![Placement::Matches; 5]);
    assert_below(world.shape_error_m(&aligned.groups[0]), 2.0 * PIXEL_M);
}

#[test]
fn a_wild_pose_yields_to_the_pictures_or_is_left_out() {
    let world =
        World { pattern: |square| (!(20..60).contains(&square[1])).then_some(square), ..World::new(lawnmower(1, 20)) };
    let mut priors = world.navigation();
    for frame in [7, 16] {
        change(&mut priors[frame..=frame], |prior| prior.map_from_optical.translation.x += 3000.0);
    }
    change(&mut priors[8..9], |prior| prior.altitude_m = Some(400.0));
    change(&mut priors[1..2], |prior| prior.map_from_optical.translation.y = f64::NAN);
    let aligned = world.align(Rig::calibrated(world.camera), &priors);
    assert_eq!(sizes(&aligned), [18]);
    assert_eq!(
        [7, 8, 16].map(|frame| aligned.placements[frame].clone()),
        [Placement::WildPose, Placement::WildPose, Placement::Matches]
    );
    assert_below(world.position_error_m(&aligned.groups[0]), 0.05);
}

#[test]
fn a_wrong_logged_heading_yields_to_the_pictures() {
    let world = World::new(lawnmower(3, 8));
    for (wrong, angle) in [(0..24, 1.57), (0..24, 3.1), (5..9, 0.8)] {
        let mut priors = world.navigation();
        let turn = UnitQuaternion::from_scaled_axis(Vector3::z() * angle);
        change(&mut priors[wrong], |prior| prior.map_from_optical.rotation = turn * prior.map_from_optical.rotation);
        let aligned = world.align(Rig::calibrated(world.camera), &priors);
        assert_below(world.position_error_m(&aligned.groups[0]), 0.05);
        assert_below(world.shape_error_m(&aligned.groups[0]), 1.0 * PIXEL_M);
    }
}

#[test]
fn a_patch_that_repeats_elsewhere_does_not_bend_the_mosaic() {
    let copied =
        |[x, y]: [i64; 2]| Some(if (30..42).contains(&x) && (25..37).contains(&y) { [x - 36, y - 25] } else { [x, y] });
    let world = World { pattern: copied, ..World::new(lawnmower(4, 9)) };
    let aligned = world.align(Rig::calibrated(world.camera), &[]);
    assert!(!aligned.pairs_refused.is_empty());
    assert_below(world.shape_error_m(&aligned.groups[0]), 1.0 * PIXEL_M);
}

#[test]
fn the_links_for_the_track_do_not_repeat_its_errors() {
    let world = World::new(lawnmower(3, 8));
    let mut priors = world.navigation();
    change(&mut priors[8..], |prior| prior.map_from_optical.translation.y += 0.15);
    let aligned = world.align(Rig::calibrated(world.camera), &priors);
    let miss = |link: &divemap_mosaic::align::LinkFit| {
        let truth = world.poses[link.frames[0]].inv_mul(&world.poses[link.frames[1]]);
        (link.a_from_b.unwrap().translation.vector - truth.translation.vector).norm()
    };
    assert_below(aligned.links.iter().map(miss).fold(0.0, f64::max), 0.025);
}

#[test]
fn the_result_is_the_same_on_any_number_of_threads() {
    let world = World::new(lawnmower(3, 8));
    let on = |threads: usize| {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        format!("{:?}", pool.install(|| world.align(unknown_lens(), &[])))
    };
    assert!(on(1) == on(3));
}

#[test]
fn a_survey_whose_parts_do_not_fit_is_refused() {
    let world = World::new(lawnmower(1, 2));
    let survey = world.survey(Rig::unknown([64, 48], None), &[]);
    let error = align(&survey, &AlignSettings::default(), &MemoryStore::default(), &()).unwrap_err();
    assert!(error.to_string().contains("size of its rig"));
}

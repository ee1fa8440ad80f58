//! Matching and RANSAC on features whose true places are known.

use divemap_features::*;
use nalgebra::{Matrix3, Point2};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

const SIZE_PX: [u32; 2] = [800, 600];

fn turned_and_tilted() -> Homography {
    Homography::new(Matrix3::new(0.9, -0.3, 150.0, 0.32, 0.95, -90.0, 1e-4, -5e-5, 1.0))
}

/// Two frames whose features match one for one: `true_count` of them by `map`, `false_count` at random.
fn frames(seed: u64, map: &Homography, true_count: usize, false_count: usize) -> (Features, Features) {
    let mut random = ChaCha8Rng::seed_from_u64(seed);
    let (mut a, mut b) = (Features::new(SIZE_PX, 1.0, 64), Features::new(SIZE_PX, 1.0, 64));
    for index in 0..true_count + false_count {
        let mut blob = || {
            (
                Point2::new(random.random_range(0.0..800.0), random.random_range(0.0..600.0)),
                random.random_range(0.0..6.3),
            )
        };
        let ((place, angle), stray): ((Point2<f64>, f64), _) = (blob(), blob());
        let (image, ahead) =
            (map.apply(place).unwrap(), map.apply(place + nalgebra::Vector2::new(angle.cos(), angle.sin())).unwrap());
        let (image, turned, zoom) = match index < false_count {
            true => (stray.0, stray.1, 1.0),
            false => (image, (ahead.y - image.y).atan2(ahead.x - image.x), (ahead - image).norm()),
        };
        let descriptor: Vec<f32> = (0..64).map(|_| random.random_range(-1.0..1.0)).collect();
        for (features, place, angle, zoom) in [(&mut a, place, angle, 1.0), (&mut b, image, turned, zoom)] {
            let mut keypoint = Keypoint::default();
            [keypoint.x, keypoint.y] = [place.x, place.y].map(|at| at as f32 + random.random_range(-0.3..0.3));
            (keypoint.angle_rad, keypoint.scale_px) =
                (angle as f32 + random.random_range(-0.2..0.2), 2.0 * zoom as f32);
            let noisy: Vec<_> = descriptor.iter().map(|value| value + random.random_range(-0.1..0.1)).collect();
            features.push(keypoint, &noisy);
        }
    }
    (a, b)
}

fn estimate((a, b): &(Features, Features)) -> Option<Fit> {
    estimate_homography(a, b, &match_features(a, b, &MatchSettings::default()), &RansacSettings::default())
}

fn miss_px(found: &Homography, truth: &Homography) -> f64 {
    let miss = |point: [f64; 2]| (found.apply(point.into()).unwrap() - truth.apply(point.into()).unwrap()).norm();
    [[100.0, 100.0], [700.0, 100.0], [100.0, 500.0], [700.0, 500.0]].map(miss).into_iter().fold(0.0, f64::max)
}

#[test]
fn four_exact_points_give_the_homography_and_points_on_a_line_give_none() {
    let truth = turned_and_tilted();
    let pairs = |points: [[f64; 2]; 4]| points.map(|point| (point.into(), truth.apply(point.into()).unwrap()));
    let square = pairs([[0.0, 0.0], [800.0, 0.0], [0.0, 600.0], [800.0, 600.0]]);
    let found = Homography::fit(&square).unwrap();
    assert!(miss_px(&found, &truth) < 1e-6);
    assert!(miss_px(&(found.inverse().unwrap() * truth), &Homography::new(Matrix3::identity())) < 1e-6);
    assert_eq!(Homography::fit(&pairs([[0.0, 0.0], [100.0, 50.0], [200.0, 100.0], [400.0, 200.0]])), None);
    assert_eq!((Homography::fit(&square[..3]), Homography::fit(&[])), (None, None));
}

#[test]
fn one_true_match_in_twenty_is_enough() {
    for seed in 0..10 {
        let fit = estimate(&frames(seed, &turned_and_tilted(), 30, 570)).unwrap();
        assert!(miss_px(&fit.b_from_a, &turned_and_tilted()) < 1.0, "seed {seed}");
        assert!((30..=31).contains(&fit.inliers.len()) && fit.rms_px < 1.0, "seed {seed}");
    }
}

#[test]
fn false_matches_alone_give_no_fit_even_along_a_prediction() {
    for seed in 0..10 {
        let (a, b) = frames(seed, &turned_and_tilted(), 0, 1500);
        assert_eq!(match_pair(&a, &b, &PairSettings::default()), None);
        assert_eq!(refine_pair(&a, &b, &turned_and_tilted(), 10.0, &PairSettings::default()), None);
    }
}

#[test]
fn what_no_camera_could_give_is_refused() {
    let mirror = Matrix3::new(-1.0, 0.0, 800.0, 0.0, 1.0, 0.0, 0.0, 0.0, 1.0);
    for matrix in [mirror, Matrix3::new_scaling(0.2), Matrix3::new_nonuniform_scaling(&[2.0, 0.4].into())] {
        assert_eq!(estimate(&frames(1, &Homography::new(matrix), 200, 0)), None, "{matrix}");
    }
}

#[test]
fn marks_fixed_to_the_camera_yield_to_fewer_matches_that_move_but_a_still_scene_is_matched() {
    let still = Homography::new(Matrix3::identity());
    let ((mut a, mut b), marks) = (frames(1, &turned_and_tilted(), 30, 400), frames(2, &still, 60, 0));
    for (features, marks) in [(&mut a, &marks.0), (&mut b, &marks.1)] {
        for (index, &keypoint) in marks.keypoints().iter().enumerate() {
            features.push(keypoint, &marks.descriptor(index).iter().map(|&value| value.into()).collect::<Vec<_>>());
        }
    }
    assert!(miss_px(&estimate(&(a, b)).unwrap().b_from_a, &turned_and_tilted()) < 1.0);
    assert!(miss_px(&estimate(&marks).unwrap().b_from_a, &still) < 0.5);
}

#[test]
fn guided_matching_keeps_to_its_radius() {
    let (truth, settings) = (turned_and_tilted(), MatchSettings::default());
    let (a, b) = frames(1, &truth, 500, 0);
    let guided = |radius_px| {
        match_guided(
            &a,
            &b,
            |point| truth.apply(point).map(|at| at + nalgebra::Vector2::x() * 20.0),
            radius_px,
            &settings,
        )
    };
    assert!(guided(25.0).len() > 490 && guided(25.0).iter().all(|found| found.a == found.b));
    assert!(guided(15.0).iter().all(|found| found.a != found.b));
    assert_eq!(guided(f64::INFINITY).len(), match_features(&a, &b, &settings).len());
}

#[test]
fn features_survive_storage_and_damaged_ones_are_refused() {
    let (features, _) = frames(1, &turned_and_tilted(), 50, 0);
    let mut bytes = postcard::to_stdvec(&features).unwrap();
    assert!(bytes.len() < 50 * 90);
    assert_eq!(postcard::from_bytes::<Features>(&bytes).unwrap(), features);
    // The descriptors' length comes just before their count, of two bytes.
    let length_at = bytes.len() - 50 * 64 - 3;
    bytes[length_at] = 66;
    assert!(postcard::from_bytes::<Features>(&bytes).is_err());
}

#[test]
fn features_of_two_detectors_or_of_an_empty_frame_match_nothing() {
    let (a, _) = frames(1, &turned_and_tilted(), 50, 0);
    let mut longer = Features::new(SIZE_PX, 1.0, 128);
    a.keypoints().iter().for_each(|&keypoint| longer.push(keypoint, &[keypoint.x, keypoint.y]));
    for b in [longer, Features::default(), a.strongest(1)] {
        assert_eq!(match_pair(&a, &b, &PairSettings::default()), None);
        assert_eq!(refine_pair(&b, &a, &turned_and_tilted(), 50.0, &PairSettings::default()), None);
    }
}

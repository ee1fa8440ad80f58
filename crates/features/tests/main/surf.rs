//! SURF on made seabeds, and on real pictures.

use std::path::PathBuf;

use divemap_features::*;
use image::{DynamicImage, GrayImage, ImageBuffer, Luma};
use nalgebra::{Matrix3, Point2, Vector2};

use crate::scene::{Scene, mean_error_px};

/// Smooth random relief of several grains, from about −1 to 1.
fn ground(at: Point2<f64>) -> f64 {
    let corner = |x: f64, y: f64| {
        let hash = ((x as i64 * 7919 + y as i64 * 104_729) as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        ((hash ^ hash >> 29).wrapping_mul(0xbf58_476d_1ce4_e5b9) >> 40) as f64 / f64::from(1 << 23) - 1.0
    };
    let grain = |size: f64| {
        let (x, y) = ((at.x / size).floor(), (at.y / size).floor());
        let [u, v] = [at.x / size - x, at.y / size - y].map(|share| share * share * (3.0 - 2.0 * share));
        let row = |y: f64| corner(x, y) * (1.0 - u) + corner(x + 1.0, y) * u;
        row(y) * (1.0 - v) + row(y + 1.0) * v
    };
    (grain(3.7) + grain(7.9) + grain(17.3)) / 2.0
}

/// Faint ground under a lamp that leaves the corners at a sixth of the middle's light.
fn frame([width, height]: [u32; 2], ground_from_frame: &Homography) -> GrayImage {
    GrayImage::from_fn(width, height, |x, y| {
        let off = Vector2::new(f64::from(x) / f64::from(width), f64::from(y) / f64::from(height)).add_scalar(-0.5);
        let at = ground_from_frame.apply(Point2::new(x, y).cast()).unwrap();
        Luma([(200.0 * (-3.6 * off.norm_squared()).exp() * (1.0 + 0.08 * ground(at))).round() as u8])
    })
}

fn detect(image: impl Into<DynamicImage>, count: usize) -> Features {
    Surf::default().detect(&image.into(), None, count).unwrap()
}

fn plain() -> GrayImage {
    frame([400, 300], &Homography::new(Matrix3::identity()))
}

#[test]
fn any_turn_and_a_zoom_are_recovered_on_faint_ground_under_a_lamp() {
    let (a, centre) = (detect(plain(), 1000), Vector2::new(200.0, 150.0));
    for (turn_deg, zoom) in [(0.0, 1.0), (20.0, 0.6), (45.0, 1.0), (135.0, 1.4), (180.0, 1.0), (290.0, 0.8f64)] {
        let about_centre = Matrix3::new_rotation(f64::to_radians(turn_deg)).prepend_translation(&-centre);
        let a_from_b = Homography::new(about_centre.append_scaling(zoom).append_translation(&centre.add_scalar(40.3)));
        let fit = match_pair(&a, &detect(frame([400, 300], &a_from_b), 1000), &PairSettings::default()).unwrap();
        let error_px = mean_error_px(&fit.b_from_a, &a_from_b.inverse().unwrap(), [400, 300]);
        assert!(error_px < 0.3 && fit.inliers.len() > 80, "{turn_deg}°: {error_px} px, {} inliers", fit.inliers.len());
    }
}

#[test]
fn a_blob_is_found_at_its_centre_with_its_sign_also_in_a_frame_that_is_shrunk() {
    for (side, sigma, bright) in [(200, 2.5, true), (200, 6.0, false), (1300, 12.0, true)] {
        let centre = Point2::new(f64::from(side) / 2.0 + 0.3, f64::from(side) / 2.0 - 7.6);
        let shade = |x, y| {
            let bump = 20_000.0 * (-(Point2::new(x, y).cast() - centre).norm_squared() / (2.0 * sigma * sigma)).exp();
            Luma([(30_000.0 + if bright { bump } else { -bump }) as u16])
        };
        let features = detect(ImageBuffer::from_fn(side, side, shade), 20);
        let near = features.keypoints().iter().find(|keypoint| (keypoint.point() - centre).norm() < 0.05 * sigma);
        assert_eq!(near.map(|keypoint| keypoint.bright), Some(bright), "sigma {sigma}: {:?}", features.keypoints());
        assert_eq!(features.pixel_px(), if side > 1224 { 2.0 } else { 1.0 });
    }
}

#[test]
fn the_first_features_are_spread_over_the_frame_whatever_the_count() {
    let few = detect(plain(), 120);
    assert_eq!(few, detect(plain(), 800).strongest(120));
    let mut in_cell = [0; 12];
    few.keypoints().iter().for_each(|keypoint| in_cell[keypoint.y as usize / 100 * 4 + keypoint.x as usize / 100] += 1);
    assert!(in_cell.iter().all(|&count| count >= 3), "{in_cell:?}");
}

#[test]
fn what_the_mask_hides_has_no_features_and_no_influence() {
    let mask = GrayImage::from_fn(400, 300, |x, y| Luma([if x > 250 && y < 100 { 0 } else { 255 }]));
    let mut scribbled = plain();
    scribbled
        .iter_mut()
        .zip(mask.iter())
        .filter(|(_, shown)| **shown == 0)
        .for_each(|(pixel, _)| *pixel = pixel.wrapping_mul(91));
    let [clean, scribbled] =
        [plain(), scribbled].map(|image| Surf::default().detect(&image.into(), Some(&mask), 500).unwrap());
    assert!(clean.len() == 500 && clean.keypoints().iter().all(|keypoint| keypoint.x < 250.0 || keypoint.y > 100.0));
    assert_eq!(clean, scribbled);
    let error = Surf::default().detect(&GrayImage::new(40, 30).into(), Some(&mask), 500).unwrap_err();
    assert_eq!(error, "the mask is 400x300 pixels, but the frame is 40x30");
}

#[test]
fn tiny_thin_and_blank_pictures_have_no_features() {
    for (width, height) in [(0, 0), (0, 9), (1, 1), (3, 500), (500, 4), (9, 9), (17, 16), (2_000_000, 1)] {
        let image = GrayImage::from_fn(width, height, |x, y| Luma([(x * 37 + y * 91) as u8]));
        assert!(detect(image, 100).is_empty(), "{width}x{height}");
    }
    assert!(detect(GrayImage::from_pixel(200, 200, Luma([77])), 100).is_empty());
}

fn real_images(name: &str) -> PathBuf {
    PathBuf::from(std::env::var_os("DIVEMAP_DATA").expect("DIVEMAP_DATA names the real data")).join("images").join(name)
}

#[test]
#[ignore = "needs the Oxford scenes in DIVEMAP_DATA"]
fn the_true_homographies_of_the_oxford_scenes_are_recovered_within_two_pixels() {
    for (name, last) in [("boat", 4), ("leuven", 4), ("graf", 2)] {
        let scene = Scene::new(&real_images("oxford"), name);
        let first = detect(scene.picture(1), 2000);
        for other in 2..=last {
            let fit = match_pair(&first, &detect(scene.picture(other), 2000), &PairSettings::default()).unwrap();
            let error_px = mean_error_px(&fit.b_from_a, &scene.truth(other), first.size_px());
            assert!(error_px < 2.0, "{name} 1-{other}: {error_px} px");
        }
    }
}

#[test]
#[ignore = "needs the Skerki frames in DIVEMAP_DATA"]
fn mud_and_neighbouring_tracklines_match_and_frames_that_lie_apart_do_not() {
    let features = |set: &str| -> Vec<_> {
        let mut paths: Vec<_> = real_images(set).read_dir().unwrap().map(|entry| entry.unwrap().path()).collect();
        paths.sort();
        paths.iter().filter_map(|path| image::open(path).ok()).map(|image| detect(image, 1500)).collect()
    };
    let inliers = |a, b| match_pair(a, b, &PairSettings::default()).map_or(0, |fit| fit.inliers.len());
    let (mud, wreck) = (features("skerki-mud"), features("skerki-wreck"));
    assert_eq!((mud.len(), wreck.len()), (30, 30));
    assert!(mud.windows(2).all(|pair| inliers(&pair[0], &pair[1]) > 100));
    let lines = [&wreck[..7], &wreck[7..15], &wreck[15..22], &wreck[22..]];
    let links = |one: usize, other: usize| {
        lines[one]
            .iter()
            .flat_map(|a| lines[other].iter().map(move |b| (a, b)))
            .filter(|(a, b)| inliers(a, b) > 0)
            .count()
    };
    assert!((0..3).all(|line| links(line, line + 1) >= 10));
    assert_eq!([links(0, 2), links(0, 3), links(1, 3)], [0; 3]);
}

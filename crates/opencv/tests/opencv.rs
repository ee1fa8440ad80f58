//! SIFT, the choice of video frames and calibration, on made pictures whose truth is known.

use std::cell::RefCell;
use std::f64::consts::PI;
use std::path::Path;

use divemap_core::camera::{Camera, Lens};
use divemap_core::pose::Pose;
use divemap_core::work::{Key, MemoryStore};
use divemap_features::{Detector, PairSettings, Surf, match_pair};
use divemap_ingest::camera::listing::Listing;
use divemap_opencv::extraction::Extraction;
use divemap_opencv::{Chessboard, Keyframes, Sift, Video};
use image::imageops::{blur, crop_imm, rotate90};
use image::{DynamicImage, GrayImage, Luma};
use nalgebra::{Point3, Vector2, Vector3};
use opencv::core::{Mat, Size};
use opencv::prelude::*;
use opencv::videoio::{CAP_FFMPEG, VideoWriter};

fn seabed(width: u32, height: u32) -> GrayImage {
    let noise = |x: u32, y: u32| {
        let hash = u64::from(y * width + x).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        Luma([((hash ^ hash >> 29).wrapping_mul(0xbf58_476d_1ce4_e5b9) >> 56) as u8])
    };
    image::imageops::contrast(&blur(&GrayImage::from_fn(width, height, noise), 1.8), 60.0)
}

#[test]
fn sift_follows_the_same_pixel_and_angle_conventions_as_surf() {
    let picture = seabed(320, 240);
    let [a, b] =
        [picture.clone(), rotate90(&picture)].map(|image| Sift::default().detect(&image.into(), None, 500).unwrap());
    assert_eq!((a.len(), a.descriptor(0).len()), (500, 128));
    let fit = match_pair(&a, &b, &PairSettings::default()).unwrap();
    let image = fit.b_from_a.apply([100.0, 60.0].into()).unwrap();
    assert!(fit.inliers.len() > 200 && (image.coords - Vector2::new(179.0, 100.0)).norm() < 0.1, "{image}");
    assert!(Sift::default().detect(&DynamicImage::new_luma8(3, 90), None, 500).unwrap().is_empty());
}

/// Ten frames a second, each 320 pixels wide.
fn write_video(path: &Path, frames: impl Iterator<Item = GrayImage>) {
    let codec = VideoWriter::fourcc('M', 'J', 'P', 'G').unwrap();
    let mut writer =
        VideoWriter::new_with_backend(path.to_str().unwrap(), CAP_FFMPEG, codec, 10.0, Size::new(320, 240), false)
            .unwrap();
    frames.for_each(|frame| writer.write(&Mat::new_rows_cols_with_data(240, 320, frame.as_raw()).unwrap()).unwrap());
}

fn picks(frames: impl Iterator<Item = GrayImage>) -> Vec<u32> {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("clip.avi");
    write_video(&path, frames);
    let (mut video, surf) = (Video::open(&path).unwrap(), Surf::default());
    let mut keyframes = Keyframes::new(&surf, 0.75);
    let picks = std::iter::from_fn(|| keyframes.next_pick(&mut video).unwrap());
    picks
        .inspect(|pick| assert!((pick.time_s() - pick.index() as f64 / 10.0).abs() < 1e-6))
        .map(|pick| pick.index() as u32)
        .collect()
}

#[test]
fn keyframes_overlap_are_sharp_reach_the_end_and_skip_a_hover() {
    let ground = seabed(1000, 240);
    // Eight pixels a frame, a hover, then sixteen. Two frames in three are blurred.
    let left = |index: u32| 8 * index.min(30) + 16 * index.saturating_sub(60);
    let frame = |index: u32| {
        let sharp = crop_imm(&ground, left(index), 0, 320, 240).to_image();
        if index.is_multiple_of(3) { sharp } else { blur(&sharp, 1.2) }
    };
    let picks = picks((0..=84).map(frame));
    assert_eq!((picks[0], picks[picks.len() - 1]), (0, 84), "{picks:?}");
    assert!(picks.iter().all(|index| index % 3 == 0) && picks.len() <= 16, "{picks:?}");
    assert!(picks.windows(2).all(|pair| (16..=80).contains(&(left(pair[1]) - left(pair[0])))), "{picks:?}");
}

#[test]
fn open_water_yields_a_frame_a_second_and_the_seabed_after_it_is_followed() {
    let ground = seabed(600, 240);
    let frame = |index: u32| match index.checked_sub(40) {
        Some(step) => crop_imm(&ground, 10 * step, 0, 320, 240).to_image(),
        None => GrayImage::from_pixel(320, 240, Luma([60])),
    };
    let (water, seabed): (Vec<_>, Vec<_>) = picks((0..66).map(frame)).into_iter().partition(|&index| index < 40);
    assert!((3..=5).contains(&water.len()), "{water:?}");
    assert!(
        seabed[0] <= 55 && seabed.windows(2).all(|pair| pair[1] - pair[0] <= 8) && seabed.ends_with(&[65]),
        "{seabed:?}"
    );
}

#[test]
fn extracted_keyframes_come_back_from_the_store_without_the_video() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("clip.avi");
    let ground = seabed(600, 240);
    write_video(&path, (0..20).map(|index| crop_imm(&ground, 10 * index, 0, 320, 240).to_image()));
    let (store, surf) = (MemoryStore::default(), Surf::default());
    let extract = || {
        let files = RefCell::new(Vec::new());
        let sink = |index: u64, jpeg: &[u8]| {
            files.borrow_mut().push((index, jpeg.to_vec()));
            Ok(())
        };
        let keyframes = Keyframes::new(&surf, 0.75);
        let extraction = Extraction::run(&path, keyframes, Key::of("video", &0), &store, &(), &sink).unwrap();
        assert_eq!(extraction.truncation(&path), None);
        files.into_inner()
    };
    let first = extract();
    std::fs::remove_file(&path).unwrap();
    assert!(first.len() >= 3 && extract() == first);
}

#[test]
fn a_file_that_is_no_video_is_refused() {
    let file = tempfile::NamedTempFile::new().unwrap();
    assert!(Video::open(file.path()).unwrap_err().starts_with("cannot be opened as a video"));
}

/// Views of a board of 9×6 inner corners, round the frame, tilted by `tilt_rad` in turning directions.
fn board_pictures(camera: &Camera, tilt_rad: f64, distance: f64) -> Vec<GrayImage> {
    let rays: Vec<_> = (0..480 * 360).map(|index| camera.ray(Vector2::new(index % 480, index / 480).cast())).collect();
    let picture = |view: u32| {
        let (sin, cos) = (f64::from(view) * 0.785).sin_cos();
        let middle = Vector3::new(0.2 * cos, 0.15 * sin, 1.0) * distance;
        let board_from_camera = Pose::new(middle, Vector3::new(sin * tilt_rad, -cos * tilt_rad, 0.1 * sin)).inverse();
        let shade = |x: u32, y: u32| {
            let Some(ray) = rays[(y * 480 + x) as usize] else { return Luma([0]) };
            let (from, along) = (board_from_camera * Point3::origin(), board_from_camera * ray.push(1.0));
            let at = from - along * (from.z / along.z);
            // Soft edges, as a lens gives, place the corners between pixels.
            let wave = |place: f64| (5.0 * (PI * place).sin()).tanh();
            let on_board = at.x.abs() < 5.0 && at.y.abs() < 3.5;
            Luma([if on_board { (120.0 + 80.0 * wave(at.x) * wave(at.y + 0.5)) as u8 } else { 200 }])
        };
        GrayImage::from_fn(480, 360, shade)
    };
    (0..8).map(picture).collect()
}

fn calibrate(truth: &Camera, tilt_rad: f64, distance: f64) -> Result<divemap_opencv::Calibrated, String> {
    let board = Chessboard::new([9, 6]);
    let views: Vec<_> =
        board_pictures(truth, tilt_rad, distance).iter().map(|picture| board.find(picture).unwrap().unwrap()).collect();
    board.calibrate(&views, truth.size_px, matches!(truth.lens, Lens::Fisheye(_)))
}

#[test]
fn a_chessboard_gives_the_true_camera_with_either_lens() {
    let brown = Lens::Brown([-0.2, 0.06, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0]);
    for (focal_px, lens, distance) in [(400.0, brown, 17.0), (230.0, Lens::Fisheye([0.03, -0.01, 0.0, 0.0]), 9.0)] {
        let truth = Camera::new([480, 360], [focal_px; 2].into(), [243.0, 177.0].into(), lens);
        let found = calibrate(&truth, 0.5, distance).unwrap();
        assert!(found.rms_px < 0.15 && found.rejected.is_empty(), "{found:?}");
        for pixel in [[240.0, 180.0], [90.0, 180.0], [360.0, 270.0]].map(Vector2::from) {
            assert!((found.camera.pixel(truth.ray(pixel).unwrap()) - pixel).norm() < 1.0, "{found:?}");
        }
    }
}

#[test]
fn a_board_that_is_never_tilted_or_seldom_seen_is_refused() {
    let truth = Camera::new([480, 360], [400.0; 2].into(), [243.0, 177.0].into(), Lens::IDEAL);
    assert!(calibrate(&truth, 0.0, 19.0).unwrap_err().contains("never tilted"));
    let board = Chessboard::new([9, 6]);
    assert!(board.find(&seabed(200, 150)).unwrap().is_none());
    assert!(board.calibrate(&[], [480, 360], false).unwrap_err().contains("at least 4"));
}

#[test]
fn a_picture_without_the_board_is_named_and_the_others_are_used() {
    let truth = Camera::new([480, 360], [400.0; 2].into(), [243.0, 177.0].into(), Lens::IDEAL);
    let folder = tempfile::tempdir().unwrap();
    let mut listing = Listing::default();
    for (index, picture) in board_pictures(&truth, 0.5, 19.0).into_iter().chain([seabed(480, 360)]).enumerate() {
        listing.pictures.push(folder.path().join(format!("{index}.png")));
        picture.save(&listing.pictures[index]).unwrap();
    }
    let messages = RefCell::new(Vec::new());
    let (fit, views) = divemap_opencv::calibration::calibrate(&listing, [9, 6], false, &(), &|warning| {
        messages.borrow_mut().push(warning.message);
    })
    .unwrap();
    assert_eq!(messages.borrow()[0], "the board was not found in 1 pictures, such as 8.png");
    assert!(views == 8 && (fit.camera.focal_px.x - 400.0).abs() < 8.0, "{fit:?}");
}

/// Nothing here runs: that it compiles is the test. See tests/released/README.md.
#[allow(unused, clippy::all)]
mod released {
    include!("../../../tests/released/0.1.0/api/opencv.rs");
}

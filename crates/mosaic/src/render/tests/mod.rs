pub(super) mod survey;

use std::sync::atomic::Ordering;

use divemap_core::work::MemoryStore;
use image::{GrayImage, Luma, Rgba32FImage};
use nalgebra::{Rotation2, Vector2};

use super::*;
use survey::{FRAME_PX, ImageModel, Shot, SyntheticSurvey, ground};

fn nothing() -> RenderSettings {
    RenderSettings {
        lamp: false,
        exposure: false,
        attenuation: false,
        haze: false,
        white_balance: false,
        colour: 1.0,
        levels: false,
        route_seams: false,
        blend: false,
        sixteen_bits: true,
        cameras: Vec::new(),
    }
}

/// An off-centre lamp, a different exposure for each frame, and red lost with range.
const UNDER_LAMPS: ImageModel = |frame, in_frame, place, range| {
    let lamp = 1.2 * (-0.6 * (in_frame - Vector2::new(0.2, -0.15)).norm_squared()).exp();
    let light = lamp * (1.0 + 0.2 * (frame as f32 * 1.7).cos());
    let [red, green, blue] = ground(place);
    [red * light * (-0.35 * range).exp(), green * light, blue * light]
};

/// For each square of 16 pixels, the logarithm of a channel's mean over the true one.
fn log_errors(picture: &Rgba32FImage, channel: usize) -> Vec<f32> {
    let square = |k: u32| {
        let pixels = (0..256).map(|n| (k % 50 * 16 + n % 16, k / 50 * 16 + n / 16));
        let truth = |(x, y): (u32, u32)| ground(Vector2::new(x as f32 + 0.5, y as f32 + 0.5))[channel];
        (pixels.clone().map(|pixel| picture[pixel][channel]).sum::<f32>() / pixels.map(truth).sum::<f32>()).ln()
    };
    (0..50 * 30).map(square).collect()
}

fn mean(values: impl Iterator<Item = f32> + Clone) -> f32 {
    values.clone().sum::<f32>() / values.count() as f32
}

fn std_dev(values: &[f32]) -> f32 {
    let middle = mean(values.iter().copied());
    mean(values.iter().map(|value| (value - middle).powi(2))).sqrt()
}

fn max_error(picture: &Rgba32FImage) -> f32 {
    let error = |(x, y, pixel): (u32, u32, &image::Rgba<f32>)| {
        let truth = ground(Vector2::new(x as f32 + 0.5, y as f32 + 0.5));
        (0..3).map(|k| (pixel[k] - truth[k]).abs()).fold(1.0 - pixel[3], f32::max)
    };
    picture.enumerate_pixels().map(error).fold(0.0, f32::max)
}

#[test]
fn with_every_step_off_a_pixel_has_its_frames_value() {
    let survey = SyntheticSurvey::lawnmower(|_, _, place, _| ground(place));
    let error = max_error(&survey.picture(&nothing(), 512));
    assert!(error < 0.012, "{error}");
    assert_eq!(survey.loads.load(Ordering::Relaxed), 18);
}

#[test]
fn light_is_evened_out_and_rock_stays_darker_than_sand() {
    let survey = SyntheticSurvey::lawnmower(UNDER_LAMPS);
    let lit =
        RenderSettings { lamp: true, exposure: true, attenuation: true, route_seams: true, blend: true, ..nothing() };
    let (before, after) = (survey.picture(&nothing(), 512), survey.picture(&lit, 512));
    // The rock is half as bright as the sand, so flattening it by a tenth would show here.
    for channel in 0..3 {
        let (before, after) = (std_dev(&log_errors(&before, channel)), std_dev(&log_errors(&after, channel)));
        assert!(before > 0.15 && after < 0.02, "{channel}: {before} {after}");
    }
}

#[test]
fn red_lost_with_range_is_restored_by_that_step_and_the_cast_by_another() {
    let survey = SyntheticSurvey::lawnmower(UNDER_LAMPS);
    let redness = |settings: RenderSettings| {
        let picture = survey.picture(&settings, 512);
        log_errors(&picture, 0).iter().zip(log_errors(&picture, 1)).map(|(red, green)| red - green).collect::<Vec<_>>()
    };
    let (raw, restored) = (redness(nothing()), redness(RenderSettings { attenuation: true, ..nothing() }));
    assert!(std_dev(&raw) > 0.12 && std_dev(&restored) < 0.02, "{} {}", std_dev(&raw), std_dev(&restored));
    let balanced = redness(RenderSettings { attenuation: true, white_balance: true, ..nothing() });
    assert!(mean(restored.into_iter()) < -0.6 && mean(balanced.into_iter()).abs() < 0.15);
}

#[test]
fn hazy_frames_get_the_contrast_of_clear_ones() {
    let survey = SyntheticSurvey::lawnmower(|_, _, place, range| {
        let clear = (-0.45 * (range - 1.0)).exp();
        ground(Vector2::new(place.x - 2000.0, place.y)).map(|colour| clear * colour + (1.0 - clear) * 0.45)
    });
    let contrasts = |haze: bool| {
        let picture = survey.picture(&RenderSettings { haze, ..nothing() }, 512);
        let contrast = |shot: &Shot| {
            let pixels = (0..6400).map(|k| (shot.centre.x as u32 - 40 + k % 80, -shot.centre.y as u32 - 40 + k / 80));
            let truth = |(x, y): (u32, u32)| ground(Vector2::new(x as f32 - 1999.5, y as f32 + 0.5))[1];
            let found: Vec<f32> = pixels.clone().map(|pixel| picture[pixel][1]).collect();
            (std_dev(&found) / std_dev(&pixels.map(truth).collect::<Vec<_>>())).ln()
        };
        survey.shots.iter().map(contrast).collect::<Vec<_>>()
    };
    let (before, after) = (contrasts(false), contrasts(true));
    assert!(std_dev(&before) > 0.15 && std_dev(&after) < 0.05, "{before:?} {after:?}");
    assert!(mean(before.into_iter()) < -0.4 && mean(after.into_iter()) > -0.2);
}

#[test]
fn the_blend_alone_leaves_no_step_at_a_seam_or_a_tile_border() {
    let survey = SyntheticSurvey::lawnmower(|frame, _, _, _| [0.4 + 0.1 * (frame as f32 * 1.7).cos(); 3]);
    let steepest = |picture: Rgba32FImage| {
        let step = |(x, y): (u32, u32)| {
            [(x + 1, y), (x, y + 1)].map(|next| (picture[next][0] - picture[(x, y)][0]).abs()).into_iter()
        };
        255.0 * (0..479).flat_map(|y| (0..799).map(move |x| (x, y))).flat_map(step).fold(0.0, f32::max)
    };
    let (before, after) =
        (survey.picture(&nothing(), 512), survey.picture(&RenderSettings { blend: true, ..nothing() }, 512));
    let (before, after) = (steepest(before), steepest(after));
    assert!(before > 40.0 && after < 1.0, "{before} {after}");
}

#[test]
fn the_picture_depends_on_neither_tiles_nor_threads() {
    let survey = SyntheticSurvey::lawnmower(UNDER_LAMPS);
    let on = |threads: usize, tile_px: u32| {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        pool.install(|| survey.picture(&RenderSettings { sixteen_bits: true, ..RenderSettings::default() }, tile_px))
    };
    assert!(on(1, 512) == on(3, 256));
}

#[test]
fn a_seam_goes_round_an_object_that_two_frames_see_in_different_places() {
    // The line of equal data cost passes through both copies.
    let shot = |x: f64| Shot { centre: Vector2::new(x, -120.0), rotation: Rotation2::identity(), range: 2.0 };
    let survey = SyntheticSurvey::new(vec![shot(160.0), shot(300.0)], |frame, _, place, _| {
        let stone = (place - Vector2::new(219.0 + 22.0 * frame as f32, 120.0)).norm() < 15.0;
        if stone { [0.08; 3] } else { ground(place) }
    });
    let stones = |route_seams: bool| {
        let picture = survey.picture(&RenderSettings { route_seams, ..nothing() }, 512);
        picture.pixels().filter(|pixel| pixel[3] > 0.0 && pixel[1] < 0.15).count() as f32
            / (225.0 * std::f32::consts::PI)
    };
    let (cut, routed) = (stones(false), stones(true));
    assert!(cut > 1.25 && (routed - 1.0).abs() < 0.05, "{cut} {routed}");
}

#[test]
fn what_a_mask_hides_is_filled_from_other_frames() {
    let mut survey = SyntheticSurvey::lawnmower(|_, in_frame, place, _| {
        let overlay = in_frame.x.abs() < 0.03 && in_frame.y.abs() < 0.05 || in_frame.y > 0.95;
        if overlay { [1.0; 3] } else { ground(place) }
    });
    let hidden = |x: u32, y: u32| (155..165).contains(&x) && (114..126).contains(&y) || y > 232;
    survey.mask = Some(GrayImage::from_fn(FRAME_PX[0], FRAME_PX[1], |x, y| Luma([u8::from(!hidden(x, y))])));
    let error = max_error(&survey.picture(&nothing(), 512));
    assert!(error < 0.012, "{error}");
}

#[test]
fn a_mosaic_coarser_than_its_frames_does_not_alias() {
    let survey = SyntheticSurvey::lawnmower(|_, _, place, _| [0.5 + 0.4 * (place.x * 1.4).sin(); 3]);
    let (store, canvas) = (MemoryStore::default(), Canvas::new([0.0, 0.0], 5.0, [160, 96]));
    let renderer = Outline::new(&survey, &survey, canvas).unwrap().plan(&nothing(), 0, &store, &()).unwrap();
    let tile = renderer.tile([0, 0], 256).unwrap().unwrap().to_rgba32f();
    let values: Vec<f32> = tile.pixels().filter(|pixel| pixel[3] > 0.0).map(|pixel| pixel[0]).collect();
    assert!(values.len() == 160 * 96 && std_dev(&values) < 0.04, "{} {}", values.len(), std_dev(&values));
}

#[test]
fn the_empty_ground_between_far_frames_costs_nothing() {
    let shot = |at: f64| Shot { centre: Vector2::new(at, -at), rotation: Rotation2::new(0.7), range: 2.0 };
    let survey = SyntheticSurvey::new(vec![shot(256.0), shot(999_680.0)], |_, _, place, _| ground(place));
    let outline = Outline::new(&survey, &survey, Canvas::new([0.0, 0.0], 1.0, [1_000_000; 2])).unwrap();
    assert!(outline.most_covered_px() < 200_000 && outline.grid.blocks.cells() < 200_000);
    let store = MemoryStore::default();
    let renderer = outline.plan(&RenderSettings::default(), 0, &store, &()).unwrap();
    assert!(renderer.tile_key([512_000, 512_000], 512).is_none());
    let far = renderer.tile([999_424, 999_424], 512).unwrap().unwrap().to_rgba8();
    assert!(far.pixels().filter(|pixel| pixel[3] == 255).count().abs_diff(320 * 240) < 20);
    assert!(renderer.figures().covered_px.abs_diff(2 * 320 * 240) < 500);
}

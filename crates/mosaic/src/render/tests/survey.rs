//! A made-up survey of flat ground whose true colours are known.

use std::sync::atomic::{AtomicUsize, Ordering};

use divemap_core::work::{Key, MemoryStore};
use image::{DynamicImage, GenericImage, GrayImage, Rgb, Rgb32FImage, Rgba32FImage};
use nalgebra::{Rotation2, Vector2};

use crate::render::{Canvas, Outline, RenderSettings};
use crate::{FrameSource, Projection};

pub(super) const FRAME_PX: [u32; 2] = [320, 240];

/// How a frame records a place: its number, the place in it from −1 to 1, the place on the ground, and the range.
pub(super) type ImageModel = fn(usize, Vector2<f32>, Vector2<f32>, f32) -> [f32; 3];

pub(super) struct Shot {
    pub(super) centre: Vector2<f64>,
    pub(super) rotation: Rotation2<f64>,
    pub(super) range: f64,
}

/// The plane's unit is one frame pixel, and its y is minus the canvas's.
pub(super) struct SyntheticSurvey {
    pub(super) shots: Vec<Shot>,
    pub(super) model: ImageModel,
    pub(super) mask: Option<GrayImage>,
    pub(super) loads: AtomicUsize,
    numbers: Vec<usize>,
}

/// Smooth random values from −1 to 1, with features one unit across.
pub(in crate::render) fn noise(place: Vector2<f32>) -> f32 {
    let corner = |dx: i32, dy: i32| {
        let (x, y) = ((place.x.floor() as i32 + dx) as u32, (place.y.floor() as i32 + dy) as u32);
        let mixed = (x.wrapping_mul(0x9e37_79b9) ^ y.wrapping_mul(0x85eb_ca6b)).wrapping_mul(0xc2b2_ae35);
        ((mixed ^ mixed >> 15).wrapping_mul(0x2c1b_3c6d) >> 16) as f32 / 32768.0 - 1.0
    };
    let share = place.map(|value| value - value.floor()).map(|t| t * t * (3.0 - 2.0 * t));
    let row = |dy| corner(0, dy) + share.x * (corner(1, dy) - corner(0, dy));
    row(0) + share.y * (row(1) - row(0))
}

/// Pale sand, with a bed of dark reddish rock that is larger than a frame.
pub(in crate::render) fn ground(place: Vector2<f32>) -> [f32; 3] {
    let texture = 1.0 + 0.25 * noise(place / 5.0) + 0.15 * noise(place / 23.0);
    let rock = ((220.0 - (place - Vector2::new(560.0, 330.0)).norm()) / 8.0).clamp(0.0, 1.0);
    [0.5 - 0.2 * rock, 0.48 - 0.26 * rock, 0.42 - 0.22 * rock].map(|colour| colour * texture)
}

impl SyntheticSurvey {
    pub(super) fn new(shots: Vec<Shot>, model: ImageModel) -> Self {
        Self { numbers: (0..shots.len()).collect(), shots, model, mask: None, loads: AtomicUsize::new(0) }
    }

    /// Three lines of six frames, run in turn east and west, that cover the canvas of [`SyntheticSurvey::picture`].
    pub(super) fn lawnmower(model: ImageModel) -> Self {
        let shot = |k: usize| {
            let (along, line, wobble) = ((k % 6) as f64, (k / 6) as f64, (k as f64 * 2.4).sin());
            let centre = Vector2::new(90.0 + 130.0 * along + 9.0 * wobble, -(90.0 + 150.0 * line) + 6.0 * wobble);
            Shot {
                centre,
                rotation: Rotation2::new(line * std::f64::consts::PI + 0.05 * wobble),
                range: 2.0 + 0.6 * wobble,
            }
        };
        Self::new((0..18).map(shot).collect(), model)
    }

    /// The mosaic of the ground from (0, 0) to (800, 480), with values from 0 to 1.
    pub(super) fn picture(&self, settings: &RenderSettings, tile_px: u32) -> Rgba32FImage {
        let (store, canvas) = (MemoryStore::default(), Canvas::new([0.0, 0.0], 1.0, [800, 480]));
        let renderer = Outline::new(self, self, canvas).unwrap().plan(settings, 1 << 30, &store, &()).unwrap();
        let mut whole = Rgba32FImage::new(1024, 1024);
        for (x, y) in
            (0..800).step_by(tile_px as usize).flat_map(|x| (0..480).step_by(tile_px as usize).map(move |y| (x, y)))
        {
            if let Some(tile) = renderer.tile([x, y], tile_px).unwrap() {
                whole.copy_from(&tile.to_rgba32f(), x, y).unwrap();
            }
        }
        image::imageops::crop_imm(&whole, 0, 0, 800, 480).to_image()
    }
}

fn middle() -> Vector2<f64> {
    (Vector2::from(FRAME_PX).cast() - Vector2::repeat(1.0)) / 2.0
}

impl Projection for SyntheticSurvey {
    fn frames(&self) -> &[usize] {
        &self.numbers
    }

    fn plane_from_pixel(&self, frame: usize, pixel: Vector2<f64>) -> Option<Vector2<f64>> {
        let (shot, offset) = (&self.shots[frame], pixel - middle());
        Some(shot.centre + shot.rotation * Vector2::new(offset.x, -offset.y))
    }

    fn pixel_from_plane(&self, frame: usize, point: Vector2<f64>) -> Option<Vector2<f64>> {
        let offset = self.shots[frame].rotation.inverse() * (point - self.shots[frame].centre);
        Some(middle() + Vector2::new(offset.x, -offset.y))
    }

    fn range(&self, frame: usize, _: Vector2<f64>) -> Option<f64> {
        Some(self.shots[frame].range)
    }
}

impl FrameSource for SyntheticSurvey {
    fn count(&self) -> usize {
        self.shots.len()
    }

    fn size_px(&self, _: usize) -> [u32; 2] {
        FRAME_PX
    }

    fn key(&self, frame: usize) -> Key {
        Key::of("frame", &frame)
    }

    fn load(&self, frame: usize) -> Result<DynamicImage, String> {
        self.loads.fetch_add(1, Ordering::Relaxed);
        let image = Rgb32FImage::from_fn(FRAME_PX[0], FRAME_PX[1], |x, y| {
            let pixel = Vector2::new(x, y).cast();
            let point = self.plane_from_pixel(frame, pixel).unwrap_or_default().cast::<f32>();
            let in_frame = (pixel - middle()).component_div(&middle()).cast();
            Rgb((self.model)(frame, in_frame, Vector2::new(point.x, -point.y), self.shots[frame].range as f32))
        });
        Ok(DynamicImage::from(image).into_rgb16().into())
    }

    fn mask(&self, _: usize) -> Option<&GrayImage> {
        self.mask.as_ref()
    }
}

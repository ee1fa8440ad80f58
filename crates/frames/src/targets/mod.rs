//! Finds coded targets: AprilTags, and black discs on white inside a ring of 12, 14 or 20 sectors that spells a code.

mod blobs;
mod ring;
mod tag;

use divemap_core::frames::Frames;
use divemap_core::work::{Key, Progress, Store, cached};
use divemap_features::Plane;
use image::DynamicImage;
use nalgebra::Vector2;
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use blobs::Ellipse;
use ring::{Reading, SECTORS};

/// So many frames are tried, to learn whether a survey has targets at all.
const PROBED_FRAMES: usize = 8;
/// The pyramid ends at a side of this.
const MIN_SIDE_PX: usize = 100;

/// A target in a frame.
pub struct Target {
    pub frame: usize,
    pub pixel: Vector2<f64>,
    /// `tag36h11-7`; or `ring12-183`, with the count of sectors and the least number that they spell clockwise.
    pub name: String,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
enum Code {
    Ring([Reading; 3]),
    Tag(u32),
}

impl Code {
    /// `kind` is an index into [`SECTORS`].
    fn name(self, kind: usize) -> Option<String> {
        match self {
            Self::Ring(readings) => readings[kind].code.map(|code| format!("ring{}-{code}", SECTORS[kind])),
            Self::Tag(number) => Some(format!("tag36h11-{number}")),
        }
    }

    fn misfit(self, kind: usize) -> f32 {
        if let Self::Ring(readings) = self { readings[kind].misfit } else { 0.0 }
    }
}

/// The targets in all frames, in their order. Unless they `are_expected`, a sample of the frames must show one.
pub fn find(frames: &Frames, are_expected: bool, store: &dyn Store, progress: &dyn Progress) -> Vec<Target> {
    let source = &*frames.source;
    let in_frame = |frame: usize| {
        let is_shown = |(centre, _): &(Vector2<f32>, Code)| {
            let [x, y] = centre.map(|along| along as u32).into();
            source.mask(frame).is_none_or(|mask| mask.get_pixel_checked(x, y).is_some_and(|shown| shown[0] > 0))
        };
        let search = || source.load(frame).map(|image| Vec::from_iter(in_picture(image).into_iter().filter(is_shown)));
        cached(store, Key::of("targets", &source.key(frame)), search).unwrap_or_default()
    };
    let all = || (0..source.count()).into_par_iter();
    let stride = source.count().div_ceil(PROBED_FRAMES).max(1);
    if !are_expected && all().step_by(stride).map(|frame| in_frame(frame).len()).sum::<usize>() == 0 {
        return Vec::new();
    }
    progress.begin("Finding targets", Some(source.count() as u64));
    let found: Vec<_> = all().map(|frame| (in_frame(frame), progress.advance(1)).0).collect();
    // One ring may fit several counts of sectors, but a survey has targets of one kind.
    let misfit = |kind: usize| found.iter().flatten().map(|own| own.1.misfit(kind)).sum::<f32>();
    let kind = (0..SECTORS.len()).min_by(|&a, &b| misfit(a).total_cmp(&misfit(b))).unwrap_or(0);
    let mut targets = Vec::new();
    for (frame, own) in found.iter().enumerate() {
        let named = Vec::from_iter(own.iter().filter_map(|(centre, code)| Some((centre.cast(), code.name(kind)?))));
        let unique = named.iter().filter(|own| named.iter().filter(|other| other.1 == own.1).count() == 1);
        targets.extend(unique.cloned().map(|(pixel, name)| Target { frame, pixel, name }));
    }
    targets
}

/// Each from the finest level of a pyramid that shows it.
fn in_picture(image: DynamicImage) -> Vec<(Vector2<f32>, Code)> {
    let (width, height) = (image.width() as usize, image.height() as usize);
    let mut level = Plane { width, height, values: image.into_luma8().into_raw() };
    let (mut found, mut scale) = (Vec::<(Vector2<f32>, Code)>::new(), 1.0);
    loop {
        blobs::for_each(&level, |blob| {
            let ring = Ellipse::of_blob(blob)
                .and_then(|disc| ring::read(&level, disc))
                .map(|(at, readings)| (at, Code::Ring(readings)));
            let Some((centre, code)) =
                ring.or_else(|| tag::read(&level, blob).map(|(at, number)| (at, Code::Tag(number))))
            else {
                return;
            };
            let centre = (centre.add_scalar(0.5) * scale).add_scalar(-0.5);
            if found.iter().all(|known| (known.0 - centre).norm() > 2.0 * scale) {
                found.push((centre, code));
            }
        });
        if level.width.min(level.height) < 2 * MIN_SIDE_PX {
            return found;
        }
        let sum = |x: usize, y: usize| {
            [0, 1, 2, 3].map(|k| u16::from(level.at(2 * x + k % 2, 2 * y + k / 2))).iter().sum::<u16>()
        };
        (level, scale) =
            (Plane::from_fn(level.width / 2, level.height / 2, |x, y| ((sum(x, y) + 2) / 4) as u8), 2.0 * scale);
    }
}

#[cfg(test)]
mod tests {
    use std::f32::consts::TAU;

    use nalgebra::Matrix2;

    use super::*;
    use crate::testing::seabed;

    /// With room for a card that only a coarser level shows. `shade` gives each of a pixel's 16 samples.
    fn sampled(shade: impl Fn(u32, u32, u32) -> u32) -> DynamicImage {
        let mean = |x: u32, y: u32| [((0..16).map(|step| shade(x, y, step)).sum::<u32>() / 16) as u8].into();
        image::GrayImage::from_fn(320, 260, mean).into()
    }

    /// A card on the seabed, seen at a slant. Its disc has a white dot, as Metashape prints it.
    fn picture(centre: Vector2<f32>, radius_px: f32, sectors: u32, code: u32) -> DynamicImage {
        let card_from_pixel = Matrix2::new(0.9, 0.5, -0.6, 1.3) / radius_px;
        let shade = |x: u32, y: u32, step: u32| {
            let within = Vector2::new(step % 4, step / 4).cast::<f32>().add_scalar(-1.5) / 4.0;
            let at = card_from_pixel * (Vector2::new(x, y).cast() + within - centre);
            let sector = (at.y.atan2(at.x).rem_euclid(TAU) / TAU * sectors as f32) as u32 % sectors;
            match at.norm() {
                0.25..1.0 => 30,
                2.0..3.0 if code >> (sectors - 1 - sector) & 1 == 1 => 30,
                ..4.0 => 210,
                _ => u32::from(seabed(1, x, y)),
            }
        };
        sampled(shade)
    }

    #[test]
    fn a_target_of_any_size_and_kind_is_read_and_bare_ground_has_none() {
        let centre = Vector2::new(120.3, 100.6);
        for (kind, radius_px, code) in
            [(0, 5.0, 0b1011_0111), (1, 9.0, 0b101_0011_0111), (2, 20.0, 0b1001_0110_1110_1011)]
        {
            let found = in_picture(picture(centre, radius_px, SECTORS[kind], code));
            let [(at, read)] = found[..] else { panic!("{} rings of kind {kind}", found.len()) };
            assert_eq!(read.name(kind), Some(format!("ring{}-{code}", SECTORS[kind])));
            assert!((0..3).all(|other| read.misfit(other) >= read.misfit(kind)) && (at - centre).norm() < 0.15, "{at}");
        }
        assert!((1..6).all(|seed| in_picture(sampled(|x, y, _| seabed(seed, x, y).into())).is_empty()));
    }

    #[test]
    fn an_apriltag_is_read_at_any_turn_and_size() {
        const NUMBER_0: u64 = 0x2_1a14_6bab;
        let centre = Vector2::new(160.4, 130.7);
        for (turn, cell_px) in [(0.0, 3.5), (1.9, 6.0), (3.9, 16.0), (5.0, 4.0)] {
            let card_from_pixel = nalgebra::Rotation2::new(turn) * Matrix2::new(1.0, 0.2, 0.0, 1.2) / cell_px;
            let shade = |x: u32, y: u32, step: u32| {
                let within = Vector2::new(step % 4, step / 4).cast::<f32>().add_scalar(-1.5) / 4.0;
                let at = card_from_pixel * (Vector2::new(x, y).cast() + within - centre);
                match at.amax() {
                    ..3.0 if NUMBER_0 >> (35 - 6 * (at.y + 3.0) as u32 - (at.x + 3.0) as u32) & 1 == 1 => 210,
                    ..4.0 => 30,
                    4.0..5.5 => 210,
                    _ => u32::from(seabed(1, x, y)),
                }
            };
            let found = in_picture(sampled(shade));
            let [(at, Code::Tag(0))] = found[..] else { panic!("{} targets with cells of {cell_px}", found.len()) };
            assert!((at - centre).norm() < 0.2, "{at}");
        }
    }
}

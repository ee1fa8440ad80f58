//! Fits a disc's edge, and reads the ring round it (Schneider, 1991). Lengths are in radii of the disc.

use std::f32::consts::TAU;

use divemap_features::Plane;
use nalgebra::{Matrix2, Vector2};
use serde::{Deserialize, Serialize};

use super::blobs::{Ellipse, MAX_BLACK_FRACTION, MIN_CONTRAST, interpolated};

pub(super) const SECTORS: [u32; 3] = [12, 14, 20];
/// The edge is sought along so many rays, from the white gap inward. It may depart from an ellipse by this much, RMS.
const EDGE_RAYS: usize = 24;
const GAP_RADIUS: f32 = 1.5;
const MAX_EDGE_RESIDUAL: f32 = 0.06;
/// The ring is printed from 2 to 3, but glare shrinks a disc. Its middle is sought in steps of 0.1 from the first.
const MIN_RING_RADIUS: f32 = 2.1;
const RING_STEPS: usize = 11;
/// So far inside and outside its middle it is the same, at this share of the angles.
const RING_HALF_WIDTH: f32 = 0.22;
const MIN_SAME_SHARE: f32 = 0.85;
/// So far outside its middle the card is white, beside this share of its black part.
const MARGIN: f32 = 0.85;
const MIN_MARGIN_SHARE: f32 = 0.7;
/// A multiple of every count of sectors.
const ANGLES: usize = 420;
/// The ring's edges lie within this many sectors of their borders, RMS.
const MAX_MISFIT: f32 = 0.2;
/// The middle of a sector is this near to white or to black, as a fraction of their difference. One may be worn.
const MAX_GREY: f32 = 0.35;

#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) struct Reading {
    /// At its least rotation.
    pub(super) code: Option<u32>,
    pub(super) misfit: f32,
}

/// An ellipse in a picture.
#[derive(Clone, Copy)]
struct Disc<'a> {
    grey: &'a Plane<u8>,
    ellipse: Ellipse,
}

fn direction(step: usize, steps: usize) -> Vector2<f32> {
    let (sine, cosine) = (TAU * step as f32 / steps as f32).sin_cos();
    Vector2::new(cosine, sine)
}

fn mean(values: impl ExactSizeIterator<Item = f32>) -> f32 {
    let count = values.len() as f32;
    values.sum::<f32>() / count
}

impl Disc<'_> {
    /// Interpolated, at a point of the card; `None` outside the picture.
    fn at(&self, point: Vector2<f32>) -> Option<f32> {
        interpolated(self.grey, self.ellipse.centre + self.ellipse.axes * point)
    }

    fn circle(&self, radius: f32, steps: usize) -> Option<Vec<f32>> {
        (0..steps).map(|step| self.at(direction(step, steps) * radius)).collect()
    }

    /// The grey levels of the disc and of the gap, if that is white all round.
    fn levels(&self) -> Option<[f32; 2]> {
        let gap = self.circle(GAP_RADIUS, EDGE_RAYS)?;
        let [black, white] = [self.circle(0.6, EDGE_RAYS)?, gap.clone()].map(|values| mean(values.into_iter()));
        let is_plain = black < MAX_BLACK_FRACTION * white && white - black > MIN_CONTRAST;
        (is_plain && gap.iter().all(|value| (value - white).abs() < 0.4 * (white - black))).then_some([black, white])
    }

    /// Moves the ellipse by the first Fourier terms of the edge's radius, and gives the RMS of the others.
    fn fit_edge(&mut self) -> Option<f32> {
        const STEP: f32 = 0.05;
        let [black, white] = self.levels()?;
        let level = black.midpoint(white);
        let edge = |ray: usize| {
            let at = |radius: f32| self.at(direction(ray, EDGE_RAYS) * radius);
            let inside = (1..20)
                .map(|step| GAP_RADIUS - STEP * step as f32)
                .find(|&radius| at(radius).is_some_and(|value| value < level))?;
            Some(inside + STEP * (level - at(inside)?) / (at(inside + STEP)? - at(inside)?))
        };
        let radii: Vec<f32> = (0..EDGE_RAYS).map(edge).collect::<Option<_>>()?;
        let term = |order: usize| {
            radii
                .iter()
                .enumerate()
                .map(|(ray, radius)| direction(order * ray, EDGE_RAYS) * *radius)
                .sum::<Vector2<f32>>()
                / EDGE_RAYS as f32
        };
        let (size, shift, squash) = (term(0).x, 2.0 * term(1), 2.0 * term(2));
        let fitted =
            |ray: usize| size + shift.dot(&direction(ray, EDGE_RAYS)) + squash.dot(&direction(2 * ray, EDGE_RAYS));
        self.ellipse.centre += self.ellipse.axes * shift;
        self.ellipse.axes *= Matrix2::new(size + squash.x, squash.y, squash.y, size - squash.x);
        Some(mean(radii.iter().enumerate().map(|(ray, radius)| (radius - fitted(ray)).powi(2))).sqrt())
    }
}

/// Its centre, and a reading for each count of [`SECTORS`]; `None` unless one of them has a code.
pub(super) fn read(grey: &Plane<u8>, ellipse: Ellipse) -> Option<(Vector2<f32>, [Reading; 3])> {
    let mut disc = Disc { grey, ellipse };
    disc.fit_edge()?;
    disc.fit_edge().filter(|&residual| residual < MAX_EDGE_RESIDUAL)?;
    let [black, white] = disc.levels()?;
    let darkness = |radius: f32, steps: usize| {
        let values = disc.circle(radius, steps)?.into_iter();
        Some(Vec::from_iter(values.map(|value| ((white - value) / (white - black)).clamp(0.0, 1.0))))
    };
    let profile = |step: usize| {
        let radius = MIN_RING_RADIUS + 0.1 * step as f32;
        let across = [-RING_HALF_WIDTH, RING_HALF_WIDTH, MARGIN]
            .map(|offset| darkness(radius + offset, 60).map(|values| mean(values.into_iter())));
        Some((across[0]? + across[1]? - across[2]?, radius))
    };
    let (_, radius) = (0..RING_STEPS).filter_map(profile).max_by(|a, b| a.0.total_cmp(&b.0))?;
    let [inner, middle, outer, margin] =
        [-RING_HALF_WIDTH, 0.0, RING_HALF_WIDTH, MARGIN].map(|offset| darkness(radius + offset, ANGLES));
    let (inner, middle, outer, margin) = (inner?, middle?, outer?, margin?);
    let same = mean(inner.iter().zip(&outer).map(|(a, b)| f32::from((*a > 0.5) == (*b > 0.5))));
    let beside =
        Vec::from_iter(middle.iter().zip(&margin).filter(|own| *own.0 > 0.5).map(|own| f32::from(*own.1 < 0.5)));
    (same > MIN_SAME_SHARE && mean(beside.into_iter()) > MIN_MARGIN_SHARE).then_some(())?;
    let readings = SECTORS.map(|sectors| Reading::of(&middle, sectors));
    readings.iter().any(|reading| reading.code.is_some()).then_some((disc.ellipse.centre, readings))
}

impl Reading {
    fn of(darkness: &[f32], sectors: u32) -> Self {
        let per_sector = ANGLES / sectors as usize;
        let edges =
            Vec::from_iter((0..ANGLES).filter(|&at| (darkness[at] > 0.5) != (darkness[(at + 1) % ANGLES] > 0.5)));
        let sum: Vector2<f32> = edges.iter().map(|&at| direction(at, per_sector)).sum();
        let phase = sum.y.atan2(sum.x).rem_euclid(TAU) / TAU;
        let offset = |&at: &usize| (at as f32 / per_sector as f32 - phase + 0.5).rem_euclid(1.0) - 0.5;
        let misfit = if edges.is_empty() { 0.5 } else { mean(edges.iter().map(|at| offset(at).powi(2))).sqrt() };
        let sector = |sector: u32| {
            let start = ((sector as f32 + phase + 0.3) * per_sector as f32).round() as usize;
            mean((start..start + per_sector * 2 / 5).map(|at| darkness[(at + 1) % ANGLES]))
        };
        let is_clear = (0..sectors).map(sector).filter(|own| own.min(1.0 - own) > MAX_GREY).count() <= 1;
        let all = (1 << sectors) - 1;
        let code = Some((0..sectors).map(sector).fold(0, |code, own| code << 1 | u32::from(own > 0.5)))
            .filter(|&code| is_clear && misfit < MAX_MISFIT && code != 0 && code != all);
        let least = |code: u32| (0..sectors).map(|by| (code << by | code >> (sectors - by)) & all).min();
        Self { code: code.and_then(least), misfit }
    }
}

//! Measures the surface between the features, by matching patches along their epipolar lines.
//!
//! Features are scarce on the flanks of rocks, and a pair's homography turns many of them away. A first pass checks
//! the surface on a coarse lattice of each frame. A second returns, more densely, to where it was wrong or steep.

mod search;

use divemap_core::work::Progress;
use nalgebra::{Matrix3x2, Vector2};
use rayon::prelude::*;

use super::layout::{MosaicGeometry, Placed};
use super::pairs::{Link, Matcher};
use super::surface::{SIDE, Sample, Surface};
use search::{Eye, Found, Ray, Reach};

/// Baselines, in altitudes: the least that shows height, and the best for matching.
const LEAST_BASELINE: f64 = 0.04;
const BEST_BASELINE: f64 = 0.25;
/// The other frames that one is compared with, and how many of them are asked about one pixel.
const MOST_PARTNERS: usize = 8;
const MOST_ASKED: usize = 4;

/// A pixel to measure, and the side of the square of the frame that it stands for.
#[derive(Clone, Copy)]
struct Probe {
    pixel: [f32; 2],
    side_px: f32,
}

/// What the next pass does about a probe.
#[derive(Clone, Copy, PartialEq)]
enum Next {
    Done,
    /// Tries it again, guided by a better surface.
    Again,
    /// Puts four in its place.
    Split,
}

pub(super) struct Dense<'a> {
    matcher: &'a Matcher<'a>,
    /// For each frame of the layout, by its place there.
    partners: Vec<Vec<usize>>,
    probes: Vec<Vec<Probe>>,
}

/// What one pass found: samples of ground that is now settled, and of ground that the next pass will measure again.
#[derive(Default)]
pub(super) struct Measured {
    pub(super) settled: Vec<Sample>,
    pub(super) provisional: Vec<Sample>,
}

impl<'a> Dense<'a> {
    pub(super) fn new(matcher: &'a Matcher<'a>, layout: &MosaicGeometry, links: &[Link]) -> Self {
        let mut partners = vec![Vec::new(); layout.frames.len()];
        for link in links {
            let [Ok(a), Ok(b)] = [link.a, link.b].map(|frame| layout.frames.binary_search(&frame)) else { continue };
            let (view_a, view_b) = (&layout.placed[a].view, &layout.placed[b].view);
            let baseline = (view_a.centre() - view_b.centre()).xy().norm() / view_a.altitude();
            if baseline > LEAST_BASELINE {
                partners[a].push(((baseline / BEST_BASELINE).ln().abs(), b));
                partners[b].push(((baseline / BEST_BASELINE).ln().abs(), a));
            }
        }
        partners.iter_mut().for_each(|partners| partners.sort_by(|a, b| a.0.total_cmp(&b.0)));
        let partners: Vec<Vec<usize>> =
            partners.iter().map(|all| all.iter().take(MOST_PARTNERS).map(|partner| partner.1).collect()).collect();

        // The frames together put about one probe in every four cells, however much they overlap.
        let grid = &layout.surface.heights;
        let area = grid.tiles().len() as f64 * (grid.cell * f64::from(SIDE)).powi(2);
        let seen: f64 = layout
            .placed
            .iter()
            .map(|placed| placed.view.pixel_size().powi(2) * placed.view.optics.size().product())
            .sum();
        let spacing = 2.0 * grid.cell * (seen / area).max(1.0).sqrt();
        Self {
            matcher,
            partners,
            probes: layout.placed.iter().enumerate().map(|(index, placed)| lattice(index, placed, spacing)).collect(),
        }
    }

    /// Measures the probes that are left. Without `split`, their number does not grow.
    pub(super) fn pass(&mut self, layout: &MosaicGeometry, split: bool, progress: &dyn Progress) -> Measured {
        progress.begin("Measuring the relief", Some(layout.frames.len() as u64));
        let (matcher, partners) = (self.matcher, &self.partners);
        let frame = |(index, probes): (usize, &mut Vec<Probe>)| {
            let texture = |index: usize| Some((index, matcher.texture(layout.frames[index])?));
            let wanted = [index].into_iter().chain(partners[index].iter().copied()).filter(|_| !probes.is_empty());
            let textures: Vec<_> = wanted.map_while(texture).collect();
            let eyes: Vec<_> =
                textures.iter().map(|(index, texture)| Eye { view: &layout.placed[*index].view, texture }).collect();
            let mut measured = Measured::default();
            for probe in std::mem::take(probes).into_iter().filter(|_| eyes.len() > 1) {
                let Some(ray) = ray(&layout.placed[index], &layout.surface, &eyes[0], probe) else { continue };
                let (sample, next) = measure(&ray, &eyes[1..]);
                if next == Next::Done { &mut measured.settled } else { &mut measured.provisional }.extend(sample);
                match next {
                    Next::Done => {}
                    Next::Split if split => probes.extend(probe.quarters()),
                    Next::Split | Next::Again => probes.push(probe),
                }
            }
            progress.advance(1);
            measured
        };
        let mut all = Measured::default();
        for measured in self.probes.par_iter_mut().enumerate().map(frame).collect::<Vec<_>>() {
            all.settled.extend(measured.settled);
            all.provisional.extend(measured.provisional);
        }
        all
    }
}

impl Probe {
    fn quarters(self) -> [Self; 4] {
        let ([x, y], step) = (self.pixel, self.side_px / 4.0);
        [[x - step, y - step], [x + step, y - step], [x - step, y + step], [x + step, y + step]]
            .map(|pixel| Self { pixel, side_px: 2.0 * step })
    }
}

/// Each frame's lattice is shifted differently, so that those of a hovering camera do not coincide.
fn lattice(index: usize, placed: &Placed, spacing: f64) -> Vec<Probe> {
    let size = placed.view.optics.size();
    let side_px = (spacing / placed.view.pixel_size()).max(size.norm() / 100.0);
    let shift = [0.754_877_666, 0.569_840_291].map(|step| (0.5 + step * index as f64).fract());
    let places = |axis: usize| {
        (0..).map(move |step| (f64::from(step) + shift[axis]) * side_px).take_while(move |place| *place < size[axis])
    };
    places(1)
        .flat_map(|y| places(0).map(move |x| Probe { pixel: [x as f32, y as f32], side_px: side_px as f32 }))
        .collect()
}

fn ray<'a>(placed: &Placed, surface: &Surface, eye: &'a Eye<'a>, probe: Probe) -> Option<Ray<'a>> {
    let pixel = Vector2::from(probe.pixel).cast();
    let point = placed.cast(surface, pixel)?;
    let rise = |step: Vector2<f64>| {
        Some(
            (surface.height(point.coords.xy() + step)? - surface.height(point.coords.xy() - step)?)
                / (2.0 * step.norm()),
        )
    };
    let cell = surface.heights.cell;
    let tangents = Matrix3x2::new(1.0, 0.0, 0.0, 1.0, rise(Vector2::x() * cell)?, rise(Vector2::y() * cell)?);
    let nearness = 1.0 / (placed.view.centre().z - point.z);
    Some(Ray { eye, pixel, direction: (point - placed.view.centre()) * nearness, nearness, tangents })
}

/// A sample of the ground along a ray.
fn measure(ray: &Ray<'_>, others: &[Eye<'_>]) -> (Option<Sample>, Next) {
    let steep = ray.tangents.row(2).norm() > 0.5;
    let (near, asked) = consensus(ray, others, Reach::Texels(2.0));
    if asked == 0 {
        return (None, if steep { Next::Again } else { Next::Done });
    }
    let altitude = ray.eye.view.altitude();
    let wide = Reach::Nearness((0.8 / altitude).min(0.9 * ray.nearness), (1.7 / altitude).max(1.1 * ray.nearness));
    let found = near.or_else(|| (asked > 1).then(|| consensus(ray, others, wide).0)?);
    let surprise = found.map_or(0.0, |found| (found.nearness - ray.nearness).abs() / found.per_texel);
    let sample = found.map(|found| {
        let sigma_texels = 0.1 + 0.6 * f64::from(1.0 - found.score);
        Sample {
            point: ray.point(found.nearness),
            sigma: (sigma_texels * found.per_texel / found.nearness.powi(2)) as f32,
        }
    });
    match sample {
        _ if steep || surprise > 0.7 => (sample, Next::Split),
        Some(_) => (sample, Next::Done),
        None => (None, Next::Again),
    }
}

/// What two frames agree on, or one if it is sure or alone in a short search; and how many frames could answer.
fn consensus(ray: &Ray<'_>, others: &[Eye<'_>], reach: Reach) -> (Option<Found>, usize) {
    let (mut found, mut asked): (Vec<Found>, _) = (Vec::new(), 0);
    let short = matches!(reach, Reach::Texels(_));
    for answer in others.iter().filter_map(|other| ray.search(other, reach)).take(MOST_ASKED) {
        asked += 1;
        let Some(answer) = answer else { continue };
        if short && answer.score > 0.85 && (answer.nearness - ray.nearness).abs() < 0.5 * answer.per_texel {
            return (Some(answer), asked);
        }
        if let Some(other) =
            found.iter().find(|other| other.agrees_with(&answer) && (short || other.score + answer.score > 1.4))
        {
            let (weight, other_weight) = (answer.per_texel.powi(-2), other.per_texel.powi(-2));
            let nearness = (answer.nearness * weight + other.nearness * other_weight) / (weight + other_weight);
            return (
                Some(Found {
                    nearness,
                    per_texel: answer.per_texel.min(other.per_texel),
                    score: (answer.score + other.score) / 2.0,
                }),
                asked,
            );
        }
        found.push(answer);
    }
    (found.pop().filter(|only| short && asked == 1 && only.score > 0.7), asked)
}

//! Multi-view stereo: measures the surface between the features, by matching patches along their epipolar lines.
//!
//! Features are scarce on the flanks of rocks, and a pair's homography rejects many of them. A first pass checks
//! the surface on a coarse grid of each frame. A second returns, more densely, to where it was wrong or steep.

mod epipolar;

use divemap_core::work::Progress;
use nalgebra::{Matrix3x2, Vector2};
use rayon::prelude::*;

use super::draped::DrapedFrame;
use super::geometry::MosaicGeometry;
use super::link::Link;
use super::matching::Matcher;
use super::surface::{HeightSample, SIDE, Surface};
use epipolar::{DepthEstimate, Ray, SearchRange, StereoView};

/// Baselines, in altitudes: the least that shows height, and the best for matching.
const MIN_BASELINE: f64 = 0.04;
const BEST_BASELINE: f64 = 0.25;
/// The source frames of one reference frame, and how many of them are searched for one pixel.
const MAX_SOURCES: usize = 8;
const MAX_SEARCHES: usize = 4;
/// A pixel is first sought this near the surface; failing that, between these inverse depths, per altitude.
const NARROW_SEARCH_TEXELS: f64 = 2.0;
const WIDE_SEARCH: [f64; 2] = [0.8, 1.7];
/// A probe is subdivided on a steeper slope than this, or if it is found further than this from the surface.
const MAX_SETTLED_SLOPE: f64 = 0.5;
const MAX_SETTLED_RESIDUAL_TEXELS: f64 = 0.7;
/// The sigma of a disparity: at a perfect correlation, and for each unit less.
const MIN_SIGMA_TEXELS: f64 = 0.1;
const SIGMA_TEXELS_PER_SCORE: f64 = 0.6;
/// One source is enough if it confirms the surface this closely, with this correlation.
const MAX_CONFIRMING_RESIDUAL_TEXELS: f64 = 0.5;
const MIN_CONFIRMING_SCORE: f32 = 0.85;
/// The correlation that the only source of a narrow search needs, and that two of a wide one need on average.
const MIN_SCORE: f32 = 0.7;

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
    Subdivide,
}

pub(super) struct Stereo<'a> {
    matcher: &'a Matcher<'a>,
    /// For each frame of the geometry, by its index there.
    sources: Vec<Vec<usize>>,
    probes: Vec<Vec<Probe>>,
}

/// What one pass found: samples of ground that is now settled, and of ground that the next pass will measure again.
#[derive(Default)]
pub(super) struct Samples {
    pub(super) settled: Vec<HeightSample>,
    pub(super) provisional: Vec<HeightSample>,
}

impl<'a> Stereo<'a> {
    pub(super) fn new(matcher: &'a Matcher<'a>, geometry: &MosaicGeometry, links: &[Link]) -> Self {
        let mut sources = vec![Vec::new(); geometry.frames.len()];
        for link in links {
            let [Ok(a), Ok(b)] = [link.a, link.b].map(|frame| geometry.frames.binary_search(&frame)) else { continue };
            let (view_a, view_b) = (&geometry.draped[a].view, &geometry.draped[b].view);
            let baseline = (view_a.centre() - view_b.centre()).xy().norm() / view_a.altitude();
            if baseline > MIN_BASELINE {
                sources[a].push(((baseline / BEST_BASELINE).ln().abs(), b));
                sources[b].push(((baseline / BEST_BASELINE).ln().abs(), a));
            }
        }
        sources.iter_mut().for_each(|sources| sources.sort_by(|a, b| a.0.total_cmp(&b.0)));
        let sources: Vec<Vec<usize>> =
            sources.iter().map(|all| all.iter().take(MAX_SOURCES).map(|source| source.1).collect()).collect();

        // The frames together put about one probe in every four cells, however much they overlap.
        let grid = &geometry.surface.heights;
        let area = grid.tiles().len() as f64 * (grid.cell * f64::from(SIDE)).powi(2);
        let views = geometry.draped.iter().map(|draped| &draped.view);
        let seen: f64 = views.map(|view| view.pixel_size().powi(2) * view.optics.size().product()).sum();
        let spacing = 2.0 * grid.cell * (seen / area).max(1.0).sqrt();
        let probes = geometry.draped.iter().enumerate().map(|(index, draped)| probe_grid(index, draped, spacing));
        Self { matcher, sources, probes: probes.collect() }
    }

    /// Measures the probes that are left. Without `subdivide`, their number does not grow.
    pub(super) fn pass(&mut self, geometry: &MosaicGeometry, subdivide: bool, progress: &dyn Progress) -> Samples {
        progress.begin("Measuring the relief", Some(geometry.frames.len() as u64));
        let (matcher, sources) = (self.matcher, &self.sources);
        let frame = |(index, probes): (usize, &mut Vec<Probe>)| {
            let texture = |index: usize| Some((index, matcher.texture(geometry.frames[index])?));
            let wanted = [index].into_iter().chain(sources[index].iter().copied()).filter(|_| !probes.is_empty());
            let textures: Vec<_> = wanted.map_while(texture).collect();
            let views = textures.iter().map(|(at, texture)| StereoView { view: &geometry.draped[*at].view, texture });
            let views: Vec<_> = views.collect();
            let mut measured = Samples::default();
            for probe in std::mem::take(probes).into_iter().filter(|_| views.len() > 1) {
                let Some(ray) = ray(&geometry.draped[index], &geometry.surface, &views[0], probe) else { continue };
                let (sample, next) = measure(&ray, &views[1..]);
                if next == Next::Done { &mut measured.settled } else { &mut measured.provisional }.extend(sample);
                match next {
                    Next::Done => {}
                    Next::Subdivide if subdivide => probes.extend(probe.quarters()),
                    Next::Subdivide | Next::Again => probes.push(probe),
                }
            }
            progress.advance(1);
            measured
        };
        let mut all = Samples::default();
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

/// Each frame's grid is shifted by the R2 low-discrepancy sequence, so that those of a hovering camera do not coincide.
fn probe_grid(index: usize, draped: &DrapedFrame, spacing: f64) -> Vec<Probe> {
    let size = draped.view.optics.size();
    let side_px = (spacing / draped.view.pixel_size()).max(size.norm() / 100.0);
    let shift = [0.754_877_666, 0.569_840_291].map(|step| (0.5 + step * index as f64).fract());
    let places = |axis: usize| {
        (0..).map(move |step| (f64::from(step) + shift[axis]) * side_px).take_while(move |place| *place < size[axis])
    };
    let probe = |x: f64, y: f64| Probe { pixel: [x as f32, y as f32], side_px: side_px as f32 };
    places(1).flat_map(|y| places(0).map(move |x| probe(x, y))).collect()
}

fn ray<'a>(draped: &DrapedFrame, surface: &Surface, reference: &'a StereoView<'a>, probe: Probe) -> Option<Ray<'a>> {
    let pixel = Vector2::from(probe.pixel).cast();
    let point = draped.back_project(surface, pixel)?;
    let height = |offset: Vector2<f64>| surface.height(point.coords.xy() + offset);
    let slope = |step: Vector2<f64>| Some((height(step)? - height(-step)?) / (2.0 * step.norm()));
    let cell = surface.heights.cell;
    let tangents = Matrix3x2::new(1.0, 0.0, 0.0, 1.0, slope(Vector2::x() * cell)?, slope(Vector2::y() * cell)?);
    let inverse_depth = 1.0 / (draped.view.centre().z - point.z);
    Some(Ray { reference, pixel, direction: (point - draped.view.centre()) * inverse_depth, inverse_depth, tangents })
}

/// A sample of the ground along a ray.
fn measure(ray: &Ray<'_>, sources: &[StereoView<'_>]) -> (Option<HeightSample>, Next) {
    let steep = ray.tangents.row(2).norm() > MAX_SETTLED_SLOPE;
    let (near, searches) = consensus(ray, sources, SearchRange::Texels(NARROW_SEARCH_TEXELS));
    if searches == 0 {
        return (None, if steep { Next::Again } else { Next::Done });
    }
    let [min, max] = WIDE_SEARCH.map(|bound| bound / ray.reference.view.altitude());
    let wide = SearchRange::InverseDepth(min.min(0.9 * ray.inverse_depth), max.max(1.1 * ray.inverse_depth));
    let Some(found) = near.or_else(|| (searches > 1).then(|| consensus(ray, sources, wide).0)?) else {
        return (None, if steep { Next::Subdivide } else { Next::Again });
    };
    let residual_texels = (found.inverse_depth - ray.inverse_depth).abs() / found.per_texel;
    let sigma_texels = MIN_SIGMA_TEXELS + SIGMA_TEXELS_PER_SCORE * f64::from(1.0 - found.score);
    let sigma = (sigma_texels * found.per_texel / found.inverse_depth.powi(2)) as f32;
    let next = if steep || residual_texels > MAX_SETTLED_RESIDUAL_TEXELS { Next::Subdivide } else { Next::Done };
    (Some(HeightSample { point: ray.point(found.inverse_depth), sigma }), next)
}

/// The depth that two sources agree on, or one if it is sure or alone in a narrow search; and the count of searches.
fn consensus(ray: &Ray<'_>, sources: &[StereoView<'_>], range: SearchRange) -> (Option<DepthEstimate>, usize) {
    let (mut earlier, mut searches) = (Vec::new(), 0);
    let narrow = matches!(range, SearchRange::Texels(_));
    for found in sources.iter().filter_map(|source| ray.search(source, range)).take(MAX_SEARCHES) {
        searches += 1;
        let Some(found) = found else { continue };
        let residual = (found.inverse_depth - ray.inverse_depth).abs();
        if narrow && found.score > MIN_CONFIRMING_SCORE && residual < MAX_CONFIRMING_RESIDUAL_TEXELS * found.per_texel {
            return (Some(found), searches);
        }
        let strong = |other: &DepthEstimate| narrow || other.score + found.score > 2.0 * MIN_SCORE;
        if let Some(other) = earlier.iter().find(|other: &&DepthEstimate| other.agrees_with(&found) && strong(other)) {
            return (Some(found.fuse(other)), searches);
        }
        earlier.push(found);
    }
    (earlier.pop().filter(|only| narrow && searches == 1 && only.score > MIN_SCORE), searches)
}

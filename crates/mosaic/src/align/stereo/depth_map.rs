//! The depth of each part of one frame: a wide search at half resolution, then a narrow one at full.

use divemap_features::Plane;
use nalgebra::{Point3, Vector2, Vector3};
use serde::{Deserialize, Serialize};

use super::sgm;
use super::sweep::{StereoView, Sweep};
use crate::align::texture::{Texture, peak_offset};
use crate::align::view::View;

/// The most hypotheses of the wide search, and the radii of the two searches' windows in texels.
const MAX_HYPOTHESES: usize = 96;
const WINDOW_RADII: [usize; 2] = [2, 3];
/// The narrow search has this many hypotheses, this many of the wide one's steps apart.
const FINE_HYPOTHESES: usize = 5;
const FINE_STEP: f32 = 0.4;
/// A match needs less cost than this, and its neighbouring hypotheses this much more between them.
const MAX_COST: f32 = 0.5;
const MIN_CURVATURE: f32 = 0.015;
/// It also needs this much texture at its own texel, as a mean second difference in grey levels. Otherwise the window
/// would carry the ground's depth a little way out into the water beside it.
const MIN_TEXTURE: f32 = 5.0;
/// The sigma of a disparity, in texels: at a perfect correlation, and for each unit less.
const MIN_SIGMA_TEXELS: f32 = 0.08;
const SIGMA_TEXELS_PER_COST: f32 = 0.5;
/// A depth with a larger relative sigma is no measurement: it is of the far field, or near the epipole.
const MAX_SIGMA: f32 = 0.03;
/// A blank run up to this fraction of the diagonal is bridged if the wide search found it straight, with a wider sigma.
const MAX_BRIDGE: f32 = 0.07;
const BRIDGE_SIGMA_FACTOR: f32 = 3.0;
/// A longer blank run may be water. The texels this near its ends got their texture from the edge, not from ground.
const EDGE_TEXELS: usize = 2;

/// Where to search, in inverse depth along the optical axis.
#[derive(Clone, Copy, Debug, Serialize)]
pub(super) struct SearchRange {
    /// A plane: the inverse depth of the ray (x, y) is the product of this and (x, y, 1).
    pub(super) plane: Vector3<f32>,
    /// The least and the greatest offset from it.
    pub(super) offsets: [f32; 2],
    /// The offset that moves a point by about one pixel in the sources.
    pub(super) per_pixel: f32,
}

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(super) struct Depth {
    /// Zero where nothing was measured.
    pub(super) inverse: f32,
    /// Relative.
    pub(super) sigma: f32,
}

#[derive(Serialize, Deserialize)]
pub(super) struct DepthMap {
    /// Frame pixels to one of its own.
    pub(super) bin: f64,
    pub(super) depths: Plane<Depth>,
}

impl DepthMap {
    /// `views` has the reference first.
    pub(super) fn measure(views: &[StereoView<'_>], range: SearchRange) -> Option<Self> {
        let halves: Vec<Texture> = views.iter().map(|own| own.texture.halved()).collect();
        let coarse: Vec<_> =
            views.iter().zip(&halves).map(|(own, texture)| StereoView { view: own.view, texture }).collect();
        let (size, bin) = (halves.first()?.size(), halves[0].bin);
        if size.iter().any(|&side| side < 8) {
            return None;
        }
        let (rough, step) = search_wide(&coarse, range);
        let mut depths = search_narrow(views, &rough, step);
        let textures = texture_strengths(halves[0].texels());
        let blank = Vec::from_iter(textures.values.iter().map(|&texture| texture < MIN_TEXTURE));
        depths.values.iter_mut().zip(&blank).filter(|pair| *pair.1).for_each(|pair| *pair.0 = Depth::default());
        bridge(&mut depths, &rough, step);
        trim_edges(&mut depths, &blank);
        Some(Self { bin, depths })
    }

    /// The depth that it measured toward a point over that point's, and its relative sigma.
    pub(super) fn depth_ratio(&self, view: &View, point: Point3<f64>) -> Option<(f32, f32)> {
        let optical = view.plane_from_optical.inverse_transform_point(&point).coords;
        let texel = view.optics.project(optical)?.add_scalar(0.5) / self.bin;
        let inside = texel.min() >= 0.0 && texel.x < self.depths.width as f64 && texel.y < self.depths.height as f64;
        let own = inside.then(|| self.depths.at(texel.x as usize, texel.y as usize)).filter(|own| own.inverse > 0.0)?;
        Some(((own.inverse * optical.z as f32).recip(), own.sigma))
    }
}

/// An inverse depth for every texel, smoothed but for its edges, and the step between hypotheses.
fn search_wide(views: &[StereoView<'_>], range: SearchRange) -> (Plane<f32>, f32) {
    let (reference, [least, most]) = (&views[0], range.offsets);
    let [width, height] = reference.texture.size();
    let step = (range.per_pixel * reference.texture.bin as f32).max((most - least) / (MAX_HYPOTHESES - 4) as f32);
    let count = (((most - least) / step) as usize + 4).next_multiple_of(8).min(MAX_HYPOTHESES);
    let first = 0.5 * (least + most - (count - 1) as f32 * step);
    let rays = super::sweep::rays(reference.view, [width, height], reference.texture.bin);
    // Above the plane's horizon the search begins at infinity.
    let base = Plane::from_fn(width, height, |x, y| {
        (range.plane.dot(&Vector2::from(rays.at(x, y)).push(1.0)) + first).max(0.0)
    });

    let mut layers = Vec::with_capacity(count * width * height);
    Sweep { reference, sources: &views[1..], base: &base, step, count, radius: WINDOW_RADII[0] }
        .run(|_, costs| layers.extend(costs.iter().map(|cost| (cost.min(1.2) * sgm::UNIT) as u8)));
    let mut volume = vec![0; layers.len()];
    for (start, block) in (0..).step_by(64).zip(volume.chunks_mut(64 * count)) {
        for (hypothesis, layer) in layers.chunks_exact(width * height).enumerate() {
            block[hypothesis..].iter_mut().step_by(count).zip(&layer[start..]).for_each(|(to, from)| *to = *from);
        }
    }
    let mut found = sgm::select(&volume, [width, height], count);
    for _ in 0..2 {
        found = Plane::from_fn(width, height, |x, y| {
            let around = (y.saturating_sub(1)..(y + 2).min(height))
                .flat_map(|y| &found.row(y)[x.saturating_sub(1)..(x + 2).min(width)]);
            let alike = around.filter(|other| (*other - found.at(x, y)).abs() < 1.5);
            let (sum, count) = alike.fold((0.0, 0.0), |(sum, count), other| (sum + other, count + 1.0));
            sum / count
        });
    }
    found.values.iter_mut().zip(base.values).for_each(|(found, base)| *found = base + *found * step);
    (found, step)
}

/// The depths that correlate well at full resolution near the `rough` ones, on their grid.
fn search_narrow(views: &[StereoView<'_>], rough: &Plane<f32>, wide_step: f32) -> Plane<Depth> {
    let ([width, height], step) = (views[0].texture.size(), FINE_STEP * wide_step);
    let half_span = (FINE_HYPOTHESES / 2) as f32 * step;
    // Bilinear, except across an edge.
    let base = Plane::from_fn(width, height, |x, y| {
        let pair =
            |at: usize, side: usize| [at / 2, (at / 2 + 2 * (at % 2)).saturating_sub(1)].map(|at| at.min(side - 1));
        let ([x, beside], [y, below]) = (pair(x, rough.width), pair(y, rough.height));
        let rise = |other: f32| Some(other - rough.at(x, y)).filter(|rise| rise.abs() < 2.0 * wide_step).unwrap_or(0.0);
        rough.at(x, y) + 0.25 * (rise(rough.at(beside, y)) + rise(rough.at(x, below))) - half_span
    });
    let mut costs = vec![[0.0; FINE_HYPOTHESES]; rough.values.len()];
    let sweep = Sweep {
        reference: &views[0],
        sources: &views[1..],
        base: &base,
        step,
        count: FINE_HYPOTHESES,
        radius: WINDOW_RADII[1],
    };
    let motions = sweep.run(|hypothesis, found| {
        for (costs, rows) in costs.chunks_exact_mut(rough.width).zip(found.chunks_exact(2 * width)) {
            for (x, costs) in costs.iter_mut().enumerate() {
                costs[hypothesis] =
                    0.25 * (rows[2 * x] + rows[2 * x + 1] + rows[width + 2 * x] + rows[width + 2 * x + 1]);
            }
        }
    });
    let depth = |x: usize, y: usize| {
        let costs = &costs[y * rough.width + x];
        let best = (0..FINE_HYPOTHESES).min_by(|&a, &b| costs[a].total_cmp(&costs[b]))?;
        let around: [f32; 3] = *costs[best.checked_sub(1)?..].first_chunk()?;
        let inverse = rough.at(x, y) - half_span + (best as f32 + peak_offset(around.map(|cost| -cost)) as f32) * step;
        let texels = MIN_SIGMA_TEXELS + SIGMA_TEXELS_PER_COST * around[1].max(0.0);
        let sigma = texels / motions[2 * (y * width + x)] * step / inverse;
        let is_clear = around[1] < MAX_COST && around[0] + around[2] - 2.0 * around[1] > MIN_CURVATURE;
        (is_clear && (0.0..MAX_SIGMA).contains(&sigma)).then_some(Depth { inverse, sigma })
    };
    Plane::from_fn(rough.width, rough.height, |x, y| depth(x, y).unwrap_or_default())
}

/// The mean second difference at each texel and its four neighbours.
fn texture_strengths(texels: &Plane<u8>) -> Plane<f32> {
    let [width, height] = texels.size();
    let cross = |x: usize, y: usize| {
        [(x.max(1) - 1, y), ((x + 1).min(width - 1), y), (x, y.max(1) - 1), (x, (y + 1).min(height - 1))]
    };
    let bends = Plane::from_fn(width, height, |x, y| {
        let [left, right, up, down] = cross(x, y).map(|(x, y)| f32::from(texels.at(x, y)));
        let twice = 2.0 * f32::from(texels.at(x, y));
        0.5 * ((left + right - twice).abs() + (up + down - twice).abs())
    });
    Plane::from_fn(width, height, |x, y| {
        (bends.at(x, y) + cross(x, y).map(|(x, y)| bends.at(x, y)).iter().sum::<f32>()) / 5.0
    })
}

fn longest_bridge(depths: &Plane<Depth>) -> usize {
    (MAX_BRIDGE * Vector2::from(depths.size()).cast::<f32>().norm()) as usize
}

/// The first index, the stride and the length of each row and each column.
fn lines([width, height]: [usize; 2]) -> impl Iterator<Item = [usize; 3]> {
    (0..height).map(move |y| [y * width, 1, width]).chain((0..width).map(move |x| [x, width, height]))
}

/// Clears the depths beside each long run that has none and is mostly `blank`.
fn trim_edges(depths: &mut Plane<Depth>, blank: &[bool]) {
    let (before, longest) = (depths.values.clone(), longest_bridge(depths));
    for [first, stride, length] in lines(depths.size()) {
        let line = Vec::from_iter((0..length).map(|at| first + at * stride));
        let mut start = 0;
        for run in line.chunk_by(|&a, &b| before[a].inverse == 0.0 && before[b].inverse == 0.0) {
            if run.len() > longest / 2 && 2 * run.iter().filter(|&&at| blank[at]).count() > run.len() {
                let grown = start.max(EDGE_TEXELS) - EDGE_TEXELS..length.min(start + run.len() + EDGE_TEXELS);
                line[grown].iter().for_each(|&at| depths.values[at] = Depth::default());
            }
            start += run.len();
        }
    }
}

/// Fills short runs with no match, as of sand or paint, where the wide search joined their ends by a straight line.
fn bridge(depths: &mut Plane<Depth>, rough: &Plane<f32>, step: f32) {
    let (matched, longest) = (depths.values.clone(), longest_bridge(depths));
    for [first, stride, length] in lines(depths.size()) {
        let known = Vec::from_iter((0..length).filter(|at| matched[first + at * stride].inverse > 0.0));
        for ends in known.windows(2).filter(|ends| (2..=longest).contains(&(ends[1] - ends[0]))) {
            let [from, to] = [ends[0], ends[1]].map(|at| matched[first + at * stride]);
            let line = (ends[0] + 1..ends[1]).map(|at| {
                let share = (at - ends[0]) as f32 / (ends[1] - ends[0]) as f32;
                (first + at * stride, from.inverse + share * (to.inverse - from.inverse))
            });
            if line.clone().all(|(at, inverse)| (inverse - rough.values[at]).abs() < 1.5 * step) {
                let sigma = BRIDGE_SIGMA_FACTOR * from.sigma.max(to.sigma);
                line.for_each(|(at, inverse)| depths.values[at] = Depth { inverse, sigma });
            }
        }
    }
}

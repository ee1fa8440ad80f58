//! Feature detection, matching and geometric verification, with each result cached in the store.
//!
//! A pair is verified by a homography or by its epipolar geometry, whichever explains more matches.

use std::convert::Infallible;

use divemap_core::work::{Key, Store, cached};
use divemap_features::{
    Features, Fit, Homography, Match, MatchSettings, PairSettings, TwoViews, match_guided, match_two_views, refine_pair,
};
use image::DynamicImage;
use nalgebra::{Matrix3, Vector2};
use serde::Serialize;

use super::area_matching;
use super::input::AlignInput;
use super::link::{Link, TiePoint};
use super::texture::Texture;

/// More ties of one pair than this add nothing but memory.
const MAX_TIES: usize = 400;
/// A frame that is hard to match gets this many times the features.
const MORE_FEATURES_FACTOR: usize = 3;
/// What a keypoint's scale adds to the sigma of its position, as a fraction of the sum of the two scales.
const SIGMA_PER_SCALE: f32 = 0.2;
/// Epipolar geometry constrains less than a homography, so it must explain this many times the matches.
const MIN_EPIPOLAR_GAIN: f32 = 1.1;
/// A fine texture's resolution over the usual one's: a diagonal of about 800 texels at most.
const FINE_DETAIL: f64 = 1.7;
/// How far relief may move a point from the pair's homography, in diagonals, and Lowe's ratio for such a match.
const MAX_PARALLAX: f64 = 0.08;
const PARALLAX_LOWE_RATIO: f32 = 0.8;
/// Such a match needs so many of its nearest neighbours to agree with its parallax.
const MIN_AGREEING: usize = 3;
const NEIGHBOURS: usize = 7;
/// Parallaxes agree within a tolerance, in diagonals, that grows with their distance by a disparity gradient.
const MIN_PARALLAX_TOLERANCE: f64 = 0.003;
const MAX_PARALLAX_TOLERANCE: f64 = 0.015;
const MAX_DISPARITY_GRADIENT: f64 = 0.15;

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub(super) enum Strategy {
    Standard,
    MoreFeatures,
    /// With more features, each sought within a radius in pixels of where `b_from_a` puts it; failing that, by area.
    Guided(Matrix3<f32>, f32),
}

/// A pair to try.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Candidate {
    pub(super) a: usize,
    pub(super) b: usize,
    pub(super) strategy: Strategy,
}

impl Candidate {
    pub(super) fn new(a: usize, b: usize) -> Self {
        Self { a: a.min(b), b: a.max(b), strategy: Strategy::Standard }
    }

    pub(super) fn guided(a: usize, b: usize, b_from_a: Matrix3<f32>, radius_px: f64) -> Self {
        Self { a, b, strategy: Strategy::Guided(b_from_a, radius_px as f32) }
    }

    pub(super) fn is_guided(&self) -> bool {
        matches!(self.strategy, Strategy::Guided(..))
    }
}

pub(super) struct Matcher<'a> {
    input: &'a AlignInput<'a>,
    pub(super) store: &'a dyn Store,
    detector: String,
    count: usize,
}

impl<'a> Matcher<'a> {
    pub(super) fn new(input: &'a AlignInput<'a>, store: &'a dyn Store, count: usize) -> Self {
        Self { input, store, detector: input.detector.id(), count }
    }

    pub(super) fn features(&self, frame: usize) -> Result<Features, String> {
        self.detect(frame, self.count)
    }

    pub(super) fn diagonal_px(&self, frame: usize) -> f64 {
        Vector2::from(self.input.source.size_px(frame).map(f64::from)).norm()
    }

    fn key(&self, frame: usize, count: usize) -> Key {
        Key::of("features", &(self.input.source.key(frame), &self.detector, count))
    }

    fn detect(&self, frame: usize, count: usize) -> Result<Features, String> {
        let source = self.input.source;
        cached(self.store, self.key(frame, count), || {
            let image = source.load(frame)?;
            if count == self.count {
                self.store_texture(frame, &image);
            }
            self.input.detector.detect(&image, source.mask(frame), count)
        })
    }

    fn texture_key(&self, frame: usize) -> Key {
        Key::of("texture", &self.input.source.key(frame))
    }

    fn store_texture(&self, frame: usize, image: &DynamicImage) -> Option<Texture> {
        let texture = Texture::new(image, self.input.source.mask(frame), 1.0).ok()?;
        self.store.put(self.texture_key(frame), &postcard::to_stdvec(&texture).ok()?);
        Some(texture)
    }

    pub(super) fn texture(&self, frame: usize) -> Option<Texture> {
        let kept = self.store.get(self.texture_key(frame)).and_then(|bytes| postcard::from_bytes(&bytes).ok());
        kept.or_else(|| self.store_texture(frame, &self.input.source.load(frame).ok()?))
    }

    /// A texture of more than the usual resolution. It is made only where rough ground needs it.
    pub(super) fn fine_texture(&self, frame: usize) -> Option<Texture> {
        let source = self.input.source;
        let make = || Texture::new(&source.load(frame)?, source.mask(frame), FINE_DETAIL);
        cached(self.store, Key::of("fine texture", &source.key(frame)), make).ok()
    }

    pub(super) fn frame_key(&self, frame: usize) -> Key {
        self.input.source.key(frame)
    }

    /// `None` if the frames show no common ground.
    pub(super) fn link(&self, Candidate { a, b, strategy }: Candidate) -> Option<Link> {
        let count =
            if strategy == Strategy::Standard { self.count } else { self.count.saturating_mul(MORE_FEATURES_FACTOR) };
        let key = Key::of("ties", &(self.key(a, count), self.key(b, count), strategy));
        let Ok(ties) = cached::<_, Infallible>(self.store, key, || {
            let features = self.detect(a, count).ok().zip(self.detect(b, count).ok());
            Ok(features.and_then(|(a, b)| verify(&a, &b, strategy)).or_else(|| match strategy {
                Strategy::Guided(b_from_a, _) => {
                    let b_from_a = Homography::new(b_from_a.cast());
                    Some((area_matching::ties(&self.texture(a)?, &self.texture(b)?, &b_from_a)?, 1.0))
                }
                _ => None,
            }))
        });
        ties.map(|(ties, planar_share)| Link { a, b, ties, planar_share })
    }
}

/// The pair's ties, and the share of them that one homography explains.
fn verify(a: &Features, b: &Features, strategy: Strategy) -> Option<(Vec<TiePoint>, f32)> {
    let settings = PairSettings::default();
    let TwoViews { homography, epipolar } = match strategy {
        Strategy::Guided(b_from_a, radius_px) => {
            let homography = refine_pair(a, b, &Homography::new(b_from_a.cast()), radius_px.into(), &settings);
            TwoViews { homography, epipolar: Vec::new() }
        }
        _ => match_two_views(a, b, &settings),
    };
    let planar = homography.as_ref().map_or(0, |fit| fit.inliers.len());
    let near_plane = homography.map_or(Vec::new(), |fit| [parallax_matches(a, b, &fit), fit.inliers].concat());
    let mut matches =
        if epipolar.len() as f32 > MIN_EPIPOLAR_GAIN * near_plane.len() as f32 { epipolar } else { near_plane };
    let planar_share = planar as f32 / matches.len() as f32;
    // The strongest features first: they are the ones that other pairs share.
    matches.sort_unstable_by_key(|found| (found.a + found.b, found.a));
    let tie = |found: &Match| {
        let (in_a, in_b) = (a.keypoints()[found.a as usize], b.keypoints()[found.b as usize]);
        let pixel_px = a.pixel_px().max(b.pixel_px()) as f32;
        let base_sigma_px = pixel_px.hypot(SIGMA_PER_SCALE * (in_a.scale_px + in_b.scale_px)) / 2f32.sqrt();
        TiePoint { a: [in_a.x, in_a.y], b: [in_b.x, in_b.y], base_sigma_px }
    };
    (!matches.is_empty()).then(|| (bucket(matches.iter().map(tie).collect(), a.size_px()), planar_share))
}

/// Outliers of the homography whose neighbours share their parallax, as those on a rock do.
fn parallax_matches(a: &Features, b: &Features, fit: &Fit) -> Vec<Match> {
    let diagonal_px = Vector2::from(b.size_px().map(f64::from)).norm();
    let mut strict = MatchSettings::default();
    strict.ratio = PARALLAX_LOWE_RATIO;
    let (mut used_a, mut used_b) = (vec![false; a.len()], vec![false; b.len()]);
    fit.inliers.iter().for_each(|found| (used_a[found.a as usize], used_b[found.b as usize]) = (true, true));
    let mut others = match_guided(a, b, |point| fit.b_from_a.apply(point), MAX_PARALLAX * diagonal_px, &strict);
    let moves = |found: &Match| (a.point(found.a as usize) - b.point(found.b as usize)).norm() > 2.0 * b.pixel_px();
    others.retain(|found| !used_a[found.a as usize] && !used_b[found.b as usize] && moves(found));

    let pixel_and_parallax = |found: &Match| {
        let (in_a, in_b) = (a.point(found.a as usize), b.point(found.b as usize));
        (in_b, in_b - fit.b_from_a.apply(in_a).unwrap_or(in_a))
    };
    let all: Vec<_> = others.iter().chain(&fit.inliers).map(pixel_and_parallax).collect();
    let mut near = Vec::new();
    others.retain(|found| {
        let (pixel, parallax) = pixel_and_parallax(found);
        near.clear();
        near.extend(all.iter().map(|other| ((other.0 - pixel).norm_squared(), other.1)).filter(|other| other.0 > 1.0));
        if near.len() > NEIGHBOURS {
            near.select_nth_unstable_by(NEIGHBOURS, |x, y| x.0.total_cmp(&y.0));
        }
        let agrees = |other: &&(f64, Vector2<f64>)| {
            let tolerance_px = MIN_PARALLAX_TOLERANCE * diagonal_px + MAX_DISPARITY_GRADIENT * other.0.sqrt();
            (other.1 - parallax).norm() < tolerance_px.min(MAX_PARALLAX_TOLERANCE * diagonal_px)
        };
        near.iter().take(NEIGHBOURS).filter(agrees).count() >= MIN_AGREEING
    });
    others
}

/// Bucketing: takes ties from each cell of a grid over frame a in turn.
fn bucket(ties: Vec<TiePoint>, size_px: [u32; 2]) -> Vec<TiePoint> {
    const SIDE: usize = 12;
    let mut taken = [0usize; SIDE * SIDE];
    let mut ranked: Vec<(usize, TiePoint)> = Vec::new();
    for tie in ties {
        let cell = |axis: usize| ((tie.a[axis] * SIDE as f32 / size_px[axis] as f32) as usize).min(SIDE - 1);
        taken[cell(1) * SIDE + cell(0)] += 1;
        ranked.push((taken[cell(1) * SIDE + cell(0)], tie));
    }
    ranked.sort_by_key(|ranked| ranked.0);
    ranked.into_iter().take(MAX_TIES).map(|ranked| ranked.1).collect()
}

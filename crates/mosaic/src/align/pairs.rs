//! Features of frames and ties between pairs of them, each a keyed piece in the store.

use std::convert::Infallible;

use divemap_core::work::{Key, Store, cached};
use divemap_features::{
    Features, Fit, Homography, Match, MatchSettings, PairSettings, match_guided, match_pair, refine_pair,
};
use image::DynamicImage;
use nalgebra::{Matrix3, Vector2};
use serde::{Deserialize, Serialize};

use super::direct;
use super::survey::AlignInput;
use super::texture::Texture;

/// More ties of one pair than this add nothing but memory.
const MOST_TIES: usize = 400;
/// How far relief may move a point from the pair's homography, as a share of the frame's diagonal.
const PARALLAX: f64 = 0.08;
/// A frame that is hard to match gets this many times the features.
const HARDER: usize = 3;

/// One point of the ground in two frames.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Tie {
    pub(super) a: [f32; 2],
    pub(super) b: [f32; 2],
    /// How sharply it is located, in frame pixels, up to a factor common to the survey.
    pub(super) blur_px: f32,
}

impl Tie {
    pub(super) fn pixels(&self) -> [Vector2<f64>; 2] {
        [self.a, self.b].map(|pixel| Vector2::from(pixel).cast())
    }
}

/// Two frames that show the same ground, `a` being the earlier. Any first few of its ties are spread over the overlap.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Link {
    pub(super) a: usize,
    pub(super) b: usize,
    pub(super) ties: Vec<Tie>,
}

impl Link {
    /// The map from a to b that fits the ties.
    pub(super) fn b_from_a(&self) -> Option<Matrix3<f32>> {
        let pairs: Vec<_> = self.ties.iter().map(|tie| tie.pixels().map(Into::into).into()).collect();
        Some(Homography::fit(&pairs)?.matrix().cast())
    }
}

/// A way to match a pair.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub(super) enum Effort {
    Usual,
    /// With more features.
    Harder,
    /// With more features, each sought within a radius of where this homography puts it; failing that, by patches.
    Guided(Matrix3<f32>, f32),
}

/// A pair to try.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Candidate {
    pub(super) a: usize,
    pub(super) b: usize,
    pub(super) effort: Effort,
}

impl Candidate {
    pub(super) fn new(a: usize, b: usize) -> Self {
        Self { a: a.min(b), b: a.max(b), effort: Effort::Usual }
    }
}

pub(super) struct Matcher<'a> {
    survey: &'a AlignInput<'a>,
    pub(super) store: &'a dyn Store,
    detector: String,
    count: usize,
}

impl<'a> Matcher<'a> {
    pub(super) fn new(survey: &'a AlignInput<'a>, store: &'a dyn Store, count: usize) -> Self {
        Self { survey, store, detector: survey.detector.id(), count }
    }

    pub(super) fn features(&self, frame: usize) -> Result<Features, String> {
        self.detect(frame, self.count)
    }

    pub(super) fn diagonal_px(&self, frame: usize) -> f64 {
        Vector2::from(self.survey.source.size_px(frame).map(f64::from)).norm()
    }

    fn key(&self, frame: usize, count: usize) -> Key {
        Key::of("features", &(self.survey.source.key(frame), &self.detector, count))
    }

    fn detect(&self, frame: usize, count: usize) -> Result<Features, String> {
        let source = self.survey.source;
        cached(self.store, self.key(frame, count), || {
            let image = source.load(frame)?;
            if count == self.count {
                self.keep_texture(frame, &image);
            }
            self.survey.detector.detect(&image, source.mask(frame), count)
        })
    }

    fn texture_key(&self, frame: usize) -> Key {
        Key::of("texture", &self.survey.source.key(frame))
    }

    fn keep_texture(&self, frame: usize, image: &DynamicImage) -> Option<Texture> {
        let texture = Texture::new(image, self.survey.source.mask(frame)).ok()?;
        self.store.put(self.texture_key(frame), &texture.to_bytes());
        Some(texture)
    }

    pub(super) fn texture(&self, frame: usize) -> Option<Texture> {
        let kept = self.store.get(self.texture_key(frame)).and_then(Texture::from_bytes);
        kept.or_else(|| self.keep_texture(frame, &self.survey.source.load(frame).ok()?))
    }

    /// `None` if the frames show no common ground.
    pub(super) fn link(&self, Candidate { a, b, effort }: Candidate) -> Option<Link> {
        let count = if effort == Effort::Usual { self.count } else { self.count.saturating_mul(HARDER) };
        let key = Key::of("ties", &(self.key(a, count), self.key(b, count), effort));
        let Ok(ties) = cached::<_, Infallible>(self.store, key, || {
            let features = self.detect(a, count).ok().zip(self.detect(b, count).ok());
            Ok(features.and_then(|(a, b)| ties(&a, &b, effort)).or_else(|| match effort {
                Effort::Guided(b_from_a, _) => {
                    direct::ties(&self.texture(a)?, &self.texture(b)?, &Homography::new(b_from_a.cast()))
                }
                _ => None,
            }))
        });
        ties.map(|ties| Link { a, b, ties })
    }
}

fn ties(a: &Features, b: &Features, effort: Effort) -> Option<Vec<Tie>> {
    let settings = PairSettings::default();
    let fit = match effort {
        Effort::Guided(b_from_a, radius_px) => {
            refine_pair(a, b, &Homography::new(b_from_a.cast()), radius_px.into(), &settings)
        }
        _ => match_pair(a, b, &settings),
    }?;
    let mut matches = on_relief(a, b, &fit);
    matches.extend(fit.inliers);
    // The strongest features first: they are the ones that other pairs share.
    matches.sort_unstable_by_key(|found| (found.a + found.b, found.a));
    let tie = |found: &Match| {
        let (in_a, in_b) = (a.keypoints()[found.a as usize], b.keypoints()[found.b as usize]);
        let pixel_px = a.pixel_px().max(b.pixel_px()) as f32;
        let blur_px = pixel_px.hypot(0.2 * (in_a.scale_px + in_b.scale_px)) / 2f32.sqrt();
        Tie { a: [in_a.x, in_a.y], b: [in_b.x, in_b.y], blur_px }
    };
    Some(spread(matches.iter().map(tie).collect(), a.size_px()))
}

/// Matches that stand off the homography together with their neighbours, as those on a rock do.
fn on_relief(a: &Features, b: &Features, fit: &Fit) -> Vec<Match> {
    const NEIGHBOURS: usize = 7;
    let diagonal_px = Vector2::from(b.size_px().map(f64::from)).norm();
    let mut strict = MatchSettings::default();
    strict.ratio = 0.8;
    let (mut used_a, mut used_b) = (vec![false; a.len()], vec![false; b.len()]);
    fit.inliers.iter().for_each(|found| (used_a[found.a as usize], used_b[found.b as usize]) = (true, true));
    let mut others = match_guided(a, b, |point| fit.b_from_a.apply(point), PARALLAX * diagonal_px, &strict);
    let moves = |found: &Match| (a.point(found.a as usize) - b.point(found.b as usize)).norm() > 2.0 * b.pixel_px();
    others.retain(|found| !used_a[found.a as usize] && !used_b[found.b as usize] && moves(found));

    let place_and_parallax = |found: &Match| {
        let (in_a, in_b) = (a.point(found.a as usize), b.point(found.b as usize));
        (in_b, in_b - fit.b_from_a.apply(in_a).unwrap_or(in_a))
    };
    let all: Vec<_> = others.iter().chain(&fit.inliers).map(place_and_parallax).collect();
    let mut near = Vec::new();
    others.retain(|found| {
        let (place, parallax) = place_and_parallax(found);
        near.clear();
        near.extend(all.iter().map(|other| ((other.0 - place).norm_squared(), other.1)).filter(|other| other.0 > 1.0));
        if near.len() > NEIGHBOURS {
            near.select_nth_unstable_by(NEIGHBOURS, |x, y| x.0.total_cmp(&y.0));
        }
        let agrees = |other: &&(f64, Vector2<f64>)| {
            (other.1 - parallax).norm() < (0.003 * diagonal_px + 0.15 * other.0.sqrt()).min(0.015 * diagonal_px)
        };
        near.iter().take(NEIGHBOURS).filter(agrees).count() >= 3
    });
    others
}

/// Takes ties from each part of frame a in turn.
fn spread(ties: Vec<Tie>, size_px: [u32; 2]) -> Vec<Tie> {
    const SIDE: usize = 12;
    let mut taken = [0usize; SIDE * SIDE];
    let mut ranked: Vec<(usize, Tie)> = Vec::new();
    for tie in ties {
        let cell = |axis: usize| ((tie.a[axis] * SIDE as f32 / size_px[axis] as f32) as usize).min(SIDE - 1);
        taken[cell(1) * SIDE + cell(0)] += 1;
        ranked.push((taken[cell(1) * SIDE + cell(0)], tie));
    }
    ranked.sort_by_key(|ranked| ranked.0);
    ranked.into_iter().take(MOST_TIES).map(|ranked| ranked.1).collect()
}

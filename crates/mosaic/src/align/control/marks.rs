//! Intersects the marks of each point, without those that are outliers.

use std::collections::BTreeMap;

use nalgebra::Point3;
use rayon::prelude::*;

use super::input::{Control, Intersection, MarkedPoint, NoIntersection};
use crate::align::solver::Solution;
use crate::align::tracks::Observation;

/// The sigma of a mark and the gate on its error, as fractions of the frame's diagonal. The gate leaves room for drift
/// between frames that no link joins. A target's centre is measured, and gets the narrower one.
const MARK_SIGMA: f64 = 0.0006;
const MAX_ERROR: f64 = 0.012;
const MAX_TARGET_ERROR: f64 = 0.004;
/// A target that nothing was measured of needs this many marks, which a chance reading does not get.
const MIN_TARGET_MARKS: usize = 3;
/// The least angle between two of a point's rays, in radians.
const MIN_PARALLAX: f64 = 0.02;
/// Pairs of up to this many marks are tried as the consensus.
const MAX_SEED_MARKS: usize = 10;

pub(super) fn sigma_px(solution: &Solution, frame: usize) -> f64 {
    MARK_SIGMA * diagonal_px(solution, frame)
}

fn diagonal_px(Solution { scene, state, .. }: &Solution, frame: usize) -> f64 {
    state.rigs[scene.shots[frame].rig].optics.size().norm()
}

pub(super) fn intersect_all(control: &Control, solution: &Solution) -> Vec<Result<Intersection, NoIntersection>> {
    let intersect = |(index, point): (usize, &MarkedPoint)| {
        let is_measured =
            point.xy.is_some() || point.z.is_some() || control.bars.iter().any(|bar| bar.ends.contains(&index));
        intersect(point, if point.is_target && !is_measured { MIN_TARGET_MARKS } else { 2 }, solution)
    };
    let mut found: Vec<_> = control.points.par_iter().enumerate().map(intersect).collect();
    // A worn target reads as another code in some frames. The reading that most frames agree on stands.
    let inliers = |own: &Intersection| own.marks.iter().filter(|mark| mark.1).count();
    let targets = found.iter().enumerate().filter(|(index, _)| control.points[*index].is_target);
    let targets: Vec<_> = targets.filter_map(|(index, own)| Some((index, own.clone().ok()?))).collect();
    for (index, own) in &targets {
        let Some(frame) = solution.state.frames[own.frame] else { continue };
        let is_better = |(rank, other): &(usize, Intersection)| {
            (inliers(other), index) > (inliers(own), rank)
                && solution.state.frames[other.frame].is_some_and(|other| other.component == frame.component)
                && (other.position - own.position).norm() < 2.0 * MAX_TARGET_ERROR * frame.range
        };
        if targets.iter().any(is_better) {
            found[*index] = Err(NoIntersection::Duplicate);
        }
    }
    found
}

/// In the component that has most of its marks.
fn intersect(point: &MarkedPoint, min_marks: usize, solution: &Solution) -> Result<Intersection, NoIntersection> {
    let Solution { scene, state, cameras, .. } = solution;
    let mut by_component: BTreeMap<usize, Vec<usize>> = BTreeMap::new();
    for (index, (frame, _)) in point.marks.iter().enumerate() {
        state.frames[*frame].iter().for_each(|own| by_component.entry(own.component).or_default().push(index));
    }
    let own = by_component.into_values().rev().max_by_key(Vec::len).filter(|own| own.len() >= min_marks);
    let own = own.ok_or(NoIntersection::TooFewMarks)?;
    let triangulate = |indices: &[usize]| {
        let observation = |&index: &usize| {
            let (frame, pixel) = point.marks[index];
            let base_sigma_px = (sigma_px(solution, frame) / cameras.noise_scale) as f32;
            Observation { frame: frame as u32, pixel: pixel.cast().into(), base_sigma_px }
        };
        cameras.triangulate(&Vec::from_iter(indices.iter().map(observation)))
    };
    let error_px = |index: usize, position: Point3<f64>| {
        let (frame, pixel) = point.marks[index];
        Some((scene.view(state, frame)?.project(position)? - pixel).norm())
    };
    let gate = if point.is_target { MAX_TARGET_ERROR } else { MAX_ERROR };
    let gates = |index: usize, position: Point3<f64>| {
        error_px(index, position).map_or(f64::MAX, |px| px / (gate * diagonal_px(solution, point.marks[index].0)))
    };
    let inliers = |position| Vec::from_iter(own.iter().copied().filter(|&index| gates(index, position) < 1.0));

    // The truncated quadratic loss of MSAC (Torr and Zisserman, 2000).
    let loss = |position| own.iter().map(|&index| gates(index, position).min(1.0).powi(2)).sum::<f64>();
    let seeds = Vec::from_iter(own.iter().copied().step_by(own.len().div_ceil(MAX_SEED_MARKS)));
    let pairs = seeds.iter().enumerate().flat_map(|(at, &a)| seeds[at + 1..].iter().map(move |&b| [a, b]));
    let tried = pairs.filter_map(|pair| triangulate(&pair)).map(|position| (loss(position), position));
    let refit = |position| {
        Some(inliers(position)).filter(|agreed| agreed.len() >= min_marks).and_then(|agreed| triangulate(&agreed))
    };
    let position = tried.min_by(|a, b| a.0.total_cmp(&b.0)).and_then(|best| refit(refit(best.1)?));
    let position = position.ok_or(NoIntersection::MarksDisagree)?;
    let agreed = inliers(position);
    // Two things may bear one name, and then neither is known to be the one that was measured.
    if agreed.len() < min_marks || 2 * agreed.len() <= own.len() {
        return Err(NoIntersection::MarksDisagree);
    }
    let rays = Vec::from_iter(
        agreed.iter().filter_map(|&index| Some(position - scene.view(state, point.marks[index].0)?.centre())),
    );
    if !rays.iter().any(|ray| ray.angle(&rays[0]) > MIN_PARALLAX) {
        return Err(NoIntersection::NoParallax);
    }
    let mark = |index: usize| {
        (
            own.binary_search(&index).ok().map(|_| error_px(index, position).unwrap_or(f64::INFINITY)),
            agreed.binary_search(&index).is_ok(),
        )
    };
    Ok(Intersection { position, frame: point.marks[agreed[0]].0, marks: (0..point.marks.len()).map(mark).collect() })
}

//! Path smoothing: line-of-sight shortcuts, then quadratic Bézier curves at the corners. Lengths are in cells.

use super::distance_field::DistanceField;
use super::map::Vector;

/// About the most that a rounded corner turns at one waypoint: 15°.
const MAX_TURN: f64 = 0.26;
/// A shortcut may be this much nearer to an obstacle than the path it replaces, as the field's bound is not exact.
const SLACK: f64 = 0.3;
/// Shortcuts from either end in turn slide the corners to where the path touches. The count is empirical.
const SHORTCUT_PASSES: u32 = 6;
/// A curve's reach along its legs starts at this many radii and cells, and shrinks by this until it fits. Empirical.
const MAX_REACH: f64 = 6.0;
const BACKTRACKING: f64 = 0.75;

pub(super) fn smooth(field: &DistanceField, mut path: Vec<Vector>, [radius, preferred]: [f64; 2]) -> Vec<Vector> {
    let minimum = |leg: &[Vector]| (field.clearance(leg[0], leg[1], preferred) - SLACK).max(radius);
    let mut required: Vec<f64> = path.windows(2).map(minimum).collect();
    for pass in 0..SHORTCUT_PASSES {
        if pass > 0 {
            (path, required) = subdivide(field, &path, &required, preferred - SLACK);
        }
        (path, required) = shortcut(field, &path, &required);
        path.reverse();
        required.reverse();
    }
    round_corners(field, &path, radius)
}

/// Replaces runs of legs by one, which keeps the lowest of their required clearances.
fn shortcut(field: &DistanceField, path: &[Vector], required: &[f64]) -> (Vec<Vector>, Vec<f64>) {
    let (mut short, mut short_required) = (vec![path[0]], Vec::new());
    let mut from = 0;
    while from + 1 < path.len() {
        let minimum = |to: usize| required[from..to].iter().copied().fold(f64::MAX, f64::min);
        let (mut to, mut stride) = (from + 1, (path.len() - from).next_power_of_two());
        while stride > 0 {
            let farther = (to + stride).min(path.len() - 1);
            if farther > to && field.clearance(path[from], path[farther], minimum(farther)) >= minimum(farther) {
                to = farther;
            } else {
                stride /= 2;
            }
        }
        short.push(path[to]);
        short_required.push(minimum(to));
        from = to;
    }
    (short, short_required)
}

/// Cuts legs into short pieces. A piece in the open requires more clearance than its leg's narrowest place.
fn subdivide(field: &DistanceField, path: &[Vector], required: &[f64], preferred: f64) -> (Vec<Vector>, Vec<f64>) {
    let (mut fine, mut fine_required) = (vec![path[0]], Vec::new());
    for (leg, &minimum) in path.windows(2).zip(required) {
        let pieces = (leg[1] - leg[0]).norm().clamp(1.0, 200.0) as u32;
        for piece in 1..=pieces {
            let [from, to] = [piece - 1, piece].map(|k| leg[0].lerp(&leg[1], f64::from(k) / f64::from(pieces)));
            fine.push(to);
            fine_required.push(minimum.max(field.clearance(from, to, preferred + SLACK) - SLACK));
        }
    }
    (fine, fine_required)
}

/// Replaces each corner by the widest Bézier curve, tangent to both legs, that keeps the radius.
fn round_corners(field: &DistanceField, path: &[Vector], radius: f64) -> Vec<Vector> {
    let mut rounded = vec![path[0]];
    for corner in path.windows(3) {
        let (back, ahead) = (corner[0] - corner[1], corner[2] - corner[1]);
        let pieces = (1.3 * (-back).angle(&ahead) / MAX_TURN).ceil().max(1.0);
        let curve = |reach: f64| -> Vec<Vector> {
            let at = |t: f64| corner[1] + (back.normalize() * (1.0 - t).powi(2) + ahead.normalize() * t * t) * reach;
            (0..=pieces as u32).map(|k| at(f64::from(k) / pieces)).collect()
        };
        let widest = (0.5 * back.norm().min(ahead.norm())).min(MAX_REACH * radius + MAX_REACH);
        let reaches = (0..12).map(|k| widest * BACKTRACKING.powi(k)).filter(|&reach| pieces > 1.0 && reach > 0.05);
        let keeps = |curve: &Vec<Vector>| curve.windows(2).all(|leg| field.clearance(leg[0], leg[1], radius) >= radius);
        rounded.extend(reaches.map(curve).find(keeps).unwrap_or_else(|| vec![corner[1]]));
    }
    rounded.extend(path.last());
    rounded.dedup_by(|a, b| (*a - *b).norm() < 1e-6);
    rounded
}

//! Turns a chain of lattice steps into straight legs and round corners. Lengths are in cells.

use super::Vector;
use super::field::Field;

/// About the most that a rounded corner turns at one waypoint, in radians.
const TURN: f64 = 0.26;
/// A shortcut may be this much nearer to an obstacle than the path it replaces, as the field's bound is not exact.
const SLACK: f64 = 0.3;

pub(super) fn smooth(field: &Field, mut path: Vec<Vector>, [radius, roomy]: [f64; 2]) -> Vec<Vector> {
    let room: Vec<f64> = path.windows(2).map(|leg| field.along(leg[0], leg[1], roomy)).collect();
    let mut needs: Vec<f64> = room.iter().map(|room| (room - SLACK).max(radius)).collect();
    // Pulling from either end in turn slides the corners to where the path touches.
    for pass in 0..6 {
        if pass > 0 {
            (path, needs) = subdivide(field, &path, &needs, roomy - SLACK);
        }
        (path, needs) = pull_taut(field, &path, &needs);
        path.reverse();
        needs.reverse();
    }
    round_corners(field, &path, radius)
}

/// Replaces runs of legs by one, which keeps the least clearance that any of them needs.
fn pull_taut(field: &Field, path: &[Vector], needs: &[f64]) -> (Vec<Vector>, Vec<f64>) {
    let (mut taut, mut taut_needs, mut from) = (vec![path[0]], Vec::new(), 0);
    while from + 1 < path.len() {
        let need = |to: usize| needs[from..to].iter().copied().fold(f64::MAX, f64::min);
        let (mut to, mut stride) = (from + 1, (path.len() - from).next_power_of_two());
        while stride > 0 {
            let farther = (to + stride).min(path.len() - 1);
            if farther > to && field.along(path[from], path[farther], need(farther)) >= need(farther) {
                to = farther;
            } else {
                stride /= 2;
            }
        }
        taut.push(path[to]);
        taut_needs.push(need(to));
        from = to;
    }
    (taut, taut_needs)
}

/// Cuts legs into short pieces. A piece in the open needs more room than the narrow place that set its leg's need.
fn subdivide(field: &Field, path: &[Vector], needs: &[f64], roomy: f64) -> (Vec<Vector>, Vec<f64>) {
    let (mut fine, mut fine_needs) = (vec![path[0]], Vec::new());
    for (leg, &need) in path.windows(2).zip(needs) {
        let pieces = (leg[1] - leg[0]).norm().clamp(1.0, 200.0) as u32;
        for piece in 1..=pieces {
            let [from, to] = [piece - 1, piece].map(|k| leg[0].lerp(&leg[1], f64::from(k) / f64::from(pieces)));
            fine.push(to);
            fine_needs.push(need.max(field.along(from, to, roomy + SLACK) - SLACK));
        }
    }
    (fine, fine_needs)
}

/// Replaces each corner by the widest parabola, tangent to both legs, that keeps the radius.
fn round_corners(field: &Field, path: &[Vector], radius: f64) -> Vec<Vector> {
    let mut rounded = vec![path[0]];
    for corner in path.windows(3) {
        let (back, ahead) = (corner[0] - corner[1], corner[2] - corner[1]);
        let pieces = (1.3 * (-back).angle(&ahead) / TURN).ceil().max(1.0);
        let curve = |reach: f64| -> Vec<Vector> {
            let at = |t: f64| corner[1] + (back.normalize() * (1.0 - t).powi(2) + ahead.normalize() * t * t) * reach;
            (0..=pieces as u32).map(|k| at(f64::from(k) / pieces)).collect()
        };
        let widest = (0.5 * back.norm().min(ahead.norm())).min(6.0 * radius + 6.0);
        let reaches = (0..12).map(|k| widest * 0.75f64.powi(k)).filter(|&reach| pieces > 1.0 && reach > 0.05);
        let keeps = |curve: &Vec<Vector>| curve.windows(2).all(|leg| field.along(leg[0], leg[1], radius) >= radius);
        rounded.extend(reaches.map(curve).find(keeps).unwrap_or_else(|| vec![corner[1]]));
    }
    rounded.extend(path.last());
    rounded.dedup_by(|a, b| (*a - *b).norm() < 1e-6);
    rounded
}

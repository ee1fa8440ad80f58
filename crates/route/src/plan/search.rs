//! A* (Hart, Nilsson and Raphael, 1968) and the widest path, on the lattice of a distance field. Lengths are in cells.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::distance_field::DistanceField;
use super::map::Vector;

/// What a step costs extra, as a share of its length, where it has the bare radius and no more. Empirical.
const CLEARANCE_PENALTY: f32 = 0.5;
/// The slight excess over 1 breaks the ties of open water toward the goal.
const HEURISTIC_WEIGHT: f32 = 1.01;
/// The cost that marks a node of the closed set.
const CLOSED: f32 = -1.0;
/// The move that stays in place. It marks a node that was reached from the start itself.
const NO_MOVE: u8 = 13;

/// The move to one of the 3 × 3 × 3 points round a point, numbered with x fastest.
fn offset(step: u8) -> Vector {
    Vector::new(f64::from(step % 3), f64::from(step / 3 % 3), f64::from(step / 9)).add_scalar(-1.0)
}

/// The lattice points near a place that a straight leg can reach, each with the leg's length.
pub(super) fn connections(field: &DistanceField, point: Vector, radius: f64) -> Vec<(usize, f32)> {
    let near = (0..125).map(|k| Vector::new(f64::from(k % 5), f64::from(k / 5 % 5), f64::from(k / 25)));
    near.map(|shift| (point + shift).map(|cells| cells.round() - 2.0))
        .filter(|&node| field.contains(node) && field.clearance(point, node, radius) >= radius)
        .map(|node| (field.index(node.map(|cells| cells as usize).into()), (node - point).norm() as f32))
        .collect()
}

/// A move to a neighbour, and the points that must be clear for it: all corners of the edge, face or cell it crosses.
struct Move {
    step: u8,
    offset: Vector,
    index_offset: isize,
    length: f32,
    corners: u32,
}

fn moves(field: &DistanceField) -> Vec<Move> {
    let strides = Vector::from(field.strides().map(|stride| stride as f64));
    let steps = (0..27).filter(|&step| step != NO_MOVE && (field.size[2] > 1 || offset(step).z == 0.0));
    let spans = |step: u8, corner: u8| offset(corner).iter().zip(&offset(step)).all(|(c, s)| *c == 0.0 || c == s);
    let of = |step| Move {
        step,
        offset: offset(step),
        index_offset: offset(step).dot(&strides) as isize,
        length: offset(step).norm() as f32,
        corners: (0..27).filter(|&corner| corner != NO_MOVE && spans(step, corner)).map(|corner| 1 << corner).sum(),
    };
    steps.map(of).collect()
}

/// The heuristic: the length of the shortest chain of lattice moves across an offset.
fn octile_distance(offset: Vector) -> f32 {
    let sides = offset.abs();
    let (max, min) = (sides.max(), sides.min());
    (max + (2f64.sqrt() - 1.0) * (sides.sum() - max - min) + (3f64.sqrt() - 2f64.sqrt()) * min) as f32
}

/// The cheapest path from any of `sources` to any of `targets`, which lie round `goal`.
pub(super) fn a_star(
    field: &DistanceField,
    sources: &[(usize, f32)],
    targets: &[(usize, f32)],
    goal: Vector,
    [radius, preferred]: [f64; 2],
) -> Option<Vec<Vector>> {
    let moves = moves(field);
    // A cost of zero marks a point not yet reached, so that untouched memory is never paged in.
    let (mut costs, mut steps) = (vec![0f32; field.distances_sq.len()], vec![0u8; field.distances_sq.len()]);
    // The bits of a positive float sort as it does.
    let priority = |cost: f32, at: Vector| Reverse((cost + HEURISTIC_WEIGHT * octile_distance(goal - at)).to_bits());
    let mut open = BinaryHeap::new();
    for &(source, length) in sources {
        (costs[source], steps[source]) = (1.0 + (1.0 + CLEARANCE_PENALTY) * length, NO_MOVE);
        open.push((priority(costs[source], field.point(source)), source as u32));
    }
    while let Some((_, node)) = open.pop() {
        let (node, point) = (node as usize, field.point(node as usize));
        let cost = std::mem::replace(&mut costs[node], CLOSED);
        if cost == CLOSED {
            continue;
        }
        if (goal - point).amax() < 3.0 && targets.iter().any(|target| target.0 == node) {
            return Some(trace_back(field, &steps, point));
        }
        let distance_sq = |next: &Move| f64::from(field.distances_sq[node.wrapping_add_signed(next.index_offset)]);
        let clear: u32 = moves.iter().map(|next| u32::from(distance_sq(next) >= radius * radius) << next.step).sum();
        for next in moves.iter().filter(|next| next.corners & !clear == 0) {
            let neighbour = node.wrapping_add_signed(next.index_offset);
            let shortfall = ((preferred - distance_sq(next).sqrt()) / (preferred - radius)).max(0.0) as f32;
            let cost = cost + next.length * (1.0 + CLEARANCE_PENALTY * shortfall);
            if (costs[neighbour] == 0.0 || cost < costs[neighbour]) && field.contains(point + next.offset) {
                (costs[neighbour], steps[neighbour]) = (cost, next.step);
                open.push((priority(cost, point + next.offset), neighbour as u32));
            }
        }
    }
    None
}

fn trace_back(field: &DistanceField, steps: &[u8], last: Vector) -> Vec<Vector> {
    let before = |point: &Vector| {
        let step = steps[field.index(point.map(|cells| cells as usize).into())];
        (step != NO_MOVE).then(|| point - offset(step))
    };
    let mut path: Vec<Vector> = std::iter::successors(Some(last), before).collect();
    path.reverse();
    path
}

/// The bottleneck of the widest path: the greatest clearance that any way between two places keeps.
pub(super) fn bottleneck_clearance(field: &DistanceField, from: Vector, to: Vector) -> f64 {
    let node = |point: Vector| field.index([0, 1, 2].map(|k| (point[k].round() as usize).min(field.size[k] - 1)));
    let (start, goal) = (node(from), node(to));
    let moves: Vec<Move> = moves(field).into_iter().filter(|next| next.length == 1.0).collect();
    let (mut seen, mut open) = (vec![false; field.distances_sq.len()], BinaryHeap::new());
    open.push((field.distances_sq[start].to_bits(), start));
    while let Some((width, node)) = open.pop().filter(|(width, _)| *width > 0) {
        if node == goal {
            return f64::from(f32::from_bits(width)).sqrt();
        }
        let point = field.point(node);
        for next in moves.iter().filter(|next| field.contains(point + next.offset)) {
            let neighbour = node.wrapping_add_signed(next.index_offset);
            if !std::mem::replace(&mut seen[neighbour], true) {
                open.push((width.min(field.distances_sq[neighbour].to_bits()), neighbour));
            }
        }
    }
    0.0
}

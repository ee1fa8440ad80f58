//! Searches on the field's lattice. Lengths are in cells.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::Vector;
use super::field::Field;

/// What a step costs extra, as a share of its length, where it has the bare radius and no more.
const CRAMPED: f32 = 0.5;
/// Marks a point that was reached from the start itself.
const FIRST: u8 = 13;

/// The move to one of the 3 × 3 × 3 points round a point, numbered with x fastest.
fn offset(step: u8) -> Vector {
    Vector::new(f64::from(step % 3), f64::from(step / 3 % 3), f64::from(step / 9)).add_scalar(-1.0)
}

/// The lattice points near a place that a straight leg can reach, each with the leg's length.
pub(super) fn doors(field: &Field, place: Vector, radius: f64) -> Vec<(usize, f32)> {
    let near = (0..125).map(|k| Vector::new(f64::from(k % 5), f64::from(k / 5 % 5), f64::from(k / 25)));
    near.map(|shift| (place + shift).map(|cells| cells.round() - 2.0))
        .filter(|&door| field.holds(door) && field.along(place, door, radius) >= radius)
        .map(|door| (field.index(door.map(|cells| cells as usize).into()), (door - place).norm() as f32))
        .collect()
}

/// A move to a neighbour, and the points that must be clear for it: all corners of the edge, face or cell it crosses.
struct Move {
    step: u8,
    offset: Vector,
    jump: isize,
    length: f32,
    needs: u32,
}

fn moves(field: &Field) -> Vec<Move> {
    let strides = Vector::from(field.strides().map(|stride| stride as f64));
    let steps = (0..27).filter(|&step| step != FIRST && (field.size[2] > 1 || offset(step).z == 0.0));
    let spans = |step: u8, corner: u8| offset(corner).iter().zip(&offset(step)).all(|(c, s)| *c == 0.0 || c == s);
    let of = |step| Move {
        step,
        offset: offset(step),
        jump: offset(step).dot(&strides) as isize,
        length: offset(step).norm() as f32,
        needs: (0..27).filter(|&corner| corner != FIRST && spans(step, corner)).map(|corner| 1 << corner).sum(),
    };
    steps.map(of).collect()
}

/// The length of the shortest chain of lattice moves across an offset.
fn lattice_length(offset: Vector) -> f32 {
    let sides = offset.abs();
    let (most, least) = (sides.max(), sides.min());
    (most + (2f64.sqrt() - 1.0) * (sides.sum() - most - least) + (3f64.sqrt() - 2f64.sqrt()) * least) as f32
}

/// A* from any of `exits` to any of `entries`, which lie round `goal`.
pub(super) fn shortest(
    field: &Field,
    exits: &[(usize, f32)],
    entries: &[(usize, f32)],
    goal: Vector,
    [radius, roomy]: [f64; 2],
) -> Option<Vec<Vector>> {
    let moves = moves(field);
    // A cost of zero marks a point not yet reached, so that untouched memory is never paged in.
    let (mut costs, mut steps) = (vec![0f32; field.squares.len()], vec![0u8; field.squares.len()]);
    const SETTLED: f32 = -1.0;
    // The bits of a positive float sort as it does. The slight excess breaks the ties of open water toward the goal.
    let rank = |cost: f32, place: Vector| Reverse((cost + 1.01 * lattice_length(goal - place)).to_bits());
    let mut open = BinaryHeap::new();
    for &(exit, length) in exits {
        (costs[exit], steps[exit]) = (1.0 + 1.5 * length, FIRST);
        open.push((rank(costs[exit], field.place(exit)), exit as u32));
    }
    while let Some((_, node)) = open.pop() {
        let (node, place) = (node as usize, field.place(node as usize));
        let cost = std::mem::replace(&mut costs[node], SETTLED);
        if cost == SETTLED {
            continue;
        }
        if (goal - place).amax() < 3.0 && entries.iter().any(|entry| entry.0 == node) {
            return Some(trace_back(field, &steps, place));
        }
        let square = |next: &Move| f64::from(field.squares[node.wrapping_add_signed(next.jump)]);
        let clear: u32 = moves.iter().map(|next| u32::from(square(next) >= radius * radius) << next.step).sum();
        for next in moves.iter().filter(|next| next.needs & !clear == 0) {
            let neighbour = node.wrapping_add_signed(next.jump);
            let cramped = ((roomy - square(next).sqrt()) / (roomy - radius)).max(0.0) as f32;
            let cost = cost + next.length * (1.0 + CRAMPED * cramped);
            if (costs[neighbour] == 0.0 || cost < costs[neighbour]) && field.holds(place + next.offset) {
                (costs[neighbour], steps[neighbour]) = (cost, next.step);
                open.push((rank(cost, place + next.offset), neighbour as u32));
            }
        }
    }
    None
}

fn trace_back(field: &Field, steps: &[u8], last: Vector) -> Vec<Vector> {
    let before = |place: &Vector| {
        let step = steps[field.index(place.map(|cells| cells as usize).into())];
        (step != FIRST).then(|| place - offset(step))
    };
    let mut path: Vec<Vector> = std::iter::successors(Some(last), before).collect();
    path.reverse();
    path
}

/// The clearance at the narrowest place of the widest way between two places.
pub(super) fn widest(field: &Field, from: Vector, to: Vector) -> f64 {
    let node = |place: Vector| field.index([0, 1, 2].map(|k| (place[k].round() as usize).min(field.size[k] - 1)));
    let (start, goal) = (node(from), node(to));
    let moves: Vec<Move> = moves(field).into_iter().filter(|next| next.length == 1.0).collect();
    let (mut seen, mut open) = (vec![false; field.squares.len()], BinaryHeap::new());
    open.push((field.squares[start].to_bits(), start));
    while let Some((width, node)) = open.pop().filter(|(width, _)| *width > 0) {
        if node == goal {
            return f64::from(f32::from_bits(width)).sqrt();
        }
        let place = field.place(node);
        for neighbour in
            moves.iter().filter(|m| field.holds(place + m.offset)).map(|m| node.wrapping_add_signed(m.jump))
        {
            if !std::mem::replace(&mut seen[neighbour], true) {
                open.push((width.min(field.squares[neighbour].to_bits()), neighbour));
            }
        }
    }
    0.0
}

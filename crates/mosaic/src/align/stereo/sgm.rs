//! Semi-global matching (Hirschmüller, 2008): picks each texel's hypothesis with regard to its neighbours'.

use divemap_features::{Plane, vectorised};
use pulp::Arch;

use crate::align::texture::peak_offset;

/// A cost of one in the units of the volume.
pub(super) const UNIT: f32 = 100.0;
/// The penalties P1 and P2: for a change of one hypothesis between neighbours, and for any more. Chosen by trial.
const SLOPE_PENALTY: u16 = 14;
const JUMP_PENALTY: u16 = 110;

/// The hypothesis with the least cost along four paths, with a fraction. `costs` has `count` for each texel in turn.
pub(super) fn select(costs: &[u8], [width, height]: [usize; 2], count: usize) -> Plane<f32> {
    let mut totals = vec![0u16; costs.len()];
    vectorised(
        Arch::new(),
        #[inline(always)]
        || {
            for forward in [true, false] {
                // The paths that end in each texel of the row before, and in the texel before.
                let (mut columns, mut row, mut next) = (vec![0; width * count], vec![0; count], vec![0; count]);
                for step in 0..width * height {
                    let texel = if forward { step } else { width * height - 1 - step };
                    if step % width == 0 {
                        row.fill(0);
                    }
                    let costs = &costs[texel * count..][..count];
                    for path in [&mut row[..], &mut columns[texel % width * count..][..count]] {
                        extend(path, costs, &mut next);
                        path.copy_from_slice(&next);
                        totals[texel * count..].iter_mut().zip(&next).for_each(|(total, cost)| *total += cost);
                    }
                }
            }
        },
    );
    let least = |totals: &[u16]| {
        let least = totals.iter().copied().fold(u16::MAX, u16::min);
        let best = totals.iter().position(|&total| total == least).unwrap_or(0);
        let around = best.checked_sub(1).and_then(|before| totals[before..].first_chunk::<3>());
        best as f32 + around.map_or(0.0, |around| peak_offset(around.map(|total| -f32::from(total))) as f32)
    };
    Plane { width, height, values: totals.chunks_exact(count).map(least).collect() }
}

/// The costs of the best paths that go one texel further.
#[inline(always)]
fn extend(path: &[u16], costs: &[u8], next: &mut [u16]) {
    let least = path.iter().copied().fold(u16::MAX, u16::min);
    next.iter_mut().zip(path).for_each(|(next, &same)| *next = same.min(least + JUMP_PENALTY));
    next.iter_mut().zip(&path[1..]).for_each(|(next, &above)| *next = (*next).min(above + SLOPE_PENALTY));
    next[1..].iter_mut().zip(path).for_each(|(next, &below)| *next = (*next).min(below + SLOPE_PENALTY));
    next.iter_mut().zip(costs).for_each(|(next, &cost)| *next = *next - least + u16::from(cost));
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_lone_false_match_and_a_blank_patch_follow_their_neighbours_and_a_step_stays() {
        let truth = |x: usize| if x < 10 { 2 } else { 9 };
        let cost = |index: usize| match (index / 12 % 20, index / 240, index % 12) {
            (4, 4, hypothesis) => 60 * u8::from(hypothesis != 7),
            (13..17, 3..7, _) => 70,
            (x, _, hypothesis) => 80 * u8::from(hypothesis != truth(x)),
        };
        let chosen = select(&Vec::from_iter((0..2400).map(cost)), [20, 10], 12);
        assert!((0..200).all(|texel| chosen.values[texel].round() as usize == truth(texel % 20)));
    }
}

//! The exact two nearest descriptors, by brute force in 16-bit integers.
//!
//! The nearest b to a has the highest score a·b − |b|²/2. Descriptors are short enough for that to fit 16 bits, so
//! sums may wrap on the way. Candidates lie side by side in the vector lanes, so no sum runs across lanes.

use pulp::Arch;
#[cfg(target_arch = "x86_64")]
use {bytemuck::cast, pulp::x86::V3, std::arch::x86_64::__m256i};

use super::matches::Nearest;
use crate::features::Features;
use crate::simd::vectorised;

/// Candidates to a block: two vectors of 16.
const LANES: usize = 32;
/// Queries scored at once, to use each load of candidates four times.
const QUERIES: usize = 4;

struct Candidates {
    indices: Vec<u32>,
    /// For each block, for each two components, those of each candidate plus 128.
    components: Vec<[[u8; 2]; LANES]>,
    /// −|b|²/2.
    offsets: Vec<[i16; LANES]>,
}

impl Candidates {
    #[inline(always)]
    fn new(features: &Features, indices: Vec<u32>) -> Self {
        let (blocks, steps) = (indices.len().div_ceil(LANES), features.descriptor_len / 2);
        let mut components = vec![[[128; 2]; LANES]; blocks * steps];
        let mut offsets = vec![[i16::MIN; LANES]; blocks];
        for (slot, &index) in indices.iter().enumerate() {
            let (block, lane, descriptor) = (slot / LANES, slot % LANES, features.descriptor(index as usize));
            for (step, pair) in components[block * steps..].iter_mut().zip(descriptor.as_chunks::<2>().0) {
                step[lane] = pair.map(|value| value as u8 ^ 128);
            }
            offsets[block][lane] = (squared_norm(descriptor) / -2) as i16;
        }
        Self { indices, components, offsets }
    }
}

/// Four queries. Each pair of components is held twice, since a 32-bit broadcast from memory costs only a load.
struct Queries {
    components: Vec<[[i8; 4]; QUERIES]>,
    /// Takes out the 128 that was added to the candidates.
    offsets: [i16; QUERIES],
}

impl Queries {
    #[inline(always)]
    fn load(&mut self, features: &Features, indices: &[u32]) {
        for (query, &index) in indices.iter().enumerate() {
            let descriptor = features.descriptor(index as usize);
            for (step, &[first, second]) in self.components.iter_mut().zip(descriptor.as_chunks::<2>().0) {
                step[query] = [first, second, first, second];
            }
            self.offsets[query] = (-128 * descriptor.iter().map(|&value| i32::from(value)).sum::<i32>()) as i16;
        }
    }
}

/// For each of the bright, or dark, features of `a`, the nearest such of `b`.
pub(super) fn search(arch: Arch, a: &Features, b: &Features, bright: bool) -> Vec<Nearest> {
    let of_kind = |features: &Features| -> Vec<u32> {
        (0..).zip(features.keypoints()).filter(|(_, keypoint)| keypoint.bright == bright).map(|(i, _)| i).collect()
    };
    let (in_a, in_b) = (of_kind(a), of_kind(b));
    if in_b.len() < 2 {
        return Vec::new();
    }
    vectorised(
        arch,
        #[inline(always)]
        || {
            let candidates = Candidates::new(b, in_b);
            let mut queries = Queries { components: vec![[[0; 4]; QUERIES]; a.descriptor_len / 2], offsets: [0; _] };
            let mut scores = [(); QUERIES].map(|()| vec![[0; LANES]; candidates.offsets.len()]);
            let mut found = Vec::with_capacity(in_a.len());
            for group in in_a.chunks(QUERIES) {
                queries.load(a, group);
                match arch {
                    #[cfg(target_arch = "x86_64")]
                    Arch::V3(simd) => score_avx2(simd, &queries, &candidates, &mut scores),
                    _ => score(&queries, &candidates, &mut scores),
                }
                for (&index, scores) in group.iter().zip(&scores) {
                    let (slot, best, second) = best_two(arch, scores);
                    let own = squared_norm(a.descriptor(index as usize));
                    let [distance, runner_up] = [best, second].map(|score| (own - 2 * i32::from(score)).max(0));
                    found.extend(candidates.indices.get(slot).map(|&b| Nearest { a: index, b, distance, runner_up }));
                }
            }
            found
        },
    )
}

#[inline(always)]
fn squared_norm(descriptor: &[i8]) -> i32 {
    descriptor.iter().map(|&value| i32::from(value).pow(2)).sum()
}

/// The place of the highest score, that score, and the next highest.
#[inline(always)]
fn best_two(arch: Arch, scores: &[[i16; LANES]]) -> (usize, i16, i16) {
    let [mut firsts, seconds] = match arch {
        #[cfg(target_arch = "x86_64")]
        Arch::V3(simd) => best_of_lanes_avx2(simd, scores),
        _ => best_of_lanes(scores),
    };
    // With its lane in the low bits, a score needs no branch to be found.
    let mut top = i32::MIN;
    for (lane, &first) in (0..).zip(&firsts) {
        top = top.max(i32::from(first) << 8 | lane);
    }
    let (best, lane) = ((top >> 8) as i16, top as usize % LANES);
    let block = scores.iter().position(|block| block[lane] == best).unwrap_or(0);
    firsts[lane] = seconds[lane];
    (block * LANES + lane, best, firsts.into_iter().fold(i16::MIN, i16::max))
}

/// The highest and the next highest score of each lane.
#[inline(always)]
fn best_of_lanes(scores: &[[i16; LANES]]) -> [[i16; LANES]; 2] {
    let (mut firsts, mut seconds) = ([i16::MIN; LANES], [i16::MIN; LANES]);
    for block in scores {
        for lane in 0..LANES {
            seconds[lane] = seconds[lane].max(firsts[lane].min(block[lane]));
            firsts[lane] = firsts[lane].max(block[lane]);
        }
    }
    [firsts, seconds]
}

#[cfg(target_arch = "x86_64")]
#[inline(always)]
fn best_of_lanes_avx2(simd: V3, scores: &[[i16; LANES]]) -> [[i16; LANES]; 2] {
    let [mut firsts, mut seconds]: [[__m256i; 2]; 2] = cast([[i16::MIN; LANES]; 2]);
    for &block in scores {
        let block: [__m256i; 2] = cast(block);
        for half in 0..2 {
            seconds[half] =
                simd.avx2._mm256_max_epi16(seconds[half], simd.avx2._mm256_min_epi16(firsts[half], block[half]));
            firsts[half] = simd.avx2._mm256_max_epi16(firsts[half], block[half]);
        }
    }
    cast([firsts, seconds])
}

#[inline(always)]
fn score(queries: &Queries, candidates: &Candidates, scores: &mut [Vec<[i16; LANES]>; QUERIES]) {
    for (block, components) in candidates.components.chunks_exact(queries.components.len()).enumerate() {
        for (query, scores) in scores.iter_mut().enumerate() {
            let mut sums = candidates.offsets[block].map(|offset| offset.wrapping_add(queries.offsets[query]));
            for (lanes, step) in components.iter().zip(&queries.components) {
                let (first, second) = (i16::from(step[query][0]), i16::from(step[query][1]));
                for (sum, &pair) in sums.iter_mut().zip(lanes) {
                    let pair = u16::from_le_bytes(pair);
                    *sum = sum.wrapping_add((pair & 255) as i16 * first).wrapping_add((pair >> 8) as i16 * second);
                }
            }
            scores[block] = sums;
        }
    }
}

#[cfg(target_arch = "x86_64")]
#[inline(always)]
fn score_avx2(simd: V3, queries: &Queries, candidates: &Candidates, scores: &mut [Vec<[i16; LANES]>; QUERIES]) {
    let (avx, avx2) = (simd.avx, simd.avx2);
    for (block, components) in candidates.components.chunks_exact(queries.components.len()).enumerate() {
        let mut sums: [[__m256i; 2]; QUERIES] = [cast(candidates.offsets[block]); QUERIES];
        for (&lanes, step) in components.iter().zip(&queries.components) {
            let lanes: [__m256i; 2] = cast(lanes);
            for (sums, &pair) in sums.iter_mut().zip(step) {
                let pair = avx._mm256_set1_epi32(cast(pair));
                sums[0] = avx2._mm256_add_epi16(sums[0], avx2._mm256_maddubs_epi16(lanes[0], pair));
                sums[1] = avx2._mm256_add_epi16(sums[1], avx2._mm256_maddubs_epi16(lanes[1], pair));
            }
        }
        for query in 0..QUERIES {
            let (offset, [low, high]) = (avx._mm256_set1_epi16(queries.offsets[query]), sums[query]);
            scores[query][block] = cast([avx2._mm256_add_epi16(low, offset), avx2._mm256_add_epi16(high, offset)]);
        }
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};
    use rand_chacha::ChaCha8Rng;

    use super::*;
    use crate::features::Keypoint;
    use crate::matching::matches::squared_distance;

    /// Dense descriptors, and ones with all their length in two components, which come nearest to overflow.
    fn random_features(seed: u64, count: usize, length: usize) -> Features {
        let mut random = ChaCha8Rng::seed_from_u64(seed);
        let mut features = Features::new([100, 100], 1.0, length);
        for index in 0..count {
            let used = if index % 3 == 0 { 2 } else { length };
            let descriptor: Vec<f32> = (0..used).map(|_| random.random_range(-1.0..1.0)).collect();
            features.push(Keypoint::default(), &descriptor);
        }
        features
    }

    #[test]
    fn vector_and_plain_code_find_the_two_nearest_at_any_length_and_count() {
        for (count, length) in [(2, 64), (33, 7), (301, 64), (190, 128)] {
            let (a, b) = (random_features(1, 203, length), random_features(2, count, length));
            let found = search(Arch::new(), &a, &b, false);
            assert_eq!(found, search(Arch::Scalar, &a, &b, false));
            assert_eq!(found.len(), a.len());
            for nearest in found {
                let query = a.descriptor(nearest.a as usize);
                let mut all: Vec<_> = (0..count).map(|index| squared_distance(query, b.descriptor(index))).collect();
                all.sort_unstable();
                assert!(squared_distance(query, b.descriptor(nearest.b as usize)) - all[0] <= 1);
                // Halving |b|² drops its last bit.
                assert!((nearest.distance - all[0]).abs() <= 1 && (nearest.runner_up - all[1]).abs() <= 1);
            }
        }
    }
}

//! Finds frames that look alike without comparing all pairs.
//!
//! The descriptors of all frames are sorted into small buckets by a few random trees. Near twins in a bucket vote for
//! the pair of their frames, and for the motion between them. A pair with several votes for one motion is a candidate.

use divemap_features::{Features, Keypoint, MatchSettings, match_features};
use nalgebra::Complex;
use rayon::prelude::*;

/// The features of each frame that take part.
pub(super) const FEATURES_PER_FRAME: usize = 400;
const TREES: u64 = 3;
/// Descriptors are compared in buckets of at most this many, which makes the work per frame constant.
const BUCKET: usize = 1024;
/// The votes for one motion that make a candidate.
const LEAST_VOTES: usize = 3;

/// A frame, and one of its features.
type Entry = (u32, u32);

/// For each frame, the frames that look like it, best first. Frames for which `known` is true are passed over.
pub(super) fn similar_frames(frames: &[Features], known: &(impl Fn(usize, usize) -> bool + Sync)) -> Vec<Vec<usize>> {
    let entries = frames
        .iter()
        .zip(0..)
        .flat_map(|(features, frame)| (0..features.len() as u32).map(move |index| (frame, index)));
    let entries: Vec<Entry> = entries.collect();
    let mut votes: Vec<[Entry; 2]> = Vec::new();
    for tree in 0..TREES {
        votes.extend(
            vote(frames, &mut entries.clone(), mix(tree))
                .into_iter()
                .filter(|[a, b]| !known(a.0 as usize, b.0 as usize)),
        );
    }
    votes.par_sort_unstable_by_key(|[a, b]| (a.0, b.0, a.1, b.1));
    votes.dedup();
    let pairs: Vec<_> = votes
        .chunk_by(|x, y| (x[0].0, x[1].0) == (y[0].0, y[1].0))
        .filter(|votes| votes.len() >= LEAST_VOTES)
        .collect();
    let mut scored: Vec<_> = pairs
        .par_iter()
        .map(|votes| (agreement(frames, votes), votes[0][0].0 as usize, votes[0][1].0 as usize))
        .collect();
    scored.sort_by_key(|pair| std::cmp::Reverse(pair.0));
    let mut similar = vec![Vec::new(); frames.len()];
    for (_, a, b) in scored.into_iter().filter(|pair| pair.0 >= LEAST_VOTES) {
        similar[a].push(b);
        similar[b].push(a);
    }
    similar
}

/// SplitMix64's output function.
fn mix(seed: u64) -> u64 {
    let seed = seed.wrapping_add(0x9e37_79b9_7f4a_7c15);
    let seed = (seed ^ (seed >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let seed = (seed ^ (seed >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    seed ^ (seed >> 31)
}

fn descriptor(frames: &[Features], (frame, index): Entry) -> &[i8] {
    frames[frame as usize].descriptor(index as usize)
}

/// Halves the entries along the line between two of them, which tends to follow their spread, until they fit a bucket.
fn vote(frames: &[Features], entries: &mut [Entry], seed: u64) -> Vec<[Entry; 2]> {
    if entries.len() <= BUCKET {
        return twins(frames, entries, seed);
    }
    let [from, to] = [1, 2].map(|draw| descriptor(frames, entries[(mix(seed ^ draw) % entries.len() as u64) as usize]));
    let line: Vec<i16> = from.iter().zip(to).map(|(&from, &to)| i16::from(to) - i16::from(from)).collect();
    let along = |entry: Entry| -> i32 {
        descriptor(frames, entry).iter().zip(&line).map(|(&value, &weight)| i32::from(value) * i32::from(weight)).sum()
    };
    let mut keyed: Vec<_> = entries.iter().map(|&entry| (along(entry), entry)).collect();
    keyed.select_nth_unstable(entries.len() / 2);
    entries.iter_mut().zip(keyed).for_each(|(entry, keyed)| *entry = keyed.1);
    let (low, high) = entries.split_at_mut(entries.len() / 2);
    let (mut low, high) = rayon::join(|| vote(frames, low, mix(seed ^ 3)), || vote(frames, high, mix(seed ^ 4)));
    low.extend(high);
    low
}

/// Matches the bucket's earlier frames with its later ones, and so on in each half. A feature's twin in the next frame
/// then hides a twin from a later visit only at the last, smallest step.
fn twins(frames: &[Features], entries: &mut [Entry], seed: u64) -> Vec<[Entry; 2]> {
    entries.sort_unstable();
    let gather = |entries: &[Entry]| {
        let mut features = Features::new([1, 1], 1.0, descriptor(frames, entries[0]).len());
        let mut values = Vec::new();
        for (place, &entry) in entries.iter().enumerate() {
            let mut keypoint = frames[entry.0 as usize].keypoints()[entry.1 as usize];
            // The matcher takes features at one place for one feature.
            (keypoint.x, keypoint.y) = (place as f32 * 100.0, 0.0);
            values.clear();
            values.extend(descriptor(frames, entry).iter().map(|&value| f32::from(value)));
            features.push(keypoint, &values);
        }
        features
    };
    let mut settings = MatchSettings::default();
    settings.ratio = 0.95;
    let (mut votes, mut parts) = (Vec::new(), vec![&*entries]);
    while let Some(part) = parts.pop() {
        if part.len() < BUCKET / 10 {
            continue;
        }
        let (early, late) = part.split_at(part.len() * (40 + (seed % 21) as usize) / 100);
        let matches = match_features(&gather(early), &gather(late), &settings);
        votes.extend(
            matches.iter().map(|found| [early[found.a as usize], late[found.b as usize]]).filter(|[a, b]| a.0 != b.0),
        );
        parts.extend([early, late]);
    }
    votes
}

/// The most votes that agree on one turn, zoom and shift.
fn agreement(frames: &[Features], votes: &[[Entry; 2]]) -> usize {
    let keypoint = |(frame, index): Entry| frames[frame as usize].keypoints()[index as usize];
    let place = |keypoint: Keypoint| Complex::new(keypoint.x, keypoint.y);
    let motion = |&[a, b]: &[Entry; 2]| {
        let (a, b) = (keypoint(a), keypoint(b));
        let (sin, cos) = (b.angle_rad - a.angle_rad).sin_cos();
        (place(a), place(b), Complex::new(cos, sin) * (b.scale_px / a.scale_px))
    };
    let motions: Vec<_> = votes.iter().take(200).map(motion).collect();
    let support = |(a, b, turn): &(Complex<f32>, Complex<f32>, Complex<f32>)| {
        let agrees = |(other_a, other_b, other_turn): &&(Complex<f32>, Complex<f32>, Complex<f32>)| {
            let (moved, step) = ((other_a - a) * turn, other_b - b);
            // Marks fixed to the camera stay at one pixel.
            (other_turn - turn).norm_sqr() < 0.2 * turn.norm_sqr()
                && (moved - step).norm_sqr() <= 0.1 * step.norm_sqr()
                && (other_a - other_b).norm_sqr() > 4.0
        };
        motions.iter().filter(agrees).count()
    };
    motions.iter().take(40).map(support).max().unwrap_or(0)
}

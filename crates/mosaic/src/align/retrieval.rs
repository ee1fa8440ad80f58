//! Image retrieval: finds frames that look alike without comparing all pairs.
//!
//! Random projection trees sort the descriptors of all frames into small buckets. Each match within a bucket votes for
//! a pair of frames and for the similarity between them. A pair with several consistent votes is a candidate.

use divemap_features::{Features, Keypoint, MatchSettings, match_features};
use nalgebra::Complex;
use rayon::prelude::*;

/// The features of each frame that take part.
pub(super) const FEATURES_PER_FRAME: usize = 400;
const TREES: u64 = 3;
/// Descriptors are compared in buckets of at most this many, which makes the work per frame constant.
const BUCKET: usize = 1024;
/// Lowe's ratio within a bucket. It is lax, since the votes are verified.
const LOWE_RATIO: f32 = 0.95;
/// The consistent votes that make a candidate.
const MIN_VOTES: usize = 3;
/// Two votes are consistent within these squared relative errors: of rotation and scale, and of the step between them.
const MAX_ROTATION_SCALE_ERROR_SQ: f32 = 0.2;
const MAX_STEP_ERROR_SQ: f32 = 0.1;
/// Marks fixed to the camera stay at one pixel.
const MIN_MOTION_PX: f32 = 2.0;

/// A frame, and one of its features.
type Entry = (u32, u32);

/// For each frame, the frames that look like it, best first. Frames for which `known` is true are passed over.
pub(super) fn similar_frames(frames: &[Features], known: &(impl Fn(usize, usize) -> bool + Sync)) -> Vec<Vec<usize>> {
    let entries_of = |(features, frame): (&Features, u32)| (0..features.len() as u32).map(move |index| (frame, index));
    let entries: Vec<Entry> = frames.iter().zip(0..).flat_map(entries_of).collect();
    let votes = (0..TREES).flat_map(|tree| vote(frames, &mut entries.clone(), mix(tree)));
    let mut votes: Vec<[Entry; 2]> = votes.filter(|[a, b]| !known(a.0 as usize, b.0 as usize)).collect();
    votes.par_sort_unstable_by_key(|[a, b]| (a.0, b.0, a.1, b.1));
    votes.dedup();
    let pair = |[a, b]: &[Entry; 2]| [a.0 as usize, b.0 as usize];
    let by_pair: Vec<_> = votes.chunk_by(|x, y| pair(x) == pair(y)).filter(|votes| votes.len() >= MIN_VOTES).collect();
    let mut scored: Vec<_> = by_pair.par_iter().map(|votes| (consensus(frames, votes), pair(&votes[0]))).collect();
    scored.sort_by_key(|pair| std::cmp::Reverse(pair.0));
    let mut similar = vec![Vec::new(); frames.len()];
    for (_, [a, b]) in scored.into_iter().filter(|pair| pair.0 >= MIN_VOTES) {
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
        return match_bucket(frames, entries, seed);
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

/// Matches the bucket's earlier frames with its later ones, and so on in each half. A feature's match in the next
/// frame then hides one from a later visit only at the last, smallest step.
fn match_bucket(frames: &[Features], entries: &mut [Entry], seed: u64) -> Vec<[Entry; 2]> {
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
    settings.ratio = LOWE_RATIO;
    let (mut votes, mut parts) = (Vec::new(), vec![&*entries]);
    while let Some(part) = parts.pop() {
        if part.len() < BUCKET / 10 {
            continue;
        }
        let (early, late) = part.split_at(part.len() * (40 + (seed % 21) as usize) / 100);
        let matches = match_features(&gather(early), &gather(late), &settings);
        let entries = matches.iter().map(|found| [early[found.a as usize], late[found.b as usize]]);
        votes.extend(entries.filter(|[a, b]| a.0 != b.0));
        parts.extend([early, late]);
    }
    votes
}

/// The size of the largest consensus set. One match of oriented keypoints is a hypothesis for the similarity.
fn consensus(frames: &[Features], votes: &[[Entry; 2]]) -> usize {
    let keypoint = |(frame, index): Entry| frames[frame as usize].keypoints()[index as usize];
    let position = |keypoint: Keypoint| Complex::new(keypoint.x, keypoint.y);
    let hypothesis = |vote: &[Entry; 2]| {
        let [a, b] = vote.map(keypoint);
        let (sin, cos) = (b.angle_rad - a.angle_rad).sin_cos();
        [position(a), position(b), Complex::new(cos, sin) * (b.scale_px / a.scale_px)]
    };
    let hypotheses: Vec<_> = votes.iter().take(200).map(hypothesis).collect();
    let support = |[a, b, b_from_a]: &[Complex<f32>; 3]| {
        let is_inlier = |[other_a, other_b, other_b_from_a]: &&[Complex<f32>; 3]| {
            let (predicted, step) = ((other_a - a) * b_from_a, other_b - b);
            (other_b_from_a - b_from_a).norm_sqr() < MAX_ROTATION_SCALE_ERROR_SQ * b_from_a.norm_sqr()
                && (predicted - step).norm_sqr() <= MAX_STEP_ERROR_SQ * step.norm_sqr()
                && (other_a - other_b).norm_sqr() > MIN_MOTION_PX * MIN_MOTION_PX
        };
        hypotheses.iter().filter(is_inlier).count()
    };
    hypotheses.iter().take(40).map(support).max().unwrap_or(0)
}

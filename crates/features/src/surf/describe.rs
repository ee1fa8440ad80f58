//! A keypoint's orientation and descriptor, from Haar wavelets on a patch resampled at its scale.

use std::array::from_fn;
use std::f32::consts::TAU;

use crate::features::Keypoint;
use crate::plane::Plane;
use crate::simd::{larger, nearest};

pub(super) const DESCRIPTOR_LEN: usize = 64;
/// Samples along a side of the descriptor's patch: four cells of five, and a rim where their weights fade.
const SIDE: usize = 24;
/// Samples along a side of the patch that gives the orientation.
const ORIENTATION_SIDE: usize = 16;
const ORIENTATION_BINS: usize = 32;
/// A second orientation must reach this fraction of the first one's strength.
const SECOND_PEAK_FRACTION: f32 = 0.9;
/// The paper samples once per sigma. A slightly smaller patch suffers less from relief and from the frame's edge.
const STEP_PER_SCALE: f32 = 0.9;

pub(super) struct Describer<'a> {
    pyramid: &'a [Plane<i16>],
    /// The weight of each row, or column, of wavelets in each of the four rows, or columns, of cells.
    cell_weights: [[f32; SIDE]; 4],
    orientation_weights: [f32; ORIENTATION_SIDE * ORIENTATION_SIDE],
    /// Row by row, with room after it for the wavelets of the last rows, whose weight is zero.
    patch: [f32; SIDE * SIDE + SIDE + 8],
    starts: [u32; SIDE * SIDE],
    shares: [[f32; SIDE * SIDE]; 3],
    pairs: [[u32; SIDE * SIDE]; 2],
}

impl<'a> Describer<'a> {
    pub(super) fn new(pyramid: &'a [Plane<i16>]) -> Self {
        // Cells overlap with Gaussian weights (Agrawal, Konolige and Blas, 2008), so a small shift changes little.
        let cell_weights = from_fn(|cell| {
            let centre = 5.0 * (cell as f32 - 1.5);
            from_fn(|index| {
                let offset = index as f32 - (SIDE - 2) as f32 / 2.0 - centre;
                let weight = gaussian(offset, 2.5) * gaussian(centre, 10.0);
                if index < SIDE - 1 && offset.abs() < 5.0 { weight } else { 0.0 }
            })
        });
        let orientation_weights = from_fn(|index| {
            let middle = (ORIENTATION_SIDE - 3) as f32 / 2.0;
            let radius = ((index % ORIENTATION_SIDE) as f32 - middle).hypot((index / ORIENTATION_SIDE) as f32 - middle);
            if radius < middle + 0.5 { gaussian(radius, 3.0) } else { 0.0 }
        });
        let (starts, shares, pairs) = ([0; _], [[0.0; _]; _], [[0; _]; _]);
        Self { pyramid, cell_weights, orientation_weights, patch: [0.0; _], starts, shares, pairs }
    }

    /// The dominant orientation of the wavelet responses round a blob, and a second if it is nearly as strong.
    #[inline(always)]
    pub(super) fn orientations(&mut self, blob: &Keypoint) -> [Option<f32>; 2] {
        const N: usize = ORIENTATION_SIDE;
        self.sample::<N>(blob, blob.scale_px, 0.6, 0.0);
        let (mut places, mut weights) = ([0.0f32; N * (N - 2)], [0.0f32; N * (N - 2)]);
        let p = &self.patch;
        for i in 0..N * (N - 2) {
            let (falling, rising) = (p[i + 2 * N + 2] - p[i], p[i + 2] - p[i + 2 * N]);
            let dx = falling + rising + 2.0 * (p[i + N + 2] - p[i + N]);
            let dy = falling - rising + 2.0 * (p[i + 2 * N + 1] - p[i + 1]);
            places[i] = (turns(dx, dy) + 1.0) * ORIENTATION_BINS as f32;
            weights[i] = (dx * dx + dy * dy).sqrt() * self.orientation_weights[i];
        }
        // Four histograms in turn, because neighbours fall in one bin and would wait for each other.
        let mut partial = [[0.0f32; ORIENTATION_BINS]; 4];
        for i in 0..N * (N - 2) {
            partial[i % 4][nearest(places[i]) as usize % ORIENTATION_BINS] += weights[i];
        }
        let mut sums: [f32; ORIENTATION_BINS] = from_fn(|bin| partial.iter().map(|sums| sums[bin]).sum());
        let beside = |sums: &[f32; ORIENTATION_BINS], bin: usize| {
            [sums[(bin + ORIENTATION_BINS - 1) % ORIENTATION_BINS], sums[(bin + 1) % ORIENTATION_BINS]]
        };
        // The paper's sliding window of 60°, with soft edges.
        for _ in 0..4 {
            sums = from_fn(|bin| sums[bin] + beside(&sums, bin).iter().sum::<f32>());
        }
        let mut best = [(0.0, 0.0); 2];
        for (bin, &sum) in sums.iter().enumerate() {
            let [before, after] = beside(&sums, bin);
            if sum > before && sum >= after && sum > best[1].0 {
                let place = bin as f32 + (after - before) / (2.0 * (2.0 * sum - before - after));
                best[1] = (sum, place * TAU / ORIENTATION_BINS as f32);
                if sum > best[0].0 {
                    best.swap(0, 1);
                }
            }
        }
        best.map(|(sum, angle_rad)| (sum > SECOND_PEAK_FRACTION * best[0].0).then_some(angle_rad))
    }

    /// The sums of dx, dy, |dx| and |dy| over 4×4 cells of the patch turned to the keypoint's orientation.
    #[inline(always)]
    pub(super) fn describe(&mut self, keypoint: &Keypoint) -> [f32; DESCRIPTOR_LEN] {
        self.sample::<SIDE>(keypoint, keypoint.scale_px * STEP_PER_SCALE, 0.8, keypoint.angle_rad);
        let mut bands = [[[0.0f32; SIDE]; 4]; 4];
        for y in 0..SIDE - 1 {
            let p = &self.patch[y * SIDE..][..2 * SIDE + 1];
            let mut responses = [[0.0f32; SIDE]; 4];
            for x in 0..SIDE {
                let (falling, rising) = (p[x + SIDE + 1] - p[x], p[x + 1] - p[x + SIDE]);
                let (dx, dy) = (falling + rising, falling - rising);
                (responses[0][x], responses[1][x], responses[2][x], responses[3][x]) = (dx, dy, dx.abs(), dy.abs());
            }
            for (band, weights) in bands.iter_mut().zip(&self.cell_weights) {
                let weight = weights[y];
                if weight > 0.0 {
                    for (sum, response) in band.as_flattened_mut().iter_mut().zip(responses.as_flattened()) {
                        *sum += weight * response;
                    }
                }
            }
        }
        let mut descriptor = [0.0; DESCRIPTOR_LEN];
        for (cells, line) in descriptor.as_chunks_mut::<4>().0.iter_mut().zip(bands.as_flattened()) {
            for (cell, weights) in self.cell_weights.iter().enumerate() {
                // A cell's weights span ten columns at most, which are summed four abreast.
                let first = (5 * cell).saturating_sub(1).min(SIDE - 12);
                let mut sums = [0.0f32; 4];
                for column in 0..12 {
                    sums[column % 4] += weights[first + column] * line[first + column];
                }
                cells[cell] = (sums[0] + sums[2]) + (sums[1] + sums[3]);
            }
        }
        descriptor
    }

    /// Fills `patch` with N×N bilinear samples round a keypoint, zero outside the picture. They come from the
    /// coarsest level on which they lie `min_step` pixels or more apart, so they are not aliased.
    #[inline(always)]
    fn sample<const N: usize>(&mut self, keypoint: &Keypoint, step_px: f32, min_step: f32, angle_rad: f32) {
        let levels = self.pyramid;
        let depth = (((step_px / min_step) as u32).max(1).ilog2() as usize).min(levels.len() - 1);
        let (level, shrink) = (&levels[depth], 1.0 / (1 << depth) as f32);
        let (sin, cos) = angle_rad.sin_cos();
        let (sin, cos) = (sin * step_px * shrink, cos * step_px * shrink);
        let [centre_x, centre_y] = [keypoint.x, keypoint.y].map(|place| (place + 0.5) * shrink - 0.5);
        let (last_x, last_y, width) = (level.width as i32 - 2, level.height as i32 - 2, level.width as i32);
        let [rights, downs, insides] = &mut self.shares;
        let middle = (N - 1) as f32 / 2.0;
        let offsets = const { grid_offsets::<N>() };
        for i in 0..N * N {
            let (u, v) = (offsets[0][i] - middle, offsets[1][i] - middle);
            let (x, y) = (centre_x + cos * u - sin * v, centre_y + sin * u + cos * v);
            let (left, top) = (nearest(x - 0.5), nearest(y - 0.5));
            let (column, row) = (left.max(0).min(last_x), top.max(0).min(last_y));
            self.starts[i] = (row * width + column) as u32;
            (rights[i], downs[i]) = (x - left as f32, y - top as f32);
            insides[i] = if (column == left) & (row == top) { 1.0 } else { 0.0 };
        }
        // Two neighbouring pixels come in one load.
        let bytes: &[u8] = bytemuck::cast_slice(&level.values);
        let (upper, lower) = (&bytes[..bytes.len() - 2 * level.width], &bytes[2 * level.width..]);
        let last = upper.len().checked_sub(4).expect("a level has two rows of two pixels");
        let [uppers, lowers] = &mut self.pairs;
        for i in 0..N * N {
            let start = (2 * self.starts[i] as usize).min(last);
            uppers[i] = bytemuck::pod_read_unaligned(&upper[start..start + 4]);
            lowers[i] = bytemuck::pod_read_unaligned(&lower[start..start + 4]);
        }
        for i in 0..N * N {
            let (upper, lower) = (between(uppers[i], rights[i]), between(lowers[i], rights[i]));
            self.patch[i] = (upper + downs[i] * (lower - upper)) * insides[i];
        }
    }
}

/// The column and row of each sample of an N×N patch.
const fn grid_offsets<const N: usize>() -> [[f32; SIDE * SIDE]; 2] {
    let (mut offsets, mut index) = ([[0.0; SIDE * SIDE]; 2], 0);
    while index < N * N {
        (offsets[0][index], offsets[1][index]) = ((index % N) as f32, (index / N) as f32);
        index += 1;
    }
    offsets
}

/// Interpolates between two 16-bit pixels that were loaded as one word.
#[inline(always)]
fn between(pair: u32, share: f32) -> f32 {
    let (low, high) = (((pair << 16) as i32 >> 16) as f32, (pair as i32 >> 16) as f32);
    let (left, right) = if cfg!(target_endian = "little") { (low, high) } else { (high, low) };
    left + share * (right - left)
}

fn gaussian(offset: f32, sigma: f32) -> f32 {
    (-0.5 * (offset / sigma).powi(2)).exp()
}

/// The direction of (x, y) in turns, from −½ to ½, within 0.3°.
#[inline(always)]
fn turns(x: f32, y: f32) -> f32 {
    let steep = y.abs() > x.abs();
    let slope = (if steep { x.abs() } else { y.abs() }) / larger(larger(x.abs(), y.abs()), 1e-12);
    let octant = slope * (0.125 + 0.0435 * (1.0 - slope));
    let quadrant = if steep { 0.25 - octant } else { octant };
    (if x < 0.0 { 0.5 - quadrant } else { quadrant }).copysign(y)
}

//! Inverse warping: resamples a frame through a mesh, by bicubic interpolation.
//!
//! The loops are flat and free of branches so that they compile to vector instructions, chosen at run time.

use std::ops::Range;

use divemap_features::{split, vectorised};
use pulp::Arch;

use super::padded::{MASKED, PAD, PaddedFrame, Planes, VALID};

/// A run across the rows of a turned frame touches a cache line for each pixel; this many stay for the next run.
const MAX_RUN_PX: usize = 64;

/// What is known at a corner of the mesh. All of it is interpolated across each square.
#[derive(Clone, Copy)]
pub(super) struct Node {
    /// The frame pixel that shows this place; NaN if none does.
    pub(super) pixel: [f32; 2],
    /// A sample from 0 to 1 becomes `sample · gain + offset`.
    pub(super) gain: [f32; 3],
    pub(super) offset: [f32; 3],
    /// A number that the caller wants at each pixel.
    pub(super) extra: f32,
}

impl Node {
    pub(super) const NOWHERE: Self = Self { pixel: [f32::NAN; 2], gain: [1.0; 3], offset: [0.0; 3], extra: 0.0 };

    /// Its numbers in an order that lets a grey picture stop after five.
    fn lanes(&self) -> [f32; 9] {
        let Self { pixel, gain, offset, extra } = *self;
        [pixel[0], pixel[1], extra, gain[0], offset[0], gain[1], offset[1], gain[2], offset[2]]
    }
}

/// Squares of `step` pixels a side, at most 8, with a node at each corner.
pub(super) struct Mesh {
    pub(super) step: usize,
    /// Nodes in a row, one more than squares.
    pub(super) columns: usize,
    pub(super) nodes: Vec<Node>,
    /// Which squares are wanted, indexed by their top left node.
    pub(super) wanted: Vec<bool>,
}

/// A stretch of one row of the result.
#[derive(Default)]
pub(super) struct Run {
    /// Its first pixel, from the mesh's corner.
    pub(super) start: [usize; 2],
    pub(super) values: [Vec<f32>; 3],
    pub(super) validity: Vec<u8>,
    pub(super) extra: Vec<f32>,
}

/// A sample type, whose four neighbours in a row load as one word.
trait Sample: Copy {
    type Four: Copy + Default;
    const FULL: f32;
    fn four(row: &[Self; 4]) -> Self::Four;
    fn tap(four: Self::Four, k: u32) -> f32;
}

impl Sample for u8 {
    type Four = u32;
    const FULL: f32 = 255.0;

    #[inline(always)]
    fn four(row: &[u8; 4]) -> u32 {
        u32::from_le_bytes(*row)
    }

    #[inline(always)]
    fn tap(four: u32, k: u32) -> f32 {
        (four >> (8 * k) & 0xff) as i32 as f32
    }
}

impl Sample for u16 {
    type Four = u64;
    const FULL: f32 = 65535.0;

    #[inline(always)]
    fn four(row: &[u16; 4]) -> u64 {
        u64::from(row[0]) | u64::from(row[1]) << 16 | u64::from(row[2]) << 32 | u64::from(row[3]) << 48
    }

    #[inline(always)]
    fn tap(four: u64, k: u32) -> f32 {
        (four >> (16 * k) & 0xffff) as i32 as f32
    }
}

/// Hands `take` each wanted stretch of each row, with `channels` channels. `take` should be marked to be inlined.
pub(super) fn warp(arch: Arch, picture: &PaddedFrame, mesh: &Mesh, channels: usize, take: impl FnMut(&Run)) {
    vectorised(
        arch,
        #[inline(always)]
        || match &picture.planes {
            Planes::U8(planes) => Warp::new(picture, planes, channels).all(mesh, take),
            Planes::U16(planes) => Warp::new(picture, planes, channels).all(mesh, take),
        },
    );
}

struct Warp<'a, T: Sample> {
    picture: &'a PaddedFrame,
    planes: &'a [Vec<T>],
    channels: usize,
    /// Each lane along the top and the bottom of a row of squares.
    edges: [[Vec<f32>; 9]; 2],
    /// For each pixel: its first tap's place in a plane, its offset from the second tap, and its rows of taps.
    corners: Vec<u32>,
    fractions: [Vec<f32>; 2],
    taps: [Vec<T::Four>; 4],
    run: Run,
}

impl<'a, T: Sample> Warp<'a, T> {
    fn new(picture: &'a PaddedFrame, planes: &'a [Vec<T>], channels: usize) -> Self {
        let (edges, corners, fractions, taps, run) = Default::default();
        Self { picture, planes, channels, edges, corners, fractions, taps, run }
    }

    #[inline(always)]
    fn all(mut self, mesh: &Mesh, mut take: impl FnMut(&Run)) {
        for row in 0..(mesh.nodes.len() / mesh.columns).saturating_sub(1) {
            let mut first = 0;
            let stretches = mesh.wanted[row * mesh.columns..][..mesh.columns - 1].chunk_by(|a, b| a == b);
            for squares in stretches.flat_map(|stretch| stretch.chunks(MAX_RUN_PX / mesh.step)) {
                if squares[0] {
                    self.prepare(mesh, row, first..first + squares.len());
                    for line in 0..mesh.step {
                        self.run.start = [first * mesh.step, row * mesh.step + line];
                        self.line((line as f32 + 0.5) / mesh.step as f32);
                        take(&self.run);
                    }
                }
                first += squares.len();
            }
        }
    }

    #[inline(always)]
    fn prepare(&mut self, mesh: &Mesh, row: usize, squares: Range<usize>) {
        let length = squares.len() * mesh.step;
        for (side, edge) in self.edges.iter_mut().enumerate() {
            let nodes = &mesh.nodes[(row + side) * mesh.columns..][squares.start..=squares.end];
            // Eight values are written for each square, of which the next square overwrites those beyond its step.
            let along: [f32; 8] = std::array::from_fn(|k| (k as f32 + 0.5) / mesh.step as f32);
            edge.iter_mut().for_each(|lane| lane.resize(length + 8, 0.0));
            for (square, pair) in nodes.windows(2).enumerate() {
                let (left, right) = (pair[0].lanes(), pair[1].lanes());
                for (k, lane) in edge.iter_mut().enumerate().take(3 + 2 * self.channels) {
                    let values = lane[square * mesh.step..][..8].iter_mut().zip(along);
                    values.for_each(|(value, share)| *value = left[k] + share * (right[k] - left[k]));
                }
            }
        }
        self.corners.resize(length, 0);
        self.taps.iter_mut().for_each(|taps| taps.resize(length, T::Four::default()));
        self.run.validity.resize(length, MASKED);
        let floats = self.fractions.iter_mut().chain(&mut self.run.values).chain([&mut self.run.extra]);
        floats.for_each(|values| values.resize(length, 0.0));
    }

    /// Fills the run for the line that lies a share `down` of the way through its squares.
    #[inline(always)]
    fn line(&mut self, down: f32) {
        self.locate(down);
        let (length, stride) = (self.corners.len(), self.picture.stride());
        let [top, bottom] = &self.edges;
        let extras = self.run.extra.iter_mut().zip(top[2].iter().zip(&bottom[2]));
        extras.for_each(|(extra, (top, bottom))| *extra = top + down * (bottom - top));

        let (across, along) = (&self.fractions[0][..length], &self.fractions[1][..length]);
        let corners = &self.corners[..length];
        if let Some(validity) = &self.picture.validity {
            for (k, level) in self.run.validity[..length].iter_mut().enumerate() {
                let nearest = 1 + usize::from(across[k] >= 0.5) + stride * (1 + usize::from(along[k] >= 0.5));
                *level = validity[corners[k] as usize + nearest].min(*level);
            }
        }
        for channel in 0..self.channels {
            if let Some(plane) = self.planes.get(channel) {
                let [a, b, c, d] = &mut self.taps;
                let (a, b, c, d) = (&mut a[..length], &mut b[..length], &mut c[..length], &mut d[..length]);
                // Four views of one length and a clamped index spare the loop all checks of bounds.
                let Some(last) = plane.len().checked_sub(3 * stride + 4) else { return };
                let rows = [0, 1, 2, 3].map(|row| &plane[row * stride..][..last + 4]);
                for k in 0..length {
                    let at = last.min(corners[k] as usize);
                    let four = |row: &[T]| row[at..at + 4].try_into().map(T::four).unwrap_or_default();
                    (a[k], b[k], c[k], d[k]) = (four(rows[0]), four(rows[1]), four(rows[2]), four(rows[3]));
                }
            }
            let [a, b, c, d] = &self.taps;
            let (a, b, c, d) = (&a[..length], &b[..length], &c[..length], &d[..length]);
            let (gain, offset) = (3 + 2 * channel, 4 + 2 * channel);
            let (gain, offset) =
                ([&top[gain][..length], &bottom[gain][..length]], [&top[offset][..length], &bottom[offset][..length]]);
            let values = &mut self.run.values[channel][..length];
            for k in 0..length {
                let (x, y) = (cubic(across[k]), cubic(along[k]));
                let upper = y[0] * filter::<T>(a[k], x) + y[1] * filter::<T>(b[k], x);
                let sample = (upper + y[2] * filter::<T>(c[k], x) + y[3] * filter::<T>(d[k], x)) * (1.0 / T::FULL);
                let gain = gain[0][k] + down * (gain[1][k] - gain[0][k]);
                values[k] = sample * gain + offset[0][k] + down * (offset[1][k] - offset[0][k]);
            }
        }
    }

    #[inline(always)]
    fn locate(&mut self, down: f32) {
        let (length, stride) = (self.corners.len(), self.picture.stride() as u32);
        let (scale, [width, height]) =
            (1.0 / self.picture.binning as f32, self.picture.frame_px.map(|side| side as f32));
        let [top, bottom] = &self.edges;
        let (xs, ys) = ([&top[0][..length], &bottom[0][..length]], [&top[1][..length], &bottom[1][..length]]);
        let [across, along] = &mut self.fractions;
        let (across, along, validity) = (&mut across[..length], &mut along[..length], &mut self.run.validity[..length]);
        let corners = &mut self.corners[..length];
        for k in 0..length {
            // From the frame's outer corner.
            let x = xs[0][k] + down * (xs[1][k] - xs[0][k]) + 0.5;
            let y = ys[0][k] + down * (ys[1][k] - ys[0][k]) + 0.5;
            let inside = (x >= 0.0) & (x < width) & (y >= 0.0) & (y < height);
            let (x, y) = if inside { (x, y) } else { (0.0, 0.0) };
            let ((column, x), (row, y)) =
                (split(x * scale + (PAD as f32 - 0.5)), split(y * scale + (PAD as f32 - 0.5)));
            corners[k] = row.wrapping_sub(1).wrapping_mul(stride).wrapping_add(column).wrapping_sub(1);
            (across[k], along[k], validity[k]) = (x, y, if inside { VALID } else { MASKED });
        }
    }
}

/// Catmull-Rom weights (Keys, 1981), which keep more detail than linear ones.
#[inline(always)]
fn cubic(t: f32) -> [f32; 4] {
    let (rest, bend) = (1.0 - t, 0.5 * t * (1.0 - t));
    [-bend * rest, rest + bend * (2.0 - 3.0 * t), t + bend * (3.0 * t - 1.0), -bend * t]
}

#[inline(always)]
fn filter<T: Sample>(four: T::Four, weights: [f32; 4]) -> f32 {
    let left = weights[0] * T::tap(four, 0) + weights[1] * T::tap(four, 1);
    left + weights[2] * T::tap(four, 2) + weights[3] * T::tap(four, 3)
}

#[cfg(test)]
mod tests {
    use image::{DynamicImage, ImageBuffer, Luma};

    use super::*;

    /// A cubic filter reproduces a quadratic exactly.
    fn shade([x, y]: [f32; 2]) -> f32 {
        (3000.0 + 500.0 * x + 20.0 * y * y + 7.0 * x * y) / 65535.0
    }

    fn place(x: f32, y: f32) -> [f32; 2] {
        [0.8 * x + 0.3 * y - 6.2, -0.3 * x + 0.8 * y + 9.1]
    }

    fn warped(arch: Arch, image: DynamicImage) -> Vec<([f32; 2], u8, f32)> {
        let node = |k: usize| Node { pixel: place((k % 9 * 8) as f32, (k / 9 * 8) as f32), ..Node::NOWHERE };
        let mesh = Mesh { step: 8, columns: 9, nodes: (0..54).map(node).collect(), wanted: vec![true; 54] };
        let mut pixels = Vec::new();
        warp(arch, &PaddedFrame::new(image, None), &mesh, 1, |run| {
            let at = |k: usize| place((run.start[0] + k) as f32 + 0.5, run.start[1] as f32 + 0.5);
            pixels.extend((0..run.validity.len()).map(|k| (at(k), run.validity[k], run.values[0][k])));
        });
        pixels
    }

    #[test]
    fn both_instruction_sets_give_the_same_bits_and_the_true_values() {
        let deep = ImageBuffer::from_fn(40, 30, |x, y| Luma([(shade([x as f32, y as f32]) * 65535.0).round() as u16]));
        let deep = DynamicImage::ImageLuma16(deep);
        for (image, tolerance) in [(deep.to_luma8().into(), 3e-3), (deep, 2e-5)] {
            let pixels = warped(Arch::new(), image.clone());
            assert!(pixels == warped(Arch::Scalar, image));
            assert_eq!(pixels.len(), 64 * 40);
            for ([x, y], validity, value) in pixels {
                assert_eq!(validity == VALID, (-0.5..39.5).contains(&x) && (-0.5..29.5).contains(&y), "{x} {y}");
                if (1.0..38.0).contains(&x) && (1.0..28.0).contains(&y) {
                    assert!((value - shade([x, y])).abs() < tolerance, "{x} {y}");
                }
            }
        }
    }
}

//! A small, evenly lit copy of a frame, for comparing patches of pixels.

use divemap_features::{Flattened, Plane, split};
use image::{DynamicImage, GrayImage};
use nalgebra::{Matrix2, Vector2};
use serde::{Deserialize, Serialize};

/// A frame is binned until its diagonal has at most this many texels.
const MAX_DIAGONAL_TEXELS: f64 = 480.0;
/// A patch with less variance than this, in grey levels squared, has no contrast.
const MIN_PATCH_VARIANCE: f32 = 4.0;

#[derive(Serialize, Deserialize)]
pub(super) struct Texture {
    /// Frame pixels to one texel.
    pub(super) bin: f64,
    /// 128 is the local mean, and what a mask leaves.
    texels: Plane<u8>,
}

impl Texture {
    /// `detail` multiplies the usual resolution.
    pub(super) fn new(image: &DynamicImage, mask: Option<&GrayImage>, detail: f64) -> Result<Self, String> {
        let flattened = Flattened::new(image, mask)?;
        let flat = flattened.to_image();
        let (width, height) = (flat.width() as usize, flat.height() as usize);
        let factor = ((width as f64).hypot(height as f64) / (detail * MAX_DIAGONAL_TEXELS)).ceil().max(1.0) as usize;
        Ok(Self { bin: flattened.pixel_px(), texels: Plane { width, height, values: flat.into_raw() } }.binned(factor))
    }

    fn binned(&self, factor: usize) -> Self {
        let ([width, height], area) = (self.size(), (factor * factor) as f32);
        let mut values = Vec::with_capacity(width * height / (factor * factor));
        for rows in self.texels.values.chunks_exact((width * factor).max(1)) {
            let mut columns = vec![0u32; width];
            for row in rows.chunks_exact(width) {
                columns.iter_mut().zip(row).for_each(|(sum, &value)| *sum += u32::from(value));
            }
            values.extend(columns.chunks_exact(factor).map(|run| (run.iter().sum::<u32>() as f32 / area + 0.5) as u8));
        }
        Self { bin: self.bin * factor as f64, texels: Plane { width: width / factor, height: height / factor, values } }
    }

    pub(super) fn halved(&self) -> Self {
        self.binned(2)
    }

    pub(super) fn size(&self) -> [usize; 2] {
        self.texels.size()
    }

    pub(super) fn texels(&self) -> &Plane<u8> {
        &self.texels
    }

    /// All values, about zero.
    pub(super) fn centred(&self) -> Vec<f32> {
        self.texels.values.iter().map(|&value| f32::from(value) - 128.0).collect()
    }

    /// The values about zero at the texels a `share` of the way from `starts` to `ends`; NaN outside.
    #[inline(always)]
    pub(super) fn sample_between(&self, starts: &[[f32; 2]], ends: &[[f32; 2]], share: f32, values: &mut [f32]) {
        const RUN: usize = 64;
        let (width, texels) = (self.texels.width, &self.texels.values[..]);
        let Some(last) = texels.len().checked_sub(width + 2) else { return values.fill(f32::NAN) };
        let (upper, lower) = (&texels[..last + 2], &texels[width..][..last + 2]);
        let [right, bottom] = self.size().map(|side| side as f32 - 1.0);
        // Three short loops, of which the first and the last are vector loops.
        let (mut corners, mut across, mut down, mut squares) = ([0u32; RUN], [0.0; RUN], [0.0; RUN], [0u32; RUN]);
        for ((values, starts), ends) in values.chunks_mut(RUN).zip(starts.chunks(RUN)).zip(ends.chunks(RUN)) {
            for (k, (start, end)) in (0..RUN).zip(starts.iter().zip(ends)) {
                let (x, y) = (start[0] + share * (end[0] - start[0]), start[1] + share * (end[1] - start[1]));
                let inside = (x > 0.0) & (x < right) & (y > 0.0) & (y < bottom);
                let ((column, x), (row, y)) =
                    (split(if inside { x } else { 0.5 }), split(if inside { y } else { 0.5 }));
                corners[k] = row.wrapping_mul(width as u32).wrapping_add(column);
                (across[k], down[k]) = (if inside { x } else { f32::NAN }, y);
            }
            for (square, &corner) in squares.iter_mut().zip(&corners) {
                let at = last.min(corner as usize);
                *square = u32::from_le_bytes([upper[at], upper[at + 1], lower[at], lower[at + 1]]);
            }
            for (k, value) in (0..RUN).zip(values) {
                let tap = |byte: u32| (squares[k] >> (8 * byte) & 0xff) as i32 as f32;
                let (top, bottom) = (tap(0) + across[k] * (tap(1) - tap(0)), tap(2) + across[k] * (tap(3) - tap(2)));
                *value = top + down[k] * (bottom - top) - 128.0;
            }
        }
    }

    /// The value at a pixel of the frame, about zero.
    pub(super) fn at(&self, pixel: Vector2<f64>) -> Option<f32> {
        let mut value = [[0.0]];
        self.sample(pixel, &Matrix2::zeros(), &mut value).map(|()| value[0][0])
    }

    fn texel(&self, pixel: Vector2<f64>) -> Vector2<f64> {
        (pixel.add_scalar(0.5) / self.bin).add_scalar(-0.5)
    }

    /// Whether a pixel of the frame lies at least `margin` texels inside.
    fn contains(&self, pixel: Vector2<f64>, margin: f64) -> bool {
        let texel = self.texel(pixel);
        (0..2).all(|axis| texel[axis] >= margin && texel[axis] < self.size()[axis] as f64 - 1.01 - margin)
    }

    /// Fills `lines` with samples about zero. Sample j of line i is at the pixel `first + steps * (i, j)`.
    /// `None` if any lies outside.
    fn sample<const N: usize>(&self, first: Vector2<f64>, steps: &Matrix2<f64>, lines: &mut [[f32; N]]) -> Option<()> {
        let last = Vector2::new(lines.len() as f64 - 1.0, N as f64 - 1.0);
        let corners = [Vector2::zeros(), Vector2::new(last.x, 0.0), Vector2::new(0.0, last.y), last];
        corners.iter().all(|corner| self.contains(first + steps * corner, 0.01)).then_some(())?;
        // Fixed point, with 16 bits of fraction.
        let fixed = |value: Vector2<f64>| [(value.x * 65536.0) as i32, (value.y * 65536.0) as i32];
        let [along, across] = [0, 1].map(|axis| fixed(steps.column(axis) / self.bin));
        let (mut start, width) = (fixed(self.texel(first)), self.texels.width);
        for line in lines {
            let [mut x, mut y] = start;
            for sample in line {
                let at = (y >> 16) as usize * width + (x >> 16) as usize;
                let square = self.texels.values.get(at..at + width + 2)?;
                let (right, down) = ((x >> 8) & 255, (y >> 8) & 255);
                let blend = |at: usize| i32::from(square[at]) * (256 - right) + i32::from(square[at + 1]) * right;
                *sample = (blend(0) * (256 - down) + blend(width) * down - (128 << 16)) as f32 / 65536.0;
                (x, y) = (x + across[0], y + across[1]);
            }
            start = [start[0] + along[0], start[1] + along[1]];
        }
        Some(())
    }
}

/// A square of samples with no mean and unit length.
pub(super) struct Patch<const N: usize>([[f32; N]; N]);

impl<const N: usize> Patch<N> {
    /// The patch centred on a pixel. `None` if it leaves the frame, or has no contrast.
    pub(super) fn new(texture: &Texture, centre: Vector2<f64>, steps: &Matrix2<f64>) -> Option<Self> {
        let mut lines = [[0.0; N]; N];
        texture.sample(centre - steps * Vector2::repeat((N - 1) as f64 / 2.0), steps, &mut lines)?;
        let (sum, squares) = moments(&lines);
        let (mean, energy) = (sum / (N * N) as f32, squares - sum * sum / (N * N) as f32);
        let gain = energy.sqrt().recip();
        let has_contrast = energy > MIN_PATCH_VARIANCE * (N * N) as f32;
        has_contrast.then(|| Self(lines.map(|line| line.map(|value| (value - mean) * gain))))
    }

    /// The zero-mean normalised cross-correlation (ZNCC) with each run of `N` lines of a strip.
    pub(super) fn correlate<'a>(&'a self, strip: &'a [[f32; N]]) -> impl Iterator<Item = f32> + 'a {
        let (mut sums, mut squares) = ([0.0; N], [0.0; N]);
        let mut count = move |line: &[f32; N], sign: f32| {
            for lane in 0..N {
                sums[lane] += sign * line[lane];
                squares[lane] += sign * line[lane] * line[lane];
            }
            (sums, squares)
        };
        strip.iter().take(N - 1).for_each(|line| _ = count(line, 1.0));
        strip.windows(N).map(move |window| {
            let mut products = [0.0; N];
            for (own, other) in self.0.iter().zip(window) {
                (0..N).for_each(|lane| products[lane] += own[lane] * other[lane]);
            }
            let (sums, squares) = count(&window[N - 1], 1.0);
            let (sum, squares): (f32, f32) = (sums.iter().sum(), squares.iter().sum());
            count(&window[0], -1.0);
            products.iter().sum::<f32>() / (squares - sum * sum / (N * N) as f32).max((N * N) as f32).sqrt()
        })
    }
}

/// The sum and the sum of squares. Each lane is summed by itself, which vectorises and rounds alike everywhere.
fn moments<const N: usize>(lines: &[[f32; N]]) -> (f32, f32) {
    let (mut sums, mut squares) = ([0.0; N], [0.0; N]);
    for line in lines {
        for lane in 0..N {
            sums[lane] += line[lane];
            squares[lane] += line[lane] * line[lane];
        }
    }
    (sums.iter().sum(), squares.iter().sum())
}

/// Sub-pixel refinement: the vertex of the parabola through three scores, from the middle one.
pub(super) fn peak_offset([before, best, after]: [f32; 3]) -> f64 {
    f64::from(0.5 * (before - after) / (before - 2.0 * best + after).min(-1e-6))
}

//! A small, evenly lit copy of a frame, for comparing patches of pixels.

use divemap_features::Flattened;
use image::{DynamicImage, GrayImage};
use nalgebra::{Matrix2, Vector2};

/// A frame is binned until its diagonal has at most this many texels.
const MAX_DIAGONAL_TEXELS: f64 = 480.0;
/// A patch with less variance than this, in grey levels squared, has no contrast.
const MIN_PATCH_VARIANCE: f32 = 4.0;

pub(super) struct Texture {
    size: [usize; 2],
    /// Frame pixels to one texel.
    pub(super) bin: f64,
    /// 128 is the local mean, and what a mask leaves.
    texels: Vec<u8>,
}

impl Texture {
    pub(super) fn new(image: &DynamicImage, mask: Option<&GrayImage>) -> Result<Self, String> {
        let flattened = Flattened::new(image, mask)?;
        let flat = flattened.to_image();
        let (width, height) = (flat.width() as usize, flat.height() as usize);
        let factor = ((width as f64).hypot(height as f64) / MAX_DIAGONAL_TEXELS).ceil().max(1.0) as usize;
        Ok(Self { size: [width, height], bin: flattened.pixel_px(), texels: flat.into_raw() }.binned(factor))
    }

    fn binned(&self, factor: usize) -> Self {
        let ([width, height], area) = (self.size, (factor * factor) as f32);
        let mut texels = Vec::with_capacity(width * height / (factor * factor));
        for rows in self.texels.chunks_exact((width * factor).max(1)) {
            let mut columns = vec![0u32; width];
            for row in rows.chunks_exact(width) {
                columns.iter_mut().zip(row).for_each(|(sum, &value)| *sum += u32::from(value));
            }
            texels.extend(columns.chunks_exact(factor).map(|run| (run.iter().sum::<u32>() as f32 / area + 0.5) as u8));
        }
        Self { size: [width / factor, height / factor], bin: self.bin * factor as f64, texels }
    }

    pub(super) fn halved(&self) -> Self {
        self.binned(2)
    }

    pub(super) fn size(&self) -> [usize; 2] {
        self.size
    }

    /// The value at a pixel of the frame, about zero.
    pub(super) fn at(&self, pixel: Vector2<f64>) -> Option<f32> {
        let mut value = [[0.0]];
        self.sample(pixel, &Matrix2::zeros(), &mut value).map(|()| value[0][0])
    }

    pub(super) fn to_bytes(&self) -> Vec<u8> {
        let header = [self.size[0] as u32, self.size[1] as u32, self.bin as u32];
        header.iter().flat_map(|value| value.to_le_bytes()).chain(self.texels.iter().copied()).collect()
    }

    pub(super) fn from_bytes(mut bytes: Vec<u8>) -> Option<Self> {
        let field = |index: usize| Some(u32::from_le_bytes(bytes.get(4 * index..4 * index + 4)?.try_into().ok()?));
        let (size, bin) = ([field(0)? as usize, field(1)? as usize], f64::from(field(2)?));
        bytes.drain(..12);
        (bytes.len() == size[0] * size[1]).then_some(Self { size, bin, texels: bytes })
    }

    fn texel(&self, pixel: Vector2<f64>) -> Vector2<f64> {
        (pixel.add_scalar(0.5) / self.bin).add_scalar(-0.5)
    }

    /// Whether a pixel of the frame lies at least `margin` texels inside.
    pub(super) fn contains(&self, pixel: Vector2<f64>, margin: f64) -> bool {
        let texel = self.texel(pixel);
        (0..2).all(|axis| texel[axis] >= margin && texel[axis] < self.size[axis] as f64 - 1.01 - margin)
    }

    /// Fills `lines` with samples about zero. Sample j of line i is at the pixel `first + steps * (i, j)`.
    /// `None` if any lies outside.
    pub(super) fn sample<const N: usize>(
        &self,
        first: Vector2<f64>,
        steps: &Matrix2<f64>,
        lines: &mut [[f32; N]],
    ) -> Option<()> {
        let last = Vector2::new(lines.len() as f64 - 1.0, N as f64 - 1.0);
        let corners = [Vector2::zeros(), Vector2::new(last.x, 0.0), Vector2::new(0.0, last.y), last];
        corners.iter().all(|corner| self.contains(first + steps * corner, 0.01)).then_some(())?;
        // Fixed point, with 16 bits of fraction.
        let fixed = |value: Vector2<f64>| [(value.x * 65536.0) as i32, (value.y * 65536.0) as i32];
        let [along, across] = [0, 1].map(|axis| fixed(steps.column(axis) / self.bin));
        let (mut start, width) = (fixed(self.texel(first)), self.size[0]);
        for line in lines {
            let [mut x, mut y] = start;
            for sample in line {
                let at = (y >> 16) as usize * width + (x >> 16) as usize;
                let square = self.texels.get(at..at + width + 2)?;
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

//! Local contrast normalisation, which prepares a frame for a detector: grey, binned, and evenly lit.

use image::{DynamicImage, GrayImage};
use pulp::Arch;

use crate::features::Keypoint;
use crate::plane::Plane;
use crate::simd::{larger, nearest, vectorised};

/// Larger frames are binned by a whole factor: under water their finest detail is noise.
const MAX_PIXELS: f64 = 1.5e6;
/// Light and contrast are measured in square cells, about this many to a frame.
const LIGHT_CELLS: f64 = 1200.0;
/// Features are spread by bucketing, over about this many cells.
const BUCKETS: f64 = 48.0;
/// The value of a pixel one local standard deviation above the local mean.
pub(crate) const UNIT: f32 = 1024.0;
/// Values level off toward this many standard deviations, so that a glint or a shadow does not drown the texture.
const MAX_SIGMAS: f32 = 3.0;

/// A frame with its local mean taken out and its local contrast made one. Masked pixels are zero.
#[derive(Clone, Debug)]
pub struct Flattened {
    pub(crate) plane: Plane<i16>,
    /// 1 where the scene shows, else 0.
    valid: Plane<u8>,
    bin: usize,
}

impl Flattened {
    /// Flattens a frame, binned to 1.5 megapixels at most. The mask must have the frame's size.
    pub fn new(image: &DynamicImage, mask: Option<&GrayImage>) -> Result<Self, String> {
        Self::with(Arch::new(), image, mask)
    }

    pub(crate) fn with(arch: Arch, image: &DynamicImage, mask: Option<&GrayImage>) -> Result<Self, String> {
        let (width, height) = (image.width(), image.height());
        if let Some((across, down)) = mask.map(GrayImage::dimensions).filter(|&size| size != (width, height)) {
            return Err(format!("the mask is {across}x{down} pixels, but the frame is {width}x{height}"));
        }
        let bin = ((f64::from(width) * f64::from(height) / MAX_PIXELS).sqrt().ceil() as usize).max(1);
        Ok(vectorised(
            arch,
            #[inline(always)]
            || {
                let grey = binned_grey(image, bin);
                let valid = binned_mask(mask, bin, grey.width, grey.height);
                Self { plane: flatten(grey, &valid), valid, bin }
            },
        ))
    }

    /// Frame pixels to one pixel of this picture.
    pub fn pixel_px(&self) -> f64 {
        self.bin as f64
    }

    /// The picture in bytes, with the local mean at 128.
    pub fn to_image(&self) -> GrayImage {
        let mut image = GrayImage::new(self.plane.width as u32, self.plane.height as u32);
        for (byte, &value) in image.iter_mut().zip(&self.plane.values) {
            *byte = nearest(128.0 + f32::from(value) * (127.0 / (UNIT * MAX_SIGMAS))) as u8;
        }
        image
    }

    /// A keypoint of this picture, in pixels of the frame.
    pub fn in_frame(&self, keypoint: Keypoint) -> Keypoint {
        let bin = self.bin as f32;
        let [x, y] = [keypoint.x, keypoint.y].map(|place| place * bin + (bin - 1.0) / 2.0);
        Keypoint { x, y, scale_px: keypoint.scale_px * bin, ..keypoint }
    }

    /// The indices of up to `count` keypoints of this picture that are clear of the mask, best first.
    /// A keypoint loses rank for each stronger one near it, so that any first few are spread over the frame.
    pub fn select(&self, keypoints: &[Keypoint], count: usize) -> Vec<usize> {
        let side = ((self.plane.values.len() as f64 / BUCKETS).sqrt() as usize).max(1);
        let across = self.plane.width.div_ceil(side);
        // A positive float orders as its bits do; the index below them makes every key differ.
        let key = |score: f32, index: usize| u64::from(!score.max(0.0).to_bits()) << 32 | index as u64;
        let clear = keypoints.iter().enumerate().filter(|(_, keypoint)| self.is_clear(keypoint));
        let mut keys: Vec<u64> = clear.map(|(index, keypoint)| key(keypoint.strength, index)).collect();
        keys.sort_unstable();
        let mut stronger = vec![0.0f32; across * self.plane.height.div_ceil(side)];
        for slot in &mut keys {
            let index = *slot as u32 as usize;
            let keypoint = &keypoints[index];
            let rank = &mut stronger[keypoint.y as usize / side * across + keypoint.x as usize / side];
            *rank += 1.0;
            *slot = key(keypoint.strength / *rank, index);
        }
        keys.sort_unstable();
        keys.iter().take(count).map(|&key| key as u32 as usize).collect()
    }

    fn is_clear(&self, keypoint: &Keypoint) -> bool {
        let (valid, reach) = (&self.valid, 3.0 * keypoint.scale_px);
        let inside =
            (0.0..valid.width as f32).contains(&keypoint.x) && (0.0..valid.height as f32).contains(&keypoint.y);
        inside
            && [-reach, 0.0, reach].iter().all(|down| {
                let row = valid.row(((keypoint.y + down) as usize).min(valid.height - 1));
                [-reach, 0.0, reach].iter().all(|right| row[((keypoint.x + right) as usize).min(valid.width - 1)] == 1)
            })
    }
}

/// Brightness from 0 to 255, averaged over squares of `bin` pixels.
#[inline(always)]
fn binned_grey(image: &DynamicImage, bin: usize) -> Plane<f32> {
    let size = [image.width() as usize, image.height() as usize];
    match image {
        DynamicImage::ImageLuma8(pixels) => binned::<_, 1>(pixels, size, bin, [1.0]),
        DynamicImage::ImageLuma16(pixels) => binned::<_, 1>(pixels, size, bin, [1.0 / 257.0]),
        DynamicImage::ImageRgb8(pixels) => binned(pixels, size, bin, [0.299, 0.587, 0.114]),
        DynamicImage::ImageRgb16(pixels) => binned(pixels, size, bin, [0.299, 0.587, 0.114].map(|w| w / 257.0)),
        other => binned::<_, 1>(&other.to_luma16(), size, bin, [1.0 / 257.0]),
    }
}

#[inline(always)]
fn binned<T: Copy + Into<f32>, const N: usize>(
    samples: &[T],
    [width, height]: [usize; 2],
    bin: usize,
    weights: [f32; N],
) -> Plane<f32> {
    let mut grey = Plane::new(width / bin, height / bin);
    let weights = weights.map(|weight| weight / (bin * bin) as f32);
    let (mut sums, mut line) = (vec![0.0f32; width * N], vec![0.0f32; width]);
    for y in 0..grey.height {
        sums.fill(0.0);
        for row in y * bin..(y + 1) * bin {
            for (sum, &sample) in sums.iter_mut().zip(&samples[row * width * N..]) {
                *sum += sample.into();
            }
        }
        for (value, pixel) in line.iter_mut().zip(sums.as_chunks::<N>().0) {
            *value = (0..N).map(|channel| pixel[channel] * weights[channel]).sum();
        }
        if bin == 1 {
            grey.row_mut(y).copy_from_slice(&line);
        } else {
            grey.row_mut(y).iter_mut().zip(line.chunks_exact(bin)).for_each(|(out, run)| *out = run.iter().sum());
        }
    }
    grey
}

#[inline(always)]
fn binned_mask(mask: Option<&GrayImage>, bin: usize, width: usize, height: usize) -> Plane<u8> {
    let mut valid = Plane { width, height, values: vec![1; width * height] };
    let Some(mask) = mask.filter(|_| width > 0) else { return valid };
    for (y, row) in mask.chunks_exact(mask.width() as usize).take(height * bin).enumerate() {
        let valid = valid.row_mut(y / bin);
        if bin == 1 {
            valid.iter_mut().zip(row).for_each(|(valid, &shown)| *valid = u8::from(shown != 0));
        } else if row.contains(&0) {
            valid.iter_mut().zip(row.chunks_exact(bin)).for_each(|(valid, run)| *valid &= u8::from(!run.contains(&0)));
        }
    }
    valid
}

#[inline(always)]
fn flatten(mut grey: Plane<f32>, valid: &Plane<u8>) -> Plane<i16> {
    let mut flat = Plane::new(grey.width, grey.height);
    if grey.values.is_empty() {
        return flat;
    }
    let side = ((grey.values.len() as f64 / LIGHT_CELLS).sqrt() as usize).max(4);
    let counts = cell_sums(&grey, valid, side, |_| 1.0);
    let average = |mut sums: Plane<f32>| {
        sums.values.iter_mut().zip(&counts.values).for_each(|(sum, count)| *sum /= count.max(1e-3));
        sums
    };
    let light = Upsampled::new(&average(cell_sums(&grey, valid, side, |value| value)), side, grey.width);
    for y in 0..grey.height {
        for (value, light) in grey.row_mut(y).iter_mut().zip(light.row(y)) {
            *value -= light;
        }
    }
    let mut gains = average(cell_sums(&grey, valid, side, |value| value * value));
    // The floor keeps the noise of an empty region from being raised to the level of texture.
    let floor = 0.05 * gains.values.iter().sum::<f32>() / gains.values.len() as f32 + 1e-4;
    gains.values.iter_mut().for_each(|variance| *variance = 1.0 / (*variance + floor).sqrt());
    let gain = Upsampled::new(&gains, side, grey.width);
    for y in 0..grey.height {
        let inputs = grey.row(y).iter().zip(valid.row(y)).zip(gain.row(y));
        for (out, ((value, &valid), gain)) in flat.row_mut(y).iter_mut().zip(inputs) {
            let sigmas = value * gain * f32::from(valid);
            *out = nearest(UNIT * sigmas / (1.0 + sigmas * sigmas * (1.0 / (MAX_SIGMAS * MAX_SIGMAS))).sqrt()) as i16;
        }
    }
    flat
}

/// The sum of `term` over the valid pixels of each cell, blurred with a sigma of one cell.
#[inline(always)]
fn cell_sums(grey: &Plane<f32>, valid: &Plane<u8>, side: usize, term: impl Fn(f32) -> f32) -> Plane<f32> {
    let mut cells = Plane::new(grey.width.div_ceil(side), grey.height.div_ceil(side));
    let mut columns = vec![0.0f32; grey.width];
    for cell_y in 0..cells.height {
        columns.fill(0.0);
        for y in cell_y * side..grey.height.min((cell_y + 1) * side) {
            for (sum, (&value, &valid)) in columns.iter_mut().zip(grey.row(y).iter().zip(valid.row(y))) {
                *sum += term(value) * f32::from(valid);
            }
        }
        cells.row_mut(cell_y).iter_mut().zip(columns.chunks(side)).for_each(|(cell, run)| *cell = run.iter().sum());
    }
    blur_and_transpose(&blur_and_transpose(&cells))
}

fn blur_and_transpose(cells: &Plane<f32>) -> Plane<f32> {
    let mut blurred = Plane::new(cells.height, cells.width);
    for y in 0..cells.height {
        for x in 0..cells.width {
            let tap = |offset: usize| cells.row(y).get((x + offset).wrapping_sub(2)).copied().unwrap_or(0.0);
            blurred.row_mut(x)[y] = tap(0) + tap(4) + 4.0 * (tap(1) + tap(3)) + 6.0 * tap(2);
        }
    }
    blurred
}

/// A value for each cell, read at any pixel by bilinear interpolation.
struct Upsampled {
    /// One row for each row of cells, already interpolated along x.
    rows: Plane<f32>,
    side: usize,
}

impl Upsampled {
    fn new(cells: &Plane<f32>, side: usize, width: usize) -> Self {
        let mut rows = Plane::new(width, cells.height);
        let taps: Vec<_> = (0..width).map(|x| between(x, side, cells.width)).collect();
        for y in 0..cells.height {
            let cells = cells.row(y);
            for (out, &(left, right, share)) in rows.row_mut(y).iter_mut().zip(&taps) {
                *out = cells[left] + share * (cells[right] - cells[left]);
            }
        }
        Self { rows, side }
    }

    #[inline(always)]
    fn row(&self, y: usize) -> impl Iterator<Item = f32> {
        let (above, below, share) = between(y, self.side, self.rows.height);
        self.rows.row(above).iter().zip(self.rows.row(below)).map(move |(above, below)| above + share * (below - above))
    }
}

/// The cells whose centres lie on either side of a pixel, and its share of the way between them.
fn between(pixel: usize, side: usize, cells: usize) -> (usize, usize, f32) {
    let place = larger((pixel as f32 + 0.5) / side as f32 - 0.5, 0.0);
    let before = place as usize;
    (before, (before + 1).min(cells - 1), place - before as f32)
}

//! A small grey copy of a frame, and the filters that are applied to it.

use divemap_core::statistics::order_statistic;
use divemap_features::Plane;
use image::DynamicImage;

/// Frames are binned until their longer side is no more than this.
const MAX_SIDE_PX: u32 = 768;
/// About how many pixels stand for a whole picture in a quantile.
const SAMPLES: usize = 1500;
/// Far below one step of a 16-bit sample. It keeps divisors from zero.
pub(crate) const EPSILON: f32 = 1e-6;

/// Intensities from 0 to 1.
pub(crate) type GreyThumbnail = Plane<f32>;

/// Frame pixels to a side of one pixel of the thumbnail.
pub(crate) fn bin_px([width, height]: [u32; 2]) -> usize {
    width.max(height).div_ceil(MAX_SIDE_PX) as usize
}

/// With `N` = 1, the mean of the channels; with 3, red, green and blue. They are binned `extra_bin` times more.
pub(crate) fn thumbnails<const N: usize>(image: &DynamicImage, extra_bin: usize) -> [GreyThumbnail; N] {
    let bin = extra_bin * bin_px([image.width(), image.height()]);
    match image.as_flat_samples_u16() {
        Some(flat) => bin_samples(image, flat.samples, bin, 65535.0),
        None => bin_samples(image, image.as_bytes(), bin, 255.0),
    }
}

/// Plane n of N is the mean of every Nth sample from the nth on.
fn bin_samples<T, const N: usize>(image: &DynamicImage, samples: &[T], bin: usize, white: f32) -> [GreyThumbnail; N]
where
    T: Copy + Into<u32>,
{
    let (width, height) = (image.width() as usize / bin, image.height() as usize / bin);
    let channels = usize::from(image.color().channel_count());
    let (stride, run) = (image.width() as usize * channels, bin * channels);
    let gain = N as f32 / (white * (bin * run) as f32);
    let mut planes = [(); N].map(|()| Plane { width, height, values: Vec::with_capacity(width * height) });
    let mut sums = vec![0u32; stride];
    for band in samples.chunks_exact(stride * bin) {
        sums.fill(0);
        for row in band.chunks_exact(stride) {
            sums.iter_mut().zip(row).for_each(|(sum, &sample)| *sum += sample.into());
        }
        for (index, plane) in planes.iter_mut().enumerate() {
            let total = |run: &[u32]| run.as_chunks::<N>().0.iter().map(|sums| u64::from(sums[index])).sum::<u64>();
            match run {
                1 => plane.values.extend(sums.iter().map(|&sum| sum as f32 * gain)),
                _ => plane.values.extend(sums.chunks_exact(run).map(|run| total(run) as f32 * gain)),
            }
        }
    }
    planes
}

/// The next level of a pyramid: means of 2×2 pixels.
pub(crate) fn halve(plane: &Plane<f32>) -> Plane<f32> {
    let (width, height) = (plane.width / 2, plane.height / 2);
    let mut values = Vec::with_capacity(width * height);
    for rows in plane.values.chunks_exact((2 * plane.width).max(1)) {
        let (upper, lower) = rows.split_at(plane.width);
        let pairs = upper.as_chunks::<2>().0.iter().zip(lower.as_chunks::<2>().0);
        values.extend(pairs.map(|([a, b], [c, d])| (a + b + c + d) / 4.0));
    }
    Plane { width, height, values }
}

/// The 3×3 pixels round one, row by row; at the border, the nearest such block.
#[inline]
pub(crate) fn window(plane: &Plane<f32>, x: usize, y: usize) -> [[f32; 3]; 3] {
    let start = (y.clamp(1, plane.height - 2) - 1) * plane.width + x.clamp(1, plane.width - 2) - 1;
    let row = |start: usize| [plane.values[start], plane.values[start + 1], plane.values[start + 2]];
    [row(start), row(start + plane.width), row(start + 2 * plane.width)]
}

#[inline]
pub(crate) fn box_mean(plane: &Plane<f32>, x: usize, y: usize) -> f32 {
    window(plane, x, y).as_flattened().iter().sum::<f32>() / 9.0
}

#[inline]
pub(crate) fn high_pass(plane: &Plane<f32>, x: usize, y: usize) -> f32 {
    window(plane, x, y)[1][1] - box_mean(plane, x, y)
}

/// The noise filter of Immerkær (1996): blind to the lamps' smooth pattern, and of unit gain for white noise.
#[inline]
pub(crate) fn immerkaer(plane: &Plane<f32>, x: usize, y: usize) -> f32 {
    let [[a, b, c], [d, e, f], [g, h, i]] = window(plane, x, y);
    (a + c + g + i - 2.0 * (b + d + f + h) + 4.0 * e) / 6.0
}

/// `measure` on a sparse grid over the plane.
pub(crate) fn sample(plane: &Plane<f32>, measure: impl Fn(usize, usize) -> f32) -> impl Iterator<Item = f32> {
    // An odd step does not lock on to JPEG's blocks.
    let step = (plane.values.len() / SAMPLES).isqrt() | 1;
    let inner = move |size: usize| (1..size.saturating_sub(1)).step_by(step);
    inner(plane.height).flat_map(move |y| inner(plane.width).map(move |x| (x, y))).map(move |(x, y)| measure(x, y))
}

/// The value whose rank is nearest to `fraction` of the way from the smallest to the largest; zero if there are none.
pub(crate) fn quantile(values: impl IntoIterator<Item = f32>, fraction: f32) -> f32 {
    let mut values: Vec<_> = values.into_iter().collect();
    let rank = (fraction * values.len().saturating_sub(1) as f32).round() as usize;
    order_statistic(&mut values, rank).unwrap_or(0.0)
}

#[cfg(test)]
mod tests {
    use image::{Rgb, RgbImage};

    use super::*;

    #[test]
    fn a_large_frame_is_binned_alike_at_either_depth() {
        let frame = DynamicImage::from(RgbImage::from_pixel(1000, 40, Rgb([255, 51, 0])));
        for frame in [frame.to_rgb16().into(), frame] {
            let [grey] = thumbnails(&frame, 1);
            assert_eq!((grey.width, grey.height), (500, 20));
            assert!((grey.at(499, 19) - 0.4).abs() < 1e-5);
            let channels = thumbnails::<3>(&frame, 4).map(|channel| (channel.at(124, 4) * 255.0).round());
            assert_eq!(channels, [255.0, 51.0, 0.0]);
        }
    }

    #[test]
    fn the_filters_are_blind_to_a_ramp() {
        let ramp = Plane::from_fn(8, 8, |x, y| (x + 2 * y) as f32);
        assert_eq!([high_pass(&ramp, 3, 4), immerkaer(&ramp, 0, 7), box_mean(&ramp, 3, 4)], [0.0, 0.0, 11.0]);
        assert_eq!(halve(&ramp).at(1, 0), 3.5);
    }

    #[test]
    fn a_quantile_takes_the_nearest_rank() {
        assert_eq!([0.0, 0.3, 0.5, 0.8, 1.0].map(|at| quantile([4.0, 1.0, 3.0, 2.0], at)), [1.0, 2.0, 3.0, 3.0, 4.0]);
        assert_eq!(quantile([], 0.5), 0.0);
    }
}

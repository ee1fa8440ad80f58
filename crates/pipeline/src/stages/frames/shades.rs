//! A small grey copy of a frame, and the filters that judge it.

use image::DynamicImage;

/// Frames are binned until their longer side is no more than this.
const MAX_SIDE_PX: u32 = 768;

#[derive(Clone, Debug, Default)]
pub(super) struct Shades {
    pub(super) width: usize,
    pub(super) height: usize,
    pub(super) values: Vec<f32>,
}

impl Shades {
    /// Frame pixels to a side of one pixel of the copy.
    pub(super) fn bin([width, height]: [u32; 2]) -> usize {
        width.max(height).div_ceil(MAX_SIDE_PX) as usize
    }

    /// The mean of the channels, from 0 to 1.
    pub(super) fn of(image: &DynamicImage) -> Self {
        let [grey] = Self::binned(image, 1);
        grey
    }

    /// Red, green and blue of a colour frame, `shrink` times smaller than its grey copy.
    pub(super) fn channels(image: &DynamicImage, shrink: usize) -> [Self; 3] {
        Self::binned(image, shrink)
    }

    fn binned<const N: usize>(image: &DynamicImage, shrink: usize) -> [Self; N] {
        let bin = shrink * Self::bin([image.width(), image.height()]);
        match image.as_flat_samples_u16() {
            Some(flat) => Self::bin_samples(image, flat.samples, bin, 65535.0),
            None => Self::bin_samples(image, image.as_bytes(), bin, 255.0),
        }
    }

    /// Plane n of N is the mean of every Nth sample from the nth on.
    fn bin_samples<T: Copy + Into<u32>, const N: usize>(
        image: &DynamicImage,
        samples: &[T],
        bin: usize,
        white: f32,
    ) -> [Self; N] {
        let (width, height) = (image.width() as usize / bin, image.height() as usize / bin);
        let channels = usize::from(image.color().channel_count());
        let (stride, run) = (image.width() as usize * channels, bin * channels);
        let gain = N as f32 / (white * (bin * run) as f32);
        let mut planes = [(); N].map(|()| Self { width, height, values: Vec::with_capacity(width * height) });
        let mut sums = vec![0u32; stride];
        for band in samples.chunks_exact(stride * bin) {
            sums.fill(0);
            for row in band.chunks_exact(stride) {
                sums.iter_mut().zip(row).for_each(|(sum, &sample)| *sum += sample.into());
            }
            for (index, plane) in planes.iter_mut().enumerate() {
                let mean = |run: &[u32]| {
                    run.as_chunks::<N>().0.iter().map(|sums| u64::from(sums[index])).sum::<u64>() as f32 * gain
                };
                match run {
                    1 => plane.values.extend(sums.iter().map(|&sum| sum as f32 * gain)),
                    _ => plane.values.extend(sums.chunks_exact(run).map(mean)),
                }
            }
        }
        planes
    }

    pub(super) fn from_fn(width: usize, height: usize, mut value: impl FnMut(usize, usize) -> f32) -> Self {
        let mut values = Vec::with_capacity(width * height);
        for y in 0..height {
            values.extend((0..width).map(|x| value(x, y)));
        }
        Self { width, height, values }
    }

    #[inline]
    pub(super) fn at(&self, x: usize, y: usize) -> f32 {
        self.values[y * self.width + x]
    }

    /// Means of 2×2 pixels.
    pub(super) fn halved(&self) -> Self {
        let (width, height) = (self.width / 2, self.height / 2);
        let mut values = Vec::with_capacity(width * height);
        for rows in self.values.chunks_exact((2 * self.width).max(1)) {
            let (upper, lower) = rows.split_at(self.width);
            let pairs = upper.as_chunks::<2>().0.iter().zip(lower.as_chunks::<2>().0);
            values.extend(pairs.map(|([a, b], [c, d])| (a + b + c + d) / 4.0));
        }
        Self { width, height, values }
    }

    /// The 3×3 pixels round one, row by row; at the border, the nearest such block.
    #[inline]
    pub(super) fn around(&self, x: usize, y: usize) -> [[f32; 3]; 3] {
        let start = (y.clamp(1, self.height - 2) - 1) * self.width + x.clamp(1, self.width - 2) - 1;
        let row = |start: usize| [self.values[start], self.values[start + 1], self.values[start + 2]];
        [row(start), row(start + self.width), row(start + 2 * self.width)]
    }

    /// Immerkær's filter: blind to the lamps' smooth pattern, and it leaves white noise at its own strength.
    #[inline]
    pub(super) fn grain(&self, x: usize, y: usize) -> f32 {
        let [[a, b, c], [d, e, f], [g, h, i]] = self.around(x, y);
        (a + c + g + i - 2.0 * (b + d + f + h) + 4.0 * e) / 6.0
    }

    /// How much a pixel exceeds the eight round it.
    #[inline]
    pub(super) fn relief(&self, x: usize, y: usize) -> f32 {
        let block = self.around(x, y);
        block[1][1] - block.as_flattened().iter().sum::<f32>() / 9.0
    }

    /// `measure` at a thousand or two places spread over the picture.
    pub(super) fn sampled(&self, measure: impl Fn(usize, usize) -> f32) -> Vec<f32> {
        // An odd step does not lock on to JPEG's blocks.
        let step = (self.values.len() / 1500).isqrt() | 1;
        let columns = || (1..self.width.saturating_sub(1)).step_by(step);
        let places = (1..self.height.saturating_sub(1)).step_by(step).flat_map(|y| columns().map(move |x| (x, y)));
        places.map(|(x, y)| measure(x, y)).collect()
    }
}

/// The value that this share of `values` lies below; zero if there are none.
pub(super) fn quantile(mut values: Vec<f32>, share: f32) -> f32 {
    let Some(last) = values.len().checked_sub(1) else { return 0.0 };
    *values.select_nth_unstable_by((share * last as f32).round() as usize, f32::total_cmp).1
}

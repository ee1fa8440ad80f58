//! A frame laid out for resampling: one padded plane for each channel, and where it shows the scene.

use divemap_features::Plane;
use image::{DynamicImage, GrayImage};
use serde::{Deserialize, Serialize};

/// Pixels of margin round each plane, for the taps of a cubic filter.
pub(super) const PAD: usize = 2;

/// The levels of [`PaddedFrame::validity`].
pub(super) const MASKED: u8 = 0;
/// A binned pixel that is partly masked, or lies beside such a pixel or the frame's edge.
pub(super) const PARTIAL: u8 = 1;
pub(super) const VALID: u8 = 2;

#[derive(Serialize, Deserialize)]
pub(super) enum Planes {
    U8(Vec<Vec<u8>>),
    U16(Vec<Vec<u16>>),
}

#[derive(Serialize, Deserialize)]
pub(super) struct PaddedFrame {
    /// The size of the frame that it shows.
    pub(super) frame_px: [usize; 2],
    /// How many frame pixels one of its pixels spans.
    pub(super) binning: usize,
    pub(super) planes: Planes,
    /// Laid out as a plane is; `None` if all is valid.
    pub(super) validity: Option<Vec<u8>>,
}

impl PaddedFrame {
    pub(super) fn new(image: DynamicImage, mask: Option<&GrayImage>) -> Self {
        let frame_px = [image.width() as usize, image.height() as usize];
        let (colour, deep) =
            (image.color().has_color(), image.color().bytes_per_pixel() > image.color().channel_count());
        let planes = match (colour, deep) {
            (false, false) => Planes::U8(padded_planes::<_, 1>(&image.into_luma8(), frame_px)),
            (true, false) => Planes::U8(padded_planes::<_, 3>(&image.into_rgb8(), frame_px)),
            (false, true) => Planes::U16(padded_planes::<_, 1>(&image.into_luma16(), frame_px)),
            (true, true) => Planes::U16(padded_planes::<_, 3>(&image.into_rgb16(), frame_px)),
        };
        let validity = mask.filter(|mask| [mask.width() as usize, mask.height() as usize] == frame_px).map(|mask| {
            let mut validity = padded_planes::<_, 1>(mask, frame_px).remove(0);
            validity.iter_mut().for_each(|level| *level = if *level == 0 { MASKED } else { VALID });
            validity
        });
        Self { frame_px, binning: 1, planes, validity }.with_mask_padded()
    }

    pub(super) fn size(&self) -> [usize; 2] {
        self.frame_px.map(|side| side.div_ceil(self.binning))
    }

    pub(super) fn stride(&self) -> usize {
        self.size()[0] + 2 * PAD
    }

    pub(super) fn channels(&self) -> usize {
        match &self.planes {
            Planes::U8(planes) => planes.len(),
            Planes::U16(planes) => planes.len(),
        }
    }

    pub(super) fn bytes(&self) -> usize {
        let depth = if matches!(self.planes, Planes::U8(_)) { 1 } else { 2 };
        self.stride() * (self.size()[1] + 2 * PAD) * (self.channels() * depth + usize::from(self.validity.is_some()))
    }

    /// For each colour, the 0.2 % quantile over the median, in the middle of the picture: a bound on the veiling light.
    pub(super) fn shadows(&self) -> [f32; 3] {
        const SAMPLES: usize = 64;
        let along = |axis: usize, k: usize| PAD + self.size()[axis] * (SAMPLES + 3 * k) / (5 * SAMPLES);
        let places = (0..SAMPLES * SAMPLES).map(|k| along(1, k / SAMPLES) * self.stride() + along(0, k % SAMPLES));
        let places: Vec<_> =
            places.filter(|&at| self.validity.as_ref().is_none_or(|validity| validity[at] != MASKED)).collect();
        let ratio = |channel: usize| {
            let mut values: Vec<u16> = match &self.planes {
                Planes::U8(planes) => places.iter().map(|&at| planes[channel][at].into()).collect(),
                Planes::U16(planes) => places.iter().map(|&at| planes[channel][at]).collect(),
            };
            let mut ranked = |rank: usize| f32::from(*values.select_nth_unstable(rank).1);
            if places.is_empty() { 0.0 } else { ranked(places.len() / 500) / ranked(places.len() / 2).max(1.0) }
        };
        let ratios: Vec<f32> = (0..self.channels()).map(ratio).collect();
        [0, 1, 2].map(|channel| ratios[channel % ratios.len()])
    }

    /// On a coarse grid over the picture, the logarithm of its broad detail over its fine. It depends on the ground
    /// too, so it only compares frames of one place.
    pub(super) fn blur(&self) -> Plane<f32> {
        const CELLS: [usize; 2] = [8, 6];
        const SAMPLES: usize = 16;
        let [width, height] = self.size();
        let (fine, broad) = ((width + height).div_ceil(1200), 4 * (width + height).div_ceil(1200));
        let green = self.channels() / 2;
        let value = |x: usize, y: usize| {
            let at = (y.min(height - 1) + PAD) * self.stride() + x.min(width - 1) + PAD;
            match &self.planes {
                Planes::U8(planes) => f32::from(planes[green][at]),
                Planes::U16(planes) => f32::from(planes[green][at]) / 257.0,
            }
        };
        Plane::from_fn(CELLS[0], CELLS[1], |column, row| {
            let place = |k: usize| {
                (
                    (column * SAMPLES + k % SAMPLES) * width / (CELLS[0] * SAMPLES),
                    (row * SAMPLES + k / SAMPLES) * height / (CELLS[1] * SAMPLES),
                )
            };
            let detail = |lag: usize| {
                let step = |(x, y)| (value(x + lag, y) - value(x, y)).abs() + (value(x, y + lag) - value(x, y)).abs();
                (0..SAMPLES * SAMPLES).map(place).map(step).sum::<f32>() / (SAMPLES * SAMPLES) as f32 + 2.0
            };
            (detail(broad) / detail(fine)).ln()
        })
    }

    /// The picture binned by a whole factor of at most 256. Each pixel is the mean of those under it that show.
    pub(super) fn binned(&self, factor: usize) -> Self {
        let size = self.size().map(|side| side.div_ceil(factor));
        let valid: Option<Vec<u8>> =
            self.validity.as_ref().map(|validity| validity.iter().map(|&c| c.min(1)).collect());
        let spanned = |axis: usize, k: usize| factor.min(self.size()[axis] - k * factor) as u32;
        let areas: Vec<u32> =
            (0..size[1]).flat_map(|y| (0..size[0]).map(move |x| spanned(0, x) * spanned(1, y))).collect();
        let counts = valid.as_ref().map_or_else(|| areas.clone(), |valid| self.box_sums(valid, None, factor));
        let means = |sums: Vec<u32>, scale: f32| {
            let mean = |(sum, &count): (u32, &u32)| (sum as f32 * scale / count.max(1) as f32 + 0.5) as u16;
            padded_planes::<_, 1>(&sums.into_iter().zip(&counts).map(mean).collect::<Vec<_>>(), size).remove(0)
        };
        let planes = match &self.planes {
            Planes::U8(planes) => {
                planes.iter().map(|p| means(self.box_sums(p, valid.as_deref(), factor), 257.0)).collect()
            }
            Planes::U16(planes) => {
                planes.iter().map(|p| means(self.box_sums(p, valid.as_deref(), factor), 1.0)).collect()
            }
        };
        let whole: Vec<bool> = counts.iter().zip(&areas).map(|(count, area)| count == area).collect();
        let level = |at: usize| {
            let (x, y) = (at % size[0], at / size[0]);
            let inner = x > 0 && y > 0 && x + 1 < size[0] && y + 1 < size[1];
            let clear = |row: usize| whole[row - 1] & whole[row] & whole[row + 1];
            match counts[at] {
                0 => MASKED,
                _ if inner && clear(at - size[0]) & clear(at) & clear(at + size[0]) => VALID,
                _ => PARTIAL,
            }
        };
        let validity = padded_planes::<_, 1>(&(0..counts.len()).map(level).collect::<Vec<_>>(), size).pop();
        Self { frame_px: self.frame_px, binning: self.binning * factor, planes: Planes::U16(planes), validity }
            .with_mask_padded()
    }

    fn box_sums<T: Copy + Into<u32>>(&self, plane: &[T], valid: Option<&[u8]>, factor: usize) -> Vec<u32> {
        let [width, height] = self.size();
        let (mut sums, mut columns) = (Vec::new(), vec![0u32; width]);
        for top in (0..height).step_by(factor) {
            columns.fill(0);
            for start in (top..height.min(top + factor)).map(|y| (y + PAD) * self.stride() + PAD) {
                let row = columns.iter_mut().zip(&plane[start..]);
                match valid {
                    Some(valid) => {
                        row.zip(&valid[start..]).for_each(|((sum, &v), &on)| *sum += v.into() * u32::from(on))
                    }
                    None => row.for_each(|(sum, &value)| *sum += value.into()),
                }
            }
            sums.extend(columns.chunks(factor).map(|part| part.iter().sum::<u32>()));
        }
        sums
    }

    /// Replicates the scene two pixels into each masked area, so that no filter tap reads what the mask hides.
    fn with_mask_padded(mut self) -> Self {
        let stride = self.stride();
        let Some(mut known) = self.validity.clone().filter(|validity| validity.contains(&MASKED)) else { return self };
        for step in [1, 1, stride, stride] {
            let mut copies = Vec::new();
            for (start, (a, b)) in (0..).step_by(64).zip(known.chunks(64).zip(known[step..].chunks(64))) {
                let differ = |(&a, &b): (&u8, &u8)| (a == MASKED) != (b == MASKED);
                if a.iter().zip(b).fold(false, |any, pair| any | differ(pair)) {
                    let edges = (start..).zip(a.iter().zip(b)).filter(|&(_, pair)| differ(pair));
                    copies
                        .extend(edges.map(|(at, (&a, _))| if a == MASKED { (at + step, at) } else { (at, at + step) }));
                }
            }
            for (from, to) in copies {
                known[to] = PARTIAL;
                match &mut self.planes {
                    Planes::U8(planes) => planes.iter_mut().for_each(|plane| plane[to] = plane[from]),
                    Planes::U16(planes) => planes.iter_mut().for_each(|plane| plane[to] = plane[from]),
                }
            }
        }
        self
    }
}

/// Interleaved samples as planes, whose margins repeat the edge.
fn padded_planes<T: Copy, const N: usize>(samples: &[T], [width, height]: [usize; 2]) -> Vec<Vec<T>> {
    let pixels = samples.as_chunks::<N>().0;
    let mut planes: Vec<Vec<T>> = (0..N).map(|_| Vec::with_capacity((width + 2 * PAD) * (height + 2 * PAD))).collect();
    for y in 0..height + 2 * PAD {
        let row = &pixels[y.saturating_sub(PAD).min(height - 1) * width..][..width];
        for (channel, plane) in planes.iter_mut().enumerate() {
            plane.extend([row[0][channel]; PAD]);
            plane.extend(row.iter().map(|pixel| pixel[channel]));
            plane.extend([row[width - 1][channel]; PAD]);
        }
    }
    planes
}

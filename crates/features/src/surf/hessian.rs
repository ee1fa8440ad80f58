//! The Fast-Hessian detector: scale-space maxima of the Hessian's determinant, by box filters on an integral image.

use std::num::Wrapping;

use crate::features::Keypoint;
use crate::flatten::UNIT;
use crate::plane::Plane;
use crate::simd::larger;

const OCTAVES: usize = 4;
/// The width of one lobe of each filter; the paper's 9×9 filter has 3. Blobs are sought in all but the outer two.
/// The first octave starts one step finer than the paper's, because sediment has little else than fine grain.
const FIRST_LOBES: &[usize] = &[1, 3, 5, 7, 9];
const LOBES: &[usize] = &[3, 5, 7, 9];
/// The paper's 9×9 filter stands for a sigma of 1.2.
const SIGMA_PER_LOBE: f32 = 0.4;
/// Makes up for the boxes' departure from Gaussian derivatives.
const CROSS_WEIGHT: f32 = 0.912;
/// In units of the local variance. It only spares the sorting of specks: the wanted count sets the real threshold.
const MIN_RESPONSE: f32 = 2e-4;

/// Sums may wrap: the difference that makes a box's sum is still right.
type Integral = Plane<Wrapping<i32>>;

/// Every blob of the picture, without its orientation.
#[inline(always)]
pub(super) fn blobs(pyramid: &[Plane<i16>]) -> Vec<Keypoint> {
    let mut blobs = Vec::new();
    for (octave, level) in pyramid.iter().take(OCTAVES).enumerate() {
        let first = blobs.len();
        search(&integral(level), if octave == 0 { FIRST_LOBES } else { LOBES }, &mut blobs);
        let step = (1 << octave) as f32;
        for blob in &mut blobs[first..] {
            [blob.x, blob.y] = [blob.x, blob.y].map(|place| (place + 0.5) * step - 0.5);
            blob.scale_px *= step;
        }
    }
    blobs
}

/// Entry (x, y) is the sum of the pixels left of column x and above row y.
#[inline(always)]
fn integral(picture: &Plane<i16>) -> Integral {
    let mut sums = Integral::new(picture.width + 1, picture.height + 1);
    for y in 0..picture.height {
        let (above, below) = sums.values[y * sums.width..].split_at_mut(sums.width);
        let mut run = Wrapping(0);
        for ((sum, above), &pixel) in below[1..].iter_mut().zip(&above[1..]).zip(picture.row(y)) {
            run += i32::from(pixel);
            *sum = above + run;
        }
    }
    sums
}

/// The last three rows of one filter's response. Keeping no more holds the search in the processor's cache.
struct Layer {
    lobe: usize,
    rows: Plane<f32>,
}

impl Layer {
    /// How far the filter reaches from its centre.
    fn reach(&self) -> usize {
        3 * self.lobe / 2
    }

    #[inline(always)]
    fn row(&self, y: usize) -> &[f32] {
        self.rows.row(y % 3)
    }

    /// The 3×3 responses round a pixel, row by row.
    #[inline(always)]
    fn around(&self, x: usize, y: usize) -> [f32; 9] {
        let (a, b, c) = (&self.row(y - 1)[x - 1..][..3], &self.row(y)[x - 1..][..3], &self.row(y + 1)[x - 1..][..3]);
        [a[0], a[1], a[2], b[0], b[1], b[2], c[0], c[1], c[2]]
    }

    #[inline(always)]
    fn compute_row(&mut self, sums: &Integral, y: usize, strips: &mut [Vec<Wrapping<i32>>; 3]) {
        let (lobe, half, reach, width) = (self.lobe, self.lobe / 2, self.reach(), sums.width);
        if y < reach || y + reach + 1 >= sums.height || width <= 2 * reach + 1 {
            return;
        }
        // The filters are separable: first down the columns of the integral image, then along the result.
        let [xx, yy, xy] = strips;
        let (xx, yy, xy) = (&mut xx[..width], &mut yy[..width], &mut xy[..width]);
        let (top, bottom) = (sums.row(y + 1 - lobe), sums.row(y + lobe));
        for x in 0..width {
            xx[x] = bottom[x] - top[x];
        }
        let (a, b, c, d) = (sums.row(y - reach), sums.row(y - half), sums.row(y + half + 1), sums.row(y + reach + 1));
        for x in 0..width {
            yy[x] = d[x] - a[x] - Wrapping(3) * (c[x] - b[x]);
        }
        let (a, b, c, d) = (sums.row(y - lobe), sums.row(y), sums.row(y + 1), sums.row(y + lobe + 1));
        for x in 0..width {
            xy[x] = (d[x] - c[x]) - (b[x] - a[x]);
        }
        let count = width - 2 * reach - 1;
        let out = &mut self.rows.row_mut(y % 3)[reach..][..count];
        let (xx0, xx1) = (&xx[..count], &xx[lobe..][..count]);
        let (xx2, xx3) = (&xx[2 * lobe..][..count], &xx[3 * lobe..][..count]);
        let (yy0, yy1) = (&yy[reach + 1 - lobe..][..count], &yy[reach + lobe..][..count]);
        let (xy0, xy1) = (&xy[reach - lobe..][..count], &xy[reach..][..count]);
        let (xy2, xy3) = (&xy[reach + 1..][..count], &xy[reach + lobe + 1..][..count]);
        let gain = 1.0 / (UNIT * (9 * lobe * lobe) as f32).powi(2);
        for x in 0..count {
            let dxx = (xx3[x] - xx0[x] - Wrapping(3) * (xx2[x] - xx1[x])).0 as f32;
            let dyy = (yy1[x] - yy0[x]).0 as f32;
            let dxy = CROSS_WEIGHT * ((xy3[x] - xy2[x]) - (xy1[x] - xy0[x])).0 as f32;
            out[x] = (dxx * dyy - dxy * dxy) * gain;
        }
    }
}

#[inline(always)]
fn search(sums: &Integral, lobes: &[usize], blobs: &mut Vec<Keypoint>) {
    let (width, height) = (sums.width - 1, sums.height - 1);
    let mut layers: Vec<_> = lobes.iter().map(|&lobe| Layer { lobe, rows: Plane::new(width, 3) }).collect();
    let mut strips = [(); 3].map(|()| vec![Wrapping(0); sums.width]);
    let mut peaks = vec![0u8; width.next_multiple_of(8)];
    for newest in 0..height {
        for layer in &mut layers {
            layer.compute_row(sums, newest, &mut strips);
        }
        for stack in layers.windows(3) {
            let margin = stack[2].reach() + 1;
            if newest <= margin || newest + margin > height || width <= 2 * margin {
                continue;
            }
            let (y, count) = (newest - 1, width - 2 * margin);
            peaks.fill(0);
            mark_peaks(stack, y, margin, &mut peaks[..count]);
            for (word, flags) in peaks.as_chunks::<8>().0.iter().enumerate() {
                let mut flags = u64::from_le_bytes(*flags);
                while flags != 0 {
                    let x = margin + 8 * word + flags.trailing_zeros() as usize / 8;
                    blobs.extend(blob_at(stack, sums, x, y));
                    flags &= flags - 1;
                }
            }
        }
    }
}

/// Non-maximum suppression: flags the pixels of row `y`, from column `first` on, that top their ten neighbours.
#[inline(always)]
fn mark_peaks(stack: &[Layer], y: usize, first: usize, peaks: &mut [u8]) {
    let count = peaks.len();
    let run = |layer: usize, y: usize, x: usize| &stack[layer].row(y)[x..][..count];
    let (a, b, c) = (run(1, y - 1, first - 1), run(1, y - 1, first), run(1, y - 1, first + 1));
    let (d, centre, e) = (run(1, y, first - 1), run(1, y, first), run(1, y, first + 1));
    let (f, g, h) = (run(1, y + 1, first - 1), run(1, y + 1, first), run(1, y + 1, first + 1));
    let (finer, coarser) = (run(0, y, first), run(2, y, first));
    for x in 0..count {
        let before = larger(larger(larger(a[x], b[x]), larger(c[x], d[x])), larger(finer[x], MIN_RESPONSE));
        let after = larger(larger(larger(e[x], f[x]), larger(g[x], h[x])), coarser[x]);
        // Of two equal neighbours, as a blob centred between pixels gives, the first wins.
        peaks[x] = u8::from((centre[x] > before) & (centre[x] >= after));
    }
}

#[inline(always)]
fn highest(responses: [f32; 9]) -> f32 {
    responses.into_iter().fold(0.0, larger)
}

/// The blob at a peak, placed between pixels and scales by parabolas.
#[inline(always)]
fn blob_at(stack: &[Layer], sums: &Integral, x: usize, y: usize) -> Option<Keypoint> {
    let [a, b, c, d, centre, e, f, g, h] = stack[1].around(x, y);
    let (finer, coarser) = (highest(stack[0].around(x, y)), highest(stack[2].around(x, y)));
    if larger(finer, coarser) > centre {
        return None;
    }
    let (dx, dy) = ((e - d) / 2.0, (g - b) / 2.0);
    let (dxx, dyy, dxy) = (d + e - 2.0 * centre, b + g - 2.0 * centre, (a + h - c - f) / 4.0);
    let determinant = dxx * dyy - dxy * dxy;
    let (right, down) = ((dxy * dy - dyy * dx) / determinant, (dxy * dx - dxx * dy) / determinant);
    // A ridge has no one place.
    if !(determinant > 0.0 && right.abs() < 1.0 && down.abs() < 1.0) {
        return None;
    }
    let wider = ((coarser - finer) / (2.0 * (2.0 * centre - finer - coarser)).max(1e-12)).clamp(-0.5, 0.5);
    let square = |reach: usize| {
        let (top, bottom) = (sums.row(y - reach), sums.row(y + reach + 1));
        (bottom[x + reach + 1] - bottom[x - reach] - top[x + reach + 1] + top[x - reach]).0
    };
    Some(Keypoint {
        x: x as f32 + right,
        y: y as f32 + down,
        scale_px: SIGMA_PER_LOBE * (stack[1].lobe as f32 + 2.0 * wider),
        angle_rad: 0.0,
        strength: centre,
        // The Laplacian's sign: the middle ninth against the whole filter.
        bright: 9 * square(stack[1].lobe / 2) > square(stack[1].reach()),
    })
}

//! A Gaussian pyramid: a picture at full, half, quarter ... size.

use crate::plane::Plane;

/// Enough for blobs with a sigma of about 25 pixels, and for the coarser pictures that describe them.
const LEVELS: usize = 6;

/// Pixel x of level n is centred on (x + ½) 2ⁿ − ½ of the picture.
#[inline(always)]
pub(super) fn pyramid(picture: &Plane<i16>) -> Vec<Plane<i16>> {
    let mut levels = Vec::new();
    if picture.width.min(picture.height) >= 4 {
        levels.push(smoothed(picture));
    }
    while let Some(last) = levels.last().filter(|last| last.width.min(last.height) >= 4 && levels.len() < LEVELS) {
        levels.push(halved(last));
    }
    levels
}

/// Blurred by 1 2 1, which rounds the corners of the box filters and quiets the sensor's noise.
#[inline(always)]
fn smoothed(picture: &Plane<i16>) -> Plane<i16> {
    let Plane { width, height, .. } = *picture;
    let mut out = Plane::new(width, height);
    let mut line = vec![0i32; width + 2];
    for y in 0..height {
        let rows =
            picture.row(y.saturating_sub(1)).iter().zip(picture.row(y)).zip(picture.row((y + 1).min(height - 1)));
        for (sum, ((&a, &b), &c)) in line[1..].iter_mut().zip(rows) {
            *sum = i32::from(a) + 2 * i32::from(b) + i32::from(c);
        }
        (line[0], line[width + 1]) = (line[1], line[width]);
        for (out, ((a, b), c)) in out.row_mut(y).iter_mut().zip(line.iter().zip(&line[1..]).zip(&line[2..])) {
            *out = ((a + 2 * b + c + 8) >> 4) as i16;
        }
    }
    out
}

/// Blurred by 1 3 3 1 and halved.
#[inline(always)]
fn halved(picture: &Plane<i16>) -> Plane<i16> {
    let Plane { width, height, .. } = *picture;
    let mut out = Plane::new(width / 2, height / 2);
    let mut line = vec![0i32; width + 2];
    for y in 0..out.height {
        let outer = picture.row((2 * y).saturating_sub(1)).iter().zip(picture.row((2 * y + 2).min(height - 1)));
        let inner = picture.row(2 * y).iter().zip(picture.row(2 * y + 1));
        for (sum, ((&a, &d), (&b, &c))) in line[1..].iter_mut().zip(outer.zip(inner)) {
            *sum = i32::from(a) + 3 * (i32::from(b) + i32::from(c)) + i32::from(d);
        }
        (line[0], line[width + 1]) = (line[1], line[width]);
        let pairs = line.as_chunks::<2>().0;
        for (out, ([a, b], [c, d])) in out.row_mut(y).iter_mut().zip(pairs.iter().zip(&pairs[1..])) {
            *out = ((a + 3 * (b + c) + d + 32) >> 6) as i16;
        }
    }
    out
}

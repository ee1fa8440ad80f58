//! Filters on an image of floats in which NaN means no data.

use std::ops::Deref;

use divemap_core::statistics::order_statistic;
use divemap_features::Plane;
use nalgebra::Vector2;
use rayon::prelude::*;

#[derive(Clone)]
pub(super) struct Field(Plane<f32>);

impl Deref for Field {
    type Target = Plane<f32>;

    fn deref(&self) -> &Plane<f32> {
        &self.0
    }
}

impl Field {
    /// Rows are filled in parallel.
    pub(super) fn from_fn([width, height]: [usize; 2], value: impl Fn(usize, usize) -> f32 + Sync) -> Self {
        let mut plane = Plane::new(width, height);
        plane.values.par_chunks_mut(width.max(1)).enumerate().for_each(|(y, row)| {
            row.iter_mut().enumerate().for_each(|(x, cell)| *cell = value(x, y));
        });
        Self(plane)
    }

    pub(super) fn map(&self, change: impl Fn(f32) -> f32) -> Self {
        Self(Plane { values: self.values.iter().map(|&value| change(value)).collect(), ..self.0 })
    }

    pub(super) fn zip(&self, other: &Self, combine: impl Fn(f32, f32) -> f32) -> Self {
        Self(Plane { values: self.values.iter().zip(&other.values).map(|(&a, &b)| combine(a, b)).collect(), ..self.0 })
    }

    pub(super) fn known(&self) -> impl Iterator<Item = f32> {
        self.values.iter().copied().filter(|value| !value.is_nan())
    }

    /// Of a sample of the known values; zero if there are none.
    pub(super) fn median(&self) -> f32 {
        let mut some: Vec<f32> = self.known().step_by((self.values.len() / 200_000) | 1).collect();
        let rank = some.len() / 2;
        order_statistic(&mut some, rank).unwrap_or(0.0)
    }

    /// The value at a place measured from the outer corner, bilinearly; that of the nearest edge outside.
    pub(super) fn sample(&self, place: Vector2<f64>) -> f32 {
        let [x, y] = [0, 1].map(|axis| (place[axis] - 0.5).clamp(0.0, (self.size()[axis] - 1) as f64));
        let (left, top) = (x as usize, y as usize);
        let (right, bottom) = ((left + 1).min(self.width - 1), (top + 1).min(self.height - 1));
        let row = |y: usize| self.at(left, y) + (x - left as f64) as f32 * (self.at(right, y) - self.at(left, y));
        row(top) + (y - top as f64) as f32 * (row(bottom) - row(top))
    }

    /// As [`Field::sample`], but with no data outside.
    pub(super) fn sample_inside(&self, place: Vector2<f64>) -> f32 {
        let inside = (0..2).all(|axis| (0.0..self.size()[axis] as f64).contains(&place[axis]));
        if inside { self.sample(place) } else { f32::NAN }
    }

    pub(super) fn halved(&self) -> Self {
        let pair = |x: usize, y: usize| self.at(x, y) + self.at((x + 1).min(self.width - 1), y);
        let size = self.size().map(|side| side.div_ceil(2));
        Self::from_fn(size, |x, y| (pair(2 * x, 2 * y) + pair(2 * x, (2 * y + 1).min(self.height - 1))) / 4.0)
    }

    /// Normalised convolution (Knutsson and Westin, 1993) with a tent of twice `radius`. It fills gaps in the data.
    pub(super) fn local_mean(&self, radius: usize) -> Self {
        let tent = |field: Self| field.box_sums(radius).box_sums(radius);
        let (sums, counts) = rayon::join(
            || tent(self.map(|value| if value.is_nan() { 0.0 } else { value })),
            || tent(self.map(|value| f32::from(!value.is_nan()))),
        );
        sums.zip(&counts, |sum, count| if count > 0.5 { sum / count } else { f32::NAN })
    }

    /// As [`Field::local_mean`], only where this field has data.
    pub(super) fn blurred(&self, radius: usize) -> Self {
        self.zip(&self.local_mean(radius), |own, mean| if own.is_nan() { own } else { mean })
    }

    fn box_sums(mut self, radius: usize) -> Self {
        let [width, height] = self.size();
        let mut totals = vec![0.0f64; width + 1];
        for row in self.0.values.chunks_exact_mut(width) {
            (0..width).for_each(|x| totals[x + 1] = totals[x] + f64::from(row[x]));
            (0..width)
                .for_each(|x| row[x] = (totals[width.min(x + radius + 1)] - totals[x.saturating_sub(radius)]) as f32);
        }
        let (mut values, mut sums) = (Vec::with_capacity(width * height), vec![0.0f64; width]);
        for y in 0..height + radius {
            let rows = [(Some(y).filter(|&y| y < height), 1.0), (y.checked_sub(2 * radius + 1), -1.0)];
            for (row, sign) in rows.into_iter().filter_map(|(row, sign)| Some((&self.values[row? * width..], sign))) {
                sums.iter_mut().zip(row).for_each(|(sum, &value)| *sum += sign * f64::from(value));
            }
            if y >= radius {
                values.extend(sums.iter().map(|&sum| sum as f32));
            }
        }
        Self(Plane { values, ..self.0 })
    }

    /// Erosion or dilation of the known values by a square of `radius`, as `pick` is [`f32::min`] or [`f32::max`].
    pub(super) fn rank_filter(&self, radius: usize, pick: impl Fn(f32, f32) -> f32 + Sync + Copy) -> Self {
        let span = |at: usize, axis: usize| at.saturating_sub(radius)..self.size()[axis].min(at + radius + 1);
        let rows = Self::from_fn(self.size(), |x, y| span(x, 0).map(|x| self.at(x, y)).fold(f32::NAN, pick));
        Self::from_fn(self.size(), |x, y| span(y, 1).map(|y| rows.at(x, y)).fold(f32::NAN, pick))
    }
}

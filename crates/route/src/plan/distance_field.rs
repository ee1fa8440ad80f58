//! The Euclidean distance transform of a map, measured to the faces of blocked cells. Lengths are in cells.
//!
//! The field is kept at the corners of the cells. The point of a cell nearest to a corner is itself a corner, so the
//! values are exact, and within a cell, a face or an edge the distance is least at one of its corners.

use super::map::{Bounds, Map, Vector};

/// Stands for no obstacle at all: beyond any lattice, yet safe to add to.
const INFINITE: f32 = 1e18;
/// Between the samples along a segment that is near an obstacle.
const SPACING: f64 = 0.25;

pub(super) struct DistanceField {
    /// Points along each axis. A flat field has one along z.
    pub(super) size: [usize; 3],
    /// Squared distances, x fastest. The rim is not searched.
    pub(super) distances_sq: Vec<f32>,
    /// The minimum and maximum z of a route.
    z_limits: [f64; 2],
    origin: Vector,
    cell_m: f64,
}

impl DistanceField {
    pub(super) fn new(map: Map<'_>, window: Bounds, cell_m: f64, z_limits_m: [f64; 2], allow_unknown: bool) -> Self {
        let axes = map.axes();
        let mut origin = (window[0] / cell_m).map(|cells| cells.floor() - 1.0);
        let mut size: [usize; 3] = (window[1] / cell_m - origin).map(|cells| cells.ceil() as usize + 2).into();
        if axes == 2 {
            (origin.z, size[2]) = (0.0, 1);
        }
        let z_limits = z_limits_m.map(|z| z / cell_m - origin.z);
        let mut field = Self { size, distances_sq: Vec::new(), z_limits, origin, cell_m };
        field.distances_sq = field.blocked_cells(map, allow_unknown);
        let (mut line, mut envelope) = (Vec::new(), Vec::new());
        for (length, stride) in size.into_iter().zip(field.strides()).take(axes) {
            for slab in field.distances_sq.chunks_mut(length * stride) {
                for offset in 0..stride {
                    line.clear();
                    line.extend(slab[offset..].iter().step_by(stride));
                    distance_transform_1d(&line, &mut envelope, slab[offset..].iter_mut().step_by(stride));
                }
            }
        }
        field
    }

    /// 0 for a blocked cell and [`INFINITE`] for an open one, at the index of its low corner.
    fn blocked_cells(&self, map: Map<'_>, allow_unknown: bool) -> Vec<f32> {
        // The share of each cell that is known to be free; far below zero if any of it is occupied.
        let mut free = vec![0f32; self.size.iter().product()];
        let window = [Vector::zeros(), Vector::from(self.size.map(|n| n as f64))].map(|at| self.to_metres(at));
        map.visit_known(window, |corners, occupied| {
            let [low, mut high] = corners.map(|corner| self.to_cells(corner));
            if self.size[2] == 1 {
                high.z = 1.0;
            }
            let span = |axis: usize| {
                let cells = (low[axis] + 1e-6) as usize..((high[axis] + 1.0 - 1e-6) as usize).min(self.size[axis]);
                cells.map(move |k| (k, high[axis].min(k as f64 + 1.0) - low[axis].max(k as f64)))
            };
            for ((z, tall), (y, deep)) in span(2).flat_map(|z| span(1).map(move |y| (z, y))) {
                for (x, wide) in span(0) {
                    free[self.index([x, y, z])] += if occupied { -2.0 } else { (wide * deep * tall) as f32 };
                }
            }
        });
        let voxel_share = (map.resolution_m() / self.cell_m).min(1.0).powi(map.axes() as i32) as f32;
        let min_free = if allow_unknown { -0.5 } else { 1.0 - 0.5 * voxel_share };
        // What lies beyond a window is not looked at, so its rim is blocked wherever the map goes on.
        let [low, high] = map.aligned_bounds().map_or(Bounds::default(), |ends| ends.map(|at| self.to_cells(at)));
        for (row, cells) in free.chunks_mut(self.size[0]).enumerate() {
            for (x, cell) in cells.iter_mut().enumerate() {
                let at = [x, row % self.size[1], row / self.size[1]];
                let rim =
                    |k: usize| (at[k] == 0 && low[k] < 0.0) || (at[k] + 1 == self.size[k] && high[k] > at[k] as f64);
                *cell = if *cell < min_free || (0..map.axes()).any(rim) { 0.0 } else { INFINITE };
            }
        }
        free
    }

    pub(super) fn strides(&self) -> [usize; 3] {
        [1, self.size[0], self.size[0] * self.size[1]]
    }

    pub(super) fn index(&self, [x, y, z]: [usize; 3]) -> usize {
        (z * self.size[1] + y) * self.size[0] + x
    }

    pub(super) fn point(&self, index: usize) -> Vector {
        let row = index / self.size[0];
        Vector::new((index % self.size[0]) as f64, (row % self.size[1]) as f64, (row / self.size[1]) as f64)
    }

    /// Whether a route may use a lattice point, obstacles aside. Such a point has all its neighbours.
    pub(super) fn contains(&self, point: Vector) -> bool {
        let inside = |axis: usize| point[axis] >= 1.0 && point[axis] + 2.0 <= self.size[axis] as f64;
        let allowed = || (self.z_limits[0] - 1e-6..=self.z_limits[1] + 1e-6).contains(&point.z);
        inside(0) && inside(1) && if self.size[2] == 1 { point.z == 0.0 } else { inside(2) && allowed() }
    }

    pub(super) fn to_cells(&self, metres: Vector) -> Vector {
        metres / self.cell_m - self.origin
    }

    pub(super) fn to_metres(&self, cells: Vector) -> Vector {
        (cells + self.origin) * self.cell_m
    }

    /// A lower bound on the squared distance anywhere. A squared distance less the square of the position is concave,
    /// so interpolating that can only fall short.
    fn distance_sq_at(&self, point: Vector) -> f64 {
        let cell = [0, 1, 2].map(|axis| (point[axis] as usize).min(self.size[axis].saturating_sub(2)));
        let share = point - Vector::from(cell.map(|k| k as f64));
        let (mut mean, mut min) = (0.0, f64::MAX);
        for corner in 0..if self.size[2] == 1 { 4 } else { 8 } {
            let up = [corner & 1, corner >> 1 & 1, corner >> 2];
            let distance_sq = f64::from(self.distances_sq[self.index([0, 1, 2].map(|axis| cell[axis] + up[axis]))]);
            mean += distance_sq * (0..3).map(|k| if up[k] == 1 { share[k] } else { 1.0 - share[k] }).product::<f64>();
            min = min.min(distance_sq);
        }
        min.max(mean - share.map(|share| share * (1.0 - share)).sum())
    }

    /// A lower bound on the clearance of a segment, or `cap` if that is less.
    pub(super) fn clearance(&self, from: Vector, to: Vector, cap: f64) -> f64 {
        let length = (to - from).norm();
        let (mut done, mut min) = (0.0, cap);
        loop {
            let share = if done < length { done / length } else { 1.0 };
            // The second term covers an obstacle that lies halfway between two samples.
            let here = (self.distance_sq_at(from.lerp(&to, share)) - SPACING * SPACING / 4.0).max(0.0).sqrt();
            min = min.min(here);
            if done >= length || min == 0.0 {
                return min;
            }
            done += (here - min).max(SPACING);
        }
    }

    /// The nearest lattice point that has a clearance, with some to spare.
    pub(super) fn nearest_clear(&self, point: Vector, radius: f64) -> Option<Vector> {
        let is_clear = |&index: &usize| f64::from(self.distances_sq[index]) >= (radius + 0.5).powi(2);
        let clear = (0..self.distances_sq.len()).filter(is_clear).map(|index| self.point(index));
        let gap_sq = |other: &Vector| (other - point).norm_squared();
        clear.filter(|&other| self.contains(other)).min_by(|a, b| gap_sq(a).total_cmp(&gap_sq(b)))
    }
}

/// One axis of the transform of Felzenszwalb and Huttenlocher (2012), from values of cells to values of corners.
/// `envelope` holds the parabolas of the lower envelope: apex, value there, and where each takes over.
fn distance_transform_1d<'a>(cells: &[f32], envelope: &mut Vec<[f64; 3]>, corners: impl Iterator<Item = &'a mut f32>) {
    envelope.clear();
    for (k, &cell) in cells.iter().enumerate() {
        let value = cell.min(cells[k.saturating_sub(1)]);
        if value >= INFINITE {
            continue;
        }
        let (apex, value) = (k as f64, f64::from(value));
        let mut from = f64::MIN;
        while let Some(&[last_apex, last_value, last_from]) = envelope.last() {
            from = 0.5 * ((value - last_value) / (apex - last_apex) + apex + last_apex);
            if from > last_from {
                break;
            }
            envelope.pop();
        }
        envelope.push([apex, value, from]);
    }
    let mut current = 0;
    for (k, corner) in corners.enumerate() {
        while envelope.get(current + 1).is_some_and(|next| next[2] < k as f64) {
            current += 1;
        }
        *corner = envelope.get(current).map_or(INFINITE, |[apex, value, _]| (value + (k as f64 - apex).powi(2)) as f32);
    }
}

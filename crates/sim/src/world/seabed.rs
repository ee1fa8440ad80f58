//! The seabed as an endless height field: rolling sediment with scattered rocks. Its shape is chosen by eye.

use nalgebra::{Point3, Vector2, Vector3};

use super::procedural::{CellRandom, floor, fractal_noise, smoothstep, value_noise};
use super::solid::Intersection;

/// No part of the seabed is much steeper than this, which lets a ray take safe steps.
const MAX_SLOPE: f64 = 3.0;
const MIN_STEP_M: f64 = 0.01;
/// Half the last digit of the truth's tables.
const ROOT_TOLERANCE_M: f64 = 5e-5;

pub(crate) struct Seabed {
    pub(super) seed: u64,
    pub(super) mean_depth_m: f64,
    pub(super) relief_m: f64,
    pub(super) rock_height_m: f64,
}

impl Seabed {
    pub(crate) fn depth_m(&self, place: Vector2<f64>) -> f64 {
        self.sediment_depth_m(place) - self.rock_height_m(place)
    }

    /// The depth with the rocks taken away.
    pub(crate) fn sediment_depth_m(&self, place: Vector2<f64>) -> f64 {
        self.mean_depth_m + self.relief_m * value_noise(self.seed ^ 1, place, 3.5)
    }

    pub(super) fn rock_height_m(&self, place: Vector2<f64>) -> f64 {
        self.rock(place).max(0.0) * self.rock_height_m
    }

    /// A rock's height as a share of the tallest; near its foot a little below zero, and well below in the open.
    pub(crate) fn rock(&self, place: Vector2<f64>) -> f64 {
        if self.rock_height_m == 0.0 {
            return -1.0;
        }
        let cell_m = 0.7 + 2.4 * self.rock_height_m;
        let large = self.rock_of_grid(2, place, cell_m, 0.15 + self.rock_height_m.min(0.6));
        large.max(0.35 * self.rock_of_grid(3, place, 0.37 * cell_m, 0.1))
    }

    /// Each cell of a grid may hold one rock, which stays inside it.
    fn rock_of_grid(&self, grid: u64, place: Vector2<f64>, cell_m: f64, chance: f64) -> f64 {
        const OPEN: f64 = -3.0;
        let scaled = Vector2::new(0.92 * place.x - 0.39 * place.y, 0.39 * place.x + 0.92 * place.y) / cell_m;
        let cell = [floor(scaled.x), floor(scaled.y)];
        let mut random = CellRandom::new(self.seed ^ grid, cell);
        if !random.chance(chance) {
            return OPEN;
        }
        let radii = Vector2::new(random.between(0.2, 0.34), random.between(0.2, 0.34));
        let room = radii.map(|radius| 0.5 - 1.45 * radius);
        let centre = Vector2::from_fn(|axis, _| cell[axis] as f64 + 0.5 + random.between(-room[axis], room[axis]));
        let offset = (scaled - centre).component_div(&radii).norm_squared();
        if offset > 2.1 {
            return OPEN;
        }
        let lumpy = offset * (1.0 + 0.45 * fractal_noise(self.seed ^ 4, scaled, 0.24, 2));
        let dome = 1.0 - lumpy * lumpy.sqrt();
        let tall = (radii.min() / 0.3).min(1.0) * random.between(0.8, 1.0);
        let height = dome * tall * (0.92 + 0.08 * value_noise(self.seed ^ 5, scaled, 0.09));
        (height + OPEN * smoothstep(offset, 1.7, 2.1)).max(OPEN)
    }

    /// From a point to the seabed, by samples on rings round it; at least `reach_m` if it is farther than that.
    pub(super) fn distance_m(&self, point: Point3<f64>, reach_m: f64) -> f64 {
        const RINGS: u32 = 6;
        let below_m = self.depth_m(point.coords.xy()) - point.z;
        let above_all_m = (self.mean_depth_m - self.relief_m - self.rock_height_m - point.z).max(0.0);
        if below_m.min(reach_m) <= above_all_m {
            return below_m;
        }
        let widest_m = (below_m.min(reach_m).powi(2) - above_all_m.powi(2)).sqrt();
        let sample = |k: u32| {
            let (aside_m, turn) = (widest_m * f64::from(k / 12 + 1) / f64::from(RINGS), f64::from(k) * 2.4);
            let place = point.coords.xy() + Vector2::new(turn.cos(), turn.sin()) * aside_m;
            aside_m.hypot((self.depth_m(place) - point.z).max(0.0))
        };
        (0..12 * RINGS).map(sample).fold(below_m, f64::min)
    }

    /// By ray marching, in steps that the slope cannot overtake.
    pub(super) fn cast(&self, origin: Point3<f64>, direction: Vector3<f64>, reach_m: f64) -> Option<Intersection> {
        let top_m = self.mean_depth_m - self.relief_m - self.rock_height_m - 1e-3;
        let gap = |distance_m: f64| {
            let point = origin + direction * distance_m;
            self.depth_m(point.coords.xy()) - point.z
        };
        let mut near = match origin.z < top_m {
            true if direction.z <= 0.0 => return None,
            true => (top_m - origin.z) / direction.z,
            false => 0.0,
        };
        let closing = direction.z.max(0.0) + MAX_SLOPE * direction.xy().norm();
        let mut near_gap = gap(near);
        while near <= reach_m && near_gap > 0.0 && origin.z + direction.z * near >= top_m - 1e-6 {
            let far = near + (near_gap / closing).max(MIN_STEP_M).min(reach_m);
            let far_gap = gap(far);
            if far_gap <= 0.0 {
                let distance_m = regula_falsi([near, far], [near_gap, far_gap], gap);
                let place = (origin + direction * distance_m).coords.xy();
                return (distance_m <= reach_m).then(|| (distance_m, self.normal(place)));
            }
            (near, near_gap) = (far, far_gap);
        }
        None
    }

    fn normal(&self, place: Vector2<f64>) -> Vector3<f64> {
        const STEP_M: f64 = 0.004;
        let here = self.depth_m(place);
        let slope = |axis: Vector2<f64>| (self.depth_m(place + axis * STEP_M) - here) / STEP_M;
        Vector3::new(slope(Vector2::x()), slope(Vector2::y()), -1.0).normalize()
    }
}

/// The zero of `gap` between two distances where it is positive and not.
fn regula_falsi(mut ends: [f64; 2], mut gaps: [f64; 2], gap: impl Fn(f64) -> f64) -> f64 {
    let mut guess = ends[1];
    for _ in 0..12 {
        guess = ends[0] + (ends[1] - ends[0]) * gaps[0] / (gaps[0] - gaps[1]);
        let residual = gap(guess);
        if residual.abs() < ROOT_TOLERANCE_M {
            break;
        }
        let side = usize::from(residual < 0.0);
        (ends[side], gaps[side]) = (guess, residual);
    }
    guess
}

//! One frame over the surface: projection, and back-projection by ray casting.

use nalgebra::{Point3, Vector2, Vector3};
use serde::{Deserialize, Serialize};

use super::robust::median;
use super::surface::{Surface, tiles_seen};
use super::view::View;
use super::warp::Warp;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct DrapedFrame {
    pub(super) view: View,
    pub(super) warp: Warp,
    /// The lowest and highest ground that it may see.
    heights: [f64; 2],
}

impl DrapedFrame {
    pub(super) fn new(mut view: View, surface: &Surface) -> Self {
        let ground = median(view.ground_grid(5).filter_map(|point| surface.height(point.coords.xy())));
        view.ground = ground.filter(|&ground| ground < view.centre().z).unwrap_or(view.ground);
        let mut heights = [view.ground; 2];
        for [low, high] in tiles_seen(&view, surface.heights.cell).filter_map(|tile| surface.bounds(tile)) {
            heights = [heights[0].min(low), heights[1].max(high)];
        }
        let margin = 0.001 * view.altitude();
        let top = (heights[1] + margin).min(view.centre().z - 0.05 * view.altitude());
        Self { view, warp: Warp::default(), heights: [(heights[0] - margin).min(top), top] }
    }

    /// In fractions of the frame's size.
    pub(super) fn normalised(&self, pixel: Vector2<f64>) -> Vector2<f64> {
        pixel.component_div(&self.view.optics.size())
    }

    pub(super) fn project(&self, point: Point3<f64>) -> Option<Vector2<f64>> {
        self.view.project(point).map(|pixel| pixel + self.warp.shift(self.normalised(pixel)))
    }

    pub(super) fn on_surface(&self, surface: &Surface, point: Vector2<f64>) -> Point3<f64> {
        Point3::from(point.push(surface.height(point).unwrap_or(self.view.ground)))
    }

    /// The camera's height over the surface straight below it.
    pub(super) fn altitude(&self, surface: &Surface) -> f64 {
        let centre = self.view.centre();
        let below = surface.height(centre.coords.xy()).filter(|&below| below < centre.z);
        below.map_or(self.view.altitude(), |below| centre.z - below)
    }

    fn unwarped(&self, pixel: Vector2<f64>) -> Vector2<f64> {
        (0..3).fold(pixel, |guess, _| pixel - self.warp.shift(self.normalised(guess)))
    }

    /// Where a pixel's ray first meets the surface.
    pub(super) fn back_project(&self, surface: &Surface, pixel: Vector2<f64>) -> Option<Point3<f64>> {
        Some(self.cast_ray(surface, self.view.downward_ray(self.unwarped(pixel))?))
    }

    /// The same for a ray of any slope, which passes through the surface wherever that is not `allowed`.
    pub(super) fn back_project_within(
        &self,
        surface: &Surface,
        pixel: Vector2<f64>,
        max_range: f64,
        allowed: impl Fn(Point3<f64>) -> bool,
    ) -> Option<Point3<f64>> {
        const MAX_STEPS: f64 = 2000.0;
        let (centre, direction) = (self.view.centre(), self.view.direction(self.unwarped(pixel))?);
        let at = |range: f64| centre + direction * range;
        let clearance = |range: f64| surface.height(at(range).coords.xy()).map_or(f64::INFINITY, |z| at(range).z - z);
        let step = (0.8 * surface.heights.cell / direction.xy().norm().max(0.2)).max(max_range / MAX_STEPS);
        let mut was_over = false;
        for range in
            (0..).map(|index| 0.05 * max_range + f64::from(index) * step).take_while(|range| *range < max_range)
        {
            let is_over = clearance(range) > 0.0;
            if was_over && !is_over {
                let bisect = |[near, far]: [f64; 2], _| {
                    let middle = (near + far) / 2.0;
                    if clearance(middle) > 0.0 { [middle, far] } else { [near, middle] }
                };
                let point = at((0..12).fold([range - step, range], bisect)[1]);
                if allowed(point) {
                    return Some(point);
                }
            }
            was_over = is_over;
        }
        None
    }

    /// Where a ray from the camera, scaled to descend by one, first meets the surface, by ray marching.
    pub(super) fn cast_ray(&self, surface: &Surface, ray: Vector3<f64>) -> Point3<f64> {
        let centre = self.view.centre();
        let at = |z: f64| centre + ray * (centre.z - z);
        let clearance = |z: f64| z - self.on_surface(surface, at(z).coords.xy()).z;
        let [bottom, top] = self.heights;
        let step =
            (0.7 * surface.heights.cell / ray.xy().norm()).clamp((top - bottom) / 400.0, (top - bottom).max(1e-9));
        let (mut high, mut low, mut over, mut under) = (top, top, 0.0, clearance(top));
        for _ in 0..1000 {
            if under <= 0.0 {
                break;
            }
            (high, over, low) = (low, under, low - step);
            under = clearance(low);
        }
        for _ in 0..12 {
            // Regula falsi, damped as in the Illinois method. It is exact at once on a plane.
            let z = if over > 0.0 && under <= 0.0 { low + (high - low) * under / (under - over) } else { low };
            match clearance(z) {
                gap if gap.abs() < 1e-6 * self.view.altitude() => return at(z),
                gap if gap > 0.0 => (high, over, under) = (z, gap, under * 0.7),
                gap => (low, under, over) = (z, gap, over * 0.7),
            }
        }
        at((high + low) / 2.0)
    }
}

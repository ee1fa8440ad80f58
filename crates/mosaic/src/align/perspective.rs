//! A displacement field that makes a multi-perspective mosaic: each frame keeps its own perspective round its centre.
//!
//! An orthophoto moves every pixel by its height, so any error of the surface makes shapes ripple. That is a poor
//! trade where the lens is a guess. Here the ground near a frame's centre is drawn where that frame sees it against a
//! local plane, and the neighbours are displaced with it, so that they still agree along every seam.

use std::num::NonZero;

use kiddo::{ImmutableKdTree, SquaredEuclidean};
use nalgebra::{Matrix3, Point3, Vector2, Vector3};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::draped::DrapedFrame;
use super::surface::{Grid, Surface};

/// The radius of the ground that gives a frame its local plane, and the distance over which one frame's perspective
/// gives way to the next's, in diagonals.
const FACET_RADIUS: f64 = 0.2;
const BLEND_DISTANCE: f64 = 0.03;
const NEAREST: NonZero<usize> = NonZero::new(7).unwrap();
/// Limits on a local plane: its slope, and the sine of the angle at which a ray may meet the ground.
const MAX_FACET_SLOPE: f64 = 0.5;
const MIN_RAY_SINE: f64 = 0.15;

/// From each point of the picture to the true x and y of the ground drawn there.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct PerspectiveField([Grid; 2]);

/// The plane that best fits the ground round a frame's centre.
struct Facet<'a> {
    draped: &'a DrapedFrame,
    centre: Point3<f64>,
    slope: Vector2<f64>,
}

impl<'a> Facet<'a> {
    fn new(draped: &'a DrapedFrame, surface: &Surface) -> Option<Self> {
        let middle = draped.view.ground_centre()?.coords.xy();
        let radius = FACET_RADIUS * draped.view.diagonal();
        let (mut normal, mut rhs) = (Matrix3::identity() * 1e-6, Vector3::zeros());
        for index in 0..17 * 17 {
            let offset = Vector2::new(index % 17 - 8, index / 17 - 8).cast::<f64>() / 8.0;
            if let Some(height) = surface.height(middle + offset * radius).filter(|_| offset.norm() <= 1.0) {
                normal += offset.push(1.0) * offset.push(1.0).transpose();
                rhs += offset.push(1.0) * (height - draped.view.ground);
            }
        }
        let fit = normal.try_inverse()? * rhs;
        let centre = middle.push(draped.view.ground + fit.z).into();
        Some(Self { draped, centre, slope: (fit.xy() / radius).cap_magnitude(MAX_FACET_SLOPE) })
    }

    /// From a point on this facet to the ground that the frame sees there.
    fn offset(&self, surface: &Surface, point: Vector2<f64>) -> Option<Vector2<f64>> {
        let on_facet = point.push(self.centre.z + self.slope.dot(&(point - self.centre.coords.xy())));
        let ray = on_facet - self.draped.view.centre().coords;
        let descends = -ray.z > MIN_RAY_SINE * ray.norm();
        descends.then(|| self.draped.cast_ray(surface, ray / -ray.z).coords.xy() - point)
    }
}

impl PerspectiveField {
    pub(super) fn new(draped: &[DrapedFrame], surface: &Surface) -> Option<Self> {
        let facets: Vec<_> = draped.par_iter().filter_map(|draped| Facet::new(draped, surface)).collect();
        let centres: Vec<[f64; 2]> = facets.iter().map(|facet| facet.centre.coords.xy().into()).collect();
        let tree = ImmutableKdTree::<f64, 2>::new_from_slice(&centres).ok().filter(|_| !facets.is_empty())?;
        let mut grids = [(); 2].map(|()| Grid::new(surface.heights.cell, surface.heights.tiles().to_vec()));
        let offset = |index: usize| {
            let point = grids[0].centre(index);
            let near = tree.query(&point.into()).nearest_n::<SquaredEuclidean<f64>>(NEAREST).execute();
            let (nearest, diagonal) = (near[0].distance.sqrt(), facets[near[0].item as usize].draped.view.diagonal());
            let weight = |squared: f64| ((nearest - squared.sqrt()) / (BLEND_DISTANCE * diagonal)).exp();
            // A frame's weight falls to nothing before it leaves the nearest few, so that the field has no steps.
            let floor = near.get(NEAREST.get() - 1).map_or(0.0, |last| weight(last.distance)).max(0.02);
            let (mut sum, mut total) = (Vector2::<f64>::zeros(), 1e-9);
            for found in near.iter().filter(|found| weight(found.distance) > floor && nearest < 2.0 * diagonal) {
                if let Some(offset) = facets[found.item as usize].offset(surface, point) {
                    sum += offset * (weight(found.distance) - floor);
                    total = total + weight(found.distance) - floor;
                }
            }
            (sum / total).cast::<f32>()
        };
        let offsets: Vec<_> = (0..grids[0].values.len()).into_par_iter().map(offset).collect();
        (0..2).for_each(|axis| grids[axis].values = offsets.iter().map(|offset| offset[axis]).collect());
        Some(Self(grids))
    }

    pub(super) fn ground_from_drawn(&self, drawn: Vector2<f64>) -> Vector2<f64> {
        drawn + Vector2::from_fn(|axis, _| self.0[axis].at(drawn).map_or(0.0, f64::from))
    }

    /// The inverse, by a damped fixed-point iteration.
    pub(super) fn drawn_from_ground(&self, ground: Vector2<f64>) -> Vector2<f64> {
        let (mut drawn, mut residual, mut step) = (ground, self.ground_from_drawn(ground) - ground, 1.0);
        for _ in 0..60 {
            if residual.norm() < 1e-5 * self.0[0].cell {
                break;
            }
            let next = drawn - residual * step;
            let next_residual = self.ground_from_drawn(next) - ground;
            // The length of the next step follows from how far this one went, as in the secant method.
            let progress = (residual - next_residual).dot(&residual) / residual.norm_squared();
            if next_residual.norm() < residual.norm() || progress < 0.5 {
                (drawn, residual) = (next, next_residual);
            }
            step = (step / progress.max(0.5)).clamp(0.05, 4.0);
        }
        drawn
    }
}

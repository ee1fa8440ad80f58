//! Bends a mosaic's plane so that each frame keeps its own perspective round its centre.
//!
//! An orthophoto moves every pixel by its height, so any error of the surface makes shapes ripple. That is a poor
//! trade where the lens is a guess. Here the ground near a frame's centre is drawn where that frame sees it against a
//! local plane, and the neighbours are bent with it, so that they still agree along every seam.

use std::num::NonZero;

use kiddo::{ImmutableKdTree, SquaredEuclidean};
use nalgebra::{Matrix3, Point3, Vector2, Vector3};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::layout::Placed;
use super::surface::{Grid, Surface};

/// The radius of the ground that gives a frame its local plane, and the distance over which one frame's perspective
/// gives way to the next's, in frame spans.
const RADIUS: f64 = 0.2;
const HANDOVER: f64 = 0.03;
const NEAREST: NonZero<usize> = NonZero::new(7).unwrap();

/// From each place of the picture to the true x and y of the ground drawn there.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Bend([Grid; 2]);

/// The plane that best fits the ground round a frame's centre.
struct Facet<'a> {
    placed: &'a Placed,
    centre: Point3<f64>,
    slope: Vector2<f64>,
}

impl<'a> Facet<'a> {
    fn new(placed: &'a Placed, surface: &Surface) -> Option<Self> {
        let middle = placed.view.on_ground(placed.view.optics.at(0.5, 0.5))?.coords.xy();
        let radius = RADIUS * placed.view.span();
        let (mut normal, mut side) = (Matrix3::identity() * 1e-6, Vector3::zeros());
        for index in 0..17 * 17 {
            let offset = Vector2::new(index % 17 - 8, index / 17 - 8).cast::<f64>() / 8.0;
            if let Some(height) = surface.height(middle + offset * radius).filter(|_| offset.norm() <= 1.0) {
                normal += offset.push(1.0) * offset.push(1.0).transpose();
                side += offset.push(1.0) * (height - placed.view.ground);
            }
        }
        let fit = normal.try_inverse()? * side;
        let centre = middle.push(placed.view.ground + fit.z).into();
        Some(Self { placed, centre, slope: (fit.xy() / radius).cap_magnitude(0.5) })
    }

    /// From a place on this facet to the ground that the frame sees there.
    fn offset(&self, surface: &Surface, place: Vector2<f64>) -> Option<Vector2<f64>> {
        let on_facet = place.push(self.centre.z + self.slope.dot(&(place - self.centre.coords.xy())));
        let ray = on_facet - self.placed.view.centre().coords;
        (-ray.z > 0.15 * ray.norm()).then(|| self.placed.follow(surface, ray / -ray.z).coords.xy() - place)
    }
}

impl Bend {
    pub(super) fn new(placed: &[Placed], surface: &Surface) -> Option<Self> {
        let facets: Vec<_> = placed.par_iter().filter_map(|placed| Facet::new(placed, surface)).collect();
        let centres: Vec<[f64; 2]> = facets.iter().map(|facet| facet.centre.coords.xy().into()).collect();
        let tree = ImmutableKdTree::<f64, 2>::new_from_slice(&centres).ok().filter(|_| !facets.is_empty())?;
        let mut grids = [(); 2].map(|()| Grid::new(surface.heights.cell, surface.heights.tiles().to_vec()));
        let offset = |index: usize| {
            let place = grids[0].centre(index);
            let near = tree.query(&place.into()).nearest_n::<SquaredEuclidean<f64>>(NEAREST).execute();
            let (nearest, span) = (near[0].distance.sqrt(), facets[near[0].item as usize].placed.view.span());
            let weight = |squared: f64| ((nearest - squared.sqrt()) / (HANDOVER * span)).exp();
            // A frame's weight falls to nothing before it leaves the nearest few, so that the bend has no steps.
            let floor = near.get(NEAREST.get() - 1).map_or(0.0, |last| weight(last.distance)).max(0.02);
            let (mut sum, mut total) = (Vector2::zeros(), 1e-9);
            for found in near.iter().filter(|found| weight(found.distance) > floor && nearest < 2.0 * span) {
                if let Some(offset) = facets[found.item as usize].offset(surface, place) {
                    (sum, total) =
                        (sum + offset * (weight(found.distance) - floor), total + weight(found.distance) - floor);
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

    pub(super) fn drawn_from_ground(&self, ground: Vector2<f64>) -> Vector2<f64> {
        let (mut drawn, mut miss, mut share) = (ground, self.ground_from_drawn(ground) - ground, 1.0);
        for _ in 0..60 {
            if miss.norm() < 1e-5 * self.0[0].cell {
                break;
            }
            let next = drawn - miss * share;
            let next_miss = self.ground_from_drawn(next) - ground;
            // The length of the next step follows from how far this one went, as in the secant method.
            let gone = (miss - next_miss).dot(&miss) / miss.norm_squared();
            if next_miss.norm() < miss.norm() || gone < 0.5 {
                (drawn, miss) = (next, next_miss);
            }
            share = (share / gone.max(0.5)).clamp(0.05, 4.0);
        }
        drawn
    }
}

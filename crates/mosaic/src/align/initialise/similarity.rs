//! The 2D similarity between two frames that are rectified to face one plane, in complex numbers.

use divemap_core::camera::Camera;
use nalgebra::{Complex, UnitQuaternion, Vector2, Vector3};

use crate::align::link::Link;
use crate::align::robust::median;
use crate::align::state::facing_plane;
use crate::align::view::MIN_GRAZING_SINE;

/// The ties of a link that a first estimate needs.
const MAX_TIES: usize = 48;
/// The weight of a prior, per radian squared, that keeps a camera facing the plane if it only hovers and shows no tilt.
const TILT_PRIOR_WEIGHT: f64 = 0.15;
const MAX_TILT_RAD: f64 = 1.2;

/// The rays of a link's first ties.
pub(super) fn rays(link: &Link, cameras: [&Camera; 2]) -> Vec<[Vector3<f64>; 2]> {
    let both = |[a, b]: [Vector2<f64>; 2]| Some([cameras[0].ray(a)?.push(1.0), cameras[1].ray(b)?.push(1.0)]);
    link.ties.iter().take(MAX_TIES).filter_map(|tie| both(tie.pixels())).collect()
}

/// Where a ray meets the ground, from a camera at height one over the origin.
pub(super) fn rectify(ray: Vector3<f64>) -> Option<Complex<f64>> {
    (-ray.z > 0.5 * MIN_GRAZING_SINE * ray.norm()).then(|| Complex::new(ray.x, ray.y) / -ray.z)
}

/// `a - centroids[0] = a_from_b * (b - centroids[1])` for the rectified points of a tie.
#[derive(Clone, Copy, Debug)]
pub(super) struct Similarity {
    pub(super) centroids: [Complex<f64>; 2],
    pub(super) a_from_b: Complex<f64>,
    /// The root mean square distance of the ties from their centroid, and their mean residual, in a.
    pub(super) spread: f64,
    pub(super) residual: f64,
    pub(super) ties: usize,
}

impl Similarity {
    /// In closed form, with the symmetric scale of Horn (1987).
    pub(super) fn fit(rays: &[[Vector3<f64>; 2]], level_from_optical: [UnitQuaternion<f64>; 2]) -> Option<Self> {
        let [level_from_a, level_from_b] = level_from_optical;
        let rectified = |[a, b]: &[Vector3<f64>; 2]| Some([rectify(level_from_a * a)?, rectify(level_from_b * b)?]);
        let points: Vec<_> = rays.iter().filter_map(rectified).collect();
        let count = points.len() as f64;
        let centroids = [0, 1].map(|end| points.iter().map(|tie| tie[end]).sum::<Complex<f64>>() / count);
        let centred = || points.iter().map(|tie| (tie[0] - centroids[0], tie[1] - centroids[1]));
        let (in_a, in_b) = centred().fold((0.0, 0.0), |sums, (a, b)| (sums.0 + a.norm_sqr(), sums.1 + b.norm_sqr()));
        let product: Complex<f64> = centred().map(|(a, b)| a * b.conj()).sum();
        let a_from_b = product * (in_a / in_b / product.norm_sqr()).sqrt();
        let residual = centred().map(|(a, b)| length(a - a_from_b * b)).sum::<f64>() / count;
        let fit = Self { centroids, a_from_b, spread: (in_a / count).sqrt(), residual, ties: points.len() };
        (points.len() >= 4 && residual.is_finite() && fit.spread > 0.0).then_some(fit)
    }
}

pub(super) fn length(value: Complex<f64>) -> f64 {
    value.norm_sqr().sqrt()
}

pub(super) fn angle(value: Complex<f64>) -> f64 {
    value.im.atan2(value.re)
}

pub(super) fn polar(length: f64, angle: f64) -> Complex<f64> {
    Complex::new(angle.cos(), angle.sin()) * length
}

/// A camera's mean tilt, as the rotation from its optical frame to one that faces its plane.
/// A compass search finds the one that makes the links most nearly similarities.
pub(in crate::align) fn estimate_tilt(links: &[&Link], camera: &Camera) -> UnitQuaternion<f64> {
    let sample: Vec<_> = links.iter().step_by(links.len() / 40 + 1).map(|link| rays(link, [camera; 2])).collect();
    let rotation = |tilt: Vector2<f64>| UnitQuaternion::from_scaled_axis(tilt.push(0.0));
    let residuals = |tilt: Vector2<f64>| {
        sample.iter().map(move |rays| {
            let fit = Similarity::fit(rays, [facing_plane() * rotation(tilt); 2]).filter(|fit| fit.ties == rays.len());
            fit.map_or(1.0, |fit| fit.residual / fit.spread)
        })
    };
    // The logarithm is a robust loss; the floor keeps one perfect link from ruling it.
    let floor = 0.3 * median(residuals(Vector2::zeros())).unwrap_or(0.0) + 1e-4;
    let cost = |tilt: Vector2<f64>| {
        residuals(tilt).map(|residual| (residual + floor).ln()).sum::<f64>() / sample.len().max(1) as f64
            + TILT_PRIOR_WEIGHT * tilt.norm_squared()
    };
    let (mut best, mut best_cost, mut step_rad) = (Vector2::zeros(), cost(Vector2::zeros()), 0.16);
    while step_rad > 0.01 {
        let around = [Vector2::x(), -Vector2::x(), Vector2::y(), -Vector2::y()].map(|way| best + way * step_rad);
        match around.map(|tilt| (cost(tilt), tilt)).into_iter().min_by(|a, b| a.0.total_cmp(&b.0)) {
            Some((cost, tilt)) if cost < best_cost && tilt.norm() < MAX_TILT_RAD => (best_cost, best) = (cost, tilt),
            _ => step_rad /= 2.0,
        }
    }
    rotation(best)
}

//! Ties as seen from straight above, where any two frames of a plane differ by a turn, a zoom and a shift.

use divemap_core::camera::Camera;
use nalgebra::{Complex, UnitQuaternion, Vector2, Vector3};

use crate::align::pairs::Link;
use crate::align::state::facing_plane;
use crate::align::stats::median;
use crate::align::view::LEAST_DESCENT;

pub(super) type Spot = Complex<f64>;

/// The ties of a link that a first estimate needs.
const TIES: usize = 48;

/// The rays of a link's first ties.
pub(super) fn rays(link: &Link, cameras: [&Camera; 2]) -> Vec<[Vector3<f64>; 2]> {
    let both = |[a, b]: [Vector2<f64>; 2]| Some([cameras[0].ray(a)?.push(1.0), cameras[1].ray(b)?.push(1.0)]);
    link.ties.iter().take(TIES).filter_map(|tie| both(tie.pixels())).collect()
}

/// Where a ray meets the ground, from a camera at height one over the origin.
pub(super) fn spot(ray: Vector3<f64>) -> Option<Spot> {
    (-ray.z > 0.5 * LEAST_DESCENT * ray.norm()).then(|| Complex::new(ray.x, ray.y) / -ray.z)
}

/// `a - middles[0] = a_from_b * (b - middles[1])` for the spots of a tie.
#[derive(Clone, Copy, Debug)]
pub(super) struct Similarity {
    pub(super) middles: [Spot; 2],
    pub(super) a_from_b: Spot,
    /// The root mean square distance of the ties from their middle, in a.
    pub(super) spread: f64,
    /// The mean error of the ties, in a.
    pub(super) error: f64,
    pub(super) ties: usize,
}

impl Similarity {
    /// The best one for rays that these rotations turn to face the plane.
    pub(super) fn fit(rays: &[[Vector3<f64>; 2]], level_from_optical: [UnitQuaternion<f64>; 2]) -> Option<Self> {
        let level =
            |[a, b]: &[Vector3<f64>; 2]| Some([spot(level_from_optical[0] * a)?, spot(level_from_optical[1] * b)?]);
        let spots: Vec<_> = rays.iter().filter_map(level).collect();
        let count = spots.len() as f64;
        let middles = [0, 1].map(|end| spots.iter().map(|tie| tie[end]).sum::<Spot>() / count);
        let centred = || spots.iter().map(|tie| (tie[0] - middles[0], tie[1] - middles[1]));
        let (in_a, in_b) = centred().fold((0.0, 0.0), |sums, (a, b)| (sums.0 + a.norm_sqr(), sums.1 + b.norm_sqr()));
        let product: Spot = centred().map(|(a, b)| a * b.conj()).sum();
        let a_from_b = product * (in_a / in_b / product.norm_sqr()).sqrt();
        let error = centred().map(|(a, b)| length(a - a_from_b * b)).sum::<f64>() / count;
        let fit = Self { middles, a_from_b, spread: (in_a / count).sqrt(), error, ties: spots.len() };
        (spots.len() >= 4 && error.is_finite() && fit.spread > 0.0).then_some(fit)
    }
}

pub(super) fn length(spot: Spot) -> f64 {
    spot.norm_sqr().sqrt()
}

pub(super) fn angle(spot: Spot) -> f64 {
    spot.im.atan2(spot.re)
}

pub(super) fn polar(length: f64, angle: f64) -> Spot {
    Complex::new(angle.cos(), angle.sin()) * length
}

/// The usual tilt of a camera to its plane, as the turn from its optical frame to one that faces the plane.
/// It is the one that makes the links most nearly similarities.
pub(in crate::align) fn usual_tilt(links: &[&Link], camera: &Camera) -> UnitQuaternion<f64> {
    let sample: Vec<_> = links.iter().step_by(links.len() / 40 + 1).map(|link| rays(link, [camera; 2])).collect();
    let turn = |tilt: Vector2<f64>| UnitQuaternion::from_scaled_axis(tilt.push(0.0));
    let errors = |tilt: Vector2<f64>| {
        let error = move |rays: &Vec<_>| {
            Similarity::fit(rays, [facing_plane() * turn(tilt); 2]).filter(|fit| fit.ties == rays.len())
        };
        sample.iter().map(move |rays| error(rays).map_or(1.0, |fit| fit.error / fit.spread))
    };
    let floor = 0.3 * median(errors(Vector2::zeros())).unwrap_or(0.0) + 1e-4;
    // The last term keeps a camera that only hovers, and so shows no tilt, facing the plane.
    let cost = |tilt: Vector2<f64>| {
        errors(tilt).map(|error| (error + floor).ln()).sum::<f64>() / sample.len().max(1) as f64
            + 0.15 * tilt.norm_squared()
    };
    let (mut best, mut least, mut step) = (Vector2::zeros(), cost(Vector2::zeros()), 0.16);
    while step > 0.01 {
        let around = [Vector2::x(), -Vector2::x(), Vector2::y(), -Vector2::y()].map(|way| best + way * step);
        match around.map(|tilt| (cost(tilt), tilt)).into_iter().min_by(|a, b| a.0.total_cmp(&b.0)) {
            Some((cost, tilt)) if cost < least && tilt.norm() < 1.2 => (least, best) = (cost, tilt),
            _ => step /= 2.0,
        }
    }
    turn(best)
}

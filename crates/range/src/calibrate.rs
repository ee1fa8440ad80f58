//! Calibrates a rotating laser from the planes in one scan, by Gauss-Newton on point-to-plane residuals.
//!
//! The limits were chosen by trial.

use std::f64::consts::PI;

use divemap_core::statistics::median;
use nalgebra::{Matrix2, Point3, Vector2};

#[doc(hidden)]
pub use crate::aliases::calibrate::{Stance, stance};
use crate::downsample::first_per_voxel;
use crate::laser::{Beam, MountingErrors};
use crate::neighbours::KdTree;
use crate::plane::Plane;

/// The most returns used. More add time and no accuracy.
const MAX_BEAMS: usize = 60_000;
const MAX_PLANES: usize = 12;
/// The smallest fraction of the returns that makes a plane.
const MIN_PLANE_FRACTION: f64 = 0.02;
/// Mounting errors up to this size leave a plane's points close enough to be found together.
const MAX_ERROR_RAD: f64 = 2.5 * PI / 180.0;
/// The cosine of 10°: how level a floor, and how parallel two walls, must be.
const ALIGNED_COSINE: f64 = 0.985;
/// An inlier of a plane is within this many sigmas of it, and its own normal within 18°.
const INLIER_SIGMAS: f64 = 4.0;
const INLIER_COSINE: f64 = 0.95;
const MIN_NOISE_SIGMA_M: f64 = 0.002;
/// A fit that is less certain than this is refused.
const MAX_SIGMA_DEG: f64 = 0.1;

/// Why a scan does not calibrate the scanner.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The errors cannot be told from the scene.
    #[error(
        "the scan's planes do not fix the mounting errors; scan a room through half a turn or more, standing still"
    )]
    NoPlanes,
    /// The scene is not a corridor.
    #[error("the scan shows no {0}; stand the robot on a level floor, pointing along a corridor")]
    NoCorridor(&'static str),
}

/// The mounting errors, and how well the planes support them.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Fit {
    /// Those that make the planes flattest.
    pub errors: MountingErrors,
    /// The larger of their standard deviations.
    pub sigma: f64,
    /// How many planes were used.
    pub planes: usize,
    /// The RMS distance of their points from them, with no correction and with it.
    pub rms_m: [f64; 2],
}

/// The scanner's place on its robot.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct ScannerMount {
    /// Above the floor.
    pub height_m: f64,
    /// Of the head's zero, clockwise from the robot's forward direction.
    pub yaw: f64,
}

/// Finds the mounting errors that make the planes in a scan as flat as they can be.
pub fn mounting_errors(beams: &[Beam]) -> Result<Fit, Error> {
    let beams = sample(beams);
    let (mut errors, mut information, mut planes) = (MountingErrors::default(), Matrix2::zeros(), Vec::new());
    // The planes are found again as they flatten, each time with less room for the errors.
    for tolerance in [MAX_ERROR_RAD, MAX_ERROR_RAD / 3.0, MAX_ERROR_RAD / 10.0, 0.0] {
        planes = find_planes(&points(&beams, errors), tolerance);
        for _ in 0..4 {
            let current_m = residuals_m(&beams, &planes, errors);
            let derivative = |alpha0: f64, beta0: f64| {
                let moved = MountingErrors::new(errors.alpha0 + alpha0 * 1e-6, errors.beta0 + beta0 * 1e-6);
                residuals_m(&beams, &planes, moved)
                    .into_iter()
                    .zip(&current_m)
                    .map(|(moved, current_m)| (moved - current_m) / 1e-6)
            };
            let jacobian: Vec<_> =
                derivative(1.0, 0.0).zip(derivative(0.0, 1.0)).map(|(a, b)| Vector2::new(a, b)).collect();
            information = jacobian.iter().map(|row| row * row.transpose()).sum();
            let gradient: Vector2<f64> =
                jacobian.iter().zip(&current_m).map(|(row, &residual_m)| row * residual_m).sum();
            let step = information.try_inverse().ok_or(Error::NoPlanes)? * gradient;
            errors = MountingErrors::new(errors.alpha0 - step.x, errors.beta0 - step.y);
        }
    }
    let rms_m = [MountingErrors::default(), errors].map(|errors| {
        let residuals_m = residuals_m(&beams, &planes, errors);
        (residuals_m.iter().map(|x| x * x).sum::<f64>() / residuals_m.len() as f64).sqrt()
    });
    let sigma = rms_m[1] * information.try_inverse().ok_or(Error::NoPlanes)?.diagonal().max().sqrt();
    let plausible = sigma < MAX_SIGMA_DEG.to_radians() && errors.alpha0.hypot(errors.beta0) < 3.0 * MAX_ERROR_RAD;
    plausible.then_some(Fit { errors, sigma, planes: planes.len(), rms_m }).ok_or(Error::NoPlanes)
}

/// Finds the scanner's height and zero direction from a scan made with the robot pointing along a corridor.
///
/// A corridor looks the same both ways, so the yaw is the one within 90° of `rough_yaw`.
pub fn scanner_mount(beams: &[Beam], errors: MountingErrors, rough_yaw: f64) -> Result<ScannerMount, Error> {
    let points = points(&sample(beams), errors);
    let inliers = find_planes(&points, 0.0);
    let fit =
        |inliers: &Vec<usize>| Some((Plane::fit(inliers.iter().map(|&index| points[index]))?, inliers.len() as f64));
    let planes: Vec<_> = inliers.iter().filter_map(fit).collect();
    // From the scanner to a plane.
    let offset = |plane: &Plane| plane.normal * -plane.distance_m(Point3::origin());

    let floors =
        planes.iter().map(|(plane, _)| offset(plane)).filter(|offset| offset.z > ALIGNED_COSINE * offset.norm());
    let height_m = floors.map(|offset| offset.norm()).reduce(f64::max).ok_or(Error::NoCorridor("floor"))?;

    let walls: Vec<_> = planes.iter().filter(|(plane, _)| plane.normal.xy().norm() > ALIGNED_COSINE).collect();
    let pairs = walls.iter().flat_map(|a| walls.iter().map(move |b| (a, b)));
    let facing = pairs.filter(|(a, b)| offset(&a.0).normalize().dot(&offset(&b.0).normalize()) < -ALIGNED_COSINE);
    let across = facing.map(|(a, b)| offset(&a.0).normalize() * a.1 - offset(&b.0).normalize() * b.1);
    let across = across.max_by(|a, b| a.norm().total_cmp(&b.norm())).ok_or(Error::NoCorridor("two facing walls"))?;
    let yaw = PI / 2.0 - across.y.atan2(across.x);
    Ok(ScannerMount { height_m, yaw: divemap_core::pose::wrap_angle(yaw + PI * ((rough_yaw - yaw) / PI).round()) })
}

fn sample(beams: &[Beam]) -> Vec<Beam> {
    // An odd stride does not keep landing on the same few angles of the scan.
    let usable =
        beams.iter().filter(|beam| beam.range_m > 0.0 && (beam.range_m + beam.angle + beam.head_angle).is_finite());
    usable.step_by((beams.len() / MAX_BEAMS) | 1).copied().collect()
}

fn points(beams: &[Beam], errors: MountingErrors) -> Vec<Point3<f64>> {
    beams.iter().map(|beam| errors.point(beam)).collect()
}

/// How far each plane's points are from the plane that fits them best under these errors.
fn residuals_m(beams: &[Beam], planes: &[Vec<usize>], errors: MountingErrors) -> Vec<f64> {
    let mut residuals_m = Vec::new();
    for inliers in planes {
        let points: Vec<_> = inliers.iter().map(|&index| errors.point(&beams[index])).collect();
        if let Some(plane) = Plane::fit(points.iter().copied()) {
            let toward_scanner = plane.distance_m(Point3::origin()).signum();
            residuals_m.extend(points.iter().map(|&point| toward_scanner * plane.distance_m(point)));
        }
    }
    residuals_m
}

/// Sequential RANSAC, with local planes as hypotheses: each large plane's inliers, with this angle for the errors.
fn find_planes(points: &[Point3<f64>], tolerance: f64) -> Vec<Vec<usize>> {
    let Some((local_planes, noise_m)) = local_planes(points) else { return Vec::new() };
    let near = |plane: &Plane, index: usize| {
        plane.distance_m(points[index]).abs() < INLIER_SIGMAS * noise_m + tolerance * points[index].coords.norm()
    };
    let is_inlier = |plane: &Plane, index: usize| {
        near(plane, index) && plane.normal.dot(&local_planes[index].normal).abs() > INLIER_COSINE
    };
    let (mut left, mut planes): (Vec<usize>, _) = ((0..points.len()).collect(), Vec::new());
    while planes.len() < MAX_PLANES {
        let spread = |count: usize| left.iter().copied().step_by(left.len() / count + 1);
        let support = |plane: &Plane| spread(2000).filter(|&index| is_inlier(plane, index)).count();
        let Some(mut plane) = spread(100).map(|index| local_planes[index]).max_by_key(support) else { break };
        for _ in 0..3 {
            let inliers = left.iter().filter(|&&index| is_inlier(&plane, index)).map(|&index| points[index]);
            plane = Plane::fit(inliers).unwrap_or(plane);
        }
        let inliers: Vec<_> = left.iter().copied().filter(|&index| is_inlier(&plane, index)).collect();
        if inliers.len() < 100.max((MIN_PLANE_FRACTION * points.len() as f64) as usize) {
            break;
        }
        left.retain(|&index| !is_inlier(&plane, index));
        planes.push(inliers);
    }
    planes
}

/// The surface around each point, and the typical scatter about it.
fn local_planes(points: &[Point3<f64>]) -> Option<(Vec<Plane>, f64)> {
    // Downsampled first: returns crowd together near the axis, where a point's nearest few are only noise.
    let edge_m = median(points.iter().map(|point| point.coords.norm()))? / 15.0;
    let sparse = first_per_voxel(points.iter().copied(), edge_m);
    let tree = KdTree::new(&sparse)?;
    let local = |&point| Plane::fit(tree.k_nearest(point, 12).map(|(index, _)| sparse[index]));
    let local_planes: Vec<_> = sparse.iter().map(local).collect::<Option<_>>()?;
    let noise_m = median(local_planes.iter().map(|local| local.thickness_m))?.max(MIN_NOISE_SIGMA_M);
    Some((points.iter().map(|&point| local_planes[tree.nearest(point).0]).collect(), noise_m))
}

//! Calibrates a rotating laser from the planes in one scan.

use std::f64::consts::PI;

use divemap_core::statistics::median;
use nalgebra::{Matrix2, Point3, Vector2};

use crate::laser::{Beam, MountingErrors};
use crate::neighbours::{Neighbours, Plane, thin};

/// The most returns used. More add time and no accuracy.
const MOST_BEAMS: usize = 60_000;
const MOST_PLANES: usize = 12;
/// The least share of the returns that makes a plane.
const LEAST_SHARE: f64 = 0.02;
/// Mounting errors up to this size leave a plane's points close enough to be found together.
const MOST_ERROR: f64 = 2.5 * PI / 180.0;
/// The cosine of 10°: how level a floor, and how parallel two walls, must be.
const ALIGNED: f64 = 0.985;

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
pub struct Stance {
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
    for slack in [MOST_ERROR, MOST_ERROR / 3.0, MOST_ERROR / 10.0, 0.0] {
        planes = find_planes(&points(&beams, errors), slack);
        for _ in 0..4 {
            let here = distances_m(&beams, &planes, errors);
            let slope = |alpha0: f64, beta0: f64| {
                let moved = MountingErrors::new(errors.alpha0 + alpha0 * 1e-6, errors.beta0 + beta0 * 1e-6);
                distances_m(&beams, &planes, moved).into_iter().zip(&here).map(|(moved, here)| (moved - here) / 1e-6)
            };
            let rows: Vec<_> = slope(1.0, 0.0).zip(slope(0.0, 1.0)).map(|(a, b)| Vector2::new(a, b)).collect();
            information = rows.iter().map(|row| row * row.transpose()).sum();
            let gradient: Vector2<f64> = rows.iter().zip(&here).map(|(row, &distance_m)| row * distance_m).sum();
            let step = information.try_inverse().ok_or(Error::NoPlanes)? * gradient;
            errors = MountingErrors::new(errors.alpha0 - step.x, errors.beta0 - step.y);
        }
    }
    let rms_m = [MountingErrors::default(), errors].map(|errors| {
        let distances_m = distances_m(&beams, &planes, errors);
        (distances_m.iter().map(|x| x * x).sum::<f64>() / distances_m.len() as f64).sqrt()
    });
    let sigma = rms_m[1] * information.try_inverse().ok_or(Error::NoPlanes)?.diagonal().max().sqrt();
    let plausible = sigma < 0.1f64.to_radians() && errors.alpha0.hypot(errors.beta0) < 3.0 * MOST_ERROR;
    plausible.then_some(Fit { errors, sigma, planes: planes.len(), rms_m }).ok_or(Error::NoPlanes)
}

/// Finds the scanner's height and zero direction from a scan made with the robot pointing along a corridor.
///
/// A corridor looks the same both ways, so the yaw is the one within 90° of `rough_yaw`.
pub fn stance(beams: &[Beam], errors: MountingErrors, rough_yaw: f64) -> Result<Stance, Error> {
    let points = points(&sample(beams), errors);
    let members = find_planes(&points, 0.0);
    let fit =
        |members: &Vec<usize>| Some((Plane::fit(members.iter().map(|&index| points[index]))?, members.len() as f64));
    let planes: Vec<_> = members.iter().filter_map(fit).collect();
    // From the scanner to a plane.
    let offset = |plane: &Plane| plane.normal * -plane.distance_m(Point3::origin());

    let floors = planes.iter().map(|(plane, _)| offset(plane)).filter(|offset| offset.z > ALIGNED * offset.norm());
    let height_m = floors.map(|offset| offset.norm()).reduce(f64::max).ok_or(Error::NoCorridor("floor"))?;

    let walls: Vec<_> = planes.iter().filter(|(plane, _)| plane.normal.xy().norm() > ALIGNED).collect();
    let pairs = walls.iter().flat_map(|a| walls.iter().map(move |b| (a, b)));
    let facing = pairs.filter(|(a, b)| offset(&a.0).normalize().dot(&offset(&b.0).normalize()) < -ALIGNED);
    let across = facing.map(|(a, b)| offset(&a.0).normalize() * a.1 - offset(&b.0).normalize() * b.1);
    let across = across.max_by(|a, b| a.norm().total_cmp(&b.norm())).ok_or(Error::NoCorridor("two facing walls"))?;
    let yaw = PI / 2.0 - across.y.atan2(across.x);
    Ok(Stance { height_m, yaw: divemap_core::pose::wrap_angle(yaw + PI * ((rough_yaw - yaw) / PI).round()) })
}

fn sample(beams: &[Beam]) -> Vec<Beam> {
    // An odd stride does not keep landing on the same few angles of the scan.
    let usable =
        beams.iter().filter(|beam| beam.range_m > 0.0 && (beam.range_m + beam.angle + beam.head_angle).is_finite());
    usable.step_by((beams.len() / MOST_BEAMS) | 1).copied().collect()
}

fn points(beams: &[Beam], errors: MountingErrors) -> Vec<Point3<f64>> {
    beams.iter().map(|beam| errors.point(beam)).collect()
}

/// How far each plane's points are from the plane that fits them best under these errors.
fn distances_m(beams: &[Beam], planes: &[Vec<usize>], errors: MountingErrors) -> Vec<f64> {
    let mut distances_m = Vec::new();
    for members in planes {
        let points: Vec<_> = members.iter().map(|&index| errors.point(&beams[index])).collect();
        if let Some(plane) = Plane::fit(points.iter().copied()) {
            let toward_scanner = plane.distance_m(Point3::origin()).signum();
            distances_m.extend(points.iter().map(|&point| toward_scanner * plane.distance_m(point)));
        }
    }
    distances_m
}

/// The points of each large plane. A point may be off its plane by the noise, and by the angle `slack`.
fn find_planes(points: &[Point3<f64>], slack: f64) -> Vec<Vec<usize>> {
    let Some((patches, noise_m)) = patches(points) else { return Vec::new() };
    let near = |plane: &Plane, index: usize| {
        plane.distance_m(points[index]).abs() < 4.0 * noise_m + slack * points[index].coords.norm()
    };
    let belongs =
        |plane: &Plane, index: usize| near(plane, index) && plane.normal.dot(&patches[index].normal).abs() > 0.95;
    let (mut left, mut planes): (Vec<usize>, _) = ((0..points.len()).collect(), Vec::new());
    while planes.len() < MOST_PLANES {
        let spread = |count: usize| left.iter().copied().step_by(left.len() / count + 1);
        let support = |plane: &Plane| spread(2000).filter(|&index| belongs(plane, index)).count();
        let Some(mut plane) = spread(100).map(|index| patches[index]).max_by_key(support) else { break };
        for _ in 0..3 {
            let members = left.iter().filter(|&&index| belongs(&plane, index)).map(|&index| points[index]);
            plane = Plane::fit(members).unwrap_or(plane);
        }
        let members: Vec<_> = left.iter().copied().filter(|&index| belongs(&plane, index)).collect();
        if members.len() < 100.max((LEAST_SHARE * points.len() as f64) as usize) {
            break;
        }
        left.retain(|&index| !belongs(&plane, index));
        planes.push(members);
    }
    planes
}

/// The surface around each point, and the typical scatter about it.
fn patches(points: &[Point3<f64>]) -> Option<(Vec<Plane>, f64)> {
    // Thinned first: returns crowd together near the axis, where a point's nearest few are only noise.
    let edge_m = median(points.iter().map(|point| point.coords.norm()))? / 15.0;
    let thinned: Vec<_> = thin(points.iter().copied(), edge_m).into_iter().map(|index| points[index]).collect();
    let tree = Neighbours::new(&thinned)?;
    let patch =
        |&point| Plane::fit(tree.several(point, 12).map(|(index, _)| thinned[index]).collect::<Vec<_>>().into_iter());
    let patches: Vec<_> = thinned.iter().map(patch).collect::<Option<_>>()?;
    let noise_m = median(patches.iter().map(|patch| patch.thickness_m))?.max(0.002);
    Some((points.iter().map(|&point| patches[tree.nearest(point).0]).collect(), noise_m))
}

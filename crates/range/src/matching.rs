//! Corrects the drift of odometry by point-to-plane ICP against a map of the latest scans.
//!
//! Lengths scale with the scans' median range, so one setting serves a corridor and a canyon. Odometry stays in the
//! solution as a prior, which decides the directions that the scene does not, such as along a bare corridor.

use std::collections::VecDeque;
use std::sync::OnceLock;

use divemap_core::pose::Pose;
use divemap_core::statistics::median;
use nalgebra::{Matrix6, Point3, UnitQuaternion, Vector3, Vector6};
use rayon::prelude::*;

use crate::neighbours::{Neighbours, Plane, thin};

/// The local map holds this many scans, each taken some way from the one before.
const KEY_SCANS: usize = 40;
const MOST_POINTS: usize = 4000;
/// A scan with fewer points on known surfaces keeps its odometry.
const LEAST_MATCHES: usize = 20;
/// The widths of the robust kernel, in point spacings. The wide ones pull a scan in, and the narrow one seats it.
const KERNELS: [f64; 3] = [4.0, 1.5, 0.5];
const MOST_STEPS: usize = 8;

/// Which parts of a pose may be corrected.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Freedom {
    /// x, y and heading, from level 2D scans.
    Planar,
    /// x, y and heading, from 3D scans: depth, roll and pitch are measured and do not drift.
    Level,
    /// All six.
    Full,
}

/// Follows one sensor through its scans.
pub struct Matcher {
    freedom: Freedom,
    map_from_odometry: Pose,
    /// The sensor's odometry when a scan was last matched.
    last: Option<Pose>,
    keys: VecDeque<KeyScan>,
    map: Option<LocalMap>,
}

struct KeyScan {
    map_from_sensor: Pose,
    points: Vec<Point3<f64>>,
    spacing_m: f64,
}

impl Matcher {
    /// A matcher whose map frame starts as the frame of the odometry.
    pub fn new(freedom: Freedom) -> Self {
        Self { freedom, map_from_odometry: Pose::identity(), last: None, keys: VecDeque::new(), map: None }
    }

    /// The correction so far.
    pub fn map_from_odometry(&self) -> Pose {
        self.map_from_odometry
    }

    /// Takes the next scan: the sensor's pose and its finite returns, both as odometry places them.
    /// Tells whether it could be matched; if not, the correction stays as it was.
    pub fn add(&mut self, odometry_from_sensor: &Pose, points: &[Point3<f64>]) -> bool {
        let sensor = Point3::from(odometry_from_sensor.translation.vector);
        let Some(range_m) = median(points.iter().map(|point| (point - sensor).norm())) else { return false };
        let own_spacing_m = (range_m / if self.freedom == Freedom::Planar { 40.0 } else { 20.0 }).max(0.03);
        let spacing_m = self.map.as_ref().map_or(own_spacing_m, |map| map.spacing_m);
        let kept = thin(points.iter().copied(), spacing_m);
        let points: Vec<_> = kept.iter().step_by(kept.len() / MOST_POINTS + 1).map(|&index| points[index]).collect();

        let moved = self.last.unwrap_or(*odometry_from_sensor).inverse() * odometry_from_sensor;
        let found = self.map.as_ref().and_then(|map| self.align(map, sensor, &points, &moved));
        if found.is_some() || self.last.is_none() {
            self.last = Some(*odometry_from_sensor);
        }
        self.map_from_odometry = found.map_or(self.map_from_odometry, |(pose, _)| pose);

        let map_from_sensor = self.map_from_odometry * odometry_from_sensor;
        let from_key = self.keys.back().map(|key| key.map_from_sensor.inverse() * map_from_sensor);
        let far = from_key
            .is_none_or(|step| step.translation.vector.norm() > 6.0 * spacing_m || step.rotation.angle() > 0.25);
        if far || found.is_none_or(|(_, overlap)| overlap < 0.5) {
            let points = points.iter().map(|point| self.map_from_odometry * point).collect();
            self.keys.push_back(KeyScan { map_from_sensor, points, spacing_m: own_spacing_m });
            self.keys.drain(..self.keys.len().saturating_sub(KEY_SCANS));
            self.map = LocalMap::new(&self.keys, self.freedom);
        }
        found.is_some()
    }

    /// The new correction, and the share of the points that the map already has.
    fn align(&self, map: &LocalMap, sensor: Point3<f64>, points: &[Point3<f64>], moved: &Pose) -> Option<(Pose, f64)> {
        // Odometry is trusted to a tenth of the motion, above a floor for its ticks and its timing.
        let (moved_m, turned) = (moved.translation.vector.norm(), moved.rotation.angle());
        let (sigma_m, sigma) = (0.01 + 0.1 * moved_m, 0.02 + 0.1 * turned + 0.05 * moved_m.min(2.0));
        let prior = Vector6::from_fn(|row, _| if row < 3 { sigma_m } else { sigma }.powi(-2));
        let free = Vector6::from_fn(|row, _| f64::from(self.freedom == Freedom::Full || matches!(row, 0 | 1 | 5)));

        // The change is a shift and a turn about the sensor, so that the two are nearly independent.
        let pivot = self.map_from_odometry * sensor;
        let corrected = |change: &Vector6<f64>| {
            let turn = Pose::rotation_wrt_point(UnitQuaternion::from_scaled_axis(change.fixed_rows::<3>(3)), pivot);
            Pose::translation(change[0], change[1], change[2]) * turn * self.map_from_odometry
        };
        let (mut change, mut matches) = (Vector6::zeros(), Vec::new());
        for kernel_m in KERNELS.map(|kernel| kernel * map.spacing_m) {
            for _ in 0..MOST_STEPS {
                matches = map.matches(&corrected(&change), points);
                let (mut information, mut gradient) = (Matrix6::from_diagonal(&prior), prior.component_mul(&change));
                for &(point, normal, distance_m) in &matches {
                    let turn = (point - pivot - change.xyz()).cross(&normal);
                    let row = Vector6::new(normal.x, normal.y, normal.z, turn.x, turn.y, turn.z).component_mul(&free);
                    // Geman-McClure.
                    let weight = (map.spacing_m * (1.0 + (distance_m / kernel_m).powi(2))).powi(-2);
                    information += weight * row * row.transpose();
                    gradient += weight * distance_m * row;
                }
                let step = information.cholesky()?.solve(&gradient);
                change -= step;
                if step.xyz().norm() / map.spacing_m + 40.0 * step.fixed_rows::<3>(3).norm()
                    < 0.02 * kernel_m / map.spacing_m
                {
                    break;
                }
            }
        }
        let seated = matches.iter().filter(|(_, _, distance_m)| distance_m.abs() < map.spacing_m).count();
        let mut pose = corrected(&change);
        pose.rotation.renormalize();
        (seated >= LEAST_MATCHES).then_some((pose, seated as f64 / points.len() as f64))
    }
}

struct LocalMap {
    points: Vec<Point3<f64>>,
    tree: Neighbours,
    /// The surface at each point, fitted when first asked for; `None` where there is no clear one.
    planes: Vec<OnceLock<Option<Plane>>>,
    spacing_m: f64,
    planar: bool,
}

impl LocalMap {
    fn new(keys: &VecDeque<KeyScan>, freedom: Freedom) -> Option<Self> {
        let spacing_m = median(keys.iter().map(|key| key.spacing_m))?;
        let all: Vec<_> = keys.iter().flat_map(|key| key.points.iter().copied()).collect();
        let points: Vec<_> = thin(all.iter().copied(), spacing_m).into_iter().map(|index| all[index]).collect();
        let (tree, planes) = (Neighbours::new(&points)?, vec![OnceLock::new(); points.len()]);
        Some(Self { points, tree, planes, spacing_m, planar: freedom == Freedom::Planar })
    }

    /// Each point that is near a surface, with that surface's normal and its distance from it.
    fn matches(&self, pose: &Pose, points: &[Point3<f64>]) -> Vec<(Point3<f64>, Vector3<f64>, f64)> {
        let nearest = |point: &Point3<f64>| {
            let point = pose * point;
            let (index, _) = Some(self.tree.nearest(point)).filter(|found| found.1 < 12.0 * self.spacing_m)?;
            let plane = self.planes[index].get_or_init(|| self.plane_at(index)).as_ref()?;
            Some((point, plane.normal, plane.distance_m(point)))
        };
        points.par_iter().with_min_len(512).filter_map(nearest).collect()
    }

    fn plane_at(&self, index: usize) -> Option<Plane> {
        let around = self.tree.several(self.points[index], if self.planar { 7 } else { 12 });
        let around = around.filter(|found| found.1 < 12.0 * self.spacing_m).map(|(index, _)| self.points[index]);
        let around = around.collect::<Vec<_>>().into_iter();
        let plane = if self.planar { Plane::fit_upright(around) } else { Plane::fit(around) }?;
        (plane.thickness_m < 0.4 * plane.breadth_m && plane.breadth_m > 0.3 * self.spacing_m).then_some(plane)
    }
}

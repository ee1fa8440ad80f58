//! Corrects the drift of odometry by point-to-plane ICP (Chen and Medioni, 1992) against a map of the latest keyframes.
//!
//! Lengths scale with the scans' median range, so one setting serves a corridor and a canyon. Odometry stays in the
//! solution as a prior, which decides the directions that the scene does not, such as along a bare corridor.
//! The constants were chosen by trial.

use std::collections::VecDeque;
use std::sync::OnceLock;

use divemap_core::pose::Pose;
use divemap_core::statistics::median;
use nalgebra::{Matrix6, Point3, UnitQuaternion, Vector3, Vector6};
use rayon::prelude::*;

use crate::downsample::first_per_voxel;
use crate::neighbours::KdTree;
use crate::plane::Plane;

const MAX_KEYFRAMES: usize = 40;
/// A scan becomes a keyframe after this much motion, or if the map has too little of it.
const KEYFRAME_DISTANCE_VOXELS: f64 = 6.0;
const KEYFRAME_TURN_RAD: f64 = 0.25;
const KEYFRAME_OVERLAP: f64 = 0.5;
/// Scans are downsampled to this many voxels per median range: 2D ones, and 3D ones.
const VOXELS_PER_RANGE: [f64; 2] = [40.0, 20.0];
const MIN_VOXEL_M: f64 = 0.03;
const MAX_POINTS: usize = 4000;
const MAX_CORRESPONDENCE_VOXELS: f64 = 12.0;
/// A scan with fewer inliers keeps its odometry.
const MIN_INLIERS: usize = 20;
/// The scales of the Geman-McClure kernel, from coarse to fine.
const KERNEL_SCALES_VOXELS: [f64; 3] = [4.0, 1.5, 0.5];
const MAX_ITERATIONS: usize = 8;
/// The odometry prior's sigma is a fraction of the motion, above a floor for its ticks and its timing.
const ODOMETRY_SIGMA_FRACTION: f64 = 0.1;
const MIN_ODOMETRY_SIGMA_M: f64 = 0.01;
const MIN_ODOMETRY_SIGMA_RAD: f64 = 0.02;
/// The heading also drifts with distance, over the first two metres.
const ODOMETRY_SIGMA_RAD_PER_M: f64 = 0.05;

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
    keyframes: VecDeque<Keyframe>,
    map: Option<LocalMap>,
}

struct Keyframe {
    map_from_sensor: Pose,
    points: Vec<Point3<f64>>,
    voxel_m: f64,
}

impl Matcher {
    /// A matcher whose map frame starts as the frame of the odometry.
    pub fn new(freedom: Freedom) -> Self {
        Self { freedom, map_from_odometry: Pose::identity(), last: None, keyframes: VecDeque::new(), map: None }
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
        let own_voxel_m = (range_m / VOXELS_PER_RANGE[usize::from(self.freedom != Freedom::Planar)]).max(MIN_VOXEL_M);
        let voxel_m = self.map.as_ref().map_or(own_voxel_m, |map| map.voxel_m);
        let kept = first_per_voxel(points.iter().copied(), voxel_m);
        let points: Vec<_> = kept.iter().step_by(kept.len() / MAX_POINTS + 1).copied().collect();

        let moved = self.last.unwrap_or(*odometry_from_sensor).inverse() * odometry_from_sensor;
        let found = self.map.as_ref().and_then(|map| self.align(map, sensor, &points, &moved));
        if found.is_some() || self.last.is_none() {
            self.last = Some(*odometry_from_sensor);
        }
        self.map_from_odometry = found.map_or(self.map_from_odometry, |(pose, _)| pose);

        let map_from_sensor = self.map_from_odometry * odometry_from_sensor;
        let from_key = self.keyframes.back().map(|key| key.map_from_sensor.inverse() * map_from_sensor);
        let max_step_m = KEYFRAME_DISTANCE_VOXELS * voxel_m;
        let is_far = |by: Pose| by.translation.vector.norm() > max_step_m || by.rotation.angle() > KEYFRAME_TURN_RAD;
        if from_key.is_none_or(is_far) || found.is_none_or(|(_, overlap)| overlap < KEYFRAME_OVERLAP) {
            let points = points.iter().map(|point| self.map_from_odometry * point).collect();
            self.keyframes.push_back(Keyframe { map_from_sensor, points, voxel_m: own_voxel_m });
            self.keyframes.drain(..self.keyframes.len().saturating_sub(MAX_KEYFRAMES));
            self.map = LocalMap::new(&self.keyframes, self.freedom);
        }
        found.is_some()
    }

    /// Gauss-Newton with iteratively reweighted least squares. Gives the new correction, and the fraction of inliers.
    fn align(&self, map: &LocalMap, sensor: Point3<f64>, points: &[Point3<f64>], moved: &Pose) -> Option<(Pose, f64)> {
        let (moved_m, turned) = (moved.translation.vector.norm(), moved.rotation.angle());
        let sigma_m = MIN_ODOMETRY_SIGMA_M + ODOMETRY_SIGMA_FRACTION * moved_m;
        let sigma =
            MIN_ODOMETRY_SIGMA_RAD + ODOMETRY_SIGMA_FRACTION * turned + ODOMETRY_SIGMA_RAD_PER_M * moved_m.min(2.0);
        // The diagonal of the prior's information matrix.
        let prior = Vector6::from_fn(|row, _| if row < 3 { sigma_m } else { sigma }.powi(-2));
        let free = Vector6::from_fn(|row, _| f64::from(self.freedom == Freedom::Full || matches!(row, 0 | 1 | 5)));

        // The change is a shift and a turn about the sensor, so that the two are nearly independent.
        let pivot = self.map_from_odometry * sensor;
        let corrected = |change: &Vector6<f64>| {
            let turn = Pose::rotation_wrt_point(UnitQuaternion::from_scaled_axis(change.fixed_rows::<3>(3)), pivot);
            Pose::translation(change[0], change[1], change[2]) * turn * self.map_from_odometry
        };
        let (mut change, mut pairs) = (Vector6::zeros(), Vec::new());
        for kernel_m in KERNEL_SCALES_VOXELS.map(|kernel| kernel * map.voxel_m) {
            for _ in 0..MAX_ITERATIONS {
                pairs = map.correspondences(&corrected(&change), points);
                let (mut information, mut gradient) = (Matrix6::from_diagonal(&prior), prior.component_mul(&change));
                for &(point, normal, residual_m) in &pairs {
                    let turn = (point - pivot - change.xyz()).cross(&normal);
                    let jacobian = normal.push(turn.x).push(turn.y).push(turn.z).component_mul(&free);
                    let weight = (map.voxel_m * (1.0 + (residual_m / kernel_m).powi(2))).powi(-2);
                    information += weight * jacobian * jacobian.transpose();
                    gradient += weight * residual_m * jacobian;
                }
                let step = information.cholesky()?.solve(&gradient);
                change -= step;
                let step_voxels = step.xyz().norm() / map.voxel_m + 40.0 * step.fixed_rows::<3>(3).norm();
                if step_voxels < 0.02 * kernel_m / map.voxel_m {
                    break;
                }
            }
        }
        let inliers = pairs.iter().filter(|(_, _, residual_m)| residual_m.abs() < map.voxel_m).count();
        let mut pose = corrected(&change);
        pose.rotation.renormalize();
        (inliers >= MIN_INLIERS).then_some((pose, inliers as f64 / points.len() as f64))
    }
}

struct LocalMap {
    points: Vec<Point3<f64>>,
    tree: KdTree,
    /// The surface at each point, fitted when first asked for; `None` where there is no clear one.
    planes: Vec<OnceLock<Option<Plane>>>,
    voxel_m: f64,
    planar: bool,
}

impl LocalMap {
    fn new(keyframes: &VecDeque<Keyframe>, freedom: Freedom) -> Option<Self> {
        let voxel_m = median(keyframes.iter().map(|key| key.voxel_m))?;
        let points = first_per_voxel(keyframes.iter().flat_map(|key| key.points.iter().copied()), voxel_m);
        let (tree, planes) = (KdTree::new(&points)?, vec![OnceLock::new(); points.len()]);
        Some(Self { points, tree, planes, voxel_m, planar: freedom == Freedom::Planar })
    }

    /// Each point that is near a surface, with that surface's normal and its distance from it.
    fn correspondences(&self, pose: &Pose, points: &[Point3<f64>]) -> Vec<(Point3<f64>, Vector3<f64>, f64)> {
        let nearest = |point: &Point3<f64>| {
            let point = pose * point;
            let (index, _) = Some(self.tree.nearest(point)).filter(|found| self.is_near(found.1))?;
            let plane = self.planes[index].get_or_init(|| self.plane_at(index)).as_ref()?;
            Some((point, plane.normal, plane.distance_m(point)))
        };
        points.par_iter().with_min_len(512).filter_map(nearest).collect()
    }

    fn is_near(&self, distance_m: f64) -> bool {
        distance_m < MAX_CORRESPONDENCE_VOXELS * self.voxel_m
    }

    fn plane_at(&self, index: usize) -> Option<Plane> {
        let around = self.tree.k_nearest(self.points[index], if self.planar { 7 } else { 12 });
        let around = around.filter(|found| self.is_near(found.1)).map(|(index, _)| self.points[index]);
        let plane = if self.planar { Plane::fit_upright(around) } else { Plane::fit(around) }?;
        // Flat, and wider than a line of points.
        (plane.thickness_m < 0.4 * plane.breadth_m && plane.breadth_m > 0.3 * self.voxel_m).then_some(plane)
    }
}

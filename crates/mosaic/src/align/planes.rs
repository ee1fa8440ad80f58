//! Decides which plane each frame faces: the seabed, or one of the walls.

use divemap_core::pose::{Pose, wrap_angle};
use nalgebra::{Point3, Rotation3, UnitQuaternion, Vector2, Vector3};

use super::bundle::CameraViews;
use super::initialise::estimate_tilt;
use super::input::{Rig, Shot, Subject};
use super::link::Link;
use super::robust::median;
use super::state::{RigState, Scene, State};
use super::tracks::Tracks;
use super::view::Optics;

/// A wall's normal is within this sine, 37°, of the horizontal, and the optical axis within this sine, 49°, below it.
const MAX_WALL_NORMAL_Z: f64 = 0.6;
const MAX_WALL_AXIS_DIP: f64 = 0.75;
/// Even if the subject is said to be a wall, a normal needs this much of a horizontal part to give it an azimuth.
const MIN_WALL_NORMAL_XY: f64 = 0.1;
/// Frames that face within this angle of one azimuth share a wall.
const MAX_WALL_SPREAD_RAD: f64 = 0.8;
/// A tilt that the pictures show overrules a measured one only if they differ by more than this.
const MIN_MOUNT_ERROR_RAD: f64 = 0.5;

/// For a wall with this horizontal normal: x along it, y up, z out of it.
fn wall_from_map(outward: Vector2<f64>) -> UnitQuaternion<f64> {
    let normal = outward.normalize().push(0.0);
    let map_from_wall = Rotation3::from_basis_unchecked(&[Vector3::z().cross(&normal), Vector3::z(), normal]);
    UnitQuaternion::from(map_from_wall).inverse()
}

/// The frame of the wall whose normal is `outward`, unless that is the seabed's.
pub(super) fn wall_facing(outward: Vector3<f64>, subject: Subject) -> Option<UnitQuaternion<f64>> {
    let is_wall = match subject {
        Subject::Auto => outward.z.abs() < MAX_WALL_NORMAL_Z,
        other => other == Subject::Wall && outward.xy().norm() > MIN_WALL_NORMAL_XY,
    };
    is_wall.then(|| wall_from_map(outward.xy()))
}

/// The scene, and each rig with its mean tilt to its plane as the first estimate of its mount's error.
pub(super) fn assign_planes(
    rigs: &[Rig],
    shots: Vec<Shot>,
    links: &[Link],
    subject: Subject,
) -> (Scene, Vec<RigState>) {
    let tilt = |rig: usize| {
        let own: Vec<_> = links.iter().filter(|link| shots[link.a].rig == rig && shots[link.b].rig == rig).collect();
        estimate_tilt(&own, &rigs[rig].camera)
    };
    let tilts: Vec<_> = (0..rigs.len()).map(tilt).collect();
    let outward = |shot: &Shot| {
        let prior = shot.prior.filter(|prior| prior.is_levelled() && prior.sigma_heading.is_some())?;
        let axis = prior.map_from_optical.rotation * Vector3::z();
        let normal = prior.map_from_optical.rotation * tilts[shot.rig].inverse() * -Vector3::z();
        let is_wall =
            wall_facing(normal, subject).is_some() && (subject == Subject::Wall || axis.z > -MAX_WALL_AXIS_DIP);
        is_wall.then(|| normal.y.atan2(normal.x))
    };
    let mut facing: Vec<Option<f64>> = shots.iter().map(outward).collect();
    let mut scene = Scene {
        plane_from_map: vec![UnitQuaternion::identity()],
        planes: vec![0; shots.len()],
        shots,
        is_rough: false,
    };
    while let Some(direction) = mode(&facing) {
        for (frame, facing) in facing.iter_mut().enumerate() {
            if facing.take_if(|facing| wrap_angle(*facing - direction).abs() < MAX_WALL_SPREAD_RAD).is_some() {
                scene.planes[frame] = scene.plane_from_map.len();
                // An altimeter looks at the seabed, not at the wall.
                scene.shots[frame].prior.iter_mut().for_each(|prior| (prior.altitude_m, prior.pixel_m) = (None, None));
            }
        }
        scene.plane_from_map.push(wall_from_map(Vector2::new(direction.cos(), direction.sin())));
    }
    let rig = |(index, rig): (usize, &Rig)| {
        let logged_from_optical = Pose::from_parts(Default::default(), mount_error(&scene, index, tilts[index]));
        RigState { optics: Optics::new(rig.camera), calibrated: rig.calibrated, logged_from_optical }
    };
    let rigs = rigs.iter().enumerate().map(rig).collect();
    (scene, rigs)
}

/// The median of the directions near the one that has most others near it.
fn mode(directions: &[Option<f64>]) -> Option<f64> {
    let all = || directions.iter().flatten().copied();
    let offsets = |centre: f64| all().map(move |other| wrap_angle(other - centre));
    let near = |centre: f64| offsets(centre).filter(|offset| offset.abs() < MAX_WALL_SPREAD_RAD / 2.0);
    let centre = all().step_by(all().count() / 100 + 1).max_by_key(|&centre| near(centre).count())?;
    Some(centre + median(near(centre))?)
}

/// Where a rig's tilt is measured, only a gross difference from what the pictures show is put down to its mount.
pub(super) fn mount_error(scene: &Scene, rig: usize, tilt: UnitQuaternion<f64>) -> UnitQuaternion<f64> {
    let Some(toward_plane) = scene.logged_toward_plane(rig) else { return tilt };
    let error = UnitQuaternion::rotation_between(&(tilt.inverse() * Vector3::z()), &toward_plane);
    error.filter(|error| error.angle() > MIN_MOUNT_ERROR_RAD).unwrap_or_default()
}

/// Rotates each wall about the vertical onto its points, by Theil's median slope. Says whether there were any walls.
pub(super) fn refit_walls(scene: &mut Scene, state: &mut State, cameras: &CameraViews, tracks: &Tracks) -> bool {
    for wall in 1..scene.plane_from_map.len() {
        let on_wall = |frame: usize| state.frames[frame].is_some_and(|estimate| estimate.component == wall);
        let own = tracks.iter().step_by(tracks.len() / 20_000 + 1).filter(|track| on_wall(track[0].frame()));
        let mut points: Vec<_> = own.filter_map(|track| cameras.triangulate(track)).collect();
        points.sort_by(|a, b| a.x.total_cmp(&b.x));
        let slopes =
            points.iter().zip(&points[points.len() / 2..]).map(|(left, right)| (right.z - left.z) / (right.x - left.x));
        let fitted_from_plane = UnitQuaternion::from_scaled_axis(Vector3::y() * median(slopes).unwrap_or(0.0).atan());
        scene.plane_from_map[wall] = fitted_from_plane * scene.plane_from_map[wall];
        for estimate in state.frames.iter_mut().flatten().filter(|estimate| estimate.component == wall) {
            let foot = Point3::from(estimate.plane_from_optical.translation.vector.xy().push(estimate.ground));
            estimate.plane_from_optical = fitted_from_plane * estimate.plane_from_optical;
            estimate.ground = (fitted_from_plane * foot).z;
        }
    }
    scene.plane_from_map.len() > 1
}

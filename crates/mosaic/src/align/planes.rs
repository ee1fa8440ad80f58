//! Decides which plane each frame faces: the seabed, or one of the walls.

use divemap_core::pose::{Pose, wrap_angle};
use nalgebra::{Point3, Rotation3, UnitQuaternion, Vector2, Vector3};

use super::bundle::point::Witnesses;
use super::pairs::Link;
use super::sketch::usual_tilt;
use super::state::{RigState, Scene, State};
use super::stats::median;
use super::survey::{Rig, Shot, Subject};
use super::tracks::Tracks;
use super::view::Optics;

/// A surface whose normal is steeper than this sine, 37°, is a seabed.
const STEEPEST_WALL_NORMAL: f64 = 0.6;
/// Frames that face within this angle of one direction share a wall.
const WALL_SPREAD: f64 = 0.8;
/// A tilt that the pictures show overrules a measured one only if they differ by more than this angle.
const WRONG_MOUNT: f64 = 0.5;

/// The turn from the map frame to that of a wall with this level normal: x along it, y up, z out of it.
fn wall_from_map(outward: Vector2<f64>) -> UnitQuaternion<f64> {
    let normal = outward.normalize().push(0.0);
    UnitQuaternion::from(Rotation3::from_basis_unchecked(&[Vector3::z().cross(&normal), Vector3::z(), normal]))
        .inverse()
}

/// The scene, and each rig with its usual tilt to its plane as the first estimate of its mount's error.
pub(super) fn survey_planes(
    rigs: &[Rig],
    shots: Vec<Shot>,
    links: &[Link],
    subject: Subject,
) -> (Scene, Vec<RigState>) {
    let tilt = |rig: usize| {
        let own: Vec<_> = links.iter().filter(|link| shots[link.a].rig == rig && shots[link.b].rig == rig).collect();
        usual_tilt(&own, &rigs[rig].camera)
    };
    let tilts: Vec<_> = (0..rigs.len()).map(tilt).collect();
    let outward = |shot: &Shot| {
        let prior = shot.prior.filter(|prior| prior.is_levelled() && prior.sigma_heading.is_some())?;
        let axis = prior.map_from_optical.rotation * Vector3::z();
        let normal = prior.map_from_optical.rotation * tilts[shot.rig].inverse() * -Vector3::z();
        let is_wall = match subject {
            Subject::Auto => axis.z > -0.75 && normal.z.abs() < STEEPEST_WALL_NORMAL,
            other => other == Subject::Wall && normal.xy().norm() > 0.1,
        };
        is_wall.then(|| normal.y.atan2(normal.x))
    };
    let mut facing: Vec<Option<f64>> = shots.iter().map(outward).collect();
    let mut scene = Scene { plane_from_map: vec![UnitQuaternion::identity()], planes: vec![0; shots.len()], shots };
    while let Some(direction) = commonest(&facing) {
        for (frame, facing) in facing.iter_mut().enumerate() {
            if facing.take_if(|facing| wrap_angle(*facing - direction).abs() < WALL_SPREAD).is_some() {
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
fn commonest(directions: &[Option<f64>]) -> Option<f64> {
    let all = || directions.iter().flatten().copied();
    let near =
        |centre: f64| all().map(move |other| wrap_angle(other - centre)).filter(|turn| turn.abs() < WALL_SPREAD / 2.0);
    let centre = all().step_by(all().count() / 100 + 1).max_by_key(|&centre| near(centre).count())?;
    Some(centre + median(near(centre))?)
}

/// Where a rig's tilt is measured, only a gross difference from what the pictures show is put down to its mount.
fn mount_error(scene: &Scene, rig: usize, tilt: UnitQuaternion<f64>) -> UnitQuaternion<f64> {
    let tilted = |frame: &usize| {
        scene.shots[*frame].rig == rig && scene.shots[*frame].prior.is_some_and(|prior| prior.sigma_tilt.is_some())
    };
    let logged = (0..scene.len()).filter(tilted).filter_map(|frame| scene.logged(frame));
    let toward_plane: Vector3<f64> = logged.map(|pose| pose.rotation.inverse() * -Vector3::z()).sum();
    if toward_plane == Vector3::zeros() {
        return tilt;
    }
    let error = UnitQuaternion::rotation_between(&(tilt.inverse() * Vector3::z()), &toward_plane);
    error.filter(|error| error.angle() > WRONG_MOUNT).unwrap_or_default()
}

/// Turns each wall's plane about the vertical to lie along its points, and says whether there were any walls.
pub(super) fn refit_walls(scene: &mut Scene, state: &mut State, witnesses: &Witnesses, tracks: &Tracks) -> bool {
    for wall in 1..scene.plane_from_map.len() {
        let on_wall = |frame: usize| state.places[frame].is_some_and(|place| place.group == wall);
        let own = tracks.iter().step_by(tracks.len() / 20_000 + 1).filter(|track| on_wall(track[0].frame()));
        let mut points: Vec<_> = own.filter_map(|track| witnesses.triangulate(track)).collect();
        points.sort_by(|a, b| a.x.total_cmp(&b.x));
        let slopes =
            points.iter().zip(&points[points.len() / 2..]).map(|(left, right)| (right.z - left.z) / (right.x - left.x));
        let turn = UnitQuaternion::from_scaled_axis(Vector3::y() * median(slopes).unwrap_or(0.0).atan());
        scene.plane_from_map[wall] = turn * scene.plane_from_map[wall];
        for place in state.places.iter_mut().flatten().filter(|place| place.group == wall) {
            let foot = Point3::from(place.plane_from_optical.translation.vector.xy().push(place.ground));
            (place.plane_from_optical, place.ground) = (turn * place.plane_from_optical, (turn * foot).z);
        }
    }
    scene.plane_from_map.len() > 1
}

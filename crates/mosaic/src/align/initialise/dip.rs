//! A mount's tilt from the dip of the vehicle's path.
//!
//! The ground's plane gives a camera's tilt only where the ground is level. But the epipole of a link is the direction of
//! travel, and navigation knows how steeply that descends, whatever the ground and the heading.

use nalgebra::{Matrix3, UnitQuaternion, Vector3};

use super::similarity::rays;
use crate::align::link::Link;
use crate::align::robust::median;
use crate::align::state::{RigState, Scene, State};

/// A correction is believed if this many links show it, and if it exceeds both this and so many times their scatter.
const MIN_LINKS: usize = 2;
const MIN_CORRECTION_RAD: f64 = 0.15;
const MIN_CORRECTION_SCATTERS: f64 = 2.5;
const MAX_LINKS: usize = 200;

/// Initial poses by navigation and the corrected mounts. `None` if no mount needs it, or navigation lacks a frame.
pub(in crate::align) fn follow_dip(scene: &Scene, state: &State, links: &[Link]) -> Option<State> {
    let corrections =
        Vec::from_iter(state.rigs.iter().enumerate().map(|(rig, own)| correction(scene, rig, own, links)));
    corrections.iter().flatten().next()?;
    let mut dipped = state.clone();
    dipped.rigs.iter_mut().zip(corrections).for_each(|(rig, turn)| rig.logged_from_optical *= turn.unwrap_or_default());
    for (frame, own) in dipped.frames.iter_mut().enumerate() {
        let Some(own) = own else { continue };
        scene
            .prior(state, frame)
            .filter(|prior| prior.is_levelled() && prior.has_bearing() && prior.pixel_m.is_none())?;
        let pose = scene.plane_from_logged(frame)? * dipped.rigs[scene.shots[frame].rig].logged_from_optical;
        own.ground += pose.translation.z - own.plane_from_optical.translation.z;
        own.plane_from_optical = pose;
    }
    Some(dipped)
}

/// The rotation to append to a rig's mount so that its links dip as the track does. `None` if they do already.
fn correction(scene: &Scene, rig: usize, state: &RigState, links: &[Link]) -> Option<UnitQuaternion<f64>> {
    let pose = |frame: usize| {
        let is_usable = scene.shots[frame].rig == rig && scene.planes[frame] == 0;
        let prior = scene.shots[frame].prior.filter(|prior| is_usable && prior.is_levelled() && prior.has_bearing())?;
        Some(prior.map_from_optical * state.logged_from_optical)
    };
    let correction = |link: &Link| {
        let (map_from_a, map_from_b) = pose(link.a).zip(pose(link.b))?;
        let a_from_b = map_from_a.inv_mul(&map_from_b);
        let seen = travel(&rays(link, [&state.optics.camera; 2]), a_from_b.rotation)?;
        let (logged, up) =
            (a_from_b.translation.vector.try_normalize(0.0)?, map_from_a.rotation.inverse() * Vector3::z());
        Some(up.cross(&seen).try_normalize(1e-3)? * (up.angle(&logged) - up.angle(&seen)))
    };
    let all: Vec<_> = links.iter().step_by(links.len() / MAX_LINKS + 1).filter_map(correction).collect();
    let middle = Vector3::from_fn(|axis, _| median(all.iter().map(|own| own[axis])).unwrap_or(0.0));
    let scatter = median(all.iter().map(|own| (own - middle).norm()))?;
    let is_clear = middle.norm() > MIN_CORRECTION_RAD.max(MIN_CORRECTION_SCATTERS * scatter);
    (is_clear && all.len() >= MIN_LINKS).then(|| UnitQuaternion::from_scaled_axis(middle))
}

/// The direction from camera a to camera b, in a's frame, given their rotation: the one line in all epipolar planes.
fn travel(rays: &[[Vector3<f64>; 2]], a_from_b: UnitQuaternion<f64>) -> Option<Vector3<f64>> {
    let pairs = || rays.iter().map(|[a, b]| (a.normalize(), (a_from_b * b).normalize()));
    let scatter: Matrix3<f64> = pairs().map(|(a, b)| a.cross(&b)).map(|normal| normal * normal.transpose()).sum();
    let eigen = scatter.try_symmetric_eigen(f64::EPSILON, 100)?;
    let line = eigen.eigenvectors.column(eigen.eigenvalues.imin()).into_owned();
    // The ground flows away from where the camera is going.
    Some(line * pairs().map(|(a, b)| (a - b).dot(&line)).sum::<f64>().signum())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_direction_of_travel_is_found_over_a_plane_with_its_sign() {
        let a_from_b = UnitQuaternion::from_euler_angles(0.02, -0.05, 0.1);
        for step in [Vector3::new(0.1, -0.4, 0.7), Vector3::new(-0.5, 0.2, -0.1)] {
            let point = |index: i32| Vector3::new(f64::from(index % 5 - 2), f64::from(index / 5 - 2), 4.0);
            let rays = Vec::from_iter((0..25).map(point).map(|point| [point, a_from_b.inverse() * (point - step)]));
            assert!(travel(&rays, a_from_b).unwrap().angle(&step) < 1e-6);
        }
    }
}

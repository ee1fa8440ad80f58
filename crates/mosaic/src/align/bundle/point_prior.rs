//! What is believed of a tie point before it is triangulated.

use kiddo::{ImmutableKdTree, SquaredEuclidean};
use nalgebra::{Point3, Vector3};

use crate::align::state::{Scene, State};
use crate::align::view::View;

/// The sigma of an altimeter, as a fraction of its reading.
pub(super) const ALTITUDE_SIGMA_FRACTION: f64 = 0.05;
/// The sigma of a point's log distance. It only keeps a point that shows no parallax in its place.
const LOG_RANGE_SIGMA: f64 = 2.0;
/// A point within this many altitudes of the line under the vehicle is ground that the altimeter sounded.
const SOUNDED_RADIUS: f64 = 0.25;
/// That line is interpolated between frames up to this many altitudes apart.
const MAX_SOUNDING_GAP: f64 = 2.0;
/// A frame's points share the weight of one sounding, as if there were at least this many.
pub(super) const MIN_SHARING_POINTS: usize = 25;

#[derive(Clone, Copy, Debug)]
pub(super) enum PointPrior {
    /// It lies on the ground of its first view, with this sigma as a fraction of the altitude.
    Ground(f64),
    /// It lies about this far from its first camera.
    Range(f64),
    /// It lies where an altimeter found the seabed.
    Sounded { z: f64, sigma: f64 },
}

/// In sigmas, with its gradients by the point and by the first camera's position.
pub(super) struct PriorResidual {
    pub(super) residual: f64,
    pub(super) by_point: Vector3<f64>,
    pub(super) by_camera: Vector3<f64>,
}

impl PointPrior {
    pub(super) fn residual(self, view: &View, point: Point3<f64>) -> PriorResidual {
        let (residual, by_point, by_camera) = match self {
            // Relative to the altitude: in metres, it would reward shrinking the survey.
            Self::Ground(sigma) => {
                let by_z = 1.0 / (view.altitude() * sigma);
                let residual = (point.z - view.ground) * by_z;
                (residual, Vector3::z() * by_z, Vector3::z() * -residual / view.altitude())
            }
            Self::Range(range) => {
                let ray = point - view.centre();
                let by_point = ray / (ray.norm_squared() * LOG_RANGE_SIGMA);
                ((ray.norm() / range).ln() / LOG_RANGE_SIGMA, by_point, -by_point)
            }
            Self::Sounded { z, sigma } => ((point.z - z) / sigma, Vector3::z() / sigma, Vector3::zeros()),
        };
        PriorResidual { residual, by_point, by_camera }
    }
}

/// The prior of each point that the vehicle passed over with its altimeter. A tilted camera sees that ground earlier.
pub(super) fn sounded(scene: &Scene, state: &State, points: &[Point3<f64>]) -> Vec<Option<PointPrior>> {
    let under = |frame: usize| {
        let prior = scene.prior(state, frame).filter(|prior| prior.is_levelled() && prior.pixel_m.is_none())?;
        let seabed = scene.view(state, frame)?.centre().xy().coords;
        Some((frame, seabed.push(prior.map_from_optical.translation.z - prior.altitude_m?), prior.altitude_m?))
    };
    let under: Vec<_> = scene.frames_of(0).filter_map(under).collect();
    let mut line = Vec::new();
    for (index, &(frame, here, altitude_m)) in under.iter().enumerate() {
        let next = under.get(index + 1).map_or(here, |next| next.1);
        let gap = (next - here).xy().norm() / altitude_m;
        let steps = if gap < MAX_SOUNDING_GAP { (4.0 * gap / SOUNDED_RADIUS) as usize + 1 } else { 1 };
        line.extend((0..steps).map(|step| (frame, here.lerp(&next, step as f64 / steps as f64), altitude_m)));
    }
    let places: Vec<[f64; 2]> = line.iter().map(|sounding| sounding.1.xy().into()).collect();
    let Some(tree) = ImmutableKdTree::<f64, 2>::new_from_slice(&places).ok().filter(|_| !line.is_empty()) else {
        return vec![None; points.len()];
    };
    let nearest = |point: &Point3<f64>| {
        let found = tree.query(&[point.x, point.y]).nearest_one::<SquaredEuclidean<f64>>().execute();
        Some(line[found.item as usize]).filter(|sounding| found.distance < (SOUNDED_RADIUS * sounding.2).powi(2))
    };
    let nearest: Vec<_> = points.iter().map(nearest).collect();
    let mut counts = vec![0; scene.len()];
    nearest.iter().flatten().for_each(|sounding| counts[sounding.0] += 1);
    let prior = |(frame, seabed, altitude_m): (usize, Vector3<f64>, f64)| {
        let sharing = counts[frame].max(MIN_SHARING_POINTS) as f64;
        PointPrior::Sounded { z: seabed.z, sigma: ALTITUDE_SIGMA_FRACTION * altitude_m * sharing.sqrt() }
    };
    nearest.into_iter().map(|sounding| sounding.map(prior)).collect()
}

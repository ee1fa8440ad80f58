//! What is believed of a tie point before it is triangulated.

use nalgebra::{Point3, Vector3};

use crate::align::altimeter::{Sounding, soundings_at};
use crate::align::state::{Scene, State};
use crate::align::view::View;

/// The sigma of an altimeter, as a fraction of its reading.
pub(super) const ALTITUDE_SIGMA_FRACTION: f64 = 0.05;
/// The sigma of a point's log distance. It only keeps a point that shows no parallax in its place.
const LOG_RANGE_SIGMA: f64 = 2.0;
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

/// The prior of each point that the vehicle passed over with its altimeter.
pub(super) fn sounded(scene: &Scene, state: &State, points: &[Point3<f64>]) -> Vec<Option<PointPrior>> {
    let nearest = soundings_at(scene, state, points);
    let mut counts = vec![0; scene.len()];
    nearest.iter().flatten().for_each(|sounding| counts[sounding.frame] += 1);
    let prior = |Sounding { frame, seabed, altitude_m }| {
        let sharing = counts[frame].max(MIN_SHARING_POINTS) as f64;
        PointPrior::Sounded { z: seabed.z, sigma: ALTITUDE_SIGMA_FRACTION * altitude_m * sharing.sqrt() }
    };
    nearest.into_iter().map(|sounding| sounding.map(prior)).collect()
}

//! The factors of ground control. Its points are parameter blocks like the poses, since a scale bar joins two of them.

use nalgebra::{Point3, Vector2, Vector3};

use crate::align::view::View;

/// The residual, in sigmas, of a mark that its camera cannot project.
const UNPROJECTED_SIGMAS: f64 = 1e3;

/// In the solver's coordinates. Points are indices into the state's.
#[derive(Clone, Copy)]
pub(in crate::align) enum ControlFactor {
    Mark {
        point: usize,
        frame: usize,
        pixel: Vector2<f64>,
        sigma_px: f64,
    },
    /// One surveyed coordinate. Its residual in sigmas is linear in the point.
    Coordinate {
        point: usize,
        gradient: Vector3<f64>,
        offset: f64,
    },
    Distance {
        ends: [usize; 2],
        length: f64,
        sigma: f64,
    },
}

impl ControlFactor {
    pub(super) fn points(self) -> Vec<usize> {
        match self {
            Self::Mark { point, .. } | Self::Coordinate { point, .. } => vec![point],
            Self::Distance { ends, .. } => ends.into(),
        }
    }

    pub(super) fn frame(self) -> Option<usize> {
        if let Self::Mark { frame, .. } = self { Some(frame) } else { None }
    }

    /// Whitened.
    pub(super) fn residual(
        self,
        position: impl Fn(usize) -> Point3<f64>,
        view: impl Fn(usize) -> View,
    ) -> Vector2<f64> {
        match self {
            Self::Mark { point, frame, pixel, sigma_px } => view(frame)
                .project(position(point))
                .map_or(Vector2::x() * UNPROJECTED_SIGMAS, |found| (found - pixel) / sigma_px),
            Self::Coordinate { point, gradient, offset } => {
                Vector2::x() * (gradient.dot(&position(point).coords) + offset)
            }
            Self::Distance { ends: [a, b], length, sigma } => {
                Vector2::x() * ((position(a) - position(b)).norm() - length) / sigma
            }
        }
    }
}

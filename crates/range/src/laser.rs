//! A 2D laser scanner that turns about its own centre line to make 3D scans.

use nalgebra::Point3;

/// One return of a rotating scanner.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Beam {
    /// The measured distance.
    pub range_m: f64,
    /// In the scan plane, counter-clockwise from the centre line, as in a ROS `LaserScan`.
    pub angle: f64,
    /// Of the head, clockwise from above.
    pub head_angle: f64,
}

impl Beam {
    /// A return that a level 2D scanner would put at `point`, measured at this angle of the head.
    pub fn from_planar(point: Point3<f64>, head_angle: f64) -> Self {
        Self { range_m: point.coords.norm(), angle: (-point.y).atan2(point.x), head_angle }
    }
}

/// How far the scanner's centre line is from the axis of its head (Morales et al., Sensors, 2014).
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct MountingErrors {
    /// Within the scan plane.
    pub alpha0: f64,
    /// Out of it.
    pub beta0: f64,
}

impl MountingErrors {
    /// From the two angles.
    pub fn new(alpha0: f64, beta0: f64) -> Self {
        Self { alpha0, beta0 }
    }

    /// The return in the frame of the head's base. The axis points up; at head angle 0 the scan's first half faces forward.
    pub fn point(&self, beam: &Beam) -> Point3<f64> {
        let (sin_alpha, cos_alpha) = (beam.angle + std::f64::consts::FRAC_PI_2 + self.alpha0).sin_cos();
        let (sin_beta, cos_beta) = self.beta0.sin_cos();
        let (sin_head, cos_head) = beam.head_angle.sin_cos();
        let (out, aside, up) = (cos_alpha, -sin_beta * sin_alpha, cos_beta * sin_alpha);
        Point3::new(out * cos_head - aside * sin_head, out * sin_head + aside * cos_head, -up) * beam.range_m
    }
}

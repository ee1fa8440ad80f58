//! A 2D laser scanner that turns about its own centre line to make 3D scans.

use std::f64::consts::{FRAC_PI_2, PI};

use divemap_core::pose::bracket;
use divemap_core::scan::Scan;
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
        let (sin_alpha, cos_alpha) = (beam.angle + FRAC_PI_2 + self.alpha0).sin_cos();
        let (sin_beta, cos_beta) = self.beta0.sin_cos();
        let (sin_head, cos_head) = beam.head_angle.sin_cos();
        let (out, aside, up) = (cos_alpha, -sin_beta * sin_alpha, cos_beta * sin_alpha);
        Point3::new(out * cos_head - aside * sin_head, out * sin_head + aside * cos_head, -up) * beam.range_m
    }
}

/// The head of a rotating laser, whose angle is logged apart from the scans.
#[doc(hidden)]
pub struct RotatingHead {
    /// Times and angles, earliest first.
    angles: Vec<(f64, f64)>,
    errors: MountingErrors,
    /// The angle at the last scan, and how far the head has turned in this sweep.
    last_angle: Option<f64>,
    swept: f64,
}

impl RotatingHead {
    pub fn new(angles: Vec<(f64, f64)>, errors: MountingErrors) -> Self {
        Self { angles, errors, last_angle: None, swept: 0.0 }
    }

    fn angle(&self, time_s: f64) -> Option<f64> {
        bracket(&self.angles, time_s, |sample| sample.0).map(|(a, b, share)| a.1 + share * (b.1 - a.1))
    }

    /// Each return of a 2D scan with the head's angle at its own time, or `None` where that was not logged.
    pub fn beams(&self, scan: &Scan) -> impl Iterator<Item = Option<Beam>> {
        scan.points_m.iter().enumerate().map(|(index, &point)| {
            let time_s = scan.time_s? + f64::from(scan.delays_s.get(index).copied().unwrap_or(0.0));
            Some(Beam::from_planar(point, self.angle(time_s)?))
        })
    }

    /// Moves a 2D scan into the frame of the head's base, and tells whether it completes a half turn, which sees all round.
    pub(crate) fn transform(&mut self, scan: &mut Scan) -> bool {
        let point = |beam: Option<Beam>| beam.map_or(Point3::from([f64::NAN; 3]), |beam| self.errors.point(&beam));
        scan.points_m = self.beams(scan).map(point).collect();
        let angle = scan.time_s.and_then(|time_s| self.angle(time_s));
        self.swept += angle.zip(self.last_angle).map_or(0.0, |(angle, last)| (angle - last).abs());
        self.last_angle = angle;
        let complete = self.swept >= PI;
        self.swept %= PI;
        complete
    }
}

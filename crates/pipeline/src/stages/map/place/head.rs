//! The head of a rotating laser, whose angle is logged apart from the scans.

use std::f64::consts::PI;
use std::path::Path;

use divemap_core::pose::bracket;
use divemap_core::scan::Scan;
use divemap_range::laser::{Beam, MountingErrors};
use nalgebra::Point3;

use crate::Result;
use crate::stages::map::SensorSettings;

pub(crate) struct Head {
    /// Times and angles.
    angles: Vec<(f64, f64)>,
    errors: MountingErrors,
    /// The angle at the last scan, and how far the head has turned in this sweep.
    last: Option<f64>,
    swept: f64,
}

impl Head {
    /// Also gives a line on the rows that were skipped.
    pub(crate) fn read(path: &Path, settings: &SensorSettings) -> Result<(Self, Option<String>)> {
        let (angles, damage) = divemap_ingest::range::read_head_angles(path, settings.counts_per_turn)?;
        let errors = MountingErrors::new(settings.alpha0_deg.to_radians(), settings.beta0_deg.to_radians());
        Ok((Self { angles, errors, last: None, swept: 0.0 }, damage.warning()))
    }

    fn angle(&self, time_s: f64) -> Option<f64> {
        bracket(&self.angles, time_s, |sample| sample.0).map(|(a, b, share)| a.1 + share * (b.1 - a.1))
    }

    /// Each return of a 2D scan with the head's angle at its own time, or `None` where that was not logged.
    pub(crate) fn beams(&self, scan: &Scan) -> impl Iterator<Item = Option<Beam>> {
        scan.points_m.iter().enumerate().map(|(index, &point)| {
            let time_s = scan.time_s? + f64::from(scan.delays_s.get(index).copied().unwrap_or(0.0));
            Some(Beam::from_planar(point, self.angle(time_s)?))
        })
    }

    /// Moves a 2D scan into the frame of the head's base, and tells whether it completes a half turn, which sees all round.
    pub(crate) fn turn(&mut self, scan: &mut Scan) -> bool {
        scan.points_m = self
            .beams(scan)
            .map(|beam| beam.map_or(Point3::from([f64::NAN; 3]), |beam| self.errors.point(&beam)))
            .collect();
        let angle = scan.time_s.and_then(|time_s| self.angle(time_s));
        self.swept += angle.zip(self.last).map_or(0.0, |(angle, last)| (angle - last).abs());
        self.last = angle;
        let complete = self.swept >= PI;
        self.swept %= PI;
        complete
    }
}

//! A profiling sonar: a fan of soundings across the track, logged as a `points` table.

use divemap_core::pose::Mount;
use nalgebra::{Point3, Vector3};
use rayon::prelude::*;

use crate::error::Error;
use crate::recorder::{Recorder, row};
use crate::settings::settings;

settings! {
    struct Multibeam in "multibeam." {
        enabled: bool = true,
        mount: Mount = Mount::new([0.1, 0.0, 0.1], [0.0; 3]),
        rate_hz: f64 = 5.0; within 0.01..=100.0,
        beams: u16 = 160; within 1.0..=4096.0,
        swath_deg: f64 = 120.0; within 0.0..=360.0,
        range_m: f64 = 60.0; within 0.1..=1000.0,
        sigma_m: f64 = 0.008; within 0.0..=10.0,
    }
}

impl Multibeam {
    /// The rows of one ping.
    fn ping(&self, recorder: &Recorder<'_>, index: usize, time_s: f64) -> String {
        let (mut rows, mut noise) = (String::new(), recorder.noise("multibeam", index as u64));
        let local_from_sensor = recorder.pose(time_s) * self.mount.vehicle_from_sensor();
        for beam in 0..self.beams {
            let across = ((f64::from(beam) + 0.5) / f64::from(self.beams) - 0.5) * self.swath_deg.to_radians();
            let in_sensor = Vector3::new(0.0, across.sin(), across.cos());
            let direction = local_from_sensor * in_sensor;
            if let Some(hit) = recorder.world.cast(local_from_sensor * Point3::origin(), direction, self.range_m) {
                let point = in_sensor * (hit.distance_m + noise.normal(self.sigma_m));
                let intensity = (-255.0 * hit.normal.dot(&direction)).max(0.0);
                row(&mut rows, format_args!("{time_s:.3},0,{:.4},{:.4},{intensity:.0}", point.y, point.z));
            }
        }
        rows
    }

    pub(crate) fn record(&self, recorder: &Recorder<'_>) -> Result<String, Error> {
        recorder.check_rows("multibeam.rate_hz", self.rate_hz * f64::from(self.beams))?;
        let times = recorder.ticks(self.rate_hz, 0.13, &[]);
        let mut log = String::from("time,x_m,y_m,z_m,intensity\n");
        log.par_extend(times.par_iter().enumerate().map(|(index, &time_s)| self.ping(recorder, index, time_s)));
        recorder.log("multibeam", "points", &self.mount, "multibeam.csv", &log)
    }
}

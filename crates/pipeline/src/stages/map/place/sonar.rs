//! Gathers a scanning sonar's beams into sweeps, finds their echoes, and places each as a fan.

use std::f64::consts::TAU;

use divemap_core::pose::{rotation_from_angles, wrap_angle};
use divemap_core::scan::SonarBeam;
use divemap_ingest::range::Format;
use divemap_range::fan::Fan;
use divemap_range::sonar::{Detector, Sighting, Sightings};
use nalgebra::Vector3;

use super::Placer;
use crate::Result;
use crate::stages::map::placed::Placed;
use crate::stages::map::space::sonar_resolution_m;

/// A head that stands still or steps finely is judged in sweeps of this many beams.
const MOST_BEAMS: usize = 1000;
/// Beams that update the map together. Near the sonar they share voxels, where one's echo must not be outvoted.
const BEAMS_PER_SCAN: usize = 25;
/// An altimeter's reading tells the seabed's depth for this long.
const SEABED_LASTS_S: f64 = 5.0;
const MOST_RANGE_M: f64 = 5000.0;

/// Beams that wait for their sweep to end.
#[derive(Default)]
pub(super) struct Beams {
    waiting: Vec<SonarBeam>,
    /// For each, how far the head had turned before it.
    turned: Vec<f64>,
}

/// What the picture of a sonar shows.
pub(crate) struct FirstSweep {
    pub(in crate::stages::map) beams: Vec<SonarBeam>,
    pub(in crate::stages::map) sightings: Sightings,
}

impl Placer<'_, '_> {
    pub(super) fn beam(&mut self, beam: SonarBeam) -> Result<()> {
        self.report.read += 1;
        if !(beam.bin_m > 0.0 && beam.bin_m * beam.bins.len() as f64 <= MOST_RANGE_M && beam.bearing.is_finite()) {
            self.report.invalid += 1;
            return Ok(());
        }
        if self.beams.waiting.last().is_some_and(|last| (last.bin_m, last.bins.len()) != (beam.bin_m, beam.bins.len()))
        {
            self.finish_beams()?;
        }
        let Beams { waiting, turned } = &mut self.beams;
        let last = waiting.last().zip(turned.last());
        turned.push(last.map_or(0.0, |(last, turned)| turned + wrap_angle(beam.bearing - last.bearing).abs()));
        waiting.push(beam);
        // Half a sweep is held back, so that the log's last beams are not judged alone.
        if turned[turned.len() - 1] - turned[0] < 1.5 * TAU && waiting.len() < MOST_BEAMS * 3 / 2 {
            return Ok(());
        }
        let count = turned.partition_point(|angle| angle - turned[0] < TAU - 1e-6).min(MOST_BEAMS);
        turned.drain(..count);
        let sweep = waiting.drain(..count).collect();
        self.sweep(sweep)
    }

    pub(super) fn finish_beams(&mut self) -> Result<()> {
        let Beams { waiting, .. } = std::mem::take(&mut self.beams);
        if waiting.is_empty() { Ok(()) } else { self.sweep(waiting) }
    }

    /// The beam's width and height: the Ping360's, or else the Tritech MiniKing's.
    fn beam_angles(&self) -> [f64; 2] {
        let is_ping360 =
            matches!(self.report.format, Some(Format::PingMessages | Format::PingViewer | Format::AngleTable));
        let (width_deg, height_deg) = if is_ping360 { (2.0, 25.0) } else { (3.0, 40.0) };
        let settings = &self.sensor.range;
        [settings.beam_width_deg.unwrap_or(width_deg), settings.beam_height_deg.unwrap_or(height_deg)]
            .map(f64::to_radians)
    }

    fn sweep(&mut self, beams: Vec<SonarBeam>) -> Result<()> {
        let (settings, mut detector) = (&self.sensor.range, Detector::default());
        detector.beam_width = self.beam_angles()[0];
        (detector.threshold_sigmas, detector.min_range_m) = (settings.threshold_sigmas, settings.min_range_m);
        let range_m = beams[0].bin_m * beams[0].bins.len() as f64;
        // Half a voxel's diagonal: a beam that clips a voxel's corner would free all of it.
        detector.margin_m = 0.7 * self.job.pipeline.map.resolution_m.unwrap_or_else(|| sonar_resolution_m(range_m));
        let sightings = detector.detect(&beams);
        self.report.at_rest += u64::from(self.frame.navigation.is_none());
        for (beams, seen) in beams.chunks(BEAMS_PER_SCAN).zip(sightings.beams.chunks(BEAMS_PER_SCAN)) {
            let mut scan = Placed { time_s: beams[0].time_s, ..Placed::default() };
            for (beam, seen) in beams.iter().zip(seen) {
                let Some(fan) = self.fan(beam, seen, &sightings) else {
                    self.report.unplaced += 1;
                    continue;
                };
                scan.map_from_sensor.get_or_insert(fan.map_from_beam);
                if let Some(echo) = fan.echo() {
                    scan.points.push(echo);
                    scan.origins.push(fan.map_from_beam.translation.vector.into());
                    scan.intensities.push(seen.strength as f32);
                    scan.delays_s
                        .push(beam.time_s.zip(scan.time_s).map_or(0.0, |(time_s, start_s)| time_s - start_s) as f32);
                }
                scan.fans.push(fan);
            }
            if !scan.fans.is_empty() {
                (self.each)(scan)?;
            }
        }
        self.report.first_sweep.get_or_insert(FirstSweep { beams, sightings });
        Ok(())
    }

    fn fan(&self, beam: &SonarBeam, seen: &Sighting, sweep: &Sightings) -> Option<Fan> {
        let (map_from_sensor, [width, height], mut fan) =
            (self.map_from_sensor(beam.time_s)?, self.beam_angles(), Fan::default());
        let most_m = self.sensor.range.max_range_m.unwrap_or(f64::INFINITY);
        fan.map_from_beam = map_from_sensor * rotation_from_angles(0.0, 0.0, beam.bearing);
        // Where beams overlap, each speaks for its own step: its neighbours see the rest better.
        (fan.width, fan.height) = (if sweep.step > 0.0 { width.min(sweep.step) } else { width }, height);
        (fan.clear_m, fan.echo_m) = (seen.clear_m.min(most_m), seen.echo_m.filter(|&echo_m| echo_m <= most_m));

        let sensor_z_m = map_from_sensor.translation.z;
        // A head on its side profiles the seabed, which is then an echo like any other.
        if (map_from_sensor * Vector3::z()).z.abs() > 0.7 {
            let by_return = sweep.seabed_m.map(|range_m| sensor_z_m - range_m * (height / 2.0).sin());
            fan.seabed_z_m = self.seabed_z_m(beam.time_s).filter(|&z_m| z_m < sensor_z_m).or(by_return);
        }
        fan.surface_z_m = (self.frame.navigation.is_some() && sensor_z_m < 0.0).then_some(0.0);
        Some(fan)
    }

    fn seabed_z_m(&self, time_s: Option<f64>) -> Option<f64> {
        let (seabed, time_s) = (&self.frame.navigation?.seabed, time_s?);
        let (sounded_s, point) = seabed.get(seabed.partition_point(|sounding| sounding.0 < time_s)).or(seabed.last())?;
        ((sounded_s - time_s).abs() < SEABED_LASTS_S).then_some(point.z)
    }
}

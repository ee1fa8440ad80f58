//! Gathers a scanning sonar's beams into sweeps, detects their echoes, and places each beam as a fan.

use std::f64::consts::TAU;

use divemap_core::map_track::MapTrack;
use divemap_core::pose::{rotation_from_angles, wrap_angle};
use divemap_core::scan::SonarBeam;
use divemap_ingest::range::Format;
use nalgebra::Vector3;

use super::frame::MapFrame;
use super::resolution::sonar_resolution_m;
use super::scan::PlacedScan;
use super::sensor::RangeSensor;
use crate::fan::Fan;
use crate::sonar::{BeamObservation, Detector, SweepObservations};

/// A head that stands still or steps finely is judged in sweeps of this many beams.
const MAX_SWEEP_BEAMS: usize = 1000;
/// Beams that update the map together. Near the sonar they share voxels, where one's echo must not be outvoted.
const BEAMS_PER_SCAN: usize = 25;
/// An altimeter's reading tells the seabed's depth for this long. Chosen by trial.
const MAX_SOUNDING_AGE_S: f64 = 5.0;
/// Beyond the reach of any scanning sonar.
const MAX_RANGE_M: f64 = 5000.0;
/// A beam's width and height, as the makers state them.
const PING360_BEAM_DEG: [f64; 2] = [2.0, 25.0];
const MINIKING_BEAM_DEG: [f64; 2] = [3.0, 40.0];
/// Half the diagonal of a voxel's face: a beam that clips a voxel's corner would free all of it.
const SHADOW_MARGIN_VOXELS: f64 = 0.7;
/// An axis within about 45° of the vertical counts as upright.
pub(super) const UPRIGHT_COSINE: f64 = 0.7;

pub(super) fn is_valid(beam: &SonarBeam) -> bool {
    beam.bin_m > 0.0 && beam.bin_m * beam.bins.len() as f64 <= MAX_RANGE_M && beam.bearing.is_finite()
}

/// Beams that wait for their sweep to end.
#[derive(Default)]
pub(super) struct SweepBuffer {
    pub(super) beams: Vec<SonarBeam>,
    /// For each, how far the head had turned before it.
    turned: Vec<f64>,
}

impl SweepBuffer {
    /// Gives the sweep that this beam completes, or no beams. A change of range ends a sweep.
    pub(super) fn push(&mut self, beam: SonarBeam) -> Vec<SonarBeam> {
        if self.beams.last().is_some_and(|last| (last.bin_m, last.bins.len()) != (beam.bin_m, beam.bins.len())) {
            return std::mem::replace(self, Self { beams: vec![beam], turned: vec![0.0] }).beams;
        }
        let Self { beams, turned } = self;
        let last = beams.last().zip(turned.last());
        turned.push(last.map_or(0.0, |(last, turned)| turned + wrap_angle(beam.bearing - last.bearing).abs()));
        beams.push(beam);
        // Half a sweep is held back, so that the log's last beams are not judged alone.
        if turned[turned.len() - 1] - turned[0] < 1.5 * TAU && beams.len() < MAX_SWEEP_BEAMS * 3 / 2 {
            return Vec::new();
        }
        let count = turned.partition_point(|angle| angle - turned[0] < TAU - 1e-6).min(MAX_SWEEP_BEAMS);
        turned.drain(..count);
        beams.drain(..count).collect()
    }
}

/// The scans of a sweep of one beam or more. Beams with no pose are left out.
pub(super) fn place_sweep(
    beams: &[SonarBeam],
    sensor: &RangeSensor,
    format: Option<Format>,
    frame: &MapFrame<'_>,
    resolution_m: Option<f64>,
) -> (Vec<PlacedScan>, SweepObservations) {
    let settings = &sensor.settings;
    let is_ping360 = matches!(format, Some(Format::PingMessages | Format::PingViewer | Format::AngleTable));
    let [width_deg, height_deg] = if is_ping360 { PING360_BEAM_DEG } else { MINIKING_BEAM_DEG };
    let width = settings.beam_width_deg.unwrap_or(width_deg).to_radians();
    let height = settings.beam_height_deg.unwrap_or(height_deg).to_radians();
    let range_m = beams[0].bin_m * beams[0].bins.len() as f64;
    let max_range_m = settings.max_range_m.unwrap_or(f64::INFINITY);
    let detector = Detector {
        beam_width: width,
        threshold_sigmas: settings.threshold_sigmas,
        min_range_m: settings.min_range_m,
        margin_m: SHADOW_MARGIN_VOXELS * resolution_m.unwrap_or_else(|| sonar_resolution_m(range_m)),
    };
    let sweep = detector.detect(beams);

    let fan = |beam: &SonarBeam, observation: &BeamObservation| {
        let map_from_sensor = frame.map_from_sensor(&sensor.vehicle_from_sensor, beam.time_s)?;
        let sensor_z_m = map_from_sensor.translation.z;
        let by_altimeter = frame.navigation.zip(beam.time_s).and_then(|(track, time_s)| seabed_z_m(track, time_s));
        let by_return = sweep.seabed_m.map(|range_m| sensor_z_m - range_m * (height / 2.0).sin());
        // A head on its side profiles the seabed, which is then an echo like any other.
        let is_upright = (map_from_sensor * Vector3::z()).z.abs() > UPRIGHT_COSINE;
        Some(Fan {
            map_from_beam: map_from_sensor * rotation_from_angles(0.0, 0.0, beam.bearing),
            // Where beams overlap, each stands for its own step: its neighbours see the rest better.
            width: if sweep.step > 0.0 { width.min(sweep.step) } else { width },
            height,
            clear_m: observation.clear_m.min(max_range_m),
            echo_m: observation.echo_m.filter(|&echo_m| echo_m <= max_range_m),
            seabed_z_m: by_altimeter.filter(|&z_m| z_m < sensor_z_m).or(by_return).filter(|_| is_upright),
            surface_z_m: (frame.navigation.is_some() && sensor_z_m < 0.0).then_some(0.0),
        })
    };
    let scan = |(beams, observations): (&[SonarBeam], &[BeamObservation])| {
        let mut scan = PlacedScan { time_s: beams[0].time_s, ..PlacedScan::default() };
        for (beam, observation) in beams.iter().zip(observations) {
            let Some(fan) = fan(beam, observation) else { continue };
            scan.map_from_sensor.get_or_insert(fan.map_from_beam);
            if let Some(echo) = fan.echo() {
                scan.points.push(echo);
                scan.origins.push(fan.map_from_beam.translation.vector.into());
                scan.intensities.push(observation.strength as f32);
                scan.delays_s.push(beam.time_s.zip(scan.time_s).map_or(0.0, |(now_s, start_s)| now_s - start_s) as f32);
            }
            scan.fans.push(fan);
        }
        (!scan.fans.is_empty()).then_some(scan)
    };
    (beams.chunks(BEAMS_PER_SCAN).zip(sweep.beams.chunks(BEAMS_PER_SCAN)).filter_map(scan).collect(), sweep)
}

fn seabed_z_m(MapTrack { seabed, .. }: &MapTrack, time_s: f64) -> Option<f64> {
    let (sounded_s, point) = seabed.get(seabed.partition_point(|sounding| sounding.0 < time_s)).or(seabed.last())?;
    ((sounded_s - time_s).abs() < MAX_SOUNDING_AGE_S).then_some(point.z)
}

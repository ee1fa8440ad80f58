//! A mechanically scanned sonar. Each bin holds the mean sine of the grazing angles of the fan's rays that end in it.

use std::fmt::Write;

use divemap_core::pose::{Mount, Pose, rotation_from_angles};
use nalgebra::{Point3, Vector3};
use rand::RngExt;
use rayon::prelude::*;

use crate::error::Error;
use crate::noise::Noise;
use crate::recorder::{Recorder, numbered_columns};
use crate::settings::settings;
use crate::world::{Hit, World};

/// Rays across the beam's width.
const RAYS_ACROSS: u16 = 3;
/// The transducer's ringing starts at this level, of 255, and falls to 1/e in this share of the range. Empirical.
const RINGING_LEVEL: f64 = 400.0;
const RINGING_SHARE: f64 = 0.008;
/// A streak of interference starts at this level, and falls by e this many times over the range. Empirical.
const STREAK_LEVEL: f64 = 200.0;
const STREAK_DECAY: f64 = 8.0;

settings! {
    /// The defaults are a Tritech MiniKing's.
    struct Sonar in "range.sonar." {
        enabled: bool = false,
        mount: Mount = Mount::new([0.5, 0.0, -0.2], [0.0; 3]),
        /// Beams each second.
        rate_hz: f64 = 20.0; within 0.01..=200.0,
        range_m: f64 = 30.0; within 0.5..=300.0,
        bins: u16 = 300; within 16.0..=4096.0,
        step_deg: f64 = 1.8; within 0.05..=45.0,
        /// Centred ahead, and swept to and fro; at 360 the head keeps turning.
        sector_deg: f64 = 360.0; within 1.0..=360.0,
        beam_width_deg: f64 = 3.0; within 0.1..=30.0,
        beam_height_deg: f64 = 40.0; within 0.1..=90.0,
        /// From the top of the fan to its bottom.
        rays: u16 = 64; within 1.0..=2000.0,
        /// The sigma of the additive noise, of 255, and of the multiplicative. The noise floor is two sigmas up.
        noise: f64 = 5.0; within 0.0..=100.0,
        speckle: f64 = 0.12; within 0.0..=1.0,
        /// The share of beams that another sounder's ping streaks.
        interference: f64 = 0.03; within 0.0..=1.0,
    }
}

impl Sonar {
    fn bearing(&self, index: usize) -> f64 {
        let turned_deg = index as f64 * self.step_deg;
        let there_and_back_deg = turned_deg % (2.0 * self.sector_deg);
        let swept_deg = (there_and_back_deg - self.sector_deg).abs() - self.sector_deg / 2.0;
        if self.sector_deg >= 360.0 { turned_deg % 360.0 } else { swept_deg }.to_radians()
    }

    /// The head's bearing, clockwise from ahead, and the bins of the beam with this number, from the vehicle at `pose`.
    pub(crate) fn beam(&self, world: &World, pose: &Pose, index: usize, noise: &mut Noise) -> (f64, Vec<u8>) {
        let bearing = self.bearing(index);
        let local_from_beam = pose * self.mount.vehicle_from_sensor() * rotation_from_angles(0.0, 0.0, bearing);
        let streak_start = (noise.rng.random::<f64>() < self.interference).then(|| noise.rng.random::<f64>());
        let bin = |(bin, level): (usize, f64)| {
            let share = bin as f64 / f64::from(self.bins);
            let echo = level * (1.0 + noise.normal(self.speckle));
            let ringing = RINGING_LEVEL * (-share / RINGING_SHARE).exp();
            let streak_start = streak_start.filter(|&start| share >= start);
            let streak = streak_start.map_or(0.0, |start| STREAK_LEVEL * (-STREAK_DECAY * (share - start)).exp());
            (echo + ringing + streak + 2.0 * self.noise + noise.normal(self.noise)) as u8
        };
        (bearing, self.echoes(world, &local_from_beam).into_iter().enumerate().map(bin).collect())
    }

    fn echoes(&self, world: &World, local_from_beam: &Pose) -> Vec<f64> {
        let mut sums = vec![(0.0, 0.0); self.bins.into()];
        let bin = |hit: &Hit| (hit.distance_m / self.range_m * f64::from(self.bins)) as usize;
        let fan = |count: u16, full_deg: f64| {
            (0..count).map(move |k| (((f64::from(k) + 0.5) / f64::from(count) - 0.5) * full_deg.to_radians()).sin_cos())
        };
        for (aside, ahead) in fan(RAYS_ACROSS, self.beam_width_deg) {
            let mut above: Option<Hit> = None;
            for (down, level) in fan(self.rays, self.beam_height_deg) {
                let direction = local_from_beam * Vector3::new(level * ahead, level * aside, down);
                // Beyond the range, so that the seabed's return reaches the last bin.
                let hit = world.cast(local_from_beam * Point3::origin(), direction, 1.5 * self.range_m);
                if let Some(hit) = &hit {
                    let mut add = |bins: std::ops::Range<usize>, sine: f64| {
                        let sums = sums.iter_mut().take(bins.end).skip(bins.start);
                        sums.for_each(|sum| *sum = (sum.0 + sine, sum.1 + 1.0));
                    };
                    add(bin(hit)..bin(hit) + 1, hit.normal.dot(&direction).abs());
                    // On the seabed one ray is many bins from the next. Those between see the chord that joins them.
                    if let Some(above) = above.filter(|above| !above.on_solid && !hit.on_solid) {
                        let chord = (above.point - hit.point).normalize();
                        add(bin(hit) + 1..bin(&above), chord.cross(&direction).norm());
                    }
                }
                above = hit;
            }
        }
        sums.into_iter().map(|(sines, rays)| if rays > 0.0 { 255.0 * sines / rays } else { 0.0 }).collect()
    }

    pub(crate) fn record(&self, recorder: &Recorder<'_>) -> Result<String, Error> {
        // Ten bins take the room of an ordinary row.
        recorder.check_rows("range.sonar.rate_hz", self.rate_hz * f64::from(self.bins) / 10.0)?;
        let row = |(index, &time_s): (usize, &f64)| {
            let mut noise = recorder.noise("sonar", index as u64);
            let (bearing, bins) = self.beam(recorder.world, &recorder.pose(time_s), index, &mut noise);
            let mut row = format!("{time_s:.3},{:.3},{}", bearing.to_degrees(), self.range_m);
            bins.iter().for_each(|bin| _ = write!(row, ",{bin}"));
            row + "\n"
        };
        let mut log = format!("time,bearing_deg,range_m{}\n", numbered_columns("bin", self.bins.into()));
        log.par_extend(recorder.ticks(self.rate_hz, 0.31, &[]).par_iter().enumerate().map(row));
        let Self { beam_width_deg, beam_height_deg, .. } = self;
        Ok(recorder.log("sonar", "sonar", &self.mount, "sonar.csv", &log)?
            + &format!("beam_width_deg = {beam_width_deg:?}\nbeam_height_deg = {beam_height_deg:?}\n"))
    }
}

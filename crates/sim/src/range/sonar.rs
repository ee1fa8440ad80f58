//! A mechanically scanned sonar. Each bin holds the mean sine of the grazing angles of the fan's rays that end in it.

use std::fmt::Write;

use divemap_core::pose::{Mount, Pose, rotation_from_angles};
use nalgebra::{Point3, Vector3};
use rand::RngExt;
use rayon::prelude::*;
use serde::Deserialize;

use super::numbered;
use crate::recorder::{Error, Noise, Recorder, section};
use crate::scenario::within;
use crate::sensors::Sensor;
use crate::world::{Hit, World};

/// Rays across the beam's width.
const RAYS_ACROSS: u8 = 3;
/// The ringing falls to 1/e in this share of the range.
const RINGING_SHARE: f64 = 0.008;

/// The defaults are a Tritech MiniKing's.
#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Sonar {
    pub(crate) enabled: bool,
    pub(crate) mount: Mount,
    /// Beams each second.
    pub(crate) rate_hz: f64,
    pub(crate) range_m: f64,
    pub(crate) bins: u16,
    pub(crate) step_deg: f64,
    /// Centred ahead, and swept to and fro; at 360 the head keeps turning.
    pub(crate) sector_deg: f64,
    pub(crate) beam_width_deg: f64,
    pub(crate) beam_height_deg: f64,
    /// From the top of the fan to its bottom.
    pub(crate) rays: u16,
    /// The background's standard deviation, of 255, and an echo's as a share of its level.
    pub(crate) noise: f64,
    pub(crate) speckle: f64,
    /// The share of beams that another sounder's ping streaks.
    pub(crate) interference: f64,
}

impl Default for Sonar {
    fn default() -> Self {
        Self {
            enabled: false,
            mount: Mount::new([0.5, 0.0, -0.2], [0.0; 3]),
            rate_hz: 20.0,
            range_m: 30.0,
            bins: 300,
            step_deg: 1.8,
            sector_deg: 360.0,
            beam_width_deg: 3.0,
            beam_height_deg: 40.0,
            rays: 64,
            noise: 5.0,
            speckle: 0.12,
            interference: 0.03,
        }
    }
}

impl Sonar {
    fn bearing(&self, index: usize) -> f64 {
        let turned_deg = index as f64 * self.step_deg;
        let there_and_back_deg = turned_deg % (2.0 * self.sector_deg);
        let swept_deg = (there_and_back_deg - self.sector_deg).abs() - self.sector_deg / 2.0;
        if self.sector_deg >= 360.0 { turned_deg % 360.0 } else { swept_deg }.to_radians()
    }

    /// The head's bearing, clockwise from ahead, and the bins of the beam with this number.
    pub(crate) fn beam(
        &self,
        world: &World,
        local_from_vehicle: &Pose,
        index: usize,
        noise: &mut Noise,
    ) -> (f64, Vec<u8>) {
        let bearing = self.bearing(index);
        let levels = self.echoes(
            world,
            &(local_from_vehicle * self.mount.vehicle_from_sensor() * rotation_from_angles(0.0, 0.0, bearing)),
        );
        let streak = (noise.0.random::<f64>() < self.interference).then(|| noise.0.random::<f64>());
        let bin = |(bin, level): (usize, f64)| {
            let share = bin as f64 / f64::from(self.bins);
            let ringing = 400.0 * (-share / RINGING_SHARE).exp();
            let streak =
                streak.filter(|&start| share >= start).map_or(0.0, |start| 200.0 * (-8.0 * (share - start)).exp());
            (level * (1.0 + noise.normal(self.speckle))
                + ringing
                + streak
                + 2.0 * self.noise
                + noise.normal(self.noise)) as u8
        };
        (bearing, levels.into_iter().enumerate().map(bin).collect())
    }

    fn echoes(&self, world: &World, local_from_beam: &Pose) -> Vec<f64> {
        let mut sums = vec![(0.0, 0.0); self.bins.into()];
        let bin = |hit: &Hit| (hit.distance_m / self.range_m * f64::from(self.bins)) as usize;
        let angle =
            |index: f64, count: f64, full_deg: f64| (((index + 0.5) / count - 0.5) * full_deg.to_radians()).sin_cos();
        for (aside, ahead) in (0..RAYS_ACROSS).map(|index| angle(index.into(), RAYS_ACROSS.into(), self.beam_width_deg))
        {
            let mut above: Option<Hit> = None;
            for (down, level) in (0..self.rays).map(|index| angle(index.into(), self.rays.into(), self.beam_height_deg))
            {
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
}

impl Sensor for Sonar {
    fn check(&self) -> Result<(), Error> {
        within("range.sonar.rate_hz", self.rate_hz, 0.01..=200.0)?;
        within("range.sonar.range_m", self.range_m, 0.5..=300.0)?;
        within("range.sonar.bins", self.bins, 16.0..=4096.0)?;
        within("range.sonar.step_deg", self.step_deg, 0.05..=45.0)?;
        within("range.sonar.sector_deg", self.sector_deg, 1.0..=360.0)?;
        within("range.sonar.beam_width_deg", self.beam_width_deg, 0.1..=30.0)?;
        within("range.sonar.beam_height_deg", self.beam_height_deg, 0.1..=90.0)?;
        within("range.sonar.rays", self.rays, 1.0..=2000.0)?;
        within("range.sonar.noise", self.noise, 0.0..=100.0)?;
        within("range.sonar.speckle", self.speckle, 0.0..=1.0)?;
        within("range.sonar.interference", self.interference, 0.0..=1.0)
    }

    fn record(&self, recorder: &Recorder<'_>) -> Result<String, Error> {
        if !self.enabled {
            return Ok(String::new());
        }
        // Ten bins take the room of an ordinary row.
        recorder.check_rows("range.sonar.rate_hz", self.rate_hz * f64::from(self.bins) / 10.0)?;
        let row = |(index, &time_s): (usize, &f64)| {
            let (bearing, bins) =
                self.beam(recorder.world, &recorder.pose(time_s), index, &mut recorder.noise("sonar", index as u64));
            let mut row = format!("{time_s:.3},{:.3},{}", bearing.to_degrees(), self.range_m);
            bins.iter().for_each(|bin| _ = write!(row, ",{bin}"));
            row + "\n"
        };
        let mut log = format!("time,bearing_deg,range_m{}\n", numbered("bin", self.bins.into()));
        log.par_extend(recorder.ticks(self.rate_hz, 0.31).collect::<Vec<_>>().par_iter().enumerate().map(row));
        recorder.put("sonar.csv", log)?;
        let Self { beam_width_deg, beam_height_deg, .. } = self;
        Ok(section("sonar", "sonar", "sonar.csv", &self.mount)
            + &format!("beam_width_deg = {beam_width_deg:?}\nbeam_height_deg = {beam_height_deg:?}\n"))
    }
}

//! Finds a camera's clock offset: the shift in time at which the track moves and turns as the pictures do.
//!
//! The links' common scale and turn are fitted afresh at each shift, so a wrong altitude or mount does not mislead it.

use divemap_core::duration::format_duration;
use divemap_core::pose::wrap_angle;
use divemap_core::trajectory::{Trajectory, VisualLink};
use nalgebra::{Complex, ComplexField};
use rayon::prelude::*;

use crate::findings::{Estimate, Note, Verdict};
use crate::sensors::UNMEASURED_HEADING_SIGMA_RAD;
use crate::stats::median;

/// Links are taken between frames at most this far apart in time; at least and at most so many.
const MAX_LINK_S: f64 = 20.0;
const MIN_LINKS: usize = 8;
const MAX_LINKS: usize = 300;
/// The scales of the Cauchy loss: on a link's turn, and on its travel as a fraction of the usual one.
const TURN_SCALE_RAD: f64 = 0.01;
const TRAVEL_SCALE_FRACTION: f64 = 0.05;
/// A shift is refined within this reach, in such steps. One under the last is not worth aligning the frames again.
const FINE_REACH_S: f64 = 3.0;
const FINE_STEP_S: f64 = 0.05;
const MIN_OFFSET_S: f64 = 0.2;
/// Larger shifts are tried in such steps: up to the first reach always, and to the second if the loss per link is high.
const COARSE_STEP_S: f64 = 0.5;
const COARSE_REACHES_S: [f64; 2] = [120.0, 3600.0];
const HIGH_LOSS: f64 = 3.0;
/// Time zones are multiples of this, up to so many from UTC.
const ZONE_S: f64 = 1800.0;
const ZONES: i32 = 28;
/// One shift beats another if its links gain this many standard errors (a paired test), and this much loss in all.
const MIN_GAIN_SIGMAS: f64 = 2.8;
const MIN_GAIN: f64 = 10.0;
/// A large shift must also cut the loss to this fraction.
const MAX_LOSS_RATIO: f64 = 0.7;

/// What the pictures say of their camera's clock.
#[derive(Clone, Copy, Debug)]
pub struct CameraClock {
    /// To be added to the frames' times.
    pub offset_s: f64,
    /// Whether no other offset fits as well, as on a survey that repeats its pattern.
    pub is_unique: bool,
    sigma_s: f64,
}

struct Search<'a> {
    track: &'a Trajectory,
    links: Vec<&'a VisualLink>,
    travel_scale_m: f64,
    /// Each link's loss with no shift, which it keeps at one that takes it off the track.
    unshifted: Vec<f64>,
}

impl Search<'_> {
    fn losses(&self, shift_s: f64) -> Vec<f64> {
        let compare = |link: &&VisualLink| {
            let a = self.track.at(link.times_s[0] + shift_s)?.local_from_vehicle;
            let b = self.track.at(link.times_s[1] + shift_s)?.local_from_vehicle;
            let seen = a * link.a_from_b;
            let turn = wrap_angle(seen.rotation.euler_angles().2 - b.rotation.euler_angles().2);
            let [seen, tracked] = [seen, b].map(|end| end.translation.vector - a.translation.vector);
            Some((
                turn / TURN_SCALE_RAD.hypot(link.sigma_heading),
                Complex::new(seen.x, seen.y),
                Complex::new(tracked.x, tracked.y),
            ))
        };
        let rows: Vec<_> = self.links.iter().map(compare).collect();
        let ratios =
            || rows.iter().flatten().filter(|row| row.2.modulus() > self.travel_scale_m).map(|row| row.1 / row.2);
        let gain = Complex::new(median(ratios().map(|ratio| ratio.re)), median(ratios().map(|ratio| ratio.im)));
        let loss = |&(turn, seen, tracked): &(f64, Complex<f64>, Complex<f64>)| {
            (turn * turn).ln_1p() + ((seen - gain * tracked).modulus() / self.travel_scale_m).powi(2).ln_1p()
        };
        rows.iter().zip(&self.unshifted).map(|(row, &unshifted)| row.as_ref().map_or(unshifted, loss)).collect()
    }

    fn loss(&self, shift_s: f64) -> f64 {
        self.losses(shift_s).iter().sum()
    }

    /// Those of the shifts that leave the middle link on the track, with their losses, the best first.
    fn ranked(&self, shifts_s: impl Iterator<Item = f64>) -> Vec<(f64, f64)> {
        let middle_s = self.links[self.links.len() / 2].times_s[0];
        let shifts_s: Vec<f64> = shifts_s.filter(|shift_s| self.track.at(middle_s + shift_s).is_some()).collect();
        let mut ranked: Vec<_> = shifts_s.into_par_iter().map(|shift_s| (shift_s, self.loss(shift_s))).collect();
        ranked.sort_by(|a, b| a.1.total_cmp(&b.1));
        ranked
    }

    fn beats(&self, shift_s: f64, other_s: f64) -> bool {
        let gains: Vec<f64> =
            self.losses(other_s).iter().zip(self.losses(shift_s)).map(|(other, own)| other - own).collect();
        let error = gains.iter().map(|gain| gain * gain).sum::<f64>().sqrt();
        gains.iter().sum::<f64>() > MIN_GAIN.max(MIN_GAIN_SIGMAS * error)
    }

    /// The best shift near this one, if it is clearly better.
    fn refined(&self, shift_s: f64) -> f64 {
        let best = self.ranked(steps(shift_s, FINE_REACH_S, FINE_STEP_S)).first().map(|best| best.0);
        best.filter(|&best_s| (best_s - shift_s).abs() >= MIN_OFFSET_S && self.beats(best_s, shift_s))
            .unwrap_or(shift_s)
    }

    /// A large shift that clearly beats `near_s`, and whether it is the only one. Of equals, a time zone is taken.
    fn far(&self, near_s: f64) -> Option<(f64, bool)> {
        let near_loss = self.loss(near_s);
        let reach_s = COARSE_REACHES_S[usize::from(near_loss > HIGH_LOSS * self.links.len() as f64)];
        let zones_s = || (-ZONES..=ZONES).filter(|&zone| zone != 0).map(|zone| f64::from(zone) * ZONE_S);
        let near_zones_s = zones_s().flat_map(|zone_s| steps(zone_s, 10.0 * FINE_REACH_S, COARSE_STEP_S));
        let ranked = self.ranked(steps(0.0, reach_s, COARSE_STEP_S).chain(near_zones_s));
        let best_from = |other_s: f64| {
            let found = ranked.iter().find(|found| (found.0 - other_s).abs() > FINE_REACH_S)?;
            Some(self.ranked(steps(found.0, COARSE_STEP_S, FINE_STEP_S)).first()?.0)
        };
        let best_s = best_from(near_s)
            .filter(|&best_s| self.loss(best_s) < MAX_LOSS_RATIO * near_loss && self.beats(best_s, near_s))?;
        let zone_s = self.ranked(zones_s()).first().map(|zone| self.refined(zone.0));
        match zone_s.filter(|&zone_s| !self.beats(best_s, zone_s) && self.beats(zone_s, near_s)) {
            Some(zone_s) => Some((zone_s, true)),
            None => Some((best_s, best_from(best_s).is_none_or(|rival_s| self.beats(best_s, rival_s)))),
        }
    }
}

fn steps(centre_s: f64, reach_s: f64, step_s: f64) -> impl Iterator<Item = f64> {
    let count = (reach_s / step_s).round() as i32;
    (-count..=count).map(move |step| centre_s + f64::from(step) * step_s)
}

impl CameraClock {
    /// The offset that one camera's links show. `None` if they show none.
    pub fn find<'a>(track: &'a Trajectory, links: impl IntoIterator<Item = &'a VisualLink>) -> Option<Self> {
        let has_heading =
            |time_s| track.at(time_s).is_some_and(|state| state.covariance.m44.sqrt() < UNMEASURED_HEADING_SIGMA_RAD);
        let is_usable = |link: &&VisualLink| {
            (link.times_s[1] - link.times_s[0]).abs() < MAX_LINK_S && link.times_s.into_iter().all(has_heading)
        };
        let mut links: Vec<&VisualLink> = links.into_iter().filter(is_usable).collect();
        links.sort_by(|a, b| a.times_s[0].total_cmp(&b.times_s[0]));
        let links: Vec<_> = links.iter().copied().step_by(links.len() / MAX_LINKS + 1).collect();
        let travel_scale_m =
            TRAVEL_SCALE_FRACTION * median(links.iter().map(|link| link.a_from_b.translation.vector.norm()));
        if links.len() < MIN_LINKS || !travel_scale_m.is_normal() {
            return None;
        }
        let mut search = Search { track, unshifted: vec![0.0; links.len()], links, travel_scale_m };
        search.unshifted = search.losses(0.0);
        let near_s = search.refined(0.0);
        let (offset_s, is_unique) = search.far(near_s).unwrap_or((near_s, true));
        (offset_s != 0.0).then(|| {
            // The reach of the shifts that fit hardly worse.
            let max_loss = search.loss(offset_s) + MIN_GAIN / 2.0;
            let alike = search
                .ranked(steps(offset_s, FINE_REACH_S, FINE_STEP_S))
                .into_iter()
                .filter(|found| found.1 < max_loss);
            let sigma_s = alike.map(|found| (found.0 - offset_s).abs()).fold(FINE_STEP_S, f64::max);
            Self { offset_s, is_unique, sigma_s }
        })
    }

    /// Whether it is an ordinary delay, and not a clock that was set wrongly.
    pub fn is_small(&self) -> bool {
        self.offset_s.abs() <= FINE_REACH_S
    }

    /// The offset as an adopted correction of this sensor.
    pub fn estimate(&self, sensor: usize) -> Estimate {
        Estimate {
            sensor,
            name: "clock_offset_s",
            value: self.offset_s,
            sigma: self.sigma_s,
            verdict: Verdict::Adopted,
        }
    }

    /// What to tell of the camera `name`, whose `clock_offset_s` is `stated_s`.
    pub fn warning(&self, name: &str, stated_s: f64, is_applied: bool) -> Note {
        let (size, side) = (format_duration(self.offset_s.abs()), if self.offset_s < 0.0 { "ahead" } else { "behind" });
        let found = format!("the frames of {name} move as the track does only if the camera's clock is {size} {side}");
        let setting = format!("`clock_offset_s = {:.2}` in [sensors.{name}]", stated_s + self.offset_s);
        match (is_applied, self.is_small()) {
            (true, true) => {
                Note::note("camera-clock", found + "; that is applied", format!("To spare the search, set {setting}."))
            }
            (true, false) => {
                Note::check("camera-clock", found + "; that is applied", format!("If that is right, set {setting}."))
            }
            (false, true) => Note::check("camera-clock", found, format!("Set {setting}.")),
            (false, false) => {
                let others = if self.is_unique { "" } else { ", or off by another amount that fits too" };
                Note::wrong("camera-clock", found + others, format!("Check its `time_zone`, or try {setting}."))
            }
        }
    }
}

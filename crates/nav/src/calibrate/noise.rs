//! The slow errors of dead reckoning and of fixes, and the search for their sizes.

use crate::sensors::attitude::Heading;
use crate::sensors::fixes::{Aids, Axes, Source};
use crate::stats::minimise;
use crate::vehicle::Vehicle;

/// So many sources, those with most fixes, have an error that lasts from fix to fix.
pub(crate) const WANDERING_SOURCES: usize = 2;

/// Fixes that state no sigma and scatter less than this may just have been filtered, and are taken to be that good.
const FILTERED: (f64, f64) = (0.15, 1.0);

/// A noise level. Its logarithm is normal before the dive.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Level {
    pub(crate) value: f64,
    usual: f64,
    /// The standard deviation of the logarithm: 0 for a level that is not tuned.
    doubt: f64,
    /// The same, after the dive.
    pub(crate) doubt_left: f64,
}

impl Level {
    fn new(usual: f64, doubt: f64) -> Self {
        Self { value: usual, usual, doubt, doubt_left: doubt }
    }

    const ZERO: Self = Self { value: 0.0, usual: 0.0, doubt: 0.0, doubt_left: 0.0 };

    pub(crate) fn variance(&self) -> f64 {
        self.value * self.value
    }

    /// How much of a Gauss-Markov error of this size outlives a step, and the variance that the step adds.
    pub(crate) fn step(&self, step_s: f64, life_s: f64) -> (f64, f64) {
        // Close to the exponential, and far cheaper.
        let lives = step_s / life_s;
        let decay = 1.0 / (1.0 + lives * (1.0 + lives / 2.0));
        (decay, self.variance() * (1.0 - decay * decay))
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Noise {
    /// The position's random walk per root second, beyond what the velocity's white noise explains.
    pub(crate) walk: Level,
    /// The heading's slow error; its random walk per root second, if it is made from turn rates.
    pub(crate) heading: Level,
    /// Set in that case, to the variance at the start.
    heading_walks: Option<f64>,
    /// The velocity's slow error.
    pub(crate) drift: Level,
    /// How long those two last.
    pub(crate) life_s: Level,
    /// The velocity's random walk per root second while it is not measured.
    pub(crate) coast: Level,
    /// For each source, the factor on its fixes' sigmas.
    pub(crate) factors: Vec<Level>,
    /// The error that lasts from fix to fix, and for how long.
    pub(crate) wanders: [Level; WANDERING_SOURCES],
    pub(crate) wander_life_s: Level,
}

impl Noise {
    /// The levels before the dive. They are broad: a tenth or ten times each is no surprise.
    pub(crate) fn usual(vehicle: &Vehicle, aids: &Aids<'_>) -> Self {
        let level = aids.axes == Axes::Level;
        let reckons = vehicle.velocities.first.is_some();
        let (heading, heading_walks) = match vehicle.attitudes.heading {
            Heading::Absolute(sensor) if level && reckons => {
                let accuracy_deg = aids.dive.sensors[sensor].model.heading_accuracy_deg.unwrap_or(3.0);
                (Level::new((accuracy_deg / 10.0).to_radians(), 1.3), None)
            }
            Heading::Turns(sensor) if level => {
                let per_root_s = if aids.dive.sensors[sensor].readings.wheels.is_empty() { 5e-4 } else { 5e-3 };
                (Level::new(per_root_s, 1.5), Some(if aids.aids.is_empty() { 0.0 } else { 0.1 }))
            }
            Heading::Missing if level && reckons => (Level::new(0.1, 0.0), Some(1.0)),
            _ => (Level::ZERO, None),
        };
        let agility = |axis| vehicle.velocities.usual_agility(axis);
        let agility = if level { agility(0).zip(agility(1)).map(|(x, y)| (x + y) / 2.0) } else { agility(2) };
        let wander = |number: usize| match aids.sources.get(number) {
            Some(source) if level => Level::new(0.15 * source.sigma_m, 1.5),
            _ => Level::ZERO,
        };
        let doubt = |source: &Source| match (source.trusted, source.stated) {
            (true, _) => 0.0,
            (false, true) => 1.0,
            (false, false) => 1.2,
        };
        Self {
            walk: Level::new(0.005, 1.7),
            heading,
            heading_walks,
            drift: Level::new(0.001, 1.7),
            life_s: Level::new(100.0, 0.8),
            coast: agility.map_or(Level::new(0.05, 1.5), |agility| Level::new(agility.sqrt(), 0.6)),
            factors: aids.sources.iter().map(|source| Level::new(1.0, doubt(source))).collect(),
            wanders: std::array::from_fn(wander),
            wander_life_s: Level::new(15.0, if level { 0.8 } else { 0.0 }),
        }
    }

    /// The levels of a small vehicle, for a track that was made elsewhere.
    pub(crate) fn assumed() -> Self {
        let fixed = |value| Level::new(value, 0.0);
        Self {
            walk: Level::ZERO,
            heading: fixed(0.01),
            heading_walks: None,
            drift: fixed(0.003),
            life_s: fixed(100.0),
            coast: Level::ZERO,
            factors: Vec::new(),
            wanders: [Level::ZERO; WANDERING_SOURCES],
            wander_life_s: fixed(15.0),
        }
    }

    pub(crate) fn heading_start_variance(&self) -> f64 {
        self.heading_walks.unwrap_or(self.heading.variance())
    }

    /// How much of the heading's error outlives a step, and the variance that the step adds.
    pub(crate) fn heading_step(&self, step_s: f64) -> (f64, f64) {
        match self.heading_walks {
            Some(_) => (1.0, self.heading.variance() * step_s),
            None => self.heading.step(step_s, self.life_s.value),
        }
    }

    /// The part of the first source's error that changes too slowly for the dive to show, so that no number of fixes
    /// averages it away. It is what their scatter leaves of their stated sigma.
    pub(crate) fn unseen_m(&self, aids: &Aids<'_>) -> f64 {
        let Some(source) =
            aids.sources.first().filter(|source| aids.axes == Axes::Level && source.transceiver.is_none())
        else {
            return 0.0;
        };
        let scatter_m = self.factors[0].value * source.sigma_m;
        let stated_m = if source.stated {
            source.sigma_m
        } else if scatter_m < FILTERED.0 {
            FILTERED.1
        } else {
            0.0
        };
        let seen_m = scatter_m.hypot(self.wanders[0].value);
        if seen_m < 0.7 * stated_m { (stated_m * stated_m - seen_m * seen_m).sqrt() } else { 0.0 }
    }

    fn tuned_levels(&mut self) -> impl Iterator<Item = &mut Level> {
        let own = [&mut self.walk, &mut self.coast, &mut self.drift, &mut self.heading];
        let lives = [&mut self.life_s, &mut self.wander_life_s];
        self.factors.iter_mut().chain(own).chain(&mut self.wanders).chain(lives).filter(|level| level.doubt > 0.0)
    }

    /// Raises the slow errors' levels by a part of their own doubt. At its most probable level, an error that the dive
    /// can hardly show would be taken as absent, and the track as better than it is.
    pub(super) fn allow_for_doubt(&mut self) {
        for level in [&mut self.walk, &mut self.drift, &mut self.heading].into_iter().chain(&mut self.wanders) {
            level.value *= (0.3 * level.doubt_left).exp();
        }
    }

    /// Moves to the most probable levels, given minus the log of the fixes' likelihood.
    pub(super) fn tune(&mut self, misfit: impl Fn(&Self) -> f64 + Sync) {
        let mut point: Vec<f64> = self.tuned_levels().map(|level| level.value.ln()).collect();
        let start = self.clone();
        let curvatures = minimise(&mut point, |point| {
            let (mut noise, mut prior) = (start.clone(), 0.0);
            for (level, logarithm) in noise.tuned_levels().zip(point) {
                level.value = logarithm.exp();
                let sigmas = (logarithm - level.usual.ln()) / level.doubt;
                // The wall keeps noise-free logs from driving a level to zero.
                prior += sigmas * sigmas / 2.0 + 1e4 * (-sigmas - 4.0).max(0.0).powi(2);
            }
            misfit(&noise) + prior
        });
        for ((level, logarithm), curvature) in self.tuned_levels().zip(point).zip(curvatures) {
            level.value = logarithm.exp();
            level.doubt_left = curvature.max(level.doubt.powi(-2)).powf(-0.5);
        }
    }
}

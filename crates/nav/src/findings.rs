//! What the solver reports beside the track: rejected measurements, estimates and notes.

pub use divemap_core::warning::Warning as Note;
use serde::Serialize;

/// A correction counts as observable if the dive cuts its sigma to this fraction of the prior's.
pub(crate) const OBSERVABLE_SIGMA_RATIO: f64 = 0.7;

/// A measurement that was not used.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Rejection {
    /// The sensor's place in the dive's list.
    pub sensor: usize,
    /// As it was logged.
    pub time_s: f64,
    /// `position`, `velocity`, `depth`, `heading`, `roll`, `pitch`, `turn_rate` or `time`.
    pub quantity: &'static str,
    /// Why.
    pub reason: Reason,
}

/// Why a measurement was not used.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Reason {
    /// The sensor flagged it, or gave an impossible value.
    Invalid,
    /// All zeros, as sensors log when they have nothing.
    Zero,
    /// Under three beams of a DVL saw the seabed.
    TooFewBeams,
    /// The very same fix as the one before.
    Repeated,
    /// A surface antenna was under water.
    Submerged,
    /// A USBL's ship has no position or attitude at that time.
    NoShipPose,
    /// Far from the sensor's own readings before and after.
    Spike,
    /// Far from what all other measurements say.
    Outlier,
    /// The compass left the gyro's heading.
    MagneticDisturbance,
    /// A sensor that had been changing repeats one value for a long time.
    Frozen,
}

impl Reason {
    /// The word for it in tables.
    pub fn name(self) -> &'static str {
        match self {
            Self::Invalid => "invalid",
            Self::Zero => "zero",
            Self::TooFewBeams => "too_few_beams",
            Self::Repeated => "repeated",
            Self::Submerged => "submerged",
            Self::NoShipPose => "no_ship_pose",
            Self::Spike => "spike",
            Self::Outlier => "outlier",
            Self::MagneticDisturbance => "magnetic_disturbance",
            Self::Frozen => "frozen",
        }
    }
}

/// One figure of a sensor that the dive was asked for.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Estimate {
    /// The sensor's place in the dive's list.
    pub sensor: usize,
    /// What it is, ending in its unit: `heading_offset_deg`, `scale_percent`, `clock_offset_s` and so on.
    pub name: &'static str,
    /// A correction is on top of the sensor's settings.
    pub value: f64,
    /// Its standard deviation.
    pub sigma: f64,
    /// What became of it.
    pub verdict: Verdict,
}

impl Estimate {
    /// The value and its sigma, to the second digit of that.
    #[doc(hidden)]
    pub fn with_sigma(&self) -> String {
        if self.sigma == 0.0 {
            return format!("{:.3}", self.value);
        }
        let decimals = (1.0 - self.sigma.log10().floor()).clamp(0.0, 6.0) as usize;
        format!("{:.decimals$} ± {:.decimals$}", self.value, self.sigma)
    }
}

/// What became of an estimate.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Verdict {
    /// The track is made with it.
    Adopted,
    /// The dive shows it, but held-out fixes are predicted no better with it.
    NotNeeded,
    /// The dive cannot show it.
    Unobservable,
    /// A noise level, which is always used.
    Noise,
}

/// What the steps of a solution have to report.
#[derive(Debug, Default)]
pub(crate) struct Findings {
    pub(crate) rejections: Vec<Rejection>,
    pub(crate) estimates: Vec<Estimate>,
    pub(crate) notes: Vec<Note>,
}

impl Findings {
    pub(crate) fn reject(&mut self, sensor: usize, time_s: f64, quantity: &'static str, reason: Reason) {
        self.rejections.push(Rejection { sensor, time_s, quantity, reason });
    }

    pub(crate) fn estimate(&mut self, sensor: usize, name: &'static str, [value, sigma]: [f64; 2], verdict: Verdict) {
        self.estimates.push(Estimate { sensor, name, value, sigma, verdict });
    }

    /// A white-noise level that was measured on `count` samples.
    pub(crate) fn noise(&mut self, sensor: usize, name: &'static str, sigma: f64, count: usize) {
        self.estimate(sensor, name, [sigma, sigma / (count.max(1) as f64).sqrt()], Verdict::Noise);
    }

    pub(crate) fn note(&mut self, code: &'static str, message: impl ToString, advice: impl ToString) {
        self.notes.push(Note::note(code, message, advice));
    }

    pub(crate) fn check(&mut self, code: &'static str, message: impl ToString, advice: impl ToString) {
        self.notes.push(Note::check(code, message, advice));
    }

    pub(crate) fn wrong(&mut self, code: &'static str, message: impl ToString, advice: impl ToString) {
        self.notes.push(Note::wrong(code, message, advice));
    }

    pub(crate) fn absorb(&mut self, other: Self) {
        self.rejections.extend(other.rejections);
        self.estimates.extend(other.estimates);
        self.notes.extend(other.notes);
    }
}

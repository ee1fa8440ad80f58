//! The `[map]` section, and the keys of a range sensor's section.

use std::ops::RangeInclusive;
use std::path::PathBuf;

pub(crate) use divemap_range::mapping::SensorSettings;
use serde::Deserialize;

use super::section;

const MAX_BANDS: usize = 100;
const DEFAULT_BAND_M: f64 = 1.0;
const LENGTHS_M: RangeInclusive<f64> = 0.001..=100_000.0;

type Refusal = (&'static str, String);

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default)]
pub(crate) struct Settings {
    pub(crate) resolution_m: Option<f64>,
    pub(crate) coarse_resolution_m: Option<f64>,
    pub(crate) dem_resolution_m: Option<f64>,
    /// Whether a dive with no scanner maps what its frames measured.
    pub(crate) from_frames: Option<bool>,
    pub(crate) add_to: Option<PathBuf>,
    pub(crate) snapshot_every_s: Option<f64>,
    pub(crate) snapshot_every_scans: Option<std::num::NonZeroU64>,
    pub(crate) bands: Option<Vec<Band>>,
}

/// The heights that one navigation grid stands for.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Band {
    pub(crate) name: Option<String>,
    pub(crate) depth_m: Option<[f64; 2]>,
    pub(crate) height_m: Option<[f64; 2]>,
    pub(crate) free_share: Option<f64>,
}

impl Band {
    /// The band that is used if none is asked for.
    pub(crate) fn around(z_m: f64) -> Self {
        Self { height_m: Some([z_m - DEFAULT_BAND_M / 2.0, z_m + DEFAULT_BAND_M / 2.0]), ..Self::default() }
    }

    /// The stem of its files.
    pub(crate) fn stem(&self, index: usize) -> String {
        match (&self.name, index) {
            (Some(name), _) => format!("navmap-{name}"),
            (None, 0) => "navmap".to_owned(),
            (None, _) => format!("navmap-{}", index + 1),
        }
    }

    /// Its lowest and highest z.
    pub(crate) fn z_m(&self) -> [f64; 2] {
        let [a, b] = self.height_m.or(self.depth_m.map(|depths| depths.map(|depth_m| -depth_m))).unwrap_or_default();
        [a.min(b), a.max(b)]
    }
}

fn within(key: &'static str, value: Option<f64>, limits: RangeInclusive<f64>) -> Result<(), Refusal> {
    match value {
        Some(value) if !limits.contains(&value) => {
            Err((key, format!("{value} is not between {} and {}", limits.start(), limits.end())))
        }
        _ => Ok(()),
    }
}

impl section::Settings for Settings {
    fn check(&self) -> Result<(), Refusal> {
        within("resolution_m", self.resolution_m, LENGTHS_M)?;
        within("coarse_resolution_m", self.coarse_resolution_m, LENGTHS_M)?;
        within("dem_resolution_m", self.dem_resolution_m, LENGTHS_M)?;
        within("snapshot_every_s", self.snapshot_every_s, 0.001..=1e9)?;
        let bands = self.bands.as_deref().unwrap_or_default();
        within("bands", Some(bands.len() as f64), 0.0..=MAX_BANDS as f64)?;
        for (index, band) in bands.iter().enumerate() {
            let refuse = |cause: &str| Err(("bands", format!("band {} {cause}", index + 1)));
            let is_plain = |name: &String| {
                name.len() <= 60 && name.chars().all(|letter| letter.is_alphanumeric() || "-_.".contains(letter))
            };
            if band.depth_m.is_some() == band.height_m.is_some() {
                return refuse("needs either `depth_m = [from, to]` or `height_m = [from, to]`");
            } else if !band.name.as_ref().is_none_or(is_plain) {
                return refuse("has a name that cannot be part of a file's; use up to 60 letters, digits, - and _");
            } else if (0..index).any(|other| bands[other].stem(other).to_lowercase() == band.stem(index).to_lowercase())
            {
                return refuse("has the name of an earlier one");
            }
            within("bands", band.free_share, 0.0..=1.0)?;
        }
        Ok(())
    }
}

impl section::Settings for SensorSettings {
    fn check(&self) -> Result<(), Refusal> {
        within("max_range_m", self.max_range_m, LENGTHS_M)?;
        within("min_range_m", Some(self.min_range_m), 0.0..=self.max_range_m.unwrap_or(*LENGTHS_M.end()))?;
        within("hit_probability", Some(self.hit_probability), 0.501..=0.999)?;
        within("miss_probability", Some(self.miss_probability), 0.001..=0.499)?;
        within("counts_per_turn", Some(self.counts_per_turn.abs()), 1.0..=1e12)?;
        within("alpha0_deg", Some(self.alpha0_deg), -45.0..=45.0)?;
        within("beta0_deg", Some(self.beta0_deg), -45.0..=45.0)?;
        within("beam_width_deg", self.beam_width_deg, 0.1..=30.0)?;
        within("beam_height_deg", self.beam_height_deg, 0.1..=90.0)?;
        within("threshold_sigmas", Some(self.threshold_sigmas), 1.0..=100.0)?;
        within("sound_speed_mps", Some(self.sound_speed_mps), 300.0..=2000.0)?;
        within("sonar_range_m", self.sonar_range_m, 0.1..=2000.0)
    }
}

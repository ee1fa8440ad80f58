//! The keys of `[mosaic]` that decide how it looks and is stored.

use divemap_export::raster::Pixels;
use divemap_mosaic::render::RenderSettings;
use serde::Deserialize;

#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Compression {
    Lossless,
    Jpeg,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(default)]
pub(crate) struct Settings {
    correct_lamp: bool,
    correct_exposure: bool,
    correct_attenuation: bool,
    correct_haze: bool,
    white_balance: bool,
    colour_correction: f32,
    auto_levels: bool,
    route_seams: bool,
    blend: bool,
    bits: u8,
    compression: Compression,
    jpeg_quality: u8,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            correct_lamp: true,
            correct_exposure: true,
            correct_attenuation: true,
            correct_haze: true,
            white_balance: true,
            colour_correction: 1.0,
            auto_levels: true,
            route_seams: true,
            blend: true,
            bits: 8,
            compression: Compression::Lossless,
            jpeg_quality: 90,
        }
    }
}

impl super::Settings for Settings {
    fn check(&self) -> Result<(), (&'static str, String)> {
        match self {
            Self { colour_correction, .. } if !(0.0..=1.0).contains(colour_correction) => {
                Err(("colour_correction", "must be from 0 to 1".into()))
            }
            Self { bits: 8 | 16, jpeg_quality: 0 | 101.., .. } => Err(("jpeg_quality", "must be from 1 to 100".into())),
            Self { bits: 16, compression: Compression::Jpeg, .. } => {
                Err(("bits", "JPEG holds only 8 bits; use `compression = \"lossless\"` for 16".into()))
            }
            Self { bits: 8 | 16, .. } => Ok(()),
            _ => Err(("bits", "must be 8 or 16".into())),
        }
    }
}

impl Settings {
    pub(crate) fn steps(&self, cameras: Vec<usize>) -> RenderSettings {
        let mut steps = RenderSettings::default();
        (steps.lamp, steps.exposure) = (self.correct_lamp, self.correct_exposure);
        (steps.attenuation, steps.haze) = (self.correct_attenuation, self.correct_haze);
        (steps.white_balance, steps.levels) = (self.white_balance, self.auto_levels);
        (steps.route_seams, steps.blend) = (self.route_seams, self.blend);
        (steps.sixteen_bits, steps.cameras) = (self.bits == 16, cameras);
        steps.colour = self.colour_correction;
        steps
    }

    pub(crate) fn pixels(&self, colour: bool) -> Pixels {
        match (colour, self.bits == 16) {
            (false, false) => Pixels::Grey8,
            (false, true) => Pixels::Grey16,
            (true, false) => Pixels::Rgb8,
            (true, true) => Pixels::Rgb16,
        }
    }

    /// `None` for lossless tiles.
    pub(crate) fn jpeg_quality(&self) -> Option<u8> {
        (self.compression == Compression::Jpeg).then_some(self.jpeg_quality)
    }
}

//! All that is decided for the mosaic as a whole. From the plan, any tile can be painted without its neighbours.

use std::collections::BTreeMap;

use divemap_core::work::Progress;
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::blend::Survey;
use super::layout::{Footprint, Layout};
use super::library::Library;
use super::lighting::{Lighting, samples};
use super::patch::Patch;
use super::seams::{self, NOBODY};
use super::shelf::Shelf;
use super::tone::Tone;
use super::{Figures, RenderError, RenderSettings};

const PATCH_BYTES: usize = 48 << 20;
/// Frames in so many sizes come from no few cameras; the rest share a lamp pattern.
const MOST_CAMERAS: usize = 16;

#[derive(Serialize, Deserialize)]
pub(super) struct Plan {
    /// 1 if every frame is grey, else 3.
    pub(super) channels: usize,
    pub(super) lighting: Lighting,
    /// The slot of the frame that shows each cell.
    pub(super) owners: Vec<u32>,
    /// For each channel, the logarithm of the blend's gain in each cell; none if there is no blend.
    pub(super) corrections: Vec<Vec<f32>>,
    pub(super) tone: Tone,
    pub(super) figures: Figures,
}

impl Plan {
    pub(super) fn new(
        layout: &Layout<'_>,
        library: &Library<'_>,
        settings: &RenderSettings,
        progress: &dyn Progress,
    ) -> Result<Self, RenderError> {
        let count = layout.footprints.len();
        progress.begin("Measuring light", Some(count as u64));
        let measure = |slot: usize| {
            let thumbnail = library.thumbnail(layout, slot)?;
            let channels = thumbnail.picture.channels();
            let patch = Patch::new(layout, slot, &thumbnail.picture, channels, None);
            progress.advance(1);
            Ok((channels, thumbnail.shadows, samples::measure(layout, slot, &patch)))
        };
        let measured: Vec<_> = (0..count).into_par_iter().map(measure).collect::<Result<_, RenderError>>()?;
        let channels = measured.iter().map(|frame| frame.0).max().unwrap_or(1);
        let shadows: Vec<_> = measured.iter().map(|frame| frame.1).collect();
        let samples = measured.into_iter().flat_map(|frame| frame.2).collect();
        progress.begin("Fitting light", None);
        let lighting = Lighting::fit(samples, &cameras(layout, settings), settings);

        let shelf = Shelf::new(PATCH_BYTES, |patch: &Patch| patch.cover.len() * (5 + 4 * patch.values.len()));
        let patches = |slot: usize| {
            shelf.get(slot, || {
                Ok(Patch::new(layout, slot, &library.thumbnail(layout, slot)?.picture, channels, Some(&lighting)))
            })
        };
        let owners = seams::choose(layout, &patches, settings.route_seams, progress)?;
        let survey = Survey::new(layout, &patches, &owners, progress)?;
        drop(shelf);

        let tone = Tone::new(&survey.histogram, &shadows, settings);
        let mut cells = vec![0u64; count];
        owners.iter().filter(|&&owner| owner != NOBODY).for_each(|&owner| cells[owner as usize] += 1);
        let figures = Figures {
            frames_shown: cells.iter().filter(|&&cells| cells > 0).count(),
            covered_px: (cells.iter().sum::<u64>() * (layout.cell as u64).pow(2))
                .min(layout.canvas.rect().area() as u64),
            lamp_ratio: rounded(lighting.lamp_ratio()),
            exposure_ratio: rounded(lighting.exposure_ratio()),
            seam_step: rounded(survey.median_step().exp_m1()),
            veil: tone.veil.map(rounded),
            gain: tone.gain.map(rounded),
        };
        let corrections = if settings.blend { survey.solve(layout, &owners, channels, progress) } else { Vec::new() };
        Ok(Self { channels, lighting, owners, corrections, tone, figures })
    }
}

fn rounded(figure: impl Into<f64>) -> f64 {
    (figure.into() * 1e4).round() / 1e4
}

/// Numbers the lamp patterns: one for each camera and size of frame.
fn cameras(layout: &Layout<'_>, settings: &RenderSettings) -> Vec<usize> {
    let mut numbers = BTreeMap::new();
    let number = |footprint: &Footprint| {
        let next = numbers.len().min(MOST_CAMERAS - 1);
        *numbers.entry((settings.cameras.get(footprint.frame), footprint.frame_px)).or_insert(next)
    };
    layout.footprints.iter().map(number).collect()
}

//! All that is decided for the mosaic as a whole. From the plan, any tile can be painted without its neighbours.

use std::collections::BTreeMap;

use divemap_core::work::Progress;
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::blend::SeamSteps;
use super::error::RenderError;
use super::frame_cache::FrameCache;
use super::grid::{Footprint, PlanGrid};
use super::lighting::{Lighting, observations};
use super::lru::LruCache;
use super::patch::Patch;
use super::seams::{self, NO_LABEL};
use super::settings::RenderSettings;
use super::tone::Tone;

const PATCH_BYTES: usize = 48 << 20;
/// Frames in more sizes than this are a mixed collection, and the rest share one flat field.
const MAX_CAMERAS: usize = 16;

/// What the plan found.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Figures {
    /// How many frames give some pixels.
    pub frames_shown: usize,
    /// How many pixels have data, counted in cells.
    pub covered_px: u64,
    /// The brightest part of the lamp pattern over the darkest.
    pub lamp_ratio: f64,
    /// The highest exposure over the lowest.
    pub exposure_ratio: f64,
    /// The median step in brightness across a seam before the blend, as a share.
    pub seam_step: f64,
    /// The same for the ratio of the two colours that differ most.
    #[serde(default)]
    pub seam_colour_step: f64,
    /// Whether the blend's solver converged, or was not needed.
    #[serde(default)]
    pub blend_converged: bool,
    /// The veil taken off red, green and blue, as a share of white.
    pub veil: [f64; 3],
    /// The gain then given to each.
    pub gain: [f64; 3],
}

/// A plan, with the grid and the frames that it refers to.
pub(super) struct PlannedMosaic<'a> {
    pub(super) grid: PlanGrid<'a>,
    pub(super) frame_cache: FrameCache<'a>,
    pub(super) plan: Plan,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Plan {
    /// 1 if every frame is grey, else 3.
    pub(super) channels: usize,
    pub(super) lighting: Lighting,
    /// For each cell, the slot of the frame that shows it.
    pub(super) labels: Vec<u32>,
    /// For each channel, the logarithm of the blend's gain in each cell; none if there is no blend.
    pub(super) corrections: Vec<Vec<f32>>,
    pub(super) tone: Tone,
    pub(super) figures: Figures,
}

impl Plan {
    pub(super) fn new(
        grid: &PlanGrid<'_>,
        frame_cache: &FrameCache<'_>,
        settings: &RenderSettings,
        progress: &dyn Progress,
    ) -> Result<Self, RenderError> {
        let count = grid.footprints.len();
        progress.begin("Measuring light", Some(count as u64));
        let measure = |slot: usize| {
            let thumbnail = frame_cache.thumbnail(grid, slot)?;
            let channels = thumbnail.picture.channels();
            let patch = Patch::new(grid, slot, &thumbnail, channels, None);
            progress.advance(1);
            Ok((channels, thumbnail.shadows, observations::measure(grid, slot, &patch)))
        };
        let measured: Vec<_> = (0..count).into_par_iter().map(measure).collect::<Result<_, RenderError>>()?;
        let channels = measured.iter().map(|frame| frame.0).max().unwrap_or(1);
        let shadows: Vec<_> = measured.iter().map(|frame| frame.1).collect();
        let observed = measured.into_iter().flat_map(|frame| frame.2).collect();
        progress.begin("Fitting light", None);
        let lighting = Lighting::fit(observed, &cameras(grid, settings), settings);

        let patch_cache =
            LruCache::new(PATCH_BYTES, |patch: &Patch| patch.validity.len() * (5 + 4 * patch.values.len()));
        let patches = |slot: usize| {
            patch_cache.get(slot, || {
                let correction = |in_frame, range| lighting.correction(slot, in_frame, range);
                Ok(Patch::new(grid, slot, &*frame_cache.thumbnail(grid, slot)?, channels, Some(&correction)))
            })
        };
        let labels = seams::find(grid, &patches, settings.route_seams, progress)?;
        let steps = SeamSteps::new(grid, &patches, &labels, progress)?;
        drop(patch_cache);

        let tone = Tone::new(&steps.histogram, &shadows, settings);
        let mut cells = vec![0u64; count];
        labels.iter().filter(|&&label| label != NO_LABEL).for_each(|&label| cells[label as usize] += 1);
        let seam_step = rounded(steps.median_step().exp_m1());
        let seam_colour_step = rounded(steps.median_colour_step().exp_m1());
        let (corrections, blend_converged) =
            if settings.blend { steps.solve(grid, &labels, channels, progress) } else { (Vec::new(), true) };
        let figures = Figures {
            frames_shown: cells.iter().filter(|&&cells| cells > 0).count(),
            covered_px: (cells.iter().sum::<u64>() * (grid.cell as u64).pow(2)).min(grid.canvas.rect().area() as u64),
            lamp_ratio: rounded(lighting.lamp_ratio()),
            exposure_ratio: rounded(lighting.exposure_ratio()),
            seam_step,
            seam_colour_step,
            blend_converged,
            veil: tone.veil.map(rounded),
            gain: tone.gain.map(rounded),
        };
        Ok(Self { channels, lighting, labels, corrections, tone, figures })
    }
}

fn rounded(figure: impl Into<f64>) -> f64 {
    (figure.into() * 1e4).round() / 1e4
}

/// Numbers the flat fields: one for each camera and size of frame.
fn cameras(grid: &PlanGrid<'_>, settings: &RenderSettings) -> Vec<usize> {
    let mut numbers = BTreeMap::new();
    let number = |footprint: &Footprint| {
        let next = numbers.len().min(MAX_CAMERAS - 1);
        *numbers.entry((settings.cameras.get(footprint.frame), footprint.frame_px)).or_insert(next)
    };
    grid.footprints.iter().map(number).collect()
}

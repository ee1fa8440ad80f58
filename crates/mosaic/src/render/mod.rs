//! Turns placed frames into the pixels of a mosaic.
//!
//! An [`Outline`] plans the whole mosaic from thumbnails, on a coarse and sparse grid of cells:
//!
//! 1. `lighting`: flat-field correction and gain compensation.
//! 2. `seams`: seam finding by graph cuts, which labels each cell with a frame.
//! 3. `blend`: gradient-domain (Poisson) blending, in place of feathering or multi-band blending.
//! 4. `tone`: haze removal, white balance and tone mapping.
//!
//! A [`Renderer`] then warps and composites any tile at full size from that plan, so the canvas is never in memory.

mod blend;
mod blocks;
mod canvas;
pub mod compare;
mod composite;
mod error;
mod frame_cache;
mod grid;
mod lighting;
mod lru;
mod min_cut;
mod multigrid;
mod padded;
mod patch;
mod plan;
mod renderer;
mod seams;
mod settings;
#[cfg(test)]
mod tests;
mod tone;
mod view_cost;
mod viewshed;
mod warp;

use divemap_core::work::{Key, Progress, Store, cached};

use crate::{FrameSource, Projection};
pub use canvas::Canvas;
pub use error::RenderError;
use frame_cache::FrameCache;
use grid::PlanGrid;
use patch::BATCH_FRAMES;
pub use plan::Figures;
use plan::{Plan, PlannedMosaic};
pub use renderer::Renderer;
pub use settings::RenderSettings;

/// A mosaic whose size is known and for which nothing has been read yet.
pub struct Outline<'a> {
    source: &'a dyn FrameSource,
    grid: PlanGrid<'a>,
}

impl<'a> Outline<'a> {
    /// Finds where the frames of `projection` fall on `canvas`.
    pub fn new(
        source: &'a dyn FrameSource,
        projection: &'a dyn Projection,
        canvas: Canvas,
    ) -> Result<Self, RenderError> {
        Ok(Self { source, grid: PlanGrid::new(source, projection, canvas)? })
    }

    /// About how many pixels will have data, at most.
    pub fn most_covered_px(&self) -> u64 {
        self.grid.most_covered_px()
    }

    /// About the least memory in which the mosaic can be made on the current thread pool.
    pub fn least_memory_bytes(&self) -> u64 {
        let PlanGrid { blocks, footprints, .. } = &self.grid;
        let threads = rayon::current_num_threads();
        let window = (0..footprints.len()).map(|slot| self.grid.window(slot).area()).max().unwrap_or(0);
        let lighting = footprints.len() * lighting::observations::SQUARES_ACROSS.powi(2) as usize * 110;
        // Seams and the solver take about 85 bytes a cell, an expansion move 100, and a thread's tiles 30 MB.
        let planning =
            lighting.max(blocks.cells() * 85) + window * (24 * BATCH_FRAMES.min(footprints.len()) + 100 * threads);
        (planning + (120 << 20) + threads * ((30 << 20) + 3 * self.frame_bytes())) as u64
    }

    fn frame_bytes(&self) -> usize {
        let pixels = self.grid.footprints.iter().map(|f| f.frame_px[0] as usize * f.frame_px[1] as usize);
        4 * pixels.max().unwrap_or(0)
    }

    /// Plans the mosaic, or finds its plan in `store`. Up to `spare_bytes` of memory keep frames decoded,
    /// which saves time and changes no pixel.
    pub fn plan(
        self,
        settings: &RenderSettings,
        spare_bytes: u64,
        store: &'a dyn Store,
        progress: &dyn Progress,
    ) -> Result<Renderer<'a>, RenderError> {
        // Enough for the frames along the edge of what has been painted, and for each thread's place on it.
        let useful = (192 << 20).max(5 * rayon::current_num_threads() * self.frame_bytes());
        let frame_cache = FrameCache::new(self.source, store, spare_bytes.min(useful as u64) as usize);
        let grid = self.grid;
        let frames: Vec<Key> = grid.footprints.iter().map(|footprint| footprint.key).collect();
        let key =
            Key::of("mosaic plan", &(frames, grid.canvas, RenderSettings { sixteen_bits: false, ..settings.clone() }));
        let plan = cached(store, key, || Plan::new(&grid, &frame_cache, settings, progress))?;
        Ok(Renderer::new(PlannedMosaic { grid, frame_cache, plan }, key, settings.sixteen_bits))
    }
}

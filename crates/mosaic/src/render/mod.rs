//! Turns placed frames into the pixels of a mosaic.
//!
//! A [`Renderer`] first plans the whole mosaic on a coarse, sparse grid of cells, from thumbnails: the light of each
//! frame, which frame shows each cell, and the Poisson blend. It then paints any window at full size from that plan,
//! so the canvas is never held in memory.

mod blend;
mod blocks;
pub mod compare;
mod composite;
mod cut;
mod layout;
mod library;
mod lighting;
mod multigrid;
mod patch;
mod picture;
mod plan;
mod seams;
mod shelf;
#[cfg(test)]
mod tests;
mod tile;
mod tone;
mod warp;

use std::sync::Mutex;

use divemap_core::work::{Key, Progress, Store, cached};
use image::DynamicImage;
use nalgebra::Vector2;
use pulp::Arch;
use serde::{Deserialize, Serialize};

use crate::{FrameSource, Projection};
use blocks::{Rect, SIDE};
use composite::Composite;
use layout::Layout;
use library::Library;
use plan::Plan;

/// How many frames' patches are worked on at once.
const BATCH: usize = 64;

/// Why a mosaic could not be made.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum RenderError {
    /// A frame could not be read. The text names it.
    #[error("{0}")]
    Frame(String),
    /// No frame falls on the canvas.
    #[error("no frame falls on the mosaic")]
    Empty,
    /// The canvas is beyond what any machine could render.
    #[error("a mosaic of {width} x {height} pixels is too large; choose a larger pixel")]
    TooLarge {
        /// In pixels.
        width: u32,
        /// In pixels.
        height: u32,
    },
}

/// The grid of a mosaic's pixels on the plane of its [`Projection`].
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Canvas {
    top_left: [f64; 2],
    pixel: f64,
    size_px: [u32; 2],
}

impl Canvas {
    /// `top_left` is the outer corner of the first pixel, and `pixel` a pixel's side, in the plane's unit.
    pub fn new(top_left: [f64; 2], pixel: f64, size_px: [u32; 2]) -> Self {
        Self { top_left, pixel, size_px }
    }

    fn rect(&self) -> Rect {
        Rect { x: 0, y: 0, width: self.size_px[0] as usize, height: self.size_px[1] as usize }
    }

    fn plane_from_canvas(&self, place: Vector2<f64>) -> Vector2<f64> {
        Vector2::new(self.top_left[0] + place.x * self.pixel, self.top_left[1] - place.y * self.pixel)
    }

    fn canvas_from_plane(&self, point: Vector2<f64>) -> Vector2<f64> {
        Vector2::new(point.x - self.top_left[0], self.top_left[1] - point.y) / self.pixel
    }
}

/// Which steps to take. All are on by default; with all off, a pixel has the value that its frame has.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct RenderSettings {
    /// Divide out the pattern of the lamps and the lens.
    pub lamp: bool,
    /// Level the exposure and white balance between frames.
    pub exposure: bool,
    /// Make up for the light, most of all red, that is lost as the range grows.
    pub attenuation: bool,
    /// Take off the veil of backscatter.
    pub haze: bool,
    /// Remove the water's overall cast.
    pub white_balance: bool,
    /// Set the overall brightness, and squeeze highlights instead of clipping them.
    pub levels: bool,
    /// Move seams off what the frames disagree on. Otherwise the nearest centre wins.
    pub route_seams: bool,
    /// Hide the steps at seams with a Poisson blend.
    pub blend: bool,
    /// Give 16 bits for each sample instead of 8.
    pub sixteen_bits: bool,
    /// Which camera took each frame of the source. It may be empty if there is one.
    pub cameras: Vec<usize>,
}

impl Default for RenderSettings {
    fn default() -> Self {
        Self {
            lamp: true,
            exposure: true,
            attenuation: true,
            haze: true,
            white_balance: true,
            levels: true,
            route_seams: true,
            blend: true,
            sixteen_bits: false,
            cameras: Vec::new(),
        }
    }
}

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
    /// The veil taken off red, green and blue, as a share of white.
    pub veil: [f64; 3],
    /// The gain then given to each.
    pub gain: [f64; 3],
}

/// A mosaic whose size is known and for which nothing has been read yet.
pub struct Outline<'a> {
    source: &'a dyn FrameSource,
    layout: Layout<'a>,
}

impl<'a> Outline<'a> {
    /// Finds where the frames of `projection` fall on `canvas`.
    pub fn new(
        source: &'a dyn FrameSource,
        projection: &'a dyn Projection,
        canvas: Canvas,
    ) -> Result<Self, RenderError> {
        Ok(Self { source, layout: Layout::new(source, projection, canvas)? })
    }

    /// About how many pixels will have data, at most.
    pub fn most_covered_px(&self) -> u64 {
        self.layout.most_covered_px()
    }

    /// About the least memory in which the mosaic can be made on the current thread pool.
    pub fn least_memory_bytes(&self) -> u64 {
        let Layout { blocks, footprints, .. } = &self.layout;
        let threads = rayon::current_num_threads();
        let window = (0..footprints.len()).map(|slot| self.layout.window(slot).area()).max().unwrap_or(0);
        let lighting = footprints.len() * lighting::samples::SQUARES_ACROSS.powi(2) as usize * 110;
        // Seams and the solver take about 85 bytes a cell, a frame's bid 100, and a thread's tiles 30 MB.
        let planning = lighting.max(blocks.cells() * 85) + window * (24 * BATCH.min(footprints.len()) + 100 * threads);
        (planning + (120 << 20) + threads * ((30 << 20) + 3 * self.frame_bytes())) as u64
    }

    fn frame_bytes(&self) -> usize {
        let pixels = self.layout.footprints.iter().map(|f| f.frame_px[0] as usize * f.frame_px[1] as usize);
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
        let library = Library::new(self.source, store, spare_bytes.min(useful as u64) as usize);
        let layout = self.layout;
        let frames: Vec<Key> = layout.footprints.iter().map(|footprint| footprint.key).collect();
        let key = Key::of(
            "mosaic plan",
            &(frames, layout.canvas, RenderSettings { sixteen_bits: false, ..settings.clone() }),
        );
        let plan = cached(store, key, || Plan::new(&layout, &library, settings, progress))?;
        Ok(Renderer { layout, library, plan, key, sixteen_bits: settings.sixteen_bits, spare: Mutex::default() })
    }
}

/// A planned mosaic, which paints square tiles on request, from any thread and in any order.
pub struct Renderer<'a> {
    layout: Layout<'a>,
    library: Library<'a>,
    plan: Plan,
    key: Key,
    sixteen_bits: bool,
    /// Buffers that no thread is using. Fresh memory costs more to map than to paint.
    spare: Mutex<Vec<Composite>>,
}

impl Renderer<'_> {
    /// What the plan found.
    pub fn figures(&self) -> &Figures {
        &self.plan.figures
    }

    /// Whether tiles are in colour, which they are if any frame is.
    pub fn has_colour(&self) -> bool {
        self.plan.channels == 3
    }

    /// A hash of all that decides a tile's pixels; `None` if it is surely empty.
    pub fn tile_key(&self, corner_px: [u32; 2], side_px: u32) -> Option<Key> {
        let blocks = square(corner_px, side_px).coarsened(self.layout.cell).coarsened(SIDE);
        let touched = blocks.places().any(|place| self.layout.blocks.number(place).is_some());
        touched.then(|| Key::of("mosaic tile", &(self.key, self.sixteen_bits, corner_px, side_px)))
    }

    /// Paints a square, with alpha; `None` if it has no data. Multiples of 256 pixels waste no work.
    pub fn tile(&self, corner_px: [u32; 2], side_px: u32) -> Result<Option<DynamicImage>, RenderError> {
        tile::paint(self, square(corner_px, side_px))
    }
}

fn square(corner_px: [u32; 2], side_px: u32) -> Rect {
    let [x, y] = corner_px.map(|place| place.min(1 << 30) as i32);
    Rect { x, y, width: side_px as usize, height: side_px as usize }
}

/// Runs `work`, which must be marked to be inlined, with the instructions of `arch`.
///
/// Asking for `FnOnce` matters: any other closure reaches `pulp` through a shim that keeps the plain instructions.
#[inline(always)]
fn vectorised(arch: Arch, work: impl FnOnce()) {
    arch.dispatch(work);
}

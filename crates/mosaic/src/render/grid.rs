//! Where each frame falls on the canvas, and the coarse grid on which the whole mosaic is planned.

use divemap_core::statistics::median;
use divemap_core::work::Key;
use nalgebra::{Vector2, Vector3};
use rayon::prelude::*;

use super::blocks::{AREA, Blocks, Rect, SIDE};
use super::canvas::Canvas;
use super::error::RenderError;
use crate::{FrameSource, Projection, Sight};

/// Points along each side of the lattice that outlines a frame.
const LATTICE: usize = 9;
/// Cells are made larger until the plan has no more than this many, which takes about 700 MB.
const PREFERRED_CELLS: usize = 8 << 20;
/// Seams need some room: cells stop growing when a frame is this few across.
const MIN_CELLS_ACROSS: f64 = 20.0;
/// Far beyond any memory; it only bounds the time spent counting.
const MAX_BLOCKS: usize = 1 << 23;
const MAX_SIDE_PX: u32 = 1 << 29;

/// A frame on the canvas. Lengths are in canvas pixels, from the outer corner of the first.
pub(super) struct Footprint {
    /// The frame's index in the source.
    pub(super) frame: usize,
    pub(super) frame_px: [u32; 2],
    pub(super) bounds: Rect,
    pub(super) centre: Vector2<f64>,
    /// The size of a frame pixel.
    pub(super) scale: f64,
    /// A hash of its pixels and of where they go.
    pub(super) key: Key,
}

pub(super) struct PlanGrid<'a> {
    pub(super) projection: &'a dyn Projection,
    pub(super) canvas: Canvas,
    /// A frame's index here is its slot.
    pub(super) footprints: Vec<Footprint>,
    /// The side of a square as large as the median footprint.
    pub(super) frame_side: f64,
    /// The side of a cell, in canvas pixels: a power of two.
    pub(super) cell: usize,
    /// The blocks of cells that some frame may touch.
    pub(super) blocks: Blocks,
}

impl<'a> PlanGrid<'a> {
    pub(super) fn new(
        source: &dyn FrameSource,
        projection: &'a dyn Projection,
        canvas: Canvas,
    ) -> Result<Self, RenderError> {
        let [width, height] = canvas.size_px;
        let too_large = RenderError::TooLarge { width, height };
        if width.max(height) > MAX_SIDE_PX {
            return Err(too_large);
        }
        let outline = |&frame: &usize| Footprint::new(source, projection, &canvas, frame);
        let footprints: Vec<_> = projection.frames().par_iter().filter_map(outline).collect();
        let frame_side = median(footprints.iter().map(Footprint::side)).ok_or(RenderError::Empty)?;

        // Fifty to a hundred cells across a frame tell objects apart; large frames get up to twice that.
        let power = |limit: f64| 1usize << (limit.max(2.0) as usize).ilog2();
        let mut cell = power(frame_side / 50.0).min(16).max(power(frame_side / 100.0));
        // Sharp relief needs cells about as fine as its own.
        cell = projection.finest_relief().map_or(cell, |relief| cell.min(power(1.5 * relief / canvas.pixel).max(4)));
        loop {
            let touched = |footprint: &Footprint| footprint.window(cell).coarsened(SIDE);
            let countable = footprints.iter().all(|footprint| touched(footprint).area() <= MAX_BLOCKS);
            let blocks = countable.then(|| Blocks::new(footprints.iter().flat_map(|f| touched(f).places())));
            let coarsest = frame_side / (2 * cell) as f64 <= MIN_CELLS_ACROSS;
            match blocks {
                Some(blocks) if coarsest || blocks.cells() <= PREFERRED_CELLS => {
                    return Ok(Self { projection, canvas, footprints, frame_side, cell, blocks });
                }
                None if coarsest => return Err(too_large),
                _ => cell *= 2,
            }
        }
    }

    /// The cells that a frame may touch, with a rim that it does not.
    pub(super) fn window(&self, slot: usize) -> Rect {
        self.footprints[slot].window(self.cell)
    }

    /// The cells of the canvas.
    pub(super) fn cells(&self) -> Rect {
        self.canvas.rect().coarsened(self.cell)
    }

    /// The side of a typical frame, in cells.
    pub(super) fn frame_cells(&self) -> f32 {
        (self.frame_side / self.cell as f64) as f32
    }

    /// An upper bound on the pixels that have data.
    pub(super) fn most_covered_px(&self) -> u64 {
        let frames: f64 = self.footprints.iter().map(|footprint| footprint.side().powi(2)).sum();
        let blocks = (self.blocks.places().len() * AREA) as f64 * (self.cell as f64).powi(2);
        (1.2 * frames).min(blocks).min(self.canvas.rect().area() as f64) as u64
    }

    /// How a frame sees a place on the canvas.
    pub(super) fn sight(&self, slot: usize, place: Vector2<f64>) -> Option<Sight> {
        let sight = self.projection.sight(self.footprints[slot].frame, self.canvas.plane_from_canvas(place))?;
        let range = sight.range.filter(|range| range.is_finite() && *range > 0.0);
        sight.pixel.iter().all(|value| value.is_finite()).then_some(Sight { range, ..sight })
    }

    /// The frame pixel that shows a place on the canvas, and the camera's distance from it.
    pub(super) fn project(&self, slot: usize, place: Vector2<f64>) -> Option<([f32; 2], Option<f32>)> {
        self.sight(slot, place).map(|sight| (sight.pixel.cast().into(), sight.range.map(|range| range as f32)))
    }

    /// A frame's camera, with x and y on the canvas, and z in canvas pixels above the plane.
    pub(super) fn viewpoint(&self, slot: usize) -> Option<Vector3<f64>> {
        let camera = self.projection.viewpoint(self.footprints[slot].frame)?;
        Some(self.canvas.canvas_from_plane(camera.coords.xy()).push(camera.z / self.canvas.pixel))
    }
}

impl Footprint {
    /// `None` if the frame misses the canvas.
    fn new(source: &dyn FrameSource, projection: &dyn Projection, canvas: &Canvas, frame: usize) -> Option<Self> {
        let frame_px = source.size_px(frame);
        let spacing = Vector2::from(frame_px).cast::<f64>() / (LATTICE - 1) as f64;
        let lattice: Vec<Option<Vector2<f64>>> = (0..LATTICE * LATTICE)
            .map(|k| {
                let pixel = Vector2::new(k % LATTICE, k / LATTICE).cast().component_mul(&spacing).add_scalar(-0.5);
                let place = canvas.canvas_from_plane(projection.plane_from_pixel(frame, pixel)?);
                place.iter().all(|value| value.is_finite()).then_some(place)
            })
            .collect();
        let scale_at = |k: usize| {
            let (across, down) = (lattice[k + 1]? - lattice[k]?, lattice[k + LATTICE]? - lattice[k]?);
            Some((across.perp(&down).abs() / spacing.product()).sqrt())
        };
        let squares = (0..LATTICE * (LATTICE - 1)).filter(|k| k % LATTICE < LATTICE - 1);
        let scale = median(squares.filter_map(scale_at)).filter(|scale| scale.is_normal())?;
        let extent = Vec::from_iter(projection.extent(frame).into_iter().map(|point| canvas.canvas_from_plane(point)));
        let places = || lattice.iter().flatten().chain(&extent);
        let centre = lattice[lattice.len() / 2].unwrap_or(places().sum::<Vector2<f64>>() / places().count() as f64);

        // Between lattice points relief may push the outline out a little. What an oblique frame shows
        // many frame sizes away is too smeared to use.
        let diagonal = scale * spacing.norm() * (LATTICE - 1) as f64;
        let low = places().fold(centre, |low, place| low.inf(place)).sup(&centre.add_scalar(-3.0 * diagonal));
        let high = places().fold(centre, |high, place| high.sup(place)).inf(&centre.add_scalar(3.0 * diagonal));
        let whole = |corner: Vector2<f64>, margin: f64| corner.map(|v| (v + margin).clamp(-1e9, 1e9) as i32).into();
        let margin = 0.02 * diagonal + 1.0;
        let bounds = Rect::between(whole(low, -margin), whole(high, margin)).intersection(canvas.rect());
        let key = Key::of("footprint", &(source.key(frame), &lattice));
        (bounds.area() > 0).then_some(Self { frame, frame_px, bounds, centre, scale, key })
    }

    fn side(&self) -> f64 {
        self.scale * (f64::from(self.frame_px[0]) * f64::from(self.frame_px[1])).sqrt()
    }

    fn window(&self, cell: usize) -> Rect {
        self.bounds.coarsened(cell).grown(2)
    }

    /// A frame pixel as shares of the frame's half width and half height, from its centre.
    pub(super) fn normalised(&self, pixel: [f32; 2]) -> [f32; 2] {
        [0, 1].map(|axis| (2.0 * pixel[axis] + 1.0) / self.frame_px[axis] as f32 - 1.0)
    }
}

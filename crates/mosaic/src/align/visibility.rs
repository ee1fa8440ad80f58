//! Which ground a frame may be trusted to show, if it looks ahead or the ground is rough.
//!
//! A ray that grazes the ground turns a small error of height into a large one of place, and may meet no ground at
//! all. So such a ray counts only where the ground was measured. A steep ray of a frame that looks down, and any ray where the frame has nothing
//! but a plane to go by, counts as far as the picture has texture: open water has none.

use divemap_features::Plane;
use nalgebra::{Point3, Vector2};
use serde::{Deserialize, Serialize};

use super::surface::{Grid, HeightSample, Surface};
use super::texture::Texture;
use super::view::View;

/// A frame whose axis is within 25° of straight down, over gentle ground, shows ground throughout.
pub(super) const MIN_NADIR_COSINE: f64 = 0.906;
/// A ray within 40° of straight down is steep.
pub(crate) const MIN_STEEP_COSINE: f64 = 0.766;
/// A frame shows the far field beyond this many times its height over the ground: a grazing angle of 20°.
pub(super) const MAX_ALTITUDES: f64 = 2.9;
/// Where depth is measured, that limit is kept between these multiples of the frame's median range.
pub(super) const MAX_RANGES: [f64; 2] = [1.1, 1.9];
/// Where nothing was measured, a ray must clear the surface by this sine, 11°, at this fraction of its length from its
/// end. Ground that falls away ahead of the camera is a smear at any range.
const MIN_CLEARANCE_SINE: f64 = 0.19;
const CLEARANCE_FRACTION: f64 = 0.25;
/// A frame's measured ranges are kept in this many cells along its diagonal, with at least this many points in each.
const RANGE_CELLS: f64 = 100.0;
const MIN_CELL_POINTS: u8 = 3;
/// The surface agrees with them within this fraction.
const RANGE_TOLERANCE: f64 = 0.025;
/// On the ramp at the edge of the measured ground, where a pixel is located and where it is painted. A matching window
/// reaches a little beyond the ground, and what it finds there is water.
pub(super) const MIN_MEASURED_TO_LOCATE: f32 = 0.4;
pub(super) const MIN_MEASURED_TO_PAINT: f32 = 0.78;
/// The side of the cells in which texture is sought, in halved texels, and the least median step between neighbours
/// in one, in grey levels. Noise averages out to about half of that.
const CELL_TEXELS: usize = 5;
const MIN_TEXTURE: u8 = 10;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Visibility {
    /// For each frame of the mosaic; `None`, or absent, if it has no limits.
    pub(super) frames: Vec<Option<Limits>>,
    /// 1 where the surface was measured.
    pub(super) measured: Option<Grid>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Limits {
    pub(super) max_range: f64,
    assumed: Assumed,
    /// A grid over the frame.
    textured: Plane<bool>,
    /// `None` over gentle ground.
    ranges: Option<Ranges>,
}

/// Which of a frame's rays may count where nothing was measured.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(super) enum Assumed {
    None,
    Steep,
    All,
}

/// On a grid over a frame, the least and the greatest range that it measured, in 255ths of its limit.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Ranges(Plane<Option<[u8; 2]>>);

impl Ranges {
    pub(super) fn new(view: &View, samples: &[HeightSample], max_range: f64) -> Self {
        let size = view.optics.size();
        let [width, height] = (size * RANGE_CELLS / size.norm()).map(|cells| cells.ceil() as usize).into();
        let mut cells = Plane { width, height, values: vec![(0u8, [u8::MAX, 0]); width * height] };
        for (point, pixel) in samples.iter().filter_map(|sample| Some((sample.point, view.project(sample.point)?))) {
            let range = ((point - view.centre()).norm() / max_range * 255.0).round() as u8;
            let index = index(&cells, pixel.component_div(&size));
            let (count, [least, most]) = cells.values[index];
            cells.values[index] = (count.saturating_add(1), [least.min(range), most.max(range)]);
        }
        let own = |x: usize, y: usize| Some(cells.at(x, y)).filter(|cell| cell.0 >= MIN_CELL_POINTS).map(|cell| cell.1);
        // A cell with no points, amid cells that have some, takes the span of theirs.
        let bridged = |x: usize, y: usize| {
            let rows = y.saturating_sub(1)..(y + 2).min(height);
            let around = rows.flat_map(|y| (x.saturating_sub(1)..(x + 2).min(width)).filter_map(move |x| own(x, y)));
            (around.clone().count() >= 3)
                .then(|| around.fold([u8::MAX, 0], |all, span| [all[0].min(span[0]), all[1].max(span[1])]))
        };
        Self(Plane::from_fn(width, height, |x, y| own(x, y).or_else(|| bridged(x, y))))
    }
}

/// The cell of a grid over a frame, at these fractions of its size.
fn index<T>(cells: &Plane<T>, at: Vector2<f64>) -> usize {
    let [x, y] = [(at.x, cells.width), (at.y, cells.height)]
        .map(|(at, side)| ((at * side as f64) as usize).min(side.max(1) - 1));
    y * cells.width + x
}

impl Limits {
    /// `ties` are pixels that were matched, as fractions of the frame's size.
    pub(super) fn new(
        texture: Option<&Texture>,
        ties: &[Vector2<f64>],
        max_range: f64,
        assumed: Assumed,
        ranges: Option<Ranges>,
    ) -> Self {
        let mut textured = texture.map_or(Plane::new(1, 1), |texture| textured_cells(&texture.halved()));
        for tie in ties {
            let index = index(&textured, *tie);
            textured.values[index] = true;
        }
        Self { max_range, assumed, textured: filled(textured), ranges }
    }

    /// The least and the greatest range that the frame measured about a pixel.
    pub(super) fn measured_ranges(&self, view: &View, pixel: Vector2<f64>) -> Option<[f64; 2]> {
        let Ranges(cells) = self.ranges.as_ref()?;
        let span = (*cells.values.get(index(cells, pixel.component_div(&view.optics.size())))?)?;
        Some(span.map(|range| f64::from(range) / 255.0 * self.max_range))
    }

    /// The depth test: whether the frame measured that range at a pixel, or `None` if it measured nothing there.
    pub(super) fn confirms(&self, view: &View, pixel: Vector2<f64>, range: f64) -> Option<bool> {
        let within = |[least, most]: [f64; 2]| {
            (least / (1.0 + RANGE_TOLERANCE)..most * (1.0 + RANGE_TOLERANCE)).contains(&range)
        };
        self.measured_ranges(view, pixel).map(within).or(self.ranges.is_none().then_some(true))
    }
}

impl Visibility {
    pub(super) fn limits(&self, index: usize) -> Option<&Limits> {
        self.frames.get(index)?.as_ref()
    }

    /// Whether a frame's pixel may show this point of the surface. Other ground may still hide it.
    pub(super) fn allows(
        &self,
        surface: &Surface,
        limits: &Limits,
        view: &View,
        pixel: Vector2<f64>,
        point: Point3<f64>,
        min_measured: f32,
    ) -> bool {
        let ray = point - view.centre();
        let is_measured = || {
            self.measured.as_ref().and_then(|grid| grid.at(point.coords.xy())).is_some_and(|share| share > min_measured)
        };
        let cell = index(&limits.textured, pixel.component_div(&view.optics.size()));
        let is_assumed = limits.textured.values.get(cell) == Some(&true)
            && (limits.assumed == Assumed::All
                || limits.assumed == Assumed::Steep && -ray.z > MIN_STEEP_COSINE * ray.norm());
        let is_clear = || {
            let before = point - ray * CLEARANCE_FRACTION;
            let clearance = before.z - surface.height(before.coords.xy()).unwrap_or(point.z);
            clearance > MIN_CLEARANCE_SINE * CLEARANCE_FRACTION * ray.norm()
        };
        ray.norm() < limits.max_range && (is_measured() || is_assumed && is_clear())
    }
}

fn textured_cells(texture: &Texture) -> Plane<bool> {
    let texels = texture.texels();
    let [width, height] = texels.size().map(|side| (side / CELL_TEXELS).max(1));
    let mut steps = Vec::new();
    // The median passes over marine snow. Each cell looks a little into its neighbours.
    let cells = Plane::from_fn(width, height, |x, y| {
        let span = |cell: usize, cells: usize, side: usize| {
            (cell * side / cells).saturating_sub(2)..((cell + 1) * side / cells + 2).min(side.max(1) - 1)
        };
        steps.clear();
        for (x, y) in span(y, height, texels.height).flat_map(|y| span(x, width, texels.width).map(move |x| (x, y))) {
            steps.extend([texels.at(x + 1, y), texels.at(x, y + 1)].map(|next| next.abs_diff(texels.at(x, y))));
        }
        let middle = steps.len() / 2;
        middle > 0 && *steps.select_nth_unstable(middle).1 >= MIN_TEXTURE
    });
    Plane::from_fn(width, height, |x, y| {
        2 * around(&cells, x, y).filter(|&cell| cell).count() > around(&cells, x, y).count()
    })
}

fn around(cells: &Plane<bool>, x: usize, y: usize) -> impl Iterator<Item = bool> {
    (y.saturating_sub(1)..(y + 2).min(cells.height))
        .flat_map(move |y| &cells.row(y)[x.saturating_sub(1)..(x + 2).min(cells.width)])
        .copied()
}

/// Also the cells between textured ones, along their row and their column: sand or a shadow, where water would reach the edge.
fn filled(cells: Plane<bool>) -> Plane<bool> {
    let is_between =
        |at: usize, length: usize, cell: &dyn Fn(usize) -> bool| (0..=at).any(cell) && (at..length).any(cell);
    Plane::from_fn(cells.width, cells.height, |x, y| {
        is_between(x, cells.width, &|x| cells.at(x, y)) && is_between(y, cells.height, &|y| cells.at(x, y))
    })
}

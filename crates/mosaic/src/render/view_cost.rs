//! The data cost of seam finding: how poor a view a frame has of each place. Near, square-on and sharp views win.

use divemap_core::statistics::quantile;
use divemap_features::Plane;
use nalgebra::Vector2;

use super::grid::PlanGrid;
use super::viewshed::depth_hidden;
use crate::Sight;
use crate::align::MIN_STEEP_COSINE;

// The unit is the cost of a place one frame side from the centre of a frame that looks down. All were chosen by trial.
/// For each radian squared from straight down. The further a ray leans, the more an error of height moves it.
const LEAN_COST: f32 = 1.3;
/// A frame's border begins at this fraction of its half size. The cost grows from there to that of its edge.
const BORDER_START: f32 = 0.85;
const EDGE_COST: f32 = 0.15;
/// For each doubling of a frame's pixel on the ground.
const COARSENESS_COST: f32 = 0.35;
/// For each unit of the logarithm that measures blur.
const BLUR_COST: f32 = 0.6;
/// Ground with under this fraction of the pixels that a square-on view would give is turned away from the camera.
const MIN_DENSITY_FRACTION: f32 = 0.55;
/// For ground that gets no pixels at all.
const FORESHORTENING_COST: f32 = 3.0;
/// Ground further than this below the line of sight, in nodes, is hidden. A steep view of it is the last resort.
const MAX_HIDDEN_DEPTH: f32 = 0.6;
const HIDDEN_COST: f32 = 20.0;
/// For ground that the height field hides, though the frame measured it: the frame looked under an overhang.
const BENEATH_COST: f32 = 3.0;
/// For ground where the frame measured no depth of its own. It may show a fish there, or something nearer,
/// and the more likely so the more its ray leans.
const UNCONFIRMED_COST: f32 = 0.4;
/// For ground that the frame must not paint.
pub(super) const FORBIDDEN_COST: f32 = 1000.0;

/// The cost at each node of a lattice on the canvas, which starts at `corner`.
pub(super) fn costs(
    grid: &PlanGrid<'_>,
    slot: usize,
    sights: &Plane<Option<Sight>>,
    corner: Vector2<f64>,
    spacing: f64,
    blur: &Plane<f32>,
) -> Vec<f32> {
    let ([columns, rows], footprint) = (sights.size(), &grid.footprints[slot]);
    let in_frame = |sight: &Sight| footprint.normalised(sight.pixel.cast().into());
    let heights = Plane::from_fn(columns, rows, |x, y| {
        let ground = sights.at(x, y).filter(|sight| sight.is_ground);
        ground.map_or(f32::NAN, |sight| (sight.height / grid.canvas.pixel / spacing) as f32)
    });
    let camera = grid.viewpoint(slot).map(|camera| ((camera - corner.push(0.0)) / spacing).cast::<f32>());
    let hidden = camera.map(|camera| depth_hidden(&heights, camera));

    // Frame pixels to a canvas pixel, by area; and the same as if the ground were at a range of one.
    let densities = Plane::from_fn(columns, rows, |x, y| {
        let pixel = |x: usize, y: usize| sights.at(x.min(columns - 1), y.min(rows - 1)).map(|sight| sight.pixel);
        let density = || {
            let across = pixel(x + 1, y)? - pixel(x.saturating_sub(1), y)?;
            let down = pixel(x, y + 1)? - pixel(x, y.saturating_sub(1))?;
            let density = across.perp(&down) / (2.0 * spacing).powi(2);
            Some([density, density * sights.at(x, y)?.range.unwrap_or(1.0).powi(2)].map(|value| value as f32))
        };
        density()
    });
    let shown = sights.values.iter().zip(&densities.values).step_by(5).filter_map(|(sight, density)| {
        sight.filter(|sight| sight.is_ground && in_frame(sight).iter().all(|at| at.abs() < 1.0)).and(*density)
    });
    let square_on = quantile(shown.map(|density| density[1].abs().into()), 0.75).unwrap_or(1.0) as f32;
    let winding = densities.values.iter().flatten().map(|density| density[0].signum()).sum::<f32>().signum();

    let has_depth = grid.projection.finest_relief().is_some();
    let cost = |x: usize, y: usize| {
        let Some(sight) = sights.at(x, y).filter(|sight| sight.is_ground) else { return FORBIDDEN_COST };
        let (lean, cosine) = match camera {
            Some(camera) => {
                let ray = camera - Vector2::new(x, y).cast().push(heights.at(x, y));
                (LEAN_COST * ray.xy().norm().atan2(ray.z).powi(2), ray.z / ray.norm())
            }
            None => {
                let place = corner + Vector2::new(x, y).cast() * spacing;
                (((place - footprint.centre) / grid.frame_side).norm_squared().min(20.0) as f32, 1.0)
            }
        };
        let is_behind = hidden.as_ref().is_some_and(|hidden| hidden.at(x, y) > MAX_HIDDEN_DEPTH);
        let is_beneath = is_behind && has_depth && sight.is_confirmed == Some(true);
        let is_hidden = sight.is_confirmed == Some(false) || is_behind && !is_beneath;
        if is_hidden && f64::from(cosine) < MIN_STEEP_COSINE {
            return FORBIDDEN_COST;
        }
        let [across, down] = in_frame(&sight);
        let beyond = (across.abs().max(down.abs()).clamp(BORDER_START, 1.2) - BORDER_START) / (1.0 - BORDER_START);
        let [density, facing] = densities.at(x, y).map_or([0.0; 2], |density| density.map(|value| value * winding));
        let least_density = 0.1 * (footprint.scale as f32).powi(-2);
        let turned_away = (1.0 - facing / (MIN_DENSITY_FRACTION * square_on)).clamp(0.0, 1.0);
        lean + EDGE_COST * beyond * beyond - COARSENESS_COST * 0.5 * density.max(least_density).log2()
            + FORESHORTENING_COST * turned_away * turned_away
            + BLUR_COST * interpolated(blur, [across, down])
            + if is_beneath { BENEATH_COST } else { 0.0 }
            + if is_hidden { HIDDEN_COST } else { 0.0 }
            + if sight.is_confirmed.is_none() { UNCONFIRMED_COST * (1.0 + 4.0 * lean) } else { 0.0 }
    };
    Plane::from_fn(columns, rows, cost).values
}

/// A grid over a frame, at a place from −1 to 1 across and down it.
fn interpolated(cells: &Plane<f32>, in_frame: [f32; 2]) -> f32 {
    let [x, y] = [0, 1].map(|axis| {
        let side = cells.size()[axis] as f32;
        ((in_frame[axis] + 1.0) * side / 2.0 - 0.5).clamp(0.0, side - 1.001)
    });
    let row = |y: usize| cells.at(x as usize, y) + x.fract() * (cells.at(x as usize + 1, y) - cells.at(x as usize, y));
    row(y as usize) + y.fract() * (row(y as usize + 1) - row(y as usize))
}

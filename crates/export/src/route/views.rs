//! A route on its map, from above and on an octree also from the side; and a rehearsal's tracks.

use divemap_octree::{Cast, Occupancy, Octree};
use divemap_route::{Grid, Map, Route};
use image::ImageResult;
use nalgebra::{Point3, Vector2, Vector3};

use super::picture::{self, Panel};

/// Along a side of a view of an octree.
const MAX_CELLS: f64 = 600.0;

type Leg = [Vector3<f64>; 2];

/// Tracks of north, east and depth at 20 Hz, drawn at 5 Hz over a grid with x east and y north.
pub fn tracks_png(grid: &Grid, tracks: &[Vec<Point3<f64>>]) -> ImageResult<Vec<u8>> {
    let lines = tracks.iter().map(|track| track.iter().step_by(4).map(|at| at.coords.yx()).collect()).collect();
    picture::png(&[Panel { grid, bounds: grid.bounds().map(Vector2::from), lines, radius_m: 0.0 }], &[])
}

/// A route in a band of its radius. The first 200 bytes hold a short `mark`.
pub fn route_png(map: Map<'_>, route: &Route, radius_m: f64, mark: &[u8]) -> ImageResult<Vec<u8>> {
    let mut points: Vec<Vector3<f64>> = route.waypoints.iter().map(|&at| at.into()).collect();
    // A route that stays where it is has one leg of no length.
    points.resize(points.len().max(2), points.first().copied().unwrap_or_default());
    let (low, high) = points.iter().fold((points[0], points[0]), |(low, high), at| (low.inf(at), high.sup(at)));
    let margin_m = 0.1 * (high - low).max() + 4.0 * radius_m + 10.0 * map.resolution_m();
    let bounds = [low.xy().add_scalar(-margin_m), high.xy().add_scalar(margin_m)];
    let lines = vec![points.iter().map(Vector3::xy).collect()];
    let tree = match map {
        Map::Grid(grid) => return picture::png(&[Panel { grid, bounds, lines, radius_m }], mark),
        Map::Octree(tree) => tree,
        _ => unreachable!("a map is a grid or an octree"),
    };
    let legs: Vec<Leg> = points.windows(2).map(|leg| [leg[0], leg[1]]).collect();
    // Each place is shown at the height of the route nearest to it, so that floors and ceilings hide nothing.
    let above = slice(tree, bounds, |place| {
        let nearest = |[from, to]: &Leg| {
            let share = (place - from.xy()).dot(&(to - from).xy()) / (to - from).xy().norm_squared().max(1e-12);
            from.lerp(to, share.clamp(0.0, 1.0))
        };
        let gap = |at: &Vector3<f64>| (at.xy() - place).norm_squared();
        let z = legs.iter().map(nearest).min_by(|a, b| gap(a).total_cmp(&gap(b))).map_or(low.z, |at| at.z);
        match tree.cast_ray_through_unknown(place.push(z - radius_m / 2.0).into(), [0.0, 0.0, 1.0], radius_m) {
            Cast::Occupied { .. } => Occupancy::Occupied,
            _ => tree.occupancy(place.push(z).into()),
        }
    });
    let mut profile = vec![Vector2::new(0.0, points[0].z)];
    for [from, to] in &legs {
        profile.push(Vector2::new(profile[profile.len() - 1].x + (to - from).xy().norm(), to.z));
    }
    let length_m = profile[profile.len() - 1].x;
    let side_bounds = [Vector2::new(-margin_m, low.z - margin_m), Vector2::new(length_m + margin_m, high.z + margin_m)];
    let side = slice(tree, side_bounds, |place| {
        let leg = profile.partition_point(|at| at.x < place.x).clamp(1, legs.len()) - 1;
        let share = (place.x - profile[leg].x) / (profile[leg + 1].x - profile[leg].x).max(1e-9);
        tree.occupancy(legs[leg][0].lerp(&legs[leg][1], share).xy().push(place.y).into())
    });
    picture::png(
        &[
            Panel { grid: &above, bounds, lines, radius_m },
            Panel { grid: &side, bounds: side_bounds, lines: vec![profile], radius_m },
        ],
        mark,
    )
}

fn slice(tree: &Octree, [low, high]: [Vector2<f64>; 2], state: impl Fn(Vector2<f64>) -> Occupancy) -> Grid {
    let cell_m = tree.resolution_m().max((high - low).max() / MAX_CELLS);
    let size = (high - low).map(|side_m| (side_m / cell_m).ceil() as usize);
    Grid::from_fn(size.into(), cell_m, [low.x, low.y, 0.0], |place| state(place.into()))
}

//! Path planning for a round vehicle: a Euclidean distance transform, A* on its lattice, then smoothing.

mod distance_field;
mod map;
mod search;
mod smooth;

use divemap_octree::Occupancy;

use distance_field::DistanceField;
pub use map::Map;
use map::Vector;

/// The lattice points in one search, at 9 bytes each. A larger map is searched in part, or coarsely.
const MAX_NODES: f64 = 32e6;
/// A map this small is searched at half its cell, which finds the middle of every doorway.
const MAX_REFINED_NODES: f64 = 1e6;
const MAX_COORDINATE_M: f64 = 1e8;
/// Where there is room the legs keep this many radii and a cell, and rounding the corners spends that margin.
const PREFERRED_CLEARANCE_RADII: f64 = 1.2;

/// What to plan. Places are in the map's frame; on a grid their z is ignored.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Request {
    /// The start.
    pub from: [f64; 3],
    /// The goal.
    pub to: [f64; 3],
    /// The minimum distance from the route to any part of a blocked cell.
    pub radius_m: f64,
    /// Whether unknown space counts as free.
    pub allow_unknown: bool,
    /// The minimum and maximum z of the route on an octree.
    pub z_limits_m: [f64; 2],
}

impl Request {
    /// A request that keeps out of unknown space, at any height.
    pub fn new(from: [f64; 3], to: [f64; 3], radius_m: f64) -> Self {
        Self { from, to, radius_m, allow_unknown: false, z_limits_m: [f64::NEG_INFINITY, f64::INFINITY] }
    }
}

/// A route from start to goal.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Route {
    /// The ends of its straight legs. On a grid their z is 0.
    pub waypoints: Vec<[f64; 3]>,
    /// Along the legs.
    pub length_m: f64,
    /// No part of a leg is nearer than this to a blocked cell.
    pub clearance_m: f64,
    /// The spacing of the lattice that was searched. It exceeds the map's resolution only on a very large map.
    pub cell_m: f64,
}

/// Why there is no route. `end` is "start" or "goal".
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "the messages say what each field is")]
pub enum Error {
    #[error("{0}")]
    Request(&'static str),
    #[error("the {end} is inside an obstacle")]
    InObstacle { end: &'static str },
    #[error("the {end} is in unknown space")]
    InUnknown { end: &'static str },
    /// `nearest` is a place close by that has the clearance.
    #[error("the {end} has a clearance of only {clearance_m:.2} m")]
    TooClose { end: &'static str, clearance_m: f64, nearest: Option<[f64; 3]> },
    /// `widest_m` is the greatest radius that has a route: 0 if none has.
    #[error("no route keeps this clearance")]
    NoRoute { widest_m: f64, cell_m: f64 },
}

/// The route that a request asks for.
pub fn plan(map: Map<'_>, request: &Request) -> Result<Route, Error> {
    check(map, request)?;
    let ends = [request.from, request.to].map(|place| map.aligned_from_map(place));
    let [near_low, near_high] = [ends[0].inf(&ends[1]), ends[0].sup(&ends[1])];
    let [mut low, mut high] = map.aligned_bounds().unwrap_or([near_low, near_high]);
    let room_m = 2.0 * request.radius_m + 4.0 * map.resolution_m();
    if request.allow_unknown {
        (low, high) = (low.inf(&near_low).add_scalar(-room_m), high.sup(&near_high).add_scalar(room_m));
    }
    low.z = low.z.max(request.z_limits_m[0] - room_m);
    high.z = high.z.min(request.z_limits_m[1] + room_m);
    // A map too large to search whole at its own resolution is first tried in ever wider windows round the ends.
    let fits = map.node_count([low, high], map.resolution_m()) <= MAX_NODES;
    let mut margin_m = if fits { f64::INFINITY } else { 0.25 * (ends[1] - ends[0]).norm() + room_m };
    loop {
        let window = [low.sup(&near_low.add_scalar(-margin_m)), high.inf(&near_high.add_scalar(margin_m))];
        match plan_within(map, request, ends, window) {
            Err(Error::NoRoute { .. }) if window != [low, high] => margin_m *= 3.0,
            result => return result,
        }
    }
}

fn check(map: Map<'_>, request: &Request) -> Result<(), Error> {
    if !(1e-6..=1e6).contains(&map.resolution_m()) {
        return Err(Error::Request("the map's resolution is not between 1 µm and 1000 km"));
    }
    if !(1e-3..=1e3).contains(&request.radius_m) {
        return Err(Error::Request("the radius is not between 1 mm and 1 km"));
    }
    for (end, place) in [("start", request.from), ("goal", request.to)] {
        if !place.iter().all(|metres| metres.abs() <= MAX_COORDINATE_M) {
            return Err(Error::Request("the start and the goal must lie within 100,000 km of the map's origin"));
        }
        if !(request.z_limits_m[0]..=request.z_limits_m[1]).contains(&map.aligned_from_map(place).z) {
            return Err(Error::Request("the start and the goal must lie within the limits of z"));
        }
        match map.occupancy(place) {
            Occupancy::Occupied => return Err(Error::InObstacle { end }),
            Occupancy::Unknown if !request.allow_unknown => return Err(Error::InUnknown { end }),
            _ => {}
        }
    }
    Ok(())
}

fn plan_within(map: Map<'_>, request: &Request, ends: [Vector; 2], window: [Vector; 2]) -> Result<Route, Error> {
    let refined = map.node_count(window, map.resolution_m()) <= MAX_REFINED_NODES;
    let mut cell_m = map.resolution_m() / if refined { 2.0 } else { 1.0 };
    while map.node_count(window, cell_m) > MAX_NODES {
        cell_m *= 2.0;
    }
    let field = DistanceField::new(map, window, cell_m, request.z_limits_m, request.allow_unknown);
    let radius = request.radius_m / cell_m;
    let [start, goal] = ends.map(|end| field.to_cells(end));
    for (end, place) in [("start", start), ("goal", goal)] {
        let clearance = field.clearance(place, place, radius);
        if clearance < radius {
            let nearest = field.nearest_clear(place, radius).map(|near| map.map_from_aligned(field.to_metres(near)));
            return Err(Error::TooClose { end, clearance_m: clearance * cell_m, nearest });
        }
    }
    let [sources, targets] = [start, goal].map(|place| search::connections(&field, place, radius));
    let preferred = PREFERRED_CLEARANCE_RADII * radius + 1.0;
    let mut path = vec![start, goal];
    if field.clearance(start, goal, preferred) < preferred {
        let Some(nodes) = search::a_star(&field, &sources, &targets, goal, [radius, preferred]) else {
            let widest_m = search::bottleneck_clearance(&field, start, goal).min(radius) * cell_m;
            return Err(Error::NoRoute { widest_m, cell_m });
        };
        path = smooth::smooth(&field, [vec![start], nodes, vec![goal]].concat(), [radius, preferred]);
    }
    let legs = || path.windows(2);
    // Steps of the lattice are known to keep the radius, even where the field's bound between its points is lower.
    let clearance = legs().fold(f64::MAX, |min, leg| field.clearance(leg[0], leg[1], min)).max(radius);
    Ok(Route {
        waypoints: path.iter().map(|&place| map.map_from_aligned(field.to_metres(place))).collect(),
        length_m: legs().map(|leg| (leg[1] - leg[0]).norm()).sum::<f64>() * cell_m,
        clearance_m: (clearance * cell_m).max(request.radius_m),
        cell_m,
    })
}

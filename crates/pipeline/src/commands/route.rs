//! `divemap route`: a map file in; waypoints and a picture out.

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

use divemap_core::geodesy::Geodetic;
use divemap_export::route::{is_picture, is_table, route_png, waypoint_table};
use divemap_ingest::grid::RosGrid;
use divemap_octree::{Occupancy, Octree};
use divemap_route::anchor::Anchor;
use divemap_route::{Error as Refusal, Grid, Map, Request, Route};

use crate::error::{Error, InFile, Result};
use crate::settings::Source;
use crate::workspace::ledger::hash_of;
use crate::workspace::output::{earlier_product, folder_of, set_aside, write_whole};
use crate::workspace::{Observer, Outcome, Warning};

/// What to plan, and on which map.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct RouteOptions {
    /// A ROS grid's YAML file, or a `.bt` or `.ot` file.
    pub map: PathBuf,
    /// The start: x and y, and z on an octree.
    pub from: Vec<f64>,
    /// The goal.
    pub to: Vec<f64>,
    /// Whether start and goal are latitude, longitude and depth instead.
    pub lat_lon: bool,
    /// The clearance to keep.
    pub radius_m: f64,
    /// Whether unknown space counts as free.
    pub allow_unknown: bool,
    /// The minimum z of the route.
    pub min_z_m: Option<f64>,
    /// The maximum z. Between two places under water on a georeferenced map, the default is the surface.
    pub max_z_m: Option<f64>,
}

/// Plans a route, and writes its waypoints to `out` and a picture beside that.
pub fn route(options: &RouteOptions, out: &Path, observer: &dyn Observer) -> Result<Outcome> {
    let picture_path = out.with_extension("png");
    check_outputs(out, &picture_path)?;
    let map = match divemap_ingest::route::is_octree(&options.map)? {
        true => Map::Octree(&Octree::load(&options.map).in_file(&options.map)?),
        false => Map::Grid(&read_grid(&options.map)?),
    };
    let anchor = read_anchor(&options.map)?;
    let (anchor, axes) = (anchor.as_ref(), map.axes());
    let end =
        |flag, numbers| place(options, anchor, axes, numbers).map_err(|cause| Error::new(format!("{flag}: {cause}")));
    let mut request = Request::new(end("--from", &options.from)?, end("--to", &options.to)?, options.radius_m);
    request.allow_unknown = options.allow_unknown;
    if axes == 2 && options.min_z_m.or(options.max_z_m).is_some() {
        return Err(Error::in_file(&options.map, "is flat, so it has no use for --min-z and --max-z"));
    }
    let surface_m =
        anchor.map(|anchor| -anchor.origin[2]).filter(|&z| axes == 3 && request.from[2].max(request.to[2]) <= z);
    request.z_limits_m =
        [options.min_z_m.unwrap_or(f64::NEG_INFINITY), options.max_z_m.or(surface_m).unwrap_or(f64::INFINITY)];
    let route = divemap_route::plan(map, &request)
        .map_err(|refusal| Error::in_file(&options.map, explain(&refusal, map, &request)))?;

    let mut outcome = Outcome { folder: folder_of(out).to_owned(), ..Outcome::default() };
    outcome.warnings.extend(earlier_product(&options.map));
    let table = waypoint_table(&route, anchor, axes).in_file(out)?;
    // The picture holds the table's hash, by which the next call sees whether the table has been edited.
    let picture = route_png(map, &route, options.radius_m, blake3::hash(&table).as_bytes()).map_err(Error::new)?;
    let is_vouched_for =
        |hash: blake3::Hash| head(&picture_path).windows(blake3::OUT_LEN).any(|bytes| bytes == hash.as_bytes());
    if !head(out).is_empty() && !hash_of(out).is_ok_and(is_vouched_for) {
        outcome.warnings.push(set_aside(out)?);
    }
    for (path, bytes) in [(out, table), (&picture_path, picture)] {
        write_whole(path, &bytes).in_file(path)?;
        outcome.products.extend(path.file_name().map(|name| name.to_string_lossy().into_owned()));
    }
    let Route { length_m, waypoints, clearance_m, cell_m, .. } = route;
    let limit = if options.allow_unknown { "obstacles" } else { "obstacles and unknown space" };
    outcome.headlines.push(("Route".into(), format!("{length_m:.1} m, {} waypoints", waypoints.len())));
    // With nothing blocked anywhere, the clearance is no figure worth giving.
    if clearance_m < 1e5 {
        outcome.headlines.push(("Clearance".into(), format!("at least {:.2} m from {limit}", round_down(clearance_m))));
    }
    if cell_m > map.resolution_m() {
        let message = format!("the map is too large to search at its resolution, so cells of {cell_m} m were used");
        outcome.warnings.push(Warning::note(
            "route-coarsened",
            message,
            "The route is safe, but a shorter one may pass a narrow place.",
        ));
    }
    outcome.warnings.iter().for_each(|warning| observer.warn(warning));
    Ok(outcome)
}

fn read_grid(path: &Path) -> Result<Grid> {
    let RosGrid { size, resolution_m, origin, occupied, .. } = RosGrid::read(path)?;
    let known = |occupied| if occupied { Occupancy::Occupied } else { Occupancy::Free };
    Ok(Grid::new(size, resolution_m, origin, occupied.into_iter().map(|cell| cell.map_or(Occupancy::Unknown, known))))
}

/// From the JSON file of the map's own name; for a `navmap`, from `map.json`. `None` if it is not georeferenced.
pub(super) fn read_anchor(map: &Path) -> Result<Option<Anchor>> {
    /// Any JSON object will do, since another program's map may have a file of that name beside it.
    #[derive(serde::Deserialize)]
    struct Sidecar {
        origin: Option<[f64; 3]>,
        crs: Option<String>,
        stretch: Option<f64>,
    }
    let is_navmap = map.file_stem().is_some_and(|stem| stem.to_string_lossy().starts_with("navmap"));
    let path = if is_navmap { map.with_file_name("map.json") } else { map.with_extension("json") };
    if !path.exists() {
        return Ok(None);
    }
    let sidecar = serde_json::from_str(&Source::read(&path)?.text).in_file(&path)?;
    let Sidecar { origin: Some(origin), crs: Some(crs), stretch } = sidecar else { return Ok(None) };
    Ok(Some(Anchor { crs: crs.parse().in_file(&path)?, origin, stretch: stretch.unwrap_or(1.0) }))
}

/// The start or the goal in the map's frame.
fn place(options: &RouteOptions, anchor: Option<&Anchor>, axes: usize, numbers: &[f64]) -> Result<[f64; 3], String> {
    if numbers.len() != axes {
        let forms = if options.lat_lon { ["LAT,LON", "LAT,LON,DEPTH"] } else { ["X,Y", "X,Y,Z"] };
        return Err(format!("must be {} on {}", forms[axes - 2], ["a grid", "an octree"][axes - 2]));
    }
    let given = [numbers[0], numbers[1], numbers.get(2).copied().unwrap_or(0.0)];
    if !options.lat_lon {
        return Ok(given);
    }
    let anchor = anchor.ok_or("latitude and longitude need a georeferenced map, with its map.json beside it")?;
    let place = Geodetic { latitude_deg: given[0], longitude_deg: given[1] };
    anchor.map_from_geodetic(place, given[2]).ok_or_else(|| format!("{} does not reach that place", anchor.crs))
}

/// To whole centimetres, never promising more than there is.
fn round_down(metres: f64) -> f64 {
    (metres * 100.0 + 1e-6).floor() / 100.0
}

/// A refusal, with what to try instead.
fn explain(refusal: &Refusal, map: Map<'_>, request: &Request) -> String {
    let axes = map.axes();
    let cells = |place: &[f64]| place[..axes].iter().map(|metres| format!("{metres:.2}")).collect::<Vec<_>>().join(",");
    let unknown = if request.allow_unknown { "" } else { "; --allow-unknown opens space that was never seen" };
    match *refusal {
        Refusal::InUnknown { .. } => match map.bounds_m() {
            Some([low, high]) => format!("{refusal}; the map spans {} to {}{unknown}", cells(&low), cells(&high)),
            None => format!("{refusal}; the map is empty"),
        },
        Refusal::TooClose { nearest: Some(nearest), .. } => {
            format!("{refusal}; the nearest place with {} m is {}{unknown}", request.radius_m, cells(&nearest))
        }
        Refusal::TooClose { .. } => format!("{refusal}, and no place has {} m{unknown}", request.radius_m),
        Refusal::NoRoute { widest_m, cell_m } => {
            let coarse = format!(" (this large map was searched in cells of {cell_m} m)");
            let coarse = if cell_m > map.resolution_m() { coarse.as_str() } else { "" };
            let widest = match round_down(widest_m) {
                0.0 => "start and goal are not connected".to_owned(),
                widest_m => format!("the widest way allows --radius {widest_m:.2}"),
            };
            format!("no route keeps a clearance of {} m: {widest}{coarse}{unknown}", request.radius_m)
        }
        _ => refusal.to_string(),
    }
}

/// Only an earlier route and its picture may be replaced.
fn check_outputs(out: &Path, picture: &Path) -> Result<()> {
    if out.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("png")) || out.is_dir() {
        return Err(Error::in_file(out, "--out must name a table, such as route.csv"));
    }
    for (path, is_ours) in [(out, is_table as fn(&[u8]) -> bool), (picture, is_picture)] {
        let head = head(path);
        if !head.is_empty() && !is_ours(&head) {
            return Err(Error::in_file(path, "divemap did not make this file; move it, or choose another --out"));
        }
    }
    Ok(())
}

/// The start of a file, or nothing if there is none.
fn head(path: &Path) -> Vec<u8> {
    let mut head = Vec::new();
    File::open(path).and_then(|file| file.take(200).read_to_end(&mut head)).map_or(Vec::new(), |_| head)
}

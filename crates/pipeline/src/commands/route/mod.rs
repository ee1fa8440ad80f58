//! `divemap route`: a map file in; waypoints and a picture out.

mod map_file;
mod picture;
pub(crate) mod rehearsal;
mod views;

use std::fs::File;
use std::io::{Read, Write};
use std::path::{Path, PathBuf};

use divemap_core::geodesy::Geodetic;
use divemap_route::{Error as Refusal, Map, Request, Route};

use crate::error::{Error, InFile, Result};
use crate::workspace::{Observer, Outcome, Warning};
use map_file::{Anchor, MapFile};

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
    /// The least z of the route.
    pub min_z_m: Option<f64>,
    /// The greatest z. Between two places under water on a georeferenced map, the default is the surface.
    pub max_z_m: Option<f64>,
}

/// Plans a route, and writes its waypoints to `out` and a picture beside that.
pub fn route(options: &RouteOptions, out: &Path, observer: &dyn Observer) -> Result<Outcome> {
    let picture_path = out.with_extension("png");
    check_outputs(out, &picture_path)?;
    let (file, anchor) = (MapFile::read(&options.map)?, Anchor::beside(&options.map)?);
    let (map, anchor) = (file.map(), anchor.as_ref());
    let axes = if matches!(map, Map::Grid(_)) { 2 } else { 3 };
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
        .map_err(|refusal| Error::in_file(&options.map, explain(&refusal, &file, &request, axes)))?;

    let mut outcome = Outcome { folder: folder_of(out).to_owned(), ..Outcome::default() };
    let (table, picture) = (table(&route, anchor, axes).into_bytes(), views::draw(&file, &route, options.radius_m)?);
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
    if cell_m > file.resolution_m() {
        let message = format!("the map is too large to search at its resolution, so cells of {cell_m} m were used");
        outcome.warnings.push(Warning::new(message, "The route is safe, but a shorter one may pass a narrow place."));
    }
    outcome.warnings.iter().for_each(|warning| observer.warn(warning));
    Ok(outcome)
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
    anchor.map_place(place, given[2]).ok_or_else(|| format!("{} does not reach that place", anchor.crs))
}

/// To whole centimetres, never promising more than there is.
fn round_down(metres: f64) -> f64 {
    (metres * 100.0 + 1e-6).floor() / 100.0
}

/// A refusal, with what to try instead.
fn explain(refusal: &Refusal, file: &MapFile, request: &Request, axes: usize) -> String {
    let cells = |place: &[f64]| place[..axes].iter().map(|metres| format!("{metres:.2}")).collect::<Vec<_>>().join(",");
    let unknown = if request.allow_unknown { "" } else { "; --allow-unknown opens space that was never seen" };
    match *refusal {
        Refusal::InUnknown { .. } => match file.bounds() {
            Some([low, high]) => format!("{refusal}; the map spans {} to {}{unknown}", cells(&low), cells(&high)),
            None => format!("{refusal}; the map is empty"),
        },
        Refusal::TooClose { nearest: Some(nearest), .. } => {
            format!("{refusal}; the nearest place with {} m is {}{unknown}", request.radius_m, cells(&nearest))
        }
        Refusal::TooClose { .. } => format!("{refusal}, and no place has {} m{unknown}", request.radius_m),
        Refusal::NoRoute { widest_m, cell_m } => {
            let coarse = format!(" (this large map was searched in cells of {cell_m} m)");
            let coarse = if cell_m > file.resolution_m() { coarse.as_str() } else { "" };
            let widest = match round_down(widest_m) {
                0.0 => "start and goal are not connected".to_owned(),
                widest_m => format!("the widest way allows --radius {widest_m:.2}"),
            };
            format!("no route keeps a clearance of {} m: {widest}{coarse}{unknown}", request.radius_m)
        }
        _ => refusal.to_string(),
    }
}

fn table(route: &Route, anchor: Option<&Anchor>, axes: usize) -> String {
    let mut header = ["x_m", "y_m", "z_m"][..axes].to_vec();
    header.extend(anchor.map_or(&[][..], |_| &["latitude_deg", "longitude_deg", "depth_m"][..axes]));
    let (mut text, mut along_m) = (header.join(",") + ",along_m\n", 0.0);
    for (index, at) in route.waypoints.iter().enumerate() {
        along_m += nalgebra::distance(&route.waypoints[index.saturating_sub(1)].into(), &(*at).into());
        let mut cells: Vec<String> = at[..axes].iter().map(|metres| format!("{metres:.4}")).collect();
        if let Some(anchor) = anchor {
            let degrees = anchor.geodetic(*at).map(|place| [place.latitude_deg, place.longitude_deg]);
            cells.extend(degrees.map(|both| both.map(|degrees| format!("{degrees:.9}"))).unwrap_or_default());
            cells.extend((axes == 3).then(|| format!("{:.4}", -at[2] - anchor.origin[2])));
        }
        text += &format!("{},{along_m:.4}\n", cells.join(","));
    }
    text
}

/// Only an earlier route and its picture may be replaced.
fn check_outputs(out: &Path, picture: &Path) -> Result<()> {
    if out.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("png")) || out.is_dir() {
        return Err(Error::in_file(out, "--out must name a table, such as route.csv"));
    }
    let head = |path: &Path| {
        let mut head = Vec::new();
        File::open(path).and_then(|file| file.take(200).read_to_end(&mut head)).map_or(Vec::new(), |_| head)
    };
    let is_route = |head: &[u8]| head.starts_with(b"x_m,y_m,") && head.windows(8).any(|word| word == b",along_m");
    for (path, is_ours) in [(out, is_route as fn(&[u8]) -> bool), (picture, picture::is_ours)] {
        let head = head(path);
        if !head.is_empty() && !is_ours(&head) {
            return Err(Error::in_file(path, "divemap did not make this file; move it, or choose another --out"));
        }
    }
    Ok(())
}

fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

fn write_whole(path: &Path, bytes: &[u8]) -> std::io::Result<()> {
    std::fs::create_dir_all(folder_of(path))?;
    let mut file = crate::workspace::output::unfinished_file(folder_of(path))?;
    file.write_all(bytes)?;
    file.persist(path)?;
    Ok(())
}

//! The tables of an alignment: `frames.csv`, `links.csv` and the columns that `locate` adds.

use std::io::{self, Write};

use divemap_core::frames::Frames;
use divemap_core::geodesy::Georeference;
use divemap_core::pose::{Mount, Pose, enu_from_ned};
use divemap_core::statistics::median;
use divemap_mosaic::align::Placement;
use divemap_mosaic::georef::{Alignment, PlacedMosaic};
use nalgebra::{Point3, Vector2, Vector3};

use crate::table::{Cell, CsvWriter};

pub const POSITION_COLUMNS: [&str; 8] =
    ["mosaic", "mosaic_x", "mosaic_y", "easting_m", "northing_m", "latitude_deg", "longitude_deg", "depth_m"];
const CAMERA_COLUMNS: [&str; 8] =
    ["roll_deg", "pitch_deg", "heading_deg", "range_m", "pixel_m", "links", "ties", "error_px"];

pub(crate) fn number(value: Option<f64>, decimals: usize) -> Cell<'static> {
    value.map_or(Cell::Empty, |value| Cell::Fixed(value, decimals))
}

/// The [`POSITION_COLUMNS`] after the first: the mosaic's pixel at `drawn`, and the place in the world of `point`.
/// Both are in the mosaic's plane frame.
pub fn position_cells(mosaic: &PlacedMosaic, drawn: Option<Point3<f64>>, point: Point3<f64>) -> [Cell<'static>; 7] {
    let pixel = drawn.map(|drawn| mosaic.mosaic_from_plane(drawn.coords.xy()));
    let world = mosaic.world_from_plane(point);
    [
        number(pixel.map(|pixel| pixel.x), 3),
        number(pixel.map(|pixel| pixel.y), 3),
        number(world.grid.map(|grid| grid.x), 4),
        number(world.grid.map(|grid| grid.y), 4),
        number(world.geodetic.map(|place| place.latitude_deg), 9),
        number(world.geodetic.map(|place| place.longitude_deg), 9),
        number(world.depth_m, 4),
    ]
}

/// Writes a row for each frame, with those that were left out before alignment last.
pub fn write_frames(file: impl Write, frames: &Frames, alignment: &Alignment) -> io::Result<()> {
    let mut links = vec![Vec::new(); frames.list.len()];
    alignment.aligned.links.iter().for_each(|link| link.frames.iter().for_each(|&frame| links[frame].push(link)));
    let header = ["image", "time", "placed", "reason"].into_iter().chain(POSITION_COLUMNS).chain(CAMERA_COLUMNS);
    let mut table = CsvWriter::new(file, header)?;
    for (index, (frame, links)) in frames.list.iter().zip(&links).enumerate() {
        let placement = &alignment.aligned.placements[index];
        let placed = match placement {
            Placement::Matches => "matches",
            Placement::Navigation => "navigation",
            _ => "no",
        };
        let pose = alignment.mosaic_of(index).and_then(|mosaic| Some((mosaic.file_name(), pose_cells(mosaic, index)?)));
        let mut row = vec![Cell::Text(&frame.name), number(frame.time_s, 3)];
        row.extend([placed, placement.reason()].map(Cell::Text));
        if let Some((file_name, cells)) = &pose {
            row.push(Cell::Text(file_name));
            row.extend(cells);
            row.push(Cell::Integer(links.len() as u64));
            row.push(Cell::Integer(links.iter().map(|link| link.ties as u64).sum()));
            row.push(number(median(links.iter().map(|link| link.error_px)), 2));
        }
        table.row(row)?;
    }
    frames.left_out.iter().try_for_each(|(name, reason)| table.row([name, "", "no", reason].map(Cell::Text)))
}

/// The frame's centre on the mosaic, then its camera's position and attitude, its range and its pixel.
fn pose_cells(mosaic: &PlacedMosaic, frame: usize) -> Option<Vec<Cell<'static>>> {
    let (camera, plane_from_optical) = mosaic.geometry.camera(frame)?;
    let centre = Point3::from(plane_from_optical.translation.vector);
    let middle = mosaic.geometry.point(frame, Vector2::from(camera.size_px.map(f64::from)).add_scalar(-1.0) / 2.0);
    let map_from_optical = mosaic.map_from_optical(frame).unwrap_or(plane_from_optical);
    let north = mosaic.map_georeference().and_then(|site| true_north(site, map_from_optical.translation.vector.xy()));
    let local_from_map = enu_from_ned() * Pose::rotation(Vector3::z() * -north.unwrap_or(0.0)).rotation;
    let local_from_camera = local_from_map * map_from_optical * Mount::default().vehicle_from_optical().inverse();
    let (roll, pitch, heading) = local_from_camera.rotation.euler_angles();
    let angles_deg = [roll.to_degrees(), pitch.to_degrees(), heading.to_degrees().rem_euclid(360.0)];
    let mut cells = position_cells(mosaic, middle, centre).to_vec();
    cells.extend(angles_deg.map(|angle| Cell::Fixed(angle, 3)));
    cells.push(number(mosaic.geometry.centre_range(frame).filter(|_| mosaic.metric), 4));
    cells.push(number(mosaic.geometry.pixel_size(frame).filter(|_| mosaic.metric), 6));
    Some(cells)
}

/// The angle from the map's y to true north, toward the west, found by a step of about a metre in latitude.
fn true_north(site: &Georeference, here: Vector2<f64>) -> Option<f64> {
    let mut south = site.geodetic_from_map(here)?;
    south.latitude_deg -= 1e-5;
    let north = here - site.map_from_geodetic(south);
    Some((-north.x).atan2(north.y))
}

/// Writes a row for each link, then for each pair that was rejected.
pub fn write_links(file: impl Write, frames: &Frames, alignment: &Alignment) -> io::Result<()> {
    let mut table = CsvWriter::new(file, ["image_a", "image_b", "used", "ties", "error_px"])?;
    let names = |pair: [usize; 2]| pair.map(|frame| Cell::Text(&frames.list[frame].name)).into_iter();
    for link in &alignment.aligned.links {
        let figures = [Cell::Text("yes"), Cell::Integer(link.ties as u64), Cell::Fixed(link.error_px, 2)];
        table.row(names(link.frames).chain(figures))?;
    }
    alignment.aligned.pairs_refused.iter().try_for_each(|&pair| table.row(names(pair).chain([Cell::Text("no")])))
}

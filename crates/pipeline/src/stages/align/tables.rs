//! `frames.csv` and `links.csv`.

use std::io::Write;

use divemap_core::frames::Frames;
use divemap_core::pose::{Mount, Pose, enu_from_ned};
use divemap_mosaic::align::Placement;
use nalgebra::{Point3, Vector2, Vector3};

use super::Alignment;
use super::sheet::{Sheet, WorldPlace};

const FRAME_COLUMNS: [&str; 20] = [
    "image",
    "time",
    "placed",
    "reason",
    "mosaic",
    "mosaic_x",
    "mosaic_y",
    "easting_m",
    "northing_m",
    "latitude_deg",
    "longitude_deg",
    "depth_m",
    "roll_deg",
    "pitch_deg",
    "heading_deg",
    "range_m",
    "pixel_m",
    "links",
    "ties",
    "error_px",
];

/// A number to so many decimals, or an empty cell.
pub(crate) fn cell(value: Option<f64>, decimals: usize) -> String {
    value.filter(|value| value.is_finite()).map_or_else(String::new, |value| format!("{value:.decimals$}"))
}

/// Text that a spreadsheet will not take for a formula.
pub(crate) fn text(text: &str) -> String {
    let formula = text.starts_with(['=', '+', '-', '@', '\t', '\r']) && text.replace(',', ".").parse::<f64>().is_err();
    if formula { format!("'{text}") } else { text.to_owned() }
}

/// The cells `mosaic`, `mosaic_x`, `mosaic_y`, `easting_m`, `northing_m`, `latitude_deg`, `longitude_deg`, `depth_m`.
pub(crate) fn place_cells(sheet: &Sheet, on_plane: Option<Vector2<f64>>, world: &WorldPlace) -> [String; 8] {
    let pixel = on_plane.map(|point| sheet.mosaic_from_plane(point));
    [
        format!("{}.tif", sheet.name),
        cell(pixel.map(|pixel| pixel.x), 3),
        cell(pixel.map(|pixel| pixel.y), 3),
        cell(world.grid.map(|grid| grid.x), 4),
        cell(world.grid.map(|grid| grid.y), 4),
        cell(world.geodetic.map(|place| place.latitude_deg), 9),
        cell(world.geodetic.map(|place| place.longitude_deg), 9),
        cell(world.depth_m, 4),
    ]
}

/// The `placed` and `reason` cells.
pub(crate) fn status(placement: &Placement) -> (&'static str, &str) {
    match placement {
        Placement::Matches => ("matches", ""),
        Placement::Navigation => ("navigation", "it matches no other frame"),
        Placement::WildPose => {
            ("no", "it matches no other frame, and its position or altitude is far from those of the others")
        }
        Placement::FacesAway => ("no", "it does not look at the surface"),
        Placement::Unreadable(cause) => ("no", cause),
        _ => ("no", "it matches no other frame, and navigation does not give its position, heading and altitude"),
    }
}

pub(crate) fn write_frames(file: impl Write, frames: &Frames, alignment: &Alignment) -> csv::Result<()> {
    let mut links = vec![Vec::new(); frames.list.len()];
    alignment.aligned.links.iter().for_each(|link| link.frames.iter().for_each(|&frame| links[frame].push(link)));
    let mut table = csv::Writer::from_writer(file);
    table.write_record(FRAME_COLUMNS)?;
    let mut write = |mut row: Vec<String>| {
        row.resize(FRAME_COLUMNS.len(), String::new());
        table.write_record(row)
    };
    for (index, (frame, links)) in frames.list.iter().zip(&mut links).enumerate() {
        let (placed, reason) = status(&alignment.aligned.placements[index]);
        let mut row = vec![text(&frame.name), cell(frame.time_s, 3), placed.into(), text(reason)];
        if let Some(pose) = alignment.sheet_of(index).and_then(|sheet| pose_cells(sheet, index)) {
            links.sort_by(|a, b| a.error_px.total_cmp(&b.error_px));
            let ties: usize = links.iter().map(|link| link.ties).sum();
            row.extend(pose);
            row.extend([
                links.len().to_string(),
                ties.to_string(),
                cell(links.get(links.len() / 2).map(|link| link.error_px), 2),
            ]);
        }
        write(row)?;
    }
    for (name, reason) in &frames.left_out {
        write(vec![text(name), String::new(), "no".into(), text(reason)])?;
    }
    Ok(table.flush()?)
}

/// The frame's centre on the mosaic, then its camera's position and attitude, its range and its pixel.
fn pose_cells(sheet: &Sheet, frame: usize) -> Option<Vec<String>> {
    let (camera, plane_from_optical) = sheet.projection.camera(frame)?;
    let centre = Point3::from(plane_from_optical.translation.vector);
    let middle = sheet.projection.point(frame, Vector2::from(camera.size_px.map(f64::from)).add_scalar(-1.0) / 2.0);
    let mut cells = place_cells(sheet, middle.map(|point| point.coords.xy()), &sheet.world(centre)).to_vec();
    let map_from_optical = sheet.map_from_optical(frame).unwrap_or(plane_from_optical);
    let local_from_map = enu_from_ned() * Pose::rotation(Vector3::z() * -true_north(sheet, &map_from_optical)).rotation;
    let (roll, pitch, heading) =
        (local_from_map * map_from_optical * Mount::default().vehicle_from_optical().inverse()).rotation.euler_angles();
    cells.extend(
        [roll.to_degrees(), pitch.to_degrees(), heading.to_degrees().rem_euclid(360.0)]
            .map(|angle| cell(Some(angle), 3)),
    );
    cells.push(cell(middle.map(|point| (point - centre).norm()).filter(|_| sheet.metric), 4));
    cells.push(cell(sheet.projection.pixel_size(frame).filter(|_| sheet.metric), 6));
    Some(cells)
}

/// The angle from the map's y to true north, toward the west.
fn true_north(sheet: &Sheet, map_from_optical: &Pose) -> f64 {
    let here = map_from_optical.translation.vector.xy();
    let north = sheet.earth().and_then(|earth| {
        let mut place = earth.geodetic_from_map(here)?;
        place.latitude_deg -= 1e-5;
        Some(here - earth.map_from_geodetic(place))
    });
    north.map_or(0.0, |north| (-north.x).atan2(north.y))
}

pub(crate) fn write_links(file: impl Write, frames: &Frames, alignment: &Alignment) -> csv::Result<()> {
    let mut table = csv::Writer::from_writer(file);
    table.write_record(["image_a", "image_b", "used", "ties", "error_px"])?;
    let names = |ends: [usize; 2]| ends.map(|frame| text(&frames.list[frame].name)).into_iter();
    for link in &alignment.aligned.links {
        table.write_record(names(link.frames).chain([
            "yes".into(),
            link.ties.to_string(),
            cell(Some(link.error_px), 2),
        ]))?;
    }
    for &ends in &alignment.aligned.pairs_refused {
        table.write_record(names(ends).chain(["no".into(), String::new(), String::new()]))?;
    }
    Ok(table.flush()?)
}

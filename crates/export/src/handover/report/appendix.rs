//! The end of the page: the products, and all that is needed to make them again.

use serde_json::Value;

use super::page::Page;
use super::{Input, Report};
use crate::handover::words::{Text, bytes, count};

/// A sensor with more files than this gets one row for them all.
const MOST_FILES_LISTED: usize = 8;

/// What a product is, by the start and the end of its name. The first that fits counts.
const PRODUCTS: &[(&str, &str, &str)] = &[
    ("trajectory.csv", "", "The track with its sigmas"),
    ("trajectory-reckoned", "", "The track by dead reckoning alone"),
    ("trajectory", ".geojson", "The track, for a GIS"),
    ("mosaic", ".tif", "The photomosaic, as a cloud-optimised GeoTIFF"),
    ("mosaic", ".jpg", "A preview of the photomosaic"),
    ("frames", ".csv", "Where each frame lies, or why it was left out"),
    ("links", ".csv", "Each pair of frames that matched, and how well"),
    ("trajectory-fixes", "", "Each position fix, and what became of it"),
    ("trajectory-rejected", "", "Each measurement that was not used, and why"),
    ("", ".bt", "The occupancy map, for OctoMap's tools"),
    ("", ".ot", "The occupancy map with its probabilities"),
    ("map", ".json", "The occupancy map's origin, CRS and resolution"),
    ("", ".laz", "The point cloud"),
    ("dem", ".tif", "The height of the seabed"),
    ("dem", ".png", "A picture of the seabed's height"),
    ("map", ".png", "A picture of the occupancy map"),
    ("sweep", ".png", "A picture of one sonar sweep"),
    ("mask", ".png", "The part of each frame that is used"),
    ("navmap", "", "A ROS occupancy grid"),
    ("", "footprints.geojson", "The outline of each frame, for a GIS"),
    ("", "holes.geojson", "The holes in the coverage, for a GIS"),
    ("", ".kmz", "The survey, for Google Earth"),
    ("", "metashape.csv", "Camera poses, for Metashape"),
    ("", "geo.txt", "Camera poses, for OpenDroneMap"),
    ("", ".tum", "The track in TUM form"),
    ("", ".nmea", "The track as NMEA sentences"),
    ("", ".b3", "The hash of every input"),
    ("inspect/", "", "What divemap inspect reads"),
    ("align", "", "What divemap locate reads"),
    ("", ".toml", "Settings found by this run, for the next"),
];

pub(super) fn write(page: &mut Page, report: &Report<'_>) {
    page.section("products", "Products");
    let rows = report.products.iter().map(|(name, size)| {
        let known = PRODUCTS.iter().find(|(start, end, _)| name.starts_with(start) && name.ends_with(end));
        [name.clone(), known.map_or("", |product| product.2).to_owned(), bytes(*size)]
    });
    page.table(["`File", "Content", "#Size"], rows);

    page.section("reproduce", "To reproduce");
    let check = if report.inputs.iter().any(|input| input.hash.is_some()) {
        " The hashes are BLAKE3; exports/inputs.b3 has one for every file, in the form that b3sum --check reads."
    } else {
        ""
    };
    let version = env!("CARGO_PKG_VERSION");
    page.paragraph(&format!("divemap {version} makes the same products from these inputs and settings.{check}"));
    page.table(
        ["Input for", "`File", "#Size", "`Hash"],
        report.inputs.chunk_by(|a, b| a.role == b.role).flat_map(input_rows),
    );
    for (name, text) in &report.settings {
        page.heading(name);
        writeln!(page, "<pre>{}</pre>", Text(text.trim()));
    }

    let mut rows = Vec::new();
    for (key, value) in report.summary.as_object().into_iter().flatten() {
        if !["warnings", "products", "version", "divemap"].contains(&key.as_str()) {
            flatten(key, value, &mut rows);
        }
    }
    write!(page, "<details><summary>The figures of summary.json</summary>");
    page.table(["`Key", "`Value"], rows);
    writeln!(page, "</details>");
}

fn input_rows(inputs: &[Input]) -> Vec<[String; 4]> {
    let row = |input: &Input| {
        [input.role.clone(), input.name.clone(), bytes(input.bytes), input.hash.clone().unwrap_or_default()]
    };
    if inputs.len() <= MOST_FILES_LISTED {
        return inputs.iter().map(row).collect();
    }
    let (first, rest) = inputs.split_at(3);
    let more = [
        inputs[0].role.clone(),
        format!("and {}", count(rest.len(), "file", "files")),
        bytes(rest.iter().map(|input| input.bytes).sum()),
        String::new(),
    ];
    first.iter().map(row).chain([more]).collect()
}

fn flatten(key: &str, value: &Value, rows: &mut Vec<[String; 2]>) {
    match value {
        Value::Object(fields) => fields.iter().for_each(|(name, value)| flatten(&format!("{key}.{name}"), value, rows)),
        Value::Array(items) if items.len() > MOST_FILES_LISTED => {
            rows.push([key.to_owned(), count(items.len(), "item", "items")])
        }
        _ => rows.push([key.to_owned(), value.to_string()]),
    }
}

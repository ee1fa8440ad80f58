//! The table of products, which the report lists from and the manual is tested against.

use crate::interchange::Format;

/// A file's name, in which one `*` stands for any text, and what the file holds.
const PRODUCTS: &[(&str, &str)] = &[
    ("trajectory.csv", "The track with its sigmas"),
    ("trajectory.geojson", "The track, for a GIS"),
    ("trajectory-fixes.csv", "Each position fix, and what became of it"),
    ("trajectory-rejected.csv", "Each measurement that was not used, and why"),
    ("trajectory-reckoned.csv", "The track by dead reckoning alone"),
    ("calibration.toml", "Settings found by this run, for the next"),
    ("mosaic*.tif", "The photomosaic, as a cloud-optimised GeoTIFF"),
    ("mosaic*.jpg", "A preview of the photomosaic"),
    ("frames.csv", "Where each frame lies, or why it was left out"),
    ("links.csv", "Each pair of frames that matched, and how well"),
    ("alignment.bin", "What divemap locate reads"),
    ("control-residuals.csv", "Each control point and scale bar, with its residual"),
    ("control-marks.csv", "Each mark and coded target in each frame, with its error"),
    ("surface*.tif", "The height of the ground, as the frames measured it"),
    ("surface*.laz", "The same as a coloured cloud"),
    ("surface*.ply", "The same as a coloured mesh"),
    ("surface*.png", "A picture of the surface"),
    ("*.qml", "The colours in which QGIS shows the raster of that name"),
    ("found-mask*.png", "The part of each frame that is used"),
    ("*.bt", "The occupancy map, for OctoMap's tools"),
    ("map.ot", "The occupancy map with its probabilities"),
    ("map.json", "The occupancy map's origin, CRS and resolution"),
    ("map.png", "A picture of the occupancy map"),
    ("cloud.laz", "The point cloud"),
    ("dem.tif", "The height of the seabed"),
    ("dem.png", "A picture of the seabed's height"),
    ("navmap*", "A ROS occupancy grid"),
    ("scan_poses*.csv", "The sensor's pose at each scan, as scan matching corrected it"),
    ("sweep*.png", "A picture of one sonar sweep"),
    (Format::Footprints.file().0, "The outline of each frame, for a GIS"),
    (Format::Holes.file().0, "The holes in the coverage, for a GIS"),
    (Format::Kmz.file().0, "The survey, for Google Earth"),
    (Format::Metashape.file().0, "Camera poses, for Metashape"),
    (Format::Odm.file().0, "Camera poses, for OpenDroneMap"),
    (Format::Tum.file().0, "The track in TUM form"),
    (Format::Nmea.file().0, "The track as NMEA sentences"),
    ("exports/colmap*", "Cameras and sparse points, as a COLMAP model"),
    ("exports/inputs.b3", "The hash of every input"),
    (divemap_quality::scene::FILE, "What divemap inspect reads"),
];

/// Whether a run may write a file of this name.
pub fn is_product(name: &str) -> bool {
    describe(name).is_some()
}

/// What the file of this name holds, if it is a product.
pub(super) fn describe(name: &str) -> Option<&'static str> {
    let fits = |pattern: &str| match pattern.split_once('*') {
        Some((start, end)) => name.starts_with(start) && name.ends_with(end),
        None => name == pattern,
    };
    PRODUCTS.iter().find(|(pattern, _)| fits(pattern)).map(|(_, content)| *content)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The code spans in a column of the first table of a page of the manual.
    fn listed(page: &str, column: usize) -> impl Iterator<Item = &str> {
        let rows = page.lines().skip_while(|line| !line.starts_with('|')).take_while(|line| line.starts_with('|'));
        rows.flat_map(move |row| row.split('|').nth(column + 1).unwrap().split('`').skip(1).step_by(2))
    }

    #[test]
    fn the_manual_lists_these_products_and_no_others() {
        let exports = listed(include_str!("../../../../docs/exports.md"), 1).map(|name| format!("exports/{name}"));
        // Folders, and the two files that are written after the list is made.
        let is_listed = |name: &&str| !name.ends_with('/') && !["report.html", "summary.json"].contains(name);
        let products = listed(include_str!("../../../../docs/products.md"), 0).filter(is_listed).map(str::to_owned);
        let described: Vec<_> = products
            .chain(exports)
            .map(|name| describe(&name).unwrap_or_else(|| panic!("{name} is in the manual only")))
            .collect();
        for (pattern, content) in PRODUCTS {
            assert!(described.contains(content), "{pattern} is not in the manual");
        }
    }
}

//! The table of products.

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

/// What the file of this name holds, if it is a product.
pub(super) fn describe(name: &str) -> Option<&'static str> {
    PRODUCTS.iter().find(|(start, end, _)| name.starts_with(start) && name.ends_with(end)).map(|product| product.2)
}

//! GDAL, laspy and OctoMap's tools read the products, in a CRS in metres and in one in feet.

use std::process::Command;

use serde_json::Value;

use super::{FAULTY_DIVE, simulated};
use crate::support::{Folder, assert_has, number};

/// The Python that Debian's python3-gdal is installed for.
const GDAL_PYTHON: &str = "/usr/bin/python3";

const READ_CLOUD: &str = "import json, laspy
cloud = laspy.read('out/cloud.laz')
head, crs = cloud.header, cloud.header.parse_crs()
crs = crs.source_crs if crs.is_bound else crs  # WKT with a datum shift wraps the CRS
print(json.dumps({'version': str(head.version), 'wkt_bit': bool(head.global_encoding.wkt),
    'epsg': (crs.sub_crs_list or [crs])[0].to_epsg(), 'points': len(cloud.points),
    'middle': [float(cloud.xyz[:, axis].mean()) for axis in (0, 1)]}))";

/// Runs a tool that must succeed without a complaint, and gives all that it printed.
#[track_caller]
fn tool(folder: &Folder, program: &str, arguments: &[&str]) -> String {
    let output = Command::new(program).args(arguments).current_dir(folder.path("")).output();
    let output = output.unwrap_or_else(|error| panic!("{program}: {error}"));
    let printed = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
    let complained = ["ERROR", "Warning", "WARNING", "warnings were found"].iter().any(|word| printed.contains(word));
    assert!(output.status.success() && !complained, "{program} {arguments:?}\n{printed}");
    printed
}

fn json_of(folder: &Folder, program: &str, arguments: &[&str]) -> Value {
    serde_json::from_str(&tool(folder, program, arguments)).unwrap()
}

/// The box round a list of points, or of lists of them.
fn extent(coordinates: &Value) -> [f64; 4] {
    match (coordinates[0].as_f64(), coordinates[1].as_f64()) {
        (Some(x), Some(y)) => [x, y, x, y],
        _ => coordinates
            .as_array()
            .unwrap()
            .iter()
            .map(extent)
            .reduce(|a, b| [a[0].min(b[0]), a[1].min(b[1]), a[2].max(b[2]), a[3].max(b[3])])
            .unwrap(),
    }
}

/// The box round a vector file's shapes, once GDAL has projected them.
fn projected_extent(folder: &Folder, epsg: u32, source: &[&str]) -> [f64; 4] {
    let crs = format!("EPSG:{epsg}");
    let shapes = json_of(folder, "ogr2ogr", &[&["-f", "GeoJSON", "-t_srs", &crs, "/vsistdout/"], source].concat());
    extent(
        &shapes["features"].as_array().unwrap().iter().map(|shape| shape["geometry"]["coordinates"].clone()).collect(),
    )
}

#[track_caller]
fn assert_near(found: [f64; 4], expected: [f64; 4], most: f64) {
    assert!(found.iter().zip(expected).all(|(a, b)| (a - b).abs() < most), "{found:?} is not {expected:?}");
}

fn check_products(folder: &Folder, epsg: u32, metre: f64) {
    folder.run(&["run", "dive", "--out", "out"]);
    for raster in ["out/mosaic.tif", "out/dem.tif"] {
        let validate = ["-m", "osgeo_utils.samples.validate_cloud_optimized_geotiff", "--full-check=yes", raster];
        assert_has(&tool(folder, GDAL_PYTHON, &validate), &["is a valid cloud optimized GeoTIFF"]);
        assert_has(&tool(folder, "gdalsrsinfo", &["-o", "epsg", raster]), &[&format!("EPSG:{epsg}")]);
    }
    let corners = json_of(folder, "gdalinfo", &["-json", "out/mosaic.tif"])["cornerCoordinates"].clone();
    let mosaic = extent(&Value::from(vec![corners["lowerLeft"].clone(), corners["upperRight"].clone()]));
    assert!((4.0..8.0).contains(&((mosaic[3] - mosaic[1]) / metre)), "{mosaic:?}");
    check_vectors(folder, epsg, metre, mosaic);

    let python = std::env::var("DIVEMAP_PYTHON").expect("DIVEMAP_PYTHON names a Python with laspy and pyproj");
    let cloud = json_of(folder, &python, &["-c", READ_CLOUD]);
    assert!(cloud["version"] == "1.4" && cloud["wkt_bit"] == true && cloud["epsg"] == epsg, "{cloud}");
    assert!(cloud["points"].as_u64().unwrap() > 5000, "{cloud}");
    assert_near(extent(&cloud["middle"]), extent(&corners["center"]), metre);

    tool(folder, "convert_octree", &["out/map.ot", "converted.bt"]);
    let voxels = ["out/map.bt", "converted.bt"].map(|map| {
        let printed = tool(folder, "bt2vrml", &[map]);
        printed.split_once("Finished writing ").unwrap().1.split(' ').next().unwrap().parse::<u32>().unwrap()
    });
    assert!(voxels[0] > 500 && voxels[0] == voxels[1], "{voxels:?}");
}

fn check_vectors(folder: &Folder, epsg: u32, metre: f64, mosaic: [f64; 4]) {
    let frames = folder.table("out/frames.csv").len();
    for (file, shape, count) in
        [("exports/footprints", "Polygon", frames), ("exports/holes", "Polygon", 1), ("trajectory", "Line String", 1)]
    {
        let listed = tool(folder, "ogrinfo", &["-ro", "-al", "-so", &format!("out/{file}.geojson")]);
        assert_has(&listed, &[shape, &format!("Feature Count: {count}\n")]);
    }
    assert_near(projected_extent(folder, epsg, &["out/exports/footprints.geojson"]), mosaic, 0.05 * metre);

    // Where the hole is said to be, the mosaic is transparent.
    let [west, south, east, north] = projected_extent(folder, epsg, &["out/exports/holes.geojson"]);
    let alpha = |x: f64, y: f64| {
        let values = tool(
            folder,
            "gdallocationinfo",
            &["-valonly", "-geoloc", "vrt://out/mosaic.tif?bands=mask", &x.to_string(), &y.to_string()],
        );
        values.lines().last().unwrap().to_owned()
    };
    assert_eq!([alpha((west + east) / 2.0, (south + north) / 2.0), alpha(west - 0.2 * metre, south)], ["0", "255"]);

    let kmz = "out/exports/survey.kmz";
    assert_has(&tool(folder, "ogrinfo", &["-ro", "-al", kmz]), &["= mosaic", "= Track", "= Hole 1"]);
    // Its picture's rows follow latitude, so its box is larger than the grid's, about the same centre.
    let picture = projected_extent(folder, epsg, &[kmz, "-where", "Name = 'mosaic'"]);
    let margin = [mosaic[0] - picture[0], mosaic[1] - picture[1]];
    assert!(margin.iter().all(|side| (-0.05..0.15).contains(&(side / metre))), "{margin:?}");
    let grown = [picture[0], picture[1], mosaic[2] + margin[0], mosaic[3] + margin[1]];
    assert_near(picture, grown, 0.05 * metre);
    let alpha_in_kmz = |x: f64, y: f64| {
        let (crs, x, y) = (format!("EPSG:{epsg}"), x.to_string(), y.to_string());
        tool(folder, "gdallocationinfo", &["-valonly", "-b", "4", "-l_srs", &crs, kmz, &x, &y]).trim().to_owned()
    };
    let in_kmz = [alpha_in_kmz(west.midpoint(east), south.midpoint(north)), alpha_in_kmz(west - 0.2 * metre, south)];
    assert_eq!(in_kmz, ["0", "255"]);
    let track = folder.table("out/trajectory.csv");
    let track = extent(
        &track.iter().map(|row| Value::from(vec![number(row, "easting_m"), number(row, "northing_m")])).collect(),
    );
    assert_near(projected_extent(folder, epsg, &[kmz, "-where", "Name = 'Track'"]), track, 0.01 * metre);
}

#[test]
#[ignore = "needs gdal-bin, python3-gdal, octomap-tools, and laspy in DIVEMAP_PYTHON"]
fn products_in_utm_are_accepted() {
    check_products(&simulated(FAULTY_DIVE, ""), 32631, 1.0);
}

#[test]
#[ignore = "needs gdal-bin, python3-gdal, octomap-tools, and laspy in DIVEMAP_PYTHON"]
fn products_in_feet_with_a_jpeg_mosaic_are_accepted() {
    // Long Island Sound, in New York's state plane.
    let scenario =
        FAULTY_DIVE.replace("version = 1", "version = 1\norigin = { latitude_deg = 41.05, longitude_deg = -72.9 }");
    let settings = "\n[site]\ncrs = \"EPSG:2263\"\n[mosaic]\ncompression = \"jpeg\"\n";
    check_products(&simulated(&scenario, settings), 2263, 3937.0 / 1200.0);
}

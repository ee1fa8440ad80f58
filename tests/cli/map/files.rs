//! Small files with known maps.

use divemap_core::geodesy::Crs;
use divemap_export::raster;
use divemap_octree::Occupancy::{Free, Occupied, Unknown};

use super::{Cell, Grid, bytes, cloud, lines, octree};
use crate::support::{Folder, assert_has};

/// From (0.05, 0.05, z), a level scan of a wall along x = `x_m`, from y = −1 to 3.
fn wall_scan(x_m: f64, z_m: f64) -> String {
    format!("NODE 0.05 0.05 {z_m} 0 0 0\n")
        + &lines(-50..150, |step| format!("{} {} 0", x_m - 0.05, f64::from(step) * 0.02))
}

/// A vehicle that heads north from the site's origin at 1 m/s and 10 m depth, for 20 s from time 1,700,000,000.
fn navigated(folder: &Folder, sections: &str) {
    let pose = |step: i32| format!("{},{},0,10,0,0,0", 1.7e9 + f64::from(step) / 5.0, f64::from(step) / 5.0);
    folder.write(
        "pose.csv",
        format!("time,north_m,east_m,depth_m,roll_deg,pitch_deg,heading_deg\n{}", lines(0..=100, pose)),
    );
    let site = "[site]\norigin = { latitude_deg = 0.0, longitude_deg = 3.0 }";
    folder.write(
        "pipeline.toml",
        format!("version = 1\n{site}\n[sensors.ins]\nkind = \"pose\"\npath = \"pose.csv\"\n{sections}"),
    );
}

#[test]
fn a_ros_grid_keeps_unknown_apart_from_free() {
    let folder = Folder::new();
    folder.write("scans.log", wall_scan(2.05, 0.55));
    assert_has(&folder.run(&["map", "scans.log", "--out", "out"]).stdout, &["voxels of 0.1 m", "map.bt", "cloud.laz"]);
    let grid = Grid::load(&folder, "out", "navmap");
    assert_eq!(
        [[2.05, 2.55], [1.05, 0.55], [0.25, 2.55]].map(|place| grid.at(place)),
        [Cell::Occupied, Cell::Free, Cell::Unknown]
    );
    assert!(
        folder.read("out/navmap.yaml").contains("\nfree_thresh: 0.196\n")
            && bytes(&folder, "out/navmap.pgm").contains(&205)
    );
    assert_eq!(
        folder.json("out/map.json"),
        serde_json::json!({"version": 1, "origin": [0.0, 0.0, 0.0], "crs": null, "resolution_m": 0.1})
    );
}

#[test]
fn each_band_has_its_own_grid() {
    let folder = Folder::new();
    folder.write("scans.log", wall_scan(1.05, -2.05) + &wall_scan(3.05, 0.55));
    let bands = "[{ height_m = [0.5, 0.6] }, { name = \"deep\", depth_m = [2, 2.1] }, { depth_m = [50, 60] }, { depth_m = [-1, 3] }]";
    folder.write(
        "pipeline.toml",
        format!("version = 1\n[sensors.a]\nkind = \"points\"\npath = \"scans.log\"\n[map]\nbands = {bands}"),
    );
    assert_has(&folder.run(&["run", "--out", "out"]).stderr, &["navmap-3.pgm is not written"]);
    let cells = |stem| [[0.55, 0.05], [1.05, 0.05]].map(|place| Grid::load(&folder, "out", stem).at(place));
    assert_eq!(cells("navmap"), [Cell::Free, Cell::Free]);
    assert_eq!(cells("navmap-deep"), [Cell::Free, Cell::Occupied]);
    // Two thin planes do not show that three metres of water are free.
    assert_eq!(cells("navmap-4"), [Cell::Unknown, Cell::Occupied]);
}

#[test]
fn ranges_that_are_no_returns_are_no_hits() {
    let folder = Folder::new();
    folder.write("scans.log", "NODE 0.05 0.05 0.05 0 0 0\nnan 0 0\ninf 1 1\n0 0 0\n1e30 0 0\n1 0 0\n");
    folder.write("laser.log", "FLASER 6 81.83 nan inf 1.0 0 81.91 0.05 0.05 0 0 0 0 976052857.5 nohost 0\n");
    for file in ["scans.log", "laser.log"] {
        folder.run(&["map", file, "--out", "out"]);
        assert_eq!(octree(&folder, "out/map.ot").voxel_counts(), (1, 10), "{file}");
        assert_eq!(cloud(&folder, "out/cloud.laz").1.len(), 1);
    }
    folder.write("blind.log", "FLASER 2 81.83 81.83 0 0 0 0 0 0 976052857.5 nohost 0\n");
    folder.fails(&["map", "blind.log", "--out", "out"], &["blind.log", "no usable returns"]);
}

#[test]
fn points_in_utm_get_a_local_origin_and_mark_occupied_space_only() {
    let folder = Folder::new();
    folder.write("site.xyz", "513748.125 5403124.875 -4200.01\n513749.125 5403126.875 -4200.31\n");
    let printed = folder.run(&["map", "site.xyz", "--resolution", "0.05", "--out", "out"]);
    assert_has(&printed.stderr, &["occupied space only"]);
    assert_eq!(folder.json("out/map.json")["origin"], serde_json::json!([513_700.0, 5_403_100.0, -4200.0]));
    let map = octree(&folder, "out/map.bt");
    assert_eq!((map.voxel_counts(), map.occupancy([48.125, 24.875, -0.01])), ((2, 0), Occupied));

    folder.run(&["map", "site.xyz", "--crs", "EPSG:32632", "--position", "513748,5403124,-4198", "--out", "out"]);
    let (header, points) = cloud(&folder, "out/cloud.laz");
    assert!(header.has_wkt_crs() && header.version() == las::Version::new(1, 4));
    assert!(String::from_utf8_lossy(header.get_wkt_crs_bytes().unwrap()).contains("32632"));
    assert!((points[1].y - 5_403_126.875).abs() < 1e-3 && octree(&folder, "out/map.bt").voxel_counts().1 > 10);
}

#[test]
fn a_survey_too_wide_is_told_the_resolution_that_fits() {
    let folder = Folder::new();
    folder.write("line.xyz", "500000 4000000 -20\n509000 4000001 -21\n");
    folder.fails(&["map", "line.xyz", "--resolution", "0.1", "--out", "out"], &["9000 m", "65,536", "0.2 m fits"]);
    folder.run(&["map", "line.xyz", "--resolution", "0.2", "--out", "out"]);
    assert_eq!(octree(&folder, "out/map.bt").voxel_counts(), (2, 0));
}

#[test]
fn rays_that_graze_the_floor_leave_it_in_the_map() {
    let folder = Folder::new();
    // A sensor 0.5 m up drives 8 m, and sees the floor out to 12 m ahead.
    let returns = lines(0..40, |beam| format!("{} 0 -0.5", 0.5 / (2.4 + 1.2 * f64::from(beam)).to_radians().tan()));
    folder.write(
        "scans.log",
        lines(0..160, |step| format!("NODE {} 0.05 0.52 0 0 0\n{returns}", 8.0 - 0.05 * f64::from(step))),
    );
    let floor_left = |protect: bool| {
        folder.write(
            "pipeline.toml",
            format!("version = 1\n[sensors.a]\nkind = \"points\"\npath = \"scans.log\"\nprotect_floor = {protect}"),
        );
        folder.run(&["run", "--out", "out"]);
        let map = octree(&folder, "out/map.bt");
        assert_eq!(map.occupancy([6.0, 0.05, 0.15]), Free);
        (20..190).filter(|&step| map.occupancy([0.1 * f64::from(step) + 0.05, 0.05, 0.05]) == Occupied).count()
    };
    assert_eq!(floor_left(true), 170);
    assert!(floor_left(false) < 120);
}

#[test]
fn a_las_file_in_feet_is_converted() {
    let (folder, oregon) = (Folder::new(), Crs::from_epsg(2992).unwrap());
    let mut header = las::Builder::from((1, 4)).into_header().unwrap();
    header.set_wkt_crs(oregon.wkt().into()).unwrap();
    let mut writer = las::Writer::from_path(folder.path("feet.las"), header).unwrap();
    for (x, z) in [(636_000.0, 100.0), (636_100.0, 110.0)] {
        writer.write_point(las::Point { x, y: 849_000.0, z, ..Default::default() }).unwrap();
    }
    writer.close().unwrap();
    folder.run(&["map", "feet.las", "--out", "out"]);
    let (points, utm) = (cloud(&folder, "out/cloud.laz").1, Crs::from_epsg(32610).unwrap());
    let expected = utm.project(oregon.unproject([636_000.0, 849_000.0].into()).unwrap()).unwrap();
    assert_eq!(folder.json("out/map.json")["crs"], "EPSG:32610");
    assert!((points[0].x - expected.x).hypot(points[0].y - expected.y) < 0.002 && (points[0].z - 30.48).abs() < 0.001);
    assert!(((points[1].x - points[0].x).hypot(points[1].y - points[0].y) - 30.48).abs() < 0.03);
}

#[test]
fn depths_in_web_mercator_keep_their_place_and_get_a_map_in_true_metres() {
    let folder = Folder::new();
    folder.write("a.xyz", "556597 8399738 20\n556797 8399738 20\n");
    folder.write("a.prj", "EPSG:3857+5715");
    folder.run(&["map", "a.xyz", "--out", "out", "--resolution", "1"]);
    let points = cloud(&folder, "out/cloud.laz").1;
    assert!((points[1].x - 556_797.0).abs() < 0.002 && (points[1].z + 20.0).abs() < 0.002, "{:?}", points[1]);
    assert!((folder.json("out/map.json")["stretch"].as_f64().unwrap() - 2.0).abs() < 0.01);
    assert_ne!(
        octree(&folder, "out/map.bt").occupancy([100.5, 0.1, -19.9]),
        octree(&folder, "out/map.bt").occupancy([200.5, 0.1, -19.9])
    );
}

#[test]
fn adding_to_a_map_equals_one_run_and_a_snapshot_equals_the_first_half() {
    let folder = Folder::new();
    folder.write("a.log", wall_scan(2.05, 0.55));
    folder.write("b.log", wall_scan(3.05, 0.55));
    folder.write(
        "pipeline.toml",
        "version = 1\n[sensors.a]\nkind = \"points\"\npath = \"?.log\"\n[map]\nsnapshot_every_scans = 1",
    );
    folder.run(&["run", "--out", "both"]);
    folder.run(&["map", "a.log", "--out", "first"]);
    folder.run(&["map", "b.log", "--add-to", "first/map.ot", "--coarse", "0.3", "--out", "second"]);
    assert!(bytes(&folder, "second/map.ot") == bytes(&folder, "both/map.ot"));
    assert!(bytes(&folder, "both/snapshots/map-0001.bt") == bytes(&folder, "first/map.bt"));
    let coarse = octree(&folder, "second/map-coarse.bt");
    assert_eq!(
        (coarse.resolution_m(), coarse.occupancy([3.1, 1.0, 0.7]), coarse.occupancy([1.0, 0.1, 0.55])),
        (0.4, Occupied, Unknown)
    );

    folder.fails(&["map", "b.log", "--add-to", "first/map.ot", "--out", "first"], &["twice"]);
    folder.fails(&["map", "b.log", "--add-to", "first", "--resolution", "0.2", "--out", "third"], &["voxels of 0.1 m"]);
    folder.fails(&["map", "b.log", "--add-to", "a.log", "--out", "third"], &["a.log", "not an OctoMap"]);
}

#[test]
fn clouds_are_placed_by_a_pose_table() {
    let folder = Folder::new();
    ["scans/1.xyz", "scans/2.xyz"].into_iter().for_each(|name| folder.write(name, "2 0 0\n"));
    folder.write("poses.csv", "file,x_m,y_m,z_m,yaw_deg\n2.xyz,5.05,0.05,0.05,90\n1.xyz,0.05,0.05,0.05,0\n");
    folder.run(&["map", "scans", "--poses", "poses.csv", "--resolution", "0.1", "--out", "out"]);
    let map = octree(&folder, "out/map.bt");
    assert_eq!(
        [[2.05, 0.05], [5.05, 2.05], [5.05, 1.0]].map(|[x, y]| map.occupancy([x, y, 0.05])),
        [Occupied, Occupied, Free]
    );
    folder.write("poses.csv", "file,x_m,y_m\n1.xyz,0,0\n");
    folder.fails(&["map", "scans", "--poses", "poses.csv", "--out", "out"], &["poses.csv", "no row for", "2.xyz"]);
}

#[test]
fn each_point_of_a_cloud_is_placed_with_the_pose_at_its_own_time() {
    let folder = Folder::new();
    let header = "FIELDS x y z time intensity\nSIZE 8 8 8 4 4\nTYPE F F F F F\nPOINTS 2\nDATA ascii\n";
    folder.write("1700000005.000.pcd", format!("{header}0 3 2 0 17\n0 3 2 4 18\n"));
    navigated(&folder, "[sensors.lidar]\nkind = \"points\"\npath = \"*.pcd\"");
    folder.run(&["run", "--out", "out"]);
    for (point, (north_m, intensity)) in cloud(&folder, "out/cloud.laz").1.iter().zip([(5.0, 17), (9.0, 18)]) {
        assert!((point.x - 500_003.0).hypot(point.y - north_m).hypot(point.z + 12.0) < 0.02, "{point:?}");
        assert_eq!((point.gps_time, point.intensity), (Some(384_035_218.0 + north_m), intensity));
    }

    // In the CRS, the track only says where the rays began.
    folder.write("1700000005.000.pcd", format!("{header}500003.25 9.25 -10.25 4.25 17\n500003.25 0 -10 900 17\n"));
    navigated(
        &folder,
        "[sensors.lidar]\nkind = \"points\"\npath = \"*.pcd\"\nframe = \"world\"\n[map]\nresolution_m = 0.5",
    );
    assert_has(&folder.run(&["run", "--out", "out"]).stderr, &["occupied space only"]);
    let map = octree(&folder, "out/map.bt");
    assert_eq!((map.occupancy([1.75, 9.25, -10.2]), map.voxel_counts().0), (Free, 2));
}

#[test]
fn sensors_fuse_with_their_own_limits_and_soundings_make_a_terrain_model() {
    let folder = Folder::new();
    let time = |step: i32| 1.7e9 + 0.05 + f64::from(step) / 10.0;
    folder.write(
        "echo.csv",
        format!(
            "time,altitude_m\n{}",
            lines(0..190, |step| format!("{},{}", time(step), 5.4 + 0.2 * f64::from(step % 2)))
        ),
    );
    folder.write(
        "side.csv",
        format!("time,x_m,y_m,z_m\n{}", lines(0..190, |step| format!("{0},0,4.5,-0.5\n{0},0,-9.5,-0.5", time(step)))),
    );
    let side = "[sensors.side]\nkind = \"points\"\npath = \"side.csv\"\nmax_range_m = 6\nhit_probability = 0.51";
    let echo = "[sensors.echo]\nkind = \"altitude\"\npath = \"echo.csv\"\nmount = { xyz_m = [0, 0.5, 0] }";
    navigated(&folder, &format!("{side}\n{echo}\n[map]\nresolution_m = 1\nsnapshot_every_s = 5"));
    folder.run(&["run", "--out", "out"]);
    let map = octree(&folder, "out/map.ot");
    let seen = [[4.5, -9.5], [-4.5, -9.5], [-9.5, -9.5], [0.5, -15.5]].map(|[x, z]| map.occupancy([x, 10.5, z]));
    assert_eq!(seen, [Occupied, Free, Unknown, Occupied]);
    assert!(
        map.probability_at([4.5, 10.5, -9.5], 0).unwrap() < 0.7
            && map.probability_at([0.5, 10.5, -15.5], 0).unwrap() > 0.9
    );
    assert_eq!(folder.json("out/summary.json")["map"]["snapshots"].as_array().unwrap().len(), 3);

    let dem = raster::Reader::new(std::fs::File::open(folder.path("out/dem.tif")).unwrap()).unwrap();
    assert_eq!((dem.raster().size_px, dem.raster().placement.unwrap().top_left), ([1, 19], [500_000.0, 19.0]));
    let [height_m, count, spread_m] = dem.floats(0, [0, 9], [1, 1]).unwrap()[..] else { panic!() };
    assert!(
        (height_m + 15.5).abs() < 0.01 && count == 10.0 && (spread_m - 0.105).abs() < 0.01,
        "{height_m} {count} {spread_m}"
    );
}

#[test]
fn bad_input_names_the_file_and_the_cause() {
    let folder = Folder::new();
    folder.write("notes.txt", "dive 12\nweather fine\n");
    folder.fails(&["map", "notes.txt", "--out", "out"], &["notes.txt", "is not a scan log"]);
    folder.fails(&["map", "absent.graph", "--out", "out"], &["absent.graph"]);
    folder.exits(2, &["map", "notes.txt", "--resolution", "0"]);
    folder.write("sweep.csv", format!("Angle (gradian),Intensity\n150{}\n", ",7".repeat(200)));
    folder.fails(&["map", "sweep.csv", "--out", "out"], &["sweep.csv", "--sonar-range"]);
    navigated(&folder, "[sensors.a]\nkind = \"laser\"\npath = \"sweep.csv\"");
    folder.fails(&["run", "--out", "out"], &["sweep.csv", "kind = \"sonar\""]);
    folder.write("late.csv", "time,x_m,y_m,z_m\n1700007200,0,0,1\n1700007210,0,0,1\n");
    navigated(&folder, "[sensors.late]\nkind = \"points\"\npath = \"late.csv\"");
    folder.fails(&["run", "--out", "out"], &["late", "clock_offset_s"]);
    assert!(!folder.path("out/map.bt").exists());
}

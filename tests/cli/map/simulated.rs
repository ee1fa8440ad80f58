//! Simulated sensors on a moving vehicle, judged against the world that they saw.

use divemap_core::geodesy::{Geodetic, Georeference};

use super::{Cell, Grid, bytes, cloud};
use crate::support::{Folder, in_repository};

/// North and east in the default scenario's world, of an easting and northing.
fn truth() -> impl Fn([f64; 2]) -> [f64; 2] {
    let site = Georeference::new(Geodetic { latitude_deg: 41.7775, longitude_deg: 3.0355 }, None).unwrap();
    let [origin, north] =
        [0.0, 1.0].map(|north| site.grid_from_map(site.map_from_local([north, 0.0, 0.0].into()).coords.xy()));
    let north = (north - origin) / (north - origin).norm_squared();
    move |[x, y]| {
        [(x - origin.x) * north.x + (y - origin.y) * north.y, (x - origin.x) * north.y - (y - origin.y) * north.x]
    }
}

#[test]
fn a_scanning_sonar_maps_the_columns_of_a_breakwater() {
    let (folder, truth) = (Folder::new(), truth());
    folder.run(&["simulate", &in_repository("datasets/columns.toml"), "--out", "dive"]);
    folder.run(&["run", "dive", "--out", "out"]);
    let grid = Grid::load(&folder, "out", "navmap");
    // For each cell, its nearest column and the distance to that column's surface.
    let nearest = |&(centre, cell): &([f64; 2], Cell)| {
        let [north, east] = truth(centre);
        let column = (east / 7.0).round().clamp(-4.0, 4.0);
        (cell, column as i32, north.hypot(east - 7.0 * column) - 1.0)
    };
    let cells: Vec<_> = grid.cells.iter().map(nearest).collect();
    let gaps_m = |wanted: Cell| cells.iter().filter(move |cell| cell.0 == wanted).map(|cell| cell.2);
    let miss_m = |column| {
        cells
            .iter()
            .filter(|cell| (cell.0, cell.1) == (Cell::Occupied, column))
            .map(|cell| cell.2.abs())
            .fold(f64::MAX, f64::min)
    };
    let worst_m = (-4..=4).map(miss_m).fold(0.0, f64::max);
    let [false_cells, open_cells] =
        [Cell::Occupied, Cell::Free].map(|cell| gaps_m(cell).filter(|&gap_m| gap_m > 0.5).count() as f64);
    let deepest_free_m = -gaps_m(Cell::Free).fold(f64::MAX, f64::min);
    println!(
        "worst column {worst_m:.2} m, {false_cells} of {open_cells} open cells occupied, free {deepest_free_m:.2} m inside"
    );
    assert!(worst_m < 0.5 && false_cells < 0.01 * open_cells && open_cells * grid.resolution_m.powi(2) > 2500.0);
    // A cell that straddles a column's surface may be either; none that lies inside a column is free.
    assert!(deepest_free_m < grid.resolution_m / 2.0);
    assert!(
        image::open(folder.path("out/sweep-sonar.png"))
            .unwrap()
            .into_rgba8()
            .pixels()
            .any(|pixel| pixel.0 == [60, 255, 120, 255])
    );
}

const IN_TUNNEL: &str = "version = 1\n[world]\nsite = \"tunnel\"\nrelief_m = 0\nrock_height_m = 0\nmussel_beds = []\n\
    [camera]\nenabled = false\n[multibeam]\nenabled = false\n\
    [range.rotating_laser]\nenabled = true\nturn_dps = 60\nalpha0_deg = 0.5\nbeta0_deg = -0.3\n";

#[test]
fn lasers_on_a_turning_vehicle_draw_flat_walls_on_any_number_of_threads() {
    let (folder, truth) = (Folder::new(), truth());
    let survey = "[survey]\nwaypoints_m = [[-4, -1, 16], [0, 1, 16], [3, -1, 16]]\nspeed_mps = 1\nsway = 3";
    folder.write("scenario.toml", format!("{IN_TUNNEL}[range.laser]\nenabled = true\nrate_hz = 2\n{survey}"));
    folder.run(&["simulate", "scenario.toml", "--out", "dive"]);
    // With true poses for navigation, what is left is the placing of the beams.
    let pipeline = folder.read("dive/pipeline.toml");
    let lasers = &pipeline[pipeline.find("[sensors.laser]").unwrap()..];
    folder.write("dive/pipeline.toml", format!("version = 1\n[sensors.ins]\nkind = \"pose\"\npath = \"truth/trajectory.csv\"\n{lasers}\n[map]\nresolution_m = 0.2"));
    folder.run(&["run", "dive", "--out", "out", "--threads", "1"]);
    folder.run(&["run", "dive", "--out", "again", "--threads", "3"]);
    for name in ["map.ot", "cloud.laz", "dem.tif", "navmap.pgm", "map.png"] {
        assert!(bytes(&folder, &format!("out/{name}")) == bytes(&folder, &format!("again/{name}")), "{name}");
    }
    let points = cloud(&folder, "out/cloud.laz").1;
    for source in [2, 3] {
        let inside = points
            .iter()
            .filter(|point| point.point_source_id == source)
            .map(|point| (truth([point.x, point.y]), -point.z));
        let off_m =
            |([_, east], depth): ([f64; 2], f64)| (east.abs() - 3.0).abs().min(((depth - 16.0).abs() - 2.0).abs());
        let mut off_m: Vec<_> = inside.filter(|([north, _], _)| north.abs() < 14.0).map(off_m).collect();
        off_m.sort_by(f64::total_cmp);
        assert!(
            off_m.len() > 2000 && off_m[off_m.len() * 95 / 100] < 0.035,
            "sensor {source}: {}",
            off_m[off_m.len() * 95 / 100]
        );
    }
}

#[test]
fn a_rotating_laser_is_calibrated_in_a_tunnel() {
    let folder = Folder::new();
    let scanner = "scanner = { rate_hz = 40, mount = { xyz_m = [0, 0, -0.723], rpy_deg = [0, 0, -150.5] } }";
    // Creeping along the floor, 4 cm in the whole scan.
    let survey = "[survey]\nwaypoints_m = [[0, 0.5, 18], [0.04, 0.5, 18]]\nspeed_mps = 0.01\nsway = 0";
    folder.write("scenario.toml", format!("{IN_TUNNEL}{scanner}\n{survey}"));
    folder.run(&["simulate", "scenario.toml", "--out", "."]);
    let calibrate = [
        "calibrate",
        "laser",
        "rotating_laser.csv",
        "--head-angles",
        "head.csv",
        "--corridor",
        "--rough-yaw",
        "-120",
        "--out",
    ];
    let text = folder.run(&[&calibrate[..], &["laser.toml"]].concat()).stdout;
    println!("{text}");
    let numbers = |key: &str| -> Vec<f64> {
        let line = text.lines().find(|line| line.starts_with(key)).unwrap();
        line.split([' ', ',', '[', ']']).filter_map(|word| word.parse().ok()).collect()
    };
    assert!((numbers("alpha0_deg")[0] - 0.5).abs() < 0.1 && (numbers("beta0_deg")[0] + 0.3).abs() < 0.1);
    assert!((numbers("mount")[2] + 0.723).abs() < 0.01 && (numbers("mount")[5] + 150.5).abs() < 0.2);
    folder.fails(&[&calibrate[..], &["head.csv"]].concat(), &["head.csv", "did not make it"]);

    let sensor = "[sensors.laser]\nkind = \"laser\"\npath = \"rotating_laser.csv\"\nhead_angles = \"head.csv\"";
    folder
        .write("rest.toml", format!("version = 1\ncalibration = \"laser.toml\"\n{sensor}\n[map]\nresolution_m = 0.25\nbands = [{{ height_m = [0.5, 1] }}]"));
    folder.run(&["run", "rest.toml", "--out", "out"]);
    let grid = Grid::load(&folder, "out", "navmap");
    assert_eq!(
        [[1.9, 2.1], [-2.9, -2.1], [3.4, 0.1]].map(|place| grid.at(place)),
        [Cell::Free, Cell::Free, Cell::Unknown]
    );
}

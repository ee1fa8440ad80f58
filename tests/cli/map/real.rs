//! Real scans.

use std::collections::BTreeMap;
use std::path::Path;

use divemap_core::pose::wrap_angle;
use divemap_ingest::range::{Format, Options, Record};
use divemap_octree::{Occupancy, Ray};

use super::{Cell, Grid, bytes, cloud, lines, octree};
use crate::support::{Folder, number, real_data};

fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}

#[test]
#[ignore = "needs DIVEMAP_DATA"]
fn a_scan_gives_the_bytes_that_octomap_does() {
    let folder = Folder::new();
    let scan = format!(
        "kind = \"points\"\npath = '{}'\nposition_m = [0, 0, 0]",
        real_data("range/octomap-samples/scan.dat.bz2")
    );
    folder.write(
        "pipeline.toml",
        format!(
            "version = 1\n[sensors.a]\n{scan}\nremove_strays = false\nprotect_floor = false\n[map]\nresolution_m = 0.1"
        ),
    );
    folder.run(&["run", "--out", "out"]);
    let body = |file: Vec<u8>| file[file.windows(6).position(|window| window == b"\ndata\n").unwrap()..].to_vec();
    for ending in ["bt", "ot"] {
        let reference =
            std::fs::read(real_data(&format!("range/octomap-samples/reference/scan_res0.1.{ending}"))).unwrap();
        assert!(body(bytes(&folder, &format!("out/map.{ending}"))) == body(reference), "{ending}");
    }
}

#[test]
#[ignore = "needs DIVEMAP_DATA"]
fn matching_halves_the_heading_error_of_the_intel_robots_odometry() {
    let folder = Folder::new();
    folder.run(&["map", &real_data("range/carmen/intel.clf.bz2"), "--scan-matching", "--out", "out"]);
    let rows = folder.table("out/scan_poses.csv");
    let poses: BTreeMap<_, _> = rows
        .iter()
        .map(|row| (row["time"].as_str(), ["x_m", "y_m", "yaw_deg"].map(|column| number(row, column))))
        .collect();
    let (mut errors_m, mut errors_deg) = (Vec::new(), Vec::new());
    for line in std::fs::read_to_string(real_data("range/carmen/intel.relations")).unwrap().lines() {
        let words: Vec<_> = line.split_whitespace().collect();
        let values: Vec<f64> = words.iter().map(|word| word.parse().unwrap()).collect();
        if (values[1] - values[0]).abs() < 5.0 {
            let (a, b) = (poses[words[0]], poses[words[1]]);
            let ((sin, cos), x, y) = (a[2].to_radians().sin_cos(), b[0] - a[0], b[1] - a[1]);
            errors_m.push((cos * x + sin * y - values[2]).hypot(cos * y - sin * x - values[3]));
            errors_deg.push(wrap_angle((b[2] - a[2]).to_radians() - values[7]).abs().to_degrees());
        }
    }
    let (pairs, error_m, error_deg) = (errors_m.len(), median(errors_m), median(errors_deg));
    println!("{pairs} pairs: median errors {error_m:.4} m and {error_deg:.3} degrees");
    assert!(pairs > 1000 && error_m <= 0.018 && error_deg <= 1.24 / 2.0);
}

/// OctoMap's measure: of the cells that a withheld scan would update and the map knows, the share in that state already.
#[test]
#[ignore = "needs DIVEMAP_DATA"]
fn withheld_scans_of_the_intel_lab_agree_with_its_map() {
    let (folder, mut text) = (Folder::new(), String::new());
    let mut log = divemap_ingest::logs::open(Path::new(&real_data("range/carmen/intel-corrected.log.gz"))).unwrap();
    std::io::Read::read_to_string(&mut log, &mut text).unwrap();
    let scans = text.lines().filter(|line| line.starts_with("FLASER")).enumerate();
    let (withheld, kept): (Vec<_>, Vec<_>) = scans.partition(|(index, _)| index % 5 == 4);
    for (name, scans) in [("kept.log", kept), ("withheld.log", withheld)] {
        folder.write(name, lines(scans, |(_, line)| line.to_owned()));
    }
    folder.run(&["map", "kept.log", "--resolution", "0.1", "--out", "out"]);
    let (map, mut agree, mut known) = (octree(&folder, "out/map.ot"), 0.0, 0.0);
    let judge = |record| {
        let Record::Scan(scan) = record else { unreachable!() };
        let (pose, mut update) = (scan.world_from_sensor.unwrap(), map.new_update());
        update.add_rays(
            &scan
                .points_m
                .iter()
                .map(|point| Ray::hit(pose.translation.vector.into(), (pose * point).into()))
                .collect::<Vec<_>>(),
        );
        for (centre, seen) in update.voxels() {
            agree += f64::from(map.occupancy(centre) == seen);
            known += f64::from(map.occupancy(centre) != Occupancy::Unknown);
        }
        Ok::<_, divemap_ingest::Error>(())
    };
    Format::Carmen.read(&folder.path("withheld.log"), &Options::default(), judge).unwrap();
    println!("{:.2}% of {known} cells agree", 100.0 * agree / known);
    assert!(agree >= 0.96 * known && known > 1e5);
}

#[test]
#[ignore = "needs DIVEMAP_DATA"]
fn a_ping360_finds_the_straight_walls_of_its_tank() {
    let folder = Folder::new();
    folder.run(&["map", &real_data("range/ping360-tank/rebuilt_messages.raw"), "--band", "-0.02,0.02", "--out", "out"]);
    let echoes = cloud(&folder, "out/cloud.laz").1;
    let along = |pick: fn(&las::Point) -> Option<f64>| median(echoes.iter().filter_map(pick).collect());
    let left = along(|echo| (echo.y < 1.2 && echo.x < 0.0).then_some(echo.x));
    let right = along(|echo| (echo.y < 1.2 && echo.x > 0.0).then_some(echo.x));
    let end = along(|echo| (echo.y > 1.2).then_some(echo.y));
    let on_a_wall =
        echoes.iter().filter(|echo| (echo.x - left).abs().min((echo.x - right).abs()).min((echo.y - end).abs()) < 0.06);
    assert!(
        on_a_wall.count() * 10 >= echoes.len() * 9 && echoes.len() >= 75 && right - left > 0.4,
        "{left} {right} {end}"
    );
    let grid = Grid::load(&folder, "out", "navmap");
    assert_eq!([[0.05, 0.91], [0.37, 0.51]].map(|place| grid.at(place)), [Cell::Free, Cell::Unknown]);
}

#[test]
#[ignore = "needs DIVEMAP_DATA"]
fn a_multibeam_file_is_georeferenced_by_its_own_fixes() {
    let folder = Folder::new();
    folder.run(&["map", &real_data("range/multibeam/0077_20221109_123655_Belgica.all"), "--out", "out"]);
    let (points, map) = (cloud(&folder, "out/cloud.laz").1, folder.json("out/summary.json")["map"].clone());
    assert_eq!((points.len(), map["crs"].as_str()), (2304, Some("EPSG:32631")));
    assert!(
        (points.iter().map(|point| point.z).sum::<f64>() / 2304.0 + 15.21474).abs() < 1e-3
            && map["dem"]["size"][0].as_u64() > Some(20)
    );
}

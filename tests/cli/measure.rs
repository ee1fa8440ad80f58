//! Measuring from frames: control, coded targets, a stereo baseline, the surface and the COLMAP model.

use std::collections::BTreeMap;
use std::process::Command;
use std::sync::OnceLock;

use divemap_sim::{Scenario, seabed_depths};
use nalgebra::{Vector2, Vector3};

use crate::support::{Folder, Row, assert_has, in_repository, number, real_data};

/// The names of the simulator's first targets.
const TARGETS: [&str; 5] = ["ring12-21", "ring12-37", "ring12-41", "ring12-43", "ring12-45"];

fn scenario() -> String {
    std::fs::read_to_string(in_repository("datasets/diver.toml")).unwrap()
}

/// A folder with the diver's survey in `dive`, and for each target its rows of `truth/marks.csv`.
fn survey() -> (Folder, Vec<Vec<Row>>) {
    static DIVE: OnceLock<BTreeMap<String, Vec<u8>>> = OnceLock::new();
    let folder = Folder::new();
    let simulate = || {
        (folder.run(&["simulate", &in_repository("datasets/diver.toml"), "--out", "dive"]), folder.products("dive")).1
    };
    DIVE.get_or_init(simulate).iter().for_each(|(name, bytes)| folder.write(&format!("dive/{name}"), bytes));
    let marks = folder.table("dive/truth/marks.csv");
    let of = |index: usize| marks.iter().filter(|row| row["mark"] == index.to_string()).cloned().collect();
    (folder, (0..TARGETS.len()).map(of).collect())
}

/// East, north and up.
fn truly(rows: &[Row]) -> Vector3<f64> {
    Vector3::new(number(&rows[0], "true_east_m"), number(&rows[0], "true_north_m"), -number(&rows[0], "true_depth_m"))
}

fn residuals(folder: &Folder) -> BTreeMap<String, Row> {
    folder.table("out/control-residuals.csv").into_iter().map(|row| (row["name"].clone(), row)).collect()
}

fn found(folder: &Folder, name: &str) -> Vector3<f64> {
    ["x_m", "y_m", "z_m"].map(|column| number(&residuals(folder)[name], column)).into()
}

/// Of the diagonal between the targets 1 and 3, which no test measures.
#[track_caller]
fn assert_scale(folder: &Folder, marks: &[Vec<Row>]) {
    let ratio =
        (found(folder, TARGETS[1]) - found(folder, TARGETS[3])).norm() / (truly(&marks[1]) - truly(&marks[3])).norm();
    println!("scale {ratio}");
    assert!((ratio - 1.0).abs() < 0.01, "{ratio}");
}

fn write_bars(folder: &Folder, marks: &[Vec<Row>], bars: &[(usize, usize, f64)]) {
    let row = |&(a, b, factor): &(usize, usize, f64)| {
        format!("{},{},{}\n", TARGETS[a], TARGETS[b], factor * (truly(&marks[a]) - truly(&marks[b])).norm())
    };
    folder.write("bars.csv", format!("from,to,length_m\n{}", String::from_iter(bars.iter().map(row))));
}

/// A gcp_list.txt among the frames, with points named P0 and on. `edit` changes each one's latitude and longitude.
fn write_gcp_list(folder: &Folder, marks: &[Vec<Row>], edit: impl Fn(usize, [f64; 2]) -> [f64; 2]) {
    let mut list = "EPSG:4326\n".to_owned();
    for (index, row) in marks.iter().enumerate().flat_map(|(index, rows)| rows.iter().map(move |row| (index, row))) {
        let [latitude, longitude] =
            edit(index, ["true_latitude_deg", "true_longitude_deg"].map(|column| number(row, column)));
        list += &format!(
            "{longitude} {latitude} -{} {} {} {} P{index}\n",
            row["true_depth_m"], row["x"], row["y"], row["image"]
        );
    }
    folder.write("dive/frames/gcp_list.txt", list);
}

fn codes(folder: &Folder, severity: &str) -> Vec<String> {
    let summary = folder.json("out/summary.json");
    let own = summary["warnings"].as_array().unwrap().iter().filter(|warning| warning["severity"] == severity);
    own.map(|warning| warning["code"].as_str().unwrap().to_owned()).collect()
}

#[test]
fn coded_targets_with_bars_and_depths_give_the_scale_the_surface_and_a_map() {
    let (folder, marks) = survey();
    write_bars(&folder, &marks, &[(0, 1, 1.0), (1, 2, 1.0), (0, 4, 1.0), (2, 3, 1.2)]);
    let depths = (0..4).map(|index| format!("{},{},{}\n", TARGETS[index], -truly(&marks[index]).z, index == 3));
    folder.write("depths.csv", format!("name,depth_m,check\n{}", String::from_iter(depths)));
    let call = ["mosaic", "dive/frames", "--scale-bars", "bars.csv", "--control", "depths.csv", "--out"];
    assert_has(&folder.run(&[&call[..], &["out"]].concat()).stderr, &["is left out: ring12-41 to ring12-43 by 0.3"]);
    assert_scale(&folder, &marks);
    assert_eq!(codes(&folder, "check"), ["control-rejected"]);
    let check = &residuals(&folder)[TARGETS[3]];
    assert!(check["status"] == "check" && number(check, "residual_m") < 0.01, "{check:?}");

    // The same cells of the true seabed, which two targets tie to the mosaic's own frame.
    let ends = [0, 2].map(|index| [found(&folder, TARGETS[index]).xy(), truly(&marks[index]).xy()]);
    let turn = nalgebra::Rotation2::rotation_between(&(ends[1][0] - ends[0][0]), &(ends[1][1] - ends[0][1]));
    let surface = &folder.json("out/summary.json")["surface"];
    let cell_m = surface["cell_m"].as_f64().unwrap();
    let points = las::Reader::from_path(folder.path("out/surface.laz")).unwrap().read_all().unwrap();
    let points: Vec<_> = points.points().map(Result::unwrap).collect();
    let corners = points.iter().flat_map(|point| {
        [[0.0, 0.0], [cell_m, 0.0], [0.0, cell_m]].map(|[x, y]| Vector2::new(point.x + x, point.y + y))
    });
    let places = Vec::from_iter(corners.map(|at| (turn * (at - ends[0][0]) + ends[0][1]).yx().into()));
    let scenario: Scenario = toml::from_str(&scenario().replace("version = 1", "")).unwrap();
    let depths_m = seabed_depths(&scenario, &places);
    let secant = |at: &[f64]| 1_f64.hypot((at[1] - at[0]).hypot(at[2] - at[0]) / cell_m);
    let rugosity = depths_m.chunks(3).map(secant).sum::<f64>() / points.len() as f64;
    let squares: f64 = points.iter().zip(depths_m.chunks(3)).map(|(point, at)| (point.z + at[0]).powi(2)).sum();
    let (error_m, ours) = ((squares / points.len() as f64).sqrt(), surface["rugosity"].as_f64().unwrap());
    println!("rugosity {ours} for {rugosity}, heights off by {error_m} m");
    assert!(rugosity > 1.04 && (ours / rugosity - 1.0).abs() < 0.03 && error_m < 0.015);
    assert!(points.iter().filter(|point| point.color.unwrap().green > 0).count() * 100 > 95 * points.len());

    assert!(folder.json("out/summary.json")["map"]["occupied_voxels"].as_u64() > Some(1000));
    assert!(folder.path("out/navmap.pgm").exists() && !folder.path("out/cloud.laz").exists());
    assert_has(&folder.read("out/report.html"), &["ring12-41 to ring12-43", "The ground as the frames measured it"]);
    folder.run(&[&call[..], &["again", "--threads", "1"]].concat());
    folder.assert_same_products("out", "again");
}

#[test]
fn a_gcp_list_among_the_frames_places_them_and_its_blunder_is_named() {
    let (folder, marks) = survey();
    write_gcp_list(&folder, &marks, |index, [latitude, longitude]| {
        [latitude + f64::from(index == 2) * 1e-5, longitude]
    });
    assert_has(
        &folder.run(&["mosaic", "dive/frames", "--until", "align", "--out", "out"]).stderr,
        &["is left out: P2 by 1.1"],
    );
    for column in ["latitude_deg", "longitude_deg", "depth_m"] {
        let error = number(&residuals(&folder)["P2"], column) - number(&marks[2][0], &format!("true_{column}"));
        assert!(error.abs() < if column == "depth_m" { 0.01 } else { 5e-8 }, "{column} {error}");
    }

    // A mirror image of the site is no place for it.
    write_gcp_list(&folder, &marks, |_, [latitude, longitude]| [latitude, -longitude]);
    folder.run(&["mosaic", "dive/frames", "--until", "align", "--out", "out"]);
    assert!(codes(&folder, "check").contains(&"control-lacking".to_owned()));
    assert!(folder.json("out/summary.json")["alignment"]["mosaics"][0]["crs"].is_null());
}

#[test]
fn control_outranks_navigation_and_says_if_they_differ() {
    let (folder, marks) = survey();
    folder.write(
        "dive/pipeline.toml",
        folder.read("dive/pipeline.toml") + "\n[control]\npoints = \"frames/gcp_list.txt\"\n",
    );
    for (shift_deg, expected) in [(0.0, &[][..]), (2e-4, &["control-moves-mosaic"])] {
        write_gcp_list(&folder, &marks, |_, [latitude, longitude]| [latitude + shift_deg, longitude]);
        folder.run(&["run", "dive", "--until", "align", "--out", "out"]);
        assert!(residuals(&folder).values().all(|row| row["status"] == "used" && number(row, "residual_m") < 0.005));
        assert_eq!(
            Vec::from_iter(codes(&folder, "check").into_iter().filter(|code| code.starts_with("control"))),
            expected
        );
    }
}

#[test]
fn depths_alone_are_too_little_and_the_message_says_what_is_missing() {
    let (folder, _) = survey();
    folder.write("depths.csv", "name,depth_m\nring12-21,18\nring12-37,18\nring12-41,18\nlost,18\n");
    let printed = folder.run(&["mosaic", "dive/frames", "--control", "depths.csv", "--until", "align", "--out", "out"]);
    assert_has(
        &printed.stderr,
        &["takes a scale bar or two surveyed positions", "lost (it is marked in fewer than two"],
    );
    folder.write("bars.csv", "from,to,length_m\na,b,half\n");
    folder.fails(&["mosaic", "dive/frames", "--scale-bars", "bars.csv", "--out", "out"], &["bars.csv:2: \"half\""]);
}

#[test]
fn a_second_camera_gives_the_scale_from_its_baseline() {
    let (folder, marks) = survey();
    folder.write("right.toml", scenario().replace("[camera]", "[camera]\nmount = { xyz_m = [0.35, 0.2, 0.1] }"));
    folder.run(&["simulate", "right.toml", "--out", "right"]);
    let camera = |name: &str, y_m: f64| {
        format!(
            "[sensors.{name}]\nkind = \"camera\"\npath = \"{name}/frames.csv\"\nmount = {{ xyz_m = [0, {y_m}, 0] }}\n"
        )
    };
    folder.write("pipeline.toml", format!("version = 1\n{}{}", camera("dive", 0.0), camera("right", 0.2)));
    folder.run(&["run", "--until", "align", "--out", "out"]);
    assert_scale(&folder, &marks);
}

#[test]
fn laser_dots_give_the_scale_and_their_absence_is_told() {
    let (folder, marks) = survey();
    folder.write("lit.toml", scenario().replace("[camera]", "[camera]\nlaser_spacing_m = 0.15"));
    folder.run(&["simulate", "lit.toml", "--out", "lit"]);
    let call = |frames| folder.run(&["mosaic", frames, "--laser-spacing", "0.15", "--until", "align", "--out", "out"]);
    assert_has(&call("lit/frames").stdout, &["both dots found in"]);
    assert_scale(&folder, &marks);
    assert_has(&call("dive/frames").stderr, &["too few of its frames show a pair of laser dots"]);
}

#[test]
fn compare_registers_on_shared_targets_and_measures_a_new_block() {
    let (folder, marks) = survey();
    write_bars(&folder, &marks, &[(0, 1, 1.0), (1, 2, 1.0)]);
    let (scenario_now, place): (Scenario, _) =
        (toml::from_str(&scenario().replace("version = 1", "")).unwrap(), [0.5, -0.1]);
    // A block of 0.4 m by 0.4 m, whose top stands 0.15 m above the highest ground under it.
    let under = Vec::from_iter(
        (0..400).map(|k| [place[0] - 0.19 + 0.02 * f64::from(k % 20), place[1] - 0.19 + 0.02 * f64::from(k / 20)]),
    );
    let depths_m = seabed_depths(&scenario_now, &under);
    let top_m = depths_m.iter().copied().fold(f64::MAX, f64::min) - 0.15;
    let volume_m3 = depths_m.iter().map(|depth_m| (depth_m - top_m) * 0.0004).sum::<f64>();
    let (low_m, high_m) = ([place[0] - 0.2, place[1] - 0.2, top_m], [place[0] + 0.2, place[1] + 0.2, top_m + 1.0]);
    let block =
        format!("solids = [{{ shape = \"box\", low_m = {low_m:?}, high_m = {high_m:?} }}]\n[survey]\nheading_deg = 70");
    folder.write("later.toml", scenario().replace("version = 1", "version = 1\nseed = 7").replace("[survey]", &block));
    folder.run(&["simulate", "later.toml", "--out", "later"]);
    for (dive, out) in [("dive", "first"), ("later", "second")] {
        folder.run(&[
            "mosaic",
            &format!("{dive}/frames"),
            "--intrinsics",
            "dive/camera.yaml",
            "--scale-bars",
            "bars.csv",
            "--out",
            out,
        ]);
    }
    assert_has(&folder.run(&["compare", "first", "second", "--out", "out"]).stdout, &["shared marks", "m³ gained"]);
    let height = &folder.json("out/compare.json")["height"];
    let [gained_m3, lost_m3] = ["gained_m3", "lost_m3"].map(|key| height[key].as_f64().unwrap());
    println!("{height} for {volume_m3}");
    assert!(height["datum"] == "marks" && (gained_m3 / volume_m3 - 1.0).abs() < 0.2 && lost_m3 < 0.2 * volume_m3);
    assert!(folder.path("out/change-height.tif").exists());
}

const READ_OUTSIDE: &str = r#"
import plyfile, pycolmap
model = pycolmap.Reconstruction("out/exports/colmap")
model.update_point_3d_errors()
mesh = plyfile.PlyData.read("out/surface.ply")
corners = max(max(face) for face in mesh["face"]["vertex_indices"])
print(model.num_reg_images(), model.num_points3D(), model.compute_mean_reprojection_error(), mesh["vertex"].count - corners, mesh["vertex"].count)
"#;

#[test]
#[ignore = "needs Python with pycolmap and plyfile"]
fn pycolmap_reads_the_model_and_plyfile_the_mesh() {
    let (folder, marks) = survey();
    write_bars(&folder, &marks, &[(0, 1, 1.0)]);
    folder.run(&["mosaic", "dive/frames", "--scale-bars", "bars.csv", "--out", "out"]);
    let python = std::env::var("DIVEMAP_PYTHON").expect("DIVEMAP_PYTHON names a Python");
    let output = Command::new(python).current_dir(folder.path("")).args(["-c", READ_OUTSIDE]).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    let figures: Vec<f64> =
        String::from_utf8_lossy(&output.stdout).split_whitespace().map(|word| word.parse().unwrap()).collect();
    let summary = folder.json("out/summary.json");
    println!("{figures:?}");
    assert_eq!(figures[0], summary["alignment"]["placed_by_matches"].as_f64().unwrap());
    assert!(figures[1] > 1000.0 && figures[2] > 0.01 && figures[2] < 1.0 && figures[3] >= 1.0);
    assert_eq!(figures[4], summary["surface"]["files"][0]["points"].as_f64().unwrap());
}

#[test]
#[ignore = "needs real data"]
fn the_targets_round_a_real_coral_are_found_and_meet() {
    let folder = Folder::new();
    folder.write(
        "pipeline.toml",
        format!(
            "version = 1\nmosaic.relief = false\n[sensors.camera]\nkind = \"camera\"\npath = {:?}\n",
            real_data("images/coral-orbit")
        ),
    );
    folder.run(&["run", "--until", "align", "--out", "out"]);
    assert!((9..=10).contains(&residuals(&folder).len()), "{:?}", residuals(&folder).keys());
    let marks = folder.table("out/control-marks.csv");
    let used = Vec::from_iter(marks.iter().filter(|mark| mark["status"] != "unused"));
    assert!(used.len() > 100 && used.iter().all(|mark| number(mark, "error_px") < 1.5));
}

//! The files that a release wrote, and the flags that it took.

use divemap_export::handover::scene::Scene;
use divemap_octree::Octree;

use crate::support::{Folder, assert_has, in_repository, number, rows};

/// A copy of the release's folder, since commands write into it.
fn copy_of_release() -> Folder {
    let folder = Folder::new();
    let release = in_repository("tests/released/0.1.0");
    folder.products(&release).iter().for_each(|(name, bytes)| folder.write(name, bytes));
    folder.write("out/.divemap/files.txt", folder.read(&format!("{release}/out/.divemap/files.txt")));
    folder
}

#[test]
fn its_alignment_places_pixels_where_it_did() {
    let folder = copy_of_release();
    let (now, then) = (rows(&folder.run(&["locate", "out", "points.csv"]).stdout), folder.table("located.csv"));
    assert_eq!((now.len(), then.len()), (3, 3));
    for (now, then) in now.iter().zip(&then) {
        for column in ["mosaic_x", "mosaic_y", "easting_m", "northing_m", "depth_m"] {
            assert!((number(now, column) - number(then, column)).abs() < 2e-3, "{column}: {now:?}");
        }
    }
}

#[test]
fn its_scene_and_octrees_open_whole() {
    let folder = copy_of_release();
    let scene = Scene::read(&std::fs::read(folder.path("out/inspect/scene.bin")).unwrap()).unwrap();
    assert_eq!((scene.sheets[0].shots.len(), scene.sheets[0].links.len(), scene.track.fixes.len()), (9, 24, 5));
    assert!(!scene.pings.is_empty() && !scene.track.samples.is_empty());
    for name in ["out/map.bt", "out/map.ot"] {
        assert_eq!(Octree::load(folder.path(name)).unwrap().voxel_counts(), (321, 1554), "{name}");
    }
}

#[test]
fn its_pipeline_and_calibration_run_and_build_on_its_products() {
    let folder = copy_of_release();
    let pipeline = folder.read("dive/pipeline.toml");
    folder.write("dive/more.toml", format!("{pipeline}\n[map]\nadd_to = \"../out\"\n"));
    folder.run(&["run", "dive/more.toml", "--out", "new"]);
    assert_eq!(folder.json("new/map.json")["origin"], folder.json("out/map.json")["origin"]);

    folder.run(&["compare", "out", "new", "--out", "change"]);
    let compared = folder.json("change/compare.json");
    assert!(compared["common_m2"].as_f64().unwrap() > 5.0, "{compared}");
    assert!(compared["changed_share"].as_f64().unwrap() < 0.05, "{compared}");
}

#[test]
fn its_output_folder_takes_a_new_run_that_keeps_every_key_of_the_summary() {
    let folder = copy_of_release();
    let then = folder.json("out/summary.json");
    folder.run(&["run", "dive", "--out", "out"]);
    assert_has_keys(&folder.json("out/summary.json"), &then, "summary.json");
}

fn assert_has_keys(now: &serde_json::Value, then: &serde_json::Value, path: &str) {
    for (key, value) in then.as_object().into_iter().flatten() {
        let path = format!("{path}.{key}");
        assert_has_keys(now.get(key).unwrap_or_else(|| panic!("{path} is gone")), value, &path);
    }
    if let Some((now, then)) = now.get(0).zip(then.get(0)) {
        assert_has_keys(now, then, path);
    }
}

#[test]
fn its_scenario_is_flown() {
    let folder = copy_of_release();
    folder.run(&["simulate", "scenario.toml", "--out", "again"]);
    assert_eq!(folder.table("again/frames.csv").len(), folder.table("dive/frames.csv").len());
}

#[test]
fn its_flags_are_still_taken() {
    let folder = Folder::new();
    for line in include_str!("0.1.0/flags.txt").lines() {
        let (command, flags) = line.split_once(": ").unwrap();
        let call: Vec<_> = command.split(' ').chain(["--help"]).collect();
        let help = folder.run(&call).stdout.replace('\n', " ");
        flags.split(' ').for_each(|flag| assert_has(&help, &[&format!(" {flag} ")]));
    }
}

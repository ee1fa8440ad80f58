//! Runs the `divemap-inspect` binary.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::Command;

use divemap_quality::scene::{self, Scene};

const INSPECT: &str = env!("CARGO_BIN_EXE_divemap-inspect");

/// Runs a command, checks its exit status, and gives all that it printed.
#[track_caller]
fn exits(status: i32, command: &mut Command) -> String {
    let output = command.output().unwrap_or_else(|error| panic!("{command:?}: {error}"));
    let printed = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
    assert_eq!(output.status.code(), Some(status), "{command:?}\n{printed}");
    printed
}

#[test]
fn without_a_viewer_the_recording_can_be_saved_and_the_way_to_one_is_given() {
    let folder = tempfile::tempdir().unwrap();
    fs::create_dir(folder.path().join("inspect")).unwrap();
    Scene::default().write(File::create(folder.path().join(scene::FILE)).unwrap()).unwrap();
    let inspect = |status, save: &[&str]| {
        exits(status, Command::new(INSPECT).current_dir(&folder).env("PATH", folder.path()).arg(".").args(save))
    };
    assert!(inspect(1, &[]).ends_with("\n    pip install rerun-sdk==0.36.3\n"));
    assert!(inspect(1, &["--save", "missing/dive.rrd"]).starts_with("error: missing/dive.rrd: "));
    inspect(0, &["--save", "dive.rrd"]);
    assert!(fs::read(folder.path().join("dive.rrd")).unwrap().starts_with(b"RRF"));
    assert_eq!(fs::read_dir(&folder).unwrap().count(), 2);
}

#[test]
#[ignore = "needs rerun on the path, and divemap built with --release or named by DIVEMAP_BINARY"]
fn rerun_accepts_the_demos_recording_and_it_holds_every_part() {
    let built = || Path::new(INSPECT).parent().unwrap().with_file_name("release").join("divemap");
    let divemap = std::env::var_os("DIVEMAP_BINARY").map_or_else(built, PathBuf::from);
    let folder = tempfile::tempdir().unwrap();
    let run = |program: &Path, arguments: &[&str]| exits(0, Command::new(program).current_dir(&folder).args(arguments));
    run(&divemap, &["demo", "--out", "demo"]);
    run(INSPECT.as_ref(), &["demo", "--save", "demo.rrd"]);
    run("rerun".as_ref(), &["rrd", "verify", "demo.rrd"]);
    let listed = run("rerun".as_ref(), &["rrd", "print", "demo.rrd"]);
    let world = "vehicle cameras/0/image track/smoothed track/dead_reckoned track/uncertainty_95 fixes/accepted \
                 fixes/rejected range/beams range/octree mosaics/mosaic/surface mosaics/mosaic/links";
    let plots = ["depth", "altitude", "residuals/accepted", "alignment"].map(|plot| format!("/plots/{plot}"));
    for entity in world.split(' ').map(|part| format!("/world/{part}")).chain(plots).chain(["/viewport".to_owned()]) {
        assert!(listed.contains(&entity), "{entity} is not in the recording");
    }
}

//! All stages together: the demo, the same bytes on any threads, and going on after a crash.

use std::collections::BTreeMap;
use std::fs;
use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::process::Stdio;

use crate::support::{Folder, assert_has};

const RUN: [&str; 4] = ["run", "dive/pipeline.toml", "--out", "out"];

/// The numbers of the closing summary's line with this label.
fn figures(summary: &str, label: &str) -> Vec<f64> {
    let line = summary.lines().find(|line| line.starts_with(label)).unwrap_or_else(|| panic!("{label}:\n{summary}"));
    line.split_whitespace().filter_map(|word| word.parse().ok()).collect()
}

fn cache_files(folder: &Folder) -> BTreeMap<PathBuf, std::time::SystemTime> {
    let files = |path: &Path| fs::read_dir(path).unwrap().map(|entry| entry.unwrap().path()).collect::<Vec<_>>();
    let pieces = files(&folder.path("out/.divemap/cache")).into_iter().flat_map(|build| files(&build));
    pieces.map(|path| (path.clone(), path.metadata().unwrap().modified().unwrap())).collect()
}

#[test]
fn the_demo_writes_every_product_close_to_the_truth() {
    let folder = Folder::new();
    let printed = folder.run(&["demo"]);
    let products = folder.products("outputs/demo");
    for name in "trajectory.csv trajectory.geojson mosaic.tif mosaic.jpg frames.csv map.bt map.ot map.json cloud.laz \
                 dem.tif navmap.yaml navmap.pgm summary.json report.html"
        .split_whitespace()
    {
        assert!(products.get(name).is_some_and(|bytes| !bytes.is_empty()) && printed.stdout.contains(name), "{name}");
    }
    // About a hundred fixes of 35 cm on each axis leave the whole dive some 5 cm off.
    let [track, mosaic, map] =
        ["Track error", "Mosaic error", "Map error"].map(|label| figures(&printed.stdout, label));
    assert!(track[0] < 12.0 && track[1] < 2.0, "{}", printed.stdout);
    assert!(mosaic[0] < 12.0 && mosaic[1] < 20.0, "{}", printed.stdout);
    assert!(map[0] < map[1], "{}", printed.stdout);
}

#[test]
fn the_products_are_the_same_bytes_on_any_number_of_threads() {
    let folder = Folder::with_small_dive();
    for threads in ["1", "2", "5"] {
        folder.run(&["run", "dive/pipeline.toml", "--out", threads, "--threads", threads]);
    }
    assert!(folder.products("1").len() > 12);
    folder.assert_same_products("1", "2");
    folder.assert_same_products("1", "5");
}

#[test]
fn a_second_run_redoes_only_what_changed_and_touches_no_input() {
    let folder = Folder::with_small_dive();
    let inputs = folder.products("dive");
    folder.run(&RUN);
    let first = cache_files(&folder);
    folder.run(&RUN);
    assert!(first.len() > 40 && cache_files(&folder) == first);
    assert!(folder.products("dive") == inputs);

    folder.write("dive/pipeline.toml", folder.read("dive/pipeline.toml") + "\n[mosaic]\nresolution_m = 0.01\n");
    folder.run(&RUN);
    let second = cache_files(&folder);
    assert!(first.iter().all(|(path, time)| second.get(path) == Some(time)));
    assert!((1..first.len() / 2).contains(&(second.len() - first.len())), "{} to {}", first.len(), second.len());
}

#[test]
fn a_run_killed_at_any_step_or_with_a_damaged_cache_ends_with_the_same_bytes() {
    let folder = Folder::with_small_dive();
    let steps = folder.run(&["run", "dive/pipeline.toml", "--out", "unbroken"]).stderr.lines().count();
    let whole = folder.products("unbroken");
    for step in 0..steps {
        let mut child = folder.command(&RUN).stdout(Stdio::null()).stderr(Stdio::piped()).spawn().unwrap();
        let mut lines = BufReader::new(child.stderr.take().unwrap()).lines();
        lines.nth(step);
        std::thread::sleep(std::time::Duration::from_millis(7 * step as u64 % 30));
        child.kill().unwrap();
        child.wait().unwrap();
        assert!(folder.products("out").iter().all(|(name, bytes)| whole.get(name) == Some(bytes)), "step {step}");
    }
    folder.run(&RUN);
    folder.assert_same_products("unbroken", "out");

    for (index, path) in cache_files(&folder).into_keys().enumerate() {
        let mut bytes = fs::read(&path).unwrap();
        let middle = bytes.len() / 2;
        match index % 3 {
            0 => bytes.truncate(middle),
            1 => bytes[middle] ^= 0x10,
            _ => bytes.clear(),
        }
        fs::write(path, bytes).unwrap();
    }
    folder.run(&RUN);
    folder.assert_same_products("unbroken", "out");
}

#[test]
#[cfg(target_os = "linux")]
#[ignore = "needs the right to mount a small file system"]
fn a_full_disk_is_reported_and_the_next_run_ends_with_the_same_bytes() {
    let folder = Folder::with_small_dive();
    folder.run(&["run", "dive/pipeline.toml", "--out", "unbroken"]);
    // The mount lives in a namespace of its own, and goes with the shell. Another program fills the disk mid-run.
    let script = r#"set -e; mkdir disk; mount -t tmpfs -o size=200m none disk
        "$0" run dive/pipeline.toml --out disk/out --threads 1 2>&1 | {
            while read -r line; do
                echo "$line"
                case $line in *Match*) [ -e disk/filler ] || cat /dev/zero >disk/filler 2>/dev/null || true;; esac
            done; } >full.txt
        rm disk/filler; "$0" run dive/pipeline.toml --out disk/out; cp -R disk/out out"#;
    let mut shell = std::process::Command::new("unshare");
    shell.current_dir(folder.path("")).args(["--mount", "sh", "-c", script, env!("CARGO_BIN_EXE_divemap")]);
    let output = shell.output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    assert_has(&folder.read("full.txt"), &["error: ", "disk/out", "No space left"]);
    folder.assert_same_products("unbroken", "out");
}

#[test]
fn a_users_file_in_the_output_folder_is_never_replaced() {
    let folder = Folder::with_small_dive();
    folder.write("out/trajectory.csv", "mine");
    folder.fails(&["run", "dive", "--out", "out", "--until", "navigate"], &["trajectory.csv", "did not make"]);
    assert_eq!(folder.read("out/trajectory.csv"), "mine");
}

#[test]
fn an_input_is_never_replaced_even_if_divemap_made_it() {
    let folder = Folder::new();
    folder.write("s.toml", "version = 1\nsurvey = { lines = 1, length_m = 1 }\ncamera.size_px = [400, 300]");
    folder.run(&["simulate", "s.toml", "--out", "dive"]);
    let before = folder.products("dive");
    folder.fails(&["run", "dive", "--out", "dive"], &["frames.csv", "is an input"]);
    let after = folder.products("dive");
    assert!(before.iter().all(|(name, bytes)| after.get(name) == Some(bytes)));
}

#[test]
fn a_job_over_its_memory_budget_is_refused_with_the_numbers() {
    let folder = Folder::with_small_dive();
    folder.fails(&["run", "dive", "--out", "out", "--memory", "1M"], &["of memory", "the budget is 1 MB"]);
    assert!(folder.products("out").is_empty());
}

//! `--executor slurm`. The ignored tests run under `scripts/with-slurm`.

use std::io::{BufRead, BufReader, Read};
use std::path::Path;
use std::process::{Child, ChildStderr, Command, Stdio};

use crate::support::{Folder, assert_has};

/// A name that a careless batch script would split, expand or run.
const OUT: &str = "l'été $(false) %a";
const ON_SLURM: [&str; 6] = ["run", "dive/pipeline.toml", "--out", OUT, "--executor", "slurm"];

const HOLD: &str = "options = [\"--hold\"]";

fn dive(slurm: &str) -> Folder {
    let folder = Folder::with_small_dive();
    let section =
        format!("\n[slurm]\npartition = \"survey\"\ntasks = 3\ntime_limit_min = 10\nmemory_gb = 2\n{slurm}\n");
    folder.write("dive/pipeline.toml", folder.read("dive/pipeline.toml") + &section);
    folder
}

fn dry_run(folder: &Folder) -> String {
    folder.run(&[&ON_SLURM[..], &["--dry-run"]].concat()).stdout
}

struct Running {
    child: Child,
    stderr: BufReader<ChildStderr>,
    first_job: String,
}

/// Starts a run, and returns once all its jobs are submitted.
fn start(folder: &Folder) -> Running {
    let mut child = folder.command(&ON_SLURM).stdout(Stdio::null()).stderr(Stdio::piped()).spawn().unwrap();
    let (mut stderr, mut line) = (BufReader::new(child.stderr.take().unwrap()), String::new());
    stderr.read_line(&mut line).unwrap();
    let job = line.split_once("Slurm job ").and_then(|(_, rest)| rest.split_once(':'));
    Running { first_job: job.unwrap_or_else(|| panic!("{line}")).0.to_owned(), child, stderr }
}

/// The run's exit status and its messages.
fn end(mut run: Running) -> (Option<i32>, String) {
    let mut message = String::new();
    run.stderr.read_to_string(&mut message).unwrap();
    (run.child.wait().unwrap().code(), message)
}

fn call(program: &str, arguments: &[&str]) -> String {
    let output = Command::new(program).args(arguments).output().unwrap();
    assert!(output.status.success(), "{program}: {}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

/// The jobs of this folder that are waiting or running.
fn jobs_of(folder: &Folder) -> Vec<String> {
    let here = folder.path("").canonicalize().unwrap();
    let jobs = call("squeue", &["--noheader", "--states=PENDING,RUNNING", "--format=%F %Z"]);
    let ours = jobs.lines().filter_map(|line| line.split_once(' ')).filter(|job| Path::new(job.1).starts_with(&here));
    ours.map(|job| job.0.to_owned()).collect()
}

fn release(folder: &Folder) {
    // A job whose dependency has failed meanwhile is gone, and cannot be released.
    jobs_of(folder).iter().rev().for_each(|job| _ = Command::new("scontrol").args(["release", job]).output().unwrap());
}

#[test]
fn a_dry_run_prints_the_scripts_and_writes_nothing() {
    let folder = dive("account = \"reef\"");
    let parts = [
        "#SBATCH --array=0-2",
        "#SBATCH --partition=survey",
        "#SBATCH --account=reef",
        "#SBATCH --time=10",
        "#SBATCH --mem=2048M",
        "--dependency=afterok:<features> matches1.sh",
        "--step tiles",
        r"--out='l'\''été $(false) %a'",
    ];
    assert_has(&dry_run(&folder), &parts);
    assert!(!folder.path(OUT).exists());

    folder.write("dive/pipeline.toml", folder.read("dive/pipeline.toml") + "options = [\"--qos=a\\nreboot\"]\n");
    folder.fails(&ON_SLURM, &["slurm.options", "one option"]);
}

#[test]
#[ignore = "needs Slurm: scripts/with-slurm"]
fn the_products_equal_a_local_run_also_after_a_task_was_killed() {
    let folder = dive(HOLD);
    folder.run(&["run", "dive/pipeline.toml", "--out", "local"]);

    // Jobs are submitted on hold, so that the third task is sure to be there to kill.
    let run = start(&folder);
    call("scancel", &[&format!("{}_2", run.first_job)]);
    release(&folder);
    let (status, message) = end(run);
    assert_eq!(status, Some(1), "{message}");
    assert_has(&message, &["1 of 3 tasks of step features", "features-2.log"]);
    assert!(jobs_of(&folder).is_empty());
    assert_has(&dry_run(&folder), &["#SBATCH --array=2\n"]);

    let second = start(&folder);
    release(&folder);
    let (status, message) = end(second);
    assert_eq!(status, Some(0), "{message}");
    folder.assert_same_products("local", OUT);
    assert_eq!(dry_run(&folder).matches("#!/bin/sh").count(), 1);
}

#[test]
#[ignore = "needs Slurm: scripts/with-slurm"]
fn a_failed_task_is_reported_with_its_log() {
    let folder = dive("");
    folder.write("dive/dvl.csv", "time,speed\n1750000000,1\n");
    folder.fails(&ON_SLURM, &["3 of 3 tasks of step features", "features-0.log", "dvl.csv", "vx_mps"]);
    assert!(jobs_of(&folder).is_empty());
}

#[test]
#[ignore = "needs Slurm: scripts/with-slurm"]
fn ctrl_c_cancels_the_jobs() {
    let folder = dive(HOLD);
    let run = start(&folder);
    assert!(!jobs_of(&folder).is_empty());
    call("sh", &["-c", &format!("kill -INT {}", run.child.id())]);
    let (status, message) = end(run);
    assert_eq!(status, Some(1), "{message}");
    assert_has(&message, &["cancelled"]);
    assert!(jobs_of(&folder).is_empty());
}

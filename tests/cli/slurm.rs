//! `--executor slurm`. The ignored tests run under `scripts/with-slurm`.

use std::io::{BufRead, BufReader, Read};
use std::path::Path;
use std::process::{Child, ChildStderr, Command, Stdio};

use crate::support::{Folder, assert_has};

/// A name that a careless batch script would split, expand or run.
const OUT: &str = "l'été $(false) %a";
const ON_SLURM: [&str; 6] = ["run", "dive/pipeline.toml", "--out", OUT, "--executor", "slurm"];

const HOLD: &str = "options = [\"--hold\", \"--job-name=reef\", \"--array=%2\"]";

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
#[cfg(unix)]
fn a_banner_a_hidden_partition_a_job_name_and_a_throttle_are_no_obstacle() {
    use std::os::unix::fs::PermissionsExt;

    let folder = Folder::new();
    folder.write("d.csv", "time,depth_m\n1750000000,5\n1750000001,6\n");
    let slurm = "[slurm]\noptions = [\"--job-name=reef\", \"--array=0-9%2\"]";
    folder.write("p.toml", format!("version = 1\n[sensors.d]\nkind = \"depth\"\npath = \"d.csv\"\n{slurm}"));
    // The job runs only once `squeue` has been asked in a way that shows it.
    let sbatch = r#"for last; do :; done; cp "$last" "$HERE/job"; echo 'Welcome to the cluster'; echo '7;sea'"#;
    let squeue = r#"case "$*$SQUEUE_PARTITION" in *--name*|*other) ;; *--all*) [ -e job ] || exit 0
        echo '7 renamed'; mv job ran; SLURM_ARRAY_TASK_ID=0 sh ran >/dev/null;; esac"#;
    for (name, script) in [("bin/sbatch", sbatch), ("bin/squeue", squeue), ("bin/scancel", "exit 1")] {
        folder.write(name, format!("#!/bin/sh\n{script}\n"));
        std::fs::set_permissions(folder.path(name), std::fs::Permissions::from_mode(0o755)).unwrap();
    }
    let mut run = folder.command(&["run", "p.toml", "--out", "out", "--executor", "slurm"]);
    run.env("PATH", format!("{}:{}", folder.path("bin").display(), std::env::var("PATH").unwrap()));
    let output = run.env("HERE", folder.path("")).env("SQUEUE_PARTITION", "other").output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    assert!(folder.path("out/summary.json").exists());
    assert_has(&folder.read("ran"), &["#SBATCH --job-name=reef-divemap-", "#SBATCH --array=0%2\n"]);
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
    assert_has(&dry_run(&folder), &["#SBATCH --array=2%2\n"]);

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

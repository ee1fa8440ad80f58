//! Slurm's own commands.

use std::path::Path;
use std::process::{Command, Stdio};

use crate::error::{Error, Result};

/// Submits a script of `folder`, to start when the job `after` has succeeded. Returns the job's number.
pub(super) fn submit(folder: &Path, script: &str, log_option: &str, after: Option<&String>) -> Result<String> {
    let mut sbatch = Command::new("sbatch");
    sbatch.current_dir(folder).args(["--parsable", "--kill-on-invalid-dep=yes", log_option]);
    let answer = call(sbatch.args(after.map(|job| format!("--dependency=afterok:{job}"))).arg(script))?;
    // On a federation the cluster's name follows the number.
    let job = answer.trim().split(';').next().filter(|job| job.parse::<u64>().is_ok());
    job.map(str::to_owned).ok_or_else(|| Error::new(format!("sbatch answered {answer:?}, not a job number")))
}

/// The numbers of this user's jobs of that name which have a task waiting or running.
pub(super) fn active(job_name: &str) -> Result<Vec<String>> {
    let ask = || call(Command::new("squeue").args(["--me", "--noheader", "--format=%F", "--name", job_name]));
    // A busy controller lets a question time out now and then.
    let mut jobs: Vec<_> = ask().or_else(|_| ask()).or_else(|_| ask())?.split_whitespace().map(str::to_owned).collect();
    jobs.sort();
    jobs.dedup();
    Ok(jobs)
}

pub(super) fn cancel(job_name: &str) -> Result<()> {
    let jobs = active(job_name)?;
    if jobs.is_empty() { Ok(()) } else { call(Command::new("scancel").arg("--quiet").args(jobs)).map(drop) }
}

fn call(command: &mut Command) -> Result<String> {
    let name = command.get_program().to_string_lossy().into_owned();
    let output = command.stdin(Stdio::null()).output().map_err(|error| {
        Error::new(format!("cannot run {name}: {error}; --executor slurm needs a machine with Slurm's commands"))
    })?;
    if !output.status.success() {
        return Err(Error::new(format!("{name} failed: {}", String::from_utf8_lossy(&output.stderr).trim())));
    }
    Ok(String::from_utf8_lossy(&output.stdout).into_owned())
}

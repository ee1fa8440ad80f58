//! Slurm's own commands.

use std::collections::BTreeMap;
use std::path::Path;
use std::process::{Command, Stdio};

use crate::error::{Error, Result};

/// The starts of variables of the user's shell that would hide jobs, or override what a script asks for.
const OVERRIDING_VARIABLES: [&str; 4] = ["SQUEUE_", "SCANCEL_", "SBATCH_JOB_NAME", "SBATCH_ARRAY_INX"];

/// Submits a script of `folder`, to start when the job `after` has succeeded. Returns the job's number.
pub(super) fn submit(folder: &Path, script: &str, log_option: &str, after: Option<&String>) -> Result<String> {
    let mut sbatch = Command::new("sbatch");
    sbatch.current_dir(folder).args(["--parsable", "--kill-on-invalid-dep=yes", log_option]);
    let answer = call(sbatch.args(after.map(|job| format!("--dependency=afterok:{job}"))).arg(script))?;
    job_number(&answer).ok_or_else(|| Error::new(format!("sbatch answered {answer:?}, not a job number")))
}

/// A site's wrapper may print a banner around the number, or drop `--parsable`. A cluster's name may follow it.
fn job_number(answer: &str) -> Option<String> {
    let number = |line: &str| {
        let number = match line.trim().strip_prefix("Submitted batch job ") {
            Some(rest) => rest.split(' ').next()?,
            None => line.trim().split(';').next()?,
        };
        number.parse::<u64>().is_ok().then(|| number.to_owned())
    };
    answer.lines().rev().find_map(number)
}

/// The name of each of this user's jobs that has a task waiting or running, by its number.
pub(super) fn active() -> Result<BTreeMap<String, String>> {
    // `--all` includes hidden partitions.
    let ask = || call(Command::new("squeue").args(["--me", "--all", "--noheader", "--format=%F %j"]));
    // A busy controller lets a question time out now and then.
    let answer = ask().or_else(|_| ask()).or_else(|_| ask())?;
    let jobs = answer.lines().map(|line| line.trim().split_once(' ').unwrap_or((line.trim(), "")));
    Ok(jobs.map(|(job, name)| (job.to_owned(), name.to_owned())).collect())
}

/// Cancels the jobs whose names end in `tag`, and those `submitted`, which a site may have renamed.
pub(super) fn cancel(tag: &str, submitted: &[String]) -> Result<()> {
    let mut jobs = active()?;
    jobs.retain(|job, name| name.ends_with(tag) || submitted.contains(job));
    if jobs.is_empty() { Ok(()) } else { call(Command::new("scancel").arg("--quiet").args(jobs.keys())).map(drop) }
}

fn call(command: &mut Command) -> Result<String> {
    let name = command.get_program().to_string_lossy().into_owned();
    for (variable, _) in std::env::vars_os() {
        if OVERRIDING_VARIABLES.iter().any(|start| variable.to_string_lossy().starts_with(start)) {
            command.env_remove(variable);
        }
    }
    let output = command.stdin(Stdio::null()).output().map_err(|error| {
        Error::new(format!("cannot run {name}: {error}; --executor slurm needs a machine with Slurm's commands"))
    })?;
    if !output.status.success() {
        return Err(Error::new(format!("{name} failed: {}", String::from_utf8_lossy(&output.stderr).trim())));
    }
    Ok(String::from_utf8_lossy(&output.stdout).into_owned())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_job_number_is_found_among_a_banner() {
        for answer in [
            "71\n",
            "71;reef\n",
            "Welcome!\n3 nodes are down\n71\n** Quota: 80 **\n",
            "Submitted batch job 71 on cluster reef",
        ] {
            assert_eq!(job_number(answer).as_deref(), Some("71"), "{answer}");
        }
        assert_eq!(job_number("3 nodes are down\n"), None);
    }
}

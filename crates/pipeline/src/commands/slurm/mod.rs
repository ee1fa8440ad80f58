//! Runs a pipeline on a Slurm cluster whose nodes share this file system.
//!
//! Job arrays fill the output folder's cache with features, matches and tiles. The last job is an ordinary run that
//! finds them there, so the products are those of a local run whichever tasks ran, failed or ran twice.

mod plan;
mod queue;
mod task;

use std::fs::{self, File, TryLockError};
use std::path::Path;
use std::time::Duration;

use crate::error::{Error, InFile, Result};
use crate::run::RunOptions;
use crate::settings::Pipeline;
use crate::workspace::cache::Cache;
use crate::workspace::output::OutputFolder;
use crate::workspace::{Observer, Outcome};
use plan::{Plan, Submission};
pub use task::task;

/// Polling starts quickly, for short jobs, and slows to spare the controller.
const POLL: [Duration; 2] = [Duration::from_millis(300), Duration::from_secs(10)];

/// How long a file written on a node may take to show here.
const FILE_DELAY: Duration = Duration::from_secs(3);

/// The batch scripts that [`run`] would submit now, each under a comment with its `sbatch` call. Writes nothing.
pub fn scripts(pipeline: &Pipeline, out: &Path, options: &RunOptions) -> Result<String> {
    let (mut text, mut after) = (String::new(), String::new());
    let plan = Plan::new(pipeline, out, options)?;
    for Submission { step, script, .. } in &plan.submissions {
        let logs = plan::quote(Path::new(&plan.log_option(*step)?))?;
        text += &format!("# ---- sbatch {logs} {after}{step}.sh\n{script}\n");
        after = format!("--dependency=afterok:<{step}> ");
    }
    Ok(text)
}

/// Submits the work that is still missing and waits for it. The jobs are cancelled on any failure, and when the
/// observer says so.
///
/// Each task calls the running program, which must hand its `task` command to [`task`].
pub fn run(pipeline: &Pipeline, out: &Path, options: &RunOptions, observer: &dyn Observer) -> Result<Outcome> {
    let plan = Plan::new(pipeline, out, options)?;
    let _lock = prepare(&plan, out, options.force)?;
    let mut jobs = Vec::new();
    let done = submit_and_wait(&plan, &mut jobs, observer);
    if done.is_err() || observer.cancelled() {
        queue::cancel(&plan.tag, &jobs)?;
    }
    if observer.cancelled() {
        return Err(Error::new("interrupted; the cluster jobs are cancelled, and the same command goes on from here"));
    }
    done?;
    let path = plan.folder.join(task::OUTCOME);
    let outcome: Outcome = serde_json::from_slice(&fs::read(&path).in_file(&path)?).in_file(&path)?;
    outcome.warnings.iter().for_each(|warning| observer.warn(warning));
    Ok(outcome)
}

/// Takes the folder for this submission, and clears away what no longer holds.
fn prepare(plan: &Plan, out: &Path, force: bool) -> Result<File> {
    let folder = OutputFolder::open(out, &[])?;
    let all_plans = plan::all_plans(out);
    fs::create_dir_all(&all_plans).in_file(&all_plans)?;
    // The last job needs the output folder's own lock, so the wait holds another.
    let lock = File::create(all_plans.join("lock")).in_file(&all_plans)?;
    if let Err(TryLockError::WouldBlock) = lock.try_lock() {
        return Err(Error::in_file(out, "another divemap is waiting for cluster jobs on this folder"));
    }
    // Jobs of a call that was killed outright would still be queued.
    queue::cancel(&plan.tag, &[])?;
    Cache::open(&folder.cache_folder(), &folder.scratch(), force)?;
    for earlier in fs::read_dir(&all_plans).in_file(&all_plans)?.flatten().map(|entry| entry.path()) {
        if earlier.is_dir() && (force || earlier != plan.folder) {
            fs::remove_dir_all(&earlier).in_file(&earlier)?;
        }
    }
    fs::create_dir_all(&plan.folder).in_file(&plan.folder)?;
    Ok(lock)
}

/// Adds the number of each job to `jobs` as it is submitted.
fn submit_and_wait(plan: &Plan, jobs: &mut Vec<String>, observer: &dyn Observer) -> Result<()> {
    for submission in &plan.submissions {
        for &index in &submission.indices {
            // Only the last job, which always runs, can have an earlier mark.
            let _ = fs::remove_file(plan::done_mark(&plan.folder, submission.step, index));
        }
        let script = format!("{}.sh", submission.step);
        fs::write(plan.folder.join(&script), &submission.script).in_file(&plan.folder)?;
        jobs.push(queue::submit(&plan.folder, &script, &plan.log_option(submission.step)?, jobs.last())?);
    }
    plan.submissions.iter().zip(jobs.iter()).try_for_each(|(submission, job)| wait(plan, submission, job, observer))
}

/// Returns when every task of one job has left the queue, so that a failure does not cost the others' work.
fn wait(plan: &Plan, submission: &Submission, job: &str, observer: &dyn Observer) -> Result<()> {
    let Submission { step, indices, .. } = submission;
    let missing = || -> Vec<u32> {
        indices.iter().copied().filter(|&index| !plan::done_mark(&plan.folder, *step, index).exists()).collect()
    };
    let tasks = if indices.len() == 1 { "1 task".into() } else { format!("{} tasks", indices.len()) };
    observer.begin(&format!("Slurm job {job}: {step}, {tasks}"), Some(indices.len() as u64));
    let (mut left, mut pause) = (indices.len(), POLL[0]);
    while queue::active()?.contains_key(job) {
        let now = missing().len();
        observer.advance(left.saturating_sub(now) as u64);
        left = now;
        sleep(pause, observer)?;
        pause = pause.mul_f64(1.1).min(POLL[1]);
    }
    if !missing().is_empty() {
        sleep(FILE_DELAY, observer)?;
    }
    let failed = missing();
    let Some(first) = failed.first() else { return Ok(()) };
    let log = plan.folder.join(format!("{step}-{first}.log"));
    let text = String::from_utf8_lossy(&fs::read(&log).unwrap_or_default()).into_owned();
    let lines: Vec<_> = text.lines().collect();
    let ending =
        if lines.is_empty() { "(empty)".into() } else { lines[lines.len().saturating_sub(12)..].join("\n    ") };
    Err(Error::new(format!(
        "{} of {tasks} of step {step} did not finish, first {job}_{first}. Its log, {}, ends:\n    {ending}\n\
         The same command submits only what is missing.",
        failed.len(),
        log.display()
    )))
}

fn sleep(duration: Duration, observer: &dyn Observer) -> Result<()> {
    const SLICE: Duration = Duration::from_millis(50);
    for _ in 0..duration.div_duration_f64(SLICE) as u32 {
        if observer.cancelled() {
            return Err(Error::new("interrupted"));
        }
        std::thread::sleep(SLICE);
    }
    Ok(())
}

//! Which jobs a pipeline needs, which of their tasks are still to do, and their batch scripts.

use std::fmt;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use divemap_core::measurement::Kind;
use divemap_core::work::Key;

use crate::error::{Error, InFile, Result};
use crate::run::{RunOptions, Stage};
use crate::settings::Pipeline;
use crate::workspace::cache::build_key;
use crate::workspace::output::private_folder;

/// Rounds of matching that get a job array. Later rounds add few pairs, and the `align` job makes them.
const MATCH_ROUNDS: u32 = 4;

/// One Slurm job.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Step {
    Features,
    /// A round of matching, counted from 1.
    Matches(u32),
    /// All that must be done once before tiles can be: the global solution, lighting and seams.
    Align,
    Tiles,
    /// An ordinary run.
    Finish,
}

impl Step {
    pub(super) fn all() -> impl Iterator<Item = Self> {
        let rounds = (1..=MATCH_ROUNDS).map(Self::Matches);
        [Self::Features].into_iter().chain(rounds).chain([Self::Align, Self::Tiles, Self::Finish])
    }

    /// The stage that the step works for.
    pub(super) fn stage(self) -> Option<Stage> {
        match self {
            Self::Features | Self::Matches(_) => Some(Stage::Align),
            Self::Align | Self::Tiles => Some(Stage::Mosaic),
            Self::Finish => None,
        }
    }
}

impl fmt::Display for Step {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Matches(round) => write!(f, "matches{round}"),
            other => f.write_str(&format!("{other:?}").to_lowercase()),
        }
    }
}

pub(super) struct Submission {
    pub(super) step: Step,
    pub(super) indices: Vec<u32>,
    pub(super) script: String,
}

pub(super) struct Plan {
    /// Holds the scripts, the logs and the marks of finished tasks.
    pub(super) folder: PathBuf,
    /// Ends the name of every job on one output folder.
    pub(super) tag: String,
    /// Each depends on the one before.
    pub(super) submissions: Vec<Submission>,
}

impl Plan {
    pub(super) fn new(pipeline: &Pipeline, out: &Path, options: &RunOptions) -> Result<Self> {
        let folder = all_plans(out).join(&inputs_key(pipeline).to_string()[..16]);
        let whole_out = std::path::absolute(out).in_file(out)?;
        let tag = format!("divemap-{}", &Key::of_bytes(whole_out.as_os_str().as_encoded_bytes()).to_string()[..10]);
        let name = pipeline.slurm.option("--job-name").map_or_else(|| tag.clone(), |name| format!("{name}-{tag}"));
        let throttle = pipeline.slurm.throttle().map(|tasks| format!("%{tasks}")).unwrap_or_default();
        let has_camera = pipeline.sensors.iter().any(|sensor| sensor.kind == Kind::Camera);
        let wanted = |stage| has_camera && options.until.is_none_or(|last| stage <= last);
        let call = call(pipeline, out, options, &folder)?;

        let mut submissions = Vec::new();
        for step in Step::all().filter(|step| step.stage().is_none_or(wanted)) {
            let count = if matches!(step, Step::Align | Step::Finish) { 1 } else { pipeline.slurm.tasks };
            let to_do =
                |&index: &u32| options.force || step == Step::Finish || !done_mark(&folder, step, index).exists();
            let indices: Vec<u32> = (0..count).filter(to_do).collect();
            let own = [format!("--job-name={name}"), format!("--array={}{throttle}", array(&indices))];
            // Of two lines for one option, Slurm takes the later.
            let options = [format!("--comment={step}")].into_iter().chain(pipeline.slurm.options()).chain(own);
            let header: String = options.map(|option| format!("#SBATCH {option}\n")).collect();
            let script = format!("#!/bin/sh\n{header}{call} --step {step} --index \"$SLURM_ARRAY_TASK_ID\"\n");
            if !indices.is_empty() {
                submissions.push(Submission { step, indices, script });
            }
        }
        Ok(Self { folder, tag, submissions })
    }

    /// The `sbatch` option that names a step's logs. Slurm expands `%` anywhere in the path, its folders included.
    pub(super) fn log_option(&self, step: Step) -> Result<String> {
        let folder = std::path::absolute(&self.folder).in_file(&self.folder)?;
        Ok(format!("--output={}/{step}-%a.log", folder.to_string_lossy().replace('%', "%%")))
    }
}

pub(super) fn all_plans(out: &Path) -> PathBuf {
    private_folder(out).join("slurm")
}

pub(super) fn done_mark(plan_folder: &Path, step: Step, index: u32) -> PathBuf {
    plan_folder.join(format!("{step}-{index}.done"))
}

/// The shell lines that start a task. They run in this folder with these paths, so that messages read as they do here.
fn call(pipeline: &Pipeline, out: &Path, options: &RunOptions, plan_folder: &Path) -> Result<String> {
    let here = quote(&std::env::current_dir().map_err(Error::new)?)?;
    let program = quote(&std::env::current_exe().map_err(Error::new)?)?;
    let (out, plan, file) = (quote(out)?, quote(plan_folder)?, quote(&pipeline.source.path)?);
    let mut call = format!(
        "cd {here} || exit 1\nexec {program} task --pipeline={file} --out={out} --plan={plan} \\\n  \
         --threads \"${{SLURM_CPUS_PER_TASK:-1}}\""
    );
    if let Some(stage) = options.until {
        call += &format!(" --until {}", stage.name());
    }
    if let Some(bytes) = options.memory_bytes.or(pipeline.slurm.memory_gb.map(|gb| (gb * 2f64.powi(30)) as u64)) {
        call += &format!(" --memory {bytes}B");
    }
    Ok(call)
}

/// One shell word that means exactly this path.
pub(super) fn quote(path: &Path) -> Result<String> {
    let text = path.to_str().filter(|text| !text.contains(char::is_control));
    let text = text.ok_or_else(|| Error::in_file(path, "a batch script cannot name this path; rename it"))?;
    Ok(format!("'{}'", text.replace('\'', r"'\''")))
}

/// Increasing indices as Slurm writes them: `0-3,7`.
fn array(indices: &[u32]) -> String {
    let runs = indices.chunk_by(|a, b| a + 1 == *b).map(|run| match run {
        [first, .., last] => format!("{first}-{last}"),
        _ => run[0].to_string(),
    });
    runs.collect::<Vec<_>>().join(",")
}

/// Changes when finished tasks may no longer be enough. A change that it misses only leaves more to the last job.
fn inputs_key(pipeline: &Pipeline) -> Key {
    let stamp = |path: &PathBuf| -> Option<(u64, SystemTime)> {
        let file = path.metadata().ok()?;
        Some((file.len(), file.modified().ok().filter(|&time| time >= SystemTime::UNIX_EPOCH)?))
    };
    let stamps: Vec<_> = pipeline.inputs().iter().map(stamp).collect();
    Key::of("slurm plan", &(build_key(), &pipeline.source.text, stamps))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn indices_are_written_as_runs() {
        assert_eq!(array(&[0, 1, 2, 3, 7, 9, 10]), "0-3,7,9-10");
    }

    #[test]
    #[cfg(unix)]
    fn a_shell_reads_a_quoted_path_back_unchanged() {
        let path = "l'été $(echo no) `x` \"y\" <script> *;";
        let script = format!("printf %s {}", quote(Path::new(path)).unwrap());
        let printed = std::process::Command::new("sh").args(["-c", &script]).output().unwrap().stdout;
        assert_eq!(String::from_utf8(printed).unwrap(), path);
        assert!(quote(Path::new("two\nlines")).is_err());
    }
}

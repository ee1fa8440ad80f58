//! `divemap run`, here or on a cluster.

use std::path::{Path, PathBuf};

use divemap_pipeline::commands::slurm;
use divemap_pipeline::{Pipeline, RunOptions, Stage};

use crate::console::{Console, Result};

/// Process a dive as its pipeline file describes
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  divemap run dive/pipeline.toml --out outputs/dive\n  \
                        divemap run dive/pipeline.toml --executor slurm --dry-run")]
pub(crate) struct Run {
    /// The pipeline file, or a folder with a pipeline.toml
    #[arg(default_value = "pipeline.toml")]
    pipeline: PathBuf,

    /// Where the products go [default: outputs/NAME, after the file, or after its folder for a pipeline.toml]
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,

    #[command(flatten)]
    options: Options,

    /// Where the work is done
    #[arg(long, value_enum, default_value_t = Executor::Local)]
    executor: Executor,

    /// With `--executor slurm`: print the batch scripts, and submit nothing
    #[arg(long, requires = "executor")]
    dry_run: bool,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Executor {
    /// On this machine
    Local,
    /// As job arrays, set up by the pipeline file's [slurm] section
    Slurm,
}

#[derive(clap::Args)]
pub(crate) struct Options {
    /// Stop after this stage: navigate, align, mosaic or map
    #[arg(long, value_name = "STAGE")]
    until: Option<Stage>,

    /// Redo the work that an earlier run left in the cache
    #[arg(long)]
    force: bool,

    /// Refuse a job that needs more memory than this, such as 2G or 500M [default: the machine's]
    #[arg(long, value_name = "SIZE", value_parser = parse_size)]
    memory: Option<u64>,
}

impl Options {
    pub(crate) fn get(&self) -> RunOptions {
        let mut options = RunOptions::default();
        (options.until, options.force, options.memory_bytes) = (self.until, self.force, self.memory);
        options
    }
}

impl Run {
    pub(crate) fn execute(self, console: &Console) -> Result {
        if self.dry_run && matches!(self.executor, Executor::Local) {
            clap::Error::raw(clap::error::ErrorKind::ArgumentConflict, "--dry-run needs --executor slurm\n").exit();
        }
        let pipeline = Pipeline::load(&self.pipeline)?;
        let (out, options) = (self.out.unwrap_or_else(|| default_out(&self.pipeline)), self.options.get());
        match self.executor {
            Executor::Local => console.outcome(&divemap_pipeline::run(&pipeline, &out, &options, console)?),
            Executor::Slurm if self.dry_run => console.result(slurm::scripts(&pipeline, &out, &options)?),
            Executor::Slurm => {
                console.catch_interrupt()?;
                console.outcome(&slurm::run(&pipeline, &out, &options, console)?)
            }
        }
    }
}

/// One task of a cluster run. The batch scripts call it.
#[derive(clap::Args)]
#[command(hide = true)]
pub(crate) struct Task {
    #[arg(long)]
    pipeline: PathBuf,
    #[arg(long)]
    out: PathBuf,
    #[arg(long)]
    plan: PathBuf,
    #[arg(long)]
    step: String,
    #[arg(long)]
    index: u32,
    #[command(flatten)]
    options: Options,
}

impl Task {
    pub(crate) fn execute(self, console: &Console) -> Result {
        let pipeline = Pipeline::load(&self.pipeline)?;
        Ok(slurm::task(&pipeline, &self.out, &self.options.get(), &self.plan, (&self.step, self.index), console)?)
    }
}

fn default_out(pipeline: &Path) -> PathBuf {
    let path = pipeline.canonicalize().unwrap_or_else(|_| pipeline.to_owned());
    let name = match path.file_stem() {
        _ if path.is_dir() => path.file_name(),
        Some(stem) if stem == "pipeline" => path.parent().and_then(Path::file_name),
        stem => stem,
    };
    Path::new("outputs").join(name.unwrap_or("dive".as_ref()))
}

/// Bytes from a number with a unit.
fn parse_size(text: &str) -> std::result::Result<u64, &'static str> {
    const HELP: &str = "give a size with its unit, such as 2G, 500MB or 1.5GiB";
    let (number, unit) = text.split_at(text.find(char::is_alphabetic).ok_or(HELP)?);
    let unit_bytes = match unit.to_ascii_lowercase().as_str() {
        "b" => 1.0,
        "m" | "mb" => 1e6,
        "g" | "gb" => 1e9,
        "t" | "tb" => 1e12,
        "mib" => 2f64.powi(20),
        "gib" => 2f64.powi(30),
        _ => return Err(HELP),
    };
    number.trim().parse::<f64>().ok().filter(|&n| n > 0.0).map(|n| (n * unit_bytes) as u64).ok_or(HELP)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_size_needs_a_known_unit() {
        let sizes = ["2G", "500 MB", "1.5GiB", "2", "2 apples", "-1G"].map(|text| parse_size(text).ok());
        assert_eq!(sizes, [Some(2_000_000_000), Some(500_000_000), Some(3 << 29), None, None, None]);
    }
}

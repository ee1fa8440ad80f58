//! `divemap run`.

use std::path::{Path, PathBuf};

use divemap_pipeline::{Pipeline, RunOptions, Stage};

use crate::{Console, Result};

/// Process a dive as its pipeline file describes
#[derive(clap::Args)]
#[command(after_help = "Example:\n  divemap run dive/pipeline.toml --out outputs/dive")]
pub(crate) struct Run {
    /// The pipeline file, or a folder with a pipeline.toml
    #[arg(default_value = "pipeline.toml")]
    pipeline: PathBuf,

    /// Where the products go [default: outputs/NAME, after the file, or after its folder for a pipeline.toml]
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,

    /// Stop after this stage: navigate, align, mosaic or map
    #[arg(long, value_name = "STAGE")]
    until: Option<Stage>,

    /// Redo the work that an earlier run left in the cache
    #[arg(long)]
    force: bool,
}

impl Run {
    pub(crate) fn execute(self, console: &Console) -> Result {
        let pipeline = Pipeline::load(&self.pipeline)?;
        let out = self.out.unwrap_or_else(|| default_out(&self.pipeline));
        let mut options = RunOptions::default();
        (options.until, options.force) = (self.until, self.force);
        console.outcome(&divemap_pipeline::run(&pipeline, &out, &options, console)?)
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

//! `divemap simulate`.

use std::path::PathBuf;

use crate::console::{Console, Result};

/// Simulate a survey or rehearse a mission, and write its logs, pipeline file and truth
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  divemap simulate datasets/rocks.toml --out outputs/rocks-dive\n  \
    divemap simulate datasets/breakwater.toml --out outputs/breakwater")]
pub(crate) struct Simulate {
    /// The scenario file
    scenario: PathBuf,

    /// Where the dive's files go
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
}

impl Simulate {
    pub(crate) fn execute(self, console: &Console) -> Result {
        console.outcome(&divemap_pipeline::commands::simulate(&self.scenario, &self.out, console)?)
    }
}

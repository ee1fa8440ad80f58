//! `divemap simulate`.

use std::path::PathBuf;

use crate::{Console, Result};

/// Write the logs of a simulated dive, its pipeline file and its truth
#[derive(clap::Args)]
#[command(after_help = "Example:\n  divemap simulate datasets/rocks.toml --out outputs/rocks-dive")]
pub(crate) struct Simulate {
    /// The scenario file
    scenario: PathBuf,

    /// Where the dive's files go
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
}

impl Simulate {
    pub(crate) fn execute(self, console: &Console) -> Result {
        console.outcome(&divemap_pipeline::simulate(&self.scenario, &self.out, console)?)
    }
}

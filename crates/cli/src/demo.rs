//! `divemap demo`.

use std::path::PathBuf;

use crate::console::{Console, Result};

/// Simulate a small dive, process it, and print the errors against the truth
#[derive(clap::Args)]
#[command(after_help = "Example:\n  divemap demo --out outputs/demo")]
pub(crate) struct Demo {
    /// Where the products go; the simulated logs go to its subfolder dive
    #[arg(long, value_name = "DIR", default_value = "outputs/demo")]
    out: PathBuf,
}

impl Demo {
    pub(crate) fn execute(self, console: &Console) -> Result {
        console.outcome(&divemap_pipeline::commands::demo(&self.out, console)?)
    }
}

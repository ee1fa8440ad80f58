//! The commands of the `map` stage.

use crate::{Console, Result};

#[derive(clap::Subcommand)]
pub(crate) enum Command {}

impl Command {
    pub(crate) fn execute(self, _console: &Console) -> Result {
        match self {}
    }
}

#[derive(clap::Subcommand)]
pub(crate) enum Calibrate {}

impl Calibrate {
    pub(crate) fn execute(self, _console: &Console) -> Result {
        match self {}
    }
}

//! The commands of the `navigate` stage.

use crate::{Console, Result};

#[derive(clap::Subcommand)]
pub(crate) enum Calibrate {}

impl Calibrate {
    pub(crate) fn execute(self, _console: &Console) -> Result {
        match self {}
    }
}

//! `divemap route`.

use crate::{Console, Result};

#[derive(clap::Subcommand)]
pub(crate) enum Command {}

impl Command {
    pub(crate) fn execute(self, _console: &Console) -> Result {
        match self {}
    }
}

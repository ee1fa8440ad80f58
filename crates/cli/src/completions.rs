//! `divemap completions`.

use crate::console::{Console, Result};

/// Print a script that makes a shell complete divemap's commands and options
#[derive(clap::Args)]
#[command(after_help = "Example:\n  divemap completions bash > ~/.local/share/bash-completion/completions/divemap")]
pub(crate) struct Completions {
    /// The shell
    shell: clap_complete::Shell,
}

impl Completions {
    pub(crate) fn execute(self, mut divemap: clap::Command, console: &Console) -> Result {
        let mut script = Vec::new();
        clap_complete::generate(self.shell, &mut divemap, "divemap", &mut script);
        console.result(String::from_utf8(script)?)
    }
}

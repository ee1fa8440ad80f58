//! `divemap inspect`, which hands over to the program `divemap-inspect`.

use std::path::PathBuf;
use std::{env, io, process};

use crate::console::Result;

const PROGRAM: &str = "divemap-inspect";

/// Look at a result in the rerun viewer
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  divemap inspect outputs/demo\n  divemap inspect outputs/demo --save demo.rrd")]
pub(crate) struct Inspect {
    /// The output folder of a run
    out: PathBuf,

    /// Write the recording to this file instead of opening the viewer
    #[arg(long, value_name = "FILE.rrd")]
    save: Option<PathBuf>,
}

impl Inspect {
    pub(crate) fn execute(self) -> Result {
        let Self { out, save } = self;
        let beside = env::current_exe().map(|own| own.with_file_name(format!("{PROGRAM}{}", env::consts::EXE_SUFFIX)));
        let mut command = process::Command::new(beside.ok().filter(|path| path.is_file()).unwrap_or(PROGRAM.into()));
        if let Some(file) = save {
            command.arg("--save").arg(std::path::absolute(file)?);
        }
        match command.arg("--").arg(out).status() {
            Ok(status) if status.success() => Ok(()),
            Ok(status) => match status.code() {
                // It has said why.
                Some(code) => process::exit(code),
                None => Err(format!("{PROGRAM} ended with {status}").into()),
            },
            Err(error) if error.kind() == io::ErrorKind::NotFound => Err(format!(
                "{PROGRAM} is not installed. It is a program of its own, because rerun is slow to build. \
                 In a checkout of divemap, run:\n    cargo install --locked --path crates/inspect"
            )
            .into()),
            Err(error) => Err(format!("{PROGRAM}: {error}").into()),
        }
    }
}

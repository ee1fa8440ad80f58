//! `divemap locate`.

use std::path::PathBuf;

use crate::console::{Console, Result};

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// Find where pixels of raw frames lie on the mosaic and in the world
    #[command(after_help = "Example:\n  divemap locate outputs/dive annotations.csv > located.csv")]
    Locate {
        /// The output folder of a run
        out: PathBuf,

        /// A table with the columns image, x and y; pixel (0, 0) is the centre of a frame's top left pixel
        points: PathBuf,
    },
}

impl Command {
    pub(crate) fn execute(self, console: &Console) -> Result {
        let Self::Locate { out, points } = self;
        Ok(divemap_pipeline::commands::locate(&out, &points, std::io::stdout().lock(), console)?)
    }
}

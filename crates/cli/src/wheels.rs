//! `divemap calibrate wheels`.

use std::path::PathBuf;

use crate::console::{Console, Result};

#[derive(clap::Subcommand)]
pub(crate) enum Calibrate {
    /// Find a skid-steered robot's x_icr and wheel scale from turns on the spot and straight runs
    #[command(after_help = "Example:\n  divemap calibrate wheels trials.csv --out calibration/robot.toml\n\n\
        with trials.csv:\n  left_m,right_m,turn_deg,distance_m\n  -2.561,2.496,356,\n  4.95,4.94,,5.0")]
    Wheels {
        /// A table with left_m and right_m, and in each row either turn_deg or distance_m
        trials: PathBuf,

        /// The name of the wheels' section in the pipeline file
        #[arg(long, value_name = "NAME", default_value = "wheels")]
        sensor: String,

        /// The calibration file to make, besides printing it; it must not exist yet
        #[arg(long, value_name = "FILE")]
        out: Option<PathBuf>,
    },
}

impl Calibrate {
    pub(crate) fn execute(self, console: &Console) -> Result {
        let Self::Wheels { trials, sensor, out } = self;
        console.result(divemap_pipeline::commands::calibrate_wheels(&trials, &sensor, out.as_deref())?)
    }
}

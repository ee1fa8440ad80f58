//! `divemap init`, `check` and `extract`.

use std::path::PathBuf;

use divemap_pipeline::Pipeline;
use divemap_pipeline::commands::{self, ExtractOptions, InitOptions};

use crate::console::{Console, Result};

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    Init(Init),
    Check(Check),
    Extract(Extract),
}

/// Recognise the logs and frames in a folder, and write a pipeline file for them
#[derive(clap::Args)]
#[command(after_help = "Example:\n  divemap init dive-07\n  divemap run dive-07")]
pub(crate) struct Init {
    /// The folder with the dive's files; its subfolders are searched too
    #[arg(default_value = ".")]
    folder: PathBuf,

    /// The file to write [default: pipeline.toml in the folder]
    #[arg(long, value_name = "FILE")]
    out: Option<PathBuf>,

    /// Replace the file if it exists
    #[arg(long)]
    force: bool,
}

/// Read every input of a pipeline, and show counts, rates, gaps and overlap; write nothing
#[derive(clap::Args)]
#[command(after_help = "Example:\n  divemap check dive-07/pipeline.toml")]
pub(crate) struct Check {
    /// The pipeline file, or a folder with a pipeline.toml
    #[arg(default_value = "pipeline.toml")]
    pipeline: PathBuf,
}

/// Write each stream of a log as a table, in divemap's units and axes
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  divemap extract dive.bag --out tables\n  \
                        divemap extract usbl.log --date 2024-03-31 --out tables")]
pub(crate) struct Extract {
    /// The log, the parts of one log, or the folder of a ROS 2 bag
    #[arg(required = true, value_name = "LOG")]
    paths: Vec<PathBuf>,

    /// Where the tables go
    #[arg(long, value_name = "DIR")]
    out: PathBuf,

    /// Only what a sensor of this kind reads, such as velocity or position
    #[arg(long)]
    kind: Option<String>,

    /// Only this topic, sentence or message
    #[arg(long, value_name = "NAME")]
    stream: Option<String>,

    /// The day of a log that has no date, or the start of one that counts from zero
    #[arg(long, value_name = "YYYY-MM-DD")]
    date: Option<String>,

    /// The order of the numbers in dates such as 03/04/2024
    #[arg(long, value_name = "ORDER", value_parser = ["dmy", "mdy", "ymd"])]
    date_order: Option<String>,

    /// The zone of times that state none, such as Europe/Madrid or +02:00 [default: UTC]
    #[arg(long, value_name = "ZONE", allow_hyphen_values = true)]
    time_zone: Option<String>,

    /// The log's axes [default: enu for standard ROS messages, else ned]
    #[arg(long, value_parser = ["ned", "enu"])]
    axes: Option<String>,

    /// The system of eastings and northings, such as EPSG:32631
    #[arg(long)]
    crs: Option<String>,
}

impl Command {
    pub(crate) fn execute(self, console: &Console) -> Result {
        match self {
            Self::Init(Init { folder, out, force }) => {
                let mut options = InitOptions::default();
                (options.out, options.force) = (out, force);
                console.result(commands::init(&folder, &options, console)?)
            }
            Self::Check(Check { pipeline }) => {
                let checked = commands::check(&Pipeline::load(&pipeline)?, console);
                console.result(&checked)?;
                Ok(checked.verdict()?)
            }
            Self::Extract(Extract { paths, out, kind, stream, date, date_order, time_zone, axes, crs }) => {
                let mut options = ExtractOptions::default();
                (options.kind, options.stream, options.axes, options.crs) = (kind, stream, axes, crs);
                (options.date, options.date_order, options.time_zone) = (date, date_order, time_zone);
                console.outcome(&commands::extract(&paths, &out, &options, console)?)
            }
        }
    }
}

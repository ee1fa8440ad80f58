//! The `divemap` command: arguments, progress bars and messages.

mod calibrate;
mod compare;
mod console;
mod inspect;
mod logs;
mod map;
mod mosaic;
mod route;
mod run;

use std::path::PathBuf;
use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};
use divemap_pipeline::{Verdict, commands};

use console::{Console, Result};

/// Turns the logs of an underwater dive into a smoothed track, an octree map and a georeferenced photomosaic.
#[derive(Parser)]
#[command(name = "divemap", version)]
struct Arguments {
    #[command(subcommand)]
    command: Command,

    /// Threads to work on [default: one for each core]
    #[arg(long, global = true, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=1024))]
    threads: Option<u16>,

    /// Show no progress and no closing summary; warnings and errors still appear
    #[arg(long, short, global = true)]
    quiet: bool,

    /// Exit with 1 unless the verdict is good; the products are written all the same
    #[arg(long, global = true)]
    strict: bool,
}

#[derive(Subcommand)]
enum Command {
    /// Simulate a small dive, process it, and print the errors against the truth
    #[command(after_help = "Example:\n  divemap demo --out outputs/demo")]
    Demo {
        /// Where the products go; the simulated logs go to its subfolder dive
        #[arg(long, value_name = "DIR", default_value = "outputs/demo")]
        out: PathBuf,
    },
    Run(run::Run),
    #[command(flatten)]
    Logs(logs::Command),
    Mosaic(mosaic::Mosaic),
    Map(map::Map),
    /// Find where pixels of raw frames lie on the mosaic and in the world
    #[command(after_help = "Example:\n  divemap locate outputs/dive annotations.csv > located.csv")]
    Locate {
        /// The output folder of a run
        out: PathBuf,

        /// A table with the columns image, x and y; pixel (0, 0) is the centre of a frame's top left pixel
        points: PathBuf,
    },
    Compare(compare::Compare),
    Inspect(inspect::Inspect),
    /// Simulate a survey or rehearse a mission, and write its logs, pipeline file and truth
    #[command(after_help = "Examples:\n  divemap simulate datasets/rocks.toml --out outputs/rocks-dive\n  \
        divemap simulate datasets/breakwater.toml --out outputs/breakwater")]
    Simulate {
        /// The scenario file
        scenario: PathBuf,

        /// Where the dive's files go
        #[arg(long, value_name = "DIR")]
        out: PathBuf,
    },
    Route(route::Route),
    /// Write a calibration file for a camera, a rotating laser or wheels
    #[command(subcommand)]
    Calibrate(calibrate::Calibrate),
    /// Print a script that makes a shell complete divemap's commands and options
    #[command(after_help = "Example:\n  divemap completions bash > ~/.local/share/bash-completion/completions/divemap")]
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
    Task(run::Task),
}

fn main() -> ExitCode {
    let arguments = Arguments::parse();
    let console = Console::new(arguments.quiet);
    match execute(arguments, &console) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            console.error(&error);
            ExitCode::FAILURE
        }
    }
}

fn execute(arguments: Arguments, console: &Console) -> Result {
    rayon::ThreadPoolBuilder::new().num_threads(arguments.threads.map_or(0, usize::from)).build_global()?;
    let done = match arguments.command {
        Command::Demo { out } => console.outcome(&commands::demo(&out, console)?),
        Command::Run(command) => command.execute(console),
        Command::Logs(command) => command.execute(console),
        Command::Mosaic(command) => command.execute(console),
        Command::Map(command) => command.execute(console),
        Command::Locate { out, points } => Ok(commands::locate(&out, &points, std::io::stdout().lock(), console)?),
        Command::Compare(command) => command.execute(console),
        Command::Inspect(command) => command.execute(),
        Command::Simulate { scenario, out } => console.outcome(&commands::simulate(&scenario, &out, console)?),
        Command::Route(command) => command.execute(console),
        Command::Calibrate(command) => command.execute(console),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Arguments::command(), "divemap", &mut script);
            console.result(String::from_utf8(script)?)
        }
        Command::Task(command) => command.execute(console),
    };
    match console.verdict() {
        verdict if done.is_ok() && arguments.strict && verdict != Verdict::Good => {
            Err(format!("the verdict is \"{verdict}\", and --strict asks for \"good\"").into())
        }
        _ => done,
    }
}

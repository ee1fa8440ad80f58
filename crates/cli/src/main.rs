//! The `divemap` command: arguments, progress bars and messages.

mod compare;
mod completions;
mod console;
mod demo;
mod frames;
mod inspect;
mod locate;
mod logs;
mod map;
mod route;
mod run;
mod simulate;
mod wheels;

use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};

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
}

#[derive(Subcommand)]
enum Command {
    Demo(demo::Demo),
    Run(run::Run),
    #[command(flatten)]
    Logs(logs::Command),
    #[command(flatten)]
    Frames(frames::Command),
    #[command(flatten)]
    Map(map::Command),
    #[command(flatten)]
    Locate(locate::Command),
    #[command(flatten)]
    Compare(compare::Command),
    #[command(flatten)]
    Inspect(inspect::Command),
    Simulate(simulate::Simulate),
    #[command(flatten)]
    Route(route::Command),
    /// Write a calibration file for a camera, a rotating laser or wheels
    #[command(subcommand)]
    Calibrate(Calibrate),
    Completions(completions::Completions),
    Task(run::Task),
}

#[derive(Subcommand)]
enum Calibrate {
    #[command(flatten)]
    Camera(frames::Calibrate),
    #[command(flatten)]
    Laser(map::Calibrate),
    #[command(flatten)]
    Wheels(wheels::Calibrate),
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
    match arguments.command {
        Command::Simulate(command) => command.execute(console),
        Command::Demo(command) => command.execute(console),
        Command::Completions(command) => command.execute(Arguments::command(), console),
        Command::Task(command) => command.execute(console),
        Command::Route(command) => command.execute(console),
        Command::Run(command) => command.execute(console),
        Command::Logs(command) => command.execute(console),
        Command::Frames(command) => command.execute(console),
        Command::Map(command) => command.execute(console),
        Command::Locate(command) => command.execute(console),
        Command::Compare(command) => command.execute(console),
        Command::Inspect(command) => command.execute(console),
        Command::Calibrate(Calibrate::Camera(command)) => command.execute(console),
        Command::Calibrate(Calibrate::Laser(command)) => command.execute(console),
        Command::Calibrate(Calibrate::Wheels(command)) => command.execute(console),
    }
}

//! `divemap-inspect`: turns an output folder into a rerun recording, and opens the viewer or saves the file.

mod cameras;
mod error;
mod layout;
mod mosaic;
mod range;
mod recording;
mod run;
#[cfg(test)]
mod tests;
mod track;
mod viewer;

use std::fs::{self, File};
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::{self, ExitCode};

use clap::Parser;

use error::{Result, in_file};

/// Shows the result of a divemap run in the rerun viewer.
#[derive(Parser)]
#[command(
    version,
    after_help = "Examples:\n  divemap-inspect outputs/demo\n  divemap-inspect outputs/demo --save demo.rrd"
)]
struct Arguments {
    /// The output folder of a run
    out: PathBuf,

    /// Write the recording to this file instead of opening the viewer
    #[arg(long, value_name = "FILE.rrd")]
    save: Option<PathBuf>,
}

fn main() -> ExitCode {
    match execute(&Arguments::parse()) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error}");
            ExitCode::FAILURE
        }
    }
}

fn execute(arguments: &Arguments) -> Result {
    let run = run::Run::read(&arguments.out)?;
    let is_other_file = |file: &&PathBuf| file.exists() && file.extension().is_none_or(|end| end != "rrd");
    if let Some(file) = arguments.save.as_ref().filter(is_other_file) {
        return Err(in_file(file, "is not a recording, so it is not replaced; name a .rrd file").into());
    }
    if arguments.save.is_none() {
        viewer::check()?;
    }
    let bytes = run.record()?.drain_as_bytes()?;
    match &arguments.save {
        Some(file) => {
            let unfinished =
                Temporary::write(file.with_added_extension(format!("{}.part", process::id())), &bytes, file)?;
            fs::rename(&unfinished.0, file).map_err(|error| in_file(file, error))?;
            eprintln!(
                "Written to {} ({:.1} MB). Open it with rerun {}.",
                file.display(),
                bytes.len() as f64 / 1e6,
                viewer::VERSION
            );
            Ok(())
        }
        None => {
            let file = std::env::temp_dir().join(format!("divemap-{}.rrd", process::id()));
            viewer::show(&Temporary::write(file.clone(), &{ bytes }, &file)?.0)
        }
    }
}

/// A new file that is removed when this is dropped.
struct Temporary(PathBuf);

impl Temporary {
    /// An error names the file `blamed`.
    fn write(path: PathBuf, bytes: &[u8], blamed: &Path) -> Result<Self> {
        let mut file = File::create_new(&path).map_err(|error| in_file(blamed, error))?;
        let temporary = Self(path);
        file.write_all(bytes).map_err(|error| in_file(blamed, error))?;
        Ok(temporary)
    }
}

impl Drop for Temporary {
    fn drop(&mut self) {
        // It is gone already if it was renamed.
        let _ = fs::remove_file(&self.0);
    }
}

//! Writes a simulated dive to a folder.

use std::path::Path;

use divemap_sim::{Files, Scenario};

use crate::error::{Error, Result};
use crate::file::{Settings, Source, check_version};
use crate::job::{Observer, Outcome};
use crate::output::OutputFolder;

impl Settings for Scenario {}

impl Files for OutputFolder {
    fn put(&self, name: &str, bytes: &[u8]) -> Result<(), String> {
        self.write_bytes(name, bytes).map_err(|error| error.to_string())
    }
}

/// Flies the dive of a scenario file, and writes its logs, `pipeline.toml` and `truth/` to the folder `out`.
pub fn simulate(scenario: &Path, out: &Path, observer: &dyn Observer) -> Result<Outcome> {
    let source = Source::read(scenario)?;
    let mut top = source.parse()?;
    check_version(&mut top)?;
    let scenario: Scenario = top.read()?;
    top.finish()?;
    let place = |error| match error {
        divemap_sim::Error::Setting { key, cause } => top.nested_error(key, cause),
        other => Error::new(other),
    };
    scenario.check().map_err(place)?;
    let out = OutputFolder::open(out)?;
    divemap_sim::simulate(&scenario, &out, observer).map_err(place)?;
    out.remove_stale()?;
    Ok(Outcome { folder: out.root().to_owned(), products: out.written(), ..Outcome::default() })
}

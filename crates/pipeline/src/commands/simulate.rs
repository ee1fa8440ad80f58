//! Writes a simulated dive to a folder.

use std::path::Path;

use divemap_sim::{Files, Rehearsal, Scenario};

use super::route::rehearsal::{Beside, summarise};
use crate::error::{Error, Result};
use crate::settings::{Settings, Source, check_version};
use crate::workspace::output::OutputFolder;
use crate::workspace::{Observer, Outcome};

impl Settings for Scenario {}

impl Files for OutputFolder {
    fn put(&self, name: &str, bytes: &[u8]) -> Result<(), String> {
        self.write_bytes(name, bytes).map_err(|error| error.to_string())
    }
}

/// Flies the dive of a scenario file, and writes its logs, `pipeline.toml` and `truth/` to the folder `out`.
///
/// For a rehearsal it adds `summary.json` and a picture. A mission that fails is a result, and no error.
pub fn simulate(path: &Path, out: &Path, observer: &dyn Observer) -> Result<Outcome> {
    let source = Source::read(path)?;
    let mut top = source.parse()?;
    check_version(&mut top)?;
    let mut scenario: Scenario = top.read()?;
    top.finish()?;
    let place = |error| match error {
        divemap_sim::Error::Setting { key, cause } => top.nested_error(key, cause),
        divemap_sim::Error::Vehicle { name, key, cause } => top.nested_error(&format!("vehicles.{name}.{key}"), cause),
        other => Error::new(other),
    };
    scenario.load(&Beside(path)).and_then(|()| scenario.check()).map_err(place)?;
    let rehearsal = scenario.is_rehearsal().then(|| Rehearsal::new(&scenario)).transpose().map_err(place)?;
    let out = OutputFolder::open(out)?;
    let mut outcome = Outcome::default();
    if let Some(rehearsal) = rehearsal {
        observer.begin("Rehearsing", None);
        let report = rehearsal.run();
        let trials = divemap_sim::trials(&scenario, observer).map_err(place)?;
        report.record(&out, observer).map_err(place)?;
        outcome = summarise(&report, &trials, &out)?;
        outcome.warnings.iter().for_each(|warning| observer.warn(warning));
    } else {
        divemap_sim::simulate(&scenario, &out, observer).map_err(place)?;
    }
    out.remove_stale()?;
    Ok(Outcome { folder: out.root().to_owned(), products: out.written(), ..outcome })
}

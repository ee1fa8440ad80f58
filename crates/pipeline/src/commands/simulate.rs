//! Writes a simulated dive to a folder.

use std::cell::RefCell;
use std::path::{Path, PathBuf};

use divemap_octree::Octree;
use divemap_sim::{Files, Inputs, MapWorld, Rehearsal, Scenario, Waypoint, summary};

use super::route::read_anchor;
use crate::error::{Error, InFile, Result};
use crate::settings::{Settings, Source, check_version};
use crate::workspace::output::OutputFolder;
use crate::workspace::{Observer, Outcome, Warning};

impl Settings for Scenario {}

impl Files for OutputFolder {
    fn put(&self, name: &str, bytes: &[u8]) -> Result<(), String> {
        self.write_bytes(name, bytes).map_err(|error| error.to_string())
    }
}

/// Reads files by paths relative to the scenario's file.
struct InputFolder {
    /// That file, and those that were read.
    paths: RefCell<Vec<PathBuf>>,
}

impl InputFolder {
    fn path(&self, name: &str) -> PathBuf {
        let path = self.paths.borrow()[0].with_file_name("").join(name);
        self.paths.borrow_mut().push(path.clone());
        path
    }
}

impl Inputs for InputFolder {
    fn octree(&self, name: &str) -> Result<MapWorld, String> {
        read_world(&self.path(name)).map_err(|error| error.to_string())
    }

    fn route(&self, name: &str) -> Result<Vec<Waypoint>, String> {
        divemap_ingest::route::read_waypoints(&self.path(name), Waypoint::new).map_err(|error| error.to_string())
    }
}

fn read_world(path: &Path) -> Result<MapWorld> {
    let world = MapWorld::new(Octree::load(path).in_file(path)?);
    let Some(anchor) = read_anchor(path)? else { return Ok(world) };
    world.anchored(&anchor).ok_or_else(|| Error::in_file(path, format!("its origin is outside {}", anchor.crs)))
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
    let inputs = InputFolder { paths: RefCell::new(vec![path.to_owned()]) };
    scenario.load(&inputs).and_then(|()| scenario.check()).map_err(place)?;
    let rehearsal = scenario.is_rehearsal().then(|| Rehearsal::new(&scenario)).transpose().map_err(place)?;
    let out = OutputFolder::open(out, &inputs.paths.into_inner())?;
    let (mut headlines, mut warnings) = (Vec::new(), Vec::new());
    if let Some(rehearsal) = rehearsal {
        observer.begin("Rehearsing", None);
        let report = rehearsal.run();
        let trials = divemap_sim::trials(&scenario, observer).map_err(place)?;
        report.record(&out, observer).map_err(place)?;
        let summaries = report.summaries();
        summary::write(&summaries, &trials, &out).map_err(Error::new)?;
        let picture = divemap_export::route::tracks_png(&report.section(), &report.tracks()).map_err(Error::new)?;
        out.write_bytes("rehearsal.png", picture)?;
        headlines = summary::headlines(&summaries, &trials);
        warnings = summary::warnings(&summaries);
    } else {
        divemap_sim::simulate(&scenario, &out, observer).map_err(place)?;
    }
    out.remove_stale()?;
    let left_over = out.left_over(|_| true);
    warnings.extend(left_over.map(|message| Warning::note("earlier-products", message, "They are not of this dive.")));
    Ok(Outcome::close(&out, headlines, warnings, observer))
}

//! Simulates a small dive, runs the ordinary pipeline on its logs, and measures the products against the truth.

use std::path::Path;

use divemap_core::geodesy::LocalFrame;
use divemap_octree::Octree;
use divemap_sim::{Scenario, evaluation};

use super::locate::locate;
use super::route::read_anchor;
use crate::error::{Error, InFile, Result};
use crate::run::{RunOptions, run};
use crate::settings::Pipeline;
use crate::workspace::output::OutputFolder;
use crate::workspace::{Observer, Outcome};

/// Writes the simulated logs to `dive` inside the folder `out`, and the products to `out` itself.
/// The outcome's last headlines are the errors against the truth.
pub fn demo(out: &Path, observer: &dyn Observer) -> Result<Outcome> {
    let (scenario, dive) = (Scenario::default(), out.join("dive"));
    let logs = OutputFolder::open(&dive, &[])?;
    divemap_sim::simulate(&scenario, &logs, observer).map_err(Error::new)?;
    let simulated = Outcome::close(&logs, Vec::new(), Vec::new(), observer);
    let mut outcome = run(&Pipeline::load(&dive)?, out, &RunOptions::default(), observer)?;

    observer.begin("Comparing with the truth", None);
    let (local, truth) = (LocalFrame::new(scenario.origin()), dive.join("truth"));
    let errors = [
        ("Track error", track_error(out, &truth, &local)?),
        ("Mosaic error", mosaic_error(out, &truth, &local)?),
        ("Map error", map_error(out, &scenario)?),
    ];
    outcome.headlines.extend(errors.map(|(label, text)| (label.to_owned(), text)));
    outcome.warnings.extend(simulated.warnings);
    Ok(outcome)
}

fn track_error(out: &Path, truth: &Path, local: &LocalFrame) -> Result<String> {
    let track = |folder: &Path| {
        let path = folder.join("trajectory.csv");
        evaluation::parse_track(&std::fs::read(&path).in_file(&path)?, local).in_file(&path)
    };
    let [position_m, depth_m] = evaluation::track_rmse_m(&track(out)?, &track(truth)?);
    Ok(format!("{:.1} cm RMS in position, {:.1} cm in depth", 100.0 * position_m, 100.0 * depth_m))
}

fn mosaic_error(out: &Path, truth: &Path, local: &LocalFrame) -> Result<String> {
    let (points, mut located) = (truth.join("points.csv"), Vec::new());
    locate(out, &points, &mut located, &())?;
    let [position_m, shape_m] = evaluation::point_rmse_m(&evaluation::parse_located(&located, local).in_file(&points)?);
    Ok(format!("{:.1} cm RMS in position, {:.1} mm in shape", 100.0 * position_m, 1000.0 * shape_m))
}

fn map_error(out: &Path, scenario: &Scenario) -> Result<String> {
    let path = out.join("map.bt");
    let map = Octree::load(&path).in_file(&path)?;
    let anchor = read_anchor(&path)?.ok_or("is not georeferenced").in_file(&path)?;
    let error_cm = 100.0 * evaluation::map_rmse_m(&map, &anchor, scenario);
    Ok(format!("{error_cm:.1} cm RMS from the true seabed, in voxels of {:.1} cm", 100.0 * map.resolution_m()))
}

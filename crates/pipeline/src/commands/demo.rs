//! Simulates a small dive, runs the ordinary pipeline on its logs, and measures the products against the truth.

use std::path::Path;

use divemap_core::geodesy::{Crs, Geodetic, LocalFrame};
use divemap_core::pose::bracket;
use divemap_octree::Octree;
use divemap_sim::Scenario;
use nalgebra::{Rotation2, Vector2, Vector3};
use serde::Deserialize;
use serde::de::DeserializeOwned;

use crate::error::{Error, InFile, Result};
use crate::run::{RunOptions, run};
use crate::settings::Pipeline;
use crate::workspace::output::OutputFolder;
use crate::workspace::{Observer, Outcome};

/// Writes the simulated logs to `dive` inside the folder `out`, and the products to `out` itself.
/// The outcome's last headlines are the errors against the truth.
pub fn demo(out: &Path, observer: &dyn Observer) -> Result<Outcome> {
    let (scenario, dive) = (Scenario::default(), out.join("dive"));
    divemap_sim::simulate(&scenario, &OutputFolder::open(&dive)?, observer).map_err(Error::new)?;
    let mut outcome = run(&Pipeline::load(&dive)?, out, &RunOptions::default(), observer)?;

    observer.begin("Comparing with the truth", None);
    let (local, truth) = (LocalFrame::new(scenario.origin()), dive.join("truth"));
    let errors = [
        ("Track error", track_error(out, &truth, &local)?),
        ("Mosaic error", mosaic_error(out, &truth, &local)?),
        ("Map error", map_error(out, &scenario, &local)?),
    ];
    outcome.headlines.extend(errors.map(|(label, text)| (label.to_owned(), text)));
    Ok(outcome)
}

fn track_error(out: &Path, truth: &Path, local: &LocalFrame) -> Result<String> {
    #[derive(Deserialize)]
    struct Row {
        time: f64,
        latitude_deg: f64,
        longitude_deg: f64,
        depth_m: f64,
    }
    let track = |path: &Path| -> Result<Vec<(f64, Vector3<f64>)>> {
        let point = |Row { time, latitude_deg, longitude_deg, depth_m }| {
            (time, local.north_east(Geodetic { latitude_deg, longitude_deg }).push(depth_m))
        };
        Ok(rows(&std::fs::read(path).in_file(path)?).in_file(path)?.into_iter().map(point).collect())
    };
    let found = track(&out.join("trajectory.csv"))?;
    let miss = |(time_s, truly): (f64, Vector3<f64>)| {
        let (before, after, share) = bracket(&found, time_s, |sample| sample.0)?;
        Some(before.1.lerp(&after.1, share) - truly)
    };
    let misses: Vec<_> = track(&truth.join("trajectory.csv"))?.into_iter().filter_map(miss).collect();
    let (level_m, depth_m) = (rms(misses.iter().map(|miss| miss.xy().norm())), rms(misses.iter().map(|miss| miss.z)));
    Ok(format!("{:.1} cm RMS in position, {:.1} cm in depth", 100.0 * level_m, 100.0 * depth_m))
}

fn mosaic_error(out: &Path, truth: &Path, local: &LocalFrame) -> Result<String> {
    #[derive(Deserialize)]
    struct Row {
        true_north_m: f64,
        true_east_m: f64,
        latitude_deg: Option<f64>,
        longitude_deg: Option<f64>,
    }
    let (points, mut located) = (truth.join("points.csv"), Vec::new());
    super::locate(out, &points, &mut located, &())?;
    let pair = |row: Row| {
        let found = Geodetic { latitude_deg: row.latitude_deg?, longitude_deg: row.longitude_deg? };
        Some([local.north_east(found), Vector2::new(row.true_north_m, row.true_east_m)])
    };
    let pairs: Vec<_> = rows(&located).in_file(&points)?.into_iter().filter_map(pair).collect();
    let position_m = rms(pairs.iter().map(|[found, truly]| (found - truly).norm()));
    Ok(format!("{:.1} cm RMS in position, {:.1} mm in shape", 100.0 * position_m, 1000.0 * shape_error(&pairs)))
}

/// The RMS distance within pairs that is left after the best shift and turn. An error of scale counts.
fn shape_error(pairs: &[[Vector2<f64>; 2]]) -> f64 {
    let centres = [0, 1].map(|side| pairs.iter().map(|pair| pair[side]).sum::<Vector2<f64>>() / pairs.len() as f64);
    let centred = || pairs.iter().map(|[a, b]| (a - centres[0], b - centres[1]));
    let (cos, sin) = centred().fold((0.0, 0.0), |sum, (a, b)| (sum.0 + a.dot(&b), sum.1 + a.perp(&b)));
    let turn = Rotation2::new(f64::atan2(sin, cos));
    rms(centred().map(|(a, b)| (turn * a - b).norm()))
}

fn map_error(out: &Path, scenario: &Scenario, local: &LocalFrame) -> Result<String> {
    #[derive(Deserialize)]
    struct Description {
        origin: [f64; 3],
        crs: String,
        resolution_m: f64,
    }
    let (json, binary) = (out.join("map.json"), out.join("map.bt"));
    let map: Description = serde_json::from_slice(&std::fs::read(&json).in_file(&json)?).in_file(&json)?;
    let crs: Crs = map.crs.parse().in_file(&json)?;
    let voxel = |centre: [f64; 3]| {
        let point = Vector3::from(centre) + Vector3::from(map.origin);
        Some((<[f64; 2]>::from(local.north_east(crs.unproject(point.xy())?)), -point.z))
    };
    let octree = Octree::load(&binary).in_file(&binary)?;
    let occupied = octree.leaves().filter(|leaf| leaf.is_occupied());
    let (places, depths_m): (Vec<_>, Vec<_>) = occupied.filter_map(|leaf| voxel(leaf.centre)).unzip();
    let true_depths_m = divemap_sim::seabed_depths(scenario, &places);
    let miss_cm = 100.0 * rms(depths_m.iter().zip(true_depths_m).map(|(found, truly)| found - truly));
    Ok(format!("{miss_cm:.1} cm RMS from the true seabed, in voxels of {:.1} cm", 100.0 * map.resolution_m))
}

fn rows<T: DeserializeOwned>(table: &[u8]) -> csv::Result<Vec<T>> {
    csv::Reader::from_reader(table).deserialize().collect()
}

fn rms(values: impl Iterator<Item = f64>) -> f64 {
    let (sum, count) = values.fold((0.0, 0.0), |(sum, count), value| (sum + value * value, count + 1.0));
    f64::sqrt(sum / count)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn shape_error_forgives_a_shift_and_a_turn_but_not_a_scale() {
        let square = [[1.0, 0.0], [0.0, 1.0], [-1.0, 0.0], [0.0, -1.0]].map(Vector2::from);
        let moved =
            |scale: f64| square.map(|point| [Rotation2::new(0.4) * point * scale + Vector2::new(5.0, 3.0), point]);
        assert!(shape_error(&moved(1.0)) < 1e-12);
        assert!((shape_error(&moved(1.1)) - 0.1).abs() < 1e-12);
    }
}

//! Reads the ground control and finds coded targets and laser dots; and, once the frames are placed, writes the residuals.

use divemap_core::control::ControlTables;
use divemap_core::frames::Frames;
use divemap_core::geodesy::InputCrs;
use divemap_core::measurement::Kind;
use divemap_export::control::{write_marks, write_residuals};
use divemap_frames::{lasers, targets};
use divemap_ingest::control::ControlReader;
use divemap_mosaic::georef::{Alignment, NamedControl, PosePriors, Residuals, Status};
use serde_json::json;

use crate::error::{Error, Result};
use crate::workspace::Job;

/// It comes before the frames, so that a slip in a table is told at once.
pub(crate) fn read(job: &Job<'_>) -> Result<ControlTables> {
    let (pipeline, mut reader) = (job.pipeline, ControlReader::default());
    let [marks, scale_bars, points] = pipeline.control_files();
    let site_crs = pipeline.site.crs.as_ref().and_then(|crs| crs.to_string().parse::<InputCrs>().ok());
    let crs = pipeline.control.crs().map_err(Error::new)?;
    marks.map_or(Ok(()), |path| reader.read_marks(&path))?;
    scale_bars.map_or(Ok(()), |path| reader.read_scale_bars(&path))?;
    points.map_or(Ok(()), |path| reader.read_points(&path, [crs.as_ref(), site_crs.as_ref()]))?;
    reader.warnings.into_iter().for_each(|warning| job.raise(warning));
    Ok(reader.tables)
}

/// Surveyed points may tie the map frame of `priors` to the Earth.
pub(crate) fn compute(
    job: &Job<'_>,
    tables: &ControlTables,
    frames: &Frames,
    priors: &mut PosePriors,
    has_track: bool,
) -> Result<NamedControl> {
    let are_expected = job.pipeline.control.targets.unwrap_or_else(|| tables.has_unmarked_points());
    let may_be_there =
        job.pipeline.control.targets.is_none() && job.pipeline.sensors.iter().all(|sensor| sensor.kind == Kind::Camera);
    let found = if are_expected || may_be_there {
        targets::find(frames, are_expected, &job.cache, job.observer)
    } else {
        Vec::new()
    };
    let mut named =
        NamedControl::new(tables, found.into_iter().map(|target| (target.frame, target.pixel, target.name)), frames);
    for (camera, sensor) in frames.cameras.iter().map(|rig| &job.pipeline.sensors[rig.sensor]).enumerate() {
        if let Some(spacing_m) = sensor.camera.laser_spacing_m {
            named.add_lasers(&sensor.name, lasers::find(frames, camera, &job.cache, job.observer), spacing_m);
        }
    }
    let site = &job.pipeline.site;
    named.place(tables, priors, has_track, (site.origin, site.crs.clone())).map_err(Error::new)?;
    Ok(named)
}

pub(crate) fn write(job: &Job<'_>, named: &NamedControl, frames: &Frames, alignment: &Alignment) -> Result<()> {
    let residuals = Residuals::new(named, frames, alignment);
    named.warnings.iter().chain(&residuals.warnings).for_each(|warning| job.raise(warning.clone()));
    if !named.control.lasers.is_empty() {
        job.headline("Lasers", format!("both dots found in {} frames", named.control.lasers.len()));
    }
    if residuals.rows.is_empty() {
        return Ok(());
    }
    job.out.write("control-residuals.csv", |file| write_residuals(file, &residuals, &alignment.mosaics))?;
    job.out.write("control-marks.csv", |file| write_marks(file, &residuals))?;
    let rms_m = |status: Status| {
        let own = residuals.rows.iter().filter(|row| row.status == status).filter_map(|row| row.residual_m);
        let count = own.clone().count();
        (count, (count > 0).then(|| (own.map(|metres| metres * metres).sum::<f64>() / count as f64).sqrt()))
    };
    let [(used, used_m), (checks, check_m)] = [Status::Used, Status::Check].map(rms_m);
    let targets = residuals.rows.iter().filter(|row| row.kind == "target" && row.place.is_some()).count();
    let parts = [
        (targets > 0).then(|| format!("{targets} targets found")),
        used_m.map(|metres| format!("{used} points and bars fit to {metres:.4} m RMS")),
        check_m.map(|metres| format!("{checks} check points to {metres:.4} m")),
    ];
    let headline = Vec::from_iter(parts.into_iter().flatten()).join("; ");
    job.headline("Control", if headline.is_empty() { "no measurement is used" } else { &headline });
    job.record(
        "control",
        &json!({ "targets": targets, "rms_m": used_m, "check_rms_m": check_m, "residuals": residuals.rows }),
    )
}

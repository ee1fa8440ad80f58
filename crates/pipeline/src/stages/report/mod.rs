//! Writes the files for other tools, and the report.

mod inputs;

use divemap_export::interchange::{Format, colmap};
use divemap_export::overview::Assessment;
use divemap_export::report::voxels::Voxels;
use divemap_export::report::{Estimate, Report, count_rejections, default_title, is_product};
use divemap_quality::describe::Results;
use divemap_quality::findings::Finding;

use crate::error::{InFile, Result};
use crate::workspace::{Job, Warning};
use inputs::Inputs;

/// A run that `is_whole` was not asked to stop early.
pub(crate) fn write(job: &Job<'_>, results: &Results<'_>, assessment: &Assessment, is_whole: bool) -> Result<()> {
    let inputs = Inputs::read(job, results.camera.map(|camera| camera.0))?;
    job.observer.begin("Writing the report", None);
    let title = job.pipeline.export.title.clone().unwrap_or_else(|| default_title(&assessment.scene));
    let (exported, voxels) =
        rayon::join(|| write_exports(job, &title, results, assessment), || results.map.and_then(Voxels::of));
    exported?;
    inputs.write_hashes(job)?;
    if is_whole {
        job.out.remove_stale()?;
    }
    job.out.take_warnings().into_iter().for_each(|warning| job.raise(warning));
    if let Some(message) = job.out.left_over(is_product) {
        let advice = "They may be of another dive, or not fit this track. Delete them, or give each run its own --out.";
        job.raise(Warning::check("earlier-products", message, advice));
    }

    let shorten = |finding: &Finding| Finding {
        message: inputs.shorten(&finding.message),
        advice: inputs.shorten(&finding.advice),
        ..*finding
    };
    let size = |name: &str| job.out.root().join(name).metadata().map_or(0, |file| file.len());
    let report = Report {
        title: &title,
        scene: &assessment.scene,
        overviews: &assessment.overviews,
        voxels: voxels.as_ref(),
        pictures: range_pictures(job, results)?,
        warnings: &assessment.findings.iter().map(shorten).collect::<Vec<_>>(),
        rejections: count_rejections(results),
        estimates: Estimate::all(results),
        left_out: results.left_out().into_iter().map(|(name, why)| (name, inputs.shorten(&why))).collect(),
        summary: &inputs.shorten_all(job.summary()),
        products: job.out.written().into_iter().map(|name| (name.clone(), size(&name))).collect(),
        inputs: &inputs.files,
        settings: inputs.settings(job)?,
    };
    job.out.write("report.html", |file| report.write(file))
}

fn write_exports(job: &Job<'_>, title: &str, results: &Results<'_>, assessment: &Assessment) -> Result<()> {
    let asked = job.pipeline.export.formats.as_ref();
    let track = results.navigation.map(|navigation| &navigation.track);
    for format in Format::ALL.into_iter().filter(|format| asked.is_none_or(|asked| asked.contains(format))) {
        let (name, needs) = format.file();
        if format == Format::Colmap && write_colmap(job, results, assessment)? {
            continue;
        }
        match format.encoder(title, &assessment.scene, track, &assessment.overviews) {
            Some(_) if job.out.is_input(&job.out.root().join(name)) => job.raise(Warning::note(
                "input-not-replaced",
                format!("{name} is left as it was, since this run reads it"),
                "To have it made afresh, move it out of the output folder.",
            )),
            Some(encode) => job.out.write(name, encode)?,
            None if asked.is_some() => job.raise(Warning::note(
                "export-not-made",
                format!("there is no {name}: it needs {needs}, which this run does not have"),
                "Add what it needs, or take it out of [export] formats.",
            )),
            None => {}
        }
    }
    Ok(())
}

/// A model for each mosaic that has sparse points. Says whether there was any.
fn write_colmap(job: &Job<'_>, results: &Results<'_>, assessment: &Assessment) -> Result<bool> {
    let Some((frames, alignment)) = results.camera else { return Ok(false) };
    let models = alignment.mosaics.iter().map(|mosaic| (mosaic, colmap::Model::new(frames, mosaic))).enumerate();
    let mut any = false;
    for (index, (mosaic, model)) in models.filter(|(_, (_, model))| !model.is_empty()) {
        let name = |file: &str| format!("exports/{}/{file}.txt", mosaic.name.replace("mosaic", "colmap"));
        job.out.write(&name("cameras"), |file| model.write_cameras(file))?;
        job.out.write(&name("images"), |file| model.write_images(file))?;
        job.out.write(&name("points3D"), |file| model.write_points(file, assessment.overviews.get(index)))?;
        any = true;
    }
    Ok(any)
}

/// The pictures of the surface, of the terrain and of sonar sweeps, with captions.
fn range_pictures(job: &Job<'_>, results: &Results<'_>) -> Result<Vec<(String, Vec<u8>)>> {
    let surface = job.out.written().into_iter().find(|name| name == "surface.png");
    let surface = surface.map(|file| (file, "The ground as the frames measured it, from above.".to_owned()));
    let ranged = results.map.iter().flat_map(|map| &map.pictures).map(|(file, sonar)| match sonar {
        Some(name) => (file.clone(), format!("One sweep of {name}, with the echoes that were picked.")),
        None => (file.clone(), "The terrain of dem.tif, from above.".to_owned()),
    });
    let pictures = surface.into_iter().chain(ranged).map(|(file, caption)| {
        let path = job.out.root().join(file);
        Ok((caption, std::fs::read(&path).in_file(&path)?))
    });
    pictures.collect()
}

//! Judges the run as a whole: whether its products agree, what they cover, and where its sensors fell silent.

use std::fs::File;

use divemap_core::frames::Frames;
use divemap_core::work::{Key, cached};
use divemap_export::overview::{self, Assessment, Overview};
use divemap_mosaic::Projection;
use divemap_quality::describe::Results;
use divemap_quality::scene::{self, Mosaic};
use divemap_quality::series::evenly;
use divemap_quality::{cross_checks, findings};

use crate::error::{InFile, Result};
use crate::workspace::Job;

/// How many mosaics get an overview, and the longest side of any but the first.
const MAX_OVERVIEWS: usize = 12;
const LESSER_OVERVIEW_PX: u32 = 1024;
/// The longest side of a frame's copy for the viewer.
const THUMBNAIL_PX: u32 = 480;

/// `rendered` says whether the mosaics' files were written.
pub(crate) fn compute(job: &Job<'_>, results: &Results<'_>, rendered: bool) -> Result<Assessment> {
    job.observer.begin("Assessing the results", None);
    let mosaics = results.camera.iter().flat_map(|camera| &camera.1.mosaics);
    let mut placed: Vec<_> = mosaics.flat_map(|mosaic| mosaic.geometry.frames()).copied().collect();
    placed.sort_unstable();
    let pictured: Vec<_> = evenly(&placed, job.pipeline.export.viewer_frames).copied().collect();
    let mut scene = results.describe(|frame| {
        let camera = results.camera.filter(|_| pictured.binary_search(&frame).is_ok());
        camera.and_then(|(frames, _)| thumbnail(job, frames, frame)).unwrap_or_default()
    });
    scene.georeference.iter().flat_map(|site| site.warnings()).for_each(|warning| job.raise(warning));
    let shown = scene.sheets.iter().enumerate().take(if rendered { MAX_OVERVIEWS } else { 0 });
    let overviews = shown.map(|(index, mosaic)| read_overview(job, index, mosaic)).collect::<Result<Vec<_>>>()?;
    scene.find_coverage(|mosaic, point| overviews.get(mosaic).is_some_and(|overview| overview.is_blank(point)));
    cross_checks::find(results, &scene).into_iter().for_each(|warning| job.raise(warning));
    let (warnings, findings): (Vec<_>, _) = findings::with_warnings(&scene).into_iter().unzip();
    warnings.into_iter().for_each(|warning| job.raise(warning));
    Ok(Assessment { scene, overviews, findings })
}

pub(crate) fn write(job: &Job<'_>, assessment: &Assessment) -> Result<()> {
    job.out.write(scene::FILE, |file| assessment.scene.clone().write(file))?;
    job.record("quality", &findings::figures(&assessment.scene))
}

fn read_overview(job: &Job<'_>, index: usize, mosaic: &Mosaic) -> Result<Overview> {
    let path = job.out.root().join(format!("{}.tif", mosaic.name));
    let max_px = job.pipeline.export.picture_px.min(if index == 0 { u32::MAX } else { LESSER_OVERVIEW_PX });
    File::open(&path).and_then(|file| Overview::read(mosaic, file, max_px)).in_file(&path)
}

/// `None` if the frame can no longer be read, which is no reason to withhold the report.
fn thumbnail(job: &Job<'_>, frames: &Frames, frame: usize) -> Option<Vec<u8>> {
    let make = || overview::thumbnail(frames.source.load(frame).ok()?, THUMBNAIL_PX);
    cached(&job.cache, Key::of("thumbnail", &(frames.source.key(frame), THUMBNAIL_PX)), || make().ok_or(())).ok()
}

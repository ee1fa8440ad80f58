//! Writes the report, the exports for other tools, and what the viewer reads.

mod exports;
mod frames;
mod inputs;
mod range;
mod track;

use std::fs::File;

use divemap_core::frames::Frames;
use divemap_export::handover::findings::{self, Finding};
use divemap_export::handover::report::{Report, default_title};
use divemap_export::handover::scene::{self, Overview, Scene};
use divemap_export::handover::timeline::Timeline;
use divemap_export::mosaic::MosaicColours;
use divemap_ingest::logs::Logs;
use divemap_mosaic::georef::Alignment;
use divemap_nav::Navigation;
use divemap_range::mapping::OccupancyMap;
use serde_json::json;

use crate::Result;
use crate::error::InFile;
use crate::workspace::Job;
use inputs::Inputs;

/// How many mosaics get a picture in the report, and the longest side of any but the first.
const MOST_PICTURES: usize = 12;
const LESSER_PICTURE_PX: u32 = 1024;

pub(crate) fn write(
    job: &Job<'_>,
    logs: &Logs,
    navigation: Option<&Navigation>,
    camera: Option<(&Frames, &Alignment)>,
    mosaics: Option<&MosaicColours>,
    map: Option<&OccupancyMap>,
) -> Result<()> {
    let inputs = Inputs::read(job, camera.map(|camera| camera.0))?;
    job.observer.begin("Writing the report", None);
    let (mut scene, voxels) =
        rayon::join(|| describe(job, logs, navigation, camera, map), || map.and_then(range::voxels));
    let overviews = mosaics.map_or(Ok(Vec::new()), |_| overviews(job, &scene))?;
    frames::find_coverage(&mut scene, &overviews);
    let mut warnings = findings::find(&scene);
    let earlier = job.outcome().warnings;
    warnings.iter().for_each(|finding| job.warn(&finding.message, &finding.advice));
    warnings.extend(earlier.iter().map(|warning| Finding {
        message: inputs.shorten(&warning.message),
        advice: inputs.shorten(&warning.advice),
        ..Finding::default()
    }));
    record(job, &scene)?;

    let title = job.pipeline.export.title.clone().unwrap_or_else(|| default_title(&scene));
    exports::write(job, &title, &scene, navigation.map(|navigation| &navigation.track), &overviews)?;
    inputs.write_hashes(job)?;
    job.out.write(scene::FILE, |file| scene.clone().write(file))?;

    let size = |name: &str| job.out.root().join(name).metadata().map_or(0, |file| file.len());
    let left_out = camera.map(|(frames, alignment)| frames::left_out(frames, alignment)).unwrap_or_default();
    let report = Report {
        title: &title,
        scene: &scene,
        overviews: &overviews,
        voxels: voxels.as_ref(),
        pictures: range::pictures(job)?,
        warnings: &warnings,
        rejections: navigation.map(|navigation| track::rejections(job, navigation)).unwrap_or_default(),
        estimates: navigation.map(|navigation| track::estimates(job, navigation)).unwrap_or_default(),
        left_out: left_out.into_iter().map(|(name, why)| (name, inputs.shorten(&why))).collect(),
        summary: &inputs.shorten_all(job.summary()),
        products: job.out.written().into_iter().map(|name| (name.clone(), size(&name))).collect(),
        inputs: &inputs.files,
        settings: inputs.settings(job)?,
    };
    job.out.write("report.html", |file| report.write(file))
}

fn describe(
    job: &Job<'_>,
    logs: &Logs,
    navigation: Option<&Navigation>,
    camera: Option<(&Frames, &Alignment)>,
    map: Option<&OccupancyMap>,
) -> Scene {
    let georeference = (navigation.and_then(|navigation| navigation.track.georeference.as_ref()))
        .or_else(|| camera?.1.mosaics.iter().find_map(|mosaic| mosaic.map_georeference()))
        .or_else(|| map?.georeference.as_ref());
    let mut scene = Scene {
        origin: georeference.map(|site| (site.crs().epsg(), site.grid_origin())),
        georeference: georeference.cloned(),
        pings: map.map(range::pings).unwrap_or_default(),
        octree_origin: map.map(|map| map.octree_origin),
        ..Scene::default()
    };
    for (index, (sensor, readings)) in job.pipeline.sensors.iter().zip(&logs.readings).enumerate() {
        let mut times_s = track::times(readings);
        times_s.extend(camera.iter().flat_map(|camera| frames::times(camera.0, index)));
        times_s.extend(map.iter().flat_map(|map| &map.times_s).filter(|of| of.0 == index).flat_map(|of| &of.1));
        scene.timelines.extend(Timeline::new(&sensor.name, sensor.kind, times_s));
    }
    if let Some(navigation) = navigation {
        track::describe(job, navigation, &mut scene);
    }
    if let Some((frames, alignment)) = camera {
        frames::describe(job, frames, alignment, &mut scene);
    }
    scene
}

fn record(job: &Job<'_>, scene: &Scene) -> Result<()> {
    let rounded = |value: f64| (value * 1e4).round() / 1e4;
    let coverage = scene.sheets.iter().map(|sheet| {
        let (coverage, square_metres) = (&sheet.coverage, |area| sheet.metric.then(|| rounded(area)));
        json!({
            "file": format!("{}.tif", sheet.name),
            "area_m2": square_metres(coverage.area),
            "overlap_share": rounded(coverage.overlap_area / coverage.area),
            "holes": coverage.holes.len(),
            "hole_area_m2": square_metres(coverage.hole_area()),
        })
    });
    let gaps = scene.timelines.iter().map(|timeline| (timeline.name.clone(), json!(timeline.gaps_s.len())));
    let figures = json!({
        "fix_outages_s": findings::fix_outages(scene),
        "gaps": gaps.collect::<serde_json::Map<_, _>>(),
        "coverage": coverage.collect::<Vec<_>>(),
    });
    job.record("quality", &figures)
}

fn overviews(job: &Job<'_>, scene: &Scene) -> Result<Vec<Overview>> {
    let read = |(index, sheet): (usize, &scene::Sheet)| {
        let path = job.out.root().join(format!("{}.tif", sheet.name));
        let most_px = job.pipeline.export.picture_px.min(if index == 0 { u32::MAX } else { LESSER_PICTURE_PX });
        File::open(&path).and_then(|file| Overview::read(sheet, file, most_px)).in_file(&path)
    };
    scene.sheets.iter().enumerate().take(MOST_PICTURES).map(read).collect()
}

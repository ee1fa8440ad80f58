//! Lists the cameras' usable frames, with what is known of each.

#[cfg_attr(not(feature = "opencv"), path = "without_opencv.rs")]
pub(crate) mod opencv;

use std::path::Path;

use divemap_core::frames::Frames;
use divemap_core::measurement::Kind;
use divemap_features::Detector;
use divemap_frames::{CameraFigures, CameraSensor, Candidate, Selection, inspect, mask};
use divemap_ingest::camera::listing::{Listing, file_name};
use divemap_ingest::camera::{Calibration, Tagger};
use image::ImageFormat;
use serde_json::json;

use crate::error::{Error, Result};
use crate::settings::camera::DetectorName;
use crate::settings::{Pipeline, Sensor};
use crate::workspace::{Job, Warning, inputs, output};

pub(crate) struct Cameras {
    pub(crate) frames: Frames,
    pub(crate) detector: Box<dyn Detector>,
    figures: Vec<CameraFigures>,
}

/// `None` if the pipeline has no camera.
pub(crate) fn compute(job: &Job<'_>) -> Result<Option<Cameras>> {
    let Pipeline { sensors, site, .. } = job.pipeline;
    let cameras: Vec<_> = sensors.iter().filter(|sensor| sensor.kind == Kind::Camera).collect();
    if cameras.is_empty() {
        return Ok(None);
    }
    let detector = detector(&cameras)?;
    let warn = |warning: Warning| job.raise(warning);
    let mut selection = Selection::default();
    for sensor in cameras {
        let mut camera = camera_sensor(job.pipeline, sensor)?;
        let (candidates, unreadable) = read(job, sensor, camera.mask.as_deref(), detector.as_ref())?;
        camera.calibration =
            camera.calibration.or_else(|| inputs::bag_calibration(job, sensor, candidates.first()?.size_px()));
        let untimed = selection.add(&camera, candidates, unreadable, &job.cache, &warn).map_err(Error::new)?;
        if untimed > 0 && sensors.iter().any(|other| other.kind.is_navigation()) {
            job.raise(Warning::check(
                "frames-without-time",
                format!("sensor {}: {untimed} frames have no time, so the navigation cannot place them", sensor.name),
                "list them in a table with columns time and image, or set `time_pattern`; for a video, set `start_time`",
            ));
        }
    }
    let (frames, figures) = selection.finish(site.origin, site.crs.clone(), &warn).map_err(Error::new)?;
    Ok(Some(Cameras { frames, detector, figures }))
}

/// Writes the masks that were found, and the summary's section.
pub(crate) fn write(job: &Job<'_>, Cameras { frames, detector, figures }: &Cameras) -> Result<()> {
    for camera in (0..figures.len()).filter(|&camera| figures[camera].has_overlays) {
        let frame = frames.list.iter().position(|frame| frame.camera == camera);
        if let Some(mask) = frame.and_then(|frame| frames.source.mask(frame)) {
            job.out.write(&mask::file_name(camera), |file| mask.write_to(file, ImageFormat::Png))?;
        }
    }
    let left_out = frames.left_out.iter().map(|(image, reason)| json!({ "image": image, "reason": reason }));
    let summary = json!({
        "usable": frames.list.len(),
        "with_time": frames.list.iter().filter(|frame| frame.time_s.is_some()).count(),
        "with_position": frames.list.iter().filter(|frame| frame.geotag.is_some()).count(),
        "detector": detector.id(),
        "cameras": figures,
        "left_out": left_out.collect::<Vec<_>>(),
    });
    job.record("frames", &summary)
}

/// The one detector of all cameras: features of two kinds cannot be matched.
fn detector(cameras: &[&Sensor]) -> Result<Box<dyn Detector>> {
    let mut named = cameras.iter().filter_map(|sensor| sensor.camera.detector);
    let first = named.next();
    if named.any(|other| Some(other) != first) {
        return Err(Error::new("the cameras name different detectors; their frames can be matched only with one"));
    }
    match first {
        #[cfg(feature = "surf")]
        None | Some(DetectorName::Surf) => Ok(Box::new(divemap_features::Surf::default())),
        #[cfg(not(feature = "surf"))]
        Some(DetectorName::Surf) => Err(Error::new(
            "this divemap was built without SURF; set `detector = \"sift\"`, or build with `--features surf`",
        )),
        _ => opencv::sift(),
    }
}

/// A sensor's settings as plain values, with its calibration read.
pub(crate) fn camera_sensor(pipeline: &Pipeline, sensor: &Sensor) -> Result<CameraSensor> {
    let intrinsics = sensor.camera.intrinsics.as_ref().map(|path| pipeline.resolve(path));
    Ok(CameraSensor {
        index: pipeline.sensors.iter().position(|other| other.name == sensor.name).unwrap_or_default(),
        name: sensor.name.clone(),
        mount: sensor.mount,
        calibration: intrinsics.as_deref().map(Calibration::read).transpose()?.zip(intrinsics),
        mask: sensor.camera.mask.as_ref().map(|path| pipeline.resolve(path)),
        find_mask: sensor.camera.find_mask,
        screen: sensor.camera.screen,
        bayer: sensor.camera.bayer,
    })
}

/// A sensor's files, and what gives them times and geotags.
pub(crate) fn list<'a>(pipeline: &Pipeline, sensor: &'a Sensor) -> Result<(Listing, Tagger<'a>)> {
    let mut listing = Listing::of_paths(&sensor.paths, output::products)?;
    if let Some(path) = &sensor.camera.geotags {
        listing.geotags = vec![pipeline.resolve(path)];
    }
    let pattern = sensor.camera.name_pattern().map_err(Error::new)?;
    let mut tagger = Tagger::new(&listing.geotags, pattern, &sensor.log, sensor.clock_offset_s)?;
    tagger.set_frames(listing.pictures.iter());
    Ok((listing, tagger))
}

/// A sensor's readable frames, but for its `mask`, and the errors of the others. Those of videos and bags become files.
fn read(
    job: &Job<'_>,
    sensor: &Sensor,
    mask: Option<&Path>,
    detector: &dyn Detector,
) -> Result<(Vec<Candidate>, Vec<divemap_ingest::Error>)> {
    let mask = mask.and_then(|path| path.canonicalize().ok());
    mask.iter().try_for_each(|mask| refuse_product_as_mask(job, mask))?;
    let (listing, mut tagger) = list(job.pipeline, sensor)?;
    let pictures = listing.pictures.iter().filter(|path| !mask.as_ref().is_some_and(|mask| is_same_file(path, mask)));
    let mut files: Vec<_> = pictures.map(|path| (path.clone(), None)).collect();
    files.extend(opencv::video_frames(job, sensor, &listing.videos, &tagger, detector)?);
    if files.is_empty() && !listing.logs.is_empty() {
        let logged = inputs::read_frames(job, &Sensor { paths: listing.logs.clone(), ..sensor.clone() })?;
        files.extend(logged.into_iter().map(|frame| (frame.path, Some(frame.time_s))));
    }
    tagger.set_frames(files.iter().map(|(path, _)| path));
    let (candidates, unreadable) = inspect(files, &tagger, &job.cache, job.observer);
    check_names(job, sensor, &listing, &tagger, &candidates)?;
    Ok((candidates, unreadable))
}

/// The names are compared first, which spares the disk a call for each frame.
fn is_same_file(path: &Path, canonical: &Path) -> bool {
    path.file_name() == canonical.file_name() && path.canonicalize().is_ok_and(|own| own == canonical)
}

/// A pattern or a list that fits no frame's name is a mistake, not an absence.
fn check_names(job: &Job<'_>, sensor: &Sensor, listing: &Listing, tagger: &Tagger, frames: &[Candidate]) -> Result<()> {
    let Some(example) = frames.first().map(|first| file_name(&first.path)) else { return Ok(()) };
    let paths = || frames.iter().map(|frame| &frame.path);
    let mut warnings = [listing.warnings(), tagger.warnings(paths())].concat();
    if let Some(pattern) = &sensor.camera.time_pattern {
        let unfit: Vec<_> = listing.pictures.iter().filter(|path| !tagger.has_time_in_name(path)).collect();
        let fits_none = !unfit.is_empty() && unfit.len() == listing.pictures.len();
        if fits_none || frames.iter().all(|frame| frame.time_s.is_none()) {
            let cause = format!("time_pattern {pattern:?} fits no name, such as {example}");
            return Err(Error::new(format!("sensor {}: {cause}", sensor.name)));
        }
        warnings.extend(unfit.first().map(|first| {
            let message = format!("time_pattern does not fit {} names, such as {}", unfit.len(), file_name(first));
            Warning::note("time-pattern-unfit", message, "those frames have the times of their tags, if any")
        }));
    }
    let listed: Vec<_> = paths().filter_map(|path| tagger.listed(path)).collect();
    if let Some(list) = listing.geotags.first().filter(|_| listed.iter().all(|entry| entry.geotag.is_none())) {
        let (name, cause) = (file_name(list), format!("names none of the frames, such as {example}"));
        let is_ambiguous = warnings.iter().any(|warning| warning.code == "geotags-ambiguous");
        match (listed.is_empty(), &sensor.camera.geotags) {
            _ if is_ambiguous => {}
            (true, Some(_)) => return Err(Error::in_file(list, cause)),
            (true, None) => warnings.push(Warning::check(
                "geotags-not-used",
                format!("{name} {cause}"),
                "give the frames their listed names",
            )),
            (false, _) => {
                warnings.push(Warning::note("geotags-missing", format!("{name} gives no frame a position"), ""))
            }
        }
    }
    warnings.iter().for_each(|warning| job.raise(warning.about(format!("sensor {}", sensor.name))));
    Ok(())
}

/// A found mask that the user mended in place would be removed with the last run's products.
fn refuse_product_as_mask(job: &Job<'_>, mask: &Path) -> Result<()> {
    if file_name(mask).starts_with(mask::FILE_STEM) && mask.parent() == job.out.root().canonicalize().ok().as_deref() {
        return Err(Error::in_file(mask, "is a product, which this run would remove; give the mask another name"));
    }
    Ok(())
}

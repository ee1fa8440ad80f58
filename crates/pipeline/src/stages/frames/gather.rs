//! Gathers a camera's readable frames from folders, tables, bags and videos, each with its time and geotag.

use std::collections::{BTreeMap, HashSet};
use std::path::{Path, PathBuf};

use divemap_features::Detector;
use divemap_ingest::camera::{Geotag, Metadata, NamePattern, read_geotags};
use rayon::prelude::*;

use super::examine::{Examined, examine};
use super::listing::{Listing, file_name, seconds};
use super::opencv;
use crate::settings::{Pipeline, Sensor};
use crate::workspace::Job;
use crate::workspace::inputs;
use crate::{Error, Result};

pub(crate) struct Candidate {
    pub(crate) path: PathBuf,
    pub(crate) time_s: Option<f64>,
    pub(crate) geotag: Option<Geotag>,
    pub(super) examined: Examined,
}

/// The readable frames in the order taken, and the faults of the others.
pub(crate) fn gather(
    job: &Job<'_>,
    sensor: &Sensor,
    detector: &dyn Detector,
) -> Result<(Vec<Candidate>, Vec<divemap_ingest::Error>)> {
    let listing = Listing::of_paths(&sensor.paths)?;
    let records = Records::read(job.pipeline, sensor, &listing)?;
    let files = files(job, sensor, listing, detector)?;
    job.observer.begin("Reading the frames", Some(files.len() as u64));
    let read = |(path, logged_s): (PathBuf, Option<f64>)| {
        let examined = examine(&job.cache, &path);
        job.observer.advance(1);
        let examined = examined?;
        let (own_s, geotag) = records.time_and_place(sensor, &path, &examined.metadata);
        Ok(Candidate { path, time_s: logged_s.or(own_s), geotag, examined })
    };
    let (mut candidates, mut faults) = (Vec::new(), Vec::new());
    for result in files.into_par_iter().map(read).collect::<Vec<_>>() {
        result.map_or_else(|fault| faults.push(fault), |candidate| candidates.push(candidate));
    }
    records.check(job, sensor, &candidates)?;
    // A counter in the names may roll over or start again; the clock does not.
    if candidates.iter().all(|candidate| candidate.time_s.is_some()) {
        candidates.sort_by(|a, b| a.time_s.unwrap_or_default().total_cmp(&b.time_s.unwrap_or_default()));
    }
    Ok((candidates, faults))
}

/// Each picture once, with its time if a log or a video gives one.
fn files(
    job: &Job<'_>,
    sensor: &Sensor,
    listing: Listing,
    detector: &dyn Detector,
) -> Result<Vec<(PathBuf, Option<f64>)>> {
    let mask = sensor.camera.mask.as_ref().and_then(|mask| job.pipeline.resolve(mask).canonicalize().ok());
    let is_mask = |path: &Path| {
        mask.as_ref()
            .is_some_and(|mask| mask.file_name() == path.file_name() && path.canonicalize().is_ok_and(|p| p == *mask))
    };
    let mut files: Vec<_> =
        listing.pictures.into_iter().filter(|path| !is_mask(path)).map(|path| (path, None)).collect();
    files.extend(opencv::video_frames(job, sensor, &listing.videos, detector)?);
    if let Some(video) = listing.passed_over.first() {
        let message =
            format!("sensor {}: {} is not used, because its folder has pictures", sensor.name, file_name(video));
        job.warn(message, "to use a video, name it as the path");
    }
    if files.is_empty() && !listing.logs.is_empty() {
        let logged = inputs::read_frames(job, &Sensor { paths: listing.logs, ..sensor.clone() })?;
        files.extend(logged.into_iter().map(|frame| (frame.path, Some(frame.time_s))));
    }
    let mut seen = HashSet::new();
    files.retain(|(path, _)| seen.insert(path.clone()));
    Ok(files)
}

/// What is recorded of the frames outside their files.
pub(crate) struct Records {
    pattern: NamePattern,
    files: Vec<PathBuf>,
    by_name: BTreeMap<String, Metadata>,
}

impl Records {
    pub(crate) fn read(pipeline: &Pipeline, sensor: &Sensor, listing: &Listing) -> Result<Self> {
        let given = sensor.camera.geotags.as_ref().map(|path| vec![pipeline.resolve(path)]);
        let files = given.unwrap_or_else(|| listing.geotags.clone());
        let mut by_name = BTreeMap::new();
        for path in &files {
            by_name.extend(read_geotags(path)?.into_iter().map(|(name, record)| (Self::plain(&name), record)));
        }
        Ok(Self { pattern: sensor.camera.name_pattern().map_err(Error::new)?, files, by_name })
    }

    /// Lists made on Windows may give a folder, and differ from the file in letter case.
    fn plain(name: &str) -> String {
        name.rsplit(['/', '\\']).next().unwrap_or(name).to_lowercase()
    }

    /// What the user pointed to comes first, then a list beside the frames, then the frame's own tags, then its name.
    pub(crate) fn time_and_place(&self, sensor: &Sensor, path: &Path, own: &Metadata) -> (Option<f64>, Option<Geotag>) {
        let name = file_name(path);
        let listed = self.by_name.get(&Self::plain(&name)).copied().unwrap_or_default();
        let stamp = match sensor.camera.time_pattern {
            Some(_) => self.pattern.stamp(&name),
            None => listed.stamp.or(own.stamp).or_else(|| self.pattern.stamp(&name)),
        };
        (stamp.map(|stamp| seconds(sensor, stamp)), listed.geotag.or(own.geotag))
    }

    /// A setting that fits no frame is a mistake, not an absence.
    fn check(&self, job: &Job<'_>, sensor: &Sensor, candidates: &[Candidate]) -> Result<()> {
        let Some(example) = candidates.first().map(|first| file_name(&first.path)) else { return Ok(()) };
        if let Some(pattern) = &sensor.camera.time_pattern
            && candidates.iter().all(|candidate| candidate.time_s.is_none())
        {
            return Err(Error::new(format!(
                "sensor {}: time_pattern {pattern:?} fits no name, such as {example}",
                sensor.name
            )));
        }
        let is_listed = |candidate: &Candidate| self.by_name.contains_key(&Self::plain(&file_name(&candidate.path)));
        if let Some(list) = self.files.first().filter(|_| !candidates.iter().any(is_listed)) {
            let cause = format!("names none of the frames, such as {example}");
            match sensor.camera.geotags {
                Some(_) => return Err(Error::in_file(list, cause)),
                None => job.warn(format!("{} {cause}", file_name(list)), "give the frames their listed names"),
            }
        }
        Ok(())
    }
}

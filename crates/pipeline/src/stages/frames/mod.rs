//! Lists the camera's frames, with what is known of each.

mod camera;
mod carried;
mod examine;
pub(crate) mod gather;
pub(crate) mod listing;
pub(crate) mod mask;
pub(crate) mod opencv;
mod screen;
mod shades;
mod source;
#[cfg(feature = "opencv")]
mod video;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use divemap_core::frames::{Frame, Frames};
use divemap_core::measurement::Kind;
use divemap_features::Detector;
use serde_json::json;

use crate::settings::camera::{DetectorName, SensorSettings};
use crate::workspace::Job;
use crate::{Error, Result};

/// The frames and their feature detector, or `None` if the pipeline has no camera.
pub(crate) fn open(job: &Job<'_>) -> Result<Option<(Frames, Box<dyn Detector>)>> {
    let sensors: Vec<_> = job.pipeline.sensors.iter().enumerate().filter(|(_, s)| s.kind == Kind::Camera).collect();
    if sensors.is_empty() {
        return Ok(None);
    }
    let detector = detector(sensors.iter().map(|(_, sensor)| &sensor.camera))?;
    let mut found = camera::Found::default();
    for (index, _) in sensors {
        camera::open(job, index, detector.as_ref(), &mut found)?;
    }
    let camera::Found { mut shots, left_out, cameras, decoding, figures } = found;
    if shots.iter().all(|shot| shot.time_s.is_some()) {
        shots.sort_by(|a, b| a.time_s.unwrap_or_default().total_cmp(&b.time_s.unwrap_or_default()));
    }
    let name = namer(shots.iter().map(|shot| &shot.path).chain(left_out.iter().map(|(path, _)| path)));
    let left_out: Vec<_> = left_out.iter().map(|(path, why)| (name(path), why.clone())).collect();
    let georeference = carried::georeference(&job.pipeline.site, shots.iter().filter_map(|shot| shot.geotag))?;
    let frame = |shot: &camera::Shot| Frame {
        name: name(&shot.path),
        path: shot.path.clone(),
        camera: shot.camera,
        time_s: shot.time_s,
        geotag: shot.geotag.zip(georeference.as_ref()).and_then(|(geotag, map)| carried::pose(&geotag, map)),
    };
    let list: Vec<_> = shots.iter().map(frame).collect();
    let summary = json!({
        "usable": list.len(),
        "with_time": list.iter().filter(|frame| frame.time_s.is_some()).count(),
        "with_position": list.iter().filter(|frame| frame.geotag.is_some()).count(),
        "detector": detector.id(),
        "cameras": figures,
        "left_out": left_out.iter().map(|(image, why)| json!({ "image": image, "reason": why })).collect::<Vec<_>>(),
    });
    job.record("frames", &summary)?;
    let source = Box::new(source::Files::new(&shots, decoding));
    Ok(Some((Frames { list, source, left_out, cameras, georeference }, detector)))
}

/// Names each of these files by the fewest last parts of its path that tell it from the others.
fn namer<'a>(paths: impl Iterator<Item = &'a PathBuf>) -> impl Fn(&Path) -> String {
    let tail = |path: &Path, parts: usize| {
        let mut parts: Vec<_> = path.iter().rev().take(parts).map(|part| part.to_string_lossy()).collect();
        parts.reverse();
        parts.join("/")
    };
    let mut namesakes: BTreeMap<String, Vec<&Path>> = BTreeMap::new();
    paths.for_each(|path| namesakes.entry(tail(path, 1)).or_default().push(path));
    move |path| {
        let others = namesakes.get(&tail(path, 1)).map_or(&[][..], Vec::as_slice);
        let differs =
            |parts: &usize| others.iter().all(|&other| other == path || tail(other, *parts) != tail(path, *parts));
        tail(path, (1..path.iter().count()).find(differs).unwrap_or(usize::MAX))
    }
}

/// The one detector of all cameras: features of two kinds cannot be matched.
pub(crate) fn detector<'a>(cameras: impl Iterator<Item = &'a SensorSettings>) -> Result<Box<dyn Detector>> {
    let mut named = cameras.filter_map(|camera| camera.detector);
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

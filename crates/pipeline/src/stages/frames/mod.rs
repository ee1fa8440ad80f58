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

use divemap_core::camera::Camera;
use divemap_core::geodesy::Georeference;
use divemap_core::measurement::Kind;
use divemap_core::pose::{Mount, Pose};
use divemap_features::Detector;
use divemap_mosaic::FrameSource;
use serde_json::json;

use crate::settings::camera::{DetectorName, SensorSettings};
use crate::workspace::Job;
use crate::{Error, Result};

pub(crate) struct Frames {
    /// The usable frames, in the order taken.
    pub(crate) list: Vec<Frame>,
    /// Their pixels, by index into `list`.
    pub(crate) source: Box<dyn FrameSource>,
    /// The name of each frame that was left out, and why.
    pub(crate) left_out: Vec<(String, String)>,
    /// One for each camera sensor and size of frame.
    pub(crate) cameras: Vec<CameraRig>,
    /// The map frame of the frames' own poses, if they carry any.
    pub(crate) georeference: Option<Georeference>,
    pub(crate) detector: Box<dyn Detector>,
}

pub(crate) struct CameraRig {
    /// Index into the pipeline's sensors.
    pub(crate) sensor: usize,
    pub(crate) mount: Mount,
    /// From a calibration file, for the frames' size.
    pub(crate) calibration: Option<Camera>,
    /// A first guess from the frames' metadata.
    pub(crate) focal_hint_px: Option<f64>,
}

pub(crate) struct Frame {
    /// The file's name, as `locate` and `frames.csv` give it; with its folders, if two frames have one name.
    pub(crate) name: String,
    /// The file that holds it.
    pub(crate) path: PathBuf,
    /// Index into [`Frames::cameras`].
    pub(crate) camera: usize,
    /// With the clock offset added.
    pub(crate) time_s: Option<f64>,
    pub(crate) carried: Option<CarriedPose>,
}

/// Where a frame's own metadata puts it.
pub(crate) struct CarriedPose {
    /// Looks straight down, top to the north, in as far as the metadata gives no angles.
    pub(crate) map_from_optical: Pose,
    pub(crate) has_heading: bool,
    pub(crate) has_tilt: bool,
    pub(crate) has_height: bool,
    pub(crate) sigma_m: f64,
    /// From the camera to the ground.
    pub(crate) altitude_m: Option<f64>,
    /// The ground size of a pixel, for a frame that is a GeoTIFF. Its position is then that of its centre.
    pub(crate) pixel_m: Option<f64>,
}

/// The frames, or `None` if the pipeline has no camera.
pub(crate) fn open(job: &Job<'_>) -> Result<Option<Frames>> {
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
        carried: shot.geotag.zip(georeference.as_ref()).and_then(|(geotag, map)| carried::pose(&geotag, map)),
    };
    let list: Vec<_> = shots.iter().map(frame).collect();
    let summary = json!({
        "usable": list.len(),
        "with_time": list.iter().filter(|frame| frame.time_s.is_some()).count(),
        "with_position": list.iter().filter(|frame| frame.carried.is_some()).count(),
        "detector": detector.id(),
        "cameras": figures,
        "left_out": left_out.iter().map(|(image, why)| json!({ "image": image, "reason": why })).collect::<Vec<_>>(),
    });
    job.record("frames", &summary)?;
    let source = Box::new(source::Files::new(&shots, decoding));
    Ok(Some(Frames { list, source, left_out, cameras, georeference, detector }))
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

//! Opens one camera: which of its frames are worth using, and how they are to be read.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::path::PathBuf;

use divemap_core::frames::CameraRig;
use divemap_core::work::Key;
use divemap_features::Detector;
use divemap_ingest::camera::{Calibration, Geotag};
use serde_json::{Value, json};

use super::gather::{Candidate, gather};
use super::listing::file_name;
use super::mask;
use super::screen::{Fault, faults};
use super::source::Decoding;
use crate::error::InFile;
use crate::settings::Sensor;
use crate::workspace::Job;
use crate::{Error, Result};

/// A warning names this many frames; `frames.csv` has them all.
const NAMED: usize = 3;

/// A usable frame.
pub(super) struct Shot {
    pub(super) path: PathBuf,
    pub(super) camera: usize,
    pub(super) content: Key,
    pub(super) time_s: Option<f64>,
    pub(super) geotag: Option<Geotag>,
}

/// What all cameras have yielded so far. The last three lists are indexed alike.
#[derive(Default)]
pub(super) struct Found {
    pub(super) shots: Vec<Shot>,
    pub(super) left_out: Vec<(PathBuf, String)>,
    pub(super) cameras: Vec<CameraRig>,
    pub(super) decoding: Vec<Decoding>,
    pub(super) figures: Vec<Value>,
}

/// Adds the frames of the sensor with this index. Those of each size count as a camera of their own.
pub(super) fn open(job: &Job<'_>, index: usize, detector: &dyn Detector, found: &mut Found) -> Result<()> {
    let sensor = &job.pipeline.sensors[index];
    let intrinsics = sensor.camera.intrinsics.as_ref().map(|path| job.pipeline.resolve(path));
    let calibration = intrinsics.as_deref().map(Calibration::read).transpose()?.zip(intrinsics);
    mask::check_not_ours(job, sensor)?;
    let (candidates, unreadable) = gather(job, sensor, detector)?;
    if candidates.is_empty() {
        let cause = unreadable.first().map_or_else(|| "its path leads to none".into(), ToString::to_string);
        return Err(Error::new(format!("sensor {}: no frame can be read; {cause}", sensor.name)));
    }
    let (first_shot, first_left_out) = (found.shots.len(), found.left_out.len());
    found.left_out.extend(unreadable.into_iter().map(|fault| (fault.path, fault.cause)));
    let mut by_size: BTreeMap<_, Vec<_>> = BTreeMap::new();
    candidates.into_iter().for_each(|frame| by_size.entry(frame.examined.size_px).or_default().push(frame));
    let mut groups: Vec<_> = by_size.into_iter().collect();
    groups.sort_by_key(|(_, frames)| Reverse(frames.len()));
    for (rank, (size_px, frames)) in groups.into_iter().enumerate() {
        let camera = calibration.as_ref().map(|(calibration, path)| calibration.camera(size_px).in_file(path));
        let mask = sensor.camera.mask.as_ref().map(|path| mask::read(&job.pipeline.resolve(path), size_px));
        match (camera.transpose(), mask.transpose()) {
            (Ok(calibration), Ok(mask)) => {
                let focal_hint_px = frames.iter().find_map(|frame| frame.examined.metadata.focal_px);
                let rig = CameraRig { sensor: index, mount: sensor.mount, calibration, focal_hint_px };
                let decoding = Decoding { size_px, bayer: sensor.camera.bayer, spare_bits: spare_bits(&frames), mask };
                add(job, rig, decoding, frames, found)?;
            }
            (Err(error), _) | (_, Err(error)) if rank == 0 => return Err(error),
            _ => {
                let why = format!("is {}x{} pixels, unlike the camera's other frames", size_px[0], size_px[1]);
                found.left_out.extend(frames.into_iter().map(|frame| (frame.path, why.clone())));
            }
        }
    }
    report(job, sensor, &found.shots[first_shot..], &found.left_out[first_left_out..])
}

/// Cameras of 10, 12 and 14 bits often store them as the low bits of 16.
fn spare_bits(frames: &[Candidate]) -> u32 {
    let peak = frames.iter().filter_map(|frame| frame.examined.peak).max();
    peak.map_or(0, |peak| peak.leading_zeros().min(8) / 2 * 2)
}

/// Screens the frames of one size, and finds their mask.
fn add(job: &Job<'_>, rig: CameraRig, mut decoding: Decoding, frames: Vec<Candidate>, found: &mut Found) -> Result<()> {
    let sensor = &job.pipeline.sensors[rig.sensor];
    let is_colour = frames.iter().any(|frame| frame.examined.is_colour);
    if is_colour && decoding.bayer.is_some() {
        return Err(Error::new(format!(
            "sensor {}: `bayer` is set, but the frames are in colour already",
            sensor.name
        )));
    }
    let looks: Vec<_> = frames.iter().map(|frame| &frame.examined.look).collect();
    let faults =
        if sensor.camera.screen { faults(&looks, (1 << decoding.spare_bits) as f32) } else { vec![None; looks.len()] };
    let (camera, first) = (found.cameras.len(), found.shots.len());
    for (frame, fault) in frames.iter().zip(faults) {
        let Candidate { time_s, geotag, .. } = *frame;
        let why = match fault {
            None => {
                found.shots.push(Shot {
                    path: frame.path.clone(),
                    camera,
                    content: frame.examined.content,
                    time_s,
                    geotag,
                });
                continue;
            }
            Some(Fault::Black) => "is black".into(),
            Some(Fault::Empty) => "shows nothing, as in open water".into(),
            Some(Fault::Blurred) => "is blurred".into(),
            Some(Fault::Copy(original)) => format!("repeats {}", file_name(&frames[original].path)),
        };
        found.left_out.push((frame.path.clone(), why));
    }
    let shots = &found.shots[first..];
    if shots.is_empty() {
        return Ok(());
    }
    let given = decoding.mask.take();
    let junk = mask::find(job, shots, &decoding, sensor.camera.find_mask && given.is_none())?;
    decoding.mask = junk.mask(decoding.size_px, given);
    if let Some(mask) = decoding.mask.as_ref().filter(|_| junk.marked() > 0.0) {
        mask::show(job, sensor, camera, mask, junk.marked())?;
    }
    let hidden =
        decoding.mask.iter().map(|mask| mask.iter().filter(|&&shown| shown == 0).count() as f64 / mask.len() as f64);
    found.figures.push(json!({
        "sensor": sensor.name,
        "frames": shots.len(),
        "size_px": decoding.size_px,
        "colour": is_colour || decoding.bayer.is_some(),
        "bits": if frames.iter().any(|frame| frame.examined.peak.is_some()) { 16 - decoding.spare_bits } else { 8 },
        "calibrated": rig.calibration.is_some(),
        "junk_edges_px": junk.edges_px,
        "masked_share": hidden.fold(0.0, f64::max),
    }));
    found.cameras.push(rig);
    found.decoding.push(decoding);
    Ok(())
}

fn report(job: &Job<'_>, sensor: &Sensor, shots: &[Shot], left_out: &[(PathBuf, String)]) -> Result<()> {
    let name = &sensor.name;
    let mut listed: Vec<_> =
        left_out.iter().take(NAMED).map(|(path, why)| format!("{}: {why}", file_name(path))).collect();
    listed.extend((left_out.len() > NAMED).then(|| format!("and {} more", left_out.len() - NAMED)));
    let (listed, keep) = (listed.join("; "), "`screen = false` keeps every frame that can be read");
    if shots.is_empty() {
        return Err(Error::new(format!("sensor {name}: no frame is usable ({listed}); {keep}")));
    }
    if !left_out.is_empty() {
        let (count, all) = (left_out.len(), left_out.len() + shots.len());
        job.warn(
            format!("sensor {name}: left out {count} of {all} frames ({listed})"),
            format!("frames.csv lists them; {keep}"),
        );
    }
    let untimed = shots.iter().filter(|shot| shot.time_s.is_none()).count();
    if untimed > 0 && job.pipeline.sensors.iter().any(|other| other.kind.is_navigation()) {
        job.warn(
            format!("sensor {name}: {untimed} frames have no time, so the navigation cannot place them"),
            "list them in a table with columns time and image, or set `time_pattern`; for a video, set `start_time`",
        );
    }
    Ok(())
}

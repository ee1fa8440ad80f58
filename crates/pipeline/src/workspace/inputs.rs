//! Reads a sensor's scans or frames for a job: on the dive's clock, and with the readers' notes as warnings.

use std::path::PathBuf;

use divemap_ingest::camera::Calibration;
use divemap_ingest::logs::{self as ingest, Log, LoggedFrame, is_bag};
use divemap_ingest::paths::plain_name;

use crate::error::{InFile, Result};
use crate::settings::Sensor;
use crate::workspace::{Job, Warning};

/// A mount this near to the one that a bag states is the same, but for rounding.
const SAME_MOUNT_M: f64 = 0.01;
const SAME_MOUNT_DEG: f64 = 0.1;
const CAMERA_INFO: &str = "camera_info.yaml";

/// The frames of a `camera` table or of a bag.
pub(crate) fn read_frames(job: &Job<'_>, sensor: &Sensor) -> Result<Vec<LoggedFrame>> {
    let mut all = Vec::new();
    let (bags, tables): (Vec<_>, Vec<_>) = sensor.paths.iter().cloned().partition(|path| is_bag(path));
    if !bags.is_empty() {
        // A bag cannot be read a frame at a time, so its frames become files for the length of the run.
        let stem = plain_name(&sensor.name);
        let folder = bag_folder(job, sensor);
        std::fs::create_dir_all(&folder).in_file(&folder)?;
        let log = ingest::read_images(&bags, &sensor.log, |time_s, extension, content| {
            let path = folder.join(format!("{stem}-{:06}.{extension}", all.len()));
            all.push(LoggedFrame::new(time_s, path.clone()));
            std::fs::write(&path, content).in_file(&path)
        })?;
        let path = folder.join(CAMERA_INFO);
        log.camera_info.iter().try_for_each(|text| std::fs::write(&path, text)).in_file(&path)?;
        warn_of_notes(job, sensor, &log);
    }
    for path in &tables {
        let (frames, log) = ingest::read_frames(path, &sensor.log)?;
        warn_of_notes(job, sensor, &log);
        all.extend(frames);
    }
    all.iter_mut().for_each(|frame| frame.time_s += sensor.clock_offset_s);
    Ok(all)
}

fn bag_folder(job: &Job<'_>, sensor: &Sensor) -> PathBuf {
    let index = job.pipeline.sensors.iter().position(|other| other.name == sensor.name).unwrap_or(0);
    job.out.scratch().join(format!("bag-frames-{index}"))
}

/// The CameraInfo that [`read_frames`] found, with its bag, if it fits frames of this size.
pub(crate) fn bag_calibration(job: &Job<'_>, sensor: &Sensor, size_px: [u32; 2]) -> Option<(Calibration, PathBuf)> {
    let path = Some(bag_folder(job, sensor).join(CAMERA_INFO)).filter(|path| path.exists())?;
    let read = Calibration::read(&path).map_err(|fault| fault.cause);
    let fitting =
        read.and_then(|calibration| calibration.camera(size_px).map(|_| (calibration, sensor.paths[0].clone())));
    let warn = |cause: &String| {
        let message = format!("sensor {}: the bag's CameraInfo is not used: {cause}", sensor.name);
        job.raise(Warning::note("camera-info", message, "Name a calibration with `intrinsics`."));
    };
    fitting.inspect_err(warn).ok()
}

pub(crate) fn warn_of_notes(job: &Job<'_>, sensor: &Sensor, log: &Log) {
    warn_once(job, sensor, &log.notes);
    warn_once(job, sensor, other_mount(sensor, log).as_slice());
}

/// Each note is given once, since scans may be read more than once.
pub(crate) fn warn_once(job: &Job<'_>, sensor: &Sensor, notes: &[ingest::Note]) {
    for note in notes {
        let warning = note.about(format!("sensor {}", sensor.name));
        if !job.outcome().warnings.contains(&warning) {
            job.raise(warning);
        }
    }
}

/// The section's mount stands, and may well be the better one. A stated mount that nothing replaces must not be lost.
fn other_mount(sensor: &Sensor, log: &Log) -> Option<Warning> {
    let stated = log.mount.filter(|_| !sensor.log.ignores_transforms)?;
    let change = stated.vehicle_from_sensor().inv_mul(&sensor.mount.vehicle_from_sensor());
    let is_same =
        change.translation.vector.norm() < SAME_MOUNT_M && change.rotation.angle().to_degrees() < SAME_MOUNT_DEG;
    let key = format!("`mount = {{ xyz_m = {:?}, rpy_deg = {:?} }}`", stated.xyz_m, stated.rpy_deg);
    let (message, advice) =
        (format!("the bag's transforms give {key}, which is not used"), "To use it, put it in the sensor's section.");
    // Clouds that were taken back from the world are in the vehicle's own frame, where no mount can be right.
    match !sensor.has_own_mount || log.notes.iter().any(|note| note.code == "registered-clouds") {
        _ if is_same => None,
        true => Some(Warning::check("other-mount", message, advice)),
        false => Some(Warning::note("other-mount", message, advice)),
    }
}

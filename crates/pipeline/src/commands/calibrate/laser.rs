//! `divemap calibrate laser`.

use std::path::{Path, PathBuf};

use divemap_ingest::logs::is_bag;
use divemap_ingest::range::{Format, Options, Record, read_head_angles, read_records};
use divemap_range::calibrate;
use divemap_range::laser::{Beam, MountingErrors, RotatingHead};

use crate::error::{Error, InFile, Result};
use crate::settings::VERSION;
use crate::settings::map::SensorSettings;
use crate::stages::navigate::calibration::key;
use crate::workspace::output::{set_aside, write_whole};
use crate::workspace::{Observer, Warning};

/// The first line of the file. A file that does not start with it is not replaced.
const TITLE: &str = "# A rotating laser, calibrated by `divemap calibrate laser`.";
/// A sweep has about a million returns; the rest of a long log is not read into memory.
const MAX_BEAMS: usize = 10_000_000;

/// What [`calibrate_laser`] works from.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct LaserCalibration {
    /// 2D scans taken at rest: a laser table, or a bag.
    pub scans: PathBuf,
    /// A table of the head's angle over time.
    pub head_angles: PathBuf,
    /// For a table that has `counts`.
    pub counts_per_turn: f64,
    /// The sensor's name in pipeline files.
    pub sensor: String,
    /// Set if the robot pointed along a corridor: the yaw of the head's zero, to within 90°.
    pub corridor_yaw_deg: Option<f64>,
    /// Where to write the calibration file.
    pub out: Option<PathBuf>,
}

impl LaserCalibration {
    /// For the mounting errors alone, of a sensor named `laser`.
    pub fn new(scans: PathBuf, head_angles: PathBuf) -> Self {
        let counts_per_turn = SensorSettings::default().counts_per_turn;
        Self { scans, head_angles, counts_per_turn, sensor: "laser".into(), corridor_yaw_deg: None, out: None }
    }
}

/// Calibrates a rotating laser, and gives the text of its calibration file.
pub fn calibrate_laser(job: &LaserCalibration, observer: &dyn Observer) -> Result<String> {
    observer.begin("Reading the scans", None);
    let beams = read_beams(job, observer)?;
    observer.begin("Flattening the planes", None);
    let fit = calibrate::mounting_errors(&beams).in_file(&job.scans)?;
    let [before_mm, after_mm] = fit.rms_m.map(|rms_m| 1000.0 * rms_m);
    let [alpha0_deg, beta0_deg, sigma_deg] = [fit.errors.alpha0, fit.errors.beta0, fit.sigma].map(f64::to_degrees);
    let mut text = format!(
        "{TITLE}\n# {} planes, flat to {before_mm:.1} mm RMS before and {after_mm:.1} mm after; the angles' sigma is {sigma_deg:.3} degrees.\n\
         version = {VERSION}\n\n[sensors.{}]\nalpha0_deg = {alpha0_deg:.3}\nbeta0_deg = {beta0_deg:.3}\ncounts_per_turn = {:?}\n",
        fit.planes,
        key(&job.sensor),
        job.counts_per_turn
    );
    if let Some(rough_deg) = job.corridor_yaw_deg {
        let mount = calibrate::scanner_mount(&beams, fit.errors, rough_deg.to_radians()).in_file(&job.scans)?;
        text += "# From a point on the floor below the scanner; add its offsets forward and to starboard.\n";
        text += &format!(
            "mount = {{ xyz_m = [0.0, 0.0, {:.4}], rpy_deg = [0.0, 0.0, {:.2}] }}\n",
            -mount.height_m,
            mount.yaw.to_degrees()
        );
    }
    job.out.as_deref().map_or(Ok(()), |path| save(path, &text, observer))?;
    Ok(text)
}

fn read_beams(job: &LaserCalibration, observer: &dyn Observer) -> Result<Vec<Beam>> {
    let mut settings = SensorSettings::default();
    settings.counts_per_turn = job.counts_per_turn;
    crate::settings::Settings::check(&settings).map_err(|(key, cause)| Error::new(format!("{key}: {cause}")))?;
    if !job.corridor_yaw_deg.is_none_or(f64::is_finite) {
        return Err(Error::new("the rough yaw is not a number"));
    }
    let (angles, head_damage) = read_head_angles(&job.head_angles, job.counts_per_turn)?;
    let head = RotatingHead::new(angles, MountingErrors::default());
    let format = (!is_bag(&job.scans)).then_some(Format::LaserTable);
    let mut beams = Vec::new();
    let mut options = Options::default();
    options.log.ignores_transforms = true;
    let (log, damage) = read_records(&job.scans, format, &options, |record| {
        if let Record::Scan(scan) = record {
            beams.extend(head.beams(&scan).flatten().take(MAX_BEAMS - beams.len()));
        }
        Ok::<_, Error>(())
    })?;
    for message in head_damage.warning().into_iter().chain(damage.warning()) {
        observer.warn(&Warning::note("damaged-records", message, ""));
    }
    log.notes.iter().for_each(|note| observer.warn(note));
    if beams.is_empty() {
        let cause = format!("has no returns at the times in {}", job.head_angles.display());
        return Err(Error::in_file(&job.scans, cause));
    }
    Ok(beams)
}

/// An earlier calibration is kept, since its user is asked to add to it.
fn save(path: &Path, text: &str, observer: &dyn Observer) -> Result<()> {
    match std::fs::read_to_string(path) {
        Ok(old) if old == text => {}
        Ok(old) if old.starts_with(TITLE) => observer.warn(&set_aside(path)?),
        _ if path.symlink_metadata().is_ok() => {
            return Err(Error::in_file(path, "exists, and this command did not make it; choose another --out"));
        }
        _ => {}
    }
    write_whole(path, text.as_bytes()).in_file(path)
}

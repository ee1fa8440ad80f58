//! The table that says where, or when, each cloud file was taken.

use std::cmp::Reverse;
use std::f64::consts::{FRAC_PI_2, TAU};
use std::ffi::OsStr;
use std::path::{Path, PathBuf};

use divemap_core::pose::{Pose, rotation_from_angles};
use nalgebra::{Quaternion, UnitQuaternion, Vector3};

use super::record::PoseRow;
use super::tables::value;
use super::xyz::Axes;
use crate::error::{Error, Location};
use crate::logs::{Field, Note, ReadSettings, Row, Table};

const FILE_ALIASES: [&str; 10] =
    ["cloud", "scan", "name", "file name", "path", "file path", "scan file", "scan name", "pcd", "label"];

/// The pose table of a sensor's files.
#[doc(hidden)]
pub struct PoseTable {
    path: PathBuf,
    rows: Vec<PoseRow>,
    /// What was guessed or left unread.
    pub notes: Vec<Note>,
}

impl PoseTable {
    pub fn read(path: PathBuf, files: usize) -> Result<Self, Error> {
        let (rows, notes) = read(&path)?;
        if rows.len() != files && rows.iter().all(|row| row.file.is_none()) {
            let cause = format!("has {} rows for {files} files; add a column `file` with their names", rows.len());
            return Err(Error::new(&path, Location::File, cause));
        }
        Ok(Self { notes: notes.iter().map(|note| note.about(path.display())).collect(), path, rows })
    }

    /// By the file's name and then its folders, or by its index if the row has none.
    pub fn row(&self, index: usize, file: &Path) -> Result<&PoseRow, Error> {
        let shared_folders = |row: &PoseRow| {
            let mut parts = row.file.as_deref()?.rsplit(['/', '\\']).map(OsStr::new);
            parts.next().filter(|name| [file.file_name(), file.file_stem()].contains(&Some(name)))?;
            Some(parts.zip(file.iter().rev().skip(1)).take_while(|(listed, own)| listed == own).count())
        };
        let named =
            || self.rows.iter().filter_map(|row| Some((Reverse(shared_folders(row)?), row))).min_by_key(|fit| fit.0);
        let row = self.rows.get(index).filter(|row| row.file.is_none()).or_else(|| Some(named()?.1));
        row.ok_or_else(|| Error::new(&self.path, Location::File, format!("has no row for {}", file.display())))
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Convention {
    Quaternion,
    /// Yaw is counter-clockwise from x.
    RollPitchYaw,
    /// Heading is clockwise from y, and pitch is bow up.
    RollPitchHeading,
    /// Photogrammetry's Rx(omega) Ry(phi) Rz(kappa).
    OmegaPhiKappa,
}

/// The columns of a rotation. One that is absent is zero.
struct Rotation {
    convention: Convention,
    fields: Vec<Option<Field>>,
}

impl Rotation {
    fn of(table: &Table) -> Result<Self, Error> {
        let all = |names: &[&str]| names.iter().map(|name| table.field(name, &[])).collect::<Result<Vec<_>, _>>();
        let names = ["qx", "qy", "qz", "qw"];
        if all(&names)?.iter().any(Option::is_some) {
            let fields = names.iter().map(|name| table.required(name, &[]).map(Some)).collect::<Result<_, _>>()?;
            return Ok(Self { convention: Convention::Quaternion, fields });
        }
        let with_last = |last| Ok::<_, Error>(table.field(last, &[])?.is_some());
        let (convention, names) = match () {
            () if with_last("kappa_deg")? => (Convention::OmegaPhiKappa, ["omega_deg", "phi_deg", "kappa_deg"]),
            () if !with_last("yaw_deg")? && with_last("heading_deg")? => {
                (Convention::RollPitchHeading, ["roll_deg", "pitch_deg", "heading_deg"])
            }
            () => (Convention::RollPitchYaw, ["roll_deg", "pitch_deg", "yaw_deg"]),
        };
        Ok(Self { convention, fields: all(&names)? })
    }

    fn read(&self, row: &Row<'_>) -> Result<UnitQuaternion<f64>, Error> {
        let parts = values(row, &self.fields)?;
        let [a, b, c] = [0, 1, 2].map(|index| parts[index].to_radians());
        let about = |axis, angle| UnitQuaternion::from_axis_angle(&axis, angle);
        Ok(match self.convention {
            Convention::Quaternion => {
                UnitQuaternion::try_new(Quaternion::new(parts[3], parts[0], parts[1], parts[2]), 1e-9)
                    .ok_or_else(|| row.error("the quaternion is zero"))?
            }
            Convention::RollPitchYaw => rotation_from_angles(a, b, c),
            Convention::RollPitchHeading => rotation_from_angles(a, -b, FRAC_PI_2 - c),
            Convention::OmegaPhiKappa => {
                about(Vector3::x_axis(), a) * about(Vector3::y_axis(), b) * about(Vector3::z_axis(), c)
            }
        })
    }

    /// Says how angles were taken where a table leaves that open.
    fn note_conventions(&self, table: &Table) {
        let advice =
            "To leave no doubt, give `qx, qy, qz, qw`, or `roll_deg, pitch_deg, yaw_deg` in a frame with z up.";
        let last = self.fields[2].as_ref().map_or("", |field| table.names()[field.index()].as_str());
        let meaning = match self.convention {
            Convention::Quaternion => return,
            Convention::RollPitchYaw => None,
            Convention::RollPitchHeading => {
                Some(format!("column {last} is read as clockwise from y, of a sensor with x forward and z up"))
            }
            Convention::OmegaPhiKappa => {
                Some("omega, phi and kappa are read as Rx(omega) Ry(phi) Rz(kappa)".to_owned())
            }
        };
        meaning.into_iter().for_each(|message| table.note(Note::check("pose-convention", message, advice)));
        let rows = table.samples();
        let sizes: Vec<_> =
            rows.iter().filter_map(|row| values(row, &self.fields).ok()).flatten().map(f64::abs).collect();
        let is_small = sizes.iter().all(|size| *size <= TAU + 0.01) && sizes.iter().any(|size| size.fract() > 0.0);
        if is_small && !self.fields.iter().flatten().any(Field::has_unit) {
            let message = "its angles stay within 6.3, as radians would; they are read as degrees";
            table.note(Note::check(
                "angle-unit-guessed",
                message,
                "Put the unit in the names, as in `yaw_rad` or `yaw_deg`.",
            ));
        }
    }
}

fn values(row: &Row<'_>, fields: &[Option<Field>]) -> Result<Vec<f64>, Error> {
    fields.iter().map(|field| field.as_ref().map_or(Ok(0.0), |field| value(row, field))).collect()
}

/// Reads `file`, `time`, `x_m, y_m, z_m`, and `roll_deg, pitch_deg, yaw_deg` or `qx, qy, qz, qw`: any that the table has.
pub fn read_poses(path: &Path) -> Result<Vec<PoseRow>, Error> {
    Ok(read(path)?.0)
}

fn read(path: &Path) -> Result<(Vec<PoseRow>, Vec<Note>), Error> {
    let mut table = Table::open(path, &ReadSettings::default())?;
    let (file, mut time) = (table.field("file", &FILE_ALIASES)?, table.optional_time_column()?);
    let (axes, rotation) = (Axes::of(&table)?, Rotation::of(&table)?);
    let has_pose = !axes.geographic && axes.fields[0].is_some();
    if (has_pose && axes.fields[1].is_none()) || (!has_pose && time.is_none()) {
        table.required(if has_pose { "y_m" } else { "x_m" }, &[])?;
    }
    let mut used: Vec<_> = file.iter().map(Field::index).chain(time.iter().flat_map(|time| time.columns())).collect();
    if has_pose {
        rotation.note_conventions(&table);
        used.extend(axes.fields.iter().chain(&rotation.fields).flatten().map(Field::index));
    }
    let unread = table.names().iter().enumerate().filter(|(index, name)| !used.contains(index) && !name.is_empty());
    let unread: Vec<_> = unread.take(20).map(|(_, name)| name.as_str()).collect();
    if !unread.is_empty() {
        let message = format!("these columns are not read: {}", unread.join(", "));
        let advice =
            "A pose table has `file`, `x_m, y_m, z_m`, and `roll_deg, pitch_deg, yaw_deg` or `qx, qy, qz, qw`.";
        let lacks_part =
            file.is_none() || (has_pose && axes.fields.iter().chain(&rotation.fields).any(Option::is_none));
        table.note(if lacks_part {
            Note::check("column-not-read", message, advice)
        } else {
            Note::note("column-not-read", message, advice)
        });
    }
    let mut rows = Vec::new();
    while let Some(row) = table.next_row()? {
        let pose = || {
            let at = values(&row, &axes.fields)?;
            Ok::<_, Error>(Pose::from_parts(
                Vector3::new(at[0], at[1], axes.z_sign * at[2]).into(),
                rotation.read(&row)?,
            ))
        };
        rows.push(PoseRow {
            file: file.as_ref().map(|file| row.label(file.index()).into_owned()),
            time_s: time.as_mut().map(|time| row.time(time)).transpose()?,
            world_from_sensor: has_pose.then(pose).transpose()?,
        });
    }
    Ok((rows, table.notes()))
}

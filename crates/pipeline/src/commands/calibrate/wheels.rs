//! `divemap calibrate wheels`.

use std::io::Write;
use std::path::Path;

use divemap_ingest::logs::{Note, ReadSettings, Table};
use divemap_nav::next_dive::tidy;
use divemap_nav::{WheelTrial, mean_of_trials};

use crate::error::{Error, InFile, Result};
use crate::settings::VERSION;
use crate::stages::navigate::calibration::key;
use crate::workspace::output::{folder_of, unfinished_file};

/// The text of a calibration file for the `wheels` sensor of this name, also written to `out` if that is given.
///
/// `trials` is a table with the columns `left_m` and `right_m`, and in each row either `turn_deg` for a turn on the
/// spot or `distance_m` for a straight run. An existing file is never replaced.
pub fn calibrate_wheels(trials: &Path, sensor: &str, out: Option<&Path>) -> Result<String> {
    let ([x_icrs_m, scales], notes) = read(trials)?;
    if x_icrs_m.is_empty() && scales.is_empty() {
        return Err(Error::in_file(trials, "has no trial; each row needs a `turn_deg` or a `distance_m`"));
    }
    let mut text = format!("version = {VERSION}\n\n[sensors.{}]\n", key(sensor));
    text.extend(notes.iter().map(|note| format!("# Note: {}\n", note.message.replace(char::is_control, " "))));
    for (name, values, trial) in [("x_icr_m", x_icrs_m, "turn"), ("scale", scales, "straight run")] {
        let (mean, sigma) = mean_of_trials(&values);
        text += &match values.len() {
            0 => format!("# No {trial} was given, so `{name}` is not known.\n"),
            1 => format!("{name} = {:?}  # from one {trial}\n", tidy(mean)),
            count => format!("{name} = {:?}  # ± {sigma:.5}, from {count} {trial}s\n", tidy(mean)),
        };
    }
    if let Some(out) = out {
        let mut file = unfinished_file(folder_of(out)).in_file(out)?;
        file.write_all(text.as_bytes()).in_file(out)?;
        file.persist_noclobber(out).map_err(|error| Error::in_file(out, error.error))?;
    }
    Ok(text)
}

/// The x_icr of each turn, and the scale of each straight run; and what the table left in doubt.
fn read(path: &Path) -> Result<([Vec<f64>; 2], Vec<Note>)> {
    let mut table = Table::open(path, &ReadSettings::default())?;
    let (left, right) = (table.required("left_m", &[])?, table.required("right_m", &[])?);
    let (turn, distance) = (table.field("turn_deg", &[])?, table.field("distance_m", &[])?);
    let (mut x_icrs_m, mut scales) = (Vec::new(), Vec::new());
    while let Some(row) = table.next_row()? {
        let (Some(left_m), Some(right_m)) = (row.value(&left)?, row.value(&right)?) else {
            return Err(row.error("a trial needs both `left_m` and `right_m`").into());
        };
        let [turn_deg, distance_m] =
            [&turn, &distance].map(|field| field.as_ref().map_or(Ok(None), |field| row.value(field)));
        let trial = |measured| WheelTrial::new(left_m, right_m, measured);
        let (found, range, list, name) = match (turn_deg?, distance_m?, left_m * right_m < 0.0) {
            (Some(turn_deg), _, true) => {
                (trial(turn_deg.to_radians()).x_icr_m(), 0.01..10.0, &mut x_icrs_m, "an x_icr_m")
            }
            (_, Some(distance_m), false) => (trial(distance_m).scale(), 0.1..10.0, &mut scales, "a scale"),
            (_, _, true) => return Err(row.error("the wheels ran opposite ways, so this needs a `turn_deg`").into()),
            (_, _, false) => return Err(row.error("the wheels ran the same way, so this needs a `distance_m`").into()),
        };
        if !range.contains(&found) {
            return Err(row.error(format!("this gives {name} of {found:.3}; check the units")).into());
        }
        list.push(found);
    }
    Ok(([x_icrs_m, scales], table.notes()))
}

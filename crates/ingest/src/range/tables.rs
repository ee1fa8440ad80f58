//! Tables: laser scans, sonar beams, and the angles of a rotating head.

use std::f64::consts::TAU;
use std::path::Path;

use divemap_core::scan::{Scan, SonarBeam};
use nalgebra::Point3;

use super::format::Format;
use super::record::Record;
use super::source::{Source, echo_strength};
use super::xyz::Axes;
use crate::error::Error;
use crate::logs::{Damage, Field, ReadSettings, Row, Table};

/// The fewest bins or ranges that make a table a scanner's. A USBL's also has a bearing and a range.
const MIN_VALUES: usize = 16;

pub(super) fn recognise(path: &Path, settings: &ReadSettings) -> Option<Format> {
    let mut table = Table::open(path, settings).ok()?;
    let has = |name: &str| matches!(table.field(name, &[]), Ok(Some(_)));
    if table.names().len() > MIN_VALUES && has("bearing_deg") && has("range_m") {
        return Some(Format::SonarTable);
    }
    if has("first_deg") && has("step_deg") {
        return Some(Format::LaserTable);
    }
    let is_timeless = matches!(table.optional_time_column(), Ok(None));
    // The reader then says what is wrong with a column.
    let named = Axes::of(&table).map_or(true, |axes| axes.fields.iter().all(Option::is_some));
    let bare = table.names().is_empty();
    let row = table.next_row().ok()??;
    (is_timeless && (named || bare && (0..3).all(|cell| row.number(cell).is_ok()) && row.len() >= 3))
        .then_some(Format::Xyz)
}

pub(super) fn value(row: &Row<'_>, field: &Field) -> Result<f64, Error> {
    let value = row.value(field)?.filter(|value| value.is_finite());
    value.ok_or_else(|| row.error(format!("cell {} has no value", field.index() + 1)))
}

fn take_rows(
    source: &mut Source<'_>,
    table: &mut Table,
    mut parse: impl FnMut(&Row<'_>) -> Result<Record, Error>,
) -> Result<(), Error> {
    while let Some(row) = table.next_row().transpose() {
        source.take(row.and_then(|row| parse(&row)).map(Some))?;
    }
    source.notes.extend(table.notes());
    Ok(())
}

/// The columns of a scan's values: those whose names are `stem` and a number, such as `bin_0`, by that number.
fn series(table: &Table, stem: &str) -> Result<Vec<usize>, Error> {
    let number = |name: &str| {
        let name = name.to_lowercase();
        let rest = name.strip_prefix(stem)?.trim_start_matches(['s', '_', ' ']);
        rest.split(|letter: char| !letter.is_ascii_digit()).next()?.parse::<u32>().ok()
    };
    let mut columns: Vec<_> =
        table.names().iter().enumerate().filter_map(|(cell, name)| Some((number(name)?, cell))).collect();
    columns.sort_unstable();
    match columns.windows(2).find(|pair| pair[1].0 - pair[0].0 != 1) {
        Some(pair) => Err(table.error(format!("{stem}_{} is followed by {stem}_{}", pair[0].0, pair[1].0))),
        None if columns.is_empty() => Err(table.error(format!("no columns {stem}_0, {stem}_1 and so on"))),
        None => Ok(columns.into_iter().map(|(_, cell)| cell).collect()),
    }
}

pub(super) fn read_sonar(source: &mut Source<'_>) -> Result<(), Error> {
    let mut table = Table::open(source.path, &source.options.log)?;
    let (mut time, bins) = (table.optional_time_column()?, series(&table, "bin")?);
    let (bearing, range) = (table.required("bearing_deg", &[])?, table.required("range_m", &[])?);
    take_rows(source, &mut table, |row| {
        // A beam with fewer bins leaves the last cells empty.
        let count = bins.iter().rposition(|&cell| !row.text(cell).is_empty()).map_or(0, |last| last + 1);
        let strength =
            |&cell: &usize| echo_strength(row.number(cell)?.unwrap_or(0.0)).map_err(|cause| row.error(cause));
        let strengths = bins[..count].iter().map(strength).collect::<Result<_, _>>()?;
        let time_s = time.as_mut().map(|time| row.time(time)).transpose()?;
        let bearing = value(row, &bearing)?.to_radians();
        Ok(Record::Beam(SonarBeam::new(time_s, bearing, value(row, &range)? / count as f64, strengths)))
    })
}

pub(super) fn read_laser(source: &mut Source<'_>) -> Result<(), Error> {
    let mut table = Table::open(source.path, &source.options.log)?;
    let (mut time, ranges) = (table.optional_time_column()?, series(&table, "range")?);
    let (first, step) = (table.required("first_deg", &[])?, table.required("step_deg", &[])?);
    let (period, limit) = (table.field("beam_period_s", &[])?, table.field("max_range_m", &[])?);
    take_rows(source, &mut table, |row| {
        let optional = |field: &Option<Field>| field.as_ref().map_or(Ok(None), |field| row.value(field));
        let (first_deg, step_deg, period_s) = (value(row, &first)?, value(row, &step)?, optional(&period)?);
        let (mut scan, limit_m) = (Scan::default(), optional(&limit)?.unwrap_or(f64::INFINITY));
        scan.time_s = time.as_mut().map(|time| row.time(time)).transpose()?;
        for (beam, &cell) in ranges.iter().enumerate() {
            let is_endless = row.text(cell).trim_start_matches(['+', '-']).to_lowercase().starts_with("inf");
            let range_m = if is_endless { None } else { row.number(cell)? };
            if let Some(range_m) = range_m.filter(|&range_m| range_m > 0.0 && range_m < limit_m) {
                let (sin, cos) = (first_deg + step_deg * beam as f64).to_radians().sin_cos();
                scan.points_m.push(Point3::new(range_m * cos, -range_m * sin, 0.0));
                scan.delays_s.extend(period_s.map(|period_s| (period_s * beam as f64) as f32));
            }
        }
        Ok(Record::Scan(scan))
    })
}

/// Times and angles of a rotating head, earliest first, from `angle_deg` or `counts`. The angles do not wrap.
pub fn read_head_angles(path: &Path, counts_per_turn: f64) -> Result<(Vec<(f64, f64)>, Damage), Error> {
    let mut table = Table::open(path, &ReadSettings::default())?;
    let (mut time, mut angles) = (table.time_column()?, Vec::new());
    let (field, per_turn) = match table.field("counts", &["count", "ticks"])? {
        Some(counts) => (counts, counts_per_turn),
        None => (table.required("angle_deg", &["head_angle"])?, 360.0),
    };
    let damage = table.for_each(|row| {
        angles.push((row.time(&mut time)?, value(row, &field)? / per_turn * TAU));
        Ok(())
    })?;
    angles.sort_by(|a, b| a.0.total_cmp(&b.0));
    for index in 1..angles.len() {
        angles[index].1 = angles[index - 1].1 + divemap_core::pose::wrap_angle(angles[index].1 - angles[index - 1].1);
    }
    Ok((angles, damage))
}

//! A cloud as a table, with a point in each row.

use super::columns::CloudBuffer;
use super::record::Coordinates;
use super::source::Source;
use crate::error::Error;
use crate::logs::{Field, Note, Row, StatedSystem, Table};

/// Degrees to a metre or better have this many decimals, and a height beside them at least three fewer.
const MIN_DEGREE_DECIMALS: usize = 5;
/// A survey's first rows lie within this many degrees.
const MAX_SPREAD_DEG: f64 = 0.5;
/// Ground whose heights differ by this many times its width is not in one unit.
const MAX_STEEPNESS: f64 = 200.0;

/// The columns of x, y and z that a header names.
pub(super) struct Axes {
    pub(super) fields: [Option<Field>; 3],
    /// Whether x and y are longitude and latitude.
    pub(super) geographic: bool,
    /// -1 for a depth, so that z is up.
    pub(super) z_sign: f64,
}

impl Axes {
    pub(super) fn of(table: &Table) -> Result<Self, Error> {
        let x = table.field("x_m", &["easting", "east", "utm e", "utm x"])?;
        let y = table.field("y_m", &["northing", "north", "utm n", "utm y"])?;
        let (x, y, geographic) = match (x, y) {
            (None, None) => (table.field("longitude_deg", &[])?, table.field("latitude_deg", &[])?, true),
            (x, y) => (x, y, false),
        };
        let height = table.field("z_m", &["elevation", "elev", "height", "up"])?;
        let (z, z_sign) = match height {
            Some(height) => (Some(height.positive_up(true)), 1.0),
            None => (table.field("depth_m", &["sounding"])?, -1.0),
        };
        Ok(Self {
            geographic: geographic && x.is_some(),
            z_sign: if z.is_some() { z_sign } else { 1.0 },
            fields: [x, y, z],
        })
    }

    /// Gives x and y, and z, in the units of their system, where the header states units of its own.
    fn count_in(&mut self, [horizontal_m, vertical_m]: [f64; 2]) {
        let [x, y, z] = &mut self.fields;
        let lengths = [x, y].into_iter().flatten().filter(|field| field.is_converted() && !self.geographic);
        lengths.for_each(|field| field.count_in(horizontal_m));
        z.iter_mut().for_each(|field| field.count_in(vertical_m.abs()));
    }

    fn cell(&self, axis: usize) -> usize {
        self.fields[axis].as_ref().map_or(axis, Field::index)
    }

    /// With no header, they are the first three columns.
    fn read(&self, row: &Row<'_>) -> Result<[f64; 3], Error> {
        if row.len() < 3 {
            return Err(row.error("expected x, y and z"));
        }
        let value = |axis: usize| self.fields[axis].as_ref().map_or_else(|| row.number(axis), |field| row.value(field));
        let [x, y, z] = [value(0)?, value(1)?, value(2)?].map(|value| value.unwrap_or(f64::NAN));
        Ok([x, y, self.z_sign * z])
    }

    /// Whether x and y, for which nothing states a unit, can only be degrees.
    fn look_like_degrees(&self, rows: &[Row<'_>], points: &[[f64; 3]]) -> bool {
        let decimals = |axis: usize| {
            let count = |row: &Row<'_>| {
                row.text(self.cell(axis)).rsplit_once(['.', ',']).map_or(0, |(_, fraction)| fraction.len())
            };
            rows.iter().map(count).max().unwrap_or(0)
        };
        let spread = |axis: usize| {
            let values = || points.iter().map(|point| point[axis]);
            values().fold(f64::NAN, f64::max) - values().fold(f64::NAN, f64::min)
        };
        let (width, digits) = (spread(0).max(spread(1)), decimals(0).min(decimals(1)));
        let is_on_earth =
            |[x, y, _]: &[f64; 3]| x.abs().min(y.abs()) <= 90.0 && (1.0..=360.0).contains(&x.abs().max(y.abs()));
        let is_steep = spread(0).min(spread(1)) > 0.0 && spread(2) > MAX_STEEPNESS * width;
        !self.fields.iter().take(2).flatten().any(Field::has_unit)
            && points.iter().all(is_on_earth)
            && (width > 0.0 && width < MAX_SPREAD_DEG)
            && digits >= MIN_DEGREE_DECIMALS
            && (digits >= decimals(2) + 3 || is_steep)
    }
}

pub(super) fn read(source: &mut Source<'_>) -> Result<(), Error> {
    let mut table = Table::open(source.path, &source.options.log)?;
    let (mut axes, intensity) = (Axes::of(&table)?, table.field("intensity", &[])?);
    let (rows, file) = (table.samples(), source.path.display());
    let points: Vec<_> = rows
        .iter()
        .filter_map(|row| axes.read(row).ok())
        .filter(|point| point.iter().sum::<f64>().is_finite())
        .collect();
    let mut is_swapped = false;
    if !axes.geographic && source.options.log.crs.is_none() && axes.look_like_degrees(&rows, &points) {
        axes.geographic = true;
        is_swapped = points.iter().any(|point| point[1].abs() > 90.0);
        let order = if is_swapped { "latitude and longitude" } else { "longitude and latitude" };
        let message = format!("{file}: its first two coordinates look like degrees, and are read as {order} on WGS 84");
        let advice = "Give it a header, such as `longitude,latitude,z` or `x_m,y_m,z_m`.";
        source.notes.push(Note::check("degrees-guessed", message, advice));
    }
    // Hydrographers give depths either sign, and no survey lies wholly above the sea.
    if axes.z_sign < 0.0 && !points.is_empty() && points.iter().all(|point| point[2] > 0.0) {
        axes.z_sign = 1.0;
        let message = format!("{file}: its depths are below zero, and are read as heights");
        source.notes.push(Note::check("depth-as-height", message, "If they are heights, name the column `z`."));
    }
    let system = match &axes.fields {
        [Some(x), Some(y), _] => StatedSystem::find(table.header(), [x, y], axes.geographic, &rows),
        _ => StatedSystem::find(
            table.header(),
            [0, 1].map(|at| Field::at(table.header(), at)).each_ref(),
            axes.geographic,
            &rows,
        ),
    };
    axes.fields.iter().take(2).flatten().filter(|_| system.is_some()).for_each(|field| table.withdraw_notes(field));
    let system = system.filter(|_| source.options.log.crs.is_none());
    let stated = system.as_ref().map(|system| system.crs().clone());
    source.notes.extend(system.iter().flat_map(|system| &system.notes[..1]).map(|note| note.about(&file)));
    let plain = Coordinates { geographic: axes.geographic, ..Coordinates::default() };
    let mut parts = CloudBuffer::new(stated.clone().map_or(plain, Coordinates::of));
    axes.count_in(parts.coordinates(source)?.metres_per_unit);
    while let Some(row) = table.next_row().transpose() {
        if let (Ok(row), Some(system)) = (&row, &system)
            && system.of_row(row).is_ok_and(|crs| Some(&*crs) != stated.as_ref())
        {
            return Err(row.error("the coordinate system changes here; give each system a file of its own"));
        }
        let point = row.and_then(|row| {
            let strength = intensity.as_ref().map(|field| row.value(field)).transpose()?;
            Ok((axes.read(&row)?, strength.map(|strength| strength.unwrap_or(0.0))))
        });
        match point {
            Ok(([x, y, z], intensity)) => {
                parts.push(source, if is_swapped { [y, x, z] } else { [x, y, z] }.into(), intensity, None)?
            }
            Err(fault) => source.damage.add(fault),
        }
    }
    source.notes.extend(table.notes());
    parts.flush(source)
}

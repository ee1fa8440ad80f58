//! The tables of marks, scale bars and surveyed points.

use std::path::Path;

use divemap_core::control::{ControlTables, Mark, Position, ScaleBar, SurveyedPoint, name_key};
use divemap_core::geodesy::{Geodetic, InputCrs};
use divemap_core::warning::Warning;
use nalgebra::Vector2;

use super::check_size;
use crate::Error;
use crate::logs::{Field, Row, StatedSystem, Table};

const NAME_ALIASES: [&str; 8] = ["label", "point", "marker", "mark", "target", "id", "point name", "gcp"];
/// Coordinates with no system are those of a site's own grid if they are under this.
const MAX_LOCAL_M: f64 = 20_000.0;
const LENGTHS_M: std::ops::RangeInclusive<f64> = 1e-6..=1e6;

/// Hands over every row, and gives the table's notes.
fn each_row(
    mut table: Table,
    tables: &mut ControlTables,
    mut read: impl FnMut(&Row<'_>, &mut ControlTables) -> Result<(), Error>,
) -> Result<Vec<Warning>, Error> {
    let mut is_empty = true;
    while let Some(row) = table.next_row()? {
        row.check_width()?;
        read(&row, tables)?;
        check_size(tables).map_err(|cause| row.error(cause))?;
        is_empty = false;
    }
    if is_empty { Err(table.error("the table has no rows")) } else { Ok(table.notes()) }
}

fn name(row: &Row<'_>, field: &Field) -> Result<String, Error> {
    let name = row.label(field.index());
    if name.is_empty() { Err(row.error("a name is missing")) } else { Ok(name.into_owned()) }
}

fn optional(row: &Row<'_>, field: Option<&Field>) -> Result<Option<f64>, Error> {
    field.map_or(Ok(None), |field| row.value(field))
}

fn length_m(row: &Row<'_>, field: Option<&Field>, what: &str) -> Result<Option<f64>, Error> {
    match optional(row, field)? {
        Some(metres) if !LENGTHS_M.contains(&metres) => {
            Err(row.error(format!("{what} of {metres} m is not between a micrometre and 1000 km")))
        }
        metres => Ok(metres),
    }
}

pub(super) fn read_marks(path: &Path, tables: &mut ControlTables) -> Result<Vec<Warning>, Error> {
    let table = Table::open_labelled(path)?;
    let image = table.required("image", &["file name", "image name", "file", "frame", "photo", "camera"])?;
    let (x, y) = (table.required("x", &["x_px", "pixel x"])?, table.required("y", &["y_px", "pixel y"])?);
    let point = table.required("name", &NAME_ALIASES)?;
    each_row(table, tables, |row, tables| {
        let pixel = row.number(x.index())?.zip(row.number(y.index())?);
        let (x, y) = pixel.ok_or_else(|| row.error("a mark needs both x and y"))?;
        tables.marks.push(Mark { image: name(row, &image)?, pixel: Vector2::new(x, y), name: name(row, &point)? });
        Ok(())
    })
}

pub(super) fn read_bars(path: &Path, tables: &mut ControlTables) -> Result<Vec<Warning>, Error> {
    let table = Table::open_labelled(path)?;
    let from = table.required("from", &["a", "start", "point 1", "marker 1", "target 1"])?;
    let to = table.required("to", &["b", "end", "point 2", "marker 2", "target 2"])?;
    let (length, sigma) = (table.required("length_m", &["distance"])?, table.field("sigma_m", &[])?);
    each_row(table, tables, |row, tables| {
        let ends = [name(row, &from)?, name(row, &to)?];
        if name_key(&ends[0]) == name_key(&ends[1]) {
            return Err(row.error(format!("both ends of the bar are {}", ends[0])));
        }
        let sigma_m = length_m(row, sigma.as_ref(), "a sigma")?;
        let length_m = length_m(row, Some(&length), "a length")?.ok_or_else(|| row.error("the bar has no length"))?;
        tables.bars.push(ScaleBar { ends, length_m, sigma_m });
        Ok(())
    })
}

/// The columns of a horizontal position, and their system.
struct PlaceColumns<'a> {
    /// Longitude and latitude, or easting and northing.
    fields: [Field; 2],
    is_geographic: bool,
    given: Option<&'a InputCrs>,
    stated: Option<StatedSystem>,
}

impl<'a> PlaceColumns<'a> {
    fn find(table: &Table, [crs, site_crs]: [Option<&'a InputCrs>; 2]) -> Result<Option<Self>, Error> {
        let geographic = [table.field("longitude_deg", &[])?, table.field("latitude_deg", &[])?];
        let is_geographic = geographic.iter().any(Option::is_some);
        let fields = match is_geographic {
            true => geographic,
            false => [table.field("easting_m", &["x", "east", "e"])?, table.field("northing_m", &["y", "north", "n"])?],
        };
        let mut fields = match fields {
            [Some(x), Some(y)] => [x, y],
            [None, None] => return Ok(None),
            _ => return Err(table.error("it has a column for only one of a position's two coordinates")),
        };
        let fits = |crs: &&InputCrs| crs.is_geographic() || !is_geographic;
        let stated = StatedSystem::find(table.header(), fields.each_ref(), is_geographic, &table.samples());
        let stated = stated.filter(|_| crs.filter(fits).is_none());
        stated.iter().flat_map(|_| &fields).for_each(|field| table.withdraw_notes(field));
        let given = crs.or(site_crs).filter(fits);
        let unit_m =
            stated.as_ref().map(|system| system.crs().metres_per_unit()).or(given.map(InputCrs::metres_per_unit));
        if let Some([unit_m, _]) = unit_m.filter(|_| !is_geographic) {
            fields.iter_mut().filter(|field| field.is_converted()).for_each(|field| field.count_in(unit_m));
        }
        Ok(Some(Self { fields, is_geographic, given, stated }))
    }

    fn read(&self, row: &Row<'_>, epsg: &mut Option<u32>) -> Result<Option<Position>, Error> {
        let xy = match [row.value(&self.fields[0])?, row.value(&self.fields[1])?] {
            [Some(x), Some(y)] => Vector2::new(x, y),
            [None, None] => return Ok(None),
            _ => return Err(row.error("the position lacks one of its two coordinates")),
        };
        let stated =
            self.stated.as_ref().map(|system| system.of_row(row)).transpose().map_err(|cause| row.error(cause))?;
        let place = match stated.as_deref().or(self.given) {
            Some(crs) => {
                *epsg = epsg.or(crs.projected_epsg());
                crs.unproject(xy)
            }
            None if self.is_geographic => Some(Geodetic { latitude_deg: xy.y, longitude_deg: xy.x })
                .filter(|_| xy.y.abs() <= 90.0 && xy.x.abs() <= 360.0),
            None if xy.amax() < MAX_LOCAL_M => return Ok(Some(Position::Local(xy))),
            None => return Err(row.error("its coordinates need a system; give `crs` under [control], or --crs")),
        };
        let place = place.ok_or_else(|| row.error(format!("{}, {} is not on the Earth", xy.x, xy.y)))?;
        Ok(Some(Position::Earth(place)))
    }
}

pub(super) fn read_points(
    path: &Path,
    systems: [Option<&InputCrs>; 2],
    tables: &mut ControlTables,
) -> Result<Vec<Warning>, Error> {
    let table = Table::open_labelled(path)?;
    let point = table.required("name", &NAME_ALIASES)?;
    let place = PlaceColumns::find(&table, systems)?;
    let depth = table.field("depth_m", &[])?;
    let height = if depth.is_some() { None } else { table.field("z_m", &["height", "elevation", "altitude"])? };
    let (sigma, check) = (table.field("sigma_m", &[])?, table.field("check", &["check point", "is check"])?);
    if place.is_none() && depth.is_none() && height.is_none() {
        return Err(table.error(format!("no column for a position or for depth_m; {}", table.header().listing())));
    }
    let mut notes = each_row(table, tables, |row, tables| {
        let name = name(row, &point)?;
        if tables.points.iter().any(|other| name_key(&other.name) == name_key(&name)) {
            return Err(row.error(format!("{name} has an earlier row")));
        }
        let position = place.as_ref().map_or(Ok(None), |place| place.read(row, &mut tables.epsg))?;
        let height_m = optional(row, depth.as_ref())?.map(|depth_m| -depth_m).or(optional(row, height.as_ref())?);
        if let Some(height_m) = height_m.filter(|metres| metres.abs() > MAX_LOCAL_M) {
            return Err(row.error(format!("no ground lies at a height of {height_m} m")));
        }
        let is_check = check.as_ref().map_or(Ok(false), |check| is_set(row, check))?;
        let sigma_m = length_m(row, sigma.as_ref(), "a sigma")?;
        tables.points.push(SurveyedPoint { name, position, height_m, sigma_m, is_check });
        Ok(())
    })?;
    if let Some(PlaceColumns { given, stated, .. }) = place {
        notes.extend(stated.map_or_else(|| given.map(InputCrs::warnings).unwrap_or_default(), |system| system.notes));
    }
    Ok(notes)
}

fn is_set(row: &Row<'_>, field: &Field) -> Result<bool, Error> {
    match row.text(field.index()).to_lowercase().as_str() {
        "1" | "true" | "yes" | "y" | "x" | "check" => Ok(true),
        "" | "0" | "false" | "no" | "n" | "-" | "control" => Ok(false),
        other => Err(row.error(format!("{other:?} does not say whether it is a check point; write yes or no"))),
    }
}

//! OpenDroneMap's gcp_list.txt: a coordinate system, then `x y z pixel_x pixel_y image [name]` for each mark.

use std::collections::{HashMap, HashSet};
use std::path::Path;

use divemap_core::control::{ControlTables, Mark, Position, SurveyedPoint, name_key};
use divemap_core::geodesy::InputCrs;
use divemap_core::warning::Warning;
use nalgebra::{Point3, Vector2};

use super::check_size;
use crate::camera::geo_txt::{lines, split_name};
use crate::{Error, Location};

pub(super) const NAME: &str = "gcp_list.txt";

pub(super) fn recognise(text: &str) -> bool {
    let mut lines = lines(text).map(|(_, line)| line);
    lines
        .next()
        .zip(lines.next())
        .is_some_and(|(first, second)| row(second).is_ok() && first.parse::<InputCrs>().is_ok())
}

/// `crs` overrules the list's own system.
pub(super) fn read(
    path: &Path,
    text: &str,
    crs: Option<&InputCrs>,
    tables: &mut ControlTables,
) -> Result<Vec<Warning>, Error> {
    let on_line = |number: u64, cause: String| Error::new(path, Location::Line(number), cause);
    let mut lines = lines(text);
    let (number, first) = lines.next().ok_or_else(|| Error::new(path, Location::File, "is empty"))?;
    let no_system = |cause| on_line(number, format!("a {NAME} begins with a coordinate system, and {cause}"));
    let crs = crs.cloned().map_or_else(|| first.parse(), Ok).map_err(no_system)?;
    tables.epsg = crs.projected_epsg();
    let (mut by_place, mut taken) = (HashMap::new(), HashSet::new());
    for (number, line) in lines {
        let ([x, y, z, column, row], image, label) = row(line).map_err(|cause| on_line(number, cause))?;
        let index = *by_place.entry([x, y, z].map(|value| (value + 0.0).to_bits())).or_insert(tables.points.len());
        if index == tables.points.len() {
            let located = crs.locate(Point3::new(x, y, if z.is_nan() { 0.0 } else { z }));
            let off_earth =
                || on_line(number, format!("{x} {y} is not on the Earth; longitude or easting comes first"));
            let (place, height_m) = located.ok_or_else(off_earth)?;
            // A point is known by its coordinates, so that two may carry one label.
            let numbered = (index + 1..).map(|count| format!("{}-{count}", label.unwrap_or("gcp")));
            let mut names = label.map(str::to_owned).into_iter().chain(numbered);
            let name = names.find(|name| taken.insert(name_key(name))).unwrap_or_default();
            let (position, height_m) = (Some(Position::Earth(place)), z.is_finite().then_some(height_m));
            let is_check = name.to_lowercase().starts_with("chk");
            tables.points.push(SurveyedPoint { name, position, height_m, sigma_m: None, is_check });
        }
        let name = tables.points[index].name.clone();
        tables.marks.push(Mark { image: image.to_owned(), pixel: Vector2::new(column, row), name });
        check_size(tables).map_err(|cause| on_line(number, cause))?;
    }
    if tables.points.is_empty() {
        return Err(Error::new(path, Location::File, "lists no points"));
    }
    let guessed =
        (crs.guesses_height_unit() && tables.points.iter().any(|point| point.height_m.is_some())).then(|| {
            let message = format!("its heights are taken to be in the unit of {crs}");
            Warning::check("height-unit-guessed", message, "add a system of heights to its first line, such as +5714")
        });
    Ok(guessed.into_iter().chain(crs.warnings()).collect())
}

/// Its five numbers, its image, and the point's name if it has one. Only z may be NaN.
fn row(mut line: &str) -> Result<([f64; 5], &str, Option<&str>), String> {
    let mut numbers = [0.0; 5];
    for (index, number) in numbers.iter_mut().enumerate() {
        let split = line.trim_start().split_once(char::is_whitespace);
        let (word, rest) = split.ok_or("expected x, y, z, the pixel's x and y, and an image, with spaces between")?;
        let parsed = word.parse::<f64>().ok().filter(|value| value.is_finite() || index == 2 && value.is_nan());
        (*number, line) = (parsed.ok_or_else(|| format!("{word:?} is not a number"))?, rest);
    }
    let (image, rest) = split_name(line.trim_start());
    let label =
        if rest.starts_with('\t') { rest.trim_start().split('\t').next() } else { rest.split_whitespace().next() };
    Ok((numbers, image, label.map(str::trim).filter(|label| !label.is_empty() && !label.starts_with('#'))))
}

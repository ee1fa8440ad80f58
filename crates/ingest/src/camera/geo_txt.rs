//! OpenDroneMap's geo.txt: a coordinate system, then `image x y [z] [yaw pitch roll] [accuracies]` on each line.

use std::path::Path;

use divemap_core::geodesy::{Geodetic, InputCrs};
use divemap_core::warning::Warning;

use super::geotag_list::GeotagList;
use super::listing::is_picture_name;
use super::metadata::{Geotag, Metadata};
use crate::{Error, Location};

/// A survey is wider than one metre, and narrower than one degree.
const MAX_SPAN_DEG: f64 = 1.0;
const MAX_NAME_WORDS: usize = 16;

pub(super) fn recognise(head: &str) -> bool {
    let mut lines = lines(head).map(|(_, line)| line);
    let (Some(first), Some(second)) = (lines.next(), lines.next()) else { return false };
    // A gcp_list.txt begins alike, but its rows begin with numbers.
    let names_picture = second.split_whitespace().next().is_some_and(|name| name.contains(char::is_alphabetic));
    let is_marked = ["epsg:", "+proj="].iter().any(|mark| first.to_ascii_lowercase().starts_with(mark));
    let is_other = || first.contains(char::is_alphabetic) && row(second).is_ok() && first.parse::<InputCrs>().is_ok();
    names_picture && (is_marked || is_other())
}

pub(super) fn read(path: &Path, text: &str) -> Result<GeotagList, Error> {
    let on_line = |number: u64, cause: String| Error::new(path, Location::Line(number), cause);
    let mut lines = lines(text);
    let (number, first) = lines.next().ok_or_else(|| Error::new(path, Location::File, "is empty"))?;
    let no_system = |cause| on_line(number, format!("a geo.txt begins with a coordinate system, and {cause}"));
    let mut crs: InputCrs = first.parse().map_err(no_system)?;
    let rows = lines.map(|(number, line)| row(line).map(|row| (number, row)).map_err(|cause| on_line(number, cause)));
    let rows: Vec<_> = rows.collect::<Result<_, _>>()?;
    let mut list = GeotagList::default();
    if !crs.is_geographic() && are_degrees(rows.iter().map(|(_, (_, numbers))| [numbers[0], numbers[1]])) {
        let message = format!("its positions are too small for {crs}, and are read as degrees on WGS 84");
        list.warnings.push(Warning::check("geotags-in-degrees", message, "if they are, begin it with EPSG:4326"));
        crs = "EPSG:4326".parse().map_err(no_system)?;
    }
    if crs.guesses_height_unit() && rows.iter().any(|(_, (_, numbers))| numbers.len() > 2) {
        let message =
            format!("its heights are taken to be in the unit of {crs}: feet of {:.4} m", crs.metres_per_unit()[1]);
        let advice = "add a system of heights to its first line: +6360 for US feet, or +5714 for metres";
        list.warnings.push(Warning::check("height-unit-guessed", message, advice));
    }
    list.warnings.extend(crs.warnings());
    for (number, (name, numbers)) in rows {
        let geotag = geotag(&numbers, &crs).map_err(|cause| on_line(number, cause))?;
        list.entries.push((name.to_owned(), Metadata { geotag, ..Metadata::default() }));
    }
    Ok(list)
}

/// The lines that are neither blank nor comments, with their numbers.
pub(crate) fn lines(text: &str) -> impl Iterator<Item = (u64, &str)> {
    (1..).zip(text.lines().map(str::trim)).filter(|(_, line)| !line.is_empty() && !line.starts_with('#'))
}

/// The name that a line begins with, and the rest. A name with blanks is in quotes, or ends with a picture's extension.
pub(crate) fn split_name(line: &str) -> (&str, &str) {
    let quoted = ['"', '\''].into_iter().find_map(|quote| line.strip_prefix(quote)?.split_once(quote));
    quoted.unwrap_or_else(|| {
        let blanks = line.match_indices(char::is_whitespace).map(|(at, _)| at);
        let first = blanks.clone().next().unwrap_or(line.len());
        let is_name = |at: &usize| !line[..*at].contains(" #") && is_picture_name(&line[..*at]);
        line.split_at(blanks.chain([line.len()]).take(MAX_NAME_WORDS).find(is_name).unwrap_or(first))
    })
}

/// A name, and two numbers or more.
fn row(line: &str) -> Result<(&str, Vec<f64>), String> {
    let (name, rest) = split_name(line);
    let parse = |word: &str| word.parse::<f64>().map_err(|_| format!("{word:?} is not a number"));
    let words = rest.split_whitespace().take_while(|word| !word.starts_with('#'));
    // From the eighth on, a word may be one of the extras.
    let mut numbers = words.clone().take(7).map(parse).collect::<Result<Vec<_>, _>>()?;
    numbers.extend(words.skip(7).take(1).filter_map(|word| parse(word).ok()));
    if numbers.len() < 2 {
        Err("expected a file name, then x and y, with spaces between".into())
    } else {
        Ok((name, numbers))
    }
}

fn are_degrees(points: impl Iterator<Item = [f64; 2]>) -> bool {
    let points: Vec<_> = points.filter(|[x, y]| (x + y).is_finite() && (*x, *y) != (0.0, 0.0)).collect();
    let is_near = |[x, y]: &[f64; 2]| {
        x.abs() <= 360.0 && y.abs() <= 90.0 && (x - points[0][0]).hypot(y - points[0][1]) < MAX_SPAN_DEG
    };
    !points.is_empty() && points.iter().all(is_near)
}

/// `None` for a row that has NaN or 0, 0 in place of a position.
fn geotag(numbers: &[f64], crs: &InputCrs) -> Result<Option<Geotag>, String> {
    let finite = |index: usize| numbers.get(index).copied().filter(|number| number.is_finite());
    let Some((x, y)) = finite(0).zip(finite(1)).filter(|&xy| xy != (0.0, 0.0) || has_local_origin(crs)) else {
        return Ok(None);
    };
    let z = finite(2).or((!crs.is_geocentric()).then_some(0.0)).ok_or("a geocentric position needs a z")?;
    let Some((Geodetic { latitude_deg, longitude_deg }, height_m)) = crs.locate([x, y, z].into()) else {
        return Err(format!("{x} {y} is not on the Earth; longitude or easting comes first"));
    };
    let angles = finite(3).zip(finite(4)).zip(finite(5));
    Ok(Geotag::at(latitude_deg, longitude_deg).map(|geotag| Geotag {
        height_m: finite(2).and(Some(height_m)),
        heading_deg: angles.map(|((yaw, _), _)| yaw),
        tilt_deg: angles.map(|((_, pitch), roll)| [roll, pitch]),
        sigma_m: finite(6).filter(|&sigma| sigma > 0.0),
        sigma_height_m: finite(7).filter(|&sigma| sigma > 0.0),
        epsg: crs.projected_epsg(),
        ..geotag
    }))
}

/// Only in a projection that was made for the site can a camera be at 0, 0.
fn has_local_origin(crs: &InputCrs) -> bool {
    !crs.is_geographic() && crs.projected_epsg().is_none()
}

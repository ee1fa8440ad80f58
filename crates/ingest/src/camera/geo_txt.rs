//! OpenDroneMap's geo.txt: a coordinate system, then `image x y [z] [yaw pitch roll] [accuracy]` on each line.

use std::collections::BTreeMap;
use std::path::Path;

use divemap_core::geodesy::Crs;

use super::metadata::{Geotag, Metadata};
use crate::{Error, Location};

const EPSG_WGS84: u32 = 4326;

pub(super) fn recognise(head: &str) -> bool {
    let mut lines = lines(head);
    let names_picture =
        |line: &str| line.split_whitespace().next().is_some_and(|name| name.contains(char::is_alphabetic));
    lines.next().is_some_and(|(_, line)| epsg(line).is_some())
        && lines.next().is_some_and(|(_, line)| names_picture(line))
}

pub(super) fn read(path: &Path, text: &str) -> Result<BTreeMap<String, Metadata>, Error> {
    let mut lines = lines(text);
    let (number, first) = lines.next().ok_or_else(|| Error::new(path, Location::File, "is empty"))?;
    let crs = match epsg(first) {
        Some(EPSG_WGS84) => Ok(None),
        Some(code) => Crs::from_epsg(code).map(Some).map_err(|error| error.to_string()),
        None => Err("a geo.txt begins with a coordinate system, such as EPSG:4326 or WGS84 UTM 32N".into()),
    };
    let on_line = |number: u64, cause: String| Error::new(path, Location::Line(number), cause);
    let crs = crs.map_err(|cause| on_line(number, cause))?;
    lines.map(|(number, line)| row(line, crs.as_ref()).map_err(|cause| on_line(number, cause))).collect()
}

/// The lines that are neither blank nor comments, with their numbers.
fn lines(text: &str) -> impl Iterator<Item = (u64, &str)> {
    (1..).zip(text.lines().map(str::trim)).filter(|(_, line)| !line.is_empty() && !line.starts_with('#'))
}

/// The code of `EPSG:32632`, of `WGS84 UTM 32N`, or of a PROJ string for WGS 84 degrees or UTM.
fn epsg(line: &str) -> Option<u32> {
    let utm = |zone: &str, south: bool| {
        let zone = zone.parse::<u32>().ok().filter(|zone| (1..=60).contains(zone))?;
        Some(zone + if south { 32700 } else { 32600 })
    };
    let line = line.to_ascii_lowercase();
    let words: Vec<_> = line.split_whitespace().collect();
    match words[..] {
        ["wgs84", "utm", zone] => utm(zone.strip_suffix(['n', 's'])?, zone.ends_with('s')),
        ["+proj=longlat", ..] if line.contains("=wgs84") => Some(EPSG_WGS84),
        ["+proj=utm", ..] if line.contains("=wgs84") => {
            utm(words.iter().find_map(|word| word.strip_prefix("+zone="))?, words.contains(&"+south"))
        }
        _ => line.strip_prefix("epsg:")?.trim().parse().ok(),
    }
}

fn row(line: &str, crs: Option<&Crs>) -> Result<(String, Metadata), String> {
    let mut words = line.split_whitespace().take_while(|word| !word.starts_with('#'));
    let name = words.next().unwrap_or_default().trim_matches('"');
    let parse = |word: &str| word.parse::<f64>().map_err(|_| format!("{word:?} is not a number"));
    let numbers = words.take(7).map(parse).collect::<Result<Vec<_>, _>>()?;
    let [x, y, ..] = numbers[..] else { return Err("expected a file name, then x and y, with spaces between".into()) };
    let unproject = |crs: &Crs| crs.unproject([x, y].into()).map(|at| (at.latitude_deg, at.longitude_deg));
    let (latitude, longitude) = crs.map_or(Some((y, x)), unproject).unwrap_or((f64::INFINITY, 0.0));
    if latitude.abs() > 90.0 && !(x + y).is_nan() {
        return Err(format!("{x} {y} is not on the Earth; longitude or easting comes first"));
    }
    let finite = |index: usize| numbers.get(index).copied().filter(|number| number.is_finite());
    let angles = finite(3).zip(finite(4)).zip(finite(5));
    let geotag = Geotag::at(latitude, longitude).map(|geotag| Geotag {
        height_m: finite(2),
        heading_deg: angles.map(|((yaw, _), _)| yaw),
        tilt_deg: angles.map(|((_, pitch), roll)| [roll, pitch]),
        sigma_m: finite(6).filter(|&sigma| sigma > 0.0),
        epsg: crs.map(Crs::epsg),
        ..geotag
    });
    Ok((name.to_owned(), Metadata { geotag, ..Metadata::default() }))
}

//! LAS and LAZ clouds, with their CRS and units.

use divemap_core::geodesy::Crs;
use divemap_core::scan::unix_from_las;
use las::crs::GeoTiffData;
use las::{GpsTimeType, Header, Reader};
use nalgebra::Point3;

use super::columns::CloudBuffer;
use super::record::Coordinates;
use super::source::{Source, bytes};
use crate::error::Error;

const BATCH_POINTS: u64 = 50_000;
const FOOT_M: f64 = 0.3048;
const US_FOOT_M: f64 = 1200.0 / 3937.0;

pub(super) fn read(source: &mut Source<'_>) -> Result<(), Error> {
    check_counts(source)?;
    let mut reader = Reader::from_path(source.path).map_err(|cause| source.error(cause))?;
    // Seconds of a GPS week do not say which week.
    let is_dated = reader.header().gps_time_type() == GpsTimeType::Standard;
    let (mut parts, total) = (CloudBuffer::new(coordinates(reader.header())), reader.header().number_of_points());
    let mut done = 0;
    while done < total {
        let cut =
            |cause: &dyn std::fmt::Display| format!("is cut off or damaged after {done} of {total} points: {cause}");
        let batch = reader.read_points(BATCH_POINTS).map_err(|cause| source.error(cut(&cause)))?;
        if batch.is_empty() {
            return Err(source.error(cut(&"no more points")));
        }
        let mut times = batch.gps_time().filter(|_| is_dated);
        let places = batch.x().zip(batch.y()).zip(batch.z());
        for ((((x, y), z), intensity), class) in places.zip(batch.intensity()).zip(batch.classification()) {
            let time_s = times.as_mut().and_then(Iterator::next).map(unix_from_las);
            // Classes 7 and 18 are low and high noise.
            if !matches!(class, 7 | 18) {
                parts.push(source, Point3::new(x, y, z), Some(intensity.into()), time_s)?;
            }
        }
        done += batch.len() as u64;
    }
    parts.flush(source)
}

/// The `las` crate allocates what the header's offsets and counts ask for, so they are held to the file's size first.
fn check_counts(source: &Source<'_>) -> Result<(), Error> {
    let check = || -> Result<bool, Box<dyn std::error::Error>> {
        let mut file = std::fs::File::open(source.path)?;
        let (size, header) = (file.metadata()?.len(), las::raw::Header::read_from(&mut file)?);
        let mut fits =
            u64::from(header.offset_to_point_data) <= size && header.offset_to_point_data >= header.header_size.into();
        if let Some(extended) = header.evlr.filter(|extended| extended.number_of_evlrs > 0) {
            let mut start = [0; 28];
            std::io::Seek::seek(&mut file, std::io::SeekFrom::Start(extended.start_of_first_evlr))?;
            std::io::Read::read_exact(&mut file, &mut start)?;
            fits &= u64::from_le_bytes(bytes(&start, 20)) <= size;
        }
        Ok(fits)
    };
    match check() {
        Ok(true) => Ok(()),
        Ok(false) => Err(source.error("is cut off, or its header is damaged")),
        Err(cause) => Err(source.error(format!("is cut off, or its header is damaged: {cause}"))),
    }
}

fn coordinates(header: &Header) -> Coordinates {
    let (epsg, geographic, [horizontal, vertical]) = match header.get_wkt_crs_bytes().map(String::from_utf8_lossy) {
        Some(wkt) if wkt.contains('[') => from_wkt(&wkt),
        _ => from_geo_keys(header),
    };
    let of_crs = || Some(Crs::from_epsg(epsg?).ok()?.metres_per_unit());
    let horizontal = horizontal.filter(|_| !geographic).or_else(of_crs).unwrap_or(1.0);
    // Heights are in the unit of x and y unless the file says otherwise.
    Coordinates { epsg, geographic, metres_per_unit: [horizontal, vertical.unwrap_or(horizontal)] }
}

type Stated = (Option<u32>, bool, [Option<f64>; 2]);

fn from_geo_keys(header: &Header) -> Stated {
    let entries = header.get_geotiff_crs().ok().flatten().map_or(Vec::new(), |crs| crs.entries);
    let key = |id: u16| {
        entries.iter().find_map(|entry| match entry.data {
            GeoTiffData::U16(value) if entry.id == id => Some(value),
            _ => None,
        })
    };
    let unit = |id| match key(id)? {
        9001 => Some(1.0),
        9002 => Some(FOOT_M),
        9003 => Some(US_FOOT_M),
        _ => None,
    };
    (
        key(3072).filter(|code| (1024..32767).contains(code)).map(u32::from),
        key(1024) == Some(2),
        [unit(3076), unit(4099)],
    )
}

fn from_wkt(wkt: &str) -> Stated {
    let wkt = wkt.split_whitespace().collect::<String>();
    let vertical = node(&wkt, &["VERT_CS[", "VERTCS[", "VERTCRS["]);
    // Some writers put the vertical system inside the projected one.
    let horizontal = vertical.map_or(wkt.clone(), |vertical| wkt.replace(&format!(",{vertical}"), ""));
    let projected = node(&horizontal, &["PROJCS[", "PROJCRS["]);
    let geographic = projected.is_none() && node(&horizontal, &["GEOGCS[", "GEOGCRS["]).is_some();
    (projected.and_then(code), geographic, [projected, vertical].map(|system| unit_m(system?)))
}

/// The name and the number of a node such as `UNIT["foot",0.3048]`.
fn name_and_number(node: &str) -> Option<(String, f64)> {
    let mut parts = node.split(['[', ',', ']']).skip(1).map(|part| part.trim_matches('"'));
    Some((parts.next()?.to_lowercase(), parts.next()?.parse().ok()?))
}

/// A system's own code comes last in it, after those of its parts.
fn code(system: &str) -> Option<u32> {
    let own = &system[system.rfind(",AUTHORITY[").max(system.rfind(",ID["))? + 1..];
    let is_own = own.matches(']').count() == own.matches('[').count() + 1;
    name_and_number(own).filter(|(name, _)| is_own && name == "epsg").map(|(_, code)| code as u32)
}

fn unit_m(system: &str) -> Option<f64> {
    let (name, length_m) = name_and_number(&system[system.rfind("UNIT[")?..])?;
    // Some writers give a foot the length 1, so its name decides.
    match (name.contains("foot") || name.contains("feet"), name.starts_with("us")) {
        (true, true) if length_m == 1.0 => Some(US_FOOT_M),
        (true, false) if length_m == 1.0 => Some(FOOT_M),
        _ => Some(length_m).filter(|length_m| (1e-6..1e6).contains(length_m)),
    }
}

/// The first node that opens with one of `keys`, through its closing bracket.
fn node<'a>(wkt: &'a str, keys: &[&str]) -> Option<&'a str> {
    let rest = &wkt[keys.iter().find_map(|key| wkt.find(key))?..];
    let mut depth = 0;
    let closes = |letter: char| {
        depth += i32::from(letter == '[') - i32::from(letter == ']');
        letter == ']' && depth == 0
    };
    Some(rest.find(closes).map_or(rest, |end| &rest[..=end]))
}

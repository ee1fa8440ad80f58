//! LAS and LAZ clouds, with their CRS and units.

use divemap_core::geodesy::InputCrs;
use divemap_core::scan::unix_from_las;
use divemap_core::warning::Warning;
use las::crs::GeoTiffData;
use las::{GpsTimeType, Header, Reader};
use nalgebra::Point3;

use super::columns::CloudBuffer;
use super::record::Coordinates;
use super::source::{Source, bytes};
use crate::error::{Error, catch_panic};

const BATCH_POINTS: u64 = 50_000;
const REWRITE: &str = "; if it is from LASzip 1, unpack it with laszip or PDAL";
/// ASPRS's classes of low and high noise, and in its profile for bathymetric lidar those of the water's surface, as
/// measured and as derived, and of the water column.
const NOT_SEABED: [u8; 5] = [7, 18, 41, 42, 45];
/// A lidar's returns from the water's surface. Some sonar software gives this class to all its soundings.
const WATER: u8 = 9;

pub(super) fn read(source: &mut Source<'_>) -> Result<(), Error> {
    check_counts(source)?;
    let mut total = read_points(source, false)?;
    if source.kept == 0 {
        total = read_points(source, true)?;
        let message = format!("{}: its only points are classed as water, and are mapped", source.path.display());
        source.notes.push(Warning::check("las-only-water", message, "if they are the surface, leave the file out"));
    }
    if source.kept < total {
        let points = format!("{} of {total} points", total - source.kept);
        let message = format!("{}: left out {points}: withheld, or classed as noise or water", source.path.display());
        source.notes.push(Warning::note("las-points-left-out", message, ""));
    }
    Ok(())
}

/// Hands over the points that count, and tells how many the file has.
fn read_points(source: &mut Source<'_>, keep_water: bool) -> Result<u64, Error> {
    let mut reader = catch_panic(|| Reader::from_path(source.path))
        .map_err(|cause| source.error(format!("{cause}{REWRITE}")))?
        .map_err(|cause| source.error(cause))?;
    // Seconds of a GPS week do not say which week.
    let is_dated = reader.header().gps_time_type() == GpsTimeType::Standard;
    let (mut parts, total) = (CloudBuffer::new(coordinates(reader.header())), reader.header().number_of_points());
    // In byte 15 of a record: among the flags of formats 6 to 10, and above the class in the older ones.
    let withheld_bit = if reader.header().point_format().is_extended { 0x04 } else { 0x80 };
    let mut done = 0;
    while done < total {
        let cut =
            |cause: &dyn std::fmt::Display| format!("is cut off or damaged after {done} of {total} points: {cause}");
        let batch = catch_panic(|| reader.read_points(BATCH_POINTS))
            .map_err(|cause| source.error(format!("{cause}{REWRITE}")))?;
        let batch = batch.map_err(|cause| source.error(cut(&cause)))?;
        if batch.is_empty() {
            return Err(source.error(cut(&"no more points")));
        }
        let mut times = batch.gps_time().filter(|_| is_dated);
        let places = batch.x().zip(batch.y()).zip(batch.z());
        let marks = batch.classification().zip(batch.raw_bytes().chunks(batch.record_len()));
        for ((((x, y), z), intensity), (class, record)) in places.zip(batch.intensity()).zip(marks) {
            let time_s = times.as_mut().and_then(Iterator::next).map(unix_from_las);
            if record[15] & withheld_bit == 0 && !NOT_SEABED.contains(&class) && (keep_water || class != WATER) {
                parts.push(source, Point3::new(x, y, z), Some(intensity.into()), time_s)?;
            }
        }
        done += batch.len() as u64;
    }
    parts.flush(source).map(|()| total)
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

/// Well-known text outranks the GeoTIFF keys. Each supplies the heights if the other does not.
fn coordinates(header: &Header) -> Coordinates {
    let text = header.get_wkt_crs_bytes().map(String::from_utf8_lossy).filter(|text| text.contains(['[', '(']));
    let of_keys = header.get_geotiff_crs().ok().flatten().map(|keys| {
        InputCrs::from_geo_keys(&|id| match keys.entries.iter().find(|entry| entry.id == id).map(|entry| &entry.data) {
            Some(GeoTiffData::U16(code)) => vec![f64::from(*code)],
            Some(GeoTiffData::Doubles(numbers)) => numbers.clone(),
            _ => Vec::new(),
        })
    });
    match (text.map(|text| InputCrs::from_wkt(&text)), of_keys) {
        (Some(text), Some(keys)) if keys.is_usable() && !text.is_usable() => Coordinates::of(keys.or_heights_of(&text)),
        (Some(text), Some(keys)) => Coordinates::of(text.or_heights_of(&keys)),
        (text, keys) => text.or(keys).map_or_else(Coordinates::default, Coordinates::of),
    }
}

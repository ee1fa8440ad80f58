//! Formats that divemap knows and cannot read, so that it can refuse them by name.

use std::io::Read;
use std::path::Path;

use super::open;
use super::table::workbook::is_workbook;

const AS_CSV: &str = "export it as CSV";
const AS_CLOUD: &str = "export its points as LAS or XYZ";
const UNPACK: &str = "unpack it";

/// A format's signature and its offset, the format, and what to do.
const BY_CONTENT: &[(&[u8], usize, &str, &str)] = &[
    (b"#SPO", 4, "a Kongsberg .kmall file", AS_CLOUD),
    (b"#IIP", 4, "a Kongsberg .kmall file", AS_CLOUD),
    (b"GSF-v", 8, "a GSF file", AS_CLOUD),
    (b"ASTM-E57", 0, "an E57 cloud", AS_CLOUD),
    (b"DDF", 0, "an ARIS or DIDSON recording", "export its frames as pictures"),
    (b"ULog\x01", 0, "a PX4 ULog", "convert it with ulog2csv"),
    (b"#ROSRECORD", 0, "a ROS bag of version 1.2", "convert it with rosbag fix"),
    (b"\x89HDF", 0, "an HDF5 or netCDF-4 file", AS_CSV),
    (b"CDF\x01", 0, "a netCDF file", AS_CSV),
    (b"CDF\x02", 0, "a netCDF file", AS_CSV),
    (b"MATLAB 5", 0, "a MATLAB file", AS_CSV),
    (b"MATLAB 7", 0, "a MATLAB file", AS_CSV),
    (b"PAR1", 0, "a Parquet table", AS_CSV),
    (b"\x93NUMPY", 0, "a NumPy array", AS_CSV),
    (b".FIT", 8, "a Garmin FIT file", AS_CSV),
    (b"\0\0\x27\x0a", 0, "a shapefile", AS_CSV),
    (b"7z\xbc\xaf", 0, "a 7-Zip archive", UNPACK),
    (b"Rar!\x1a", 0, "a RAR archive", UNPACK),
    (b"\xfd7zXZ", 0, "packed with xz", UNPACK),
    (b"ustar", 257, "a tar archive", UNPACK),
];

/// Those with no signature, or with one that others share, by their extensions.
const BY_NAME: &[(&str, &str, &str)] = &[
    ("xtf", "an XTF sonar file", AS_CLOUD),
    ("jsf", "an EdgeTech JSF file", AS_CLOUD),
    ("s7k", "a Teledyne s7k file", AS_CLOUD),
    ("kmall kmwcd", "a Kongsberg .kmall file", AS_CLOUD),
    ("sl2 sl3 slg", "a Lowrance sonar log", AS_CSV),
    ("son", "a Humminbird sonar log", AS_CSV),
    ("svlog", "a Cerulean SonarView log", AS_CSV),
    ("oculus", "an Oculus sonar log", "export its frames as pictures"),
    ("lsf", "an LSTS IMC log", "export it as CSV with Neptus"),
    ("bez", "a Blueye dive log", AS_CSV),
    ("rlf", "a REMUS log", AS_CSV),
    ("sbd dbd tbd ebd", "a Slocum glider file", "convert it with dbd2asc"),
    ("rsk", "an RBR logger's file", AS_CSV),
    ("hobo", "a HOBO logger's file", AS_CSV),
    ("gpkg", "a GeoPackage", AS_CSV),
    ("kml kmz", "a KML file", AS_CSV),
    ("numbers", "an Apple Numbers workbook", "export it as .xlsx or CSV"),
    ("xlsx xlsm ods", "a workbook that is damaged or has a password", "save it again with none, or as CSV"),
    ("heic heif avif webp", "a HEIF, AVIF or WebP picture", "convert it to JPEG, PNG or TIFF"),
    ("dng cr2 cr3 nef arw orf rw2 gpr raf", "a camera's raw picture", "convert it to JPEG, PNG or TIFF"),
];

/// What the file is and what to do with it, if it is of such a format.
pub(crate) fn refusal(path: &Path) -> Option<String> {
    let mut head = Vec::new();
    let _ = open(path).ok()?.take(512).read_to_end(&mut head);
    let end = path.extension().unwrap_or_default().to_string_lossy().to_lowercase();
    let is_binary = head.contains(&0) && crate::text::utf16_of(&head).is_none();
    let starts = |signature: &[u8], offset: usize| head.get(offset..).is_some_and(|rest| rest.starts_with(signature));
    let by_content = BY_CONTENT.iter().find(|(signature, offset, ..)| is_binary && starts(signature, *offset));
    let by_name = BY_NAME.iter().find(|(ends, ..)| (is_binary || end == "kml") && super::among(ends, &end));
    let known = by_content
        .map(|&(.., format, advice)| (format, advice))
        .or(by_name.map(|&(_, format, advice)| (format, advice)));
    let (format, advice) = known.or(starts(b"PK\x03\x04", 0).then_some(("a zip archive", UNPACK)))?;
    (!is_workbook(path)).then(|| format!("is {format}, which divemap does not read; {advice}"))
}

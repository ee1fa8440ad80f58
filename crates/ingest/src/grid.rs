//! Occupancy grids as ROS's map_server saves them: a YAML file and the picture that it names.

use std::path::Path;

use image::{ImageReader, Limits};
use serde_json::Value;

use crate::camera::text;
use crate::error::catch_panic;
use crate::{Error, Location};

/// A picture of 16,384 pixels a side, at four bytes each.
const MAX_BYTES: u64 = 1 << 30;

/// A flat occupancy map.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct RosGrid {
    /// Columns and rows.
    pub size: [usize; 2],
    /// The edge of a cell.
    pub resolution_m: f64,
    /// The x, y and yaw of the outer corner of the first cell.
    pub origin: [f64; 3],
    /// Whether each cell is occupied, if that is known. Rows run from the least y to the greatest.
    pub occupied: Vec<Option<bool>>,
}

impl RosGrid {
    /// Reads the YAML file and its picture.
    pub fn read(path: &Path) -> Result<Self, Error> {
        let source = text::read(path, 1)?;
        let yaml = Yaml { path, tree: text::tree(path, &source)?, source: &source };
        let name =
            yaml.value("image", "the name of a picture", |value| value.as_str().filter(|name| !name.is_empty()))?;
        let resolution_m =
            yaml.value("resolution", "a length above 0", |value| text::number(value).filter(|&m| m > 0.0))?;
        let origin = yaml.value("origin", "[x, y, yaw]", |value| {
            value.as_array()?.iter().map(text::number).collect::<Option<Vec<_>>>()?.try_into().ok()
        })?;
        let states = yaml.states()?;

        let picture_path = path.with_file_name("").join(name);
        let fault = |cause: &dyn std::fmt::Display| Error::new(&picture_path, Location::File, cause);
        let mut reader =
            ImageReader::open(&picture_path).and_then(ImageReader::with_guessed_format).map_err(|e| fault(&e))?;
        let mut limits = Limits::default();
        limits.max_alloc = Some(MAX_BYTES);
        reader.limits(limits);
        let picture = catch_panic(|| reader.decode()).map_err(|cause| fault(&cause))?;
        let picture = picture.map_err(|error| fault(&error))?.into_rgba8();
        let state = |pixel: &image::Rgba<u8>| {
            let sum: usize = pixel.0[..3].iter().map(|&band| usize::from(band)).sum();
            states[sum].filter(|_| pixel.0[3] == u8::MAX)
        };
        let size = [picture.width(), picture.height()].map(|pixels| pixels as usize);
        Ok(Self { size, resolution_m, origin, occupied: picture.rows().rev().flatten().map(state).collect() })
    }
}

struct Yaml<'a> {
    path: &'a Path,
    source: &'a str,
    tree: Value,
}

impl Yaml<'_> {
    fn value<'v, T>(&'v self, key: &str, wanted: &str, read: impl Fn(&'v Value) -> Option<T>) -> Result<T, Error> {
        let Some(value) = self.tree.get(key) else {
            return Err(Error::new(self.path, Location::File, format!("has no `{key}`, which a ROS map needs")));
        };
        let line = self.source.lines().position(|line| line.trim_start().starts_with(key));
        let location = line.map_or(Location::File, |index| Location::Line(index as u64 + 1));
        read(value).ok_or_else(|| Error::new(self.path, location, format!("`{key}` must be {wanted}")))
    }

    /// The state of a pixel for each sum of its three bands. What lies between the thresholds is unknown in any mode.
    fn states(&self) -> Result<Vec<Option<bool>>, Error> {
        let share = |key, max: f64| {
            let wanted = format!("between 0 and {max}");
            self.value(key, &wanted, |value| text::number(value).filter(|share| (0.0..=max).contains(share)))
        };
        let occupied = share("occupied_thresh", 1.0)?;
        let free = share("free_thresh", occupied)?;
        let word = |value: &Value| value.as_str()?.to_lowercase().parse().ok();
        let negate = self.value("negate", "0 or 1", |value| word(value).or(text::number(value).map(|n| n != 0.0)))?;
        let mode = |value: &Value| match value.as_str()?.to_lowercase().as_str() {
            "trinary" | "scale" => Some(false),
            "raw" => Some(true),
            _ => None,
        };
        let raw = self.tree.get("mode").is_some() && self.value("mode", "trinary, scale or raw", mode)?;
        let state = |sum: u16| {
            let grey = f64::from(sum) / 3.0;
            let probability = match (raw, negate) {
                (true, _) => (grey <= 100.0).then_some(grey / 100.0)?,
                (false, true) => grey / 255.0,
                (false, false) => 1.0 - grey / 255.0,
            };
            (probability > occupied || probability < free).then_some(probability > occupied)
        };
        Ok((0..=3 * 255).map(state).collect())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const YAML: &str =
        "image: a.pgm\nresolution: 0.5\norigin: [1, -2.0, 0]\noccupied_thresh: 0.65\nfree_thresh: 0.196\n";

    fn read(yaml: &str, picture: &[u8]) -> Result<RosGrid, Error> {
        let folder = tempfile::tempdir().unwrap();
        std::fs::write(folder.path().join("a.pgm"), picture).unwrap();
        std::fs::write(folder.path().join("a.yaml"), yaml).unwrap();
        RosGrid::read(&folder.path().join("a.yaml"))
    }

    #[test]
    fn the_bottom_row_comes_first_in_each_mode() {
        let cells =
            |more: &str| read(&format!("{YAML}{more}"), b"P5\n# note\n2 2\n255\n\x00\xcd\xfe\x64").unwrap().occupied;
        assert_eq!(cells("negate: 0"), [Some(false), None, Some(true), None]);
        assert_eq!(cells("negate: true"), [Some(true), None, Some(false), Some(true)]);
        assert_eq!(cells("negate: 0\nmode: raw"), [None, Some(true), Some(false), None]);
    }

    #[test]
    fn a_fault_names_its_file_and_line() {
        let fault = |yaml: &str| read(yaml, b"P5\n2 2\n255\n\x00").unwrap_err().to_string();
        assert!(fault(YAML).ends_with("a.yaml: has no `negate`, which a ROS map needs"));
        assert!(fault(&YAML.replace("0.5", "0,5")).ends_with("a.yaml:2: `resolution` must be a length above 0"));
        assert!(fault(&format!("{YAML}negate: 0")).contains("a.pgm: "));
    }
}

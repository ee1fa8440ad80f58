//! The marine imaging community's iFDO, in JSON or YAML: a header of defaults, and an item for each picture.

use std::path::Path;

use divemap_core::geodesy::{Geodetic, InputCrs, LocalFrame};
use divemap_core::pose::{Mount, enu_from_ned};
use divemap_core::warning::Warning;
use nalgebra::{Matrix3, Rotation3, UnitQuaternion};
use serde_json::Value;

use super::geotag_list::GeotagList;
use super::metadata::{Geotag, Metadata, Stamp};
use super::text;
use crate::{Error, Location};

const POSE: &str = "image-camera-pose";
const POSITION: &str = "pose-utm-east-north-up-meters";
const ROTATION: &str = "pose-absolute-orientation-utm-matrix";

pub(super) fn recognise(head: &str) -> bool {
    head.contains("image-set-header") || head.contains("image-set-items")
}

pub(super) fn read(path: &Path, text: &str) -> Result<GeotagList, Error> {
    let tree = text::tree(path, text)?;
    let error = |cause: String| Error::new(path, Location::File, cause);
    let items = tree["image-set-items"].as_object().ok_or_else(|| error("has no image-set-items".into()))?;
    let header = &tree["image-set-header"];
    let mut list = GeotagList::default();
    let named = &header["image-coordinate-reference-system"];
    let named = named.as_str().map(str::to_owned).or(named.as_u64().map(|code| code.to_string()));
    let crs = named.filter(|name| !name.trim().is_empty()).map(|name| name.parse::<InputCrs>()).transpose();
    list.warnings = match &crs {
        Ok(crs) => crs.iter().flat_map(InputCrs::warnings).collect(),
        Err(cause) => {
            let message = format!("{cause}, so the positions are read as degrees on WGS 84");
            vec![Warning::check("crs-not-understood", message, "give the system's EPSG code")]
        }
    };
    let crs = crs.ok().flatten();
    for (name, item) in items {
        // In the list form, the first entry describes the picture and the rest are moments of a video.
        let metadata = Item { own: item.get(0).unwrap_or(item), header }.metadata(crs.as_ref());
        list.entries.push((name.clone(), metadata.map_err(|cause| error(format!("{name}: {cause}")))?));
    }
    Ok(list)
}

struct Item<'a> {
    own: &'a Value,
    header: &'a Value,
}

impl Item<'_> {
    /// The header's time and position are those of the set as a whole, and no picture's.
    fn metadata(&self, crs: Option<&InputCrs>) -> Result<Metadata, String> {
        let stamp = self.own["image-datetime"].as_str().map(|text| self.stamp(text)).transpose()?;
        let place = number(self.own, "image-latitude")?.zip(number(self.own, "image-longitude")?);
        // Some sets name a projected system and give degrees all the same.
        let locate = |(y, x): (f64, f64)| {
            let place = match crs.filter(|crs| crs.is_geographic() || y.abs() > 90.0 || x.abs() > 360.0) {
                Some(crs) => crs.unproject([x, y].into()),
                None => (y.abs() <= 90.0 && x.abs() <= 360.0).then_some(Geodetic { latitude_deg: y, longitude_deg: x }),
            };
            place.ok_or_else(|| format!("image-latitude {y}, image-longitude {x} is not on the Earth"))
        };
        let place = place.filter(|&place| place != (0.0, 0.0)).map(locate).transpose()?;
        let grid = self.pose_grid()?;
        let posed = self.posed_place(grid.as_ref())?;
        let place = place.or(posed.map(|(place, _)| place));
        let Some(mut geotag) = place.and_then(|place| Geotag::at(place.latitude_deg, place.longitude_deg)) else {
            return Ok(Metadata { stamp, ..Metadata::default() });
        };
        geotag.height_m = height_m(self.own)?.or(posed.map(|(_, up_m)| up_m)).or(height_m(self.header)?);
        geotag.altitude_m = self.number("image-meters-above-ground")?.filter(|&altitude| altitude > 0.0);
        geotag.heading_deg = self.number("image-camera-yaw-degrees")?;
        let tilt = self.number("image-camera-roll-degrees")?.zip(self.number("image-camera-pitch-degrees")?);
        geotag.tilt_deg = tilt.map(Into::into);
        if let Some([roll, pitch, heading]) = self.posed_angles_deg()?.filter(|_| tilt.is_none()) {
            geotag.tilt_deg = Some([roll, pitch]);
            geotag.heading_deg = Some(heading + grid.and_then(|grid| self.grid_north_deg(&grid)).unwrap_or(0.0));
        }
        geotag.sigma_m = self.number("image-coordinate-uncertainty-meters")?.filter(|&sigma| sigma > 0.0);
        geotag.epsg = crs.and_then(InputCrs::projected_epsg);
        Ok(Metadata { stamp, geotag: Some(geotag), ..Metadata::default() })
    }

    /// A part of `image-camera-pose`, which is the item's own or else the set's.
    fn pose(&self, key: &str) -> &Value {
        Some(&self.own[POSE][key]).filter(|own| !own.is_null()).unwrap_or(&self.header[POSE][key])
    }

    fn pose_grid(&self) -> Result<Option<InputCrs>, String> {
        let written = |key: &str| {
            let value = self.pose(key);
            value.as_str().map(str::to_owned).or(value.as_u64().map(|code| code.to_string()))
        };
        match (written("pose-utm-epsg").filter(|code| !code.trim().is_empty()), written("pose-utm-zone")) {
            (Some(code), _) => code.parse().map(Some).map_err(|cause| format!("pose-utm-epsg: {cause}")),
            // Its number alone does not tell the hemisphere.
            (None, zone) => Ok(zone.and_then(|zone| format!("UTM {zone}").parse().ok())),
        }
    }

    /// With its height.
    fn posed_place(&self, grid: Option<&InputCrs>) -> Result<Option<(Geodetic, f64)>, String> {
        let Some(point) = numbers::<3>(&self.own[POSE][POSITION], POSITION)? else { return Ok(None) };
        match grid {
            Some(grid) => grid.locate(point.into()).map(Some).ok_or_else(|| format!("{POSITION} is outside {grid}")),
            None if self.own["image-latitude"].is_null() => Err(format!("{POSITION} needs a pose-utm-epsg")),
            None => Ok(None),
        }
    }

    /// The true bearing of the grid's north at the item's position.
    fn grid_north_deg(&self, grid: &InputCrs) -> Option<f64> {
        let [east, north, _] = numbers(&self.own[POSE][POSITION], POSITION).ok()??;
        let here = LocalFrame::new(grid.unproject([east, north].into())?);
        let step = here.north_east(grid.unproject([east, north + 10.0].into())?);
        Some(step.y.atan2(step.x).to_degrees())
    }

    /// Roll, pitch and heading, from the rotation of right, down and line of sight into east, north and up.
    fn posed_angles_deg(&self) -> Result<Option<[f64; 3]>, String> {
        let Some(rows) = numbers::<9>(self.pose(ROTATION), ROTATION)? else { return Ok(None) };
        let matrix = Matrix3::from_row_slice(&rows);
        if !matrix.is_orthogonal(1e-2) || matrix.determinant() < 0.0 {
            return Err(format!("{ROTATION} is not a rotation"));
        }
        let enu_from_optical = UnitQuaternion::from_rotation_matrix(&Rotation3::from_matrix_unchecked(matrix));
        let optical_from_camera = Mount::default().vehicle_from_optical().rotation.inverse();
        let angles = (enu_from_ned().inverse() * enu_from_optical * optical_from_camera).euler_angles();
        Ok(Some(<[f64; 3]>::from(angles).map(f64::to_degrees)))
    }

    fn number(&self, key: &str) -> Result<Option<f64>, String> {
        number(self.own, key)?.map_or_else(|| number(self.header, key), |own| Ok(Some(own)))
    }

    fn stamp(&self, text: &str) -> Result<Stamp, String> {
        let own_format = || {
            let format = self.header["image-datetime-format"].as_str()?;
            Some(Stamp::new(jiff::civil::DateTime::strptime(format, text).ok()?, Some(0.0)))
        };
        let any_format = || crate::logs::parse_time(text).map(Stamp::unix);
        let stamp = Stamp::utc(text).or_else(own_format).or_else(any_format);
        stamp.ok_or_else(|| format!("image-datetime {text:?} is not YYYY-MM-DD hh:mm:ss"))
    }
}

/// A list of numbers, or of rows of them.
fn numbers<const N: usize>(list: &Value, key: &str) -> Result<Option<[f64; N]>, String> {
    let Some(items) = list.as_array().filter(|items| !items.is_empty()) else { return Ok(None) };
    let flat = items.iter().flat_map(|item| item.as_array().map_or(std::slice::from_ref(item), Vec::as_slice));
    let numbers = flat.map(text::number).collect::<Option<Vec<_>>>().and_then(|numbers| numbers.try_into().ok());
    numbers.map(Some).ok_or_else(|| format!("{key} is not {N} numbers"))
}

/// Version 1 has `image-altitude` and `image-depth`, and version 2 `image-altitude-meters`.
fn height_m(table: &Value) -> Result<Option<f64>, String> {
    let depth_m = number(table, "image-depth")?;
    Ok(number(table, "image-altitude-meters")?.or(depth_m.map(|depth_m| -depth_m)).or(number(table, "image-altitude")?))
}

fn number(table: &Value, key: &str) -> Result<Option<f64>, String> {
    const MISSING: [&str; 5] = ["", "nan", ".nan", "na", "n/a"];
    match &table[key] {
        Value::Null => Ok(None),
        Value::String(text) if MISSING.contains(&text.trim().to_lowercase().as_str()) => Ok(None),
        value => text::number(value).map(Some).ok_or_else(|| format!("{key}: {value} is not a number")),
    }
}

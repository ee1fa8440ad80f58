//! The marine imaging community's iFDO, in JSON or YAML: a header of defaults, and an item for each picture.

use std::path::Path;

use divemap_core::geodesy::{Geodetic, InputCrs};
use divemap_core::warning::Warning;
use serde_json::Value;

use super::geotag_list::GeotagList;
use super::metadata::{Geotag, Metadata, Stamp};
use super::text;
use crate::{Error, Location};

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
        let Some(mut geotag) = place.and_then(|place| Geotag::at(place.latitude_deg, place.longitude_deg)) else {
            return Ok(Metadata { stamp, ..Metadata::default() });
        };
        geotag.height_m = height_m(self.own)?.or(height_m(self.header)?);
        geotag.altitude_m = self.number("image-meters-above-ground")?.filter(|&altitude| altitude > 0.0);
        geotag.heading_deg = self.number("image-camera-yaw-degrees")?;
        let tilt = self.number("image-camera-roll-degrees")?.zip(self.number("image-camera-pitch-degrees")?);
        geotag.tilt_deg = tilt.map(Into::into);
        geotag.sigma_m = self.number("image-coordinate-uncertainty-meters")?.filter(|&sigma| sigma > 0.0);
        geotag.epsg = crs.and_then(InputCrs::projected_epsg);
        Ok(Metadata { stamp, geotag: Some(geotag), ..Metadata::default() })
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

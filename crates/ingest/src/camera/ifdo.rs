//! The marine imaging community's iFDO, in JSON or YAML: a header of defaults, and an item for each picture.

use std::collections::BTreeMap;
use std::path::Path;

use divemap_core::geodesy::Crs;
use serde_json::Value;

use super::metadata::{Geotag, Metadata, Stamp};
use super::text;
use crate::{Error, Location};

pub(super) fn recognise(head: &str) -> bool {
    head.contains("image-set-header") || head.contains("image-set-items")
}

pub(super) fn read(path: &Path, text: &str) -> Result<BTreeMap<String, Metadata>, Error> {
    let tree = text::tree(path, text)?;
    let error = |cause: String| Error::new(path, Location::File, cause);
    let items = tree["image-set-items"].as_object().ok_or_else(|| error("has no image-set-items".into()))?;
    let header = &tree["image-set-header"];
    let crs = header["image-coordinate-reference-system"].as_str().and_then(|name| name.parse::<Crs>().ok());
    let read = |(name, item): (&String, &Value)| {
        // In the list form, the first entry describes the picture and the rest are moments of a video.
        let item = Item { own: item.get(0).unwrap_or(item), header };
        Ok((name.clone(), item.metadata(crs.as_ref()).map_err(|cause| error(format!("{name}: {cause}")))?))
    };
    items.iter().map(read).collect()
}

struct Item<'a> {
    own: &'a Value,
    header: &'a Value,
}

impl Item<'_> {
    /// The header's time and position are those of the set as a whole, and no picture's.
    fn metadata(&self, crs: Option<&Crs>) -> Result<Metadata, String> {
        let stamp = self.own["image-datetime"].as_str().map(|text| self.stamp(text)).transpose()?;
        let place = number(self.own, "image-latitude")?.zip(number(self.own, "image-longitude")?);
        // Some sets name a projected system and give degrees all the same.
        let place = place.and_then(|(y, x)| match crs {
            Some(crs) if y.abs() > 90.0 => crs.unproject([x, y].into()).map(|at| (at.latitude_deg, at.longitude_deg)),
            _ => Some((y, x)),
        });
        let Some(mut geotag) = place.and_then(|(latitude, longitude)| Geotag::at(latitude, longitude)) else {
            return Ok(Metadata { stamp, ..Metadata::default() });
        };
        geotag.height_m = self.number("image-altitude-meters")?.or(self.number("image-depth")?.map(|depth| -depth));
        geotag.altitude_m = self.number("image-meters-above-ground")?.filter(|&altitude| altitude > 0.0);
        geotag.heading_deg = self.number("image-camera-yaw-degrees")?;
        let tilt = self.number("image-camera-roll-degrees")?.zip(self.number("image-camera-pitch-degrees")?);
        geotag.tilt_deg = tilt.map(Into::into);
        geotag.sigma_m = self.number("image-coordinate-uncertainty-meters")?.filter(|&sigma| sigma > 0.0);
        geotag.epsg = crs.map(Crs::epsg);
        Ok(Metadata { stamp, focal_px: None, geotag: Some(geotag) })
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

fn number(table: &Value, key: &str) -> Result<Option<f64>, String> {
    const MISSING: [&str; 5] = ["", "nan", ".nan", "na", "n/a"];
    match &table[key] {
        Value::Null => Ok(None),
        Value::String(text) if MISSING.contains(&text.trim().to_lowercase().as_str()) => Ok(None),
        value => text::number(value).map(Some).ok_or_else(|| format!("{key}: {value} is not a number")),
    }
}

//! The table that `exiftool -csv` writes, with or without `-n`, as a list of geotags.

use std::path::Path;

use super::geotag_list::GeotagList;
use super::metadata::{Geotag, Metadata};
use crate::logs::{ReadSettings, Row, Table};
use crate::{Error, Location};

pub(super) fn recognise(head: &str) -> bool {
    head.trim_start_matches('"').starts_with("SourceFile")
}

pub(super) fn read(path: &Path) -> Result<GeotagList, Error> {
    let mut table = Table::open(path, &ReadSettings::default())?;
    // With -G, a name has its group before it.
    let tags: Vec<_> = table.names().iter().map(|name| name.rsplit(':').next().unwrap_or(name).to_owned()).collect();
    if !tags.iter().any(|tag| tag == "GPSLatitude") {
        return Err(Error::new(path, Location::File, "has no column GPSLatitude"));
    }
    let mut list = GeotagList::default();
    while let Some(row) = table.next_row()? {
        let metadata = Cells { row: &row, tags: &tags }.metadata()?;
        if list.warnings.is_empty() {
            list.warnings.extend(metadata.doubt.map(|doubt| doubt.warning(row.text(0))));
        }
        list.entries.push((row.text(0).to_owned(), metadata));
    }
    Ok(list)
}

struct Cells<'a> {
    row: &'a Row<'a>,
    tags: &'a [String],
}

impl Cells<'_> {
    /// With -f, an absent tag is a dash.
    fn text(&self, tag: &str) -> &str {
        let columns = (0..self.tags.len().min(self.row.len())).filter(|&index| self.tags[index] == tag);
        columns.map(|index| self.row.text(index).trim()).find(|text| !matches!(*text, "" | "-")).unwrap_or_default()
    }

    /// `-23.3`, `23 deg 18' 0.00" S` or `18 m Below Sea Level`. The sign may be in the tag's reference instead.
    fn number(&self, tag: &str) -> Result<Option<f64>, Error> {
        let text = self.text(tag);
        if matches!(text, "" | "undef" | "inf") {
            return Ok(None);
        }
        let words = text.split([' ', '\'', '"', '°']).map(|word| word.replace(',', "."));
        let parts: Vec<f64> =
            words.filter_map(|word| word.parse().ok().filter(|part: &f64| part.is_finite())).collect();
        if !(1..=3).contains(&parts.len()) {
            return Err(self.row.error(format!("{text:?} is not a number (column {tag})")));
        }
        let size: f64 = parts.iter().zip([1.0, 60.0, 3600.0]).map(|(part, per_unit)| part.abs() / per_unit).sum();
        let reference = self.text(&format!("{tag}Ref"));
        let is_below = text.contains("Below") || reference.contains("Below") || matches!(reference, "1" | "3");
        let is_negative = text.starts_with('-') || text.ends_with(['S', 'W']) || reference.starts_with(['S', 'W']);
        Ok(Some(if is_below || is_negative { -size } else { size }))
    }

    fn metadata(&self) -> Result<Metadata, Error> {
        let is_void = self.text("GPSStatus") == "V" || self.text("GPSStatus").contains("Void");
        let place = self.number("GPSLatitude")?.zip(self.number("GPSLongitude")?).filter(|_| !is_void);
        let Some(geotag) = place.and_then(|(latitude, longitude)| Geotag::at(latitude, longitude)) else {
            return Ok(Metadata::default());
        };
        let geotag = Some(Geotag {
            height_m: self.number("GPSAltitude")?,
            heading_deg: self.number("GPSImgDirection")?,
            sigma_m: self.number("GPSHPositioningError")?.filter(|&sigma| sigma > 0.0),
            ..geotag
        });
        let metadata = Metadata { geotag, ..Metadata::default() };
        Ok(metadata.with_north(self.text("GPSImgDirectionRef")).on_datum(self.text("GPSMapDatum")))
    }
}

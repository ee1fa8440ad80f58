//! A table of pictures and their positions, such as `exiftool -csv` writes, as a list of geotags.

use std::path::Path;

use divemap_core::warning::Warning;

use super::geotag_list::GeotagList;
use super::listing::is_picture_name;
use super::metadata::{Geotag, Metadata};
use crate::Error;
use crate::logs::{Field, IMAGE_ALIASES, Row, StatedSystem, Table};

struct Columns {
    image: Field,
    /// Longitude and latitude.
    place: [Field; 2],
    depth: Option<Field>,
    altitude: Option<Field>,
    heading: Option<Field>,
    sigma: Option<Field>,
    /// ExifTool's words on the others.
    status: Option<Field>,
    altitude_reference: Option<Field>,
    north: Option<Field>,
    datum: Option<Field>,
}

/// Whether a file is a table with columns of pictures, latitudes and longitudes.
pub(crate) fn recognise(path: &Path) -> bool {
    Table::open_labelled(path).is_ok_and(|table| {
        let names_pictures = |image: Field| table.samples().iter().any(|row| is_picture_name(row.text(image.index())));
        Columns::of(&table).is_ok_and(|columns| names_pictures(columns.image))
    })
}

pub(super) fn read(mut table: Table) -> Result<GeotagList, Error> {
    let columns = Columns::of(&table)?;
    let mut list = GeotagList::default();
    // ExifTool's datum is each picture's own.
    let system = StatedSystem::find(table.header(), columns.place.each_ref(), true, &table.samples());
    let system = system.filter(|_| columns.datum.is_none());
    if let Some(system) = &system {
        columns.place.iter().for_each(|field| table.withdraw_notes(field));
        list.warnings.extend(system.notes.iter().cloned());
    }
    if !table.header().is_exiftools() && !table.header().all_mentioning(&["roll", "pitch", "omega"]).is_empty() {
        let message = "its roll and pitch are not read, since programs differ on where they count from";
        list.warnings.push(Warning::note("column-not-read", message, "to use them, write a geo.txt"));
    }
    let mut doubt = None;
    while let Some(row) = table.next_row()? {
        let (name, metadata) = (row.label(columns.image.index()), columns.metadata(&row, system.as_ref())?);
        doubt = doubt.or_else(|| Some(metadata.doubt?.warning(&name)));
        list.entries.push((name.into_owned(), metadata));
    }
    list.warnings.extend(doubt.into_iter().chain(table.notes()));
    Ok(list)
}

impl Columns {
    fn of(table: &Table) -> Result<Self, Error> {
        // ExifTool has many more tags, among them a maker's own Height, Yaw and Depth.
        let is_exiftools = table.header().is_exiftools();
        let tag = |name: &str, tag: &str, others: &[&str]| {
            let field = table.field(name, &[&[tag], others].concat())?;
            Ok::<_, Error>(field.filter(|field| !is_exiftools || table.header().position(tag) == Some(field.index())))
        };
        Ok(Self {
            image: table.required("image", &[&["source file"], &IMAGE_ALIASES[..], &["label"]].concat())?,
            place: [
                table.required("longitude_deg", &["gps longitude", "x longitude"])?,
                table.required("latitude_deg", &["gps latitude", "y latitude"])?,
            ],
            depth: if is_exiftools { None } else { table.field("depth_m", &[])? },
            altitude: tag("z_m", "gps altitude", &["altitude", "alt", "z altitude", "elevation", "height"])?,
            heading: tag("heading_deg", "gps img direction", &[])?,
            sigma: tag("sigma_m", "gps h positioning error", &[])?,
            status: table.field("gps status", &[])?,
            altitude_reference: table.field("gps altitude ref", &[])?,
            north: table.field("gps img direction ref", &[])?,
            datum: table.field("gps map datum", &[])?,
        })
    }

    fn metadata(&self, row: &Row<'_>, system: Option<&StatedSystem>) -> Result<Metadata, Error> {
        let text = |field: &Option<Field>| field.as_ref().map_or("", |field| row.text(field.index()));
        let value = |field: &Option<Field>| field.as_ref().map_or(Ok(None), |field| row.value(field));
        let is_void = text(&self.status) == "V" || text(&self.status).contains("Void");
        let logged = row.value(&self.place[0])?.zip(row.value(&self.place[1])?).filter(|_| !is_void);
        let Some((longitude, latitude)) = logged.filter(|logged| *logged != (0.0, 0.0)) else {
            return Ok(Metadata::default());
        };
        let off_earth = || row.error(format!("latitude {latitude}, longitude {longitude} is not on the Earth"));
        let mut geotag = Geotag::at(latitude, longitude).ok_or_else(off_earth)?;
        if let Some(system) = system {
            let crs = system.of_row(row).map_err(|cause| row.error(cause))?;
            geotag.place = crs.unproject([longitude, latitude].into()).ok_or_else(off_earth)?;
        }
        // Without -n, ExifTool writes `18 m Below Sea Level`.
        let in_words = text(&self.altitude).split_once(" m ").and_then(|(number, _)| number.parse().ok());
        let altitude_m = in_words.map_or_else(|| value(&self.altitude), |metres: f64| Ok(Some(metres)))?;
        let reference = text(&self.altitude_reference);
        let is_below = [text(&self.altitude), reference].concat().contains("Below") || matches!(reference, "1" | "3");
        // Beside a depth, an altitude is the height above the seabed.
        (geotag.height_m, geotag.altitude_m) = match value(&self.depth)? {
            Some(depth_m) => (Some(-depth_m), altitude_m.filter(|metres| *metres > 0.0 && !is_below)),
            None if self.depth.is_some() => (None, None),
            None => (altitude_m.map(|metres| if is_below { -metres.abs() } else { metres }), None),
        };
        geotag.heading_deg = value(&self.heading)?;
        geotag.sigma_m = value(&self.sigma)?.filter(|&sigma| sigma > 0.0);
        let metadata = Metadata { geotag: Some(geotag), ..Metadata::default() };
        Ok(metadata.with_north(text(&self.north)).on_datum(text(&self.datum)))
    }
}

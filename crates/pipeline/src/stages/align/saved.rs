//! `alignment.bin`: the mosaics' geometry, kept so that a pixel can be located without the frames or the logs.
//!
//! The file is a line of text with its version, then the sheets in postcard's encoding, packed by gzip.

use std::borrow::Cow;
use std::io::{self, Read, Write};
use std::path::Path;

use divemap_core::frames::Frames;
use divemap_core::geodesy::{Crs, Geodetic, Georeference};
use divemap_core::pose::Pose;
use divemap_mosaic::align::Layout;
use flate2::Compression;
use flate2::read::GzDecoder;
use flate2::write::GzEncoder;
use serde::{Deserialize, Serialize};

use super::sheet::{Sheet, Wall};
use crate::error::{Error, InFile, Result};

pub(super) const NAME: &str = "alignment.bin";
const TITLE: &str = "divemap alignment, version ";
const VERSION: u32 = 1;

/// The geometry of an earlier run.
pub(crate) struct Saved {
    /// The frames' names, by index. Those that were left out before alignment come last.
    pub(crate) names: Vec<String>,
    pub(crate) sheets: Vec<Sheet>,
}

#[derive(Serialize, Deserialize)]
struct Stored<'a> {
    name: Cow<'a, str>,
    layout: Cow<'a, Layout>,
    /// The origin and the EPSG code.
    earth: Option<(Geodetic, u32)>,
    wall: Option<Pose>,
    metric: bool,
    top_left: [f64; 2],
    pixel: f64,
    size_px: [u32; 2],
}

pub(super) fn write(file: &mut impl Write, frames: &Frames, sheets: &[Sheet]) -> io::Result<()> {
    let names: Vec<&String> =
        frames.list.iter().map(|frame| &frame.name).chain(frames.left_out.iter().map(|frame| &frame.0)).collect();
    let stored: Vec<_> = sheets.iter().map(Stored::from).collect();
    writeln!(file, "{TITLE}{VERSION}")?;
    let mut packer = GzEncoder::new(file, Compression::fast());
    packer.write_all(&postcard::to_stdvec(&(names, stored)).map_err(io::Error::other)?)?;
    packer.try_finish()
}

impl<'a> From<&'a Sheet> for Stored<'a> {
    fn from(sheet: &'a Sheet) -> Self {
        Self {
            name: Cow::Borrowed(&sheet.name),
            layout: Cow::Borrowed(&sheet.projection),
            earth: sheet.earth().map(|earth| (earth.local().origin(), earth.crs().epsg())),
            wall: sheet.wall.as_ref().map(|wall| wall.map_from_plane),
            metric: sheet.metric,
            top_left: sheet.top_left,
            pixel: sheet.pixel,
            size_px: sheet.size_px,
        }
    }
}

impl Saved {
    /// Reads the geometry that a run left in the output folder `out`.
    pub(crate) fn read(out: &Path) -> Result<Self> {
        let path = out.join(NAME);
        let bytes = std::fs::read(&path).map_err(|cause| {
            Error::in_file(&path, format!("{cause}; give the output folder of a run that had frames"))
        })?;
        let (title, packed) = bytes.split_at(bytes.iter().position(|&byte| byte == b'\n').map_or(0, |end| end + 1));
        match str::from_utf8(title).ok().and_then(|title| title.strip_prefix(TITLE)?.trim().parse::<u32>().ok()) {
            Some(VERSION) => {}
            Some(other) => {
                return Err(Error::in_file(&path, format!("is of version {other}, and this divemap reads {VERSION}")));
            }
            None => return Err(Error::in_file(&path, "is not a file that divemap wrote")),
        }
        let damaged =
            |cause: &dyn std::fmt::Display| Error::in_file(&path, format!("is damaged ({cause}); run the job again"));
        let mut plain = Vec::new();
        GzDecoder::new(packed).read_to_end(&mut plain).map_err(|cause| damaged(&cause))?;
        let (names, stored): (Vec<String>, Vec<Stored<'_>>) =
            postcard::from_bytes(&plain).map_err(|cause| damaged(&cause))?;
        let sheet = |stored: Stored<'_>| {
            let earth = stored
                .earth
                .map(|(origin, code)| Georeference::new(origin, Some(Crs::from_epsg(code)?)))
                .transpose()
                .in_file(&path)?;
            Ok(Sheet {
                name: stored.name.into_owned(),
                projection: Box::new(stored.layout.into_owned()),
                georeference: earth.clone().filter(|_| stored.wall.is_none()),
                wall: stored.wall.map(|map_from_plane| Wall { map_from_plane, georeference: earth }),
                metric: stored.metric,
                top_left: stored.top_left,
                pixel: stored.pixel,
                size_px: stored.size_px,
            })
        };
        Ok(Self { names, sheets: stored.into_iter().map(sheet).collect::<Result<_>>()? })
    }
}

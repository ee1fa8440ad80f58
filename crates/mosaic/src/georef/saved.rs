//! `alignment.bin`: the mosaics' geometry, kept so that a pixel can be located without the frames or the logs.
//!
//! The file is a line of text with its version, then the names and mosaics in postcard's encoding, packed by gzip.

use std::io::{self, Read, Write};

use divemap_core::frames::Frames;
use divemap_core::geodesy::{Crs, Geodetic, Georeference};
use divemap_core::pose::Pose;
use flate2::Compression;
use flate2::read::GzDecoder;
use flate2::write::GzEncoder;
use nalgebra::{Point3, Vector2};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::names::{FrameNames, all_names};
use super::placed::{PlacedMosaic, Wall};
use crate::align::{GeometryV1, MosaicGeometry};

const TITLE: &str = "divemap alignment, version ";
/// Version 1 lacks the end of each geometry, which says what ground its frames show. In a CRS that stretches, its
/// lengths are the grid's and not the ground's.
const VERSION: u32 = 2;

/// That of some 500,000 frames. A larger file is cut off there, and so is refused as damaged.
const MAX_UNPACKED_BYTES: u64 = 4 << 30;

/// The order of the fields is the file's.
#[derive(Serialize, Deserialize)]
struct StoredMosaic<Geometry> {
    name: String,
    geometry: Geometry,
    origin_and_epsg: Option<(Geodetic, u32)>,
    map_from_wall: Option<Pose>,
    metric: bool,
    top_left: [f64; 2],
    pixel: f64,
    size_px: [u32; 2],
}

/// The geometry of an earlier run.
pub struct SavedAlignment {
    frames: FrameNames,
    mosaics: Vec<PlacedMosaic>,
}

/// Why a pixel has no place.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum LocateError {
    UnknownImage,
    NotPlaced,
    OutsideFrame,
    /// It shows water, or ground that is too far or was not measured.
    NoGround,
}

impl SavedAlignment {
    pub const FILE_NAME: &str = "alignment.bin";

    pub fn write(mut file: impl Write, frames: &Frames, mosaics: &[PlacedMosaic]) -> io::Result<()> {
        let stored = mosaics.iter().map(|mosaic| StoredMosaic {
            name: mosaic.name.clone(),
            geometry: &mosaic.geometry,
            origin_and_epsg: mosaic.map_georeference().map(|site| (site.local().origin(), site.crs().epsg())),
            map_from_wall: mosaic.wall.as_ref().map(|wall| wall.map_from_plane),
            metric: mosaic.metric,
            top_left: mosaic.top_left,
            pixel: mosaic.pixel,
            size_px: mosaic.size_px,
        });
        writeln!(file, "{TITLE}{VERSION}")?;
        let mut packer = GzEncoder::new(file, Compression::fast());
        packer
            .write_all(&postcard::to_stdvec(&(all_names(frames), Vec::from_iter(stored))).map_err(io::Error::other)?)?;
        packer.try_finish()
    }

    /// The error says what is wrong with the file.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self, String> {
        let (title, packed) = bytes.split_at(bytes.iter().position(|&byte| byte == b'\n').map_or(0, |end| end + 1));
        match str::from_utf8(title).ok().and_then(|title| title.strip_prefix(TITLE)?.trim().parse::<u32>().ok()) {
            Some(1) => Self::unpack::<GeometryV1>(packed, 1),
            Some(VERSION) => Self::unpack::<MosaicGeometry>(packed, VERSION),
            Some(other) => Err(format!("is of version {other}, and this divemap reads up to {VERSION}")),
            None => Err("is not a file that divemap wrote".into()),
        }
    }

    fn unpack<Geometry: DeserializeOwned + Into<MosaicGeometry>>(packed: &[u8], version: u32) -> Result<Self, String> {
        let damaged = |cause: &dyn std::fmt::Display| format!("is damaged ({cause}); run the job again");
        let mut plain = Vec::new();
        GzDecoder::new(packed).take(MAX_UNPACKED_BYTES).read_to_end(&mut plain).map_err(|cause| damaged(&cause))?;
        let (names, stored): (Vec<String>, Vec<StoredMosaic<Geometry>>) =
            postcard::from_bytes(&plain).map_err(|cause| damaged(&cause))?;
        let mosaic = |stored: StoredMosaic<Geometry>| {
            let site =
                stored.origin_and_epsg.map(|(origin, code)| Georeference::new(origin, Some(Crs::from_epsg(code)?)));
            let georeference = site.transpose().map_err(|cause| cause.to_string())?;
            let georeference = georeference.map(|site| if version == 1 { site.without_stretch() } else { site });
            Ok(PlacedMosaic {
                name: stored.name,
                geometry: stored.geometry.into(),
                georeference: georeference.clone().filter(|_| stored.map_from_wall.is_none()),
                wall: stored.map_from_wall.map(|map_from_plane| Wall { map_from_plane, georeference }),
                metric: stored.metric,
                top_left: stored.top_left,
                pixel: stored.pixel,
                size_px: stored.size_px,
                in_map_frame: stored.metric,
                is_navigated: false,
                orientation: None,
                measured: Default::default(),
            })
        };
        Ok(Self {
            frames: FrameNames::new(&names),
            mosaics: stored.into_iter().map(mosaic).collect::<Result<_, String>>()?,
        })
    }

    /// The mosaic that a raw frame's pixel is in, and its point in that mosaic's plane frame.
    pub fn locate(&self, image: &str, pixel: Vector2<f64>) -> Result<(&PlacedMosaic, Point3<f64>), LocateError> {
        let frame = self.frames.find(image).ok_or(LocateError::UnknownImage)?;
        let mosaic = self.mosaics.iter().find(|mosaic| mosaic.holds(frame)).ok_or(LocateError::NotPlaced)?;
        let (camera, _) = mosaic.geometry.camera(frame).ok_or(LocateError::NotPlaced)?;
        let inside = (0..2).all(|axis| (-1.0..=f64::from(camera.size_px[axis])).contains(&pixel[axis]));
        inside.then_some(()).ok_or(LocateError::OutsideFrame)?;
        Ok((mosaic, mosaic.geometry.point(frame, pixel).ok_or(LocateError::NoGround)?))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_foreign_later_or_damaged_file_is_told_apart() {
        let error = |bytes: &[u8]| SavedAlignment::from_bytes(bytes).err().unwrap();
        assert!(error(b"image,x,y\n").contains("not a file that divemap wrote"));
        assert!(error(b"divemap alignment, version 3\n").contains("version 3"));
        assert!(error(b"divemap alignment, version 1\nnot gzip at all").contains("damaged"));
    }
}

//! One of two mosaics, and the overview of it on which they are compared.

use std::fs::File;
use std::io::{self, BufReader};
use std::path::{Path, PathBuf};

use divemap_core::control::name_key;
use divemap_core::geodesy::Crs;
use divemap_mosaic::render::compare::guess::GeoTransform;
use image::DynamicImage;
use nalgebra::Vector2;
use serde_json::Value;

use crate::raster::{self, Pixels, Raster, Reader, in_file};

/// The working overview has at most this many pixels, which takes about 600 MB to compare.
const MAX_WORKING_PX: u64 = 8 << 20;
/// Nor has it pixels finer than this, at which every grain of sand would have moved.
const MIN_WORKING_PIXEL_M: f64 = 0.004;

pub struct MosaicFile {
    /// The name of its folder, and of its file if that is not the first mosaic.
    pub(super) name: String,
    pub path: PathBuf,
    pub(super) reader: Reader<BufReader<File>>,
    pub(super) crs: Option<Crs>,
    /// Of the working overview.
    level: u32,
    /// Of the run that wrote it; null if that is not beside it.
    summary: Value,
}

impl MosaicFile {
    /// Opens a mosaic, or the first of an output folder. An error names the file.
    pub fn open(given: &Path) -> io::Result<Self> {
        let path = if given.is_dir() { given.join("mosaic.tif") } else { given.to_owned() };
        if given.is_dir() && !path.exists() {
            let cause = "has no mosaic.tif; give the output folder of `divemap run` or `divemap mosaic`";
            return Err(in_file(given, cause));
        }
        Self::open_file(path.clone()).map_err(|cause| in_file(&path, cause))
    }

    fn open_file(path: PathBuf) -> io::Result<Self> {
        let reader = raster::open(&path)?;
        if let Pixels::Float(_) = reader.raster().pixels {
            return Err(io::Error::other("holds numbers, not a mosaic"));
        }
        let epsg = reader.raster().placement.and_then(|place| place.epsg);
        let crs = epsg.map(Crs::from_epsg).transpose().map_err(io::Error::other)?;
        let full = path.canonicalize()?;
        let last =
            |path: Option<&Path>| path.and_then(Path::file_name).unwrap_or_default().to_string_lossy().into_owned();
        let name = match last(Some(&full)) {
            file if file == "mosaic.tif" => last(full.parent()),
            file => format!("{}/{file}", last(full.parent())),
        };
        let summary: Value =
            serde_json::from_slice(&std::fs::read(path.with_file_name("summary.json")).unwrap_or_default())
                .unwrap_or_default();
        let mut mosaic = Self { name, path, reader, crs, level: 0, summary };
        while mosaic.working_size_px().map(u64::from).iter().product::<u64>() > MAX_WORKING_PX {
            mosaic.level += 1;
        }
        mosaic.coarsen(Some(MIN_WORKING_PIXEL_M));
        Ok(mosaic)
    }

    pub fn raster(&self) -> &Raster {
        self.reader.raster()
    }

    /// Moves to the first overview with pixels of at least `min_pixel_m`, if both that and its own scale are known.
    pub fn coarsen(&mut self, min_pixel_m: Option<f64>) {
        while self.level + 1 < self.raster().levels()
            && self.working_pixel_m().is_some_and(|own| Some(own) < min_pixel_m)
        {
            self.level += 1;
        }
    }

    /// Full-size pixels to a working one.
    pub(super) fn scale(&self) -> f64 {
        f64::from(1u32 << self.level)
    }

    pub fn working_size_px(&self) -> [u32; 2] {
        self.raster().level_size_px(self.level)
    }

    /// Of the working overview; `None` for a mosaic with no scale.
    pub fn transform(&self) -> Option<GeoTransform<'_>> {
        let place = self.raster().placement?;
        Some(GeoTransform {
            top_left: place.top_left.into(),
            pixel: place.pixel * self.scale(),
            crs: self.crs.as_ref(),
        })
    }

    pub fn working_pixel_m(&self) -> Option<f64> {
        self.transform().map(|transform| transform.pixel * transform.metres_per_unit())
    }

    /// Its place among the mosaics of its run.
    fn index(&self) -> Option<usize> {
        let name = self.path.file_name()?.to_str()?;
        self.summary["mosaic"]["files"].as_array()?.iter().position(|own| own["file"] == name)
    }

    /// If its run wrote one.
    pub(super) fn surface_path(&self) -> Option<PathBuf> {
        let name = self.path.file_name()?.to_str()?.replace("mosaic", "surface");
        let is_written = self.index().is_some() && self.summary["products"].as_array()?.iter().any(|own| *own == *name);
        Some(self.path.with_file_name(name)).filter(|path| is_written && path.exists())
    }

    /// The name of each of its control points, and its place in the working overview.
    fn marks(&self) -> impl Iterator<Item = (String, Vector2<f64>)> {
        self.summary["control"]["residuals"].as_array().into_iter().flatten().filter_map(|row| {
            let pixel = Vector2::new(row["mosaic_px"][0].as_f64()?, row["mosaic_px"][1].as_f64()?);
            (row["place"][0] == self.index()?)
                .then_some((name_key(row["name"].as_str()?), pixel.add_scalar(0.5) / self.scale()))
        })
    }

    /// The places here and in `other` of the points that both have.
    pub fn shared_marks(&self, other: &Self) -> Vec<[Vector2<f64>; 2]> {
        let theirs: std::collections::HashMap<_, _> = other.marks().collect();
        self.marks().filter_map(|(name, place)| Some([place, *theirs.get(&name)?])).collect()
    }

    pub fn picture(&self) -> io::Result<DynamicImage> {
        self.reader.picture(self.level, [0, 0], self.working_size_px()).map_err(|cause| in_file(&self.path, cause))
    }
}

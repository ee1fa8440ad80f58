//! One of the two mosaics, and the overview of it on which they are compared.

use std::fs::File;
use std::io::BufReader;
use std::path::{Path, PathBuf};

use divemap_core::geodesy::Crs;
use divemap_export::raster::{Pixels, Raster, Reader};
use image::DynamicImage;
use nalgebra::{Matrix3, Vector2};

use crate::error::{Error, InFile, Result};

/// The working overview has at most this many pixels, which takes about 600 MB to compare.
const MOST_PX: u64 = 8 << 20;
/// Nor has it pixels finer than this, at which every grain of sand would have moved.
const FINEST_M: f64 = 0.004;

pub(super) struct Survey {
    /// The name of its folder, and of its file if that is not the first mosaic.
    pub(super) name: String,
    pub(super) path: PathBuf,
    pub(super) reader: Reader<BufReader<File>>,
    pub(super) crs: Option<Crs>,
    /// Of the working overview.
    level: u32,
}

impl Survey {
    pub(super) fn open(given: &Path) -> Result<Self> {
        let path = if given.is_dir() { given.join("mosaic.tif") } else { given.to_owned() };
        if given.is_dir() && !path.exists() {
            return Err(Error::in_file(
                given,
                "has no mosaic.tif; give the output folder of `divemap run` or `divemap mosaic`",
            ));
        }
        let reader = crate::stages::mosaic::open(&path)?;
        if let Pixels::Float(_) = reader.raster().pixels {
            return Err(Error::in_file(&path, "holds numbers, not a mosaic"));
        }
        let crs =
            reader.raster().placement.and_then(|place| place.epsg).map(Crs::from_epsg).transpose().in_file(&path)?;
        let full = path.canonicalize().in_file(&path)?;
        let last =
            |path: Option<&Path>| path.and_then(Path::file_name).unwrap_or_default().to_string_lossy().into_owned();
        let name = match last(Some(&full)) {
            file if file == "mosaic.tif" => last(full.parent()),
            file => format!("{}/{file}", last(full.parent())),
        };
        let mut survey = Self { name, path, reader, crs, level: 0 };
        while survey.working_size_px().map(u64::from).iter().product::<u64>() > MOST_PX {
            survey.level += 1;
        }
        survey.coarsen(Some(FINEST_M));
        Ok(survey)
    }

    pub(super) fn raster(&self) -> &Raster {
        self.reader.raster()
    }

    /// Moves to the first overview with pixels of at least `least_m`, if both that and its own scale are known.
    pub(super) fn coarsen(&mut self, least_m: Option<f64>) {
        while self.level + 1 < self.raster().levels() && self.working_pixel_m().is_some_and(|own| Some(own) < least_m) {
            self.level += 1;
        }
    }

    /// Full-size pixels to a working one.
    pub(super) fn scale(&self) -> f64 {
        f64::from(1u32 << self.level)
    }

    pub(super) fn working_size_px(&self) -> [u32; 2] {
        self.raster().level_size_px(self.level)
    }

    pub(super) fn metres_per_unit(&self) -> f64 {
        self.crs.as_ref().map_or(1.0, Crs::metres_per_unit)
    }

    pub(super) fn working_pixel_m(&self) -> Option<f64> {
        self.raster().placement.map(|place| place.pixel * self.scale() * self.metres_per_unit())
    }

    pub(super) fn picture(&self) -> Result<DynamicImage> {
        self.reader.picture(self.level, [0, 0], self.working_size_px()).in_file(&self.path)
    }

    pub(super) fn grid_from_working(&self, [x, y]: [f64; 2]) -> Option<Vector2<f64>> {
        self.raster()
            .placement
            .map(|place| Vector2::from(place.top_left) + Vector2::new(x, -y) * place.pixel * self.scale())
    }

    /// A point of this survey's CRS in the other's.
    pub(super) fn project_into(&self, other: &Self, grid: Vector2<f64>) -> Option<Vector2<f64>> {
        let (own, other) = self.crs.as_ref().zip(other.crs.as_ref())?;
        if own.epsg() == other.epsg() { Some(grid) } else { other.project(own.unproject(grid)?) }
    }
}

/// A map from working pixels of `before` to those of `after`, and how many pixels it may be out.
pub(super) fn first_guess(
    before: &Survey,
    after: &Survey,
    pictures: &[DynamicImage; 2],
    search_m: f64,
) -> Result<(Matrix3<f64>, f64)> {
    let by_position = |place: [f64; 2]| {
        let (grid, theirs) = (before.project_into(after, before.grid_from_working(place)?)?, after.raster().placement?);
        Some(Vector2::new(grid.x - theirs.top_left[0], theirs.top_left[1] - grid.y) / (theirs.pixel * after.scale()))
    };
    let [width, height] = before.working_size_px().map(f64::from);
    match ([[0.0, 0.0], [width, 0.0], [0.0, height]].map(by_position), before.working_pixel_m()) {
        ([Some(corner), Some(right), Some(below)], Some(pixel_m)) => {
            let columns =
                [((right - corner) / width).push(0.0), ((below - corner) / height).push(0.0), corner.push(1.0)];
            Ok((Matrix3::from_columns(&columns), search_m / pixel_m))
        }
        _ => {
            let names = format!("{} and {}", before.path.display(), after.path.display());
            let guess = by_features(pictures)
                .map_err(|cause| Error::new(format!("{names} are not both georeferenced, and {cause}")))?;
            Ok((guess, 0.08 * width.max(height)))
        }
    }
}

#[cfg(feature = "surf")]
fn by_features(pictures: &[DynamicImage; 2]) -> Result<Matrix3<f64>, String> {
    use divemap_features::{Detector, PairSettings, Surf, match_pair};

    let detect = |picture: &DynamicImage| {
        let pixels = picture.to_luma_alpha8();
        let plane =
            |k: usize| image::GrayImage::from_fn(pixels.width(), pixels.height(), |x, y| [pixels[(x, y)][k]].into());
        Surf::default().detect(&plane(0).into(), Some(&plane(1)), 6000)
    };
    let (before, after) = rayon::join(|| detect(&pictures[0]), || detect(&pictures[1]));
    let fit = match_pair(&before?, &after?, &PairSettings::default()).ok_or("their features show no common ground")?;
    // Features count from the centre of the first pixel.
    let shift = |by: f64| Matrix3::new_translation(&Vector2::repeat(by));
    Ok(shift(0.5) * fit.b_from_a.matrix() * shift(-0.5))
}

#[cfg(not(feature = "surf"))]
fn by_features(_: &[DynamicImage; 2]) -> Result<Matrix3<f64>, String> {
    Err("only a build with the `surf` feature can register such mosaics".into())
}

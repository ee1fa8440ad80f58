//! How the ground's height changed between two surveys that both have a surface.

use std::io::{self, Write};

use divemap_core::statistics::median;
use divemap_mosaic::render::compare::Comparison;
use nalgebra::{Matrix3, Vector2, Vector3};
use rayon::prelude::*;
use serde::Serialize;

use super::input::MosaicFile;
use crate::raster::{self, Pixels, Raster, in_file};

/// The surfaces are read at an overview with no side over this.
const MAX_SIDE_PX: u32 = 3000;
/// A normal distribution's sigma in median absolute deviations, and the level of detection in sigmas.
const SIGMA_PER_MAD: f64 = 1.4826;
const DETECTION_SIGMAS: f64 = 3.0;
/// The datum is fitted to about so many cells, so many times, each without the outliers of the last.
const FITTED_CELLS: usize = 20_000;
const FIT_ROUNDS: usize = 6;
/// Marks give the datum's tilt if their spread across their own line is over this fraction of that along it.
const MIN_MARK_SPREAD: f64 = 0.1;

/// A mosaic's `surface.tif`, whose top left corner is the mosaic's.
struct Heights {
    values: Vec<f32>,
    size: [u32; 2],
    /// Cells to one of the mosaic's working pixels.
    per_pixel: f64,
    cell_m: f64,
    raster: Raster,
}

impl Heights {
    fn read(mosaic: &MosaicFile) -> io::Result<Option<Self>> {
        let Some((path, transform)) = mosaic.surface_path().zip(mosaic.transform()) else { return Ok(None) };
        let reader = raster::open(&path).map_err(|cause| in_file(&path, cause))?;
        let level = reader.raster().level_within(MAX_SIDE_PX);
        let (size, Some(mut placement)) = (reader.raster().level_size_px(level), reader.raster().placement) else {
            return Ok(None);
        };
        if reader.raster().pixels != Pixels::Float(1) {
            return Err(in_file(&path, "is not a surface as divemap writes it"));
        }
        placement.pixel *= f64::from(1 << level);
        let values = reader.floats(level, [0, 0], size).map_err(|cause| in_file(&path, cause))?;
        let (per_pixel, cell_m) = (transform.pixel / placement.pixel, placement.pixel * transform.metres_per_unit());
        Ok(Some(Self { values, size, per_pixel, cell_m, raster: Raster::new(size, Pixels::Float(1), Some(placement)) }))
    }

    /// Interpolated, at a place in the mosaic's working pixels. NaN where there is none.
    fn at(&self, place: Vector2<f64>) -> f64 {
        let cell = (place * self.per_pixel).add_scalar(-0.5);
        let ([x, y], [width, height]) = ([cell.x as u32, cell.y as u32], self.size);
        if !(cell.min() >= 0.0 && x < width - 1 && y < height - 1) {
            return f64::NAN;
        }
        let value = |x: u32, y: u32| f64::from(self.values[(y * width + x) as usize]);
        let row = |y: u32| value(x, y) * (1.0 - cell.x.fract()) + value(x + 1, y) * cell.x.fract();
        row(y) * (1.0 - cell.y.fract()) + row(y + 1) * cell.y.fract()
    }

    fn place(&self, index: usize) -> Vector2<f64> {
        Vector2::new(index % self.size[0] as usize, index / self.size[0] as usize).cast::<f64>().add_scalar(0.5)
            / self.per_pixel
    }
}

/// `height` in `compare.json`. The volumes are of the cells that changed by more than `detection_m`.
#[derive(Clone, Serialize)]
pub struct HeightFigures {
    /// What was taken to have kept its height: `marks` or `ground`.
    pub datum: &'static str,
    pub cell_m: f64,
    pub common_m2: f64,
    pub detection_m: f64,
    pub gained_m3: f64,
    pub lost_m3: f64,
}

/// The later height less the earlier, on the earlier surface's grid.
pub struct HeightChange {
    raster: Raster,
    changes_m: Vec<f64>,
    pub figures: HeightFigures,
}

impl HeightChange {
    /// `marks` are places in the earlier mosaic that have not moved. `None` unless both surfaces show some ground.
    pub fn new(
        before: &MosaicFile,
        after: &MosaicFile,
        comparison: &Comparison,
        marks: &[Vector2<f64>],
    ) -> io::Result<Option<Self>> {
        let (Some(earlier), Some(later)) = (Heights::read(before)?, Heights::read(after)?) else { return Ok(None) };
        let later_at = |place: Vector2<f64>| later.at(comparison.after_from_before(place.into()).into());
        let rise = |(index, height): (usize, &f32)| {
            if height.is_nan() { f64::NAN } else { later_at(earlier.place(index)) - f64::from(*height) }
        };
        let mut changes_m: Vec<f64> = earlier.values.par_iter().enumerate().map(rise).collect();
        let common = Vec::from_iter((0..changes_m.len()).filter(|&index| changes_m[index].is_finite()));
        let sample = Vec::from_iter(
            common
                .iter()
                .step_by(common.len() / FITTED_CELLS + 1)
                .map(|&index| earlier.place(index).push(changes_m[index])),
        );
        let Some((ground, sigma_m)) = robust_plane(&sample) else { return Ok(None) };
        let at_marks =
            marks.iter().map(|&place| place.push(later_at(place) - earlier.at(place))).filter(|own| own.z.is_finite());
        let by_marks = plane(&Vec::from_iter(at_marks));
        let datum = by_marks.unwrap_or(ground);
        common.iter().for_each(|&index| changes_m[index] -= datum.dot(&earlier.place(index).push(1.0)));
        let (detection_m, cell_m2) = (DETECTION_SIGMAS * sigma_m, earlier.cell_m.powi(2));
        let volume_m3 = |sign: f64| {
            changes_m.iter().map(|own| sign * own).filter(|&own| own > detection_m).sum::<f64>() * cell_m2 + 0.0
        };
        let figures = HeightFigures {
            datum: if by_marks.is_some() { "marks" } else { "ground" },
            cell_m: earlier.cell_m,
            common_m2: common.len() as f64 * cell_m2,
            detection_m,
            gained_m3: volume_m3(1.0),
            lost_m3: volume_m3(-1.0),
        };
        Ok(Some(Self { raster: earlier.raster, changes_m, figures }))
    }

    pub fn write_geotiff(&self, out: impl Write) -> io::Result<()> {
        let raster = Raster { band_names: vec!["height_change_m".to_owned()], ..self.raster.clone() };
        raster.write_floats(out, |[x, y], _| self.changes_m[(y * raster.size_px[0] + x) as usize] as f32)
    }
}

/// The factors of x, y and 1 that give z by least squares; `None` for points that lie near one line.
fn plane(points: &[Vector3<f64>]) -> Option<Vector3<f64>> {
    let mean = points.iter().sum::<Vector3<f64>>() / points.len() as f64;
    let scatter: Matrix3<f64> = points.iter().map(|point| (point - mean) * (point - mean).transpose()).sum();
    let level = scatter.fixed_view::<2, 2>(0, 0);
    let slope = level.try_inverse().filter(|_| level.determinant() > (MIN_MARK_SPREAD * level.trace()).powi(2))?
        * scatter.column(2).xy();
    Some(slope.push(mean.z - slope.dot(&mean.xy())))
}

/// The plane of the points that are no outliers, and their sigma about it. Along a transect it is level.
fn robust_plane(points: &[Vector3<f64>]) -> Option<(Vector3<f64>, f64)> {
    let mut fit = (Vector3::z() * median(points.iter().map(|point| point.z))?, 0.0);
    for _ in 0..FIT_ROUNDS {
        let residual = |point: &Vector3<f64>| (point.z - fit.0.dot(&point.xy().push(1.0))).abs();
        let sigma = SIGMA_PER_MAD * median(points.iter().map(residual))?;
        let inliers = Vec::from_iter(points.iter().copied().filter(|point| residual(point) <= 2.0 * sigma));
        fit = (plane(&inliers).unwrap_or(fit.0), sigma);
    }
    Some(fit)
}

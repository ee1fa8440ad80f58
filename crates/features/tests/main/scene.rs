//! A scene of the Oxford affine set: six pictures, and the true homographies from the first.

use std::path::{Path, PathBuf};

use divemap_features::Homography;
use image::DynamicImage;
use nalgebra::{Matrix3, Point2};

pub(crate) struct Scene(PathBuf);

impl Scene {
    pub(crate) fn new(oxford: &Path, name: &str) -> Self {
        Self(oxford.join(name))
    }

    /// Counted from 1.
    pub(crate) fn picture(&self, number: usize) -> DynamicImage {
        let open = |extension: &str| image::open(self.0.join(format!("img{number}.{extension}")));
        open("ppm").or_else(|_| open("pgm")).unwrap()
    }

    pub(crate) fn truth(&self, number: usize) -> Homography {
        let text = std::fs::read_to_string(self.0.join(format!("H1to{number}p"))).unwrap();
        let matrix = Matrix3::from_row_iterator(text.split_whitespace().map(|number| number.parse::<f64>().unwrap()));
        Homography::new(matrix / matrix.m33)
    }
}

/// The mean distance between two maps over the part of one picture that the other, of the same size, shows.
pub(crate) fn mean_error_px(found: &Homography, truth: &Homography, [width, height]: [u32; 2]) -> f64 {
    let grid = (0..height).step_by(8).flat_map(|y| (0..width).step_by(8).map(move |x| Point2::new(x, y).cast::<f64>()));
    let shown = |at: &Point2<f64>| (0.0..width.into()).contains(&at.x) && (0.0..height.into()).contains(&at.y);
    let miss =
        |point| truth.apply(point).filter(shown).map(|at| found.apply(point).map_or(f64::MAX, |own| (own - at).norm()));
    let misses: Vec<_> = grid.filter_map(miss).collect();
    misses.iter().sum::<f64>() / misses.len() as f64
}

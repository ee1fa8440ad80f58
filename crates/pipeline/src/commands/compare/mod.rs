//! `divemap compare`: what changed between two surveys of one site.

mod page;
mod products;
mod survey;

use std::f64::consts::SQRT_2;
use std::path::Path;

use divemap_mosaic::render::compare::{Change, Comparison};
use nalgebra::Vector2;
use serde::Serialize;

use crate::error::{Error, Result};
use crate::workspace::output::OutputFolder;
use crate::workspace::{Observer, Outcome, Warning};
use survey::Survey;

/// The version of the layout of `compare.json`. Keys may be added without changing it.
const VERSION: u32 = 1;
/// The least change, in pixels of the change map, unless the user sets an area.
const LEAST_PX: usize = 600;

/// How to compare two surveys.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct CompareOptions {
    /// How far the two surveys' positions may differ.
    pub search_m: f64,
    /// The smallest change to list; by default, 600 pixels of the change map.
    pub least_area_m2: Option<f64>,
}

impl Default for CompareOptions {
    fn default() -> Self {
        Self { search_m: 3.0, least_area_m2: None }
    }
}

/// The content of `compare.json`. Lengths and areas are absent for a mosaic that has no scale.
#[derive(Serialize)]
struct Findings {
    version: u32,
    before: String,
    after: String,
    crs: Option<String>,
    /// East and north by which the later survey's positions exceed the earlier's.
    offset_m: Option<[f64; 2]>,
    matched_share: f64,
    resolution_m: Option<f64>,
    common_m2: Option<f64>,
    changed_m2: Option<f64>,
    changed_share: f64,
    changes: Vec<ChangeRow>,
}

#[derive(Serialize)]
struct ChangeRow {
    change: usize,
    /// In pixels of `before.tif`, where (0, 0) is the centre of the first.
    mosaic_x: f64,
    mosaic_y: f64,
    /// In the units of the CRS.
    easting: Option<f64>,
    northing: Option<f64>,
    area_m2: Option<f64>,
    area_px: u64,
    brightness_percent: f64,
    score: f64,
}

/// Registers the mosaic in `after` onto that in `before`, and writes both, a change map and a page to `out`.
///
/// Each survey is an output folder, or a mosaic in one.
pub fn compare(
    before: &Path,
    after: &Path,
    out: &Path,
    options: &CompareOptions,
    observer: &dyn Observer,
) -> Result<Outcome> {
    let (mut before, mut after) = (Survey::open(before)?, Survey::open(after)?);
    let out = OutputFolder::open(out)?;
    observer.begin("Registering the surveys", None);
    // Each is coarsened to within a factor of √2 of the other.
    after.coarsen(before.working_pixel_m().map(|pixel| pixel / SQRT_2));
    before.coarsen(after.working_pixel_m().map(|pixel| pixel / SQRT_2));
    let pictures = [before.picture()?, after.picture()?];
    let (guess, search_px) = survey::first_guess(&before, &after, &pictures, options.search_m)?;
    let least_px = options.least_area_m2.zip(before.working_pixel_m()).map(|(area, pixel)| area / pixel.powi(2));
    let least_px = least_px.map_or(LEAST_PX, |pixels| pixels.ceil() as usize);
    let comparison = Comparison::new(&pictures[0], &pictures[1], guess, search_px, least_px).ok_or_else(|| {
        Error::new(format!(
            "{} and {} show no common ground; if their positions may differ by over {} m, raise --search",
            before.path.display(),
            after.path.display(),
            options.search_m
        ))
    })?;
    drop(pictures);

    let findings = Findings::new(&before, &after, &comparison);
    products::write(&out, &before, &after, &comparison, &findings, observer)?;
    page::write(&out, &before, &comparison, &findings)?;
    let mut warnings = Vec::new();
    if findings.matched_share < 0.5 {
        let message = format!("only {:.0} % of the common ground could be matched", 100.0 * findings.matched_share);
        warnings.push(Warning::new(message, "Check with the slider in compare.html that the two line up."));
    }
    warnings.iter().for_each(|warning| observer.warn(warning));
    Ok(Outcome { folder: out.root().to_owned(), products: out.written(), headlines: findings.headlines(), warnings })
}

impl Findings {
    fn new(before: &Survey, after: &Survey, comparison: &Comparison) -> Self {
        let [width, height] = before.working_size_px();
        let common =
            || (0..height).flat_map(|y| (0..width).map(move |x| [x, y])).filter(|&p| comparison.at(p).is_some());
        let (count, pixel_m) = (common().count(), before.working_pixel_m());
        let area_m2 = |pixels: usize| pixel_m.map(|pixel| rounded(pixels as f64 * pixel * pixel, 4));
        let offset = |pixel: [u32; 2]| {
            let place = pixel.map(|k| f64::from(k) + 0.5);
            let theirs = after.grid_from_working(comparison.after_from_before(place))?;
            Some((after.project_into(before, theirs)? - before.grid_from_working(place)?) * before.metres_per_unit())
        };
        let offsets: Vec<Vector2<f64>> = common().step_by(count / 1000 + 1).filter_map(offset).collect();
        let row = |(index, change): (usize, &Change)| {
            let grid = before.crs.as_ref().and(before.grid_from_working(change.centre_px));
            let [mosaic_x, mosaic_y] = change.centre_px.map(|place| rounded(place * before.scale() - 0.5, 1));
            ChangeRow {
                change: index + 1,
                mosaic_x,
                mosaic_y,
                easting: grid.map(|grid| rounded(grid.x, 4)),
                northing: grid.map(|grid| rounded(grid.y, 4)),
                area_m2: area_m2(change.area_px),
                area_px: (change.area_px as f64 * before.scale().powi(2)) as u64,
                brightness_percent: rounded(100.0 * change.brightness, 1),
                score: rounded(change.score, 1),
            }
        };
        let changed: usize = comparison.changes().iter().map(|change| change.area_px).sum();
        let mean_offset = |axis: usize| rounded(offsets.iter().map(|o| o[axis]).sum::<f64>() / offsets.len() as f64, 4);
        Self {
            version: VERSION,
            before: before.name.clone(),
            after: after.name.clone(),
            crs: before.crs.as_ref().map(ToString::to_string),
            offset_m: (!offsets.is_empty()).then(|| [0, 1].map(mean_offset)),
            matched_share: rounded(comparison.matched(), 3),
            resolution_m: pixel_m,
            common_m2: area_m2(count),
            changed_m2: area_m2(changed),
            changed_share: rounded(changed as f64 / count.max(1) as f64, 4),
            changes: comparison.changes().iter().enumerate().map(row).collect(),
        }
    }

    fn headlines(&self) -> Vec<(String, String)> {
        let mut registered = format!("{:.0} % of the common ground matched", 100.0 * self.matched_share);
        if let Some([east, north]) = self.offset_m {
            registered += &format!("; the later survey's positions are {east:+.2} m east and {north:+.2} m north");
        }
        let mut changed = match self.changes.len() {
            0 => "nothing".to_owned(),
            1 => format!("1 patch, {:.1} % of the common ground", 100.0 * self.changed_share),
            count => format!("{count} patches, {:.1} % of the common ground", 100.0 * self.changed_share),
        };
        if let Some((changed_m2, common_m2)) = self.changed_m2.zip(self.common_m2) {
            changed += &format!(" ({changed_m2:.2} of {common_m2:.1} m²)");
        }
        vec![("Registered".into(), registered), ("Changed".into(), changed)]
    }
}

fn rounded(value: f64, decimals: i32) -> f64 {
    (value * 10f64.powi(decimals)).round() / 10f64.powi(decimals)
}

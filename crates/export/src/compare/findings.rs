//! What a comparison found, in metres and coordinates: `compare.json` and `changes.csv`.

use std::io::{self, Write};

use divemap_mosaic::render::compare::{Change, Comparison};
use divemap_quality::format::number;
use nalgebra::Vector2;
use serde::Serialize;

use super::heights::HeightFigures;
use super::input::MosaicFile;
use crate::table::{Cell, CsvWriter};

/// The version of the layout of `compare.json`. Keys may be added without changing it.
const VERSION: u32 = 1;
const COLUMNS: [&str; 9] =
    ["change", "mosaic_x", "mosaic_y", "easting", "northing", "area_m2", "area_px", "brightness_percent", "score"];

/// Lengths and areas are absent for a mosaic that has no scale.
#[derive(Serialize)]
pub struct Findings {
    pub version: u32,
    pub before: String,
    pub after: String,
    pub crs: Option<String>,
    /// East and north by which the later survey's positions exceed the earlier's.
    pub offset_m: Option<[f64; 2]>,
    pub matched_share: f64,
    pub resolution_m: Option<f64>,
    pub common_m2: Option<f64>,
    pub changed_m2: Option<f64>,
    pub changed_share: f64,
    /// How many shared marks gave the first fit.
    pub marks: usize,
    pub height: Option<HeightFigures>,
    pub changes: Vec<ChangeRow>,
}

#[derive(Serialize)]
pub struct ChangeRow {
    pub change: usize,
    /// In pixels of `before.tif`, where (0, 0) is the centre of the first.
    pub mosaic_x: f64,
    pub mosaic_y: f64,
    /// In the units of the CRS.
    pub easting: Option<f64>,
    pub northing: Option<f64>,
    pub area_m2: Option<f64>,
    pub area_px: u64,
    pub brightness_percent: f64,
    pub score: f64,
}

impl Findings {
    pub fn new(
        before: &MosaicFile,
        after: &MosaicFile,
        comparison: &Comparison,
        marks: usize,
        heights: Option<HeightFigures>,
    ) -> Self {
        let [width, height] = before.working_size_px();
        let common =
            || (0..height).flat_map(|y| (0..width).map(move |x| [x, y])).filter(|&p| comparison.at(p).is_some());
        let (count, pixel_m) = (common().count(), before.working_pixel_m());
        let area_m2 = |pixels: usize| pixel_m.map(|pixel| rounded(pixels as f64 * pixel * pixel, 4));
        let offset = |pixel: [u32; 2]| {
            let place = pixel.map(|k| f64::from(k) + 0.5);
            let (before, after) = before.transform().zip(after.transform())?;
            let later = after.other_grid_from_pixel(&before, comparison.after_from_before(place))?;
            Some((later - before.grid_from_pixel(place)) * before.metres_per_unit())
        };
        let offsets: Vec<Vector2<f64>> = common().step_by(count / 1000 + 1).filter_map(offset).collect();
        let row = |(index, change): (usize, &Change)| {
            let grid = before.crs.as_ref().and(before.transform()).map(|to| to.grid_from_pixel(change.centre_px));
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
            marks,
            height: heights,
            changes: comparison.changes().iter().enumerate().map(row).collect(),
        }
    }

    /// Writes the changes, with the numbers as JSON has them.
    pub fn write_table(&self, out: impl Write) -> io::Result<()> {
        let mut table = CsvWriter::new(out, COLUMNS)?;
        let text = |value: Option<f64>| value.map(|value| format!("{value:?}")).unwrap_or_default();
        self.changes.iter().try_for_each(|row| {
            let place = [Some(row.mosaic_x), Some(row.mosaic_y), row.easting, row.northing, row.area_m2].map(text);
            let scores = [Some(row.brightness_percent), Some(row.score)].map(text);
            let cells = [&[row.change.to_string()][..], &place, &[row.area_px.to_string()], &scores].concat();
            table.row(cells.iter().map(|cell| Cell::Text(cell)))
        })
    }

    /// A label and a line for each key figure. They hold no text of the user's.
    pub fn headlines(&self) -> Vec<(String, String)> {
        let mut registered = format!("{:.0} % of the common ground matched", 100.0 * self.matched_share);
        if self.marks > 0 {
            registered += &format!(", starting from {} shared marks", self.marks);
        }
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
        let volume = self.height.as_ref().map(|HeightFigures { gained_m3, lost_m3, detection_m, .. }| {
            let counted = format!("where the height changed by over {:.1} mm", 1000.0 * detection_m);
            (
                "Volume".into(),
                format!("{} m³ gained and {} m³ lost, {counted}", number(*gained_m3, 3), number(*lost_m3, 3)),
            )
        });
        [("Registered".into(), registered), ("Changed".into(), changed)].into_iter().chain(volume).collect()
    }
}

fn rounded(value: f64, decimals: i32) -> f64 {
    (value * 10f64.powi(decimals)).round() / 10f64.powi(decimals)
}

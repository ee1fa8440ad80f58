//! The page with a slider between the two surveys. It is one file that works offline.

use std::fmt::Write;
use std::io::Cursor;

use divemap_export::raster;
use divemap_mosaic::render::compare::Comparison;
use image::{ImageFormat, Rgba, RgbaImage};

use super::Findings;
use super::survey::Survey;
use crate::error::{Error, InFile, Result};
use crate::workspace::output::OutputFolder;

const TEMPLATE: &str = include_str!("page.html");
const PICTURE_PX: u32 = 4096;
/// The largest changes are marked and listed; `changes.csv` has all.
const MOST_LISTED: usize = 50;

pub(super) fn write(out: &OutputFolder, before: &Survey, comparison: &Comparison, findings: &Findings) -> Result<()> {
    let picture = |name: &str| {
        let (path, mut jpeg) = (out.root().join(name), Vec::new());
        let (overview, _) = crate::stages::mosaic::open(&path)?.overview(PICTURE_PX).in_file(&path)?;
        raster::write_jpeg(&mut jpeg, &overview, 85).in_file(&path)?;
        Ok::<_, Error>(raster::data_url("image/jpeg", &jpeg))
    };
    let [width, height] = before.raster().size_px;
    let (mut marks, mut rows) = (String::new(), String::new());
    for row in findings.changes.iter().take(MOST_LISTED) {
        let (left, top) = (100.0 * row.mosaic_x / f64::from(width), 100.0 * row.mosaic_y / f64::from(height));
        let _ = write!(marks, r#"<b style="left:{left:.2}%;top:{top:.2}%">{}</b>"#, row.change);
        let area = row.area_m2.map_or(format!("{} px", row.area_px), |area| format!("{area:.3} m²"));
        let place = match row.easting.zip(row.northing) {
            Some((easting, northing)) => format!("{easting:.2} E, {northing:.2} N"),
            None => format!("pixel {:.0}, {:.0}", row.mosaic_x, row.mosaic_y),
        };
        let (number, brightness, score) = (row.change, row.brightness_percent, row.score);
        let _ = write!(rows, "<tr><td>{number}<td>{area}<td>{brightness:+.0} %<td>{score:.1}<td>{place}");
    }
    let summary: String =
        findings.headlines().iter().map(|(label, line)| format!("<li><b>{label}:</b> {line}")).collect();
    let values = [
        ("before", escaped(&findings.before)),
        ("after", escaped(&findings.after)),
        ("summary", summary),
        ("ratio", format!("{:.5}", f64::from(width) / f64::from(height))),
        ("before_picture", picture("before.tif")?),
        ("after_picture", picture("after.tif")?),
        ("outlines", outlines(comparison, before.working_size_px())?),
        ("marks", marks),
        ("rows", rows),
        ("crs", findings.crs.as_ref().map(|crs| format!(" in {crs}")).unwrap_or_default()),
    ];
    // One pass, so that a name that looks like a placeholder stays text.
    let filled =
        TEMPLATE.split('@').map(|part| values.iter().find(|(key, _)| *key == part).map_or(part, |pair| &pair.1));
    out.write_bytes("compare.html", filled.collect::<String>())
}

/// A transparent picture with a line round each change.
fn outlines(comparison: &Comparison, [width, height]: [u32; 2]) -> Result<String> {
    let changed = |x: u32, y: u32| comparison.at([x, y]).is_some_and(|found| found.2.is_some());
    let line = 1 + width.max(height) / 700;
    let pixel = |x: u32, y: u32| {
        let around = || [(x + line, y), (x, y + line), (x.wrapping_sub(line), y), (x, y.wrapping_sub(line))];
        Rgba(if changed(x, y) && !around().iter().all(|&(x, y)| changed(x, y)) { [255, 0, 170, 255] } else { [0; 4] })
    };
    let mut png = Cursor::new(Vec::new());
    RgbaImage::from_fn(width, height, pixel).write_to(&mut png, ImageFormat::Png).map_err(Error::new)?;
    Ok(raster::data_url("image/png", png.get_ref()))
}

fn escaped(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;")
}

//! The quality report: one page that needs no network, and no script but to zoom its maps.

mod appendix;
mod chart;
mod map;
mod mosaic;
mod navigation;
mod page;
mod range;
mod verdict;

use std::io::{self, Write};

use serde_json::Value;

use super::findings::Finding;
use super::scene::{Overview, Scene};
use super::voxels::Voxels;
use super::words::{self, Text};
use page::Page;

/// All that the page shows.
pub struct Report<'a> {
    /// Its heading.
    pub title: &'a str,
    /// What the run found.
    pub scene: &'a Scene,
    /// The pictures of the scene's first sheets.
    pub overviews: &'a [Overview],
    /// The occupancy map.
    pub voxels: Option<&'a Voxels>,
    /// Other pictures of the range data: a caption, and a PNG file.
    pub pictures: Vec<(String, Vec<u8>)>,
    /// Every warning, the gravest first.
    pub warnings: &'a [Finding],
    /// Sensor, quantity and reason, with how many measurements were not used.
    pub rejections: Vec<([&'a str; 3], usize)>,
    /// What navigation learnt of the sensors.
    pub estimates: Vec<Estimate<'a>>,
    /// The frames that are in no mosaic, and why.
    pub left_out: Vec<(String, String)>,
    /// The content of `summary.json`.
    pub summary: &'a Value,
    /// The files written, and their sizes.
    pub products: Vec<(String, u64)>,
    /// The files read.
    pub inputs: &'a [Input],
    /// The name and the text of each settings file.
    pub settings: Vec<(String, String)>,
}

/// One figure of a sensor.
pub struct Estimate<'a> {
    /// The sensor's name.
    pub sensor: &'a str,
    /// The figure's name, which ends in its unit.
    pub name: &'a str,
    /// Its value and standard deviation.
    pub value: [f64; 2],
    /// Whether it is a correction that the track was made with.
    pub applied: bool,
    /// What became of it, in words.
    pub outcome: &'a str,
}

/// One file that was read.
pub struct Input {
    /// What it is for: a sensor's name, or `settings`.
    pub role: String,
    /// From the pipeline file's folder.
    pub name: String,
    /// Its size.
    pub bytes: u64,
    /// Its BLAKE3 hash in hexadecimal, if it was taken.
    pub hash: Option<String>,
}

/// A heading for a run that was given none.
pub fn default_title(scene: &Scene) -> String {
    let what = match (scene.track.samples.is_empty(), scene.sheets.is_empty()) {
        (false, _) => "Survey",
        (true, false) => "Photomosaic",
        (true, true) => "Occupancy map",
    };
    let date = scene.span_s().and_then(|[start_s, _]| words::date(start_s));
    date.map_or_else(|| what.to_owned(), |date| format!("{what} of {date}"))
}

impl Report<'_> {
    /// Writes the page.
    pub fn write(&self, mut out: impl Write) -> io::Result<()> {
        let mut page = Page::default();
        verdict::write(&mut page, self);
        map::write(&mut page, self)?;
        navigation::write_sensors(&mut page, self);
        navigation::write(&mut page, self);
        mosaic::write(&mut page, self);
        range::write(&mut page, self)?;
        appendix::write(&mut page, self);
        let (contents, body) = page.finish();
        write!(
            out,
            r#"<!doctype html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src 'unsafe-inline'">
<title>{title} · quality report</title><link rel="icon" href="data:,">
<style>{style}</style></head>
<body><header><p class="kicker">Quality report</p><h1>{title}</h1><p class="where">{subtitle}</p><nav>{contents}</nav></header>
<main>{body}</main>
<script>{script}</script></body></html>
"#,
            title = Text(self.title),
            subtitle = Text(&self.subtitle()),
            style = include_str!("style.css"),
            script = include_str!("map.js"),
        )
    }

    fn subtitle(&self) -> String {
        let mut parts = Vec::new();
        if let Some([start_s, end_s]) = self.scene.span_s() {
            let (first, last) = (words::date(start_s), words::date(end_s));
            let day = |date: &Option<String>| date.as_ref().map_or_else(String::new, |date| format!("{date}, "));
            let next_day = if last == first { String::new() } else { day(&last) };
            let zone = if first.is_some() { "UTC" } else { "on the log's clock" };
            parts.push(format!("{}{} to {next_day}{} {zone}", day(&first), words::clock(start_s), words::clock(end_s)));
        }
        match &self.scene.georeference {
            Some(site) => {
                let origin = site.local().origin();
                let side = |degrees: f64, sides: [char; 2]| {
                    format!("{:.5}° {}", degrees.abs(), sides[usize::from(degrees < 0.0)])
                };
                parts.push(format!(
                    "{}, {}",
                    side(origin.latitude_deg, ['N', 'S']),
                    side(origin.longitude_deg, ['E', 'W'])
                ));
                let name = site.crs().wkt().split('"').nth(1).unwrap_or_default();
                parts.push(format!("{name} ({})", site.crs()));
            }
            None => parts.push("Not georeferenced".to_owned()),
        }
        parts.join("  ·  ")
    }
}

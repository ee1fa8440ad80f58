//! The quality report: one page that needs no network, and no script but to zoom its maps.
//!
//! Each section's module turns figures into the parts of a page. All markup is in `templates/report`.

mod appendix;
mod chart;
pub mod compare;
mod content;
mod control;
mod guide;
mod map;
mod mosaic;
mod navigation;
mod page;
mod products;
mod range;
mod svg;
pub mod voxels;

use std::cmp::Reverse;
use std::io::{self, Write};

use askama::Template;
use divemap_core::warning::Warning;
use divemap_quality::format::{clock, date};
use divemap_quality::scene::Scene;
use divemap_quality::verdict::Synopsis;
use serde::Deserialize;

pub use content::{Estimate, Input, Report, count_rejections};
use page::{Page, Part};
pub use products::is_product;

/// A heading for a run that was given none.
pub fn default_title(scene: &Scene) -> String {
    let what = match (scene.track.samples.is_empty(), scene.sheets.is_empty()) {
        (false, _) => "Survey",
        (true, false) => "Photomosaic",
        (true, true) => "Occupancy map",
    };
    let date = scene.span_s().and_then(|[start_s, _]| date(start_s));
    date.map_or_else(|| what.to_owned(), |date| format!("{what} of {date}"))
}

impl Report<'_> {
    /// Writes the page.
    pub fn write(&self, mut out: impl Write) -> io::Result<()> {
        let voxels = self.voxels.map(|voxels| voxels.count);
        let warnings = self.gravest_first();
        let synopsis = Synopsis::new(self.scene, &warnings, self.left_out.len(), voxels);
        let finding = |warning: &Warning| self.warnings.iter().find(|finding| finding.message == warning.message);
        let warnings: Vec<_> = warnings.iter().map(|warning| (warning, finding(warning))).collect();
        let mut page = Page::new(self.title, subtitle(self.scene), synopsis, &warnings);
        let maps = map::draw(self)?;
        if !maps.is_empty() {
            page.section("map", "Map");
            maps.into_iter().for_each(|map| page.add(Part::Map(Box::new(map))));
        }
        navigation::add_sensors(&mut page, self.scene);
        navigation::add(&mut page, self);
        mosaic::add(&mut page, self);
        control::add(&mut page, self.summary);
        range::add(&mut page, self)?;
        appendix::add(&mut page, self);
        page.write_into(&mut out)
    }

    /// The summary's warnings, and any findings that it lacks. Among equals, findings come first.
    fn gravest_first(&self) -> Vec<Warning> {
        let mut others = Vec::<Warning>::deserialize(&self.summary["warnings"]).unwrap_or_default();
        let mut warnings = Vec::new();
        for finding in self.warnings {
            let listed = others.iter().position(|warning| warning.message == finding.message);
            let unlisted = || Warning::check("", &finding.message, &finding.advice);
            warnings.push(listed.map_or_else(unlisted, |index| others.remove(index)));
        }
        warnings.append(&mut others);
        warnings.sort_by_key(|warning| Reverse(warning.severity));
        warnings
    }
}

/// When and where the dive was.
fn subtitle(scene: &Scene) -> String {
    let mut parts = Vec::new();
    if let Some([start_s, end_s]) = scene.span_s() {
        let [first, last] = [start_s, end_s].map(|time_s| date(time_s).map_or_else(String::new, |date| date + ", "));
        let next_day = if last == first { "" } else { &last };
        let zone = if first.is_empty() { "on the log's clock" } else { "UTC" };
        parts.push(format!("{first}{} to {next_day}{} {zone}", clock(start_s), clock(end_s)));
    }
    match &scene.georeference {
        Some(site) => {
            let origin = site.local().origin();
            let [latitude, longitude] = [(origin.latitude_deg, ['N', 'S']), (origin.longitude_deg, ['E', 'W'])]
                .map(|(degrees, sides)| format!("{:.5}° {}", degrees.abs(), sides[usize::from(degrees < 0.0)]));
            let name = site.crs().wkt().split('"').nth(1).unwrap_or_default();
            parts.extend([format!("{latitude}, {longitude}"), format!("{name} ({})", site.crs())]);
        }
        None => parts.push("Not georeferenced".to_owned()),
    }
    parts.join("  ·  ")
}

#[cfg(test)]
mod tests {
    use divemap_quality::findings::Finding;

    use super::*;

    #[test]
    fn text_is_escaped_and_long_lists_are_folded_or_cut() {
        let warning = Finding { message: "set `<b>`".into(), ..Finding::default() };
        let report = Report {
            title: "<i>",
            scene: &Scene::default(),
            overviews: &[],
            voxels: None,
            pictures: Vec::new(),
            warnings: &vec![warning; 10],
            rejections: Vec::new(),
            estimates: Vec::new(),
            left_out: vec![("<u>".into(), "blurred".into()); 203],
            summary: &serde_json::json!({ "warnings": [
                { "message": "a note", "advice": "", "severity": "note", "code": "no-fixes" },
                { "message": "stored without a severity", "advice": "" },
                { "message": "in the air", "advice": "", "severity": "wrong", "code": "far-from-track" },
            ] }),
            products: Vec::new(),
            inputs: &[],
            settings: Vec::new(),
        };
        let mut page = Vec::new();
        report.write(&mut page).unwrap();
        let page = String::from_utf8(page).unwrap();
        for part in ["<h1>&lt;i&gt;</h1>", "<summary>5 more</summary><ol start=\"9\">", "and 3 more"] {
            assert!(page.contains(part), "{part}");
        }
        assert_eq!(page.matches("<strong>Set <code>&lt;b&gt;</code>.</strong>").count(), 10);
        let order = ["results are wrong", "In the air", "Set <code>", "Stored without", "A note"]
            .map(|part| page.find(part).unwrap());
        assert!(order.is_sorted() && !page.contains("No problems found"), "{order:?}");
        assert_eq!(page.matches("&lt;u&gt;").count(), 200);
    }
}

//! The residuals of the ground control, from the summary's section.

use divemap_quality::format::number;
use divemap_quality::plane::Xy;
use serde_json::Value;

use super::page::Page;

fn rows(summary: &Value) -> impl Iterator<Item = &Value> {
    summary["control"]["residuals"].as_array().into_iter().flatten()
}

/// The name of each point that has a place, the index of its mosaic, and where it lies on that one's plane.
pub(super) fn places(summary: &Value) -> impl Iterator<Item = (&str, usize, Xy)> {
    rows(summary).filter_map(|row| {
        let (mosaic, point) = (row["place"][0].as_u64()?, &row["place"][1]);
        Some((row["name"].as_str()?, mosaic as usize, Xy::new(point[0].as_f64()?, point[1].as_f64()?)))
    })
}

pub(super) fn add(page: &mut Page<'_>, summary: &Value) {
    if rows(summary).next().is_none() {
        return;
    }
    page.section("control", "Control");
    let row = |row: &Value| {
        let text = |key: &str| row[key].as_str().unwrap_or_default().to_owned();
        let figure =
            |value: &Value, factor: f64| value.as_f64().map_or(String::new(), |value| number(value * factor, 3));
        let status = [text("status"), text("reason")].join(": ").trim_end_matches(": ").to_owned();
        let [x, y, z] = [0, 1, 2].map(|axis| figure(&row["residual_xyz_m"][axis], 1e3));
        let marks = row["marks"].as_u64().map_or(String::new(), |count| count.to_string());
        [
            text("name"),
            text("kind"),
            status,
            marks,
            figure(&row["error_px"], 1.0),
            figure(&row["residual_m"], 1e3),
            x,
            y,
            z,
        ]
    };
    page.table(
        ["`Name", "Kind", "Status", "#Marks", "#Error, px", "#Residual, mm", "#x", "#y", "#z"],
        rows(summary).map(row),
    );
}

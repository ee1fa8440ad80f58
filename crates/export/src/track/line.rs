//! A track as GeoJSON.

use std::io::{self, Write};

use divemap_core::geodesy::Geodetic;
use serde_json::{Value, json};

/// Writes places with their depths as one feature. The line is cut where it crosses longitude 180, as RFC 7946 asks.
pub fn write_geojson(out: &mut impl Write, track: &[(Geodetic, f64)], properties: &Value) -> io::Result<()> {
    write_parts(out, &[track], properties)
}

/// [`write_geojson`] for a track in parts, which no line joins.
pub(super) fn write_parts(
    out: &mut impl Write,
    parts: &[impl AsRef<[(Geodetic, f64)]>],
    properties: &Value,
) -> io::Result<()> {
    let mut lines: Vec<_> = parts.iter().flat_map(|part| cut_at_antimeridian(part.as_ref())).collect();
    if lines.len() > 1 {
        // A line needs two positions.
        lines.iter_mut().filter(|line| line.len() == 1).for_each(|line| line.push(line[0]));
    }
    let geometry = match &lines[..] {
        [line] if line.is_empty() => Value::Null,
        [line] if line.len() == 1 => json!({ "type": "Point", "coordinates": line[0] }),
        [line] => json!({ "type": "LineString", "coordinates": line }),
        _ => json!({ "type": "MultiLineString", "coordinates": lines }),
    };
    let feature = json!({ "type": "Feature", "properties": properties, "geometry": geometry });
    serde_json::to_writer(&mut *out, &json!({ "type": "FeatureCollection", "features": [feature] }))?;
    writeln!(out)
}

fn cut_at_antimeridian(track: &[(Geodetic, f64)]) -> Vec<Vec<[f64; 3]>> {
    let mut lines: Vec<Vec<[f64; 3]>> = vec![Vec::new()];
    let mut last: Option<[f64; 3]> = None;
    for (place, depth_m) in track {
        let point = [place.longitude_deg, place.latitude_deg, -depth_m];
        if let Some(last) = last.filter(|last| (point[0] - last[0]).abs() > 180.0) {
            let edge = 180.0_f64.copysign(last[0]);
            let share = ((edge - last[0]) / (point[0] + 2.0 * edge - last[0])).max(0.0);
            let [latitude, height] = [1, 2].map(|axis| last[axis] + (point[axis] - last[axis]) * share);
            lines.last_mut().into_iter().for_each(|line| line.push(rounded([edge, latitude, height])));
            lines.push(vec![rounded([-edge, latitude, height])]);
        }
        lines.last_mut().into_iter().for_each(|line| line.push(rounded(point)));
        last = Some(point);
    }
    lines
}

fn rounded([longitude, latitude, height]: [f64; 3]) -> [f64; 3] {
    [(longitude, 1e9), (latitude, 1e9), (height, 1e4)].map(|(value, unit)| (value * unit).round() / unit + 0.0)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_line_is_cut_at_longitude_180() {
        let track = [(179.0, 0.0), (-179.0, 2.0)]
            .map(|(longitude_deg, latitude_deg)| (Geodetic { latitude_deg, longitude_deg }, 5.0));
        let mut out = Vec::new();
        write_geojson(&mut out, &track, &json!({})).unwrap();
        let found: Value = serde_json::from_slice(&out).unwrap();
        let lines = json!([[[179.0, 0.0, -5.0], [180.0, 1.0, -5.0]], [[-180.0, 1.0, -5.0], [-179.0, 2.0, -5.0]]]);
        assert_eq!(found["features"][0]["geometry"]["coordinates"], lines);
    }
}

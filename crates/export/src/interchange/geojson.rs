//! Footprints and holes as GeoJSON (RFC 7946): longitude and latitude on WGS 84, rings anticlockwise.

use std::io::{self, Write};

use divemap_core::geodesy::Georeference;
use divemap_quality::format::iso;
use divemap_quality::plane::{Xy, signed_area};
use divemap_quality::scene::Scene;
use serde_json::{Value, json};

/// Writes one polygon for each frame on the map.
pub fn write_footprints(out: impl Write, scene: &Scene, site: &Georeference) -> io::Result<()> {
    let features = scene.mosaics_on_map().flat_map(|mosaic| {
        mosaic.shots.iter().zip(mosaic.links_by_frame()).filter_map(|(frame, (links, error_px))| {
            let properties = json!({
                "image": frame.name,
                "mosaic": format!("{}.tif", mosaic.name),
                "time": frame.time_s.map(iso),
                "area_m2": rounded(signed_area(&frame.footprint), 4),
                "links": links,
                "error_px": error_px.map(|error_px| rounded(error_px, 2)),
            });
            polygon(site, &frame.footprint, properties)
        })
    });
    write_collection(out, "footprints", features)
}

/// Writes one polygon for each hole in the coverage, numbered as in the report.
pub fn write_holes(out: impl Write, scene: &Scene, site: &Georeference) -> io::Result<()> {
    let features = scene.mosaics_on_map().flat_map(|mosaic| {
        (1..).zip(&mosaic.coverage.holes).filter_map(|(number, hole)| {
            let mosaic = format!("{}.tif", mosaic.name);
            polygon(site, &hole.outline, json!({ "hole": number, "mosaic": mosaic, "area_m2": rounded(hole.area, 4) }))
        })
    });
    write_collection(out, "holes", features)
}

/// Longitude and latitude of a map point. Longitudes stay within 180° of the site's, so no shape circles the Earth.
pub(super) fn longitude_latitude(site: &Georeference, point: Xy) -> Option<[f64; 2]> {
    let place = site.geodetic_from_map(point)?;
    let home_deg = (site.local().origin().longitude_deg + 180.0).rem_euclid(360.0) - 180.0;
    let turns = ((home_deg - place.longitude_deg) / 360.0).round();
    Some([place.longitude_deg + 360.0 * turns, place.latitude_deg].map(|degrees| rounded(degrees, 9)))
}

/// A ring in longitude and latitude, with its first point again at the end.
pub(super) fn closed_ring(site: &Georeference, ring: &[Xy]) -> Option<Vec<[f64; 2]>> {
    ring.get(2)?;
    ring.iter().chain(&ring[..1]).map(|&point| longitude_latitude(site, point)).collect()
}

fn rounded(value: f64, decimals: i32) -> f64 {
    (value * 10f64.powi(decimals)).round() / 10f64.powi(decimals)
}

fn polygon(site: &Georeference, ring: &[Xy], properties: Value) -> Option<Value> {
    let geometry = json!({ "type": "Polygon", "coordinates": [closed_ring(site, ring)?] });
    Some(json!({ "type": "Feature", "properties": properties, "geometry": geometry }))
}

fn write_collection(mut out: impl Write, name: &str, features: impl Iterator<Item = Value>) -> io::Result<()> {
    write!(out, r#"{{"type":"FeatureCollection","name":"{name}","features":["#)?;
    for (index, feature) in features.enumerate() {
        write!(out, "{}\n{feature}", if index == 0 { "" } else { "," })?;
    }
    writeln!(out, "\n]}}")
}

#[cfg(test)]
mod tests {
    use divemap_core::geodesy::Geodetic;

    use super::*;

    #[test]
    fn a_footprint_across_longitude_180_stays_small() {
        let site = Georeference::new(Geodetic { latitude_deg: -17.0, longitude_deg: 179.999_999 }, None).unwrap();
        let ring = closed_ring(&site, &[[-5.0, 0.0], [5.0, 0.0], [0.0, 5.0]].map(Xy::from)).unwrap();
        assert!(ring.iter().all(|[longitude, _]| (longitude - 180.0).abs() < 1e-4), "{ring:?}");
        assert_eq!(ring[0], ring[3]);
    }
}

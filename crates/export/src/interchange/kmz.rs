//! A KMZ for Google Earth: the mosaics, the track and the holes, draped on the seabed.

use std::io::{self, Seek, Write};

use divemap_core::geodesy::Georeference;
use divemap_quality::format::area;
use divemap_quality::plane::Xy;
use divemap_quality::scene::Scene;
use divemap_quality::series::evenly;
use zip::ZipWriter;
use zip::write::SimpleFileOptions;

use super::geojson::{closed_ring, longitude_latitude};
use crate::markup::Escaped;
use crate::overview::{Overview, png};

const MAX_TRACK_POINTS: usize = 10_000;
const ON_SEABED: &str = "<gx:altitudeMode>clampToSeaFloor</gx:altitudeMode>";

/// Writes the archive. `overviews` go with the scene's mosaics, and may be fewer.
pub fn write(
    out: impl Write + Seek,
    title: &str,
    scene: &Scene,
    site: &Georeference,
    overviews: &[Overview],
) -> io::Result<()> {
    let pictures: Vec<_> = scene.sheets.iter().zip(overviews).filter(|(mosaic, _)| mosaic.on_map).collect();
    // The default date is 1980, which keeps the clock out of the bytes.
    let options = SimpleFileOptions::DEFAULT.compression_method(zip::CompressionMethod::Stored);
    let mut archive = ZipWriter::new(out);
    archive.start_file("doc.kml", options)?;
    writeln!(
        archive,
        r#"<?xml version="1.0" encoding="UTF-8"?>
<kml xmlns="http://www.opengis.net/kml/2.2" xmlns:gx="http://www.google.com/kml/ext/2.2">
<Document><name>{}</name>
<Style id="track"><LineStyle><color>ff20c0ff</color><width>2</width></LineStyle></Style>
<Style id="hole"><LineStyle><color>ff6b18d6</color></LineStyle><PolyStyle><color>806b18d6</color></PolyStyle></Style>"#,
        Escaped(title)
    )?;
    for (mosaic, overview) in &pictures {
        write_overlay(&mut archive, &mosaic.name, overview.bounds, site)?;
    }
    write_track(&mut archive, scene, site)?;
    write_holes(&mut archive, scene, site)?;
    writeln!(archive, "</Document></kml>")?;
    for (mosaic, overview) in pictures {
        archive.start_file(format!("{}.png", mosaic.name), options)?;
        archive.write_all(&png(&overview.picture)?)?;
    }
    archive.finish()?.flush()
}

/// The grid's north is not true north, so the picture is pinned by its four corners.
fn write_overlay(out: &mut impl Write, name: &str, [low, high]: [Xy; 2], site: &Georeference) -> io::Result<()> {
    let Some(ring) = closed_ring(site, &[low, Xy::new(high.x, low.y), high, Xy::new(low.x, high.y)]) else {
        return Ok(());
    };
    writeln!(
        out,
        "<GroundOverlay><name>{0}</name><Icon><href>{0}.png</href></Icon>{ON_SEABED}\
         <gx:LatLonQuad>{1}</gx:LatLonQuad></GroundOverlay>",
        Escaped(name),
        coordinates(&ring[..4])
    )
}

fn write_track(out: &mut impl Write, scene: &Scene, site: &Georeference) -> io::Result<()> {
    for stretch in scene.track.stretches() {
        let samples = evenly(stretch, 2.max(MAX_TRACK_POINTS * stretch.len() / scene.track.samples.len()));
        let points: Vec<_> = samples.filter_map(|sample| longitude_latitude(site, sample.xy())).collect();
        if points.len() >= 2 {
            writeln!(
                out,
                "<Placemark><name>Track</name><styleUrl>#track</styleUrl>\
                 <LineString><tessellate>1</tessellate>{ON_SEABED}{}</LineString></Placemark>",
                coordinates(&points)
            )?;
        }
    }
    Ok(())
}

fn write_holes(out: &mut impl Write, scene: &Scene, site: &Georeference) -> io::Result<()> {
    for (number, hole) in scene.mosaics_on_map().flat_map(|mosaic| (1..).zip(&mosaic.coverage.holes)) {
        let Some(ring) = closed_ring(site, &hole.outline) else { continue };
        writeln!(
            out,
            "<Placemark><name>Hole {number}, {}</name><styleUrl>#hole</styleUrl><Polygon>{ON_SEABED}\
             <outerBoundaryIs><LinearRing>{}</LinearRing></outerBoundaryIs></Polygon></Placemark>",
            area(hole.area),
            coordinates(&ring)
        )?;
    }
    Ok(())
}

fn coordinates(points: &[[f64; 2]]) -> String {
    // Unlike GeoJSON readers, Google Earth wants longitudes within 180°, and joins points the short way.
    let pair = |[longitude, latitude]: &[f64; 2]| {
        format!("{:.9},{latitude:.9}", (longitude + 180.0).rem_euclid(360.0) - 180.0)
    };
    format!("<coordinates>{}</coordinates>", points.iter().map(pair).collect::<Vec<_>>().join(" "))
}

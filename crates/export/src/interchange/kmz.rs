//! A KMZ for Google Earth: the mosaics, the track and the holes, draped on the seabed.

use std::io::{self, Seek, Write};

use divemap_core::geodesy::Georeference;
use divemap_quality::format::area;
use divemap_quality::plane::{Xy, bounds};
use divemap_quality::scene::Scene;
use divemap_quality::series::evenly;
use image::{DynamicImage, Rgba, RgbaImage, imageops};
use nalgebra::Matrix2;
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
    let pictures: Vec<_> = scene
        .sheets
        .iter()
        .zip(overviews)
        .filter(|(mosaic, _)| mosaic.on_map)
        .filter_map(|(mosaic, overview)| Some((&mosaic.name, Overlay::new(overview, site)?)))
        .collect();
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
    for (index, (name, overlay)) in pictures.iter().enumerate() {
        // GDAL opens a KMZ as a picture only if its document, or a folder in that, has just one overlay.
        let [open, close] = if index == 0 { ["", ""] } else { ["<Folder><Folder>", "</Folder></Folder>"] };
        writeln!(archive, "{open}{}{close}", overlay.element(name))?;
    }
    write_track(&mut archive, scene, site)?;
    write_holes(&mut archive, scene, site)?;
    writeln!(archive, "</Document></kml>")?;
    for (name, overlay) in pictures {
        archive.start_file(format!("{name}.png"), options)?;
        archive.write_all(&png(&overlay.picture)?)?;
    }
    archive.finish()?.flush()
}

/// A picture resampled to rows of latitude, since the grid's north is not true north and GDAL takes no turned overlay.
struct Overlay {
    picture: DynamicImage,
    /// The longitude and latitude of its top left and bottom right corners.
    corners: [Xy; 2],
}

impl Overlay {
    fn new(Overview { picture, bounds: [low, high] }: &Overview, site: &Georeference) -> Option<Self> {
        let corner = |x: f64, y: f64| longitude_latitude(site, Xy::new(x, y)).map(Xy::from);
        let (top_left, picture) = (corner(low.x, high.y)?, picture.to_rgba8());
        let (across, down) = (corner(high.x, high.y)? - top_left, corner(low.x, low.y)? - top_left);
        let [least, most] = bounds([top_left, top_left + across, top_left + down, top_left + across + down])?;
        let share_from_degrees = Matrix2::from_columns(&[across, down]).try_inverse()?;
        let size = Xy::new(picture.width().into(), picture.height().into());
        let pixels_per_degree = Xy::from_fn(|axis, _| share_from_degrees.column(axis).component_mul(&size).norm());
        let size = (most - least).component_mul(&pixels_per_degree).map(|side| side.ceil().clamp(1.0, size.max()));
        let corners = [Xy::new(least.x, most.y), Xy::new(most.x, least.y)];
        let colour = |x: u32, y: u32| {
            let share = Xy::new(x.into(), y.into()).add_scalar(0.5).component_div(&size);
            let share = share_from_degrees * (corners[0] + (corners[1] - corners[0]).component_mul(&share) - top_left);
            imageops::sample_nearest(&picture, share.x as f32, share.y as f32).unwrap_or(Rgba([0; 4]))
        };
        Some(Self { picture: RgbaImage::from_fn(size.x as u32, size.y as u32, colour).into(), corners })
    }

    fn element(&self, name: &str) -> String {
        let [[west, north], [east, south]] = self.corners.map(Into::into);
        let name = Escaped(name);
        format!(
            "<GroundOverlay><name>{name}</name><Icon><href>{name}.png</href></Icon>{ON_SEABED}<LatLonBox><north>{north:.9}</north>\
             <south>{south:.9}</south><east>{east:.9}</east><west>{west:.9}</west></LatLonBox></GroundOverlay>"
        )
    }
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

//! Writes what is made of the returns themselves: the cloud and the terrain model.

use std::io::BufWriter;

use divemap_core::measurement::Kind;
use divemap_export::map::{CloudPoint, CloudWriter, Extent, Terrain};
use divemap_export::mosaic::MosaicColours;

use super::layer::Layer;
use super::space::Space;
use crate::error::{Error, Result};
use crate::workspace::Job;

/// Points are compressed this many at a time. Colouring wants more, since each batch decodes tiles of the mosaic.
const BATCH_POINTS: usize = 1 << 12;
const COLOURED_BATCH_POINTS: usize = 1 << 17;
/// The sine of 3°. A ray that falls less than that has met a wall or a ceiling, and not the ground.
const LEAST_DESCENT: f64 = 0.05;
const MOST_DEM_SIDE: f64 = 1e6;

#[derive(Default)]
pub(super) struct Cloud {
    pub(super) points: u64,
    pub(super) coloured: u64,
    /// Returns beyond the octree's cube.
    pub(super) outside: u64,
    /// Of `dem.tif` and of `dem.png`.
    pub(super) terrain: Option<(Extent, Extent)>,
}

pub(super) fn write(job: &Job<'_>, layers: &[Layer], space: &Space, mosaics: Option<&MosaicColours>) -> Result<Cloud> {
    let cell_m = job.pipeline.map.dem_resolution_m.unwrap_or(space.resolution_m);
    let span_m = layers
        .iter()
        .map(|layer| layer.measures.reach.size().xy().max())
        .fold(0.0, f64::max)
        .min(2.0 * space.reach_m());
    if span_m / cell_m > MOST_DEM_SIDE {
        return Err(Error::new(format!(
            "map.dem_resolution_m: {span_m:.0} m of soundings would be over a million cells across"
        )));
    }
    let (mut cloud, mut terrain) = (Cloud::default(), Terrain::new([space.origin.x, space.origin.y], cell_m));
    let site = space.georeference.as_ref();
    let batch_points = if mosaics.is_some() { COLOURED_BATCH_POINTS } else { BATCH_POINTS };
    job.out.write("cloud.laz", |file| -> Result<(), Box<dyn std::error::Error>> {
        // The LAS writer must own its file.
        let file = BufWriter::with_capacity(1 << 16, file.get_ref().try_clone()?);
        let mut writer = CloudWriter::new(file, site, space.origin, space.reach_m(), mosaics.is_some())?;
        let (mut batch, mut coloured) = (Vec::new(), 0);
        let mut flush = |batch: &mut Vec<CloudPoint>| -> Result<(), Box<dyn std::error::Error>> {
            coloured += mosaics.map_or(Ok(0), |mosaics| paint(batch, mosaics))?;
            writer.write(batch)?;
            batch.clear();
            Ok(())
        };
        for layer in layers {
            each_point(job, layer, |point, is_ground| {
                if !space.holds(point.place_m) {
                    cloud.outside += 1;
                    return Ok(());
                }
                if is_ground {
                    terrain.add(point.place_m);
                }
                cloud.points += 1;
                batch.push(point);
                if batch.len() < batch_points { Ok(()) } else { flush(&mut batch).map_err(Error::new) }
            })?;
        }
        flush(&mut batch)?;
        cloud.coloured = coloured;
        Ok(writer.finish()?)
    })?;
    if let Some(extent) = terrain.extent() {
        job.out.write("dem.tif", |file| terrain.write_geotiff(file, site))?;
        cloud.terrain = Some((extent, job.out.write("dem.png", |file| terrain.write_picture(file))?));
    }
    Ok(cloud)
}

/// Hands over each return, and whether it is a sounding of the ground.
fn each_point(job: &Job<'_>, layer: &Layer, mut each: impl FnMut(CloudPoint, bool) -> Result<()>) -> Result<()> {
    let sensor = &job.pipeline.sensors[layer.sensor];
    // A sonar's echo has no known height.
    let sounds = sensor.kind != Kind::Sonar;
    // Whole numbers are kept. Decibels and fractions are stretched over the 16 bits.
    let (zero, gain) = match layer.measures.intensities {
        Some((least, most)) if most > least && (least < 0.0 || most <= 1.0 || most > 65_535.0) => {
            (least, 65_535.0 / (most - least))
        }
        _ => (0.0, 1.0),
    };
    for scan in layer.spool.read(layer.figures.scans)? {
        let scan = scan?;
        for (index, place_m) in scan.hits(sensor.range.max_range_m) {
            let mut point = CloudPoint::default();
            (point.place_m, point.source) = (place_m, (layer.sensor + 1) as u16);
            point.time_s =
                scan.time_s.map(|time_s| time_s + f64::from(scan.delays_s.get(index).copied().unwrap_or(0.0)));
            point.intensity =
                scan.intensities.get(index).map_or(0, |intensity| ((intensity - zero) * gain + 0.5) as u16);
            let descends =
                scan.origin(index).is_none_or(|from| from.z - place_m.z > LEAST_DESCENT * (from - place_m).norm());
            each(point, sounds && descends)?;
        }
    }
    Ok(())
}

/// Gives points the colour of the mosaic, and tells how many it covers.
fn paint(points: &mut [CloudPoint], mosaics: &MosaicColours) -> Result<u64> {
    let colours = mosaics
        .colours(&points.iter().map(|point| [point.place_m.x, point.place_m.y]).collect::<Vec<_>>())
        .map_err(Error::new)?;
    points.iter_mut().zip(&colours).for_each(|(point, colour)| point.colour = colour.unwrap_or_default());
    Ok(colours.iter().flatten().count() as u64)
}

//! What is written from the scans themselves: their returns as a cloud, and their matched poses as a table.

use std::io::{self, Seek, Write};

use divemap_core::measurement::Kind;
use divemap_range::mapping::{MatchedPose, OctreeCube, SensorScans};

use super::cloud::{CloudPoint, CloudWriter};
use super::terrain::Terrain;
use crate::mosaic::MosaicColours;
use crate::table::{Cell, write_table};

/// Points are compressed this many at a time. Colouring wants more, since each batch decodes tiles of the mosaic.
const BATCH_POINTS: usize = 1 << 12;
const COLOURED_BATCH_POINTS: usize = 1 << 17;
/// The sine of 3°. A ray that falls less than that has met a wall or a ceiling, and not the ground.
const MIN_DESCENT_SINE: f64 = 0.05;

#[derive(Default)]
pub struct CloudCounts {
    pub points: u64,
    pub coloured: u64,
    /// Returns beyond the octree's cube, which are left out.
    pub outside: u64,
}

/// Writes every return as LAZ, and adds those that are soundings of the ground to `terrain`.
pub fn write_cloud(
    out: impl Write + Seek + Send + Sync + 'static,
    sensors: &[SensorScans],
    cube: &OctreeCube,
    mosaics: Option<&MosaicColours>,
    terrain: &mut Terrain,
) -> io::Result<CloudCounts> {
    let site = cube.georeference.as_ref();
    let mut writer = CloudWriter::new(out, site, cube.origin, cube.half_edge_m(), mosaics.is_some())?;
    let (mut batch, mut counts) = (Vec::new(), CloudCounts::default());
    let mut flush = |batch: &mut Vec<CloudPoint>| {
        counts.points += batch.len() as u64;
        counts.coloured += mosaics.map_or(Ok(0), |mosaics| colour(batch, mosaics))?;
        writer.write(batch).map(|()| batch.clear())
    };
    for scans in sensors {
        let sensor = &scans.sensor;
        // Whole numbers are kept. Decibels and fractions are stretched over the 16 bits.
        let (zero, gain) = match scans.statistics.intensity_range {
            Some((min, max)) if max > min && (min < 0.0 || max <= 1.0 || max > 65_535.0) => {
                (min, 65_535.0 / (max - min))
            }
            _ => (0.0, 1.0),
        };
        for scan in scans.read().map_err(io::Error::other)? {
            let scan = scan.map_err(io::Error::other)?;
            for (index, place_m) in scan.hits(sensor.settings.max_range_m) {
                if !cube.contains(place_m) {
                    counts.outside += 1;
                    continue;
                }
                let ray = scan.origin(index).map(|from| from - place_m);
                // A sonar's echo has no known height.
                if sensor.kind != Kind::Sonar && ray.is_none_or(|ray| ray.z > MIN_DESCENT_SINE * ray.norm()) {
                    terrain.add(place_m);
                }
                let intensity = scan.intensities.get(index).map_or(0, |logged| ((logged - zero) * gain + 0.5) as u16);
                let source = (sensor.index + 1) as u16;
                batch.push(CloudPoint { place_m, time_s: scan.point_time_s(index), intensity, source, colour: [0; 3] });
                if batch.len() >= if mosaics.is_some() { COLOURED_BATCH_POINTS } else { BATCH_POINTS } {
                    flush(&mut batch)?;
                }
            }
        }
    }
    flush(&mut batch)?;
    writer.finish().map(|()| counts)
}

/// Gives points the colour of the mosaic, and tells how many it covers.
fn colour(points: &mut [CloudPoint], mosaics: &MosaicColours) -> io::Result<u64> {
    let colours =
        mosaics.colours(&points.iter().map(|point| [point.place_m.x, point.place_m.y]).collect::<Vec<_>>())?;
    points.iter_mut().zip(&colours).for_each(|(point, colour)| point.colour = colour.unwrap_or_default());
    Ok(colours.iter().flatten().count() as u64)
}

pub fn write_scan_poses(out: &mut impl Write, poses: &[MatchedPose]) -> io::Result<()> {
    let header = ["time", "x_m", "y_m", "z_m", "roll_deg", "pitch_deg", "yaw_deg", "matched"];
    write_table(out, header, poses, |MatchedPose { time_s, map_from_sensor, matched, .. }| {
        let time = time_s.map_or(Cell::Empty, |time_s| Cell::Fixed(time_s, 6));
        let [x, y, z] = [0, 1, 2].map(|axis| Cell::Fixed(map_from_sensor.translation.vector[axis], 4));
        let angles: [f64; 3] = map_from_sensor.rotation.euler_angles().into();
        let [roll, pitch, yaw] = angles.map(|angle| Cell::Fixed(angle.to_degrees(), 4));
        [time, x, y, z, roll, pitch, yaw, Cell::Text(if *matched { "true" } else { "false" })]
    })
}

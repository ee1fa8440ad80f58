//! The cloud as compressed LAS 1.4.

use std::io::{self, Seek, Write};

use divemap_core::geodesy::Georeference;
use divemap_core::scan::las_from_unix;
use las::point::Format;
use las::{Builder, GpsTimeType, PointDataBuilder, Transform, Vector, Writer};
use nalgebra::Point3;

/// One return.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct CloudPoint {
    /// In the map frame.
    pub place_m: Point3<f64>,
    /// Unix seconds; stored as GPS time, or as zero if unknown.
    pub time_s: Option<f64>,
    /// Zero if unknown.
    pub intensity: u16,
    /// Which sensor measured it: LAS's point source id.
    pub source: u16,
    /// Black if unknown.
    pub colour: [u16; 3],
}

/// Streams points to a `.laz` file.
pub struct CloudWriter<W: Write + Seek + Send + Sync + 'static> {
    writer: Writer<W>,
    /// The place that is stored as zero, and the length of one stored step on each axis.
    centre_m: Point3<f64>,
    step_m: [f64; 3],
}

impl<W: Write + Seek + Send + Sync + 'static> CloudWriter<W> {
    /// Starts a file for points within `reach_m` of `centre_m` on each axis. All three axes are in the CRS's unit.
    pub fn new(
        out: W,
        georeference: Option<&Georeference>,
        centre_m: Point3<f64>,
        reach_m: f64,
        coloured: bool,
    ) -> io::Result<Self> {
        Self::in_steps(out, georeference, centre_m, [reach_m, 0.001], coloured)
    }

    /// The same with coordinates in steps of `min_step` of the CRS's unit, unless 32 bits of those do not reach.
    pub(super) fn in_steps(
        out: W,
        georeference: Option<&Georeference>,
        centre_m: Point3<f64>,
        [reach_m, min_step]: [f64; 2],
        coloured: bool,
    ) -> io::Result<Self> {
        let metres_per_unit = georeference.map_or(1.0, |site| site.crs().metres_per_unit());
        let ground_m = georeference.map_or(1.0, Georeference::metres_per_unit);
        let scale = 10f64.powf((reach_m / metres_per_unit.min(ground_m) / 2e9).log10().ceil()).max(min_step);
        let xy = georeference.map_or(centre_m.coords.xy(), |site| site.grid_from_map(centre_m.coords.xy()));
        let [x, y, z] = [xy.x, xy.y, centre_m.z / metres_per_unit].map(|offset| Transform { scale, offset });

        let mut builder = Builder::from((1, 4));
        builder.point_format = Format::new(if coloured { 7 } else { 6 }).map_err(io::Error::other)?;
        builder.point_format.is_compressed = true;
        builder.transforms = Vector { x, y, z };
        builder.generating_software = concat!("divemap ", env!("CARGO_PKG_VERSION")).into();
        builder.gps_time_type = GpsTimeType::Standard;
        // These point formats need the WKT bit, even with no CRS to go with it.
        builder.has_wkt_crs = true;
        let mut header = builder.into_header().map_err(io::Error::other)?;
        if let Some(site) = georeference {
            header.set_wkt_crs([site.crs().wkt().as_bytes(), &[0]].concat()).map_err(io::Error::other)?;
        }
        let writer = Writer::new(out, header).map_err(io::Error::other)?;
        Ok(Self { writer, centre_m, step_m: [ground_m, ground_m, metres_per_unit].map(|unit_m| scale * unit_m) })
    }

    /// Appends points.
    pub fn write(&mut self, points: &[CloudPoint]) -> io::Result<()> {
        let format = *self.writer.header().point_format();
        let mut records = Vec::with_capacity(points.len() * usize::from(format.len()));
        for point in points {
            let mut record = [0; 36];
            for axis in 0..3 {
                let steps = ((point.place_m[axis] - self.centre_m[axis]) / self.step_m[axis]).round() as i32;
                record[4 * axis..][..4].copy_from_slice(&steps.to_le_bytes());
                record[30 + 2 * axis..][..2].copy_from_slice(&point.colour[axis].to_le_bytes());
            }
            record[12..14].copy_from_slice(&point.intensity.to_le_bytes());
            // Return one of one.
            record[14] = 0x11;
            record[20..22].copy_from_slice(&point.source.to_le_bytes());
            record[22..30].copy_from_slice(&point.time_s.map_or(0.0, las_from_unix).to_le_bytes());
            records.extend_from_slice(&record[..format.len().into()]);
        }
        let batch = PointDataBuilder::new().for_header(self.writer.header()).build_from_bytes(records);
        batch.and_then(|batch| self.writer.write_points(&batch)).map_err(io::Error::other)
    }

    /// Completes the header. A writer that is dropped without this may hide a failure.
    pub fn finish(self) -> io::Result<()> {
        self.writer.into_inner().map_err(io::Error::other)?.flush()
    }
}

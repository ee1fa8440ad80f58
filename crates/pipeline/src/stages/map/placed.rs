//! A scan in the map frame, and a file of them.

use std::fs::File;
use std::io::{BufReader, BufWriter, Read, Write};
use std::path::Path;

use divemap_core::pose::Pose;
use divemap_range::fan::Fan;
use nalgebra::Point3;
use serde::{Deserialize, Serialize};
use tempfile::NamedTempFile;

use crate::error::{InFile, Result};

/// What makes one update of the map. Every number in it is finite.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Placed {
    pub(super) time_s: Option<f64>,
    /// At `time_s`; `None` if the sensor's place is not known.
    pub(super) map_from_sensor: Option<Pose>,
    pub(super) points: Vec<Point3<f64>>,
    /// Each of these lists is empty, or has one entry for each point. With no origins, all rays start at the sensor.
    pub(super) origins: Vec<Point3<f64>>,
    pub(super) intensities: Vec<f32>,
    pub(super) delays_s: Vec<f32>,
    /// A sonar's beams. They update the map, and `points` are only their echoes for the cloud.
    pub(super) fans: Vec<Fan>,
    /// It came with a pose or coordinates that nothing ties to the navigation or to the Earth.
    pub(super) in_own_frame: bool,
    /// It is one slice of a rotating scanner's sweep, and more follow.
    pub(super) is_partial: bool,
}

impl Placed {
    pub(super) fn origin(&self, index: usize) -> Option<Point3<f64>> {
        self.origins.get(index).copied().or_else(|| Some(self.map_from_sensor?.translation.vector.into()))
    }

    pub(super) fn range_m(&self, index: usize) -> Option<f64> {
        Some((self.points[index] - self.origin(index)?).norm())
    }

    /// The returns within range, with their indices.
    pub(super) fn hits(&self, max_range_m: Option<f64>) -> impl Iterator<Item = (usize, Point3<f64>)> {
        let in_range =
            move |index| max_range_m.is_none_or(|most_m| self.range_m(index).is_none_or(|range_m| range_m <= most_m));
        self.points.iter().copied().enumerate().filter(move |&(index, _)| in_range(index))
    }

    /// Keeps the points for which `keep` is true, and tells how many went.
    pub(super) fn retain(&mut self, keep: &[bool]) -> u64 {
        fn sift<T>(list: &mut Vec<T>, keep: &[bool]) {
            let mut keep = keep.iter();
            list.retain(|_| keep.next() == Some(&true));
        }
        let before = self.points.len();
        sift(&mut self.points, keep);
        sift(&mut self.origins, keep);
        sift(&mut self.intensities, keep);
        sift(&mut self.delays_s, keep);
        (before - self.points.len()) as u64
    }

    pub(super) fn transform(&mut self, by: &Pose) {
        self.points.iter_mut().chain(&mut self.origins).for_each(|point| *point = by * *point);
        self.map_from_sensor
            .iter_mut()
            .chain(self.fans.iter_mut().map(|fan| &mut fan.map_from_beam))
            .for_each(|pose| *pose = by * *pose);
    }
}

/// Scans that wait on disk. Each is its length and then its bytes.
pub(super) struct Spool(BufWriter<NamedTempFile>);

impl Spool {
    pub(super) fn new(scratch: &Path) -> Result<Self> {
        Ok(Self(BufWriter::with_capacity(1 << 16, NamedTempFile::new_in(scratch).in_file(scratch)?)))
    }

    pub(super) fn push(&mut self, scan: &Placed) -> Result<()> {
        let bytes = postcard::to_stdvec(scan).in_file(self.path())?;
        self.0
            .write_all(&(bytes.len() as u64).to_le_bytes())
            .and_then(|()| self.0.write_all(&bytes))
            .in_file(self.path())
    }

    pub(super) fn flush(&mut self) -> Result<()> {
        self.0.flush().in_file(self.path())
    }

    /// The first `count` scans. Several readers may run at once.
    pub(super) fn read(&self, count: u64) -> Result<impl Iterator<Item = Result<Placed>>> {
        let mut input = BufReader::with_capacity(1 << 16, File::open(self.path()).in_file(self.path())?);
        Ok((0..count).map(move |_| {
            let mut length = [0; 8];
            input.read_exact(&mut length).in_file(self.path())?;
            let mut bytes = vec![0; u64::from_le_bytes(length) as usize];
            input.read_exact(&mut bytes).in_file(self.path())?;
            postcard::from_bytes(&bytes).in_file(self.path())
        }))
    }

    fn path(&self) -> &Path {
        self.0.get_ref().path()
    }
}

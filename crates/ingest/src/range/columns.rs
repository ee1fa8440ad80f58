//! What the cloud formats share: records of typed columns, and handing points over in parts.

use std::io::{BufRead, Read};
use std::path::Path;

use divemap_core::geodesy::InputCrs;
use divemap_core::pose::Pose;
use divemap_core::scan::Scan;
use nalgebra::Point3;

use super::record::{Coordinates, Record};
use super::source::{Source, number, read_up_to};
use crate::error::{Error, Location};
use crate::logs::{Input, MIN_UNIX_S, Number, parse_time};

/// A cloud is handed over in parts of at most this many points.
const PART_POINTS: usize = 1 << 20;
const MAX_LINE_BYTES: u64 = 1 << 20;

/// Gathers a cloud's points, and hands them over whenever there are enough.
pub(super) struct CloudBuffer {
    scan: Scan,
    coordinates: Coordinates,
    pub(super) viewpoint: Option<Pose>,
}

impl CloudBuffer {
    pub(super) fn new(coordinates: Coordinates) -> Self {
        Self { scan: Scan::default(), coordinates, viewpoint: None }
    }

    /// Every point of a file has an intensity or none has, and likewise a time.
    pub(super) fn push(
        &mut self,
        source: &mut Source<'_>,
        point: Point3<f64>,
        intensity: Option<f64>,
        time_s: Option<f64>,
    ) -> Result<(), Error> {
        let scan = &mut self.scan;
        if scan.time_s.is_none() {
            scan.time_s = time_s.filter(|time_s| time_s.is_finite() && *time_s >= MIN_UNIX_S);
        }
        scan.points_m.push(point);
        scan.intensities.extend(intensity.map(|intensity| intensity as f32));
        scan.delays_s.extend(time_s.map(|time_s| (time_s - scan.time_s.unwrap_or(0.0)) as f32));
        if scan.points_m.len() < PART_POINTS { Ok(()) } else { self.flush(source) }
    }

    pub(super) fn flush(&mut self, source: &mut Source<'_>) -> Result<(), Error> {
        let mut scan = std::mem::take(&mut self.scan);
        // Recorders name each scan's file after its time.
        let stem = source.path.file_stem().unwrap_or_default().to_string_lossy();
        let named = stem.rsplit(['_', '-']).next().filter(|stamp| stamp.len() >= 10).and_then(parse_time);
        scan.time_s = scan.time_s.or(named.filter(|&time_s| time_s >= MIN_UNIX_S));
        scan.world_from_sensor = self.viewpoint;
        if scan.points_m.is_empty() {
            return Ok(());
        }
        let coordinates = self.coordinates(source)?;
        source.give(Record::Cloud(scan, coordinates))
    }

    /// The `crs` setting outranks the file, and the file a `.prj` beside it. One that has no heights leaves the file's.
    pub(super) fn coordinates(&self, source: &Source<'_>) -> Result<Coordinates, Error> {
        let (own, beside) = (self.coordinates.crs, source.path.with_extension("prj"));
        let given = match &source.options.log.crs {
            Some(setting) => setting.parse::<InputCrs>().map_err(|cause| source.error(cause))?,
            None if own.is_some_and(InputCrs::is_usable) || !beside.is_file() => return Ok(self.coordinates),
            None => {
                let text = crate::camera::text::read(&beside, 1)?;
                text.parse().unwrap_or_else(|_| InputCrs::from_wkt(&text))
            }
        };
        Ok(Coordinates::of(own.into_iter().fold(given, InputCrs::or_heights_of)))
    }
}

pub(super) struct Column {
    pub(super) name: String,
    pub(super) kind: Number,
    /// Values in each record. Only the first is read.
    pub(super) count: usize,
}

impl Column {
    pub(super) fn width(&self) -> usize {
        self.kind.size() * self.count
    }
}

/// The columns of a cloud's points, and which of them are wanted.
pub(super) struct PointLayout {
    pub(super) columns: Vec<Column>,
    xyz: [usize; 3],
    intensity: Option<usize>,
    time: Option<usize>,
}

impl PointLayout {
    pub(super) fn new(columns: Vec<Column>) -> Result<Self, String> {
        let find = |names: &[&str]| {
            columns.iter().position(|column| names.contains(&column.name.to_lowercase().trim_start_matches("scalar_")))
        };
        let axis = |name| find(&[name]).ok_or_else(|| format!("its points have no {name}"));
        let (xyz, intensity) =
            ([axis("x")?, axis("y")?, axis("z")?], find(&["intensity", "reflectivity", "reflectance"]));
        Ok(Self { xyz, intensity, time: find(&["time", "timestamp", "time_stamp", "t"]), columns })
    }

    /// Where each column starts in a record, in the unit of `size`, and last the record's length.
    pub(super) fn offsets(&self, size: impl Fn(&Column) -> usize) -> Vec<usize> {
        self.columns.iter().fold(vec![0], |mut offsets, column| {
            offsets.push(offsets[offsets.len() - 1] + size(column));
            offsets
        })
    }

    /// Takes one point, given the value of each column.
    pub(super) fn push(
        &self,
        parts: &mut CloudBuffer,
        source: &mut Source<'_>,
        value: impl Fn(usize) -> f64,
    ) -> Result<(), Error> {
        let seconds = |column: usize| match value(column) {
            // Drivers log nanoseconds as whole numbers, or as floats when they count from 1970.
            time if !matches!(self.columns[column].kind, Number::F32 | Number::F64) || time > 1e17 => time / 1e9,
            time => time,
        };
        parts.push(source, self.xyz.map(&value).into(), self.intensity.map(&value), self.time.map(seconds))
    }

    /// Reads `points` records: in binary if a byte order is given, else as lines of text.
    pub(super) fn read(
        &self,
        source: &mut Source<'_>,
        body: &mut Body<'_>,
        mut parts: CloudBuffer,
        points: u64,
        big_endian: Option<bool>,
    ) -> Result<(), Error> {
        let offsets = self.offsets(|column| if big_endian.is_some() { column.width() } else { column.count });
        let mut record = vec![0; offsets[self.columns.len()]];
        for done in 0..points {
            let cut_off = || source.error(format!("is cut off after {done} of {points} points"));
            if let Some(order) = big_endian {
                body.input.read_exact(&mut record).map_err(|_| cut_off())?;
                self.push(&mut parts, source, |at| self.columns[at].kind.read(&record[offsets[at]..], order))?;
                continue;
            }
            let line = body.line()?.ok_or_else(cut_off)?;
            let words = line.split_whitespace().take(record.len());
            let values: Vec<_> = words.map(number).collect::<Result<_, _>>().map_err(|cause| body.error(cause))?;
            if values.len() < record.len() {
                return Err(body.error("the line has too few values"));
            }
            self.push(&mut parts, source, |column| values[offsets[column]])?;
        }
        parts.flush(source)
    }
}

/// A file that starts as lines of text, and may go on as bytes.
pub(super) struct Body<'a> {
    path: &'a Path,
    input: Input,
    line: u64,
}

impl<'a> Body<'a> {
    pub(super) fn open(path: &'a Path) -> Result<Self, Error> {
        Ok(Self { path, input: crate::logs::open(path)?, line: 0 })
    }

    /// The next line that is not blank.
    pub(super) fn line(&mut self) -> Result<Option<String>, Error> {
        loop {
            let mut line = Vec::new();
            let count = self.input.by_ref().take(MAX_LINE_BYTES).read_until(b'\n', &mut line);
            self.line += 1;
            if count.map_err(|cause| Error::new(self.path, Location::File, cause))? == 0 {
                return Ok(None);
            }
            if !line.trim_ascii().is_empty() {
                return Ok(Some(crate::text::decode_line(&line, &mut String::new()).to_owned()));
            }
        }
    }

    pub(super) fn bytes(&mut self, count: u64) -> Result<Vec<u8>, Error> {
        let mut bytes = Vec::new();
        let whole = read_up_to(&mut self.input, count, &mut bytes);
        let whole = whole.map_err(|cause| Error::new(self.path, Location::File, cause))?;
        whole.then_some(bytes).ok_or_else(|| Error::new(self.path, Location::File, "is cut off"))
    }

    pub(super) fn error(&self, cause: impl std::fmt::Display) -> Error {
        Error::new(self.path, Location::Line(self.line), cause)
    }
}

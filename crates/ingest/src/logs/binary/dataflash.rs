//! ArduPilot's `.BIN` log, whose records are laid out as its own FMT records say.

use std::path::Path;

use divemap_core::measurement::Kind;
use divemap_core::scan::unix_from_las;
use divemap_core::statistics::median;

use super::mavlink::FACING_DOWN;
use super::{Context, Number, Scanner, Start};
use crate::Error;
use crate::logs::Damage;
use crate::logs::quantity::{Quantity::*, Sample};
use crate::logs::sink::{DERIVED_RANK, Sink, Source};
use crate::logs::time::WEEK_S;

const MARK: [u8; 2] = [0xa3, 0x95];
const FMT: u8 = 128;
const FMT_BYTES: usize = 89;
/// Adjusted standard GPS time, whose conversion knows the leap seconds, is GPS time less this.
const GPS_ADJUSTMENT_S: f64 = 1e9;

#[derive(Clone, Default)]
struct RecordFormat {
    name: String,
    length: usize,
    /// Name, format letter and offset.
    columns: Vec<(String, u8, usize)>,
}

impl RecordFormat {
    fn parse(record: &[u8]) -> Option<Self> {
        let text = |from: usize, to: usize| str::from_utf8(record[from..to].split(|byte| *byte == 0).next()?).ok();
        let mut layout = Self { name: text(5, 9)?.to_owned(), length: usize::from(record[4]), columns: Vec::new() };
        let mut offset = 3;
        for (letter, name) in text(9, 25)?.bytes().zip(text(25, FMT_BYTES)?.split(',')) {
            layout.columns.push((name.to_owned(), letter, offset));
            offset += match (number(letter), letter) {
                (Some((number, _)), _) => number.size(),
                (_, b'g') => 2,
                (_, b'n') => 4,
                (_, b'N') => 16,
                (_, b'Z' | b'a') => 64,
                // The columns after one of a newer type are lost, not the record.
                _ => break,
            };
        }
        (offset <= layout.length).then_some(layout)
    }

    fn value(&self, record: &[u8], name: &str) -> Option<f64> {
        let &(_, letter, at) = self.columns.iter().find(|column| column.0 == name)?;
        number(letter).map(|(number, divisor)| number.read(record.get(at..).unwrap_or_default(), false) / divisor)
    }
}

/// The type that a format letter stands for, and what its value is divided by.
fn number(letter: u8) -> Option<(Number, f64)> {
    use Number::*;
    const LETTERS: &[u8] = b"bBMhHiIqQfdcCeEL";
    const TYPES: [Number; 16] = [I8, U8, U8, I16, U16, I32, U32, I64, U64, F32, F64, I16, U16, I32, U32, I32];
    let divisor = match letter {
        b'c' | b'C' | b'e' | b'E' => 100.0,
        b'L' => 1e7,
        _ => 1.0,
    };
    Some((TYPES[memchr::memchr(letter, LETTERS)?], divisor))
}

pub(crate) fn starts(head: &[u8]) -> bool {
    let describes_itself = b"\xa3\x95\x80\x80\x59FMT\0";
    head.starts_with(&[MARK[0], MARK[1], FMT])
        || memchr::memmem::find(&head[..head.len().min(4096)], describes_itself).is_some()
}

/// Records have no checksum, so one counts only if another follows it, or the file or its padding ends there.
fn start(bytes: &[u8], context: Context, layouts: &[RecordFormat]) -> Start {
    let length = match *bytes {
        [0xa3] | [0xa3, 0x95] => return Start::Needs(3),
        [0xa3, 0x95, FMT, ..] => FMT_BYTES,
        [0xa3, 0x95, id, ..] if layouts[usize::from(id)].length > 0 => layouts[usize::from(id)].length,
        _ => return Start::Garbage,
    };
    match bytes.get(length..) {
        Some([0xa3, 0x95, ..]) => Start::Record(length),
        Some([] | [_]) if context.at_end => Start::Record(length),
        Some([_, _, ..]) if memchr::memmem::find(&bytes[2..length + 1], &MARK).is_none() => Start::Record(length),
        Some([_, _, ..]) => Start::Garbage,
        _ => Start::Needs(length + 2),
    }
}

fn each_record(path: &Path, mut each: impl FnMut(&RecordFormat, &[u8]) -> Result<(), String>) -> Result<Damage, Error> {
    let mut layouts = vec![RecordFormat::default(); 256];
    let mut scanner = Scanner::open(path)?;
    while scanner.advance(|bytes, context| start(bytes, context, &layouts)) {
        let record = scanner.record();
        let outcome = match record[2] {
            FMT => RecordFormat::parse(record)
                .map(|layout| layouts[usize::from(record[3])] = layout)
                .ok_or_else(|| "a damaged FMT record".to_owned()),
            id => each(&layouts[usize::from(id)], record),
        };
        outcome.unwrap_or_else(|cause| scanner.reject(cause));
    }
    Ok(scanner.damage)
}

/// The Unix time at which the autopilot started, by the median of the GPS records: a single one may be a week off.
fn boot_time(path: &Path) -> Result<Option<f64>, Error> {
    let mut boots_s = Vec::new();
    each_record(path, |layout, record| {
        let value = |name| layout.value(record, name);
        if layout.name == "GPS" && value("Status") >= Some(2.0) {
            let week = value("GWk").filter(|week| *week > 1024.0);
            let unix_s =
                week.zip(value("GMS")).map(|(week, ms)| unix_from_las(week * WEEK_S + ms / 1e3 - GPS_ADJUSTMENT_S));
            boots_s.extend(unix_s.zip(value("TimeUS")).map(|(unix_s, us)| unix_s - us / 1e6));
        }
        Ok(())
    })?;
    Ok(median(boots_s))
}

pub(crate) fn decode(path: &Path, sink: &mut Sink<'_>) -> Result<(), Error> {
    let boot_s = boot_time(path)?.unwrap_or_else(|| sink.clock_for(path).count(0.0, None).unwrap_or(0.0));
    let damage = each_record(path, |layout, record| {
        let value = |name: &str| layout.value(record, name);
        let time_s = || value("TimeUS").map(|us| boot_s + us / 1e6).ok_or("the record has no TimeUS");
        if layout.name == "GPA" {
            time_s().into_iter().zip(value("HAcc")).for_each(|(time_s, sigma_m)| sink.amend_sigma(time_s, sigma_m));
        }
        let Some((source, mut sample)) = reading(&layout.name, value) else { return Ok(()) };
        sample.time_s = time_s()?;
        let instance = ["I", "Instance", "C"].into_iter().find_map(value).unwrap_or(0.0) as u8;
        // The autopilot's own barometers, inside the hull, are numbered first.
        let later = if layout.name == "BARO" { 3 - instance.min(3) } else { instance.min(3) };
        let tag = if instance == 0 { String::new() } else { instance.to_string() };
        let source = Source { rank: source.rank + later, ..source }.tagged(&tag);
        if let (Kind::Depth, Some(pascals)) = (source.kind, value("Press")) {
            let is_first = layout.name == "BARO" && instance == 0;
            sink.remark(&source, |remarks| remarks.barometer_reads(pascals / 1e4, is_first));
        }
        sink.push(&source, &sample)
    })?;
    sink.damage.absorb(damage);
    Ok(())
}

fn reading(name: &str, value: impl Fn(&str) -> Option<f64>) -> Option<(Source<'_>, Sample)> {
    let sample = Sample::at(0.0);
    let (kind, rank, sample) = match name {
        "ATT" => (Kind::Attitude, 0, Sample::attitude(0.0, ["Roll", "Pitch", "Yaw"].map(value))),
        "BARO" | "BAR2" | "BAR3" if value("Health") != Some(0.0) => {
            (Kind::Depth, 0, sample.with([(Depth, -value("Alt")?)]))
        }
        "GPS" if value("Status")? >= 2.0 => {
            (Kind::Position, 0, sample.with([(Latitude, value("Lat")), (Longitude, value("Lng"))]))
        }
        "VISO" => {
            let velocity =
                [value("PosDX")?, value("PosDY")?, value("PosDZ")?].map(|step| step / value("dt").unwrap_or(0.0));
            (Kind::Velocity, 0, Sample::velocity(0.0, velocity, value("conf") != Some(0.0)))
        }
        // Status 4 is a good range. A quality of 0 is no signal, and one of -1 is not known.
        "RFND"
            if value("Orient").is_none_or(|o| o == f64::from(FACING_DOWN))
                && value("Stat").is_none_or(|s| s == 4.0)
                && value("Quality") != Some(0.0) =>
        {
            (Kind::Altitude, 0, sample.with([(Altitude, value("Dist"))]))
        }
        "XKF1" | "NKF1" => {
            let place = [(North, value("PN")), (East, value("PE")), (Depth, value("PD"))];
            (Kind::Position, DERIVED_RANK, sample.with(place))
        }
        _ => return None,
    };
    Some((Source::new(name, kind, rank), sample))
}

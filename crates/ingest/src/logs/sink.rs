//! Receives the records of a log that holds several streams, and picks a sensor's own.

use std::path::Path;

use divemap_core::measurement::{Kind, Readings};
use divemap_core::pose::Mount;

use super::collect::{Collector, Conventions};
use super::columns::Header;
use super::quantity::Sample;
use super::remarks::{self, Remarks};
use super::{Clock, Damage, Log, Note, ReadSettings, Stream};
use crate::{Error, Location};

/// Far more topics or beacons than a log has. Names beyond them are damage.
const MAX_STREAMS: usize = 4096;
/// From this rank on, a stream is a vehicle's own estimate or command rather than a sensor.
pub(crate) const DERIVED_RANK: u8 = 50;
pub(crate) const COMMAND_RANK: u8 = DERIVED_RANK + 20;
/// From this rank on, a stream is another vehicle's or measures something else, and is read only by its name.
pub(crate) const FOREIGN_RANK: u8 = 120;

/// Which stream a record belongs to.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Source<'a> {
    pub(crate) name: &'a str,
    /// Tells apart the streams of one name: a talker, a beacon or an instance. May be empty.
    pub(crate) tag: &'a str,
    pub(crate) kind: Kind,
    /// Of the streams that fit a sensor, that with the least rank is taken.
    pub(crate) rank: u8,
    pub(crate) conventions: Conventions,
}

impl<'a> Source<'a> {
    pub(crate) const fn new(name: &'a str, kind: Kind, rank: u8) -> Self {
        Self { name, tag: "", kind, rank, conventions: Conventions::PLAIN }
    }

    pub(crate) fn tagged(self, tag: &'a str) -> Self {
        Self { tag, ..self }
    }
}

struct StreamBuffer {
    name: String,
    tag: String,
    kind: Kind,
    rank: u8,
    /// `None` for a stream that is not wanted.
    collector: Option<Collector>,
    times_s: Vec<f64>,
    remarks: Remarks,
}

impl StreamBuffer {
    fn full_name(&self) -> String {
        if self.tag.is_empty() { self.name.clone() } else { format!("{}@{}", self.name, self.tag) }
    }
}

pub(crate) struct Sink<'a> {
    pub(crate) settings: &'a ReadSettings,
    /// `None` gathers every stream.
    pub(crate) wanted: Option<Kind>,
    /// Of the file read last, for the next to follow.
    pub(crate) clock: Clock,
    /// Of the table read last: the parts of a log that was cut into pieces have no header of their own.
    pub(crate) header: Option<Header>,
    pub(crate) damage: Damage,
    /// In a bag, how far the IMU's accelerometer says that the body's z axis points down, summed over its messages.
    pub(crate) downward_mps2: f64,
    /// The columns, sheets and topics that no stream reads.
    pub(crate) unused: Vec<String>,
    notes: Vec<Note>,
    streams: Vec<StreamBuffer>,
}

impl<'a> Sink<'a> {
    pub(crate) fn new(wanted: Option<Kind>, settings: &'a ReadSettings) -> Self {
        let (clock, damage, notes, streams) = Default::default();
        Self { settings, wanted, clock, header: None, damage, downward_mps2: 0.0, unused: Vec::new(), notes, streams }
    }

    /// The clock for the next file.
    pub(crate) fn clock_for(&self, path: &Path) -> Clock {
        let mut clock = Clock::new(path, self.settings);
        clock.follow(&self.clock);
        clock
    }

    pub(crate) fn note(&mut self, note: Note) {
        if !self.notes.contains(&note) {
            self.notes.push(note);
        }
    }

    /// Whether the `stream` setting, if there is one, names this stream.
    pub(crate) fn is_named(&self, name: &str, tag: &str) -> bool {
        let Some(wanted) = &self.settings.stream else { return true };
        let same =
            |a: &str, b: &str| a.trim_start_matches(['/', '$', ':']).eq_ignore_ascii_case(b.trim_start_matches('/'));
        // GPGGA, as the log writes it.
        let with_talker = wanted
            .trim_start_matches('$')
            .split_at_checked(2)
            .filter(|(talker, rest)| name.len() == 3 && same(rest, name) && (same(talker, tag) || tag.is_empty()));
        same(wanted, name)
            || with_talker.is_some()
            || wanted.rsplit_once('@').is_some_and(|(a, b)| same(a, name) && same(b, tag))
    }

    /// Lists a stream, and tells whether its records are wanted.
    pub(crate) fn wants(&mut self, source: &Source<'_>) -> bool {
        self.stream(source).is_some_and(|stream| stream.collector.is_some())
    }

    /// Lets a reader say something of one stream as a whole.
    pub(crate) fn remark(&mut self, source: &Source<'_>, remark: impl FnOnce(&mut Remarks)) {
        if let Some(stream) = self.stream(source) {
            remark(&mut stream.remarks);
        }
    }

    /// The remarks on all streams of these names.
    pub(crate) fn remarks_on(&mut self, names: &[&str]) -> impl Iterator<Item = &mut Remarks> {
        self.streams.iter_mut().filter(|stream| names.contains(&stream.name.as_str())).map(|stream| &mut stream.remarks)
    }

    /// The error is the cause of refusing the record.
    pub(crate) fn push(&mut self, source: &Source<'_>, sample: &Sample) -> Result<(), String> {
        let stream = self.stream(source).ok_or("the log has too many streams")?;
        match &mut stream.collector {
            Some(_) if !sample.time_s.is_finite() => Err("the time is not a number".into()),
            Some(collector) if source.kind.is_navigation() => collector.push(sample),
            Some(_) => {
                stream.times_s.push(sample.time_s);
                Ok(())
            }
            None => Ok(()),
        }
    }

    /// Gives the fixes of this moment an error that came after them.
    pub(crate) fn amend_sigma(&mut self, time_s: f64, sigma_m: f64) {
        let collectors = self.streams.iter_mut().filter_map(|stream| stream.collector.as_mut());
        collectors.for_each(|collector| collector.amend_sigma(time_s, sigma_m));
    }

    fn stream(&mut self, source: &Source<'_>) -> Option<&mut StreamBuffer> {
        // Comparing empty strings, whose pointers dangle, costs glibc's vector code more than reading a whole row.
        let same = |a: &str, b: &str| if a.is_empty() { b.is_empty() } else { a == b };
        let is_it = |s: &StreamBuffer| s.kind == source.kind && same(&s.name, source.name) && same(&s.tag, source.tag);
        if let Some(index) = self.streams.iter().position(is_it) {
            return Some(&mut self.streams[index]);
        }
        if self.streams.len() == MAX_STREAMS {
            return None;
        }
        let kind = self.wanted.unwrap_or(source.kind);
        let penalty = penalty(kind, source.kind).filter(|_| self.is_named(source.name, source.tag));
        self.streams.push(StreamBuffer {
            name: source.name.to_owned(),
            tag: source.tag.to_owned(),
            kind: source.kind,
            rank: source.rank + penalty.unwrap_or(0),
            collector: penalty.map(|_| Collector::new(kind, self.settings, source.conventions)),
            times_s: Vec::new(),
            remarks: Remarks::default(),
        });
        self.streams.last_mut()
    }

    /// Every stream that has readings, and the notes on the log as a whole.
    pub(crate) fn into_streams(mut self) -> (Vec<Stream>, Log) {
        let mut log = Log { notes: std::mem::take(&mut self.notes), ..Log::default() };
        log.count(&self.damage);
        (finish_all(self.streams, false).map(|(stream, _)| stream).collect(), log)
    }

    /// That of the stream that fits the sensor best, whether or not it has readings yet.
    pub(crate) fn into_mount(self) -> Option<Mount> {
        let wanted = self.streams.into_iter().filter(|stream| stream.collector.is_some());
        wanted.min_by_key(|stream| stream.rank.max(stream.remarks.min_rank))?.remarks.mount
    }

    /// The stream that fits the sensor best. `path` is for messages.
    pub(crate) fn into_log(mut self, path: &Path, format: &str) -> Result<Log, Error> {
        let describe = |stream: &StreamBuffer| format!("{} ({})", stream.full_name(), stream.kind.name());
        let all: Vec<_> = self.streams.iter().filter(|stream| !stream.name.is_empty()).take(60).map(describe).collect();
        let kind = self.wanted.map_or("", Kind::name);
        let mut fitting: Vec<_> = finish_all(std::mem::take(&mut self.streams), true).collect();
        fitting.retain(|(stream, _)| !stream.is_foreign() || self.settings.stream.is_some());
        fitting.sort_by_key(|(stream, _)| stream.rank);
        let least = fitting.first().map(|(stream, _)| stream.rank);
        fitting.retain(|(stream, _)| Some(stream.rank) == least);
        if let [(first, _), _, ..] = &fitting[..] {
            let names: Vec<_> = fitting.iter().take(60).map(|(stream, _)| stream.name.as_str()).collect();
            let advice = format!("choose one, as in `stream = {:?}`", first.name);
            let cause = format!("has several {kind} streams: {}; {advice}", names.join(", "));
            return Err(Error::new(path, Location::File, cause));
        }
        let Some((stream, dropped)) = fitting.pop() else {
            self.damage.check(0)?;
            let mut cause = format!("holds no {kind} readings");
            cause.extend(self.settings.stream.iter().map(|name| format!(" in a stream {name:?}")));
            cause.extend((!self.settings.filter.is_empty()).then_some(" that the filter keeps"));
            cause.extend((!all.is_empty()).then(|| format!("; its streams are {}", all.join(", "))));
            cause.extend(self.notes.iter().take(3).map(|note| format!("; {}. {}", note.message, note.advice)));
            return Err(Error::new(path, Location::File, cause));
        };
        let format = if stream.name.is_empty() { format.to_owned() } else { format!("{format} {}", stream.name) };
        let notes = [&self.notes[..], &stream.notes].concat();
        let Stream { readings, times_s, mount, .. } = stream;
        let mut log = Log { format, readings, times_s, rejected: dropped, notes, mount, camera_info: None };
        log.count(&self.damage);
        Ok(log)
    }
}

/// What it costs in rank for a sensor to read a stream of another kind, if it can.
pub(crate) fn penalty(sensor: Kind, stream: Kind) -> Option<u8> {
    match (sensor, stream) {
        _ if sensor == stream => Some(0),
        (Kind::Position | Kind::Attitude, Kind::Pose) | (Kind::Points | Kind::Laser, Kind::Points | Kind::Laser) => {
            Some(0)
        }
        (Kind::Altitude, Kind::Velocity | Kind::Pose) | (Kind::Depth, Kind::Position | Kind::Pose) => Some(20),
        _ => None,
    }
}

fn finish_all(mut streams: Vec<StreamBuffer>, is_for_use: bool) -> impl Iterator<Item = (Stream, u64)> {
    remarks::find_dry_barometers(streams.iter_mut().map(|stream| &mut stream.remarks).collect(), is_for_use);
    streams.into_iter().filter_map(finish)
}

/// The stream if it holds anything, and the count of records dropped for their times.
fn finish(buffer: StreamBuffer) -> Option<(Stream, u64)> {
    let name = buffer.full_name();
    let StreamBuffer { kind, rank, collector, mut times_s, remarks, .. } = buffer;
    let Remarks { min_rank, mount, mut notes, .. } = remarks;
    let (collector, rank) = (collector?, rank.max(min_rank));
    let (assumed_enu, suspected_air_dbar) = (collector.assumes_enu(), collector.suspected_air_dbar());
    let (readings, dropped) = collector.finish(&mut notes);
    times_s.sort_by(f64::total_cmp);
    let holds = readings != Readings::default() || !times_s.is_empty();
    holds.then_some((
        Stream {
            name,
            kind,
            rank,
            derived: rank >= DERIVED_RANK,
            readings,
            times_s,
            assumed_enu,
            suspected_air_dbar,
            notes,
            mount,
        },
        dropped,
    ))
}

//! `divemap check`: what each sensor logged, and whether the logs belong together.

use std::fmt::{self, Write as _};

use divemap_core::duration::format_duration;
use divemap_core::measurement::Kind;
use divemap_ingest::logs::{Log, format_time, overlap};
use divemap_quality::gaps::gap_threshold_s;

use super::others;
use crate::settings::Sensor;
use crate::stages::logs::read_all;
use crate::{Error, Observer, Pipeline, Result, Warning};

const BAR_CELLS: usize = 60;

/// The state of a pipeline's inputs. It prints as a table of the sensors and a chart of their times.
#[derive(Debug)]
pub struct Checked {
    rows: Vec<Row>,
    problems: Vec<Error>,
}

/// What is known of one sensor's log.
#[derive(Debug, Default)]
pub(super) struct Figures {
    pub(super) format: String,
    pub(super) records: u64,
    pub(super) rejected: u64,
    /// Of each record, earliest first; or fewer, down to none, where the format does not tell.
    pub(super) times_s: Vec<f64>,
}

#[derive(Debug)]
struct Row {
    name: String,
    kind: Kind,
    /// `None` if the log cannot be read.
    figures: Option<Figures>,
}

/// Reads every input of a pipeline, and writes nothing.
pub fn check(pipeline: &Pipeline, observer: &dyn Observer) -> Checked {
    let logs = read_all(&pipeline.sensors, others::is_read_as_log, observer);
    let mut checked = Checked { rows: Vec::new(), problems: Vec::new() };
    let mut spans = Vec::new();
    for (sensor, log) in pipeline.sensors.iter().zip(logs) {
        let logged = log.transpose().map(|log| log.map(|log| figures(sensor, log, observer)));
        let figures = logged.and_then(|logged| others::figures(pipeline, sensor, logged, observer));
        let figures = figures.map_err(|problem| checked.problems.push(problem)).ok();
        let span = figures.as_ref().and_then(Figures::span).filter(|_| sensor.kind != Kind::Tide);
        spans.extend(span.map(|span| sensor.span(span)));
        checked.rows.push(Row { name: sensor.name.clone(), kind: sensor.kind, figures });
    }
    match overlap::check_all(&spans) {
        Ok(warning) => warning.iter().for_each(|warning| observer.warn(warning)),
        Err(problem) => checked.problems.push(problem.into()),
    }
    checked
}

fn figures(sensor: &Sensor, log: Log, observer: &dyn Observer) -> Figures {
    for note in &log.notes {
        observer.warn(&Warning::new(format!("sensor {}: {}", sensor.name, note.message), &note.advice));
    }
    let invalid = log.readings.velocities.iter().filter(|velocity| !velocity.valid).count() as u64;
    let times_s = if log.times_s.is_empty() { log.readings.times_s() } else { log.times_s };
    Figures { format: log.format, records: times_s.len() as u64 - invalid, rejected: log.rejected + invalid, times_s }
}

impl Checked {
    /// Fails with all that would stop a run.
    pub fn verdict(&self) -> Result<()> {
        let mut problems: Vec<_> = self.problems.iter().map(Error::to_string).collect();
        problems.dedup();
        if problems.is_empty() { Ok(()) } else { Err(Error::new(problems.join("\nerror: "))) }
    }

    fn timed(&self) -> impl Iterator<Item = (&Row, &Figures, (f64, f64))> {
        let rows = self.rows.iter().filter(|row| row.kind != Kind::Tide);
        rows.filter_map(|row| Some((row, row.figures.as_ref()?, row.figures.as_ref()?.span()?)))
    }

    /// A bar for each sensor, marked where it has records.
    fn chart(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let spans = || self.timed().map(|(_, _, span)| span);
        let Some((start_s, end_s)) = spans().reduce(|a, b| (a.0.min(b.0), a.1.max(b.1))) else { return Ok(()) };
        let cell =
            |time_s: f64| (((time_s - start_s) / (end_s - start_s) * BAR_CELLS as f64) as usize).min(BAR_CELLS - 1);
        let width = self.timed().map(|(row, ..)| row.name.chars().count()).max().unwrap_or(0);
        writeln!(f, "\nFrom {} to {}:", format_time(start_s), format_time(end_s))?;
        for (row, figures, _) in self.timed() {
            let (mut bar, longest_s) = (['.'; BAR_CELLS], figures.longest_usual_interval_s());
            figures.times_s.iter().for_each(|&time_s| bar[cell(time_s)] = '#');
            for pair in figures.times_s.windows(2).filter(|pair| pair[1] - pair[0] <= longest_s) {
                bar[cell(pair[0])..=cell(pair[1])].fill('#');
            }
            writeln!(f, "{:width$}  {}", row.name, String::from_iter(bar))?;
        }
        match spans().reduce(|a, b| (a.0.max(b.0), a.1.min(b.1))).filter(|_| spans().count() > 1) {
            Some((from_s, to_s)) if to_s >= from_s => {
                writeln!(
                    f,
                    "All overlap for {} of {}.",
                    format_duration(to_s - from_s),
                    format_duration(end_s - start_s)
                )
            }
            Some(_) => writeln!(f, "There is no time at which all overlap."),
            None => Ok(()),
        }
    }
}

impl Figures {
    fn span(&self) -> Option<(f64, f64)> {
        Some((*self.times_s.first()?, *self.times_s.last()?))
    }

    fn intervals_s(&self) -> impl Iterator<Item = f64> {
        self.times_s.windows(2).map(|pair| pair[1] - pair[0])
    }

    fn usual_interval_s(&self) -> Option<f64> {
        let (start_s, end_s) = self.span()?;
        if (self.times_s.len() as u64) < self.records {
            return Some((end_s - start_s) / (self.records - 1) as f64).filter(|interval_s| *interval_s > 0.0);
        }
        let mut intervals_s: Vec<_> = self.intervals_s().filter(|interval_s| *interval_s > 0.0).collect();
        intervals_s.sort_by(f64::total_cmp);
        intervals_s.get(intervals_s.len().saturating_sub(1) / 2).copied()
    }

    fn longest_usual_interval_s(&self) -> f64 {
        let has_all_times = self.times_s.len() as u64 >= self.records;
        self.usual_interval_s().filter(|_| has_all_times).map_or(f64::INFINITY, |_| gap_threshold_s(&self.times_s))
    }

    fn cells(&self) -> [String; 7] {
        let longest_s = self.longest_usual_interval_s();
        let gaps: Vec<_> = self.intervals_s().filter(|interval_s| *interval_s > longest_s).collect();
        let gaps = match gaps.iter().copied().reduce(f64::max) {
            Some(most_s) => format!("{}, up to {}", gaps.len(), format_duration(most_s)),
            None if longest_s.is_finite() => "none".to_owned(),
            None => "-".to_owned(),
        };
        let rate = self.usual_interval_s().map(|interval_s| match interval_s {
            ..=10.0 => format!("{:.2} Hz", interval_s.recip()),
            _ => format!("1 in {}", format_duration(interval_s)),
        });
        let [rate, start, span] = [
            rate,
            self.span().map(|span| format_time(span.0)),
            self.span().map(|span| format_duration(span.1 - span.0)),
        ]
        .map(|cell| cell.unwrap_or_else(|| "-".to_owned()));
        [
            self.records.to_string(),
            rate,
            start,
            span,
            gaps,
            self.rejected.to_string(),
            self.format.escape_debug().to_string(),
        ]
    }
}

impl fmt::Display for Checked {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let titles = ["sensor", "kind", "records", "rate", "start (UTC)", "span", "gaps", "rejected", "format"];
        let mut table = vec![titles.map(str::to_owned).to_vec()];
        for row in &self.rows {
            let cells =
                row.figures.as_ref().map_or_else(|| vec!["unreadable".to_owned()], |figures| figures.cells().to_vec());
            table.push([vec![row.name.clone(), row.kind.name().to_owned()], cells].concat());
        }
        f.write_str(&aligned(&table))?;
        self.chart(f)
    }
}

/// Rows of cells as lines, with each column as wide as its widest cell.
pub(super) fn aligned(table: &[Vec<String>]) -> String {
    let width =
        |column: usize| table.iter().filter_map(|row| Some(row.get(column)?.chars().count())).max().unwrap_or(0);
    let mut text = String::new();
    for row in table {
        let cells: Vec<_> = row.iter().enumerate().map(|(column, cell)| format!("{cell:0$}", width(column))).collect();
        let _ = writeln!(text, "{}", cells.join("  ").trim_end());
    }
    text
}

//! `divemap check`: what each sensor logged, and whether the logs belong together.

use std::fmt;

use divemap_core::duration::format_duration;
use divemap_core::measurement::Kind;
use divemap_ingest::logs::{format_time, overlap};
use divemap_quality::log_statistics::LogStatistics;

use super::describe;
use crate::error::{Error, Result};
use crate::settings::Pipeline;
use crate::stages::logs::read_all;
use crate::workspace::Observer;

const BAR_CELLS: usize = 60;

/// The state of a pipeline's inputs. It prints as a table of the sensors and a chart of their times.
#[derive(Debug)]
pub struct Checked {
    rows: Vec<Row>,
    problems: Vec<Error>,
}

#[derive(Debug)]
struct Row {
    name: String,
    kind: Kind,
    /// `None` if the log cannot be read.
    statistics: Option<LogStatistics>,
}

/// Reads every input of a pipeline, and writes nothing.
pub fn check(pipeline: &Pipeline, observer: &dyn Observer) -> Checked {
    pipeline.warnings.iter().for_each(|warning| observer.warn(warning));
    let logs = read_all(&pipeline.sensors, describe::is_read_as_log, observer);
    let mut checked = Checked { rows: Vec::new(), problems: Vec::new() };
    let mut spans = Vec::new();
    for (sensor, log) in pipeline.sensors.iter().zip(logs) {
        let statistics = log.transpose().and_then(|log| describe::sensor(pipeline, sensor, log, observer));
        let statistics = statistics.map_err(|problem| checked.problems.push(problem)).ok();
        let span = statistics.as_ref().and_then(LogStatistics::span_s).filter(|_| sensor.kind != Kind::Tide);
        spans.extend(span.map(|span| sensor.span(span)));
        checked.rows.push(Row { name: sensor.name.clone(), kind: sensor.kind, statistics });
    }
    match overlap::check_all(&spans) {
        Ok(warning) => warning.iter().for_each(|warning| observer.warn(warning)),
        Err(problem) => checked.problems.push(problem.into()),
    }
    checked
}

impl Checked {
    /// Fails with all that would stop a run.
    pub fn verdict(&self) -> Result<()> {
        let mut problems: Vec<_> = self.problems.iter().map(Error::to_string).collect();
        problems.dedup();
        if problems.is_empty() { Ok(()) } else { Err(Error::new(problems.join("\nerror: "))) }
    }

    fn timed(&self) -> impl Iterator<Item = (&Row, &LogStatistics, (f64, f64))> {
        let rows = self.rows.iter().filter(|row| row.kind != Kind::Tide);
        rows.filter_map(|row| Some((row, row.statistics.as_ref()?, row.statistics.as_ref()?.span_s()?)))
    }

    /// A bar for each sensor, marked where it has records.
    fn chart(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let spans = || self.timed().map(|(_, _, span)| span);
        let Some((start_s, end_s)) = spans().reduce(|a, b| (a.0.min(b.0), a.1.max(b.1))) else { return Ok(()) };
        let width = self.timed().map(|(row, ..)| row.name.chars().count()).max().unwrap_or(0);
        writeln!(f, "\nFrom {} to {}:", format_time(start_s), format_time(end_s))?;
        for (row, statistics, _) in self.timed() {
            let bar = statistics.presence::<BAR_CELLS>((start_s, end_s)).map(|present| if present { '#' } else { '.' });
            writeln!(f, "{:width$}  {}", row.name, String::from_iter(bar))?;
        }
        match spans().reduce(|a, b| (a.0.max(b.0), a.1.min(b.1))).filter(|_| spans().count() > 1) {
            Some((from_s, to_s)) if to_s >= from_s => {
                let [shared, whole] = [to_s - from_s, end_s - start_s].map(format_duration);
                writeln!(f, "All overlap for {shared} of {whole}.")
            }
            Some(_) => writeln!(f, "There is no time at which all overlap."),
            None => Ok(()),
        }
    }
}

fn cells(log: &LogStatistics) -> Vec<String> {
    let rate = log.period_s().map(|period_s| match period_s {
        ..=10.0 => format!("{:.2} Hz", period_s.recip()),
        _ => format!("1 in {}", format_duration(period_s)),
    });
    let start = log.span_s().map(|span| format_time(span.0));
    let length = log.span_s().map(|span| format_duration(span.1 - span.0));
    let gaps = log.gaps_s().map(|gaps_s| match gaps_s.iter().copied().reduce(f64::max) {
        Some(max_s) => format!("{}, up to {}", gaps_s.len(), format_duration(max_s)),
        None => "none".to_owned(),
    });
    let [rate, start, length, gaps] = [rate, start, length, gaps].map(|cell| cell.unwrap_or_else(|| "-".to_owned()));
    let format = log.format.escape_debug().to_string();
    vec![log.records.to_string(), rate, start, length, gaps, log.rejected.to_string(), format]
}

impl fmt::Display for Checked {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let titles = ["sensor", "kind", "records", "rate", "start (UTC)", "span", "gaps", "rejected", "format"];
        let mut table = vec![titles.map(str::to_owned).to_vec()];
        for row in &self.rows {
            let cells = row.statistics.as_ref().map_or_else(|| vec!["unreadable".to_owned()], cells);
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
    let line = |row: &Vec<String>| {
        let cells: Vec<_> = row.iter().enumerate().map(|(column, cell)| format!("{cell:0$}", width(column))).collect();
        format!("{}\n", cells.join("  ").trim_end())
    };
    table.iter().map(line).collect()
}

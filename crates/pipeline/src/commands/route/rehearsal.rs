//! The files of a rehearsal: the maps and routes that it reads, and the summary and picture that it leaves.

use std::path::Path;

use divemap_core::geodesy::{Geodetic, LocalFrame};
use divemap_ingest::logs::{Lines, ReadSettings, Table};
use divemap_octree::Octree;
use divemap_sim::{Ending, Inputs, MapWorld, Report, Summary, Trial, Waypoint};
use nalgebra::Vector2;
use serde::Serialize;
use serde_json::json;

use super::map_file::Anchor;
use super::picture::{self, Panel};
use crate::error::{Error, InFile, Result};
use crate::workspace::output::OutputFolder;
use crate::workspace::{Outcome, Warning};

/// The version of the layout of a rehearsal's `summary.json`.
const SUMMARY_VERSION: u32 = 1;

/// Reads files by paths relative to this scenario file.
pub(crate) struct Beside<'a>(pub(crate) &'a Path);

impl Inputs for Beside<'_> {
    fn octree(&self, name: &str) -> Result<MapWorld, String> {
        read_world(&self.0.with_file_name("").join(name)).map_err(|error| error.to_string())
    }

    fn route(&self, name: &str) -> Result<Vec<Waypoint>, String> {
        read_route(&self.0.with_file_name("").join(name)).map_err(|error| error.to_string())
    }
}

fn read_world(path: &Path) -> Result<MapWorld> {
    let world = MapWorld::new(Octree::load(path).in_file(path)?);
    let Some(anchor) = Anchor::beside(path)? else { return Ok(world) };
    let on_earth = anchor.geodetic([0.0; 3]).and_then(|origin| {
        Some((origin, anchor.map_place(LocalFrame::new(origin).geodetic(Vector2::x() * 10.0), 0.0)?))
    });
    let (origin, [x, y, _]) =
        on_earth.ok_or_else(|| Error::in_file(path, format!("its origin is outside {}", anchor.crs)))?;
    Ok(world.georeferenced(origin, anchor.origin[2], [x, y]))
}

/// No row is skipped: without one of its waypoints a route would cut a corner.
fn read_route(path: &Path) -> Result<Vec<Waypoint>> {
    // A row that starts with a spreadsheet's error, such as #REF!, would pass for a comment.
    let mut lines = Lines::open(path)?;
    while let Some(line) = lines.next_line()? {
        let cell = line.split([',', ';', '\t']).next().unwrap_or_default();
        if cell == "#N/A" || (cell.starts_with('#') && cell.ends_with(['!', '?']) && !cell.contains(' ')) {
            return Err(lines.error("a waypoint has a spreadsheet's error in place of a number").into());
        }
    }
    let mut table = Table::open(path, &ReadSettings::default())?;
    let (x, y) = (table.required("x_m", &[])?, table.required("y_m", &[])?);
    let [z, latitude, longitude] = ["z_m", "latitude_deg", "longitude_deg"].map(|name| table.field(name, &[]));
    let (z, degrees) = (z?, latitude?.zip(longitude?));
    let mut waypoints = Vec::new();
    while let Some(row) = table.next_row()? {
        let value = |field| row.value(field)?.ok_or_else(|| row.error("a waypoint has an empty cell"));
        let place = match &degrees {
            Some((latitude, longitude)) => {
                Some(Geodetic { latitude_deg: value(latitude)?, longitude_deg: value(longitude)? })
            }
            None => None,
        };
        waypoints.push(Waypoint::new([value(&x)?, value(&y)?], z.as_ref().map(value).transpose()?, place));
    }
    Ok(waypoints)
}

/// Writes `summary.json`, `rehearsal.png` and, if there were trials, `trials.csv`.
pub(crate) fn summarise(report: &Report<'_>, trials: &[Vec<Trial>], out: &OutputFolder) -> Result<Outcome> {
    let (summaries, mut outcome) = (report.summaries(), Outcome::default());
    for summary in &summaries {
        outcome.headlines.push((summary.name.clone(), headline(summary)));
        if summary.collisions > 0 {
            let message = format!("{} ran into something", summary.name);
            outcome.warnings.push(Warning::new(message, "truth/state.csv shows where: its clearance_m is 0 there."));
        }
    }
    let tallies: Vec<Tally> = trials.iter().map(|trials| Tally::of(trials)).collect();
    outcome.headlines.extend(tallies.iter().map(|tally| ("Trials".to_owned(), tally.line())));
    let summary = json!({
        "version": SUMMARY_VERSION,
        "divemap": env!("CARGO_PKG_VERSION"),
        "vehicles": summaries,
        "trials": tallies,
    });
    out.write_bytes("summary.json", format!("{summary:#}\n"))?;
    if !trials.is_empty() {
        out.write_bytes("trials.csv", trial_table(&trials.concat()))?;
    }
    let grid = report.section();
    let lines =
        report.tracks().iter().map(|track| track.iter().step_by(4).map(|at| at.coords.yx()).collect()).collect();
    let panel = Panel { grid: &grid, bounds: grid.bounds().map(Vector2::from), lines, radius_m: 0.0 };
    out.write_bytes("rehearsal.png", picture::png(&[panel])?)?;
    Ok(outcome)
}

/// As scenarios and summaries spell it.
fn name_of(variant: impl Serialize) -> String {
    json!(variant).as_str().unwrap_or_default().to_owned()
}

fn headline(summary: &Summary) -> String {
    let Summary { ending, cause, time_s, path_length_m, least_clearance_m, collisions, .. } = summary;
    let verdict = match summary.goal_distance_m {
        _ if *ending != Ending::Completed => format!("{}: {cause}", name_of(ending)),
        Some(off_m) if summary.goal_reached => format!("goal reached, {off_m:.2} m off"),
        Some(off_m) => format!("goal missed by {off_m:.2} m"),
        None => name_of(ending),
    };
    let depth = summary.depth_error_m.map(|off_m| format!(", depth within {off_m:.2} m")).unwrap_or_default();
    format!(
        "{verdict}; {time_s:.0} s, {path_length_m:.1} m, least clearance {least_clearance_m:.2} m, collisions {collisions}{depth}"
    )
}

/// The trials of one method, all vehicles together.
#[derive(Serialize)]
struct Tally {
    avoidance: String,
    runs: usize,
    goal_reached: usize,
    trapped: usize,
    unreachable: usize,
    collisions: u32,
    least_clearance_m: f64,
    /// These are of the runs that reached their goal.
    mean_time_s: Option<f64>,
    mean_path_length_m: Option<f64>,
    most_goal_distance_m: Option<f64>,
}

impl Tally {
    fn of(trials: &[Trial]) -> Self {
        let all = || trials.iter().map(|trial| &trial.summary);
        let reached = || all().filter(|summary| summary.goal_reached);
        let mean =
            |figure: fn(&Summary) -> f64| Some(reached().map(figure).reduce(|a, b| a + b)? / reached().count() as f64);
        let mut methods: Vec<String> = trials.iter().filter_map(|trial| trial.avoidance).map(name_of).collect();
        methods.sort();
        methods.dedup();
        Self {
            avoidance: methods.join(", "),
            runs: trials.len(),
            goal_reached: reached().count(),
            trapped: all().filter(|summary| summary.ending == Ending::Trapped).count(),
            unreachable: all().filter(|summary| summary.ending == Ending::Unreachable).count(),
            collisions: all().map(|summary| summary.collisions).sum(),
            least_clearance_m: all().map(|summary| summary.least_clearance_m).fold(f64::MAX, f64::min),
            mean_time_s: mean(|summary| summary.time_s),
            mean_path_length_m: mean(|summary| summary.path_length_m),
            most_goal_distance_m: reached().filter_map(|summary| summary.goal_distance_m).reduce(f64::max),
        }
    }

    fn line(&self) -> String {
        let Self { avoidance, runs, goal_reached, trapped, unreachable, collisions, least_clearance_m, .. } = self;
        let means = self.mean_time_s.zip(self.mean_path_length_m).map(|(s, m)| format!(" (mean {s:.0} s, {m:.1} m)"));
        let line = format!(
            "{avoidance} {goal_reached} of {runs} reached{}, {trapped} trapped, {unreachable} unreachable; \
             least clearance {least_clearance_m:.2} m, collisions {collisions}",
            means.unwrap_or_default()
        );
        line.trim_start().to_owned()
    }
}

fn trial_table(trials: &[Trial]) -> String {
    let mut table = "avoidance,seed,world_seed,vehicle,ending,goal_reached,goal_distance_m,time_s,path_length_m,\
        least_clearance_m,collisions\n"
        .to_owned();
    for Trial { seeds: [seed, world_seed], avoidance, summary, .. } in trials {
        let Summary { name, goal_reached, time_s, path_length_m, least_clearance_m, collisions, .. } = summary;
        let (method, ending) = (name_of(avoidance), name_of(summary.ending));
        let off_m = summary.goal_distance_m.map(|off_m| format!("{off_m:.4}")).unwrap_or_default();
        table += &format!("{method},{seed},{world_seed},{name},{ending},{goal_reached},{off_m},");
        table += &format!("{time_s:.2},{path_length_m:.4},{least_clearance_m:.4},{collisions}\n");
    }
    table
}

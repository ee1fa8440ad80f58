//! A rehearsal and its trials summed up: as `summary.json`, as `trials.csv`, and in lines for the user.

use divemap_core::formula::is_formula;
use divemap_core::warning::Warning;
use serde::Serialize;
use serde_json::json;

use crate::controller::Ending;
use crate::recorder::Files;
use crate::rehearsal::Summary;
use crate::trials::Trial;

/// The version of the layout of a rehearsal's `summary.json`.
const SUMMARY_VERSION: u32 = 1;

/// Writes `summary.json` and, if there were trials, `trials.csv`.
pub fn write(summaries: &[Summary], trials: &[Vec<Trial>], files: &dyn Files) -> Result<(), String> {
    let statistics: Vec<TrialStatistics> = trials.iter().map(|trials| TrialStatistics::of(trials)).collect();
    let summary = json!({
        "version": SUMMARY_VERSION,
        "divemap": env!("CARGO_PKG_VERSION"),
        "vehicles": summaries,
        "trials": statistics,
    });
    files.put("summary.json", format!("{summary:#}\n").as_bytes())?;
    if trials.is_empty() { Ok(()) } else { files.put("trials.csv", trial_table(&trials.concat()).as_bytes()) }
}

/// A label and a line for each vehicle, and then for each method that was tried.
pub fn headlines(summaries: &[Summary], trials: &[Vec<Trial>]) -> Vec<(String, String)> {
    let vehicles = summaries.iter().map(|summary| (summary.name.clone(), headline(summary)));
    vehicles.chain(trials.iter().map(|trials| ("Trials".to_owned(), TrialStatistics::of(trials).line()))).collect()
}

/// One for each vehicle that had a collision.
pub fn warnings(summaries: &[Summary]) -> Vec<Warning> {
    let advice = "truth/state.csv shows where: its clearance_m is 0 there.";
    let collided = summaries.iter().filter(|summary| summary.collisions > 0);
    collided.map(|summary| Warning::note("collision", format!("{} ran into something", summary.name), advice)).collect()
}

/// As scenarios and summaries spell it.
fn name_of(variant: impl Serialize) -> String {
    json!(variant).as_str().unwrap_or_default().to_owned()
}

fn headline(summary: &Summary) -> String {
    let Summary { ending, cause, time_s, path_length_m, least_clearance_m, collisions, .. } = summary;
    let verdict = match summary.goal_distance_m {
        _ if *ending != Ending::Completed => format!("{}: {cause}", name_of(ending)),
        Some(error_m) if summary.goal_reached => format!("goal reached, {error_m:.2} m off"),
        Some(error_m) => format!("goal missed by {error_m:.2} m"),
        None => name_of(ending),
    };
    let depth = summary.depth_error_m.map(|error_m| format!(", depth within {error_m:.2} m")).unwrap_or_default();
    format!(
        "{verdict}; {time_s:.0} s, {path_length_m:.1} m, least clearance {least_clearance_m:.2} m, collisions {collisions}{depth}"
    )
}

/// The trials of one method, all vehicles together.
#[derive(Serialize)]
struct TrialStatistics {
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

impl TrialStatistics {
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
        let error_m = summary.goal_distance_m.map(|error_m| format!("{error_m:.4}")).unwrap_or_default();
        let guard = if is_formula(name) { "'" } else { "" };
        table += &format!("{method},{seed},{world_seed},{guard}{name},{ending},{goal_reached},{error_m},");
        table += &format!("{time_s:.2},{path_length_m:.4},{least_clearance_m:.4},{collisions}\n");
    }
    table
}

#[cfg(test)]
mod tests {
    use super::*;

    fn trial(ending: Ending, time_s: f64, collisions: u32) -> Trial {
        let summary = Summary {
            name: "-rov".into(),
            ending,
            cause: "why".into(),
            goal_reached: ending == Ending::Completed,
            goal_distance_m: Some(0.25),
            time_s,
            path_length_m: time_s / 2.0,
            least_clearance_m: 10.0 / time_s,
            collisions,
            depth_error_m: None,
            end_m: [0.0; 3],
        };
        Trial { seeds: [3, 4], avoidance: Some(divemap_route::avoid::Method::DynamicWindow), summary }
    }

    #[test]
    fn means_are_of_the_runs_that_arrived_and_the_rest_is_of_all() {
        let trials = vec![
            trial(Ending::Completed, 10.0, 0),
            trial(Ending::Completed, 30.0, 0),
            trial(Ending::Trapped, 100.0, 2),
        ];
        let summaries = [trials[0].summary.clone(), trials[2].summary.clone()];
        assert_eq!(
            trial_table(&trials).lines().nth(3),
            Some("dynamic-window,3,4,'-rov,trapped,false,0.2500,100.00,50.0000,0.1000,2")
        );
        let lines = headlines(&summaries, &[trials]);
        assert!(lines[0].1.starts_with("goal reached, 0.25 m off; 10 s") && lines[1].1.starts_with("trapped: why;"));
        let expected =
            "dynamic-window 2 of 3 reached (mean 20 s, 10.0 m), 1 trapped, 0 unreachable; least clearance 0.10 m";
        assert!(lines[2].1.starts_with(expected), "{lines:?}");
        assert_eq!(warnings(&summaries).len(), 1);
    }
}

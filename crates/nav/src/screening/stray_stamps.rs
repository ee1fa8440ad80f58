//! Sets aside readings whose stamps are far from the dive, as from before a clock was set.

use divemap_core::duration::format_duration;

use super::Log;
use crate::findings::{Findings, Reason};
use crate::sensors::stamps;
use crate::settings::Dive;

/// Stamps over a day from the rest are strays, if they are fewer than this fraction of their sensor's.
const MAX_GAP_S: f64 = 86_400.0;
const MAX_STRAY_FRACTION: f64 = 0.02;
/// Those this far from the dive are strays however many they are: no campaign's logs pause for so long.
const MAX_DISTANCE_S: f64 = 180.0 * 86_400.0;
/// To lose more than this fraction of a log, and more than so many stamps, is worth a check.
const MAX_LOST_FRACTION: f64 = 0.25;
const FEW_STAMPS: usize = 10;

pub(super) fn remove(dive: &Dive<'_>, logs: &mut [Log<'_>], findings: &mut Findings) {
    let all: Vec<_> = dive.aboard().map(|(index, sensor)| (index, stamps(sensor.readings))).collect();
    let runs: Vec<&[f64]> = all.iter().flat_map(|log| log.1.chunk_by(|a, b| b - a <= MAX_GAP_S)).collect();
    // The dive is the time that most sensors logged, and of those the one with most readings.
    let support = |time_s: &f64| {
        let near = runs.iter().filter(|run| (run[0] - time_s).abs() < MAX_DISTANCE_S);
        near.fold((0, 0), |sum, run| (sum.0 + usize::from(run.len() > FEW_STAMPS), sum.1 + run.len()))
    };
    let Some(dive_s) = runs.iter().map(|run| run[0]).max_by_key(support) else { return };
    for (index, stamps_s) in &all {
        let is_stray = |run: &&[f64]| {
            (run.len() as f64) < MAX_STRAY_FRACTION * stamps_s.len() as f64 || (run[0] - dive_s).abs() > MAX_DISTANCE_S
        };
        let strays: Vec<f64> =
            stamps_s.chunk_by(|a, b| b - a <= MAX_GAP_S).filter(is_stray).flatten().copied().collect();
        let Some(first_s) = strays.first() else { continue };
        let keep = |time_s: f64| strays.binary_search_by(|stray| stray.total_cmp(&time_s)).is_err();
        let readings = logs[*index].readings.to_mut();
        readings.velocities.retain(|row| keep(row.time_s));
        readings.beams.retain(|row| keep(row.time_s));
        readings.attitudes.retain(|row| keep(row.time_s));
        readings.depths_m.retain(|row| keep(row.time_s));
        readings.pressures_dbar.retain(|row| keep(row.time_s));
        readings.fixes.retain(|row| keep(row.time_s));
        readings.usbl.retain(|row| keep(row.time_s));
        readings.wheels.retain(|row| keep(row.time_s));
        strays.iter().for_each(|&time_s| findings.reject(*index, time_s, "time", Reason::Invalid));

        let (name, count, away) = (dive.sensors[*index].name, strays.len(), format_duration((first_s - dive_s).abs()));
        let message = format!("{count} stamps of {name} lie {away} from the dive, and their readings are not used");
        let advice =
            "Its clock was set during the log, it seems. To use them, split the log there and set `clock_offset_s`.";
        if count > FEW_STAMPS && count as f64 > MAX_LOST_FRACTION * stamps_s.len() as f64 {
            findings.check("stray-stamps", message, advice);
        } else {
            findings.note("stray-stamps", message, advice);
        }
    }
}

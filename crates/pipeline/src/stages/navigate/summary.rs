//! The `navigation` section of `summary.json`, and the closing summary's lines.

use std::collections::BTreeMap;

use divemap_core::duration::format_duration;
use divemap_core::trajectory::State;
use divemap_nav::{Estimate, Solution, Verdict};
use serde_json::{Value, json};

use super::Navigation;
use crate::Result;
use crate::workspace::Job;

/// Half the long axis of the 95% ellipse, in sigmas.
const ELLIPSE_95: f64 = 2.4477;

pub(super) fn record(job: &Job<'_>, navigation: &Navigation) -> Result<()> {
    let (solution, states) = (&navigation.solution, navigation.track.trajectory.states());
    let Some((first, last)) = states.first().zip(states.last()) else { return Ok(()) };
    let place = |state: &State| state.local_from_vehicle.translation.vector;
    let length_m: f64 = states.windows(2).map(|pair| (place(&pair[1]) - place(&pair[0])).xy().norm()).sum();
    let error_m = spread(states.iter().map(|state| ELLIPSE_95 * long_axis_sigma_m(state)));
    let depth_m = spread(states.iter().map(|state| place(state).z));
    let used = || solution.fixes.iter().filter(|fix| fix.rejected.is_none());
    let residual_m = spread(used().map(|fix| fix.residual_m.norm()));
    let rejected_fixes = solution.rejections.iter().filter(|rejection| rejection.quantity == "position").count();
    let source = match (solution.passed_through, used().next()) {
        (true, _) => "pose",
        (false, Some(_)) => "fixes",
        (false, None) => "dead_reckoning",
    };
    let site = navigation.track.georeference.as_ref();
    let figures = json!({
        "source": source,
        "crs": site.map(|site| site.crs().to_string()),
        "origin": site.map(|site| site.local().origin()),
        "start_s": first.time_s,
        "end_s": last.time_s,
        "length_m": length_m,
        "depth_m": depth_m.map(|[least, _, most]| [least, most]),
        "lag_s": job.pipeline.navigation.lag_s,
        "error_95_m": error_m.map(|[_, median, most]| json!({ "median": median, "most": most })),
        "fixes": { "used": used().count(), "rejected": rejected_fixes, "median_residual_m": residual_m.map(|r| r[1]) },
        "withheld_miss_m": solution.withheld_miss_m.map(|[raw, calibrated]| json!({ "raw": raw, "calibrated": calibrated })),
        "rejected": rejected(job, solution),
        "estimates": solution.estimates.iter().map(|estimate| estimate_entry(job, estimate)).collect::<Vec<_>>(),
        "frames": navigation.refinement,
    });
    job.record("navigation", &figures)?;

    let error_m = error_m.map_or(0.0, |error| error[1]);
    let quality = match source {
        "pose" => "as the pose sensor gives it".to_owned(),
        "fixes" => format!("good to {error_m:.2} m (95%); {} fixes used, {rejected_fixes} rejected", used().count()),
        _ => format!("by dead reckoning, good to {error_m:.2} m (95%) from its start"),
    };
    job.headline("Track", format!("{length_m:.0} m in {}, {quality}", format_duration(last.time_s - first.time_s)));
    let adopted = solution.estimates.iter().filter(|estimate| estimate.verdict == Verdict::Adopted);
    let adopted = adopted.map(|e| format!("{} {} {}", job.pipeline.sensors[e.sensor].name, e.name, with_sigma(e)));
    let adopted: Vec<String> = adopted.collect();
    if !adopted.is_empty() {
        job.headline("Calibration", adopted.join("; "));
    }
    Ok(())
}

/// An estimate and its sigma, to the second digit of that.
pub(super) fn with_sigma(estimate: &Estimate) -> String {
    if estimate.sigma == 0.0 {
        return format!("{:.3}", estimate.value);
    }
    let decimals = (1.0 - estimate.sigma.log10().floor()).clamp(0.0, 6.0) as usize;
    format!("{:.decimals$} ± {:.decimals$}", estimate.value, estimate.sigma)
}

fn estimate_entry(job: &Job<'_>, estimate: &Estimate) -> Value {
    let Estimate { sensor, name, value, sigma, verdict, .. } = *estimate;
    json!({ "sensor": job.pipeline.sensors[sensor].name, "name": name, "value": value, "sigma": sigma, "verdict": verdict })
}

/// How many measurements each sensor lost for each reason.
fn rejected<'a>(job: &Job<'a>, solution: &Solution) -> BTreeMap<&'a str, BTreeMap<&'static str, usize>> {
    let mut counts: BTreeMap<_, BTreeMap<_, _>> = BTreeMap::new();
    for rejection in &solution.rejections {
        let of_sensor = counts.entry(job.pipeline.sensors[rejection.sensor].name.as_str()).or_default();
        *of_sensor.entry(rejection.reason.name()).or_default() += 1;
    }
    counts
}

fn long_axis_sigma_m(state: &State) -> f64 {
    let covariance = &state.covariance;
    ((covariance.m11 + covariance.m22) / 2.0 + ((covariance.m11 - covariance.m22) / 2.0).hypot(covariance.m12)).sqrt()
}

/// The least, the median and the most.
fn spread(values: impl Iterator<Item = f64>) -> Option<[f64; 3]> {
    let mut values: Vec<f64> = values.collect();
    values.sort_unstable_by(f64::total_cmp);
    Some([*values.first()?, values[values.len() / 2], *values.last()?])
}

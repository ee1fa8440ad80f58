//! The `navigation` section of `summary.json`, and the closing summary's lines.

use std::collections::BTreeMap;

use divemap_core::duration::format_duration;
use divemap_core::statistics::{median, quantile};
use divemap_core::trajectory::State;
use divemap_nav::{Estimate, Navigation, Solution, Verdict};
use serde_json::{Value, json};

/// Half the long axis of the 95% ellipse, in sigmas: the root of the 95% point of χ² with two degrees of freedom.
const ELLIPSE_95: f64 = 2.4477;

/// The section, and the lines with their labels; `None` for an empty track. `sensors` are the sensors' names.
pub fn summarise(
    navigation: &Navigation,
    sensors: &[&str],
    lag_s: Option<f64>,
) -> Option<(Value, Vec<(&'static str, String)>)> {
    let (solution, states) = (&navigation.solution, navigation.track.trajectory.states());
    let (first, last) = states.first().zip(states.last())?;
    let place = |state: &State| state.local_from_vehicle.translation.vector;
    let steps = navigation.track.trajectory.stretches().flat_map(|stretch| stretch.windows(2));
    let length_m: f64 = steps.map(|pair| (place(&pair[1]) - place(&pair[0])).xy().norm()).sum();
    let errors_m = || states.iter().map(|state| ELLIPSE_95 * long_axis_sigma_m(state));
    let error_m = median(errors_m())?;
    let depth_m = [0.0, 1.0].map(|fraction| quantile(states.iter().map(|state| place(state).z), fraction));
    let used = || solution.fixes.iter().filter(|fix| fix.rejected.is_none());
    let residual_m = median(used().map(|fix| fix.residual_m.norm()));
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
        "depth_m": depth_m,
        "lag_s": lag_s,
        "error_95_m": { "median": error_m, "most": quantile(errors_m(), 1.0) },
        "fixes": { "used": used().count(), "rejected": rejected_fixes, "median_residual_m": residual_m },
        "withheld_miss_m": solution.withheld_miss_m.map(|[raw, calibrated]| json!({ "raw": raw, "calibrated": calibrated })),
        "rejected": rejected(sensors, solution),
        "estimates": solution.estimates.iter().map(|estimate| estimate_entry(sensors, estimate)).collect::<Vec<_>>(),
        "frames": navigation.refinement,
    });

    let quality = match source {
        "pose" => "as the pose sensor gives it".to_owned(),
        "fixes" => format!("good to {error_m:.2} m (95%); {} fixes used, {rejected_fixes} rejected", used().count()),
        _ => format!("by dead reckoning, good to {error_m:.2} m (95%) from its start"),
    };
    let duration = format_duration(last.time_s - first.time_s);
    let mut lines = vec![("Track", format!("{length_m:.0} m in {duration}, {quality}"))];
    let adopted = solution.estimates.iter().filter(|estimate| estimate.verdict == Verdict::Adopted);
    let adopted: Vec<_> = adopted.map(|e| format!("{} {} {}", sensors[e.sensor], e.name, e.with_sigma())).collect();
    lines.extend((!adopted.is_empty()).then(|| ("Calibration", adopted.join("; "))));
    Some((figures, lines))
}

fn estimate_entry(sensors: &[&str], estimate: &Estimate) -> Value {
    let Estimate { sensor, name, value, sigma, verdict, .. } = *estimate;
    json!({ "sensor": sensors[sensor], "name": name, "value": value, "sigma": sigma, "verdict": verdict })
}

/// How many measurements each sensor lost for each reason.
fn rejected<'a>(sensors: &[&'a str], solution: &Solution) -> BTreeMap<&'a str, BTreeMap<&'static str, usize>> {
    let mut counts: BTreeMap<_, BTreeMap<_, _>> = BTreeMap::new();
    for rejection in &solution.rejections {
        let of_sensor = counts.entry(sensors[rejection.sensor]).or_default();
        *of_sensor.entry(rejection.reason.name()).or_default() += 1;
    }
    counts
}

fn long_axis_sigma_m(state: &State) -> f64 {
    let covariance = &state.covariance;
    ((covariance.m11 + covariance.m22) / 2.0 + ((covariance.m11 - covariance.m22) / 2.0).hypot(covariance.m12)).sqrt()
}

//! What only the whole run shows: outages of sensors, and holes in the coverage.

use divemap_core::duration::format_duration;
use divemap_core::measurement::Kind;
use divemap_core::warning::Warning;
use serde_json::{Map, Value, json};

use crate::format::{area, clock, length, percent, whole};
use crate::plane::{Xy, bounds};
use crate::scene::{Mosaic, Sample, Scene};
use crate::series::finite_quantile;
use crate::timeline::Timeline;

/// The shortest silence that is an outage: both so long, and so many of the sensor's median intervals. Empirical.
struct MinOutage {
    duration_s: f64,
    intervals: f64,
}

/// Dead reckoning bridges a while without fixes.
const FIX_OUTAGE: MinOutage = MinOutage { duration_s: 30.0, intervals: 8.0 };
/// For a sensor that dead reckoning or the map rests on.
const SENSOR_OUTAGE: MinOutage = MinOutage { duration_s: 5.0, intervals: 10.0 };
/// Frames stop overlapping after a few are lost.
const CAMERA_OUTAGE: MinOutage = MinOutage { duration_s: 3.0, intervals: 3.5 };

/// A warning, with the place that it is about.
#[derive(Clone, Debug, Default)]
pub struct Finding {
    /// What happened.
    pub message: String,
    /// What to do about it.
    pub advice: String,
    /// The low and the high corner of the worst case.
    pub place: Option<[Xy; 2]>,
    /// The mosaic, if that place is on a plane other than the map's.
    pub own_sheet: Option<usize>,
}

/// The run's outages and holes, the gravest kinds first.
pub fn find(scene: &Scene) -> Vec<Finding> {
    with_warnings(scene).into_iter().map(|(_, finding)| finding).collect()
}

/// The same, each with its code and severity. All are notes: the products state what they lack.
#[doc(hidden)]
pub fn with_warnings(scene: &Scene) -> Vec<(Warning, Finding)> {
    let fixes = position_outage(scene).map(|at| (Warning::note("position-outage", &at.message, &at.advice), at));
    let holes = scene.sheets.iter().enumerate().filter_map(|(index, mosaic)| holes(scene, index, mosaic));
    let holes = holes.map(|at| (Warning::note("coverage-hole", &at.message, &at.advice), at));
    let outages = scene.timelines.iter().filter_map(|timeline| sensor_outage(scene, timeline));
    let outages = outages.map(|at| (Warning::note("sensor-outage", &at.message, &at.advice), at));
    fixes.into_iter().chain(holes).chain(outages).collect()
}

/// The figures behind them, for the `quality` section of `summary.json`.
pub fn figures(scene: &Scene) -> Value {
    let rounded = |value: f64| (value * 1e4).round() / 1e4;
    let coverage = scene.sheets.iter().map(|mosaic| {
        let coverage = &mosaic.coverage;
        let square_metres = |area| mosaic.metric.then(|| rounded(area));
        json!({
            "file": format!("{}.tif", mosaic.name),
            "area_m2": square_metres(coverage.area),
            "overlap_share": rounded(coverage.overlap_area / coverage.area),
            "holes": coverage.holes.len(),
            "hole_area_m2": square_metres(coverage.hole_area()),
        })
    });
    let gaps = scene.timelines.iter().map(|timeline| (timeline.name.clone(), json!(timeline.gaps_s.len())));
    json!({
        "fix_outages_s": fix_outages(scene),
        "gaps": gaps.collect::<Map<_, _>>(),
        "coverage": coverage.collect::<Vec<_>>(),
    })
}

/// The stretches of the track with no accepted fix from any sensor. A dive with no fixes at all has none.
pub fn fix_outages(scene: &Scene) -> Vec<[f64; 2]> {
    let used: Vec<_> = scene.track.fixes.iter().filter(|fix| fix.used).map(|fix| fix.time_s).collect();
    let Some([start_s, end_s]) = scene.span_s().filter(|_| !used.is_empty()) else { return Vec::new() };
    let median_s = finite_quantile(used.windows(2).map(|pair| pair[1] - pair[0]), 0.5).unwrap_or(0.0);
    let times_s = [&[start_s], &used[..], &[end_s]].concat();
    let min_s = FIX_OUTAGE.duration_s.max(FIX_OUTAGE.intervals * median_s);
    times_s.windows(2).map(|pair| [pair[0], pair[1]]).filter(|[a, b]| b - a >= min_s).collect()
}

/// The gaps of a sensor that are long enough to harm a product.
fn outages(scene: &Scene, timeline: &Timeline) -> Vec<[f64; 2]> {
    let MinOutage { duration_s, intervals } = if timeline.kind == Kind::Camera { CAMERA_OUTAGE } else { SENSOR_OUTAGE };
    let Some([start_s, end_s]) = scene.span_s() else { return Vec::new() };
    let mut gaps = timeline.gaps_s.clone();
    // Cameras, sonars and altimeters rightly start late and stop early; a DVL does so far from the seabed.
    if matches!(timeline.kind, Kind::Attitude | Kind::Depth | Kind::Velocity | Kind::Wheels) {
        gaps.extend([[start_s, timeline.span_s[0]], [timeline.span_s[1], end_s]]);
    }
    let within = gaps.into_iter().map(|[a, b]| [a.max(start_s), b.min(end_s)]);
    within.filter(|[a, b]| b - a >= duration_s.max(intervals * timeline.interval_s)).collect()
}

/// The longest of the stretches, and words for them all.
fn describe(stretches: &[[f64; 2]]) -> Option<([f64; 2], String)> {
    let &[from_s, to_s] = stretches.iter().rev().max_by(|a, b| (a[1] - a[0]).total_cmp(&(b[1] - b[0])))?;
    let mut words = format!("for {}, from {} to {} UTC", format_duration(to_s - from_s), clock(from_s), clock(to_s));
    if stretches.len() > 1 {
        let total = format_duration(stretches.iter().map(|[a, b]| b - a).sum());
        words += &format!(" (the longest of {} outages, {total} in all)", stretches.len());
    }
    Some(([from_s, to_s], words))
}

fn stretch_bounds(scene: &Scene, stretch_s: [f64; 2]) -> Option<[Xy; 2]> {
    bounds(scene.track.between(stretch_s).iter().map(Sample::xy))
}

fn position_outage(scene: &Scene) -> Option<Finding> {
    let outages = fix_outages(scene);
    let (longest, when) = describe(&outages)?;
    let sensors = scene.timelines.iter().filter(|timeline| timeline.gives_fixes());
    let names = sensors.map(|timeline| timeline.name.as_str()).collect::<Vec<_>>().join(" or ");
    let radii = outages.iter().flat_map(|&outage| scene.track.between(outage)).map(Sample::radius_95_m);
    let worst = finite_quantile(radii, 1.0).map_or_else(|| "an unknown distance".to_owned(), length);
    Some(Finding {
        message: format!("position outage: no usable fix from {names} {when}"),
        advice: format!(
            "The track there rests on the other sensors, and is good to {worst} (95 %). \
             If the job needs better, survey that stretch again with fixes."
        ),
        place: stretch_bounds(scene, longest),
        own_sheet: None,
    })
}

fn sensor_outage(scene: &Scene, timeline: &Timeline) -> Option<Finding> {
    let (what, advice) = match timeline.kind {
        _ if timeline.gives_fixes() || timeline.kind == Kind::Tide => return None,
        Kind::Camera => ("usable frame", "Look at the mosaic there, and for frames that were left out or not copied."),
        kind if kind.is_range() => ("scan", "The map may lack that stretch. Look for a missing log file."),
        Kind::Velocity => {
            ("valid velocity", "The track is less sure there. A DVL loses the seabed when too high or too low.")
        }
        _ => ("reading", "The track bridges the gap and is less sure there. Look for a missing log file."),
    };
    let (longest, when) = describe(&outages(scene, timeline))?;
    let message = format!("sensor {}: no {what} {when}", timeline.name);
    Some(Finding { message, advice: advice.to_owned(), place: stretch_bounds(scene, longest), own_sheet: None })
}

fn holes(scene: &Scene, index: usize, mosaic: &Mosaic) -> Option<Finding> {
    let coverage = &mosaic.coverage;
    let largest = coverage.holes.first()?;
    let share = percent(coverage.hole_area() / (coverage.area + coverage.hole_area()));
    let size = if mosaic.metric { format!("{} ({share})", area(coverage.hole_area())) } else { share };
    let (what, which) = match coverage.holes.len() {
        1 => ("a hole".to_owned(), "It"),
        holes => (format!("there are {} holes", whole(holes)), "The largest"),
    };
    Some(Finding {
        message: format!("{} in the coverage of {}.tif: no frame shows {size} of the surveyed area", what, mosaic.name),
        advice: format!(
            "{which} is at {}. Fly a line over it, or tell the client that it was not seen.",
            place_on(scene, mosaic, largest.centre)
        ),
        place: bounds(largest.outline.iter().copied()),
        own_sheet: (!mosaic.on_map).then_some(index),
    })
}

/// A point of a mosaic, as its GeoTIFF gives it.
pub fn place_on(scene: &Scene, mosaic: &Mosaic, point: Xy) -> String {
    match scene.georeference.as_ref().filter(|_| mosaic.on_map) {
        Some(site) => format!("E {:.1}, N {:.1}", site.grid_from_map(point).x, site.grid_from_map(point).y),
        None if mosaic.on_map => format!("x {:.1} m, y {:.1} m", point.x, point.y),
        None => {
            let pixel = (point - mosaic.top_left) / mosaic.pixel;
            format!("pixel {:.0}, {:.0}", pixel.x, -pixel.y)
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A scene of one sensor that logs each second for 100 s, but for `lost`.
    fn scene(kind: Kind, lost: std::ops::Range<i32>) -> Scene {
        let times_s = (0..100).filter(|second| !lost.contains(second)).map(f64::from).collect();
        Scene { timelines: vec![Timeline::new("a", kind, times_s).unwrap()], ..Scene::default() }
    }

    #[test]
    fn a_gap_is_an_outage_sooner_for_a_camera_than_for_a_depth_sensor() {
        let messages = |kind, lost| find(&scene(kind, lost)).into_iter().map(|found| found.message).collect::<Vec<_>>();
        assert_eq!(
            messages(Kind::Camera, 40..45),
            ["sensor a: no usable frame for 6.0 s, from 00:00:39 to 00:00:45 UTC"]
        );
        assert!(messages(Kind::Depth, 40..45).is_empty());
        assert_eq!(messages(Kind::Depth, 40..60), ["sensor a: no reading for 21 s, from 00:00:39 to 00:01:00 UTC"]);
        assert!(messages(Kind::Tide, 40..60).is_empty());
    }
}

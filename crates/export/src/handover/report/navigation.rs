//! The sensors' timelines, and how well the track fits them.

use std::collections::BTreeSet;

use super::chart::{self, Axis, LEFT, Scale, Series};
use super::page::Page;
use super::{Estimate, Report};
use crate::handover::findings::fix_outages;
use crate::handover::scene::{Sample, Scene};
use crate::handover::timeline::Timeline;
use crate::handover::words::{Text, clock, duration, length, number, whole};
use crate::handover::{evenly, finite_quantile};

const ROW: f64 = 24.0;
const MOST_GAPS_DRAWN: usize = 500;
const NAME_LETTERS: usize = 14;

pub(super) fn write_sensors(page: &mut Page, report: &Report<'_>) {
    let scene = report.scene;
    let Some(span_s) = scene.span_s().filter(|_| !scene.timelines.is_empty()) else { return };
    page.section("sensors", "Sensors");
    let legend = [("logged", "Logged"), ("gap", "Gap"), ("bad", "Rejected")];
    chart::caption(page, "When each sensor logged", &legend);
    let axis = Axis::Time(span_s);
    axis.begin(page, "Sensor timelines", 12.0 + ROW * scene.timelines.len() as f64);
    for (row, timeline) in (0..).zip(&scene.timelines) {
        draw_timeline(page, axis, timeline, 16.0 + ROW * f64::from(row));
    }
    writeln!(page, "</svg></div></figure>");
    let row = |timeline: &Timeline| {
        let longest = finite_quantile(timeline.gaps_s.iter().map(|[a, b]| b - a), 1.0);
        [
            timeline.name.clone(),
            timeline.kind.name().to_owned(),
            whole(timeline.records),
            number(1.0 / timeline.interval_s, 2),
            whole(timeline.gaps_s.len()),
            longest.map_or_else(|| "–".to_owned(), duration),
            whole(timeline.rejected_s.len()),
        ]
    };
    page.table(
        ["Sensor", "Kind", "#Records", "#Rate, Hz", "#Gaps", "#Longest gap", "#Rejected"],
        scene.timelines.iter().map(row),
    );
}

fn draw_timeline(page: &mut Page, axis: Axis, timeline: &Timeline, y: f64) {
    let mut name: String = timeline.name.chars().take(NAME_LETTERS).collect();
    if name.len() < timeline.name.len() {
        name.push('…');
    }
    write!(page, r#"<text class="side name" x="{}" y="{}">{}</text>"#, LEFT - 8.0, y + 11.0, Text(&name));
    axis.bar(page, "logged", timeline.span_s, [y, 14.0], &timeline.name);
    let mut gaps = timeline.gaps_s.clone();
    gaps.sort_by(|a, b| (b[1] - b[0]).total_cmp(&(a[1] - a[0])));
    for &[from_s, to_s] in gaps.iter().take(MOST_GAPS_DRAWN) {
        let long = duration(to_s - from_s);
        axis.bar(page, "gap", [from_s, to_s], [y, 14.0], &format!("{long} from {}", clock(from_s)));
        if axis.x(to_s) - axis.x(from_s) > 8.0 * long.len() as f64 {
            write!(
                page,
                r#"<text class="name" x="{:.1}" y="{}">{long}</text>"#,
                axis.x((from_s + to_s) / 2.0),
                y + 11.0
            );
        }
    }
    let columns: BTreeSet<_> = timeline.rejected_s.iter().map(|&time_s| axis.x(time_s).round() as i32).collect();
    let marks: String = columns.into_iter().map(|x| format!("M{x} {}v10", y + 8.0)).collect();
    write!(page, r#"<path class="line bad" d="{marks}"/>"#);
}

pub(super) fn write(page: &mut Page, report: &Report<'_>) {
    let (scene, track) = (report.scene, &report.scene.track);
    let Some(span_s) = scene.span_s().filter(|_| !track.samples.is_empty()) else { return };
    page.section("navigation", "Navigation");
    let (axis, outages) = (Axis::Time(span_s), fix_outages(scene));
    let over_time = |value: fn(&Sample) -> f64| track.samples.iter().map(|at| [at.time_s, value(at)]).collect();

    let seabed = evenly(&track.altitudes_m, 20_000)
        .filter_map(|&(time_s, altitude_m)| Some([time_s, altitude_m - track.near(time_s)?.position().z]));
    let depths = [
        Series::Line("first", "Vehicle", over_time(|at| -at.position().z)),
        Series::Dots("third fine", "Seabed", seabed.collect()),
    ];
    chart::write(page, "Depth, m", axis, Scale::Depth, &depths, &[]);
    if track.samples.iter().any(|sample| sample.radius_95_m() > 0.0) {
        let sigmas = [
            Series::Line("first", "Position", over_time(Sample::radius_95_m)),
            Series::Line("second", "Depth", over_time(|at| 1.96 * at.sigma_depth_m)),
        ];
        // With no depth sensor, that sigma would flatten the other.
        let scale = finite_quantile(track.samples.iter().map(Sample::radius_95_m), 1.0)
            .map_or(Scale::FromZero, |worst| Scale::Capped(2.0 * worst));
        chart::write(page, "Uncertainty of the track at 95 %, m", axis, scale, &sigmas, &outages);
        let heading = Series::Line("first", "", over_time(|at| 1.96 * at.sigma_heading.to_degrees()));
        chart::write(page, "Uncertainty of the heading at 95 %, degrees", axis, Scale::FromZero, &[heading], &[]);
    }
    write_fixes(page, scene, axis, &outages);

    if !report.rejections.is_empty() {
        page.heading("Measurements that were not used");
        let row = |&([sensor, quantity, reason], count): &([&str; 3], usize)| {
            [sensor.to_owned(), quantity.replace('_', " "), reason.replace('_', " "), whole(count)]
        };
        page.table(["Sensor", "Quantity", "Reason", "#Count"], report.rejections.iter().map(row));
    }
    if !report.estimates.is_empty() {
        write_calibration(page, &report.estimates);
    }
}

fn write_calibration(page: &mut Page, estimates: &[Estimate<'_>]) {
    let table = |page: &mut Page, applied| {
        let rows = estimates.iter().filter(|found| found.applied == applied).map(|found| {
            let [value, sigma] = found.value;
            [
                found.sensor.to_owned(),
                found.name.to_owned(),
                number(value, 3),
                number(sigma, 2),
                found.outcome.to_owned(),
            ]
        });
        page.table(["Sensor", "`Figure", "#Value", "#Sigma", "Outcome"], rows);
    };
    page.heading("Calibration found");
    if !estimates.iter().any(|found| found.applied) {
        page.paragraph("No correction was applied: the sensors are used as the settings describe them.");
    }
    table(page, true);
    write!(page, r#"<details class="printed"><summary>Noise levels, and corrections that were tried</summary>"#);
    table(page, false);
    write!(page, "</details>");
}

fn write_fixes(page: &mut Page, scene: &Scene, axis: Axis, outages: &[[f64; 2]]) {
    let fixes = &scene.track.fixes;
    let of = |used| fixes.iter().filter(move |fix| fix.used == used);
    let residuals = |used| of(used).map(|fix| [fix.time_s, fix.residual_m]).collect();
    let series = [Series::Dots("first", "Used", residuals(true)), Series::Dots("bad", "Rejected", residuals(false))];
    let usual = finite_quantile(of(true).map(|fix| fix.residual_m), 0.9).filter(|&usual| usual > 0.0);
    let scale = usual.map_or(Scale::FromZero, |usual| Scale::Capped(usual * 3.0));
    chart::write(
        page,
        "Distance of each fix from the track, m (at the top if off the scale)",
        axis,
        scale,
        &series,
        outages,
    );

    let rows = scene.timelines.iter().enumerate().filter_map(|(index, timeline)| {
        let from = |used| of(used).filter(move |fix| fix.sensor == index);
        let (used, rejected) = (from(true).count(), from(false).count());
        let residual = |share| finite_quantile(from(true).map(|fix| fix.residual_m), share);
        let [median, most, sigma] =
            [residual(0.5), residual(0.95), finite_quantile(from(true).map(|fix| fix.sigma_m), 0.5)]
                .map(|metres| metres.map_or_else(|| "–".to_owned(), length));
        (used + rejected > 0).then(|| [timeline.name.clone(), whole(used), whole(rejected), median, most, sigma])
    });
    page.table(["Fixes from", "#Used", "#Rejected", "#Median distance", "#95 % within", "#Sigma assumed"], rows);
}

//! The sensors' timelines, and how well the track fits them.

use std::collections::BTreeSet;

use divemap_core::duration::format_duration;
use divemap_quality::findings::fix_outages;
use divemap_quality::format::{clock, length, number, whole};
use divemap_quality::scene::{Sample, Scene};
use divemap_quality::series::{evenly, finite_quantile};
use divemap_quality::timeline::Timeline;

use super::chart::{Axis, Chart, Scale, Series, Shape};
use super::content::{Estimate, Report};
use super::page::{Page, Part, Table};

/// The height of a timeline's row and of its bar, and the width of a letter, in the drawing's units.
const ROW: f64 = 24.0;
const BAR: f64 = 14.0;
const LETTER: f64 = 8.0;
const MAX_GAPS_DRAWN: usize = 500;
const MAX_NAME_LETTERS: usize = 14;
const MAX_SEABED_DOTS: usize = 20_000;
/// The interval that holds 95 % of a 1D Gaussian, in sigmas to each side.
const SIGMAS_95_1D: f64 = 1.96;

pub(super) fn add_sensors(page: &mut Page<'_>, scene: &Scene) {
    let Some(span_s) = scene.span_s().filter(|_| !scene.timelines.is_empty()) else { return };
    page.section("sensors", "Sensors");
    let axis = Axis::Time(span_s);
    let mut chart = Chart::new("When each sensor logged", axis, 12.0 + ROW * scene.timelines.len() as f64);
    chart.label = "Sensor timelines";
    chart.legend = vec![("logged", "Logged"), ("gap", "Gap"), ("bad", "Rejected")];
    for (row, timeline) in (0..).zip(&scene.timelines) {
        draw_timeline(&mut chart, axis, timeline, 16.0 + ROW * f64::from(row));
    }
    page.add(Part::Chart(chart));
    let row = |timeline: &Timeline| {
        let longest = finite_quantile(timeline.gaps_s.iter().map(|[a, b]| b - a), 1.0);
        [
            timeline.name.clone(),
            timeline.kind.name().to_owned(),
            whole(timeline.records),
            number(1.0 / timeline.interval_s, 2),
            whole(timeline.gaps_s.len()),
            longest.map_or_else(|| "–".to_owned(), format_duration),
            whole(timeline.rejected_s.len()),
        ]
    };
    page.table(
        ["Sensor", "Kind", "#Records", "#Rate, Hz", "#Gaps", "#Longest gap", "#Rejected"],
        scene.timelines.iter().map(row),
    );
}

fn draw_timeline(chart: &mut Chart, axis: Axis, timeline: &Timeline, y: f64) {
    let mut name: String = timeline.name.chars().take(MAX_NAME_LETTERS).collect();
    if name.len() < timeline.name.len() {
        name.push('…');
    }
    chart.side_label("side name", y + 11.0, name);
    chart.bar("logged", timeline.span_s, [y, BAR], timeline.name.clone());
    let mut gaps = timeline.gaps_s.clone();
    gaps.sort_by(|a, b| (b[1] - b[0]).total_cmp(&(a[1] - a[0])));
    for &[from_s, to_s] in gaps.iter().take(MAX_GAPS_DRAWN) {
        let text = format_duration(to_s - from_s);
        chart.bar("gap", [from_s, to_s], [y, BAR], format!("{text} from {}", clock(from_s)));
        if axis.x(to_s) - axis.x(from_s) > LETTER * text.len() as f64 {
            chart.shapes.push(Shape::Text { class: "name", x: axis.x((from_s + to_s) / 2.0), y: y + 11.0, text });
        }
    }
    let columns: BTreeSet<_> = timeline.rejected_s.iter().map(|&time_s| axis.x(time_s).round() as i32).collect();
    chart.lines("line bad", columns.into_iter().map(f64::from).map(|x| [[x, y + 8.0], [x, y + 18.0]]));
}

pub(super) fn add(page: &mut Page<'_>, report: &Report<'_>) {
    let scene = report.scene;
    let track = &scene.track;
    let Some(span_s) = scene.span_s().filter(|_| !track.samples.is_empty()) else { return };
    page.section("navigation", "Navigation");
    let axis = Axis::Time(span_s);
    let outages = fix_outages(scene);
    let over_time = |value: fn(&Sample) -> f64| track.samples.iter().map(|at| [at.time_s, value(at)]).collect();

    let seabed = evenly(&track.altitudes_m, MAX_SEABED_DOTS)
        .filter_map(|&(time_s, altitude_m)| Some([time_s, altitude_m - track.near(time_s)?.position().z]));
    let depths = [
        Series::Line("first", "Vehicle", over_time(|at| -at.position().z)),
        Series::Dots("third fine", "Seabed", seabed.collect()),
    ];
    page.chart(Chart::plot("Depth, m", axis, Scale::Depth, &depths, &[]));
    if track.samples.iter().any(|sample| sample.radius_95_m() > 0.0) {
        let sigmas = [
            Series::Line("first", "Position", over_time(Sample::radius_95_m)),
            Series::Line("second", "Depth", over_time(|at| SIGMAS_95_1D * at.sigma_depth_m)),
        ];
        // With no depth sensor, that sigma would flatten the other.
        let scale = finite_quantile(track.samples.iter().map(Sample::radius_95_m), 1.0)
            .map_or(Scale::FromZero, |worst| Scale::Capped(2.0 * worst));
        page.chart(Chart::plot("Uncertainty of the track at 95 %, m", axis, scale, &sigmas, &outages));
        let heading = Series::Line("first", "", over_time(|at| SIGMAS_95_1D * at.sigma_heading.to_degrees()));
        page.chart(Chart::plot("Uncertainty of the heading at 95 %, degrees", axis, Scale::FromZero, &[heading], &[]));
    }
    add_fixes(page, scene, axis, &outages);

    if !report.rejections.is_empty() {
        page.heading("Measurements that were not used");
        let row = |&([sensor, quantity, reason], count): &([&str; 3], usize)| {
            [sensor.to_owned(), quantity.replace('_', " "), reason.replace('_', " "), whole(count)]
        };
        page.table(["Sensor", "Quantity", "Reason", "#Count"], report.rejections.iter().map(row));
    }
    if !report.estimates.is_empty() {
        add_calibration(page, &report.estimates);
    }
}

fn add_calibration(page: &mut Page<'_>, estimates: &[Estimate<'_>]) {
    let table = |applied| {
        let rows = estimates.iter().filter(|found| found.applied == applied).map(|found| {
            let Estimate { sensor, name, value: [value, sigma], outcome, .. } = *found;
            [sensor.to_owned(), name.to_owned(), number(value, 3), number(sigma, 2), outcome.to_owned()]
        });
        Table::new(["Sensor", "`Figure", "#Value", "#Sigma", "Outcome"], rows)
    };
    page.heading("Calibration found");
    if !estimates.iter().any(|found| found.applied) {
        let text = "No correction was applied: the sensors are used as the settings describe them.";
        page.add(Part::Paragraph(text.to_owned()));
    }
    page.add(Part::Table(table(true)));
    let summary = "Noise levels, and corrections that were tried";
    page.add(Part::Folded { summary, printed: true, table: table(false) });
}

fn add_fixes(page: &mut Page<'_>, scene: &Scene, axis: Axis, outages: &[[f64; 2]]) {
    let fixes = &scene.track.fixes;
    let of = |used| fixes.iter().filter(move |fix| fix.used == used);
    let residuals = |used| of(used).map(|fix| [fix.time_s, fix.residual_m]).collect();
    let series = [Series::Dots("first", "Used", residuals(true)), Series::Dots("bad", "Rejected", residuals(false))];
    // Outliers would flatten the rest.
    let bulk_m = finite_quantile(of(true).map(|fix| fix.residual_m), 0.9).filter(|&bulk_m| bulk_m > 0.0);
    let scale = bulk_m.map_or(Scale::FromZero, |bulk_m| Scale::Capped(bulk_m * 3.0));
    let title = "Distance of each fix from the track, m (at the top if off the scale)";
    page.chart(Chart::plot(title, axis, scale, &series, outages));

    let rows = scene.timelines.iter().enumerate().filter_map(|(index, timeline)| {
        let from = |used| of(used).filter(move |fix| fix.sensor == index);
        let [used, rejected] = [true, false].map(|used| from(used).count());
        let residual = |share| finite_quantile(from(true).map(|fix| fix.residual_m), share);
        let [median, within_95, sigma] =
            [residual(0.5), residual(0.95), finite_quantile(from(true).map(|fix| fix.sigma_m), 0.5)]
                .map(|metres| metres.map_or_else(|| "–".to_owned(), length));
        (used + rejected > 0).then(|| [timeline.name.clone(), whole(used), whole(rejected), median, within_95, sigma])
    });
    page.table(["Fixes from", "#Used", "#Rejected", "#Median distance", "#95 % within", "#Sigma assumed"], rows);
}

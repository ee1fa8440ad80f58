//! Charts over time or over frames. All share their margins, so that their times line up down the page.

use super::page::{Page, Path};
use crate::handover::span;
use crate::handover::words::{Text, round_step, stamp};

pub(super) const LEFT: f64 = 110.0;
const RIGHT: f64 = 975.0;
const TOP: f64 = 8.0;
const PLOT_HEIGHT: f64 = 96.0;
const TIME_STEPS_S: [f64; 15] =
    [1., 2., 5., 10., 15., 30., 60., 120., 300., 600., 900., 1800., 3600., 10_800., 21_600.];

/// What runs along a chart.
#[derive(Clone, Copy)]
pub(super) enum Axis {
    /// From one time to another.
    Time([f64; 2]),
    /// Frames, numbered from 1 to this.
    Frames(usize),
}

/// One line or set of dots: its class in the style sheet, its label, and its points.
pub(super) enum Series {
    Line(&'static str, &'static str, Vec<[f64; 2]>),
    Dots(&'static str, &'static str, Vec<[f64; 2]>),
}

/// How the values are laid out.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Scale {
    /// Upward from zero.
    FromZero,
    /// Upward from zero to this at most. Larger values are drawn at the top.
    Capped(f64),
    /// Downward, over the values' own range.
    Depth,
}

impl Axis {
    fn limits(self) -> [f64; 2] {
        match self {
            Self::Time([start_s, end_s]) => [start_s, end_s.max(start_s + 1.0)],
            Self::Frames(count) => [0.5, count as f64 + 0.5],
        }
    }

    /// Where a value lies in the drawing.
    pub(super) fn x(self, value: f64) -> f64 {
        let [low, high] = self.limits();
        LEFT + (RIGHT - LEFT) * ((value - low) / (high - low)).clamp(0.0, 1.0)
    }

    /// Begins a drawing whose plot ends at `bottom`, with this axis under it.
    pub(super) fn begin(self, page: &mut Page, label: &str, bottom: f64) {
        write!(
            page,
            r#"<div class="wide"><svg viewBox="0 0 1000 {}" role="img" aria-label="{}">"#,
            bottom + 22.0,
            Text(label)
        );
        let [low, high] = self.limits();
        let least = (high - low) / 9.0;
        let step = match self {
            Self::Time(_) => {
                TIME_STEPS_S.into_iter().find(|&step| step >= least).unwrap_or((least / 86_400.0).ceil() * 86_400.0)
            }
            Self::Frames(_) => round_step(least * 2.0).max(1.0),
        };
        for tick in ticks([low, high], step) {
            let text = match self {
                Self::Time(_) if step < 60.0 => stamp(tick, "%H:%M:%S"),
                Self::Time(_) => stamp(tick, if step < 86_400.0 { "%H:%M" } else { "%-d %b" }),
                Self::Frames(_) => tick.to_string(),
            };
            let x = self.x(tick);
            write!(
                page,
                r#"<path class="grid" d="M{x:.1} {TOP}V{bottom}"/><text x="{x:.1}" y="{}">{text}</text>"#,
                bottom + 16.0
            );
        }
    }

    /// Adds a bar over a stretch of the axis.
    pub(super) fn bar(self, page: &mut Page, class: &str, [from, to]: [f64; 2], [y, height]: [f64; 2], title: &str) {
        let (x, width) = (self.x(from), (self.x(to) - self.x(from)).max(1.0));
        write!(
            page,
            r#"<rect class="{class}" x="{x:.1}" y="{y}" width="{width:.1}" height="{height}"><title>{}</title></rect>"#,
            Text(title)
        );
    }
}

fn ticks([low, high]: [f64; 2], step: f64) -> impl Iterator<Item = f64> {
    (0..20).map(move |count| ((low / step).ceil() + f64::from(count)) * step).take_while(move |&tick| tick <= high)
}

/// Begins a figure with its title and its legend of classes and labels.
pub(super) fn caption(page: &mut Page, title: &str, legend: &[(&str, &str)]) {
    write!(page, r#"<figure class="chart"><figcaption><strong>{}</strong>"#, Text(title));
    for (class, label) in legend.iter().filter(|(_, label)| !label.is_empty()) {
        write!(page, r#"<span><i class="{class}"></i>{label}</span>"#);
    }
    write!(page, "</figcaption>");
}

/// Writes a chart, unless it has no finite value. `shaded` are the stretches with no fixes.
pub(super) fn write(page: &mut Page, title: &str, axis: Axis, scale: Scale, series: &[Series], shaded: &[[f64; 2]]) {
    let parts = series
        .iter()
        .map(|(Series::Line(class, label, points) | Series::Dots(class, label, points))| (class, label, points));
    let Some([low, high]) = span(parts.clone().flat_map(|part| part.2).map(|point| point[1])) else { return };
    let [low, high] = match scale {
        Scale::Depth => [low - 0.05 * (high - low).max(1.0), high + 0.05 * (high - low).max(1.0)],
        Scale::Capped(most) if high > most => [0.0, most],
        _ => [low.min(0.0), if high > 0.0 { high * 1.08 } else { 1.0 }],
    };
    let y = |value: f64| {
        let share = ((value - low) / (high - low)).clamp(0.0, 1.0);
        TOP + PLOT_HEIGHT * if scale == Scale::Depth { share } else { 1.0 - share }
    };
    let mut legend: Vec<_> =
        parts.filter(|part| !part.2.is_empty()).map(|(class, label, _)| (*class, *label)).collect();
    legend.extend(shaded.first().map(|_| ("shade", "No fixes")));
    caption(page, title, &legend);
    axis.begin(page, title, TOP + PLOT_HEIGHT);
    shaded.iter().for_each(|&stretch| axis.bar(page, "shade", stretch, [TOP, PLOT_HEIGHT], "No fixes"));
    let step = round_step((high - low) / 2.0);
    for tick in ticks([low, high], step) {
        let (y, decimals) = (y(tick), -step.log10().floor() as usize);
        write!(page, r#"<path class="grid" d="M{LEFT} {y:.1}H{RIGHT}"/>"#);
        write!(page, r#"<text class="side" x="{}" y="{:.1}">{:.decimals$}</text>"#, LEFT - 8.0, y + 4.0, tick + 0.0);
    }
    for series in series {
        draw(page, series, |[along, value]| [axis.x(along), y(value)]);
    }
    writeln!(page, "</svg></div></figure>");
}

/// Draws no more than can be seen: a line's extremes in each column, and one dot in each spot.
fn draw(page: &mut Page, series: &Series, place: impl Fn([f64; 2]) -> [f64; 2]) {
    let mut path = Path::default();
    let (kind, class) = match series {
        Series::Line(class, _, points) => {
            let points: Vec<_> = points.iter().map(|&point| place(point)).collect();
            let columns = points.chunk_by(|a, b| a[0].floor() == b[0].floor() && a[1].is_nan() == b[1].is_nan());
            path.line(columns.flat_map(|column| {
                let [low, high] = span(column.iter().map(|point| point[1])).unwrap_or([f64::NAN; 2]);
                let ends = if column[0][1] <= column[column.len() - 1][1] { [low, high] } else { [high, low] };
                ends.into_iter()
                    .take(column.len())
                    .map(|y| [column[0][0], y].map(|value| (value * 10.0).round() / 10.0))
            }));
            ("line", class)
        }
        Series::Dots(class, _, points) => {
            let finite = points.iter().filter(|point| point[1].is_finite());
            let spots: std::collections::BTreeSet<_> =
                finite.map(|&point| place(point).map(|value| value.round() as i32)).collect();
            spots.into_iter().for_each(|spot| path.dot(spot.map(f64::from)));
            ("dots", class)
        }
    };
    write!(page, r#"<path class="{kind} {class}" d="{}"/>"#, path.0);
}

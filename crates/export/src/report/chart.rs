//! Charts over time or over frames. All share their margins, so that their times line up down the page.

use std::collections::BTreeSet;

use divemap_quality::format::stamp;
use divemap_quality::series::span;

use super::svg::{Path, round_step};

/// The plot's edges, in a drawing 1000 wide.
const LEFT: f64 = 110.0;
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

/// One line or set of dots: its class in the style mosaic, its label, and its points.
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

/// A chart as its template takes it. `label` is for screen readers.
pub(super) struct Chart {
    pub(super) title: &'static str,
    pub(super) label: &'static str,
    /// Classes in the style sheet, with their labels.
    pub(super) legend: Vec<(&'static str, &'static str)>,
    pub(super) height: f64,
    pub(super) shapes: Vec<Shape>,
    axis: Axis,
}

pub(super) enum Shape {
    Path { class: String, path: Path },
    Text { class: &'static str, x: f64, y: f64, text: String },
    Bar { class: &'static str, x: f64, y: f64, width: f64, height: f64, title: String },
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
}

impl Chart {
    /// An empty plot that ends at `bottom`, with its axis under it.
    pub(super) fn new(title: &'static str, axis: Axis, bottom: f64) -> Self {
        let mut chart =
            Self { title, label: title, legend: Vec::new(), height: bottom + 22.0, shapes: Vec::new(), axis };
        let [low, high] = axis.limits();
        let min_step = (high - low) / 9.0;
        let whole_days_s = (min_step / 86_400.0).ceil() * 86_400.0;
        let step = match axis {
            Axis::Time(_) => TIME_STEPS_S.into_iter().find(|&step| step >= min_step).unwrap_or(whole_days_s),
            Axis::Frames(_) => round_step(min_step * 2.0).max(1.0),
        };
        for tick in ticks([low, high], step) {
            let text = match axis {
                Axis::Time(_) if step < 60.0 => stamp(tick, "%H:%M:%S"),
                Axis::Time(_) => stamp(tick, if step < 86_400.0 { "%H:%M" } else { "%-d %b" }),
                Axis::Frames(_) => tick.to_string(),
            };
            let x = axis.x(tick);
            chart.lines("grid", [[[x, TOP], [x, bottom]]]);
            chart.shapes.push(Shape::Text { class: "", x, y: bottom + 16.0, text });
        }
        chart
    }

    /// A plot of the series, unless they have no finite value. `outages` are shaded.
    pub(super) fn plot(
        title: &'static str,
        axis: Axis,
        scale: Scale,
        series: &[Series],
        outages: &[[f64; 2]],
    ) -> Option<Self> {
        let parts =
            series.iter().map(|(Series::Line(class, label, at) | Series::Dots(class, label, at))| (*class, *label, at));
        let [low, high] = span(parts.clone().flat_map(|part| part.2).map(|point| point[1]))?;
        let [low, high] = match scale {
            Scale::Depth => [low - 0.05 * (high - low).max(1.0), high + 0.05 * (high - low).max(1.0)],
            Scale::Capped(max) if high > max => [0.0, max],
            _ => [low.min(0.0), if high > 0.0 { high * 1.08 } else { 1.0 }],
        };
        let y = |value: f64| {
            let share = ((value - low) / (high - low)).clamp(0.0, 1.0);
            TOP + PLOT_HEIGHT * if scale == Scale::Depth { share } else { 1.0 - share }
        };
        let mut chart = Self::new(title, axis, TOP + PLOT_HEIGHT);
        let labelled = parts.filter(|(_, label, points)| !label.is_empty() && !points.is_empty());
        chart.legend.extend(labelled.map(|(class, label, _)| (class, label)));
        chart.legend.extend(outages.first().map(|_| ("shade", "No fixes")));
        outages.iter().for_each(|&outage| chart.bar("shade", outage, [TOP, PLOT_HEIGHT], "No fixes".to_owned()));
        let step = round_step((high - low) / 2.0);
        for tick in ticks([low, high], step) {
            chart.lines("grid", [[[LEFT, y(tick)], [RIGHT, y(tick)]]]);
            chart.side_label("side", y(tick) + 4.0, format!("{:.*}", -step.log10().floor() as usize, tick + 0.0));
        }
        chart.shapes.extend(series.iter().map(|series| series.shape(|[along, value]| [axis.x(along), y(value)])));
        Some(chart)
    }

    /// Adds a bar over a stretch of the axis.
    pub(super) fn bar(&mut self, class: &'static str, stretch: [f64; 2], [y, height]: [f64; 2], title: String) {
        let [x, end] = stretch.map(|value| self.axis.x(value));
        self.shapes.push(Shape::Bar { class, x, y, width: (end - x).max(1.0), height, title });
    }

    /// Adds straight lines, each given by its ends.
    pub(super) fn lines(&mut self, class: &str, lines: impl IntoIterator<Item = [[f64; 2]; 2]>) {
        let mut path = Path::default();
        lines.into_iter().for_each(|ends| _ = path.line(ends));
        self.shapes.push(Shape::Path { class: class.to_owned(), path });
    }

    /// Adds text to the left of the plot.
    pub(super) fn side_label(&mut self, class: &'static str, y: f64, text: String) {
        self.shapes.push(Shape::Text { class, x: LEFT - 8.0, y, text });
    }
}

fn ticks([low, high]: [f64; 2], step: f64) -> impl Iterator<Item = f64> {
    (0..20).map(move |count| ((low / step).ceil() + f64::from(count)) * step).take_while(move |&tick| tick <= high)
}

impl Series {
    /// Draws no more than can be seen: a line's extremes in each column, and one dot in each spot.
    fn shape(&self, place: impl Fn([f64; 2]) -> [f64; 2]) -> Shape {
        let mut path = Path::default();
        let class = match self {
            Self::Line(class, _, points) => {
                let points: Vec<_> = points.iter().map(|&point| place(point)).collect();
                let columns = points.chunk_by(|a, b| a[0].floor() == b[0].floor() && a[1].is_nan() == b[1].is_nan());
                path.line(columns.flat_map(|column| {
                    let [low, high] = span(column.iter().map(|point| point[1])).unwrap_or([f64::NAN; 2]);
                    let ends = if column[0][1] <= column[column.len() - 1][1] { [low, high] } else { [high, low] };
                    ends.into_iter()
                        .take(column.len())
                        .map(|y| [column[0][0], y].map(|value| (value * 10.0).round() / 10.0))
                }));
                format!("line {class}")
            }
            Self::Dots(class, _, points) => {
                let finite = points.iter().filter(|point| point[1].is_finite());
                let spots: BTreeSet<_> = finite.map(|&point| place(point).map(|value| value.round() as i32)).collect();
                spots.into_iter().for_each(|spot| path.dot(spot.map(f64::from)));
                format!("dots {class}")
            }
        };
        Shape::Path { class, path }
    }
}

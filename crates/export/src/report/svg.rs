//! What the charts and the maps share: paths, and round steps for their scales.

use std::fmt::Write;

/// Of every drawing, in its own units, as in the templates' `viewBox`.
pub(super) const WIDTH: f64 = 1000.0;
/// A point further out than this is left out.
const MAX_COORDINATE: f64 = 1e6;

/// The largest of 1, 2 or 5 times a power of ten that is not over `max`.
pub(super) fn round_step(max: f64) -> f64 {
    let power = 10f64.powf(max.log10().floor());
    [5.0, 2.0].into_iter().map(|step| step * power).find(|&step| step <= max).unwrap_or(power)
}

/// The data of an SVG path.
#[derive(Default)]
pub(super) struct Path {
    pub(super) data: String,
}

impl Path {
    /// Adds a line through the points, broken at any that is not finite.
    pub(super) fn line(&mut self, points: impl IntoIterator<Item = [f64; 2]>) -> &mut Self {
        let mut command = 'M';
        for [x, y] in points {
            let drawn = x.abs() < MAX_COORDINATE && y.abs() < MAX_COORDINATE;
            if drawn {
                let _ = write!(self.data, "{command}{} {}", (x * 100.0).round() / 100.0, (y * 100.0).round() / 100.0);
            }
            command = if drawn { ' ' } else { 'M' };
        }
        self
    }

    pub(super) fn ring(&mut self, points: impl IntoIterator<Item = [f64; 2]>) {
        self.add(points, "z");
    }

    /// Adds a line whose cap draws a mark that keeps its size at any zoom. A PDF drops a square cap with no length at all.
    pub(super) fn dot(&mut self, point: [f64; 2]) {
        self.add([point], "h.01");
    }

    fn add(&mut self, points: impl IntoIterator<Item = [f64; 2]>, end: &str) {
        let before = self.data.len();
        if self.line(points).data.len() > before {
            self.data += end;
        }
    }
}

//! Whether a run's track, mosaic and cloud are right within the sigmas that it states.

use divemap_core::geodesy::{Crs, Geodetic, LocalFrame};
use divemap_core::pose::{bracket, wrap_angle};
use divemap_core::statistics::median;
use divemap_sim::{Scenario, evaluation, seabed_depths};
use nalgebra::Vector2;

use crate::support::{Folder, Row, number};

/// The track is right if this share of its rows are within so many of their sigmas, in each of four figures.
const MIN_ROWS_SHARE: f64 = 0.9;
const SIGMAS: f64 = 3.0;
/// No sigma is stated for roll and pitch, a mosaic's shape or a cloud's height. These are their limits, as RMS.
const MAX_TILT_DEG: f64 = 1.0;
const MAX_SHAPE_ALTITUDES: f64 = 0.02;
const MAX_HEIGHT_ALTITUDES: f64 = 0.01;

const COLUMNS: [&str; 6] = ["north_m", "east_m", "depth_m", "heading_deg", "roll_deg", "pitch_deg"];

pub(super) struct Truth {
    /// Times, each with the values of [`COLUMNS`].
    pub(super) track: Vec<(f64, [f64; 6])>,
    scenario: Scenario,
    local: LocalFrame,
    altitude_m: f64,
}

fn rms(values: impl Iterator<Item = f64>) -> f64 {
    let (sum, count) = values.fold((0.0, 0.0), |(sum, count), value| (sum + value * value, count + 1.0));
    f64::sqrt(sum / count)
}

fn wrap_deg(angle_deg: f64) -> f64 {
    wrap_angle(angle_deg.to_radians()).to_degrees()
}

impl Truth {
    pub(super) fn new(folder: &Folder, scenario: Scenario, altitude_m: f64) -> Self {
        let sample = |row: &Row| (number(row, "time"), COLUMNS.map(|column| number(row, column)));
        let track = folder.table("truth/trajectory.csv").iter().map(sample).collect();
        Self { track, local: LocalFrame::new(scenario.origin()), scenario, altitude_m }
    }

    /// Each way in which the products in `out` are not right.
    pub(super) fn errors(&self, folder: &Folder) -> Vec<String> {
        let rows = folder.table("out/trajectory.csv");
        let sigma = |column| median(rows.iter().map(|row| number(row, column))).unwrap();
        let position_m = SIGMAS * sigma("sigma_north_m").hypot(sigma("sigma_east_m"));
        let mut errors = self.track_errors(&rows);
        let mut limit = |what: &str, error_m: f64, max_m: f64| {
            if error_m > max_m || error_m.is_nan() {
                errors.push(format!("{what} is off by {error_m:.3} m, over {max_m:.3}"));
            }
        };
        if folder.path("truth/points.csv").exists() {
            let located = folder.command(&["locate", "out", "truth/points.csv"]).output().unwrap().stdout;
            let [place_m, shape_m] =
                evaluation::point_rmse_m(&evaluation::parse_located(&located, &self.local).unwrap());
            limit("the mosaic's place", place_m, position_m + MAX_SHAPE_ALTITUDES * self.altitude_m);
            limit("the mosaic's shape", shape_m, MAX_SHAPE_ALTITUDES * self.altitude_m);
        }
        if folder.path("multibeam.csv").exists() {
            let [error_m, shifted_m] = self.cloud_errors_m(folder, position_m).unwrap_or([f64::NAN; 2]);
            let stated_m = shifted_m.hypot(SIGMAS * sigma("sigma_depth_m"));
            limit("the cloud's height", error_m, stated_m + MAX_HEIGHT_ALTITUDES * self.altitude_m);
        }
        errors
    }

    fn track_errors(&self, rows: &[Row]) -> Vec<String> {
        let ends_s = [self.track[0].0, self.track[self.track.len() - 1].0];
        let errors_of = |row: &Row| -> [f64; 6] {
            // The vehicle is at rest before and after the dive.
            let time_s = number(row, "time").clamp(ends_s[0], ends_s[1]);
            let (before, after, share) = bracket(&self.track, time_s, |sample| sample.0).unwrap();
            let [latitude_deg, longitude_deg] = ["latitude_deg", "longitude_deg"].map(|column| number(row, column));
            let place = self.local.north_east(Geodetic { latitude_deg, longitude_deg });
            std::array::from_fn(|index| {
                let found = if index < 2 { place[index] } else { number(row, COLUMNS[index]) };
                let [off, step] = [found, after.1[index]].map(|value| value - before.1[index]);
                if index < 3 { off - share * step } else { wrap_deg(off - share * wrap_deg(step)) }
            })
        };
        let errors: Vec<_> = rows.iter().map(errors_of).collect();
        let judge = |(index, column): (usize, &str)| {
            let error = rms(errors.iter().map(|errors| errors[index]));
            if index >= 4 {
                return (error > MAX_TILT_DEG).then(|| format!("{column} is off by {error:.1}"));
            }
            let sigma = format!("sigma_{column}");
            let within =
                rows.iter().zip(&errors).filter(|(row, errors)| errors[index].abs() <= SIGMAS * number(row, &sigma));
            let share = within.count() as f64 / rows.len() as f64;
            (share < MIN_ROWS_SHARE).then(|| format!("{column} is off by {error:.3}, {:.0}% within", 100.0 * share))
        };
        COLUMNS.into_iter().enumerate().filter_map(judge).collect()
    }

    /// The cloud's error in height, and that which a shift by `shift_m` would give.
    fn cloud_errors_m(&self, folder: &Folder, shift_m: f64) -> Option<[f64; 2]> {
        let mut reader = las::Reader::from_path(folder.path("out/cloud.laz")).ok()?;
        let crs: Crs = folder.json("out/map.json")["crs"].as_str()?.parse().ok()?;
        let points: Vec<_> = reader.read_all().ok()?.points().step_by(7).collect::<Result<_, _>>().ok()?;
        let place = |point: &las::Point| Some(self.local.north_east(crs.unproject(Vector2::new(point.x, point.y))?));
        let places: Vec<_> = points.iter().map(place).collect::<Option<_>>()?;
        let shifted = |place: &Vector2<f64>| [(*place).into(), (place + Vector2::new(0.6, 0.8) * shift_m).into()];
        let depths_m = seabed_depths(&self.scenario, &places.iter().flat_map(shifted).collect::<Vec<_>>());
        let pairs = depths_m.chunks(2);
        let error_m = rms(points.iter().zip(pairs.clone()).map(|(point, pair)| point.z + pair[0]));
        Some([error_m, rms(pairs.map(|pair| pair[1] - pair[0]))])
    }
}

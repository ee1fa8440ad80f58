//! A dive's tables and pipeline file in memory, with the edits that mistakes are made of.

use std::collections::BTreeMap;
use std::ops::Range;

use divemap_core::geodesy::{Geodetic, LocalFrame};
use nalgebra::Vector2;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use toml::Value;

use super::truth::Truth;
use crate::support::{Folder, Row, number};

/// Added to the simulator's names, so that a message which speaks of "the camera" does not pass for naming one.
const SUFFIX: &str = "_1";

#[derive(Clone)]
pub(super) struct Random(ChaCha8Rng);

impl Random {
    pub(super) fn new(seed: u64, purpose: &str) -> Self {
        let mixed = purpose.bytes().fold(seed, |sum, byte| sum.wrapping_mul(257).wrapping_add(byte.into()));
        Self(ChaCha8Rng::seed_from_u64(mixed))
    }

    pub(super) fn within(&mut self, range: Range<f64>) -> f64 {
        self.0.random_range(range)
    }

    /// Of this size, with either sign.
    pub(super) fn either(&mut self, size: Range<f64>) -> f64 {
        self.within(size) * self.within(-1.0..1.0).signum()
    }

    fn normal(&mut self, sigma: f64) -> f64 {
        sigma * self.0.sample::<f64, _>(rand_distr::StandardNormal)
    }
}

#[derive(Clone)]
pub(super) struct Logs {
    pub(super) random: Random,
    pub(super) local: LocalFrame,
    /// The text of the camera's calibration.
    pub(super) intrinsics: String,
    /// What is done to each picture.
    pub(super) edit_picture: Option<fn(&image::DynamicImage) -> image::DynamicImage>,
    sections: toml::Table,
    tables: BTreeMap<String, Vec<Row>>,
}

impl Logs {
    pub(super) fn read(folder: &Folder, local: LocalFrame) -> Self {
        let pipeline: toml::Table = folder.read("pipeline.toml").parse().unwrap();
        let (mut sections, mut tables) = (toml::Table::new(), BTreeMap::new());
        for (name, section) in pipeline["sensors"].as_table().unwrap() {
            tables.insert(format!("{name}{SUFFIX}"), folder.table(section["path"].as_str().unwrap()));
            sections.insert(format!("{name}{SUFFIX}"), section.clone());
        }
        let intrinsics = std::fs::read_to_string(folder.path("camera.yaml")).unwrap_or_default();
        Self { random: Random::new(0, ""), local, intrinsics, edit_picture: None, sections, tables }
    }

    /// Writes `dive.toml` and its inputs.
    pub(super) fn write(mut self, folder: &Folder) {
        if let Some(edit) = self.edit_picture {
            for row in self.tables.values_mut().flatten().filter(|row| row.contains_key("image")) {
                let name = format!("edited/{}", row["image"]);
                folder.write(&name, "");
                edit(&image::open(folder.path(&row["image"])).unwrap()).save(folder.path(&name)).unwrap();
                row.insert("image".into(), name);
            }
        }
        for (name, rows) in &self.tables {
            let header = Vec::from_iter(rows[0].keys().cloned()).join(",");
            let lines: String = rows.iter().map(|row| Vec::from_iter(row.values().cloned()).join(",") + "\n").collect();
            folder.write(&format!("{name}.csv"), format!("{header}\n{lines}"));
            self.sections[name]["path"] = format!("{name}.csv").into();
        }
        folder.write("camera.yaml", self.intrinsics);
        let pipeline = [("version".to_owned(), Value::from(1)), ("sensors".to_owned(), self.sections.into())];
        folder.write("dive.toml", toml::Table::from_iter(pipeline).to_string());
    }

    /// A second source of fixes, with depths, at the reference point.
    pub(super) fn add_lbl(&mut self, random: &mut Random, truth: &Truth) {
        let sigma_m = random.within(0.2..0.6);
        let fix = |&(time_s, [north_m, east_m, depth_m, ..]): &(f64, [f64; 6])| {
            let place =
                self.local.geodetic(Vector2::new(north_m, east_m).map(|axis_m| axis_m + random.normal(sigma_m)));
            let columns = ["time", "latitude_deg", "longitude_deg", "depth_m", "sigma_m"].map(str::to_owned);
            let cells = [time_s, place.latitude_deg, place.longitude_deg, depth_m + random.normal(sigma_m), sigma_m];
            columns.into_iter().zip(cells.map(|cell| cell.to_string())).collect()
        };
        let rows = truth.track.iter().skip(13).step_by(40).map(fix).collect();
        self.tables.insert(format!("lbl{SUFFIX}"), rows);
        self.sections.insert(format!("lbl{SUFFIX}"), toml::toml! { kind = "position" path = "" }.into());
    }

    pub(super) fn rows(&mut self, sensor: &str) -> &mut Vec<Row> {
        self.tables.get_mut(sensor).unwrap()
    }

    /// Changes some columns of each row together.
    pub(super) fn edit<const N: usize>(
        &mut self,
        sensor: &str,
        columns: [&str; N],
        mut change: impl FnMut([f64; N]) -> [f64; N],
    ) {
        for row in self.rows(sensor) {
            let cells = change(columns.map(|column| number(row, column)));
            let text = cells.map(|cell| if cell.is_nan() { String::new() } else { cell.to_string() });
            row.extend(columns.map(str::to_owned).into_iter().zip(text));
        }
    }

    pub(super) fn scale(&mut self, sensor: &str, columns: &[&str], factor: f64) {
        columns.iter().for_each(|column| self.edit(sensor, [column], |[value]| [value * factor]));
    }

    /// Adds one amount of this size, with either sign, to a column.
    pub(super) fn offset(&mut self, sensor: &str, column: &str, size: Range<f64>) {
        let amount = self.random.either(size);
        self.edit(sensor, [column], |[value]| [value + amount]);
    }

    /// Gives each fix as two other columns.
    pub(super) fn convert_fixes(&mut self, sensor: &str, columns: [&str; 2], convert: impl Fn(Geodetic) -> [f64; 2]) {
        for row in self.rows(sensor) {
            let [latitude_deg, longitude_deg] =
                ["latitude_deg", "longitude_deg"].map(|column| row.remove(column).unwrap().parse().unwrap());
            let cells = convert(Geodetic { latitude_deg, longitude_deg }).map(|cell| cell.to_string());
            row.extend(columns.map(str::to_owned).into_iter().zip(cells));
        }
    }

    /// A time in the middle of a sensor's log.
    pub(super) fn midway_s(&mut self, sensor: &str) -> f64 {
        let (share, rows) = (self.random.within(0.3..0.6), self.rows(sensor));
        number(&rows[(share * rows.len() as f64) as usize], "time")
    }

    /// From midway on, the logger repeats the sensor's last reading.
    pub(super) fn freeze(&mut self, sensor: &str) {
        let (from_s, rows) = (self.midway_s(sensor), self.rows(sensor));
        let last: Vec<Row> = rows.iter().filter(|row| number(row, "time") == from_s).cloned().collect();
        let later = rows.iter_mut().filter(|row| number(row, "time") > from_s);
        for (row, frozen) in later.zip(last.iter().cycle()) {
            row.extend(frozen.clone().into_iter().filter(|(column, _)| column != "time"));
        }
    }

    /// The log ends midway.
    pub(super) fn cut_off(&mut self, sensor: &str) {
        let from_s = self.midway_s(sensor);
        self.rows(sensor).retain(|row| number(row, "time") < from_s);
    }

    /// The clock is off until midway, by this much either way, and is then set.
    pub(super) fn set_clock_midway(&mut self, sensor: &str, size_s: Range<f64>) {
        let (until_s, off_s) = (self.midway_s(sensor), self.random.either(size_s));
        self.edit(sensor, ["time"], |[time_s]| [if time_s < until_s { time_s + off_s } else { time_s }]);
    }

    pub(super) fn section(&mut self, sensor: &str) -> &mut toml::Table {
        self.sections[sensor].as_table_mut().unwrap()
    }

    /// Adds to one number of the stated mount's `xyz_m` or `rpy_deg`.
    pub(super) fn misstate(&mut self, sensor: &str, key: &str, axis: usize, by: f64) {
        let value = &mut self.section(sensor)["mount"][key][axis];
        *value = (value.as_float().unwrap() + by).into();
    }

    /// The same, by an amount of this size with either sign.
    pub(super) fn misstate_within(&mut self, sensor: &str, key: &str, axis: usize, size: Range<f64>) {
        let by = self.random.either(size);
        self.misstate(sensor, key, axis, by);
    }

    /// Multiplies some numbers of the calibration's matrix (0) or of its distortion (1).
    pub(super) fn scale_intrinsics(&mut self, list: usize, places: &[usize], factor: f64) {
        let old = self.intrinsics.split(['[', ']']).nth(2 * list + 1).unwrap();
        let mut numbers: Vec<f64> = old.split(", ").map(|cell| cell.parse().unwrap()).collect();
        places.iter().for_each(|&place| numbers[place] *= factor);
        self.intrinsics = self.intrinsics.replace(&format!("[{old}]"), &format!("{numbers:?}"));
    }
}

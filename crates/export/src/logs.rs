//! Readings, scans and lists of frames as tables that divemap reads back with no settings.

use std::io::{self, Write};

use divemap_core::measurement::{Place, Readings, Scalar};
use divemap_core::scan::Scan;

use crate::table::{Cell, CsvWriter, is_formula};

const TIME_DECIMALS: usize = 6;

/// A column's name, its decimals, and its times with their values.
type Column = (&'static str, usize, Vec<(f64, f64)>);

fn columns(r: &Readings) -> Vec<Column> {
    fn of<T>(name: &'static str, decimals: usize, list: &[T], get: impl Fn(&T) -> (f64, Option<f64>)) -> Column {
        (name, decimals, list.iter().map(get).filter_map(|(time_s, value)| Some((time_s, value?))).collect())
    }
    let scalars = |name, list: &[Scalar]| of(name, 4, list, |reading| (reading.time_s, Some(reading.value)));
    let place = |name, decimals, index: usize| {
        of(name, decimals, &r.fixes, |fix| match fix.place {
            Place::Geodetic(place) => (fix.time_s, [place.latitude_deg, place.longitude_deg].get(index).copied()),
            Place::Local { north_m, east_m } => {
                (fix.time_s, index.checked_sub(2).map(|index| [north_m, east_m][index]))
            }
        })
    };
    let mut columns =
        vec![place("latitude_deg", 9, 0), place("longitude_deg", 9, 1), place("north_m", 4, 2), place("east_m", 4, 3)];
    for (axis, (speed, offset)) in [("vx_mps", "x_m"), ("vy_mps", "y_m"), ("vz_mps", "z_m")].into_iter().enumerate() {
        columns.push(of(speed, 6, &r.velocities, |reading| (reading.time_s, Some(reading.velocity_mps[axis]))));
        columns.push(of(offset, 4, &r.usbl, |reading| (reading.time_s, Some(reading.offset_m[axis]))));
    }
    for (beam, name) in ["beam1_mps", "beam2_mps", "beam3_mps", "beam4_mps"].into_iter().enumerate() {
        columns.push(of(name, 6, &r.beams, |reading| (reading.time_s, reading.along_beam_mps[beam])));
    }
    columns.extend([
        of("depth_m", 4, &r.fixes, |fix| (fix.time_s, fix.depth_m)),
        of("sigma_m", 4, &r.fixes, |fix| (fix.time_s, fix.sigma_m)),
        of("roll_deg", 6, &r.attitudes, |a| (a.time_s, a.roll.map(f64::to_degrees))),
        of("pitch_deg", 6, &r.attitudes, |a| (a.time_s, a.pitch.map(f64::to_degrees))),
        of("heading_deg", 6, &r.attitudes, |a| {
            (a.time_s, a.heading.map(|heading| heading.to_degrees().rem_euclid(360.0)))
        }),
        of("yaw_rate_dps", 6, &r.attitudes, |a| (a.time_s, a.yaw_rate.map(f64::to_degrees))),
        scalars("depth_m", &r.depths_m),
        scalars("pressure_dbar", &r.pressures_dbar),
        scalars("altitude_m", &r.altitudes_m),
        scalars("tide_m", &r.tides_m),
        of("valid", 0, &r.velocities, |reading| (reading.time_s, Some(reading.valid.into()))),
        of("sigma_mps", 6, &r.velocities, |reading| (reading.time_s, reading.sigma_mps)),
        of("left_m", 4, &r.wheels, |reading| (reading.time_s, Some(reading.left_m))),
        of("right_m", 4, &r.wheels, |reading| (reading.time_s, Some(reading.right_m))),
    ]);
    columns.retain(|(_, _, values)| !values.is_empty());
    columns
}

/// Writes a row for each time, and a column for each quantity that the readings hold.
pub fn write_readings(out: impl Write, readings: &Readings) -> io::Result<()> {
    let columns = columns(readings);
    let mut table = CsvWriter::new(out, ["time"].into_iter().chain(columns.iter().map(|column| column.0)))?;
    let mut cursors: Vec<_> =
        columns.iter().map(|(_, decimals, values)| (*decimals, values.iter().peekable())).collect();
    for time_s in readings.times_s() {
        let cells = cursors.iter_mut().map(|(decimals, values)| {
            // Adding zero turns -0 into 0.
            values
                .next_if(|(at_s, _)| *at_s == time_s)
                .map_or(Cell::Empty, |(_, value)| Cell::Fixed(value + 0.0, *decimals))
        });
        table.row([Cell::Fixed(time_s, TIME_DECIMALS)].into_iter().chain(cells))?;
    }
    Ok(())
}

/// Writes the points of scans as they come.
pub struct PointTable<W>(CsvWriter<W>);

impl<W: Write> PointTable<W> {
    pub fn new(out: W) -> io::Result<Self> {
        CsvWriter::new(out, ["time", "x_m", "y_m", "z_m", "intensity"]).map(Self)
    }

    pub fn push(&mut self, scan: &Scan) -> io::Result<()> {
        let time = Cell::Fixed(scan.time_s.unwrap_or_default(), TIME_DECIMALS);
        scan.points_m.iter().enumerate().try_for_each(|(index, point)| {
            let [x, y, z] = [point.x, point.y, point.z + 0.0].map(|value_m| Cell::Fixed(value_m, 4));
            let intensity = scan.intensities.get(index).map(f32::to_string).unwrap_or_default();
            self.0.row([time, x, y, z, Cell::Text(&intensity)])
        })
    }
}

/// Writes each frame's time and path.
pub fn write_frame_list(out: impl Write, frames: &[(f64, String)]) -> io::Result<()> {
    let mut table = CsvWriter::new(out, ["time", "image"])?;
    frames.iter().try_for_each(|(time_s, path)| {
        // The formula guard's quote would change which file is meant.
        let path = format!("{}{path}", if is_formula(path) { "./" } else { "" });
        table.row([Cell::Fixed(*time_s, TIME_DECIMALS), Cell::Text(&path)])
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lists_share_rows_by_time_and_a_path_is_never_a_formula() {
        let mut readings = Readings::default();
        readings.depths_m = vec![Scalar::new(1.0, -0.0), Scalar::new(2.0, 3.0)];
        readings.altitudes_m = vec![Scalar::new(2.0, 1.5)];
        let mut out = Vec::new();
        write_readings(&mut out, &readings).unwrap();
        write_frame_list(&mut out, &[(1.0, "=a.jpg".into())]).unwrap();
        let expected =
            "time,depth_m,altitude_m\n1.000000,0.0000,\n2.000000,3.0000,1.5000\ntime,image\n1.000000,./=a.jpg\n";
        assert_eq!(String::from_utf8(out).unwrap(), expected);
    }
}

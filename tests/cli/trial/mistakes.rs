//! The ordinary mistakes. Sizes and signs are drawn afresh for each run.

use divemap_core::geodesy::Crs;
use nalgebra::Vector2;

use super::logs::Logs;

const DVL: &str = "dvl_1";
const INS: &str = "ins_1";
const DEPTH: &str = "pressure_1";
const USBL: &str = "usbl_1";
const CAMERA: &str = "camera_1";
const SONAR: &str = "multibeam_1";

const VELOCITY: [&str; 3] = ["vx_mps", "vy_mps", "vz_mps"];
const ANGLES: [&str; 3] = ["roll_deg", "pitch_deg", "heading_deg"];
const PLACE: [&str; 2] = ["latitude_deg", "longitude_deg"];
const GRID: [&str; 2] = ["easting_m", "northing_m"];
const POINT: [&str; 3] = ["x_m", "y_m", "z_m"];
const FEET: f64 = 1.0 / 0.3048;
const KNOTS: f64 = 3600.0 / 1852.0;
const HOUR_S: std::ops::Range<f64> = 3600.0..3600.001;

/// What a dive must have for a mistake to be made on it, or for anything to show it.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Needs {
    Camera,
    Multibeam,
    /// A second source of fixes and depths.
    Lbl,
    /// A bow that follows the path. At one heading, a wrong lever arm is a shift that all readings share.
    Turns,
}

pub(super) struct Mistake {
    pub(super) sensor: &'static str,
    name: &'static str,
    pub(super) needs: &'static [Needs],
    pub(super) make: fn(&mut Logs),
}

impl std::fmt::Display for Mistake {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{} {}", self.sensor, self.name)
    }
}

const fn of(sensor: &'static str, name: &'static str, needs: &'static [Needs], make: fn(&mut Logs)) -> Mistake {
    Mistake { sensor, name, needs, make }
}

const ANY: &[Needs] = &[];
const TURNS: &[Needs] = &[Needs::Turns];
const LBL: &[Needs] = &[Needs::Lbl];
const FRAMES: &[Needs] = &[Needs::Camera];
const PINGS: &[Needs] = &[Needs::Multibeam];
const TURNED_PINGS: &[Needs] = &[Needs::Multibeam, Needs::Turns];

#[rustfmt::skip]
pub(super) const MISTAKES: &[Mistake] = &[
    of(DVL, "in mm/s", ANY, |logs| logs.scale(DVL, &VELOCITY, 1000.0)),
    of(DVL, "in knots", ANY, |logs| logs.scale(DVL, &VELOCITY, KNOTS)),
    of(DVL, "with the speed of sound of fresh water", ANY, |logs| logs.scale(DVL, &VELOCITY, 1450.0 / 1520.0)),
    of(DVL, "gives the seabed's motion", ANY, |logs| logs.scale(DVL, &VELOCITY, -1.0)),
    of(DVL, "x and y swapped", ANY, |logs| logs.edit(DVL, VELOCITY, |[x, y, z]| [y, x, z])),
    of(DVL, "y to port and z up", ANY, |logs| logs.scale(DVL, &VELOCITY[1..], -1.0)),
    of(DVL, "z up", ANY, |logs| logs.scale(DVL, &VELOCITY[2..], -1.0)),
    of(DVL, "mount's yaw left out", ANY, |logs| logs.misstate(DVL, "rpy_deg", 2, -45.0)),
    of(DVL, "mount's pitch wrong", ANY, |logs| logs.misstate_within(DVL, "rpy_deg", 1, 5.0..20.0)),
    of(DVL, "lever arm wrong", TURNS, |logs| logs.misstate_within(DVL, "xyz_m", 0, 0.8..2.0)),
    of(DVL, "clock off by seconds", ANY, |logs| logs.offset(DVL, "time", 2.0..20.0)),
    of(DVL, "in local time", ANY, |logs| logs.offset(DVL, "time", HOUR_S)),
    of(DVL, "frozen", ANY, |logs| logs.freeze(DVL)),
    of(DVL, "logs zeros", ANY, |logs| zero_midway(logs, DVL, &VELOCITY)),
    of(DVL, "altitude in feet, with a multibeam", PINGS, |logs| logs.scale(DVL, &["altitude_m"], FEET)),
    of(INS, "in radians", ANY, |logs| logs.scale(INS, &ANGLES, 1_f64.to_radians())),
    of(INS, "heading anticlockwise", ANY, |logs| logs.edit(INS, ["heading_deg"], |[heading]| [360.0 - heading])),
    of(INS, "in ROS axes", ANY, |logs| logs.edit(INS, ANGLES, |[roll, pitch, heading]| [roll, -pitch, 90.0 - heading])),
    of(INS, "declination left out", ANY, |logs| logs.offset(INS, "heading_deg", 5.0..20.0)),
    of(INS, "mounted backward", ANY, |logs| logs.misstate(INS, "rpy_deg", 2, 180.0)),
    of(INS, "mount's pitch wrong", ANY, |logs| logs.misstate_within(INS, "rpy_deg", 1, 5.0..15.0)),
    of(INS, "roll and pitch swapped", ANY, |logs| logs.edit(INS, ANGLES, |[roll, pitch, heading]| [pitch, roll, heading])),
    of(INS, "pitch negated", ANY, |logs| logs.scale(INS, &["pitch_deg"], -1.0)),
    of(INS, "roll negated", PINGS, |logs| logs.scale(INS, &["roll_deg"], -1.0)),
    of(INS, "clock off by seconds", ANY, |logs| logs.offset(INS, "time", 2.0..20.0)),
    of(INS, "frozen", ANY, |logs| logs.freeze(INS)),
    of(INS, "dies", ANY, |logs| logs.cut_off(INS)),
    of(DEPTH, "in feet", ANY, |logs| logs.scale(DEPTH, &["depth_m"], FEET)),
    of(DEPTH, "in bar", ANY, |logs| logs.scale(DEPTH, &["depth_m"], 0.1)),
    of(DEPTH, "negated", ANY, |logs| logs.scale(DEPTH, &["depth_m"], -1.0)),
    of(DEPTH, "includes the air", LBL, |logs| logs.edit(DEPTH, ["depth_m"], |[depth_m]| [depth_m + 10.05])),
    of(DEPTH, "clock off by seconds", ANY, |logs| logs.offset(DEPTH, "time", 2.0..20.0)),
    of(DEPTH, "frozen", ANY, |logs| logs.freeze(DEPTH)),
    of(DEPTH, "logs zeros", ANY, |logs| zero_midway(logs, DEPTH, &["depth_m"])),
    of(DEPTH, "dies", ANY, |logs| logs.cut_off(DEPTH)),
    of(USBL, "latitude and longitude swapped", ANY, |logs| logs.edit(USBL, PLACE, |[north, east]| [east, north])),
    of(USBL, "in the wrong hemisphere", ANY, |logs| logs.scale(USBL, &["longitude_deg"], -1.0)),
    of(USBL, "minutes read as decimals", ANY, |logs| logs.edit(USBL, PLACE, |place| place.map(|deg| deg.trunc() + 0.6 * deg.fract()))),
    of(USBL, "in the next UTM zone", LBL, next_utm_zone),
    of(USBL, "on another datum", LBL, |logs| shift_fixes(logs, 20.0..200.0)),
    of(USBL, "lever arm wrong", TURNS, |logs| logs.misstate_within(USBL, "xyz_m", 0, 0.8..3.0)),
    of(USBL, "in GPS time", ANY, |logs| logs.edit(USBL, ["time"], |[time_s]| [time_s + 18.0])),
    of(USBL, "in local time", ANY, |logs| logs.offset(USBL, "time", HOUR_S)),
    of(USBL, "clock set during the dive", ANY, |logs| logs.set_clock_midway(USBL, 10.0..120.0)),
    of(USBL, "frozen", ANY, |logs| logs.freeze(USBL)),
    of(SONAR, "in feet", PINGS, |logs| logs.scale(SONAR, &POINT, FEET)),
    of(SONAR, "z up", PINGS, |logs| logs.scale(SONAR, &["z_m"], -1.0)),
    of(SONAR, "y to port", PINGS, |logs| logs.scale(SONAR, &["y_m"], -1.0)),
    of(SONAR, "y and z swapped", PINGS, |logs| logs.edit(SONAR, POINT, |[x, y, z]| [x, z, y])),
    of(SONAR, "x and y swapped", PINGS, |logs| logs.edit(SONAR, POINT, |[x, y, z]| [y, x, z])),
    of(SONAR, "mount's roll wrong", TURNED_PINGS, |logs| logs.misstate_within(SONAR, "rpy_deg", 0, 3.0..15.0)),
    of(SONAR, "mount's height wrong", PINGS, |logs| logs.misstate_within(SONAR, "xyz_m", 2, 0.5..1.5)),
    of(SONAR, "clock off by seconds", PINGS, |logs| logs.offset(SONAR, "time", 2.0..20.0)),
    of(SONAR, "clock set during the dive", PINGS, |logs| logs.set_clock_midway(SONAR, 10.0..120.0)),
    of(SONAR, "frozen", PINGS, |logs| logs.freeze(SONAR)),
    of(DVL, "altitude in feet, with a camera", FRAMES, |logs| logs.scale(DVL, &["altitude_m"], FEET)),
    of(CAMERA, "turned on its mount", FRAMES, |logs| {
        let quarters = logs.random.within(1.0..4.0).floor();
        logs.misstate(CAMERA, "rpy_deg", 2, 90.0 * quarters);
    }),
    of(CAMERA, "mount's pitch wrong", FRAMES, |logs| logs.misstate_within(CAMERA, "rpy_deg", 1, 10.0..30.0)),
    of(CAMERA, "lever arm wrong", &[Needs::Camera, Needs::Turns], |logs| logs.misstate_within(CAMERA, "xyz_m", 0, 0.7..2.0)),
    of(CAMERA, "mirrored", FRAMES, |logs| logs.edit_picture = Some(image::DynamicImage::fliph)),
    of(CAMERA, "calibrated in air", FRAMES, |logs| logs.scale_intrinsics(0, &[0, 4], 1.0 / 1.33)),
    of(CAMERA, "distortion negated", FRAMES, |logs| logs.scale_intrinsics(1, &[0, 1], -1.0)),
    of(CAMERA, "clock off by seconds", FRAMES, |logs| logs.offset(CAMERA, "time", 1.0..20.0)),
    of(CAMERA, "in local time", FRAMES, |logs| logs.offset(CAMERA, "time", HOUR_S)),
    of(CAMERA, "clock set during the dive", FRAMES, |logs| logs.set_clock_midway(CAMERA, 10.0..120.0)),
    of(CAMERA, "frozen", FRAMES, |logs| logs.freeze(CAMERA)),
];

fn zero_midway(logs: &mut Logs, sensor: &str, columns: &[&str]) {
    let from_s = logs.midway_s(sensor);
    for column in columns {
        logs.edit(sensor, ["time", column], |[time_s, value]| [time_s, if time_s < from_s { value } else { 0.0 }]);
    }
}

fn next_utm_zone(logs: &mut Logs) {
    let crs = Crs::around(logs.local.origin()).unwrap();
    logs.convert_fixes(USBL, GRID, |place| crs.project(place).unwrap().into());
    logs.section(USBL).insert("crs".into(), format!("EPSG:{}", crs.epsg() + 1).into());
}

fn shift_fixes(logs: &mut Logs, size_m: std::ops::Range<f64>) {
    let (shift_m, local) = (Vector2::from_fn(|_, _| logs.random.either(size_m.clone())), logs.local.clone());
    logs.convert_fixes(USBL, PLACE, |place| {
        let shifted = local.geodetic(local.north_east(place) + shift_m);
        [shifted.latitude_deg, shifted.longitude_deg]
    });
}

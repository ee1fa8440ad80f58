//! The track, its fixes and its rejected measurements as files. `sensors` are the names of the dive's sensors.

use std::io::{self, Write};

use divemap_core::geodesy::{Geodetic, Georeference};
use divemap_core::map_track::MapTrack;
use divemap_core::trajectory::{State, Trajectory};
use divemap_nav::{Navigation, Reason, Rejection};
use nalgebra::Vector2;
use rayon::prelude::*;

use super::line::write_parts;
use crate::table::Cell::{self, Number, Text};
use crate::table::write_table;

#[rustfmt::skip]
const TRAJECTORY: [&str; 17] = [
    "time", "latitude_deg", "longitude_deg", "easting_m", "northing_m", "depth_m", "roll_deg", "pitch_deg",
    "heading_deg", "vx_mps", "vy_mps", "vz_mps", "sigma_north_m", "sigma_east_m", "sigma_depth_m",
    "sigma_heading_deg", "correlation_north_east",
];
#[rustfmt::skip]
const FIXES: [&str; 10] = [
    "time", "sensor", "latitude_deg", "longitude_deg", "easting_m", "northing_m", "sigma_m", "residual_north_m",
    "residual_east_m", "status",
];
const RECKONED: [&str; 6] = ["time", "latitude_deg", "longitude_deg", "easting_m", "northing_m", "depth_m"];

/// The line has a point about this often.
const LINE_STEP_S: f64 = 0.5;

/// `trajectory.csv`.
pub fn write_states(out: &mut impl Write, track: &MapTrack) -> io::Result<()> {
    write_table(out, TRAJECTORY, track.trajectory.states(), |state| state_row(track.georeference.as_ref(), state))
}

/// `trajectory-rejected.csv`.
pub fn write_rejections(out: &mut impl Write, rejections: &[Rejection], sensors: &[&str]) -> io::Result<()> {
    write_table(out, ["time", "sensor", "quantity", "reason"], rejections, |row| {
        [fine(row.time_s), Text(sensors[row.sensor]), Text(row.quantity), Text(row.reason.name())]
    })
}

/// `trajectory-fixes.csv`.
pub fn write_fixes(out: &mut impl Write, navigation: &Navigation, sensors: &[&str]) -> io::Result<()> {
    write_table(out, FIXES, &navigation.solution.fixes, |fix| {
        let [latitude, longitude, easting, northing] = place(navigation.track.georeference.as_ref(), fix.north_east_m);
        let [time, sigma, north, east] = [fix.time_s, fix.sigma_m, fix.residual_m.x, fix.residual_m.y].map(fine);
        let status = Text(fix.rejected.map_or("used", Reason::name));
        [time, Text(sensors[fix.sensor]), latitude, longitude, easting, northing, sigma, north, east, status]
    })
}

/// `trajectory-reckoned.csv`.
pub fn write_dead_reckoning(out: &mut impl Write, navigation: &Navigation) -> io::Result<()> {
    write_table(out, RECKONED, &navigation.solution.dead_reckoning, |(time_s, local)| {
        let [latitude, longitude, easting, northing] = place(navigation.track.georeference.as_ref(), local.xy());
        [fine(*time_s), latitude, longitude, easting, northing, fine(local.z)]
    })
}

fn fine(value: f64) -> Cell<'static> {
    Number(value, 4)
}

/// Latitude, longitude, easting and northing. With no georeference, east and north of the local origin.
fn place(site: Option<&Georeference>, north_east: Vector2<f64>) -> [Cell<'static>; 4] {
    let Some(site) = site else { return [f64::NAN, f64::NAN, north_east.y, north_east.x].map(fine) };
    let geodetic = site.local().geodetic(north_east);
    let grid = site.grid_from_map(site.map_from_geodetic(geodetic));
    [Number(geodetic.latitude_deg, 9), Number(geodetic.longitude_deg, 9), fine(grid.x), fine(grid.y)]
}

#[rustfmt::skip]
fn state_row(site: Option<&Georeference>, state: &State) -> [Cell<'static>; 17] {
    let local = state.local_from_vehicle.translation.vector;
    let [latitude, longitude, easting, northing] = place(site, local.xy());
    let (roll, pitch, heading) = state.local_from_vehicle.rotation.euler_angles();
    let heading = heading - site.map_or(0.0, |site| site.local().true_north(local.xy()));
    // Rounded first, so that 359.99999 is written as 0 and not as 360.
    let heading_deg = (heading.to_degrees() * 1e4).round().rem_euclid(360e4) / 1e4;
    let (mps, sigma) = (state.velocity_mps, state.covariance.diagonal().map(f64::sqrt));
    [
        fine(state.time_s), latitude, longitude, easting, northing, fine(local.z),
        fine(roll.to_degrees()), fine(pitch.to_degrees()), fine(heading_deg), fine(mps.x), fine(mps.y), fine(mps.z),
        fine(sigma.x), fine(sigma.y), fine(sigma.z), fine(sigma.w.to_degrees()),
        fine((state.covariance.m12 / (sigma.x * sigma.y)).clamp(-1.0, 1.0)),
    ]
}

/// `trajectory.geojson`.
pub fn write_line(out: &mut impl Write, site: &Georeference, trajectory: &Trajectory) -> io::Result<()> {
    let point = |state: &&State| {
        let local = state.local_from_vehicle.translation.vector;
        (site.local().geodetic(local.xy()), local.z)
    };
    let part = |states: &[State]| -> Vec<(Geodetic, f64)> {
        let (mut kept, end_s) = (Vec::from_iter(states), states[states.len() - 1].time_s);
        kept.dedup_by(|next, kept| next.time_s - kept.time_s < LINE_STEP_S - 1e-3 && next.time_s != end_s);
        kept.par_iter().map(point).collect()
    };
    let [start_s, end_s] = [trajectory.states().first(), trajectory.states().last()].map(|end| Some(end?.time_s));
    let properties = serde_json::json!({ "name": "track", "start_s": start_s, "end_s": end_s });
    write_parts(out, &trajectory.stretches().map(part).collect::<Vec<_>>(), &properties)
}

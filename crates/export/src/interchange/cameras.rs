//! The cameras' poses, as references for Metashape and for OpenDroneMap.
//!
//! Both take yaw, pitch and roll as of an aircraft whose camera looks straight down with the top of the image toward
//! the nose. Yaw is from true north. Places are longitude and latitude, so that heights are metres in any CRS.

use std::f64::consts::FRAC_PI_2;
use std::io::{self, Write};

use divemap_core::geodesy::{Geodetic, Georeference};
use divemap_core::pose::{Pose, enu_from_ned, rotation_from_angles};
use divemap_quality::scene::Scene;

use crate::table::{Cell, CsvWriter};

/// The sigmas claimed for a pose outside the track. Empirical.
const UNKNOWN_SIGMA_M: f64 = 5.0;
const UNKNOWN_SIGMA_DEG: f64 = 10.0;
/// The smallest claimed for any, since a mount is seldom known better.
const MIN_SIGMA_M: f64 = 0.01;
const MIN_SIGMA_DEG: f64 = 2.0;
/// The step in latitude, about a metre, from which the direction of true north is taken.
const NORTH_STEP_DEG: f64 = 1e-5;

/// One camera.
pub struct Reference<'a> {
    name: &'a str,
    /// Longitude and latitude, or with no georeference x and y.
    place: [f64; 2],
    height_m: f64,
    yaw_pitch_roll_deg: [f64; 3],
    /// Horizontal and vertical.
    sigma_m: [f64; 2],
    sigma_deg: f64,
}

/// The frames that have a pose in the map frame.
pub fn references(scene: &Scene) -> Vec<Reference<'_>> {
    let frames = scene.sheets.iter().flat_map(|mosaic| mosaic.shots.iter().map(move |frame| (mosaic, frame)));
    let references = frames.filter_map(|(mosaic, frame)| {
        let pose = mosaic.map_from_plane? * frame.plane_from_optical?;
        let (place, north) = match &scene.georeference {
            Some(site) => on_earth(site, &pose)?,
            None => (pose.translation.vector.xy().into(), 0.0),
        };
        let [horizontal_m, vertical_m, sigma_deg] = match frame.time_s.and_then(|time_s| scene.track.near(time_s)) {
            Some(at) => [at.ellipse_m()[0].norm(), at.sigma_depth_m, at.sigma_heading.to_degrees()],
            None => [UNKNOWN_SIGMA_M, UNKNOWN_SIGMA_M, UNKNOWN_SIGMA_DEG],
        };
        Some(Reference {
            name: &frame.name,
            place,
            height_m: pose.translation.z,
            yaw_pitch_roll_deg: angles_deg(&pose, north),
            sigma_m: [horizontal_m, vertical_m].map(|sigma_m| sigma_m.max(MIN_SIGMA_M)),
            sigma_deg: sigma_deg.max(MIN_SIGMA_DEG),
        })
    });
    references.collect()
}

/// Longitude and latitude of a pose, and the bearing of true north on the grid there.
fn on_earth(site: &Georeference, pose: &Pose) -> Option<([f64; 2], f64)> {
    let place = site.geodetic_from_map(pose.translation.vector.xy())?;
    let shifted = |step: f64| {
        site.map_from_geodetic(Geodetic { latitude_deg: (place.latitude_deg + step).clamp(-90.0, 90.0), ..place })
    };
    let north = shifted(NORTH_STEP_DEG) - shifted(-NORTH_STEP_DEG);
    Some(([place.longitude_deg, place.latitude_deg], north.x.atan2(north.y)))
}

fn angles_deg(map_from_optical: &Pose, north: f64) -> [f64; 3] {
    let ned_from_aircraft = enu_from_ned() * map_from_optical.rotation * rotation_from_angles(0.0, 0.0, -FRAC_PI_2);
    let (roll, pitch, yaw) = ned_from_aircraft.euler_angles();
    [(yaw - north).to_degrees().rem_euclid(360.0), pitch.to_degrees(), roll.to_degrees()]
}

/// Writes a table for Metashape's reference import, with the columns `nxyzabcXYZABC`.
pub fn write_metashape(out: impl Write, references: &[Reference<'_>], georeferenced: bool) -> io::Result<()> {
    let ([x, y], decimals) = if georeferenced { (["longitude_deg", "latitude_deg"], 9) } else { (["x_m", "y_m"], 4) };
    let sigmas = ["sigma_x_m", "sigma_y_m", "sigma_z_m", "sigma_yaw_deg", "sigma_pitch_deg", "sigma_roll_deg"];
    let header = ["label", x, y, "z_m", "yaw_deg", "pitch_deg", "roll_deg"].into_iter().chain(sigmas);
    let mut table = CsvWriter::new(out, header)?;
    for camera in references {
        let [horizontal_m, vertical_m] = camera.sigma_m;
        let sigmas = [horizontal_m, horizontal_m, vertical_m, camera.sigma_deg, camera.sigma_deg, camera.sigma_deg];
        let place = camera.place.map(|value| Cell::Fixed(value, decimals));
        let rest = [camera.height_m].into_iter().chain(camera.yaw_pitch_roll_deg).chain(sigmas);
        table.row([Cell::Text(camera.name)].into_iter().chain(place).chain(rest.map(|value| Cell::Fixed(value, 4))))?;
    }
    Ok(())
}

/// Writes OpenDroneMap's `geo.txt`. The references must be georeferenced.
pub fn write_odm(mut out: impl Write, references: &[Reference<'_>]) -> io::Result<()> {
    writeln!(out, "EPSG:4326")?;
    for camera in references {
        let Reference {
            place: [x, y], height_m, yaw_pitch_roll_deg: [yaw, pitch, roll], sigma_m: [across, up], ..
        } = camera;
        let name = odm_label(camera.name);
        writeln!(out, "{name} {x:.9} {y:.9} {height_m:.4} {yaw:.4} {pitch:.4} {roll:.4} {across:.4} {up:.4}")?;
    }
    Ok(())
}

/// The format has no quoting, so white space and a leading `#` become underscores.
pub fn odm_label(name: &str) -> String {
    let unsafe_at =
        |place, letter: char| letter.is_whitespace() || letter.is_control() || (place == 0 && letter == '#');
    name.char_indices().map(|(place, letter)| if unsafe_at(place, letter) { '_' } else { letter }).collect()
}

#[cfg(test)]
mod tests {
    use divemap_core::pose::Mount;

    use super::*;
    use divemap_quality::scene::{Mosaic, PlacedFrame};

    #[test]
    fn a_vehicles_true_attitude_comes_back_where_grid_north_is_two_degrees_off() {
        let site = Georeference::new(Geodetic { latitude_deg: 41.37, longitude_deg: 0.27 }, None).unwrap();
        let vehicle = site.map_pose(&Mount::new([0.0, 0.0, 18.0], [3.0, -7.0, 250.0]).vehicle_from_sensor());
        let plane_from_optical = Some(vehicle * Mount::default().vehicle_from_optical());
        let frames = vec![PlacedFrame { name: "=a b,é.jpg".into(), plane_from_optical, ..PlacedFrame::default() }];
        let mosaics = vec![Mosaic { map_from_plane: Some(Pose::identity()), shots: frames, ..Mosaic::default() }];
        let scene = Scene { georeference: Some(site), sheets: mosaics, ..Scene::default() };

        let (mut metashape, mut odm) = (Vec::new(), Vec::new());
        write_metashape(&mut metashape, &references(&scene), true).unwrap();
        write_odm(&mut odm, &references(&scene)).unwrap();
        let pose = "0.270000000 41.370000000 -18.0000 250.0000 -7.0000 3.0000";
        assert_eq!(String::from_utf8(odm).unwrap(), format!("EPSG:4326\n=a_b,é.jpg {pose} 5.0000 5.0000\n"));
        let row = format!("\n\"'=a b,é.jpg\",{},", pose.replace(' ', ","));
        assert!(String::from_utf8(metashape).unwrap().contains(&row));
    }
}

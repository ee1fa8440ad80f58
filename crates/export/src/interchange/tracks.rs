//! The track for other tools: the TUM form of SLAM benchmarks, and NMEA 0183 sentences.

use std::io::{self, Write};

use divemap_core::geodesy::Georeference;
use divemap_core::pose::{Pose, PoseTrack};
use divemap_core::trajectory::{State, Trajectory};
use divemap_quality::format::stamp;

const KNOTS_PER_MPS: f64 = 3600.0 / 1852.0;

/// Writes map_from_vehicle as `time x y z qx qy qz qw`.
pub fn write_tum(mut out: impl Write, track: &PoseTrack, site: Option<&Georeference>) -> io::Result<()> {
    let origin = site.map_or_else(String::new, |site| {
        format!(" from {} {} of {}", site.grid_origin().x, site.grid_origin().y, site.crs())
    });
    writeln!(out, "# Metres east, north and up{origin}. The vehicle's axes are forward, starboard and down.")?;
    writeln!(out, "# timestamp tx ty tz qx qy qz qw")?;
    for (time_s, pose) in track.samples() {
        let Pose { translation, rotation } = pose;
        write!(out, "{time_s:.6} {:.4} {:.4} {:.4}", translation.x, translation.y, translation.z)?;
        writeln!(out, " {:.7} {:.7} {:.7} {:.7}", rotation.i, rotation.j, rotation.k, rotation.w)?;
    }
    Ok(())
}

/// Writes RMC, GGA, HDT and GST sentences for each whole second of the dive, but for its silences.
pub fn write_nmea(mut out: impl Write, trajectory: &Trajectory, site: &Georeference) -> io::Result<()> {
    let seconds = |states: &[State]| states[0].time_s.ceil() as i64..=states[states.len() - 1].time_s.floor() as i64;
    for state in trajectory.stretches().flat_map(seconds).filter_map(|second| trajectory.at(second as f64)) {
        for body in sentences(&state, site) {
            write!(out, "${body}*{:02X}\r\n", body.bytes().fold(0, |sum, byte| sum ^ byte))?;
        }
    }
    Ok(())
}

fn sentences(state: &State, site: &Georeference) -> [String; 4] {
    let (position, attitude) = (state.local_from_vehicle.translation.vector, state.local_from_vehicle.rotation);
    let at = site.local().geodetic(position.xy());
    let place = format!("{},{}", minutes(at.latitude_deg, 2, ['N', 'S']), minutes(at.longitude_deg, 3, ['E', 'W']));
    let (time, date) = (stamp(state.time_s, "%H%M%S.00"), stamp(state.time_s, "%d%m%y"));
    let north = site.local().true_north(position.xy());
    let bearing =
        |angle: f64| (((angle - north).to_degrees() * 100.0).round() as i64).rem_euclid(36_000) as f64 / 100.0;
    let over_ground = (attitude * state.velocity_mps).xy();
    let (knots, course) = (over_ground.norm() * KNOTS_PER_MPS, bearing(over_ground.y.atan2(over_ground.x)));
    let sigma = |axis| Some(state.covariance[(axis, axis)].sqrt()).filter(|sigma| sigma.is_finite());
    let sigmas = [0, 1, 2].map(|axis| sigma(axis).map_or_else(String::new, |sigma| format!("{sigma:.3}")));
    // Many readers drop a fix that is marked as estimated, so it is marked as an ordinary one.
    [
        format!("GPRMC,{time},A,{place},{knots:.2},{course:.2},{date},,,A"),
        format!("GPGGA,{time},{place},1,12,1.0,{:.3},M,,M,,", -position.z),
        format!("GPHDT,{:.2},T", bearing(attitude.euler_angles().2)),
        format!("GPGST,{time},,,,,{}", sigmas.join(",")),
    ]
}

/// Degrees and decimal minutes, rounded as one number so that the minutes never read 60.
fn minutes(degrees: f64, width: usize, sides: [char; 2]) -> String {
    let millionths = (degrees.abs() * 60e6).round() as u64;
    let (whole, minutes, fraction) = (millionths / 60_000_000, millionths / 1_000_000 % 60, millionths % 1_000_000);
    format!("{whole:0width$}{minutes:02}.{fraction:06},{}", sides[usize::from(degrees < 0.0)])
}

#[cfg(test)]
mod tests {
    use divemap_core::geodesy::Geodetic;
    use divemap_core::pose::Mount;
    use nalgebra::{Matrix4, Vector3};

    use super::*;

    #[test]
    fn sentences_south_and_west_of_zero_are_well_formed() {
        let origin = Geodetic { latitude_deg: -33.5, longitude_deg: -71.999_999_999_9 };
        let pose = Mount::new([0.0, 0.0, 18.0], [0.0, 0.0, -90.0]).vehicle_from_sensor();
        let state = |time_s| State::new(time_s, pose, Vector3::x(), Matrix4::identity() * 0.25);
        let trajectory = Trajectory::new(vec![state(1_749_999_999.5), state(1_750_000_000.5)]);
        let mut text = Vec::new();
        write_nmea(&mut text, &trajectory, &Georeference::new(origin, None).unwrap()).unwrap();
        let text = String::from_utf8(text).unwrap();
        let bodies: Vec<_> = text.lines().map(|line| line.split_once('*').unwrap().0).collect();
        let expected = [
            "$GPRMC,150640.00,A,3330.000000,S,07200.000000,W,1.94,270.00,150625,,,A",
            "$GPGGA,150640.00,3330.000000,S,07200.000000,W,1,12,1.0,-18.000,M,,M,,",
            "$GPHDT,270.00,T",
            "$GPGST,150640.00,,,,,0.500,0.500,0.500",
        ];
        assert_eq!(bodies, expected);
        assert!(text.contains("$GPHDT,270.00,T*00\r\n"), "{text}");
    }
}

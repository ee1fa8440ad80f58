//! The slopes that calibration rests on, against finite differences.

use divemap_core::measurement::{Attitude, Kind, Readings, UsblFix, Velocity};
use divemap_core::pose::Mount;
use nalgebra::Vector3;

use super::*;
use crate::sensors::fixes::Frame;
use crate::testing::slope;
use crate::{Dive, Sensor, Settings};

/// A vehicle that rolls, pitches, turns and changes speed, seen by a raw USBL. The logs need not agree.
fn logs() -> [Readings; 2] {
    let [mut vehicle, mut usbl] = [Readings::default(), Readings::default()];
    for t in (0..=1200).map(|step| f64::from(step) / 10.0) {
        let mut attitude = Attitude::new(t);
        [attitude.roll, attitude.pitch, attitude.heading] =
            [0.2 * (t / 7.0).sin(), 0.3 * (t / 9.0).cos(), t / 13.0].map(Some);
        vehicle.attitudes.push(attitude);
        vehicle
            .velocities
            .push(Velocity::new(t, Vector3::new(1.0 + 0.5 * (t / 8.0).sin(), 0.2 * (t / 11.0).cos(), 0.1)));
    }
    usbl.usbl =
        (1..12).map(|step| f64::from(step) * 10.0).map(|t| UsblFix::new(t, Vector3::new(t, 20.0, 30.0))).collect();
    [vehicle, usbl]
}

#[test]
fn every_corrections_slope_matches_finite_differences() {
    let logs = logs();
    let mut dive =
        Dive::new(vec![Sensor::new("dvl", Kind::Velocity, &logs[0]), Sensor::new("usbl", Kind::Usbl, &logs[1])]);
    dive.sensors[0].mount = Mount::new([-0.8, 0.2, 0.3], [0.0; 3]);
    dive.sensors[1].model.beacon_xyz_m = Some([0.6, -0.3, -0.5]);
    let (frame, findings) = (Frame::new(&dive).unwrap(), &mut Findings::default());
    let vehicle = Vehicle::new(&dive, &Settings::default(), None, findings).unwrap();
    let level = Aids::level(&dive, &frame, &vehicle, findings).unwrap();
    let down = level.down(&level.aids, &vehicle, &Corrections::default());
    for (aids, count) in [(&level, 16), (&down, 2)] {
        let mut candidates = parameters::candidates(&vehicle, aids, &Corrections::default());
        assert_eq!(candidates.len(), count);
        let first = candidates[0];
        candidates
            .extend([Parameter::TurnBias, Parameter::TurnScale].map(|parameter| Candidate { parameter, ..first }));
        let problem = Problem::<24>::new(&vehicle, aids, &Corrections::default(), &candidates);
        for (column, candidate) in candidates.iter().enumerate() {
            let offsets = |[value]: [f64; 1]| {
                let mut corrections = Corrections::default();
                corrections.set(candidate.parameter, value);
                let sightings = Problem::<1>::new(&vehicle, aids, &corrections, &[]).sightings;
                std::array::from_fn::<f64, 22, _>(|row| sightings[row / 2].offset_m[row % 2])
            };
            for (row, found) in slope([0.0], 0, offsets).into_iter().enumerate() {
                let given = problem.picks[row / 2].rows[row % 2][column + 1];
                // A clock's slope is taken over a second on purpose, and the logs' ends are held.
                let allowed = if candidate.parameter.label().0 == "clock_offset_s" { 0.02 } else { 1e-5 };
                assert!(
                    (found - given).abs() < allowed * found.abs().max(1.0),
                    "{candidate:?}, row {row}: {found}, not {given}"
                );
            }
        }
    }
}

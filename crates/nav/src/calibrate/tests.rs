//! The Jacobian by the corrections, against finite differences.

use divemap_core::finite_difference::assert_jacobian;
use divemap_core::measurement::{Attitude, Kind, Readings, UsblFix, Velocity};
use divemap_core::pose::Mount;
use nalgebra::Vector3;

use super::*;
use crate::corrections::Parameter;
use crate::sensors::Frame;
use crate::settings::{Dive, Sensor, Settings};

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
fn the_derivatives_of_residuals_and_heading_by_every_correction_match_finite_differences() {
    let logs = logs();
    let mut dive =
        Dive::new(vec![Sensor::new("dvl", Kind::Velocity, &logs[0]), Sensor::new("usbl", Kind::Usbl, &logs[1])]);
    dive.sensors[0].mount = Mount::new([-0.8, 0.2, 0.3], [0.0; 3]);
    dive.sensors[1].model.beacon_xyz_m = Some([0.6, -0.3, -0.5]);
    let (frame, findings) = (Frame::new(&dive).unwrap(), &mut Findings::default());
    let vehicle = Vehicle::new(&dive, &Settings::default(), None, findings).unwrap();
    let horizontal = Aiding::horizontal(&dive, &frame, &vehicle, findings).unwrap();
    let vertical = horizontal.vertical(&horizontal.measurements, &vehicle, &Corrections::default());
    for (aiding, count) in [(&horizontal, 16), (&vertical, 2)] {
        let mut candidates = candidates::list(&vehicle, aiding, &Corrections::default());
        assert_eq!(candidates.len(), count);
        let first = candidates[0];
        candidates
            .extend([Parameter::TurnBias, Parameter::TurnScale].map(|parameter| Candidate { parameter, ..first }));
        let problem = Problem::<24>::new(&vehicle, aiding, &Corrections::default(), &candidates);
        assert_eq!(problem.key_fixes.len(), 11);
        for (column, candidate) in candidates.iter().enumerate() {
            let offsets_and_headings = |[value]: [f64; 1]| {
                let mut corrections = Corrections::default();
                corrections.set(candidate.parameter, value);
                let observations = Problem::<1>::new(&vehicle, aiding, &corrections, &[]).observations;
                let attitude = vehicle.attitude(&corrections);
                let rows = |o: Observation| {
                    [o.offset_m.x, o.offset_m.y, attitude.at(aiding.measurements[o.number].time_s).angles[2]]
                };
                observations.into_iter().flat_map(rows).collect::<Vec<_>>()
            };
            let analytic = |row: usize, _| match (&problem.key_fixes[row / 3], row % 3) {
                (key, 2) => problem.legs[key.epoch].derivatives[column][2],
                (key, axis) => key.rows[axis][column + 1],
            };
            // A clock's derivative is taken over a second on purpose, and the logs' ends are held.
            let tolerance = if candidate.parameter.label().0 == "clock_offset_s" { 0.02 } else { 1e-5 };
            assert_jacobian([0.0], offsets_and_headings, analytic, tolerance);
        }
    }
}

//! Raw USBL: a beacon's place from the transceiver's offset and its ship's pose, with the errors of all three.

use divemap_core::measurement::{UsblAxes, UsblFix};
use divemap_core::pose::{Pose, bracket, rotation_from_angles};
use nalgebra::{Matrix2, Matrix3, UnitQuaternion, Vector2, Vector3};

use super::compass::Compass;
use super::frame::{Frame, is_null};
use crate::error::Error;
use crate::findings::Findings;
use crate::series::{self, Sample};
use crate::settings::{Dive, Sensor};
use crate::stats::median;

/// The ship's logs are not interpolated over more than this, unless they are always that slow.
const MAX_GAP_S: f64 = 5.0;
/// Keeps an error in the transceiver's draught or in the ray's bending from moving a fix sideways.
const DEPTH_SIGMA_M: f64 = 0.3;
/// Defaults: the acoustics' noise, with a part of the range's that is proportional to it, and the ship's GPS's.
const ANGLE_SIGMA_DEG: f64 = 0.7;
const RANGE_SIGMA_M: f64 = 0.1;
const RANGE_SIGMA_FRACTION: f64 = 0.002;
const ANTENNA_SIGMA_M: f64 = 0.3;
/// A ship rolls and pitches whether or not that is logged.
const UNLOGGED_ANGLE_SIGMA_DEG: f64 = 1.0;
/// The noise of the ship's angles: its floor, and its value for a log too short to show it.
const MIN_SIGMA_RAD: f64 = 1e-3;
const FALLBACK_SIGMA_RAD: f64 = 5e-3;

/// The corrections of one source. Only a transceiver has angles and a scale.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct SourceCorrections {
    pub(crate) clock_s: f64,
    /// Roll, pitch and yaw about the ship's axes.
    pub(crate) angles: [f64; 3],
    pub(crate) scale: f64,
}

#[derive(Default)]
pub(crate) struct Transceiver {
    ship_from_transceiver: Pose,
    axes: UsblAxes,
    scale: f64,
    range_sigma_m: Option<f64>,
    angle_sigma: f64,
    /// Times with the antenna's north and east and their sigma. Empty for a transceiver that stays at the origin.
    antenna: Vec<(f64, Vector2<f64>, f64)>,
    antenna_arm_m: Vector3<f64>,
    antenna_gap_s: f64,
    /// The ship's roll, pitch and heading, each with its longest gap. An angle that is not logged is zero.
    angles: [(Vec<Sample>, f64); 3],
    angle_variances: Vector3<f64>,
}

impl Transceiver {
    pub(crate) fn new(
        dive: &Dive<'_>,
        usbl: &Sensor<'_>,
        frame: &Frame,
        findings: &mut Findings,
    ) -> Result<Self, Error> {
        let model = &usbl.model;
        let mut transceiver = Self {
            ship_from_transceiver: usbl.vehicle_from_sensor(),
            axes: usbl.readings.usbl_axes,
            scale: model.scale.unwrap_or(1.0),
            range_sigma_m: model.range_sigma_m,
            angle_sigma: model.angle_sigma_deg.unwrap_or(ANGLE_SIGMA_DEG).to_radians(),
            ..Self::default()
        };
        if let Some(gps) = ship_sensor(dive, usbl, "ship_position", &model.ship_position)? {
            let fixes = gps.readings.fixes.iter().filter(|fix| !is_null(fix));
            let sigma = |logged: Option<f64>| logged.or(gps.model.sigma_m).unwrap_or(ANTENNA_SIGMA_M);
            transceiver.antenna = fixes.map(|f| (f.time_s, frame.north_east(f.place), sigma(f.sigma_m))).collect();
            transceiver.antenna_arm_m = gps.arm_m();
            transceiver.antenna_gap_s = MAX_GAP_S.max(3.0 * series::period_s(&transceiver.antenna, |fix| fix.0));
            if transceiver.antenna.is_empty() {
                let cause = format!("`ship_position` names {}, which has no fixes", gps.name);
                return Err(Error::sensor(usbl.name, cause));
            }
        } else {
            let message = format!("{} names no `ship_position`, so it is taken to stay at the origin", usbl.name);
            findings.note(
                "no-ship",
                message,
                "If it was on a boat or a buoy, set `ship_position` and `ship_attitude`.",
            );
        }
        match ship_sensor(dive, usbl, "ship_attitude", &model.ship_attitude)? {
            Some(ins) => transceiver.read_attitude(ins, frame, findings),
            None if model.ship_position.is_some() && transceiver.axes != UsblAxes::North => findings.note(
                "no-ship",
                format!("{} names no `ship_attitude`, so its axes are taken to be north, east and down", usbl.name),
                "Unless the transceiver turns its fixes to north itself, set `ship_attitude`.",
            ),
            None => {}
        }
        match &model.ship_attitude {
            Some(name) if transceiver.angles[2].0.is_empty() => {
                Err(Error::sensor(usbl.name, format!("`ship_attitude` names {name}, which has no heading")))
            }
            _ => Ok(transceiver),
        }
    }

    fn read_attitude(&mut self, ins: &Sensor<'_>, frame: &Frame, findings: &mut Findings) {
        let compass = Compass::new(ins, frame.origin(), findings);
        for reading in &ins.readings.attitudes {
            for ((samples, _), angle) in self.angles.iter_mut().zip(compass.angles(reading)) {
                samples.extend(angle.map(|angle| Sample::new(reading.time_s, angle)));
            }
        }
        for ((samples, gap_s), variance) in self.angles.iter_mut().zip(&mut self.angle_variances) {
            series::unwrap(samples);
            *gap_s = MAX_GAP_S.max(3.0 * series::period_s(samples, |sample| sample.time_s));
            *variance = match ins.model.sigma_deg {
                _ if samples.is_empty() => UNLOGGED_ANGLE_SIGMA_DEG.to_radians().powi(2),
                Some(sigma) => sigma.to_radians().powi(2),
                None => median(series::local_variances(samples, MIN_SIGMA_RAD, FALLBACK_SIGMA_RAD)),
            };
        }
    }

    /// Whether the transceiver rises and falls with the tide.
    pub(crate) fn floats(&self) -> bool {
        !self.antenna.is_empty()
    }

    /// North, east and depth of the beacon with their covariance, if the ship's pose is known at that time.
    pub(crate) fn locate(
        &self,
        fix: &UsblFix,
        correction: &SourceCorrections,
        frame: &Frame,
    ) -> Option<(Vector3<f64>, Matrix3<f64>)> {
        let time_s = fix.time_s + correction.clock_s;
        let (antenna, antenna_sigma) = match bracket(&self.antenna, time_s, |fix| fix.0) {
            _ if self.antenna.is_empty() => (Vector2::zeros(), 0.0),
            Some((a, b, fraction)) if b.0 - a.0 <= self.antenna_gap_s => (a.1.lerp(&b.1, fraction), a.2.max(b.2)),
            _ => return None,
        };
        let [roll, pitch, heading] = self.angles.each_ref().map(|(samples, gap_s)| match samples.is_empty() {
            true => Some(0.0),
            false => series::interpolate(samples, time_s, *gap_s),
        });
        let true_north = frame.true_north(antenna);
        let angles = [roll?, pitch?, heading? + true_north];
        let (from_antenna, mut covariance) = self.seen_from_antenna(angles, true_north, fix.offset_m, correction);
        covariance[(0, 0)] += antenna_sigma * antenna_sigma;
        covariance[(1, 1)] += antenna_sigma * antenna_sigma;
        // The ship's reference point is at the waterline, whatever height its GPS reports.
        let antenna_depth = (rotation_from_angles(angles[0], angles[1], 0.0) * self.antenna_arm_m).z;
        Some((antenna.push(antenna_depth) + from_antenna, covariance))
    }

    /// The beacon seen from the antenna, with the errors of the acoustics and of the ship's attitude to first order.
    fn seen_from_antenna(
        &self,
        angles: [f64; 3],
        true_north: f64,
        offset_m: Vector3<f64>,
        correction: &SourceCorrections,
    ) -> (Vector3<f64>, Matrix3<f64>) {
        let [roll, pitch, heading] = angles;
        let local_from_ship = rotation_from_angles(roll, pitch, heading);
        let alignment = rotation_from_angles(correction.angles[0], correction.angles[1], correction.angles[2]);
        let local_from_logged = match self.axes {
            UsblAxes::Level => rotation_from_angles(0.0, 0.0, heading),
            UsblAxes::North => rotation_from_angles(0.0, 0.0, true_north),
            _ => local_from_ship,
        };
        let ray = local_from_logged * alignment * self.ship_from_transceiver.rotation * offset_m;
        let ray = ray * self.scale * (1.0 + correction.scale);
        let arm = local_from_ship * (self.ship_from_transceiver.translation.vector - self.antenna_arm_m);

        // An array's error is the same angle in every direction across the ray, also straight below the ship.
        let range_m = ray.norm().max(1e-3);
        let along = ray * ray.transpose() / (range_m * range_m);
        let range_sigma_m = self.range_sigma_m.unwrap_or(RANGE_SIGMA_M + RANGE_SIGMA_FRACTION * range_m);
        let mut covariance =
            along * range_sigma_m.powi(2) + (Matrix3::identity() - along) * (range_m * self.angle_sigma).powi(2);
        let about_down = UnitQuaternion::from_axis_angle(&Vector3::z_axis(), heading);
        let axes = [local_from_ship * Vector3::x(), about_down * Vector3::y(), Vector3::z()];
        for (axis, variance) in axes.iter().zip(&self.angle_variances) {
            let by_angle = axis.cross(&(arm + ray));
            covariance += by_angle * by_angle.transpose() * *variance;
        }
        (arm + ray, covariance)
    }
}

fn ship_sensor<'d, 'a>(
    dive: &'d Dive<'a>,
    usbl: &Sensor<'_>,
    key: &str,
    name: &Option<String>,
) -> Result<Option<&'d Sensor<'a>>, Error> {
    let Some(name) = name else { return Ok(None) };
    let found = dive.sensors.iter().find(|sensor| sensor.name == name && sensor.name != usbl.name);
    found.map(Some).ok_or_else(|| Error::sensor(usbl.name, format!("`{key}` names {name:?}, which is no other sensor")))
}

/// North and east of a fix, conditioned on the beacon's depth from a sensor: range and depth then settle the elevation.
pub(crate) fn condition_on_depth(
    (place, covariance): (Vector3<f64>, Matrix3<f64>),
    depth_m: Option<f64>,
) -> (Vector2<f64>, Matrix2<f64>) {
    let (horizontal, cross) = (covariance.fixed_view::<2, 2>(0, 0), covariance.fixed_view::<2, 1>(0, 2));
    let Some(depth_m) = depth_m else { return (place.xy(), horizontal.into_owned()) };
    let gain = cross / (covariance[(2, 2)] + DEPTH_SIGMA_M * DEPTH_SIGMA_M);
    (place.xy() - gain * (place.z - depth_m), horizontal - gain * cross.transpose())
}

#[cfg(test)]
mod tests {
    use divemap_core::finite_difference::derivative;
    use divemap_core::pose::Mount;

    use super::*;

    fn transceiver(axes: UsblAxes) -> Transceiver {
        Transceiver {
            axes,
            ship_from_transceiver: Mount::new([2.0, -1.0, 1.5], [1.0, -2.0, 30.0]).vehicle_from_sensor(),
            scale: 1.0,
            range_sigma_m: Some(0.2),
            angle_sigma: 0.01,
            antenna: Vec::new(),
            antenna_arm_m: Vector3::new(-1.0, 0.5, -4.0),
            antenna_gap_s: 0.0,
            angles: Default::default(),
            angle_variances: Vector3::new(1e-4, 2e-4, 5e-4),
        }
    }

    #[test]
    fn the_ships_attitude_is_not_applied_twice() {
        let beacon = |axes, angles| {
            let aligned = Transceiver {
                ship_from_transceiver: Pose::identity(),
                antenna_arm_m: Vector3::zeros(),
                ..transceiver(axes)
            };
            aligned.seen_from_antenna(angles, 0.0, Vector3::new(50.0, 20.0, 500.0), &SourceCorrections::default()).0
        };
        let rolling_east = [0.1, -0.05, std::f64::consts::FRAC_PI_2];
        assert!((beacon(UsblAxes::Level, rolling_east) - Vector3::new(-20.0, 50.0, 500.0)).norm() < 1e-9);
        assert!((beacon(UsblAxes::North, rolling_east) - Vector3::new(50.0, 20.0, 500.0)).norm() < 1e-9);
    }

    #[test]
    fn the_covariance_is_that_of_finite_differences_and_grows_with_range() {
        let transceiver = transceiver(UsblAxes::Transceiver);
        let locate = |[roll, pitch, heading, range, bearing, dip]: [f64; 6]| {
            let offset = Vector3::new(dip.cos() * bearing.cos(), dip.cos() * bearing.sin(), dip.sin()) * range;
            transceiver.seen_from_antenna([roll, pitch, heading], 0.0, offset, &SourceCorrections::default())
        };
        let point = [0.1, -0.05, 2.0, 120.0, 0.7, 0.5];
        let variances = [1e-4, 2e-4, 5e-4, 0.04, (0.01 / 0.5_f64.cos()).powi(2), 1e-4];
        let position = |point| <[f64; 3]>::from(locate(point).0);
        let derivatives = (0..6).map(|input| Vector3::from_vec(derivative(point, input, position)));
        let expected: Matrix3<f64> = derivatives.zip(variances).map(|(s, variance)| s * s.transpose() * variance).sum();
        assert!((locate(point).1 - expected).norm() < 1e-5 * expected.norm());
        assert!(locate([0.1, -0.05, 2.0, 240.0, 0.7, 0.5]).1.trace() > 3.5 * expected.trace());
    }
}

//! From what a heading sensor logs to the vehicle's true heading: mount, deviation and declination.

use divemap_core::geodesy::Geodetic;
use divemap_core::measurement::Attitude;
use divemap_core::pose::rotation_from_angles;
use nalgebra::UnitQuaternion;
use world_magnetic_model::GeomagneticField;
use world_magnetic_model::time::{Date, OffsetDateTime};
use world_magnetic_model::uom::si::angle::{degree, radian};
use world_magnetic_model::uom::si::f32::{Angle, Length};
use world_magnetic_model::uom::si::length::meter;

use crate::findings::Findings;
use crate::settings::Sensor;

/// The years that the World Magnetic Model's crate covers.
const MODEL_YEARS: (i32, i32) = (2020, 2029);

/// The known corrections of an attitude sensor.
pub(crate) struct Compass {
    sensor_from_vehicle: UnitQuaternion<f64>,
    mount_yaw: f64,
    offset: f64,
    deviation: [f64; 4],
}

impl Compass {
    pub(crate) fn new(sensor: &Sensor<'_>, origin: Option<Geodetic>, findings: &mut Findings) -> Self {
        let model = &sensor.model;
        let mount = sensor.vehicle_from_sensor().rotation;
        let declination = match model.declination_deg {
            _ if !sensor.is_magnetic() => 0.0,
            Some(degrees) => degrees.to_radians(),
            None => modelled_declination(sensor, origin, findings),
        };
        Self {
            sensor_from_vehicle: mount.inverse(),
            mount_yaw: mount.euler_angles().2,
            offset: declination + model.heading_offset_deg.unwrap_or(0.0).to_radians(),
            deviation: model.deviation_deg.unwrap_or_default().map(f64::to_radians),
        }
    }

    /// Roll, pitch and true heading of the vehicle, as far as the reading gives them.
    pub(crate) fn angles(&self, reading: &Attitude) -> [Option<f64>; 3] {
        let Attitude { mut roll, mut pitch, mut heading, .. } = *reading;
        if roll.is_none() && pitch.is_none() {
            heading = heading.map(|heading| heading - self.mount_yaw);
        } else if self.sensor_from_vehicle != UnitQuaternion::identity() {
            let sensor = rotation_from_angles(roll.unwrap_or(0.0), pitch.unwrap_or(0.0), heading.unwrap_or(0.0));
            let vehicle = (sensor * self.sensor_from_vehicle).euler_angles();
            (roll, pitch, heading) =
                (roll.and(Some(vehicle.0)), pitch.and(Some(vehicle.1)), heading.and(Some(vehicle.2)));
        }
        [roll, pitch, heading.map(|heading| heading + self.offset + deviation(&self.deviation, heading + self.offset))]
    }
}

/// The basis of a compass's deviation: the semicircular terms B and C, and the quadrantal D and E.
pub(crate) fn harmonics(heading: f64) -> [f64; 4] {
    let (sin, cos) = heading.sin_cos();
    [sin, cos, 2.0 * sin * cos, cos * cos - sin * sin]
}

pub(crate) fn deviation(coefficients: &[f64; 4], heading: f64) -> f64 {
    if *coefficients == [0.0; 4] { 0.0 } else { crate::kalman::dot(coefficients, &harmonics(heading)) }
}

fn modelled_declination(sensor: &Sensor<'_>, origin: Option<Geodetic>, findings: &mut Findings) -> f64 {
    let time_s = sensor.readings.attitudes.first().map_or(0.0, |reading| reading.time_s);
    let advice = format!("Set `declination_deg` of sensor {}.", sensor.name);
    let Some((declination, years_off)) = origin.and_then(|origin| declination(origin, time_s)) else {
        let message = format!("{} is magnetic, but with no latitude its declination is unknown", sensor.name);
        findings.check("declination-unknown", message, advice);
        return 0.0;
    };
    if years_off > 1 {
        let (name, degrees) = (sensor.name, declination.to_degrees());
        let message =
            format!("the declination of {name}, {degrees:.1}°, is for a date {years_off} years from the dive");
        findings.note("declination-dated", message, advice);
    }
    declination
}

/// The declination at the nearest date that the model covers, and how many years away that is.
fn declination(place: Geodetic, time_s: f64) -> Option<(f64, i32)> {
    let date = OffsetDateTime::from_unix_timestamp(time_s as i64).ok()?.date();
    let year = date.year().clamp(MODEL_YEARS.0, MODEL_YEARS.1);
    let field = GeomagneticField::new(
        Length::new::<meter>(0.0),
        Angle::new::<degree>(place.latitude_deg as f32),
        Angle::new::<degree>(((place.longitude_deg + 180.0).rem_euclid(360.0) - 180.0) as f32),
        Date::from_ordinal_date(year, date.ordinal().min(365)).ok()?,
    );
    Some((f64::from(field.ok()?.declination().get::<radian>()), (date.year() - year).abs()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn declination_matches_the_published_test_value_and_reaches_older_dives() {
        // NOAA's test values for WMM2025: 80° S, 240° E at 2025.0 has a declination of 68.78°.
        let place = Geodetic { latitude_deg: -80.0, longitude_deg: 240.0 };
        let (angle, years_off) = declination(place, 1_735_689_600.0).unwrap();
        assert!((angle.to_degrees() - 68.78).abs() < 0.02 && years_off == 0, "{}", angle.to_degrees());
        assert_eq!(declination(place, 1_474_000_000.0).unwrap().1, 4);
    }
}

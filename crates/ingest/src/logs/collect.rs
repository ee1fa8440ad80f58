//! Turns records into readings: divemap's axes and signs, in time order.

use divemap_core::geodesy::{Geodetic, InputCrs};
use divemap_core::measurement::{
    Attitude, BeamVelocity, Fix, Kind, Place, Readings, Scalar, UsblAxes, UsblFix, Velocity, WheelTravel,
};
use divemap_core::pose::enu_from_ned;
use divemap_core::statistics::quantile;
use nalgebra::{Quaternion, UnitQuaternion, Vector2, Vector3};

use super::quantity::Quantity::{self, *};
use super::quantity::Sample;
use super::settings::Axes;
use super::{Note, ReadSettings, order};

/// DVLs mark a lost velocity with the least 16-bit count of mm/s. No vehicle is that fast.
const MAX_SPEED_MPS: f64 = 32.0;
/// Eastings start at 100 km, so a larger coordinate is projected rather than local.
pub(crate) const MAX_LOCAL_M: f64 = 1e5;
/// Just over 2π and π/2: the largest heading and latitude in radians.
const FULL_TURN_RAD: f64 = 6.3;
const QUARTER_TURN_RAD: f64 = 1.58;
const STANDARD_AIR_DBAR: f64 = 10.1325;
/// The weather changes it by less.
const WEATHER_DBAR: f64 = 0.5;
/// That of the air at about 4,000 m, as on the highest lakes.
const MIN_AIR_DBAR: f64 = 0.6 * STANDARD_AIR_DBAR;
/// Stands for the least pressure, which may itself be an outlier.
const SURFACE_QUANTILE: f64 = 0.005;

/// What a log's format implies, where no setting says otherwise.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Conventions {
    pub(crate) axes: Axes,
    /// Whether pressures include that of the air, as a rule.
    pub(crate) absolute_pressure: bool,
    /// Whether they are in a barometer's unit, so that they may well include it.
    pub(crate) barometric: bool,
    /// Whether heading, and latitude, were taken as degrees for want of a unit.
    pub(crate) unitless_angles: [bool; 2],
    /// Whether headings are from magnetic north.
    pub(crate) magnetic: bool,
    pub(crate) usbl_axes: UsblAxes,
}

impl Conventions {
    pub(crate) const PLAIN: Self = Self {
        axes: Axes::Ned,
        absolute_pressure: false,
        barometric: false,
        unitless_angles: [false; 2],
        magnetic: false,
        usbl_axes: UsblAxes::Transceiver,
    };
    pub(crate) const ABSOLUTE_PRESSURE: Self = Self { absolute_pressure: true, ..Self::PLAIN };
}

impl Default for Conventions {
    fn default() -> Self {
        Self::PLAIN
    }
}

/// Gathers one sensor's readings.
pub(crate) struct Collector {
    kind: Kind,
    axes: Axes,
    negated: Vec<Quantity>,
    crs: Option<InputCrs>,
    air_pressure_dbar: Option<f64>,
    conventions: Conventions,
    readings: Readings,
}

impl Collector {
    pub(crate) fn new(kind: Kind, settings: &ReadSettings, conventions: Conventions) -> Self {
        Self {
            kind,
            axes: settings.axes.unwrap_or(conventions.axes),
            negated: settings.negated(),
            crs: settings.crs.as_deref().and_then(|crs| crs.parse().ok()),
            air_pressure_dbar: settings.air_pressure_dbar,
            conventions,
            readings: Readings::default(),
        }
    }

    pub(crate) fn assumes_enu(&self) -> bool {
        self.axes == Axes::Enu && self.conventions.axes == Axes::Enu
    }

    /// Sets the error of the last fix, if that is of this moment.
    pub(crate) fn amend_sigma(&mut self, time_s: f64, sigma_m: f64) {
        if let Some(fix) = self.readings.fixes.last_mut().filter(|fix| (fix.time_s - time_s).abs() < 1e-3) {
            fix.sigma_m = Some(sigma_m).filter(|sigma_m| sigma_m.is_normal());
        }
    }

    /// Takes what the sensor's kind reads from a record. The error is the cause of refusing it.
    pub(crate) fn push(&mut self, sample: &Sample) -> Result<(), String> {
        if self.negated.is_empty() {
            return self.take(sample);
        }
        let mut turned = *sample;
        self.negated.iter().for_each(|&quantity| turned.negate(quantity));
        self.take(&turned)
    }

    fn take(&mut self, sample: &Sample) -> Result<(), String> {
        let valid = sample.get(Valid) != Some(0.0) && sample.get(FixStatus).is_none_or(|status| status >= 0.0);
        let scalar = |value: f64| Scalar::new(sample.time_s, value);
        match self.kind {
            Kind::Velocity => self.velocity(sample, valid),
            _ if !valid => {}
            Kind::Attitude => self.attitude(sample)?,
            Kind::Depth => match self.depth(sample) {
                Some(depth_m) => self.readings.depths_m.push(scalar(depth_m)),
                None => self.readings.pressures_dbar.extend(sample.get(Pressure).map(scalar)),
            },
            Kind::Altitude => self.altitude(sample.time_s, sample.get(Altitude).or(sample.get(Range))),
            Kind::Position => self.fix(sample)?,
            Kind::Pose => {
                self.fix(sample)?;
                self.attitude(sample)?;
                self.altitude(sample.time_s, sample.get(Altitude));
            }
            Kind::Tide => self.readings.tides_m.extend(sample.get(Tide).map(scalar)),
            Kind::Usbl => self.usbl(sample),
            Kind::Wheels => {
                let travel =
                    sample.all([Left, Right]).map(|[left, right]| WheelTravel::new(sample.time_s, left, right));
                self.readings.wheels.extend(travel);
            }
            _ => {}
        }
        Ok(())
    }

    fn velocity(&mut self, sample: &Sample, valid: bool) {
        let beams =
            [Beam1, Beam2, Beam3, Beam4].map(|beam| sample.get(beam).filter(|speed| speed.abs() < MAX_SPEED_MPS));
        if let Some(axes) = sample.all([Vx, Vy, Vz]) {
            let mut velocity = Velocity::new(sample.time_s, self.axes.body(axes));
            velocity.valid = valid && axes.iter().all(|speed| speed.abs() < MAX_SPEED_MPS);
            velocity.sigma_mps = sample.get(SpeedSigma).filter(|sigma| *sigma > 0.0);
            self.readings.velocities.push(velocity);
        } else if valid && beams.iter().any(Option::is_some) {
            self.readings.beams.push(BeamVelocity::new(sample.time_s, beams));
        }
        self.altitude(sample.time_s, sample.get(Altitude).filter(|_| valid));
    }

    /// Zero and below stand for no echo.
    fn altitude(&mut self, time_s: f64, altitude_m: Option<f64>) {
        self.readings.altitudes_m.extend(altitude_m.filter(|m| *m > 0.0).map(|m| Scalar::new(time_s, m)));
    }

    fn depth(&self, sample: &Sample) -> Option<f64> {
        sample.get(Depth).or_else(|| sample.get(Z).map(|z| if self.axes == Axes::Enu { -z } else { z }))
    }

    fn attitude(&mut self, sample: &Sample) -> Result<(), String> {
        let enu = self.axes == Axes::Enu;
        let sign = if enu { -1.0 } else { 1.0 };
        let mut attitude = Attitude::new(sample.time_s);
        attitude.yaw_rate = sample.get(YawRate).map(|rate| sign * rate.to_radians());
        // All zeros stand for no orientation.
        let quaternion = sample.all(Quantity::QUATERNION).map(|[x, y, z, w]| Quaternion::new(w, x, y, z));
        let is_given = sample.get(OrientationVariance) != Some(-1.0);
        if let Some(quaternion) = quaternion.filter(|q| is_given && (0.5..2.0).contains(&q.norm())) {
            let mut rotation = UnitQuaternion::new_normalize(quaternion);
            if enu {
                let flu_from_frd = UnitQuaternion::new_unchecked(Quaternion::new(0.0, 1.0, 0.0, 0.0));
                rotation = enu_from_ned() * rotation * flu_from_frd;
            }
            let (roll, pitch, heading) = rotation.euler_angles();
            (attitude.roll, attitude.pitch, attitude.heading) = (Some(roll), Some(pitch), Some(heading));
        } else {
            if let Some(tilt) =
                [Roll, Pitch].into_iter().filter_map(|angle| sample.get(angle)).find(|tilt| tilt.abs() > 360.0)
            {
                return Err(format!(
                    "a roll or pitch of {tilt} degrees is impossible; check the columns and their unit"
                ));
            }
            attitude.roll = sample.get(Roll).map(f64::to_radians);
            attitude.pitch = sample.get(Pitch).map(|pitch| sign * pitch.to_radians());
            attitude.heading = sample.get(Heading).map(|yaw| if enu { 90.0 - yaw } else { yaw }.to_radians());
        }
        if attitude != Attitude::new(sample.time_s) {
            self.readings.attitudes.push(attitude);
        }
        Ok(())
    }

    fn fix(&mut self, sample: &Sample) -> Result<(), String> {
        let Some(place) = self.place(sample)? else { return Ok(()) };
        let mut fix = Fix::new(sample.time_s, place);
        (fix.depth_m, fix.sigma_m) = (self.depth(sample), sample.get(Sigma).filter(|sigma| *sigma > 0.0));
        self.readings.fixes.push(fix);
        Ok(())
    }

    fn place(&self, sample: &Sample) -> Result<Option<Place>, String> {
        if let Some([latitude_deg, longitude]) = sample.all([Latitude, Longitude]) {
            if latitude_deg.abs() > 90.0 || longitude.abs() > 360.0 {
                return Err(format!(
                    "latitude {latitude_deg}, longitude {longitude} is not on the Earth; check the columns and their unit"
                ));
            }
            let longitude_deg =
                if longitude.abs() > 180.0 { longitude - 360.0_f64.copysign(longitude) } else { longitude };
            let datum = self.crs.as_ref().filter(|crs| crs.is_geographic() && (latitude_deg, longitude) != (0.0, 0.0));
            let shifted = datum.and_then(|crs| crs.unproject(Vector2::new(longitude_deg, latitude_deg)));
            return Ok(Some(Place::Geodetic(shifted.unwrap_or(Geodetic { latitude_deg, longitude_deg }))));
        }
        let named = sample.all([East, North]).or(sample.all([Easting, Northing]));
        let x_is_east = self.axes == Axes::Enu || self.crs.is_some();
        let Some([east, north]) = named.or(sample.all(if x_is_east { [X, Y] } else { [Y, X] })) else {
            return Ok(None);
        };
        match &self.crs {
            Some(crs) => match crs.unproject(Vector2::new(east, north)) {
                Some(place) => Ok(Some(Place::Geodetic(place))),
                None => Err(format!("easting {east}, northing {north} is outside {crs}")),
            },
            None if east.hypot(north) > MAX_LOCAL_M => Err(format!(
                "east {east}, north {north} look projected; add their system, such as `crs = \"EPSG:32631\"`, to the sensor's section"
            )),
            None => Ok(Some(Place::Local { north_m: north, east_m: east })),
        }
    }

    fn usbl(&mut self, sample: &Sample) {
        let polar = sample.all([Range, Bearing, Elevation]).map(|[range, bearing, elevation]| {
            let ((sin, cos), (rise, level)) = (bearing.to_radians().sin_cos(), elevation.to_radians().sin_cos());
            Vector3::new(level * cos, level * sin, -rise) * range
        });
        let offset_m = polar.or_else(|| sample.all([X, Y, Z]).map(|offset| self.axes.body(offset)));
        self.readings.usbl.extend(offset_m.map(|offset_m| UsblFix::new(sample.time_s, offset_m)));
    }

    /// Looks for radians among angles that were taken as degrees. A heading that wraps by 2π is in radians.
    fn detect_radians(&mut self, notes: &mut Vec<Note>) {
        let [heading, latitude] = self.conventions.unitless_angles;
        let advice =
            |names: &str| format!("Say which, as in `columns.{names}.unit = \"rad\"` or `\"deg\"`, for each angle.");
        let turn = if self.axes == Axes::Enu { 90.0_f64.to_radians() } else { 0.0 };
        let logged: Vec<_> =
            self.readings.attitudes.iter().filter_map(|a| Some((a.heading? - turn).to_degrees())).collect();
        let steps = || logged.windows(2).map(|pair| (pair[1] - pair[0]).abs());
        if heading && logged.iter().all(|angle| angle.abs() < FULL_TURN_RAD) && steps().any(|step| step > 0.0) {
            let wraps = steps().any(|step| (5.5..FULL_TURN_RAD).contains(&step));
            for attitude in self.readings.attitudes.iter_mut().filter(|_| wraps) {
                attitude.roll = attitude.roll.map(f64::to_degrees);
                attitude.pitch = attitude.pitch.map(f64::to_degrees);
                attitude.heading = attitude.heading.map(|heading| (heading - turn).to_degrees() + turn);
            }
            let verdict = if wraps {
                "and wraps by that, so its angles are read as radians"
            } else {
                "as radians would; it is read as degrees"
            };
            notes.push(Note::check(
                "angle-unit-guessed",
                format!("its heading stays within 6.3, {verdict}"),
                advice("heading_deg"),
            ));
        }
        let is_small = |fix: &Fix| matches!(fix.place, Place::Geodetic(p) if p.latitude_deg.abs() < QUARTER_TURN_RAD && p.longitude_deg.abs() < FULL_TURN_RAD);
        if latitude && !self.readings.fixes.is_empty() && self.readings.fixes.iter().all(is_small) {
            notes.push(Note::check(
                "angle-unit-guessed",
                "its fixes lie in the Gulf of Guinea, as radians would; they are read as degrees",
                advice("latitude_deg"),
            ));
        }
    }

    fn min_dbar(&self) -> f64 {
        quantile(self.readings.pressures_dbar.iter().map(|pressure| pressure.value), SURFACE_QUANTILE).unwrap_or(0.0)
    }

    /// The air's pressure, if a barometer's unit suggests that it is in the readings, and nothing takes it off.
    pub(crate) fn suspected_air_dbar(&self) -> Option<f64> {
        let is_open =
            self.conventions.barometric && !self.conventions.absolute_pressure && self.air_pressure_dbar.is_none();
        let min_dbar = is_open.then(|| self.min_dbar()).filter(|dbar| *dbar > STANDARD_AIR_DBAR - WEATHER_DBAR)?;
        Some(if min_dbar < STANDARD_AIR_DBAR { (min_dbar * 1e3).round() / 1e3 } else { STANDARD_AIR_DBAR })
    }

    /// Some drivers take the air off themselves whatever their format says, and some tables leave it in.
    fn guess_air_dbar(&self, notes: &mut Vec<Note>) -> f64 {
        let min_dbar = self.min_dbar();
        let advice = "Set `air_pressure_dbar` to what the sensor reads in air.";
        if !self.conventions.absolute_pressure {
            if (min_dbar - STANDARD_AIR_DBAR).abs() < WEATHER_DBAR || self.suspected_air_dbar().is_some() {
                notes.push(Note::check(
                    "air-pressure-guessed",
                    format!("its least pressure, {min_dbar:.2} dbar, may include that of the air; none was taken off"),
                    advice,
                ));
            }
            return 0.0;
        }
        if min_dbar < MIN_AIR_DBAR {
            return 0.0;
        }
        if min_dbar < STANDARD_AIR_DBAR - 0.3 {
            notes.push(Note::note(
                "air-pressure-guessed",
                format!("its least pressure, {min_dbar:.2} dbar, is taken as that of the air, as on a high lake"),
                advice,
            ));
        }
        min_dbar.min(STANDARD_AIR_DBAR)
    }

    /// The readings in time order, and the count of those dropped for their times.
    pub(crate) fn finish(mut self, notes: &mut Vec<Note>) -> (Readings, u64) {
        notes.extend(self.crs.iter().filter(|_| !self.readings.fixes.is_empty()).flat_map(InputCrs::warnings));
        let air_dbar = self.air_pressure_dbar.unwrap_or_else(|| self.guess_air_dbar(notes));
        self.readings.pressures_dbar.iter_mut().for_each(|pressure| pressure.value -= air_dbar);

        let dropped = order::sort_and_clean(&mut self.readings, notes);
        self.detect_radians(notes);
        self.readings.magnetic = self.conventions.magnetic && !self.readings.attitudes.is_empty();
        if !self.readings.usbl.is_empty() {
            self.readings.usbl_axes = self.conventions.usbl_axes;
        }
        (self.readings, dropped)
    }
}

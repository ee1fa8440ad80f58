//! The local north-east-down frame, and the choice of its origin.

use divemap_core::geodesy::{Geodetic, LocalFrame};
use divemap_core::measurement::{Fix, Place};
use nalgebra::Vector2;

use crate::error::Error;
use crate::settings::{Dive, Sensor};
use crate::stats::median;

/// The local frame, tied to the Earth or not.
pub(crate) struct Frame(Option<LocalFrame>);

impl Frame {
    /// About the stated origin, or else about the middle of the fixes, which no echo moves.
    pub(crate) fn new(dive: &Dive<'_>) -> Result<Self, Error> {
        if let Some(origin) = dive.origin {
            return Ok(Self(Some(LocalFrame::new(origin))));
        }
        let is_local = |fix: &Fix| matches!(fix.place, Place::Local { .. });
        let fixes = dive.sensors.iter().flat_map(|sensor| &sensor.readings.fixes).filter(|fix| !is_null(fix));
        let geodetic = |fix: &Fix| if let Place::Geodetic(place) = fix.place { Some(place) } else { None };
        let places: Vec<Geodetic> = fixes.filter_map(geodetic).collect();
        if places.is_empty() {
            return Ok(Self(None));
        }
        let at_origin = |sensor: &Sensor<'_>| !sensor.readings.usbl.is_empty() && sensor.model.ship_position.is_none();
        if let Some(sensor) = dive.sensors.iter().find(|s| s.readings.fixes.iter().any(is_local) || at_origin(s)) {
            let cause = "its fixes are metres from an origin, while others are latitudes; set `origin` under [site]";
            return Err(Error::sensor(sensor.name, cause));
        }
        // Longitudes are compared on the far side of the Earth from any jump in them.
        let mean_cosine: f64 = places.iter().map(|place| place.longitude_deg.to_radians().cos()).sum();
        let seam = if mean_cosine < 0.0 { 0.0 } else { 180.0 };
        let longitude = median(places.iter().map(|place| (place.longitude_deg + seam).rem_euclid(360.0))) - seam;
        let longitude_deg = if longitude > 180.0 { longitude - 360.0 } else { longitude };
        let latitude_deg = median(places.iter().map(|place| place.latitude_deg));
        Ok(Self(Some(LocalFrame::new(Geodetic { latitude_deg, longitude_deg }))))
    }

    pub(crate) fn origin(&self) -> Option<Geodetic> {
        self.0.as_ref().map(LocalFrame::origin)
    }

    pub(crate) fn north_east(&self, place: Place) -> Vector2<f64> {
        match place {
            Place::Geodetic(place) => self.0.as_ref().map_or(Vector2::zeros(), |frame| frame.north_east(place)),
            Place::Local { north_m, east_m } => Vector2::new(north_m, east_m),
        }
    }

    pub(crate) fn true_north(&self, north_east: Vector2<f64>) -> f64 {
        self.0.as_ref().map_or(0.0, |frame| frame.true_north(north_east))
    }
}

/// Whether a fix is latitude 0, longitude 0, or not on the Earth at all.
pub(crate) fn is_null(fix: &Fix) -> bool {
    match fix.place {
        Place::Geodetic(Geodetic { latitude_deg, longitude_deg }) => {
            (latitude_deg == 0.0 && longitude_deg == 0.0) || latitude_deg.abs() > 90.0 || longitude_deg.abs() > 360.0
        }
        Place::Local { north_m, east_m } => north_m.hypot(east_m) > 2e7,
    }
}

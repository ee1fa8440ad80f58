//! The map frame: where a sensor is in it, and how a file's coordinates are brought into it.

use std::path::Path;

use divemap_core::geodesy::{Crs, Geodetic, Georeference};
use divemap_core::map_track::MapTrack;
use divemap_core::pose::{Pose, enu_from_ned};
use divemap_core::warning::Warning;
use divemap_ingest::range::Coordinates;
use nalgebra::{Point3, Vector2};
use rayon::prelude::*;

use super::error::Error;

/// A cloud with no CRS is taken to be in that of the navigation if it is this near to the dive there.
const MAX_DISTANCE_FROM_SITE_M: f64 = 100_000.0;

/// It is tied down by the navigation, or else by the first data that knows its place on the Earth.
#[derive(Default)]
pub struct MapFrame<'a> {
    pub navigation: Option<&'a MapTrack>,
    pub georeference: Option<Georeference>,
    /// What the user asked for.
    pub site_origin: Option<Geodetic>,
    pub site_crs: Option<Crs>,
    /// That of a map being added to.
    pub earlier_crs: Option<Crs>,
}

impl MapFrame<'_> {
    /// By the navigation. With none, the vehicle rests at the origin and heads north.
    pub(super) fn map_from_sensor(&self, vehicle_from_sensor: &Pose, time_s: Option<f64>) -> Option<Pose> {
        let map_from_vehicle = match self.navigation {
            Some(navigation) => navigation.map_from_vehicle.at(time_s?)?,
            None => Pose::from_parts(Default::default(), enu_from_ned()),
        };
        let mut map_from_sensor = map_from_vehicle * vehicle_from_sensor;
        map_from_sensor.translation.z = round_height(map_from_sensor.translation.z);
        Some(map_from_sensor)
    }

    /// The georeference, made about `place` if there is none yet.
    pub(super) fn anchor(&mut self, place: Geodetic, data_crs: Option<&Crs>) -> Result<&Georeference, Error> {
        let data_crs = data_crs.filter(|crs| crs.metres_per_unit() == 1.0);
        let crs = self.site_crs.as_ref().or(self.earlier_crs.as_ref()).or(data_crs);
        let new = || Georeference::new(self.site_origin.unwrap_or(place), crs.cloned());
        let georeference = self.georeference.take().map_or_else(new, Ok);
        Ok(self.georeference.insert(georeference.map_err(|cause| Error::Settings(cause.to_string()))?))
    }

    /// Moves points from a file's coordinates, in metres or degrees, and tells whether that ties them to the Earth.
    pub(super) fn reproject(
        &mut self,
        points: &mut [Point3<f64>],
        coordinates: &Coordinates,
        path: &Path,
        warnings: &mut Vec<Warning>,
    ) -> Result<bool, Error> {
        let Some(first) = points.iter().map(|point| point.coords.xy()).find(|xy| xy.sum().is_finite()) else {
            return Ok(false);
        };
        if coordinates.geographic {
            let place = |xy: Vector2<f64>| Geodetic { latitude_deg: xy.y, longitude_deg: xy.x };
            let site = self.anchor(place(first), None)?;
            move_horizontally(points, |xy| site.map_from_geodetic(place(xy)));
            return Ok(true);
        }
        let crs = match coordinates.epsg.map(Crs::from_epsg).transpose() {
            Ok(stated) => stated.or_else(|| self.assumed_crs(first)),
            Err(cause) => {
                let message = format!("{}: {cause}; its points keep their coordinates", path.display());
                let warning = Warning::check("cloud-crs-unknown", message, "");
                warnings.extend((!warnings.contains(&warning)).then_some(warning));
                None
            }
        };
        let Some(crs) = crs else { return Ok(false) };
        let place = |xy: Vector2<f64>| crs.unproject(xy / crs.metres_per_unit());
        let outside = || Error::in_file(path, format!("the point at {:.1}, {:.1} is outside {crs}", first.x, first.y));
        let site = self.anchor(place(first).ok_or_else(outside)?, Some(&crs))?;
        if site.crs().epsg() == crs.epsg() {
            let origin_m = site.grid_origin() * crs.metres_per_unit();
            move_horizontally(points, |xy| xy - origin_m);
        } else {
            let unknown = Vector2::repeat(f64::NAN);
            move_horizontally(points, |xy| place(xy).map_or(unknown, |place| site.map_from_geodetic(place)));
        }
        Ok(true)
    }

    /// For a file that states none, and has this point.
    fn assumed_crs(&self, point_m: Vector2<f64>) -> Option<Crs> {
        let Some(site) = &self.georeference else { return self.site_crs.clone() };
        let distance_m = (point_m - site.grid_origin() * site.crs().metres_per_unit()).norm();
        (distance_m < MAX_DISTANCE_FROM_SITE_M).then(|| site.crs().clone())
    }
}

fn move_horizontally(points: &mut [Point3<f64>], moved: impl Fn(Vector2<f64>) -> Vector2<f64> + Sync) {
    points.par_iter_mut().for_each(|point| *point = moved(point.coords.xy()).push(point.z).into());
}

/// To the micrometre. A level scan at z = 0 would otherwise fall into two layers of voxels by rounding.
pub(super) fn round_height(z_m: f64) -> f64 {
    (z_m * 1e6).round() / 1e6
}

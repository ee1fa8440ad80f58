//! The map frame: where a sensor is in it, and how a file's coordinates are brought into it.

use std::path::Path;

use divemap_core::geodesy::{Crs, Geodetic, Georeference, InputCrs};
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
        let stated = coordinates.crs.iter().flat_map(|crs| crs.warnings());
        for warning in stated.map(|warning| warning.about(path.display())) {
            // The files of one survey share their CRS, so the first speaks for all.
            warnings.extend(warnings.iter().all(|known| known.code != warning.code).then_some(warning));
        }
        let Some(&first) = points.iter().find(|point| point.coords.sum().is_finite()) else { return Ok(false) };
        let stated = coordinates.crs.filter(|crs| crs.is_usable()).cloned();
        let Some(crs) = stated.or_else(|| self.assumed_crs(first.coords.xy())) else { return Ok(false) };
        let [horizontal_m, vertical_m] = crs.metres_per_unit();
        let locate =
            |point_m: Point3<f64>| crs.locate((point_m.coords.xy() / horizontal_m).push(point_m.z / vertical_m).into());
        let outside = || Error::in_file(path, format!("the point at {:.1}, {:.1} is outside {crs}", first.x, first.y));
        let grid = crs.projected_epsg().and_then(|code| Crs::from_epsg(code).ok());
        let site = self.anchor(locate(first).ok_or_else(outside)?.0, grid.as_ref())?;
        let is_same_grid = grid.is_some_and(|grid| grid.epsg() == site.crs().epsg());
        let origin_m = site.grid_origin() * site.crs().metres_per_unit();
        points.par_iter_mut().for_each(|point| {
            *point = match is_same_grid {
                true => ((point.coords.xy() - origin_m) / site.stretch()).push(point.z).into(),
                false => locate(*point)
                    .map_or([f64::NAN; 3].into(), |(place, z_m)| site.map_from_geodetic(place).push(z_m).into()),
            }
        });
        Ok(true)
    }

    /// For a file that states none, and has this point.
    fn assumed_crs(&self, point_m: Vector2<f64>) -> Option<InputCrs> {
        let is_near = |site: &&Georeference| {
            (point_m - site.grid_origin() * site.crs().metres_per_unit()).norm() < MAX_DISTANCE_FROM_SITE_M
        };
        let crs = match &self.georeference {
            Some(site) => Some(site).filter(is_near)?.crs(),
            None => self.site_crs.as_ref()?,
        };
        crs.to_string().parse().ok()
    }
}

/// To the micrometre. A level scan at z = 0 would otherwise fall into two layers of voxels by rounding.
pub(super) fn round_height(z_m: f64) -> f64 {
    (z_m * 1e6).round() / 1e6
}

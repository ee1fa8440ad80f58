//! Places cloud files, whose points may be in the sensor's frame, in a CRS, or in a frame of their own.

use std::path::{Path, PathBuf};

use divemap_core::geodesy::{Crs, Geodetic};
use divemap_core::pose::Pose;
use divemap_core::scan::Scan;
use divemap_ingest::range::{Coordinates, Format, PoseRow};
use nalgebra::{Point3, Vector2};
use rayon::prelude::*;

use super::Placer;
use crate::error::{Error, Result};
use crate::settings::Sensor;
use crate::settings::map::CloudFrame;
use crate::stages::map::placed::Placed;
use crate::workspace::{Job, Warning};

/// A cloud with no CRS is taken to be in that of the navigation if it is this near to the dive there.
const NEAR_M: f64 = 100_000.0;

/// A sensor's pose table, if it has one.
pub(super) struct Poses(Option<(PathBuf, Vec<PoseRow>)>);

impl Poses {
    pub(super) fn read(job: &Job<'_>, sensor: &Sensor) -> Result<Self> {
        let Some(path) = sensor.range.poses.as_ref().map(|path| job.pipeline.resolve(path)) else {
            return Ok(Self(None));
        };
        let rows = divemap_ingest::range::read_poses(&path)?;
        if rows.len() != sensor.paths.len() && rows.iter().all(|row| row.file.is_none()) {
            let (rows, files) = (rows.len(), sensor.paths.len());
            return Err(Error::in_file(
                &path,
                format!("has {rows} rows for {files} files; add a column `file` with their names"),
            ));
        }
        Ok(Self(Some((path, rows))))
    }

    pub(super) fn row(&self, index: usize, file: &Path) -> Result<Option<&PoseRow>> {
        let Some((path, rows)) = &self.0 else { return Ok(None) };
        let names = |row: &&PoseRow| {
            let name = row.file.as_deref().and_then(|name| name.rsplit(['/', '\\']).next()).map(std::ffi::OsStr::new);
            name == file.file_name() || name == file.file_stem()
        };
        let row = rows.get(index).filter(|row| row.file.is_none()).or_else(|| rows.iter().find(names));
        row.map(Some).ok_or_else(|| Error::in_file(path, format!("has no row for {}", file.display())))
    }
}

impl Placer<'_, '_> {
    pub(super) fn cloud(&mut self, mut scan: Scan, coordinates: Coordinates, path: &Path) -> Result<()> {
        let settings = &self.sensor.range;
        let is_survey =
            self.report.format == Some(Format::Las) || coordinates.epsg.is_some() || settings.position_m.is_some();
        let is_timed = scan.time_s.is_some() && self.frame.navigation.is_some();
        let is_local = scan.world_from_sensor.is_some() && coordinates.epsg.is_none() || is_timed && !is_survey;
        if settings.frame.map_or(is_local, |frame| frame == CloudFrame::Sensor) {
            if scan.world_from_sensor.is_none() && scan.time_s.is_none() && self.frame.navigation.is_some() {
                return Err(Error::in_file(path, "has no time; give it one, or a pose, in a table that `poses` names"));
            }
            scan.points_m.iter_mut().for_each(|point| *point = in_metres(*point, &coordinates));
            return self.scan(scan);
        }

        let Scan { time_s, world_from_sensor, points_m: mut points, intensities, delays_s, .. } = scan;
        // Organised clouds write 0, 0, 0 where a beam had no return.
        points.iter_mut().filter(|point| **point == Point3::origin()).for_each(|point| point.x = f64::NAN);
        let position =
            settings.position_m.map(Point3::from).or(world_from_sensor.map(|pose| pose.translation.vector.into()));
        points.extend(position);
        let in_own_frame = !self.move_to_map(&mut points, &coordinates, path)?;
        let map_from_sensor = position.and_then(|_| points.pop()).map(Pose::from);
        let mut cloud =
            Placed { time_s, map_from_sensor, points, intensities, delays_s, in_own_frame, ..Placed::default() };
        if map_from_sensor.is_some() || !is_timed {
            return self.give(cloud);
        }

        // The track tells where the sensor was for the points that were measured during the dive.
        let pose = |index: usize| {
            self.map_from_sensor(
                time_s.map(|time_s| time_s + f64::from(cloud.delays_s.get(index).copied().unwrap_or(0.0))),
            )
        };
        let origins: Vec<_> = (0..cloud.points.len())
            .map(|index| pose(index).map(|pose| Point3::from(pose.translation.vector)))
            .collect();
        let mut seen = Placed { in_own_frame: false, ..cloud.clone() };
        seen.retain(&origins.iter().map(Option::is_some).collect::<Vec<_>>());
        cloud.retain(&origins.iter().map(Option::is_none).collect::<Vec<_>>());
        seen.origins = origins.into_iter().flatten().collect();
        seen.map_from_sensor = seen.origins.first().copied().map(Pose::from);
        self.give(seen).and_then(|()| self.give(cloud))
    }

    /// Moves points from a file's coordinates to the map frame, and tells whether that ties them to the Earth.
    fn move_to_map(&mut self, points: &mut [Point3<f64>], coordinates: &Coordinates, path: &Path) -> Result<bool> {
        points.iter_mut().for_each(|point| *point = in_metres(*point, coordinates));
        let Some(first) = points.iter().map(|point| point.coords.xy()).find(|xy| xy.sum().is_finite()) else {
            return Ok(false);
        };
        let Some(crs) = self.crs_of(coordinates, first, path) else {
            if coordinates.geographic {
                let place = |xy: Vector2<f64>| Geodetic { latitude_deg: xy.y, longitude_deg: xy.x };
                let site = self.frame.anchor(self.job, place(first), None)?;
                points
                    .par_iter_mut()
                    .for_each(|point| *point = site.map_from_geodetic(place(point.coords.xy())).push(point.z).into());
            }
            return Ok(coordinates.geographic);
        };
        let place = |xy: Vector2<f64>| crs.unproject(xy / crs.metres_per_unit());
        let outside = || Error::in_file(path, format!("the point at {:.1}, {:.1} is outside {crs}", first.x, first.y));
        let site = self.frame.anchor(self.job, place(first).ok_or_else(outside)?, Some(&crs))?;
        let origin_m = site.grid_origin() * crs.metres_per_unit();
        points.par_iter_mut().for_each(|point| {
            let level = match point.coords.xy() {
                xy if site.crs().epsg() == crs.epsg() => xy - origin_m,
                xy => place(xy).map_or(Vector2::repeat(f64::NAN), |place| site.map_from_geodetic(place)),
            };
            *point = level.push(point.z).into();
        });
        Ok(true)
    }

    /// The projected CRS that a file states, or else the one that the job suggests.
    fn crs_of(&mut self, coordinates: &Coordinates, first_m: Vector2<f64>, path: &Path) -> Option<Crs> {
        match (coordinates.epsg.map(Crs::from_epsg), &self.frame.georeference) {
            _ if coordinates.geographic => None,
            (Some(Ok(crs)), _) => Some(crs),
            (Some(Err(cause)), _) => {
                let warning =
                    Warning::new(format!("{}: {cause}; its points keep their coordinates", path.display()), "");
                if !self.report.warnings.contains(&warning) {
                    self.report.warnings.push(warning);
                }
                None
            }
            (None, Some(site)) => {
                let is_near = (first_m - site.grid_origin() * site.crs().metres_per_unit()).norm() < NEAR_M;
                is_near.then(|| site.crs().clone())
            }
            (None, None) => self.job.pipeline.site.crs.clone(),
        }
    }
}

fn in_metres(point: Point3<f64>, coordinates: &Coordinates) -> Point3<f64> {
    let [level, vertical] = coordinates.metres_per_unit;
    Point3::new(point.x * level, point.y * level, point.z * vertical)
}

//! One mosaic's cameras and sparse points as a COLMAP model, in its text form.
//!
//! COLMAP counts pixels from the corner of the first, and gives each pose from the world to the camera.

use std::io::{self, Write};

use divemap_core::camera::{Camera, Lens};
use divemap_core::frames::Frames;
use divemap_core::pose::Pose;
use divemap_mosaic::Projection;
use divemap_mosaic::georef::PlacedMosaic;
use nalgebra::{Point3, Vector2};

use super::cameras::odm_label;
use crate::overview::Overview;

const GREY: [u8; 3] = [128; 3];

/// A pixel, and the index of its point.
type Observation = ([f32; 2], usize);

/// Cameras, images and points are numbered from 1.
pub struct Model<'a> {
    frames: &'a Frames,
    mosaic: &'a PlacedMosaic,
    /// For each of the mosaic's frames: its camera, its pose and its observations.
    images: Vec<(Camera, Pose, Vec<Observation>)>,
    /// Each point in the plane's frame, and for each observation its image and its place there.
    points: Vec<(Point3<f64>, Vec<[usize; 2]>)>,
}

impl<'a> Model<'a> {
    pub fn new(frames: &'a Frames, mosaic: &'a PlacedMosaic) -> Self {
        let own = mosaic.geometry.frames();
        let cameras = own.iter().filter_map(|&frame| mosaic.geometry.camera(frame));
        let mut images = Vec::from_iter(cameras.map(|(camera, pose)| (camera, pose, Vec::new())));
        let mut points = Vec::new();
        for (position, point) in mosaic.measured.points(&mosaic.geometry) {
            let seen = point
                .observations
                .iter()
                .filter_map(|&(frame, pixel)| Some((own.binary_search(&(frame as usize)).ok()?, pixel)));
            if seen.clone().count() >= 2 {
                let mut add = |(image, pixel): (usize, [f32; 2])| {
                    images[image].2.push((pixel, points.len()));
                    [image, images[image].2.len() - 1]
                };
                let track = seen.map(&mut add).collect();
                points.push((position, track));
            }
        }
        Self { frames, mosaic, images, points }
    }

    pub fn is_empty(&self) -> bool {
        self.points.is_empty()
    }

    fn world_from_plane(&self) -> Pose {
        self.mosaic.map_from_plane().unwrap_or_default()
    }

    fn rig(&self, image: usize) -> usize {
        self.frames.list[self.mosaic.geometry.frames()[image]].camera
    }

    pub fn write_cameras(&self, mut out: impl Write) -> io::Result<()> {
        writeln!(out, "# CAMERA_ID MODEL WIDTH HEIGHT PARAMS[]")?;
        for rig in 0..self.frames.cameras.len() {
            let Some(image) = (0..self.images.len()).find(|&image| self.rig(image) == rig) else { continue };
            let Camera { size_px: [width, height], focal_px, centre_px, lens, .. } = &self.images[image].0;
            let (model, terms) = match lens {
                Lens::Fisheye(terms) => ("OPENCV_FISHEYE", &terms[..]),
                Lens::Brown(terms) if terms[4..] == [0.0; 4] => ("OPENCV", &terms[..4]),
                Lens::Brown(terms) => ("FULL_OPENCV", &terms[..]),
                _ => return Err(io::Error::other("COLMAP has no model for this lens")),
            };
            write!(out, "{} {model} {width} {height}", rig + 1)?;
            focal_px
                .iter()
                .chain(&centre_px.add_scalar(0.5))
                .chain(terms)
                .try_for_each(|value| write!(out, " {value}"))?;
            writeln!(out)?;
        }
        Ok(())
    }

    pub fn write_images(&self, mut out: impl Write) -> io::Result<()> {
        match self.mosaic.map_georeference() {
            Some(site) => writeln!(
                out,
                "# Metres, z up, from E {} N {} of {}",
                site.grid_origin().x,
                site.grid_origin().y,
                site.crs()
            ),
            None => writeln!(out, "# {}, z up", if self.mosaic.metric { "Metres" } else { "No scale" }),
        }?;
        writeln!(out, "# IMAGE_ID QW QX QY QZ TX TY TZ CAMERA_ID NAME, then a line of X Y POINT3D_ID")?;
        for (image, (_, plane_from_optical, seen)) in self.images.iter().enumerate() {
            let pose = (self.world_from_plane() * plane_from_optical).inverse();
            let ([x, y, z, w], [tx, ty, tz]) = (pose.rotation.coords.into(), pose.translation.vector.into());
            let name = odm_label(&self.frames.list[self.mosaic.geometry.frames()[image]].name);
            writeln!(out, "{} {w} {x} {y} {z} {tx} {ty} {tz} {} {name}", image + 1, self.rig(image) + 1)?;
            for (index, ([x, y], point)) in seen.iter().enumerate() {
                write!(out, "{}{:.2} {:.2} {}", if index == 0 { "" } else { " " }, x + 0.5, y + 0.5, point + 1)?;
            }
            writeln!(out)?;
        }
        Ok(())
    }

    /// The colours are those of the mosaic's `overview`.
    pub fn write_points(&self, mut out: impl Write, overview: Option<&Overview>) -> io::Result<()> {
        writeln!(out, "# POINT3D_ID X Y Z R G B ERROR, then IMAGE_ID POINT2D_IDX of each observation")?;
        for (index, (position, track)) in self.points.iter().enumerate() {
            let error_px = |&[image, at]: &[usize; 2]| {
                let (camera, plane_from_optical, seen) = &self.images[image];
                let optical = plane_from_optical.inverse_transform_point(position);
                (camera.pixel(optical.coords.xy() / optical.z) - Vector2::from(seen[at].0).cast()).norm()
            };
            let error_px = track.iter().map(error_px).sum::<f64>() / track.len() as f64;
            let [red, green, blue] =
                overview.and_then(|overview| overview.colour(position.coords.xy())).unwrap_or(GREY);
            let [x, y, z] = (self.world_from_plane() * position).into();
            write!(out, "{} {x:.6} {y:.6} {z:.6} {red} {green} {blue} {error_px:.2}", index + 1)?;
            track.iter().try_for_each(|[image, at]| write!(out, " {} {at}", image + 1))?;
            writeln!(out)?;
        }
        Ok(())
    }
}

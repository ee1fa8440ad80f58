//! One mosaic's geometry: its frames, its place in the world and its grid of pixels.

use divemap_core::geodesy::{Geodetic, Georeference};
use divemap_core::pose::Pose;
use divemap_mosaic::Projection;
use divemap_mosaic::align::{Group, Layout};
use nalgebra::{Isometry2, Point3, Vector2, Vector3};
use rayon::prelude::*;

use crate::{Error, Result};

/// The longest side of a mosaic, in pixels: 4 km at a millimetre.
const MOST_SIDE_PX: f64 = 4e6;
/// How many times finer than the frames' own pixels a mosaic's may be.
const MOST_ENLARGEMENT: f64 = 16.0;

pub(crate) struct Sheet {
    /// `mosaic`, `mosaic-2` and so on: the stem of its files.
    pub(crate) name: String,
    pub(crate) projection: Box<Layout>,
    /// Set if the plane is x and y of this map frame.
    pub(crate) georeference: Option<Georeference>,
    /// Set if the plane is vertical: x is then in metres along it, and y is minus the depth.
    pub(crate) wall: Option<Wall>,
    /// Whether the plane's unit is the metre.
    pub(crate) metric: bool,
    /// The plane point at the top left corner of the mosaic's top left pixel.
    pub(crate) top_left: [f64; 2],
    /// The side of a mosaic pixel, in the plane's unit.
    pub(crate) pixel: f64,
    pub(crate) size_px: [u32; 2],
}

pub(crate) struct Wall {
    /// The plane's z points out of the wall.
    pub(crate) map_from_plane: Pose,
    /// Of the map frame.
    pub(crate) georeference: Option<Georeference>,
}

/// Where a point of the map frame is, in as far as that is known.
#[derive(Default)]
pub(crate) struct WorldPlace {
    /// In the CRS, or in metres from the dive's own origin if it has none.
    pub(crate) grid: Option<Vector2<f64>>,
    pub(crate) geodetic: Option<Geodetic>,
    pub(crate) depth_m: Option<f64>,
}

impl Sheet {
    /// A sheet whose grid is yet to be chosen.
    pub(crate) fn new(index: usize, group: Group, georeference: Option<&Georeference>) -> Self {
        let georeference = georeference.filter(|_| group.map_from_plane.is_some()).cloned();
        let wall = group
            .map_from_plane
            .filter(|_| group.is_wall)
            .map(|map_from_plane| Wall { map_from_plane, georeference: georeference.clone() });
        Self {
            name: if index == 0 { "mosaic".into() } else { format!("mosaic-{}", index + 1) },
            projection: Box::new(group.layout),
            georeference: georeference.filter(|_| wall.is_none()),
            wall,
            metric: group.map_from_plane.is_some(),
            top_left: [0.0; 2],
            pixel: 1.0,
            size_px: [0; 2],
        }
    }

    pub(crate) fn holds(&self, frame: usize) -> bool {
        self.projection.frames().binary_search(&frame).is_ok()
    }

    /// From the plane's frame to the map frame, if navigation placed it.
    pub(crate) fn map_from_plane(&self) -> Option<Pose> {
        self.metric.then(|| self.wall.as_ref().map_or(Pose::identity(), |wall| wall.map_from_plane))
    }

    /// The tie of that map frame to the Earth.
    pub(crate) fn earth(&self) -> Option<&Georeference> {
        self.wall.as_ref().map_or(self.georeference.as_ref(), |wall| wall.georeference.as_ref())
    }

    /// A frame's camera in the map frame.
    pub(crate) fn map_from_optical(&self, frame: usize) -> Option<Pose> {
        Some(self.map_from_plane()? * self.projection.camera(frame)?.1)
    }

    /// The column and row of a point of the plane; (0, 0) is the centre of the top left pixel.
    pub(crate) fn mosaic_from_plane(&self, point: Vector2<f64>) -> Vector2<f64> {
        (Vector2::new(point.x - self.top_left[0], self.top_left[1] - point.y) / self.pixel).add_scalar(-0.5)
    }

    /// Where a point of the plane's frame is.
    pub(crate) fn world(&self, point: Point3<f64>) -> WorldPlace {
        let Some(map) = self.map_from_plane().map(|map_from_plane| map_from_plane * point) else {
            return WorldPlace::default();
        };
        WorldPlace {
            grid: self.earth().map(|earth| earth.grid_from_map(map.coords.xy())),
            geodetic: self.earth().and_then(|earth| earth.geodetic_from_map(map.coords.xy())),
            depth_m: self.projection.has_heights().then_some(-map.z),
        }
    }

    /// Turns the sheet about the vertical and shifts it.
    pub(crate) fn move_on_map(&mut self, moved_from_map: &Isometry2<f64>) {
        match &mut self.wall {
            Some(wall) => {
                let (shift, turn) =
                    (moved_from_map.translation.vector.push(0.0), Vector3::z() * moved_from_map.rotation.angle());
                wall.map_from_plane = Pose::new(shift, turn) * wall.map_from_plane;
            }
            None => self.projection.transform(moved_from_map),
        }
    }

    /// Fits a grid round the frames. Its lines fall on whole multiples of the pixel, so that two surveys share them.
    pub(crate) fn choose_grid(&mut self, resolution_m: Option<f64>) -> Result<()> {
        let own = self.projection.usual_pixel_size().filter(|pixel| pixel.is_normal()).unwrap_or(1.0);
        self.pixel = resolution_m.filter(|_| self.metric).unwrap_or(if self.metric { two_digits(own) } else { own });
        if own / self.pixel > MOST_ENLARGEMENT {
            let cause = format!(
                "is over {MOST_ENLARGEMENT} times finer than the frames' own {own:.6} m; raise it, or leave it out"
            );
            return Err(Error::new(format!("[mosaic] resolution_m = {} {cause}", self.pixel)));
        }
        let outlines = self.projection.frames().par_iter().flat_map_iter(|&frame| self.projection.footprint(frame, 12));
        let bounds = outlines.map(|point| (point, point)).reduce_with(|a, b| (a.0.inf(&b.0), a.1.sup(&b.1)));
        let (mut low, mut high) = bounds.unwrap_or_default();
        if let Some(wall) = &mut self.wall {
            // Distances along a wall count from its left end.
            self.projection.transform(&Isometry2::translation(-low.x, 0.0));
            wall.map_from_plane *= Pose::translation(low.x, 0.0, 0.0);
            (low.x, high.x) = (0.0, high.x - low.x);
        }
        let origin = self
            .georeference
            .as_ref()
            .map_or(Vector2::zeros(), |earth| earth.grid_origin() * earth.crs().metres_per_unit());
        let (low, high) =
            (((low + origin) / self.pixel).map(f64::floor), ((high + origin) / self.pixel).map(f64::ceil));
        let size = (high - low).map(|side| side.max(1.0));
        if size.max() > MOST_SIDE_PX {
            let cause = format!("{} by {} pixels, and a side may have {MOST_SIDE_PX}", size.x, size.y);
            return Err(Error::new(format!(
                "{}.tif would be {cause}; raise [mosaic] resolution_m, or split the survey",
                self.name
            )));
        }
        self.top_left = [low.x * self.pixel - origin.x, high.y * self.pixel - origin.y];
        self.size_px = [size.x as u32, size.y as u32];
        Ok(())
    }
}

fn two_digits(value: f64) -> f64 {
    format!("{value:.1e}").parse().unwrap_or(value)
}

//! One mosaic with its place in the world and its grid of pixels.

use divemap_core::geodesy::{Geodetic, Georeference};
use divemap_core::pose::Pose;
use nalgebra::{Isometry2, Point3, Vector2, Vector3};
use rayon::prelude::*;

use crate::Projection;
use crate::align::{Group, Measured, MosaicGeometry, Orientation};

/// The longest side of a mosaic: 4 km at a millimetre.
const MAX_SIDE_PX: f64 = 4e6;
/// How many times finer than the frames' own pixels a mosaic's may be. More is taken for a slip in the unit.
const MAX_UPSAMPLING: f64 = 16.0;

pub struct PlacedMosaic {
    /// `mosaic`, `mosaic-2` and so on: the stem of its files.
    pub name: String,
    pub geometry: MosaicGeometry,
    /// Set if the plane is x and y of this map frame.
    pub georeference: Option<Georeference>,
    /// Set if the plane is vertical: x is then in metres along it, and y is minus the depth.
    pub wall: Option<Wall>,
    /// Whether the plane's unit is the metre.
    pub metric: bool,
    /// The plane point at the top left corner of the mosaic's top left pixel.
    pub top_left: [f64; 2],
    /// The side of a mosaic pixel, in the plane's unit.
    pub pixel: f64,
    pub size_px: [u32; 2],
    /// The rest is not saved. This is false for a mosaic with no scale, or with a frame of its own beside another frame.
    pub in_map_frame: bool,
    /// Whether navigation or the frames' positions placed it, and what control has made of it.
    pub is_navigated: bool,
    pub orientation: Option<Orientation>,
    pub measured: Measured,
}

pub struct Wall {
    /// The plane's z points out of the wall.
    pub map_from_plane: Pose,
    /// Of the map frame.
    pub georeference: Option<Georeference>,
}

/// Where a point is, in as far as that is known.
#[derive(Default)]
pub struct WorldPosition {
    /// In the CRS.
    pub grid: Option<Vector2<f64>>,
    pub geodetic: Option<Geodetic>,
    pub depth_m: Option<f64>,
}

/// What is wrong with the resolution, or with the mosaic that it gives.
#[derive(Debug, thiserror::Error)]
pub enum GridError {
    #[error("is over {MAX_UPSAMPLING} times finer than the frames' own {0:.6} m")]
    TooFine(f64),
    #[error("would be {0} by {1} pixels, and a side may have {MAX_SIDE_PX}")]
    TooLarge(f64, f64),
}

impl PlacedMosaic {
    /// A mosaic whose grid is yet to be chosen. `georeference` is that of the priors' map frame.
    pub(super) fn new(index: usize, group: Group, georeference: Option<&Georeference>) -> Self {
        let has_place = group.is_navigated || group.orientation.is_some_and(|own| own.has_place);
        let georeference = georeference.filter(|_| has_place).cloned();
        let wall = group.map_from_plane.filter(|_| group.is_wall);
        let wall = wall.map(|map_from_plane| Wall { map_from_plane, georeference: georeference.clone() });
        Self {
            name: if index == 0 { "mosaic".into() } else { format!("mosaic-{}", index + 1) },
            geometry: group.layout,
            georeference: georeference.filter(|_| wall.is_none()),
            wall,
            metric: group.map_from_plane.is_some(),
            top_left: [0.0; 2],
            pixel: 1.0,
            size_px: [0; 2],
            in_map_frame: has_place,
            is_navigated: group.is_navigated,
            orientation: group.orientation,
            measured: group.measured,
        }
    }

    pub fn file_name(&self) -> String {
        format!("{}.tif", self.name)
    }

    pub(super) fn holds(&self, frame: usize) -> bool {
        self.geometry.frames().binary_search(&frame).is_ok()
    }

    pub(super) fn has_place(&self) -> bool {
        self.is_navigated || self.orientation.is_some_and(|own| own.has_place)
    }

    /// `None` if it has no scale.
    pub fn map_from_plane(&self) -> Option<Pose> {
        self.metric.then(|| self.wall.as_ref().map_or(Pose::identity(), |wall| wall.map_from_plane))
    }

    /// The tie of that map frame to the Earth, for a wall too.
    pub fn map_georeference(&self) -> Option<&Georeference> {
        self.wall.as_ref().map_or(self.georeference.as_ref(), |wall| wall.georeference.as_ref())
    }

    pub fn map_from_optical(&self, frame: usize) -> Option<Pose> {
        Some(self.map_from_plane()? * self.geometry.camera(frame)?.1)
    }

    /// The column and row of a point of the plane; (0, 0) is the centre of the top left pixel.
    pub fn mosaic_from_plane(&self, point: Vector2<f64>) -> Vector2<f64> {
        (Vector2::new(point.x - self.top_left[0], self.top_left[1] - point.y) / self.pixel).add_scalar(-0.5)
    }

    pub fn world_from_plane(&self, point: Point3<f64>) -> WorldPosition {
        let Some(map_from_plane) = self.map_from_plane() else { return WorldPosition::default() };
        let on_map = map_from_plane * point;
        WorldPosition {
            grid: self.map_georeference().map(|site| site.grid_from_map(on_map.coords.xy())),
            geodetic: self.map_georeference().and_then(|site| site.geodetic_from_map(on_map.coords.xy())),
            depth_m: self.geometry.has_heights().then_some(-on_map.z),
        }
    }

    /// Turns the mosaic about the vertical and shifts it.
    pub(super) fn move_on_map(&mut self, moved_from_map: &Isometry2<f64>) {
        let Some(wall) = &mut self.wall else { return self.geometry.transform(moved_from_map) };
        let rotation = Vector3::z() * moved_from_map.rotation.angle();
        wall.map_from_plane = Pose::new(moved_from_map.translation.vector.push(0.0), rotation) * wall.map_from_plane;
    }

    /// Fits a grid round the frames. Its lines fall on whole multiples of the pixel, so that two surveys share them.
    pub fn choose_grid(&mut self, resolution_m: Option<f64>) -> Result<(), GridError> {
        let native = self.geometry.median_pixel_size().filter(|pixel| pixel.is_normal()).unwrap_or(1.0);
        let two_digits = format!("{native:.1e}").parse().unwrap_or(native);
        self.pixel = if self.metric { resolution_m.unwrap_or(two_digits) } else { native };
        if native / self.pixel > MAX_UPSAMPLING {
            return Err(GridError::TooFine(native));
        }
        let outlines = self.geometry.frames().par_iter().flat_map_iter(|&frame| self.geometry.extent(frame));
        let bounds = outlines.map(|point| (point, point)).reduce_with(|a, b| (a.0.inf(&b.0), a.1.sup(&b.1)));
        let (mut low, mut high) = bounds.unwrap_or_default();
        if let Some(wall) = &mut self.wall {
            // Distances along a wall count from its left end.
            self.geometry.transform(&Isometry2::translation(-low.x, 0.0));
            wall.map_from_plane *= Pose::translation(low.x, 0.0, 0.0);
            (low.x, high.x) = (0.0, high.x - low.x);
        }
        let origin_m = |site: &Georeference| site.grid_origin() * site.metres_per_unit();
        let origin = self.georeference.as_ref().map_or(Vector2::zeros(), origin_m);
        let low = ((low + origin) / self.pixel).map(f64::floor);
        let high = ((high + origin) / self.pixel).map(f64::ceil);
        let size = (high - low).map(|side| side.max(1.0));
        if size.max() > MAX_SIDE_PX {
            return Err(GridError::TooLarge(size.x, size.y));
        }
        self.top_left = [low.x * self.pixel - origin.x, high.y * self.pixel - origin.y];
        self.size_px = [size.x as u32, size.y as u32];
        Ok(())
    }
}

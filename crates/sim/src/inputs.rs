//! The files that a scenario names: an octree for its world, and routes for its missions.

use std::sync::Arc;

use divemap_core::geodesy::{Geodetic, LocalFrame};
use divemap_core::pose::{Pose, enu_from_ned};
use divemap_octree::Octree;
use divemap_route::anchor::Anchor;
use nalgebra::{Point3, Translation3, UnitQuaternion, Vector2, Vector3};

use crate::error::Error;
use crate::scenario::Scenario;
use crate::world::Voxels;

/// Reads a file by the name that a scenario gives it. An error says what is wrong with the file.
pub trait Inputs {
    /// A `.bt` or `.ot` map.
    fn octree(&self, name: &str) -> Result<MapWorld, String>;

    /// A table from `divemap route`.
    fn route(&self, name: &str) -> Result<Vec<Waypoint>, String>;
}

/// An octree to rehearse in.
pub struct MapWorld {
    tree: Octree,
    origin: Option<Geodetic>,
    map_from_local: Pose,
}

impl MapWorld {
    /// A map with x east, y north and z up.
    pub fn new(tree: Octree) -> Self {
        Self { tree, origin: None, map_from_local: Pose::from_parts(Translation3::identity(), enu_from_ned()) }
    }

    /// The map on the Earth: where its origin is, how high, and the map's x and y of a step toward true north.
    pub fn georeferenced(mut self, origin: Geodetic, height_m: f64, [x, y]: [f64; 2]) -> Self {
        let turn = UnitQuaternion::from_axis_angle(&Vector3::z_axis(), (-x).atan2(y));
        self.map_from_local = Pose::from_parts(Translation3::new(0.0, 0.0, -height_m), turn * enu_from_ned());
        Self { origin: Some(origin), ..self }
    }

    /// [`Self::georeferenced`] by the map's anchor; `None` if its origin is outside its CRS.
    #[doc(hidden)]
    pub fn anchored(self, anchor: &Anchor) -> Option<Self> {
        let origin = anchor.geodetic_from_map([0.0; 3])?;
        let [x, y, _] = anchor.map_from_geodetic(LocalFrame::new(origin).geodetic(Vector2::x() * 10.0), 0.0)?;
        Some(self.georeferenced(origin, anchor.origin[2], [x, y]))
    }
}

/// A row of a route.
#[derive(Clone, Copy, Debug)]
pub struct Waypoint {
    xy_m: [f64; 2],
    z_m: Option<f64>,
    place: Option<Geodetic>,
}

impl Waypoint {
    /// A place in the frame of its map, and on the Earth if that is known.
    pub fn new(xy_m: [f64; 2], z_m: Option<f64>, place: Option<Geodetic>) -> Self {
        Self { xy_m, z_m, place }
    }
}

impl Scenario {
    /// Reads the files that the scenario names, if any. A georeferenced octree moves the origin to its own.
    pub fn load(&mut self, inputs: &dyn Inputs) -> Result<(), Error> {
        let mut map_from_local = Pose::from_parts(Translation3::identity(), enu_from_ned());
        if let Some(name) = &self.world.octree {
            let refuse = |cause| Error::Setting { key: "world.octree", cause };
            let map = inputs.octree(name).map_err(refuse)?;
            map_from_local = map.map_from_local * Translation3::new(0.0, 0.0, -self.world.octree_depth_m);
            let voxels = Voxels::new(map.tree, map_from_local).ok_or_else(|| refuse("the map is empty".into()))?;
            self.world.voxels = Some(Arc::new(voxels));
            self.origin = map.origin.unwrap_or(self.origin);
        }
        let frame = LocalFrame::new(self.origin);
        let local = |Waypoint { xy_m: [x, y], z_m, place }| {
            let point = map_from_local.inverse_transform_point(&Point3::new(x, y, z_m.unwrap_or(0.0)));
            let level = place.map_or(point.coords.xy(), |place| frame.north_east(place));
            [level.x, level.y].into_iter().chain(z_m.map(|_| point.z)).collect()
        };
        let read = |name: &str| Ok(inputs.route(name)?.into_iter().map(local).collect());
        self.vehicles.iter_mut().try_for_each(|(name, vehicle)| {
            let refuse = |cause| Error::Vehicle { name: name.clone(), key: "mission", cause };
            vehicle.mission.iter_mut().try_for_each(|step| step.load_routes(&read)).map_err(refuse)
        })
    }
}

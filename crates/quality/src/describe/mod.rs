//! Turns the stages' results into a [`Scene`].

mod frames;
mod track;

use divemap_core::frames::Frames;
use divemap_core::measurement::{Kind, Readings};
use divemap_mosaic::georef::Alignment;
use divemap_nav::Navigation;
use divemap_range::mapping::{OccupancyMap, ScanSample};

use crate::scene::{Ping, Scene};
use crate::timeline::{Timeline, valid_times_s};

/// What the stages of one run found. A stage that did not run has `None`.
pub struct Results<'a> {
    /// Each sensor's name and kind, in the order by which the rest refer to them.
    pub sensors: Vec<(&'a str, Kind)>,
    /// What each sensor logged.
    pub readings: &'a [Readings],
    /// The track.
    pub navigation: Option<&'a Navigation>,
    /// The frames, and where they lie.
    pub camera: Option<(&'a Frames, &'a Alignment)>,
    /// The octree.
    pub map: Option<&'a OccupancyMap>,
}

impl Results<'_> {
    /// The scene, as yet without its coverage. `thumbnail` gives a frame's small JPEG, or nothing.
    pub fn describe(&self, thumbnail: impl Fn(usize) -> Vec<u8> + Sync) -> Scene {
        let Self { navigation, camera, map, .. } = *self;
        let georeference = (navigation.and_then(|navigation| navigation.track.georeference.as_ref()))
            .or_else(|| camera?.1.mosaics.iter().find_map(|mosaic| mosaic.map_georeference()))
            .or_else(|| map?.georeference.as_ref());
        let mut scene = Scene {
            origin: georeference.map(|site| (site.crs().epsg(), site.grid_origin())),
            georeference: georeference.cloned(),
            timelines: (0..self.sensors.len()).filter_map(|sensor| self.timeline(sensor)).collect(),
            pings: map.iter().flat_map(|map| &map.pings).map(ping).collect(),
            octree_origin: map.map(|map| map.octree_origin),
            ..Scene::default()
        };
        if let Some(navigation) = navigation {
            track::describe(&self.sensors, navigation, &mut scene);
        }
        if let Some((frames, alignment)) = camera {
            let names = frames.cameras.iter().map(|rig| self.sensors[rig.sensor].0.to_owned());
            scene.cameras = names.zip(alignment.aligned.cameras.iter().copied()).collect();
            scene.sheets = frames::mosaics(frames, alignment, thumbnail);
        }
        scene
    }

    /// The frames that are in no mosaic, and why.
    pub fn left_out(&self) -> Vec<(String, String)> {
        let Some((frames, alignment)) = self.camera else { return Vec::new() };
        let placements = frames.list.iter().zip(&alignment.aligned.placements);
        let unplaced = placements.filter(|(_, placement)| !placement.is_placed());
        let unplaced = unplaced.map(|(frame, placement)| (frame.name.clone(), placement.reason().to_owned()));
        unplaced.chain(frames.left_out.iter().cloned()).collect()
    }

    fn timeline(&self, sensor: usize) -> Option<Timeline> {
        let mut times_s = valid_times_s(&self.readings[sensor]);
        if let Some((frames, _)) = self.camera {
            let taken = frames.list.iter().filter(|frame| frames.cameras[frame.camera].sensor == sensor);
            times_s.extend(taken.filter_map(|frame| frame.time_s));
        }
        times_s.extend(self.map.iter().flat_map(|map| &map.times_s).filter(|of| of.0 == sensor).flat_map(|of| &of.1));
        let (name, kind) = self.sensors[sensor];
        Timeline::new(name, kind, times_s)
    }
}

fn ping(scan: &ScanSample) -> Ping {
    let rays_m = scan.returns.iter().map(|point| (point - scan.origin).cast::<f32>().into()).collect();
    Ping { sensor: scan.sensor, time_s: scan.time_s, origin: scan.origin, rays_m }
}

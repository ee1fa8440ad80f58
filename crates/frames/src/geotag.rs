//! Turns geotags into camera poses in the map frame.

use std::collections::BTreeMap;

use divemap_core::frames::GeotagPose;
use divemap_core::geodesy::{Crs, CrsError, Geodetic, Georeference};
use divemap_core::pose::Mount;
use divemap_core::warning::Warning;
use divemap_ingest::camera::Geotag;
use divemap_ingest::camera::listing::file_name;

use crate::inspection::Candidate;

/// For a position with no stated accuracy: an ordinary GNSS receiver's or a USBL's.
const FIX_SIGMA_M: f64 = 3.0;
/// Frames that are GeoTIFFs were placed by smoothed navigation, which holds neighbours much better than that.
const GEOTIFF_SIGMA_M: f64 = 0.1;

/// The map frame about `origin` and in `crs`. A geotag from the midst of the survey gives whichever is missing.
pub(crate) fn georeference(tag: &Geotag, origin: Option<Geodetic>, crs: Option<Crs>) -> Result<Georeference, CrsError> {
    Georeference::of_data(origin.unwrap_or(tag.place), crs, tag.epsg)
}

/// What one camera's tags state that is not honoured, and which of its frames lack the position that others have.
pub(crate) fn warnings<'a>(frames: impl Iterator<Item = &'a Candidate> + Clone) -> Vec<Warning> {
    let mut doubts = BTreeMap::new();
    // A list's geotag leaves no doubt of the frame's own.
    for frame in frames.clone().filter(|frame| frame.geotag == frame.info.metadata.geotag) {
        if let Some(doubt) = frame.info.metadata.doubt {
            doubts.entry(doubt).or_insert_with(|| doubt.warning(&file_name(&frame.path)));
        }
    }
    let (tagged, untagged): (Vec<_>, Vec<_>) = frames.partition(|frame| frame.geotag.is_some());
    let missing = untagged.first().filter(|_| !tagged.is_empty()).map(|first| {
        let counts = format!("{} of {} frames", untagged.len(), tagged.len() + untagged.len());
        let message = format!("{counts} have no position, such as {}", file_name(&first.path));
        Warning::note("geotags-missing", message, "they are placed by their neighbours, or by navigation")
    });
    doubts.into_values().chain(missing).collect()
}

/// Tells of the frames, by name, for which [`pose`] gave none.
pub(crate) fn outside(frames: &[&str], map: &Georeference) -> Option<Warning> {
    let (count, first, crs) = (frames.len(), frames.first()?, map.crs());
    let message = format!("the positions of {count} frames, such as {first}, lie outside {crs}, and are not used");
    Some(Warning::check(
        "geotags-not-used",
        message,
        "check their signs, and that longitude and latitude are not swapped",
    ))
}

/// `None` where the map's projection does not reach.
pub(crate) fn pose(geotag: &Geotag, map: &Georeference) -> Option<GeotagPose> {
    let north_east = map.local().north_east(geotag.place);
    let [roll_deg, pitch_deg] = geotag.tilt_deg.unwrap_or_default();
    let heading_deg = geotag.heading_deg.unwrap_or(0.0) + map.local().true_north(north_east).to_degrees();
    let position_m = [north_east.x, north_east.y, -geotag.height_m.unwrap_or(0.0)];
    // The geotag's angles are those of a mount on a level vehicle that heads north.
    let local_from_optical = Mount::new(position_m, [roll_deg, pitch_deg, heading_deg]).vehicle_from_optical();
    let map_from_optical = map.map_pose(&local_from_optical);
    map_from_optical.to_matrix().iter().all(|value| value.is_finite()).then_some(GeotagPose {
        map_from_optical,
        has_heading: geotag.heading_deg.is_some(),
        has_tilt: geotag.tilt_deg.is_some(),
        has_height: geotag.height_m.is_some(),
        sigma_m: geotag.sigma_m.unwrap_or(if geotag.pixel_m.is_some() { GEOTIFF_SIGMA_M } else { FIX_SIGMA_M }),
        sigma_height_m: geotag.sigma_height_m,
        altitude_m: geotag.altitude_m,
        pixel_m: geotag.pixel_m,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The pose of the one frame of a geo.txt, with the map frame that it gives.
    fn pose_of(list: &str) -> (GeotagPose, Georeference) {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("geo.txt");
        std::fs::write(&path, list).unwrap();
        let geotag = divemap_ingest::camera::read_geotags(&path).unwrap()["a.jpg"].geotag.unwrap();
        let map = georeference(&geotag, None, None).unwrap();
        (pose(&geotag, &map).unwrap(), map)
    }

    #[test]
    fn a_bare_position_looks_down_with_its_top_to_the_north_in_its_own_system() {
        let (pose, map) = pose_of("EPSG:25831\na.jpg 500000 4600000 -20\n");
        let matrix = pose.map_from_optical.to_matrix();
        let grid = map.grid_from_map(pose.map_from_optical.translation.vector.xy());
        assert!(map.crs().epsg() == 25831 && (grid.x - 500_000.0).hypot(grid.y - 4_600_000.0) < 0.01, "{grid}");
        assert!((matrix[(2, 3)] + 20.0).abs() < 1e-6 && matrix[(2, 2)] < -0.999 && matrix[(1, 1)] < -0.999, "{matrix}");
        assert!(pose.has_height && !pose.has_heading && !pose.has_tilt && pose.sigma_m == FIX_SIGMA_M);
    }

    #[test]
    fn a_position_beyond_the_projection_is_named() {
        let (_, map) = pose_of("EPSG:4326\na.jpg 3 41\n");
        let folder = tempfile::tempdir().unwrap();
        std::fs::write(folder.path().join("geo.txt"), "EPSG:4326\nb.jpg 93 0.5\n").unwrap();
        let far = divemap_ingest::camera::read_geotags(&folder.path().join("geo.txt")).unwrap()["b.jpg"];
        assert!(pose(&far.geotag.unwrap(), &map).is_none());
        assert!(outside(&["b.jpg"], &map).unwrap().message.contains("b.jpg, lie outside EPSG:32631"));
    }

    #[test]
    fn web_mercator_gives_way_to_utm() {
        // 3° east, 41° north: on the central meridian of zone 31.
        let (_, map) = pose_of("EPSG:3857\na.jpg 333958.47 5012341.66\n");
        assert_eq!((map.crs().epsg(), map.grid_origin().x), (32631, 500_000.0));
    }
}

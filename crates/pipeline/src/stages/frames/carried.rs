//! Puts the positions that frames carry on the map.

use divemap_core::frames::GeotagPose;
use divemap_core::geodesy::{Crs, Georeference};
use divemap_core::pose::{Mount, Pose};
use divemap_ingest::camera::Geotag;

use crate::settings::Site;
use crate::{Error, Result};

/// For a position with no stated accuracy: an ordinary GNSS receiver's or a USBL's.
const FIX_SIGMA_M: f64 = 3.0;
/// Frames that are GeoTIFFs were placed by smoothed navigation, which holds neighbours much better than that.
const GEOTIFF_SIGMA_M: f64 = 0.1;

/// About the site's origin, or else a frame in the midst of the others; in the site's CRS, or else in that frame's.
pub(super) fn georeference(site: &Site, geotags: impl Iterator<Item = Geotag>) -> Result<Option<Georeference>> {
    let mut geotags: Vec<_> = geotags.collect();
    geotags.sort_by(|a, b| a.place.latitude_deg.total_cmp(&b.place.latitude_deg));
    let Some(middle) = geotags.get(geotags.len() / 2) else { return Ok(None) };
    let origin = site.origin.unwrap_or(middle.place);
    // Web Mercator and its like stretch distances, which the mosaic would inherit.
    let keeps_scale = |crs: &Crs| {
        Georeference::new(origin, Some(crs.clone())).is_ok_and(|map| {
            (map.map_from_local([100.0, 0.0, 0.0].into()) - map.map_from_local([0.0; 3].into())).norm() < 101.0
        })
    };
    let own = middle.epsg.and_then(|code| Crs::from_epsg(code).ok()).filter(keeps_scale);
    Georeference::new(origin, site.crs.clone().or(own)).map(Some).map_err(Error::new)
}

/// `None` where the map's projection does not reach.
pub(super) fn pose(geotag: &Geotag, map: &Georeference) -> Option<GeotagPose> {
    let north_east = map.local().north_east(geotag.place);
    let [roll_deg, pitch_deg] = geotag.tilt_deg.unwrap_or_default();
    let heading_deg = geotag.heading_deg.unwrap_or(0.0) + map.local().true_north(north_east).to_degrees();
    let place = [north_east.x, north_east.y, -geotag.height_m.unwrap_or(0.0)];
    // The geotag's angles are those of a mount on a level vehicle that heads north.
    let local_from_optical: Pose = Mount::new(place, [roll_deg, pitch_deg, heading_deg]).vehicle_from_optical();
    let map_from_optical = map.map_pose(&local_from_optical);
    map_from_optical.to_matrix().iter().all(|value| value.is_finite()).then_some(GeotagPose {
        map_from_optical,
        has_heading: geotag.heading_deg.is_some(),
        has_tilt: geotag.tilt_deg.is_some(),
        has_height: geotag.height_m.is_some(),
        sigma_m: geotag.sigma_m.unwrap_or(if geotag.pixel_m.is_some() { GEOTIFF_SIGMA_M } else { FIX_SIGMA_M }),
        altitude_m: geotag.altitude_m,
        pixel_m: geotag.pixel_m,
    })
}

//! The track of a scene, with its fixes and their residuals.

use divemap_core::measurement::Kind;
use divemap_nav::Navigation;
use nalgebra::{Matrix2, Point3};
use rayon::prelude::*;

use crate::plane::Xy;
use crate::scene::{Fix, Sample, Scene};

/// Adds the track to a scene that has its timelines.
pub(super) fn describe(sensors: &[(&str, Kind)], navigation: &Navigation, scene: &mut Scene) {
    let (solution, poses) = (&navigation.solution, &navigation.track.map_from_vehicle);
    let to_map = |local: Point3<f64>| match &navigation.track.georeference {
        Some(site) => site.map_from_local(local),
        None => Point3::new(local.y, local.x, -local.z),
    };
    let axes = [Point3::new(1.0, 0.0, 0.0), Point3::new(0.0, 1.0, 0.0)]
        .map(|axis| (to_map(axis) - to_map(Point3::origin())).xy());
    let map_from_local = Matrix2::from_columns(&axes);
    let samples = navigation.track.trajectory.states().iter().filter_map(|state| {
        Some(Sample {
            time_s: state.time_s,
            map_from_vehicle: poses.at(state.time_s)?,
            covariance_m2: map_from_local * state.covariance.fixed_view::<2, 2>(0, 0) * map_from_local.transpose(),
            sigma_depth_m: state.covariance.m33.sqrt(),
            sigma_heading: state.covariance.m44.sqrt(),
        })
    });
    scene.track.samples = samples.collect();
    scene.track.dead_reckoning =
        solution.dead_reckoning.par_iter().map(|&(time_s, at)| (time_s, to_map(at.into()))).collect();
    let altitude = |&(time_s, seabed): &(f64, Point3<f64>)| Some((time_s, poses.at(time_s)?.translation.z - seabed.z));
    scene.track.altitudes_m = navigation.track.seabed.iter().filter_map(altitude).collect();

    let timeline_of = |name: &str| scene.timelines.iter().position(|timeline| timeline.name == name);
    let timelines: Vec<_> = sensors.iter().map(|(name, _)| timeline_of(name)).collect();
    let fixes = solution.fixes.par_iter().filter_map(|fix| {
        let place: Xy = to_map(fix.north_east_m.push(0.0).into()).xy().coords;
        Some(Fix {
            sensor: timelines[fix.sensor]?,
            time_s: fix.time_s,
            position: place.push(poses.at(fix.time_s).map_or(0.0, |pose| pose.translation.z)).into(),
            residual_m: fix.residual_m.norm(),
            sigma_m: fix.sigma_m,
            used: fix.rejected.is_none(),
        })
    });
    scene.track.fixes = fixes.collect();
    for rejection in &solution.rejections {
        if let Some(timeline) = timelines[rejection.sensor] {
            scene.timelines[timeline].rejected_s.push(rejection.time_s);
        }
    }
    scene.timelines.iter_mut().for_each(|timeline| timeline.rejected_s.dedup());
}

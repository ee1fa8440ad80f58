//! The navigation, as the report and the viewer show it.

use std::collections::BTreeMap;

use divemap_core::measurement::Readings;
use divemap_export::handover::report::Estimate;
use divemap_export::handover::scene::{Fix, Sample, Scene, Xy};
use divemap_nav::{Navigation, Verdict};
use nalgebra::{Matrix2, Point3};
use rayon::prelude::*;

use crate::workspace::Job;

/// When a sensor logged what it is there for. A DVL that has lost the seabed is silent, whatever else it logs.
pub(super) fn times(readings: &Readings) -> Vec<f64> {
    let velocities = readings.velocities.iter().filter(|reading| reading.valid).map(|reading| reading.time_s);
    let beams = readings.beams.iter().filter(|reading| reading.along_beam_mps.iter().flatten().count() >= 3);
    let mut times_s: Vec<_> = velocities.chain(beams.map(|reading| reading.time_s)).collect();
    times_s.extend(readings.fixes.iter().map(|reading| reading.time_s));
    times_s.extend(readings.usbl.iter().map(|reading| reading.time_s));
    times_s.extend(readings.wheels.iter().map(|reading| reading.time_s));
    if times_s.is_empty() {
        let scalars = [&readings.depths_m, &readings.pressures_dbar, &readings.altitudes_m, &readings.tides_m];
        times_s.extend(scalars.into_iter().flatten().map(|reading| reading.time_s));
        times_s.extend(readings.attitudes.iter().map(|reading| reading.time_s));
    }
    times_s
}

/// Adds the track to a scene that has its timelines.
pub(super) fn describe(job: &Job<'_>, navigation: &Navigation, scene: &mut Scene) {
    let (solution, poses) = (&navigation.solution, &navigation.track.map_from_vehicle);
    let to_map = |local: Point3<f64>| match &navigation.track.georeference {
        Some(site) => site.map_from_local(local),
        None => Point3::new(local.y, local.x, -local.z),
    };
    let axes = [Point3::new(1.0, 0.0, 0.0), Point3::new(0.0, 1.0, 0.0)]
        .map(|axis| (to_map(axis) - to_map(Point3::origin())).xy());
    let turn = Matrix2::from_columns(&axes);
    let samples = navigation.track.trajectory.states().iter().filter_map(|state| {
        Some(Sample {
            time_s: state.time_s,
            map_from_vehicle: poses.at(state.time_s)?,
            covariance_m2: turn * state.covariance.fixed_view::<2, 2>(0, 0) * turn.transpose(),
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
    let timelines: Vec<_> = job.pipeline.sensors.iter().map(|sensor| timeline_of(&sensor.name)).collect();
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

/// Sensor, quantity and reason, with how often.
pub(super) fn rejections<'a>(job: &Job<'a>, navigation: &Navigation) -> Vec<([&'a str; 3], usize)> {
    let mut counts = BTreeMap::new();
    for rejection in &navigation.solution.rejections {
        *counts.entry((rejection.sensor, rejection.quantity, rejection.reason.name())).or_default() += 1;
    }
    let named = |((sensor, quantity, reason), count): ((usize, _, _), _)| {
        ([job.pipeline.sensors[sensor].name.as_str(), quantity, reason], count)
    };
    counts.into_iter().map(named).collect()
}

pub(super) fn estimates<'a>(job: &Job<'a>, navigation: &Navigation) -> Vec<Estimate<'a>> {
    let mut found = navigation.solution.estimates.clone();
    found.sort_by_key(|found| found.sensor);
    let estimates = found.into_iter().map(|found| Estimate {
        sensor: &job.pipeline.sensors[found.sensor].name,
        name: found.name,
        value: [found.value, found.sigma],
        applied: found.verdict == Verdict::Adopted,
        outcome: match found.verdict {
            Verdict::Adopted => "Correction applied",
            Verdict::NotNeeded => "Not needed",
            Verdict::Unobservable => "This dive cannot show it",
            _ => "Measured noise",
        },
    });
    estimates.collect()
}

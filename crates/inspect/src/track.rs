//! The vehicle, its tracks, its fixes, and the plots of them.

use std::f64::consts::TAU;

use divemap_quality::scene::{MAX_SAMPLES, SIGMAS_95, Sample, Scene};
use divemap_quality::series::evenly;
use rerun::components::MarkerShape;
use rerun::{Arrows3D, Boxes3D, LineStrips3D, Points3D, Scalars, SeriesLines, SeriesPoints};

use crate::error::Result;
use crate::recording::{Recording, on_screen};

const MAX_ELLIPSES: usize = 2000;
const BLUE: [u8; 3] = [80, 170, 255];
const GREY: [u8; 3] = [170, 170, 170];
const GREEN: [u8; 3] = [60, 220, 160];
const RED: [u8; 3] = [255, 70, 80];
const YELLOW: [u8; 3] = [255, 210, 60];
const SAND: [u8; 3] = [210, 175, 120];

pub(crate) fn log(recording: &mut Recording, scene: &Scene) -> Result {
    let track = &scene.track;
    if track.samples.is_empty() {
        return Ok(());
    }
    if track.samples.len() >= MAX_SAMPLES {
        recording.notes.push(format!("The track is thinned to {} poses.", track.samples.len()));
    }
    let smoothed: Vec<_> = track.samples.iter().map(|sample| recording.place(sample.position())).collect();
    let reckoned: Vec<_> = track.dead_reckoning.iter().map(|&(_, point)| recording.place(point)).collect();
    let line = |points, colour, radius| LineStrips3D::new([points]).with_colors([colour]).with_radii(on_screen(radius));
    recording.log_static("world/track/smoothed", &line(smoothed, BLUE, 1.25))?;
    recording.log_static("world/track/dead_reckoned", &line(reckoned, GREY, 0.5))?;
    // No log gives the hull's size, so the box only shows where the vehicle is and how it lies.
    recording.log_static(
        "world/vehicle/hull",
        &Boxes3D::from_sizes([[0.9, 0.35, 0.3]]).with_colors([YELLOW]).with_radii(on_screen(1.0)),
    )?;
    recording.log_static(
        "world/vehicle/bow",
        &Arrows3D::from_vectors([[0.75, 0.0, 0.0]]).with_colors([YELLOW]).with_radii([0.025]),
    )?;
    for sample in &track.samples {
        recording.log(sample.time_s, "world/vehicle", &recording.pose(&sample.map_from_vehicle))?;
    }
    for sample in evenly(&track.samples, MAX_ELLIPSES).filter(|sample| sample.radius_95_m() > 0.0) {
        recording.log(sample.time_s, "world/track/uncertainty_95", &line(ellipse(recording, sample), BLUE, 0.75))?;
    }
    for (path, used, colour, radius) in
        [("world/fixes/accepted", true, GREEN, 2.0), ("world/fixes/rejected", false, RED, 3.5)]
    {
        let fixes =
            track.fixes.iter().filter(|fix| fix.used == used).map(|fix| (fix.time_s, recording.place(fix.position)));
        let dots = |places: Vec<&[f32; 3]>| Points3D::new(places).with_colors([colour]).with_radii(on_screen(radius));
        recording.log_growing(path, fixes.collect(), dots)?;
    }
    log_plots(recording, scene)
}

fn ellipse(recording: &Recording, sample: &Sample) -> Vec<[f32; 3]> {
    let [long, short] = sample.ellipse_m().map(|axis| axis.push(0.0) * SIGMAS_95);
    let angles = (0..=32).map(|step| (f64::from(step) / 32.0 * TAU).sin_cos());
    angles.map(|(sin, cos)| recording.place(sample.position() + long * cos + short * sin)).collect()
}

fn log_plots(recording: &Recording, scene: &Scene) -> Result {
    let track = &scene.track;
    let over_time =
        |value: fn(&Sample) -> f64| track.samples.iter().map(|at| (at.time_s, value(at))).collect::<Vec<_>>();
    let plot = |path: &str, values: Vec<(f64, f64)>| {
        let mut finite = values.into_iter().filter(|(_, value)| value.is_finite());
        finite.try_for_each(|(time_s, value)| recording.log(time_s, path, &Scalars::single(value)))
    };
    for (path, name, colour, values) in [
        ("plots/depth/vehicle", "depth", BLUE, over_time(|at| -at.position().z)),
        ("plots/altitude/vehicle", "altitude", SAND, track.altitudes_m.clone()),
        ("plots/residuals/uncertainty", "track, 95 %", BLUE, over_time(Sample::radius_95_m)),
    ] {
        recording.log_static(path, &SeriesLines::new().with_colors([colour]).with_names([name]))?;
        plot(path, values)?;
    }
    for (name, used, colour, marker) in
        [("accepted", true, GREEN, MarkerShape::Circle), ("rejected", false, RED, MarkerShape::Cross)]
    {
        let path = format!("plots/residuals/{name}");
        let style = SeriesPoints::new()
            .with_colors([colour])
            .with_names([name])
            .with_markers([marker])
            .with_marker_sizes([2.0]);
        recording.log_static(&path, &style)?;
        plot(
            &path,
            track.fixes.iter().filter(|fix| fix.used == used).map(|fix| (fix.time_s, fix.residual_m)).collect(),
        )?;
    }
    Ok(())
}

//! Lays each linked group of the sketch over its navigation.

use nalgebra::{UnitQuaternion, Vector3};

use super::Sketch;
use super::graph::Measured;
use super::level::{Spot, angle, length, polar, spot};
use crate::align::state::State;
use crate::align::stats::median;
use divemap_core::sparse::BlockSystem;

/// The turn and zoom that take the pictures' positions to navigation's, and its relative standard deviation.
#[derive(Clone, Copy)]
struct Bearing {
    ratio: Spot,
    sigma: f64,
}

/// A group is tied to navigation if that gives it a place, a direction and a scale. Others keep their own coordinates.
pub(super) fn anchor(mut sketch: Sketch<'_>, system: &mut BlockSystem<1>) -> State {
    let scene = sketch.scene;
    let groups = std::mem::take(&mut sketch.groups);
    let bearings: Vec<_> = groups.iter().map(|group| bearing(&sketch, group)).collect();
    // What the surer groups show of the compass and the altitude holds for those too small to show it.
    let sure = || {
        groups
            .iter()
            .zip(&bearings)
            .filter_map(|(group, bearing)| Some((group, (*bearing)?)))
            .filter(|sure| sure.1.sigma < 0.3)
    };
    let compass =
        sure().filter(|(group, _)| sketch.has_heading(group[0])).min_by(|a, b| a.1.sigma.total_cmp(&b.1.sigma));
    let compass =
        compass.map(|sure| sure.1).filter(|bearing| angle(bearing.ratio).abs() > (3.0 * bearing.sigma).max(0.15));
    let compass = compass.map_or(0.0, |bearing| angle(bearing.ratio));
    let usual_altitude = |plane: usize| {
        let frames = sure().flat_map(|(group, bearing)| group.iter().map(move |&frame| (frame, bearing.ratio)));
        let shown = median(
            frames
                .filter(|shown| scene.planes[shown.0] == plane)
                .map(|(frame, ratio)| length(sketch.scales[frame] * ratio)),
        );
        shown.or(median(
            (0..scene.len())
                .filter(|&frame| scene.planes[frame] == plane)
                .filter_map(|frame| sketch.measured_altitude(frame)),
        ))
    };
    let usual_altitudes: Vec<_> = (0..scene.plane_from_map.len()).map(usual_altitude).collect();

    let (mut fixes, mut tied) = (Vec::new(), Vec::new());
    for (group, bearing) in groups.iter().zip(bearings) {
        let ratio = ratio(&sketch, group, bearing, compass, usual_altitudes[scene.planes[group[0]]]);
        tied.push(ratio.is_some());
        let altitude = median(group.iter().map(|&frame| length(sketch.scales[frame]))).unwrap_or(1.0);
        let ratio = ratio.unwrap_or(Spot::new(sketch.focal_px(group[0]) / altitude, 0.0));
        for &frame in group {
            (sketch.scales[frame], sketch.centres[frame]) =
                (sketch.scales[frame] * ratio, sketch.centres[frame] * ratio);
        }
        if tied[tied.len() - 1] {
            fixes.extend(shift_onto_fixes(&mut sketch, group));
        }
    }
    if !fixes.is_empty() {
        sketch.solve_centres(system, fixes);
    }

    let mut state = State::new(sketch.rigs.to_vec(), scene.len());
    for rig in &mut state.rigs {
        rig.logged_from_optical.rotation =
            UnitQuaternion::from_scaled_axis(Vector3::z() * -compass) * rig.logged_from_optical.rotation;
    }
    let grounds = grounds(&sketch, groups.iter().zip(&tied).filter(|group| *group.1).flat_map(|group| group.0));
    for (group, tied) in groups.iter().zip(tied) {
        for &frame in group.iter().filter(|_| tied || group.len() > 1) {
            let (name, ground) =
                if tied { (scene.planes[frame], grounds[frame]) } else { (scene.plane_from_map.len() + group[0], 0.0) };
            state.places[frame] = Some(sketch.place(frame, name, ground));
        }
    }
    state
}

/// The point of a frame that navigation gives, by the sketch and by navigation.
fn fix(sketch: &Sketch<'_>, frame: usize) -> Option<(Spot, Spot)> {
    let logged = sketch.scene.logged(frame)?.translation;
    let middle = spot(sketch.level_from_optical[frame] * Vector3::z())
        .filter(|_| sketch.scene.shots[frame].prior.is_some_and(|prior| prior.pixel_m.is_some()));
    Some((sketch.centres[frame] + sketch.scales[frame] * middle.unwrap_or_default(), Spot::new(logged.x, logged.y)))
}

fn middle(spots: impl Iterator<Item = Spot> + Clone) -> Option<Spot> {
    Some(Spot::new(median(spots.clone().map(|spot| spot.re))?, median(spots.map(|spot| spot.im))?))
}

/// The median over pairs of frames that lie far apart, so that a few wild fixes do not count.
fn bearing(sketch: &Sketch<'_>, group: &[usize]) -> Option<Bearing> {
    let fixes: Vec<_> = group.iter().filter_map(|&frame| fix(sketch, frame)).collect();
    let strides = [2, 3, 5].map(|parts| (fixes.len() / parts).max(1));
    let pairs = strides.iter().flat_map(|&stride| fixes.iter().zip(fixes.iter().skip(stride)));
    let mut steps: Vec<_> = pairs.map(|(from, to)| (to.0 - from.0, to.1 - from.1)).collect();
    let usual = median(steps.iter().map(|step| length(step.0)))?;
    steps.retain(|step| length(step.0) >= usual);
    let ratios = steps.iter().map(|(seen, logged)| logged / seen);
    let ratio = middle(ratios.clone())?;
    let scatter = median(ratios.map(|other| length(other / ratio - 1.0)))?;
    let stated = median(group.iter().filter_map(|&frame| Some(sketch.scene.shots[frame].prior?.sigma_m)))?
        / (usual * length(ratio));
    // A few fixes cannot show their own scatter, and a vehicle that hardly moved shows no bearing at all.
    let sigma = if fixes.len() < 5 { stated.max(scatter) } else { scatter };
    Some(Bearing { ratio, sigma: sigma.max(0.02 * length(sketch.scales[group[0]]) / usual) })
}

/// What to multiply a group by: navigation's own heading and altitude, unless the positions clearly say otherwise.
fn ratio(
    sketch: &Sketch<'_>,
    group: &[usize],
    bearing: Option<Bearing>,
    compass: f64,
    usual_altitude: Option<f64>,
) -> Option<Spot> {
    group.iter().find(|&&frame| sketch.scene.shots[frame].prior.is_some())?;
    let shown = bearing.filter(|bearing| bearing.sigma < 0.5);
    let turn = match group.iter().any(|&frame| sketch.has_heading(frame)) {
        true => shown.filter(|shown| shown.sigma < 0.1).map_or(compass, |shown| angle(shown.ratio)),
        false => angle(shown?.ratio),
    };
    let zoom = match group.iter().any(|&frame| sketch.measured_altitude(frame).is_some()) {
        true => shown.filter(|shown| shown.sigma < 0.1).map_or(1.0, |shown| length(shown.ratio)),
        false => shown
            .map(|shown| length(shown.ratio))
            .or_else(|| Some(usual_altitude? / length(sketch.scales[group[0]])))?,
    };
    Some(polar(zoom, turn))
}

/// Moves a group onto its fixes, and gives those as loose measurements of its centres.
fn shift_onto_fixes(sketch: &mut Sketch<'_>, group: &[usize]) -> Vec<Measured> {
    let offsets: Vec<_> =
        group.iter().filter_map(|&frame| fix(sketch, frame).map(|(seen, logged)| (frame, logged - seen))).collect();
    let shift = middle(offsets.iter().map(|offset| offset.1)).unwrap_or_default();
    let scatter = median(offsets.iter().map(|offset| length(offset.1 - shift))).unwrap_or(0.0);
    let measured = offsets.iter().map(|&(frame, offset)| {
        let sigma = (3.0 * scatter).max(0.2 * length(sketch.scales[frame]));
        Measured { a: None, b: frame, value: sketch.centres[frame] + offset, sigma }
    });
    let measured = measured.collect();
    group.iter().for_each(|&frame| sketch.centres[frame] += shift);
    measured
}

/// The ground under each tied frame: its own if it is levelled, else that of the last such frame, else one for the plane.
fn grounds<'a>(sketch: &Sketch<'_>, tied: impl Iterator<Item = &'a usize>) -> Vec<f64> {
    let scene = sketch.scene;
    let mut shown = vec![None; scene.len()];
    for &frame in tied.filter(|&&frame| scene.shots[frame].prior.is_some_and(|prior| prior.sigma_height_m.is_some())) {
        let measured = scene.shots[frame].prior.and_then(|prior| prior.altitude_m).filter(|_| scene.planes[frame] == 0);
        shown[frame] =
            scene.logged(frame).map(|pose| pose.translation.z - measured.unwrap_or(length(sketch.scales[frame])));
    }
    let of_plane = |plane: usize| {
        median((0..scene.len()).filter(|&frame| scene.planes[frame] == plane).filter_map(|frame| shown[frame]))
    };
    let mut last: Vec<f64> = (0..scene.plane_from_map.len()).map(|plane| of_plane(plane).unwrap_or(0.0)).collect();
    let ground = |frame: usize| {
        let own = shown[frame].filter(|_| scene.shots[frame].prior.is_some_and(|prior| prior.is_levelled()));
        last[scene.planes[frame]] = own.unwrap_or(last[scene.planes[frame]]);
        last[scene.planes[frame]]
    };
    (0..scene.len()).map(ground).collect()
}

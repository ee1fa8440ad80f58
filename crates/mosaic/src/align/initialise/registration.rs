//! Absolute orientation: registers each component of the pose graph to navigation, by a robust similarity.

use nalgebra::{Complex, UnitQuaternion, Vector3};

use super::averaging::Measurement;
use super::pose_graph::PoseGraph;
use super::similarity::{angle, length, polar, rectify};
use crate::align::robust::median;
use crate::align::state::State;

/// Gates on the relative sigma of a [`RotationScale`]: to overrule the compass and the altimeter, to calibrate them
/// for other components, and to be used at all.
const MAX_OVERRULING_SIGMA: f64 = 0.1;
const MAX_CALIBRATING_SIGMA: f64 = 0.3;
const MAX_USABLE_SIGMA: f64 = 0.5;
/// A compass bias is believed if it exceeds both.
const MIN_COMPASS_BIAS_SIGMAS: f64 = 3.0;
const MIN_COMPASS_BIAS_RAD: f64 = 0.15;
/// The least error of a baseline, in altitudes: a vehicle that hardly moved shows no direction at all.
const MIN_BASELINE_SIGMA: f64 = 0.02;
/// The sigma of a fix in the pose graph is the greater of these: in median residuals, and in altitudes.
const FIX_SIGMA_MEDIANS: f64 = 3.0;
const MIN_FIX_SIGMA: f64 = 0.2;

/// The factor that takes the pose graph's baselines to navigation's, and its relative sigma.
#[derive(Clone, Copy)]
struct RotationScale {
    factor: Complex<f64>,
    sigma: f64,
}

/// A component is registered if navigation gives it a position, a heading and a scale. Others keep their coordinates.
pub(super) fn register(mut graph: PoseGraph<'_>) -> State {
    let scene = graph.scene;
    let components = std::mem::take(&mut graph.components);
    let fits: Vec<_> = components.iter().map(|component| fit_rotation_scale(&graph, component)).collect();
    // What the surer components show of the compass and the altitude holds for those too small to show it.
    let fitted = components.iter().zip(&fits).filter_map(|(component, fit)| Some((component, (*fit)?)));
    let sure: Vec<_> = fitted.filter(|(_, fit)| fit.sigma < MAX_CALIBRATING_SIGMA).collect();
    let with_compass = sure.iter().filter(|(component, _)| graph.has_bearing(component[0])).map(|sure| sure.1);
    let surest = with_compass.min_by(|a, b| a.sigma.total_cmp(&b.sigma));
    let gate = |fit: &RotationScale| (MIN_COMPASS_BIAS_SIGMAS * fit.sigma).max(MIN_COMPASS_BIAS_RAD);
    let compass_bias = surest.filter(|fit| angle(fit.factor).abs() > gate(fit)).map_or(0.0, |fit| angle(fit.factor));
    let median_altitude = |plane: usize| {
        let frames = sure.iter().flat_map(|(component, fit)| component.iter().map(|&frame| (frame, fit.factor)));
        let frames = frames.filter(|(frame, _)| scene.planes[*frame] == plane);
        let measured = scene.frames_of(plane).filter_map(|frame| graph.measured_altitude(frame));
        median(frames.map(|(frame, factor)| length(graph.scales[frame] * factor))).or(median(measured))
    };
    let altitudes: Vec<_> = (0..scene.plane_from_map.len()).map(median_altitude).collect();

    let (mut fixes, mut registered) = (Vec::new(), Vec::new());
    for (component, fit) in components.iter().zip(fits) {
        let chosen = choose_factor(&graph, component, fit, compass_bias, altitudes[scene.planes[component[0]]]);
        registered.push(chosen.is_some());
        let altitude = median(component.iter().map(|&frame| length(graph.scales[frame]))).unwrap_or(1.0);
        let factor = chosen.unwrap_or(Complex::new(graph.focal_px(component[0]) / altitude, 0.0));
        for &frame in component {
            (graph.scales[frame], graph.centres[frame]) = (graph.scales[frame] * factor, graph.centres[frame] * factor);
        }
        if chosen.is_some() {
            fixes.extend(translate_onto_fixes(&mut graph, component));
        }
    }
    if !fixes.is_empty() && !scene.is_rough {
        graph.solve_centres(fixes);
    }

    let mut state = State::new(graph.rigs.to_vec(), scene.len());
    for (index, rig) in state.rigs.iter_mut().enumerate() {
        let down = scene.logged_toward_plane(index).unwrap_or(Vector3::z());
        rig.logged_from_optical.rotation =
            UnitQuaternion::from_scaled_axis(down * -compass_bias) * rig.logged_from_optical.rotation;
    }
    let grounds = ground_heights(&graph, components.iter().zip(&registered).filter(|c| *c.1).flat_map(|c| c.0));
    for (component, registered) in components.iter().zip(registered) {
        let own_number = scene.plane_from_map.len() + component[0];
        // A reconstruction keeps its shape, and is raised as a whole.
        let datum = |&frame: &usize| Some(grounds[frame] - graph.relief[frame]?[0] * length(graph.scales[frame]));
        let datum = median(component.iter().filter_map(datum));
        for &frame in component.iter().filter(|_| registered || component.len() > 1) {
            let ground = datum.unwrap_or(grounds[frame]);
            let (number, ground) = if registered { (scene.planes[frame], ground) } else { (own_number, 0.0) };
            state.frames[frame] = Some(graph.frame_state(frame, number, ground));
        }
    }
    state
}

/// The point of a frame that navigation gives, by the pose graph and by navigation.
fn fix(graph: &PoseGraph<'_>, frame: usize) -> Option<(Complex<f64>, Complex<f64>)> {
    let logged = graph.scene.plane_from_logged(frame)?.translation;
    let is_of_ground = graph.scene.shots[frame].prior?.pixel_m.is_some();
    let offset = rectify(graph.level_from_optical[frame] * Vector3::z()).filter(|_| is_of_ground);
    Some((graph.centres[frame] + graph.scales[frame] * offset.unwrap_or_default(), Complex::new(logged.x, logged.y)))
}

fn complex_median(values: impl Iterator<Item = Complex<f64>> + Clone) -> Option<Complex<f64>> {
    Some(Complex::new(median(values.clone().map(|value| value.re))?, median(values.map(|value| value.im))?))
}

/// The median over long baselines, so that a few outlying fixes do not count.
fn fit_rotation_scale(graph: &PoseGraph<'_>, component: &[usize]) -> Option<RotationScale> {
    let fixes: Vec<_> = component.iter().filter_map(|&frame| fix(graph, frame)).collect();
    let strides = [2, 3, 5].map(|parts| (fixes.len() / parts).max(1));
    let pairs = strides.iter().flat_map(|&stride| fixes.iter().zip(fixes.iter().skip(stride)));
    let mut baselines: Vec<_> = pairs.map(|(from, to)| (to.0 - from.0, to.1 - from.1)).collect();
    let median_length = median(baselines.iter().map(|baseline| length(baseline.0)))?;
    baselines.retain(|baseline| length(baseline.0) >= median_length);
    let factors = baselines.iter().map(|(estimated, logged)| logged / estimated);
    let factor = complex_median(factors.clone())?;
    let scatter = median(factors.map(|other| length(other / factor - 1.0)))?;
    let stated_m = median(component.iter().filter_map(|&frame| Some(graph.scene.shots[frame].prior?.sigma_m)))?;
    // A few fixes cannot show their own scatter.
    let sigma = if fixes.len() < 5 { (stated_m / (median_length * length(factor))).max(scatter) } else { scatter };
    let floor = MIN_BASELINE_SIGMA * length(graph.scales[component[0]]) / median_length;
    Some(RotationScale { factor, sigma: sigma.max(floor) })
}

/// What to multiply a component by: navigation's own heading and altitude, unless the fixes clearly say otherwise.
fn choose_factor(
    graph: &PoseGraph<'_>,
    component: &[usize],
    fit: Option<RotationScale>,
    compass_bias: f64,
    median_altitude: Option<f64>,
) -> Option<Complex<f64>> {
    component.iter().find(|&&frame| graph.scene.shots[frame].prior.is_some())?;
    let within = |gate: f64| fit.filter(|fit| fit.sigma < gate).map(|fit| fit.factor);
    let rotation = match component.iter().any(|&frame| graph.has_heading(frame)) {
        true => within(MAX_OVERRULING_SIGMA).map_or(compass_bias, angle),
        false if graph.has_bearing(component[0]) => within(MAX_CALIBRATING_SIGMA).map_or(compass_bias, angle),
        false => angle(within(MAX_USABLE_SIGMA)?),
    };
    let by_altitude = median_altitude.map(|altitude| altitude / length(graph.scales[component[0]]));
    let scale = match component.iter().any(|&frame| graph.measured_altitude(frame).is_some()) {
        true => within(MAX_OVERRULING_SIGMA).map_or(1.0, length),
        false => within(MAX_USABLE_SIGMA).map(length).or(by_altitude)?,
    };
    Some(polar(scale, rotation))
}

/// Moves a component onto its fixes, and gives those as weak priors on its centres.
fn translate_onto_fixes(graph: &mut PoseGraph<'_>, component: &[usize]) -> Vec<Measurement> {
    let offset = |&frame: &usize| fix(graph, frame).map(|(estimated, logged)| (frame, logged - estimated));
    let offsets: Vec<_> = component.iter().filter_map(offset).collect();
    let translation = complex_median(offsets.iter().map(|offset| offset.1)).unwrap_or_default();
    let scatter = median(offsets.iter().map(|offset| length(offset.1 - translation))).unwrap_or(0.0);
    let prior = |&(frame, offset): &(usize, Complex<f64>)| {
        let sigma = (FIX_SIGMA_MEDIANS * scatter).max(MIN_FIX_SIGMA * length(graph.scales[frame]));
        Measurement { a: None, b: frame, value: graph.centres[frame] + offset, sigma }
    };
    let priors = offsets.iter().map(prior).collect();
    component.iter().for_each(|&frame| graph.centres[frame] += translation);
    priors
}

/// The ground under each frame: its own if it is levelled, else that of the last such frame, else its plane's median.
fn ground_heights<'a>(graph: &PoseGraph<'_>, registered: impl Iterator<Item = &'a usize>) -> Vec<f64> {
    let scene = graph.scene;
    let mut measured = vec![None; scene.len()];
    for &frame in registered {
        let Some(prior) = scene.shots[frame].prior.filter(|prior| prior.sigma_height_m.is_some()) else { continue };
        let sounded = prior.altitude_m.filter(|_| scene.planes[frame] == 0 && graph.relief[frame].is_none());
        let altitude = sounded.unwrap_or(length(graph.scales[frame]));
        measured[frame] = scene.plane_from_logged(frame).map(|pose| pose.translation.z - altitude);
    }
    let of_plane = |plane: usize| median(scene.frames_of(plane).filter_map(|frame| measured[frame])).unwrap_or(0.0);
    let mut last: Vec<f64> = (0..scene.plane_from_map.len()).map(of_plane).collect();
    let ground = |frame: usize| {
        let own = measured[frame].filter(|_| scene.shots[frame].prior.is_some_and(|prior| prior.is_levelled()));
        last[scene.planes[frame]] = own.unwrap_or(last[scene.planes[frame]]);
        last[scene.planes[frame]]
    };
    (0..scene.len()).map(ground).collect()
}

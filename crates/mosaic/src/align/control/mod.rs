//! Ground control: scale bars, depths and surveyed points give a reconstruction its scale, level and place.
//!
//! Bundle adjustment stays in its own coordinates, where its other priors hold. A similarity carries the control there,
//! and the two are refined in turn. In the end the similarity is applied to the cameras.

mod input;
mod lengths;
mod marks;
mod similarity;

use std::collections::BTreeMap;

use divemap_core::pose::Pose;
use nalgebra::{Point3, Similarity3, UnitQuaternion, Vector3};

use super::bundle::{CameraViews, ControlFactor};
use super::input::Subject;
use super::planes::wall_facing;
use super::robust::median;
use super::solver::{Solution, Solver};
use super::state::MIN_ALTITUDE_RANGES;
pub use input::{Bar, Control, ControlFit, Intersection, Item, MarkedPoint, NoIntersection, Orientation};
use similarity::{Datum, FREE_SIGMA, Fit, Measured, Reconstruction};

const ROUNDS: usize = 2;
/// The sigmas of what navigation gives a whole mosaic: its heading and tilt in radians, and its scale.
const HEADING_SIGMA: f64 = 0.05;
const TILT_SIGMA: f64 = 0.005;
const SCALE_SIGMA: f64 = 0.03;
/// Its depth is not trusted to better than this, for the tide and the sensor's zero.
const MIN_HEIGHT_SIGMA_M: f64 = 0.3;
/// Control and navigation disagree beyond so many of navigation's sigmas.
const MAX_MOVE_SIGMAS: f64 = 5.0;
/// Control fits badly if a residual is over so many stated sigmas, or pixels, and this fraction of its extent.
const MAX_SIGMAS: f64 = 3.0;
const MAX_SIGMA_FRACTION: f64 = 0.01;
/// Positions whose sigma is this fraction of their extent do not describe the site at all.
const MAX_PLAN_SIGMA_FRACTION: f64 = 0.12;
/// Nor do those that turn the ground's normal further down than this: they are its mirror image.
const MIN_NORMAL_Z: f64 = -0.6;

/// Where control has put the frames of one component.
#[derive(Clone, Copy)]
pub(super) struct Registration {
    pub(super) orientation: Orientation,
    pub(super) plane_from_map: UnitQuaternion<f64>,
    pub(super) is_wall: bool,
    /// From navigation's map frame, or from the component's own coordinates, to that of the control.
    pub(super) map_from_solved: Similarity3<f64>,
}

/// One component's control, and its fit. Both are in the map frame where navigation placed the component.
struct Fitted {
    component: usize,
    reconstruction: Reconstruction,
    data: Vec<Datum>,
    fit: Fit,
}

type Intersections = [Result<Intersection, NoIntersection>];

/// Adjusts and moves `solution` to the control. The registrations are by component.
pub(super) fn apply(
    control: &Control,
    solver: &Solver<'_>,
    solution: &mut Solution,
) -> (ControlFit, BTreeMap<usize, Registration>) {
    let fit_all = |solution: &Solution| {
        let (points, mut rejected) = (marks::intersect_all(control, solution), Vec::new());
        let fitted = data_by_component(control, &points, solution).into_iter();
        let fitted = Vec::from_iter(
            fitted.filter_map(|(component, data)| Fitted::new(solution, component, data, &mut rejected)),
        );
        (ControlFit { points, rejected }, fitted)
    };
    let (mut found, mut fitted) = fit_all(solution);
    for _ in 0..ROUNDS {
        let mut factors = Vec::from_iter(fitted.iter().flat_map(|own| own.factors(control, solution)));
        if factors.is_empty() {
            break;
        }
        factors.extend(mark_factors(control, &found.points, solution));
        solution.state.points =
            found.points.iter().map(|own| own.as_ref().map_or(Point3::origin(), |own| own.position)).collect();
        solver.adjust_to_control(solution, &factors);
        (found, fitted) = fit_all(solution);
    }
    let registrations =
        fitted.iter().map(|own| (own.component, own.register(solver.subject, solution, &mut found.points))).collect();
    (found, registrations)
}

fn component_of(solution: &Solution, frame: usize) -> Option<usize> {
    Some(solution.state.frames[frame]?.component)
}

/// The identity for a component that navigation did not place.
fn plane_from_map(solution: &Solution, component: usize) -> UnitQuaternion<f64> {
    solution.scene.plane_from_map.get(component).copied().unwrap_or_default()
}

fn data_by_component(control: &Control, points: &Intersections, solution: &Solution) -> BTreeMap<usize, Vec<Datum>> {
    let located = |index: usize| {
        let found = points[index].as_ref().ok()?;
        let component = component_of(solution, found.frame)?;
        Some((component, plane_from_map(solution, component).inverse() * found.position))
    };
    let mut all: BTreeMap<usize, Vec<Datum>> = BTreeMap::new();
    let mut add = |component, item, measured, stated_sigma_m| {
        all.entry(component).or_default().push(Datum { item, measured, stated_sigma_m })
    };
    for (index, point) in control.points.iter().enumerate().filter(|(_, point)| !point.is_check) {
        let Some((component, at)) = located(index) else { continue };
        point
            .xy
            .into_iter()
            .for_each(|xy| add(component, Some(Item::Plan(index)), Measured::Plan(at, xy), point.sigma_m));
        point
            .z
            .into_iter()
            .for_each(|z| add(component, Some(Item::Height(index)), Measured::Height(at, z), point.sigma_m));
    }
    for (index, bar) in control.bars.iter().enumerate() {
        if let [Some(a), Some(b)] = bar.ends.map(located)
            && a.0 == b.0
            && a.1 != b.1
        {
            add(a.0, Some(Item::Bar(index)), Measured::Length((a.1 - b.1).norm(), bar.length_m), bar.sigma_m);
        }
    }
    lengths::data(control, solution)
        .into_iter()
        .for_each(|(component, datum)| all.entry(component).or_default().push(datum));
    all
}

fn mark_factors(control: &Control, points: &Intersections, solution: &Solution) -> Vec<ControlFactor> {
    let mut factors = Vec::new();
    for (point, found) in points.iter().enumerate().filter_map(|(index, own)| Some((index, own.as_ref().ok()?))) {
        for (&(frame, pixel), _) in control.points[point].marks.iter().zip(&found.marks).filter(|(_, mark)| mark.1) {
            factors.push(ControlFactor::Mark { point, frame, pixel, sigma_px: marks::sigma_px(solution, frame) });
        }
    }
    factors
}

fn describe(solution: &Solution, component: usize) -> Option<Reconstruction> {
    let Solution { scene, state, .. } = solution;
    let frames = Vec::from_iter((0..scene.len()).filter(|&frame| component_of(solution, frame) == Some(component)));
    let views = Vec::from_iter(frames.iter().filter_map(|&frame| scene.view(state, frame)));
    let feet: Vector3<f64> = views.iter().map(|view| view.centre().coords.xy().push(view.ground)).sum();
    let range = median(frames.iter().filter_map(|&frame| Some(state.frames[frame]?.range)))?;
    let priors = || frames.iter().filter_map(|&frame| scene.prior(state, frame));
    let navigation = median(priors().map(|prior| prior.sigma_m)).map(|plan_m| {
        let height_m =
            median(priors().filter_map(|prior| prior.sigma_height_m)).map_or(FREE_SIGMA, |m| m.max(MIN_HEIGHT_SIGMA_M));
        (
            [plan_m, height_m, HEADING_SIGMA, SCALE_SIGMA],
            priors().any(|prior| prior.is_levelled()).then_some(TILT_SIGMA),
        )
    });
    // With no north to go by, the first frame keeps its top up.
    let right = views.first()?.plane_from_optical.rotation * Vector3::x();
    Some(Reconstruction {
        pivot: plane_from_map(solution, component).inverse() * Point3::from(feet / views.len() as f64),
        range,
        pixel: range / views[0].optics.camera.focal_px.mean(),
        yaw: -right.y.atan2(right.x),
        navigation,
    })
}

impl Fitted {
    /// `None` if the control gives the component no scale.
    fn new(solution: &Solution, component: usize, mut data: Vec<Datum>, rejected: &mut Vec<Item>) -> Option<Self> {
        let reconstruction = describe(solution, component)?;
        let mut fit = reconstruction.fit_without_blunders(&mut data, rejected)?;
        let is_plan = |datum: &Datum| datum.measured.kind() == 0;
        let limit_m = data
            .iter()
            .find(|datum| is_plan(datum))
            .map(|datum| MAX_PLAN_SIGMA_FRACTION * reconstruction.extent_m(&data, datum, &fit));
        let is_upright = |fit: &Fit| (fit.map_from_solved.isometry.rotation * Vector3::z()).z > MIN_NORMAL_Z;
        let is_wild = limit_m.is_some() && (fit.sigmas_m[0] > limit_m || !is_upright(&fit));
        if is_wild || !fit.has_place {
            rejected
                .extend(data.extract_if(.., |datum| is_plan(datum)).filter_map(|datum| datum.item).filter(|_| is_wild));
            fit = reconstruction.fit_without_blunders(&mut data, rejected)?;
        }
        (!data.is_empty() && is_upright(&fit)).then_some(Self { component, reconstruction, data, fit })
    }

    /// Its data, in the solver's coordinates.
    fn factors(&self, control: &Control, solution: &Solution) -> Vec<ControlFactor> {
        let map_from_plane = self.fit.map_from_solved * plane_from_map(solution, self.component).inverse();
        let scale = map_from_plane.scaling();
        let mut factors = Vec::new();
        for datum in &self.data {
            let sigma_m = self.fit.sigma_m(datum);
            let coordinate = |point: usize, axis: usize, value: f64| ControlFactor::Coordinate {
                point,
                gradient: map_from_plane.isometry.rotation.inverse() * Vector3::ith(axis, scale / sigma_m),
                offset: (map_from_plane.isometry.translation.vector[axis] - value) / sigma_m,
            };
            match (datum.item, datum.measured) {
                (Some(Item::Plan(point)), Measured::Plan(_, xy)) => {
                    factors.extend([0, 1].map(|axis| coordinate(point, axis, xy[axis])))
                }
                (Some(Item::Height(point)), Measured::Height(_, z)) => factors.push(coordinate(point, 2, z)),
                (Some(Item::Bar(bar)), Measured::Length(_, metres)) => {
                    factors.push(ControlFactor::Distance {
                        ends: control.bars[bar].ends,
                        length: metres / scale,
                        sigma: sigma_m / scale,
                    });
                }
                _ => {}
            }
        }
        factors
    }

    fn orientation(&self) -> Orientation {
        let Self { reconstruction, data, fit, .. } = self;
        let excess_residual_m = |datum: &Datum| {
            let allowed_m = MAX_SIGMAS * datum.stated_sigma_m.unwrap_or(0.0).max(fit.pixel_m);
            let limit_m = allowed_m.max(MAX_SIGMA_FRACTION * reconstruction.extent_m(data, datum, fit));
            let residual_m = datum.measured.residual(&fit.map_from_solved).norm();
            Some(residual_m).filter(|&residual_m| residual_m > limit_m)
        };
        let excess_move_m = reconstruction.navigation.and_then(|([plan_m, height_m, heading, scale], _)| {
            let shift = fit.map_from_solved * reconstruction.pivot - reconstruction.pivot;
            let [turn, stretch] =
                [fit.map_from_solved.isometry.rotation.angle(), fit.map_from_solved.scaling().ln().abs()];
            let sigmas = [
                shift.xy().norm() / plan_m.max(MIN_HEIGHT_SIGMA_M),
                shift.z.abs() / height_m,
                turn / heading,
                stretch / scale,
            ];
            let extent_m = data.iter().map(|datum| reconstruction.extent_m(data, datum, fit)).fold(0.0, f64::max);
            let sigmas = if reconstruction.navigation?.1.is_some() { &sigmas[..] } else { &sigmas[..2] };
            (sigmas.iter().any(|&sigmas| sigmas > MAX_MOVE_SIGMAS) || stretch > MAX_MOVE_SIGMAS * scale)
                .then(|| shift.norm().max((turn + stretch) * extent_m / 2.0))
        });
        Orientation {
            has_place: fit.has_place,
            has_heights: data.iter().any(|datum| datum.measured.kind() == 1),
            is_levelled: fit.is_levelled,
            is_checked: reconstruction.navigation.is_some() || fit.sigmas_m[0].or(fit.sigmas_m[2]).is_some(),
            excess_residual_m: data.iter().filter_map(excess_residual_m).reduce(f64::max),
            excess_move_m,
        }
    }

    /// Moves the component's cameras, priors and points to the control's frame.
    fn register(&self, subject: Subject, solution: &mut Solution, points: &mut Intersections) -> Registration {
        let (map_from_solved, before) = (self.fit.map_from_solved, plane_from_map(solution, self.component));
        let is_navigated = solution.scene.is_navigated(self.component);
        let outward = map_from_solved.isometry.rotation * before.inverse() * Vector3::z();
        let wall = if is_navigated { (self.component > 0).then_some(Subject::Wall) } else { Some(subject) };
        let wall = wall.and_then(|subject| wall_facing(outward, subject));
        let plane_from_map = wall.unwrap_or_default();
        let moved = plane_from_map * map_from_solved * before.inverse();
        let carry = |by: &Similarity3<f64>, pose: Pose| {
            Pose::from_parts((by * Point3::from(pose.translation.vector)).into(), by.isometry.rotation * pose.rotation)
        };
        let frames = Vec::from_iter(
            (0..solution.scene.len()).filter(|&frame| component_of(solution, frame) == Some(self.component)),
        );
        points
            .iter_mut()
            .flatten()
            .filter(|own| frames.binary_search(&own.frame).is_ok())
            .for_each(|own| own.position = moved * own.position);
        let Solution { scene, state, cameras, .. } = solution;
        for &frame in &frames {
            let (Some(view), Some(own)) = (scene.view(state, frame), &mut state.frames[frame]) else { continue };
            let ground = view.ground_centre().unwrap_or(view.centre().coords.xy().push(view.ground).into());
            (own.plane_from_optical, own.range) = (carry(&moved, own.plane_from_optical), own.range * moved.scaling());
            own.ground = (moved * ground).z.min(own.plane_from_optical.translation.z - MIN_ALTITUDE_RANGES * own.range);
            if let Some(prior) = scene.shots[frame].prior.as_mut().filter(|_| is_navigated) {
                prior.map_from_optical = carry(&map_from_solved, prior.map_from_optical);
                [&mut prior.altitude_m, &mut prior.pixel_m]
                    .into_iter()
                    .flatten()
                    .for_each(|metres| *metres *= moved.scaling());
            }
        }
        scene.plane_from_map.get_mut(self.component).into_iter().for_each(|own| *own = plane_from_map);
        cameras.replace(CameraViews::of_frames(scene, state, frames.into_iter()));
        Registration { orientation: self.orientation(), plane_from_map, is_wall: wall.is_some(), map_from_solved }
    }
}

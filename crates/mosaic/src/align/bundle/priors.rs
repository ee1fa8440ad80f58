//! What holds the cameras besides their pictures: navigation, and what is usual for a lens and a mount.
//!
//! The error of a navigated position changes slowly. It is modelled as a Gauss-Markov process, which splits into a
//! firm term on each step between frames and a faint one on each position. So the pictures give the shape, the steps
//! the scale and bearing, and all fixes together the place. Each term is robust by itself, so a jump does no harm.

use divemap_core::camera::{Camera, Lens};
use divemap_core::pose::Pose;
use nalgebra::{Matrix6, Vector3, Vector6};

use super::point::{step_camera, step_pose};
use super::reduce::Partial;
use super::{Blocks, Hold};
use crate::align::state::{Scene, State, facing_plane};
use crate::align::stats::{loss, median, weight};
use crate::align::survey::Prior;

/// How much a camera rocks about its usual tilt where no sensor says, in radians.
const ROCKING: f64 = 0.12;

#[derive(Clone, Copy)]
enum Term {
    Position(usize),
    /// The change of the position's error between two frames, and how long that step is against the usual one.
    Step(usize, usize, f64),
    Tilt(usize),
    Heading(usize),
    /// The size of a pixel on the ground, as expected, and its relative standard deviation.
    Scale(usize, f64, f64),
    /// The altitude, as measured.
    Altitude(usize, f64),
    Lens(usize),
    /// A rig's mount, and whether it has a measured tilt.
    Mount(usize, bool),
}

/// The standard deviations that the residuals show.
#[derive(Clone, Copy, Default)]
struct Scatter {
    step_m: f64,
    step_height_m: f64,
    tilt: f64,
    heading: f64,
}

pub(super) struct Priors<'a> {
    scene: &'a Scene,
    guesses: &'a [Camera],
    blocks: Blocks,
    terms: Vec<Term>,
    scatter: Scatter,
    hold: Hold,
}

/// The state, with one block moved by a step.
#[derive(Clone, Copy)]
struct Nudged<'a> {
    state: &'a State,
    step: Option<(usize, Vector6<f64>)>,
}

impl Nudged<'_> {
    fn moved<T>(&self, block: usize, value: T, step: impl Fn(&T, &Vector6<f64>) -> T) -> T {
        match &self.step {
            Some((nudged, by)) if *nudged == block => step(&value, by),
            _ => value,
        }
    }
}

impl<'a> Priors<'a> {
    pub(super) fn new(scene: &'a Scene, guesses: &'a [Camera], state: &State, blocks: Blocks, hold: Hold) -> Self {
        let mut terms = steps(scene, state);
        for frame in 0..scene.len() {
            let Some(place) = state.places[frame] else { continue };
            terms.push(Term::Tilt(frame));
            let prior = scene.prior(state, frame);
            if let Some(prior) = prior {
                terms.push(Term::Position(frame));
                terms.extend(
                    (prior.sigma_heading.is_some() && hold == Hold::Navigation).then_some(Term::Heading(frame)),
                );
            }
            match prior {
                Some(&Prior { pixel_m: Some(pixel_m), .. }) => terms.push(Term::Scale(frame, pixel_m, 0.1)),
                // The points hold a levelled frame to its altitude.
                Some(prior) if prior.is_levelled() => {}
                Some(prior) => terms.extend(prior.altitude_m.map(|altitude_m| Term::Altitude(frame, altitude_m))),
                None if scene.is_tied(place.group) => {}
                None => terms.push(Term::Scale(frame, 1.0, 0.5)),
            }
        }
        for (rig, estimate) in state.rigs.iter().enumerate() {
            let tilted =
                scene.shots.iter().any(|shot| shot.rig == rig && shot.prior.is_some_and(|p| p.sigma_tilt.is_some()));
            terms.push(Term::Mount(rig, tilted));
            terms.extend((!estimate.calibrated).then_some(Term::Lens(rig)));
        }
        Self { scene, guesses, blocks, terms, scatter: Scatter::default(), hold }
    }

    /// The pairs of blocks that the terms join.
    pub(super) fn pairs(&self) -> impl Iterator<Item = (usize, usize)> {
        self.terms.iter().flat_map(|term| {
            let blocks = self.blocks_of(*term);
            blocks.iter().flat_map(|&a| blocks.iter().map(move |&b| (a, b))).collect::<Vec<_>>()
        })
    }

    /// Learns how good navigation is from how it differs from the pictures, over the frames that have ties.
    pub(super) fn rescale(&mut self, state: &State, linked: &[bool]) {
        let at = Nudged { state, step: None };
        let (mut level, mut height, mut tilt, mut heading) = (Vec::new(), Vec::new(), Vec::new(), Vec::new());
        for term in &self.terms {
            match *term {
                Term::Step(a, b, length) if linked[a] && linked[b] => {
                    let change = (self.position_error(at, b) - self.position_error(at, a)) / length;
                    level.push(change.xy().norm());
                    height.push(change.z.abs());
                }
                Term::Tilt(frame) if linked[frame] && self.prior(state, frame).sigma_tilt.is_some() => {
                    tilt.push(self.tilt_error(at, frame).norm());
                }
                Term::Heading(frame) if linked[frame] => heading.push(self.heading_error(at, frame).abs()),
                _ => {}
            }
        }
        let altitude =
            median((0..self.scene.len()).filter_map(|frame| Some(self.scene.view(state, frame)?.altitude())));
        let floor_m = 0.003 * altitude.unwrap_or(1.0);
        // Half as much again as the medians of a normal distribution would give, since these errors are correlated.
        let sigma = |values: Vec<f64>, factor: f64| factor * median(values).unwrap_or(0.0);
        self.scatter = Scatter {
            step_m: sigma(level, 1.3).max(floor_m),
            step_height_m: sigma(height, 2.2).max(floor_m),
            tilt: sigma(tilt, 1.3),
            heading: sigma(heading, 2.2),
        };
    }

    pub(super) fn cost(&self, state: &State) -> f64 {
        self.terms
            .iter()
            .map(|term| term.loss(self.residual(*term, Nudged { state, step: None }).norm_squared()).0)
            .sum()
    }

    /// The terms' share of the normal equations. They are few, so their Jacobians are taken by differences.
    pub(super) fn linearise(&self, state: &State) -> Partial {
        const STEP: f64 = 1e-6;
        let mut partial = Partial::default();
        for &term in &self.terms {
            let residual = self.residual(term, Nudged { state, step: None });
            let weight = term.loss(residual.norm_squared()).1;
            let jacobian = |block: usize| {
                let nudged = |axis| Nudged { state, step: Some((block, Vector6::ith(axis, STEP))) };
                Matrix6::from_columns(
                    &[0, 1, 2, 3, 4, 5].map(|axis| (self.residual(term, nudged(axis)) - residual) / STEP),
                )
            };
            let jacobians: Vec<_> = self.blocks_of(term).into_iter().map(|block| (block, jacobian(block))).collect();
            for (index, (row, left)) in jacobians.iter().enumerate() {
                partial.add_gradient(*row, left.tr_mul(&residual) * weight);
                jacobians[..=index]
                    .iter()
                    .for_each(|(column, right)| partial.add_block(*row, *column, left.tr_mul(right) * weight));
            }
        }
        partial
    }

    fn blocks_of(&self, term: Term) -> Vec<usize> {
        let rig = |frame: usize| self.scene.shots[frame].rig;
        match term {
            Term::Position(frame) | Term::Tilt(frame) | Term::Heading(frame) => {
                vec![frame, self.blocks.mount(rig(frame))]
            }
            Term::Step(a, b, _) if rig(a) == rig(b) => vec![a, b, self.blocks.mount(rig(a))],
            Term::Step(a, b, _) => vec![a, b, self.blocks.mount(rig(a)), self.blocks.mount(rig(b))],
            Term::Scale(frame, ..) => vec![frame, self.blocks.lens(rig(frame))],
            Term::Altitude(frame, _) => vec![frame],
            Term::Lens(rig) => vec![self.blocks.lens(rig)],
            Term::Mount(rig, _) => vec![self.blocks.mount(rig)],
        }
    }

    /// In standard deviations, padded with zeros.
    fn residual(&self, term: Term, at: Nudged<'_>) -> Vector6<f64> {
        let padded = |value: Vector3<f64>| Vector6::new(value.x, value.y, value.z, 0.0, 0.0, 0.0);
        match term {
            Term::Position(frame) => {
                padded(self.position_error(at, frame).component_mul(&self.weights(self.prior(at.state, frame), 1.0).1))
            }
            Term::Step(a, b, length) => {
                let change = self.position_error(at, b) - self.position_error(at, a);
                padded(change.component_mul(&self.weights(self.prior(at.state, b), length).0))
            }
            Term::Tilt(frame) => {
                let sigma =
                    self.prior(at.state, frame).sigma_tilt.map_or(ROCKING, |sigma| sigma.max(self.scatter.tilt));
                padded(self.tilt_error(at, frame) / sigma)
            }
            Term::Heading(frame) => {
                let sigma = self.prior(at.state, frame).sigma_heading.unwrap_or(1.0).max(self.scatter.heading);
                Vector6::ith(0, self.heading_error(at, frame) / sigma)
            }
            Term::Scale(frame, expected, sigma) => {
                let pixel = self.altitude(at, frame) / self.camera(at, self.scene.shots[frame].rig).focal_px.mean();
                Vector6::ith(0, (pixel / expected).ln() / sigma)
            }
            Term::Altitude(frame, measured) => Vector6::ith(0, (self.altitude(at, frame) / measured).ln() / 0.05),
            Term::Lens(rig) => lens_residual(&self.camera(at, rig), &self.guesses[rig]),
            Term::Mount(rig, tilted) => {
                let mount = self.mount(at, rig);
                let (shift, turn) = (mount.translation.vector, mount.rotation.scaled_axis());
                let tilt = if tilted { 0.05 } else { 0.3 };
                Vector6::new(
                    shift.x / 0.05,
                    shift.y / 0.05,
                    shift.z / 0.005,
                    turn.x / tilt,
                    turn.y / tilt,
                    turn.z / 0.05,
                )
            }
        }
    }

    /// The inverse standard deviations, along the map's axes, of a step's term and of a position's.
    fn weights(&self, prior: Prior, length: f64) -> (Vector3<f64>, Vector3<f64>) {
        let split = |sigma: f64, step: f64| {
            let sigma = sigma.max(step / 2f64.sqrt());
            (1.0 / (step * length).min(sigma * 2f64.sqrt()), step / (2.0 * sigma * sigma))
        };
        let mut level = split(prior.sigma_m, self.scatter.step_m);
        if self.hold == Hold::Pictures {
            level = (level.0 * 0.02, level.1 * 0.02);
        }
        let height = prior.sigma_height_m.map_or((0.0, 0.0), |sigma| split(sigma, self.scatter.step_height_m));
        (Vector3::new(level.0, level.0, height.0), Vector3::new(level.1, level.1, height.1))
    }

    /// A frame with no prior is expected to face its plane.
    fn prior(&self, state: &State, frame: usize) -> Prior {
        self.scene.prior(state, frame).copied().unwrap_or_else(|| Prior::new(Pose::identity(), 1.0))
    }

    fn pose(&self, at: Nudged<'_>, frame: usize) -> Pose {
        at.moved(frame, at.state.places[frame].map_or(Pose::identity(), |place| place.plane_from_optical), step_pose)
    }

    fn altitude(&self, at: Nudged<'_>, frame: usize) -> f64 {
        (self.pose(at, frame).translation.z - at.state.places[frame].map_or(0.0, |place| place.ground)).max(1e-9)
    }

    fn mount(&self, at: Nudged<'_>, rig: usize) -> Pose {
        at.moved(self.blocks.mount(rig), at.state.rigs[rig].logged_from_optical, step_pose)
    }

    fn camera(&self, at: Nudged<'_>, rig: usize) -> Camera {
        let estimate = &at.state.rigs[rig];
        if estimate.calibrated {
            estimate.optics.camera
        } else {
            at.moved(self.blocks.lens(rig), estimate.optics.camera, step_camera)
        }
    }

    /// The pose that navigation should have logged, in the map frame.
    fn implied(&self, at: Nudged<'_>, frame: usize) -> Pose {
        let map_from_plane = self.scene.plane_from_map[self.scene.planes[frame]].inverse();
        map_from_plane * self.pose(at, frame) * self.mount(at, self.scene.shots[frame].rig).inverse()
    }

    fn position_error(&self, at: Nudged<'_>, frame: usize) -> Vector3<f64> {
        let (prior, pose) = (self.prior(at.state, frame), self.pose(at, frame));
        let position = match at.state.places[frame].filter(|_| prior.pixel_m.is_some()) {
            Some(place) => {
                let axis = pose.rotation * Vector3::z();
                pose.translation.vector + axis * (pose.translation.z - place.ground) / (-axis.z).max(0.1)
            }
            None => self.implied(at, frame).translation.vector,
        };
        position - prior.map_from_optical.translation.vector
    }

    /// Between the two directions of "up" in the camera's frame, which do not depend on the heading.
    fn tilt_error(&self, at: Nudged<'_>, frame: usize) -> Vector3<f64> {
        let prior = self.prior(at.state, frame);
        let (estimated, logged) = match prior.sigma_tilt {
            Some(_) => (self.implied(at, frame).rotation, prior.map_from_optical.rotation),
            None => (
                self.pose(at, frame).rotation * self.mount(at, self.scene.shots[frame].rig).rotation.inverse(),
                facing_plane(),
            ),
        };
        estimated.inverse() * Vector3::z() - logged.inverse() * Vector3::z()
    }

    fn heading_error(&self, at: Nudged<'_>, frame: usize) -> f64 {
        (self.implied(at, frame).rotation * self.prior(at.state, frame).map_from_optical.rotation.inverse())
            .scaled_axis()
            .z
    }
}

impl Term {
    /// The cost and the weight of a squared residual. What is usual for a lens is never an outlier.
    fn loss(self, squared: f64) -> (f64, f64) {
        if matches!(self, Self::Lens(_)) { (squared, 1.0) } else { (loss(squared), weight(squared)) }
    }
}

/// The steps between each navigated frame and the next of its plane.
fn steps(scene: &Scene, state: &State) -> Vec<Term> {
    let mut last = vec![None; scene.plane_from_map.len()];
    let mut steps = Vec::new();
    for (b, prior) in (0..scene.len()).filter_map(|frame| Some((frame, scene.prior(state, frame)?))) {
        let position = prior.map_from_optical.translation.vector;
        if let Some((a, before)) = last[scene.planes[b]].replace((b, position)) {
            let seconds = scene.shots[a].time_s.zip(scene.shots[b].time_s).map_or(0.0, |(a, b)| (b - a).abs());
            steps.push((a, b, [(position - before).norm(), seconds]));
        }
    }
    let usual = [0, 1].map(|kind| median(steps.iter().map(|step| step.2[kind])).unwrap_or(0.0).max(1e-3));
    let length = |[metres, seconds]: [f64; 2]| (metres / usual[0]).max(seconds / usual[1]).max(1.0).sqrt();
    steps.into_iter().map(|(a, b, size)| Term::Step(a, b, length(size))).collect()
}

/// Keeps what the frames cannot show of a lens near the first guess.
fn lens_residual(camera: &Camera, guess: &Camera) -> Vector6<f64> {
    let radial = |camera: &Camera| if let Lens::Brown([k1, k2, ..]) = camera.lens { [k1, k2] } else { [0.0; 2] };
    let (zoom, [k1, k2], guessed) = (camera.focal_px.component_div(&guess.focal_px), radial(camera), radial(guess));
    let centre = (camera.centre_px - guess.centre_px) / (0.004 * f64::from(camera.size_px[0].max(camera.size_px[1])));
    let aspect = (zoom.y / zoom.x).ln();
    Vector6::new(
        zoom.x.ln() / 0.1,
        (k1 - guessed[0]) / 0.1,
        (k2 - guessed[1]) / 0.03,
        centre.x,
        centre.y,
        aspect / 0.003,
    )
}

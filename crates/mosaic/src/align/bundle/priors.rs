//! The prior factors of bundle adjustment: navigation, the intrinsics, the mounts and ground control.
//!
//! The error of a navigated position changes slowly. It is modelled as a first-order Gauss-Markov process, which splits
//! into a strong factor between consecutive frames and a weak one on each position. So the pictures give the shape,
//! the steps the scale and heading, and all fixes together the position. Each factor has its own robust loss, so a
//! jump does no harm.

use std::f64::consts::SQRT_2;

use divemap_core::camera::{Camera, Lens};
use divemap_core::pose::Pose;
use nalgebra::{Matrix6, Vector3, Vector6};

use super::Adjustment;
use super::control::ControlFactor;
use super::point_prior::ALTITUDE_SIGMA_FRACTION;
use super::reprojection::{step_intrinsics, step_pose};
use super::schur::{BlockOrder, ReducedSystem};
use crate::align::input::Prior;
use crate::align::robust::{cauchy_loss, cauchy_weight, median};
use crate::align::state::{Scene, State, facing_plane};
use crate::align::view::{Optics, View};

/// How much a camera rocks about its mean tilt where no sensor says.
const ROCKING_SIGMA_RAD: f64 = 0.12;
/// The sigma of a heading that is only the course over ground. Its errors are large, and alike from frame to frame.
const COURSE_SIGMA_RAD: f64 = 1.0;
/// Relative sigmas: of a stated ground sample distance; of the one that fixes an arbitrary scale.
const PIXEL_SIZE_SIGMA_FRACTION: f64 = 0.1;
const GAUGE_SIGMA_FRACTION: f64 = 0.5;
/// Sigmas of a mount's error, along and about the optical frame's axes. The tilt's is wide if no sensor gives it.
const MOUNT_SIGMAS_M: [f64; 3] = [0.05, 0.05, 0.005];
const MOUNT_SIGMA_RAD: f64 = 0.05;
const UNMEASURED_MOUNT_TILT_SIGMA_RAD: f64 = 0.3;
/// Sigmas of an unknown lens about its first guess. The principal point's is a fraction of the frame's longer side.
const LOG_FOCAL_SIGMA: f64 = 0.1;
const LOG_ASPECT_SIGMA: f64 = 0.003;
const RADIAL_SIGMAS: [f64; 2] = [0.1, 0.03];
const PRINCIPAL_POINT_SIGMA_FRACTION: f64 = 0.004;
/// Rough ground shows the lens, so those but the aspect's are this many times wider there.
const ROUGH_LENS_FREEDOM: f64 = 4.0;
/// A sigma over the median length of its residuals, in one dimension and in two. These are half as much again as a
/// normal distribution gives, since the errors are correlated.
const SIGMA_PER_MEDIAN_1D: f64 = 2.2;
const SIGMA_PER_MEDIAN_2D: f64 = 1.3;
/// The least sigma of navigation's step between frames, as a fraction of the altitude.
const MIN_STEP_SIGMA_FRACTION: f64 = 0.003;
/// What [`NavigationWeight::Weak`] multiplies the horizontal residuals by.
const WEAK_NAVIGATION_FACTOR: f64 = 0.02;

/// How much navigation's horizontal positions and headings count.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::align) enum NavigationWeight {
    Full,
    /// Only enough to fix the gauge.
    Weak,
}

#[derive(Clone, Copy)]
enum Factor {
    Position(usize),
    /// The change of the position's error between two frames, and that step's sigma over the median step's.
    Between(usize, usize, f64),
    Tilt(usize),
    Heading(usize),
    /// The expected ground sample distance, and its relative sigma.
    PixelSize(usize, f64, f64),
    /// The altitude, as measured.
    Altitude(usize, f64),
    Intrinsics(usize),
    /// One of the six components of a rig's mount, and its sigma. Each is robust by itself: a tilt that was not stated
    /// says nothing against the rest.
    Mount(usize, usize, f64),
    Control(ControlFactor),
}

/// Navigation's sigmas, as the residuals show them.
#[derive(Clone, Copy, Default)]
struct Sigmas {
    step_m: f64,
    step_height_m: f64,
    tilt_rad: f64,
    heading_rad: f64,
}

pub(super) struct Priors<'a> {
    scene: &'a Scene,
    initial: &'a [Camera],
    blocks: BlockOrder,
    factors: Vec<Factor>,
    sigmas: Sigmas,
    weight: NavigationWeight,
}

/// The state, perhaps with one block moved by a step.
#[derive(Clone, Copy)]
struct Perturbed<'a> {
    state: &'a State,
    step: Option<(usize, Vector6<f64>)>,
}

impl Perturbed<'_> {
    fn get<T>(&self, block: usize, value: T, retract: impl Fn(&T, &Vector6<f64>) -> T) -> T {
        match &self.step {
            Some((perturbed, step)) if *perturbed == block => retract(&value, step),
            _ => value,
        }
    }
}

impl<'a> Priors<'a> {
    pub(super) fn new(scene: &'a Scene, adjustment: &Adjustment<'a>, state: &State, blocks: BlockOrder) -> Self {
        let (initial, weight) = (adjustment.initial, adjustment.navigation);
        let mut factors = between_factors(scene, state);
        for frame in 0..scene.len() {
            let Some(own) = state.frames[frame] else { continue };
            let prior = scene.prior(state, frame);
            if prior.is_some_and(|prior| prior.sigma_tilt.is_some()) || scene.is_held_to_ground(state, frame) {
                factors.push(Factor::Tilt(frame));
            }
            factors.extend(prior.map(|_| Factor::Position(frame)));
            if prior.is_some_and(Prior::has_bearing) && weight == NavigationWeight::Full {
                factors.push(Factor::Heading(frame));
            }
            factors.extend(match prior {
                Some(&Prior { pixel_m: Some(m), .. }) => Some(Factor::PixelSize(frame, m, PIXEL_SIZE_SIGMA_FRACTION)),
                // The points that the altimeter sounded hold a levelled frame to its altitude.
                Some(prior) if prior.is_levelled() => None,
                Some(prior) => prior.altitude_m.map(|altitude_m| Factor::Altitude(frame, altitude_m)),
                None if scene.is_navigated(own.component) || scene.is_rough => None,
                None => Some(Factor::PixelSize(frame, 1.0, GAUGE_SIGMA_FRACTION)),
            });
        }
        for (rig, estimate) in state.rigs.iter().enumerate() {
            let has_tilt = scene.shots.iter().any(|shot| shot.rig == rig && shot.has_tilt());
            let tilt_sigma = if has_tilt { MOUNT_SIGMA_RAD } else { UNMEASURED_MOUNT_TILT_SIGMA_RAD };
            let sigmas = MOUNT_SIGMAS_M.into_iter().chain([tilt_sigma, tilt_sigma, MOUNT_SIGMA_RAD]);
            factors.extend(sigmas.enumerate().map(|(axis, sigma)| Factor::Mount(rig, axis, sigma)));
            factors.extend((!estimate.calibrated).then_some(Factor::Intrinsics(rig)));
        }
        factors.extend(adjustment.control.iter().copied().map(Factor::Control));
        Self { scene, initial, blocks, factors, sigmas: Sigmas::default(), weight }
    }

    /// The pairs of blocks that the factors join.
    pub(super) fn sparsity(&self) -> impl Iterator<Item = (usize, usize)> {
        self.factors.iter().flat_map(|factor| {
            let blocks = self.blocks_of(*factor);
            blocks.iter().flat_map(|&a| blocks.iter().map(move |&b| (a, b))).collect::<Vec<_>>()
        })
    }

    /// Variance component estimation: how navigation differs from the pictures, over the frames with observations.
    pub(super) fn estimate_sigmas(&mut self, state: &State, observed: &[bool]) {
        let at = Perturbed { state, step: None };
        let [mut horizontal, mut vertical, mut tilt, mut heading] = [const { Vec::new() }; 4];
        for factor in &self.factors {
            match *factor {
                Factor::Between(a, b, length) if observed[a] && observed[b] => {
                    let change = (self.position_error(at, b) - self.position_error(at, a)) / length;
                    horizontal.push(change.xy().norm());
                    vertical.push(change.z.abs());
                }
                Factor::Tilt(frame) if observed[frame] && self.prior(state, frame).sigma_tilt.is_some() => {
                    tilt.push(self.tilt_error(at, frame).norm());
                }
                Factor::Heading(frame) if observed[frame] => heading.push(self.heading_error(at, frame).abs()),
                _ => {}
            }
        }
        let altitudes = (0..self.scene.len()).filter_map(|frame| Some(self.scene.view(state, frame)?.altitude()));
        let floor_m = MIN_STEP_SIGMA_FRACTION * median(altitudes).unwrap_or(1.0);
        let sigma = |residuals: Vec<f64>, per_median: f64| per_median * median(residuals).unwrap_or(0.0);
        self.sigmas = Sigmas {
            step_m: sigma(horizontal, SIGMA_PER_MEDIAN_2D).max(floor_m),
            step_height_m: sigma(vertical, SIGMA_PER_MEDIAN_1D).max(floor_m),
            tilt_rad: sigma(tilt, SIGMA_PER_MEDIAN_2D),
            heading_rad: sigma(heading, SIGMA_PER_MEDIAN_1D),
        };
    }

    pub(super) fn cost(&self, state: &State) -> f64 {
        let at = Perturbed { state, step: None };
        self.factors.iter().map(|factor| factor.loss(self.residual(*factor, at).norm_squared()).0).sum()
    }

    /// The factors are few, so their Jacobians are taken by forward differences.
    pub(super) fn linearise(&self, state: &State) -> ReducedSystem {
        const STEP: f64 = 1e-6;
        let mut system = ReducedSystem::default();
        for &factor in &self.factors {
            let residual = self.residual(factor, Perturbed { state, step: None });
            let weight = factor.loss(residual.norm_squared()).1;
            let jacobian = |block: usize| {
                let perturbed = |axis| Perturbed { state, step: Some((block, Vector6::ith(axis, STEP))) };
                let column = |axis| (self.residual(factor, perturbed(axis)) - residual) / STEP;
                (block, Matrix6::from_columns(&[0, 1, 2, 3, 4, 5].map(column)))
            };
            let jacobians: Vec<_> = self.blocks_of(factor).into_iter().map(jacobian).collect();
            for (index, (row, left)) in jacobians.iter().enumerate() {
                system.add_gradient(*row, left.tr_mul(&residual) * weight);
                for (column, right) in &jacobians[..=index] {
                    system.add_block(*row, *column, left.tr_mul(right) * weight);
                }
            }
        }
        system
    }

    fn blocks_of(&self, factor: Factor) -> Vec<usize> {
        let rig = |frame: usize| self.scene.shots[frame].rig;
        let mount = |frame: usize| self.blocks.mount(rig(frame));
        match factor {
            Factor::Position(frame) | Factor::Tilt(frame) | Factor::Heading(frame) => vec![frame, mount(frame)],
            Factor::Between(a, b, _) if rig(a) == rig(b) => vec![a, b, mount(a)],
            Factor::Between(a, b, _) => vec![a, b, mount(a), mount(b)],
            Factor::PixelSize(frame, ..) => vec![frame, self.blocks.intrinsics(rig(frame))],
            Factor::Altitude(frame, _) => vec![frame],
            Factor::Intrinsics(rig) => vec![self.blocks.intrinsics(rig)],
            Factor::Mount(rig, ..) => vec![self.blocks.mount(rig)],
            Factor::Control(factor) => {
                let camera = factor.frame().into_iter().flat_map(|frame| [frame, self.blocks.intrinsics(rig(frame))]);
                camera.chain(factor.points().into_iter().map(|point| self.blocks.point(point))).collect()
            }
        }
    }

    /// Whitened, and padded with zeros.
    fn residual(&self, factor: Factor, at: Perturbed<'_>) -> Vector6<f64> {
        let padded = |value: Vector3<f64>| Vector6::new(value.x, value.y, value.z, 0.0, 0.0, 0.0);
        let log_ratio = |value: f64, expected: f64, sigma: f64| Vector6::ith(0, (value / expected).ln() / sigma);
        let prior = |frame: usize| self.prior(at.state, frame);
        match factor {
            Factor::Position(frame) => {
                padded(self.position_error(at, frame).component_mul(&self.inverse_sigmas(prior(frame), 1.0).1))
            }
            Factor::Between(a, b, length) => {
                let change = self.position_error(at, b) - self.position_error(at, a);
                padded(change.component_mul(&self.inverse_sigmas(prior(b), length).0))
            }
            Factor::Tilt(frame) => {
                let sigma = prior(frame).sigma_tilt.map_or(ROCKING_SIGMA_RAD, |sigma| sigma.max(self.sigmas.tilt_rad));
                padded(self.tilt_error(at, frame) / sigma)
            }
            Factor::Heading(frame) => {
                let sigma = prior(frame).sigma_heading.unwrap_or(COURSE_SIGMA_RAD).max(self.sigmas.heading_rad);
                Vector6::ith(0, self.heading_error(at, frame) / sigma)
            }
            Factor::PixelSize(frame, expected, sigma) => {
                let focal_px = self.camera(at, self.scene.shots[frame].rig).focal_px.mean();
                log_ratio(self.altitude(at, frame) / focal_px, expected, sigma)
            }
            Factor::Altitude(frame, measured) => log_ratio(self.altitude(at, frame), measured, ALTITUDE_SIGMA_FRACTION),
            Factor::Intrinsics(rig) => {
                let mut residual = intrinsics_residual(&self.camera(at, rig), &self.initial[rig]);
                residual.rows_mut(0, 5).unscale_mut(if self.scene.is_rough { ROUGH_LENS_FREEDOM } else { 1.0 });
                residual
            }
            Factor::Mount(rig, axis, sigma) => {
                let mount = self.logged_from_optical(at, rig);
                Vector6::ith(0, [mount.translation.vector, mount.rotation.scaled_axis()][axis / 3][axis % 3] / sigma)
            }
            Factor::Control(factor) => {
                let position =
                    |point| at.get(self.blocks.point(point), at.state.points[point], |own, step| own + step.xyz());
                let view = |frame: usize| {
                    let optics = Optics::new(self.camera(at, self.scene.shots[frame].rig));
                    View { optics, plane_from_optical: self.plane_from_optical(at, frame), ground: 0.0 }
                };
                padded(factor.residual(position, view).push(0.0))
            }
        }
    }

    /// Of a between factor and of a position's, along the map's axes: the Gauss-Markov process, split in two.
    fn inverse_sigmas(&self, prior: Prior, length: f64) -> (Vector3<f64>, Vector3<f64>) {
        let split = |sigma: f64, step: f64| {
            let sigma = sigma.max(step / SQRT_2);
            (1.0 / (step * length).min(sigma * SQRT_2), step / (2.0 * sigma * sigma))
        };
        let mut xy = split(prior.sigma_m, self.sigmas.step_m);
        if self.weight == NavigationWeight::Weak {
            xy = (xy.0 * WEAK_NAVIGATION_FACTOR, xy.1 * WEAK_NAVIGATION_FACTOR);
        }
        let z = prior.sigma_height_m.map_or((0.0, 0.0), |sigma| split(sigma, self.sigmas.step_height_m));
        (Vector3::new(xy.0, xy.0, z.0), Vector3::new(xy.1, xy.1, z.1))
    }

    /// A frame with no prior is expected to face its plane.
    fn prior(&self, state: &State, frame: usize) -> Prior {
        self.scene.prior(state, frame).copied().unwrap_or_else(|| Prior::new(Pose::identity(), 1.0))
    }

    fn plane_from_optical(&self, at: Perturbed<'_>, frame: usize) -> Pose {
        at.get(frame, at.state.frames[frame].map_or(Pose::identity(), |own| own.plane_from_optical), step_pose)
    }

    fn altitude(&self, at: Perturbed<'_>, frame: usize) -> f64 {
        let ground = at.state.frames[frame].map_or(0.0, |own| own.ground);
        (self.plane_from_optical(at, frame).translation.z - ground).max(1e-9)
    }

    fn logged_from_optical(&self, at: Perturbed<'_>, rig: usize) -> Pose {
        at.get(self.blocks.mount(rig), at.state.rigs[rig].logged_from_optical, step_pose)
    }

    fn camera(&self, at: Perturbed<'_>, rig: usize) -> Camera {
        let camera = at.state.rigs[rig].optics.camera;
        if at.state.rigs[rig].calibrated {
            camera
        } else {
            at.get(self.blocks.intrinsics(rig), camera, step_intrinsics)
        }
    }

    /// The pose that navigation should have logged.
    fn map_from_logged(&self, at: Perturbed<'_>, frame: usize) -> Pose {
        let map_from_plane = self.scene.plane_from_map[self.scene.planes[frame]].inverse();
        let optical_from_logged = self.logged_from_optical(at, self.scene.shots[frame].rig).inverse();
        map_from_plane * self.plane_from_optical(at, frame) * optical_from_logged
    }

    fn position_error(&self, at: Perturbed<'_>, frame: usize) -> Vector3<f64> {
        let prior = self.prior(at.state, frame);
        let position = match at.state.frames[frame].filter(|_| prior.pixel_m.is_some()) {
            // Such a prior is of the ground on the optical axis.
            Some(own) => {
                let pose = self.plane_from_optical(at, frame);
                let axis = pose.rotation * Vector3::z();
                pose.translation.vector + axis * (pose.translation.z - own.ground) / (-axis.z).max(0.1)
            }
            None => self.map_from_logged(at, frame).translation.vector,
        };
        position - prior.map_from_optical.translation.vector
    }

    /// Between the two directions of "up" in the camera's frame, which do not depend on the heading.
    fn tilt_error(&self, at: Perturbed<'_>, frame: usize) -> Vector3<f64> {
        let prior = self.prior(at.state, frame);
        let optical_from_logged = || self.logged_from_optical(at, self.scene.shots[frame].rig).rotation.inverse();
        let (estimated, logged) = match prior.sigma_tilt {
            Some(_) => (self.map_from_logged(at, frame).rotation, prior.map_from_optical.rotation),
            None => (self.plane_from_optical(at, frame).rotation * optical_from_logged(), facing_plane()),
        };
        estimated.inverse() * Vector3::z() - logged.inverse() * Vector3::z()
    }

    fn heading_error(&self, at: Perturbed<'_>, frame: usize) -> f64 {
        let logged = self.prior(at.state, frame).map_from_optical.rotation;
        (self.map_from_logged(at, frame).rotation * logged.inverse()).scaled_axis().z
    }
}

impl Factor {
    /// The cost and the weight of a squared residual. The prior on the intrinsics is never an outlier.
    fn loss(self, squared: f64) -> (f64, f64) {
        if matches!(self, Self::Intrinsics(_)) {
            (squared, 1.0)
        } else {
            (cauchy_loss(squared), cauchy_weight(squared))
        }
    }
}

/// Between each navigated frame and the next of its plane. The error grows as a random walk, in distance or in time.
fn between_factors(scene: &Scene, state: &State) -> Vec<Factor> {
    let mut last = vec![None; scene.plane_from_map.len()];
    let mut steps = Vec::new();
    for (b, prior) in (0..scene.len()).filter_map(|frame| Some((frame, scene.prior(state, frame)?))) {
        let position = prior.map_from_optical.translation.vector;
        if let Some((a, before)) = last[scene.planes[b]].replace((b, position)) {
            let seconds = scene.shots[a].time_s.zip(scene.shots[b].time_s).map_or(0.0, |(a, b)| (b - a).abs());
            steps.push((a, b, [(position - before).norm(), seconds]));
        }
    }
    let medians = [0, 1].map(|kind| median(steps.iter().map(|step| step.2[kind])).unwrap_or(0.0).max(1e-3));
    let length = |[metres, seconds]: [f64; 2]| (metres / medians[0]).max(seconds / medians[1]).max(1.0).sqrt();
    steps.into_iter().map(|(a, b, size)| Factor::Between(a, b, length(size))).collect()
}

/// Keeps what is unobservable of a lens near the first guess.
fn intrinsics_residual(camera: &Camera, initial: &Camera) -> Vector6<f64> {
    let radial = |camera: &Camera| if let Lens::Brown([k1, k2, ..]) = camera.lens { [k1, k2] } else { [0.0; 2] };
    let [k1, k2] = [0, 1].map(|term| (radial(camera)[term] - radial(initial)[term]) / RADIAL_SIGMAS[term]);
    let focal_ratio = camera.focal_px.component_div(&initial.focal_px);
    let centre_sigma_px = PRINCIPAL_POINT_SIGMA_FRACTION * f64::from(camera.size_px[0].max(camera.size_px[1]));
    let centre = (camera.centre_px - initial.centre_px) / centre_sigma_px;
    let aspect = (focal_ratio.y / focal_ratio.x).ln() / LOG_ASPECT_SIGMA;
    Vector6::new(focal_ratio.x.ln() / LOG_FOCAL_SIGMA, k1, k2, centre.x, centre.y, aspect)
}

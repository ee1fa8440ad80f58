//! Refines a track with the camera's motion between frames, loop closures included.
//!
//! The unknown is a correction to the track. The track is already the best fit to the navigation sensors, so they
//! enter only as its stiffness: the same error model, with every residual zero. Nothing is counted twice.

use divemap_core::pose::{bracket, rotation_from_angles, wrap_angle};
use divemap_core::trajectory::{Trajectory, VisualLink};
use faer::linalg::solvers::Solve;
use faer::sparse::{SparseColMat, Triplet};
use nalgebra::{Vector2, Vector3};

use crate::calibrate::{Fit, Noise};
use crate::series::{Sample, hold};
use crate::solution::Solution;
use crate::stats::median;

/// The unknowns of a node are north, east, heading and the two drifts.
const WIDTH: usize = 5;
const HEADING: usize = 2;
const DRIFT: usize = 3;
/// All links may share an error in scale, from the altimeter, in yaw, from the camera's mount, and in their clock.
const SHARED_SIGMAS: [f64; 3] = [0.03, 0.05, 0.3];
/// The position's gain in variance per second with no velocity sensor.
const COASTING_M2_PER_S: f64 = 0.02;
/// A link this many sigmas off, squared, counts half. At ten times that it is left out.
const HALF_WEIGHT: f64 = 9.0;

/// How firmly the navigation sensors hold a track.
#[derive(Clone, Debug)]
pub(crate) struct Stiffness {
    noise: Noise,
    /// The variance that the position's random walk has gained up to each time.
    walked: Vec<Sample>,
    /// Times, with the inverse variance by which fixes hold the track there.
    anchors: Vec<(f64, f64)>,
}

impl Stiffness {
    pub(crate) fn new(fit: &Fit) -> Self {
        let noise = fit.noise.clone();
        let (mut total, start_s) = (0.0, fit.knots[0].time_s);
        let walked = fit.knots.iter().map(|knot| {
            total += knot.walk_m2 + COASTING_M2_PER_S * knot.coasted_s;
            Sample::new(knot.time_s, total + noise.walk.variance() * (knot.time_s - start_s))
        });
        let period_s = crate::series::period_s(&fit.accepted, |fix| fix.time_s);
        let anchor = |fix: &crate::sensors::fixes::Aid| {
            // A wandering error is shared by all the fixes in twice its life.
            let shared = noise.wanders.get(fix.source).map_or(0.0, |wander| wander.variance());
            (
                fix.time_s,
                1.0 / (fix.covariance.trace() / 2.0 + shared * (2.0 * noise.wander_life_s.value / period_s).max(1.0)),
            )
        };
        let mut anchors: Vec<_> = fit.accepted.iter().map(anchor).collect();
        if anchors.is_empty() {
            anchors.push((start_s, 1e6));
        }
        Self { walked: walked.collect(), anchors, noise }
    }

    /// For navigation made elsewhere: it drifts like a small vehicle's, and stays where it is on the whole.
    pub(crate) fn assumed(noise: Noise, track: &Trajectory) -> Self {
        let states = track.states();
        let ends = [states[0].time_s, states[states.len() - 1].time_s];
        let walked = ends.map(|time_s| Sample::new(time_s, 4e-4 * (time_s - ends[0]))).to_vec();
        let anchors = states.iter().step_by(100).map(|state| (state.time_s, 1.0 / state.covariance.m11.max(1e-6)));
        Self { noise, walked, anchors: anchors.collect() }
    }
}

/// What the frames did to the track.
#[derive(Clone, Copy, Debug, PartialEq, serde::Serialize)]
#[non_exhaustive]
pub struct Refinement {
    /// How many links were used.
    pub links_used: usize,
    /// How many disagreed with the rest.
    pub links_rejected: usize,
    /// The median disagreement between links and track, before and after.
    pub link_miss_m: [f64; 2],
    /// The root mean square of the correction.
    pub moved_m: f64,
    /// By how much the links were longer than the track, in percent.
    pub scale_percent: f64,
    /// By how much the links were turned clockwise from the track.
    pub yaw_deg: f64,
    /// What the links say should be added to the camera's clock.
    pub clock_offset_s: f64,
}

/// A link in the local frame.
struct Tie {
    nodes: [usize; 2],
    seen_m: Vector2<f64>,
    /// North, east and heading: the link minus the track.
    miss: Vector3<f64>,
    variances: Vector3<f64>,
    /// How the track's side of that changes if both frames were taken a second later.
    delay: Vector3<f64>,
}

/// A weighted equation: the sum of unknowns times coefficients should equal the value.
struct Equation {
    terms: Vec<(usize, f64)>,
    value: f64,
    weight: f64,
}

impl Equation {
    fn residual(&self, unknowns: &[f64]) -> f64 {
        self.terms.iter().map(|&(unknown, factor)| unknowns[unknown] * factor).sum::<f64>() - self.value
    }
}

impl Solution {
    /// Corrects north, east and heading by links that were measured on the pictures alone.
    ///
    /// The covariance is left as it was, which overstates it. Returns `None`, and changes nothing, if no link is usable.
    pub fn refine(&mut self, links: &[VisualLink]) -> Option<Refinement> {
        let frames_s: Vec<f64> =
            links.iter().flat_map(|link| link.times_s).filter(|&t| self.trajectory.at(t).is_some()).collect();
        let times_s = self.nodes(frames_s);
        let ties: Vec<Tie> = links.iter().filter_map(|link| self.tie(link, &times_s)).collect();
        if ties.is_empty() {
            return None;
        }
        let shared = times_s.len() * WIDTH;
        let mut ties_equations: Vec<[Equation; 3]> = ties.iter().map(|tie| equations(tie, shared)).collect();
        let (mut slack, mut unknowns, mut surprises) = (1.0, Vec::new(), Vec::new());
        for _ in 0..8 {
            let stiffness = self.stiffness_equations(&times_s, slack);
            unknowns = solve(stiffness.iter().chain(ties_equations.iter().flatten()), shared + SHARED_SIGMAS.len())?;
            let surprise = |(tie, three): (&Tie, &[Equation; 3])| -> f64 {
                three
                    .iter()
                    .zip(&tie.variances)
                    .map(|(equation, variance)| equation.residual(&unknowns).powi(2) / variance)
                    .sum()
            };
            surprises = ties.iter().zip(&ties_equations).map(surprise).collect();
            // If most links miss, the track is less stiff than its few fixes could tell.
            let usual = (median(surprises.iter().copied()) / 2.4).max(1.0);
            slack = (slack * usual.min(4.0)).min(100.0);
            for ((tie, three), surprise) in ties.iter().zip(&mut ties_equations).zip(&mut surprises) {
                *surprise /= usual;
                let share = (1.0 + *surprise / HALF_WEIGHT).powi(-2);
                three
                    .iter_mut()
                    .zip(&tie.variances)
                    .for_each(|(equation, variance)| equation.weight = share / variance);
            }
        }
        let links_used = surprises.iter().filter(|&&surprise| surprise < 10.0 * HALF_WEIGHT).count();
        let after =
            ties_equations.iter().map(|[north, east, _]| north.residual(&unknowns).hypot(east.residual(&unknowns)));
        Some(Refinement {
            links_used,
            links_rejected: ties.len() - links_used,
            link_miss_m: [median(ties.iter().map(|tie| tie.miss.xy().norm())), median(after)],
            moved_m: self.correct(&times_s, &unknowns),
            scale_percent: -100.0 * unknowns[shared],
            yaw_deg: -unknowns[shared + 1].to_degrees(),
            clock_offset_s: unknowns[shared + 2],
        })
    }

    /// The frames' times, and others every few seconds where there are no frames.
    fn nodes(&self, mut times_s: Vec<f64>) -> Vec<f64> {
        times_s.sort_by(f64::total_cmp);
        let states = self.trajectory.states();
        let is_clear = |time_s: &f64| {
            times_s.get(times_s.partition_point(|t| *t < time_s - 2.0)).is_none_or(|t| *t > time_s + 2.0)
        };
        let every = 50.max(states.len() / 5000);
        let others: Vec<f64> =
            states.iter().step_by(every).chain(states.last()).map(|s| s.time_s).filter(is_clear).collect();
        times_s.extend(others);
        times_s.sort_by(f64::total_cmp);
        times_s.dedup_by(|next, kept| *next - *kept < 1e-3);
        times_s
    }

    fn tie(&self, link: &VisualLink, times_s: &[f64]) -> Option<Tie> {
        let [a, b] = link.times_s.map(|time_s| self.trajectory.at(time_s).map(|state| state.local_from_vehicle));
        let (a, b, nodes) =
            (a?, b?, link.times_s.map(|time_s| times_s.partition_point(|&t| t <= time_s).saturating_sub(1)));
        let seen = a * link.a_from_b;
        let turn = wrap_angle(seen.rotation.euler_angles().2 - b.rotation.euler_angles().2);
        let seen_m = (seen.translation.vector - a.translation.vector).xy();
        // The heading's own white noise is not among the unknowns.
        let heading_variance = link.sigma_heading.powi(2) + 2e-6;
        let variance = link.sigma_m.powi(2) + 1e-6 * (1.0 + seen_m.norm_squared());
        let miss = (seen.translation.vector - b.translation.vector).xy().push(turn);
        let [from, to] = link.times_s.map(|time_s| self.rates(time_s));
        let delay = to - from + Vector3::new(seen_m.y, -seen_m.x, 0.0) * from.z;
        let tie = Tie { nodes, seen_m, miss, delay, variances: Vector3::new(variance, variance, heading_variance) };
        (nodes[0] != nodes[1] && (miss.sum() + tie.variances.sum()).is_finite()).then_some(tie)
    }

    /// Of north, east and heading, over a second.
    fn rates(&self, time_s: f64) -> Vector3<f64> {
        let [before, after] =
            [-0.5, 0.5].map(|shift| self.trajectory.at(time_s + shift).map(|state| state.local_from_vehicle));
        before.zip(after).map_or(Vector3::zeros(), |(a, b)| {
            (b.translation.vector - a.translation.vector).xy().push((b.rotation * a.rotation.inverse()).scaled_axis().z)
        })
    }

    fn stiffness_equations(&self, times_s: &[f64], slack: f64) -> Vec<Equation> {
        let Stiffness { noise, walked, anchors } = &self.stiffness;
        let mut equations = Vec::new();
        let mut hold_zero = |terms: &[(usize, f64)], variance: f64| {
            equations.push(Equation { terms: terms.to_vec(), value: 0.0, weight: 1.0 / variance.max(1e-12) });
        };
        let shared = times_s.len() * WIDTH;
        (0..SHARED_SIGMAS.len()).for_each(|i| hold_zero(&[(shared + i, 1.0)], SHARED_SIGMAS[i].powi(2)));
        hold_zero(&[(HEADING, 1.0)], slack * noise.heading_start_variance());
        (0..2).for_each(|axis| hold_zero(&[(DRIFT + axis, 1.0)], slack * noise.drift.variance()));
        let place =
            |time_s| self.trajectory.at(time_s).map_or(Vector3::zeros(), |s| s.local_from_vehicle.translation.vector);
        for (node, pair) in times_s.windows(2).enumerate() {
            let (a, b, step_s) = (node * WIDTH, (node + 1) * WIDTH, crate::grid::bounded(pair[1] - pair[0]));
            let (travel, walk) = (place(pair[1]) - place(pair[0]), hold(walked, pair[1]) - hold(walked, pair[0]));
            let (heading, drift) = (noise.heading_step(step_s), noise.drift.step(step_s, noise.life_s.value));
            hold_zero(&[(b + HEADING, 1.0), (a + HEADING, -heading.0)], slack * heading.1);
            for (axis, swing) in [travel.y, -travel.x].into_iter().enumerate() {
                hold_zero(
                    &[(b + axis, 1.0), (a + axis, -1.0), (a + HEADING, swing), (a + DRIFT + axis, -step_s)],
                    slack * walk,
                );
                hold_zero(&[(b + DRIFT + axis, 1.0), (a + DRIFT + axis, -drift.0)], slack * drift.1);
            }
        }
        let mut weights = vec![1e-8; times_s.len()];
        for &(time_s, weight) in anchors {
            weights[times_s.partition_point(|&t| t < time_s).min(times_s.len() - 1)] += weight;
        }
        for (node, weight) in weights.into_iter().enumerate() {
            (0..2).for_each(|axis| hold_zero(&[(node * WIDTH + axis, 1.0)], 1.0 / weight));
        }
        equations
    }

    /// Applies the correction, and returns its root mean square.
    fn correct(&mut self, times_s: &[f64], unknowns: &[f64]) -> f64 {
        let nodes: Vec<(f64, Vector3<f64>)> = times_s
            .iter()
            .zip(unknowns.chunks(WIDTH))
            .map(|(&t, node)| (t, Vector3::from_column_slice(&node[..3])))
            .collect();
        let at = |time_s: f64| {
            let time_s = time_s.clamp(times_s[0], times_s[times_s.len() - 1]);
            bracket(&nodes, time_s, |node| node.0).map_or(Vector3::zeros(), |(a, b, share)| a.1.lerp(&b.1, share))
        };
        let (mut states, mut sum) = (std::mem::take(&mut self.trajectory).into_states(), 0.0);
        for state in &mut states {
            let (correction, pose) = (at(state.time_s), &mut state.local_from_vehicle);
            pose.translation.vector += correction.xy().push(0.0);
            pose.rotation = rotation_from_angles(0.0, 0.0, correction.z) * pose.rotation;
            sum += correction.xy().norm_squared();
        }
        self.fixes.iter_mut().for_each(|fix| fix.residual_m -= at(fix.time_s).xy());
        let moved_m = (sum / states.len() as f64).sqrt();
        self.trajectory = Trajectory::new(states);
        moved_m
    }
}

/// North, east and heading of a tie. `shared` is the place of the links' scale, with their yaw and clock after it.
fn equations(tie: &Tie, shared: usize) -> [Equation; 3] {
    let [a, b] = tie.nodes.map(|node| node * WIDTH);
    std::array::from_fn(|axis| {
        let mut terms = vec![(b + axis, 1.0), (a + axis, -1.0), (shared + 2, tie.delay[axis])];
        if axis < HEADING {
            let swing = [tie.seen_m.y, -tie.seen_m.x][axis];
            terms.extend([(a + HEADING, swing), (shared + 1, swing), (shared, -tie.seen_m[axis])]);
        }
        // A link that is wild beside the track starts with little say, so that it cannot bend the first solution.
        let wild = (tie.miss[axis].powi(2) / (1.0 + tie.seen_m.norm_squared())).max(1.0);
        Equation { terms, value: tie.miss[axis], weight: 1.0 / tie.variances[axis] / wild }
    })
}

fn solve<'a>(equations: impl Iterator<Item = &'a Equation>, count: usize) -> Option<Vec<f64>> {
    let (mut entries, mut right) = (Vec::new(), faer::Col::<f64>::zeros(count));
    for Equation { terms, value, weight } in equations {
        for &(row, factor) in terms {
            right[row] += weight * factor * value;
            let lower = terms.iter().filter(|term| term.0 <= row);
            entries.extend(lower.map(|&(column, other)| Triplet::new(row, column, weight * factor * other)));
        }
    }
    let normal = SparseColMat::<usize, f64>::try_new_from_triplets(count, count, &entries).ok()?;
    let unknowns: Vec<f64> = normal.sp_cholesky(faer::Side::Lower).ok()?.solve(&right).iter().copied().collect();
    unknowns.iter().all(|value| value.is_finite()).then_some(unknowns)
}

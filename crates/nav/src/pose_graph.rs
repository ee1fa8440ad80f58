//! Refines a track with the camera's motion between frames, loop closures included: a planar pose graph.
//!
//! The unknown is a correction to the track, about which the graph is linearised once. The track already fits the
//! navigation sensors best, so they enter as odometry and position priors with zero residuals, and count only once.
//! Visual links have the loss of Geman and McClure, minimised by iteratively reweighted least squares. Once
//! the noise levels have settled, those beyond the gate are left out.

use divemap_core::pose::{rotation_from_angles, wrap_angle};
use divemap_core::sparse;
use divemap_core::trajectory::{State, Trajectory, VisualLink};
use nalgebra::{Vector2, Vector3};

use crate::grid::{MIN_SILENCE_S, bounded};
use crate::sensors::UNMEASURED_HEADING_SIGMA_RAD;
use crate::series::{hold, hold_vector};
use crate::solution::Solution;
use crate::stats::median;
use crate::track_prior::TrackPrior;

/// The unknowns of a node are north, east, heading and the velocity's bias on two axes.
const WIDTH: usize = 5;
const HEADING: usize = 2;
const VELOCITY_BIAS: usize = 3;
/// The prior sigmas of the errors that all links share: scale (the altimeter's), yaw in rad (the mount's), clock in s.
const SHARED_SIGMAS: [f64; 3] = [0.03, 0.05, 0.3];
/// Squared Mahalanobis distances: where a link has a quarter of its weight (3 sigmas), and where it is left out.
const LOSS_SCALE_SQ: f64 = 9.0;
const GATE: f64 = 10.0 * LOSS_SCALE_SQ;
/// The median of χ² with three degrees of freedom.
const CHI2_3_MEDIAN: f64 = 2.4;
/// In so many iterations the odometry's noise may grow and every link still pulls; and the most in all.
const SETTLING_ITERATIONS: usize = 7;
const MAX_ITERATIONS: usize = 40;
/// It has converged when an iteration moves the track by less than this, plus this fraction of the correction.
const TOLERANCE_M: f64 = 1e-3;
const TOLERANCE_FRACTION: f64 = 0.01;
/// Limits on the inflation of the odometry's covariance: in one iteration, and in all.
const MAX_INFLATION_STEP: f64 = 4.0;
const MAX_INFLATION: f64 = 100.0;
/// The white noise of the track itself, which is not among the unknowns, in rad² and m².
const HEADING_VARIANCE: f64 = 2e-6;
const POSITION_VARIANCE: f64 = 1e-6;

/// What the frames did to the track.
#[derive(Clone, Copy, Debug, PartialEq, serde::Serialize)]
#[non_exhaustive]
pub struct Refinement {
    /// How many links were used.
    pub links_used: usize,
    /// How many disagreed with the rest.
    pub links_rejected: usize,
    /// The median residual of the links, before and after.
    pub link_miss_m: [f64; 2],
    /// The root mean square of the correction.
    pub moved_m: f64,
    /// By how much the links were longer than the track, in percent.
    pub scale_percent: f64,
    /// By how much the links were turned clockwise from the track.
    pub yaw_deg: f64,
    /// What the links say should be added to the camera's clock.
    pub clock_offset_s: f64,
    /// Whether the iterations settled. If not, the track has the last correction that could be computed.
    pub converged: bool,
    /// How many were solved.
    pub iterations: usize,
}

/// A visual link in the local frame.
struct Edge {
    nodes: [usize; 2],
    measured_m: Vector2<f64>,
    /// North, east and heading: the link minus the track.
    residual: Vector3<f64>,
    variances: Vector3<f64>,
    /// How the track's side of that changes if both frames were taken a second later.
    by_clock: Vector3<f64>,
}

/// One weighted row of the linearised problem. Its terms are the Jacobian's entries, each with its column.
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
        let times_s = node_times_s(&self.trajectory, frames_s);
        let edges: Vec<Edge> = links.iter().filter_map(|link| Edge::new(&self.trajectory, link, &times_s)).collect();
        if edges.is_empty() {
            return None;
        }
        let shared = times_s.len() * WIDTH;
        let mut edge_equations: Vec<[Equation; 3]> = edges.iter().map(|edge| equations(edge, shared)).collect();
        let (mut unknowns, mut distances_sq) = (vec![0.0; shared + SHARED_SIGMAS.len()], Vec::new());
        let (mut inflation, mut iterations, mut converged) = (1.0, 0, false);
        while !converged && iterations < MAX_ITERATIONS {
            let prior = prior_equations(&self.prior, &self.trajectory, &times_s, inflation);
            let Some(next) = solve(prior.iter().chain(edge_equations.iter().flatten()), unknowns.len()) else { break };
            let step: Vec<f64> = next.iter().zip(&unknowns).map(|(next, last)| next - last).collect();
            (unknowns, iterations) = (next, iterations + 1);
            let is_settling = iterations < SETTLING_ITERATIONS;
            let tolerance_m = TOLERANCE_M + TOLERANCE_FRACTION * rms_shift_m(&unknowns);
            converged = iterations > SETTLING_ITERATIONS && rms_shift_m(&step) < tolerance_m;
            let mahalanobis_sq = |(edge, rows): (&Edge, &[Equation; 3])| -> f64 {
                rows.iter().zip(&edge.variances).map(|(row, variance)| row.residual(&unknowns).powi(2) / variance).sum()
            };
            distances_sq = edges.iter().zip(&edge_equations).map(mahalanobis_sq).collect();
            // If most links disagree with it, the odometry is noisier than its few fixes could tell.
            let variance_factor = (median(distances_sq.iter().copied()) / CHI2_3_MEDIAN).max(1.0);
            if iterations <= SETTLING_ITERATIONS {
                inflation = (inflation * variance_factor.min(MAX_INFLATION_STEP)).min(MAX_INFLATION);
            }
            for ((edge, rows), mahalanobis_sq) in edges.iter().zip(&mut edge_equations).zip(&mut distances_sq) {
                *mahalanobis_sq /= variance_factor;
                let weight = if is_settling || *mahalanobis_sq < GATE { robust_weight(*mahalanobis_sq) } else { 0.0 };
                rows.iter_mut().zip(&edge.variances).for_each(|(row, variance)| row.weight = weight / variance);
            }
        }
        let links_used = distances_sq.iter().filter(|&&mahalanobis_sq| mahalanobis_sq < GATE).count();
        let after =
            edge_equations.iter().map(|[north, east, _]| north.residual(&unknowns).hypot(east.residual(&unknowns)));
        Some(Refinement {
            links_used,
            links_rejected: edges.len() - links_used,
            link_miss_m: [median(edges.iter().map(|edge| edge.residual.xy().norm())), median(after)],
            moved_m: self.correct(&times_s, &unknowns),
            scale_percent: -100.0 * unknowns[shared],
            yaw_deg: -unknowns[shared + 1].to_degrees(),
            clock_offset_s: unknowns[shared + 2],
            converged,
            iterations,
        })
    }

    /// Applies the correction, and returns its root mean square.
    fn correct(&mut self, times_s: &[f64], unknowns: &[f64]) -> f64 {
        let corrections = unknowns.chunks(WIDTH).map(|node| Vector3::from_column_slice(&node[..3]));
        let nodes: Vec<(f64, Vector3<f64>)> = times_s.iter().copied().zip(corrections).collect();
        let at = |time_s: f64| hold_vector(&nodes, time_s);
        let (mut states, mut sum) = (std::mem::take(&mut self.trajectory).into_states(), 0.0);
        for state in &mut states {
            let (correction, pose) = (at(state.time_s), &mut state.local_from_vehicle);
            pose.translation.vector += correction.xy().push(0.0);
            pose.rotation = rotation_from_angles(0.0, 0.0, correction.z) * pose.rotation;
            sum += correction.xy().norm_squared();
        }
        self.fixes.iter_mut().for_each(|fix| fix.residual_m -= at(fix.time_s).xy());
        let moved_m = (sum / states.len() as f64).sqrt();
        self.trajectory = Trajectory::new(states).with_max_step(MIN_SILENCE_S);
        moved_m
    }
}

/// The derivative of the loss s / (1 + s / c) by the squared distance s.
fn robust_weight(mahalanobis_sq: f64) -> f64 {
    (1.0 + mahalanobis_sq / LOSS_SCALE_SQ).powi(-2)
}

/// The root mean square of north and east over the nodes.
fn rms_shift_m(unknowns: &[f64]) -> f64 {
    let nodes = unknowns.chunks_exact(WIDTH);
    (nodes.clone().map(|node| node[0].powi(2) + node[1].powi(2)).sum::<f64>() / nodes.len() as f64).sqrt()
}

/// The frames' times, and others every few seconds where there are no frames.
fn node_times_s(track: &Trajectory, mut times_s: Vec<f64>) -> Vec<f64> {
    times_s.sort_by(f64::total_cmp);
    let states = track.states();
    let is_clear =
        |time_s: &f64| times_s.get(times_s.partition_point(|t| *t < time_s - 2.0)).is_none_or(|t| *t > time_s + 2.0);
    let every = 50.max(states.len() / 5000);
    let others: Vec<f64> =
        states.iter().step_by(every).chain(states.last()).map(|s| s.time_s).filter(is_clear).collect();
    times_s.extend(others);
    times_s.sort_by(f64::total_cmp);
    times_s.dedup_by(|next, kept| *next - *kept < 1e-3);
    times_s
}

impl Edge {
    fn new(track: &Trajectory, link: &VisualLink, times_s: &[f64]) -> Option<Self> {
        // The graph is linearised about the track's heading, and would fold up a track whose heading is a guess.
        let has_heading = |state: &State| state.covariance.m44.sqrt() < UNMEASURED_HEADING_SIGMA_RAD;
        let [a, b] = link.times_s.map(|time_s| track.at(time_s).filter(has_heading));
        let (a, b) = (a?.local_from_vehicle, b?.local_from_vehicle);
        let nodes = link.times_s.map(|time_s| times_s.partition_point(|&t| t <= time_s).saturating_sub(1));
        let measured = a * link.a_from_b;
        let turn = wrap_angle(measured.rotation.euler_angles().2 - b.rotation.euler_angles().2);
        let measured_m = (measured.translation.vector - a.translation.vector).xy();
        let heading_variance = link.sigma_heading.powi(2) + HEADING_VARIANCE;
        let variance = link.sigma_m.powi(2) + POSITION_VARIANCE * (1.0 + measured_m.norm_squared());
        let residual = (measured.translation.vector - b.translation.vector).xy().push(turn);
        let [from, to] = link.times_s.map(|time_s| rates(track, time_s));
        let by_clock = to - from + Vector3::new(measured_m.y, -measured_m.x, 0.0) * from.z;
        let variances = Vector3::new(variance, variance, heading_variance);
        let edge = Self { nodes, measured_m, residual, variances, by_clock };
        (nodes[0] != nodes[1] && (residual.sum() + edge.variances.sum()).is_finite()).then_some(edge)
    }
}

/// Of north, east and heading, over a second.
fn rates(track: &Trajectory, time_s: f64) -> Vector3<f64> {
    let [before, after] = [-0.5, 0.5].map(|shift| track.at(time_s + shift).map(|state| state.local_from_vehicle));
    before.zip(after).map_or(Vector3::zeros(), |(a, b)| {
        (b.translation.vector - a.translation.vector).xy().push((b.rotation * a.rotation.inverse()).scaled_axis().z)
    })
}

/// The priors, and the odometry between neighbouring nodes with its covariance times `inflation`.
fn prior_equations(prior: &TrackPrior, track: &Trajectory, times_s: &[f64], inflation: f64) -> Vec<Equation> {
    let TrackPrior { noise, walked, anchors } = prior;
    let mut equations = Vec::new();
    let mut add_prior = |terms: &[(usize, f64)], variance: f64| {
        equations.push(Equation { terms: terms.to_vec(), value: 0.0, weight: 1.0 / variance.max(1e-12) });
    };
    let shared = times_s.len() * WIDTH;
    (0..SHARED_SIGMAS.len()).for_each(|i| add_prior(&[(shared + i, 1.0)], SHARED_SIGMAS[i].powi(2)));
    add_prior(&[(HEADING, 1.0)], inflation * noise.heading_start_variance());
    (0..2).for_each(|axis| add_prior(&[(VELOCITY_BIAS + axis, 1.0)], inflation * noise.velocity_bias.variance()));
    let position = |time_s| track.at(time_s).map_or(Vector3::zeros(), |s| s.local_from_vehicle.translation.vector);
    for (node, pair) in times_s.windows(2).enumerate() {
        let (a, b, step_s) = (node * WIDTH, (node + 1) * WIDTH, bounded(pair[1] - pair[0]));
        let (travel, walk) = (position(pair[1]) - position(pair[0]), hold(walked, pair[1]) - hold(walked, pair[0]));
        let heading = noise.heading_step(step_s);
        let (bias_decay, bias_variance) = noise.velocity_bias.step(step_s, noise.correlation_time_s.value);
        add_prior(&[(b + HEADING, 1.0), (a + HEADING, -heading.0)], inflation * heading.1);
        for (axis, by_heading) in [travel.y, -travel.x].into_iter().enumerate() {
            let [bias_a, bias_b] = [a, b].map(|node| node + VELOCITY_BIAS + axis);
            let terms = [(b + axis, 1.0), (a + axis, -1.0), (a + HEADING, by_heading), (bias_a, -step_s)];
            add_prior(&terms, inflation * walk);
            add_prior(&[(bias_b, 1.0), (bias_a, -bias_decay)], inflation * bias_variance);
        }
    }
    // The floor keeps the system positive definite.
    let mut weights = vec![1e-8; times_s.len()];
    for &(time_s, weight) in anchors {
        weights[times_s.partition_point(|&t| t < time_s).min(times_s.len() - 1)] += weight;
    }
    for (node, weight) in weights.into_iter().enumerate() {
        (0..2).for_each(|axis| add_prior(&[(node * WIDTH + axis, 1.0)], 1.0 / weight));
    }
    equations
}

/// North, east and heading of an edge. `shared` is the column of the links' scale, with their yaw and clock after it.
fn equations(edge: &Edge, shared: usize) -> [Equation; 3] {
    let [a, b] = edge.nodes.map(|node| node * WIDTH);
    std::array::from_fn(|axis| {
        let mut terms = vec![(b + axis, 1.0), (a + axis, -1.0), (shared + 2, edge.by_clock[axis])];
        if axis < HEADING {
            let by_heading = [edge.measured_m.y, -edge.measured_m.x][axis];
            terms.extend([(a + HEADING, by_heading), (shared + 1, by_heading), (shared, -edge.measured_m[axis])]);
        }
        // A link that is far from the track starts with little weight, so that it cannot bend the first solution.
        let downweight = (edge.residual[axis].powi(2) / (1.0 + edge.measured_m.norm_squared())).max(1.0);
        Equation { terms, value: edge.residual[axis], weight: 1.0 / edge.variances[axis] / downweight }
    })
}

/// Solves the normal equations Jᵀ W J x = Jᵀ W b.
fn solve<'a>(equations: impl Iterator<Item = &'a Equation>, count: usize) -> Option<Vec<f64>> {
    let (mut entries, mut rhs) = (Vec::new(), vec![0.0; count]);
    for Equation { terms, value, weight } in equations {
        for &(row, factor) in terms {
            rhs[row] += weight * factor * value;
            let lower = terms.iter().filter(|term| term.0 <= row);
            entries.extend(lower.map(|&(column, other)| (row, column, weight * factor * other)));
        }
    }
    sparse::solve(entries, &rhs)
}

#[cfg(test)]
mod tests {
    use divemap_core::finite_difference::assert_jacobian;
    use divemap_core::pose::Pose;
    use nalgebra::{Matrix4, Rotation2};

    use super::*;

    /// North, east and heading, quadratic in time so that rates over a second are exact.
    fn truth(t: f64) -> Vector3<f64> {
        Vector3::new(0.6 * t + 0.02 * t * t, 0.3 * t - 0.03 * t * t, 0.3 + 0.1 * t + 0.01 * t * t)
    }

    #[test]
    fn the_weight_is_the_derivative_of_the_loss() {
        let loss = |[distance_sq]: [f64; 1]| [distance_sq / (1.0 + distance_sq / LOSS_SCALE_SQ)];
        for distance_sq in [0.5, LOSS_SCALE_SQ, 50.0] {
            assert_jacobian([distance_sq], loss, |_, _| robust_weight(distance_sq), 1e-6);
        }
        assert_eq!(robust_weight(LOSS_SCALE_SQ), 0.25);
    }

    #[test]
    fn the_link_and_odometry_jacobians_match_finite_differences() {
        let pose = |at: Vector3<f64>| Pose::new(at.xy().push(0.0), Vector3::z() * at.z);
        let state = |t| State::new(t, pose(truth(t)), Vector3::zeros(), Matrix4::identity() * 0.01);
        let track = Trajectory::new((0..20).map(|step| state(f64::from(step) / 2.0)).collect());
        let (times_s, measured) = ([2.0, 6.0], Vector3::new(2.5, -0.8, 0.6));
        let edge = Edge::new(&track, &VisualLink::new(times_s, pose(measured), 0.01, 0.01), &times_s).unwrap();
        let link = equations(&edge, 2 * WIDTH);
        let prior = prior_equations(&TrackPrior::assumed(&track), &track, &times_s, 1.0);
        let rows = [&link[0], &link[1], &link[2], &prior[7], &prior[9]];

        let residuals = |x: [f64; 13]| {
            let [.., scale, yaw, clock_s] = x;
            let [to_a, to_b] = [0, WIDTH].map(|node| Vector3::from_column_slice(&x[node..node + 3]));
            let (a, b) = (truth(2.0 + clock_s) + to_a, truth(6.0 + clock_s) + to_b);
            let link = (b - a).xy() - Rotation2::new(a.z + yaw) * measured.xy() * (1.0 + scale);
            let (travel, bias) = ((truth(6.0) - truth(2.0)).xy(), Vector2::new(x[3], x[4]));
            let odometry = travel + (to_b - to_a).xy() - Rotation2::new(to_a.z) * travel - bias * 4.0;
            [link.x, link.y, b.z - a.z - measured.z, odometry.x, odometry.y]
        };
        let entry = |i: usize, j| rows[i].terms.iter().find(|term| term.0 == j).map_or(0.0, |term| term.1);
        assert_jacobian([0.0; 13], residuals, entry, 1e-6);
    }
}

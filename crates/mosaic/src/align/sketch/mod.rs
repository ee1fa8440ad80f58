//! A first estimate of every pose, by linear least squares, which needs no estimate to start from.
//!
//! Each frame is turned to face its plane. A spot `u` of it then lies at `centre + scale * u`, in complex numbers.
//! Links give the ratios of the scales, and then the differences of the centres.

mod anchor;
mod graph;
mod level;

use divemap_core::pose::{Pose, wrap_angle};
use nalgebra::{UnitQuaternion, Vector3};
use rayon::prelude::*;

use super::pairs::Link;
use super::state::{Place, RigState, Scene, State, facing_plane};
use super::stats::{Sets, median};
use divemap_core::sparse::BlockSystem;
use graph::{Measured, relax};
pub(super) use level::usual_tilt;
use level::{Similarity, Spot, angle, length, polar};

struct Edge {
    a: usize,
    b: usize,
    fit: Similarity,
}

impl Edge {
    /// Of the turn and of the logarithm of the zoom. The constant stands for the rocking that the sketch ignores.
    fn sigma(&self) -> f64 {
        (2.0 * self.fit.error / self.fit.spread / (self.fit.ties as f64).sqrt()).hypot(0.015)
    }
}

struct Sketch<'a> {
    scene: &'a Scene,
    rigs: &'a [RigState],
    level_from_optical: Vec<UnitQuaternion<f64>>,
    edges: Vec<Edge>,
    /// The frames that links join, and each other frame alone.
    groups: Vec<Vec<usize>>,
    /// The length is the altitude.
    scales: Vec<Spot>,
    centres: Vec<Spot>,
}

/// Poses from the links and navigation, and for each link how far it is from agreeing with them, in frame spans.
/// `rigs` have their usual tilts as their mounts' errors.
pub(super) fn sketch(scene: &Scene, rigs: &[RigState], links: &[Link]) -> (State, Vec<f64>) {
    let level_from_optical: Vec<_> = (0..scene.len()).map(|frame| level_from_optical(scene, rigs, frame)).collect();
    let camera = |frame: usize| &rigs[scene.shots[frame].rig].optics.camera;
    let edge = |link: &Link| {
        let rays = level::rays(link, [camera(link.a), camera(link.b)]);
        let fit = Similarity::fit(&rays, [level_from_optical[link.a], level_from_optical[link.b]])?;
        Some(Edge { a: link.a, b: link.b, fit })
    };
    let edges: Vec<_> = links.par_iter().map(edge).collect();
    let fitted: Vec<bool> = edges.iter().map(Option::is_some).collect();
    let edges: Vec<_> = edges.into_iter().flatten().collect();
    let groups = Sets::new(scene.len(), edges.iter().map(|edge| (edge.a, edge.b))).into_lists();
    let mut system = BlockSystem::new(scene.len(), edges.iter().map(|edge| (edge.a, edge.b)));
    let (scales, centres) = (Vec::new(), vec![Spot::default(); scene.len()]);
    let mut sketch = Sketch { scene, rigs, level_from_optical, edges, groups, scales, centres };
    sketch.solve_scales(&mut system);
    sketch.solve_centres(&mut system, Vec::new());
    let mut strains = sketch.edges.iter().map(|edge| sketch.strain(edge));
    let strains =
        fitted.iter().map(|&fitted| if fitted { strains.next().unwrap_or(0.0) } else { f64::INFINITY }).collect();
    (anchor::anchor(sketch, &mut system), strains)
}

fn level_from_optical(scene: &Scene, rigs: &[RigState], frame: usize) -> UnitQuaternion<f64> {
    let shot = &scene.shots[frame];
    let measured = shot.prior.is_some_and(|prior| prior.sigma_tilt.is_some() || prior.sigma_heading.is_some());
    let logged = scene.logged(frame).filter(|_| measured).map_or(facing_plane(), |pose| pose.rotation);
    logged * rigs[shot.rig].logged_from_optical.rotation
}

impl Sketch<'_> {
    fn focal_px(&self, frame: usize) -> f64 {
        self.rigs[self.scene.shots[frame].rig].optics.camera.focal_px.mean()
    }

    fn measured_altitude(&self, frame: usize) -> Option<f64> {
        let prior = self.scene.shots[frame].prior?;
        prior
            .pixel_m
            .map(|pixel_m| pixel_m * self.focal_px(frame))
            .or(prior.altitude_m.filter(|_| self.scene.planes[frame] == 0))
    }

    fn has_heading(&self, frame: usize) -> bool {
        self.scene.shots[frame].prior.is_some_and(|prior| prior.sigma_heading.is_some())
    }

    /// Each frame's turn along a tree of the strongest links, which settles the whole turns in the others.
    fn chained_turns(&self) -> Vec<f64> {
        let mut order: Vec<&Edge> = self.edges.iter().collect();
        order.sort_by(|a, b| a.sigma().total_cmp(&b.sigma()));
        let (mut sets, mut tree) = (Sets::new(self.scene.len(), []), vec![Vec::new(); self.scene.len()]);
        for edge in order.into_iter().filter(|edge| sets.join(edge.a, edge.b)) {
            tree[edge.a].push((edge.b, angle(edge.fit.a_from_b)));
            tree[edge.b].push((edge.a, -angle(edge.fit.a_from_b)));
        }
        let mut turns = vec![0.0; self.scene.len()];
        let mut open: Vec<_> = self.groups.iter().map(|group| (group[0], group[0])).collect();
        while let Some((frame, parent)) = open.pop() {
            for &(child, turn) in tree[frame].iter().filter(|child| child.0 != parent) {
                turns[child] = turns[frame] + turn;
                open.push((child, frame));
            }
        }
        turns
    }

    /// Without an altimeter, a vehicle is taken to keep its altitude on average, which stops the scale drifting.
    fn solve_scales(&mut self, system: &mut BlockSystem<1>) {
        let turns = self.chained_turns();
        let mut logs = vec![Spot::default(); self.scene.len()];
        let mut measured: Vec<_> = (self.edges.iter())
            .map(|edge| {
                let chained = turns[edge.b] - turns[edge.a];
                let value =
                    Spot::new(length(edge.fit.a_from_b).ln(), chained + wrap_angle(angle(edge.fit.a_from_b) - chained));
                Measured { a: Some(edge.a), b: edge.b, value, sigma: edge.sigma() }
            })
            .collect();
        for group in &self.groups {
            let usual = median(group.iter().filter_map(|&frame| self.measured_altitude(frame)))
                .unwrap_or(self.focal_px(group[0]));
            let headed = group.iter().filter(|&&frame| self.has_heading(frame));
            let offset = angle(headed.map(|&frame| polar(1.0, turns[frame])).sum());
            for &frame in group {
                let (altitude, turn) = (self.measured_altitude(frame), turns[frame] - offset);
                logs[frame] = Spot::new(altitude.unwrap_or(usual).ln(), turn);
                let expected =
                    Spot::new(logs[frame].re, if self.has_heading(frame) { turn - wrap_angle(turn) } else { turn });
                measured.push(Measured {
                    a: None,
                    b: frame,
                    value: expected,
                    sigma: if altitude.is_some() { 0.15 } else { 0.5 },
                });
            }
        }
        relax(system, &mut logs, &measured);
        self.scales = logs.iter().map(|log| polar(log.re.exp(), log.im)).collect();
    }

    fn step(&self, edge: &Edge) -> Spot {
        self.scales[edge.a] * edge.fit.middles[0] - self.scales[edge.b] * edge.fit.middles[1]
    }

    fn solve_centres(&mut self, system: &mut BlockSystem<1>, mut measured: Vec<Measured>) {
        measured.extend(self.edges.iter().map(|edge| Measured {
            a: Some(edge.a),
            b: edge.b,
            value: self.step(edge),
            sigma: edge.sigma() * length(self.scales[edge.a]),
        }));
        relax(system, &mut self.centres, &measured);
    }

    fn strain(&self, edge: &Edge) -> f64 {
        let shift = (self.centres[edge.b] - self.centres[edge.a] - self.step(edge)) / self.scales[edge.a];
        let turn = self.scales[edge.b] / self.scales[edge.a] / edge.fit.a_from_b - 1.0;
        let span = self.rigs[self.scene.shots[edge.a].rig].optics.size().norm() / self.focal_px(edge.a);
        (length(shift) / span).hypot(0.5 * length(turn))
    }

    fn place(&self, frame: usize, group: usize, ground: f64) -> Place {
        let (centre, scale) = (self.centres[frame], self.scales[frame]);
        let rotation = UnitQuaternion::from_scaled_axis(Vector3::z() * angle(scale)) * self.level_from_optical[frame];
        let position = Vector3::new(centre.re, centre.im, ground + length(scale));
        Place { group, plane_from_optical: Pose::from_parts(position.into(), rotation), ground }
    }
}

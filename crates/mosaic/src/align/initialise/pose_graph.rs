//! A pose graph of 2D similarities, solved in two linear steps.
//!
//! A rectified point `u` of a frame lies at `centre + scale * u`, in complex numbers. The edges give the differences
//! of the scales' logarithms (rotation and scale averaging), and then those of the centres (translation averaging).

use divemap_core::pose::{Pose, wrap_angle};
use divemap_core::sparse::BlockSystem;
use nalgebra::{Complex, UnitQuaternion, Vector3};
use rayon::prelude::*;

use super::averaging::{Measurement, average};
use super::similarity::{Similarity, angle, length, polar, rays};
use crate::align::link::Link;
use crate::align::robust::median;
use crate::align::state::{FrameState, RigState, Scene, facing_plane};
use crate::align::view::MIN_GRAZING_SINE;
use crate::union_find::UnionFind;

/// What the camera's unmodelled rocking adds to an edge's sigma of rotation and log scale.
const ROCKING_SIGMA: f64 = 0.015;
/// The sigma of the prior on a frame's log altitude and heading: with an altimeter, and without.
const MEASURED_SCALE_SIGMA: f64 = 0.15;
const ASSUMED_SCALE_SIGMA: f64 = 0.5;

#[derive(Clone, Copy)]
struct Edge {
    a: usize,
    b: usize,
    fit: Similarity,
}

impl Edge {
    /// Of the rotation and of the logarithm of the scale.
    fn sigma(&self) -> f64 {
        (2.0 * self.fit.residual / self.fit.spread / (self.fit.ties as f64).sqrt()).hypot(ROCKING_SIGMA)
    }
}

pub(super) struct PoseGraph<'a> {
    pub(super) scene: &'a Scene,
    pub(super) rigs: &'a [RigState],
    pub(super) level_from_optical: Vec<UnitQuaternion<f64>>,
    edges: Vec<Edge>,
    system: BlockSystem<1>,
    /// The connected components. A frame without edges is one by itself.
    pub(super) components: Vec<Vec<usize>>,
    /// The length is the altitude, and the angle the heading.
    pub(super) scales: Vec<Complex<f64>>,
    pub(super) centres: Vec<Complex<f64>>,
    /// For a frame that was placed in 3D: its ground's height and its range, in its own altitudes.
    pub(super) relief: Vec<Option<[f64; 2]>>,
}

fn level_from_optical(scene: &Scene, rigs: &[RigState], frame: usize) -> UnitQuaternion<f64> {
    let shot = &scene.shots[frame];
    let measured = shot.prior.is_some_and(|prior| prior.sigma_tilt.is_some() || prior.has_bearing());
    let logged = scene.plane_from_logged(frame).filter(|_| measured).map_or(facing_plane(), |pose| pose.rotation);
    logged * rigs[shot.rig].logged_from_optical.rotation
}

impl<'a> PoseGraph<'a> {
    /// The solved graph, and each link's residual, which is infinite if no similarity fits it.
    pub(super) fn solve(scene: &'a Scene, rigs: &'a [RigState], links: &[Link]) -> (Self, Vec<f64>) {
        let level_from_optical: Vec<_> = (0..scene.len()).map(|frame| level_from_optical(scene, rigs, frame)).collect();
        let camera = |frame: usize| &rigs[scene.shots[frame].rig].optics.camera;
        let edge = |link: &Link| {
            let (a, b) = link.frames();
            let rays = rays(link, [camera(a), camera(b)]);
            Some(Edge { a, b, fit: Similarity::fit(&rays, [level_from_optical[a], level_from_optical[b]])? })
        };
        let by_link: Vec<Option<Edge>> = links.par_iter().map(edge).collect();
        let edges: Vec<Edge> = by_link.iter().flatten().copied().collect();
        let ends = || edges.iter().map(|edge| (edge.a, edge.b));
        let components = UnionFind::new(scene.len(), ends()).into_components();
        let system = BlockSystem::new(scene.len(), ends());
        let centres = vec![Complex::default(); scene.len()];
        let (scales, relief) = (Vec::new(), vec![None; scene.len()]);
        let mut graph = Self { scene, rigs, level_from_optical, edges, system, components, scales, centres, relief };
        graph.solve_scales();
        graph.solve_centres(Vec::new());
        let residuals = by_link.iter().map(|edge| edge.map_or(f64::INFINITY, |e| graph.edge_residual(&e))).collect();
        (graph, residuals)
    }

    /// A graph with no edges, whose components are these levelled reconstructions and the frames that are in none.
    /// Like a solved one, it has the mean heading and the median altitude that navigation gives.
    pub(super) fn of_rigid(scene: &'a Scene, rigs: &'a [RigState], bodies: &[Vec<(usize, FrameState)>]) -> Self {
        let mut graph = Self::solve(scene, rigs, &[]).0;
        let joined = bodies.iter().flat_map(|body| body.windows(2).map(|pair| (pair[0].0, pair[1].0)));
        graph.components = UnionFind::new(scene.len(), joined).into_components();
        let altitude = |own: &FrameState| own.plane_from_optical.translation.z - own.ground;
        for body in bodies {
            let turns = body.iter().filter(|(frame, _)| graph.has_bearing(*frame)).map(|(frame, own)| {
                let x = graph.level_from_optical[*frame] * own.plane_from_optical.rotation.inverse() * Vector3::x();
                Complex::new(x.x, x.y)
            });
            let ratios = body.iter().filter_map(|(frame, own)| Some(graph.measured_altitude(*frame)? / altitude(own)));
            let factor = polar(median(ratios).unwrap_or(1.0), angle(turns.sum()));
            let datum = median(body.iter().map(|frame| frame.1.ground)).unwrap_or(0.0);
            for (frame, own) in body {
                let position = own.plane_from_optical.translation;
                graph.level_from_optical[*frame] = own.plane_from_optical.rotation;
                graph.scales[*frame] = factor * altitude(own);
                graph.centres[*frame] = factor * Complex::new(position.x, position.y);
                graph.relief[*frame] = Some([own.ground - datum, own.range].map(|length| length / altitude(own)));
            }
        }
        graph
    }

    pub(super) fn focal_px(&self, frame: usize) -> f64 {
        self.rigs[self.scene.shots[frame].rig].optics.camera.focal_px.mean()
    }

    pub(super) fn measured_altitude(&self, frame: usize) -> Option<f64> {
        let prior = self.scene.shots[frame].prior?;
        let by_altimeter = prior.altitude_m.filter(|_| self.scene.planes[frame] == 0);
        prior.pixel_m.map(|pixel_m| pixel_m * self.focal_px(frame)).or(by_altimeter)
    }

    pub(super) fn has_heading(&self, frame: usize) -> bool {
        self.scene.shots[frame].prior.is_some_and(|prior| prior.sigma_heading.is_some())
    }

    /// Whether it has a heading, or a course to stand for one.
    pub(super) fn has_bearing(&self, frame: usize) -> bool {
        self.scene.shots[frame].prior.is_some_and(|prior| prior.has_bearing())
    }

    /// Each frame's heading along the minimum spanning tree (Kruskal, 1956), which unwraps the other edges' angles.
    fn spanning_tree_headings(&self) -> Vec<f64> {
        let mut order: Vec<&Edge> = self.edges.iter().collect();
        order.sort_by(|a, b| a.sigma().total_cmp(&b.sigma()));
        let mut sets = UnionFind::new(self.scene.len(), []);
        let mut tree = vec![Vec::new(); self.scene.len()];
        for edge in order.into_iter().filter(|edge| sets.union(edge.a, edge.b)) {
            tree[edge.a].push((edge.b, angle(edge.fit.a_from_b)));
            tree[edge.b].push((edge.a, -angle(edge.fit.a_from_b)));
        }
        let mut headings = vec![0.0; self.scene.len()];
        let mut open: Vec<_> = self.components.iter().map(|component| (component[0], component[0])).collect();
        while let Some((frame, parent)) = open.pop() {
            for &(child, rotation) in tree[frame].iter().filter(|child| child.0 != parent) {
                headings[child] = headings[frame] + rotation;
                open.push((child, frame));
            }
        }
        headings
    }

    /// Without an altimeter, a vehicle is taken to keep its altitude on average, which stops scale drift.
    fn solve_scales(&mut self) {
        let headings = self.spanning_tree_headings();
        let measurement = |edge: &Edge| {
            let along_tree = headings[edge.b] - headings[edge.a];
            let rotation = along_tree + wrap_angle(angle(edge.fit.a_from_b) - along_tree);
            let value = Complex::new(length(edge.fit.a_from_b).ln(), rotation);
            Measurement { a: Some(edge.a), b: edge.b, value, sigma: edge.sigma() }
        };
        let mut measurements: Vec<_> = self.edges.iter().map(measurement).collect();
        let mut logs = vec![Complex::default(); self.scene.len()];
        for component in &self.components {
            let median_altitude = median(component.iter().filter_map(|&frame| self.measured_altitude(frame)));
            let assumed_altitude = median_altitude.unwrap_or(self.focal_px(component[0]));
            let with_heading = component.iter().filter(|&&frame| self.has_bearing(frame));
            let offset = angle(with_heading.map(|&frame| polar(1.0, headings[frame])).sum());
            for &frame in component {
                let altitude = self.measured_altitude(frame);
                let heading = headings[frame] - offset;
                logs[frame] = Complex::new(altitude.unwrap_or(assumed_altitude).ln(), heading);
                let expected = if self.has_heading(frame) { heading - wrap_angle(heading) } else { heading };
                let value = Complex::new(logs[frame].re, expected);
                let sigma = if altitude.is_some() { MEASURED_SCALE_SIGMA } else { ASSUMED_SCALE_SIGMA };
                measurements.push(Measurement { a: None, b: frame, value, sigma });
            }
        }
        average(&mut self.system, &mut logs, &measurements);
        self.scales = logs.iter().map(|log| polar(log.re.exp(), log.im)).collect();
    }

    fn translation(&self, edge: &Edge) -> Complex<f64> {
        self.scales[edge.a] * edge.fit.centroids[0] - self.scales[edge.b] * edge.fit.centroids[1]
    }

    /// `measurements` are priors on the centres.
    pub(super) fn solve_centres(&mut self, mut measurements: Vec<Measurement>) {
        for edge in &self.edges {
            let sigma = edge.sigma() * length(self.scales[edge.a]);
            measurements.push(Measurement { a: Some(edge.a), b: edge.b, value: self.translation(edge), sigma });
        }
        average(&mut self.system, &mut self.centres, &measurements);
    }

    /// About how far the frame's corners move, in diagonals: they lie half a diagonal from its centre.
    fn edge_residual(&self, edge: &Edge) -> f64 {
        let translation = (self.centres[edge.b] - self.centres[edge.a] - self.translation(edge)) / self.scales[edge.a];
        let rotation_scale = self.scales[edge.b] / self.scales[edge.a] / edge.fit.a_from_b - 1.0;
        let diagonal = self.rigs[self.scene.shots[edge.a].rig].optics.size().norm() / self.focal_px(edge.a);
        (length(translation) / diagonal).hypot(0.5 * length(rotation_scale))
    }

    /// `ground` is that under the frame, or that of its whole component if it was placed in 3D.
    pub(super) fn frame_state(&self, frame: usize, component: usize, ground: f64) -> FrameState {
        let (centre, scale) = (self.centres[frame], self.scales[frame]);
        let rotation = UnitQuaternion::from_scaled_axis(Vector3::z() * angle(scale)) * self.level_from_optical[frame];
        let slant = 1.0 / (-(rotation * Vector3::z()).z).max(MIN_GRAZING_SINE);
        let [rise, range] = self.relief[frame].unwrap_or([0.0, slant]).map(|altitudes| altitudes * length(scale));
        let position = Vector3::new(centre.re, centre.im, ground + rise + length(scale));
        let plane_from_optical = Pose::from_parts(position.into(), rotation);
        FrameState { component, plane_from_optical, ground: ground + rise, range }
    }
}

//! The sparse points of the adjusted tracks, as samples of the surface and as control points of the frames' warps.

use kiddo::{ImmutableKdTree, SquaredEuclidean};
use nalgebra::{Matrix2, Point3, Vector2};
use rayon::prelude::*;

use super::bundle::{CameraViews, Projected};
use super::depth_plane::DepthPlane;
use super::draped::DrapedFrame;
use super::geometry::MosaicGeometry;
use super::robust::{cauchy_weight, median};
use super::state::{Scene, State};
use super::surface::HeightSample;
use super::tracks::{Observation, Tracks};
use super::warp::{ControlPoint, Warp};

/// Gates on an observation's squared Mahalanobis distance: 3 sigmas to confirm a landmark, 5 to steer a warp.
pub(super) const MAX_INLIER_MAHALANOBIS_SQ: f64 = 9.0;
const MAX_CONTROL_MAHALANOBIS_SQ: f64 = 25.0;
/// A neighbour supports a landmark if their heights differ by less than this slope plus this many sigmas.
const MAX_SUPPORT_SLOPE: f64 = 0.7;
const MAX_SUPPORT_SIGMAS: f64 = 2.0;
/// A landmark is sure if its sigma is under this fraction of its frame's range.
const MAX_SURE_SIGMA: f64 = 0.02;
/// A warp is kept if it brings the median residual of the held-out landmarks down to this fraction.
const MAX_VALIDATION_RATIO: f64 = 0.95;

/// A track with at least two inliers, and its point.
pub(super) struct Landmark<'a> {
    pub(super) track: &'a [Observation],
    pub(super) sample: HeightSample,
}

pub(super) fn triangulate<'a>(cameras: &CameraViews, tracks: &'a Tracks) -> Vec<Landmark<'a>> {
    let landmark = |index: usize| {
        let track = tracks.get(index);
        let point = cameras.triangulate(track)?;
        let inliers = track.iter().filter(|seen| cameras.mahalanobis_sq(seen, point) < MAX_INLIER_MAHALANOBIS_SQ);
        let sigma = cameras.covariance(track, point)?.trace().sqrt() as f32;
        (inliers.count() >= 2 && sigma.is_finite()).then_some(Landmark { track, sample: HeightSample { point, sigma } })
    };
    (0..tracks.len()).into_par_iter().filter_map(landmark).collect()
}

/// The median roughness of the ground in a sample of the frames, by the landmarks that are sure enough to show it.
pub(super) fn roughness(scene: &Scene, state: &State, cameras: &CameraViews, tracks: &Tracks) -> Option<f64> {
    const MAX_FRAMES: usize = 50;
    const MIN_POINTS: usize = 20;
    let stride = scene.len() / MAX_FRAMES + 1;
    let mut sampled = Tracks::default();
    tracks.iter().filter(|track| track[0].frame() % stride == 0).for_each(|track| sampled.push(track));
    let mut points = vec![Vec::new(); scene.len()];
    for Landmark { track, sample } in triangulate(cameras, &sampled) {
        let range = state.frames[track[0].frame()]?.range;
        points[track[0].frame()].extend((f64::from(sample.sigma) < MAX_SURE_SIGMA * range).then_some(sample.point));
    }
    let frames = points.iter().enumerate().filter(|(_, points)| points.len() >= MIN_POINTS);
    median(frames.filter_map(|(frame, points)| DepthPlane::fit(&scene.view(state, frame)?, points)?.roughness()))
}

/// The landmarks that do not stand alone above or below their neighbours, as a false match on its epipolar line does.
pub(super) fn supported(landmarks: &[&Landmark<'_>]) -> Vec<HeightSample> {
    const NEIGHBOURS: std::num::NonZero<usize> = std::num::NonZero::new(9).unwrap();
    let positions: Vec<[f64; 2]> = landmarks.iter().map(|landmark| landmark.sample.point.coords.xy().into()).collect();
    let Ok(tree) = ImmutableKdTree::<f64, 2>::new_from_slice(&positions) else { return Vec::new() };
    let is_supported = |own: &usize| {
        let HeightSample { point, sigma } = landmarks[*own].sample;
        let near = tree.query(&positions[*own]).nearest_n::<SquaredEuclidean<f64>>(NEIGHBOURS).execute();
        let support = near.iter().filter(|near| {
            let other = landmarks[near.item as usize].sample;
            let sigma = f64::from(sigma.hypot(other.sigma));
            (other.point.z - point.z).abs() < MAX_SUPPORT_SLOPE * near.distance.sqrt() + MAX_SUPPORT_SIGMAS * sigma
        });
        // Two views cannot expose a false match, so they need more support.
        support.count() >= if landmarks[*own].track.len() > 2 { 3 } else { 5 }
    };
    (0..landmarks.len()).into_par_iter().filter(is_supported).map(|index| landmarks[index].sample).collect()
}

/// Warps each frame toward where the other frames put its landmarks, for as long as that helps a held-out fifth.
pub(super) fn fit_warps(geometry: &mut MosaicGeometry, cameras: &CameraViews, landmarks: &[&Landmark<'_>]) {
    let (mut training, mut held_out) = (Vec::new(), Vec::new());
    let stride = landmarks.len() / (200 * geometry.frames.len()) + 1;
    for (index, landmark) in landmarks.iter().step_by(stride).enumerate() {
        if index % 5 == 0 { &mut held_out } else { &mut training }.push(*landmark);
    }
    let controls = |geometry: &MosaicGeometry, landmarks: &[&Landmark<'_>]| -> Vec<(usize, ControlPoint)> {
        landmarks.par_iter().flat_map_iter(|own| control_points(geometry, cameras, own).unwrap_or_default()).collect()
    };
    let validation_error = |geometry: &MosaicGeometry| {
        let residual = |(index, at): (usize, ControlPoint)| at.shift - geometry.draped[index].warp.shift(at.position);
        median(controls(geometry, &held_out).into_iter().map(|control| residual(control).norm()))
    };
    let mut before = validation_error(geometry);
    for _ in 0..4 {
        let mut by_frame: Vec<Vec<ControlPoint>> = geometry.frames.iter().map(|_| Vec::new()).collect();
        controls(geometry, &training).into_iter().for_each(|(index, control)| by_frame[index].push(control));
        let refit = |(frame, own): (&mut DrapedFrame, Vec<_>)| std::mem::replace(&mut frame.warp, Warp::fit(&own));
        let earlier: Vec<Warp> = geometry.draped.par_iter_mut().zip(by_frame).map(refit).collect();
        let after = validation_error(geometry);
        if after.zip(before).is_none_or(|(after, before)| after > MAX_VALIDATION_RATIO * before) {
            return geometry.draped.iter_mut().zip(earlier).for_each(|(frame, warp)| frame.warp = warp);
        }
        before = after;
    }
}

/// An observation against its landmark's point on the surface, in pixels.
struct SurfaceResidual {
    index: usize,
    position: Vector2<f64>,
    by_xy: Matrix2<f64>,
    warp: Vector2<f64>,
    unwarped: Vector2<f64>,
    sigma: f64,
}

/// For each observation, the shift that would put it on the point of the surface that suits all of them best.
fn control_points(
    geometry: &MosaicGeometry,
    cameras: &CameraViews,
    Landmark { track, sample }: &Landmark<'_>,
) -> Option<Vec<(usize, ControlPoint)>> {
    let xy = sample.point.coords.xy();
    let point = Point3::from(xy.push(geometry.surface.height(xy)?));
    let residual = |observation: &Observation| {
        let index = geometry.frames.binary_search(&observation.frame()).ok()?;
        let frame = &geometry.draped[index];
        let projected = Projected::new(&frame.view, point)?;
        let position = frame.normalised(projected.pixel);
        let by_xy = projected.by_point.fixed_columns::<2>(0).into_owned();
        let unwarped = observation.pixel() - projected.pixel;
        let sigma = cameras.sigma_px(observation);
        Some(SurfaceResidual { index, position, by_xy, warp: frame.warp.shift(position), unwarped, sigma })
    };
    let inliers = track.iter().filter(|seen| cameras.mahalanobis_sq(seen, sample.point) < MAX_CONTROL_MAHALANOBIS_SQ);
    let residuals: Vec<_> = inliers.filter_map(residual).collect();
    let hessian: Matrix2<f64> = residuals.iter().map(|own| own.by_xy.tr_mul(&own.by_xy)).sum();
    let gradient: Vector2<f64> = residuals.iter().map(|own| own.by_xy.tr_mul(&(own.unwarped - own.warp))).sum();
    let step = hessian.try_inverse()? * gradient;
    let control = |own: &SurfaceResidual| {
        let shift = own.unwarped - own.by_xy * step;
        let weight = cauchy_weight((shift - own.warp).norm_squared() / (2.0 * own.sigma).powi(2));
        (own.index, ControlPoint { position: own.position, shift, weight })
    };
    Some(residuals.iter().map(control).collect())
}

//! View selection: which frames get a depth map, from which others, and over what range of depths.

use nalgebra::Point3;
use rayon::prelude::*;

use super::depth_map::SearchRange;
use crate::align::depth_plane::DepthPlane;
use crate::align::outliers::within_hops;
use crate::align::robust::{median, quantile};
use crate::align::view::View;

/// Parallaxes in radians: a frame with less against a reference adds nothing; the best for matching, and its log sigma.
const MIN_REFERENCE_PARALLAX: f64 = 0.035;
const BEST_PARALLAX: f64 = 0.2;
const LOG_PARALLAX_SIGMA: f64 = 0.75;
/// That frame must also have this share of its points in the reference.
const MIN_REDUNDANT_OVERLAP: f64 = 0.85;
/// The log sigma of the ratio of a point's distances from two frames that can be matched.
const LOG_SCALE_SIGMA: f64 = 0.35;
/// A point is worth this fraction as much with each source that sees it; a source must add this much a point.
const SEEN_DISCOUNT: f64 = 0.35;
const MIN_GAIN: f64 = 0.02;
/// A point that no source sees yet is worth at least this from any that does. A camera that moves ahead loses its nearest
/// ground before the parallax is good.
const MIN_FIRST_WORTH: f64 = 0.5;
/// The search goes beyond the frame's sparse points by this share of their span, and by these of its inverse depth
/// behind and in front: rocks often have no features.
const SPAN_MARGIN: f64 = 0.25;
const DEPTH_MARGINS: [f64; 2] = [0.1, 0.3];
const MIN_POINTS: usize = 6;

/// A frame that gets a depth map. Frames are counted as in the slices given to [`select`].
pub(super) struct Reference {
    pub(super) frame: usize,
    pub(super) sources: Vec<usize>,
    pub(super) range: SearchRange,
}

/// `points` has the sparse points that each frame sees, and `neighbours` its linked frames.
pub(super) fn select(
    views: &[View],
    points: &[Vec<Point3<f64>>],
    neighbours: &[Vec<usize>],
    max_sources: usize,
) -> Vec<Reference> {
    let mut chosen = vec![false; views.len()];
    for frame in (0..views.len()).filter(|&frame| points[frame].len() >= MIN_POINTS) {
        let repeats = |other: usize| {
            let sample = points[frame].iter().step_by(points[frame].len() / 20 + 1);
            let parallaxes: Vec<_> =
                sample.clone().filter_map(|point| parallax(&views[frame], &views[other], *point)).collect();
            parallaxes.len() as f64 >= MIN_REDUNDANT_OVERLAP * sample.count() as f64
                && median(parallaxes).is_some_and(|parallax| parallax < MIN_REFERENCE_PARALLAX)
        };
        chosen[frame] = !within_hops(neighbours, frame, 2).into_iter().any(|other| chosen[other] && repeats(other));
    }
    let reference = |frame: usize| {
        let candidates = within_hops(neighbours, frame, 2).into_iter().filter(|&other| chosen[other] && other != frame);
        plan(views, frame, &points[frame], candidates.collect(), max_sources)
    };
    (0..views.len()).into_par_iter().filter(|&frame| chosen[frame]).filter_map(reference).collect()
}

/// The angle between two cameras' rays to a point, if the second sees it.
fn parallax(own: &View, other: &View, point: Point3<f64>) -> Option<f64> {
    other.project(point).filter(|pixel| other.optics.contains(*pixel, 0.0))?;
    Some((point - own.centre()).angle(&(point - other.centre())))
}

fn plan(
    views: &[View],
    frame: usize,
    points: &[Point3<f64>],
    candidates: Vec<usize>,
    max_sources: usize,
) -> Option<Reference> {
    let view = &views[frame];
    let DepthPlane { plane, typical, offsets } = DepthPlane::fit(view, points)?;
    let offset = |share| quantile(offsets.iter().copied(), share);
    let (least, most) = offset(0.01).zip(offset(0.995))?;
    let [behind, in_front] = DEPTH_MARGINS.map(|margin| SPAN_MARGIN * (most - least) + margin * typical);

    // The sources are chosen greedily, for a lattice of the frame's pixels on that plane.
    let lattice = (0..35).filter_map(|index| {
        let pixel = view.optics.at((f64::from(index % 7) + 0.25) / 6.5, (f64::from(index / 7) + 0.25) / 4.5);
        let ray = view.optics.camera.ray(pixel)?.push(1.0);
        Some(plane.dot(&ray))
            .filter(|inverse| *inverse > 0.25 * typical)
            .map(|inverse| view.plane_from_optical * Point3::from(ray / inverse))
    });
    let lattice: Vec<_> = lattice.collect();
    let worth = |other: &View, point: Point3<f64>| {
        let ratio = (point - other.centre()).norm() / (point - view.centre()).norm();
        let misfit = ((parallax(view, other, point)? / BEST_PARALLAX).ln() / LOG_PARALLAX_SIGMA)
            .hypot(ratio.ln() / LOG_SCALE_SIGMA);
        Some((-0.5 * misfit * misfit).exp())
    };
    let worths =
        |other: usize| (other, Vec::from_iter(lattice.iter().map(|point| worth(&views[other], *point).unwrap_or(0.0))));
    let mut candidates: Vec<_> = candidates.into_iter().map(worths).collect();
    let (mut sources, mut wanted) = (Vec::new(), vec![1.0; lattice.len()]);
    while sources.len() < max_sources {
        let value = |(&worth, &wanted): (&f64, &f64)| match wanted == 1.0 && worth > MIN_GAIN {
            true => worth.max(MIN_FIRST_WORTH),
            false => worth * wanted,
        };
        let gain = |index: usize| candidates[index].1.iter().zip(&wanted).map(value).sum::<f64>();
        let best = (0..candidates.len()).max_by(|&a, &b| gain(a).total_cmp(&gain(b)));
        let Some(best) = best.filter(|&best| gain(best) > MIN_GAIN * lattice.len() as f64) else { break };
        let (source, worths) = candidates.remove(best);
        wanted.iter_mut().zip(worths).for_each(|(wanted, worth)| *wanted *= SEEN_DISCOUNT.powf(worth));
        sources.push(source);
    }

    let pixels_per_offset = |source: &View, point: &Point3<f64>| {
        let depth = view.plane_from_optical.inverse_transform_point(point).z;
        let nearer = view.centre() + (point - view.centre()) / 1.01;
        parallax(view, source, *point)?;
        Some((source.project(nearer)? - source.project(*point)?).norm() * depth / 0.01)
    };
    let motions = sources
        .iter()
        .flat_map(|&source| lattice.iter().filter_map(move |point| pixels_per_offset(&views[source], point)));
    let per_pixel = quantile(motions, 0.7)?.recip() as f32;
    let offsets = [least - behind, most + in_front].map(|offset| offset as f32);
    Some(Reference { frame, sources, range: SearchRange { plane: plane.cast(), offsets, per_pixel } })
}

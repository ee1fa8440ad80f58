//! Finds where each frame lies, by global structure from motion with navigation as a prior.
//!
//! | Step | Modules |
//! | --- | --- |
//! | Pair selection, by sequence, predicted overlap and image retrieval | `view_graph`, `pair_selection`, `retrieval` |
//! | Feature matching, and geometric verification by RANSAC: a homography, or epipolar geometry | `matching`, `area_matching` |
//! | Initial poses from a pose graph of 2D similarities, or by incremental reconstruction in 3D | `planes`, `initialise` |
//! | Feature tracks, triangulation and bundle adjustment | `tracks`, `bundle` |
//! | Outlier rejection; the steps so far repeat until the view graph is stable | `outliers`, `solver` |
//! | Scale, level and place from ground control | `control` |
//! | One mosaic for each connected component | `components`, `mosaics`, `geometry` |
//! | A height field from landmarks, soundings and multi-view stereo | `landmarks`, `altimeter`, `stereo`, `surface` |
//! | Which ground each frame shows | `visibility`, `measured` |
//! | Corrections of each frame | `warp`, `perspective` |
//!
//! A *link* is a verified pair of frames, which is an edge of the view graph, and a *tie* is one of its matches.
//! A *diagonal*, as a unit of length, is that of a frame's footprint. Angles are in radians. A sigma or a gate is
//! empirical unless its comment gives another source.

mod aliases;
mod altimeter;
mod area_matching;
mod bundle;
mod components;
mod control;
mod depth_plane;
mod draped;
mod geometry;
mod initialise;
mod input;
mod landmarks;
mod link;
mod matching;
mod measured;
mod mosaics;
mod outliers;
mod output;
mod pair_selection;
mod perspective;
mod planes;
mod retrieval;
mod robust;
mod solver;
mod state;
mod stereo;
mod surface;
mod texture;
mod tracks;
mod view;
mod view_graph;
mod visibility;
mod warp;

use divemap_core::work::{Batch, Key, Progress, ShareDone, Store, cached};
use rayon::prelude::*;

#[doc(hidden)]
pub use aliases::*;
#[doc(hidden)]
pub use control::{Bar, Control, ControlFit, Intersection, Item, MarkedPoint, NoIntersection, Orientation};
pub(crate) use geometry::GeometryV1;
pub use geometry::MosaicGeometry;
pub use input::{AlignInput, AlignSettings, Prior, Rig, Shot, Subject};
use matching::Matcher;
#[doc(hidden)]
pub use measured::{Measured, SparsePoint};
use mosaics::MosaicBuilder;
pub use output::{Aligned, Group, LinkFit, Placement};
use solver::Solver;
use view_graph::ViewGraph;
pub(crate) use visibility::MIN_STEEP_COSINE;

/// Why an alignment ended early.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum AlignError {
    /// The parts of the survey do not fit together.
    #[error("{0}")]
    Survey(&'static str),
    /// The store is that of a cluster task, which has made its share.
    #[error(transparent)]
    ShareDone(#[from] ShareDone),
}

/// Places the frames of a survey. Features, matches and the result are kept in `store`, and taken from it if there.
pub fn align(
    input: &AlignInput<'_>,
    settings: &AlignSettings,
    store: &dyn Store,
    progress: &dyn Progress,
) -> Result<Aligned, AlignError> {
    check(input)?;
    let frames: Vec<Key> = (0..input.shots.len()).into_par_iter().map(|frame| input.source.key(frame)).collect();
    let key = Key::of(
        "alignment",
        &(frames, input.detector.id(), &input.rigs, &input.shots, &input.soundings, &input.control, settings),
    );
    Ok(cached(store, key, || solve(input, settings, store, progress))?)
}

fn solve(
    input: &AlignInput<'_>,
    settings: &AlignSettings,
    store: &dyn Store,
    progress: &dyn Progress,
) -> Result<Aligned, ShareDone> {
    let matcher = Matcher::new(input, store, settings.features);
    progress.begin("Finding features", Some(input.shots.len() as u64));
    store.offer(Batch::Features, input.shots.len(), &|frame| drop(matcher.features(frame)))?;
    let fault = |frame| (matcher.features(frame).err(), progress.advance(1)).0;
    let faults: Vec<Option<String>> = (0..input.shots.len()).into_par_iter().map(fault).collect();
    let usable = |(shot, fault): (&Shot, &Option<String>)| Shot {
        prior: shot.prior.and_then(Prior::checked).filter(|_| fault.is_none()),
        ..*shot
    };
    let shots: Vec<Shot> = input.shots.iter().zip(&faults).map(usable).collect();

    let mut graph = ViewGraph::new(&matcher, progress);
    graph.link_sequence(&shots, &faults.iter().map(Option::is_none).collect::<Vec<_>>())?;
    let solver = Solver { rigs: &input.rigs, subject: settings.subject, progress };
    let mut solution = solver.solve(shots, &mut graph)?;
    let (control, registrations) = control::apply(&input.control, &solver, &mut solution);

    progress.begin("Fitting the surface", None);
    let state = &solution.state;
    let (components, placements) = components::split(&solution.scene, state, &graph.links, faults);
    let builder = MosaicBuilder {
        input,
        settings,
        solution: &solution,
        registrations,
        matcher: &matcher,
        links: &graph.links,
        progress,
    };
    let groups = builder.build(components);
    let mut links = mosaics::link_fits(&groups, &solution.cameras, &graph.links);
    solver.add_relative_poses(&solution, &mut links);
    Ok(Aligned {
        groups,
        placements,
        links,
        cameras: state.rigs.iter().map(|rig| rig.optics.camera).collect(),
        mount_errors: state.rigs.iter().map(|rig| rig.logged_from_optical).collect(),
        pairs_tried: graph.pairs_tried(),
        pairs_refused: graph.rejected.keys().map(|&(a, b)| [a, b]).collect(),
        converged: solution.converged,
        control,
    })
}

fn check(input: &AlignInput<'_>) -> Result<(), AlignError> {
    let fits = |(frame, shot): (usize, &Shot)| {
        input.rigs.get(shot.rig).is_some_and(|rig| rig.camera.size_px == input.source.size_px(frame))
    };
    let is_valid = |rig: &Rig| {
        rig.camera.focal_px.iter().all(|focal| (1.0..1e7).contains(focal)) && !rig.camera.size_px.contains(&0)
    };
    if input.shots.len() != input.source.count() {
        Err(AlignError::Survey("there must be one shot for each frame"))
    } else if !input.shots.iter().enumerate().all(fits) {
        Err(AlignError::Survey("each frame must have the size of its rig's camera"))
    } else if !input.control.fits(input.shots.len()) {
        Err(AlignError::Survey("the control must name frames and points that there are"))
    } else if !input.rigs.iter().all(is_valid) {
        Err(AlignError::Survey("a camera's focal length must be between 1 and 10,000,000 pixels"))
    } else {
        Ok(())
    }
}

//! Finds where each frame lies.
//!
//! [`align`] links consecutive frames, closes loops over a quick linear sketch, solves for all cameras at once, looks
//! for more pairs until none is added, and lays the frames on the surface that they show.

mod aliases;
mod appearance;
mod bend;
mod bundle;
mod checks;
mod dense;
mod direct;
mod drape;
mod finish;
mod layout;
mod network;
mod pairs;
mod planes;
mod predict;
mod sheets;
mod sketch;
mod solver;
mod state;
mod stats;
mod surface;
mod survey;
mod texture;
mod tracks;
mod view;
mod warp;

use divemap_core::camera::Camera;
use divemap_core::pose::Pose;
use divemap_core::work::{Batch, Key, Progress, ShareDone, Store, cached};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

#[doc(hidden)]
pub use aliases::*;
use finish::Finisher;
pub use layout::MosaicGeometry;
use network::Network;
use pairs::Matcher;
use solver::Solver;
use state::State;
pub use survey::{AlignInput, AlignSettings, Prior, Rig, Shot, Subject};

/// How a frame was placed, or why it was not.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Placement {
    /// By its ties to other frames.
    Matches,
    /// By navigation alone.
    Navigation,
    /// It matches no other frame, and navigation does not give its position, heading and scale.
    NoMatches,
    /// It matches no other frame, and navigation puts it far from all others, or at an impossible altitude.
    WildPose,
    /// It does not look at the surface.
    FacesAway,
    /// Its pixels could not be read, for this reason.
    Unreadable(String),
}

impl Placement {
    /// Whether the frame is in a mosaic.
    pub fn is_placed(&self) -> bool {
        matches!(self, Self::Matches | Self::Navigation)
    }

    /// Why the frame was not placed by its matches, in words for the user.
    #[doc(hidden)]
    pub fn reason(&self) -> &str {
        match self {
            Self::Matches => "",
            Self::Navigation => "it matches no other frame",
            Self::NoMatches => {
                "it matches no other frame, and navigation does not give its position, heading and altitude"
            }
            Self::WildPose => "it matches no other frame, and its position or altitude is far from those of the others",
            Self::FacesAway => "it does not look at the surface",
            Self::Unreadable(cause) => cause,
        }
    }
}

/// The frames of one mosaic.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Group {
    /// Where they lie.
    pub layout: MosaicGeometry,
    /// From the layout's frame to the map frame. `None` if navigation does not place it; its unit is then arbitrary.
    pub map_from_plane: Option<Pose>,
    /// Whether its plane is vertical.
    pub is_wall: bool,
}

/// A pair of frames that show the same ground.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct LinkFit {
    /// The earlier and the later one.
    pub frames: [usize; 2],
    /// How many points tie them.
    pub ties: usize,
    /// The median distance on the mosaic between the two ends of a tie, in frame pixels.
    pub error_px: f64,
    /// The later camera seen from the earlier, in metres, by the pictures and not by navigation's positions and
    /// headings. The cameras' frames are those that their stated mounts give. `None` without navigation.
    pub a_from_b: Option<Pose>,
}

/// The result of [`align`].
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Aligned {
    /// One for each mosaic, the largest first.
    pub groups: Vec<Group>,
    /// One for each frame.
    pub placements: Vec<Placement>,
    /// In the order of their frames.
    pub links: Vec<LinkFit>,
    /// For each rig: its camera model, as given or as estimated.
    pub cameras: Vec<Camera>,
    /// For each rig: the camera's optical frame in the one that navigation and the stated mount give.
    pub mount_errors: Vec<Pose>,
    /// How many pairs were matched, with or without success.
    pub pairs_tried: usize,
    /// Pairs that matched, but contradict the other links or navigation.
    pub pairs_refused: Vec<[usize; 2]>,
}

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
    survey: &AlignInput<'_>,
    settings: &AlignSettings,
    store: &dyn Store,
    progress: &dyn Progress,
) -> Result<Aligned, AlignError> {
    check(survey)?;
    let frames: Vec<Key> = (0..survey.shots.len()).into_par_iter().map(|frame| survey.source.key(frame)).collect();
    let key =
        Key::of("alignment", &(frames, survey.detector.id(), &survey.rigs, &survey.shots, &survey.soundings, settings));
    Ok(cached(store, key, || solve(survey, settings, store, progress))?)
}

fn solve(
    survey: &AlignInput<'_>,
    settings: &AlignSettings,
    store: &dyn Store,
    progress: &dyn Progress,
) -> Result<Aligned, ShareDone> {
    let matcher = Matcher::new(survey, store, settings.features);
    progress.begin("Finding features", Some(survey.shots.len() as u64));
    store.offer(Batch::Features, survey.shots.len(), &|frame| drop(matcher.features(frame)))?;
    let fault = |frame| (matcher.features(frame).err(), progress.advance(1)).0;
    let faults: Vec<Option<String>> = (0..survey.shots.len()).into_par_iter().map(fault).collect();
    let usable = |(shot, fault): (&Shot, &Option<String>)| Shot {
        prior: shot.prior.and_then(Prior::checked).filter(|_| fault.is_none()),
        ..*shot
    };
    let shots: Vec<Shot> = survey.shots.iter().zip(&faults).map(usable).collect();

    let mut network = Network::new(&matcher, progress);
    network.link_sequence(&shots, &faults.iter().map(Option::is_none).collect::<Vec<_>>())?;
    let solver = Solver { rigs: &survey.rigs, subject: settings.subject, progress };
    let solution = solver.solve(shots, &mut network)?;

    progress.begin("Fitting the surface", None);
    let state = &solution.state;
    let mut placements = placements(state, &network, faults);
    let sheets =
        sheets::split(&solution.scene, state, network.links.iter().map(|link| (link.a, link.b)), &mut placements);
    let finisher =
        Finisher { survey, settings, solution: &solution, matcher: &matcher, links: &network.links, progress };
    let groups = finisher.groups(sheets);
    let mut links = finish::link_fits(&groups, &network.links);
    solver.add_motions(&solution, &mut links);
    Ok(Aligned {
        groups,
        placements,
        links,
        cameras: state.rigs.iter().map(|rig| rig.optics.camera).collect(),
        mount_errors: state.rigs.iter().map(|rig| rig.logged_from_optical).collect(),
        pairs_tried: network.pairs_tried(),
        pairs_refused: network.refused.iter().map(|&(a, b)| [a, b]).collect(),
    })
}

fn check(survey: &AlignInput<'_>) -> Result<(), AlignError> {
    let fits = |(frame, shot): (usize, &Shot)| {
        survey.rigs.get(shot.rig).is_some_and(|rig| rig.camera.size_px == survey.source.size_px(frame))
    };
    let sound = |rig: &Rig| {
        rig.camera.focal_px.iter().all(|focal| (1.0..1e7).contains(focal)) && !rig.camera.size_px.contains(&0)
    };
    if survey.shots.len() != survey.source.count() {
        Err(AlignError::Survey("there must be one shot for each frame"))
    } else if !survey.shots.iter().enumerate().all(fits) {
        Err(AlignError::Survey("each frame must have the size of its rig's camera"))
    } else if !survey.rigs.iter().all(sound) {
        Err(AlignError::Survey("a camera's focal length must be between 1 and 10,000,000 pixels"))
    } else {
        Ok(())
    }
}

fn placements(state: &State, network: &Network<'_>, faults: Vec<Option<String>>) -> Vec<Placement> {
    let mut linked = vec![false; faults.len()];
    network.links.iter().for_each(|link| (linked[link.a], linked[link.b]) = (true, true));
    let placement = |(frame, fault): (usize, Option<String>)| match fault {
        Some(cause) => Placement::Unreadable(cause),
        None if linked[frame] => Placement::Matches,
        None if state.places[frame].is_some() => Placement::Navigation,
        None => Placement::NoMatches,
    };
    faults.into_iter().enumerate().map(placement).collect()
}

//! The viewer's layout: only the views that the run has data for.

use divemap_quality::scene::Scene;
use rerun::blueprint::components::{LoopMode, PanelState, PlayState};
use rerun::blueprint::{
    Blueprint, BlueprintPanel, ContainerLike, Horizontal, SelectionPanel, Spatial2DView, Spatial3DView, Tabs,
    TextDocumentView, TimePanel, TimeSeriesView, Vertical,
};

use crate::recording::{Recording, TIMELINE};
use crate::{cameras, mosaic};

/// About how long a dive takes to play.
const PLAY_S: f64 = 40.0;

pub(crate) fn of(scene: &Scene, recording: &Recording) -> Blueprint {
    let frames = cameras::pictured(scene).into_iter().map(|(path, camera)| {
        let name = scene.cameras.get(camera).map_or("camera", |camera| &camera.0);
        Spatial2DView::new(name).with_origin(format!("{path}/image")).into()
    });
    let frames: Vec<ContainerLike> = frames.collect();
    let mut side: Vec<ContainerLike> = vec![TextDocumentView::new("Notes").with_origin("notes").into()];
    if !frames.is_empty() {
        side.insert(0, Tabs::new(frames).into());
    }
    let mut top = worlds(scene);
    let shares = [vec![4.0 / top.len().max(1) as f32; top.len()], vec![1.1]].concat();
    top.push(Vertical::new(side).into());
    let mut rows: Vec<ContainerLike> = vec![Horizontal::new(top).with_column_shares(shares).into()];
    let plots = plots(scene);
    if !plots.is_empty() {
        rows.push(Horizontal::new(plots).into());
    }
    let [start_s, end_s] = recording.span_s;
    let time = TimePanel::new()
        .with_state(PanelState::Collapsed)
        .with_timeline(TIMELINE)
        .with_playback_speed(((end_s - start_s) / PLAY_S).ceil().max(1.0))
        .with_play_state(PlayState::Playing)
        .with_loop_mode(LoopMode::Off);
    Blueprint::new(Vertical::new(rows).with_row_shares([3.0, 1.0]))
        .with_blueprint_panel(BlueprintPanel::from_state(PanelState::Collapsed))
        .with_selection_panel(SelectionPanel::from_state(PanelState::Collapsed))
        .with_time_panel(time)
}

/// The voxels would bury the mosaic, so each has a view of its own.
fn worlds(scene: &Scene) -> Vec<ContainerLike> {
    let world = |name: &str, hidden: &[&str]| {
        let rules =
            ["+ /world/**".to_owned()].into_iter().chain(hidden.iter().map(|path| format!("- /world/{path}/**")));
        ContainerLike::from(Spatial3DView::new(name).with_origin("world").with_contents(rules))
    };
    let (placed, unplaced): (Vec<_>, Vec<_>) = scene.sheets.iter().partition(|mosaic| mosaic.map_from_plane.is_some());
    let mut views = Vec::new();
    if !placed.is_empty() {
        views.push(world("Mosaic and frames", &["range"]));
    }
    if scene.octree_origin.is_some() {
        views.push(world("Octree and beams", &["mosaics", "cameras"]));
    }
    if views.is_empty() && !scene.track.samples.is_empty() {
        views.push(world("Track", &[]));
    }
    if !unplaced.is_empty() {
        let own =
            unplaced.iter().map(|mosaic| Spatial3DView::new(&mosaic.name).with_origin(mosaic::path(mosaic)).into());
        views.push(Tabs::new(own).into());
    }
    views
}

fn plots(scene: &Scene) -> Vec<ContainerLike> {
    let track = &scene.track;
    let plots = [
        ("Depth, m", "plots/depth", !track.samples.is_empty()),
        ("Altitude, m", "plots/altitude", !track.altitudes_m.is_empty()),
        ("Residuals of fixes, m", "plots/residuals", !track.samples.is_empty()),
        ("Alignment error, px", "plots/alignment", scene.sheets.iter().any(|mosaic| !mosaic.links.is_empty())),
    ];
    plots
        .into_iter()
        .filter(|plot| plot.2)
        .map(|(name, path, _)| TimeSeriesView::new(name).with_origin(path).into())
        .collect()
}

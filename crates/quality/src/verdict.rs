//! Whether to trust a run, in a few sentences and key figures.

use divemap_core::duration::format_duration;
use divemap_core::warning::{Severity, Verdict, Warning};

use crate::format::{area, count, length, number, whole};
use crate::scene::{Sample, Scene};
use crate::series::finite_quantile;

/// What heads the report.
pub struct Synopsis {
    /// The gravest of the warnings, notes aside.
    pub verdict: Verdict,
    /// Whether there is anything to check.
    pub headline: String,
    /// A sentence each on the track, the mosaics and the map.
    pub sentences: Vec<String>,
    /// The label, the value and a note of each key figure.
    pub figures: Vec<(&'static str, String, String)>,
}

/// The size of an occupancy map.
#[derive(Clone, Copy)]
pub struct VoxelCount {
    /// The edge of a voxel.
    pub resolution_m: f64,
    /// How many are occupied.
    pub occupied: u64,
}

impl Synopsis {
    /// Of a run that gave these `warnings`, and placed all but `left_out` of its frames.
    pub fn new(scene: &Scene, warnings: &[Warning], left_out: usize, voxels: Option<VoxelCount>) -> Self {
        let verdict = Verdict::of(warnings);
        let to_check = warnings.iter().filter(|warning| warning.severity > Severity::Note).count();
        let headline = match verdict {
            Verdict::Good if warnings.is_empty() => "No problems found".to_owned(),
            Verdict::Good => format!("Nothing looks wrong, but read {}", count(warnings.len(), "note", "notes")),
            Verdict::Check => format!("Check {} before you hand this over", count(to_check, "warning", "warnings")),
            _ => "These results are wrong: do not hand them over".to_owned(),
        };
        let map = voxels.map(|voxels| map_sentence(scene, voxels));
        let sentences = [track_sentence(scene), mosaic_sentence(scene, left_out), map].into_iter().flatten().collect();
        Self { verdict, headline, sentences, figures: key_figures(scene, voxels) }
    }
}

/// The median and the worst radius of 95 %, unless the track states no errors.
fn uncertainty_m(scene: &Scene) -> Option<[f64; 2]> {
    let radius = |share| finite_quantile(scene.track.samples.iter().map(Sample::radius_95_m), share);
    Some([radius(0.5)?, radius(1.0)?]).filter(|radii| radii[1] > 0.0)
}

fn track_sentence(scene: &Scene) -> Option<String> {
    scene.track.samples.first()?;
    let Some([median, worst]) = uncertainty_m(scene).map(|radii| radii.map(length)) else {
        return Some("The track is taken as it was logged, with no estimate of its error.".to_owned());
    };
    Some(if scene.track.fixes.iter().any(|fix| fix.used) {
        format!(
            "By its own estimate the track is good to {median} for half of the dive, and to {worst} at worst (95 %)."
        )
    } else {
        format!("No fix ties the track down: it may have drifted by {worst} from where it began (95 %).")
    })
}

fn mosaic_sentence(scene: &Scene, left_out: usize) -> Option<String> {
    let mosaics = &scene.sheets;
    let placed: usize = mosaics.iter().map(|mosaic| mosaic.shots.len()).sum();
    let frames = match left_out {
        0 if placed == 0 => return None,
        0 if placed == 1 => "The one frame is".to_owned(),
        0 => format!("All {} frames are", whole(placed)),
        left_out => format!("{} of {} frames are", whole(placed), whole(placed + left_out)),
    };
    let into = if mosaics.len() > 1 { format!("{} separate mosaics", mosaics.len()) } else { "one mosaic".to_owned() };
    let unmatched = mosaics.iter().flat_map(|mosaic| mosaic.links_by_frame()).filter(|&(links, _)| links == 0).count();
    let rest = match mosaics.first() {
        None => return Some("No frame could be placed.".to_owned()),
        Some(mosaic) if !mosaic.metric => ", which has no scale, no north and no place on the Earth".to_owned(),
        Some(_) if unmatched > 0 => format!("; {} of them matched no other frame", whole(unmatched)),
        Some(_) => String::new(),
    };
    Some(format!("{frames} placed in {into}{rest}."))
}

fn map_sentence(scene: &Scene, voxels: VoxelCount) -> String {
    let in_own_frame = scene.georeference.is_none() && scene.track.samples.is_empty();
    let frame = if in_own_frame { ", in the scans' own frame" } else { "" };
    format!("The 3D map has voxels of {}{frame}.", length(voxels.resolution_m))
}

fn key_figures(scene: &Scene, voxels: Option<VoxelCount>) -> Vec<(&'static str, String, String)> {
    let mut figures = Vec::new();
    let samples = &scene.track.samples;
    if let Some([start_s, end_s]) = scene.span_s().filter(|_| !samples.is_empty()) {
        let steps = scene.track.stretches().flat_map(|stretch| stretch.windows(2));
        let travelled = steps.fold(0.0, |sum, pair| sum + (pair[1].xy() - pair[0].xy()).norm());
        figures.push(("Track", length(travelled), format!("in {}", format_duration(end_s - start_s))));
    }
    if let Some([median, worst]) = uncertainty_m(scene) {
        figures.push(("Position, 95 %", format!("±{}", length(median)), format!("±{} at worst", length(worst))));
    }
    if let fixes @ [_, ..] = &scene.track.fixes[..] {
        let used = fixes.iter().filter(|fix| fix.used).count();
        figures.push(("Fixes used", whole(used), format!("of {}", whole(fixes.len()))));
    }
    if let Some(first) = scene.sheets.first() {
        let holes = scene.sheets.iter().map(|mosaic| mosaic.coverage.holes.len()).sum();
        let holes = if holes == 0 { "no holes".to_owned() } else { count(holes, "hole", "holes") };
        let size = format!("{} × {}", whole(first.size_px[0] as usize), whole(first.size_px[1] as usize));
        if first.metric {
            let covered = scene.sheets.iter().filter(|mosaic| mosaic.metric).map(|mosaic| mosaic.coverage.area).sum();
            figures.push(("Area covered", area(covered), holes));
            figures.push(("Mosaic pixel", length(first.pixel), format!("{size} px")));
        } else {
            figures.push(("Mosaic", format!("{size} px"), holes));
        }
    }
    let links = || scene.sheets.iter().flat_map(|mosaic| &mosaic.links);
    if let Some(error_px) = finite_quantile(links().map(|link| link.error_px), 0.5) {
        let note = format!("median of {}", count(links().count(), "link", "links"));
        figures.push(("Frames agree to", format!("{} px", number(error_px, 2)), note));
    }
    if let Some(voxels) = voxels {
        let note = format!("of {} each", length(voxels.resolution_m));
        figures.push(("Occupied voxels", whole(voxels.occupied as usize), note));
    }
    figures
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::scene::{Mosaic, PlacedFrame};

    #[test]
    fn the_tracks_length_leaves_out_a_silence() {
        let sample = |time_s: f64| Sample {
            time_s,
            map_from_vehicle: divemap_core::pose::Pose::translation(time_s, 0.0, 0.0),
            covariance_m2: nalgebra::Matrix2::zeros(),
            sigma_depth_m: 0.0,
            sigma_heading: 0.0,
        };
        let mut scene = Scene::default();
        scene.track.samples = [0.0, 20.0, 500.0, 520.0].map(sample).to_vec();
        assert_eq!(key_figures(&scene, None)[0].1, length(40.0));
    }

    #[test]
    fn the_verdict_counts_warnings_and_frames_and_says_what_a_mosaic_lacks() {
        let mosaic = Mosaic { shots: vec![PlacedFrame::default(); 3], ..Mosaic::default() };
        let warnings = [Warning::note("no-fixes", "", ""), Warning::check("links-fit-badly", "", "")];
        let verdict = Synopsis::new(&Scene { sheets: vec![mosaic], ..Scene::default() }, &warnings, 2, None);
        assert_eq!(verdict.headline, "Check 1 warning before you hand this over");
        let placed = "3 of 5 frames are placed in one mosaic, which has no scale, no north and no place on the Earth.";
        assert_eq!(verdict.sentences, [placed]);
        assert_eq!(Synopsis::new(&Scene::default(), &[], 0, None).headline, "No problems found");
    }
}

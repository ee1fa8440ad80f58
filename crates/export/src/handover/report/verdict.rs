//! The top of the page: whether to trust the run, what to do about it, and the key figures.

use super::Report;
use super::page::Page;
use crate::handover::findings::Finding;
use crate::handover::finite_quantile;
use crate::handover::scene::{Sample, Scene};
use crate::handover::words::{Text, area, count, duration, length, number, whole};

/// More warnings than this are folded away on a screen.
const MOST_OPEN_WARNINGS: usize = 8;

pub(super) fn write(page: &mut Page, report: &Report<'_>) {
    let (class, sign, verdict) = match report.warnings.len() {
        0 => ("good", "✓", "No problems found".to_owned()),
        warnings => {
            ("check", "!", format!("Check {} before you hand this over", count(warnings, "warning", "warnings")))
        }
    };
    let sentences = [track_words(report.scene), mosaic_words(report), map_words(report)];
    writeln!(
        page,
        r#"<section id="verdict"><div class="verdict {class}"><h2><span aria-hidden="true">{sign}</span>{verdict}</h2><p>{}</p>"#,
        Text(&sentences.into_iter().flatten().collect::<Vec<_>>().join(" "))
    );
    let (open, folded) = report.warnings.split_at(report.warnings.len().min(MOST_OPEN_WARNINGS));
    write_warnings(page, open, 0);
    if !folded.is_empty() {
        write!(page, r#"<details class="printed"><summary>{} more</summary>"#, folded.len());
        write_warnings(page, folded, open.len());
        write!(page, "</details>");
    }
    write!(page, r#"</div><dl class="figures">"#);
    for (label, value, note) in figures(report) {
        write!(page, "<div><dt>{label}</dt><dd>{}</dd><dd>{}</dd></div>", Text(&value), Text(&note));
    }
    writeln!(page, "</dl>");
}

fn write_warnings(page: &mut Page, warnings: &[Finding], before: usize) {
    if warnings.is_empty() {
        return;
    }
    write!(page, r#"<ol start="{}">"#, before + 1);
    for warning in warnings {
        write!(page, "<li><strong>");
        page.prose(&sentence(&warning.message));
        write!(page, "</strong> <span>");
        page.prose(&sentence(&warning.advice));
        if let Some([low, high]) = warning.place {
            let map = super::map::id(warning.own_sheet);
            write!(
                page,
                r##" <a href="#{map}" data-show="{} {} {} {}">Show on the map</a>"##,
                low.x, low.y, high.x, high.y
            );
        }
        writeln!(page, "</span></li>");
    }
    write!(page, "</ol>");
}

/// A terminal's message as a sentence. A first word that may be a name keeps its case.
fn sentence(message: &str) -> String {
    let mut text = message.to_owned();
    if message
        .split(' ')
        .next()
        .is_some_and(|word| !word.is_empty() && word.bytes().all(|byte| byte.is_ascii_lowercase()))
    {
        text[..1].make_ascii_uppercase();
    }
    if !text.is_empty() && !text.ends_with(['.', '?']) {
        text.push('.');
    }
    text
}

/// The median and the worst radius of 95 %, unless the track states no errors.
fn uncertainty_m(scene: &Scene) -> Option<[f64; 2]> {
    let radius = |share| finite_quantile(scene.track.samples.iter().map(Sample::radius_95_m), share);
    Some([radius(0.5)?, radius(1.0)?]).filter(|radii| radii[1] > 0.0)
}

fn track_words(scene: &Scene) -> Option<String> {
    scene.track.samples.first()?;
    let Some([typical, worst]) = uncertainty_m(scene).map(|radii| radii.map(length)) else {
        return Some("The track is taken as it was logged, with no estimate of its error.".to_owned());
    };
    Some(if scene.track.fixes.iter().any(|fix| fix.used) {
        format!(
            "By its own estimate the track is good to {typical} for half of the dive, and to {worst} at worst (95 %)."
        )
    } else {
        format!("No fix ties the track down: it may have drifted by {worst} from where it began (95 %).")
    })
}

fn mosaic_words(report: &Report<'_>) -> Option<String> {
    let sheets = &report.scene.sheets;
    let placed: usize = sheets.iter().map(|sheet| sheet.shots.len()).sum();
    let frames = match report.left_out.len() {
        0 if placed == 0 => return None,
        0 if placed == 1 => "The one frame is".to_owned(),
        0 => format!("All {} frames are", whole(placed)),
        left_out => format!("{} of {} frames are", whole(placed), whole(placed + left_out)),
    };
    let into = if sheets.len() > 1 { format!("{} separate mosaics", sheets.len()) } else { "one mosaic".to_owned() };
    let unmatched = sheets.iter().flat_map(|sheet| sheet.links_by_shot()).filter(|&(links, _)| links == 0).count();
    let rest = match sheets.first() {
        None => return Some("No frame could be placed.".to_owned()),
        Some(sheet) if !sheet.metric => ", which has no scale, no north and no place on the Earth".to_owned(),
        Some(_) if unmatched > 0 => format!("; {} of them matched no other frame", whole(unmatched)),
        Some(_) => String::new(),
    };
    Some(format!("{frames} placed in {into}{rest}."))
}

fn map_words(report: &Report<'_>) -> Option<String> {
    let voxels = report.voxels?;
    let frame = if report.scene.georeference.is_none() && report.scene.track.samples.is_empty() {
        ", in the scans' own frame"
    } else {
        ""
    };
    Some(format!("The 3D map has voxels of {}{frame}.", length(voxels.resolution_m)))
}

/// Labels, values and notes.
fn figures(report: &Report<'_>) -> Vec<(&'static str, String, String)> {
    let (scene, mut figures) = (report.scene, Vec::new());
    let samples = &scene.track.samples;
    if let Some([start_s, end_s]) = scene.span_s().filter(|_| !samples.is_empty()) {
        let travelled = samples.windows(2).fold(0.0, |sum, pair| sum + (pair[1].xy() - pair[0].xy()).norm());
        figures.push(("Track", length(travelled), format!("in {}", duration(end_s - start_s))));
    }
    if let Some([typical, worst]) = uncertainty_m(scene) {
        figures.push(("Position, 95 %", format!("±{}", length(typical)), format!("±{} at worst", length(worst))));
    }
    if let fixes @ [_, ..] = &scene.track.fixes[..] {
        let used = fixes.iter().filter(|fix| fix.used).count();
        figures.push(("Fixes used", whole(used), format!("of {}", whole(fixes.len()))));
    }
    if let Some(first) = scene.sheets.first() {
        let holes = scene.sheets.iter().map(|sheet| sheet.coverage.holes.len()).sum();
        let holes = if holes == 0 { "no holes".to_owned() } else { count(holes, "hole", "holes") };
        let size = format!("{} × {}", whole(first.size_px[0] as usize), whole(first.size_px[1] as usize));
        if first.metric {
            let covered = scene.sheets.iter().filter(|sheet| sheet.metric).map(|sheet| sheet.coverage.area).sum();
            figures.push(("Area covered", area(covered), holes));
            figures.push(("Mosaic pixel", length(first.pixel), format!("{size} px")));
        } else {
            figures.push(("Mosaic", format!("{size} px"), holes));
        }
    }
    let links = || scene.sheets.iter().flat_map(|sheet| &sheet.links);
    if let Some(error_px) = finite_quantile(links().map(|link| link.error_px), 0.5) {
        let note = format!("median of {}", count(links().count(), "link", "links"));
        figures.push(("Frames agree to", format!("{} px", number(error_px, 2)), note));
    }
    if let Some(voxels) = report.voxels {
        figures.push((
            "Occupied voxels",
            whole(voxels.occupied as usize),
            format!("of {} each", length(voxels.resolution_m)),
        ));
    }
    figures
}

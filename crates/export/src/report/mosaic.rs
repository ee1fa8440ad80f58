//! How the frames were joined, what they cover, and which were left out.

use divemap_core::camera::{Camera, Lens};
use divemap_quality::findings::place_on;
use divemap_quality::format::{area, number, percent, whole};
use divemap_quality::scene::{Mosaic, Scene};
use divemap_quality::series::finite_quantile;

use super::chart::{Axis, Chart, Scale, Series};
use super::content::Report;
use super::page::Page;

const WORST_LINKS: usize = 5;

pub(super) fn add(page: &mut Page<'_>, report: &Report<'_>) {
    let scene = report.scene;
    if scene.sheets.is_empty() && report.left_out.is_empty() {
        return;
    }
    page.section("mosaic", "Mosaic");
    let headings = ["Mosaic", "#Frames", "#Links", "#Median error, px", "#Size, px", "#Covered", "#Seen twice or more"];
    page.table(headings, scene.sheets.iter().map(mosaic_row));
    add_links(page, scene);
    if scene.sheets.iter().any(|mosaic| !mosaic.coverage.holes.is_empty()) {
        page.heading("Holes in the coverage");
        let rows = scene.sheets.iter().flat_map(|mosaic| {
            (1..).zip(&mosaic.coverage.holes).map(|(number, hole)| {
                let place = place_on(scene, mosaic, hole.centre);
                [format!("Hole {number}"), format!("{}.tif", mosaic.name), place, size(mosaic, hole.area)]
            })
        });
        page.table(["Hole", "Mosaic", "Place", "#Area"], rows);
    }
    if !scene.cameras.is_empty() {
        page.heading("Camera, as used");
        let headings = ["Sensor", "#Frame, px", "#Focal length, px", "#Centre, px", "Distortion"];
        page.table(headings, scene.cameras.iter().map(camera_row));
    }
    if !report.left_out.is_empty() {
        page.heading("Frames that are in no mosaic");
        page.table(["`Frame", "Why"], report.left_out.iter().map(|(name, why)| [name.clone(), why.clone()]));
    }
}

fn size(mosaic: &Mosaic, square_units: f64) -> String {
    if mosaic.metric {
        area(square_units)
    } else {
        format!("{} Mpx", number(square_units / mosaic.pixel.powi(2) / 1e6, 2))
    }
}

fn mosaic_row(mosaic: &Mosaic) -> [String; 7] {
    let error_px = finite_quantile(mosaic.links.iter().map(|link| link.error_px), 0.5);
    [
        format!("{}.tif", mosaic.name),
        whole(mosaic.shots.len()),
        whole(mosaic.links.len()),
        number(error_px.unwrap_or(f64::NAN), 2),
        mosaic.size_px.map(|side| whole(side as usize)).join(" × "),
        size(mosaic, mosaic.coverage.area),
        percent(mosaic.coverage.overlap_area / mosaic.coverage.area),
    ]
}

fn add_links(page: &mut Page<'_>, scene: &Scene) {
    let mut links: Vec<_> =
        scene.sheets.iter().flat_map(|mosaic| mosaic.links.iter().map(move |link| (mosaic, link))).collect();
    if links.is_empty() {
        return;
    }
    let frames: Vec<_> = scene.sheets.iter().flat_map(Mosaic::links_by_frame).collect();
    let axis = Axis::Frames(frames.len());
    let numbered = || (1..).map(f64::from).zip(&frames);
    let counts = |linked| {
        numbered().filter(|(_, frame)| (frame.0 > 0) == linked).map(|(at, frame)| [at, frame.0 as f64]).collect()
    };
    let series = [Series::Dots("first", "", counts(true)), Series::Dots("bad", "No match", counts(false))];
    page.chart(Chart::plot("Links of each frame, in the order taken", axis, Scale::FromZero, &series, &[]));
    let errors = Series::Dots("first", "", numbered().filter_map(|(at, frame)| Some([at, frame.1?])).collect());
    page.chart(Chart::plot("Error of each frame's matches after alignment, px", axis, Scale::FromZero, &[errors], &[]));

    page.heading("The links that fit worst");
    links.sort_by(|a, b| b.1.error_px.total_cmp(&a.1.error_px));
    let rows = links.iter().take(WORST_LINKS).map(|(mosaic, link)| {
        let [a, b] = link.shots.map(|frame| &mosaic.shots[frame]);
        let place = place_on(scene, mosaic, (a.centre.xy().coords + b.centre.xy().coords) / 2.0);
        [a.name.clone(), b.name.clone(), place, whole(link.matches), number(link.error_px, 2)]
    });
    page.table(["`Frame", "`and frame", "Place", "#Matches", "#Error, px"], rows);
}

fn camera_row((name, camera): &(String, Camera)) -> [String; 5] {
    let terms = |names: &str, values: &[f64]| {
        let terms = names.split(' ').zip(values).filter(|(_, value)| **value != 0.0);
        terms.map(|(name, &value)| format!("{name} {}", number(value, 3))).collect::<Vec<_>>().join(", ")
    };
    let distortion = match camera.lens {
        Lens::Brown(values) if camera.lens != Lens::IDEAL => terms("k1 k2 p1 p2 k3 k4 k5 k6", &values),
        Lens::Fisheye(values) => format!("fisheye {}", terms("k1 k2 k3 k4", &values)),
        _ => "none".to_owned(),
    };
    let [focal, centre] = [camera.focal_px, camera.centre_px].map(|pair| format!("{:.1}, {:.1}", pair.x, pair.y));
    [name.clone(), format!("{} × {}", camera.size_px[0], camera.size_px[1]), focal, centre, distortion]
}

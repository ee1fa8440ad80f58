//! How the frames were joined, what they cover, and which were left out.

use divemap_core::camera::{Camera, Lens};

use super::Report;
use super::chart::{self, Axis, Scale, Series};
use super::page::Page;
use crate::handover::findings::place_on;
use crate::handover::finite_quantile;
use crate::handover::scene::{Scene, Sheet};
use crate::handover::words::{area, number, percent, whole};

const WORST_LINKS: usize = 5;

pub(super) fn write(page: &mut Page, report: &Report<'_>) {
    let scene = report.scene;
    if scene.sheets.is_empty() && report.left_out.is_empty() {
        return;
    }
    page.section("mosaic", "Mosaic");
    let headings = ["Mosaic", "#Frames", "#Links", "#Median error, px", "#Size, px", "#Covered", "#Seen twice or more"];
    page.table(headings, scene.sheets.iter().map(sheet_row));
    write_links(page, scene);
    if scene.sheets.iter().any(|sheet| !sheet.coverage.holes.is_empty()) {
        page.heading("Holes in the coverage");
        let rows = scene.sheets.iter().flat_map(|sheet| {
            (1..).zip(&sheet.coverage.holes).map(|(number, hole)| {
                [
                    format!("Hole {number}"),
                    format!("{}.tif", sheet.name),
                    place_on(scene, sheet, hole.centre),
                    size(sheet, hole.area),
                ]
            })
        });
        page.table(["Hole", "Mosaic", "Place", "#Area"], rows);
    }
    if !scene.cameras.is_empty() {
        page.heading("Camera, as used");
        page.table(
            ["Sensor", "#Frame, px", "#Focal length, px", "#Centre, px", "Distortion"],
            scene.cameras.iter().map(camera_row),
        );
    }
    if !report.left_out.is_empty() {
        page.heading("Frames that are in no mosaic");
        page.table(["`Frame", "Why"], report.left_out.iter().map(|(name, why)| [name.clone(), why.clone()]));
    }
}

fn size(sheet: &Sheet, square_units: f64) -> String {
    if sheet.metric {
        area(square_units)
    } else {
        format!("{} Mpx", number(square_units / sheet.pixel.powi(2) / 1e6, 2))
    }
}

fn sheet_row(sheet: &Sheet) -> [String; 7] {
    let error_px = finite_quantile(sheet.links.iter().map(|link| link.error_px), 0.5);
    [
        format!("{}.tif", sheet.name),
        whole(sheet.shots.len()),
        whole(sheet.links.len()),
        number(error_px.unwrap_or(f64::NAN), 2),
        sheet.size_px.map(|side| whole(side as usize)).join(" × "),
        size(sheet, sheet.coverage.area),
        percent(sheet.coverage.overlap_area / sheet.coverage.area),
    ]
}

fn write_links(page: &mut Page, scene: &Scene) {
    let mut links: Vec<_> =
        scene.sheets.iter().flat_map(|sheet| sheet.links.iter().map(move |link| (sheet, link))).collect();
    if links.is_empty() {
        return;
    }
    let shots: Vec<_> = scene.sheets.iter().flat_map(Sheet::links_by_shot).collect();
    let (axis, numbered) = (Axis::Frames(shots.len()), || (1..).map(f64::from).zip(&shots));
    let counts =
        |linked| numbered().filter(|(_, shot)| (shot.0 > 0) == linked).map(|(at, shot)| [at, shot.0 as f64]).collect();
    let series = [Series::Dots("first", "", counts(true)), Series::Dots("bad", "No match", counts(false))];
    chart::write(page, "Links of each frame, in the order taken", axis, Scale::FromZero, &series, &[]);
    let errors = Series::Dots("first", "", numbered().filter_map(|(at, shot)| Some([at, shot.1?])).collect());
    chart::write(page, "Error of each frame's matches after alignment, px", axis, Scale::FromZero, &[errors], &[]);

    page.heading("The links that fit worst");
    links.sort_by(|a, b| b.1.error_px.total_cmp(&a.1.error_px));
    let rows = links.iter().take(WORST_LINKS).map(|(sheet, link)| {
        let [a, b] = link.shots.map(|shot| &sheet.shots[shot]);
        let place = place_on(scene, sheet, (a.centre.xy().coords + b.centre.xy().coords) / 2.0);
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

//! The zoomable maps: one of the map frame, and one for each mosaic that has a plane of its own.

use std::f64::consts::TAU;
use std::io;

use image::{DynamicImage, GrayImage};

use super::Report;
use super::page::{Page, Path};
use crate::handover::findings::fix_outages;
use crate::handover::scene::{Overview, SIGMAS_95, Sample, Scene, Sheet, Xy};
use crate::handover::words::{Text, round_step, whole};
use crate::handover::{bounds, evenly};
use crate::raster::write_jpeg;

/// The drawing's width in its own units, and the limits of its height.
const WIDTH: f64 = 1000.0;
const HEIGHTS: [f64; 2] = [420.0, 720.0];
/// The most points of a line, and marks or shapes of a layer.
const MOST_POINTS: usize = 8000;
const MOST_MARKS: usize = 4000;
const MOST_NUMBERED_HOLES: usize = 30;
const ELLIPSES: usize = 40;

/// The name in the page of the main map, or of a sheet's own.
pub(super) fn id(own_sheet: Option<usize>) -> String {
    own_sheet.map_or_else(|| "site-map".to_owned(), |sheet| format!("sheet-{sheet}"))
}

pub(super) fn write(page: &mut Page, report: &Report<'_>) -> io::Result<()> {
    let scene = report.scene;
    let plan = report.voxels.map(|voxels| voxels.plan());
    let used = scene.track.fixes.iter().filter(|fix| fix.used).map(|fix| fix.position.xy().coords);
    // Under a mosaic the 3D map is hidden at first, and its wider swath would only leave a margin.
    let has_picture = scene.sheets.iter().zip(report.overviews).any(|(sheet, _)| sheet.on_map);
    let boxes =
        scene.sheets_on_map().map(Sheet::bounds).chain(plan.as_ref().filter(|_| !has_picture).map(|plan| plan.bounds));
    let extent = bounds(scene.track.samples.iter().map(Sample::xy).chain(used).chain(boxes.flatten()));
    if extent.is_some() || !scene.sheets.is_empty() {
        page.section("map", "Map");
    }
    if let Some(extent) = extent {
        let mut map = Map::new(page, scene, None, extent);
        let pictures: Vec<_> = scene.sheets.iter().zip(report.overviews).filter(|(sheet, _)| sheet.on_map).collect();
        plan.iter().try_for_each(|plan| map.heights(plan, !has_picture))?;
        pictures.iter().try_for_each(|(sheet, overview)| map.mosaic(sheet, overview))?;
        let sheets: Vec<_> = scene.sheets_on_map().collect();
        map.frames(&sheets, !has_picture);
        map.track();
        map.holes(&sheets);
        map.finish(bounds(sheets.iter().flat_map(|sheet| sheet.bounds())));
    }
    for (index, sheet) in scene.sheets.iter().enumerate().filter(|(_, sheet)| !sheet.on_map) {
        let overview = report.overviews.get(index);
        if overview.is_some() || report.overviews.is_empty() {
            let mut map = Map::new(page, scene, Some(index), sheet.bounds());
            overview.map(|overview| map.mosaic(sheet, overview)).transpose()?;
            map.frames(&[sheet], overview.is_none());
            map.holes(&[sheet]);
            map.finish(None);
        }
    }
    Ok(())
}

/// A map being drawn.
struct Map<'a> {
    page: &'a mut Page,
    scene: &'a Scene,
    own_sheet: Option<&'a Sheet>,
    /// The plane point at the drawing's top left corner, and the plane's units in one of the drawing's.
    top_left: Xy,
    unit: f64,
    /// The class and the label of each layer, and whether it is shown at first.
    layers: Vec<(&'static str, &'static str, bool)>,
}

impl<'a> Map<'a> {
    fn new(page: &'a mut Page, scene: &'a Scene, own_sheet: Option<usize>, [low, high]: [Xy; 2]) -> Self {
        let extent = (high - low).map(|side| side.max(0.1) * 1.1);
        let height = (WIDTH * extent.y / extent.x).clamp(HEIGHTS[0], HEIGHTS[1]).round();
        let unit = (extent.x / WIDTH).max(extent.y / height);
        let top_left = (low + high) / 2.0 + Xy::new(-WIDTH, height) * unit / 2.0;
        write!(
            page,
            r#"<figure class="map" id="{}" data-plane="{} {} {unit}"><div class="view" tabindex="0"><svg viewBox="0 0 {WIDTH} {height}" role="img" aria-label="Map"><g class="world">"#,
            id(own_sheet),
            top_left.x,
            top_left.y
        );
        Self { page, scene, own_sheet: own_sheet.map(|sheet| &scene.sheets[sheet]), top_left, unit, layers: Vec::new() }
    }

    fn at(&self, point: Xy) -> [f64; 2] {
        [(point.x - self.top_left.x) / self.unit, (self.top_left.y - point.y) / self.unit]
    }

    /// Lists a layer, and gives the attribute of its elements.
    fn layer(&mut self, class: &'static str, label: &'static str, shown: bool) -> String {
        if !self.layers.contains(&(class, label, shown)) {
            self.layers.push((class, label, shown));
        }
        format!(r#"class="{class}{}""#, if shown { "" } else { " off" })
    }

    fn draw(&mut self, class: &'static str, label: &'static str, shown: bool, trace: impl FnOnce(&Self, &mut Path)) {
        let mut path = Path::default();
        trace(self, &mut path);
        if !path.0.is_empty() {
            let layer = self.layer(class, label, shown);
            // The first path is a rim, which sets the second off from any seabed.
            writeln!(self.page, r#"<g {layer}><path d="{0}"/><path d="{0}"/></g>"#, path.0);
        }
    }

    fn placed(&self, [low, high]: [Xy; 2]) -> String {
        let ([x, y], size) = (self.at(Xy::new(low.x, high.y)), (high - low) / self.unit);
        format!(r#"x="{x:.3}" y="{y:.3}" width="{:.3}" height="{:.3}" preserveAspectRatio="none""#, size.x, size.y)
    }

    fn heights(&mut self, plan: &Overview, shown: bool) -> io::Result<()> {
        let (layer, placed) = (self.layer("heights", "3D map", shown), self.placed(plan.bounds));
        write!(self.page, r#"<image {layer} {placed} href=""#);
        self.page.embed_png(&plan.picture)?;
        writeln!(self.page, r#""/>"#);
        Ok(())
    }

    /// A JPEG is several times smaller than a PNG, but needs a mask for its outline.
    fn mosaic(&mut self, sheet: &Sheet, overview: &Overview) -> io::Result<()> {
        let (layer, placed) = (self.layer("mosaic", "Mosaic", true), self.placed(overview.bounds));
        let (picture, name, mut jpeg) = (&overview.picture, Text(&sheet.name), Vec::new());
        write_jpeg(&mut jpeg, picture, 82)?;
        write!(self.page, r#"<mask id="outline-{name}"><image {placed} href=""#);
        self.page.embed_png(&alpha(picture).into())?;
        write!(self.page, r#""/></mask><image {layer} {placed} mask="url(#outline-{name})" href=""#);
        self.page.embed("jpeg", &jpeg);
        writeln!(self.page, r#""/>"#);
        Ok(())
    }

    fn frames(&mut self, sheets: &[&Sheet], shown: bool) {
        let shots: Vec<_> = sheets.iter().flat_map(|sheet| &sheet.shots).collect();
        self.draw("footprints", "Footprints", shown, |map, path| {
            evenly(&shots, MOST_MARKS).for_each(|shot| path.ring(shot.footprint.iter().map(|&point| map.at(point))));
        });
        let ends =
            sheets.iter().flat_map(|sheet| sheet.links.iter().map(|link| link.shots.map(|shot| &sheet.shots[shot])));
        let ends: Vec<_> = ends.collect();
        self.draw("links", "Links between frames", shown, |map, path| {
            for pair in evenly(&ends, MOST_POINTS) {
                path.line(pair.map(|shot| map.at(shot.centre.xy().coords)));
            }
        });
        self.draw("unmatched", "Frames with no match", true, |map, path| {
            let shots = sheets.iter().flat_map(|sheet| sheet.shots.iter().zip(sheet.links_by_shot()));
            let unmatched = shots.filter(|(_, (links, _))| *links == 0).take(MOST_MARKS);
            unmatched.for_each(|(shot, _)| path.dot(map.at(shot.centre.xy().coords)));
        });
    }

    fn track(&mut self) {
        let (scene, track) = (self.scene, &self.scene.track);
        self.draw("ellipses", "Uncertainty, 95 %", false, |map, path| {
            for sample in evenly(&track.samples, ELLIPSES) {
                let [long, short] = sample.ellipse_m().map(|axis| axis * SIGMAS_95);
                let angles = (0..32).map(|step| (f64::from(step) / 32.0 * TAU).sin_cos());
                path.ring(angles.map(|(sin, cos)| map.at(sample.xy() + long * cos + short * sin)));
            }
        });
        self.draw("reckoned", "Dead reckoning", scene.sheets.is_empty(), |map, path| {
            path.line(evenly(&track.dead_reckoning, MOST_POINTS).map(|(_, point)| map.at(point.xy().coords)));
        });
        self.draw("track", "Track", true, |map, path| {
            path.line(evenly(&track.samples, MOST_POINTS).map(|sample| map.at(sample.xy())));
        });
        self.draw("outage", "Track with no fixes", true, |map, path| {
            for samples in fix_outages(scene).into_iter().map(|outage| track.between(outage)) {
                let most = 2 + MOST_POINTS * samples.len() / track.samples.len().max(1);
                path.line(evenly(samples, most).map(|sample| map.at(sample.xy())));
            }
        });
        for (class, label, used) in [("fixes", "Fixes", true), ("rejected", "Rejected fixes", false)] {
            let fixes: Vec<_> = track.fixes.iter().filter(|fix| fix.used == used).collect();
            self.draw(class, label, true, |map, path| {
                evenly(&fixes, MOST_MARKS).for_each(|fix| path.dot(map.at(fix.position.xy().coords)));
            });
        }
        for (sample, text) in
            track.samples.first().zip(Some("Start")).into_iter().chain(track.samples.last().zip(Some("End")))
        {
            self.label("track", sample.xy(), text);
        }
    }

    fn holes(&mut self, sheets: &[&Sheet]) {
        self.draw("holes", "Holes in coverage", true, |map, path| {
            for hole in sheets.iter().flat_map(|sheet| &sheet.coverage.holes).take(MOST_MARKS) {
                path.ring(hole.outline.iter().map(|&point| map.at(point)));
            }
        });
        for (number, hole) in sheets.iter().flat_map(|sheet| (1..=MOST_NUMBERED_HOLES).zip(&sheet.coverage.holes)) {
            self.label("holes", hole.centre, &format!("Hole {number}"));
        }
    }

    fn label(&mut self, class: &str, point: Xy, text: &str) {
        let [x, y] = self.at(point);
        writeln!(
            self.page,
            r#"<g class="{class}" transform="translate({x:.2} {y:.2})"><text y="-8">{text}</text></g>"#
        );
    }

    /// Adds the controls, the scale bar, the north arrow and the legend.
    fn finish(mut self, mosaics: Option<[Xy; 2]>) {
        write!(self.page, r#"</g></svg><div class="tools"><button data-zoom="2" aria-label="Zoom in">+</button>"#);
        write!(
            self.page,
            r#"<button data-zoom="0.5" aria-label="Zoom out">−</button><button data-zoom="0">All</button>"#
        );
        if let Some([low, high]) = mosaics.filter(|[low, high]| (high - low).max() < 0.3 * WIDTH * self.unit) {
            write!(self.page, r#"<button data-show="{} {} {} {}">Mosaic</button>"#, low.x, low.y, high.x, high.y);
        }
        write!(self.page, "</div>");
        let caption = self.bearings();
        write!(self.page, r#"</div><div class="legend">"#);
        for (class, label, shown) in self.layers {
            write!(
                self.page,
                r#"<label><input type="checkbox" value="{class}" autocomplete="off"{}><svg viewBox="0 0 22 12" aria-hidden="true"><g class="{class} key">{shape}{shape}</g></svg>{label}</label>"#,
                if shown { " checked" } else { "" },
                shape = match class {
                    "fixes" | "rejected" | "unmatched" => r#"<path d="M11 6h.01"/>"#,
                    "track" | "outage" | "reckoned" | "links" => r#"<path d="M2 6h18"/>"#,
                    _ => r#"<path d="M3 1.5h16v9H3z"/>"#,
                }
            );
        }
        writeln!(
            self.page,
            r#"</div><figcaption>{} <span class="hint">Drag to move. Double-click, or click and scroll, to zoom.</span></figcaption></figure>"#,
            Text(&caption)
        );
    }

    /// Adds what tells size, direction and place, and gives a caption that explains it.
    fn bearings(&mut self) -> String {
        let site = self.scene.georeference.as_ref().filter(|_| self.own_sheet.is_none());
        let pixels = self.own_sheet.filter(|sheet| !sheet.metric);
        let (name, scale) = pixels.map_or(("m", self.unit), |sheet| ("px", self.unit / sheet.pixel));
        let bar = round_step(scale * WIDTH / 5.0);
        let text = if bar < 1.0 { format!("{bar:.*}", -bar.log10().floor() as usize) } else { whole(bar as usize) };
        let width = bar / scale / WIDTH * 100.0;
        write!(
            self.page,
            r#"<div class="scale" data-scale="{scale}" data-unit="{name}" style="width:{width:.3}%">{text} {name}</div>"#
        );

        // The pointer's place is the first pair plus the second times the plane's x and y.
        let (labels, zero, factors) = match (site, self.own_sheet) {
            (Some(site), _) => ("E N", site.grid_origin(), Xy::repeat(1.0 / site.crs().metres_per_unit())),
            (None, Some(sheet)) => {
                let factors = Xy::new(1.0, -1.0) / sheet.pixel;
                ("column row", -sheet.top_left.component_mul(&factors), factors)
            }
            (None, None) => ("x y", Xy::zeros(), Xy::repeat(1.0)),
        };
        write!(
            self.page,
            r#"<output data-axes="{labels}" data-grid="{} {} {} {}"></output>"#,
            zero.x, zero.y, factors.x, factors.y
        );

        let Some(site) = site else {
            return match self.own_sheet {
                Some(sheet) if sheet.metric => format!("{}.tif: a wall, seen from the front.", sheet.name),
                Some(sheet) => format!("{}.tif. It has no georeference, so its top need not be north.", sheet.name),
                None if self.scene.track.samples.is_empty() => {
                    "Seen from above in the data's own frame, with x to the right and y up.".to_owned()
                }
                None => {
                    self.north_arrow(0.0);
                    "Metres from the start of the track. North is where the heading reads zero.".to_owned()
                }
            };
        };
        let north = site.map_from_local([10.0, 0.0, 0.0].into()) - site.map_from_local([0.0; 3].into());
        let bearing_deg = north.x.atan2(north.y).to_degrees();
        self.north_arrow(bearing_deg);
        let corner = site.grid_from_map(self.top_left);
        let arrow = match bearing_deg {
            ..-0.05 => format!(", {:.1}° west of it", -bearing_deg),
            0.05.. => format!(", {bearing_deg:.1}° east of it"),
            _ => String::new(),
        };
        let corner = format!("The whole map's top left corner is at E {:.1}, N {:.1}.", corner.x, corner.y);
        format!("{}, grid north up. The arrow is true north{arrow}. {corner}", site.crs())
    }

    fn north_arrow(&mut self, bearing_deg: f64) {
        write!(
            self.page,
            r#"<svg class="north" viewBox="-24 -24 48 48" role="img" aria-label="North"><circle r="23"/><g transform="rotate({bearing_deg:.2})"><path d="M0-6 7 17 0 12-7 17z"/><text y="-9">N</text></g></svg>"#
        );
    }
}

/// The last band of an 8-bit picture.
fn alpha(picture: &DynamicImage) -> GrayImage {
    let bands = usize::from(picture.color().channel_count());
    let alpha = picture.as_bytes().chunks_exact(bands).map(|pixel| pixel[bands - 1]).collect();
    GrayImage::from_raw(picture.width(), picture.height(), alpha).unwrap_or_default()
}

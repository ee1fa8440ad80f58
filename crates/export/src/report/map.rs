//! The zoomable maps: one of the map frame, and one for each mosaic that has a plane of its own.

use std::f64::consts::TAU;
use std::io;

use divemap_quality::findings::fix_outages;
use divemap_quality::plane::{Xy, bounds};
use divemap_quality::scene::{Mosaic, SIGMAS_95, Sample, Scene};
use divemap_quality::series::evenly;
use image::{DynamicImage, GrayImage};

use super::content::Report;
use super::control;
use super::guide::Guide;
use super::svg::{Path, WIDTH};
use crate::overview::{Overview, png};
use crate::raster::{data_url, write_jpeg};

/// The limits of the drawing's height.
const MIN_HEIGHT: f64 = 420.0;
const MAX_HEIGHT: f64 = 720.0;
/// The maximum number of points of a line, and of marks or shapes of a layer.
const MAX_POINTS: usize = 8000;
const MAX_MARKS: usize = 4000;
const MAX_NUMBERED_HOLES: usize = 30;
const MAX_NAMED_POINTS: usize = 300;
const ELLIPSES: usize = 40;
const JPEG_QUALITY: u8 = 82;
/// Mosaics that take less than this share of the map's width get a button that zooms to them.
const SMALL_MOSAIC_SHARE: f64 = 0.3;

/// A map as its template takes it.
pub(super) struct Map {
    /// The index of the mosaic on whose plane it is; `None` for the map frame.
    pub(super) own_mosaic: Option<usize>,
    /// The plane point at the drawing's top left corner, and the plane's units in one of the drawing's.
    pub(super) top_left: Xy,
    pub(super) unit: f64,
    pub(super) height: f64,
    pub(super) features: Vec<Feature>,
    pub(super) layers: Vec<Layer>,
    pub(super) mosaic_bounds: Option<[Xy; 2]>,
    pub(super) guide: Guide,
}

/// An entry of the legend: its class in the style sheet, its label, and whether it is shown at first.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Layer {
    pub(super) class: &'static str,
    pub(super) label: &'static str,
    pub(super) shown: bool,
}

/// A picture's `mask` is a name and a data URL.
pub(super) enum Feature {
    Picture { layer: Layer, corner: [f64; 2], size: Xy, url: String, mask: Option<(String, String)> },
    Path { layer: Layer, path: Path },
    Label { class: &'static str, x: f64, y: f64, text: String },
}

pub(super) fn draw(report: &Report<'_>) -> io::Result<Vec<Map>> {
    let mut maps = Vec::from_iter(site_map(report)?);
    for (index, mosaic) in report.scene.sheets.iter().enumerate().filter(|(_, mosaic)| !mosaic.on_map) {
        let overview = report.overviews.get(index);
        if overview.is_some() || report.overviews.is_empty() {
            let mut map = Map::new(report.scene, Some(index), mosaic.bounds());
            overview.map(|overview| map.mosaic(mosaic, overview)).transpose()?;
            map.frames(&[mosaic], overview.is_none());
            map.holes(&[mosaic]);
            map.control(report, |other| other == index);
            maps.push(map);
        }
    }
    Ok(maps)
}

fn site_map(report: &Report<'_>) -> io::Result<Option<Map>> {
    let scene = report.scene;
    let mosaics: Vec<_> = scene.mosaics_on_map().collect();
    let pictures: Vec<_> = scene.sheets.iter().zip(report.overviews).filter(|(mosaic, _)| mosaic.on_map).collect();
    let plan = report.voxels.map(|voxels| voxels.plan());
    let used = scene.track.fixes.iter().filter(|fix| fix.used).map(|fix| fix.position.xy().coords);
    let mosaic_corners = || mosaics.iter().flat_map(|mosaic| mosaic.bounds());
    // Under a mosaic the 3D map is hidden at first, and its wider swath would only leave a margin.
    let plan_corners = plan.iter().filter(|_| pictures.is_empty()).flat_map(|plan| plan.bounds);
    let points = scene.track.samples.iter().map(Sample::xy).chain(used).chain(mosaic_corners()).chain(plan_corners);
    let Some(extent) = bounds(points) else { return Ok(None) };

    let mut map = Map::new(scene, None, extent);
    if let Some(plan) = plan {
        let layer = map.layer("heights", "3D map", pictures.is_empty());
        map.picture(layer, plan.bounds, data_url("image/png", &png(&plan.picture)?), None);
    }
    pictures.iter().try_for_each(|(mosaic, overview)| map.mosaic(mosaic, overview))?;
    map.frames(&mosaics, pictures.is_empty());
    map.track(scene);
    map.holes(&mosaics);
    map.control(report, |index| scene.sheets.get(index).is_some_and(|mosaic| mosaic.on_map));
    let small = SMALL_MOSAIC_SHARE * WIDTH * map.unit;
    map.mosaic_bounds = bounds(mosaic_corners()).filter(|[low, high]| (high - low).max() < small);
    Ok(Some(map))
}

impl Map {
    fn new(scene: &Scene, own_mosaic: Option<usize>, [low, high]: [Xy; 2]) -> Self {
        let extent = (high - low).map(|side| side.max(0.1) * 1.1);
        let height = (WIDTH * extent.y / extent.x).clamp(MIN_HEIGHT, MAX_HEIGHT).round();
        let unit = (extent.x / WIDTH).max(extent.y / height);
        let top_left = (low + high) / 2.0 + Xy::new(-WIDTH, height) * unit / 2.0;
        let guide = Guide::new(scene, own_mosaic.map(|index| &scene.sheets[index]), top_left, unit);
        Self {
            own_mosaic,
            top_left,
            unit,
            height,
            features: Vec::new(),
            layers: Vec::new(),
            mosaic_bounds: None,
            guide,
        }
    }

    fn at(&self, point: Xy) -> [f64; 2] {
        [(point.x - self.top_left.x) / self.unit, (self.top_left.y - point.y) / self.unit]
    }

    /// Lists a layer in the legend, once.
    fn layer(&mut self, class: &'static str, label: &'static str, shown: bool) -> Layer {
        let layer = Layer { class, label, shown };
        if !self.layers.contains(&layer) {
            self.layers.push(layer);
        }
        layer
    }

    fn draw(&mut self, class: &'static str, label: &'static str, shown: bool, trace: impl FnOnce(&Self, &mut Path)) {
        let mut path = Path::default();
        trace(self, &mut path);
        if !path.data.is_empty() {
            let layer = self.layer(class, label, shown);
            self.features.push(Feature::Path { layer, path });
        }
    }

    fn picture(&mut self, layer: Layer, [low, high]: [Xy; 2], url: String, mask: Option<(String, String)>) {
        let corner = self.at(Xy::new(low.x, high.y));
        self.features.push(Feature::Picture { layer, corner, size: (high - low) / self.unit, url, mask });
    }

    fn label(&mut self, class: &'static str, point: Xy, text: String) {
        let [x, y] = self.at(point);
        self.features.push(Feature::Label { class, x, y, text });
    }

    /// A JPEG is several times smaller than a PNG, but needs a mask for its outline.
    fn mosaic(&mut self, mosaic: &Mosaic, overview: &Overview) -> io::Result<()> {
        let mut jpeg = Vec::new();
        write_jpeg(&mut jpeg, &overview.picture, JPEG_QUALITY)?;
        let mask = data_url("image/png", &png(&alpha(&overview.picture).into())?);
        let layer = self.layer("mosaic", "Mosaic", true);
        self.picture(layer, overview.bounds, data_url("image/jpeg", &jpeg), Some((mosaic.name.clone(), mask)));
        Ok(())
    }

    fn frames(&mut self, mosaics: &[&Mosaic], shown: bool) {
        let frames: Vec<_> = mosaics.iter().flat_map(|mosaic| &mosaic.shots).collect();
        self.draw("footprints", "Footprints", shown, |map, path| {
            evenly(&frames, MAX_MARKS).for_each(|frame| path.ring(frame.footprint.iter().map(|&point| map.at(point))));
        });
        let ends = mosaics
            .iter()
            .flat_map(|mosaic| mosaic.links.iter().map(|link| link.shots.map(|frame| &mosaic.shots[frame])));
        let ends: Vec<_> = ends.collect();
        self.draw("links", "Links between frames", shown, |map, path| {
            for pair in evenly(&ends, MAX_POINTS) {
                path.line(pair.map(|frame| map.at(frame.centre.xy().coords)));
            }
        });
        self.draw("unmatched", "Frames with no match", true, |map, path| {
            let frames = mosaics.iter().flat_map(|mosaic| mosaic.shots.iter().zip(mosaic.links_by_frame()));
            let unmatched = frames.filter(|(_, (links, _))| *links == 0).take(MAX_MARKS);
            unmatched.for_each(|(frame, _)| path.dot(map.at(frame.centre.xy().coords)));
        });
    }

    fn track(&mut self, scene: &Scene) {
        let track = &scene.track;
        self.draw("ellipses", "Uncertainty, 95 %", false, |map, path| {
            for sample in evenly(&track.samples, ELLIPSES) {
                let [long, short] = sample.ellipse_m().map(|axis| axis * SIGMAS_95);
                let angles = (0..32).map(|step| (f64::from(step) / 32.0 * TAU).sin_cos());
                path.ring(angles.map(|(sin, cos)| map.at(sample.xy() + long * cos + short * sin)));
            }
        });
        self.draw("reckoned", "Dead reckoning", scene.sheets.is_empty(), |map, path| {
            path.line(evenly(&track.dead_reckoning, MAX_POINTS).map(|(_, point)| map.at(point.xy().coords)));
        });
        self.draw("track", "Track", true, |map, path| {
            for samples in track.stretches() {
                let count = 2 + MAX_POINTS * samples.len() / track.samples.len();
                path.line(evenly(samples, count).map(|sample| map.at(sample.xy())));
            }
        });
        self.draw("outage", "Track with no fixes", true, |map, path| {
            for samples in fix_outages(scene).into_iter().map(|outage| track.between(outage)) {
                let count = 2 + MAX_POINTS * samples.len() / track.samples.len().max(1);
                path.line(evenly(samples, count).map(|sample| map.at(sample.xy())));
            }
        });
        for (class, label, used) in [("fixes", "Fixes", true), ("rejected", "Rejected fixes", false)] {
            let fixes: Vec<_> = track.fixes.iter().filter(|fix| fix.used == used).collect();
            self.draw(class, label, true, |map, path| {
                evenly(&fixes, MAX_MARKS).for_each(|fix| path.dot(map.at(fix.position.xy().coords)));
            });
        }
        if let Some((first, last)) = track.samples.first().zip(track.samples.last()) {
            self.label("track", first.xy(), "Start".to_owned());
            self.label("track", last.xy(), "End".to_owned());
        }
    }

    /// The control points of the mosaics that `is_shown` takes, by their indices.
    fn control(&mut self, report: &Report<'_>, is_shown: impl Fn(usize) -> bool) {
        let points =
            Vec::from_iter(control::places(report.summary).filter(|point| is_shown(point.1)).take(MAX_NAMED_POINTS));
        self.draw("control", "Control", true, |map, path| points.iter().for_each(|point| path.dot(map.at(point.2))));
        points.into_iter().for_each(|(name, _, point)| self.label("control", point, name.to_owned()));
    }

    fn holes(&mut self, mosaics: &[&Mosaic]) {
        self.draw("holes", "Holes in coverage", true, |map, path| {
            for hole in mosaics.iter().flat_map(|mosaic| &mosaic.coverage.holes).take(MAX_MARKS) {
                path.ring(hole.outline.iter().map(|&point| map.at(point)));
            }
        });
        for (number, hole) in mosaics.iter().flat_map(|mosaic| (1..=MAX_NUMBERED_HOLES).zip(&mosaic.coverage.holes)) {
            self.label("holes", hole.centre, format!("Hole {number}"));
        }
    }
}

/// The last band of an 8-bit picture.
fn alpha(picture: &DynamicImage) -> GrayImage {
    let bands = usize::from(picture.color().channel_count());
    let alpha = picture.as_bytes().chunks_exact(bands).map(|pixel| pixel[bands - 1]).collect();
    GrayImage::from_raw(picture.width(), picture.height(), alpha).unwrap_or_default()
}

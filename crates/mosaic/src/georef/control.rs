//! Turns a user's control into the solver's: names into indices, and places into the map frame.

use std::collections::HashMap;

use divemap_core::control::{ControlTables, Mark, Position, name_key};
use divemap_core::frames::Frames;
use divemap_core::geodesy::{Crs, CrsError, Geodetic, Georeference};
use divemap_core::warning::Warning;
use nalgebra::{Vector2, Vector3};

use super::names::{FrameNames, all_names};
use super::priors::PosePriors;
use crate::align::{Bar, Control, MarkedPoint};

/// Two cameras fired together if their stamps are this close. A shorter baseline is a mount that was left at zero.
const MAX_STEREO_DELAY_S: f64 = 0.005;
const MIN_BASELINE_M: f64 = 0.01;

#[derive(Default)]
pub struct NamedControl {
    pub control: Control,
    /// Of its points.
    pub(super) names: Vec<String>,
    pub warnings: Vec<Warning>,
    indices: HashMap<String, usize>,
}

impl NamedControl {
    /// `targets` are frames, pixels and names. Surveyed positions are added by [`Self::place`].
    pub fn new(
        tables: &ControlTables,
        targets: impl Iterator<Item = (usize, Vector2<f64>, String)>,
        frames: &Frames,
    ) -> Self {
        let mut named = Self::default();
        for point in &tables.points {
            let index = named.index(&point.name);
            let own = &mut named.control.points[index];
            (own.z, own.sigma_m, own.is_check) = (point.height_m, point.sigma_m, point.is_check);
        }
        for bar in &tables.bars {
            let ends = bar.ends.each_ref().map(|name| named.index(name));
            named.control.bars.push(Bar { ends, length_m: bar.length_m, sigma_m: bar.sigma_m });
        }
        named.add_marks(tables, frames);
        for (frame, pixel, name) in targets {
            let index = named.index(&name);
            let own = &mut named.control.points[index];
            own.is_target |= own.marks.is_empty();
            own.marks.push((frame, pixel));
        }
        for point in &mut named.control.points {
            point.marks.sort_by_key(|mark| mark.0);
            point.marks.dedup_by_key(|mark| mark.0);
        }
        named.control.baselines = baselines(frames);
        named
    }

    /// Takes the dots that the frames of the sensor `name` show, of lasers that are so far apart.
    pub fn add_lasers(&mut self, name: &str, dots: Vec<(usize, [Vector2<f64>; 2])>, spacing_m: f64) {
        let message = format!("sensor {name}: too few of its frames show a pair of laser dots, so they give no scale");
        let advice = "the two dots must be the brightest spots of their colour";
        self.warnings.extend(dots.is_empty().then(|| Warning::check("control-unused", message, advice)));
        self.control.lasers.extend(dots.into_iter().map(|(frame, pixels)| (frame, pixels, spacing_m)));
    }

    fn index(&mut self, name: &str) -> usize {
        *self.indices.entry(name_key(name)).or_insert_with(|| {
            self.names.push(name.to_owned());
            self.control.points.push(MarkedPoint::default());
            self.names.len() - 1
        })
    }

    fn add_marks(&mut self, tables: &ControlTables, frames: &Frames) {
        let (names, mut unknown, mut outside) = (FrameNames::new(&all_names(frames)), Vec::new(), Vec::new());
        for mark in &tables.marks {
            let index = self.index(&mark.name);
            let is_inside = |frame| {
                (0..2).all(|axis| (-1.0..=f64::from(frames.source.size_px(frame)[axis])).contains(&mark.pixel[axis]))
            };
            match names.find(&mark.image) {
                None => unknown.push(mark),
                // Screening left it out, and has said so.
                Some(frame) if frame >= frames.list.len() => {}
                Some(frame) if is_inside(frame) => self.control.points[index].marks.push((frame, mark.pixel)),
                Some(_) => outside.push(mark),
            }
        }
        let tell = |marks: &[&Mark], cause: &str| {
            let first = marks.first()?;
            Some(format!("marks that {cause}: {}; the first is of {} in {}", marks.len(), first.name, first.image))
        };
        let unknown = tell(&unknown, "name no frame of this run")
            .map(|message| Warning::note("marks-unused", message, "use the names in frames.csv"));
        // The others may then be from pictures of another size.
        let outside = tell(&outside, "lie outside their frame");
        let outside = outside
            .map(|message| Warning::check("marks-unused", message, "give x and y in pixels of these very frames"));
        self.warnings.extend(unknown.into_iter().chain(outside));
    }

    /// Puts the surveyed positions in the map frame of `priors`. If that is not tied to the Earth, they tie it, about
    /// the site's origin and in its CRS where those are given.
    pub fn place(
        &mut self,
        tables: &ControlTables,
        priors: &mut PosePriors,
        has_track: bool,
        (origin, crs): (Option<Geodetic>, Option<Crs>),
    ) -> Result<(), CrsError> {
        match tables.points.iter().find_map(|point| point.position) {
            Some(Position::Earth(_)) if priors.georeference.is_some() => {}
            Some(position) if has_track => {
                let advice = match position {
                    Position::Earth(_) => "give the track's start as `origin` under [site]",
                    Position::Local(_) => "give them as latitude and longitude, or with a `crs`",
                };
                let message = "the surveyed positions are not used, since nothing ties them to the track";
                self.warnings.push(Warning::check("control-unused", message, advice));
                return Ok(());
            }
            Some(Position::Earth(place)) => {
                priors.georeference = Some(Georeference::of_data(origin.unwrap_or(place), crs, tables.epsg)?)
            }
            Some(Position::Local(_)) if priors.georeference.take().is_some() => {
                priors.shots.iter_mut().for_each(|shot| shot.prior = None);
                let message = "the frames' own positions are not used, since the control has a grid of its own";
                self.warnings.push(Warning::note("geotags-not-used", message, ""));
            }
            _ => {}
        }
        for point in &tables.points {
            let index = self.index(&point.name);
            self.control.points[index].xy = match point.position {
                Some(Position::Earth(place)) => priors.georeference.as_ref().map(|site| site.map_from_geodetic(place)),
                Some(Position::Local(xy)) => Some(xy),
                None => None,
            }
            .filter(|xy| xy.sum().is_finite());
        }
        Ok(())
    }
}

/// Frames are in the order of their times, so those of a stereo pair follow each other.
fn baselines(frames: &Frames) -> Vec<([usize; 2], f64)> {
    let baseline = |second: usize| {
        let [a, b] = [second - 1, second].map(|frame| &frames.list[frame]);
        let [from, to] = [a, b].map(|frame| Vector3::from(frames.cameras[frame.camera].mount.xyz_m));
        let is_pair = (a.time_s? - b.time_s?).abs() < MAX_STEREO_DELAY_S && (to - from).norm() > MIN_BASELINE_M;
        is_pair.then_some(([second - 1, second], (to - from).norm()))
    };
    (1..frames.list.len()).filter_map(baseline).collect()
}

//! What became of each point, bar and mark of the control, and what a user must know of that.

use divemap_core::frames::Frames;
use divemap_core::warning::Warning;
use nalgebra::Point3;
use serde::Serialize;

use super::alignment::Alignment;
use super::control::NamedControl;
use super::placed::PlacedMosaic;
use crate::align::{Intersection, Item, MarkedPoint, NoIntersection};

/// A check point fails beyond so many of its sigmas or of the mosaic's pixels, and this fraction of the mosaic's side.
const MAX_CHECK_SIGMAS: f64 = 3.0;
const MAX_CHECK_FRACTION: f64 = 0.005;
/// A warning names this many.
const MAX_NAMED: usize = 5;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Status {
    Used,
    Check,
    Rejected,
    /// It has a position, and nothing was measured of it.
    Located,
    #[default]
    Unused,
}

impl Status {
    pub fn name(self) -> &'static str {
        ["used", "check", "rejected", "located", "unused"][self as usize]
    }
}

/// A point or a bar. Residuals are the mosaic's value less the measured one.
#[derive(Clone, Default, Serialize)]
pub struct Residual {
    pub name: String,
    /// `point`, `target` or `bar`.
    pub kind: &'static str,
    pub status: Status,
    /// Why it is unused.
    pub reason: &'static str,
    /// The count of marks that agree, and their RMS reprojection error.
    pub marks: Option<usize>,
    pub error_px: Option<f64>,
    pub residual_m: Option<f64>,
    pub residual_xyz_m: [Option<f64>; 3],
    /// Of a bar, on the mosaic.
    pub length_m: Option<f64>,
    /// The index of its mosaic, and its place in that one's plane frame.
    pub place: Option<(usize, Point3<f64>)>,
    pub mosaic_px: Option<[f64; 2]>,
}

pub struct MarkResidual<'a> {
    pub image: &'a str,
    pub pixel: [f64; 2],
    pub name: &'a str,
    pub status: Status,
    pub error_px: Option<f64>,
}

pub struct Residuals<'a> {
    /// The points, then the bars.
    pub rows: Vec<Residual>,
    pub marks: Vec<MarkResidual<'a>>,
    pub warnings: Vec<Warning>,
}

impl<'a> Residuals<'a> {
    /// The mosaics must have their last places.
    pub fn new(named: &'a NamedControl, frames: &'a Frames, alignment: &Alignment) -> Self {
        let (control, fit) = (&named.control, &alignment.aligned.control);
        let mut all = Self { rows: Vec::new(), marks: Vec::new(), warnings: Vec::new() };
        let points = Vec::from_iter((0..control.points.len()).map(|index| point_row(named, alignment, index)));
        let bars = control.bars.iter().enumerate().map(|(index, bar)| {
            let [a, b] = bar.ends.map(|end| &points[end]);
            let together = a.place.zip(b.place).filter(|(a, b)| a.0 == b.0 && alignment.mosaics[a.0].metric);
            let length_m = together.map(|(a, b)| (a.1 - b.1).norm());
            let (status, reason) = match length_m {
                _ if fit.rejected.contains(&Item::Bar(index)) => (Status::Rejected, ""),
                Some(_) => (Status::Used, ""),
                None if a.place.and(b.place).is_some() => (Status::Unused, "its ends are in different mosaics"),
                None => (Status::Unused, "an end has no position"),
            };
            let (name, residual_m) =
                (format!("{} to {}", a.name, b.name), length_m.map(|metres| metres - bar.length_m));
            Residual { name, kind: "bar", status, reason, residual_m, length_m, ..Residual::default() }
        });
        let bars = Vec::from_iter(bars);
        let mut strays = Vec::new();
        for (index, (point, row)) in control.points.iter().zip(points).enumerate() {
            let is_end = control.bars.iter().any(|bar| bar.ends.contains(&index));
            // A code that few frames show, or that is another's, is a misreading.
            if point.is_target && row.place.is_none() && !is_end && !is_surveyed(point) {
                continue;
            }
            for (at, &(frame, pixel)) in point.marks.iter().enumerate() {
                let (status, error_px) = match fit.points[index].as_ref().map(|found| found.marks[at]) {
                    Ok((Some(error_px), is_inlier)) => {
                        (if is_inlier { Status::Used } else { Status::Rejected }, Some(error_px))
                    }
                    _ => (Status::Unused, None),
                };
                let (image, name) = (&*frames.list[frame].name, &*named.names[index]);
                strays.extend((status == Status::Rejected && !point.is_target).then(|| format!("{name} in {image}")));
                all.marks.push(MarkResidual { image, pixel: pixel.into(), name, status, error_px });
            }
            all.warnings.extend(failed_check(point, &row, alignment));
            all.rows.push(if is_end && row.status == Status::Located {
                Residual { status: Status::Used, ..row }
            } else {
                row
            });
        }
        all.warnings.truncate(MAX_NAMED);
        all.rows.extend(bars);
        all.warnings.extend(listed(strays).map(|marks| {
            let message = format!("marks that are far from where their point's others put it are left out: {marks}");
            Warning::note("marks-rejected", message, "control-marks.csv has their errors; check their names and pixels")
        }));
        all.warn_of_rows();
        let is_given = !control.bars.is_empty() || !control.lasers.is_empty() || control.points.iter().any(is_surveyed);
        let has_positions = control.points.iter().any(|point| point.xy.is_some() && !point.is_check);
        for (index, mosaic) in alignment.mosaics.iter().enumerate() {
            let is_meant = is_given && (index == 0 || mosaic.orientation.is_some());
            all.warnings
                .extend(shortcomings(mosaic, is_meant, has_positions).iter().map(|own| own.about(mosaic.file_name())));
        }
        all
    }

    fn warn_of_rows(&mut self) {
        let with = |status| self.rows.iter().filter(move |row| row.status == status);
        let off = |row: &Residual| {
            format!("{}{}", row.name, row.residual_m.map_or(String::new(), |m| format!(" by {:.3} m", m.abs())))
        };
        let rejected = listed(with(Status::Rejected).map(off).collect()).map(|names| {
            let advice = "check their values and units, their marks, and that easting and northing are not swapped";
            Warning::check(
                "control-rejected",
                format!("control that does not fit the rest is left out: {names}"),
                advice,
            )
        });
        let unused =
            listed(with(Status::Unused).map(|row| format!("{} ({})", row.name, row.reason)).collect()).map(|names| {
                let advice = "mark each point in three frames or more, taken from different places";
                Warning::note("control-unused", format!("some control is not used: {names}"), advice)
            });
        self.warnings.extend(rejected.into_iter().chain(unused));
    }
}

fn is_surveyed(point: &MarkedPoint) -> bool {
    point.xy.is_some() || point.z.is_some()
}

fn listed(names: Vec<String>) -> Option<String> {
    let more = if names.len() > MAX_NAMED { format!(" and {} more", names.len() - MAX_NAMED) } else { String::new() };
    (!names.is_empty()).then(|| names[..names.len().min(MAX_NAMED)].join(", ") + &more)
}

fn point_row(named: &NamedControl, alignment: &Alignment, index: usize) -> Residual {
    let (point, fit) = (&named.control.points[index], &alignment.aligned.control);
    let row = Residual {
        name: named.names[index].clone(),
        kind: if point.is_target { "target" } else { "point" },
        ..Residual::default()
    };
    let Intersection { position, frame, marks } = match &fit.points[index] {
        Ok(found) => found,
        Err(cause) => {
            let reason = match cause {
                NoIntersection::TooFewMarks => "it is marked in fewer than two frames of one mosaic",
                NoIntersection::MarksDisagree => "its marks do not meet",
                NoIntersection::NoParallax => "its frames were taken from one place",
                NoIntersection::Duplicate => "it is a misreading of another target",
            };
            return Residual { reason, ..row };
        }
    };
    let Some(number) = alignment.mosaics.iter().position(|mosaic| mosaic.holds(*frame)) else {
        return Residual { reason: "its frames are in no mosaic", ..row };
    };
    let mosaic = &alignment.mosaics[number];
    let position = mosaic.geometry.plane_from_solved_3d() * position;
    let on_map = mosaic.map_from_plane().map(|map_from_plane| map_from_plane * position);
    let plan = on_map.zip(point.xy).filter(|_| mosaic.has_place()).map(|(found, xy)| found.coords.xy() - xy);
    let height = on_map.zip(point.z).filter(|_| mosaic.geometry.has_heights()).map(|(found, z)| found.z - z);
    let residual_xyz_m = [plan.map(|own| own.x), plan.map(|own| own.y), height];
    let residual_m = residual_xyz_m.into_iter().flatten().map(f64::abs).reduce(f64::hypot);
    let (status, reason) = match residual_m {
        _ if [Item::Plan(index), Item::Height(index)].iter().any(|item| fit.rejected.contains(item)) => {
            (Status::Rejected, "")
        }
        Some(_) => (if point.is_check { Status::Check } else { Status::Used }, ""),
        None if is_surveyed(point) => (Status::Unused, "its mosaic has too little other control"),
        None => (Status::Located, ""),
    };
    let errors_px = Vec::from_iter(marks.iter().filter_map(|mark| mark.0.filter(|_| mark.1)));
    let error_px = (errors_px.iter().map(|px| px * px).sum::<f64>() / errors_px.len() as f64).sqrt();
    let (marks, error_px, place) = (Some(errors_px.len()), Some(error_px), Some((number, position)));
    let mosaic_px = Some(mosaic.mosaic_from_plane(position.coords.xy()).into());
    Residual { mosaic_px, status, reason, marks, error_px, residual_m, residual_xyz_m, place, ..row }
}

fn failed_check(point: &MarkedPoint, row: &Residual, alignment: &Alignment) -> Option<Warning> {
    let mosaic = &alignment.mosaics[row.place.filter(|_| row.status == Status::Check)?.0];
    let side_m = f64::from(mosaic.size_px[0].max(mosaic.size_px[1])) * mosaic.pixel;
    let limit_m = (MAX_CHECK_SIGMAS * point.sigma_m.unwrap_or(0.0).max(mosaic.pixel)).max(MAX_CHECK_FRACTION * side_m);
    let residual_m = row.residual_m.filter(|&residual_m| residual_m > limit_m)?;
    let message =
        format!("{} puts the check point {} {residual_m:.3} m from its surveyed place", mosaic.file_name(), row.name);
    Some(Warning::check("control-fits-badly", message, "check its marks and its `sigma_m`, or add control near it"))
}

/// What control has left undone of a mosaic that it `is_meant` for, and where it fits badly.
fn shortcomings(mosaic: &PlacedMosaic, is_meant: bool, has_positions: bool) -> Vec<Warning> {
    let needs = "each point needs marks in two frames or more";
    let Some(orientation) = mosaic.orientation else {
        let message = "the control gives it no scale, which takes a scale bar or two surveyed positions";
        return Vec::from_iter((is_meant && !mosaic.metric).then(|| Warning::check("control-lacking", message, needs)));
    };
    let unplaced = (has_positions && !orientation.has_place).then(|| {
        Warning::check("control-lacking", "it has a scale but no place, which takes two surveyed positions", needs)
    });
    let unlevelled = (!orientation.is_levelled).then(|| {
        let message =
            "its ground is taken to be level where no depths say otherwise, so slopes and heights may be tilted";
        Warning::note("control-lacking", message, "give the depths of three marked points that are not on one line")
    });
    let unchecked = (!orientation.is_checked).then(|| {
        Warning::note("control-lacking", "nothing checks its scale", "a second scale bar or a third position would")
    });
    let misfit = orientation.excess_residual_m.map(|residual_m| {
        let advice = "control-residuals.csv lists them; check the values, and give a `sigma_m` if they are that rough";
        Warning::check("control-fits-badly", format!("its control has residuals of up to {residual_m:.3} m"), advice)
    });
    let moved = orientation.excess_move_m.map(|move_m| {
        let message =
            format!("the control moves it by {move_m:.2} m from where navigation or the frames' positions put it");
        Warning::check(
            "control-moves-mosaic",
            message,
            "the mosaic follows the control; check the CRS and datum of both",
        )
    });
    [unplaced, unlevelled, unchecked, misfit, moved].into_iter().flatten().collect()
}

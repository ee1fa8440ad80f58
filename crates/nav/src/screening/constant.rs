//! Sets aside angles that never change: a logger's filler for a sensor that it does not have.

use divemap_core::measurement::Kind;
use divemap_core::pose::wrap_angle;
use nalgebra::{Vector2, Vector3};

use super::frozen::{ANGLES, angles};
use super::{Log, bends, places, scatter_m};
use crate::findings::Findings;
use crate::sensors::{Compass, Frame};
use crate::settings::{Dive, Sensor};
use crate::stats::median;

/// Fewer readings than this may be alike by chance.
const MIN_ROWS: usize = 10;
/// The course is taken between the medians of so many parts of the fixes, where those are this far apart: in metres,
/// and in the fixes' scatter.
const PARTS: usize = 12;
const MIN_LEG_M: f64 = 1.5;
const MIN_LEG_SIGMAS: f64 = 5.0;
/// A steady heading is believed if this share of the legs go within this angle of where it says.
const MIN_AGREEING_SHARE: f64 = 0.75;
const MAX_COURSE_ERROR_RAD: f64 = 0.45;
/// Radians that are read as degrees lie within a turn's worth of zero.
const RADIANS_AS_DEGREES: f64 = 6.3_f64.to_radians();

pub(super) fn remove(dive: &Dive<'_>, frame: &Frame, logs: &mut [Log<'_>], findings: &mut Findings) {
    let range = |log: &Log<'_>, axis: usize| {
        let values = angles(&log.readings, ANGLES[axis].1).map(|sample| sample.value);
        values.map(|value| (value, value)).reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)))
    };
    let ranges: Vec<_> = logs.iter().map(|log| [0, 1, 2].map(|axis| range(log, axis))).collect();
    let varies = [0, 1, 2].map(|axis| dive.aboard().any(|(index, _)| ranges[index][axis].is_some_and(|r| r.0 != r.1)));
    let has_fixes = dive.aboard().any(|(_, sensor)| sensor.readings.fixes.len() + sensor.readings.usbl.len() > 0);
    let has_velocity = dive.aboard().any(|(_, sensor)| matches!(sensor.kind, Kind::Velocity | Kind::Wheels));
    for (index, sensor) in dive.aboard().filter(|(_, sensor)| sensor.readings.attitudes.len() >= MIN_ROWS) {
        let (name, is_pose) = (sensor.name, logs[index].kind == Kind::Pose);
        let is_constant = ranges[index].map(|range| range.is_some_and(|(least, most)| least == most));
        let mut unused = [0, 1, 2].map(|axis| is_constant[axis] && varies[axis]);
        let is_zero = ranges[index].iter().flatten().all(|&range| range == (0.0, 0.0));
        let is_small = ranges[index][2].is_some_and(|(least, most)| least.abs().max(most.abs()) < RADIANS_AS_DEGREES);
        let steady = format!("the heading of {name} never changes");
        let advice = "If it is a filler for a compass that is not there, take the column out. Else check the compass.";
        if unused[2] {
            findings.note("heading-constant", format!("{steady}, so another sensor's is used"), advice);
        } else if is_constant[2] && (is_zero || !is_pose) {
            match follows_course(dive, frame, logs, sensor) {
                Some(true) => {}
                Some(false) => {
                    unused = is_constant;
                    findings.check(
                        "heading-constant",
                        format!("{steady}, while the fixes go another way; it is not used"),
                        advice,
                    );
                }
                None if is_zero && !has_fixes => {
                    unused = is_constant;
                    findings.note("heading-constant", format!("{steady} from zero, and is not used"), advice);
                }
                None if has_velocity => {
                    findings.check("heading-constant", format!("{steady}, and no fixes confirm it"), advice)
                }
                None => {}
            }
        } else if is_small && !is_pose && follows_course(dive, frame, logs, sensor) == Some(false) {
            let message = format!("the heading of {name} stays within 6.3° of north, while the fixes go another way");
            findings.check("attitude-unit", message, "If its angles are radians, set their `unit` under `columns`.");
        }
        for ((_, of), _) in ANGLES.into_iter().zip(unused).filter(|pair| pair.1) {
            logs[index].readings.to_mut().attitudes.iter_mut().for_each(|row| *of(row) = None);
        }
    }
}

/// Whether the fixes go where this sensor's first heading and any DVL say. `None` if they go nowhere.
fn follows_course(dive: &Dive<'_>, frame: &Frame, logs: &[Log<'_>], sensor: &Sensor<'_>) -> Option<bool> {
    let compass = Compass::new(sensor, frame.origin(), &mut Findings::default());
    let heading = sensor.readings.attitudes.iter().find_map(|row| compass.angles(row)[2])?;
    let places = dive.aboard().map(|(index, _)| places(&logs[index].readings, frame)).max_by_key(Vec::len)?;
    let min_m = MIN_LEG_M.max(MIN_LEG_SIGMAS * scatter_m(&bends(&places)));
    let middle = |part: &[(f64, Vector2<f64>)]| {
        (part[part.len() / 2].0, Vector2::from_fn(|axis, _| median(part.iter().map(|place| place.1[axis]))))
    };
    let mut corners: Vec<_> = places.chunks(places.len().div_ceil(PARTS).max(1)).map(middle).collect();
    corners.dedup_by(|next, kept| (next.1 - kept.1).norm() < min_m);
    let agrees = |leg: &&[(f64, Vector2<f64>)]| {
        let of_sensor = |(_, dvl): (usize, &Sensor<'_>)| {
            let rows =
                dvl.readings.velocities.iter().filter(|row| row.valid && (leg[0].0..leg[1].0).contains(&row.time_s));
            let usual = Vector3::from_fn(|axis, _| median(rows.clone().map(|row| row.velocity_mps[axis])));
            dvl.vehicle_from_sensor().rotation * usual
        };
        let (body, course) = (dive.aboard().map(of_sensor).sum::<Vector3<f64>>(), leg[1].1 - leg[0].1);
        let crab = if body.xy().norm() > 0.0 { body.y.atan2(body.x) } else { 0.0 };
        wrap_angle(course.y.atan2(course.x) - heading - crab).abs() < MAX_COURSE_ERROR_RAD
    };
    let legs = corners.windows(2);
    (legs.len() > 0).then(|| legs.clone().filter(agrees).count() as f64 >= MIN_AGREEING_SHARE * legs.len() as f64)
}

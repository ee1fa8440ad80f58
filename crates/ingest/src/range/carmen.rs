//! CARMEN logs: 2D laser scans, each with the laser's pose. x is forward, y to the left, and the scan lies in z = 0.

use std::f64::consts::PI;

use divemap_core::pose::rotation_from_angles;
use nalgebra::{Point3, Vector3};

use super::octomap;
use super::record::Record;
use super::source::{Source, number};
use crate::error::Error;

/// SICK scanners report 81.83 or 81.91 m when nothing answers.
const NO_RETURN_M: f64 = 80.0;
/// The beams of a SICK's half turn. As in GMapping, these counts outrank a parameter, which may be a stale default.
const HALF_TURN_BEAMS: [usize; 4] = [180, 181, 360, 361];

/// What `PARAM` lines state of the `FLASER` message.
#[derive(Default)]
struct FrontLaser {
    step_deg: Option<f64>,
    max_range_m: Option<f64>,
}

pub(super) fn read(source: &mut Source<'_>) -> Result<(), Error> {
    // Newer logs hold each scan twice, once in each message.
    let mut chosen: Option<bool> = None;
    let mut stated = FrontLaser::default();
    source.take_lines(|line| {
        let mut words = line.split_whitespace();
        let positive = |word: Option<&str>| number(word?).ok().filter(|value| value.is_normal() && *value > 0.0);
        match (words.next(), words.next()) {
            (Some("PARAM"), Some("laser_front_laser_resolution")) => stated.step_deg = positive(words.next()),
            (Some("PARAM"), Some("robot_front_laser_max")) => stated.max_range_m = positive(words.next()),
            (Some(name @ ("FLASER" | "ROBOTLASER1")), _) => {
                let is_old = name == "FLASER";
                return (*chosen.get_or_insert(is_old) == is_old).then(|| scan(line, is_old, &stated)).transpose();
            }
            _ => {}
        }
        Ok(None)
    })
}

fn scan(line: &str, is_old: bool, stated: &FrontLaser) -> Result<Record, String> {
    let words: Vec<_> = line.split_whitespace().skip(1).collect();
    let value = |index: usize| number(words.get(index).ok_or("the line is cut off")?);
    let count = |index: usize| value(index).map(|count| count.min(words.len() as f64) as usize);
    let ranges = if is_old { 1..1 + count(0)? } else { 8..8 + count(7)? };
    let pose_at = if is_old { ranges.end } else { ranges.end + 1 + count(ranges.end)? };
    // The old message has no angles. It is centred ahead, and an even count of beams stops one step short.
    let steps = (ranges.len() - ranges.len() % 2).max(1) as f64;
    let stated_deg = stated.step_deg.filter(|_| !HALF_TURN_BEAMS.contains(&ranges.len()));
    let field_of_view = stated_deg.map_or(PI, |step_deg| steps * step_deg.to_radians());
    let first = if is_old { -field_of_view / 2.0 } else { value(1)? };
    let step = if is_old { field_of_view / steps } else { value(3)? };
    let no_return_m = if is_old { stated.max_range_m.unwrap_or(NO_RETURN_M) } else { value(4)? }.min(NO_RETURN_M);
    let position = Vector3::new(value(pose_at)?, value(pose_at + 1)?, 0.0);
    let rotation = rotation_from_angles(0.0, 0.0, value(pose_at + 2)?);
    let mut scan = octomap::posed(position, rotation).ok_or("the pose is not finite")?;
    scan.time_s = Some(value(pose_at + if is_old { 6 } else { 11 })?).filter(|time_s| time_s.is_finite());
    for (beam, index) in ranges.enumerate() {
        let (range_m, (sin, cos)) = (value(index)?, (first + step * beam as f64).sin_cos());
        if range_m > 0.0 && range_m < no_return_m {
            scan.points_m.push(Point3::new(range_m * cos, range_m * sin, 0.0));
        }
    }
    Ok(Record::Scan(scan))
}

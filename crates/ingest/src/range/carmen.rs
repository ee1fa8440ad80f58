//! CARMEN logs: 2D laser scans, each with the laser's pose. x is forward, y to the left, and the scan lies in z = 0.

use std::f64::consts::{FRAC_PI_2, PI};

use divemap_core::pose::rotation_from_angles;
use nalgebra::{Point3, Vector3};

use super::octomap;
use super::record::Record;
use super::source::{Source, number};
use crate::error::Error;

/// SICK scanners report 81.83 or 81.91 m when nothing answers.
const NO_RETURN_M: f64 = 80.0;

pub(super) fn read(source: &mut Source<'_>) -> Result<(), Error> {
    // Newer logs hold each scan twice, once in each message.
    let mut chosen: Option<bool> = None;
    source.take_lines(|line| {
        let Some(name @ ("FLASER" | "ROBOTLASER1")) = line.split_whitespace().next() else { return Ok(None) };
        let is_old = name == "FLASER";
        (*chosen.get_or_insert(is_old) == is_old).then(|| scan(line, is_old)).transpose()
    })
}

fn scan(line: &str, is_old: bool) -> Result<Record, String> {
    let words: Vec<_> = line.split_whitespace().skip(1).collect();
    let value = |index: usize| number(words.get(index).ok_or("the line is cut off")?);
    let count = |index: usize| value(index).map(|count| count.min(words.len() as f64) as usize);
    let ranges = if is_old { 1..1 + count(0)? } else { 8..8 + count(7)? };
    let pose_at = if is_old { ranges.end } else { ranges.end + 1 + count(ranges.end)? };
    // The old message has no angles: half a turn, which an even count of beams stops one step short of.
    let first = if is_old { -FRAC_PI_2 } else { value(1)? };
    let step = if is_old { PI / (ranges.len() - ranges.len() % 2).max(1) as f64 } else { value(3)? };
    let no_return_m = if is_old { NO_RETURN_M } else { value(4)?.min(NO_RETURN_M) };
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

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
        if *chosen.get_or_insert(is_old) != is_old {
            return Ok(None);
        }
        let words: Vec<_> = line.split_whitespace().skip(1).collect();
        let value = |index: usize| number(words.get(index).ok_or("the line is cut off")?);
        let count = |index: usize| value(index).map(|count| count.min(words.len() as f64) as usize);
        let layout = if is_old {
            // The angles are not logged: half a turn, which an even count of beams stops one step short of.
            let beams = count(0)?;
            let step = PI / (beams - beams % 2).max(1) as f64;
            MessageLayout {
                ranges: 1..1 + beams,
                first: -FRAC_PI_2,
                step,
                no_return_m: NO_RETURN_M,
                pose: 1 + beams,
                time: 7 + beams,
            }
        } else {
            let end = 8 + count(7)?;
            let pose = end + 1 + count(end)?;
            MessageLayout {
                ranges: 8..end,
                first: value(1)?,
                step: value(3)?,
                no_return_m: value(4)?.min(NO_RETURN_M),
                pose,
                time: pose + 11,
            }
        };
        layout.scan(value).map(Some)
    })
}

/// Where a message's parts are among its words.
struct MessageLayout {
    ranges: std::ops::Range<usize>,
    first: f64,
    step: f64,
    no_return_m: f64,
    pose: usize,
    time: usize,
}

impl MessageLayout {
    fn scan(self, value: impl Fn(usize) -> Result<f64, String>) -> Result<Record, String> {
        let position = Vector3::new(value(self.pose)?, value(self.pose + 1)?, 0.0);
        let rotation = rotation_from_angles(0.0, 0.0, value(self.pose + 2)?);
        let mut scan = octomap::posed(position, rotation).ok_or("the pose is not finite")?;
        scan.time_s = Some(value(self.time)?).filter(|time_s| time_s.is_finite());
        for (beam, index) in self.ranges.enumerate() {
            let (range_m, (sin, cos)) = (value(index)?, (self.first + self.step * beam as f64).sin_cos());
            if range_m > 0.0 && range_m < self.no_return_m {
                scan.points_m.push(Point3::new(range_m * cos, range_m * sin, 0.0));
            }
        }
        Ok(Record::Scan(scan))
    }
}

//! OctoMap's scan files: the binary `.graph`, and the text log that it is made from.

use divemap_core::pose::{Pose, rotation_from_angles};
use divemap_core::scan::Scan;
use nalgebra::{Point3, Quaternion, UnitQuaternion, Vector3};

use super::record::Record;
use super::source::{Source, bytes, number, read_up_to};
use crate::error::{Error, Location};
use crate::logs::{self, Lines};

/// A count of 3, then three `f64`.
const VECTOR_BYTES: usize = 28;
/// A vector, a count of 4 with a quaternion, and the node's id.
const POSE_AND_ID_BYTES: usize = 68;

fn count(slice: &[u8], at: usize) -> u32 {
    u32::from_le_bytes(bytes(slice, at))
}

/// A graph has no mark of its own, but each vector starts with its length.
pub(super) fn is_graph(head: &[u8]) -> bool {
    let (nodes, points) = (count(head, 0), count(head, 4) as usize);
    let quaternion_at = 8 + VECTOR_BYTES * (points + 1);
    let vectors_fit = (0..=points.min(8)).all(|index| count(head, 8 + VECTOR_BYTES * index) == 3);
    nodes > 0 && vectors_fit && (points > 8 || count(head, quaternion_at) == 4)
}

pub(super) fn read_graph(source: &mut Source<'_>) -> Result<(), Error> {
    let (mut input, mut buffer, mut offset, path) = (logs::open(source.path)?, Vec::new(), 0, source.path);
    let mut next = |length: u64, buffer: &mut Vec<u8>| {
        let at = Location::Byte(offset);
        offset += length;
        match read_up_to(&mut input, length, buffer) {
            Ok(true) => Ok(at),
            Ok(false) => Err(Error::new(path, at, "the file ends inside a scan")),
            Err(cause) => Err(Error::new(path, at, cause)),
        }
    };
    next(4, &mut buffer)?;
    for _ in 0..count(&buffer, 0) {
        next(4, &mut buffer)?;
        let at = next(u64::from(count(&buffer, 0)) * VECTOR_BYTES as u64 + POSE_AND_ID_BYTES as u64, &mut buffer)?;
        source.give(Record::Scan(node(&buffer).map_err(|cause| Error::new(path, at, cause))?))?;
    }
    Ok(())
}

fn node(node: &[u8]) -> Result<Scan, &'static str> {
    let (points, pose) = node.split_at(node.len() - POSE_AND_ID_BYTES);
    if !points.chunks(VECTOR_BYTES).all(|point| count(point, 0) == 3) || (count(pose, 0), count(pose, 28)) != (3, 4) {
        return Err("this scan is damaged");
    }
    let value = |slice: &[u8], at: usize| f64::from_le_bytes(bytes(slice, at));
    let vector = |slice: &[u8]| Vector3::new(value(slice, 4), value(slice, 12), value(slice, 20));
    let rotation = Quaternion::new(value(pose, 32), value(pose, 40), value(pose, 48), value(pose, 56));
    let mut scan =
        posed(vector(pose), UnitQuaternion::new_normalize(rotation)).ok_or("this scan's pose is not a number")?;
    scan.points_m = points.chunks(VECTOR_BYTES).map(|point| vector(point).into()).collect();
    Ok(scan)
}

/// An empty scan from this pose, if it is finite.
pub(super) fn posed(position: Vector3<f64>, rotation: UnitQuaternion<f64>) -> Option<Scan> {
    let mut scan = Scan::default();
    scan.world_from_sensor = Some(Pose::from_parts(position.into(), rotation));
    (position.sum() + rotation.coords.sum()).is_finite().then_some(scan)
}

pub(super) fn read_log(source: &mut Source<'_>) -> Result<(), Error> {
    let (mut lines, mut scan) = (Lines::open(source.path)?, None::<Scan>);
    while let Some(line) = lines.next_line()? {
        let line = line.trim();
        if let Some(pose) = line.strip_prefix("NODE") {
            // The points that follow a damaged pose cannot be placed, so it is not skipped like a damaged point.
            let [x, y, z, roll, pitch, yaw] = numbers(pose).map_err(|cause| lines.error(cause))?;
            let next = posed(Vector3::new(x, y, z), rotation_from_angles(roll, pitch, yaw));
            let next = next.ok_or_else(|| lines.error("the pose is not finite"))?;
            source.take(Ok(scan.replace(next).map(Record::Scan)))?;
        } else if !line.is_empty() && !line.starts_with('#') {
            match (numbers::<3>(line), &mut scan) {
                (Ok(point), Some(scan)) => {
                    scan.points_m.push(Point3::from(point));
                    source.kept += 1;
                }
                (Ok(_), None) => return Err(lines.error("a point comes before the first NODE line")),
                (Err(cause), _) => source.damage.add(lines.error(cause)),
            }
        }
    }
    source.take(Ok(scan.map(Record::Scan)))
}

fn numbers<const N: usize>(text: &str) -> Result<[f64; N], String> {
    let (mut words, mut values) = (text.split_whitespace(), [0.0; N]);
    for value in &mut values {
        *value = number(words.next().ok_or_else(|| format!("expected {N} numbers"))?)?;
    }
    Ok(values)
}

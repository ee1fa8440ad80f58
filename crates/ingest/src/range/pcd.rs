//! The Point Cloud Library's `.pcd` files: text, binary and compressed.

use std::collections::BTreeMap;

use divemap_core::pose::Pose;
use nalgebra::{Quaternion, UnitQuaternion, Vector3};

use super::columns::{Body, CloudBuffer, Column, PointLayout};
use super::octomap;
use super::record::Coordinates;
use super::source::{Source, bytes};
use crate::error::Error;
use crate::logs::Number;

const MAX_HEADER_LINES: usize = 1000;
/// The longest descriptors of the library have about two thousand values.
const MAX_VALUES: usize = 10_000;

type Header = BTreeMap<String, Vec<String>>;

pub(super) fn read(source: &mut Source<'_>) -> Result<(), Error> {
    let (mut body, mut header) = (Body::open(source.path)?, Header::new());
    while !header.contains_key("DATA") {
        let line = body.line()?.filter(|_| header.len() < MAX_HEADER_LINES);
        let line = line.ok_or_else(|| source.error("its header has no DATA line"))?;
        let mut words = line.split_whitespace().map(str::to_owned);
        header.insert(words.next().unwrap_or_default(), words.collect());
    }
    let layout = columns(&header).and_then(PointLayout::new).map_err(|cause| source.error(cause))?;
    let whole = |key: &str| header.get(key)?.first()?.parse::<u64>().ok();
    let points = whole("POINTS").or_else(|| whole("WIDTH")?.checked_mul(whole("HEIGHT")?));
    let points = points.ok_or_else(|| source.error("its header does not say how many points it has"))?;
    let mut parts = CloudBuffer::new(Coordinates::default());
    parts.viewpoint = viewpoint(&header);
    match header["DATA"].first().map_or("", String::as_str) {
        "ascii" => layout.read(source, &mut body, parts, points, None),
        "binary" => layout.read(source, &mut body, parts, points, Some(false)),
        "binary_compressed" => read_compressed(source, &mut body, &layout, parts, points),
        other => Err(body.error(format!("{other:?} is not ascii, binary or binary_compressed"))),
    }
}

fn columns(header: &Header) -> Result<Vec<Column>, String> {
    let word = |key: &str, index: usize| header.get(key)?.get(index).map(String::as_str);
    let column = |(index, name): (usize, &String)| {
        let kinds = match word("TYPE", index)? {
            "F" => &[Number::F32, Number::F64][..],
            "U" => &[Number::U8, Number::U16, Number::U32, Number::U64],
            "I" => &[Number::I8, Number::I16, Number::I32, Number::I64],
            _ => return None,
        };
        let bytes: usize = word("SIZE", index)?.parse().ok()?;
        let kind = *kinds.iter().find(|kind| kind.size() == bytes)?;
        let count =
            word("COUNT", index).unwrap_or("1").parse().ok().filter(|count| (1..=MAX_VALUES).contains(count))?;
        Some(Column { name: name.clone(), kind, count })
    };
    let names = header.get("FIELDS").into_iter().flatten().take(1000).enumerate();
    names
        .map(|named| column(named).ok_or_else(|| format!("field {:?} has no usable TYPE, SIZE or COUNT", named.1)))
        .collect()
}

/// The sensor's pose. Writers that do not know it write the identity.
fn viewpoint(header: &Header) -> Option<Pose> {
    let values: Vec<f64> = header.get("VIEWPOINT")?.iter().map(|word| word.parse().ok()).collect::<Option<_>>()?;
    let [x, y, z, w, i, j, k] = values[..] else { return None };
    let scan = octomap::posed(Vector3::new(x, y, z), UnitQuaternion::new_normalize(Quaternion::new(w, i, j, k)))?;
    scan.world_from_sensor.filter(|pose| *pose != Pose::identity())
}

/// Unpacked, the data is all of one column and then all of the next.
fn read_compressed(
    source: &mut Source<'_>,
    body: &mut Body<'_>,
    layout: &PointLayout,
    mut parts: CloudBuffer,
    points: u64,
) -> Result<(), Error> {
    let sizes = body.bytes(8)?;
    let [packed, unpacked] = [0, 4].map(|at| u32::from_le_bytes(bytes(&sizes, at)));
    let offsets = layout.offsets(Column::width);
    let fits = points.checked_mul(offsets[layout.columns.len()] as u64) == Some(unpacked.into());
    let data = unpack(&body.bytes(packed.into())?, unpacked as usize).filter(|_| fits);
    let data = data.ok_or_else(|| source.error("its compressed points are damaged"))?;
    for point in 0..points as usize {
        layout.push(&mut parts, source, |index| {
            let column = &layout.columns[index];
            column.kind.read(&data[offsets[index] * points as usize + point * column.width()..], false)
        })?;
    }
    parts.flush(source)
}

/// Undoes LZF: runs of bytes as they are, and copies of what came before.
fn unpack(mut packed: &[u8], length: usize) -> Option<Vec<u8>> {
    let mut data = Vec::new();
    while let Some(&control) = packed.split_off_first().filter(|_| data.len() < length) {
        if control < 32 {
            data.extend(packed.split_off(..usize::from(control) + 1)?);
            continue;
        }
        let more = if control >> 5 == 7 { *packed.split_off_first()? } else { 0 };
        let back = usize::from(control & 31) << 8 | usize::from(*packed.split_off_first()?);
        let start = data.len().checked_sub(back + 1)?;
        // A copy may run into its own output, so it goes byte by byte.
        (start..start + usize::from(control >> 5) + usize::from(more) + 2).for_each(|at| data.push(data[at]));
    }
    (data.len() == length).then_some(data)
}

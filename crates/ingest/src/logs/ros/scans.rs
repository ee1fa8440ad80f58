//! LaserScan and PointCloud2 messages as scans, in the frame that they state.

use divemap_core::scan::Scan;

use super::fields::NamedFields;
use crate::logs::binary::Number;

/// By PointField's `datatype`, which counts from 1.
const DATATYPES: [Number; 8] =
    [Number::I8, Number::U8, Number::I16, Number::U16, Number::I32, Number::U32, Number::F32, Number::F64];

pub(super) fn laser(fields: &NamedFields<'_>) -> Scan {
    let NamedFields(topic, message) = *fields;
    let [first, step, step_s, min_m] =
        ["angle_min", "angle_increment", "time_increment", "range_min"].map(|n| fields.number(n));
    let max_m = Some(fields.number("range_max")).filter(|max_m| *max_m > 0.0).unwrap_or(f64::INFINITY);
    let intensities: Vec<_> = message.numbers(topic.slot("intensities")).collect();
    let has_intensities = intensities.len() == message.numbers(topic.slot("ranges")).count();
    let mut scan = Scan::default();
    for (index, range_m) in message.numbers(topic.slot("ranges")).enumerate() {
        // Drivers write no return as the greatest range, as infinity, or as zero.
        if range_m > 0.0 && range_m >= min_m && range_m < max_m {
            let (sin, cos) = (first + step * index as f64).sin_cos();
            scan.points_m.push([range_m * cos, range_m * sin, 0.0].into());
            scan.delays_s.extend((step_s > 0.0).then_some((step_s * index as f64) as f32));
            scan.intensities.extend(has_intensities.then(|| intensities[index] as f32));
        }
    }
    scan
}

pub(super) fn cloud(fields: &NamedFields<'_>) -> Result<Scan, String> {
    let [height, width, point_step, row_step] =
        ["height", "width", "point_step", "row_step"].map(|n| fields.number(n) as usize);
    let big_endian = fields.number("is_bigendian") != 0.0;
    let column = |name: &str| {
        let index = (0..36).find(|index| fields.text(&format!("fields[{index}].name")) == name)?;
        let [offset, datatype] =
            ["offset", "datatype"].map(|part| fields.number(&format!("fields[{index}].{part}")) as usize);
        let kind = *DATATYPES.get(datatype.checked_sub(1)?)?;
        (offset.saturating_add(kind.size()) <= point_step)
            .then_some(move |point: &[u8]| kind.read(&point[offset..], big_endian))
    };
    let (Some(x), Some(y), Some(z)) = (column("x"), column("y"), column("z")) else {
        return Err("the cloud has no fields x, y and z".into());
    };
    // Velodyne's driver gives each point's delay in seconds, Ouster's in nanoseconds.
    let delay = column("time").map(|read| (read, 1.0)).or_else(|| column("t").map(|read| (read, 1e-9)));
    let intensity = column("intensity");
    let row_step = row_step.max(width.saturating_mul(point_step)).max(1);
    let rows = fields.bytes("data").chunks(row_step).take(height);
    let mut scan = Scan::default();
    for point in rows.flat_map(|row| row.chunks_exact(point_step).take(width)) {
        let place = [x(point), y(point), z(point)];
        if place.iter().all(|value| value.is_finite()) && place != [0.0; 3] {
            scan.points_m.push(place.into());
            scan.intensities.extend(intensity.as_ref().map(|read| read(point) as f32));
            scan.delays_s.extend(delay.as_ref().map(|(read, unit_s)| (read(point) * unit_s) as f32));
        }
    }
    // Some drivers put the time of day there instead.
    if !scan.delays_s.iter().all(|delay_s| delay_s.abs() < 10.0) {
        scan.delays_s.clear();
    }
    Ok(scan)
}

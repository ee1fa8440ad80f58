//! The vertices of a `.ply` file, in text or in binary of either byte order.

use divemap_core::geodesy::InputCrs;

use super::columns::{Body, CloudBuffer, Column, PointLayout};
use super::record::Coordinates;
use super::source::Source;
use crate::error::Error;
use crate::logs::Number;

const MAX_PROPERTIES: usize = 10_000;
/// The format has no place for a CRS, so writers put it in a comment that begins with one of these.
const CRS_KEYS: &[&str] = &["crs", "srs", "epsg", "projection", "wkt"];

struct Element {
    name: String,
    count: u64,
    columns: Vec<Column>,
    /// Its records have no fixed length.
    has_list: bool,
}

pub(super) fn read(source: &mut Source<'_>) -> Result<(), Error> {
    let mut body = Body::open(source.path)?;
    let (format, elements, coordinates) = header(source, &mut body)?;
    for element in elements {
        if element.has_list && format != "ascii" {
            return Err(
                source.error(format!("its element {:?} has lists, and the vertices are not before it", element.name))
            );
        }
        if element.name == "vertex" {
            let layout = PointLayout::new(element.columns).map_err(|cause| source.error(cause))?;
            let big_endian = match format.as_str() {
                "ascii" => None,
                "binary_little_endian" | "binary_big_endian" => Some(format.contains("big")),
                other => return Err(source.error(format!("{other:?} is not a PLY format"))),
            };
            return layout.read(source, &mut body, CloudBuffer::new(coordinates), element.count, big_endian);
        }
        if format == "ascii" {
            (0..element.count).try_for_each(|_| body.line()?.map(drop).ok_or_else(|| source.error("is cut off")))?;
        } else {
            body.bytes(element.count.saturating_mul(element.columns.iter().map(|column| column.width() as u64).sum()))?;
        }
    }
    Err(source.error("has no vertices"))
}

fn header(source: &Source<'_>, body: &mut Body<'_>) -> Result<(String, Vec<Element>, Coordinates), Error> {
    let mut coordinates = Coordinates::default();
    let (mut format, mut elements) = (String::new(), Vec::<Element>::new());
    loop {
        let line = body.line()?.ok_or_else(|| source.error("its header has no end_header line"))?;
        match (&line.split_whitespace().collect::<Vec<_>>()[..], elements.last_mut()) {
            (["end_header"], _) => return Ok((format, elements, coordinates)),
            (["comment" | "obj_info", key, words @ ..], _)
                if CRS_KEYS.contains(&key.to_lowercase().trim_end_matches(':')) =>
            {
                let crs = words.join(" ").parse().or_else(|_| format!("{key} {}", words.join(" ")).parse());
                // One that cannot be used gets its warning later, unless another comment can.
                if crs.is_ok() || coordinates.crs.is_none() {
                    coordinates = Coordinates::of(crs.unwrap_or_else(|_| InputCrs::from_wkt(&words.join(" "))));
                }
            }
            (["format", name, ..], _) => format = name.to_string(),
            (["element", name, count], _) => {
                let count = count.parse().map_err(|_| body.error(format!("{count:?} is not a count")))?;
                elements.push(Element { name: name.to_string(), count, columns: Vec::new(), has_list: false });
            }
            (["property", "list", ..], Some(element)) => element.has_list = true,
            (["property", kind, name], Some(element)) if element.columns.len() < MAX_PROPERTIES => {
                let kind = number_type(kind).ok_or_else(|| body.error(format!("{kind:?} is not a PLY type")))?;
                element.columns.push(Column { name: name.to_string(), kind, count: 1 });
            }
            (["property", ..], _) => return Err(body.error("this property cannot be read")),
            _ => {}
        }
    }
}

fn number_type(name: &str) -> Option<Number> {
    Some(match name {
        "char" | "int8" => Number::I8,
        "uchar" | "uint8" => Number::U8,
        "short" | "int16" => Number::I16,
        "ushort" | "uint16" => Number::U16,
        "int" | "int32" => Number::I32,
        "uint" | "uint32" => Number::U32,
        "float" | "float32" => Number::F32,
        "double" | "float64" => Number::F64,
        _ => return None,
    })
}

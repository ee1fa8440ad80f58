//! The vertices of a `.ply` file, in text or in binary of either byte order.

use super::columns::{Body, CloudBuffer, Column, PointLayout, Type};
use super::record::Coordinates;
use super::source::Source;
use crate::error::Error;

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
            body.bytes(element.count.saturating_mul(element.columns.iter().map(|column| column.bytes as u64).sum()))?;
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
                coordinates = crs.map_or(coordinates, Coordinates::of);
            }
            (["format", name, ..], _) => format = name.to_string(),
            (["element", name, count], _) => {
                let count = count.parse().map_err(|_| body.error(format!("{count:?} is not a count")))?;
                elements.push(Element { name: name.to_string(), count, columns: Vec::new(), has_list: false });
            }
            (["property", "list", ..], Some(element)) => element.has_list = true,
            (["property", kind, name], Some(element)) if element.columns.len() < MAX_PROPERTIES => {
                let (kind, bytes) =
                    number_type(kind).ok_or_else(|| body.error(format!("{kind:?} is not a PLY type")))?;
                element.columns.push(Column { name: name.to_string(), kind, bytes, count: 1 });
            }
            (["property", ..], _) => return Err(body.error("this property cannot be read")),
            _ => {}
        }
    }
}

fn number_type(name: &str) -> Option<(Type, usize)> {
    Some(match name {
        "char" | "int8" => (Type::Signed, 1),
        "uchar" | "uint8" => (Type::Unsigned, 1),
        "short" | "int16" => (Type::Signed, 2),
        "ushort" | "uint16" => (Type::Unsigned, 2),
        "int" | "int32" => (Type::Signed, 4),
        "uint" | "uint32" => (Type::Unsigned, 4),
        "float" | "float32" => (Type::Float, 4),
        "double" | "float64" => (Type::Float, 8),
        _ => return None,
    })
}

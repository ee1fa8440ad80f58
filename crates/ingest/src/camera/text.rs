//! Small text files, in whatever encoding they were saved, and YAML or JSON as one kind of tree.

use std::collections::HashMap;
use std::path::Path;

use serde_json::Value;
use yaml_rust2::parser::Parser;
use yaml_rust2::{Event, Yaml, YamlLoader};

use crate::{Error, Location};

/// The parsers recurse, and no real calibration, map or list is a quarter as deep.
const MAX_DEPTH: usize = 64;
/// The values that YAML's aliases may copy, beyond one for each byte of the file.
const MAX_COPIED_VALUES: usize = 100_000;
/// Text of this length takes as much memory as one value.
const VALUE_BYTES: usize = 64;

/// Reads a file of at most `max_mb` megabytes.
pub(crate) fn read(path: &Path, max_mb: u64) -> Result<String, Error> {
    let fault = |cause: &dyn std::fmt::Display| Error::new(path, Location::File, cause);
    if path.metadata().map_err(|error| fault(&error))?.len() > max_mb << 20 {
        return Err(fault(&format!("is over {max_mb} MB, too large for a file of its kind")));
    }
    Ok(decode(&std::fs::read(path).map_err(|error| fault(&error))?))
}

/// With a word processor's no-break spaces and minus signs made plain.
pub(super) fn decode(bytes: &[u8]) -> String {
    crate::text::decode(bytes).replace('\u{a0}', " ").replace('\u{2212}', "-")
}

/// Parses JSON or YAML, OpenCV's dialect of it included.
pub(crate) fn tree(path: &Path, text: &str) -> Result<Value, Error> {
    let json_error = match text.trim_start().starts_with('{').then(|| serde_json::from_str(text)) {
        Some(Ok(tree)) => return Ok(tree),
        Some(Err(error)) => Some(Error::new(path, Location::Line(error.line() as u64), error)),
        None => None,
    };
    // OpenCV's first line is not YAML.
    let text = text.replacen("%YAML:1.0", "", 1).replace('\t', "    ");
    if let Some((line, cause)) = excess(&text) {
        return Err(Error::new(path, Location::Line(line as u64), cause));
    }
    match YamlLoader::load_from_str(&text) {
        Ok(documents) => Ok(documents.into_iter().next().map_or(Value::Null, from_yaml)),
        Err(error) => {
            Err(json_error
                .unwrap_or_else(|| Error::new(path, Location::Line(error.marker().line() as u64), error.info())))
        }
    }
}

/// The line at which YAML becomes too deep or too large to load, and why. Faults of syntax are left to the loader.
fn excess(text: &str) -> Option<(usize, String)> {
    let mut parser = Parser::new_from_str(text);
    // The size and height of each anchor's value; and for each open list or table, its anchor and those so far.
    let mut anchors: HashMap<usize, (usize, usize)> = HashMap::new();
    let mut open: Vec<(usize, usize, usize)> = Vec::new();
    let mut copied = 0;
    loop {
        let (event, at) = parser.next_token().ok()?;
        let (anchor, size, height) = match event {
            Event::StreamEnd => return None,
            Event::SequenceStart(anchor, _) | Event::MappingStart(anchor, _) => {
                open.push((anchor, 1, 1));
                (0, 0, 0)
            }
            Event::SequenceEnd | Event::MappingEnd => open.pop()?,
            Event::Scalar(text, _, anchor, _) => (anchor, 1 + text.len() / VALUE_BYTES, 0),
            Event::Alias(anchor) => {
                let (size, height) = anchors.get(&anchor).copied().unwrap_or((1, 0));
                copied += size;
                (0, size, height)
            }
            _ => continue,
        };
        if anchor != 0 {
            anchors.insert(anchor, (size, height));
            copied += size;
        }
        if let Some(parent) = open.last_mut() {
            *parent = (parent.0, parent.1 + size, parent.2.max(height + 1));
        }
        if open.len() + height > MAX_DEPTH {
            return Some((at.line(), too_deep()));
        }
        if copied > MAX_COPIED_VALUES + text.len() {
            return Some((at.line(), format!("its aliases repeat over {MAX_COPIED_VALUES} values")));
        }
    }
}

fn too_deep() -> String {
    format!("is nested over {MAX_DEPTH} deep")
}

/// Parses XML. A fault comes with its line.
pub(crate) fn xml(text: &str) -> Result<roxmltree::Document<'_>, (u64, String)> {
    let mut depth = 0usize;
    for tag in text.split('<').skip(1).filter(|tag| !tag.starts_with(['?', '!'])) {
        let is_empty = tag.split_once('>').is_some_and(|(inside, _)| inside.ends_with('/'));
        depth = if tag.starts_with('/') { depth.saturating_sub(1) } else { depth + usize::from(!is_empty) };
        if depth > MAX_DEPTH {
            return Err((1, too_deep()));
        }
    }
    roxmltree::Document::parse(text).map_err(|error| (error.pos().row.into(), error.to_string()))
}

fn from_yaml(yaml: Yaml) -> Value {
    match yaml {
        Yaml::Real(text) | Yaml::String(text) => text.into(),
        Yaml::Integer(number) => number.into(),
        Yaml::Boolean(flag) => flag.to_string().into(),
        Yaml::Array(items) => items.into_iter().map(from_yaml).collect(),
        Yaml::Hash(entries) => {
            let entries = entries.into_iter().filter_map(|(key, value)| Some((key.into_string()?, from_yaml(value))));
            let mut table: serde_json::Map<_, _> = entries.collect();
            // The merge key lends the entries of one table, or of several.
            let lenders = match table.shift_remove("<<") {
                Some(Value::Array(several)) => several,
                one => Vec::from_iter(one),
            };
            for (key, value) in lenders.iter().filter_map(Value::as_object).flatten() {
                table.entry(key).or_insert_with(|| value.clone());
            }
            table.into()
        }
        _ => Value::Null,
    }
}

/// A finite number, in quotes or not.
pub(crate) fn number(value: &Value) -> Option<f64> {
    value.as_f64().or_else(|| value.as_str()?.trim().parse().ok()).filter(|number| number.is_finite())
}

//! Small text files, in whatever encoding they were saved, and YAML or JSON as one kind of tree.

use std::path::Path;

use serde_json::Value;
use yaml_rust2::{Yaml, YamlLoader};

use crate::{Error, Location};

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
    match YamlLoader::load_from_str(&text) {
        Ok(documents) => Ok(documents.into_iter().next().map_or(Value::Null, from_yaml)),
        Err(error) => {
            Err(json_error
                .unwrap_or_else(|| Error::new(path, Location::Line(error.marker().line() as u64), error.info())))
        }
    }
}

fn from_yaml(yaml: Yaml) -> Value {
    match yaml {
        Yaml::Real(text) | Yaml::String(text) => text.into(),
        Yaml::Integer(number) => number.into(),
        Yaml::Boolean(flag) => flag.to_string().into(),
        Yaml::Array(items) => items.into_iter().map(from_yaml).collect(),
        Yaml::Hash(entries) => {
            entries.into_iter().filter_map(|(key, value)| Some((key.into_string()?, from_yaml(value)))).collect()
        }
        _ => Value::Null,
    }
}

/// A finite number, in quotes or not.
pub(crate) fn number(value: &Value) -> Option<f64> {
    value.as_f64().or_else(|| value.as_str()?.trim().parse().ok()).filter(|number| number.is_finite())
}

//! Where the paths and patterns of a settings file point.

use std::path::{Path, PathBuf};

/// A path with backslashes was written on Windows, unless a file has that very name.
pub(super) fn resolve(folder: &Path, path: &Path) -> PathBuf {
    let literal = folder.join(path);
    match path.to_str() {
        Some(text) if text.contains('\\') && !literal.exists() => folder.join(text.replace('\\', "/")),
        _ => literal,
    }
}

/// The file of that very name if there is one, else the matches of the pattern.
pub(super) fn expand(folder: &Path, pattern: &str) -> Result<Vec<PathBuf>, String> {
    let literal = resolve(folder, Path::new(pattern));
    match literal.metadata() {
        Ok(_) => return Ok(vec![literal]),
        Err(error) if !pattern.contains(['*', '?', '[']) => return Err(format!("{}: {error}", literal.display())),
        Err(_) => {}
    }
    let full = Path::new(&glob::Pattern::escape(&folder.to_string_lossy())).join(pattern.replace('\\', "/"));
    let options = glob::MatchOptions { require_literal_leading_dot: true, ..glob::MatchOptions::new() };
    let matches = glob::glob_with(&full.to_string_lossy(), options).map_err(|error| error.msg.to_owned())?;
    let mut paths: Vec<_> = matches.collect::<Result<_, _>>().map_err(|error| error.to_string())?;
    if paths.is_empty() {
        return Err(format!("no file matches {}", literal.display()));
    }
    paths.sort_by(|a, b| divemap_ingest::natural_order(a, b));
    Ok(paths)
}

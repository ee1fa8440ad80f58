//! The text of the pipeline file.

use std::io;
use std::path::{Path, PathBuf};

use divemap_core::duration::format_duration;
use divemap_core::measurement::Kind;
use divemap_ingest::folder::{Candidate, Inventory};
use divemap_ingest::logs::format_time;
use divemap_ingest::paths::{plain_name, relative_path};
use toml::Value;

use crate::settings::VERSION;

/// Beyond this many, the sections that are commented out would only hide the others.
const MAX_SPARE_SECTIONS: usize = 40;

const NAMES_PER_LINE: usize = 5;

const OPENING: &str = "\
# Written by `divemap init`. Paths are relative to this file. docs/logs.md and docs/pipeline-file.md give every key.
# GUESS marks what the files do not say outright: check it. NEEDED marks what only you can fill in.
#
# A mount is where a sensor sits: metres forward, starboard and down from the vehicle's reference point, and its
# roll, pitch and yaw. Without one, it is where a bag's transforms put it, or else at that point, aligned with the vehicle.
";

const CLOSING: &str = "
# [map]
# resolution_m = 0.1      # default: from the data

# [mosaic]
# resolution_m = 0.002    # default: the frames' own ground resolution
";

pub(super) fn pipeline(found: &Inventory, home: &Path) -> io::Result<String> {
    let Inventory { candidates, unread, unused, .. } = found;
    let (used, spare): (Vec<_>, Vec<_>) = candidates.iter().partition(|candidate| candidate.is_used());
    let mut text = format!("{OPENING}\nversion = {VERSION}\n");
    if used.iter().any(|candidate| candidate.local) {
        text += "\n# The fixes are metres from an origin. Give it, and the products are placed on the Earth.\n\
                 # [site]\n# origin = { latitude_deg = 41.37, longitude_deg = 0.27 }\n";
    }
    for candidate in used {
        text += &format!("\n# {}\n{}\n", summary(candidate), section(candidate, home)?.join("\n"));
    }
    for candidate in spare.into_iter().take(MAX_SPARE_SECTIONS) {
        let reason = candidate.left_out.unwrap_or_default();
        text += &format!(
            "\n# Left out: {reason}.\n# {}\n# {}\n",
            summary(candidate),
            section(candidate, home)?.join("\n# ")
        );
    }
    for table in unread.iter().filter(|unread| unread.first_row.is_some()).take(MAX_SPARE_SECTIONS) {
        let name = plain_name(&table.path.file_stem().unwrap_or_default().to_string_lossy()).to_lowercase();
        text += &format!(
            "\n# Not read: {}\n# Its first row is  {}\n# To use it, give its kind, and its columns by name or by number from 1.\n\
             # [sensors.{}]\n# kind = \"depth\"\n# path = {}\n\
             # columns = {{ time = 1, depth_m = {{ column = 2, unit = \"m\" }} }}\n",
            one_line(&table.cause),
            one_line(table.first_row.as_deref().unwrap_or_default()),
            Some(name.as_str()).filter(|name| !name.is_empty()).unwrap_or("table"),
            quoted(&relative_path(home, &table.path)?),
        );
    }
    for (path, names) in unused.iter().take(MAX_SPARE_SECTIONS) {
        text += &format!("\n# Left unused in {}:\n", one_line(&relative_path(home, path)?));
        text.extend(
            names
                .chunks(NAMES_PER_LINE)
                .take(MAX_SPARE_SECTIONS)
                .map(|names| format!("#   {}\n", one_line(&names.join(", ")))),
        );
    }
    Ok(text + CLOSING)
}

fn section(candidate: &Candidate, home: &Path) -> io::Result<Vec<String>> {
    let mut lines: Vec<_> = candidate.notes.iter().take(3).map(|note| format!("# Note: {}", one_line(note))).collect();
    lines.extend(candidate.choice.iter().map(|choice| format!("# GUESS: {}", one_line(choice))));
    lines.push(format!("[sensors.{}]", candidate.name));
    lines.push(format!("kind = \"{}\"", candidate.kind.name()));
    lines.push(format!("path = {}", paths(&candidate.paths, home)?));
    lines.extend((!candidate.stream.is_empty()).then(|| format!("stream = {}", quoted(&candidate.stream))));
    for key in &candidate.keys {
        let value = key.value.as_str().map_or_else(|| key.value.to_string(), quoted);
        let (off, mark) = if key.guessed { ("", "GUESS") } else { ("# ", "NEEDED") };
        lines.push(format!("{off}{} = {value}  # {mark}: {}", key.name, one_line(&key.reason)));
    }
    let hint = match candidate.kind {
        Kind::Tide | Kind::Wheels => return Ok(lines),
        _ if candidate.mount.is_some() || candidate.keys.iter().any(|key| key.name == "mount") => return Ok(lines),
        Kind::Velocity => "  # DVLs are often turned by 45 degrees",
        Kind::Camera => "  # zero looks down, with the image's top toward the bow",
        _ => "",
    };
    lines.push(format!("# mount = {{ xyz_m = [0.0, 0.0, 0.0], rpy_deg = [0.0, 0.0, 0.0] }}{hint}"));
    Ok(lines)
}

/// A TOML string on one line, so that it can be commented out.
fn quoted(text: &str) -> String {
    if text.contains(char::is_control) {
        serde_json::Value::from(text).to_string().replace('\u{7f}', "\\u007f")
    } else {
        Value::from(text).to_string()
    }
}

/// One path; or a pattern, if one matches these files and no others; or else a list.
fn paths(paths: &[PathBuf], home: &Path) -> io::Result<String> {
    let written = paths.iter().map(|path| relative_path(home, path)).collect::<io::Result<Vec<_>>>()?;
    if let [only] = &written[..] {
        return Ok(quoted(only));
    }
    let (folder, name) = written[0].split_at(written[0].rfind('/').map_or(0, |slash| slash + 1));
    let parts: Vec<_> = name.split(|letter: char| letter.is_ascii_digit()).collect();
    let [start, end] = [parts[0], parts[parts.len() - 1]].map(glob::Pattern::escape);
    let pattern = format!("{}{start}*{end}", glob::Pattern::escape(folder));
    let full = Path::new(&glob::Pattern::escape(&home.to_string_lossy())).join(&pattern);
    let options = glob::MatchOptions { require_literal_leading_dot: true, ..glob::MatchOptions::new() };
    let matches = glob::glob_with(&full.to_string_lossy(), options).into_iter().flatten().flatten();
    let names = |paths: &mut dyn Iterator<Item = PathBuf>| {
        paths.filter_map(|path| Some(path.file_name()?.to_owned())).collect::<std::collections::BTreeSet<_>>()
    };
    if names(&mut { matches }) == names(&mut paths.iter().cloned()) {
        return Ok(quoted(&pattern));
    }
    Ok(format!("[{}]", written.iter().map(|path| quoted(path)).collect::<Vec<_>>().join(", ")))
}

/// Its format, stream, count of records and times.
pub(super) fn summary(candidate: &Candidate) -> String {
    let stream = if candidate.stream.is_empty() { String::new() } else { format!(" {}", candidate.stream) };
    let span = candidate
        .span
        .map(|(start_s, end_s)| format!(", {} from {}", format_duration(end_s - start_s), format_time(start_s)));
    let noun = if candidate.kind == Kind::Camera { "frames" } else { "records" };
    let count = if candidate.records > 0 { format!(", {} {noun}", candidate.records) } else { String::new() };
    one_line(&format!("{}{stream}{count}{}", candidate.format, span.unwrap_or_default()))
}

/// Text from a file or its name, made fit for a comment or a cell.
pub(super) fn one_line(text: &str) -> String {
    let line: String = text.chars().take(240).map(|letter| if letter.is_control() { ' ' } else { letter }).collect();
    if text.chars().count() > 240 { line + "..." } else { line }
}

//! `divemap init`: a pipeline file from the logs and frames in a folder.

mod choose;
mod find;
mod mount;
mod write;

use std::fmt;
use std::io::Write;
use std::path::{Path, PathBuf};

use divemap_core::duration::format_duration;
use divemap_core::measurement::Kind;

use super::check::aligned;
use crate::error::InFile;
use crate::{Error, Observer, Result};

/// Where the pipeline file goes.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct InitOptions {
    /// The file to write; by default `pipeline.toml` in the folder.
    pub out: Option<PathBuf>,
    /// Replace the file if it exists.
    pub force: bool,
}

/// What `init` found and wrote. It prints as a report.
#[derive(Debug)]
pub struct Initialised {
    file: PathBuf,
    folder: PathBuf,
    candidates: Vec<Candidate>,
    unread: Vec<Unread>,
}

/// One stream of a log, folder of frames or set of scans that could be a sensor.
#[derive(Clone, Debug)]
struct Candidate {
    /// Of its section; given once all are chosen.
    name: String,
    kind: Kind,
    paths: Vec<PathBuf>,
    format: String,
    /// Empty where the file has only one.
    stream: String,
    records: u64,
    /// Its first and last time.
    span: Option<(f64, f64)>,
    /// Among the streams of one file, the least is the best.
    rank: u8,
    /// The vehicle's own estimate or a command, or values that never change.
    doubtful: bool,
    /// Whether its fixes are metres from an origin.
    local: bool,
    assumed_enu: bool,
    keys: Vec<Key>,
    /// What reading it repaired or guessed.
    remarks: Vec<String>,
    /// Why its section is commented out, if it is.
    left_out: Option<String>,
}

/// A key of a section that the files do not settle.
#[derive(Clone, Debug)]
struct Key {
    name: &'static str,
    value: toml::Value,
    reason: String,
    /// False where there is no ground for a guess, and the value is only an example.
    guessed: bool,
}

#[derive(Debug)]
struct Unread {
    path: PathBuf,
    cause: String,
    /// Of a table that could be read once its columns are named: each cell after its number.
    first_row: Option<String>,
}

impl Candidate {
    fn new(kind: Kind, paths: Vec<PathBuf>, format: &str, records: u64) -> Self {
        Self {
            name: String::new(),
            kind,
            paths,
            format: format.to_owned(),
            stream: String::new(),
            records,
            span: None,
            rank: 0,
            doubtful: false,
            local: false,
            assumed_enu: false,
            keys: Vec::new(),
            remarks: Vec::new(),
            left_out: None,
        }
    }

    fn guess(&mut self, name: &'static str, value: impl Into<toml::Value>, reason: impl ToString) {
        self.keys.push(Key { name, value: value.into(), reason: reason.to_string(), guessed: true });
    }

    fn is_used(&self) -> bool {
        self.left_out.is_none()
    }

    fn summary(&self) -> String {
        let stream = if self.stream.is_empty() { String::new() } else { format!(" {}", self.stream) };
        let span = self.span.map(|(start_s, end_s)| {
            format!(", {} from {}", format_duration(end_s - start_s), divemap_ingest::logs::format_time(start_s))
        });
        let noun = if self.kind == Kind::Camera { "frames" } else { "records" };
        let count = if self.records > 0 { format!(", {} {noun}", self.records) } else { String::new() };
        one_line(&format!("{}{stream}{count}{}", self.format, span.unwrap_or_default()))
    }
}

/// Recognises the files in a folder and its subfolders, and writes a commented pipeline file for them.
pub fn init(folder: &Path, options: &InitOptions, observer: &dyn Observer) -> Result<Initialised> {
    let file = options.out.clone().unwrap_or_else(|| folder.join("pipeline.toml"));
    if file.exists() && !options.force {
        return Err(Error::in_file(&file, "exists already; replace it with --force, or name another file with --out"));
    }
    let mut found = find::all(folder, observer)?;
    let home = file.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."));
    if found.candidates.is_empty() && !found.unread.iter().any(|unread| unread.first_row.is_some()) {
        let causes: String =
            found.unread.iter().take(10).map(|u| format!("\n    {}: {}", u.path.display(), u.cause)).collect();
        return Err(Error::in_file(folder, format!("holds no logs, scans or frames that divemap knows{causes}")));
    }
    std::fs::create_dir_all(home).in_file(home)?;
    choose::settle(&mut found, folder, home);
    let text = write::pipeline(&found.candidates, &found.unread, home).in_file(folder)?;
    let cannot = |cause| Error::in_file(&file, format!("cannot be written ({cause}); name another place with --out"));
    let create = |path: &Path| std::fs::File::create_new(path);
    let mut unfinished = tempfile::Builder::new().make_in(home, create).map_err(cannot)?;
    unfinished.write_all(text.as_bytes()).map_err(cannot)?;
    unfinished.persist(&file).map_err(|failure| cannot(failure.error))?;
    Ok(Initialised { file, folder: folder.to_owned(), candidates: found.candidates, unread: found.unread })
}

impl fmt::Display for Initialised {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        const MOST_LISTED: usize = 20;
        let shown = |path: &Path| one_line(&path.strip_prefix(&self.folder).unwrap_or(path).to_string_lossy());
        let files = |candidate: &Candidate| match &candidate.paths[..] {
            [path] if *path == self.folder => ".".to_owned(),
            [path] => shown(path),
            paths => format!("{} and {} more", shown(&paths[0]), paths.len() - 1),
        };
        let (used, others): (Vec<_>, Vec<_>) = self.candidates.iter().partition(|candidate| candidate.is_used());
        let row = |c: &Candidate, last: String| vec![format!("  {}", c.name), c.kind.name().to_owned(), files(c), last];
        let keys = |guessed: bool| {
            let keys = used
                .iter()
                .flat_map(|c| c.keys.iter().filter(move |key| key.guessed == guessed).map(move |key| (c, key)));
            let shown = |key: &Key| if guessed { format!("{} = {}", key.name, key.value) } else { key.name.to_owned() };
            keys.map(|(c, key)| vec![format!("  {}", c.name), shown(key), one_line(&key.reason)]).collect()
        };
        let lists: [(&str, Vec<Vec<String>>); 5] = [
            ("Found", used.iter().map(|c| row(c, c.summary())).collect()),
            (
                "Also found, and commented out",
                others.iter().map(|c| row(c, c.left_out.clone().unwrap_or_default())).collect(),
            ),
            (
                "Not read",
                self.unread.iter().map(|u| vec![format!("  {}", shown(&u.path)), one_line(&u.cause)]).collect(),
            ),
            ("Guessed (marked GUESS in the file)", keys(true)),
            ("To fill in (marked NEEDED in the file)", keys(false)),
        ];
        for (title, rows) in lists.iter().filter(|(_, rows)| !rows.is_empty()) {
            write!(f, "{title}:\n{}", aligned(&rows[..rows.len().min(MOST_LISTED)]))?;
            if rows.len() > MOST_LISTED {
                writeln!(f, "  and {} more", rows.len() - MOST_LISTED)?;
            }
            writeln!(f)?;
        }
        let file = self.file.display();
        if used.is_empty() {
            return writeln!(f, "Wrote {file}, with no sensor yet: name the columns of your tables in it.");
        }
        writeln!(f, "Wrote {file}. No log says where its sensor sits: add the mounts you know. Then:")?;
        writeln!(f, "  divemap check {file}\n  divemap run {file}")
    }
}

/// Text from a file or its name, made fit for a comment or a cell.
fn one_line(text: &str) -> String {
    let line: String = text.chars().take(240).map(|letter| if letter.is_control() { ' ' } else { letter }).collect();
    if text.chars().count() > 240 { line + "..." } else { line }
}

//! `divemap init`: a pipeline file from the logs and frames in a folder.

mod write;

use std::fmt;
use std::path::{Path, PathBuf};

use divemap_core::measurement::Kind;
use divemap_ingest::folder::{Candidate, Key, Unread, scan, select};

use super::check::aligned;
use crate::error::{Error, InFile, Result};
use crate::workspace::Observer;
use crate::workspace::output::{folder_of, private_folder, write_whole};
use write::{one_line, summary};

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
    unused: Vec<(PathBuf, Vec<String>)>,
}

/// Recognises the files in a folder and its subfolders, and writes a commented pipeline file for them.
pub fn init(folder: &Path, options: &InitOptions, observer: &dyn Observer) -> Result<Initialised> {
    let file = options.out.clone().unwrap_or_else(|| folder.join("pipeline.toml"));
    if file.exists() && !options.force {
        return Err(Error::in_file(&file, "exists already; replace it with --force, or name another file with --out"));
    }
    // Only a file that reads as settings can be an earlier pipeline file; any other may be one of the dive's logs.
    let is_settings = |text: String| text.contains("[sensors") || text.trim().is_empty();
    if file.exists()
        && file.extension().is_none_or(|end| end != "toml")
        && !std::fs::read_to_string(&file).is_ok_and(is_settings)
    {
        return Err(Error::in_file(&file, "is not a pipeline file, so it is not replaced; name another with --out"));
    }
    let is_output = |path: &Path| private_folder(path).is_dir() && path.join("summary.json").exists();
    let mut found = scan(folder, is_output, observer)?;
    let home = folder_of(&file);
    if found.candidates.is_empty() && !found.unread.iter().any(|unread| unread.first_row.is_some()) {
        let causes: String =
            found.unread.iter().take(10).map(|u| format!("\n    {}: {}", u.path.display(), u.cause)).collect();
        return Err(Error::in_file(folder, format!("holds no logs, scans or frames that divemap knows{causes}")));
    }
    std::fs::create_dir_all(home).in_file(home)?;
    // The parts of a split log have the same columns.
    found.unused.dedup_by(|later, first| later.1 == first.1);
    select(&mut found, folder, home);
    guess_mount(&mut found.candidates);
    let text = write::pipeline(&found, home).in_file(folder)?;
    let cannot = |cause| Error::in_file(&file, format!("cannot be written ({cause}); name another place with --out"));
    write_whole(&file, text.as_bytes()).map_err(cannot)?;
    Ok(Initialised {
        file,
        folder: folder.to_owned(),
        candidates: found.candidates,
        unread: found.unread,
        unused: found.unused,
    })
}

/// Adds a mount to the DVL if the fixes show it to be turned, and no bag says how the sensors sit.
fn guess_mount(candidates: &mut [Candidate]) -> Option<()> {
    let find = |kind| candidates.iter().position(|c| c.is_used() && !c.on_ship && c.kind == kind);
    let or_pose = |kind| find(kind).or(find(Kind::Pose));
    let (dvl, compass, fixer) = (find(Kind::Velocity)?, or_pose(Kind::Attitude)?, or_pose(Kind::Position)?);
    if candidates[dvl].mount.is_some() || candidates[compass].mount.is_some() {
        return None;
    }
    let [velocities, attitudes, fixes] = [dvl, compass, fixer].map(|index| candidates[index].readings());
    let (velocities, attitudes, fixes) = (velocities?, attitudes?, fixes?);
    let depths = find(Kind::Depth).and_then(|index| candidates[index].readings());
    let guess = divemap_nav::mount::guess(&velocities, &attitudes, &fixes, depths.as_ref().unwrap_or(&fixes))?;
    let mount =
        [("xyz_m", [0.0; 3]), ("rpy_deg", guess.rpy_deg)].map(|(key, values)| (key.to_owned(), values.to_vec().into()));
    let mut reason = "turned so, its track follows the fixes; the yaw could also be the compass's".to_owned();
    if let Some(rpy_deg) = guess.inverted_rpy_deg {
        reason += &format!(". If its z axis points up, use rpy_deg = {rpy_deg:?}");
    }
    candidates[dvl].guess("mount", toml::Table::from_iter(mount), &reason);
    Some(())
}

impl fmt::Display for Initialised {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        const MAX_LISTED: usize = 20;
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
        let chosen = used
            .iter()
            .filter_map(|c| Some(vec![format!("  {}", c.name), "source".to_owned(), one_line(c.choice.as_ref()?)]));
        let guessed: Vec<_> = keys(true);
        let unused =
            self.unused.iter().map(|(path, names)| vec![format!("  {}", shown(path)), one_line(&names.join(", "))]);
        let lists: [(&str, Vec<Vec<String>>); 6] = [
            ("Found", used.iter().map(|c| row(c, summary(c))).collect()),
            (
                "Also found, and commented out",
                others.iter().map(|c| row(c, c.left_out.unwrap_or_default().to_owned())).collect(),
            ),
            (
                "Not read",
                self.unread.iter().map(|u| vec![format!("  {}", shown(&u.path)), one_line(&u.cause)]).collect(),
            ),
            ("Columns, sheets and topics left unused", unused.collect()),
            ("Guessed (marked GUESS in the file)", chosen.chain(guessed).collect()),
            ("To fill in (marked NEEDED in the file)", keys(false)),
        ];
        for (title, rows) in lists.iter().filter(|(_, rows)| !rows.is_empty()) {
            write!(f, "{title}:\n{}", aligned(&rows[..rows.len().min(MAX_LISTED)]))?;
            if rows.len() > MAX_LISTED {
                writeln!(f, "  and {} more", rows.len() - MAX_LISTED)?;
            }
            writeln!(f)?;
        }
        let file = self.file.display();
        if used.is_empty() {
            return writeln!(f, "Wrote {file}, with no sensor yet: name the columns of your tables in it.");
        }
        writeln!(f, "Wrote {file}. Few logs say where their sensor sits: add the mounts you know. Then:")?;
        writeln!(f, "  divemap check {file}\n  divemap run {file}")
    }
}

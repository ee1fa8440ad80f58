//! The list of the files that divemap made in an output folder, with the hashes by which an edit shows.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Component, Path, PathBuf};
use std::time::Duration;

use blake3::Hash;

/// Version 0.1.0 listed names alone. A file that is this much newer than such a list counts as edited.
const MAX_AGE_OVER_LIST: Duration = Duration::from_secs(60);

/// Each line of its file is a hash, two spaces and a name.
pub(super) struct Ledger {
    path: PathBuf,
    /// The last two hashes of each file, since a crash may come between listing a new version and its appearing.
    hashes: BTreeMap<String, [Option<Hash>; 2]>,
}

impl Ledger {
    pub(super) fn read(private_folder: &Path) -> Self {
        let mut ledger = Self { path: private_folder.join("files.txt"), hashes: BTreeMap::new() };
        for line in fs::read_to_string(&ledger.path).unwrap_or_default().lines() {
            let hashed = line.split_once("  ").and_then(|(hex, name)| Some((Some(hex.parse().ok()?), name)));
            let (hash, name) = hashed.unwrap_or((None, line));
            if is_inside(name) {
                ledger.note(name, hash);
            }
        }
        ledger
    }

    /// Forgets the files that are gone from `root`, and hashes those that were listed by name alone.
    pub(super) fn update(&mut self, root: &Path) {
        let modified = |path: &Path| path.symlink_metadata().and_then(|file| file.modified()).ok();
        let latest = modified(&self.path).and_then(|listed| listed.checked_add(MAX_AGE_OVER_LIST));
        self.hashes.retain(|name, _| root.join(name).symlink_metadata().is_ok());
        for (name, [_, last]) in self.hashes.iter_mut().filter(|(_, [_, last])| last.is_none()) {
            let path = root.join(name);
            let is_as_made = modified(&path) <= latest;
            *last = is_as_made.then(|| hash_of(&path).ok()).flatten().or(Some(Hash::from_bytes([0; 32])));
        }
    }

    pub(super) fn names(&self) -> impl Iterator<Item = &String> {
        self.hashes.keys()
    }

    pub(super) fn lists(&self, name: &str) -> bool {
        self.hashes.contains_key(name)
    }

    /// Whether a file with this content is as divemap wrote it.
    pub(super) fn vouches_for(&self, name: &str, hash: Hash) -> bool {
        self.hashes.get(name).is_some_and(|hashes| hashes.contains(&Some(hash)))
    }

    pub(super) fn append(&mut self, name: &str, hash: Hash) -> io::Result<()> {
        self.note(name, Some(hash));
        File::options().create(true).append(true).open(&self.path)?.write_all(format!("{hash}  {name}\n").as_bytes())
    }

    /// Writes the list afresh, by way of the `unfinished` file.
    pub(super) fn save(&self, mut unfinished: tempfile::NamedTempFile) -> io::Result<()> {
        let entries =
            self.hashes.iter().flat_map(|(name, hashes)| hashes.iter().flatten().map(move |hash| (hash, name)));
        unfinished.write_all(entries.map(|(hash, name)| format!("{hash}  {name}\n")).collect::<String>().as_bytes())?;
        unfinished.persist(&self.path)?;
        Ok(())
    }

    fn note(&mut self, name: &str, hash: Option<Hash>) {
        let hashes = self.hashes.entry(name.to_owned()).or_default();
        if hashes[1] != hash {
            *hashes = [hashes[1], hash];
        }
    }
}

pub(crate) fn hash_of(path: &Path) -> io::Result<Hash> {
    Ok(blake3::Hasher::new().update_reader(File::open(path)?)?.finalize())
}

/// Whether a name stays within its folder, and on one line of the list.
pub(super) fn is_inside(name: &str) -> bool {
    let plain = Path::new(name).components().all(|part| matches!(part, Component::Normal(_)));
    plain && !name.is_empty() && !name.contains(['\n', '\r'])
}

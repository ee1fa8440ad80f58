//! The output folder. A file in it appears whole or not at all, and only divemap's own files are ever replaced.

use std::collections::BTreeSet;
use std::fmt::Display;
use std::fs::{self, File, TryLockError};
use std::io::{self, BufWriter, Write};
use std::path::{Component, Path, PathBuf};
use std::sync::{Mutex, MutexGuard, PoisonError};

use crate::error::{Error, InFile, Result};

/// The list of the files that divemap made.
const OWNED: &str = "files.txt";

/// A folder held by this process until it is dropped.
pub(crate) struct OutputFolder {
    root: PathBuf,
    names: Mutex<Names>,
    inputs: BTreeSet<PathBuf>,
    _lock: File,
}

#[derive(Default)]
struct Names {
    /// Made by this run or an earlier one.
    owned: BTreeSet<String>,
    /// Made by this run.
    written: BTreeSet<String>,
}

impl OutputFolder {
    pub(crate) fn open(root: &Path) -> Result<Self> {
        let private = private_folder(root);
        fs::create_dir_all(&private).map_err(|e| Error::in_file(root, format!("cannot write results here: {e}")))?;
        let lock = File::create(private.join("lock")).in_file(&private)?;
        // Some network file systems have no locks; that is no reason to refuse the job.
        if let Err(TryLockError::WouldBlock) = lock.try_lock() {
            return Err(Error::in_file(root, "another divemap is writing here; wait for it, or choose another --out"));
        }
        let owned = owned_files(root);
        let folder = Self {
            root: root.to_owned(),
            names: Mutex::new(Names { owned, ..Names::default() }),
            inputs: BTreeSet::new(),
            _lock: lock,
        };
        let scratch = folder.scratch();
        if scratch.exists() {
            fs::remove_dir_all(&scratch).in_file(&scratch)?;
        }
        fs::create_dir(&scratch).in_file(&scratch)?;
        Ok(folder)
    }

    /// Keeps these files from being replaced or removed, even if divemap made them.
    pub(crate) fn sparing<'a>(self, inputs: impl Iterator<Item = &'a PathBuf>) -> Self {
        Self { inputs: inputs.filter_map(|path| path.canonicalize().ok()).collect(), ..self }
    }

    pub(crate) fn root(&self) -> &Path {
        &self.root
    }

    /// A folder for temporary files, on the products' disk. Each run starts with it empty.
    pub(crate) fn scratch(&self) -> PathBuf {
        private_folder(&self.root).join("scratch")
    }

    pub(crate) fn cache_folder(&self) -> PathBuf {
        cache_folder(&self.root)
    }

    /// Writes the file `name`, which may lie in a subfolder. If `encode` fails, an earlier file stays as it was.
    pub(crate) fn write<T, E: Display>(
        &self,
        name: &str,
        encode: impl FnOnce(&mut BufWriter<File>) -> Result<T, E>,
    ) -> Result<T> {
        let path = self.root.join(name);
        if !is_inside(name) {
            return Err(Error::in_file(&path, "this name would leave the output folder"));
        }
        if self.is_input(&path) {
            return Err(Error::in_file(
                &path,
                "is an input of this run, and has a product's name; choose another --out",
            ));
        }
        if path.symlink_metadata().is_ok() && !self.names().owned.contains(name) {
            return Err(Error::in_file(&path, "divemap did not make this file; move it, or choose another --out"));
        }
        let (file, unfinished) = unfinished_file(&self.scratch()).in_file(&path)?.into_parts();
        let mut writer = BufWriter::with_capacity(1 << 18, file);
        let value = encode(&mut writer).in_file(&path)?;
        writer.flush().in_file(&path)?;
        drop(writer);
        // Claimed before it appears, so that a crash between the two cannot leave a file that looks like a user's.
        self.claim(name).in_file(&path)?;
        path.parent().map_or(Ok(()), fs::create_dir_all).in_file(&path)?;
        unfinished.persist(&path).in_file(&path)?;
        Ok(value)
    }

    pub(crate) fn write_bytes(&self, name: &str, bytes: impl AsRef<[u8]>) -> Result<()> {
        self.write(name, |file| file.write_all(bytes.as_ref()))
    }

    /// The files written since the folder was opened, by name.
    pub(crate) fn written(&self) -> Vec<String> {
        self.names().written.iter().cloned().collect()
    }

    /// Removes the parts of a product that an earlier run made and this one did not, such as a second mosaic.
    /// Other products stay: a map made here does not cost the mosaic made before it.
    pub(crate) fn remove_stale(&self) -> Result<()> {
        let mut names = self.names();
        let renewed: BTreeSet<_> = names.written.iter().map(|name| product(name)).collect();
        let is_stale = |name: &&String| renewed.contains(product(name)) && !self.is_input(&self.root.join(name));
        let stale: Vec<_> = names.owned.difference(&names.written).filter(is_stale).cloned().collect();
        for name in stale {
            let path = self.root.join(&name);
            match fs::remove_file(&path) {
                Err(error) if error.kind() != io::ErrorKind::NotFound => return Err(Error::in_file(&path, error)),
                _ => names.owned.remove(&name),
            };
        }
        self.save_owned(&names.owned).in_file(&self.root)
    }

    pub(crate) fn is_input(&self, path: &Path) -> bool {
        !self.inputs.is_empty() && path.canonicalize().is_ok_and(|path| self.inputs.contains(&path))
    }

    fn names(&self) -> MutexGuard<'_, Names> {
        self.names.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn claim(&self, name: &str) -> io::Result<()> {
        let mut names = self.names();
        names.written.insert(name.to_owned());
        if names.owned.insert(name.to_owned()) {
            let mut list = File::options().create(true).append(true).open(private_folder(&self.root).join(OWNED))?;
            list.write_all(format!("{name}\n").as_bytes())?;
        }
        Ok(())
    }

    fn save_owned(&self, owned: &BTreeSet<String>) -> io::Result<()> {
        let mut list = unfinished_file(&self.scratch())?;
        list.write_all(owned.iter().map(|name| format!("{name}\n")).collect::<String>().as_bytes())?;
        list.persist(private_folder(&self.root).join(OWNED))?;
        Ok(())
    }
}

/// The subfolder for the lock, the list of divemap's files, the cache and unfinished files.
pub(crate) fn private_folder(root: &Path) -> PathBuf {
    root.join(".divemap")
}

/// The files of a folder that divemap made, by name.
pub(crate) fn owned_files(root: &Path) -> BTreeSet<String> {
    let listed = fs::read_to_string(private_folder(root).join(OWNED)).unwrap_or_default();
    listed.lines().filter(|name| is_inside(name)).map(str::to_owned).collect()
}

/// [`owned_files`], or `None` for a folder that is not an output folder.
pub(crate) fn products(root: &Path) -> Option<BTreeSet<String>> {
    private_folder(root).exists().then(|| owned_files(root))
}

pub(crate) fn cache_folder(root: &Path) -> PathBuf {
    private_folder(root).join("cache")
}

/// A file that vanishes unless it is renamed. It is made like any new file, so it gets the user's usual permissions.
pub(crate) fn unfinished_file(scratch: &Path) -> io::Result<tempfile::NamedTempFile> {
    let create = |path: &Path| File::options().read(true).write(true).create_new(true).open(path);
    tempfile::Builder::new().make_in(scratch, create)
}

pub(crate) fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

pub(crate) fn write_whole(path: &Path, bytes: &[u8]) -> io::Result<()> {
    fs::create_dir_all(folder_of(path))?;
    let mut file = unfinished_file(folder_of(path))?;
    file.write_all(bytes)?;
    file.persist(path)?;
    Ok(())
}

/// What a file is part of: its subfolder, or its name up to the first dash or dot.
fn product(name: &str) -> &str {
    name.find('/').map_or_else(|| name.split(['-', '.']).next().unwrap_or(name), |slash| &name[..=slash])
}

fn is_inside(name: &str) -> bool {
    let plain = Path::new(name).components().all(|part| matches!(part, Component::Normal(_)));
    plain && !name.is_empty() && !name.contains(['\n', '\r'])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_failed_write_leaves_the_earlier_file_whole() {
        let root = tempfile::tempdir().unwrap();
        let folder = OutputFolder::open(root.path()).unwrap();
        folder.write_bytes("a.csv", "first").unwrap();
        let failed = folder.write("a.csv", |file| file.write_all(b"half").and(Err::<(), _>(io::Error::other("full"))));
        assert!(failed.unwrap_err().to_string().ends_with("a.csv: full"));
        assert_eq!(fs::read(root.path().join("a.csv")).unwrap(), b"first");
    }

    #[test]
    fn only_its_own_files_are_replaced_or_removed() {
        let root = tempfile::tempdir().unwrap();
        fs::write(root.path().join("mine.csv"), "mine").unwrap();
        let first = OutputFolder::open(root.path()).unwrap();
        first.write_bytes("kept-2.csv", "1").unwrap();
        first.write_bytes("kept.csv", "1").unwrap();
        first.write_bytes("other.csv", "1").unwrap();
        drop(first);

        let second = OutputFolder::open(root.path()).unwrap();
        assert!(second.write_bytes("mine.csv", "2").unwrap_err().to_string().contains("did not make"));
        assert!(second.write_bytes("../outside.csv", "2").is_err());
        second.write_bytes("kept.csv", "2").unwrap();
        second.remove_stale().unwrap();
        let read = |name| fs::read_to_string(root.path().join(name)).ok();
        assert_eq!(["mine.csv", "kept.csv", "kept-2.csv"].map(read), [Some("mine".into()), Some("2".into()), None]);
        assert_eq!(read("other.csv").unwrap(), "1");
    }

    #[test]
    fn a_folder_in_use_is_refused() {
        let root = tempfile::tempdir().unwrap();
        let _held = OutputFolder::open(root.path()).unwrap();
        assert!(OutputFolder::open(root.path()).err().unwrap().to_string().contains("another divemap"));
    }
}

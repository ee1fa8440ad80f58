//! The output folder. A file in it appears whole or not at all, and only divemap's own files are ever replaced: never
//! an input, and never a product that has been edited.

use std::collections::BTreeSet;
use std::fmt::Display;
use std::fs::{self, File, TryLockError};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard, PoisonError};

use divemap_core::warning::Warning;

use super::ledger::{Ledger, hash_of, is_inside};
use crate::error::{Error, InFile, Result};

/// A warning names this many files.
const MAX_NAMED: usize = 30;

/// A folder held by this process until it is dropped.
pub(crate) struct OutputFolder {
    root: PathBuf,
    state: Mutex<State>,
    inputs: BTreeSet<PathBuf>,
    _lock: File,
}

struct State {
    /// Made by this run or an earlier one.
    ledger: Ledger,
    /// Made by this run.
    written: BTreeSet<String>,
    /// To be discarded when this run first changes the folder.
    superseded: &'static [&'static str],
    /// Of the edited files that were set aside.
    warnings: Vec<Warning>,
}

impl OutputFolder {
    /// The `inputs` are kept from being replaced or removed, even if divemap made them.
    pub(crate) fn open(root: &Path, inputs: &[PathBuf]) -> Result<Self> {
        let private = private_folder(root);
        fs::create_dir_all(&private).map_err(|e| Error::in_file(root, format!("cannot write results here: {e}")))?;
        let lock = File::create(private.join("lock")).in_file(&private)?;
        // Some network file systems have no locks; that is no reason to refuse the job.
        if let Err(TryLockError::WouldBlock) = lock.try_lock() {
            return Err(Error::in_file(root, "another divemap is writing here; wait for it, or choose another --out"));
        }
        let mut ledger = Ledger::read(&private);
        ledger.update(root);
        let folder = Self {
            root: root.to_owned(),
            state: Mutex::new(State { ledger, written: BTreeSet::new(), superseded: &[], warnings: Vec::new() }),
            inputs: inputs.iter().filter_map(|path| path.canonicalize().ok()).collect(),
            _lock: lock,
        };
        let scratch = folder.scratch();
        if scratch.exists() {
            fs::remove_dir_all(&scratch).in_file(&scratch)?;
        }
        fs::create_dir(&scratch).in_file(&scratch)?;
        unfinished_file(&scratch).and_then(|file| folder.state().ledger.save(file)).in_file(&private)?;
        Ok(folder)
    }

    /// Names files that vouch for the others. They go when the first file is written, so that a run which then fails
    /// does not leave its products under an earlier run's verdict.
    pub(crate) fn supersede(&self, names: &'static [&'static str]) {
        self.state().superseded = names;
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
        self.check_name(name)?;
        let (file, unfinished) = unfinished_file(&self.scratch()).in_file(&path)?.into_parts();
        let mut writer = BufWriter::with_capacity(1 << 18, file);
        let value = encode(&mut writer).in_file(&path)?;
        writer.flush().in_file(&path)?;
        drop(writer);
        let hash = hash_of(&unfinished).in_file(&path)?;
        let superseded = std::mem::take(&mut self.state().superseded);
        superseded.iter().try_for_each(|name| self.discard(name))?;
        self.keep_if_edited(name)?;
        // Listed before it appears, so that a crash between the two cannot leave a file that looks like a user's.
        self.state().ledger.append(name, hash).in_file(&path)?;
        self.state().written.insert(name.to_owned());
        path.parent().map_or(Ok(()), fs::create_dir_all).in_file(&path)?;
        unfinished.persist(&path).in_file(&path)?;
        Ok(value)
    }

    /// Refuses a name that may not be written.
    pub(crate) fn check_name(&self, name: &str) -> Result<()> {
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
        if path.symlink_metadata().is_ok() && !self.state().ledger.lists(name) {
            return Err(Error::in_file(&path, "divemap did not make this file; move it, or choose another --out"));
        }
        Ok(())
    }

    pub(crate) fn write_bytes(&self, name: &str, bytes: impl AsRef<[u8]>) -> Result<()> {
        self.write(name, |file| file.write_all(bytes.as_ref()))
    }

    /// The files written since the folder was opened, by name.
    pub(crate) fn written(&self) -> Vec<String> {
        self.state().written.iter().cloned().collect()
    }

    /// Removes the parts of a product that an earlier run made and this one did not, such as a second mosaic.
    /// Other products stay: a map made here does not cost the mosaic made before it.
    pub(crate) fn remove_stale(&self) -> Result<()> {
        let written = self.written();
        let renewed: BTreeSet<_> = written.iter().map(|name| product(name)).collect();
        self.earlier().iter().filter(|name| renewed.contains(product(name))).try_for_each(|name| self.discard(name))
    }

    /// The warnings of edited files since the last call, in an order that does not depend on the threads.
    pub(crate) fn take_warnings(&self) -> Vec<Warning> {
        let mut warnings = std::mem::take(&mut self.state().warnings);
        warnings.sort_by(|a, b| a.message.cmp(&b.message));
        warnings
    }

    /// A sentence that names the files of an earlier run which stay, and `could_pass` for this one's.
    pub(crate) fn left_over(&self, could_pass: impl Fn(&str) -> bool) -> Option<String> {
        let earlier = self.earlier();
        let names = earlier.iter().filter(|name| could_pass(name));
        let mut names: Vec<_> =
            names.map(|name| name.find('/').map_or(name.as_str(), |slash| &name[..=slash])).collect();
        names.dedup();
        let more = if names.len() > MAX_NAMED { " and more" } else { "" };
        names.truncate(MAX_NAMED);
        (!names.is_empty())
            .then(|| format!("the output folder still holds files of an earlier run: {}{more}", names.join(", ")))
    }

    pub(crate) fn is_input(&self, path: &Path) -> bool {
        !self.inputs.is_empty() && path.canonicalize().is_ok_and(|path| self.inputs.contains(&path))
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The files that an earlier run made, and that this one has neither made nor read.
    fn earlier(&self) -> Vec<String> {
        let state = self.state();
        let stays = |path: PathBuf| path.exists() && !self.is_input(&path);
        let names = state.ledger.names().filter(|name| !state.written.contains(*name));
        names.filter(|name| stays(self.root.join(name))).cloned().collect()
    }

    /// Removes a file of divemap's own, unless it is an input.
    fn discard(&self, name: &str) -> Result<()> {
        let path = self.root.join(name);
        if self.is_input(&path) || !self.state().ledger.lists(name) {
            return Ok(());
        }
        self.keep_if_edited(name)?;
        match fs::remove_file(&path) {
            Err(error) if error.kind() != io::ErrorKind::NotFound => Err(Error::in_file(&path, error)),
            _ => Ok(()),
        }
    }

    fn keep_if_edited(&self, name: &str) -> Result<()> {
        let path = self.root.join(name);
        if path.exists() && !hash_of(&path).is_ok_and(|hash| self.state().ledger.vouches_for(name, hash)) {
            let warning = set_aside(&path)?;
            self.state().warnings.push(warning);
        }
        Ok(())
    }
}

/// Makes way for a new file by renaming `a.csv` to `a.kept.csv`, or to `a.kept-2.csv` if that is taken.
pub(crate) fn set_aside(path: &Path) -> Result<Warning> {
    let renamed = |number: u32| {
        let stem = path.with_extension(if number == 1 { "kept".to_owned() } else { format!("kept-{number}") });
        stem.with_added_extension(path.extension().unwrap_or_default())
    };
    let free = (1..u32::MAX).map(renamed).find(|kept| kept.symlink_metadata().is_err()).unwrap_or_default();
    fs::rename(path, &free).in_file(path)?;
    let [old, new] = [path, &free].map(|path| path.file_name().unwrap_or_default().to_string_lossy());
    let message = format!("{old} may have been edited since divemap wrote it, so it is kept as {new}");
    Ok(Warning::note("edited-file-kept", message, "Carry your changes over, or delete that file."))
}

/// The subfolder for the lock, the list of divemap's files, the cache and unfinished files.
pub(crate) fn private_folder(root: &Path) -> PathBuf {
    root.join(".divemap")
}

/// The files of a folder that divemap made, by name, or `None` if it is not an output folder.
pub(crate) fn products(root: &Path) -> Option<BTreeSet<String>> {
    let private = private_folder(root);
    private.exists().then(|| Ledger::read(&private).names().cloned().collect())
}

/// For a command that reads a product: a warning if the last run in its folder did not write it.
pub(crate) fn earlier_product(path: &Path) -> Option<Warning> {
    let name = path.file_name()?.to_str()?;
    let summary: serde_json::Value =
        serde_json::from_slice(&fs::read(path.with_file_name("summary.json")).ok()?).ok()?;
    let is_current = summary["products"].as_array()?.iter().any(|product| product == name);
    let message = format!("{} is from an earlier run than the report beside it", path.display());
    let advice = "It may be of another dive. Give each run its own --out.";
    (!is_current && products(folder_of(path))?.contains(name))
        .then(|| Warning::check("earlier-products", message, advice))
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_failed_write_leaves_the_earlier_file_whole() {
        let root = tempfile::tempdir().unwrap();
        let folder = OutputFolder::open(root.path(), &[]).unwrap();
        folder.write_bytes("a.csv", "first").unwrap();
        let failed = folder.write("a.csv", |file| file.write_all(b"half").and(Err::<(), _>(io::Error::other("full"))));
        assert!(failed.unwrap_err().to_string().ends_with("a.csv: full"));
        assert_eq!(fs::read(root.path().join("a.csv")).unwrap(), b"first");
    }

    #[test]
    fn only_its_own_files_are_replaced_or_removed() {
        let root = tempfile::tempdir().unwrap();
        fs::write(root.path().join("mine.csv"), "mine").unwrap();
        let first = OutputFolder::open(root.path(), &[]).unwrap();
        first.write_bytes("kept-2.csv", "1").unwrap();
        first.write_bytes("kept.csv", "1").unwrap();
        first.write_bytes("other.csv", "1").unwrap();
        drop(first);

        let second = OutputFolder::open(root.path(), &[]).unwrap();
        assert!(second.write_bytes("mine.csv", "2").unwrap_err().to_string().contains("did not make"));
        assert!(second.write_bytes("../outside.csv", "2").is_err());
        second.write_bytes("kept.csv", "2").unwrap();
        second.remove_stale().unwrap();
        let read = |name| fs::read_to_string(root.path().join(name)).ok();
        assert_eq!(["mine.csv", "kept.csv", "kept-2.csv"].map(read), [Some("mine".into()), Some("2".into()), None]);
        assert_eq!(read("other.csv").unwrap(), "1");
    }

    #[test]
    fn an_edited_file_is_kept_whether_it_is_made_again_or_is_stale() {
        let root = tempfile::tempdir().unwrap();
        let open = || OutputFolder::open(root.path(), &[]).unwrap();
        let read = |name| fs::read_to_string(root.path().join(name)).unwrap_or_default();
        open().write_bytes("a-2.csv", "made").unwrap();
        fs::write(root.path().join("a-2.csv"), "mine").unwrap();
        for edit in ["one!", "two!"] {
            open().write_bytes("a.csv", "made").unwrap();
            fs::write(root.path().join("a.csv"), edit).unwrap();
        }
        let last = open();
        last.write_bytes("a.csv", "made").unwrap();
        last.remove_stale().unwrap();
        assert_eq!(
            ["a.csv", "a.kept.csv", "a.kept-2.csv", "a-2.kept.csv", "a-2.csv"].map(read),
            ["made", "one!", "two!", "mine", ""]
        );
        assert_eq!((last.take_warnings().len(), last.left_over(|_| true)), (2, None));
    }

    #[test]
    fn of_files_listed_by_name_alone_only_those_changed_later_are_kept() {
        let root = tempfile::tempdir().unwrap();
        write_whole(&private_folder(root.path()).join("files.txt"), b"old.csv\nedited.csv\n").unwrap();
        let [_, edited] = ["old.csv", "edited.csv"].map(|name| File::create(root.path().join(name)).unwrap());
        edited.set_modified(std::time::SystemTime::now() + std::time::Duration::from_secs(600)).unwrap();
        let folder = OutputFolder::open(root.path(), &[]).unwrap();
        ["old.csv", "edited.csv"].iter().for_each(|name| folder.write_bytes(name, "new").unwrap());
        assert_eq!(["old.kept.csv", "edited.kept.csv"].map(|name| root.path().join(name).exists()), [false, true]);
    }

    #[test]
    fn a_folder_in_use_is_refused() {
        let root = tempfile::tempdir().unwrap();
        let _held = OutputFolder::open(root.path(), &[]).unwrap();
        assert!(OutputFolder::open(root.path(), &[]).err().unwrap().to_string().contains("another divemap"));
    }
}

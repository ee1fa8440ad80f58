//! Finished pieces of work on disk, one file each.

use std::fs;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use divemap_core::work::{Batch, Key, ShareDone, Store};

use crate::error::{InFile, Result};
use crate::workspace::output::unfinished_file;

/// The part of each batch that one cluster task makes.
pub(crate) trait Share: Send + Sync {
    /// As [`Store::offer`].
    fn offer(&self, batch: Batch, count: usize, make: &(dyn Fn(usize) + Sync)) -> Result<(), ShareDone>;
}

/// A piece's file ends with the hash of what comes before, so that a damaged one reads as missing.
pub(crate) struct Cache {
    pieces: PathBuf,
    scratch: PathBuf,
    /// Set in a cluster task.
    share: Option<Arc<dyn Share>>,
}

impl Cache {
    /// Opens the cache in `folder`, and drops the pieces of other builds of the program, or with `force` all pieces.
    pub(crate) fn open(folder: &Path, scratch: &Path, force: bool) -> Result<Self> {
        let pieces = folder.join(&build_key().to_string()[..16]);
        for entry in fs::read_dir(folder).into_iter().flatten().flatten() {
            if force || entry.path() != pieces {
                fs::remove_dir_all(entry.path()).in_file(&entry.path())?;
            }
        }
        fs::create_dir_all(&pieces).in_file(&pieces)?;
        Ok(Self { pieces, scratch: scratch.to_owned(), share: None })
    }

    pub(crate) fn with_share(self, share: Arc<dyn Share>) -> Self {
        Self { share: Some(share), ..self }
    }

    fn path(&self, key: Key) -> PathBuf {
        self.pieces.join(&key.to_string()[..32])
    }

    fn try_put(&self, key: Key, bytes: &[u8]) -> io::Result<()> {
        let mut file = unfinished_file(&self.scratch)?;
        file.write_all(bytes)?;
        file.write_all(blake3::hash(bytes).as_bytes())?;
        file.persist(self.path(key))?;
        Ok(())
    }
}

impl Store for Cache {
    fn get(&self, key: Key) -> Option<Vec<u8>> {
        let mut bytes = fs::read(self.path(key)).ok()?;
        let hash = bytes.split_off(bytes.len().checked_sub(blake3::OUT_LEN)?);
        (blake3::hash(&bytes) == hash[..]).then_some(bytes)
    }

    fn put(&self, key: Key, bytes: &[u8]) {
        // A piece that cannot be kept is made again when next wanted; a full disk is reported by the next product.
        let _ = self.try_put(key, bytes);
    }

    fn offer(&self, batch: Batch, count: usize, make: &(dyn Fn(usize) + Sync)) -> Result<(), ShareDone> {
        self.share.as_ref().map_or(Ok(()), |share| share.offer(batch, count, make))
    }
}

/// Two builds of one version may compute differently, so the program's file counts too.
pub(crate) fn build_key() -> Key {
    let program = std::env::current_exe().and_then(fs::metadata).ok();
    Key::of("build", &(env!("CARGO_PKG_VERSION"), program.map(|file| (file.len(), file.modified().ok()))))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_piece_outlives_the_run_unless_damaged_or_forced_out() {
        let folder = tempfile::tempdir().unwrap();
        let open = |force| Cache::open(&folder.path().join("cache"), folder.path(), force).unwrap();
        let (whole, damaged) = (Key::of_bytes(b"a"), Key::of_bytes(b"b"));
        open(false).put(whole, b"kept");
        open(false).put(damaged, b"kept");
        let cache = open(false);
        let mut bytes = fs::read(cache.path(damaged)).unwrap();
        bytes[0] ^= 1;
        fs::write(cache.path(damaged), bytes).unwrap();
        assert_eq!((cache.get(whole), cache.get(damaged)), (Some(b"kept".to_vec()), None));
        assert_eq!(open(true).get(whole), None);
    }
}

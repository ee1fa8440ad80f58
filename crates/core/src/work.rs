//! What a long stage needs from its caller: somewhere to keep finished pieces, and someone to tell of progress.

use std::collections::HashMap;
use std::fmt;
use std::sync::{Mutex, PoisonError};

use serde::Serialize;
use serde::de::DeserializeOwned;

/// Names a piece of work by a hash of all that decides its result.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, serde::Deserialize)]
pub struct Key([u8; 32]);

impl Key {
    /// The key of some content, such as a file's.
    pub fn of_bytes(bytes: &[u8]) -> Self {
        Self(blake3::hash(bytes).into())
    }

    /// The key of a piece of this `kind`, made from `inputs`: its settings and the keys of what it reads.
    pub fn of(kind: &str, inputs: &impl Serialize) -> Self {
        // Encoding fails only for a sequence of unknown length, which no derived `Serialize` produces.
        Self::of_bytes(&postcard::to_stdvec(&(kind, inputs)).expect("key inputs are plain data"))
    }
}

impl From<[u8; 32]> for Key {
    fn from(hash: [u8; 32]) -> Self {
        Self(hash)
    }
}

impl fmt::Display for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.iter().try_for_each(|byte| write!(f, "{byte:02x}"))
    }
}

/// Keeps finished pieces. A store may lose or refuse any piece, so its user must be able to make it again.
pub trait Store: Sync {
    /// The bytes last put under `key`, if they are still whole.
    fn get(&self, key: Key) -> Option<Vec<u8>>;

    /// Keeps `bytes` under `key`.
    fn put(&self, key: Key, bytes: &[u8]);

    /// Tells the store that `count` independent pieces are about to be wanted; `make(i)` makes and stores piece `i`.
    ///
    /// An ordinary store does nothing. That of a cluster task makes the task's share of them, and ends the task.
    fn offer(&self, _batch: Batch, _count: usize, _make: &(dyn Fn(usize) + Sync)) -> Result<(), ShareDone> {
        Ok(())
    }
}

/// Work that can be shared out between machines. A job offers its batches in the same order every time.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Batch {
    /// The features of each frame.
    Features,
    /// One round of candidate pairs.
    Matches,
    /// The finished tiles of one mosaic.
    Tiles,
}

/// A cluster task has made its share of a [`Batch`], and the stage must stop.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("this task's share of the work is done")]
pub struct ShareDone;

/// The piece under `key`, made and stored first if the store does not have it.
pub fn cached<T, E>(store: &dyn Store, key: Key, make: impl FnOnce() -> Result<T, E>) -> Result<T, E>
where
    T: Serialize + DeserializeOwned,
{
    if let Some(piece) = store.get(key).and_then(|bytes| postcard::from_bytes(&bytes).ok()) {
        return Ok(piece);
    }
    let piece = make()?;
    if let Ok(bytes) = postcard::to_stdvec(&piece) {
        store.put(key, &bytes);
    }
    Ok(piece)
}

/// A store in memory, for small jobs.
#[derive(Debug, Default)]
pub struct MemoryStore(Mutex<HashMap<Key, Vec<u8>>>);

impl Store for MemoryStore {
    fn get(&self, key: Key) -> Option<Vec<u8>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).get(&key).cloned()
    }

    fn put(&self, key: Key, bytes: &[u8]) {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).insert(key, bytes.to_vec());
    }
}

/// Hears how far work has come. `()` ignores it.
pub trait Progress: Sync {
    /// A step begins, ending the one before. `total` counts its pieces, if that is known.
    fn begin(&self, _step: &str, _total: Option<u64>) {}

    /// This many more pieces of the step are done. Called from any thread.
    fn advance(&self, _pieces: u64) {}
}

impl Progress for () {}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_piece_is_made_once_per_key_and_again_if_damaged() {
        let store = MemoryStore::default();
        let piece = |input: u8, value: f64| cached::<f64, ()>(&store, Key::of("test", &input), || Ok(value)).unwrap();
        assert_eq!([piece(1, 1.5), piece(1, 2.5), piece(2, 3.5)], [1.5, 1.5, 3.5]);
        store.put(Key::of("test", &1u8), b"x");
        assert_eq!(piece(1, 4.5), 4.5);
    }
}

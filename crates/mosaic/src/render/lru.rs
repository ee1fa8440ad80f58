//! A least-recently-used cache, bounded in bytes.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, PoisonError};

/// Threads never wait for each other's items: two that miss at once both make it, which is rare and harmless.
pub(super) struct LruCache<T> {
    max_bytes: usize,
    bytes_of: fn(&T) -> usize,
    contents: Mutex<Contents<T>>,
}

struct Contents<T> {
    /// Each item, with the time of its last use.
    items: BTreeMap<usize, (Arc<T>, u64)>,
    by_use: BTreeMap<u64, usize>,
    bytes: usize,
    clock: u64,
}

impl<T> LruCache<T> {
    pub(super) fn new(max_bytes: usize, bytes_of: fn(&T) -> usize) -> Self {
        let contents = Contents { items: BTreeMap::new(), by_use: BTreeMap::new(), bytes: 0, clock: 0 };
        Self { max_bytes, bytes_of, contents: Mutex::new(contents) }
    }

    pub(super) fn get<E>(&self, key: usize, make: impl FnOnce() -> Result<T, E>) -> Result<Arc<T>, E> {
        let kept = self.contents.lock().unwrap_or_else(PoisonError::into_inner).items.get(&key).map(|i| i.0.clone());
        let item = kept.map_or_else(|| make().map(Arc::new), Ok)?;

        let contents = &mut *self.contents.lock().unwrap_or_else(PoisonError::into_inner);
        contents.clock += 1;
        contents.by_use.insert(contents.clock, key);
        match contents.items.insert(key, (item.clone(), contents.clock)) {
            Some((_, used)) => drop(contents.by_use.remove(&used)),
            None => contents.bytes += (self.bytes_of)(&item),
        }
        while contents.bytes > self.max_bytes
            && let Some((_, oldest)) = contents.by_use.pop_first()
        {
            contents.bytes -= contents.items.remove(&oldest).map_or(0, |(item, _)| (self.bytes_of)(&item));
        }
        Ok(item)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_item_unused_for_longest_makes_room() {
        let cache = LruCache::new(2, |_: &usize| 1);
        let uses = [7, 8, 7, 9, 7, 8].into_iter().enumerate();
        let made_at: Vec<_> = uses.map(|(turn, key)| *cache.get::<()>(key, || Ok(turn)).unwrap()).collect();
        assert_eq!(made_at, [0, 1, 0, 3, 0, 5]);
    }
}

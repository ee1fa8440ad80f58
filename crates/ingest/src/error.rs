//! What went wrong with an input, and where.

use std::cell::Cell;
use std::fmt;
use std::panic::{self, AssertUnwindSafe};
use std::path::{Path, PathBuf};

/// A place in a file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Location {
    /// The file as a whole.
    File,
    /// A line, counted from 1.
    Line(u64),
    /// A byte offset, counted from 0.
    Byte(u64),
}

/// A fault in an input. It prints as `dvl.csv:812: "1,2,3" is not a number (column vx_mps)`.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Error {
    /// The file.
    pub path: PathBuf,
    /// The place in it.
    pub location: Location,
    /// What is wrong there.
    pub cause: String,
}

impl Error {
    /// A fault at a place in a file.
    pub fn new(path: &Path, location: Location, cause: impl fmt::Display) -> Self {
        Self { path: path.to_owned(), location, cause: cause.to_string() }
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (path, cause) = (self.path.display(), &self.cause);
        match self.location {
            Location::File => write!(f, "{path}: {cause}"),
            Location::Line(line) => write!(f, "{path}:{line}: {cause}"),
            Location::Byte(offset) => write!(f, "{path}: at byte {offset}: {cause}"),
        }
    }
}

impl std::error::Error for Error {}

/// Runs another crate's decoder. If that panics on a file, the result is a cause, and nothing is printed.
pub(crate) fn catch_panic<T>(decode: impl FnOnce() -> T) -> Result<T, String> {
    thread_local!(static IS_DECODING: Cell<bool> = const { Cell::new(false) });
    static HOOK: std::sync::Once = std::sync::Once::new();
    HOOK.call_once(|| {
        let report = panic::take_hook();
        panic::set_hook(Box::new(move |info| {
            if !IS_DECODING.get() {
                report(info);
            }
        }));
    });
    let was_decoding = IS_DECODING.replace(true);
    let result = panic::catch_unwind(AssertUnwindSafe(decode));
    IS_DECODING.set(was_decoding);
    result.map_err(|payload| {
        let text = payload.downcast_ref::<String>().map(String::as_str).or(payload.downcast_ref::<&str>().copied());
        format!("is damaged, or of a kind that the decoder cannot read ({})", text.unwrap_or("no cause given"))
    })
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_decoders_panic_becomes_a_cause() {
        assert_eq!(super::catch_panic(|| 1), Ok(1));
        assert!(
            super::catch_panic(|| panic!("no chunk table")).is_err_and(|cause| cause.ends_with("(no chunk table)"))
        );
    }
}

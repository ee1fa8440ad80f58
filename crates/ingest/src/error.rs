//! What went wrong with an input, and where.

use std::fmt;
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

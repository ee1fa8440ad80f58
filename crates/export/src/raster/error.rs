//! The errors of reading and writing rasters.

use std::fmt::Display;
use std::io;
use std::path::Path;

/// An error whose message names its file.
pub(crate) fn in_file(path: &Path, cause: impl Display) -> io::Error {
    io::Error::other(format!("{}: {cause}", path.display()))
}

pub(super) fn invalid(cause: impl ToString) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, cause.to_string())
}

//! Why a job failed, in words for its user.

use std::fmt::Display;
use std::path::Path;

/// The result of a job or of one of its steps.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// A failure. Its message names the file, the place and the cause, where there are such.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct Error(String);

impl Error {
    pub(crate) fn new(message: impl Display) -> Self {
        Self(message.to_string())
    }

    pub(crate) fn in_file(path: &Path, cause: impl Display) -> Self {
        Self(format!("{}: {cause}", path.display()))
    }
}

impl From<divemap_ingest::Error> for Error {
    fn from(error: divemap_ingest::Error) -> Self {
        Self::new(error)
    }
}

impl From<divemap_range::mapping::Error> for Error {
    fn from(error: divemap_range::mapping::Error) -> Self {
        Self::new(error)
    }
}

/// Names the file that a failed operation was about.
pub(crate) trait InFile<T> {
    fn in_file(self, path: &Path) -> Result<T>;
}

impl<T, E: Display> InFile<T> for Result<T, E> {
    fn in_file(self, path: &Path) -> Result<T> {
        self.map_err(|cause| Error::in_file(path, cause))
    }
}

//! Why a map cannot be made.

use std::fmt::Display;
use std::path::Path;

use divemap_ingest::Location;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(transparent)]
    File(#[from] divemap_ingest::Error),
    /// The settings do not suit the scans.
    #[error("{0}")]
    Settings(String),
}

impl Error {
    pub fn in_file(path: &Path, cause: impl Display) -> Self {
        divemap_ingest::Error::new(path, Location::File, cause).into()
    }
}

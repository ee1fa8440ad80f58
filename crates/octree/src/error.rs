//! What can go wrong.

/// Why a map cannot be made or read.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The voxel's edge is not a usable length.
    #[error("a resolution of {0} m is not between 1 µm and 1000 km")]
    Resolution(f64),
    /// A hit must raise the probability of a voxel, and a miss must lower it.
    #[error("a hit's probability must be between 0.5 and 1, and a miss's between 0 and 0.5")]
    Probability,
    /// The bytes are not a whole OctoMap file.
    #[error("{0}")]
    Format(String),
    /// The bytes could not be read.
    #[error(transparent)]
    Io(#[from] std::io::Error),
}

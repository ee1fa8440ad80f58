//! Features, matches and homographies on made and real pictures.

mod geometry;
#[cfg(feature = "surf")]
mod scene;
#[cfg(feature = "surf")]
mod surf;

//! Aligns the frames of a survey and blends them into a photomosaic.
//!
//! [`align`] finds where each frame lies, as a [`Projection`] for each group of linked frames.
//! [`render`] turns a projection into pixels. Both read frames through a [`FrameSource`] as they need them.

pub mod align;
#[doc(hidden)]
pub mod georef;
mod projection;
pub mod render;
mod union_find;

pub use divemap_core::frames::FrameSource;
pub use projection::Projection;
#[doc(hidden)]
pub use projection::Sight;

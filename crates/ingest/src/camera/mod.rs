//! Frames, their metadata and camera calibrations.

mod bayer;
mod calibration;
mod content;
mod exif;
pub(crate) mod geo_txt;
mod geotag_list;
pub(crate) mod geotag_table;
mod geotiff;
mod ifdo;
mod jpeg;
#[doc(hidden)]
pub mod listing;
mod metadata;
mod names;
mod picture;
mod tagging;
pub(crate) mod text;
mod xmp;

pub use bayer::Bayer;
pub use calibration::Calibration;
pub use content::{Content, recognise};
pub(crate) use geotag_list::GeotagIndex;
pub use geotag_list::read_geotags;
#[doc(hidden)]
pub use metadata::Doubt;
pub use metadata::{Geotag, Metadata, Stamp};
pub use names::NamePattern;
pub use picture::Picture;
pub use tagging::Tagger;

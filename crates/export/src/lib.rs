//! Encoders for divemap's products. Each writes to a stream that its caller opens.

pub mod handover;
pub mod map;
pub mod raster;
#[doc(hidden)]
pub mod table;
pub mod track;

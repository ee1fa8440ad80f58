//! Encoders for divemap's products. Each writes to a stream that its caller opens.

pub mod handover;
pub mod map;
pub mod raster;
pub mod track;

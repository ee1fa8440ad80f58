//! Encoders for divemap's products. Each writes to a stream that its caller opens.

mod aliases;
#[doc(hidden)]
pub mod alignment;
#[doc(hidden)]
pub mod compare;
#[doc(hidden)]
pub mod control;
#[doc(hidden)]
pub mod interchange;
#[doc(hidden)]
pub mod logs;
pub mod map;
mod markup;
#[doc(hidden)]
pub mod mosaic;
#[doc(hidden)]
pub mod overview;
pub mod raster;
#[doc(hidden)]
pub mod report;
#[doc(hidden)]
pub mod route;
#[doc(hidden)]
pub mod table;
pub mod track;

#[doc(hidden)]
pub use aliases::handover;

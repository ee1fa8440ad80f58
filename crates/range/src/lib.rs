//! Range sensors as models: from echoes and ranges to evidence for a map.
//!
//! A sensor's own frame is x forward, y starboard, z down. Maps have z up.
//!
//! ```
//! use nalgebra::Point3;
//!
//! let mut cloud: Vec<_> = (0..400u32).map(|k| Point3::new(f64::from(k / 20), f64::from(k % 20), 0.0)).collect();
//! cloud.push(Point3::new(10.0, 10.0, 50.0)); // a fish, high above a flat seabed
//! let outliers = divemap_range::outliers::find(&cloud, |_| None);
//! assert_eq!(outliers.is_stray.iter().position(|&is_outlier| is_outlier), Some(400));
//! ```

mod aliases;
pub mod calibrate;
#[doc(hidden)]
pub mod downsample;
pub mod fan;
pub mod grazing;
pub mod laser;
#[doc(hidden)]
pub mod mapping;
pub mod matching;
mod neighbours;
pub mod outliers;
mod plane;
pub mod sonar;

#[doc(hidden)]
pub use aliases::strays;

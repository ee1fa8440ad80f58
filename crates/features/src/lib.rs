//! SURF features, descriptor matching and geometric verification by RANSAC.
//!
//! A [`Detector`] turns a frame into [`Features`]; [`match_pair`] finds the [`Homography`] between two frames.
//! Pixel (0, 0) is the centre of the top left pixel. Every function runs on the calling thread, and gives the same
//! bits whichever vector instructions the processor has.
//!
//! ```no_run
//! # #[cfg(feature = "surf")]
//! # fn main() -> Result<(), Box<dyn std::error::Error>> {
//! use divemap_features::{Detector, PairSettings, Surf, match_pair};
//!
//! let a = Surf::default().detect(&image::open("a.png")?, None, 2000)?;
//! let b = Surf::default().detect(&image::open("b.png")?, None, 2000)?;
//! if let Some(fit) = match_pair(&a, &b, &PairSettings::default()) {
//!     println!("{} matches agree on {}", fit.inliers.len(), fit.b_from_a.matrix());
//! }
//! # Ok(())
//! # }
//! # #[cfg(not(feature = "surf"))]
//! # fn main() {}
//! ```

mod features;
mod flatten;
mod fundamental;
mod homography;
mod matching;
mod pair;
mod plane;
mod ransac;
mod simd;
#[cfg(feature = "surf")]
mod surf;

pub use features::{Detector, Features, Keypoint};
pub use flatten::Flattened;
pub use homography::Homography;
pub use matching::{Match, MatchSettings, match_features, match_guided};
pub use pair::{PairSettings, match_pair, refine_pair};
#[doc(hidden)]
pub use pair::{TwoViews, match_two_views};
#[doc(hidden)]
pub use plane::Plane;
pub use ransac::{Fit, RansacSettings, estimate_homography};
#[doc(hidden)]
pub use simd::{larger, split, vectorised};
#[cfg(feature = "surf")]
pub use surf::Surf;

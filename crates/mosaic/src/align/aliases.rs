//! Earlier names, which still compile.

pub use super::{AlignInput as Survey, MosaicGeometry as Layout};

impl Layout {
    #[doc(hidden)]
    pub fn usual_pixel_size(&self) -> Option<f64> {
        self.median_pixel_size()
    }

    #[doc(hidden)]
    pub fn usual_height(&self) -> f64 {
        self.median_height()
    }
}

//! Released names of methods.

use crate::scene::{Mosaic, Scene};

impl Scene {
    #[doc(hidden)]
    pub fn sheets_on_map(&self) -> impl Iterator<Item = &Mosaic> {
        self.mosaics_on_map()
    }
}

impl Mosaic {
    #[doc(hidden)]
    pub fn links_by_shot(&self) -> Vec<(usize, Option<f64>)> {
        self.links_by_frame()
    }
}

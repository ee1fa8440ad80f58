//! Released paths of items that now live elsewhere.

#[doc(hidden)]
pub mod handover {
    pub use divemap_quality::plane::bounds;
    pub use divemap_quality::series::evenly;
    pub use divemap_quality::{findings, timeline};

    pub use crate::report::voxels;

    /// Rounds the rank, where `divemap_core::statistics::quantile` truncates it.
    pub fn quantile(values: impl IntoIterator<Item = f64>, share: f64) -> Option<f64> {
        let mut values: Vec<_> = values.into_iter().filter(|value| value.is_finite()).collect();
        let rank = (values.len().checked_sub(1)? as f64 * share).round() as usize;
        Some(*values.select_nth_unstable_by(rank, f64::total_cmp).1)
    }

    pub mod cameras {
        pub use crate::interchange::cameras::{Reference, odm_label, references, write_metashape, write_odm};

        pub fn metashape_label(name: &str) -> std::borrow::Cow<'_, str> {
            if crate::table::is_formula(name) { format!("'{name}").into() } else { name.into() }
        }
    }

    pub mod coverage {
        pub use divemap_quality::coverage::{Coverage, Hole};
        pub use divemap_quality::plane::signed_area;
    }

    pub mod geojson {
        pub use crate::interchange::geojson::{write_footprints, write_holes};
    }

    pub mod kmz {
        pub use crate::interchange::kmz::write;
    }

    pub mod report {
        pub use crate::report::{Estimate, Input, Report, default_title};
    }

    pub mod scene {
        pub use divemap_quality::plane::Xy;
        pub use divemap_quality::scene::{
            FILE, Fix, Link, Mosaic as Sheet, Ping, PlacedFrame as Shot, SIGMAS_95, Sample, Scene, Track,
        };

        pub use crate::overview::Overview;
    }

    pub mod tracks {
        pub use crate::interchange::tracks::{write_nmea, write_tum};
    }
}

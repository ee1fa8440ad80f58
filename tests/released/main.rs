//! What was promised to the users of each release still holds. See README.md beside this file.

mod stored;
#[allow(dead_code)]
#[path = "../cli/support.rs"]
mod support;

/// Nothing here runs: that it compiles is the test.
#[allow(unused, unused_parens, unreachable_pub, refining_impl_trait, clippy::all)]
mod api {
    include!("0.1.0/api/core.rs");
    include!("0.1.0/api/export.rs");
    #[cfg(feature = "surf")]
    include!("0.1.0/api/features.rs");
    include!("0.1.0/api/ingest.rs");
    include!("0.1.0/api/mosaic.rs");
    include!("0.1.0/api/nav.rs");
    include!("0.1.0/api/octree.rs");
    include!("0.1.0/api/pipeline.rs");
    include!("0.1.0/api/range.rs");
    include!("0.1.0/api/route.rs");
    include!("0.1.0/api/sim.rs");
}

//! What was promised to the users of each release still holds. See README.md beside this file.

/// Nothing here runs: that it compiles is the test.
#[allow(unused, unused_parens, unreachable_pub, refining_impl_trait, clippy::all)]
mod api {
    include!("api/core.rs");
    include!("api/export.rs");
    #[cfg(feature = "surf")]
    include!("api/features.rs");
    include!("api/ingest.rs");
    include!("api/mosaic.rs");
    include!("api/nav.rs");
    include!("api/octree.rs");
    include!("api/pipeline.rs");
    include!("api/range.rs");
    include!("api/route.rs");
    include!("api/sim.rs");
}

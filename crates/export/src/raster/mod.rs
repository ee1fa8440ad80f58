//! GeoTIFFs and previews.

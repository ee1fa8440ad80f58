//! Point clouds and navigation grids.

//! The mosaic's pixels, and `compare`.

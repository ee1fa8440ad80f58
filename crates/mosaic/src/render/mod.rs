//! Blends placed frames into tiles.

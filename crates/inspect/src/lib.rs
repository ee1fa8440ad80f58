//! Turns a divemap output folder into a rerun recording.

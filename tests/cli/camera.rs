//! Frames, their metadata and calibrations.

//! Frames, their metadata and camera calibrations.

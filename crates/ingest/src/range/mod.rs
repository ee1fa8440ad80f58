//! Sonar, laser, multibeam and point cloud files.

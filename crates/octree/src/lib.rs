//! A probabilistic occupancy octree that reads and writes OctoMap files.

//! Takes frames from videos.

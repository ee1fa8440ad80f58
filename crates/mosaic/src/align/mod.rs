//! Finds where each frame lies.

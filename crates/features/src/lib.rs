//! SURF features, descriptor matching and RANSAC homographies.

//! Screens the frames of a camera, and finds what hides the scene in them.

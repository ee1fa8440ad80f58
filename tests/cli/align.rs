//! Placing frames, and `locate`.

//! `simulate` and `route`.

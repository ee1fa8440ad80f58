//! The track as a table and as a line.

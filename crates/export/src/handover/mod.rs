//! Tables, vectors and the report.

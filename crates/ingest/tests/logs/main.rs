//! Tests of the readers of navigation logs.

mod support;
mod tables;

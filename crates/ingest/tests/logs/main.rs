//! Tests of the readers of navigation logs.

mod bags;
mod frames;
mod mutated;
mod real;
mod records;
mod sentences;
mod stated;
mod support;
mod tables;
mod times;
mod workbooks;

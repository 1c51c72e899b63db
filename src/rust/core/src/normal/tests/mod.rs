//! Tests of the normal distribution.

mod boxes;
mod kernels;
mod table;

//! A [`Family`](crate::family::Family) within a model: its parameters, and the rows that follow it.

pub(super) mod at;
pub(super) mod rows;
pub(super) mod shape;
pub(super) mod spec;
#[cfg(test)]
mod tests;

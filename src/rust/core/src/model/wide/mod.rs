//! A regression with more columns than rows, in observation space. Nothing is p × p unless the
//! caller asks for the covariance, and the cost is n²p once.

mod definition;
mod prior;
mod space;
mod whitening;

pub use definition::{suits, Wide};

//! Posteriors of regressions on censored, binary and categorical responses. This crate knows nothing
//! of R. Each module uses only those listed before it in `docs/architecture.md`.

#![forbid(unsafe_code)]
#![warn(missing_docs)]

pub mod diagnostics;
pub mod error;
pub mod family;
pub mod fit;
pub mod hyper;
pub mod inference;
pub mod law;
pub mod limits;
pub mod linalg;
pub mod model;
pub mod normal;
pub mod predict;
pub mod simd;
pub mod sun;
#[cfg(test)]
mod testing;
pub mod tmvn;
pub mod widening;
pub mod work;

//! Gaussian processes, in observation space.
//!
//! A row's linear predictor is its mean design times the mean's coefficients, plus its loadings times
//! the processes at its unit's inputs. The coefficients are the mean's, then each process at every
//! unit. Nothing inverts the kernel matrix, so inputs may repeat.

mod at;
mod definition;
mod extension;
mod rows;
mod space;
mod whitening;

pub use definition::{reserve_process, Process, ProcessPrior};

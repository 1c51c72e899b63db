//! The Gaussian in coefficient space, for designs with at least as many rows as columns.
//!
//! Absorbing sites costs np² and nothing is n × n. The raw coefficients δ are the prior's standard γ,
//! measured from a rough fit so that large responses do not cancel, and rotated if the design is so
//! collinear that its cross-product would lose half its digits.

mod definition;
mod grams;
mod natural;
mod reduced;
mod space;

pub use definition::{Coefficients, NaturalForm, Quadratic};
pub(super) use grams::gram;
pub use reduced::Reduced;
pub(super) use reduced::{DenseRoot, FixedDesign};

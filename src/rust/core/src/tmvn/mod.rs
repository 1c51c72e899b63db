//! The multivariate normal within a box, by minimax tilting (Botev 2017).

mod lattice;
mod orthant;
mod probability;
pub mod rejection;
mod saddle;
#[cfg(test)]
mod tests;
mod tilting;

pub use lattice::Lattice;
pub use orthant::sampled_orthant;
pub use probability::{probability, Probability};
pub use tilting::Tilting;

use crate::error::Result;
use crate::limits::Limits;
use crate::linalg::{stack_into, Matrix, ViewMut};
use crate::normal::Bound;
use crate::work::Seed;
use rejection::{Proposer, WeightedTarget};

/// Fills the rows of `out` with exact, independent draws from N(0, `cov`) within `bounds`.
pub fn sample(
    cov: Matrix,
    bounds: &[Bound],
    seed: Seed,
    limits: &Limits,
    out: ViewMut,
) -> Result<()> {
    const REMEDY: &str = "Ask for fewer draws or fewer dimensions.";
    let tilting = Tilting::new(cov, bounds)?;
    let targets = [WeightedTarget {
        pilot: tilting.pilot(seed.child(0))?,
        proposer: &tilting,
        log_weight: 0.0,
    }];
    let seconds = rejection::predicted_seconds(&targets, out.nrows());
    if seconds > limits.seconds {
        return Err(limits.too_slow(seconds, REMEDY));
    }
    let sample = rejection::sample(&targets, out.nrows(), seed.child(1), limits, REMEDY)?;
    stack_into(out, &sample.batches[0]);
    Ok(())
}

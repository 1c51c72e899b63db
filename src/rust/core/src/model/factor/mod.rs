//! The likelihood as factors that give their log probability and its gradient, for a batch of chains.
//!
//! A factor is a run of similar units that stays in cache. It reads their linear predictors and the
//! covariance S of their errors, and knows neither the design nor θ.

mod arrange;
mod block;
mod errors;
mod form;
mod general;
mod ghk;
mod likelihood;
mod ordered;
mod scalar;

pub use arrange::{arrange, nominal_cost, Arrangement, FactorCost};
pub use block::factorise;
pub use errors::ErrorPoint;
pub use form::BatchForm;
pub use general::log_likelihoods;
pub use likelihood::{Likelihood, LikelihoodState, RowTerms};

use crate::linalg::batch::Lanes;
use crate::work::Seed;

/// What one evaluation is for.
#[derive(Clone, Copy, Debug)]
pub enum Pass {
    /// Only the gradient is needed.
    Gradient,
    /// The log probability too.
    Value,
    /// The same, after each simulated unit proposes a fresh shift and accepts it by Metropolis's rule.
    /// The predictors and errors must be those of the estimates that were last kept.
    Refresh(Seed),
}

/// The part of a chain's state that a factor with simulated probabilities owns.
#[derive(Clone, Default)]
pub struct Shifts {
    /// Each unit's shift of its lattice.
    pub values: Vec<Lanes>,
    /// Each unit's log estimate at the chains' current position.
    pub kept: Vec<Lanes>,
    /// The same at the last position that was evaluated.
    pub latest: Vec<Lanes>,
    /// The share of the last fresh shifts that were accepted.
    pub acceptance: f64,
}

/// What a factor reads and writes.
pub struct Evaluation<'a> {
    /// What is wanted.
    pub pass: Pass,
    /// S by columns. Empty if it is known, and the factor then holds it.
    pub cov: &'a [Lanes],
    /// The gradient in each entry of S, to add to. Only its symmetric part matters.
    pub by_cov: &'a mut [Lanes],
    /// The cutpoints, if they move.
    pub cutpoints: &'a [Lanes],
    /// The gradient in them, to add to.
    pub by_cutpoints: &'a mut [Lanes],
    /// The law, if it moves.
    pub law: Option<&'a super::LawPoint>,
    /// The gradient in its scale's coefficients and its shapes, to add to. Empty if it is not wanted.
    pub by_law: &'a mut [Lanes],
    /// Its rows' widths, to replace by the gradient in the finite ones' logs. Empty if they are fixed.
    pub widths: &'a mut [Lanes],
    /// The linear predictors of the factor's rows, to replace by the gradient in them.
    pub values: &'a mut [Lanes],
    /// Each row's log probability, which a factor with a law writes. Empty if it is not wanted.
    pub logs: &'a mut [Lanes],
    /// Its shifts.
    pub shifts: &'a mut Shifts,
    /// Working space, which it may grow.
    pub scratch: &'a mut Vec<Lanes>,
}

/// Some units of one pattern.
pub trait Factor: Send + Sync {
    /// Their pattern.
    fn pattern(&self) -> usize;
    /// Their rows among the model's, in the order in which it reads them.
    fn rows(&self) -> &[usize];
    /// The number of uniform shifts that it needs.
    fn shifts(&self) -> usize {
        0
    }
    /// Nominal seconds of one evaluation, for one chain.
    fn seconds(&self) -> f64;
    /// Their log probability, which may be anything if only the gradient is asked for.
    fn evaluate(&self, at: Evaluation) -> Lanes;
}

/// `N` working slices of `length` each.
fn carve<const N: usize>(scratch: &mut Vec<Lanes>, length: usize) -> [&mut [Lanes]; N] {
    scratch.resize(scratch.len().max(N * length), Lanes::default());
    let mut parts = crate::work::split(scratch, std::iter::repeat(length));
    std::array::from_fn(|_| parts.next().unwrap_or_default())
}

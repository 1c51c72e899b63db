//! What a factor must give, and what it is given.

use crate::linalg::batch::{mul_add, Lanes, LANES, ZERO};
use crate::model::FamilyPoint;
use crate::simd::kernel;
use crate::work::Seed;

/// What one evaluation is for.
#[derive(Clone, Copy, Debug)]
pub enum Pass {
    /// Only the gradient is needed.
    Gradient,
    /// Only the log probability is needed, and the gradient may be anything.
    Log,
    /// The log probability and its gradient are needed.
    Value,
    /// As [`Pass::Value`], after each simulated unit proposes a fresh shift and accepts it by Metropolis's rule.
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
    /// Each unit's log estimate at the last position that was evaluated.
    pub latest: Vec<Lanes>,
    /// The share of the last fresh shifts that were accepted.
    pub acceptance: f64,
}

/// What a factor reads and writes in one evaluation.
pub struct Evaluation<'a> {
    /// What the evaluation is for.
    pub pass: Pass,
    /// The errors' covariance S, by columns. Empty if S is known, and the factor then holds it.
    pub cov: &'a [Lanes],
    /// The gradient in each entry of S, to add to. Only its symmetric part matters.
    pub by_cov: &'a mut [Lanes],
    /// The cutpoints, if they move.
    pub cutpoints: &'a [Lanes],
    /// The gradient in the cutpoints, to add to.
    pub by_cutpoints: &'a mut [Lanes],
    /// The family at each chain's θ, if θ moves.
    pub family: Option<&'a FamilyPoint>,
    /// The gradient in the family's coefficients and shapes, to add to. Empty if it is not wanted.
    pub by_family: &'a mut [Lanes],
    /// The widths of the rows' bounds, to replace by the gradient in the logs of the finite ones. Empty if
    /// the widths are fixed.
    pub widths: &'a mut [Lanes],
    /// The linear predictors of the factor's rows, to replace by the gradient in them.
    pub values: &'a mut [Lanes],
    /// Zeros, to which each unit adds its weighted log probability at its first row. Empty if that is not
    /// wanted.
    pub logs: &'a mut [Lanes],
    /// The factor's shifts, if it simulates its probabilities.
    pub shifts: &'a mut Shifts,
    /// Working space, which the factor may grow.
    pub scratch: &'a mut Vec<Lanes>,
}

impl<'a> Evaluation<'a> {
    /// Asks for the log probability at some linear predictors, under the errors that the factor holds.
    pub fn value(
        values: &'a mut [Lanes],
        shifts: &'a mut Shifts,
        scratch: &'a mut Vec<Lanes>,
    ) -> Self {
        Evaluation {
            pass: Pass::Value,
            cov: &[],
            by_cov: &mut [],
            cutpoints: &[],
            by_cutpoints: &mut [],
            family: None,
            by_family: &mut [],
            widths: &mut [],
            values,
            logs: &mut [],
            shifts,
            scratch,
        }
    }
}

/// Some units of one pattern.
pub trait Factor: Send + Sync {
    /// The units' pattern.
    fn pattern(&self) -> usize;
    /// The units' rows among the model's, in the order in which the factor reads them.
    fn rows(&self) -> &[usize];
    /// The number of consecutive rows that make one unit.
    fn unit_size(&self) -> usize {
        1
    }
    /// The number of uniform shifts that the factor needs.
    fn shifts(&self) -> usize {
        0
    }
    /// Nominal seconds of one evaluation, for one chain.
    fn seconds(&self) -> f64;
    /// The units' log probability, which may be anything if only the gradient is asked for.
    fn evaluate(&self, at: Evaluation) -> Lanes;
}

/// `N` working slices of `length` each.
pub(super) fn carve<const N: usize>(scratch: &mut Vec<Lanes>, length: usize) -> [&mut [Lanes]; N] {
    scratch.resize(scratch.len().max(N * length), Lanes::default());
    let mut parts = crate::work::split(scratch, std::iter::repeat(length));
    std::array::from_fn(|_| parts.next().unwrap_or_default())
}

kernel! {
    /// Σ weight · term.
    pub(super) fn total<F>(terms: &[Lanes], weights: &[f64]) -> Lanes {
        let mut sum = ZERO;
        for (term, &weight) in terms.iter().zip(weights) {
            sum = mul_add::<F>([weight; LANES], *term, sum);
        }
        sum
    }
}

//! What observation space needs of a prior.

use super::dual::Dual;
use crate::error::Result;
use crate::linalg::{Matrix, View, ViewMut};
use crate::model::{Detail, Marginals, Summary, UnitSpec};
use crate::work::Stream;

/// Fills the rows of two matrices with prior draws: raw coefficients, and the rows' predictors.
pub type PriorSampler<'a> = Box<dyn Fn(&mut Stream, ViewMut, ViewMut) + Sync + 'a>;

/// R = `multiple` · `matrix`, with RRᵀ = K.
pub struct KernelRoot<'a> {
    /// What multiplies the matrix.
    pub multiple: f64,
    /// A root of K, up to that multiple.
    pub matrix: &'a Matrix,
}

/// A prior seen through the rows: the points', then the factors'.
pub trait Prior: Send + Sync {
    /// K, the prior covariance of the rows' linear predictors.
    fn kernel(&self) -> &Matrix;
    /// A root of K.
    fn kernel_root(&self) -> Result<KernelRoot<'_>>;
    /// Prepares to draw from the prior.
    fn sampler(&self) -> Result<PriorSampler<'_>>;
    /// Adds to each row of raw coefficients their covariance with the rows times a row of `weights`.
    fn add_weighted(&self, weights: View, raw: ViewMut);
    /// The coefficients' moments.
    fn summary(&self, dual: &Dual, detail: Detail) -> Result<Summary>;
    /// The distribution of new units' linear predictors.
    fn project(&self, dual: &Dual, query: &UnitSpec) -> Result<Marginals>;
}

//! What the errors' part of one θ means for each pattern of unit.

use super::layout::Layout;
use super::part::Part;
use super::unit_spec::Pattern;
use crate::error::{lost, Result};
use crate::linalg::Matrix;
use crate::normal::LOG_ROOT_TWO_PI;

/// The covariance S of each pattern's errors.
#[derive(Clone, Debug)]
pub struct Noise {
    /// Each pattern's covariance S.
    pub cov: Vec<Matrix>,
    /// Each pattern's precision S⁻¹.
    pub precision: Vec<Matrix>,
    /// The square root of S's first entry, which is a scalar's sd.
    pub sd: Vec<f64>,
    /// The log of each pattern's normal density at zero, −½ log det 2πS.
    pub log_height: Vec<f64>,
    /// The cutpoints at the same θ.
    pub cutpoints: Vec<f64>,
    /// The family's entries of that θ.
    pub family: Vec<f64>,
}

impl Noise {
    /// For these patterns, given the [extended](super::ErrorSpec::extended) covariance.
    pub fn new(patterns: &[Pattern], errors: &Matrix, cutpoints: Vec<f64>) -> Result<Noise> {
        let cov: Vec<Matrix> = patterns.iter().map(|pattern| pattern.covariance(errors)).collect();
        let (mut precision, mut log_height) = (Vec::new(), Vec::new());
        for cov in &cov {
            const WHAT: &str = "the errors' covariance";
            let (inverse, log_det) = if cov.nrows() > 24 {
                let factor = crate::linalg::Cholesky::new(cov.clone(), WHAT)?;
                (factor.inverse()?, factor.log_det())
            } else {
                let factor = cov.clone().cholesky().ok_or_else(|| lost(WHAT))?;
                (factor.inverse(), 0.5 * factor.ln_determinant())
            };
            if !(log_det + inverse.trace()).is_finite() {
                return Err(lost(WHAT));
            }
            precision.push(inverse);
            log_height.push(-log_det - cov.nrows() as f64 * LOG_ROOT_TWO_PI);
        }
        Ok(Noise {
            sd: cov.iter().map(|cov| cov[0].sqrt()).collect(),
            cov,
            precision,
            log_height,
            cutpoints,
            family: Vec::new(),
        })
    }

    fn pack(matrices: &[Matrix], part: &Part) -> Vec<f64> {
        let Layout { scalars, .. } = part.layout;
        let mut packed = Vec::with_capacity(part.layout.packed());
        packed.extend(
            part.pattern[..scalars].iter().map(|&pattern| matrices[pattern as usize].as_slice()[0]),
        );
        part.pattern[scalars..]
            .iter()
            .for_each(|&pattern| packed.extend_from_slice(matrices[pattern as usize].as_slice()));
        packed
    }

    /// S for each unit of a part, packed.
    pub fn covariances(&self, part: &Part) -> Vec<f64> {
        Self::pack(&self.cov, part)
    }

    /// The variances of scalars that have these patterns.
    pub fn scalar_variances(&self, patterns: &[u32]) -> Vec<f64> {
        patterns.iter().map(|&pattern| self.sd[pattern as usize].powi(2)).collect()
    }

    /// S⁻¹ for each unit of a part, packed.
    pub fn precisions(&self, part: &Part) -> Vec<f64> {
        Self::pack(&self.precision, part)
    }

    /// The sum of [`Self::log_height`] over a part's units, each times its weight.
    pub fn log_heights(&self, part: &Part) -> f64 {
        part.pattern_weights
            .iter()
            .zip(&self.log_height)
            .map(|(copies, height)| copies * height)
            .sum()
    }
}

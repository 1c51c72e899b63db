//! Which regressions count as wide, and their design.

use crate::error::Result;
use crate::limits::Limits;
use crate::linalg::{self, view, Matrix};
use crate::model::basis::{centred_column, Basis};
use crate::model::coefficient::Coefficients;
use crate::model::{Design, ModelSpec, RegressionPrior, Scale, Units};
use crate::simd::dot;
use std::sync::OnceLock;

/// Each column's sum of squares in units of its prior sd, or `None` if the prior does not fit.
fn column_sizes(design: &Design, prior: &RegressionPrior) -> Option<Vec<f64>> {
    let (cols, parts) = (design.cols(), design.parts_of(0..design.rows()));
    let fits = [prior.sd.len(), prior.centring.len()] == [cols; 2]
        && prior.centring.iter().flatten().all(|&(anchor, _)| anchor < cols)
        && prior.cov.as_ref().is_none_or(|cov| cov.shape() == (cols, cols));
    let size = |j: usize| {
        let squares = |values: &[f64]| dot(values, values);
        let sum = match &prior.centring[j][..] {
            [] => parts.iter().map(|&(_, part)| squares(linalg::column(part, j))).sum(),
            _ => squares(&centred_column(design, j, &prior.centring[j])),
        };
        sum * prior.cov.as_ref().map_or(prior.sd[j].powi(2), |cov| cov[(j, j)])
    };
    fits.then(|| (0..cols).map(size).collect())
}

/// Whether a regression belongs in observation space.
///
/// A wide one does, unless a few columns so dwarf the rest that XΩXᵀ would round those away. A large,
/// nearly square one is quicker here too. Its XΩXᵀ is singular, so the errors must be known to be large
/// enough to show beside it.
pub fn suits(spec: &ModelSpec, prior: &RegressionPrior) -> bool {
    let (units, rows, cols) = (&spec.units, spec.units.design.rows(), spec.units.design.cols());
    let is_known = spec.errors.parameters().unknowns() == 0 && !prior.scale.is_unknown();
    if rows == 0
        || (cols <= rows
            && !(is_known && cols >= 128 && 3 * cols >= 2 * rows && units.layout.is_scalar()))
    {
        return false;
    }
    let Some(mut sizes) = column_sizes(&units.design, prior) else { return false };
    if cols <= rows {
        let errors = spec.errors.covariance.typical();
        let variances: Vec<f64> =
            units.patterns.iter().map(|pattern| pattern.covariance(&errors).trace()).collect();
        let least = (0..rows)
            .map(|unit| {
                variances[units.pattern_of(unit)] * units.scale_of(unit).powi(2)
                    / units.weight_of(unit)
            })
            .fold(f64::INFINITY, f64::min);
        return sizes.iter().sum::<f64>() * (2.0 * prior.scale.typical()).exp() < 1e6 * least;
    }
    let largest = sizes.iter().copied().fold(0.0, f64::max);
    let rest: f64 =
        sizes.select_nth_unstable_by(cols - rows / 2 - 1, f64::total_cmp).0.iter().sum();
    largest <= 1e8 * rest
}

/// The design written as X = RQ, where Q has orthonormal rows. The data see γ only through z = Qγ.
pub(super) struct Reduction {
    /// The regression on R.
    pub(super) regression: Coefficients,
    /// Q, whose rows span those of the design.
    pub(super) axes: Matrix,
}

/// The design in terms of the prior's standard coefficients, and its outer square.
pub struct Wide {
    pub(super) basis: Basis,
    pub(super) scale: Scale,
    pub(super) design: Matrix,
    pub(super) kernel: Matrix,
    pub(super) root: OnceLock<Matrix>,
    pub(super) reduction: OnceLock<Reduction>,
    pub(super) factor_rows: usize,
    pub(super) limits: Limits,
}

impl Wide {
    /// Transforms the design, and moves the prior mean into the bounds.
    pub fn new(
        given: &Design,
        prior: &RegressionPrior,
        units: &mut Units,
        limits: &Limits,
    ) -> Result<Wide> {
        let (rows, cols) = (units.rows(), given.cols());
        limits.reserve(
            rows as f64 * (2.0 * cols as f64 + 8.0 * rows as f64),
            "This design",
            "Use fewer rows or predictors.",
        )?;
        let basis = Basis::new(prior, cols)?;
        let (design, offset) =
            basis.transform(given, rows, |out, values| units.gather(out, |row| values[row]))?;
        units.subtract(&offset);
        let kernel = linalg::wide_outer_square(view(&design));
        Ok(Wide {
            basis,
            scale: prior.scale,
            design,
            kernel,
            root: OnceLock::new(),
            reduction: OnceLock::new(),
            factor_rows: units.factors.layout.rows(),
            limits: *limits,
        })
    }
}

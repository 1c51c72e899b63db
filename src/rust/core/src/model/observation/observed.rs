//! A prior conditioned on the rows that are seen exactly.

use super::prior::Prior;
use super::roots::{roots, transposed};
use crate::error::{lost, Result};
use crate::linalg::{self, times, view, view_mut, Cholesky, Matrix};
use crate::model::{Layout, Noise, Part, Units};
use crate::normal::LOG_ROOT_TWO_PI;
use crate::simd::dot;

pub(super) const WHAT: &str = "the covariance of the observations";
/// A conditional variance is a difference. Below this share of the prior's, under five digits remain.
const LEAST_SHARE: f64 = 1e-11;

/// A prior given the points.
pub struct Observed<'a> {
    pub(super) prior: Box<dyn Prior + 'a>,
    pub(super) factors: &'a Part,
    /// L₁, the factor of the points' marginal covariance.
    pub(super) points: Cholesky,
    /// Packed roots, transposed, of the covariances of the points' errors.
    pub(super) point_roots: (&'a Layout, Vec<f64>),
    /// L₁⁻¹y, the points' values whitened.
    pub(super) white: Vec<f64>,
    /// K₀₁L₁⁻ᵀ, the covariance of the factors' predictors with the whitened points.
    pub(super) cross: Matrix,
    /// μ, the mean of the factors' predictors given the points.
    pub(super) mean: Vec<f64>,
    /// K₀, the covariance of those predictors. Without points it is K, which is not copied.
    pub(super) cov: Option<Matrix>,
    pub(super) log_mass: f64,
}

/// Factors a covariance, unless some row has too little of its variance left given the others.
pub(super) fn factor_soundly(matrix: Matrix) -> Result<Cholesky> {
    let variances = matrix.diagonal();
    let factor = Cholesky::new(matrix, WHAT)?;
    let is_sound = variances
        .iter()
        .enumerate()
        .all(|(i, variance)| factor.lower()[(i, i)].powi(2) > LEAST_SHARE * variance);
    is_sound.then_some(factor).ok_or_else(|| lost(WHAT))
}

impl<'a> Observed<'a> {
    /// Conditions `prior` on the points.
    pub fn new(
        prior: Box<dyn Prior + 'a>,
        units: &'a Units,
        noise: &Noise,
        constant: f64,
    ) -> Result<Observed<'a>> {
        let (kernel, seen, rest) =
            (view(prior.kernel()), units.points.layout.rows(), units.factors.layout.rows());
        let layout = &units.points.layout;
        // A point's density to the power w is one with 1/w of its variance, times a constant.
        let error_covs = units.points.weigh(&noise.covariances(&units.points), -1).into_owned();
        let merged = layout.all().map(|block| {
            let weight = units.points.weight[block.rows.start];
            (weight - 1.0) * noise.log_height[units.points.pattern[block.unit] as usize]
                - 0.5 * block.rows.len() as f64 * weight.ln()
        });
        let constant = constant + merged.sum::<f64>() - seen as f64 * LOG_ROOT_TWO_PI;

        let mut marginal = linalg::owned(kernel.submatrix(0, 0, seen, seen));
        layout.add_to(&error_covs, &mut marginal);
        let points = factor_soundly(marginal)?;
        let mut white = units.points.values();
        points.forward(&mut white);
        let mut cross = linalg::owned(kernel.submatrix(seen, 0, rest, seen));
        points.forward_rows(view_mut(&mut cross));
        let cov = (seen > 0).then(|| {
            let mut cov = linalg::owned(kernel.submatrix(seen, seen, rest, rest));
            linalg::add_lower_product(
                view_mut(&mut cov),
                -1.0,
                view(&cross),
                view(&cross).transpose(),
            );
            linalg::mirror(&mut cov);
            cov
        });
        let noise_of = |block: &crate::model::Block, k: usize| {
            noise.cov[units.factors.pattern[block.unit] as usize][(k, k)]
        };
        let survives = |cov: &Matrix| {
            units.factors.layout.all().all(|block| {
                block.rows.clone().enumerate().all(|(k, i)| {
                    cov[(i, i)] + noise_of(&block, k) > LEAST_SHARE * kernel[(seen + i, seen + i)]
                })
            })
        };
        if !cov.as_ref().is_none_or(survives) {
            return Err(lost(WHAT));
        }
        Ok(Observed {
            log_mass: constant - 0.5 * dot(&white, &white) - points.log_det(),
            mean: times(view(&cross), &white),
            point_roots: (layout, transposed(layout, &roots(layout, &error_covs, |_| 1e-80).root)),
            factors: &units.factors,
            prior,
            points,
            white,
            cross,
            cov,
        })
    }

    /// K₀, the covariance of the factors' predictors given the points.
    pub(super) fn cov(&self) -> &Matrix {
        self.cov.as_ref().unwrap_or_else(|| self.prior.kernel())
    }
}

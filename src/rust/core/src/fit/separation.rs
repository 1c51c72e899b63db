//! Finding the coefficients that only the prior keeps finite.
//!
//! Along a direction that no row opposes, the curvature at the mode comes from the prior alone. So a
//! coefficient is separated if its Laplace variance keeps growing as the prior is widened, while its
//! variance given the latent rows does not, as it would if it were merely aliased. Which directions
//! those are does not depend on the errors' correlations, so every row is taken on its own.

use crate::error::{Error, Result};
use crate::inference::{vb, Stopping};
use crate::limits::Limits;
use crate::linalg::Matrix;
use crate::model::{
    Basis, ErrorSpec, Model, ModelSpec, Pattern, PriorSpec, RegressionPrior, Scale, UnitSpec,
};

/// A separated direction keeps at least this share of its prior variance.
const SUSPECT: f64 = 0.02;

/// The separated coefficients. The search is skipped if the posterior `variances` rule it out.
pub fn find(spec: &ModelSpec, variances: Option<&[f64]>, limits: &Limits) -> Result<Vec<usize>> {
    let (units, cols) = (&spec.units, spec.units.design.cols());
    let PriorSpec::Regression(prior) = &spec.prior else { return Ok(Vec::new()) };
    let spread = prior.scale.typical().exp();
    let kept = |variances: &[f64]| {
        Ok::<f64, Error>(
            variances
                .iter()
                .zip(Basis::new(prior, cols)?.variances())
                .map(|(after, before)| after / (before * spread * spread))
                .sum(),
        )
    };
    if units.design.rows() <= cols
        || variances.map(kept).transpose()?.is_some_and(|kept| kept < SUSPECT)
    {
        return Ok(Vec::new());
    }
    let errors = spec.errors.covariance(&spec.errors.typical());
    let covs: Vec<Matrix> =
        units.patterns.iter().map(|pattern| pattern.covariance(&errors)).collect();
    let by_row = |value: &dyn Fn(usize, usize) -> f64| {
        Some(
            units
                .layout
                .all()
                .flat_map(|block| (0..block.rows.len()).map(move |k| value(block.unit, k)))
                .collect(),
        )
    };
    // Bounded units of fixed covariance are a SUN prior's, and not data.
    let is_prior = |unit: usize| {
        matches!(units.patterns[units.pattern_of(unit)], Pattern::Cov(_))
            && units.layout.rows_of(unit).all(|row| units.lower[row] < units.upper[row])
    };
    let rows = UnitSpec {
        count: by_row(&|unit, _| if is_prior(unit) { 0.0 } else { units.count_of(unit).min(1.0) }),
        scale: by_row(&|unit, k| {
            units.scale_of(unit) * covs[units.pattern_of(unit)][(k, k)].sqrt()
        }),
        ..UnitSpec::scalar(units.design.clone(), units.lower[..].into(), units.upper[..].into())
    };
    let widened =
        PriorSpec::Regression(RegressionPrior { scale: Scale::Exponential(1.0), ..prior.clone() });
    let model = Model::new(
        &ModelSpec {
            units: rows,
            errors: ErrorSpec::known(Matrix::identity(1, 1)),
            prior: widened,
            log_constant: 0.0,
        },
        false,
        limits,
    )?;

    let mut start = None;
    let mut variances_at = |widening: f64| -> Result<[Vec<f64>; 2]> {
        let form = model.at(&[(widening * spread).ln()])?;
        let fit =
            vb::run(&form, false, start.take(), Stopping { tolerance: 1e-9, iterations: 150 })?;
        let sites = fit.curvature(&form)?;
        let laplace = form.gaussian.absorb(&sites.precision)?.summary(&sites.shift, None)?;
        let variances = [
            model.space.finish(laplace, false)?.variance,
            model.space.finish(fit.summary(&form)?, false)?.variance,
        ];
        start = Some(fit.parameters);
        Ok(variances)
    };
    match variances_at(30.0).and_then(|near| Ok((near, variances_at(3000.0)?))) {
        Ok((near, far)) => Ok((0..cols)
            .filter(|&j| far[0][j] > 100.0 * near[0][j] && far[1][j] < 2.0 * near[1][j])
            .collect()),
        Err(Error::Numerical(_)) => Ok(Vec::new()),
        Err(error) => Err(error),
    }
}

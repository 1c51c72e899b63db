//! Finding the coefficients that only the prior keeps finite.
//!
//! Along a direction that no row opposes, the curvature at the mode comes from the prior alone. So a
//! coefficient is separated if its Laplace variance keeps growing as the prior is widened, while its
//! variance given the latent rows does not, as it would if it were merely aliased. Which directions
//! those are does not depend on the errors' correlations, so every row is taken on its own. A row of a family is
//! taken as its nearest normal box, which opposes the same directions.

use super::free_cutpoints::FreeCutpoints;
use crate::error::{Error, Result};
use crate::inference::{vb, Stopping};
use crate::limits::Limits;
use crate::linalg::{view, Matrix};
use crate::model::{
    Basis, Design, Detail, ErrorSpec, Model, ModelSpec, Pattern, PriorSpec, RegressionPrior, Scale,
    UnitSpec,
};
use std::borrow::Cow;

/// A separated direction keeps at least this share of its prior variance.
const SUSPECT: f64 = 0.02;
/// How much the prior is widened, first and then again.
const WIDENINGS: [f64; 2] = [30.0, 3000.0];

/// The model of the rows on their own, for every `stride`th unit. θ is the log of the prior's scale.
fn independent_rows(
    spec: &ModelSpec,
    prior: &RegressionPrior,
    stride: usize,
    limits: &Limits,
) -> Result<Model> {
    let (units, errors) = (&spec.units, spec.errors.covariance.typical());
    let covs: Vec<Matrix> =
        units.patterns.iter().map(|pattern| pattern.covariance(&errors)).collect();
    let sampled = || (0..units.layout.units()).step_by(stride).map(|unit| units.layout.unit(unit));
    let by_row = |value: &dyn Fn(usize, usize) -> f64| -> Cow<[f64]> {
        sampled()
            .flat_map(|block| (0..block.rows.len()).map(move |k| value(block.unit, k)))
            .collect()
    };
    let sources: Vec<usize> = sampled().flat_map(|block| block.rows).collect();
    let picked = (stride > 1).then(|| {
        units.design.build(sources.len(), |j, out| {
            let column = units.design.column(j);
            out.iter_mut().zip(&sources).for_each(|(entry, &row)| *entry = column[row]);
        })
    });
    let design = match &picked {
        Some(picked) => Design::new(vec![view(picked)])?,
        None => units.design.clone(),
    };
    // Bounded units of fixed covariance are a SUN prior's, and not data.
    let is_prior = |unit: usize| {
        matches!(units.patterns[units.pattern_of(unit)], Pattern::Cov(_))
            && units.layout.rows_of(unit).all(|row| units.lower[row] < units.upper[row])
    };
    let nearest_box = |unit: usize, k: usize| {
        units.normal_box((unit, units.layout.rows_of(unit).start + k), spec.errors.family.as_ref())
    };
    let [lower, upper] = [0, 1].map(|side| by_row(&|unit, k| nearest_box(unit, k).ends[side]));
    let rows = UnitSpec {
        weight: Some(by_row(&|unit, _| {
            if is_prior(unit) {
                0.0
            } else {
                units.weight_of(unit).min(1.0)
            }
        })),
        scale: Some(by_row(&|unit, k| {
            units.scale_of(unit) * covs[units.pattern_of(unit)][(k, k)].sqrt()
        })),
        ..UnitSpec::scalar(design, lower, upper)
    };
    let mut widened = RegressionPrior { scale: Scale::Exponential(1.0), ..prior.clone() };
    let free = units.cuts.as_ref().map(|cuts| {
        let cuts: Vec<[u32; 2]> = sources.iter().map(|&row| cuts[row]).collect();
        FreeCutpoints::new(&rows, &cuts, &spec.errors, limits)
    });
    let free = free.transpose()?;
    let rows = free.as_ref().map_or(Ok(rows), |free| free.units(&mut widened))?;
    let spec = ModelSpec {
        units: rows,
        errors: ErrorSpec::known(Matrix::identity(1, 1)),
        prior: PriorSpec::Regression(widened),
        log_constant: 0.0,
    };
    Model::new(&spec, false, limits)
}

/// The coefficients' variances under a prior of this `scale`: Laplace's, and given the latent rows.
fn variances_at(model: &Model, scale: f64, start: &mut Option<Vec<f64>>) -> Result<[Vec<f64>; 2]> {
    let form = model.at(&[scale.ln()])?;
    let fit = vb::run(&form, false, start.take(), Stopping { tolerance: 1e-9, iterations: 150 })?;
    let sites = fit.curvature(&form)?;
    let detail = Detail::MixtureVariances;
    let laplace = form.gaussian.absorb(&sites.precision)?.summary(&sites.shift, None, detail)?;
    let variances = [
        model.space.finish(laplace, detail)?.variance,
        model.space.finish(fit.summary(&form, detail)?, detail)?.variance,
    ];
    *start = Some(fit.parameters);
    Ok(variances)
}

/// The separated coefficients. The search is skipped if the posterior `variances` rule it out.
pub fn find(spec: &ModelSpec, variances: Option<&[f64]>, limits: &Limits) -> Result<Vec<usize>> {
    let (rows, cols) = (spec.units.design.rows(), spec.units.design.cols());
    let Some(prior) = spec.regression_prior().filter(|prior| prior.horseshoe.is_none()) else {
        return Ok(Vec::new());
    };
    if rows <= cols {
        return Ok(Vec::new());
    }
    let (spread, before) = (prior.scale.typical().exp(), Basis::new(prior, cols)?.variances());
    let rules_out = |variances: &[f64], scale: f64| {
        let kept: f64 = variances.iter().zip(&before).map(|(after, before)| after / before).sum();
        kept < SUSPECT * scale * scale
    };
    if variances.is_some_and(|variances| rules_out(variances, spread)) {
        return Ok(Vec::new());
    }
    let [near, far] = WIDENINGS.map(|widening| widening * spread);
    let search = || {
        // Further rows can only oppose more directions, so a sample of them often settles it.
        let stride = (rows / (500 * cols)) | 1;
        if stride > 1 {
            let sample = independent_rows(spec, prior, stride, limits)?;
            // With a margin, because a wide prior's mode lies deep in the tails.
            if rules_out(&variances_at(&sample, near, &mut None)?[0], 0.3 * near) {
                return Ok(Vec::new());
            }
        }
        let (model, start) = (independent_rows(spec, prior, 1, limits)?, &mut None);
        let (near, far) = (variances_at(&model, near, start)?, variances_at(&model, far, start)?);
        Ok((0..cols)
            .filter(|&j| far[0][j] > 100.0 * near[0][j] && far[1][j] < 2.0 * near[1][j])
            .collect())
    };
    match search() {
        Err(Error::Numerical(_)) => Ok(Vec::new()),
        Err(Error::Limit(_)) if spec.units.cuts.is_some() => Ok(Vec::new()),
        found => found,
    }
}

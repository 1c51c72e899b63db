//! One whole fit: the method, θ's posterior, and what the caller is told of both.

use super::allowed::is_gaussian;
use super::context::Context;
use super::effects::Holds;
use super::outcome::{Outcome, Report, NO_EVIDENCE};
use super::settings::{Method, Settings};
use super::theta::{describe_theta, draw_thetas, Hyper};
use super::{
    approximate, chains, choice, cutpoints, effects, exact, expanded, hamiltonian, refusal,
    separation,
};
use crate::error::{lost, Result};
use crate::hyper::Explorer;
use crate::linalg::{reborrow, ViewMut};
use crate::model::{Model, ModelSpec, Moments, Parameters};
use crate::predict::Posterior;
use crate::simd::dot;
use crate::work;

/// A fit. Its draws are in the caller's matrix.
pub struct Fit {
    /// The method that ran.
    pub method: Method,
    /// The coefficients' moments.
    pub moments: Moments,
    /// Diagnostics and the evidence.
    pub report: Report,
    /// θ, if anything in it is unknown.
    pub hyper: Option<Hyper>,
    /// What predictions need, unless they use the draws.
    pub posterior: Option<Posterior<'static>>,
    /// The table of θ's blocks.
    pub parameters: Parameters,
    /// The coefficients that only the prior keeps finite.
    pub separated: Vec<usize>,
}

/// Fits a model, and fills the rows of `draws` with its coefficients. `draws` may leave out the levels'
/// effects.
pub fn fit(spec: &ModelSpec, settings: &Settings, mut draws: ViewMut) -> Result<Fit> {
    let model = Model::new(spec, settings.leave_one_out, &settings.limits)?;
    let theta = Explorer::new(&model, settings.integrate, settings.stopping)
        .precise(settings.is_precise)
        .for_exact_draws(matches!(settings.method, Method::Auto | Method::Iid));
    let (context, count) = (Context { model: &model, settings, theta: &theta }, draws.nrows());
    refusal::check(context, draws.shape())?;
    let target = reborrow(&mut draws);
    let Outcome { method, mut report, moments, posterior, thetas } = match settings.method {
        Method::Auto => choice::run(context, spec, target)?,
        Method::Iid if !is_gaussian(&model) => {
            exact::run(context, settings.limits.seconds, target)?.or_refuse(context, count)?
        }
        Method::Hmc => {
            let allowed = if settings.is_timed { settings.limits.seconds } else { f64::INFINITY };
            match expanded::run(context, spec, allowed, target)? {
                Some(outcome) => outcome,
                None => hamiltonian::run(context, allowed, reborrow(&mut draws))?
                    .or_refuse(context, count)?,
            }
        }
        Method::Gibbs => effects::with_effects(context, target, Holds::Everything, |all| {
            chains::run(context, all)
        })?
        .or_refuse(context, count)?,
        method => approximate::run(context, method, 0, target)?,
    };
    let of_draws = || model.moments_of(draws.as_ref(), settings.covariance, &settings.limits);
    let moments = moments.map_or_else(of_draws, Ok)?;
    work::check()?;
    let evidence = if report.evidence_method == NO_EVIDENCE { 0.0 } else { report.log_evidence };
    if !(dot(&moments.mean, &moments.mean) + moments.variance.iter().sum::<f64>() + evidence)
        .is_finite()
    {
        return Err(lost("the posterior's moments"));
    }

    let mut hyper = None;
    if model.unknowns() > 0 {
        let (drawn, draws) = (draw_thetas(context, &thetas)?, draws.as_ref());
        hyper = Some(describe_theta(context, &thetas, &drawn, draws, &moments.mean)?);
        if !model.errors.cutpoints.is_empty() && report.cutpoints.is_none() {
            let (weights, divisor) = (&vec![1.0; count], (count as f64 - 1.0).max(1.0));
            let sample =
                cutpoints::WeightedSample { coefficients: draws, thetas: &drawn, weights, divisor };
            report.cutpoints = Some(cutpoints::moments(&model, &moments, sample));
        }
    }
    let parameters = model.parameters.clone();
    let is_censored = !is_gaussian(&model);
    drop(theta);
    drop(model);
    // VB's variances, or an unmixed chain's, are too small to rule separation out.
    let is_sound =
        matches!(method, Method::Ep | Method::Iid) || (method == Method::Hmc && report.converged);
    let separated = if settings.separation && is_censored {
        separation::find(spec, is_sound.then_some(&moments.variance[..]), &settings.limits)?
    } else {
        Vec::new()
    };
    Ok(Fit { method, moments, report, hyper, posterior, parameters, separated })
}

//! One whole fit: θ's nodes, the method at each, and their mixture.

mod mixture;

use mixture::{describe_theta, draw_labels, interleave, tally, Thetas};
mod approximate;
mod chains;
mod exact;
mod filter;
mod separation;
#[cfg(test)]
mod tests;

pub use filter::filter;

use crate::error::{lost, require, Result};
use crate::hyper::{self, Nodes, Rule};
use crate::inference::gibbs::Plan;
use crate::inference::iid::Algorithm;
use crate::inference::Stopping;
use crate::limits::Limits;
use crate::linalg::{self, column, reborrow, Matrix, View, ViewMut};
use crate::model::{Model, ModelSpec, Moments};
use crate::predict::Posterior;
use crate::simd::dot;
use crate::work::{self, Seed};

/// The nominal seconds under which [`Method::Auto`] takes exact draws.
const AUTO_SECONDS: f64 = 10.0;
/// Draws of θ that describe it when there are no draws of the coefficients.
const THETA_DRAWS: usize = 4000;

/// A method of inference.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Method {
    /// Exact draws if they are quick, and otherwise EP.
    Auto,
    /// Exact, independent draws.
    Iid,
    /// Gibbs sampling.
    Gibbs,
    /// Mean-field variational Bayes.
    Mf,
    /// Partially factorised variational Bayes.
    Pfm,
    /// Expectation propagation.
    Ep,
}

/// How to fit.
#[derive(Clone, Copy, Debug)]
pub struct Settings {
    /// The method.
    pub method: Method,
    /// The seed.
    pub seed: Seed,
    /// When EP and VB stop.
    pub stopping: Stopping,
    /// The limits.
    pub limits: Limits,
    /// The exact sampler, if the caller chose one.
    pub sampler: Option<Algorithm>,
    /// The Gibbs chains.
    pub gibbs: Plan,
    /// Whether to integrate over θ, rather than optimise it.
    pub integrate: bool,
    /// Whether to build the coefficients' covariance however large.
    pub covariance: bool,
    /// Whether EP should give leave-one-out predictions.
    pub leave_one_out: bool,
    /// Whether an approximation's draws should be weighed against the posterior.
    pub importance: bool,
    /// Whether to look for coefficients that only the prior keeps finite.
    pub separation: bool,
}

/// The posterior of θ, as [`Model::natural`] values in rows.
pub struct Hyper {
    /// Its nodes, or its draws again if there are none.
    pub values: Matrix,
    /// Their weights.
    pub weights: Vec<f64>,
    /// Continuous draws.
    pub draws: Matrix,
    /// How it was integrated. `None` is within a chain.
    pub rule: Option<Rule>,
    /// The nodes' effective number.
    pub effective_size: f64,
}

/// What a method found, besides moments and draws.
#[derive(Clone, Debug, Default)]
pub struct Report {
    /// The variant of the method that ran.
    pub algorithm: &'static str,
    /// Whether the draws are exact and independent.
    pub exact: bool,
    /// The log evidence, or a bound on it.
    pub log_evidence: f64,
    /// Its standard error, where known.
    pub log_evidence_se: Option<f64>,
    /// What gave it.
    pub evidence_method: &'static str,
    /// Whether every iteration and rule met its tolerance.
    pub converged: bool,
    /// The most iterations at any node.
    pub iterations: Option<usize>,
    /// The share of proposals accepted.
    pub acceptance: Option<f64>,
    /// A variational bound after each iteration, at the likeliest node.
    pub bounds: Option<Vec<f64>>,
    /// Each unit's log predictive density given the others.
    pub leave_one_out: Option<Vec<f64>>,
    /// Each draw's log importance weight.
    pub log_weights: Option<Vec<f64>>,
}

/// A fit. Its draws are in the caller's matrix.
pub struct Fit {
    /// The method that ran.
    pub method: Method,
    /// The pilot's nominal seconds for exact draws.
    pub predicted_seconds: Option<f64>,
    /// The coefficients' moments.
    pub moments: Moments,
    /// Diagnostics and the evidence.
    pub report: Report,
    /// θ, if anything in it is unknown.
    pub hyper: Option<Hyper>,
    /// What predictions need, unless they use the draws.
    pub posterior: Option<Posterior<'static>>,
    /// Each draw's θ, in columns. The prior's part is that of the draw's node.
    pub draw_theta: Matrix,
    /// The coefficients that only the prior keeps finite.
    pub separated: Vec<usize>,
}

/// What a method hands back.
struct Outcome {
    report: Report,
    /// `None` to take them from the draws.
    moments: Option<Moments>,
    posterior: Option<Posterior<'static>>,
    thetas: Thetas,
}

fn sample_moments(draws: View, dense: bool, limits: &Limits) -> Result<Moments> {
    let (count, cols) = draws.shape();
    let degrees = (count as f64 - 1.0).max(1.0);
    let pairs = work::map(work::pieces(0..cols, (1 << 17) / count.max(1)), |columns| {
        let each = |values: &[f64]| {
            let mean = values[0] + crate::simd::sum_about(values, values[0], 1) / count as f64;
            (mean, crate::simd::sum_about(values, mean, 2) / degrees)
        };
        columns.map(|j| each(column(draws, j))).collect::<Vec<_>>()
    });
    let (mean, variance): (Vec<f64>, Vec<f64>) = pairs.into_iter().flatten().unzip();
    if dense {
        limits.reserve(
            3.0 * (cols as f64).powi(2),
            "The covariance of all the coefficients",
            "Use the draws of the ones that you need.",
        )?;
    }
    let cov = dense.then(|| linalg::centred_gram(draws, &mean) / degrees);
    Ok(Moments { mean, variance, cov })
}

/// Fits a model, and fills the rows of `draws` with its coefficients.
pub fn fit(spec: &ModelSpec, settings: &Settings, mut draws: ViewMut) -> Result<Fit> {
    let model = Model::new(spec, settings.leave_one_out, &settings.limits)?;
    if settings.covariance && model.space.profile().covariance_enlarges_summaries {
        let copies = if model.unknowns() > 0 && hyper::is_small(&model) { 14.0 } else { 6.0 };
        settings.limits.reserve(
            copies * (model.space.coefficients() as f64).powi(2),
            "The covariance of all the coefficients",
            "Use the draws of the ones that you need.",
        )?;
    }
    let (count, is_gaussian) = (draws.nrows(), model.units.factors.layout.rows() == 0);
    require(
        draws.ncols() == model.space.coefficients(),
        "The matrix for the draws has the wrong shape.",
    )?;
    let needs_draws =
        settings.method == Method::Gibbs || (settings.method == Method::Iid && !is_gaussian);
    require(count > 0 || !needs_draws, "This method needs `draws` to be at least 1.")?;
    if settings.method == Method::Iid && !is_gaussian {
        exact::refuse_if_hopeless(&model, settings, count)?;
    }
    let nodes = (model.unknowns() > 0)
        .then(|| Nodes::new(&model, settings.integrate, settings.stopping))
        .transpose()?;

    let (mut method, mut predicted_seconds, mut outcome) = (settings.method, None, None);
    if matches!(method, Method::Auto | Method::Iid) && !is_gaussian && count > 0 {
        let seconds = if method == Method::Auto {
            settings.limits.seconds.min(AUTO_SECONDS)
        } else {
            settings.limits.seconds
        };
        let attempt = exact::run(&model, nodes.as_ref(), settings, seconds, reborrow(&mut draws))?;
        (predicted_seconds, outcome) = (attempt.seconds, attempt.outcome);
    }
    if method == Method::Auto {
        method = if is_gaussian || outcome.is_some() { Method::Iid } else { Method::Ep };
    }
    let Outcome { mut report, moments, posterior, thetas } = match (outcome, method) {
        (Some(outcome), _) => outcome,
        (None, Method::Gibbs) => {
            chains::run(&model, nodes.as_ref(), settings, reborrow(&mut draws))?
        }
        (None, _) => {
            approximate::run(&model, nodes.as_ref(), method, settings, reborrow(&mut draws))?
        }
    };
    model.space.finish_draws(reborrow(&mut draws));
    let moments = moments.map_or_else(
        || {
            sample_moments(
                draws.as_ref(),
                settings.covariance || draws.ncols() <= 64,
                &settings.limits,
            )
        },
        Ok,
    )?;
    work::check()?;
    if !(dot(&moments.mean, &moments.mean)
        + moments.variance.iter().sum::<f64>()
        + report.log_evidence)
        .is_finite()
    {
        return Err(lost("the posterior's moments"));
    }

    report.converged &=
        method == Method::Gibbs || nodes.as_ref().is_none_or(|nodes| nodes.converged);
    let described = nodes
        .as_ref()
        .map(|nodes| describe_theta(&model, nodes, thetas, &mut settings.seed.child(9).stream()))
        .transpose()?;
    let (hyper, draw_theta) =
        described.map_or((None, Matrix::zeros(0, count)), |(hyper, theta)| (Some(hyper), theta));
    drop(model);
    // VB's variances, or an unmixed chain's, are too small to rule separation out.
    let variances = matches!(method, Method::Ep | Method::Iid).then_some(&moments.variance[..]);
    let separated = if settings.separation && !is_gaussian {
        separation::find(spec, variances, &settings.limits)?
    } else {
        Vec::new()
    };
    Ok(Fit { method, predicted_seconds, moments, report, hyper, posterior, draw_theta, separated })
}

//! One whole fit: the method, θ's posterior, and what the caller is told of both.

mod accuracy;
mod approximate;
mod chains;
mod choice;
mod cutpoints;
mod effects;
mod exact;
mod filter;
mod free_cutpoints;
mod hamiltonian;
mod mixture;
mod prior;
mod refusal;
mod separation;
mod stored;
#[cfg(test)]
mod tests;

pub use accuracy::Check;
pub use filter::filter;
pub use prior::prior_draws;
pub use refusal::check_design;
pub use stored::{covariance, draw_given_sites, draw_stored, sites_at, StoredNodes};

use crate::diagnostics::Mixing;
use crate::error::{lost, Result};
use crate::hyper::{Explorer, Rule};
use crate::inference::hmc::Verdict;
use crate::inference::iid::Algorithm;
use crate::inference::Stopping;
use crate::limits::Limits;
use crate::linalg::{reborrow, Matrix, ViewMut};
use crate::model::{Model, ModelSpec, Moments, Parameters};
use crate::predict::Posterior;
use crate::simd::dot;
use crate::work::{self, Seed};
use effects::Holds;
use mixture::{describe_theta, draw_labels, draw_thetas, interleave, tally, Thetas};

/// Draws of θ that describe it when there are no draws of the coefficients.
const THETA_DRAWS: usize = 4000;
/// The `evidence_method` of a fit that has no estimate of its evidence.
const NO_EVIDENCE: &str = "none";

/// A method of inference.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Method {
    /// Exact draws if they are quick, or else HMC, unless a quicker approximation passes a check.
    Auto,
    /// Exact, independent draws.
    Iid,
    /// Hamiltonian Monte Carlo.
    Hmc,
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
    /// Whether `limits.seconds` binds every method, and not only exact draws and [`Method::Auto`].
    pub is_timed: bool,
    /// Whether importance sampling over θ goes on until [`Method::Auto`] can accept it.
    pub is_precise: bool,
    /// Whether Gibbs integrates β out of the latent step.
    pub collapsed: bool,
    /// The number of chains, if the caller chose it.
    pub chains: Option<usize>,
    /// The iterations that each discards, if the caller chose them.
    pub warmup: Option<usize>,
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

/// The values of θ's nodes.
pub struct WeightedValues {
    /// A row for each node. Cutpoints are located by the intercept's posterior mean.
    pub values: Matrix,
    /// The nodes' weights, which sum to one.
    pub weights: Vec<f64>,
}

/// The posterior of θ. Its matrices have the columns of [`Parameters::values`].
pub struct Hyper {
    /// Continuous draws, which pair with those of the coefficients if there are any.
    pub draws: Matrix,
    /// The values that each draw of the coefficients was made under, if they differ from `draws`. The
    /// prior's parameters are then those of the draw's node.
    pub given: Option<Matrix>,
    /// The nodes, if their weights describe the posterior. Otherwise the draws do.
    pub nodes: Option<WeightedValues>,
    /// How it was integrated. `None` is within a chain.
    pub rule: Option<Rule>,
    /// The nodes' effective number.
    pub effective_size: f64,
}

impl Hyper {
    fn of_draws(draws: Matrix) -> Hyper {
        Hyper { draws, given: None, nodes: None, rule: None, effective_size: f64::NAN }
    }
}

/// How a sampler's chains ran.
#[derive(Clone, Debug)]
pub struct ChainReport {
    /// Their number.
    pub chains: usize,
    /// The iterations that each discarded.
    pub warmup: usize,
    /// How each fixed coefficient has mixed, and then each shown column of θ's table.
    pub mixing: Vec<Mixing>,
    /// For HMC, the steps in a path.
    pub steps: Option<usize>,
    /// For HMC, the iterations from one draw to the next.
    pub thinning: Option<usize>,
    /// For HMC, what its checks found.
    pub verdict: Option<Verdict>,
}

/// Why [`Method::Auto`] took an approximation.
#[derive(Clone, Debug, PartialEq)]
pub enum Declined {
    /// Sampling was predicted to take too long.
    TooSlow,
    /// It failed, or would have exceeded the memory allowed.
    Failed(crate::error::Error),
}

/// What a method found, besides moments and draws.
#[derive(Clone, Debug, Default)]
pub struct Report {
    /// The variant of the method that ran.
    pub algorithm: &'static str,
    /// Whether the draws are exact and independent.
    pub exact: bool,
    /// The log evidence, or a bound on it. NaN if there is no estimate.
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
    /// The check that an approximation passed under [`Method::Auto`].
    pub check: Option<Check>,
    /// The cutpoints' moments. Their covariance is that of the fixed coefficients and then themselves.
    pub cutpoints: Option<Moments>,
    /// A sampler's draws of the effects of all terms but the largest, if the caller's matrix has no effects.
    pub smaller_terms: Option<Matrix>,
    /// The chains.
    pub chains: Option<ChainReport>,
    /// The nominal seconds of the sampler that ran, or that was declined.
    pub predicted_seconds: Option<f64>,
    /// Why no sampler ran.
    pub declined: Option<Declined>,
}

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

/// What a method hands back.
struct Outcome {
    method: Method,
    report: Report,
    /// `None` to take them from the draws.
    moments: Option<Moments>,
    posterior: Option<Posterior<'static>>,
    thetas: Thetas,
}

/// What every method reads.
#[derive(Clone, Copy)]
struct Context<'a> {
    model: &'a Model,
    settings: &'a Settings,
    theta: &'a Explorer<'a>,
}

impl Context<'_> {
    /// The number of θ's entries that are integrated over.
    fn unknowns(&self) -> usize {
        if self.settings.integrate {
            self.model.unknowns()
        } else {
            0
        }
    }
}

/// Whether every unit is seen exactly, so that the posterior given θ is normal.
fn is_gaussian(model: &Model) -> bool {
    model.units.factors.layout.rows() == 0 && model.horseshoe.is_none()
}

/// Fits a model, and fills the rows of `draws` with its coefficients. `draws` may leave out the levels'
/// effects.
pub fn fit(spec: &ModelSpec, settings: &Settings, mut draws: ViewMut) -> Result<Fit> {
    let model = Model::new(spec, settings.leave_one_out, &settings.limits)?;
    let theta =
        Explorer::new(&model, settings.integrate, settings.stopping).precise(settings.is_precise);
    let (context, count) = (Context { model: &model, settings, theta: &theta }, draws.nrows());
    refusal::check(context, draws.shape())?;
    let own = reborrow(&mut draws);
    let Outcome { method, mut report, moments, posterior, thetas } = match settings.method {
        Method::Auto => choice::run(context, own)?,
        Method::Iid if !is_gaussian(&model) => {
            exact::run(context, settings.limits.seconds, own)?.or_refuse(context, count)?
        }
        Method::Hmc => {
            let allowed = if settings.is_timed { settings.limits.seconds } else { f64::INFINITY };
            hamiltonian::run(context, allowed, own)?.or_refuse(context, count)?
        }
        Method::Gibbs => {
            effects::with_effects(context, own, Holds::Everything, |all| chains::run(context, all))?
                .or_refuse(context, count)?
        }
        method => approximate::run(context, method, 0, own)?,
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
                cutpoints::Sample { coefficients: draws, thetas: &drawn, weights, divisor };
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

//! What a method hands back.

use super::accuracy::Check;
use super::settings::Method;
use crate::diagnostics::Mixing;
use crate::inference::hmc::{expansion, Verdict};
use crate::linalg::Matrix;
use crate::model::Moments;
use crate::predict::Posterior;

/// The `evidence_method` of a fit that has no estimate of its evidence.
pub const NO_EVIDENCE: &str = "none";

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
    /// The expansion that the chains sampled in place of the posterior, if they did.
    pub expansion: Option<expansion::Accuracy>,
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

/// The θ of each draw.
pub enum Thetas {
    /// Its node. The nodes' weights describe θ too.
    Weighted(Vec<usize>),
    /// Its node, as the sampler chose it.
    Sampled(Vec<usize>),
    /// Its value in a chain.
    Chain(Vec<Vec<f64>>),
}

/// The result of a method that ran, apart from its draws.
pub struct Outcome {
    pub method: Method,
    pub report: Report,
    /// `None` to take them from the draws.
    pub moments: Option<Moments>,
    pub posterior: Option<Posterior<'static>>,
    pub thetas: Thetas,
}

/// How a sampler that was given a time ended.
pub enum Attempt {
    /// With draws.
    Done(Box<Outcome>),
    /// With the nominal seconds that they would have taken.
    TooSlow(f64),
}

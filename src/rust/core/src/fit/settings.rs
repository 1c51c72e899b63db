//! What the caller asks of a fit.

use crate::inference::iid::Algorithm;
use crate::inference::Stopping;
use crate::limits::Limits;
use crate::work::Seed;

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
    /// Whether a polynomial may stand for most of the units, if it is measured to be accurate.
    pub expand: bool,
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

//! What the caller asks of a run.

use super::posterior::PosteriorBuilder;
use crate::inference::Stopping;
use crate::limits::Limits;
use crate::model::{Chart, Model};
use crate::work::Seed;

/// The number of chains, unless the caller chooses.
pub const CHAINS: usize = 16;
/// The fewest draws that can show whether chains have mixed. A caller who wants fewer gets a subset.
const LEAST_DRAWS: usize = 800;

/// A model, and the settings under which to sample it.
#[derive(Clone, Copy)]
pub struct Job<'a> {
    /// The model.
    pub model: &'a Model,
    /// Whether θ stays at its first peak, as in empirical Bayes.
    pub is_fixed: bool,
    /// The number of chains.
    pub chains: usize,
    /// The iterations that each chain discards, if the caller chose them.
    pub warmup: Option<usize>,
    /// The seed of all the chains.
    pub seed: Seed,
    /// When EP stops at the latest.
    pub stopping: Stopping,
    /// Whether to build the fixed coefficients' covariance however large it is.
    pub covariance: bool,
    /// The limits on memory and time.
    pub limits: Limits,
    /// The run is given up if it is predicted to take more nominal seconds than this.
    pub most_seconds: f64,
    /// The nominal seconds up to which the chains may run on for more effective draws.
    pub run_on_seconds: f64,
    /// The most iterations between one draw and the next.
    pub most_thinning: usize,
    /// The number of further positions that the chains visit after their draws, for a check of the target.
    pub further: usize,
}

impl Job<'_> {
    /// The number of draws that the chains make when this many are wanted.
    pub(super) fn total(&self, draws: usize) -> usize {
        draws.max(LEAST_DRAWS).max(12 * self.chains)
    }

    /// The number of θ's entries that are sampled.
    pub(super) fn unknowns(&self) -> usize {
        if self.is_fixed {
            0
        } else {
            self.model.unknowns()
        }
    }

    /// A builder of the model's posterior, whose errors move in this `chart` or else are known.
    pub(super) fn builder<'b>(&'b self, chart: Option<&'b dyn Chart>) -> PosteriorBuilder<'b> {
        PosteriorBuilder {
            model: self.model,
            units: &self.model.units,
            chart,
            limits: &self.limits,
        }
    }
}

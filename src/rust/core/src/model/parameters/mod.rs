//! θ, the unknowns besides the coefficients, as blocks of unconstrained numbers with their priors.

mod covariance;
mod cutpoints;
mod logarithm;
mod proportions;

pub use covariance::{chart, Chart, ChartPoint};
pub use cutpoints::Cutpoints;
pub use proportions::{Group, PartialCorrelation};

use crate::error::Result;
use crate::normal::uniform;
use crate::work::Stream;
use rand_distr::{Distribution, Gamma};
use std::sync::Arc;

/// The log of a draw from the standard gamma distribution, which a small `shape` cannot make underflow.
pub fn log_gamma_draw(shape: f64, stream: &mut Stream) -> f64 {
    let raised = Gamma::new(shape + 1.0, 1.0).map_or(f64::NAN, |gamma| gamma.sample(stream));
    raised.ln() + uniform(stream).ln() / shape
}

/// Some consecutive entries of θ, with a prior of their own.
pub trait ParameterBlock: Send + Sync {
    /// Values typical of the prior, one for each entry.
    fn typical_values(&self) -> Vec<f64>;
    /// The log prior density of `values`. Its gradient is added to `gradient`.
    fn log_density(&self, values: &[f64], gradient: &mut [f64]) -> f64;
    /// An exact draw from the prior.
    fn draw(&self, stream: &mut Stream) -> Result<Vec<f64>>;
    /// What users see of `values`, if the block is one of the coefficients' prior.
    fn reported(&self, values: &[f64]) -> Vec<f64> {
        values.to_vec()
    }
}

/// The blocks, in the order of θ.
#[derive(Clone, Default)]
pub struct Parameters {
    /// Each block, with the place of its first entry and one past its last.
    blocks: Vec<(Arc<dyn ParameterBlock>, std::ops::Range<usize>)>,
    typical: Vec<f64>,
}

impl Parameters {
    /// Appends some blocks.
    pub fn with<B: ParameterBlock + 'static>(self, blocks: impl IntoIterator<Item = B>) -> Self {
        blocks.into_iter().fold(self, |all, block| all.push(Arc::new(block)))
    }

    /// Appends those of `other`.
    pub fn then(self, other: &Parameters) -> Self {
        other.blocks.iter().fold(self, |all, (block, _)| all.push(block.clone()))
    }

    fn push(mut self, block: Arc<dyn ParameterBlock>) -> Self {
        let first = self.typical.len();
        self.typical.extend(block.typical_values());
        self.blocks.push((block, first..self.typical.len()));
        self
    }

    /// What users see of θ.
    pub fn reported(&self, theta: &[f64]) -> Vec<f64> {
        self.blocks.iter().flat_map(|(block, at)| block.reported(&theta[at.clone()])).collect()
    }

    /// An exact draw of θ from its prior.
    pub fn draw(&self, stream: &mut Stream) -> Result<Vec<f64>> {
        Ok(self
            .blocks
            .iter()
            .map(|(block, _)| block.draw(stream))
            .collect::<Result<Vec<_>>>()?
            .concat())
    }

    /// A θ typical of the prior.
    pub fn typical(&self) -> &[f64] {
        &self.typical
    }

    /// The log prior density of θ. Its gradient is added to `gradient`.
    pub fn log_density(&self, theta: &[f64], gradient: &mut [f64]) -> f64 {
        self.blocks
            .iter()
            .map(|(block, at)| block.log_density(&theta[at.clone()], &mut gradient[at.clone()]))
            .sum()
    }

    /// The log prior density of θ.
    pub fn log_prior(&self, theta: &[f64]) -> f64 {
        self.log_density(theta, &mut vec![0.0; theta.len()])
    }
}

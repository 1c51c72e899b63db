//! θ, the unknowns besides the coefficients, as blocks of unconstrained numbers with their priors.

mod covariance;
mod logarithm;
mod proportions;

pub use covariance::{chart, Chart, ChartPoint};
pub use proportions::{Group, PartialCorrelation};

/// Some consecutive entries of θ, with a prior of their own.
pub trait ParameterBlock: Send + Sync {
    /// Values typical of the prior, one for each entry.
    fn typical_values(&self) -> Vec<f64>;
    /// The log prior density of `values`. Its gradient is added to `gradient`.
    fn log_density(&self, values: &[f64], gradient: &mut [f64]) -> f64;
}

/// The blocks, in the order of θ.
#[derive(Default)]
pub struct Parameters {
    /// Each block, with the place of its first entry and one past its last.
    blocks: Vec<(Box<dyn ParameterBlock>, std::ops::Range<usize>)>,
    typical: Vec<f64>,
}

impl Parameters {
    /// Appends some blocks.
    pub fn with<B: ParameterBlock + 'static>(
        mut self,
        blocks: impl IntoIterator<Item = B>,
    ) -> Self {
        for block in blocks {
            let first = self.typical.len();
            self.typical.extend(block.typical_values());
            self.blocks.push((Box::new(block), first..self.typical.len()));
        }
        self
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

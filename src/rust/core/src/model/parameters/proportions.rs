//! The blocks that divide a fixed variance: among utilities, and among a row's correlations.

use super::{log_gamma_draw, ParameterBlock};
use crate::error::Result;
use crate::normal::log_sum_exp;
use crate::work::Stream;
use statrs::function::gamma::ln_gamma;
use std::f64::consts::LN_2;

/// Differences of utilities, whose trace is fixed. Its entries of θ are the log ratios of their
/// variances to the first.
#[derive(Clone, Debug)]
pub struct Group {
    /// Their places among the errors.
    pub rows: Vec<usize>,
    /// The Dirichlet parameter of their shares of the variance.
    pub concentration: f64,
}

impl Group {
    /// The logs of the shares.
    pub fn log_shares(log_ratios: &[f64]) -> Vec<f64> {
        let logs = [&[0.0], log_ratios].concat();
        let total = log_sum_exp(&logs);
        logs.iter().map(|log| log - total).collect()
    }
}

impl ParameterBlock for Group {
    fn typical_values(&self) -> Vec<f64> {
        vec![0.0; self.rows.len() - 1]
    }

    fn log_density(&self, values: &[f64], gradient: &mut [f64]) -> f64 {
        let (size, weight) = (self.rows.len() as f64, self.concentration);
        let logs = Group::log_shares(values);
        for (slope, log) in gradient.iter_mut().zip(&logs[1..]) {
            *slope += weight * (1.0 - size * log.exp());
        }
        weight * logs.iter().sum::<f64>() + ln_gamma(size * weight) - size * ln_gamma(weight)
    }

    fn draw(&self, stream: &mut Stream) -> Result<Vec<f64>> {
        let first = log_gamma_draw(self.concentration, stream);
        Ok(self.rows[1..]
            .iter()
            .map(|_| log_gamma_draw(self.concentration, stream) - first)
            .collect())
    }
}

/// A partial correlation under a symmetric Beta prior on (−1, 1). Its entry of θ is its atanh.
pub struct PartialCorrelation {
    shape: f64,
    log_constant: f64,
}

impl PartialCorrelation {
    /// With both of the Beta's shapes equal to `shape`.
    pub fn new(shape: f64) -> PartialCorrelation {
        let log_constant = LN_2 + ln_gamma(2.0 * shape) - 2.0 * ln_gamma(shape);
        PartialCorrelation { shape, log_constant }
    }
}

impl ParameterBlock for PartialCorrelation {
    fn typical_values(&self) -> Vec<f64> {
        vec![0.0]
    }

    /// tanh x has density ∝ (1 − tanh² x)^(shape − 1), so x has density ∝ cosh(x)^(−2·shape).
    fn log_density(&self, values: &[f64], gradient: &mut [f64]) -> f64 {
        let x = values[0];
        gradient[0] -= 2.0 * self.shape * x.tanh();
        self.log_constant - 2.0 * self.shape * (x.abs() + (-2.0 * x.abs()).exp().ln_1p())
    }

    fn draw(&self, stream: &mut Stream) -> Result<Vec<f64>> {
        Ok(vec![0.5 * (log_gamma_draw(self.shape, stream) - log_gamma_draw(self.shape, stream))])
    }
}

//! A positive parameter, known or with a prior. Its unconstrained form is its logarithm.

use super::parameters::{log_gamma_draw, ParameterBlock};
use crate::error::Result;
use crate::normal::{quantile, uniform, LOG_ROOT_TWO_PI};
use crate::work::Stream;
use statrs::function::gamma::ln_gamma;
use std::f64::consts::{LN_2, PI};

/// A scale.
#[derive(Clone, Copy, Debug)]
pub enum Scale {
    /// Its value.
    Known(f64),
    /// An exponential prior of this rate.
    Exponential(f64),
    /// A half-t prior: degrees of freedom and scale.
    HalfT(f64, f64),
    /// An inverse gamma prior on its square: shape and rate.
    InverseGamma(f64, f64),
    /// A normal prior on its logarithm: mean and sd.
    LogNormal(f64, f64),
}

impl Scale {
    /// Whether it has a prior.
    pub fn is_unknown(&self) -> bool {
        !matches!(self, Scale::Known(_))
    }

    /// Whether its numbers are in range.
    pub fn is_valid(&self) -> bool {
        let positive = |x: f64| x > 0.0 && x.is_finite();
        match *self {
            Scale::Known(a) | Scale::Exponential(a) => positive(a),
            Scale::HalfT(a, b) | Scale::InverseGamma(a, b) => positive(a) && positive(b),
            Scale::LogNormal(mean, sd) => mean.is_finite() && positive(sd),
        }
    }

    /// Its value, which takes the next of `logs` if it is unknown.
    pub fn value<'a>(&self, logs: &mut impl Iterator<Item = &'a f64>) -> f64 {
        match self {
            Scale::Known(value) => *value,
            _ => logs.next().map_or(f64::NAN, |log| log.exp()),
        }
    }

    /// The mode of its logarithm.
    pub fn typical(&self) -> f64 {
        match *self {
            Scale::Known(value) | Scale::HalfT(_, value) => value.ln(),
            Scale::Exponential(rate) => -rate.ln(),
            Scale::InverseGamma(shape, rate) => 0.5 * (rate / shape).ln(),
            Scale::LogNormal(mean, _) => mean,
        }
    }

    /// The log density of its logarithm.
    pub fn log_prior(&self, log: f64) -> f64 {
        match *self {
            Scale::Known(_) => 0.0,
            Scale::Exponential(rate) => rate.ln() + log - rate * log.exp(),
            Scale::HalfT(df, scale) => {
                let constant =
                    LN_2 + ln_gamma(0.5 * (df + 1.0)) - ln_gamma(0.5 * df) - 0.5 * (df * PI).ln();
                constant + log
                    - scale.ln()
                    - 0.5 * (df + 1.0) * ((log.exp() / scale).powi(2) / df).ln_1p()
            }
            Scale::InverseGamma(shape, rate) => {
                LN_2 + shape * (rate.ln() - 2.0 * log) - ln_gamma(shape) - rate * (-2.0 * log).exp()
            }
            Scale::LogNormal(mean, sd) => {
                -0.5 * ((log - mean) / sd).powi(2) - sd.ln() - LOG_ROOT_TWO_PI
            }
        }
    }
}

impl ParameterBlock for Scale {
    fn typical_values(&self) -> Vec<f64> {
        vec![self.typical()]
    }

    fn log_density(&self, values: &[f64], gradient: &mut [f64]) -> f64 {
        let log = values[0];
        gradient[0] += match *self {
            Scale::Known(_) => 0.0,
            Scale::Exponential(rate) => 1.0 - rate * log.exp(),
            Scale::HalfT(df, scale) => 1.0 - (df + 1.0) / (1.0 + df * (scale / log.exp()).powi(2)),
            Scale::InverseGamma(shape, rate) => 2.0 * (rate * (-2.0 * log).exp() - shape),
            Scale::LogNormal(mean, sd) => (mean - log) / (sd * sd),
        };
        self.log_prior(log)
    }

    fn draw(&self, stream: &mut Stream) -> Result<Vec<f64>> {
        let mut gamma = |shape: f64| log_gamma_draw(shape, stream);
        Ok(vec![match *self {
            Scale::Known(value) => value.ln(),
            Scale::Exponential(rate) => gamma(1.0) - rate.ln(),
            Scale::HalfT(df, scale) => scale.ln() + 0.5 * (df.ln() + gamma(0.5) - gamma(0.5 * df)),
            Scale::InverseGamma(shape, rate) => 0.5 * (rate.ln() - gamma(shape)),
            Scale::LogNormal(mean, sd) => mean + sd * quantile(uniform(stream)),
        }])
    }

    fn reported(&self, values: &[f64]) -> Vec<f64> {
        vec![values[0].exp()]
    }
}

/// The unknown ones among `scales`.
pub fn unknown<'a>(scales: impl IntoIterator<Item = &'a Scale>) -> Vec<Scale> {
    scales.into_iter().copied().filter(Scale::is_unknown).collect()
}

//! A positive parameter, known or with a prior. Its free value is its logarithm.

use super::block::{log_gamma_draw, Column, ParameterBlock, Support};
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

    /// [`Self::log_prior`], whose derivative is added to `slope`.
    pub fn log_density(&self, log: f64, slope: &mut f64) -> f64 {
        *slope += match *self {
            Scale::Known(_) => 0.0,
            Scale::Exponential(rate) => 1.0 - rate * log.exp(),
            Scale::HalfT(df, scale) => 1.0 - (df + 1.0) / (1.0 + df * (scale / log.exp()).powi(2)),
            Scale::InverseGamma(shape, rate) => 2.0 * (rate * (-2.0 * log).exp() - shape),
            Scale::LogNormal(mean, sd) => (mean - log) / (sd * sd),
        };
        self.log_prior(log)
    }

    /// A draw of its logarithm from the prior.
    pub fn draw(&self, stream: &mut Stream) -> f64 {
        let mut gamma = |shape: f64| log_gamma_draw(shape, stream);
        match *self {
            Scale::Known(value) => value.ln(),
            Scale::Exponential(rate) => gamma(1.0) - rate.ln(),
            Scale::HalfT(df, scale) => scale.ln() + 0.5 * (df.ln() + gamma(0.5) - gamma(0.5 * df)),
            Scale::InverseGamma(shape, rate) => 0.5 * (rate.ln() - gamma(shape)),
            Scale::LogNormal(mean, sd) => mean + sd * quantile(uniform(stream)),
        }
    }
}

/// One unknown scale as a block of θ.
pub struct ScaleParameter {
    column: Column,
    prior: Scale,
    /// The power of the scale that is its value.
    power: f64,
}

impl ScaleParameter {
    /// The block of a scale with this name, or `None` if the scale is known.
    pub fn new(kind: &'static str, index: &[usize], prior: Scale) -> Option<ScaleParameter> {
        let column = Column::new(kind, index, Support::Positive);
        prior.is_unknown().then_some(ScaleParameter { column, prior, power: 1.0 })
    }

    /// The same block, with the scale's square as its value.
    pub fn squared(self) -> ScaleParameter {
        ScaleParameter { power: 2.0, ..self }
    }
}

impl ParameterBlock for ScaleParameter {
    fn typical_values(&self) -> Vec<f64> {
        vec![self.prior.typical()]
    }

    fn log_density(&self, free: &[f64], gradient: &mut [f64]) -> f64 {
        self.prior.log_density(free[0], &mut gradient[0])
    }

    fn draw(&self, stream: &mut Stream) -> Result<Vec<f64>> {
        Ok(vec![self.prior.draw(stream)])
    }

    fn columns(&self) -> Vec<Column> {
        vec![self.column.clone()]
    }

    fn values(&self, free: &[f64], out: &mut Vec<f64>) {
        out.push((self.power * free[0]).exp());
    }

    fn free_values(&self, values: &[f64], out: &mut Vec<f64>) {
        out.push(values[0].ln() / self.power);
    }
}

//! An estimated shape as an entry x of θ. A real shape is 2 sinh x, and one above 1 is 1 + eˣ.

use crate::error::{lost, Result};
use crate::family::ShapeRange;
use crate::model::parameters::log_gamma_draw;
use crate::normal::{quantile, uniform, LOG_ROOT_TWO_PI};
use crate::work::Stream;
use statrs::function::gamma::{gamma_ur, ln_gamma};

/// The greatest |x| that double precision can work with.
pub const LARGEST_ENTRY: f64 = 25.0;

/// What the caller gives for one of a family's shapes.
#[derive(Clone, Copy, Debug)]
pub enum ShapeValue {
    /// The shape's value.
    Known(f64),
    /// The two numbers of the shape's prior, which its [`ShapeRange`] names.
    Unknown(f64, f64),
}

impl ShapeValue {
    /// Whether a shape of this `range` can have the value or the prior.
    pub fn suits(self, range: ShapeRange) -> bool {
        let is_positive = |x: f64| x > 0.0 && x.is_finite();
        let is_valid =
            |x: f64| if range == ShapeRange::Real { x.is_finite() } else { is_positive(x) };
        match self {
            ShapeValue::Known(value) => is_valid(value),
            ShapeValue::Unknown(first, second) => is_valid(first) && is_positive(second),
        }
    }
}

/// The prior of an estimated shape.
#[derive(Clone, Copy, Debug)]
pub enum ShapePrior {
    Normal {
        mean: f64,
        sd: f64,
    },
    /// A gamma distribution, cut off below 1.
    Gamma {
        shape: f64,
        rate: f64,
    },
}

impl ShapePrior {
    /// The prior of a shape of this `range`, unless the shape is known.
    pub fn of(range: ShapeRange, value: ShapeValue) -> Option<ShapePrior> {
        let ShapeValue::Unknown(first, second) = value else { return None };
        Some(match range {
            ShapeRange::Real => ShapePrior::Normal { mean: first, sd: second },
            ShapeRange::AboveOne => ShapePrior::Gamma { shape: first, rate: second },
        })
    }

    /// The shape at the entry x.
    pub fn value(self, x: f64) -> f64 {
        match self {
            ShapePrior::Normal { .. } => 2.0 * x.sinh(),
            ShapePrior::Gamma { .. } => 1.0 + x.exp(),
        }
    }

    /// The entry at which the shape has this `value`.
    pub fn entry(self, value: f64) -> f64 {
        match self {
            ShapePrior::Normal { .. } => (0.5 * value).asinh(),
            ShapePrior::Gamma { .. } => (value - 1.0).max(0.0).ln().max(-LARGEST_ENTRY),
        }
    }

    /// An entry that is typical of the prior.
    pub fn typical(self) -> f64 {
        match self {
            ShapePrior::Normal { mean, .. } => self.entry(mean),
            ShapePrior::Gamma { shape, rate } => (0.5 * shape / rate).ln(),
        }
    }

    /// The log density of the entry x. Its derivative is added to `slope`.
    pub fn log_density(self, x: f64, slope: &mut f64) -> f64 {
        let value = self.value(x);
        match self {
            ShapePrior::Normal { mean, sd } => {
                let (apart, rate) = ((value - mean) / sd, 2.0 * x.cosh() / sd);
                *slope += x.tanh() - apart * rate;
                rate.ln() - 0.5 * apart * apart - LOG_ROOT_TWO_PI
            }
            ShapePrior::Gamma { shape, rate } => {
                *slope += 1.0 + x.exp() * ((shape - 1.0) / value - rate);
                let log_total = ln_gamma(shape) + gamma_ur(shape, rate).ln();
                x + shape * rate.ln() + (shape - 1.0) * value.ln() - rate * value - log_total
            }
        }
    }

    /// An exact draw of the entry.
    pub fn draw(self, stream: &mut Stream) -> Result<f64> {
        let value = match self {
            ShapePrior::Normal { mean, sd } => Some(mean + sd * quantile(uniform(stream))),
            ShapePrior::Gamma { shape, rate } => {
                (0..10_000).map(|_| log_gamma_draw(shape, stream).exp() / rate).find(|&x| x > 1.0)
            }
        };
        value.map(|value| self.entry(value)).ok_or_else(|| lost("the prior of the errors' shape"))
    }
}

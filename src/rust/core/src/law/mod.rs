//! The laws of a scalar error: standard distributions, with one for each lane of a batch.
//!
//! A law gives its density, and the probability and first moment beyond a point. `spans` builds every
//! probability, slope and mean from those, and `quantiles` every draw. To add one, write its file and
//! list it in [`FAMILIES`].

mod logistic;
mod normal;
mod quantiles;
mod rules;
mod skewed;
mod spans;
mod student;
mod terms;
#[cfg(test)]
mod tests;

pub use quantiles::quantiles;
pub use rules::normal_nodes;
pub use spans::{Extent, Spans, Want};
pub use terms::{ErrorScales, RowSet, Terms};

use crate::linalg::batch::{Lanes, LANES, ZERO};
use crate::linalg::tables::{exp, ln_1p, pick, table};

/// Every family of laws.
pub const FAMILIES: [Family; 3] = [normal::FAMILY, logistic::FAMILY, student::FAMILY];

/// Laws that differ only in their shapes.
#[derive(Clone, Copy, Debug)]
pub struct Family {
    /// What the caller calls it.
    pub name: &'static str,
    /// The law of these shapes.
    pub build: fn(Shapes) -> Box<dyn Law>,
    /// Whether it needs degrees of freedom.
    pub has_df: bool,
    /// Whether it may be skewed.
    pub can_skew: bool,
    /// Whether its density's logarithm is concave.
    pub is_log_concave: bool,
    /// The time of a probability without skew, as a multiple of [`crate::limits::KERNEL`].
    pub cost: f64,
}

/// Each lane's shapes.
#[derive(Clone, Copy, Debug)]
pub struct Shapes {
    /// The degrees of freedom, if the family has any.
    pub df: Lanes,
    /// Azzalini's α.
    pub skew: Option<Lanes>,
}

/// A logarithm at some points, and its rate of change there.
#[derive(Default)]
pub struct Logs {
    /// The logarithm.
    pub log: Vec<Lanes>,
    /// The rate.
    pub slope: Vec<Lanes>,
}

/// A standard distribution for each lane. "Beyond x" is away from zero, on the side of x's sign bit.
pub trait Law: Send + Sync {
    /// The log density, and its derivative.
    fn density(&self, x: &[Lanes]) -> Logs;
    /// The log probability beyond x.
    fn log_beyond(&self, x: &[Lanes]) -> Vec<Lanes>;
    /// ∫|e|f(e) beyond x, over exp(`log_unit`). Without a mean, it is any antiderivative that agrees
    /// with [`Self::mean`].
    fn moment_beyond(&self, x: &[Lanes], log_unit: &[Lanes]) -> Vec<Lanes>;
    /// The mean, or its analytic continuation.
    fn mean(&self) -> Lanes {
        ZERO
    }
    /// Whether the mean exists.
    fn has_mean(&self) -> [bool; LANES] {
        [true; LANES]
    }
    /// The width of the density's finest feature, in the sharpest lane.
    fn grain(&self) -> f64 {
        1.0
    }
    /// Whether it is the standard normal.
    fn is_normal(&self) -> bool {
        false
    }
    /// log P(sign · e > a), and the rate at which it falls with a. What is not wanted may be empty.
    fn half_lines(&self, a: &[Lanes], sign: &[f64], want: Want) -> Logs {
        let x = table(a.len(), |i, l| sign[i] * a[i][l]);
        let beyond = self.log_beyond(&x);
        let smaller = exp(beyond.clone());
        let within = ln_1p(table(a.len(), |i, l| -smaller[i][l]));
        let log =
            table(a.len(), |i, l| pick(a[i][l].is_sign_positive(), beyond[i][l], within[i][l]));
        if want == Want::Log {
            return Logs { log, slope: Vec::new() };
        }
        let density = self.density(&x).log;
        Logs { slope: exp(table(a.len(), |i, l| density[i][l] - log[i][l])), log }
    }
}

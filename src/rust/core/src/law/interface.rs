//! What a law of a scalar error must give.

use super::draws::Draw;
use crate::linalg::batch::{Lanes, LANES, ZERO};
use crate::linalg::tables::{amend, exp, ln_1p, pick, table};

/// Laws that differ only in their shapes.
#[derive(Clone, Copy, Debug)]
pub struct LawKind {
    /// The caller's name for the kind.
    pub name: &'static str,
    /// Makes the law that has these shapes.
    pub build: fn(Shapes) -> Box<dyn Law>,
    /// Draws from laws of this kind.
    pub draw: Draw,
    /// Whether the law needs degrees of freedom.
    pub has_df: bool,
    /// Whether the law may be skewed.
    pub can_skew: bool,
    /// Whether the logarithm of the density is concave.
    pub is_log_concave: bool,
    /// The time of a probability without skew, as a multiple of [`crate::limits::KERNEL`].
    pub cost: f64,
}

/// Each lane's shapes.
#[derive(Clone, Copy, Debug)]
pub struct Shapes {
    /// The degrees of freedom, which are infinite for a law that has none.
    pub df: Lanes,
    /// Azzalini's α, if the law is skewed.
    pub skew: Option<Lanes>,
}

/// A logarithm at some points, and its rate of change there.
#[derive(Default)]
pub struct Logs {
    /// The logarithm.
    pub log: Vec<Lanes>,
    /// The rate of change, with the sign that the function which returns it states.
    pub slope: Vec<Lanes>,
}

impl Logs {
    /// Zeros in this many `rows`, for the parts that are wanted.
    pub fn blank(rows: usize, want: Want) -> Logs {
        let unless = |other: Want| vec![ZERO; if want == other { 0 } else { rows }];
        Logs { log: unless(Want::Slopes), slope: unless(Want::Log) }
    }
}

/// Which parts of some [`Logs`] the caller will read. The others may be left empty.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Want {
    /// The log probability.
    Log,
    /// The derivatives of the log probability.
    Slopes,
    /// The log probability and its derivatives.
    Both,
}

/// A standard distribution for each lane. It need not be symmetric or have a mean of zero.
/// "Beyond x" is away from zero, on the side of x's sign bit.
pub trait Law: Send + Sync {
    /// The log density, and its derivative.
    fn density(&self, x: &[Lanes]) -> Logs;
    /// The log probability beyond x.
    fn log_beyond(&self, x: &[Lanes]) -> Vec<Lanes>;
    /// ∫|e|f(e) beyond x, divided by exp(`log_unit`). For a law without a mean, it is any antiderivative
    /// that agrees with [`Self::mean`].
    fn moment_beyond(&self, x: &[Lanes], log_unit: &[Lanes]) -> Vec<Lanes>;
    /// The mean, or where that does not exist its analytic continuation in the shapes.
    fn mean(&self) -> Lanes {
        ZERO
    }
    /// Whether the mean exists.
    fn has_mean(&self) -> [bool; LANES] {
        [true; LANES]
    }
    /// The width of the density's finest feature in the sharpest lane. It is 1 for the normal.
    fn feature_width(&self) -> f64 {
        1.0
    }
    /// The log density where sign · e = a, and the rate at which it falls with a.
    fn points(&self, a: &[Lanes], sign: &[f64], _want: Want) -> Logs {
        let mut logs = self.density(&table(a.len(), |i, l| sign[i] * a[i][l]));
        amend(&mut logs.slope, sign, |slope, sign, _| -sign * slope);
        logs
    }
    /// log P(sign · e > a), and the rate at which it falls with a.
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

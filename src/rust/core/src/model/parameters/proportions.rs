//! The priors that divide a fixed variance: among a choice's utilities, and among a row's correlations.

use super::block::log_gamma_draw;
use crate::linalg::Matrix;
use crate::normal::log_sum_exp;
use crate::work::Stream;
use statrs::function::gamma::ln_gamma;
use std::f64::consts::LN_2;

/// The Cholesky factor of I + 11ᵀ, the covariance of differences of independent utilities.
pub fn utility_root(size: usize) -> Matrix {
    Matrix::from_fn(size, size, |i, j| {
        let entry = if i == j { j + 2 } else { usize::from(i > j) };
        entry as f64 / (((j + 1) * (j + 2)) as f64).sqrt()
    })
}

/// The pairs (row, column) below the diagonal of a square matrix, by columns.
pub fn below_diagonal(dim: usize) -> impl Iterator<Item = (usize, usize)> {
    (0..dim).flat_map(move |j| (j + 1..dim).map(move |i| (i, j)))
}

/// The differences of one choice's utilities, whose variances have a fixed sum. Their free values are
/// the log ratios of the later variances to the first.
#[derive(Clone, Debug)]
pub struct Utilities {
    /// Their places among the errors.
    pub rows: Vec<usize>,
    /// The Dirichlet parameter of their shares of the variance.
    pub concentration: f64,
}

impl Utilities {
    /// The logs of the shares.
    pub(super) fn log_shares(log_ratios: &[f64]) -> Vec<f64> {
        let logs = [&[0.0], log_ratios].concat();
        let total = log_sum_exp(&logs);
        logs.iter().map(|log| log - total).collect()
    }

    /// The log prior density of the `log_ratios`. Its gradient is added to `gradient`.
    pub(super) fn log_density(&self, log_ratios: &[f64], gradient: &mut [f64]) -> f64 {
        let (size, weight) = (self.rows.len() as f64, self.concentration);
        let logs = Utilities::log_shares(log_ratios);
        for (slope, log) in gradient.iter_mut().zip(&logs[1..]) {
            *slope += weight * (1.0 - size * log.exp());
        }
        weight * logs.iter().sum::<f64>() + ln_gamma(size * weight) - size * ln_gamma(weight)
    }

    /// A draw of the log ratios from their prior.
    pub(super) fn draw(&self, stream: &mut Stream) -> Vec<f64> {
        let first = log_gamma_draw(self.concentration, stream);
        self.rows[1..].iter().map(|_| log_gamma_draw(self.concentration, stream) - first).collect()
    }
}

/// The correlation of two variables given all that come before both, under a symmetric Beta prior on
/// (−1, 1). Its free value is its atanh.
#[derive(Clone, Debug)]
pub struct PartialCorrelation {
    /// The later variable.
    pub row: usize,
    /// The earlier variable.
    pub column: usize,
    /// Both of the Beta's shapes.
    pub(super) shape: f64,
    log_constant: f64,
}

impl PartialCorrelation {
    fn new((row, column, shape): (usize, usize, f64)) -> PartialCorrelation {
        let log_constant = LN_2 + ln_gamma(2.0 * shape) - 2.0 * ln_gamma(shape);
        PartialCorrelation { row, column, shape, log_constant }
    }

    /// The free ones among `dim` variables, by columns. A `shape(row, column)` of NaN fixes one at zero.
    pub fn all(dim: usize, shape: impl Fn(usize, usize) -> f64) -> Vec<PartialCorrelation> {
        let shapes = below_diagonal(dim).map(|(i, j)| (i, j, shape(i, j)));
        shapes.filter(|entry| !entry.2.is_nan()).map(PartialCorrelation::new).collect()
    }

    /// The log prior density of the free value x. Its derivative is added to `slope`. tanh x has density
    /// ∝ (1 − tanh² x)^(shape − 1), so x has density ∝ cosh(x)^(−2·shape).
    pub(super) fn log_density(&self, x: f64, slope: &mut f64) -> f64 {
        *slope -= 2.0 * self.shape * x.tanh();
        self.log_constant - 2.0 * self.shape * (x.abs() + (-2.0 * x.abs()).exp().ln_1p())
    }

    /// A draw of the free value from its prior.
    pub(super) fn draw(&self, stream: &mut Stream) -> f64 {
        0.5 * (log_gamma_draw(self.shape, stream) - log_gamma_draw(self.shape, stream))
    }
}

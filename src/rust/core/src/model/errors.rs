//! The errors' covariance as a function of unconstrained parameters, and its prior.
//!
//! The parameters are the logs of the unknown scales, then each group's log ratios of variances to
//! its first, then the atanh of each free partial correlation. Any values give a valid covariance.

use super::{scale, Layout, Part, Pattern, Scale};
use crate::error::{lost, require, Result};
use crate::linalg::Matrix;
use crate::normal::{log_sum_exp, LOG_ROOT_TWO_PI};
use statrs::function::gamma::ln_gamma;
use std::f64::consts::LN_2;

/// Differences of utilities, whose trace is fixed.
#[derive(Clone, Debug)]
pub struct Group {
    /// Their places among the errors.
    pub rows: Vec<usize>,
    /// The Dirichlet parameter of their shares of the variance.
    pub concentration: f64,
}

/// The model's errors.
#[derive(Clone, Debug, Default)]
pub struct ErrorSpec {
    /// Their covariance, if it is known. The next three fields are then empty.
    pub known: Option<Matrix>,
    /// Their scales.
    pub scales: Vec<Scale>,
    /// The free partial correlations, as (row, column, Beta shape), ordered by column.
    pub correlations: Vec<(usize, usize, f64)>,
    /// The groups of fixed trace.
    pub groups: Vec<Group>,
    /// Their skew-normal shapes.
    pub skew: Option<Vec<f64>>,
}

impl ErrorSpec {
    /// Gaussian errors of this covariance.
    pub fn known(cov: Matrix) -> ErrorSpec {
        ErrorSpec { known: Some(cov), ..ErrorSpec::default() }
    }

    /// The number of errors.
    pub fn dim(&self) -> usize {
        self.known.as_ref().map_or(self.scales.len(), Matrix::nrows)
    }

    /// Whether the covariance was left to estimate, even if nothing in it is free.
    pub fn is_estimated(&self) -> bool {
        self.known.is_none()
    }

    /// Checks the shapes and ranges.
    pub fn check(&self) -> Result<()> {
        let dim = self.dim();
        require(
            self.known
                .as_ref()
                .is_none_or(|cov| cov.is_square() && cov.clone().cholesky().is_some()),
            "The error covariance must be positive definite.",
        )?;
        require(
            self.scales.iter().all(Scale::is_valid),
            "A prior for an error scale is out of range.",
        )?;
        require(
            self.correlations.iter().all(|&(i, j, shape)| j < i && i < dim && shape > 0.0),
            "A prior for a correlation is out of range.",
        )?;
        let placed = |group: &Group| {
            !group.rows.is_empty()
                && group.rows.iter().all(|&row| row < dim)
                && group.concentration > 0.0
        };
        require(self.groups.iter().all(placed), "A group of utilities is out of range.")?;
        require(
            self.skew
                .as_ref()
                .is_none_or(|skew| skew.len() == dim && skew.iter().all(|x| x.is_finite())),
            "`skew` needs one finite number per error.",
        )
    }

    /// The number of parameters.
    pub fn unknowns(&self) -> usize {
        self.scales.iter().filter(|scale| scale.is_unknown()).count()
            + self.groups.iter().map(|group| group.rows.len() - 1).sum::<usize>()
            + self.correlations.len()
    }

    /// Parameters typical of the prior.
    pub fn typical(&self) -> Vec<f64> {
        let mut theta: Vec<f64> = scale::unknown(&self.scales).iter().map(Scale::typical).collect();
        theta.resize(self.unknowns(), 0.0);
        theta
    }

    /// Whether some scale is under a hundredth of what its prior expects.
    pub fn has_vanished(&self, theta: &[f64]) -> bool {
        scale::unknown(&self.scales)
            .iter()
            .zip(theta)
            .any(|(scale, log)| *log < scale.typical() - 4.6)
    }

    fn log_shares<'a>(group: &Group, theta: &mut impl Iterator<Item = &'a f64>) -> Vec<f64> {
        let logs: Vec<f64> =
            std::iter::once(0.0).chain(theta.take(group.rows.len() - 1).copied()).collect();
        let total = log_sum_exp(&logs);
        logs.iter().map(|log| log - total).collect()
    }

    /// The log prior density of the parameters.
    pub fn log_prior(&self, theta: &[f64]) -> f64 {
        let mut theta = theta.iter();
        let mut total: f64 = self
            .scales
            .iter()
            .filter(|scale| scale.is_unknown())
            .zip(&mut theta)
            .map(|(scale, &log)| scale.log_prior(log))
            .sum();
        for group in &self.groups {
            let (size, weight) = (group.rows.len() as f64, group.concentration);
            total += weight * Self::log_shares(group, &mut theta).iter().sum::<f64>()
                + ln_gamma(size * weight)
                - size * ln_gamma(weight);
        }
        // tanh x has density ∝ (1 − tanh² x)^(shape − 1), so x has density ∝ cosh(x)^(−2·shape).
        for (&(_, _, shape), x) in self.correlations.iter().zip(theta) {
            total += LN_2 + ln_gamma(2.0 * shape)
                - 2.0 * ln_gamma(shape)
                - 2.0 * shape * (x.abs() + (-2.0 * x.abs()).exp().ln_1p());
        }
        total
    }

    /// The covariance at these parameters.
    pub fn covariance(&self, theta: &[f64]) -> Matrix {
        if let Some(cov) = &self.known {
            return cov.clone();
        }
        let (dim, mut theta) = (self.dim(), theta.iter());
        // Each row of the root spends its length on one column after another.
        let mut left: Vec<f64> = self.scales.iter().map(|scale| scale.value(&mut theta)).collect();
        for group in &self.groups {
            group
                .rows
                .iter()
                .zip(Self::log_shares(group, &mut theta))
                .for_each(|(&row, log)| left[row] = (0.5 * log).exp());
        }
        let mut root = Matrix::zeros(dim, dim);
        for (&(i, j, _), x) in self.correlations.iter().zip(theta) {
            root[(i, j)] = left[i] * x.tanh();
            left[i] /= x.cosh();
        }
        root.set_partial_diagonal(left.into_iter());
        for Group { rows, .. } in &self.groups {
            // The Cholesky factor of I + 11ᵀ.
            let entry = |i: usize, j: usize| {
                if i < j {
                    0.0
                } else {
                    (if i == j { j + 2 } else { 1 }) as f64 / (((j + 1) * (j + 2)) as f64).sqrt()
                }
            };
            let mixed = Matrix::from_fn(rows.len(), rows.len(), entry) * root.select_rows(rows);
            let factor = (2.0 * rows.len() as f64).sqrt() / mixed.norm();
            rows.iter()
                .enumerate()
                .for_each(|(k, &row)| root.set_row(row, &(factor * mixed.row(k))));
        }
        &root * root.transpose()
    }

    /// The covariance with, if the errors are skewed, a last coordinate that is known to be positive.
    /// Its covariance with the errors is ωδ, where δ = Ω̄α/√(1 + αᵀΩ̄α).
    pub fn extended(&self, theta: &[f64]) -> Matrix {
        let cov = self.covariance(theta);
        let Some(skew) = &self.skew else { return cov };
        let dim = cov.nrows();
        let slant = crate::linalg::Vector::from_fn(dim, |i, _| skew[i] / cov[(i, i)].sqrt());
        let cov_slant = &cov * &slant;
        let norm = (1.0 + slant.dot(&cov_slant)).sqrt();
        Matrix::from_fn(dim + 1, dim + 1, |i, j| match (i.min(j), i.max(j)) {
            (low, _) if low == dim => 1.0,
            (low, high) if high == dim => cov_slant[low] / norm,
            _ => cov[(i, j)],
        })
    }
}

/// The covariance S of each pattern's errors.
#[derive(Clone, Debug)]
pub struct Noise {
    /// S.
    pub cov: Vec<Matrix>,
    /// S⁻¹.
    pub precision: Vec<Matrix>,
    /// The square root of S's first entry, which is a scalar's sd.
    pub sd: Vec<f64>,
    /// −½ log det 2πS.
    pub log_height: Vec<f64>,
}

impl Noise {
    /// For these patterns, given the [extended](ErrorSpec::extended) covariance.
    pub fn new(patterns: &[Pattern], errors: &Matrix) -> Result<Noise> {
        let cov: Vec<Matrix> = patterns.iter().map(|pattern| pattern.covariance(errors)).collect();
        let (mut precision, mut log_height) = (Vec::new(), Vec::new());
        for cov in &cov {
            const WHAT: &str = "the errors' covariance";
            let (inverse, log_det) = if cov.nrows() > 24 {
                let factor = crate::linalg::Cholesky::new(cov.clone(), WHAT)?;
                (factor.inverse()?, factor.log_det())
            } else {
                let factor = cov.clone().cholesky().ok_or_else(|| lost(WHAT))?;
                (factor.inverse(), 0.5 * factor.ln_determinant())
            };
            if !(log_det + inverse.trace()).is_finite() {
                return Err(lost(WHAT));
            }
            precision.push(inverse);
            log_height.push(-log_det - cov.nrows() as f64 * LOG_ROOT_TWO_PI);
        }
        Ok(Noise { sd: cov.iter().map(|cov| cov[0].sqrt()).collect(), cov, precision, log_height })
    }

    fn pack(matrices: &[Matrix], part: &Part) -> Vec<f64> {
        let Layout { scalars, .. } = part.layout;
        let mut packed = Vec::with_capacity(part.layout.packed());
        packed.extend(
            part.pattern[..scalars].iter().map(|&pattern| matrices[pattern as usize].as_slice()[0]),
        );
        part.pattern[scalars..]
            .iter()
            .for_each(|&pattern| packed.extend_from_slice(matrices[pattern as usize].as_slice()));
        packed
    }

    /// S for each unit of a part, packed.
    pub fn covariances(&self, part: &Part) -> Vec<f64> {
        Self::pack(&self.cov, part)
    }

    /// S⁻¹ for each unit of a part, packed.
    pub fn precisions(&self, part: &Part) -> Vec<f64> {
        Self::pack(&self.precision, part)
    }

    /// Σ count · −½ log det 2πS over a part.
    pub fn log_heights(&self, part: &Part) -> f64 {
        part.copies.iter().zip(&self.log_height).map(|(copies, height)| copies * height).sum()
    }
}

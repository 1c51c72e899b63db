//! A covariance matrix, of the errors or of a level's effects, as a block of θ.
//!
//! Its free values are the logs of the unknown scales, then the log ratios of each choice's variances,
//! then the atanh of each free partial correlation (the C-vine of Lewandowski, Kurowicka and Joe 2009).
//! Any free values give a valid covariance. Its values are all the sds and then, unless it is diagonal,
//! all the correlations by columns.

use super::block::{Column, ParameterBlock, Support};
use super::proportions::{below_diagonal, utility_root, PartialCorrelation, Utilities};
use super::scale::Scale;
use crate::error::{require, Result};
use crate::linalg::Matrix;
use crate::work::Stream;

/// The covariance, or its prior.
#[derive(Clone, Debug, Default)]
pub struct Covariance {
    /// The matrix, if it is known. The other fields are then empty.
    pub known: Option<Matrix>,
    /// Each variable's scale.
    pub scales: Vec<Scale>,
    /// The free partial correlations, ordered by column.
    pub correlations: Vec<PartialCorrelation>,
    /// The variables that belong to each choice.
    pub utilities: Vec<Utilities>,
}

impl Covariance {
    /// A known matrix.
    pub fn known(cov: Matrix) -> Covariance {
        Covariance { known: Some(cov), ..Covariance::default() }
    }

    /// With these `scales`, and partial correlations as in [`PartialCorrelation::all`].
    pub fn new(scales: Vec<Scale>, shape: impl Fn(usize, usize) -> f64) -> Covariance {
        let correlations = PartialCorrelation::all(scales.len(), shape);
        Covariance { scales, correlations, ..Covariance::default() }
    }

    /// The number of variables.
    pub fn dim(&self) -> usize {
        self.known.as_ref().map_or(self.scales.len(), Matrix::nrows)
    }

    /// Checks the shapes and ranges.
    pub fn check(&self) -> Result<()> {
        let is_definite = |cov: &Matrix| cov.is_square() && cov.clone().cholesky().is_some();
        require(
            self.known.as_ref().is_none_or(is_definite),
            "The error covariance must be positive definite.",
        )?;
        require(
            self.scales.iter().all(Scale::is_valid),
            "A prior for an error scale is out of range.",
        )?;
        require(
            self.correlations.iter().all(|pair| pair.row < self.dim() && pair.shape > 0.0),
            "A prior for a correlation is out of range.",
        )?;
        let is_placed = |set: &Utilities| {
            set.rows.last().is_some_and(|&last| last < self.dim())
                && set.rows.windows(2).all(|pair| pair[0] < pair[1])
                && set.concentration > 0.0
        };
        require(self.utilities.iter().all(is_placed), "A group of utilities is out of range.")
    }

    /// The scales that have a prior.
    pub fn unknown_scales(&self) -> impl Iterator<Item = &Scale> {
        self.scales.iter().filter(|scale| scale.is_unknown())
    }

    fn ratio_count(&self) -> usize {
        self.utilities.iter().map(|set| set.rows.len().saturating_sub(1)).sum()
    }

    /// The number of its free values.
    pub fn unknowns(&self) -> usize {
        self.unknown_scales().count() + self.ratio_count() + self.correlations.len()
    }

    /// Whether some scale is under a hundredth of what its prior expects.
    pub fn has_vanished(&self, free: &[f64]) -> bool {
        self.unknown_scales().zip(free).any(|(scale, log)| *log < scale.typical() - 4.6)
    }

    /// A lower triangular root, before [`Self::mix_utilities`]. Each row spends its length on one column
    /// after another, and a partial correlation is the share that a column takes of what is left.
    pub(super) fn unmixed_root(&self, free: &[f64]) -> Matrix {
        let mut free = free.iter();
        let mut left: Vec<f64> = self.scales.iter().map(|scale| scale.value(&mut free)).collect();
        for Utilities { rows, .. } in &self.utilities {
            let ratios: Vec<f64> = free.by_ref().take(rows.len() - 1).copied().collect();
            for (&row, log) in rows.iter().zip(Utilities::log_shares(&ratios)) {
                left[row] = (0.5 * log).exp();
            }
        }
        let mut root = Matrix::zeros(self.dim(), self.dim());
        for (&PartialCorrelation { row, column, .. }, x) in self.correlations.iter().zip(free) {
            root[(row, column)] = left[row] * x.tanh();
            left[row] /= x.cosh();
        }
        root.set_partial_diagonal(left.into_iter());
        root
    }

    /// Centres each choice's rows of a root on independent utilities, and gives them their fixed trace.
    pub(super) fn mix_utilities(&self, mut root: Matrix) -> Matrix {
        for Utilities { rows, .. } in &self.utilities {
            let mixed = utility_root(rows.len()) * root.select_rows(rows);
            let factor = (2.0 * rows.len() as f64).sqrt() / mixed.norm();
            rows.iter()
                .enumerate()
                .for_each(|(k, &row)| root.set_row(row, &(factor * mixed.row(k))));
        }
        root
    }

    /// Undoes [`Self::mix_utilities`] in a covariance, up to one factor for each choice.
    fn unmix_utilities(&self, cov: &mut Matrix) {
        for Utilities { rows, .. } in &self.utilities {
            let mixing = utility_root(rows.len());
            for _side in 0..2 {
                let unmixed = mixing.solve_lower_triangular_unchecked(&cov.select_rows(rows));
                rows.iter().enumerate().for_each(|(k, &row)| cov.set_row(row, &unmixed.row(k)));
                cov.transpose_mut();
            }
        }
    }

    /// The matrix at some free values.
    pub fn at(&self, free: &[f64]) -> Matrix {
        self.known.clone().unwrap_or_else(|| {
            let root = self.mix_utilities(self.unmixed_root(free));
            &root * root.transpose()
        })
    }

    /// The matrix at the free values that are typical of its prior.
    pub fn typical(&self) -> Matrix {
        self.at(&self.typical_values())
    }

    /// The pairs whose correlations are among its values.
    fn pairs(&self) -> impl Iterator<Item = (usize, usize)> {
        below_diagonal(if self.is_diagonal() { 0 } else { self.dim() })
    }

    /// Whether it is diagonal, with its scales as the sds.
    fn is_diagonal(&self) -> bool {
        self.correlations.is_empty() && self.utilities.is_empty()
    }

    /// Appends the sds and correlations of any matrix `cov` of its size, in the order of its columns.
    pub fn describe(&self, cov: &Matrix, out: &mut Vec<f64>) {
        let sd = |i: usize| cov[(i, i)].sqrt();
        out.extend((0..self.dim()).map(sd));
        out.extend(self.pairs().map(|(i, j)| (cov[(i, j)] / (sd(i) * sd(j))).clamp(-1.0, 1.0)));
    }

    /// Appends the free values of the partial correlations in `cov`, by Cholesky's recursion. Each is
    /// held within (−1, 1), so that rounding in a nearly singular matrix cannot spoil a row's length.
    fn free_correlations(&self, cov: &Matrix, out: &mut Vec<f64>) {
        const GREATEST: f64 = 1.0 - f64::EPSILON;
        let mut root = Matrix::from_diagonal(&cov.diagonal().map(f64::sqrt));
        for &PartialCorrelation { row: i, column: j, .. } in &self.correlations {
            let explained: f64 = (0..j).map(|k| root[(i, k)] * root[(j, k)]).sum();
            let partial = (cov[(i, j)] - explained) / (root[(i, i)] * root[(j, j)]);
            let partial = partial.clamp(-GREATEST, GREATEST);
            root[(i, j)] = partial * root[(i, i)];
            root[(i, i)] *= ((1.0 - partial) * (1.0 + partial)).sqrt();
            out.push(0.5 * (partial.ln_1p() - (-partial).ln_1p()));
        }
    }
}

impl ParameterBlock for Covariance {
    fn typical_values(&self) -> Vec<f64> {
        let mut free: Vec<f64> = self.unknown_scales().map(Scale::typical).collect();
        free.resize(self.unknowns(), 0.0);
        free
    }

    fn log_density(&self, free: &[f64], gradient: &mut [f64]) -> f64 {
        let (mut at, mut total) = (0, 0.0);
        for scale in self.unknown_scales() {
            total += scale.log_density(free[at], &mut gradient[at]);
            at += 1;
        }
        for set in &self.utilities {
            let ratios = at..at + set.rows.len() - 1;
            at = ratios.end;
            total += set.log_density(&free[ratios.clone()], &mut gradient[ratios]);
        }
        for (pair, at) in self.correlations.iter().zip(at..) {
            total += pair.log_density(free[at], &mut gradient[at]);
        }
        total
    }

    fn draw(&self, stream: &mut Stream) -> Result<Vec<f64>> {
        let mut free: Vec<f64> = self.unknown_scales().map(|scale| scale.draw(stream)).collect();
        free.extend(self.utilities.iter().flat_map(|set| set.draw(stream)));
        free.extend(self.correlations.iter().map(|pair| pair.draw(stream)));
        Ok(free)
    }

    fn columns(&self) -> Vec<Column> {
        let shares_variance =
            |i| self.utilities.iter().any(|set| set.rows.len() > 1 && set.rows.contains(&i));
        let sds = self.scales.iter().enumerate().map(|(i, scale)| Column {
            is_shown: scale.is_unknown() || shares_variance(i),
            ..Column::new("sigma", &[i], Support::Positive)
        });
        let correlations = self.pairs().map(|(i, j)| Column {
            is_shown: self.correlations.iter().any(|pair| (pair.row, pair.column) == (i, j)),
            ..Column::new("rho", &[j, i], Support::Correlation)
        });
        sds.chain(correlations).collect()
    }

    fn values(&self, free: &[f64], out: &mut Vec<f64>) {
        if self.is_diagonal() {
            let mut logs = free.iter();
            out.extend(self.scales.iter().map(|scale| scale.value(&mut logs)));
        } else {
            self.describe(&self.at(free), out);
        }
    }

    fn free_values(&self, values: &[f64], out: &mut Vec<f64>) {
        let (sds, correlations) = values.split_at(self.dim());
        let unknown = sds.iter().zip(&self.scales).filter(|(_, scale)| scale.is_unknown());
        out.extend(unknown.map(|(sd, _)| sd.ln()));
        if self.is_diagonal() {
            return;
        }
        let mut cov = Matrix::zeros(sds.len(), sds.len());
        cov.set_partial_diagonal(sds.iter().map(|sd| sd * sd));
        for ((i, j), rho) in self.pairs().zip(correlations) {
            cov[(i, j)] = rho * sds[i] * sds[j];
            cov[(j, i)] = cov[(i, j)];
        }
        self.unmix_utilities(&mut cov);
        // Rounding can leave a nearly singular matrix indefinite, which would spoil later correlations.
        // So each variance gains a little more than the last. A choice's are rounded on its trace's scale.
        for i in 0..sds.len() {
            let is_utility = self.utilities.iter().any(|set| set.rows.contains(&i));
            let size = if is_utility { 1.0 } else { cov[(i, i)] };
            cov[(i, i)] = cov[(i, i)].max(0.0) + 16.0 * f64::EPSILON * (i + 1) as f64 * size;
        }
        for Utilities { rows, .. } in &self.utilities {
            out.extend(rows[1..].iter().map(|&i| (cov[(i, i)] / cov[(rows[0], rows[0])]).ln()));
        }
        self.free_correlations(&cov, out);
    }

    fn entry_kinds(&self) -> Vec<&'static str> {
        let mut kinds = vec!["sigma"; self.unknown_scales().count()];
        kinds.extend(vec!["variance_ratio"; self.ratio_count()]);
        kinds.extend(vec!["rho"; self.correlations.len()]);
        kinds
    }
}

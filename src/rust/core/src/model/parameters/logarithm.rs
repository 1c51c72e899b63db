//! The matrix logarithm as coordinates for a choice covariance.
//!
//! Σ ∝ W exp(H) Wᵀ, where H is symmetric with trace zero and WWᵀ is the prior's centre. Choices say
//! little about Σ's small eigenvalues, and a Cholesky factor turns that into funnels where H does not.
//! The coordinates are H's diagonal in Helmert's orthonormal basis, then its lower triangle by columns.
//!
//! Under a Wishart prior on ν degrees of freedom, with its scale integrated out, their density is
//! ∝ tr(exp H)^(−dν/2) ∏ sinh(g)/g, over half the gap g between each pair of H's eigenvalues.

use super::chart::{Chart, ChartPoint};
use super::covariance::Covariance;
use super::proportions::{below_diagonal, utility_root};
use crate::linalg::{Matrix, Vector};
use nalgebra::{Dyn, SymmetricEigen};
use statrs::function::gamma::ln_gamma;
use std::f64::consts::PI;

/// The chart of a choice covariance by its matrix logarithm.
pub struct Logarithm {
    /// W, a root of the prior's centre.
    centre: Matrix,
    /// Helmert's basis, in columns.
    basis: Matrix,
    /// dν/2.
    power: f64,
    log_constant: f64,
}

/// sinh(g)/g, and the derivative of its log.
fn gap_term(g: f64) -> (f64, f64) {
    if g.abs() < 1e-3 {
        (1.0 + g * g / 6.0, g / 3.0)
    } else {
        (g.sinh() / g, 1.0 / g.tanh() - 1.0 / g)
    }
}

impl Logarithm {
    /// The chart for a covariance of one choice's utilities under a rescaled Wishart prior.
    pub fn of(covariance: &Covariance) -> Option<Logarithm> {
        let ([choice], dim) = (&covariance.utilities[..], covariance.dim()) else { return None };
        let (half_df, size) = (choice.concentration, dim as f64);
        let wishart = below_diagonal(dim).map(|(i, j)| (i, j, half_df - 0.5 * (j + 1) as f64));
        let is_wishart = choice.rows.iter().copied().eq(0..dim)
            && covariance.unknowns() + 1 == dim * (dim + 1) / 2
            && wishart.zip(&covariance.correlations).all(|((i, j, shape), pair)| {
                (i, j) == (pair.row, pair.column) && (shape - pair.shape).abs() < 1e-9
            });
        let helmert = |i: usize, j: usize| {
            let entry = if i == j + 1 { -(i as f64) } else { f64::from(i <= j) };
            entry / (((j + 1) * (j + 2)) as f64).sqrt()
        };
        is_wishart.then(|| Logarithm {
            centre: utility_root(dim),
            basis: Matrix::from_fn(dim, dim - 1, helmert),
            power: size * half_df,
            log_constant: 0.5 * size.ln() + ln_gamma(size * half_df)
                - 0.25 * size * (size - 1.0) * PI.ln()
                - (0..dim).map(|j| ln_gamma(half_df - 0.5 * j as f64)).sum::<f64>(),
        })
    }

    fn eigen(&self, coordinates: &[f64]) -> Option<SymmetricEigen<f64, Dyn>> {
        let dim = self.centre.nrows();
        let (diagonal, below) = coordinates.split_at(dim - 1);
        let mut log = Matrix::from_diagonal(&(&self.basis * Vector::from_column_slice(diagonal)));
        below_diagonal(dim).zip(below).for_each(|(at, &entry)| log[at] = entry);
        // Past a gap of about 36, exp(H) is singular in double precision.
        let is_near = coordinates.iter().all(|x| x.abs() < 50.0);
        is_near.then(|| SymmetricEigen::try_new(log, f64::EPSILON, 100 * dim))?
    }
}

impl Chart for Logarithm {
    fn at(&self, coordinates: &[f64]) -> Option<ChartPoint<'_>> {
        let SymmetricEigen { eigenvalues: logs, eigenvectors: axes } = self.eigen(coordinates)?;
        let (dim, values, turned) = (logs.len(), logs.map(f64::exp), &self.centre * &axes);
        let unscaled = &turned * Matrix::from_diagonal(&values) * turned.transpose();
        let factor = 2.0 * dim as f64 / unscaled.trace();

        // The derivative of exp along each pair of axes is a divided difference of the eigenvalues.
        let mut differences = Matrix::from_diagonal(&values);
        let mut log_prior = self.log_constant - self.power * values.sum().ln();
        let mut by_logs = &values * (-self.power / values.sum());
        for (i, j) in below_diagonal(dim) {
            let (ratio, slope) = gap_term(0.5 * (logs[i] - logs[j]));
            differences[(i, j)] = ratio * (values[i] * values[j]).sqrt();
            differences[(j, i)] = differences[(i, j)];
            log_prior += ratio.ln();
            by_logs[i] += 0.5 * slope;
            by_logs[j] -= 0.5 * slope;
        }
        let cov = &unscaled * factor;
        let pull_back = move |by_cov: &Matrix| {
            let along = by_cov.dot(&unscaled) / unscaled.trace();
            let by_unscaled = (by_cov - Matrix::from_diagonal_element(dim, dim, along)) * factor;
            let by_axes = (turned.tr_mul(&by_unscaled) * &turned).component_mul(&differences)
                + Matrix::from_diagonal(&by_logs);
            let by_log = &axes * by_axes * axes.transpose();
            let mut gradient: Vec<f64> = self.basis.tr_mul(&by_log.diagonal()).data.into();
            gradient.extend(below_diagonal(dim).map(|at| 2.0 * by_log[at]));
            gradient
        };
        Some(ChartPoint { cov, log_prior, pull_back: Box::new(pull_back) })
    }

    /// Reads the shares and the partial correlations from a triangular root of exp(H). It comes from
    /// the QR factors of exp(H/2), which keep twice the digits that Cholesky's would.
    fn theta(&self, coordinates: &[f64]) -> Vec<f64> {
        let Some(mut eigen) = self.eigen(coordinates) else {
            return vec![f64::NAN; coordinates.len()];
        };
        eigen.eigenvalues.apply(|log| *log = (0.5 * *log).exp());
        let (dim, root) = (eigen.eigenvalues.len(), eigen.recompose().qr().r().transpose());
        let rest = |i: usize, from: usize| root.row(i).columns_range(from..).norm();
        let ratios = (1..dim).map(|i| 2.0 * (rest(i, 0) / rest(0, 0)).ln());
        let partial = |(i, j): (usize, usize)| {
            (root[(i, j)] * root[(j, j)].signum() / rest(i, j + 1)).asinh()
        };
        ratios.chain(below_diagonal(dim).map(partial)).collect()
    }
}

//! Box probabilities in four or more dimensions: EP with one site per coordinate, then a correction
//! for every pair of sites.
//!
//! EP alone is biased by a little in the same direction for every unit, which adds up. The
//! correction multiplies by each pair's exact joint tilted mass over the product of its single
//! ones, and shifts the moments to match. The normal is standard with a correlation matrix.

use super::small::Small;
use super::tail::tail_moments;
use super::{interval, BoxMass};
use crate::simd::BASELINE;
use nalgebra::{DMatrix, DVector, Matrix2, Vector2};

/// The last sweep is applied too, and leaves an error far below this.
const TOLERANCE: f64 = 1e-4;
const MAX_SWEEPS: usize = 60;
/// A site may not shrink a variance by more than this, or its cavity could not be recovered.
const LEAST_VARIANCE: f64 = 1e-9;

/// The normal times the sites exp(−½ τᵢzᵢ² + νᵢzᵢ), and the log of its mass.
struct SiteProduct {
    mean: DVector<f64>,
    cov: DMatrix<f64>,
    log_mass: f64,
    /// A factor of the squared mass, kept apart to save a logarithm per update.
    gains: f64,
    column: Vec<f64>,
}

impl SiteProduct {
    fn multiply(&mut self, i: usize, precision: f64, shift: f64) {
        let (mean, variance) = (self.mean[i], self.cov[(i, i)]);
        let (gain, pull) = (1.0 / (1.0 + precision * variance), shift - precision * mean);
        self.gains *= gain;
        if !(1e-100..1e100).contains(&self.gains) {
            self.log_mass += 0.5 * std::mem::replace(&mut self.gains, 1.0).ln();
        }
        self.log_mass +=
            0.5 * variance * gain * pull * pull + mean * (shift - 0.5 * precision * mean);
        let (dim, factor) = (self.column.len(), gain * precision);
        self.column.copy_from_slice(&self.cov.as_slice()[i * dim..][..dim]);
        for ((target, &entry), mean) in self
            .cov
            .as_mut_slice()
            .chunks_exact_mut(dim)
            .zip(&self.column)
            .zip(self.mean.iter_mut())
        {
            *mean += gain * pull * entry;
            target.iter_mut().zip(&self.column).for_each(|(c, k)| *c -= factor * (entry * k));
        }
        // Under a strong site that difference cancels, and the cavities would magnify its error.
        for (j, &entry) in self.column.iter().enumerate() {
            (self.cov[(i, j)], self.cov[(j, i)]) = (gain * entry, gain * entry);
        }
    }

    /// The mean and variance of coordinate i without its site.
    fn cavity(&self, i: usize, site: [f64; 2]) -> (f64, f64) {
        let variance = self.cov[(i, i)].max(1e-300);
        let keep = (1.0 - variance * site[0]).max(0.1 * LEAST_VARIANCE);
        ((self.mean[i] - variance * site[1]) / keep, variance / keep)
    }
}

/// Runs EP from `sites`, as (τ, ν) per coordinate, and leaves the fixed point there.
fn propagate(rho: &DMatrix<f64>, a: &[f64], width: &[f64], sites: &mut [[f64; 2]]) -> SiteProduct {
    let dim = a.len();
    let mut q = SiteProduct {
        mean: DVector::zeros(dim),
        cov: rho.clone(),
        log_mass: 0.0,
        gains: 1.0,
        column: vec![0.0; dim],
    };
    for (i, site) in sites.iter().enumerate().filter(|(_, site)| site[0] != 0.0) {
        q.multiply(i, site[0], site[1]);
    }
    for _ in 0..MAX_SWEEPS {
        let mut change = 0f64;
        for (i, site) in sites.iter_mut().enumerate() {
            let (mean, variance) = q.cavity(i, *site);
            let sd = variance.sqrt();
            // Inlined, the half-line's logarithm is never computed.
            let lower = (a[i] - mean) / sd;
            let m = if width[i].is_finite() {
                interval(lower, width[i] / sd)
            } else {
                tail_moments::<BASELINE>(lower)
            };
            let precision = m.shrink / (variance * m.variance.max(LEAST_VARIANCE));
            let shift = precision * (mean + sd * m.mean) + m.mean / sd;
            let (more, pull) = (precision - site[0], shift - site[1]);
            change = change
                .max((more * q.cov[(i, i)]).abs())
                .max((pull - more * q.mean[i]).abs() * q.cov[(i, i)].sqrt());
            q.multiply(i, more, pull);
            *site = [precision, shift];
        }
        if change < TOLERANCE {
            break;
        }
    }
    q
}

/// One pair's exact tilted mass over its Gaussian one, and what that adds to the natural moments.
fn pair(
    q: &SiteProduct,
    at: [usize; 2],
    a: &[f64],
    width: &[f64],
    sites: &[[f64; 2]],
) -> Option<(f64, Vector2<f64>, Matrix2<f64>)> {
    let cov = Matrix2::from_fn(|r, c| q.cov[(at[r], at[c])]);
    let mean = Vector2::from(at.map(|i| q.mean[i]));
    let precision = Matrix2::from_diagonal(&at.map(|i| sites[i][0]).into());
    let shift = Vector2::from(at.map(|i| sites[i][1]));
    let keep = Matrix2::identity() - cov * precision;
    let undo = keep.try_inverse()?;
    let (cavity_mean, cavity_cov) = (undo * (mean - cov * shift), undo * cov);
    let sd = cavity_cov.diagonal().map(f64::sqrt);
    let rho = cavity_cov[(0, 1)] / (sd[0] * sd[1]);
    if keep.determinant() <= 0.0 || rho.is_nan() || rho.abs() >= 1.0 {
        return None;
    }
    let exact = Small::pair(
        [0, 1].map(|k| (a[at[k]] - cavity_mean[k]) / sd[k]),
        [0, 1].map(|k| width[at[k]] / sd[k]),
        rho,
    )
    .derivatives();

    let pull = shift - precision * cavity_mean;
    let gaussian = 0.5
        * (keep.determinant().ln() + pull.dot(&(cov * pull)) + cavity_mean.dot(&(shift + pull)));
    let slope = Vector2::from_fn(|k, _| exact.slope[k] / sd[k]) - (shift - precision * mean);
    let curvature =
        Matrix2::from_fn(|r, c| exact.curvature[r][c] / (sd[r] * sd[c])) - precision * keep;
    Some((exact.log_mass - gaussian, undo.tr_mul(&slope), undo.tr_mul(&(curvature * undo))))
}

/// The corrected EP approximation to the box (aᵢ, aᵢ + widthᵢ). `sites` carries a warm start.
pub fn approximate(
    rho: &DMatrix<f64>,
    a: &[f64],
    width: &[f64],
    sites: &mut [[f64; 2]],
) -> BoxMass {
    let dim = a.len();
    let q = propagate(rho, a, width, sites);
    let singles: Vec<f64> = (0..dim)
        .map(|i| {
            let ((mean, variance), [precision, shift]) = (q.cavity(i, sites[i]), sites[i]);
            let (sd, pull, cov) = (variance.sqrt(), shift - precision * mean, q.cov[(i, i)]);
            interval((a[i] - mean) / sd, width[i] / sd).log_mass
                - 0.5 * ((cov / variance).ln() + cov * pull * pull + mean * (shift + pull))
        })
        .collect();

    let mut log_mass = q.log_mass + 0.5 * q.gains.ln() + singles.iter().sum::<f64>();
    let (mut first, mut second) = (DVector::zeros(dim), DMatrix::zeros(dim, dim));
    for i in 0..dim {
        for j in 0..i {
            // A pair's correction is of the order of `size`. Removing strong sites magnifies rounding.
            let size = q.cov[(i, j)].powi(2) * sites[i][0] * sites[j][0];
            let keep = |k: usize| 1.0 - sites[k][0] * q.cov[(k, k)];
            if size < 1e-9 || size * keep(i) * keep(j) < 1e-12 {
                continue;
            }
            let Some((joint, slope, curvature)) = pair(&q, [i, j], a, width, sites) else {
                continue;
            };
            log_mass += joint - singles[i] - singles[j];
            for (r, row) in [i, j].into_iter().enumerate() {
                first[row] += slope[r];
                second[(row, i)] += curvature[(r, 0)];
                second[(row, j)] += curvature[(r, 1)];
            }
        }
    }
    let keep = DMatrix::from_fn(dim, dim, |r, c| f64::from(r == c) - sites[r][0] * q.cov[(r, c)]);
    let mut slope = DVector::from_fn(dim, |i, _| sites[i][1] - sites[i][0] * q.mean[i]);
    slope.gemv(1.0, &keep, &first, 1.0);
    let mut curvature = DMatrix::from_fn(dim, dim, |r, c| keep[(r, c)] * sites[c][0]);
    curvature.gemm(1.0, &(&keep * second), &keep.transpose(), 1.0);
    BoxMass { log_mass, slope, curvature }
}

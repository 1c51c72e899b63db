//! The chart whose coordinates are a covariance's own entries of θ.

use super::block::ParameterBlock;
use super::chart::{Chart, ChartPoint};
use super::covariance::Covariance;
use super::proportions::{utility_root, Utilities};
use crate::linalg::Matrix;

/// The chart of a covariance, which has no coordinates if the covariance is known.
pub fn chart(covariance: &Covariance) -> Box<dyn Chart> {
    match &covariance.known {
        Some(cov) => Box::new(KnownChart(cov.clone())),
        None => Box::new(ThetaChart(covariance.clone())),
    }
}

struct KnownChart(Matrix);

impl Chart for KnownChart {
    fn at(&self, _coordinates: &[f64]) -> Option<ChartPoint<'_>> {
        let pull_back = Box::new(|_: &Matrix| Vec::new());
        Some(ChartPoint { cov: self.0.clone(), log_prior: 0.0, pull_back })
    }
}

struct ThetaChart(Covariance);

impl ThetaChart {
    /// Adds the gradient in the `free` values, given that in [`Covariance::unmixed_root`].
    fn add_gradient(&self, free: &[f64], root: &Matrix, by_root: &Matrix, gradient: &mut [f64]) {
        let Covariance { scales, correlations, utilities, .. } = &self.0;
        // For each row, the gradient in the log of the length that is left, from its end backwards.
        let mut by_left = root.diagonal().component_mul(&by_root.diagonal());
        let mut left = root.diagonal();
        let entries = free.iter().zip(gradient.iter_mut()).rev();
        for (pair, (x, slope)) in correlations.iter().rev().zip(entries) {
            let (i, j) = (pair.row, pair.column);
            *slope += by_root[(i, j)] * left[i] / x.cosh() - x.tanh() * by_left[i];
            by_left[i] += by_root[(i, j)] * root[(i, j)];
            left[i] *= x.cosh();
        }
        let by_scales = (0..scales.len()).filter(|&i| scales[i].is_unknown()).map(|i| by_left[i]);
        // Utilities are rescaled afterwards, so only the ratios of their lengths matter.
        let by_ratios = utilities.iter().flat_map(|set| &set.rows[1..]).map(|&i| 0.5 * by_left[i]);
        gradient.iter_mut().zip(by_scales.chain(by_ratios)).for_each(|(sum, slope)| *sum += slope);
    }
}

impl Chart for ThetaChart {
    fn at(&self, free: &[f64]) -> Option<ChartPoint<'_>> {
        let (free, unmixed) = (free.to_vec(), self.0.unmixed_root(free));
        let root = self.0.mix_utilities(unmixed.clone());
        let mut by_prior = vec![0.0; free.len()];
        let log_prior = self.0.log_density(&free, &mut by_prior);
        let cov = &root * root.transpose();
        let pull_back = move |by_cov: &Matrix| {
            let mut by_root = 2.0 * by_cov * &root;
            for Utilities { rows, .. } in &self.0.utilities {
                let mixing = utility_root(rows.len());
                let (mixed, by_mixed) = (root.select_rows(rows), by_root.select_rows(rows));
                let factor = mixed.norm() / (&mixing * unmixed.select_rows(rows)).norm();
                let across = &by_mixed - &mixed * (by_mixed.dot(&mixed) / mixed.norm_squared());
                let back = mixing.tr_mul(&across) * factor;
                rows.iter().enumerate().for_each(|(k, &row)| by_root.set_row(row, &back.row(k)));
            }
            let mut gradient = by_prior.clone();
            self.add_gradient(&free, &unmixed, &by_root, &mut gradient);
            gradient
        };
        (log_prior + cov.sum()).is_finite().then(|| ChartPoint {
            cov,
            log_prior,
            pull_back: Box::new(pull_back),
        })
    }
}

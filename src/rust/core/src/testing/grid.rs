//! Moments by summing over a grid.

use super::quadrature::log_total;
use crate::linalg::Matrix;

/// The right answer.
#[derive(Clone, Debug)]
pub struct Reference {
    pub log_mass: f64,
    pub mean: Vec<f64>,
    pub cov: Matrix,
}

impl Reference {
    /// From points and the logs of their masses.
    pub fn from_terms(terms: impl Iterator<Item = (Vec<f64>, f64)>) -> Reference {
        let terms: Vec<_> = terms.collect();
        let (dim, log_mass) = (terms[0].0.len(), log_total(terms.iter().map(|term| term.1)));
        let weights: Vec<f64> = terms.iter().map(|term| (term.1 - log_mass).exp()).collect();
        let total: f64 = weights.iter().sum();
        let average = |f: &dyn Fn(&[f64]) -> f64| {
            terms.iter().zip(&weights).map(|(term, w)| w * f(&term.0)).sum::<f64>() / total
        };
        let mean: Vec<f64> = (0..dim).map(|i| average(&|x| x[i])).collect();
        let cov =
            Matrix::from_fn(dim, dim, |i, j| average(&|x| (x[i] - mean[i]) * (x[j] - mean[j])));
        Reference { log_mass, mean, cov }
    }

    /// The trapezoid rule, whose error falls faster than any power of the step for a smooth density.
    /// The first pass covers `reach` about zero, and the second the part of that with any mass.
    pub fn on_grid(dim: usize, reach: f64, log_density: impl Fn(&[f64]) -> f64) -> Reference {
        let pass = |ranges: &[(f64, f64)], steps: usize| -> Vec<(Vec<f64>, f64)> {
            let step = |k: usize| (ranges[k].1 - ranges[k].0) / steps as f64;
            let log_cell: f64 = (0..dim).map(|k| step(k).ln()).sum();
            let term = |index: usize| {
                let place = |k: usize| (index / steps.pow(k as u32) % steps) as f64 + 0.5;
                let point: Vec<f64> = (0..dim).map(|k| ranges[k].0 + step(k) * place(k)).collect();
                let log = log_density(&point) + log_cell;
                (point, log)
            };
            (0..steps.pow(dim as u32)).map(term).collect()
        };
        let rough = pass(&vec![(-reach, reach); dim], 40);
        let top = rough.iter().map(|term| term.1).fold(f64::NEG_INFINITY, f64::max);
        let range = |k: usize| {
            let heavy = rough.iter().filter(|term| term.1 > top - 18.0).map(|term| term.0[k]);
            let (low, high) = heavy.fold((reach, -reach), |(a, b), x| (x.min(a), x.max(b)));
            assert!(high.max(-low) < 0.95 * reach, "the grid is too short");
            (low - reach / 20.0, high + reach / 20.0)
        };
        Reference::from_terms(pass(&(0..dim).map(range).collect::<Vec<_>>(), 80).into_iter())
    }

    pub fn sd(&self, j: usize) -> f64 {
        self.cov[(j, j)].sqrt()
    }
}

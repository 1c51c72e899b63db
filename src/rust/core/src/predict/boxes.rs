//! The probability of a normal box under each component. With at most three bounded rows, all the components
//! are worked out at once.

use super::values::{map, of, pairwise, times, Bounds, ByComponent, Values};
use crate::error::{lost, Result};
use crate::linalg::Matrix;
use crate::normal::{
    box_mass, exp_in_place, interval_masses, ln_in_place, octant_log_mass, quadrant_masses, Bound,
    Wanted, LOG_ROOT_TWO_PI,
};
use std::borrow::Cow;

/// The normal distribution of a unit's latent rows under each component.
pub struct NormalRows<'a> {
    /// The number of components.
    pub count: usize,
    /// Each row's mean.
    pub means: Vec<Cow<'a, [f64]>>,
    /// The lower triangle of their covariance, by rows.
    pub cov: Vec<Vec<Values>>,
}

/// Whether [`NormalRows::all_at_once`] can take these bounds.
fn is_simple(bounds: &[Bounds], wanted: Wanted) -> bool {
    let open = || bounds.iter().filter(|row| row.are_open());
    let count = open().count();
    let are_half_lines = open().all(|row| row.width[0].is_infinite());
    count < 2 || (are_half_lines && count <= if wanted.slopes { 2 } else { 3 })
}

impl NormalRows<'_> {
    fn entry(&self, i: usize, j: usize) -> &[f64] {
        &self.cov[i.max(j)][i.min(j)]
    }

    /// A value for each component, from values that may be shared.
    fn one_each(&self, values: Values) -> Vec<f64> {
        if values.len() == self.count {
            values
        } else {
            vec![values[0]; self.count]
        }
    }

    /// Conditions the rows `rest` on row `i` being `value`, and returns its log density.
    fn condition(&mut self, i: usize, value: f64, rest: &[usize]) -> Values {
        let residual = map(&self.means[i], |mean| value - mean);
        let precision = map(self.entry(i, i), f64::recip);
        for &j in rest {
            let gain = times(self.entry(i, j), &precision);
            self.means[j] = pairwise(&self.means[j], &times(&gain, &residual), |a, b| a + b).into();
            for &l in rest.iter().filter(|&&l| l <= j) {
                let explained = times(&gain, self.entry(i, l));
                self.cov[j][l] = pairwise(&self.cov[j][l], &explained, |a, b| a - b);
            }
        }
        let mut log_precision = precision.clone();
        ln_in_place(&mut log_precision);
        let squares = pairwise(&residual, &precision, |r, precision| r * r * precision);
        pairwise(&squares, &log_precision, |square, log| 0.5 * (log - square) - LOG_ROOT_TWO_PI)
    }

    /// The probability of the rows' `bounds`.
    pub fn masses(self, bounds: &[Bounds], wanted: Wanted) -> Result<ByComponent> {
        if !is_simple(bounds, wanted) {
            return Ok(ByComponent::from_logs(self.one_by_one(bounds)?, wanted));
        }
        let found = self.all_at_once(bounds, wanted);
        if bounds.len() > 1 && found.masses.iter().any(|mass| mass.is_nan()) {
            return Err(lost("the probability of a unit's responses"));
        }
        Ok(found)
    }

    /// The log probabilities and the means, one component after another.
    fn one_by_one(&self, bounds: &[Bounds]) -> Result<(Vec<f64>, Vec<f64>)> {
        let all = bounds.len();
        let mut warm = vec![[0.0; 2]; all];
        let one = |k: usize| {
            let mean: Vec<f64> = self.means.iter().map(|row| *of(row, k)).collect();
            let cov = Matrix::from_fn(all, all, |i, j| *of(self.entry(i, j), k));
            let bounds: Vec<Bound> = bounds.iter().map(|row| row.at(k)).collect();
            let mass = box_mass(&mean, &cov, &bounds, Some(&mut warm))?;
            Ok((mass.log_mass, mean[0] + cov.column(0).dot(&mass.slope)))
        };
        (0..self.count).map(one).collect()
    }

    /// Conditions on the rows that are seen exactly, and takes the others as a standard interval, quadrant or octant.
    fn all_at_once(mut self, bounds: &[Bounds], wanted: Wanted) -> ByComponent {
        let open: Vec<usize> = (0..bounds.len()).filter(|&j| bounds[j].are_open()).collect();
        let (mut rest, mut log_density): (Vec<usize>, _) = ((0..bounds.len()).collect(), None);
        for i in (0..bounds.len()).filter(|&j| bounds[j].at(0).is_point()) {
            let value = bounds[i].sign * bounds[i].lower[0];
            rest.retain(|&j| j != i);
            let density = self.condition(i, value, &rest);
            self.means[i] = vec![value].into();
            log_density = Some(match log_density {
                Some::<Values>(before) => pairwise(&before, &density, |a, b| a + b),
                None => density,
            });
        }
        let inner = Wanted {
            log: wanted.log || log_density.is_some(),
            slopes: wanted.slopes && rest.first() == Some(&0),
        };

        // What turns each open row into a standard normal that is bounded below.
        let gain = |&j: &usize| map(self.entry(j, j), |variance| bounds[j].sign / variance.sqrt());
        let gains: Vec<Values> = open.iter().map(gain).collect();
        let standard = |(&j, gain): (&usize, &Values)| {
            let Bounds { sign, lower, .. } = &bounds[j];
            self.one_each(match (&lower[..], &gain[..]) {
                (&[lower], gain) => {
                    pairwise(&self.means[j], gain, |mean, gain| (sign * lower - mean) * gain)
                }
                _ => {
                    times(&pairwise(lower, &self.means[j], |lower, mean| sign * lower - mean), gain)
                }
            })
        };
        let a: Vec<Vec<f64>> = open.iter().zip(&gains).map(standard).collect();
        let rho = |r: usize, c: usize| {
            let scaled = times(self.entry(open[r], open[c]), &gains[r]);
            self.one_each(pairwise(&scaled, &gains[c], |a, b| (a * b).clamp(-1.0, 1.0)))
        };
        let (masses, slopes) = match open[..] {
            [] => (vec![f64::from(!inner.log)], Vec::new()),
            [j] => {
                let widths =
                    || self.one_each(pairwise(&bounds[j].width, &gains[0], |a, b| a * b.abs()));
                let widths = bounds[j].width[0].is_finite().then(widths);
                interval_masses(&a[0], widths.as_deref(), inner)
            }
            [_, _] => quadrant_masses([&a[0], &a[1]], &rho(1, 0), inner),
            _ => {
                let rho = [rho(2, 1), rho(2, 0), rho(1, 0)];
                let at = |all: &[Vec<f64>], k: usize| std::array::from_fn(|j| all[j][k]);
                let mut logs: Vec<f64> =
                    (0..self.count).map(|k| octant_log_mass(at(&a, k), at(&rho, k))).collect();
                if !inner.log {
                    exp_in_place(&mut logs);
                }
                (logs, Vec::new())
            }
        };

        let mut masses = self.one_each(match log_density {
            Some(density) if open.is_empty() => density,
            Some(density) => pairwise(&masses, &density, |a, b| a + b),
            None => masses,
        });
        if inner.log && !wanted.log {
            exp_in_place(&mut masses);
        }
        let mut means = std::mem::take(&mut self.means[0]);
        for ((&j, gain), slope) in open.iter().zip(&gains).zip(&slopes).filter(|_| inner.slopes) {
            means = pairwise(&means, &times(&times(self.entry(0, j), gain), slope), |a, b| a + b)
                .into();
        }
        ByComponent {
            masses,
            means: if wanted.slopes { self.one_each(means.into_owned()) } else { Vec::new() },
        }
    }
}

//! A normal unit's probability under each component: for all at once, if at most three rows are bounded.

use crate::error::{lost, Result};
use crate::linalg::Matrix;
use crate::normal::{
    box_mass, exp_in_place, interval_masses, ln_in_place, octant_log_mass, quadrant_masses, Bound,
    Wanted, LOG_ROOT_TWO_PI,
};
use std::borrow::Cow;

/// A value for each component, or one for all of them.
pub type Values = Vec<f64>;

fn map(a: &[f64], f: impl Fn(f64) -> f64) -> Values {
    a.iter().map(|&a| f(a)).collect()
}

/// `f` of two [`Values`].
pub fn pairwise(a: &[f64], b: &[f64], f: impl Fn(f64, f64) -> f64) -> Values {
    match (a, b) {
        (&[a], b) => map(b, |b| f(a, b)),
        (a, &[b]) => map(a, |a| f(a, b)),
        _ => a.iter().zip(b).map(|(&a, &b)| f(a, b)).collect(),
    }
}

fn times(a: &[f64], b: &[f64]) -> Values {
    pairwise(a, b, |a, b| a * b)
}

/// A row's [`Bound`] under each component. They are all of one kind.
#[derive(Clone, Debug)]
pub struct Bounds {
    /// They share it.
    pub sign: f64,
    /// [`Bound::lower`].
    pub lower: Values,
    /// [`Bound::width`].
    pub width: Values,
}

/// Component k's value, where all may share one.
pub fn of<T>(values: &[T], k: usize) -> &T {
    &values[k.min(values.len() - 1)]
}

/// The values of the `picked` components.
pub fn pick(values: &[f64], picked: &[usize]) -> Values {
    if values.len() < 2 {
        values.to_vec()
    } else {
        picked.iter().map(|&k| values[k]).collect()
    }
}

impl Bounds {
    /// The same for all.
    pub fn shared(Bound { sign, lower, width }: Bound) -> Bounds {
        Bounds { sign, lower: vec![lower], width: vec![width] }
    }

    /// Between these ends.
    pub fn between(lower: Values, upper: Values) -> Bounds {
        let first = Bound::new(lower[0], upper[0]);
        let width = if first.width.is_finite() {
            pairwise(&upper, &lower, |a, b| a - b)
        } else {
            vec![first.width]
        };
        Bounds {
            sign: first.sign,
            width,
            lower: if first.sign > 0.0 { lower } else { map(&upper, |end| -end) },
        }
    }

    /// Component k's.
    pub fn at(&self, k: usize) -> Bound {
        Bound { sign: self.sign, lower: *of(&self.lower, k), width: *of(&self.width, k) }
    }

    /// Whether they are neither free nor points.
    pub fn are_open(&self) -> bool {
        !self.at(0).is_free() && !self.at(0).is_point()
    }
}

/// Something of a unit under each component.
pub struct ByComponent {
    /// The probabilities of its bounds, or their logs.
    pub masses: Vec<f64>,
    /// The first row's means given the bounds, if they are wanted.
    pub means: Vec<f64>,
}

impl ByComponent {
    /// From the log probabilities and the means.
    pub fn from_logs((mut masses, means): (Vec<f64>, Vec<f64>), wanted: Wanted) -> ByComponent {
        if !wanted.log {
            exp_in_place(&mut masses);
        }
        ByComponent { masses, means }
    }
}

/// The law of a unit's latent rows.
pub struct Latents<'a> {
    /// The number of components.
    pub count: usize,
    /// Each row's mean.
    pub means: Vec<Cow<'a, [f64]>>,
    /// The lower triangle of their covariance, by rows.
    pub cov: Vec<Vec<Values>>,
}

/// Whether [`Latents::all_at_once`] can take these bounds.
fn is_simple(bounds: &[Bounds], wanted: Wanted) -> bool {
    let open = || bounds.iter().filter(|own| own.are_open());
    let count = open().count();
    let are_half_lines = open().all(|own| own.width[0].is_infinite());
    count < 2 || (are_half_lines && count <= if wanted.slopes { 2 } else { 3 })
}

impl Latents<'_> {
    fn entry(&self, i: usize, j: usize) -> &[f64] {
        &self.cov[i.max(j)][i.min(j)]
    }

    fn spread(&self, values: Values) -> Vec<f64> {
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
            let mean: Vec<f64> = self.means.iter().map(|own| *of(own, k)).collect();
            let cov = Matrix::from_fn(all, all, |i, j| *of(self.entry(i, j), k));
            let bounds: Vec<Bound> = bounds.iter().map(|own| own.at(k)).collect();
            let mass = box_mass(&mean, &cov, &bounds, Some(&mut warm))?;
            Ok((mass.log_mass, mean[0] + cov.column(0).dot(&mass.slope)))
        };
        (0..self.count).map(one).collect()
    }

    fn all_at_once(mut self, bounds: &[Bounds], wanted: Wanted) -> ByComponent {
        let open: Vec<usize> = (0..bounds.len()).filter(|&j| bounds[j].are_open()).collect();
        let (mut rest, mut log_density): (Vec<usize>, _) = ((0..bounds.len()).collect(), None);
        for i in (0..bounds.len()).filter(|&j| bounds[j].at(0).is_point()) {
            let value = bounds[i].sign * bounds[i].lower[0];
            rest.retain(|&j| j != i);
            let own = self.condition(i, value, &rest);
            self.means[i] = vec![value].into();
            log_density = Some(match log_density {
                Some::<Values>(before) => pairwise(&before, &own, |a, b| a + b),
                None => own,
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
            self.spread(match (&lower[..], &gain[..]) {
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
            self.spread(pairwise(&scaled, &gains[c], |a, b| (a * b).clamp(-1.0, 1.0)))
        };
        let (masses, slopes) = match open[..] {
            [] => (vec![f64::from(!inner.log)], Vec::new()),
            [j] => {
                let widths =
                    || self.spread(pairwise(&bounds[j].width, &gains[0], |a, b| a * b.abs()));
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

        let mut masses = self.spread(match log_density {
            Some(own) if open.is_empty() => own,
            Some(own) => pairwise(&masses, &own, |a, b| a + b),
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
            means: if wanted.slopes { self.spread(means.into_owned()) } else { Vec::new() },
        }
    }
}

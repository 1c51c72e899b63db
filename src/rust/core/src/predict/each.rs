//! A normal unit's probability under all the components at once, where at most three rows are bounded.

use crate::normal::{
    exp_in_place, interval_masses, ln_in_place, octant_log_mass, quadrant_masses, Bound, Wanted,
    LOG_ROOT_TWO_PI,
};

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

/// Something of a unit under each component.
pub struct ByComponent {
    /// The probabilities of its bounds, or their logs.
    pub masses: Vec<f64>,
    /// The first row's means given the bounds, if they are wanted.
    pub means: Vec<f64>,
}

/// The law of a unit's latent rows.
pub struct Latents {
    /// The number of components.
    pub count: usize,
    /// Each row's mean.
    pub means: Vec<Values>,
    /// The lower triangle of their covariance, by rows.
    pub cov: Vec<Vec<Values>>,
}

/// Whether [`Latents::masses`] can take these bounds.
pub fn is_simple(bounds: &[Bound], wanted: Wanted) -> bool {
    let open = || bounds.iter().filter(|bound| !bound.is_free() && !bound.is_point());
    let count = open().count();
    let are_half_lines = open().all(|bound| bound.width.is_infinite());
    count < 2 || (are_half_lines && count <= if wanted.slopes { 2 } else { 3 })
}

impl Latents {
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
            self.means[j] = pairwise(&self.means[j], &times(&gain, &residual), |a, b| a + b);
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

    /// Each row has one bound, or one for each component, which are all of one kind.
    pub fn masses(mut self, bounds: &[&[Bound]], wanted: Wanted) -> ByComponent {
        let rows = |keep: fn(Bound) -> bool| (0..bounds.len()).filter(move |&j| keep(bounds[j][0]));
        let open: Vec<usize> = rows(|bound| !bound.is_free() && !bound.is_point()).collect();
        let (mut rest, mut log_density): (Vec<usize>, _) = ((0..bounds.len()).collect(), None);
        for i in rows(Bound::is_point) {
            let value = bounds[i][0].sign * bounds[i][0].lower;
            rest.retain(|&j| j != i);
            let own = self.condition(i, value, &rest);
            self.means[i] = vec![value];
            log_density = Some(match log_density {
                Some::<Values>(before) => pairwise(&before, &own, |a, b| a + b),
                None => own,
            });
        }
        let inner = Wanted {
            log: wanted.log || log_density.is_some(),
            slopes: wanted.slopes && rest.first() == Some(&0),
        };

        let field = |j: usize, f: fn(&Bound) -> f64| bounds[j].iter().map(f).collect::<Values>();
        let rates: Vec<Values> =
            open.iter().map(|&j| map(self.entry(j, j), |own| 1.0 / own.sqrt())).collect();
        // What turns each open row into a standard normal that is bounded below.
        let gains: Vec<Values> =
            open.iter().zip(&rates).map(|(&j, rate)| times(&field(j, |b| b.sign), rate)).collect();
        let standard = |(&j, gain): (&usize, &Values)| {
            let gap = pairwise(&field(j, |b| b.sign * b.lower), &self.means[j], |a, b| a - b);
            self.spread(times(&gap, gain))
        };
        let a: Vec<Vec<f64>> = open.iter().zip(&gains).map(standard).collect();
        let rho = |r: usize, c: usize| {
            let scaled = times(self.entry(open[r], open[c]), &gains[r]);
            self.spread(pairwise(&scaled, &gains[c], |a, b| (a * b).clamp(-1.0, 1.0)))
        };
        let (masses, slopes) = match open[..] {
            [] => (vec![f64::from(!inner.log)], Vec::new()),
            [j] => {
                let widths = || self.spread(times(&field(j, |b| b.width), &rates[0]));
                let widths = bounds[j][0].width.is_finite().then(widths);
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
            means = pairwise(&means, &times(&times(self.entry(0, j), gain), slope), |a, b| a + b);
        }
        ByComponent { masses, means: if wanted.slopes { self.spread(means) } else { Vec::new() } }
    }
}

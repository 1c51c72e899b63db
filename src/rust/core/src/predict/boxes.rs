//! The probability of a normal box under each component.
//!
//! The rows that are seen exactly are conditioned on, and the others are standardised. All the components are
//! then worked out at once, if at most three rows are bounded.

use super::errors::PatternErrors;
use super::interpolation::{Interpolation, Mass};
use super::values::{map, of, one_each, pairwise, times, Bounds, ByComponent, Values};
use crate::error::{lost, Result};
use crate::linalg::Matrix;
use crate::normal::{
    box_mass, exp_in_place, interval_masses, ln_in_place, octant_masses, quadrant_masses, Bound,
    Wanted, LOG_ROOT_TWO_PI,
};
use crate::work;
use std::borrow::Cow;

/// The normal distribution of a unit's latent rows under each component.
pub struct NormalRows<'a> {
    /// The number of components.
    pub count: usize,
    /// Each row's mean.
    pub means: Vec<Cow<'a, [f64]>>,
    /// The lower triangle of their covariance, by rows.
    pub cov: Vec<Vec<Cow<'a, [f64]>>>,
    /// The pattern's errors, as long as `cov` is theirs.
    pub errors: Option<&'a PatternErrors>,
    pub interpolation: Interpolation,
}

/// How the probability that standard normals lie in intervals (a, a + width) is found.
#[derive(Clone, Copy)]
enum Region {
    HalfLine,
    Interval,
    Quadrant,
    Octant,
    /// Any box of this many rows, one component after another.
    General(usize),
}

impl Region {
    fn new(rows: usize, are_half_lines: bool, wanted: Wanted) -> Region {
        match (rows, are_half_lines) {
            (1, true) => Region::HalfLine,
            (1, false) => Region::Interval,
            (2, true) => Region::Quadrant,
            (3, true) if !wanted.slopes => Region::Octant,
            _ => Region::General(rows),
        }
    }

    /// The nominal time of one probability.
    fn nanoseconds(self) -> f64 {
        match self {
            Region::HalfLine => 5.0,
            Region::Interval => 15.0,
            Region::Quadrant => 25.0,
            Region::Octant => 130.0,
            Region::General(_) => 2000.0,
        }
    }

    /// For `count` components: the masses, followed by each row's slopes if they are wanted. The `inputs` are
    /// each row's a, each row's width, and the correlations' lower triangle by rows.
    fn masses(self, inputs: &[Values], count: usize, wanted: Wanted) -> Result<Vec<Vec<f64>>> {
        let input = |j: usize| one_each(&inputs[j], count);
        let (mut masses, slopes) = match self {
            Region::HalfLine => interval_masses(&input(0), None, wanted),
            Region::Interval => interval_masses(&input(0), Some(&input(1)), wanted),
            Region::Quadrant => quadrant_masses([&input(0), &input(1)], &input(4), wanted),
            Region::Octant => {
                let [a, b, c, bc, ac, ab] = [0, 1, 2, 8, 7, 6].map(input);
                (octant_masses([&a, &b, &c], [&bc, &ac, &ab], wanted.log), Vec::new())
            }
            Region::General(rows) => one_by_one(inputs, rows, count)?,
        };
        if !wanted.log && matches!(self, Region::General(_)) {
            exp_in_place(&mut masses);
        }
        Ok([masses].into_iter().chain(slopes.into_iter().filter(|_| wanted.slopes)).collect())
    }
}

/// The log masses and the slopes of [`Region::General`].
fn one_by_one(inputs: &[Values], rows: usize, count: usize) -> Result<(Vec<f64>, Vec<Vec<f64>>)> {
    let (mut warm, origin) = (vec![[0.0; 2]; rows], vec![0.0; rows]);
    let (mut logs, mut slopes) = (Vec::new(), vec![Vec::new(); rows]);
    for k in 0..count {
        work::check()?;
        let input = |j: usize| *of(&inputs[j], k);
        let correlations = Matrix::from_fn(rows, rows, |i, j| match (i.max(j), i.min(j)) {
            _ if i == j => 1.0,
            (i, j) => input(2 * rows + i * (i - 1) / 2 + j),
        });
        let bounds: Vec<Bound> = (0..rows)
            .map(|j| Bound { sign: 1.0, lower: input(j), width: input(rows + j) })
            .collect();
        let mass = box_mass(&origin, &correlations, &bounds, Some(&mut warm))?;
        logs.push(mass.log_mass);
        slopes.iter_mut().zip(&mass.slope).for_each(|(all, &slope)| all.push(slope));
    }
    Ok((logs, slopes))
}

impl<'a> NormalRows<'a> {
    fn entry(&self, i: usize, j: usize) -> &[f64] {
        &self.cov[i.max(j)][i.min(j)]
    }

    /// The reciprocal of row i's sd.
    fn rate(&self, i: usize) -> Cow<'a, [f64]> {
        match self.errors {
            Some(errors) => errors.rates[i][..].into(),
            None => map(self.entry(i, i), |variance| variance.sqrt().recip()).into(),
        }
    }

    /// Conditions the rows `rest` on row `i` being `value`, and returns its log density.
    fn condition(&mut self, i: usize, value: f64, rest: &[usize]) -> Values {
        let rate = self.rate(i);
        let standard = pairwise(&self.means[i], &rate, |mean, rate| (value - mean) * rate);
        let loadings: Vec<Values> = rest.iter().map(|&j| times(self.entry(i, j), &rate)).collect();
        for (&j, loading) in rest.iter().zip(&loadings) {
            self.means[j] =
                pairwise(&self.means[j], &times(loading, &standard), |a, b| a + b).into();
            for (&l, other) in rest.iter().zip(&loadings).filter(|(&l, _)| l <= j) {
                self.cov[j][l] =
                    pairwise(&self.cov[j][l], &times(loading, other), |a, b| a - b).into();
            }
        }
        self.means[i] = vec![value].into();
        let log_kernel = |z: f64| -0.5 * z * z - LOG_ROOT_TWO_PI;
        if let Some(errors) = self.errors.take() {
            return pairwise(&standard, &errors.log_sds[i], |z, log_sd| log_kernel(z) - log_sd);
        }
        let mut log_rate = rate.into_owned();
        ln_in_place(&mut log_rate);
        pairwise(&standard, &log_rate, |z, log_rate| log_kernel(z) + log_rate)
    }

    /// The inputs of [`Region::masses`] for the `open` rows, which have these `rates`.
    fn standardised(&self, bounds: &[Bounds], open: &[usize], rates: &[Cow<[f64]>]) -> Vec<Values> {
        let mut inputs = Vec::new();
        for (&j, rate) in open.iter().zip(rates) {
            let (&Bounds { sign, ref lower, .. }, means) = (&bounds[j], &self.means[j]);
            inputs.push(match (&lower[..], &rate[..]) {
                (&[lower], _) => pairwise(means, rate, |mean, rate| (lower - sign * mean) * rate),
                (_, &[rate]) => pairwise(lower, means, |lower, mean| (lower - sign * mean) * rate),
                _ => times(&pairwise(lower, means, |lower, mean| lower - sign * mean), rate),
            });
        }
        for (width, rate) in open.iter().map(|&j| &bounds[j].width).zip(rates) {
            inputs.push(if width[0].is_finite() {
                times(width, rate)
            } else {
                vec![f64::INFINITY]
            });
        }
        for (r, c) in (0..open.len()).flat_map(|r| (0..r).map(move |c| (r, c))) {
            let sign = bounds[open[r]].sign * bounds[open[c]].sign;
            let scaled = times(self.entry(open[r], open[c]), &rates[r]);
            inputs.push(pairwise(&scaled, &rates[c], |a, b| (sign * a * b).clamp(-1.0, 1.0)));
        }
        inputs
    }

    /// The probability of the bounds of the `open` rows. If slopes are wanted, the first row's mean becomes
    /// its mean given them.
    fn truncate(&mut self, bounds: &[Bounds], open: &[usize], wanted: Wanted) -> Result<Values> {
        let rates: Vec<_> = open.iter().map(|&j| self.rate(j)).collect();
        let inputs = self.standardised(bounds, open, &rates);
        let are_half_lines = open.iter().all(|&j| bounds[j].width[0].is_infinite());
        let region = Region::new(open.len(), are_half_lines, wanted);
        let interpolated = self.interpolation.of(
            &inputs.iter().map(Vec::as_slice).collect::<Vec<_>>(),
            (self.count, region.nanoseconds()),
            if wanted.log { Mass::LogProbability } else { Mass::Probability },
            &|inputs, numbers| region.masses(&inputs, numbers.len(), wanted),
        );
        let mut found =
            interpolated.map_or_else(|| region.masses(&inputs, self.count, wanted), Ok)?;
        for ((&j, rate), slope) in open.iter().zip(&rates).zip(&found[1..]) {
            let (sign, moves) = (bounds[j].sign, times(&times(self.entry(0, j), rate), slope));
            self.means[0] = pairwise(&self.means[0], &moves, |mean, by| mean + sign * by).into();
        }
        Ok(found.swap_remove(0))
    }

    /// The probability of the rows' `bounds`.
    pub fn masses(mut self, bounds: &[Bounds], wanted: Wanted) -> Result<ByComponent> {
        let open: Vec<usize> = (0..bounds.len()).filter(|&j| bounds[j].are_open()).collect();
        let (mut rest, mut logs): (Vec<usize>, Vec<Values>) =
            ((0..bounds.len()).collect(), Vec::new());
        for i in (0..bounds.len()).filter(|&j| bounds[j].at(0).is_point()) {
            rest.retain(|&j| j != i);
            logs.push(self.condition(i, bounds[i].sign * bounds[i].lower[0], &rest));
        }
        let inner = Wanted {
            log: wanted.log || !logs.is_empty(),
            slopes: wanted.slopes && rest.first() == Some(&0),
        };
        if !open.is_empty() {
            logs.push(self.truncate(bounds, &open, inner)?);
        }
        let total = logs.into_iter().reduce(|a, b| pairwise(&a, &b, |a, b| a + b));
        let total = total.unwrap_or_else(|| vec![f64::from(!inner.log)]);
        let mut masses = one_each(total, self.count).into_owned();
        if inner.log && !wanted.log {
            exp_in_place(&mut masses);
        }
        if bounds.len() > 1 && masses.iter().fold(false, |any, mass| any | mass.is_nan()) {
            return Err(lost("the probability of a unit's responses"));
        }
        let means = wanted.slopes.then(|| one_each(self.means.swap_remove(0), self.count));
        Ok(ByComponent { masses, means: means.unwrap_or_default().into_owned() })
    }
}

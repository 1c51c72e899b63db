//! Exact draws of the states at one time, carried forward by sequential importance sampling.
//!
//! Each copy of a draw simulates the later latent rows within their bounds, and is weighted by their
//! probability. Given those rows its states are normal, with a covariance that all draws at one θ share.
//! The Monte Carlo error is estimated from the exact draw that each copy descends from (Chan and Lai 2013).

use super::filtered::StateMoments;
use super::series::{Kalman, Series, UnitRows};
use crate::error::Result;
use crate::linalg::{self, column, view, view_mut, Cholesky, Matrix, View};
use crate::normal::{exp_in_place, fill_uniform, truncated_draws, uniform};
use crate::simd::{add_scaled, dot, sum_about};
use crate::work::{self, Stream};

/// The copies made of each exact draw.
const COPIES: usize = 2;
/// With descendants of fewer exact draws than this, the estimate of the error is itself unsure.
const LEAST_ANCESTORS: f64 = 50.0;

/// The copies at one θ.
struct Group {
    kalman: Kalman,
    /// The mean of the states under each copy, in rows.
    means: Matrix,
    log_weights: Vec<f64>,
    /// The exact draw that each copy descends from, in rising order.
    ancestors: Vec<usize>,
}

impl Group {
    /// Takes in one unit's probability to a `power`, which is under one only for rows seen exactly.
    fn observe(
        &mut self,
        series: &Series,
        (unit, power): (usize, f64),
        stream: &mut Stream,
    ) -> Result<()> {
        let UnitRows { design, errors, bounds } = self.kalman.rows(series, unit);
        let open: Vec<usize> = (0..bounds.len()).filter(|&j| !bounds[j].is_free()).collect();
        let (design, errors) =
            (design.select_rows(&open), errors.select_rows(&open).select_columns(&open));
        if power < 1.0 {
            // A power of a normal density is one of a wider normal, times a factor that depends on θ.
            let log_factor = 0.5 * (1.0 - power) * errors.determinant().ln();
            self.log_weights.iter_mut().for_each(|log| *log += log_factor);
        }
        let errors = errors / power;
        let mut gain = &self.kalman.cov * design.transpose();
        let factor = Cholesky::new(&design * &gain + errors, "the covariance of a unit's rows")?;
        factor.forward_rows(view_mut(&mut gain));
        let (count, root) = (self.means.nrows(), factor.lower());
        let mut surprises = linalg::zeros(count, open.len());
        for (j, bound) in open.iter().map(|&row| bounds[row]).enumerate() {
            let row: Vec<f64> = design.row(j).iter().copied().collect();
            let mut a = linalg::times(view(&self.means), &row);
            (0..j).for_each(|l| add_scaled(&mut a, root[(j, l)], column(view(&surprises), l)));
            let (rate, mut logs) = (root[(j, j)].recip(), vec![0.0; count]);
            a.iter_mut().for_each(|a| *a = (bound.lower - bound.sign * *a) * rate);
            let drawn = &mut surprises.as_mut_slice()[j * count..][..count];
            if bound.is_point() {
                drawn.copy_from_slice(&a);
                let height = rate.ln();
                logs.iter_mut().zip(&a).for_each(|(log, a)| *log = height - 0.5 * a * a);
            } else {
                let widths = bound.width.is_finite().then(|| vec![bound.width * rate; count]);
                fill_uniform(stream, drawn);
                truncated_draws(&a, widths.as_deref(), drawn, Some(&mut logs));
            }
            drawn.iter_mut().for_each(|x| *x *= bound.sign);
            add_scaled(&mut self.log_weights, 1.0, &logs);
        }
        linalg::add_product(
            view_mut(&mut self.means),
            1.0,
            view(&surprises),
            view(&gain).transpose(),
        );
        self.kalman.cov = (&self.kalman.cov - &gain * gain.transpose()).symmetric_part();
        Ok(())
    }
}

/// The draws, and the weights that they have reached.
pub struct WeightedDraws<'a> {
    series: &'a Series<'a>,
    groups: Vec<Group>,
    /// The copies' weights, by group. They sum to one over all the groups.
    weights: Vec<Vec<f64>>,
    stream: Stream,
}

impl<'a> WeightedDraws<'a> {
    /// Starts from exact draws of the `states` in rows. A draw's label is the number of its θ in `thetas`.
    pub fn new(
        series: &'a Series<'a>,
        states: View,
        (labels, thetas): (&[usize], &[&[f64]]),
        stream: Stream,
    ) -> WeightedDraws<'a> {
        let group = |(k, theta): (usize, &&[f64])| {
            let members = (0..labels.len()).filter(|&i| labels[i] == k);
            let ancestors: Vec<usize> = members.flat_map(|i| [i; COPIES]).collect();
            (!ancestors.is_empty()).then(|| Group {
                kalman: series.kalman(theta, Matrix::zeros(states.ncols(), states.ncols())),
                means: Matrix::from_fn(ancestors.len(), states.ncols(), |i, j| {
                    states[(ancestors[i], j)]
                }),
                log_weights: vec![0.0; ancestors.len()],
                ancestors,
            })
        };
        let groups = thetas.iter().enumerate().filter_map(group).collect();
        let mut draws = WeightedDraws { series, groups, weights: Vec::new(), stream };
        draws.normalise();
        draws
    }

    fn normalise(&mut self) {
        let logs = self.groups.iter().flat_map(|group| &group.log_weights);
        let top = logs.fold(f64::MIN, |top, &log| if log > top { log } else { top });
        let relative = |group: &Group| group.log_weights.iter().map(|log| log - top).collect();
        self.weights = self.groups.iter().map(relative).collect();
        self.weights.iter_mut().for_each(|weights| exp_in_place(weights));
        let share =
            self.weights.iter().map(|weights| sum_about(weights, 0.0, 1)).sum::<f64>().recip();
        self.weights.iter_mut().flatten().for_each(|weight| *weight *= share);
    }

    /// Systematic resampling, once the weights are so uneven that half the copies are wasted.
    fn resample(&mut self) {
        let count = self.weights.iter().map(Vec::len).sum::<usize>() as f64;
        if count * self.weights.iter().map(|weights| dot(weights, weights)).sum::<f64>() < 2.0 {
            return;
        }
        let mut owed = uniform(&mut self.stream);
        for (group, weights) in self.groups.iter_mut().zip(&self.weights) {
            let mut kept = Vec::with_capacity(weights.len());
            for (i, weight) in weights.iter().enumerate() {
                owed += count * weight;
                kept.extend(std::iter::repeat_n(i, owed as usize));
                owed -= (owed as usize) as f64;
            }
            group.means = group.means.select_rows(&kept);
            group.ancestors = kept.iter().map(|&i| group.ancestors[i]).collect();
            group.log_weights = vec![0.0; kept.len()];
        }
        self.groups.retain(|group| !group.ancestors.is_empty());
        self.normalise();
    }

    /// Moves the states to time `t`.
    pub fn advance(&mut self, t: usize) {
        self.resample();
        for group in &mut self.groups {
            let g = group.kalman.advance(self.series, t);
            if !g.is_identity(0.0) {
                group.means = linalg::product(view(&group.means), view(g).transpose());
            }
        }
    }

    /// Takes in the data of time `t`.
    pub fn observe(&mut self, t: usize) -> Result<()> {
        for (done, copy) in self.series.copies(t).enumerate() {
            work::check()?;
            if done > 0 {
                self.resample();
            }
            for group in &mut self.groups {
                group.observe(self.series, copy, &mut self.stream)?;
            }
            self.normalise();
        }
        Ok(())
    }

    /// Writes the states' moments in a `row` of `out`.
    pub fn record(&self, out: &mut StateMoments, row: usize) {
        let all = || self.groups.iter().zip(&self.weights);
        for j in 0..out.means.ncols() {
            let mean: f64 =
                all().map(|(group, weights)| dot(weights, column(view(&group.means), j))).sum();
            let spread = |(group, weights): (&Group, &Vec<f64>)| {
                let variance = group.kalman.cov[(j, j)].max(0.0);
                let term = |weight: f64, x: f64| weight * (variance + (x - mean) * (x - mean));
                crate::simd::sum_pairs(weights, column(view(&group.means), j), term)
            };
            (out.means[(row, j)], out.sds[(row, j)]) =
                (mean, all().map(spread).sum::<f64>().sqrt());
        }
    }

    /// Whether each mean that [`Self::record`] wrote in that `row` is as precise as that of `draws`
    /// independent draws.
    pub fn is_worth(&self, draws: usize, recorded: &StateMoments, row: usize) -> bool {
        // The sum over exact draws of the square of their descendants' weighted total of `value`.
        let by_ancestor = |value: &dyn Fn(&Group, &mut [f64])| {
            let mut squares = 0.0;
            for (group, weights) in self.groups.iter().zip(&self.weights) {
                let (mut terms, mut total, mut last) = (weights.clone(), 0.0, usize::MAX);
                value(group, &mut terms);
                for (&ancestor, term) in group.ancestors.iter().zip(terms) {
                    let closed = if ancestor == last { 0.0 } else { total };
                    (squares, total, last) =
                        (squares + closed * closed, total - closed + term, ancestor);
                }
                squares += total * total;
            }
            squares
        };
        let is_precise = |j: usize| {
            let (mean, sd) = (recorded.means[(row, j)], recorded.sds[(row, j)]);
            let gaps = |group: &Group, terms: &mut [f64]| {
                terms
                    .iter_mut()
                    .zip(column(view(&group.means), j))
                    .for_each(|(term, x)| *term *= x - mean)
            };
            by_ancestor(&gaps) * draws as f64 <= sd * sd + 1e-20 * mean * mean
        };
        by_ancestor(&|_, _| ()) * LEAST_ANCESTORS.min(draws as f64) <= 1.0
            && (0..recorded.means.ncols()).all(is_precise)
    }
}

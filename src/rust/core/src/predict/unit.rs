//! One new unit under all the components.

use super::components::{Chunk, Components, Errors};
use super::law::LawRow;
use crate::error::Result;
use crate::linalg::{column, view, Matrix, Vector};
use crate::model::{Block, Pattern, UnitSpec};
use crate::normal::{
    box_mass, exp_in_place, fill_normal, interval_moments, quantile, truncated_draws, Bound,
    LOG_ROOT_TWO_PI,
};
use crate::simd::dot;
use crate::tmvn::Lattice;
use crate::work::Stream;
use std::f64::consts::LN_2;

/// From this many draws on, an average over them simulates large boxes instead of integrating each.
const MANY: usize = 1000;
/// A predictor's posterior sd, in the errors' scales, below which a few points stand in for the draws.
const NARROW: f64 = 0.12;

/// A prediction over the whole posterior.
pub struct Average {
    /// The log probability of the bounds.
    pub log_prob: f64,
    /// The first row's mean given them.
    pub mean: f64,
}

/// The same under each component.
pub struct ByComponent {
    /// The log probabilities.
    pub log_probs: Vec<f64>,
    /// The means.
    pub means: Vec<f64>,
}

/// A unit's linear predictors, errors and bounds.
pub struct Unit<'a> {
    components: &'a Components<'a>,
    /// One row per component.
    means: Matrix,
    /// By group. None at all means zero.
    covs: Vec<&'a [f64]>,
    errors: &'a [Errors],
    scale: f64,
    /// With the extra row of skewed errors last.
    bounds: Vec<Bound>,
    /// For a row whose bounds are cutpoints, its bound under each component. Empty for the others.
    moved: Vec<Vec<Bound>>,
    /// Its scales and limits, if its error follows a law.
    law: Option<LawRow<'a>>,
}

impl<'a> Unit<'a> {
    /// One unit of a chunk.
    pub fn new(
        components: &'a Components,
        chunk: &'a Chunk,
        query: &UnitSpec,
        block: &Block,
    ) -> Unit<'a> {
        let errors = &components.errors[query.pattern_of(block.unit)][..];
        let mut bounds: Vec<Bound> =
            block.rows.clone().map(|row| Bound::new(query.lower[row], query.upper[row])).collect();
        bounds.resize(errors[0].cov.nrows(), Bound::new(0.0, f64::INFINITY));
        let moved = |row: usize| {
            let all = components.cutpoints.iter().take_while(|_| query.is_cut(row));
            all.map(|cutpoints| query.bound(row, cutpoints)).collect()
        };
        let sd = |k: usize| {
            query.scale_of(block.unit) * errors[k.min(errors.len() - 1)].root.as_slice()[0]
        };
        let follows_law = matches!(query.patterns[query.pattern_of(block.unit)], Pattern::Map(_));
        let laws = components.laws.as_ref().filter(|_| follows_law);
        Unit {
            law: laws.map(|laws| LawRow::new(laws, query, block.rows.start, sd)),
            moved: block.rows.clone().take_while(|_| query.cuts.is_some()).map(moved).collect(),
            components,
            means: chunk
                .means
                .columns(block.rows.start - chunk.span.rows.start, block.rows.len())
                .into_owned(),
            covs: chunk
                .covs
                .iter()
                .map(|cov| {
                    &cov[block.packed.start - chunk.span.packed.start..][..block.packed.len()]
                })
                .collect(),
            errors,
            scale: query.scale_of(block.unit),
            bounds,
        }
    }

    fn errors_of(&self, k: usize) -> &Errors {
        &self.errors[k.min(self.errors.len() - 1)]
    }

    /// Row j's bound under component k.
    fn bound(&self, j: usize, k: usize) -> Bound {
        self.moved.get(j).and_then(|own| own.get(k)).copied().unwrap_or(self.bounds[j])
    }

    fn is_skewed(&self) -> bool {
        self.bounds.len() > self.means.ncols()
    }

    /// The first row's variance under component k.
    fn first_variance(&self, k: usize) -> f64 {
        let normal = || self.scale * self.scale * self.errors_of(k).cov.as_slice()[0];
        self.law.as_ref().map_or_else(normal, |law| law.scale(k).powi(2))
            + self.predictor_variance(k)
    }

    /// That of its linear predictor.
    fn predictor_variance(&self, k: usize) -> f64 {
        self.covs.get(self.components.group[k]).map_or(0.0, |cov| cov[0].max(0.0))
    }

    /// Whether the first row's predictor, bound and scale vary little between components, beside that scale.
    pub fn is_narrow(&self) -> bool {
        let (count, variance) = (self.means.nrows(), self.first_variance(0));
        let spread = |value: &dyn Fn(usize) -> f64| {
            let (sum, squares) = (0..count)
                .map(|k| value(k) - value(0))
                .fold((0.0, 0.0), |(a, b), x| (a + x, b + x * x));
            squares / count as f64 - (sum / count as f64).powi(2)
        };
        let means = self.means.as_slice();
        let has_scales = self.errors.len() > 1;
        let end = |k: usize| self.bound(0, k).sign * self.bound(0, k).lower;
        spread(&|k| means[k]) < NARROW * NARROW * variance
            && (!has_scales
                || spread(&|k| self.first_variance(k)) < (0.5 * NARROW * variance).powi(2))
            && (self.moved.iter().all(Vec::is_empty) || spread(&end) < NARROW * NARROW * variance)
    }

    /// Each row's mean linear predictor.
    pub fn linear_means(&self) -> impl Iterator<Item = f64> + '_ {
        (0..self.means.ncols()).map(|j| dot(column(view(&self.means), j), &self.components.weights))
    }

    /// Replaces each component's linear predictors by one draw of them. A new level's effects stay
    /// averaged over.
    pub fn settle(&mut self, stream: &mut Stream) {
        if self.components.effects.is_some() {
            return;
        }
        let (count, size) = self.means.shape();
        let root = |cov: &&[f64]| {
            let eigen = Matrix::from_column_slice(size, size, cov).symmetric_eigen();
            eigen.eigenvectors
                * Matrix::from_diagonal(&eigen.eigenvalues.map(|variance| variance.max(0.0).sqrt()))
        };
        let roots: Vec<Matrix> = std::mem::take(&mut self.covs).iter().map(root).collect();
        if !roots.is_empty() {
            let mut normals = Matrix::zeros(size, count);
            fill_normal(stream, normals.as_mut_slice());
            self.means += Matrix::from_fn(count, size, |k, j| {
                roots[self.components.group[k]].row(j).tr_dot(&normals.column(k))
            });
        }
    }

    /// Each draw's linear predictors, with simulated errors if asked, row after row.
    pub fn values(mut self, with_errors: bool, stream: &mut Stream) -> Vec<f64> {
        self.settle(stream);
        let ((count, size), all) = (self.means.shape(), self.bounds.len());
        if let Some(law) = self.law.as_ref().filter(|_| with_errors) {
            return law.draws(self.means.as_slice(), stream);
        }
        if with_errors {
            let mut normals = Matrix::zeros(all, count);
            fill_normal(stream, normals.as_mut_slice());
            let error =
                |k: usize, j: usize| self.errors_of(k).root.row(j).tr_dot(&normals.column(k));
            // A skewed error is the normal one, mirrored whenever the extra row is negative.
            let errors = Matrix::from_fn(count, size, |k, j| {
                self.scale * error(k, j) * if all > size { error(k, size).signum() } else { 1.0 }
            });
            self.means += errors;
        }
        self.means.data.into()
    }

    fn each_scalar(&self) -> ByComponent {
        let (bound, means) = (self.bounds[0], self.means.as_slice());
        if bound.is_free() {
            return ByComponent { log_probs: vec![0.0; means.len()], means: means.to_vec() };
        }
        let is_shared = self.errors.len() == 1 && self.covs.is_empty();
        let sd: Vec<f64> = if is_shared {
            vec![self.first_variance(0).sqrt(); means.len()]
        } else {
            (0..means.len()).map(|k| self.first_variance(k).sqrt()).collect()
        };
        let standard = |k: usize| self.bound(0, k).standardise(means[k], sd[k]);
        let a: Vec<f64> = if self.moved.is_empty() {
            means.iter().zip(&sd).map(|(mean, sd)| (bound.lower - bound.sign * mean) / sd).collect()
        } else {
            (0..means.len()).map(|k| standard(k).lower).collect()
        };
        if bound.is_point() {
            return ByComponent {
                log_probs: a
                    .iter()
                    .zip(&sd)
                    .map(|(a, sd)| -0.5 * a * a - sd.ln() - LOG_ROOT_TWO_PI)
                    .collect(),
                means: vec![bound.sign * bound.lower; a.len()],
            };
        }
        let mut m = interval_moments(&a, |k| {
            if bound.width.is_finite() {
                standard(k).width
            } else {
                bound.width
            }
        });
        for (k, moved) in m.mean.iter_mut().enumerate() {
            *moved = means[k] + self.bound(0, k).sign * sd[k] * *moved;
        }
        ByComponent { log_probs: m.log_mass, means: m.mean }
    }

    /// Under each component: the log probability of the bounds, and the first row's mean given them.
    pub fn each(&self) -> Result<ByComponent> {
        let ((count, size), all) = (self.means.shape(), self.bounds.len());
        if let Some(law) = &self.law {
            let uncertain = if self.covs.is_empty() { 0 } else { count };
            let variances: Vec<f64> = (0..uncertain).map(|k| self.predictor_variance(k)).collect();
            let moved = self.moved.first().map_or(&[][..], Vec::as_slice);
            let [log_probs, means] =
                law.each(self.means.as_slice(), &variances, self.bounds[0], moved)?;
            return Ok(ByComponent { log_probs, means });
        }
        if all == 1 {
            return Ok(self.each_scalar());
        }
        let (mut mean, mut cov, mut warm) =
            (Vector::zeros(all), Matrix::zeros(all, all), vec![[0.0; 2]; all]);
        let mut bounds = self.bounds.clone();
        let one = |k: usize| {
            (0..size).for_each(|j| mean[j] = self.means[(k, j)]);
            cov.zip_apply(&self.errors_of(k).cov, |entry, own| {
                *entry = self.scale * self.scale * own
            });
            self.covs
                .get(self.components.group[k])
                .into_iter()
                .flat_map(|own| own.iter().enumerate())
                .for_each(|(at, own)| cov[(at % size, at / size)] += own);
            (0..all).for_each(|j| bounds[j] = self.bound(j, k));
            let mass = box_mass(mean.as_slice(), &cov, &bounds, Some(&mut warm))?;
            Ok((
                mass.log_mass + if all > size { LN_2 } else { 0.0 },
                mean[0] + cov.column(0).dot(&mass.slope),
            ))
        };
        let (log_probs, means) = (0..count).map(one).collect::<Result<_>>()?;
        Ok(ByComponent { log_probs, means })
    }

    /// Unbiased stand-ins for [`Self::each`]: the GHK simulator, with one quasi-random point per draw.
    fn simulated(&self) -> ByComponent {
        let ((count, size), all) = (self.means.shape(), self.bounds.len());
        let (lattice, mut standard) = (Lattice::new(all), Matrix::zeros(count, all));
        let mut log_prob = vec![if self.is_skewed() { LN_2 } else { 0.0 }; count];
        let [mut a, mut width, mut log_mass] = std::array::from_fn(|_| vec![0.0; count]);
        for (j, &bound) in self.bounds.iter().enumerate() {
            for k in 0..count {
                let root = &self.errors_of(k).root;
                let centre = self.scale
                    * (0..j).map(|i| root[(j, i)] * standard[(k, i)]).sum::<f64>()
                    + if j < size { self.means[(k, j)] } else { 0.0 };
                let own = self.bound(j, k).standardise(centre, self.scale * root[(j, j)]);
                (a[k], width[k]) = (own.lower, own.width);
            }
            let drawn = &mut standard.as_mut_slice()[j * count..][..count];
            lattice.fill(j, 0, 0.5, drawn);
            truncated_draws(
                &a,
                bound.width.is_finite().then_some(&width),
                drawn,
                Some(&mut log_mass),
            );
            drawn.iter_mut().enumerate().for_each(|(k, x)| *x *= self.bound(j, k).sign);
            crate::simd::add_scaled(&mut log_prob, 1.0, &log_mass);
        }
        ByComponent {
            log_probs: log_prob,
            means: (0..count)
                .map(|k| {
                    self.means[(k, 0)] + self.scale * self.errors_of(k).root[0] * standard[(k, 0)]
                })
                .collect(),
        }
    }

    /// Over the posterior: the log probability of the bounds, and the first row's mean given them.
    pub fn average(&self) -> Result<Average> {
        let is_large = self.bounds.iter().filter(|bound| !bound.is_free()).count() > 2
            && !self.bounds.iter().any(|bound| bound.is_point());
        let ByComponent { log_probs: mut logs, means } =
            if is_large && self.covs.is_empty() && self.means.nrows() >= MANY {
                self.simulated()
            } else {
                self.each()?
            };
        crate::simd::add_scaled(&mut logs, 1.0, &self.components.log_weights);
        let top = logs.iter().copied().fold(f64::MIN, |top, log| if log > top { log } else { top });
        logs.iter_mut().for_each(|log| *log -= top);
        exp_in_place(&mut logs);
        let total = crate::simd::sum_about(&logs, 0.0, 1);
        Ok(Average { log_prob: top + total.ln(), mean: dot(&logs, &means) / total })
    }

    /// Quantiles of the first row given the others' bounds. The distribution function is nearly linear
    /// on the probit scale, so secant steps inside a bracket need only a few passes.
    pub fn quantiles(&mut self, probabilities: &[f64]) -> Result<Vec<f64>> {
        self.bounds[0] = Bound::FREE;
        self.moved.iter_mut().take(1).for_each(Vec::clear);
        let (Average { log_prob: log_total, mean }, weights) =
            (self.average()?, &self.components.weights);
        let centre = dot(column(view(&self.means), 0), weights);
        let sd = weights
            .iter()
            .enumerate()
            .map(|(k, weight)| {
                weight * (self.first_variance(k) + (self.means[(k, 0)] - centre).powi(2))
            })
            .sum::<f64>()
            .sqrt();
        // A law's mean may not exist, and its quantiles lie within its limits.
        let limits = self.law.as_ref().map_or([f64::NEG_INFINITY, f64::INFINITY], LawRow::limits);
        let mean = if self.law.is_some() { centre } else { mean };
        let mut solve = |probability: f64| {
            // Work in the nearer tail, as a lower tail of sign · z.
            let (sign, target) = if probability < 0.5 {
                (1.0, quantile(probability.max(1e-150)))
            } else {
                (-1.0, quantile((1.0 - probability).max(1e-150)))
            };
            let mut bracket =
                if sign > 0.0 { (limits[0], limits[1]) } else { (-limits[1], -limits[0]) };
            let margin = 0.1 * sd.min(bracket.1 - bracket.0);
            let start = (sign * mean + sd * target).max(bracket.0 + margin).min(bracket.1 - margin);
            let (mut x, mut rate, mut last) = (start, sd, None);
            for _ in 0..60 {
                self.bounds[0] = Bound { sign: -sign, lower: -x, width: f64::INFINITY };
                let miss = quantile(
                    (self.average()?.log_prob - log_total).exp().clamp(1e-160, 1.0 - 1e-15),
                ) - target;
                *(if miss < 0.0 { &mut bracket.0 } else { &mut bracket.1 }) = x;
                rate = last
                    .replace((x, miss))
                    .map(|(before, missed): (f64, f64)| (x - before) / (miss - missed))
                    .filter(|rate| *rate > 0.0 && rate.is_finite())
                    .unwrap_or(rate);
                let reach = 10.0 * (sd + (x - start).abs());
                let next = x - (rate * miss).max(-reach).min(reach);
                x = if next >= bracket.0 && next <= bracket.1 {
                    next
                } else {
                    0.5 * (bracket.0 + bracket.1)
                };
                if miss.abs() < 1e-5 {
                    break;
                }
            }
            Ok(sign * x)
        };
        probabilities.iter().map(|&probability| solve(probability)).collect()
    }
}

//! One new unit under all the components.

use super::components::Chunk;
use super::each::{of, pairwise, Bounds, ByComponent, Latents, Values};
use super::errors::{ComponentErrors, PatternErrors};
use super::law::LawRow;
use crate::diagnostics::mean_and_variance;
use crate::error::Result;
use crate::linalg::Matrix;
use crate::model::{Block, Pattern, UnitSpec};
use crate::normal::{exp_in_place, fill_normal, quantile, truncated_draws, Bound, Wanted};
use crate::simd::{add_scaled, dot, sum_about};
use crate::tmvn::Lattice;
use crate::work::Stream;
use std::borrow::Cow;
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

/// A unit's linear predictors, errors and bounds.
pub struct Unit<'a> {
    components: &'a ComponentErrors,
    /// Each row's, for all components.
    means: Cow<'a, [f64]>,
    /// The numbers of components and of rows.
    shape: (usize, usize),
    /// By group. None at all means zero.
    covs: Vec<&'a [f64]>,
    errors: &'a PatternErrors,
    scale: f64,
    /// With the extra row of skewed errors last.
    bounds: Vec<Bounds>,
    /// Its scales and limits, if its error follows a law.
    law: Option<LawRow<'a>>,
}

impl<'a> Unit<'a> {
    /// One unit of a chunk.
    pub fn new(
        components: &'a ComponentErrors,
        chunk: &'a Chunk,
        query: &UnitSpec,
        block: &Block,
    ) -> Unit<'a> {
        let errors = &components.patterns[query.pattern_of(block.unit)];
        let end = |(known, cut): (f64, Option<usize>)| match cut {
            Some(j) => pairwise(&components.cutpoints[j], &[known], |a, b| a + b),
            None => vec![known],
        };
        let of_row = |row: usize| {
            let [lower, upper] = query.ends(row).map(end);
            Bounds::between(lower, upper)
        };
        let mut bounds: Vec<Bounds> = block.rows.clone().map(of_row).collect();
        bounds.resize(errors.cov.len(), Bounds::shared(Bound::new(0.0, f64::INFINITY)));
        let shape = (chunk.means.nrows(), block.rows.len());
        let first = (block.rows.start - chunk.span.rows.start) * shape.0;
        let sd = |k: usize| query.scale_of(block.unit) * of(&errors.cov[0][0], k).sqrt();
        let follows_law = matches!(query.patterns[query.pattern_of(block.unit)], Pattern::Map(_));
        let laws = components.laws.as_ref().filter(|_| follows_law);
        Unit {
            law: laws.map(|laws| LawRow::new(laws, query, block.rows.start, sd)),
            components,
            shape,
            means: chunk.means.as_slice()[first..][..shape.0 * shape.1].into(),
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

    /// Row j's linear predictors.
    fn row(&self, j: usize) -> &[f64] {
        &self.means[j * self.shape.0..][..self.shape.0]
    }

    /// Adds `value(k, j)` to component k's predictor of row j.
    fn shifted(&self, value: impl Fn(usize, usize) -> f64) -> Vec<f64> {
        let row = |j: usize| self.row(j).iter().enumerate().map(move |(k, &mean)| (k, j, mean));
        (0..self.shape.1).flat_map(row).map(|(k, j, mean)| mean + value(k, j)).collect()
    }

    fn is_skewed(&self) -> bool {
        self.bounds.len() > self.shape.1
    }

    /// The first row's variance under component k.
    fn first_variance(&self, k: usize) -> f64 {
        let normal = || self.scale * self.scale * of(&self.errors.cov[0][0], k);
        self.law.as_ref().map_or_else(normal, |law| law.scale(k).powi(2))
            + self.predictor_variance(k)
    }

    /// That of its linear predictor.
    fn predictor_variance(&self, k: usize) -> f64 {
        self.covs.get(self.components.group[k]).map_or(0.0, |cov| cov[0].max(0.0))
    }

    /// Whether the predictors, bounds and errors vary little between components, beside the errors' scales.
    pub fn is_narrow(&self) -> bool {
        let ((count, size), cov) = (self.shape, &self.errors.cov);
        let is_small = |value: &dyn Fn(usize) -> f64, scale: f64| {
            mean_and_variance(&(0..count).map(value).collect::<Vec<_>>())[1]
                <= (NARROW * scale).powi(2)
        };
        // Each row's own part of the errors, which is small where they are strongly correlated.
        let own_sd = |j: usize| match &self.law {
            Some(law) => law.scale(0),
            None => self.scale * self.errors.roots[0][(j, j)],
        };
        let least = (0..cov.len()).map(own_sd).fold(f64::INFINITY, f64::min);
        let moves = || self.bounds.iter().map(|own| &own.lower).filter(|ends| ends.len() > 1);
        let entries = || cov.iter().flatten().skip(1).filter(|entry| entry.len() > 1);
        (0..size).all(|j| is_small(&|k| self.row(j)[k], least))
            && moves().all(|ends| is_small(&|k| ends[k], least))
            && is_small(&|k| self.first_variance(k), 0.5 * self.first_variance(0))
            && entries().all(|entry| is_small(&|k| entry[k], 0.5 * (least / self.scale).powi(2)))
    }

    /// Each row's mean linear predictor.
    pub fn linear_means(&self) -> impl Iterator<Item = f64> + '_ {
        (0..self.shape.1).map(|j| dot(self.row(j), &self.components.weights))
    }

    /// Each draw's linear predictors, with simulated errors if asked, row after row.
    pub fn values(self, with_errors: bool, stream: &mut Stream) -> Vec<f64> {
        let ((count, size), all) = (self.shape, self.bounds.len());
        if let Some(law) = self.law.as_ref().filter(|_| with_errors) {
            return law.draws(&self.means, stream);
        }
        if with_errors {
            let mut normals = Matrix::zeros(all, count);
            fill_normal(stream, normals.as_mut_slice());
            let error =
                |k: usize, j: usize| of(&self.errors.roots, k).row(j).tr_dot(&normals.column(k));
            // A skewed error is the normal one, mirrored whenever the extra row is negative.
            return self.shifted(|k, j| {
                self.scale * error(k, j) * if all > size { error(k, size).signum() } else { 1.0 }
            });
        }
        self.means.into_owned()
    }

    /// The law of the rows, with the extra row of skewed errors last.
    fn latents(&self) -> Latents<'_> {
        let (count, size) = self.shape;
        let entry = |i: usize, j: usize, errors: &Values| {
            let errors = pairwise(errors, &[self.scale * self.scale], |a, b| a * b);
            if self.covs.is_empty() || i >= size {
                return errors;
            }
            let own = |group: &usize| self.covs.get(*group).map_or(0.0, |cov| cov[j * size + i]);
            let own: Values = self.components.group.iter().map(own).collect();
            pairwise(&errors, &own, |a, b| a + if i == j { b.max(0.0) } else { b })
        };
        let row = |(i, row): (usize, &Vec<Values>)| {
            row.iter().enumerate().map(|(j, errors)| entry(i, j, errors)).collect()
        };
        let mean = |j: usize| if j < size { self.row(j).into() } else { vec![0.0].into() };
        Latents {
            count,
            means: (0..self.bounds.len()).map(mean).collect(),
            cov: self.errors.cov.iter().enumerate().map(row).collect(),
        }
    }

    /// Under each component: the probability of the bounds, and the first row's mean given them.
    pub fn each(&self, wanted: Wanted) -> Result<ByComponent> {
        if let Some(law) = &self.law {
            let uncertain = if self.covs.is_empty() { 0 } else { self.shape.0 };
            let variances: Vec<f64> = (0..uncertain).map(|k| self.predictor_variance(k)).collect();
            let found = law.each(&self.means, &variances, &self.bounds[0], wanted.slopes)?;
            return Ok(ByComponent::from_logs(found.into(), wanted));
        }
        let mut found = self.latents().masses(&self.bounds, wanted)?;
        if self.is_skewed() {
            found.masses.iter_mut().for_each(|x| *x += if wanted.log { LN_2 } else { *x });
        }
        Ok(found)
    }

    /// Unbiased stand-ins for [`Self::each`], as logs: the GHK simulator, with one quasi-random point per draw.
    fn simulated(&self) -> ByComponent {
        let ((count, size), all) = (self.shape, self.bounds.len());
        let (lattice, mut standard) = (Lattice::new(all), Matrix::zeros(count, all));
        let mut log_prob = vec![if self.is_skewed() { LN_2 } else { 0.0 }; count];
        let [mut a, mut width, mut log_mass] = std::array::from_fn(|_| vec![0.0; count]);
        for (j, bounds) in self.bounds.iter().enumerate() {
            for k in 0..count {
                let root = of(&self.errors.roots, k);
                let centre = self.scale
                    * (0..j).map(|i| root[(j, i)] * standard[(k, i)]).sum::<f64>()
                    + if j < size { self.row(j)[k] } else { 0.0 };
                let own = bounds.at(k).standardise(centre, self.scale * root[(j, j)]);
                (a[k], width[k]) = (own.lower, own.width);
            }
            let drawn = &mut standard.as_mut_slice()[j * count..][..count];
            lattice.fill(j, 0, 0.5, drawn);
            truncated_draws(
                &a,
                bounds.width[0].is_finite().then_some(&width),
                drawn,
                Some(&mut log_mass),
            );
            drawn.iter_mut().for_each(|x| *x *= bounds.sign);
            add_scaled(&mut log_prob, 1.0, &log_mass);
        }
        ByComponent {
            masses: log_prob,
            means: (0..count)
                .map(|k| {
                    self.row(0)[k] + self.scale * of(&self.errors.roots, k)[0] * standard[(k, 0)]
                })
                .collect(),
        }
    }

    /// Over the posterior: the log probability of the bounds, and `with_mean` the first row's mean given them.
    pub fn average(&self, with_mean: bool) -> Result<Average> {
        let has_point = self.bounds.iter().any(|own| own.at(0).is_point());
        let is_simulated = !has_point
            && self.bounds.iter().filter(|own| own.are_open()).count() > 2
            && self.covs.is_empty()
            && self.shape.0 >= MANY;
        let summed = |top: f64, masses: &[f64], means: &[f64]| {
            let shares = pairwise(masses, &self.components.weights, |a, b| a * b);
            let total = sum_about(&shares, 0.0, 1);
            let mean = if with_mean { dot(&shares, means) / total } else { f64::NAN };
            Average { log_prob: top + total.ln(), mean }
        };
        // Probabilities are quicker than their logs, unless they are too small to hold.
        if !is_simulated && !has_point && self.law.is_none() {
            let ByComponent { masses, means } =
                self.each(Wanted { log: false, slopes: with_mean })?;
            let average = summed(0.0, &masses, &means);
            if average.log_prob > -600.0 {
                return Ok(average);
            }
        }
        let ByComponent { masses: mut logs, means } = if is_simulated {
            self.simulated()
        } else {
            self.each(Wanted { log: true, slopes: with_mean })?
        };
        let weighed = logs.iter().zip(&self.components.weights).filter(|pair| *pair.1 > 0.0);
        let top = weighed.fold(f64::MIN, |top, (&log, _)| if log > top { log } else { top });
        logs.iter_mut().for_each(|log| *log -= top);
        exp_in_place(&mut logs);
        Ok(summed(top, &logs, &means))
    }

    /// Quantiles of the first row given the others' bounds. The distribution function is nearly linear
    /// on the probit scale, so secant steps inside a bracket need only a few passes.
    pub fn quantiles(&mut self, probabilities: &[f64]) -> Result<Vec<f64>> {
        self.bounds[0] = Bounds::shared(Bound::FREE);
        let (Average { log_prob: log_total, mean }, weights) =
            (self.average(self.law.is_none())?, &self.components.weights);
        let centre = dot(self.row(0), weights);
        let sd = weights
            .iter()
            .enumerate()
            .map(|(k, weight)| {
                weight * (self.first_variance(k) + (self.row(0)[k] - centre).powi(2))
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
                self.bounds[0] =
                    Bounds::shared(Bound { sign: -sign, lower: -x, width: f64::INFINITY });
                let miss = quantile(
                    (self.average(false)?.log_prob - log_total).exp().clamp(1e-160, 1.0 - 1e-15),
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

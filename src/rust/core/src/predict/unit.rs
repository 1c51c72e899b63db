//! One new unit under all the components.

use super::boxes::NormalRows;
use super::chunk::{Chunk, Linear};
use super::errors::{lower_root, ComponentErrors, PatternErrors};
use super::family::FamilyUnit;
use super::values::{of, pairwise, times, Bounds, ByComponent, Values};
use crate::diagnostics::mean_and_variance;
use crate::error::Result;
use crate::family::Link;
use crate::hyper::standard_points;
use crate::linalg::Matrix;
use crate::model::{Block, UnitSpec};
use crate::normal::{exp_in_place, fill_normal, log_sum_exp, truncated_draws, Bound, Wanted};
use crate::simd::{add_products, add_scaled, dot, extremes, sum_about};
use crate::tmvn::Lattice;
use crate::work::Stream;
use std::borrow::Cow;
use std::f64::consts::LN_2;

/// From this many draws on, an average over them simulates large boxes instead of integrating each.
const MANY_DRAWS: usize = 1000;
/// A predictor's posterior sd, in the errors' scales, below which a few points stand in for the draws.
const NARROW: f64 = 0.12;

/// The pairs of points that average a family's rows over the effects of new levels that they share.
const SHARED_PAIRS: usize = 64;

/// A prediction over the whole posterior.
pub struct Average {
    /// The log probability of the bounds.
    pub log_prob: f64,
    /// The first row's mean given the bounds.
    pub mean: f64,
}

/// What a search for the quantiles of a unit's first row starts from.
pub struct FirstRowSummary {
    /// The log probability of the other rows' bounds.
    pub log_total: f64,
    /// The row's rough centre and sd, on the scale of its linear predictor.
    pub centre: f64,
    pub sd: f64,
    /// The limits between which it lies.
    pub limits: [f64; 2],
    /// Its predictor's link, if it is a count.
    pub count_link: Option<Link>,
}

/// One unit's part of a [`Linear`].
struct UnitLinear<'a> {
    /// The means under all the components, row after row. Empty if they are zero.
    means: &'a [f64],
    /// The covariance of the rows, for each group of components. Empty if it is zero.
    covs: Vec<&'a [f64]>,
}

/// A unit's linear predictors, errors and bounds.
pub struct Unit<'a> {
    components: &'a ComponentErrors,
    predictors: Vec<UnitLinear<'a>>,
    /// The number of components.
    count: usize,
    /// The number of rows.
    size: usize,
    errors: &'a PatternErrors,
    scale: f64,
    /// Each row's bounds, with the extra row of skewed errors last.
    pub bounds: Vec<Bounds>,
    /// The limits of its response, if that follows the model's family.
    limits: Option<[f64; 2]>,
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
            Some(j) if known == 0.0 => Cow::Borrowed(&components.cutpoints[j][..]),
            Some(j) => pairwise(&components.cutpoints[j], &[known], |a, b| a + b).into(),
            None => vec![known].into(),
        };
        let of_row = |row: usize| {
            let [lower, upper] = query.ends(row).map(end);
            Bounds::between(&lower, &upper)
        };
        let mut bounds: Vec<Bounds> = block.rows.clone().map(of_row).collect();
        bounds.resize(errors.cov.len(), Bounds::shared(Bound::new(0.0, f64::INFINITY)));
        let (count, size) = (chunk.predictors[0].means.nrows(), block.rows.len());
        let first_mean = (block.rows.start - chunk.span.rows.start) * count;
        let first_cov = block.packed.start - chunk.span.packed.start;
        let part = |Linear { means, covs }: &'a Linear| UnitLinear {
            means: means.as_slice().get(first_mean..first_mean + count * size).unwrap_or_default(),
            covs: covs.iter().map(|packed| &packed[first_cov..][..size * size]).collect(),
        };
        let has_family = components.families.is_some() && query.has_model_errors(block.unit);
        Unit {
            components,
            predictors: chunk.predictors.iter().map(part).collect(),
            count,
            size,
            errors,
            scale: query.scale_of(block.unit),
            bounds,
            limits: has_family.then(|| query.limits_of(block.rows.start)),
        }
    }

    /// The means of row j's first predictor.
    fn row(&self, j: usize) -> &'a [f64] {
        &self.predictors[0].means[j * self.count..][..self.count]
    }

    /// The means of row j's predictor of this `index`. Those of a later predictor may be one for all.
    fn means(&self, index: usize, j: usize) -> Cow<'a, [f64]> {
        let all = self.predictors.get(index).map_or(&[][..], |linear| linear.means);
        let terms = all.get(j * self.count..(j + 1) * self.count).unwrap_or(&[0.0]);
        if index != 1 {
            return terms.into();
        }
        if terms == [0.0] && self.scale == 1.0 {
            return self.errors.log_sds[j][..].into();
        }
        let log_scale = self.scale.ln();
        pairwise(terms, &self.errors.log_sds[j], |term, log_sd| term + (log_sd + log_scale)).into()
    }

    /// The variances of row j's predictor of this `index`, which are empty if they are zero.
    fn variances(&self, index: usize, j: usize) -> Vec<f64> {
        let covs = self.predictors.get(index).map_or(&[][..], |linear| &linear.covs);
        let variance = |&group: &usize| covs[group][j * (self.size + 1)].max(0.0);
        self.components.group.iter().take_while(|_| !covs.is_empty()).map(variance).collect()
    }

    /// Row j as its family reads it, unless the unit is a normal box.
    fn in_family(&self, j: usize) -> Option<FamilyUnit<'a>> {
        let (limits, indices) = (self.limits?, 0..self.predictors.len());
        Some(FamilyUnit {
            families: self.components.families.as_ref()?,
            means: indices.clone().map(|index| self.means(index, j)).collect(),
            variances: indices.map(|index| self.variances(index, j)).collect(),
            limits,
            interpolation: self.components.interpolation,
        })
    }

    fn is_skewed(&self) -> bool {
        self.bounds.len() > self.size
    }

    /// Under each component, the variance of the first row's error, or of the one in its nearest box.
    fn error_variances(&self) -> Values {
        match self.in_family(0) {
            Some(unit) => unit.spreads().into_iter().map(|sd| sd * sd).collect(),
            None => pairwise(&self.errors.cov[0][0], &[self.scale * self.scale], |a, b| a * b),
        }
    }

    /// Whether the predictors, bounds and errors vary little between components, beside the errors' scales.
    pub fn is_narrow(&self) -> bool {
        let is_small = |values: &[f64], scale: f64| {
            values.len() < 2 || mean_and_variance(values)[1] <= (NARROW * scale).powi(2)
        };
        let (cov, variances) = (&self.errors.cov, self.error_variances());
        // The part of each row's error that the earlier rows do not explain is small under strong correlations.
        let residual_sd = |j: usize| match self.limits {
            Some(_) => variances[0].sqrt(),
            None => self.scale * self.errors.root[j][j][0],
        };
        let least = (0..cov.len()).map(residual_sd).fold(f64::INFINITY, f64::min);
        (0..self.size).all(|j| is_small(self.row(j), least))
            && self.bounds.iter().all(|bounds| is_small(&bounds.lower, least))
            && is_small(&variances, 0.5 * variances[0])
            && cov
                .iter()
                .flatten()
                .skip(1)
                .all(|entry| is_small(entry, 0.5 * (least / self.scale).powi(2)))
    }

    /// Each row's [`Self::parameter`], averaged over the posterior.
    pub fn average_parameter(&self, index: usize, link: Link) -> Vec<f64> {
        let values: Cow<[f64]> = match (index, link) {
            (0, Link::Identity) => self.predictors[0].means.into(),
            _ => self.parameter(index, link).into(),
        };
        values.chunks(self.count).map(|row| dot(row, &self.components.weights)).collect()
    }

    /// Under each component and row after row, the mean of the parameter that has this `link` to the predictor
    /// of this `index`.
    pub fn parameter(&self, index: usize, link: Link) -> Vec<f64> {
        let mut all = Vec::with_capacity(self.count * self.size);
        for j in 0..self.size {
            let means = self.means(index, j);
            all.extend_from_slice(&means);
            all.resize((j + 1) * self.count, means[0]);
            if link != Link::Identity {
                let variances = self.variances(index, j).into_iter().chain(std::iter::repeat(0.0));
                let values = all[j * self.count..].iter_mut().zip(variances);
                values.for_each(|(value, variance)| *value = link.average(*value, variance));
            }
        }
        all
    }

    /// A draw of the response or the latent rows under each component, row after row.
    pub fn draws(&self, stream: &mut Stream) -> Vec<f64> {
        if self.limits.is_some() {
            let rows = (0..self.size).filter_map(|j| self.in_family(j));
            return rows.flat_map(|row| row.draws(stream)).collect();
        }
        let all = self.bounds.len();
        let mut normals = Matrix::zeros(all, self.count);
        fill_normal(stream, normals.as_mut_slice());
        let of_row = |i: usize| normals.as_slice()[i..].iter().step_by(all).copied().collect();
        let normals: Vec<Values> =
            if all == 1 { vec![normals.data.into()] } else { (0..all).map(of_row).collect() };
        let error = |j: usize| {
            let mut sum = times(&self.errors.root[j][0], &normals[0]);
            for (entry, normals) in self.errors.root[j].iter().zip(&normals).skip(1) {
                match entry[..] {
                    [shared] => add_scaled(&mut sum, shared, normals),
                    _ => add_products(&mut sum, entry, normals),
                }
            }
            sum
        };
        // A skewed error is the normal one, mirrored whenever the extra row is negative.
        let extra = self.is_skewed().then(|| error(self.size));
        let mut draws = self.predictors[0].means.to_vec();
        for (j, draws) in draws.chunks_mut(self.count).enumerate() {
            let mirrored = |extra: &Values| pairwise(&error(j), extra, |a, b| a * b.signum());
            add_scaled(draws, self.scale, &extra.as_ref().map_or_else(|| error(j), mirrored));
        }
        draws
    }

    /// The distribution of a normal box's rows, with the extra row of skewed errors last.
    fn normal_rows(&self) -> NormalRows<'a> {
        let (size, covs) = (self.size, &self.predictors[0].covs);
        let is_plain = covs.is_empty() && self.scale == 1.0;
        let entry = |i: usize, j: usize, errors: &'a Values| {
            if is_plain {
                return Cow::Borrowed(&errors[..]);
            }
            let errors = times(errors, &[self.scale * self.scale]);
            if covs.is_empty() || i >= size {
                return errors.into();
            }
            let of_group = |&group: &usize| covs[group][j * size + i];
            let predictors: Values = self.components.group.iter().map(of_group).collect();
            pairwise(&errors, &predictors, |a, b| a + if i == j { b.max(0.0) } else { b }).into()
        };
        let row = |(i, row): (usize, &'a Vec<Values>)| {
            row.iter().enumerate().map(|(j, errors)| entry(i, j, errors)).collect()
        };
        let mean = |j: usize| if j < size { self.row(j).into() } else { vec![0.0].into() };
        NormalRows {
            count: self.count,
            means: (0..self.bounds.len()).map(mean).collect(),
            cov: self.errors.cov.iter().enumerate().map(row).collect(),
            errors: is_plain.then_some(self.errors),
            interpolation: self.components.interpolation,
        }
    }

    /// Under each component, the log probability of several rows of a family. Their errors are independent, so
    /// it is a product of the rows' probabilities, averaged over their predictors on balanced normal points.
    fn independent_rows(&self) -> Result<Vec<f64>> {
        let (size, covs) = (self.size, &self.predictors[0].covs);
        let is_certain = covs.iter().all(|cov| cov.iter().all(|&entry| entry == 0.0));
        let points = if is_certain {
            Matrix::zeros(1, size)
        } else {
            standard_points(size, SHARED_PAIRS, 0)?
        };
        let roots: Vec<Matrix> = covs
            .iter()
            .map(|cov| lower_root(&Matrix::from_column_slice(size, size, cov)))
            .collect();
        let mut logs = Matrix::zeros(points.nrows(), self.count);
        for (j, mut row) in (0..size).filter_map(|j| Some((j, self.in_family(j)?))) {
            row.variances[0].clear();
            for (point, mut sums) in points.row_iter().zip(logs.row_iter_mut()) {
                let moves: Vec<f64> = roots.iter().map(|root| root.row(j).dot(&point)).collect();
                let moved =
                    |(mean, &group): (&f64, &usize)| mean + moves.get(group).unwrap_or(&0.0);
                row.means[0] = self.row(j).iter().zip(&self.components.group).map(moved).collect();
                let log = row.each(&self.bounds[j], Wanted { log: true, slopes: false })?.masses;
                sums.iter_mut().zip(log).for_each(|(sum, log)| *sum += log);
            }
        }
        let log_count = (points.nrows() as f64).ln();
        Ok(logs.column_iter().map(|all| log_sum_exp(all.as_slice()) - log_count).collect())
    }

    /// Under each component: the probability of the bounds, and the first row's mean given them. Several rows
    /// of a family have no such mean.
    pub fn each(&self, wanted: Wanted) -> Result<ByComponent> {
        if self.limits.is_some() && self.size > 1 {
            let means = vec![f64::NAN; if wanted.slopes { self.count } else { 0 }];
            return Ok(ByComponent::from_logs((self.independent_rows()?, means), wanted));
        }
        if let Some(unit) = self.in_family(0) {
            return unit.each(&self.bounds[0], wanted);
        }
        let mut found = self.normal_rows().masses(&self.bounds, wanted)?;
        if self.is_skewed() {
            found.masses.iter_mut().for_each(|x| *x += if wanted.log { LN_2 } else { *x });
        }
        Ok(found)
    }

    /// Unbiased estimates of [`Self::each`], as logs. They are from the GHK simulator (Geweke 1991; Hajivassiliou
    /// and McFadden 1998; Keane 1994), with one quasi-random point for each draw.
    fn simulated(&self) -> ByComponent {
        let (count, size, all) = (self.count, self.size, self.bounds.len());
        let (lattice, mut standard) = (Lattice::new(all), Matrix::zeros(count, all));
        let mut log_prob = vec![if self.is_skewed() { LN_2 } else { 0.0 }; count];
        let [mut a, mut width, mut log_mass] = std::array::from_fn(|_| vec![0.0; count]);
        for (j, bounds) in self.bounds.iter().enumerate() {
            for k in 0..count {
                let root = |i: usize| of(&self.errors.root[j][i], k);
                let centre = self.scale * (0..j).map(|i| root(i) * standard[(k, i)]).sum::<f64>()
                    + if j < size { self.row(j)[k] } else { 0.0 };
                let bound = bounds.at(k).standardise(centre, self.scale * root(j));
                (a[k], width[k]) = (bound.lower, bound.width);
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
        let first_row = |k: usize| {
            self.row(0)[k] + self.scale * of(&self.errors.root[0][0], k) * standard[(k, 0)]
        };
        ByComponent { masses: log_prob, means: (0..count).map(first_row).collect() }
    }

    /// Over the posterior: the log probability of the bounds, and `with_mean` the first row's mean given them.
    pub fn average(&self, with_mean: bool) -> Result<Average> {
        let has_point = self.bounds.iter().any(|bounds| bounds.at(0).is_point());
        let is_simulated = !has_point
            && self.limits.is_none()
            && self.bounds.iter().filter(|bounds| bounds.are_open()).count() > 2
            && self.predictors[0].covs.is_empty()
            && self.count >= MANY_DRAWS;
        let summed = |top: f64, masses: &[f64], means: &[f64]| {
            let shares = pairwise(masses, &self.components.weights, |a, b| a * b);
            let total = sum_about(&shares, 0.0, 1);
            let mean = if with_mean { dot(&shares, means) / total } else { f64::NAN };
            Average { log_prob: top + total.ln(), mean }
        };
        // Probabilities are quicker than their logs, unless they are too small to hold.
        if !is_simulated && !has_point {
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
        let top = if extremes(&self.components.weights)[0] > 0.0 {
            extremes(&logs)[1].max(f64::MIN)
        } else {
            weighed.fold(f64::MIN, |top, (&log, _)| top.max(log))
        };
        logs.iter_mut().for_each(|log| *log -= top);
        exp_in_place(&mut logs);
        Ok(summed(top, &logs, &means))
    }

    /// Replaces the bounds of the first row.
    pub fn bound_first_row(&mut self, bound: Bound) {
        self.bounds[0] = Bounds::shared(bound);
    }

    /// Frees the first row of its bounds, and describes it.
    pub fn summarise_first_row(&mut self) -> Result<FirstRowSummary> {
        self.bound_first_row(Bound::FREE);
        // A family's mean may not exist, so its predictor serves as the centre.
        let (total, weights) = (self.average(self.limits.is_none())?, &self.components.weights);
        let (centre, errors) = (dot(self.row(0), weights), self.error_variances());
        let square = |(k, (weight, mean)): (usize, (&f64, &f64))| {
            weight * (of(&errors, k) + (mean - centre).powi(2))
        };
        let between: f64 = weights.iter().zip(self.row(0)).enumerate().map(square).sum();
        let within: f64 = self.variances(0, 0).iter().zip(weights).map(|(a, b)| a * b).sum();
        let spec = self.components.families.as_ref().map(|families| &families.spec);
        let counts = spec.filter(|spec| self.limits.is_some() && spec.properties.is_count);
        Ok(FirstRowSummary {
            log_total: total.log_prob,
            centre: if self.limits.is_some() { centre } else { total.mean },
            sd: (between + within).sqrt(),
            limits: self.limits.unwrap_or([f64::NEG_INFINITY, f64::INFINITY]),
            count_link: counts.map(|spec| spec.family.predictors()[0].link),
        })
    }
}

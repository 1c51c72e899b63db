//! One new row whose error follows a law, under all the components.

use super::each::Bounds;
use crate::error::{Error, Result};
use crate::law::{normal_nodes, quantiles, Extent, Law, Spans, Want};
use crate::linalg::batch::{Lanes, LANES, ZERO};
use crate::linalg::tables::{exp, ln, pick, table};
use crate::linalg::{view, Matrix};
use crate::model::{LawSpec, UnitSpec};
use crate::normal::{fill_uniform, Bound};
use crate::work::Stream;
use std::ops::Range;

const MOST_NODES: usize = 1 << 15;

/// The law under each component.
pub struct Laws {
    spec: LawSpec,
    /// The law's part of θ, with a column for each component.
    theta: Matrix,
    /// One for all, or one for each batch of components.
    laws: Vec<Box<dyn Law>>,
    /// The log scale's coefficients, with a row for each component.
    coefficients: Matrix,
}

/// Values in batches. The last is filled up with its last value.
fn batches(count: usize, value: impl Fn(usize) -> f64) -> Vec<Lanes> {
    table(count.div_ceil(LANES), |i, l| value((LANES * i + l).min(count - 1)))
}

impl Laws {
    /// `theta(k)` is the law's part of θ in each of `count` components.
    pub fn new<'a>(spec: &LawSpec, count: usize, theta: impl Fn(usize) -> &'a [f64]) -> Laws {
        let (mut laws, mut coefficients) = (Vec::new(), Matrix::zeros(count, spec.scale_terms()));
        for first in (0..if spec.unknowns() > 0 { count } else { 1 }).step_by(LANES) {
            let own = table(spec.unknowns(), |j, l| theta((first + l).min(count - 1))[j]);
            let point = spec.at(&own, false);
            for (j, values) in point.coefficients.iter().enumerate() {
                (first..count).zip(values).for_each(|(k, &value)| coefficients[(k, j)] = value);
            }
            laws.extend((first == 0 || spec.free_shapes() > 0).then_some(point.law));
        }
        let theta = Matrix::from_fn(spec.unknowns(), count, |j, k| theta(k)[j]);
        Laws { spec: spec.clone(), theta, laws, coefficients }
    }

    /// Those of the `picked` components.
    pub fn pick(&self, picked: &[usize]) -> Laws {
        let size = self.theta.nrows();
        Laws::new(&self.spec, picked.len(), |k| &self.theta.as_slice()[picked[k] * size..][..size])
    }

    /// Each law, with the batches that it serves.
    fn runs(&self, batches: usize) -> impl Iterator<Item = (&dyn Law, Range<usize>)> {
        let size = if self.laws.len() == 1 { 64 } else { 1 };
        crate::work::pieces(0..batches, size)
            .map(|at| (&*self.laws[at.start.min(self.laws.len() - 1)], at))
    }
}

/// A row's scales and limits.
pub struct LawRow<'a> {
    laws: &'a Laws,
    count: usize,
    scales: Vec<Lanes>,
    limits: [f64; 2],
}

/// The log probabilities of `bounds` where the predictors are `centres`, and `with_means` the means given them.
fn within(
    law: &dyn Law,
    sign: f64,
    extent: Extent,
    [lower, width]: [&[Lanes]; 2],
    [centres, scales]: [&[Lanes]; 2],
    with_means: bool,
) -> [Vec<Lanes>; 2] {
    let rows = centres.len();
    let a = table(rows, |i, l| (lower[i][l] - sign * centres[i][l]) / scales[i][l]);
    let width =
        table(rows * usize::from(extent == Extent::Interval), |i, l| width[i][l] / scales[i][l]);
    let spans = Spans { extent, sign: &vec![sign; rows], a: &a, width: &width };
    let mut log = spans.logs(law, Want::Log).0.log;
    let means = if with_means { spans.means(law, &log) } else { Vec::new() };
    if extent == Extent::Point {
        let log_scales = ln(scales.to_vec());
        log = table(rows, |i, l| log[i][l] - log_scales[i][l]);
    }
    [log, table(means.len(), |i, l| centres[i][l] + sign * scales[i][l] * means[i][l])]
}

impl<'a> LawRow<'a> {
    /// One `row` of a query. `sd(k)` is its scale under component k, but for the law's predictors.
    pub fn new(
        laws: &'a Laws,
        query: &UnitSpec,
        row: usize,
        sd: impl Fn(usize) -> f64,
    ) -> LawRow<'a> {
        let (count, predictors) = (laws.coefficients.nrows(), query.scale_predictors(row));
        let logs = crate::linalg::times(view(&laws.coefficients), &predictors);
        let (factors, sds) = (exp(batches(count, |k| logs[k])), batches(count, sd));
        let scales = table(sds.len(), |i, l| sds[i][l] * factors[i][l]);
        LawRow { laws, count, scales, limits: query.limits_of(row) }
    }

    /// Component k's scale.
    pub fn scale(&self, k: usize) -> f64 {
        self.scales[k / LANES][k % LANES]
    }

    /// Where the row could have been recorded.
    pub fn limits(&self) -> [f64; 2] {
        self.limits
    }

    /// The part of a bound within the limits, if there is any.
    fn clip(&self, bound: Bound) -> Option<Bound> {
        if self.limits.iter().all(|limit| limit.is_infinite()) {
            return Some(bound);
        }
        let far = if bound.is_free() { f64::INFINITY } else { bound.lower + bound.width };
        let [lower, upper] =
            if bound.sign > 0.0 { [bound.lower, far] } else { [-far, -bound.lower] };
        let (lower, upper) = (lower.max(self.limits[0]), upper.min(self.limits[1]));
        (lower < upper || (lower == upper && bound.is_point())).then(|| Bound::new(lower, upper))
    }

    /// The log probabilities and means at these predictors, given the limits. All `bounds` are of one kind.
    fn given(
        &self,
        law: &dyn Law,
        bounds: &dyn Fn(usize, usize) -> Bound,
        at: [&[Lanes]; 2],
        with_means: bool,
    ) -> [Vec<Lanes>; 2] {
        let (rows, first) = (at[0].len(), bounds(0, 0));
        let Some(extent) = Extent::of(first) else {
            let (mean, has_mean) = (law.mean(), law.has_mean());
            return [
                vec![ZERO; rows],
                table(rows, |i, l| {
                    pick(has_mean[l], at[0][i][l] + at[1][i][l] * mean[l], f64::NAN)
                }),
            ];
        };
        let ends = [table(rows, |i, l| bounds(i, l).lower), table(rows, |i, l| bounds(i, l).width)];
        let [mut log, means] =
            within(law, first.sign, extent, [&ends[0], &ends[1]], at, with_means);
        let limits = Bound::new(self.limits[0], self.limits[1]);
        if let Some(extent) = Extent::of(limits) {
            let ends = [limits.lower, limits.width].map(|end| vec![[end; LANES]; rows]);
            let [total, _] = within(law, limits.sign, extent, [&ends[0], &ends[1]], at, false);
            log = table(rows, |i, l| log[i][l] - total[i][l]);
        }
        [log, means]
    }

    /// Under each component: the log probability of its bound, and `with_means` the mean given it.
    /// The predictors have
    /// these `means`, and `variances` unless that is empty.
    pub fn each(
        &self,
        means: &[f64],
        variances: &[f64],
        bounds: &Bounds,
        with_means: bool,
    ) -> Result<[Vec<f64>; 2]> {
        let (bound, moves) = (bounds.at(0), bounds.lower.len() > 1);
        let Some(bound) = self.clip(bound) else {
            let nearest = (bound.sign * bound.lower).clamp(self.limits[0], self.limits[1]);
            return Ok([vec![f64::NEG_INFINITY; self.count], vec![nearest; self.count]]);
        };
        let bound_of =
            |batch: usize, l: usize| if moves { bounds.at(LANES * batch + l) } else { bound };
        let (centres, sds) =
            (batches(self.count, |k| means[k]), batches(variances.len(), |k| variances[k].sqrt()));
        let mut all: [Vec<Lanes>; 2] = Default::default();
        for (law, at) in self.laws.runs(centres.len()) {
            let is_normal = law.is_normal() && self.limits.iter().all(|limit| limit.is_infinite());
            if sds.is_empty() || is_normal {
                let scales = table(at.len(), |i, l| {
                    let sd = sds.get(at.start + i).map_or(0.0, |sd| sd[l]);
                    (self.scales[at.start + i][l].powi(2) + sd * sd).sqrt()
                });
                let own = self.given(
                    law,
                    &|i, l| bound_of(at.start + i, l),
                    [&centres[at.clone()], &scales],
                    with_means,
                );
                all.iter_mut().zip(own).for_each(|(all, own)| all.extend(own));
                continue;
            }
            for batch in at {
                let (sd, scale) = (sds[batch], self.scales[batch]);
                let ratio = (0..LANES).map(|l| sd[l] / scale[l]).fold(0.0, f64::max) / law.grain();
                let nodes = normal_nodes(ratio, MOST_NODES);
                if nodes.len() == MOST_NODES && bound.is_point() {
                    return Err(Error::Limit(
                        "The errors are too small beside the predictor's spread to give a density."
                            .into(),
                    ));
                }
                let placed = table(nodes.len(), |i, l| centres[batch][l] + sd[l] * nodes[i].0);
                let [log, means] = self.given(
                    law,
                    &|_, l| bound_of(batch, l),
                    [&placed, &vec![scale; nodes.len()]],
                    with_means,
                );
                let log = table(nodes.len(), |i, l| log[i][l] + nodes[i].1);
                let top = log.iter().fold([f64::MIN; LANES], |top, own| {
                    std::array::from_fn(|l| top[l].max(own[l]))
                });
                let weights = exp(table(nodes.len(), |i, l| log[i][l] - top[l]));
                let mass = table(1, |_, l| weights.iter().map(|weight| weight[l]).sum())[0];
                let moment = |l: usize| {
                    weights
                        .iter()
                        .zip(&means)
                        .map(|(weight, mean)| weight[l] * mean[l])
                        .sum::<f64>()
                };
                all[0].push(std::array::from_fn(|l| top[l] + mass[l].ln()));
                all[1].push(std::array::from_fn(|l| moment(l) / mass[l]));
            }
        }
        Ok(all.map(|own| own.as_flattened().iter().take(self.count).copied().collect()))
    }

    /// A draw within the limits under each component, about these `means`.
    pub fn draws(&self, means: &[f64], stream: &mut Stream) -> Vec<f64> {
        let (centres, mut u) = (batches(self.count, |k| means[k]), vec![ZERO; self.scales.len()]);
        fill_uniform(stream, u.as_flattened_mut());
        let ends = self
            .limits
            .map(|limit| table(u.len(), |i, l| (limit - centres[i][l]) / self.scales[i][l]));
        let runs = self.laws.runs(u.len());
        let errors: Vec<Lanes> = runs
            .flat_map(|(law, at)| {
                quantiles(law, [&ends[0][at.clone()], &ends[1][at.clone()]], &u[at])
            })
            .collect();
        let value = |(k, error): (usize, &f64)| {
            (means[k] + self.scale(k) * error).clamp(self.limits[0], self.limits[1])
        };
        errors.as_flattened()[..self.count].iter().enumerate().map(value).collect()
    }
}

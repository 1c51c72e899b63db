//! A model's latent rows, each taken on its own: a likelihood that is quick to maximise.
//!
//! Correlations between errors and the effects of groups are left out, a family keeps its typical shapes,
//! and an ordered response is split in two at its middle cutpoint. A row then depends only on its
//! first predictor and on its second, the log of its scale, and both are linear in the coordinates. A family
//! may lack the second, and any later ones are held at zero.

use crate::error::{require, Result};
use crate::family::{ends_of, Distribution, Needs, Observations, Predictors, Terms};
use crate::law::Extent;
use crate::linalg::batch::{in_every_lane, Lanes, ZERO};
use crate::linalg::tables::table;
use crate::linalg::{view, Matrix};
use crate::model::{
    Basis, Design, ErrorSpec, FamilySpec, ModelSpec, ParameterBlock, Pattern, UnitSpec,
};
use crate::normal::Bound;
use crate::work;
use std::ops::Range;

/// The step of the central differences that give the curvature, in units of a row's scale.
const STEP: f64 = 1e-4;
/// Rows are evaluated in runs of this many, which stay in cache.
const RUN: usize = 512;

/// One latent row.
struct LatentRow {
    /// Its number in the model.
    source: usize,
    bound: Bound,
    /// Where it had to lie to be recorded.
    limit: Bound,
    count: f64,
    /// Its predictor where every coordinate is zero.
    offset: f64,
    /// The log of its scale where every coordinate is zero.
    log_scale: f64,
    /// Which of the errors' unknown scales is its own, if any.
    unknown_scale: Option<usize>,
}

/// The rows, sorted so that those with one kind of bound and of limits are together.
pub struct SeparateRows {
    rows: Vec<LatentRow>,
    runs: Vec<(Range<usize>, Observations)>,
    family: FamilySpec,
    distribution: Box<dyn Distribution>,
    /// What multiplies the coefficients' coordinates in each row's predictor.
    pub design: Matrix,
    /// What multiplies the other coordinates in its log scale: the scale's coefficients, and then the
    /// logs of the errors' unknown scales.
    pub scale_design: Matrix,
    /// The number of those last ones.
    pub unknown_scales: usize,
}

/// The derivatives of a row's log probability, times its count.
#[derive(Clone, Copy)]
pub struct RowDerivatives {
    /// The slopes in the predictor and in the log scale.
    pub slopes: [f64; 2],
    /// Minus the second derivatives: in the predictor, in both, and in the log scale.
    pub curvature: [f64; 3],
    /// The size of the first of those for one copy, in units of the scale. It is 1 for a normal row
    /// that is seen exactly, and 0 for a row that is predicted with certainty.
    pub information: f64,
    /// How often the row occurs.
    pub count: f64,
}

/// For each cutpoint, the number and the value of the middle one in its set.
fn middle_cutpoints(errors: &ErrorSpec) -> Vec<(u32, f64)> {
    let values = errors.typical_cutpoints();
    let mut middles = Vec::with_capacity(values.len());
    for set in &errors.cutpoints {
        let nearest = |&a: &usize, &b: &usize| set.start[a].abs().total_cmp(&set.start[b].abs());
        let middle = middles.len() + (0..set.start.len()).min_by(nearest).unwrap_or(0);
        middles.extend(std::iter::repeat_n((middle as u32 + 1, values[middle]), set.start.len()));
    }
    middles
}

/// A row's bounds. Those of an ordered class become the side of the middle cutpoint that it is on.
fn split_ends(units: &UnitSpec, row: usize, middles: &[(u32, f64)]) -> [f64; 2] {
    let (lower, upper) = (units.lower[row], units.upper[row]);
    let [below, above] = units.cuts.as_ref().map_or([0, 0], |cuts| cuts[row]);
    let (cut, end) = if below > 0 { (below, lower) } else { (above, upper) };
    if cut == 0 {
        return [lower, upper];
    }
    let (middle, value) = middles[cut as usize - 1];
    let split = end - f64::from(cut) + value;
    if below >= middle {
        [split, f64::INFINITY]
    } else {
        [f64::NEG_INFINITY, split]
    }
}

/// The place among the unknown scales of the one error that row `k` of a pattern has, if it is so.
fn unknown_scale(errors: &ErrorSpec, pattern: &Pattern, k: usize) -> Option<usize> {
    let Pattern::Map(map) = pattern else { return None };
    let mut used = (0..map.ncols()).filter(|&j| map[(k, j)] != 0.0);
    let error = used.next().filter(|_| used.next().is_none())?;
    let earlier =
        errors.covariance.scales.iter().take(error).filter(|scale| scale.is_unknown()).count();
    errors.covariance.scales.get(error)?.is_unknown().then_some(earlier)
}

/// The rows of every `stride`th unit that say anything.
fn sample_rows(spec: &ModelSpec, stride: usize) -> Vec<LatentRow> {
    let (units, errors) = (&spec.units, &spec.errors);
    let (cov, middles) = (errors.covariance.typical(), middle_cutpoints(errors));
    let variances: Vec<_> = units.patterns.iter().map(|x| x.covariance(&cov).diagonal()).collect();
    let mut rows = Vec::new();
    for unit in (0..units.layout.units()).step_by(stride) {
        let (pattern, count) = (units.pattern_of(unit), units.weight_of(unit));
        for (k, source) in units.layout.rows_of(unit).enumerate() {
            let [lower, upper] = split_ends(units, source, &middles);
            let bound = Bound::new(lower, upper);
            let log_scale = (units.scale_of(unit) * variances[pattern][k].sqrt()).ln();
            if count == 0.0 || bound.is_free() || !log_scale.is_finite() {
                continue;
            }
            let ([least, most], offset) = (units.limits_of(source), units.offset_of(source));
            let limit = Bound::new(least, most);
            let unknown_scale = unknown_scale(errors, &units.patterns[pattern], k);
            rows.push(LatentRow { source, bound, limit, count, offset, log_scale, unknown_scale });
        }
    }
    rows
}

impl SeparateRows {
    /// From every `stride`th unit of a regression.
    pub fn new(spec: &ModelSpec, stride: usize) -> Result<SeparateRows> {
        let (given, errors) = (&spec.units.design, &spec.errors);
        let mut rows = sample_rows(spec, stride);
        let kind = |row: &LatentRow| (Extent::of(row.bound), Extent::of(row.limit));
        rows.sort_by_key(kind);
        let family = errors.family.clone().unwrap_or_else(FamilySpec::gaussian);
        let mut runs: Vec<(Range<usize>, Observations)> = Vec::new();
        for run in rows.chunk_by(|a, b| kind(a) == kind(b)).flat_map(|set| set.chunks(RUN)) {
            let first = runs.last().map_or(0, |last| last.0.end);
            let (bounds, limits) =
                (run.iter().map(|row| row.bound), run.iter().map(|row| row.limit));
            runs.push((
                first..first + run.len(),
                Observations::new(bounds, limits, family.properties.is_count),
            ));
        }

        let picked = given.build(rows.len(), |j, out| {
            let column = given.column(j);
            out.iter_mut().zip(&rows).for_each(|(entry, row)| *entry = column[row.source]);
        });
        let prior = spec.regression_prior();
        require(prior.is_some(), "Only the prior of a regression can be widened.")?;
        let (design, offset) = Basis::new(prior.expect("it was just checked"), given.cols())?
            .transform(&Design::new(vec![view(&picked)])?, rows.len(), <[f64]>::copy_from_slice)?;
        for (row, offset) in rows.iter_mut().zip(offset) {
            row.offset += offset;
        }

        let terms = family.columns.first().map_or(0, Range::len);
        let unknown_scales = errors.covariance.unknown_scales().count();
        let mut scale_design = Matrix::from_fn(rows.len(), terms + unknown_scales, |i, j| {
            f64::from(rows[i].unknown_scale.is_some_and(|place| terms + place == j))
        });
        let (typical, columns) = (
            family.at(&in_every_lane(&family.typical_values()), false),
            spec.units.later_columns(),
        );
        for (i, row) in rows.iter_mut().enumerate().filter(|_| terms > 0) {
            let predictors: Vec<f64> = columns[..terms].iter().map(|x| x[row.source]).collect();
            let origin = predictors.iter().zip(&typical.coefficients).map(|(x, by)| x * by[0]);
            row.log_scale += origin.sum::<f64>();
            let pulled = family.pull_back(&in_every_lane(&predictors));
            pulled.iter().enumerate().for_each(|(j, entry)| scale_design[(i, j)] = entry[0]);
        }
        let distribution = typical.distribution;
        Ok(SeparateRows { rows, runs, family, distribution, design, scale_design, unknown_scales })
    }

    /// The terms of a run of rows. Row i has the predictor and the added log scale `at(i, lane)`.
    fn terms(
        &self,
        (run, seen): &(Range<usize>, Observations),
        needs: Needs,
        at: impl Fn(usize, usize) -> [f64; 2],
    ) -> Terms {
        let (rows, first) = (&self.rows[run.clone()], run.start);
        let mut values = vec![
            table(rows.len(), |i, l| at(first + i, l)[0]),
            table(rows.len(), |i, l| rows[i].log_scale + at(first + i, l)[1]),
        ];
        values.resize(1 + self.family.columns.len(), vec![ZERO]);
        let offsets = rows.iter().map(|row| row.offset).collect();
        seen.terms(&*self.distribution, &Predictors { offsets, values }, needs)
    }

    /// Each row's derivatives, at these predictors and added log scales.
    pub fn derivatives(&self, [predictors, logs]: &[Vec<f64>; 2]) -> Vec<RowDerivatives> {
        const MOVED_PREDICTOR: Lanes = [0.0, STEP, -STEP, 0.0, 0.0, 0.0, 0.0, 0.0];
        const MOVED_SCALE: Lanes = [0.0, 0.0, 0.0, STEP, -STEP, 0.0, 0.0, 0.0];
        let spread = |(row, log): (&LatentRow, &f64)| {
            self.family.nearest_box(ends_of(row.bound), row.log_scale + log).sd
        };
        let scales: Vec<f64> = self.rows.iter().zip(logs).map(spread).collect();
        let needs = Needs { log: false, slopes: 1 + self.family.columns.len().min(1) };
        let each_run = work::map(&self.runs, |run| {
            let Terms { slopes, .. } = self.terms(run, needs, |i, l| {
                [predictors[i] + scales[i] * MOVED_PREDICTOR[l], logs[i] + MOVED_SCALE[l]]
            });
            let derivatives = |(k, i): (usize, usize)| {
                let (by_predictor, by_scale) =
                    (&slopes[0][k], slopes.get(1).map_or(&ZERO, |all| &all[k]));
                let (count, scale) = (self.rows[i].count, scales[i]);
                let fall =
                    |slopes: &Lanes, lane: usize| (slopes[lane + 1] - slopes[lane]) / (2.0 * STEP);
                let curvature =
                    [fall(by_predictor, 1) / scale, fall(by_predictor, 3), fall(by_scale, 3)];
                RowDerivatives {
                    slopes: [count * by_predictor[0], count * by_scale[0]],
                    curvature: curvature.map(|entry| count * entry),
                    information: (curvature[0] * scale * scale).abs(),
                    count,
                }
            };
            run.0.clone().enumerate().map(derivatives).collect::<Vec<_>>()
        });
        each_run.concat()
    }

    /// The gain in log likelihood from moving the predictors and log scales `from` a point `along` a
    /// direction, by each of the `lengths`. The first length must be zero. Each row's gain is taken
    /// before the sum, so that small gains are not lost to rounding.
    pub fn gains(&self, from: &[Vec<f64>; 2], along: &[Vec<f64>; 2], lengths: Lanes) -> Lanes {
        let each_run = work::map(&self.runs, |run| {
            let at = |i: usize, l: usize| [0, 1].map(|k| from[k][i] + lengths[l] * along[k][i]);
            let logs = self.terms(run, Needs::LOG, at).log;
            logs.iter().zip(&self.rows[run.0.clone()]).fold(ZERO, |sum, (log, row)| {
                std::array::from_fn(|l| sum[l] + row.count * (log[l] - log[0]))
            })
        });
        each_run.iter().fold(ZERO, |sum, gain| std::array::from_fn(|l| sum[l] + gain[l]))
    }
}

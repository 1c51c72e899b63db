//! Units whose responses follow a [`Family`](crate::family::Family).

use super::interface::{total, Evaluation, Factor, Pass, Shifts};
use crate::family::{Needs, Observations, Predictors, Terms};
use crate::law::Extent;
use crate::linalg::batch::{lanes, Lanes, LANES, ZERO};
use crate::linalg::tables::{amend, ln, table};
use crate::linalg::{BatchMatrix, View};
use crate::model::{FamilyAt, FamilyPoint, FamilyRows, Noise, Part, SHAPE_STEP};
use crate::normal::Bound;
use crate::simd::{add_scaled, kernel};
use std::borrow::Cow;
use std::ops::Range;
use std::sync::Arc;

/// What a predictor after the first adds up, for the units of one factor.
struct LaterPredictor {
    /// Each unit's known part. Empty if the predictor is the same for all units.
    offsets: Vec<f64>,
    design: BatchMatrix,
    /// The places of the design's coefficients among the family's.
    columns: Range<usize>,
    /// The factor's rows that hold the predictor's grouping terms. Empty if it has none.
    rows: Range<usize>,
}

impl LaterPredictor {
    /// The predictor, from what all units have in `common`, the family's `coefficients` and the factor's `rows`.
    fn values(&self, common: Lanes, coefficients: &[Lanes], rows: &[Lanes]) -> Vec<Lanes> {
        if self.offsets.is_empty() {
            return vec![common];
        }
        let mut sums = vec![ZERO; self.offsets.len()];
        if !self.columns.is_empty() {
            self.design.times(&coefficients[self.columns.clone()], &mut sums);
        }
        let effects = rows[self.rows.clone()].as_flattened();
        add_scaled(&mut sums.as_flattened_mut()[..effects.len()], 1.0, effects);
        amend(&mut sums, &self.offsets, move |sum, offset, l| sum + (offset + common[l]));
        sums
    }
}

/// Units of one kind. Its rows are every unit's first, and then those of each later predictor that has rows.
pub struct FamilyFactor {
    pattern: usize,
    rows: Vec<usize>,
    seen: Observations,
    /// The first predictor is the offset plus the rate times the row's value.
    offsets: Vec<f64>,
    rates: Vec<f64>,
    later: Vec<LaterPredictor>,
    weights: Vec<f64>,
    /// Each weight times its unit's rate.
    slope_weights: Vec<f64>,
    seconds: f64,
    /// The log of the errors' scale and the family's point, if θ is fixed.
    known: Option<(f64, Arc<FamilyPoint>)>,
}

kernel! {
    fn weigh<F>(out: &mut [Lanes], terms: &[Lanes], weights: &[f64]) {
        for ((out, term), &weight) in out.iter_mut().zip(terms).zip(weights) {
            *out = lanes!(l => weight * term[l]);
        }
    }
}

impl FamilyFactor {
    /// Some scalar `rows` of a part, in rising order, as factors of at most `size` units, or none if it has no
    /// family. The part starts at the model's row `first_row`. `known` is the errors, if θ is fixed.
    pub fn some(
        part: &Part,
        rows: &[usize],
        first_row: usize,
        known: Option<&Noise>,
        size: usize,
    ) -> Vec<Self> {
        let Some(family) = part.family.as_deref() else { return Vec::new() };
        let known = known.and_then(|noise| FamilyAt::new(part, noise, false));
        let known = known.map(|at| (at.log_sd, Arc::new(at.point)));
        let factor = |units: &[usize]| FamilyFactor {
            known: known.clone(),
            ..FamilyFactor::new(family, units, (&part.bounds, &part.weight), first_row)
        };
        let firsts = rows.iter().filter(|&row| row % family.stride() == 0);
        let sets = family.sets_among(firsts.map(|row| row / family.stride()));
        sets.iter().flat_map(|set| set.chunks(size)).map(factor).collect()
    }

    fn new(
        family: &FamilyRows,
        units: &[usize],
        (bounds, weights): (&[Bound], &[f64]),
        first_row: usize,
    ) -> FamilyFactor {
        let (count, stride, seen) =
            (units.len(), family.stride(), family.observations(units, bounds));
        let each = |value: &dyn Fn(usize) -> f64| units.iter().map(|&unit| value(unit)).collect();
        let later = |(k, columns): (usize, &Range<usize>)| LaterPredictor {
            offsets: if family.varies(k) {
                each(&|unit| family.offset(k, unit, bounds))
            } else {
                Vec::new()
            },
            design: BatchMatrix::new(count, columns.len(), |i, j| {
                family.design[(units[i], columns.start + j)]
            }),
            columns: columns.clone(),
            rows: family.place_of(k).map_or(0..0, |place| place * count..(place + 1) * count),
        };
        let rows = |place: usize| units.iter().map(move |unit| first_row + unit * stride + place);
        let evaluations = 1
            + usize::from(seen.events.extent == Extent::Interval)
            + usize::from(seen.limits.is_some());
        FamilyFactor {
            pattern: family.pattern,
            rows: (0..stride).flat_map(rows).collect(),
            seen,
            offsets: each(&|unit| family.offset(0, unit, bounds)),
            rates: each(&|unit| family.rates[unit]),
            later: (1..).zip(&family.spec.columns).map(later).collect(),
            weights: each(&|unit| weights[unit * stride]),
            slope_weights: each(&|unit| weights[unit * stride] * family.rates[unit]),
            seconds: family.spec.row_seconds() * (count * evaluations) as f64,
            known: None,
        }
    }

    /// The units' predictors, where the factor's rows have these `values`.
    fn predictors(&self, log_sd: Lanes, point: &FamilyPoint, values: &[Lanes]) -> Predictors {
        let mut all = Vec::with_capacity(1 + self.later.len());
        all.push(values[..self.rates.len()].to_vec());
        amend(&mut all[0], &self.rates, |value, rate, _| rate * value);
        for (k, later) in self.later.iter().enumerate() {
            all.push(later.values(if k == 0 { log_sd } else { ZERO }, &point.coefficients, values));
        }
        Predictors { offsets: self.offsets.clone(), values: all }
    }

    /// Writes or adds the gradients that the later predictors' `slopes` give.
    fn pull_back_later(&self, slopes: &mut [Vec<Lanes>], at: &mut Evaluation) {
        if let Some((sum, slopes)) = at.by_cov.first_mut().zip(slopes.first()) {
            let by_log_sd = total(slopes, &self.weights);
            (0..LANES).for_each(|l| sum[l] += 0.5 * by_log_sd[l] / at.cov[0][l]);
        }
        for (later, slopes) in self.later.iter().zip(slopes) {
            weigh(&mut at.values[later.rows.clone()], slopes, &self.weights);
            if !at.by_family.is_empty() && !later.columns.is_empty() {
                amend(slopes, &self.weights, |slope, weight, _| weight * slope);
                later.design.add_transposed(slopes, &mut at.by_family[later.columns.clone()]);
            }
        }
    }
}

impl Factor for FamilyFactor {
    fn pattern(&self) -> usize {
        self.pattern
    }

    fn rows(&self) -> &[usize] {
        &self.rows
    }

    fn seconds(&self) -> f64 {
        self.seconds
    }

    fn evaluate(&self, mut at: Evaluation) -> Lanes {
        let (log_sd, point) = match &self.known {
            Some((log_sd, point)) => ([*log_sd; LANES], &**point),
            None => (
                ln(vec![at.cov[0]])[0].map(|log| 0.5 * log),
                at.family.expect("the family moves with θ"),
            ),
        };
        let (count, predictors) = (self.rates.len(), self.predictors(log_sd, point, at.values));
        let mut seen = Cow::Borrowed(&self.seen);
        if !at.widths.is_empty() && self.seen.events.extent == Extent::Interval {
            seen.to_mut().events.widths =
                table(count, |i, l| at.widths[i][l] * self.rates[i].abs());
        }
        if matches!(at.pass, Pass::Log) {
            let log = seen.terms(&*point.distribution, &predictors, Needs::LOG).log;
            weigh(at.logs, &log, &self.weights);
            return total(&log, &self.weights);
        }
        let moves_later =
            !at.by_cov.is_empty() || !at.by_family.is_empty() || self.rows.len() > count;
        let needs = Needs {
            log: !matches!(at.pass, Pass::Gradient) || !point.stepped.is_empty(),
            slopes: if moves_later { predictors.values.len() } else { 1 },
        };
        let Terms { log, mut slopes, by_log_width } =
            seen.terms(&*point.distribution, &predictors, needs);
        weigh(at.values, &slopes[0], &self.slope_weights);
        weigh(at.logs, &log, &self.weights);
        weigh(at.widths, &by_log_width, &self.weights);
        self.pull_back_later(&mut slopes[1..], &mut at);
        let by_shapes = at.by_family.iter_mut().skip(point.coefficients.len());
        for (sum, stepped) in by_shapes.zip(&point.stepped) {
            let mut gains = seen.terms(&**stepped, &predictors, Needs::LOG).log;
            amend(&mut gains, &log, |moved, log, l| moved - log[l]);
            add_scaled(sum, 1.0 / SHAPE_STEP, &total(&gains, &self.weights));
        }
        total(&log, &self.weights)
    }
}

/// The log likelihood of the units that follow a part's family, at one θ and under each column of linear
/// `predictors`. It is zero if the part has no family.
pub fn family_log_likelihoods(part: &Part, noise: &Noise, predictors: View) -> Vec<f64> {
    let (mut sums, last) = (vec![0.0; predictors.ncols()], predictors.ncols().saturating_sub(1));
    let rows: Vec<usize> = (0..part.layout.scalars).collect();
    for factor in FamilyFactor::some(part, &rows, 0, Some(noise), 192) {
        for (k, sums) in sums.chunks_mut(LANES).enumerate() {
            let mut values = table(factor.rows.len(), |i, l| {
                predictors[(factor.rows[i], last.min(LANES * k + l))]
            });
            let (shifts, scratch) = (&mut Shifts::default(), &mut Vec::new());
            add_scaled(
                sums,
                1.0,
                &factor.evaluate(Evaluation {
                    pass: Pass::Log,
                    ..Evaluation::value(&mut values, shifts, scratch)
                }),
            );
        }
    }
    sums
}

//! Single rows whose errors follow a [`Law`](crate::law::Law).

use super::{Evaluation, Factor, Pass};
use crate::law::{ErrorScales, Extent, RowSet, Want};
use crate::linalg::batch::{mul_add, Lanes, LANES, ZERO};
use crate::linalg::tables::{ln, table};
use crate::linalg::BatchMatrix;
use crate::model::law::NUDGE;
use crate::model::{LawPoint, LawRows, Noise, Part};
use crate::simd::{add_scaled, kernel};
use std::sync::Arc;

/// Rows of one kind.
pub struct General {
    pattern: usize,
    rows: Vec<usize>,
    kind: RowSet,
    lower: Vec<f64>,
    /// Empty unless they are intervals.
    width: Vec<f64>,
    count: Vec<f64>,
    scale_design: BatchMatrix,
    seconds: f64,
    /// The errors' variance and their law, if those are known.
    known: Option<(f64, Arc<LawPoint>)>,
}

kernel! {
    /// Σ count · term.
    pub(super) fn total<F>(terms: &[Lanes], count: &[f64]) -> Lanes {
        let mut sum = ZERO;
        for (term, &count) in terms.iter().zip(count) {
            sum = mul_add::<F>([count; LANES], *term, sum);
        }
        sum
    }
}

kernel! {
    fn weigh<F>(out: &mut [Lanes], terms: &[Lanes], count: &[f64]) {
        for ((out, term), &count) in out.iter_mut().zip(terms).zip(count) {
            *out = crate::linalg::batch::lanes!(l => count * term[l]);
        }
    }
}

impl General {
    /// A part's scalars as factors of at most `size` rows. The part starts at the model's row `offset`.
    pub fn all(
        law: &LawRows,
        part: &Part,
        offset: usize,
        known: Option<&Noise>,
        size: usize,
    ) -> Vec<General> {
        let known = known.map(|noise| (noise, Arc::new(law.spec.shared(&noise.law, false))));
        let factor = |rows: &[usize]| {
            let (kind, pattern) = (law.describe(part, rows), part.pattern[rows[0]] as usize);
            let (bounds, terms) =
                (|| rows.iter().map(|&row| part.bounds[row]), law.spec.scale_terms());
            let ends =
                usize::from(kind.extent == Extent::Interval) + usize::from(!kind.limits.is_empty());
            General {
                pattern,
                rows: rows.iter().map(|row| offset + row).collect(),
                lower: bounds().map(|bound| bound.lower).collect(),
                width: bounds()
                    .filter(|_| kind.extent == Extent::Interval)
                    .map(|bound| bound.width)
                    .collect(),
                count: rows.iter().map(|&row| part.weight[row]).collect(),
                scale_design: BatchMatrix::new(rows.len(), terms, |i, j| {
                    law.scale_design[(rows[i], j)]
                }),
                seconds: law.spec.row_seconds() * (rows.len() * (1 + ends)) as f64,
                known: known.as_ref().map(|(noise, point)| (noise.cov[pattern][0], point.clone())),
                kind,
            }
        };
        law.sets(0..part.layout.scalars).flat_map(|set| set.chunks(size)).map(factor).collect()
    }
}

impl Factor for General {
    fn pattern(&self) -> usize {
        self.pattern
    }

    fn rows(&self) -> &[usize] {
        &self.rows
    }

    fn seconds(&self) -> f64 {
        self.seconds
    }

    fn evaluate(&self, at: Evaluation) -> Lanes {
        let (variance, point) = match &self.known {
            Some((variance, point)) => ([*variance; LANES], &**point),
            None => (at.cov[0], at.law.expect("the law moves with θ")),
        };
        let (rows, terms) = (self.rows.len(), point.coefficients.len());
        let common = ln(vec![variance])[0].map(|log| 0.5 * log);
        let mut log_scales = vec![common; if terms > 0 { rows } else { 1 }];
        if terms > 0 {
            self.scale_design.times(&point.coefficients, &mut log_scales);
            log_scales = table(rows, |i, l| log_scales[i][l] + common[l]);
        }
        let scales = ErrorScales::new(log_scales);
        let gaps = table(rows, |i, l| self.lower[i] - at.values[i][l]);
        let widths = match at.widths.get(..self.width.len()) {
            Some(moved) => moved.to_vec(),
            None => table(self.width.len(), |i, _| self.width[i]),
        };
        let is_valued = !matches!(at.pass, Pass::Gradient) || !point.nudged.is_empty();
        let want = if is_valued { Want::Both } else { Want::Slopes };
        let with_scale = !at.by_cov.is_empty() || (terms > 0 && !at.by_law.is_empty());
        let own = self.kind.terms(&*point.law, [&gaps, &widths], &scales, want, with_scale);
        weigh(at.values, &own.by_predictor, &self.count);
        weigh(at.logs, &own.log, &self.count);
        weigh(at.widths, &own.by_log_width, &self.count);
        if let Some(sum) = at.by_cov.first_mut() {
            let by_log_sd = total(&own.by_log_scale, &self.count);
            (0..LANES).for_each(|l| sum[l] += 0.5 * by_log_sd[l] / variance[l]);
        }
        if !at.by_law.is_empty() {
            let (by_coefficients, by_shapes) = at.by_law.split_at_mut(terms);
            if terms > 0 {
                let weighed = table(rows, |i, l| self.count[i] * own.by_log_scale[i][l]);
                self.scale_design.add_transposed(&weighed, by_coefficients);
            }
            for (law, sum) in point.nudged.iter().zip(by_shapes) {
                let moved =
                    self.kind.terms(&**law, [&gaps, &widths], &scales, Want::Log, false).log;
                let gains = table(rows, |i, l| moved[i][l] - own.log[i][l]);
                add_scaled(sum, 1.0 / NUDGE, &total(&gains, &self.count));
            }
        }
        total(&own.log, &self.count)
    }
}

/// The log likelihood of a part's scalars at one θ, under each column of linear `predictors`.
pub fn log_likelihoods(
    law: &LawRows,
    part: &Part,
    noise: &Noise,
    predictors: crate::linalg::View,
) -> Vec<f64> {
    let (mut sums, last) = (vec![0.0; predictors.ncols()], predictors.ncols().saturating_sub(1));
    for factor in General::all(law, part, 0, Some(noise), 192) {
        for (k, sums) in sums.chunks_mut(LANES).enumerate() {
            let mut values = table(factor.rows.len(), |i, l| {
                predictors[(factor.rows[i], last.min(LANES * k + l))]
            });
            let own = factor.evaluate(Evaluation {
                pass: Pass::Value,
                cov: &[],
                by_cov: &mut [],
                cutpoints: &[],
                by_cutpoints: &mut [],
                law: None,
                by_law: &mut [],
                widths: &mut [],
                values: &mut values,
                logs: &mut [],
                shifts: &mut Default::default(),
                scratch: &mut Vec::new(),
            });
            add_scaled(sums, 1.0, &own);
        }
    }
    sums
}

//! What a law adds to a model's rows: the predictors of their scales, and their limits.

use super::{LawPoint, LawSpec};
use crate::error::{require, Result};
use crate::law::{Extent, RowSet};
use crate::linalg::Matrix;
use crate::model::{Noise, ParameterBlock, Part, Pattern, UnitSpec};
use crate::normal::Bound;
use std::ops::Range;

/// What the scalar factors have besides their bounds, in a model with a law. All of them follow it.
#[derive(Clone, Debug)]
pub struct LawRows {
    /// The law.
    pub spec: LawSpec,
    /// The predictors of the log scale.
    pub scale_design: Matrix,
    /// As in [`RowSet::limits`], for every row.
    pub limits: Vec<Bound>,
    /// Whether every row's log probability is concave in its predictor.
    pub is_log_concave: bool,
    /// The rows of each set, in rising order. Moving a cutpoint changes no row's kind of bound.
    sets: Vec<Vec<usize>>,
}

impl LawRows {
    /// For the scalars of a `part` that was made from these `units`.
    pub fn new(spec: &LawSpec, units: &UnitSpec, part: &Part) -> LawRows {
        let source = |row: usize| part.source[row] as usize;
        let limit = |row: usize| {
            let [a, b] = units
                .limits_of(source(row))
                .map(|end| part.gain[row] * end - part.bounds[row].lower);
            Bound::new(a.min(b), a.max(b))
        };
        let (rows, design) = (part.layout.scalars, units.scale_design);
        let limits: Vec<Bound> = (0..rows).map(limit).collect();
        let entry = |i: usize, j: usize| design.map_or(0.0, |design| design[(source(i), j)]);
        let is_normal = spec.shared(&spec.typical_values(), false).law.is_normal();
        let key = |&row: &usize| {
            (part.pattern[row], Extent::of(part.bounds[row]), Extent::of(limits[row]))
        };
        let mut sorted: Vec<usize> = (0..rows).collect();
        sorted.sort_by_key(key);
        LawRows {
            sets: sorted.chunk_by(|a, b| key(a) == key(b)).map(<[usize]>::to_vec).collect(),
            spec: spec.clone(),
            scale_design: Matrix::from_fn(rows, spec.scale_terms(), entry),
            is_log_concave: spec.family.is_log_concave
                && (is_normal || limits.iter().all(|own| own.is_free())),
            limits,
        }
    }

    /// Some of the rows, in sets that share a pattern and kinds of bound and limits. A set may be empty.
    pub fn sets(&self, rows: Range<usize>) -> impl Iterator<Item = &[usize]> {
        self.sets.iter().map(move |set| {
            let place = |end: usize| set.partition_point(|&row| row < end);
            &set[place(rows.start)..place(rows.end)]
        })
    }

    /// Some rows of one such set.
    pub fn describe(&self, part: &Part, rows: &[usize]) -> RowSet {
        RowSet {
            extent: Extent::of(part.bounds[rows[0]]).unwrap_or(Extent::HalfLine),
            sign: rows.iter().map(|&row| part.gain[row].signum()).collect(),
            limits: rows
                .iter()
                .map(|&row| self.limits[row])
                .filter(|limit| !limit.is_free())
                .collect(),
        }
    }

    /// The log of each of these rows' scales at one θ, where the law is at `point`.
    pub fn log_scales(
        &self,
        part: &Part,
        noise: &Noise,
        point: &LawPoint,
        rows: Range<usize>,
    ) -> Vec<f64> {
        let common: Vec<f64> = noise.sd.iter().map(|sd| sd.ln()).collect();
        let mut logs: Vec<f64> =
            rows.clone().map(|row| common[part.pattern[row] as usize]).collect();
        for (j, coefficient) in point.coefficients.iter().enumerate() {
            let column = crate::linalg::column(crate::linalg::view(&self.scale_design), j);
            crate::simd::add_scaled(&mut logs, coefficient[0], &column[rows.clone()]);
        }
        logs
    }
}

impl Part {
    /// Whether its errors' density is not log-concave, so that a far row can be dismissed as an outlier.
    pub fn has_heavy_tails(&self) -> bool {
        self.law.as_ref().is_some_and(|law| !law.spec.family.is_log_concave)
    }
}

impl UnitSpec<'_> {
    /// A row's limits.
    pub fn limits_of(&self, row: usize) -> [f64; 2] {
        let Some([lower, upper]) = &self.limits else { return [f64::NEG_INFINITY, f64::INFINITY] };
        [lower[row], upper[row]]
    }

    /// The predictors of a row's log scale.
    pub fn scale_predictors(&self, row: usize) -> Vec<f64> {
        self.scale_design.iter().flat_map(|design| design.row(row).iter().copied()).collect()
    }

    /// Checks what only a model with a `law` may have.
    pub(in crate::model) fn check_law(&self, law: Option<&LawSpec>) -> Result<()> {
        let (rows, terms) = (self.design.rows(), law.map_or(0, LawSpec::scale_terms));
        require(
            self.scale_design.map_or(terms == 0, |own| own.shape() == (rows, terms) && own.is_all_finite()),
            "`scale_design` needs finite values, a row for each row and a column for each coefficient.",
        )?;
        let is_sound = |[lower, upper]: &[std::borrow::Cow<[f64]>; 2]| {
            [lower.len(), upper.len()] == [rows; 2]
                && lower.iter().zip(upper.iter()).all(|(a, b)| a < b)
        };
        require(
            self.limits
                .as_ref()
                .is_none_or(|own| law.is_some() && self.cuts.is_none() && is_sound(own)),
            "Limits need a law and no cutpoints, and each lower one must be below its upper.",
        )?;
        let is_plain = |pattern: &Pattern| match pattern {
            Pattern::Map(map) => map.as_slice() == [1.0],
            Pattern::Cov(_) => true,
        };
        require(
            law.is_none() || self.patterns.iter().all(is_plain),
            "A law is for units of one row.",
        )
    }
}

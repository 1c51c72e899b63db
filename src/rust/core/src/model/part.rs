//! Some of a model's units, as normal boxes that are ready for inference.

use super::cuts::Cut;
use super::family::rows::FamilyRows;
use super::layout::Layout;
use crate::linalg::Matrix;
use crate::normal::Bound;
use std::borrow::Cow;
use std::ops::Range;
use std::sync::Arc;

/// Some of the units, scalars first, each in order of first appearance.
#[derive(Clone, Debug, Default)]
pub struct Part {
    /// The units' sizes.
    pub layout: Layout,
    /// Each row's bounds. The sign is 1 for scalars and for rows seen exactly.
    pub bounds: Vec<Bound>,
    /// How each row's bounds move. Empty in a model without cutpoints.
    pub cuts: Vec<Option<Cut>>,
    /// The power to which the likelihood of each row's unit is raised.
    pub weight: Vec<f64>,
    /// Each unit's pattern.
    pub pattern: Vec<u32>,
    /// The total weight of each pattern's units.
    pub pattern_weights: Vec<f64>,
    /// Each unit's number in the caller's order.
    pub origin: Vec<u32>,
    /// The caller's design row behind each row.
    pub source: Vec<u32>,
    /// What multiplies that design row. It is zero for the extra row of skewed errors, and for the
    /// row of a family's later predictor.
    pub gain: Vec<f64>,
    /// The part of each row's linear predictor, times its gain, that has been moved into its bounds.
    pub known: Vec<f64>,
    /// Whether any weight differs from one.
    pub is_weighted: bool,
    /// The family that the scalars follow. They then include the rows that are seen exactly.
    pub family: Option<Arc<FamilyRows>>,
}

impl Part {
    /// A row's cut, if it has one.
    pub fn cut(&self, row: usize) -> Option<&Cut> {
        self.cuts.get(row)?.as_ref()
    }

    /// The same units, with their bounds at these cutpoints.
    pub fn at(&self, cutpoints: &[f64]) -> Cow<'_, Part> {
        if cutpoints.is_empty() {
            return Cow::Borrowed(self);
        }
        let mut moved = self.clone();
        for (bound, cut) in moved.bounds.iter_mut().zip(&mut moved.cuts) {
            cut.iter_mut().for_each(|cut| cut.move_bound(bound, cutpoints));
        }
        Cow::Owned(moved)
    }

    /// The number of consecutive scalar rows that belong to one of the caller's units.
    pub fn stride(&self) -> usize {
        self.family.as_ref().map_or(1, |family| family.stride())
    }

    /// Which of the family's predictors a row stands for.
    pub fn predictor_of(&self, row: usize) -> usize {
        let family = self.family.as_ref().filter(|_| row < self.layout.scalars);
        family.map_or(0, |family| family.row_predictors[row % family.stride()])
    }

    /// Runs of units for threads to share. No run parts the rows of one of the caller's units.
    pub fn pieces(&self) -> Vec<Range<usize>> {
        self.layout.pieces_in_steps(self.stride())
    }

    /// Whether its family is not log-concave, so that a far row can be dismissed as an outlier.
    pub fn has_heavy_tails(&self) -> bool {
        self.family.as_ref().is_some_and(|family| !family.spec.is_log_concave(false))
    }

    /// Writes this part's rows of a column of the caller's, which has `value(row)`, times their gains.
    pub fn gather(&self, out: &mut [f64], value: impl Fn(usize) -> f64) {
        for ((out, &source), gain) in out.iter_mut().zip(&self.source).zip(&self.gain) {
            *out = gain * value(source as usize);
        }
    }

    /// Moves a known part of each row's linear predictor into its bounds.
    pub fn subtract(&mut self, known: &[f64]) {
        self.bounds
            .iter_mut()
            .zip(known)
            .for_each(|(bound, known)| bound.lower -= bound.sign * known);
        self.known.iter_mut().zip(known).for_each(|(total, known)| *total += known);
    }

    /// The values of rows seen exactly.
    pub fn values(&self) -> Vec<f64> {
        self.bounds.iter().map(|bound| bound.lower).collect()
    }

    /// A vector over rows, times their weights.
    pub fn weigh_rows<'a>(&self, values: &'a [f64]) -> Cow<'a, [f64]> {
        if self.is_weighted {
            values.iter().zip(&self.weight).map(|(value, weight)| value * weight).collect()
        } else {
            values.into()
        }
    }

    /// A copy of a matrix with one column per row of this part, times their weights.
    pub fn weigh_columns(&self, matrix: crate::linalg::View) -> Matrix {
        let mut weighed = crate::linalg::owned(matrix);
        if self.is_weighted {
            weighed
                .column_iter_mut()
                .zip(&self.weight)
                .for_each(|(mut column, &weight)| column *= weight);
        }
        weighed
    }

    /// A packed matrix, each block times its weight raised to `power`.
    pub fn weigh<'a>(&self, packed: &'a [f64], power: i32) -> Cow<'a, [f64]> {
        let mut weighed = Cow::Borrowed(packed);
        if self.is_weighted {
            let entries = weighed.to_mut();
            let scalars = entries[..self.layout.scalars].iter_mut().zip(&self.weight);
            match power {
                1 => scalars.for_each(|(entry, weight)| *entry *= weight),
                _ => scalars.for_each(|(entry, weight)| *entry *= weight.powi(power)),
            }
            self.layout.blocks().for_each(|block| {
                entries[block.packed]
                    .iter_mut()
                    .for_each(|entry| *entry *= self.weight[block.rows.start].powi(power))
            });
        }
        weighed
    }

    /// The caller's unit behind each row.
    pub fn row_origins(&self) -> impl Iterator<Item = usize> + '_ {
        self.layout
            .all()
            .flat_map(move |block| block.rows.map(move |_| self.origin[block.unit] as usize))
    }

    /// The sum of the rows' weights.
    pub fn total_rows(&self) -> f64 {
        self.weight.iter().sum()
    }

    /// The scalar rows with two finite bounds, as (row, width).
    pub fn two_sided(&self) -> Vec<(usize, f64)> {
        self.bounds[..self.layout.scalars]
            .iter()
            .map(|bound| bound.width)
            .enumerate()
            .filter(|(_, width)| width.is_finite())
            .collect()
    }
}

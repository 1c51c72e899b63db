//! The Gaussian of a regression with effects for the levels of some groups, held by its sparse precision.
//!
//! The fixed coefficients are a [`Coefficients`], which keeps their digits. Raw coefficients are in the
//! caller's order; the factor and the designs have the order of elimination, with the fixed ones last.

mod at;
mod design;
mod level_draws;
mod levels;
mod order;
mod point_sums;
mod prior;
mod request;
mod whitening;

pub use levels::{LevelMap, LevelState};
pub use prior::{GroupedPrior, TermPrecision, TermPrior};
pub use request::LevelRequest;

use super::coefficient::Coefficients;
use super::{
    Detail, Gaussian, Layout, Moments, Noise, Part, Profile, Reduced, Space, Spread, Summary,
    UnitSpec, Units,
};
use crate::error::{lost, require, Result};
use crate::limits::{Limits, FLOP, KERNEL, STREAM};
use crate::linalg::sparsity::Sparsity;
use crate::linalg::{self, view, view_mut, BatchMatrix, Matrix, View, ViewMut};
use crate::work;
use design::{EffectRows, RowSource};
use order::Placed;
use std::ops::Range;
use std::sync::{Arc, OnceLock};

/// Nominal seconds for one multiplication in a sparse matrix, whose entry must be looked up.
const SCATTERED: f64 = 5.0 * STREAM;

/// The effects' design for the rows of the points, or of the factors.
struct GroupedRows {
    effects: EffectRows,
    /// For each unit, the places in the sparse precision of each pair of its effects.
    pairs: Vec<u32>,
}

/// A regression with groups.
pub struct Grouped {
    /// The prior.
    pub prior: GroupedPrior,
    fixed: Coefficients,
    placed: Vec<Placed>,
    sparsity: Sparsity,
    points: GroupedRows,
    factors: GroupedRows,
    /// The fixed coefficients and then each level, as blocks.
    blocks: Arc<Layout>,
    /// The inverse of [`Self::fixed_basis`], once it is needed.
    inverse_basis: OnceLock<Matrix>,
}

impl Grouped {
    /// Transforms the design, and analyses the precision's sparsity.
    pub fn new(
        spec: &UnitSpec,
        prior: &GroupedPrior,
        units: &mut Units,
        limits: &Limits,
    ) -> Result<Grouped> {
        let (groups, cols) = (&spec.groups, spec.design.cols());
        prior.check(groups)?;
        let mut terms = prior.terms.iter().zip(groups);
        require(
            cols > 0 && !groups.is_empty() && terms.all(|(term, members)| members.level.iter().all(|&level| term.knows(level))),
            "A grouped model needs a fixed coefficient, and a known level of each term in each unit.",
        )?;
        let width: f64 = prior.terms.iter().map(|term| term.size() as f64).sum();
        let effects: f64 =
            prior.terms.iter().map(|term| term.effects() as f64 * (term.size() + 8) as f64).sum();
        limits.reserve(
            units.rows() as f64 * (2.0 * (cols as f64 + width) + 0.25 * width * width + 12.0)
                + effects,
            "This grouped design",
            "Use fewer rows, predictors or random slopes.",
        )?;
        let (placed, sparsity) = order::analyse(prior, groups, cols, limits)?;
        require(sparsity.places() < u32::MAX as usize, "There are too many crossed levels.")?;
        let fixed = Coefficients::new(&spec.design, &prior.fixed, units, limits)?;
        let rows = |part: &Part, dense: View| {
            let sources = part.row_origins().enumerate().map(|(i, unit)| {
                let predictor = part.predictor_of(i);
                let gain = if predictor == 0 { part.gain[i] } else { 1.0 };
                RowSource { unit, row: part.source[i] as usize, predictor, gain }
            });
            let effects = EffectRows::new(&prior.terms, &placed, groups, sources, dense);
            GroupedRows { pairs: effects.pairs(&part.layout, &sparsity), effects }
        };
        let (points, factors) =
            (rows(&units.points, fixed.point_rows()), rows(&units.factors, fixed.factor_rows()));
        let squares =
            |rows: &GroupedRows| crate::simd::dot(&rows.effects.values, &rows.effects.values);
        if !(squares(&points) + squares(&factors)).is_finite() {
            return Err(lost("the predictors of the grouping terms"));
        }
        let sizes =
            prior.terms.iter().flat_map(|term| std::iter::repeat_n(term.size(), term.levels));
        let blocks = Arc::new(Layout::new(0, [cols].into_iter().chain(sizes)));
        Ok(Grouped {
            prior: prior.clone(),
            fixed,
            placed,
            sparsity,
            points,
            factors,
            blocks,
            inverse_basis: OnceLock::new(),
        })
    }

    /// The number of effects.
    fn effects(&self) -> usize {
        self.sparsity.size - self.sparsity.border
    }

    /// The fixed part alone.
    pub fn regression(&self) -> Reduced<'_> {
        Reduced::of(&self.fixed, Box::new(|_, _, _| ()))
    }

    /// Each run of coefficients: its start in the order of elimination and in the caller's, and its length.
    fn runs(&self) -> impl Iterator<Item = [usize; 3]> + '_ {
        let terms =
            self.placed.iter().map(|term| [term.first, term.given, term.levels * term.size]);
        terms.chain([[self.effects(), 0, self.sparsity.border]])
    }

    /// Puts raw coefficients that are in the order of elimination into the caller's order.
    pub fn in_given_order(&self, values: &[f64]) -> Vec<f64> {
        let mut out = vec![0.0; values.len()];
        for [placed, given, length] in self.runs() {
            out[given..][..length].copy_from_slice(&values[placed..][..length]);
        }
        out
    }

    /// The matrix that takes differences of raw fixed coefficients, in rows, to the caller's.
    fn fixed_basis(&self) -> Matrix {
        let mut basis = Matrix::identity(self.sparsity.border, self.sparsity.border);
        self.fixed.apply(view_mut(&mut basis), false);
        basis
    }

    /// The raw fixed coefficients behind `draws` of the caller's.
    pub fn raw_fixed(&self, draws: View) -> Result<Matrix> {
        let invert =
            || self.fixed_basis().lu().try_inverse().ok_or_else(|| lost("the prior's basis"));
        let (inverse, mut origin) =
            (work::cached(&self.inverse_basis, invert)?, Matrix::zeros(1, draws.ncols()));
        self.fixed.finish_draws(view_mut(&mut origin));
        let mut moves = linalg::owned(draws);
        linalg::add_to_rows(view_mut(&mut moves), (-origin).as_slice());
        Ok(linalg::product(view(&moves), view(inverse)))
    }

    /// The linear predictors of the points, or else of the factors.
    fn times(&self, are_points: bool, x: &[f64]) -> Vec<f64> {
        let (dense, rows) = if are_points {
            (self.fixed.point_rows(), &self.points)
        } else {
            (self.fixed.factor_rows(), &self.factors)
        };
        let mut out = linalg::times(dense, &x[self.effects()..]);
        rows.effects.add_times(x, &mut out);
        out
    }

    /// Aᵀy over the factors.
    fn transpose_times(&self, y: &[f64]) -> Vec<f64> {
        let mut out = vec![0.0; self.effects()];
        self.factors.effects.add_transposed(y, &mut out);
        out.extend(linalg::transpose_times(self.fixed.factor_rows(), y));
        out
    }

    /// The part that has a row, which is counted through the points and then the factors, and its place there.
    fn find(&self, row: usize) -> (&EffectRows, usize) {
        match row.checked_sub(self.fixed.point_rows().nrows()) {
            Some(row) => (&self.factors.effects, row),
            None => (&self.points.effects, row),
        }
    }

    /// A row's level in the largest term, from 0. Rows are counted through the points and then the factors.
    pub fn level_of(&self, row: usize) -> usize {
        let (part, row) = self.find(row);
        part.columns[row * part.width] as usize / self.placed[0].size
    }

    /// A row's entries for the effects of its level in the largest term.
    pub fn loadings(&self, row: usize) -> &[f64] {
        let (part, row) = self.find(row);
        &part.values[row * part.width..][..self.placed[0].size]
    }

    /// Some rows of the fixed coefficients' design, counted through the points and then the factors.
    pub fn fixed_rows(&self, rows: &[usize]) -> BatchMatrix {
        let dense = |&row: &usize| self.find(row).0.dense_row(self.find(row).1);
        let rows: Vec<&[f64]> = rows.iter().map(dense).collect();
        BatchMatrix::new(rows.len(), self.sparsity.border, |i, j| rows[i][j])
    }

    /// Some rows of the whole design, counted through the points and then the factors. The rows after those are
    /// the identity's, for [`Self::point_sums`].
    pub fn batch_rows(&self, rows: &[usize]) -> BatchMatrix {
        let end = self.fixed.point_rows().nrows() + self.fixed.factor_rows().nrows();
        if rows.first().is_some_and(|&row| row >= end) {
            return BatchMatrix::sparse(rows.iter().map(|row| [(row - end, 1.0)]));
        }
        let effects = |&row: &usize| self.find(row).0.row(self.find(row).1);
        BatchMatrix::Beside {
            left: Box::new(BatchMatrix::sparse(rows.iter().map(effects))),
            right: Box::new(self.fixed_rows(rows)),
            first: self.effects(),
        }
    }

    /// The linear predictors of the points and then the factors.
    pub fn predictors(&self, x: &[f64]) -> Vec<f64> {
        [self.times(true, x), self.times(false, x)].concat()
    }

    /// Nominal seconds for one chain's product with a row of the design, and with its transpose.
    pub fn row_seconds(&self) -> f64 {
        4.0 * FLOP * (self.sparsity.border + 4 * self.factors.effects.width) as f64
    }

    /// Nominal seconds for one chain to pass through a [`LevelMap`] and back.
    pub fn map_seconds(&self) -> f64 {
        // The dense block's triangle goes through products, at about half the cost of an entry that is looked up.
        let entries = (self.sparsity.places() - 3 * self.sparsity.dense.pow(2) / 4) as f64;
        let squares: usize = self.placed.iter().map(|term| term.levels * term.size.pow(2)).sum();
        16.0 * FLOP * entries + KERNEL * (self.sparsity.size + squares / 2) as f64
    }
}

impl Space for Grouped {
    fn coefficients(&self) -> usize {
        self.sparsity.size
    }

    fn profile(&self) -> Profile {
        let (fixed, sparsity) = (self.fixed.profile(), &self.sparsity);
        let (width, cols) = (self.factors.effects.width as f64, sparsity.border as f64);
        let [points, rows] =
            [self.fixed.point_rows(), self.fixed.factor_rows()].map(|design| design.nrows() as f64);
        let (cube, places) = ((sparsity.dense as f64).powi(3), sparsity.places() as f64);
        let each = SCATTERED * (width * (width + cols) + 8.0);
        let solving = SCATTERED * (places + rows * width);
        Profile {
            absorb_seconds: fixed.absorb_seconds
                + each * (2.0 * rows + points)
                + FLOP * cube
                + SCATTERED * (3.0 * sparsity.updates() + 4.0 * places)
                + 4.0 * FLOP * (sparsity.sparse() * sparsity.full.pow(2)) as f64,
            draw_seconds: fixed.draw_seconds + solving + KERNEL * sparsity.size as f64,
            root_seconds: fixed.root_seconds + 2.0 * solving,
            whiten_seconds: fixed.whiten_seconds
                + each * points
                + FLOP * cube / 3.0
                + SCATTERED * (sparsity.updates() + 2.0 * places),
            whiten_doubles: 2.0 * places,
            expand_seconds: fixed.expand_seconds,
            effects: self.effects(),
            ..Profile::default()
        }
    }

    fn at<'a>(
        &'a self,
        units: &'a Units,
        noise: &Noise,
        theta: &[f64],
        constant: f64,
    ) -> Result<Box<dyn Gaussian + 'a>> {
        Ok(Box::new(at::SparseNatural::new(self, units, noise, theta, constant)?))
    }

    fn standard_design(&self) -> Option<View<'_>> {
        self.fixed.standard_design()
    }

    fn finish_draws(&self, draws: ViewMut) {
        let (fixed, effects) = draws.split_at_col_mut(self.sparsity.border);
        self.fixed.finish_draws(fixed);
        if effects.ncols() > 0 {
            self.finish_effects(effects);
        }
    }

    fn finish_effects(&self, mut effects: ViewMut) {
        for at in &self.placed {
            let (term, first) = (&self.prior.terms[at.term], at.given - self.sparsity.border);
            term.map_effects(linalg::reborrow(&mut effects).subcols_mut(first, term.effects()));
        }
    }

    fn largest_term(&self) -> Range<usize> {
        let at = &self.placed[0];
        at.given..at.given + at.levels * at.size
    }

    fn finish(&self, summary: Summary, detail: Detail) -> Result<Moments> {
        let Summary { mean, spread: Spread::Blocks(_, packed), .. } = summary else {
            unreachable!("this space keeps blocks")
        };
        let mut blocks = self.blocks.all();
        let first = blocks.next().expect("the fixed coefficients are a block");
        let spread = Spread::Dense(first.of(&packed));
        let fixed = Summary { mean: mean[first.rows].to_vec(), spread, prior_share: 0.0 };
        let mut moments = self.fixed.finish(fixed, detail)?;
        for term in &self.prior.terms {
            let rows: Matrix = term.map.transpose();
            for block in blocks.by_ref().take(term.levels) {
                for row in rows.as_slice().chunks_exact(term.size()) {
                    let along =
                        |x: &[f64]| x.iter().zip(row).map(|(x, weight)| x * weight).sum::<f64>();
                    let columns = packed[block.packed.clone()].chunks_exact(row.len());
                    moments.mean.push(along(&mean[block.rows.clone()]));
                    moments
                        .variance
                        .push(columns.zip(row).map(|(x, weight)| along(x) * weight).sum());
                }
            }
        }
        Ok(moments)
    }
}

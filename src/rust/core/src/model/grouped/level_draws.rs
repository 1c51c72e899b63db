//! The effects of some levels under a Gaussian posterior, given draws of the fixed coefficients.
//!
//! A draw is L⁻ᵀ(centre + u), for the precision's factor L and standard normals u. Back-substitution passes
//! from the fixed coefficients to the levels, so it can start from given values of them. It reaches a level
//! through only a few columns of L, and each level has its own stream for u.

use super::order::Placed;
use super::prior::TermPrior;
use super::request::LevelRequest;
use crate::error::Result;
use crate::linalg::arrow::Arrow;
use crate::linalg::{self, reborrow, split_rows, view, Matrix, ViewMut};
use crate::normal::fill_normal;
use crate::work;

/// The most values that one thread works on at once.
const MOST_VALUES: usize = 1 << 21;

/// A Gaussian posterior of a grouped model.
pub struct LevelGaussian<'a> {
    /// The terms in the caller's order.
    pub terms: &'a [TermPrior],
    /// Their places in the order of elimination.
    pub placed: &'a [Placed],
    /// The Cholesky factor L of the posterior's precision.
    pub factor: &'a Arrow<'a>,
    /// Lᵀ times the mean.
    pub centre: Vec<f64>,
}

impl LevelGaussian<'_> {
    /// Fills the rows of `out` with the effects that are asked for, given the raw `fixed` coefficients in
    /// the same rows. The columns run through the terms, level after level.
    pub fn draw(&self, fixed: &Matrix, request: &LevelRequest, out: ViewMut) -> Result<()> {
        let mut by_term = self.placed.to_vec();
        by_term.sort_by_key(|at| at.term);
        let levels = |at: Placed| request.levels[at.term].iter().map(move |&level| (at, level));
        let asked = || by_term.iter().copied().flat_map(levels);
        let columns =
            self.factor.reached_from(asked().map(|(at, level)| at.level(level as usize - 1).start));
        let mut slots = vec![usize::MAX; self.centre.len()];
        columns.iter().enumerate().for_each(|(slot, &j)| slots[j] = slot);
        let whitened = linalg::product(view(fixed), view(self.factor.border().lower()));

        let size = (MOST_VALUES / columns.len()).clamp(8, 512);
        let pieces: Vec<_> = work::pieces(0..out.nrows(), size).collect();
        let parts = split_rows(out, pieces.iter().map(|rows| rows.len()));
        work::try_map(pieces.into_iter().zip(parts), |(rows, mut out)| {
            let mut values = linalg::zeros(rows.len(), columns.len());
            for at in self.placed {
                let mut normals = vec![0.0; at.size];
                for level in
                    (0..at.levels).filter(|&level| slots[at.level(level).start] != usize::MAX)
                {
                    for (i, &number) in request.numbers[rows.clone()].iter().enumerate() {
                        fill_normal(
                            &mut request.stream(at.term, level as u32 + 1, number),
                            &mut normals,
                        );
                        for (j, normal) in at.level(level).zip(&normals) {
                            values[(i, slots[j])] = self.centre[j] + normal;
                        }
                    }
                }
            }
            let border = columns.len() - fixed.ncols();
            values
                .columns_mut(border, fixed.ncols())
                .copy_from(&whitened.rows(rows.start, rows.len()));
            self.factor.backward_rows(&mut values, columns.iter().copied(), |j| slots[j]);
            let mut first = 0;
            for (at, level) in asked() {
                let raw = view(&values).subcols(slots[at.level(level as usize - 1).start], at.size);
                let mut effects = reborrow(&mut out).subcols_mut(first, at.size);
                effects.copy_from(raw);
                self.terms[at.term].map_effects(effects);
                first += at.size;
            }
            Ok(())
        })
        .map(drop)
    }
}

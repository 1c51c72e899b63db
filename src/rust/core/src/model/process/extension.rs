//! The processes at new inputs, given draws of them at the fitted inputs.

use super::definition::{Process, RANK_TOLERANCE};
use super::rows::{add_loaded, LoadedRows};
use crate::error::Result;
use crate::linalg::{self, view, view_mut, Cholesky, Matrix, Pivoted, View};
use crate::model::{Conditionals, Extension, UnitSpec};
use crate::work::{self, Seed};
use std::collections::HashSet;

/// The regression of a process at new inputs on its values at the pivots of the kernel matrix, which
/// determine its values at the other fitted inputs.
struct Kriging {
    pivots: Vec<usize>,
    /// The Cholesky factor of the kernel between the pivots.
    factor: Cholesky,
    /// The new inputs' covariances with the whitened values at the pivots.
    cross: Matrix,
}

impl Kriging {
    /// The means at the new inputs, for each row of `values` at the pivots.
    fn means(&self, mut values: Matrix) -> Matrix {
        self.factor.forward_rows(view_mut(&mut values));
        linalg::product(view(&values), view(&self.cross).transpose())
    }
}

impl Process {
    fn kriging(&self, theta: &[f64], inputs: View) -> Result<Kriging> {
        let Pivoted { root, order: mut pivots } =
            Cholesky::semidefinite(self.unit_kernel(theta), RANK_TOLERANCE)?;
        pivots.truncate(root.ncols());
        let factor = Cholesky::from_lower(root.resize_vertically(pivots.len(), 0.0));
        let mut cross = self.kernel.between(theta, inputs, view(&self.inputs.select_rows(&pivots)));
        factor.forward_rows(view_mut(&mut cross));
        Ok(Kriging { pivots, factor, cross })
    }

    /// The draws of process `k` at some of the fitted units.
    fn values_at(&self, draws: View, k: usize, units: &[usize]) -> Matrix {
        Matrix::from_fn(draws.nrows(), units.len(), |i, j| draws[(i, self.columns(k).0 + units[j])])
    }

    /// A query's linear predictors, given `values(k)`: process `k` under each draw at each of its units.
    fn predictors(
        &self,
        draws: View,
        query: &UnitSpec,
        rows: &LoadedRows,
        values: impl Fn(usize) -> Result<Matrix>,
    ) -> Result<Matrix> {
        let (design, outputs) = (&query.design, rows.loadings.ncols());
        let mut predictors = linalg::product(
            draws.subcols(0, rows.mean.ncols()),
            view(&design.columns(outputs..design.cols()).rows_of(0..design.rows())).transpose(),
        );
        for k in 0..outputs {
            add_loaded(view_mut(&mut predictors), rows, k, view(&values(k)?));
        }
        Ok(predictors)
    }

    /// The rows of `inputs` that are none of the fitted inputs.
    fn unseen(&self, inputs: View) -> Vec<usize> {
        let bits = |of: View, i: usize| of.row(i).iter().map(|x| x.to_bits()).collect::<Vec<_>>();
        let old: HashSet<_> =
            (0..self.inputs.nrows()).map(|i| bits(view(&self.inputs), i)).collect();
        (0..inputs.nrows()).filter(|&i| !old.contains(&bits(inputs, i))).collect()
    }
}

impl Extension for Process {
    fn extend(&self, theta: &[f64], draws: View, query: &UnitSpec) -> Result<Conditionals> {
        let (rows, _, inputs) = self.rows_of(query)?;
        let kriging = self.kriging(theta, inputs)?;
        let explained = linalg::row_dots(view(&kriging.cross), view(&kriging.cross));
        let variances: Vec<f64> = self
            .kernel
            .variances(theta, inputs)
            .iter()
            .zip(explained)
            .map(|(prior, explained)| (prior - explained).max(0.0))
            .collect();
        let means = self.predictors(draws, query, &rows, |k| {
            Ok(kriging.means(self.values_at(draws, k, &kriging.pivots)))
        })?;
        Ok(Conditionals { means, cov: rows.process_blocks(&query.layout, &variances) })
    }

    /// Draws by Matheron's rule (Wilson, Borovitskiy, Terenin, Mostowsky and Deisenroth 2020).
    /// If g is a path from the prior, then g(x) + E[f(x) − g(x) | f − g at the
    /// pivots] is a path given f at the pivots. At a fitted input g cancels, and is not computed.
    fn draw(&self, theta: &[f64], draws: View, query: &UnitSpec, seeds: &[Seed]) -> Result<Matrix> {
        let (rows, _, inputs) = self.rows_of(query)?;
        let (kriging, unseen) = (self.kriging(theta, inputs)?, self.unseen(inputs));
        let (pivots, rank) = (&kriging.pivots, kriging.pivots.len());
        let points = Matrix::from_fn(rank + unseen.len(), inputs.ncols(), |i, j| {
            i.checked_sub(rank)
                .map_or_else(|| self.inputs[(pivots[i], j)], |i| inputs[(unseen[i], j)])
        });
        let origin: Vec<f64> = self.inputs.row(0).iter().copied().collect();
        self.predictors(draws, query, &rows, |k| {
            let mut values = kriging.means(self.values_at(draws, k, pivots));
            if unseen.is_empty() {
                return Ok(values);
            }
            let tables = self.kernel.table_roots()?;
            let paths = work::try_map(seeds, |seed| {
                work::check()?;
                Ok(self.kernel.path(theta, view(&points), &origin, tables, seed.child(k)))
            })?;
            let explained = kriging.means(Matrix::from_fn(seeds.len(), rank, |i, j| paths[i][j]));
            for (j, &unit) in unseen.iter().enumerate() {
                for (i, path) in paths.iter().enumerate() {
                    values[(i, unit)] += path[rank + j] - explained[(i, unit)];
                }
            }
            Ok(values)
        })
    }
}

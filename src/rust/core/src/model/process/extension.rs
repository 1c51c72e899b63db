//! The processes at new inputs, given draws at the old.

use super::{add_loaded, Process, RANK_TOLERANCE};
use crate::error::Result;
use crate::linalg::{self, view, view_mut, Cholesky, Matrix, Pivoted, View};
use crate::model::{Conditionals, Extension, UnitSpec};

impl Extension for Process {
    /// Conditions on the draw at the pivots of the kernel matrix, which determine the rest of it.
    fn extend(&self, theta: &[f64], draws: View, query: &UnitSpec) -> Result<Conditionals> {
        let (rows, _, inputs) = self.rows_of(query)?;
        let Pivoted { root, order: mut pivots } =
            Cholesky::semidefinite(self.unit_kernel(theta), RANK_TOLERANCE)?;
        pivots.truncate(root.ncols());
        let factor = Cholesky::from_lower(root.resize_vertically(pivots.len(), 0.0));
        let mut cross = self.kernel.between(theta, inputs, view(&self.inputs.select_rows(&pivots)));
        factor.forward_rows(view_mut(&mut cross));
        let explained = linalg::row_dots(view(&cross), view(&cross));
        let variances: Vec<f64> = self
            .kernel
            .variances(theta, inputs)
            .iter()
            .zip(explained)
            .map(|(prior, explained)| (prior - explained).max(0.0))
            .collect();

        let (design, outputs) = (&query.design, rows.loadings.ncols());
        let mut means = linalg::product(
            draws.subcols(0, rows.mean.ncols()),
            view(&design.columns(outputs..design.cols()).rows_of(0..design.rows())).transpose(),
        );
        for k in 0..outputs {
            let mut white = Matrix::from_fn(draws.nrows(), pivots.len(), |i, j| {
                draws[(i, self.columns(k).0 + pivots[j])]
            });
            factor.forward_rows(view_mut(&mut white));
            add_loaded(
                view_mut(&mut means),
                &rows,
                k,
                view(&linalg::product(view(&white), view(&cross).transpose())),
            );
        }
        Ok(Conditionals { means, cov: rows.process_blocks(&query.layout, &variances) })
    }
}

//! Rows of a design that load on the processes.

use crate::linalg::{self, column, column_mut, view, view_mut, Matrix, View, ViewMut};
use crate::model::Layout;
use crate::simd::add_scaled;
use crate::work;

/// Rows of a design: each one's unit, loadings, and mean design in the prior's standard basis.
pub struct LoadedRows {
    pub unit: Vec<usize>,
    pub loadings: Matrix,
    pub mean: Matrix,
}

impl LoadedRows {
    /// The covariances with `other`'s rows, given the kernel between their units.
    pub fn covariance(&self, other: &LoadedRows, kernel: &Matrix) -> Matrix {
        let rows = self.unit.len();
        let mut cov = linalg::zeros(rows, other.unit.len());
        work::map(
            cov.as_mut_slice().chunks_mut(64 * rows.max(1)).enumerate(),
            |(group, columns)| {
                for (j, out) in (64 * group..).zip(columns.chunks_exact_mut(rows)) {
                    (0..self.loadings.ncols()).for_each(|k| {
                        add_scaled(out, other.loadings[(j, k)], column(view(&self.loadings), k))
                    });
                    let entries = column(view(kernel), other.unit[j]);
                    out.iter_mut().zip(&self.unit).for_each(|(out, &unit)| *out *= entries[unit]);
                }
            },
        );
        linalg::add_product(
            view_mut(&mut cov),
            1.0,
            view(&self.mean),
            view(&other.mean).transpose(),
        );
        cov
    }

    /// The packed covariances within units of the processes' part, given each unit's variance.
    pub fn process_blocks(&self, layout: &Layout, variances: &[f64]) -> Vec<f64> {
        let mut packed = layout.block_products(view(&self.loadings), view(&self.loadings));
        layout.all().for_each(|block| {
            packed[block.packed].iter_mut().for_each(|entry| *entry *= variances[block.unit])
        });
        packed
    }
}

/// Adds to each column of `target` its row's loading on process `k` times its unit's column of `values`.
pub fn add_loaded(mut target: ViewMut, rows: &LoadedRows, k: usize, values: View) {
    for (row, &unit) in rows.unit.iter().enumerate() {
        add_scaled(column_mut(&mut target, row), rows.loadings[(row, k)], column(values, unit));
    }
}

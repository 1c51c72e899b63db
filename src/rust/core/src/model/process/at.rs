//! The processes at one θ, as observation space sees them.

use super::definition::{Matrices, Process, RANK_TOLERANCE};
use super::rows::add_loaded;
use crate::error::Result;
use crate::linalg::{
    self, column, column_mut, reborrow, view, view_mut, Cholesky, Matrix, View, ViewMut,
};
use crate::model::basis::congruence;
use crate::model::observation::{Dual, KernelRoot, Prior, PriorSampler};
use crate::model::{Detail, Layout, Marginals, Space, Spread, Summary, UnitSpec};
use crate::normal::fill_normal;
use crate::simd::add_scaled;
use crate::work;
use std::sync::Arc;

/// The prior of the processes and of the mean's coefficients at one θ.
pub(super) struct PriorAt<'a> {
    pub(super) space: &'a Process,
    pub(super) theta: Vec<f64>,
    pub(super) matrices: Arc<Matrices>,
}

impl PriorAt<'_> {
    /// The prior covariance between process `k` at some units and the rows.
    fn cross(&self, k: usize, units: &std::ops::Range<usize>) -> Matrix {
        let (rows, kernel) = (&self.space.rows, &self.matrices.units);
        Matrix::from_fn(units.len(), rows.unit.len(), |i, row| {
            kernel[(units.start + i, rows.unit[row])] * rows.loadings[(row, k)]
        })
    }

    /// The coefficients' mean and whole covariance matrix. `mapped` is the prior covariance between the
    /// rows and the mean's coefficients.
    fn dense_summary(&self, dual: &Dual, mapped: Matrix) -> Summary {
        let (space, kernel) = (self.space, &self.matrices.units);
        let (size, means) = (space.coefficients(), mapped.ncols());
        let mut cov = linalg::zeros(size, size);
        let standard = Matrix::identity(means, means);
        cov.view_mut((0, 0), (means, means))
            .copy_from(&congruence(standard, |rows| space.basis.apply(rows, false)));
        let mut parts = vec![mapped.transpose()];
        for k in 0..space.rows.loadings.ncols() {
            let (first, count) = space.columns(k);
            cov.view_mut((first, first), (count, count)).copy_from(kernel);
            parts.push(self.cross(k, &(0..count)));
        }
        let mut cross = linalg::zeros(size, mapped.nrows());
        linalg::stack_into(view_mut(&mut cross), &parts);
        let mean = linalg::times(view(&cross), &dual.weights);
        cov += dual.change(cross, |a, b, sign| linalg::product(a, b.transpose()) * sign);
        linalg::mirror(&mut cov);
        Summary { mean, spread: Spread::Dense(cov), prior_share: 0.0 }
    }
}

impl Prior for PriorAt<'_> {
    fn kernel(&self) -> &Matrix {
        &self.matrices.rows
    }

    fn kernel_root(&self) -> Result<KernelRoot<'_>> {
        Ok(KernelRoot {
            multiple: 1.0,
            matrix: work::cached(&self.matrices.row_root, || {
                Cholesky::root(self.matrices.rows.clone(), RANK_TOLERANCE)
            })?,
        })
    }

    fn sampler(&self) -> Result<PriorSampler<'_>> {
        let (space, root) = (
            self.space,
            work::cached(&self.matrices.unit_root, || {
                Cholesky::root(self.matrices.units.clone(), RANK_TOLERANCE)
            })?,
        );
        Ok(Box::new(move |stream, mut raw, mut rows| {
            (0..space.rows.mean.ncols()).for_each(|j| fill_normal(stream, column_mut(&mut raw, j)));
            linalg::assign_product(
                reborrow(&mut rows),
                raw.as_ref().subcols(0, space.rows.mean.ncols()),
                view(&space.rows.mean).transpose(),
            );
            let mut white = linalg::zeros(raw.nrows(), root.ncols());
            for k in 0..space.rows.loadings.ncols() {
                let (first, count) = space.columns(k);
                fill_normal(stream, white.as_mut_slice());
                linalg::assign_product(
                    reborrow(&mut raw).subcols_mut(first, count),
                    view(&white),
                    view(root).transpose(),
                );
                add_loaded(reborrow(&mut rows), &space.rows, k, raw.as_ref().subcols(first, count));
            }
        }))
    }

    fn add_weighted(&self, weights: View, mut raw: ViewMut) {
        let rows = &self.space.rows;
        linalg::add_product(
            reborrow(&mut raw).subcols_mut(0, rows.mean.ncols()),
            1.0,
            weights,
            view(&rows.mean),
        );
        for k in 0..rows.loadings.ncols() {
            let (first, count) = self.space.columns(k);
            let mut by_unit = linalg::zeros(raw.nrows(), count);
            rows.unit.iter().enumerate().for_each(|(row, &unit)| {
                add_scaled(
                    column_mut(&mut view_mut(&mut by_unit), unit),
                    rows.loadings[(row, k)],
                    column(weights, row),
                )
            });
            linalg::add_product(
                reborrow(&mut raw).subcols_mut(first, count),
                1.0,
                view(&by_unit),
                view(&self.matrices.units),
            );
        }
    }

    fn summary(&self, dual: &Dual, detail: Detail) -> Result<Summary> {
        let (space, rows, kernel) = (self.space, &self.space.rows, &self.matrices.units);
        let mut mapped = rows.mean.clone();
        space.basis.apply(view_mut(&mut mapped), false);
        if detail == Detail::Covariance {
            return Ok(self.dense_summary(dual, mapped));
        }
        let mut all = dual.marginals(
            mapped.transpose(),
            &Layout::new(mapped.ncols(), []),
            space.basis.variances(),
        );
        let panels = (0..rows.loadings.ncols())
            .flat_map(|k| work::pieces(0..kernel.nrows(), 192).map(move |units| (k, units)));
        for panel in work::try_map(panels, |(k, units)| {
            Ok(dual.marginals(
                self.cross(k, &units),
                &Layout::new(units.len(), []),
                units.map(|unit| kernel[(unit, unit)]).collect(),
            ))
        })? {
            all.mean.extend(panel.mean);
            all.cov.extend(panel.cov.iter().map(|variance| variance.max(0.0)));
        }
        Ok(Summary { mean: all.mean, spread: Spread::Diagonal(all.cov), prior_share: 0.0 })
    }

    fn project(&self, dual: &Dual, query: &UnitSpec) -> Result<Marginals> {
        let (space, layout) = (self.space, &query.layout);
        let (rows, offset, inputs) = space.rows_of(query)?;
        let cross = rows.covariance(
            &space.rows,
            &space.kernel.between(&self.theta, inputs, view(&space.inputs)),
        );
        let mut cov = rows.process_blocks(layout, &space.kernel.variances(&self.theta, inputs));
        add_scaled(&mut cov, 1.0, &layout.block_products(view(&rows.mean), view(&rows.mean)));
        let mut marginals = dual.marginals(cross, layout, cov);
        add_scaled(&mut marginals.mean, 1.0, &offset);
        Ok(marginals)
    }
}

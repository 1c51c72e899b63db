//! A wide regression's prior, as observation space sees it.

use super::definition::Wide;
use crate::error::Result;
use crate::linalg::{self, column_mut, view, view_mut, Cholesky, Matrix, View, ViewMut};
use crate::model::observation::{Dual, KernelRoot, Prior, PriorSampler};
use crate::model::{Detail, Layout, Marginals, Spread, Summary, UnitSpec};
use crate::normal::fill_normal;
use crate::simd::add_scaled;
use crate::work;
use std::borrow::Cow;

/// The prior at one value of its scale.
pub(super) struct ScaledPrior<'a> {
    pub(super) space: &'a Wide,
    pub(super) spread: f64,
    pub(super) kernel: Cow<'a, Matrix>,
}

impl ScaledPrior<'_> {
    fn variances(&self, dual: &Dual) -> Result<Vec<f64>> {
        let ((mapped, stretch), prior) =
            (self.space.basis.map_rows(&self.space.design), self.space.basis.variances());
        let panels = work::try_map(work::pieces(0..prior.len(), 192), |at| {
            let cross = linalg::owned(view(&mapped).subcols(at.start, at.len()).transpose());
            let changes =
                dual.marginals(cross, &Layout::new(at.len(), []), vec![0.0; at.len()]).cov;
            Ok(at
                .zip(changes)
                .map(|(j, change)| {
                    self.spread.powi(2)
                        * (prior[j] + change * (self.spread * stretch[j]).powi(2)).max(0.0)
                })
                .collect::<Vec<_>>())
        })?;
        Ok(panels.concat())
    }
}

impl Prior for ScaledPrior<'_> {
    fn kernel(&self) -> &Matrix {
        &self.kernel
    }

    fn kernel_root(&self) -> Result<KernelRoot<'_>> {
        Ok(KernelRoot {
            multiple: self.spread,
            matrix: work::cached(&self.space.root, || {
                Cholesky::root(self.space.kernel.clone(), 1e-13)
            })?,
        })
    }

    fn sampler(&self) -> Result<PriorSampler<'_>> {
        Ok(Box::new(|stream, mut raw, rows| {
            for j in 0..raw.ncols() {
                let values = column_mut(&mut raw, j);
                fill_normal(stream, values);
                values.iter_mut().for_each(|x| *x *= self.spread);
            }
            linalg::assign_product(rows, raw.as_ref(), view(&self.space.design).transpose());
        }))
    }

    fn add_weighted(&self, weights: View, raw: ViewMut) {
        linalg::add_product(raw, self.spread.powi(2), weights, view(&self.space.design));
    }

    fn summary(&self, dual: &Dual, detail: Detail) -> Result<Summary> {
        let (rows, variance) = (dual.weights.len(), self.spread.powi(2));
        let mean = dual.weights.iter().map(|weight| variance * weight).collect();
        if detail == Detail::Variances {
            return Ok(Summary {
                mean,
                spread: Spread::Diagonal(self.variances(dual)?),
                prior_share: 0.0,
            });
        }
        let mut middle =
            dual.change(Matrix::from_diagonal_element(rows, rows, variance), |a, b, sign| {
                let mut term = linalg::zeros(rows, rows);
                linalg::add_lower_product(view_mut(&mut term), sign, a, b.transpose());
                term
            });
        linalg::mirror(&mut middle);
        Ok(Summary { mean, spread: Spread::Dense(middle), prior_share: variance })
    }

    fn project(&self, dual: &Dual, query: &UnitSpec) -> Result<Marginals> {
        let (mut design, offset) = self.space.basis.transform(
            &query.design,
            query.design.rows(),
            <[f64]>::copy_from_slice,
        )?;
        design *= self.spread;
        let cross =
            linalg::product(view(&design), view(&self.space.design).transpose()) * self.spread;
        let mut marginals = dual.marginals(
            cross,
            &query.layout,
            query.layout.block_products(view(&design), view(&design)),
        );
        add_scaled(&mut marginals.mean, 1.0, &offset);
        Ok(marginals)
    }
}

//! A wide regression as one on its rows' span. The rest of the coefficients keep their prior.

use super::definition::{Reduction, Wide};
use crate::error::Result;
use crate::linalg::{self, column_mut, reborrow, view, view_mut, Cholesky};
use crate::model::coefficient::{Coefficients, FixedDesign};
use crate::model::{Reduced, Sites, Units, Whiten, Whitening};
use crate::normal::fill_normal;
use crate::work;

impl Wide {
    fn reduced(&self, units: &Units) -> Result<Reduced<'_>> {
        let Reduction { regression, axes } = work::cached(&self.reduction, || {
            let pivoted = Cholesky::semidefinite(self.kernel.clone(), 1e-13)?;
            let rank = pivoted.root.ncols();
            let mut axes = self.design.select_rows(&pivoted.order[..rank]);
            Cholesky::from_lower(pivoted.root.rows(0, rank).into_owned())
                .forward_rows(view_mut(&mut axes).transpose_mut());
            let regression = Coefficients::standard(pivoted.in_own_order(), self.scale, units)?;
            Ok(Reduction { regression, axes })
        })?;
        // With e a draw from the prior, γ = e + Qᵀ(z − Qe).
        Ok(Reduced::of(
            regression,
            Box::new(|theta, stream, mut draws| {
                let mut gaps = linalg::owned(draws.as_ref().subcols(0, axes.nrows()));
                let spread = |i: usize| self.scale.value(&mut theta(i).iter());
                let spreads: Vec<f64> = (0..draws.nrows()).map(spread).collect();
                for j in 0..draws.ncols() {
                    let values = column_mut(&mut draws, j);
                    fill_normal(stream, values);
                    values.iter_mut().zip(&spreads).for_each(|(value, spread)| *value *= spread);
                }
                linalg::add_product(
                    view_mut(&mut gaps),
                    -1.0,
                    draws.as_ref(),
                    view(axes).transpose(),
                );
                linalg::add_product(reborrow(&mut draws), 1.0, view(&gaps), view(axes));
            }),
        ))
    }
}

impl Whiten for Wide {
    fn reduce<'a>(&'a self, units: &Units, _theta: &[f64]) -> Result<Option<Reduced<'a>>> {
        self.reduced(units).map(Some)
    }

    fn whitening<'a>(
        &'a self,
        units: &'a Units,
        sites: &Sites,
        _reference: &[f64],
    ) -> Result<Box<dyn Whitening + 'a>> {
        Ok(FixedDesign::boxed(self.reduced(units)?, units, sites))
    }
}

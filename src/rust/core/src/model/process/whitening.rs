//! The processes as a regression on a root of the kernel matrix, which changes with θ.

use super::definition::{Process, RANK_TOLERANCE};
use crate::error::Result;
use crate::linalg::{self, column, pivoted_root, view, view_mut, Cholesky, Matrix};
use crate::model::coefficient::{Coefficients, DenseRoot, FixedDesign};
use crate::model::{Noise, Reduced, Root, Scale, Sites, Space, Units, Whiten, Whitening};
use std::sync::Arc;

/// A pivot may have this share of the greatest variance that is left, and still be stable.
const LEAST_PIVOT: f64 = 0.01;

impl Process {
    /// Each unit's place in the order of pivots at `theta`.
    fn precedence(&self, theta: &[f64]) -> Result<Vec<usize>> {
        let kernel = self.unit_kernel(theta);
        let order = Cholesky::semidefinite(kernel, RANK_TOLERANCE)?.order;
        let mut places = vec![0; order.len()];
        order.iter().enumerate().for_each(|(place, &unit)| places[unit] = place);
        Ok(places)
    }

    /// The regression at `theta`. Its pivots follow `precedence` as far as is stable, so that one set
    /// of normals gives similar curves at neighbouring θ.
    fn regression(
        &self,
        units: &Units,
        theta: &[f64],
        precedence: &[usize],
    ) -> Result<Reduced<'_>> {
        let kernel = self.unit_kernel(theta);
        let (log_constant, variances) = (-self.log_conditions(&kernel)?, kernel.diagonal());
        let pivoted = pivoted_root(kernel, |order, left, _| {
            let share = |k: usize| {
                if variances[order[k]] > 0.0 {
                    left[k] / variances[order[k]]
                } else {
                    0.0
                }
            };
            let least =
                (LEAST_PIVOT * (0..order.len()).map(share).fold(0.0, f64::max)).max(RANK_TOLERANCE);
            (0..order.len()).filter(|&k| share(k) > least).min_by_key(|&k| precedence[order[k]])
        })?;
        let (rank, pivots) = (pivoted.root.ncols(), pivoted.order.clone());
        let root = pivoted.in_own_order();

        let (rows, outputs, means) =
            (&self.rows, self.rows.loadings.ncols(), self.rows.mean.ncols());
        let mut design = rows.mean.clone().resize_horizontally(means + outputs * rank, 0.0);
        let mut places: Vec<usize> = (0..means).collect();
        for (k, c) in (0..outputs).flat_map(|k| (0..rank).map(move |c| (k, c))) {
            let (values, loadings) = (column(view(&root), c), column(view(&rows.loadings), k));
            let mut all = view_mut(&mut design);
            let out = linalg::column_mut(&mut all, places.len());
            for ((out, &unit), loading) in out.iter_mut().zip(&rows.unit).zip(loadings) {
                *out = loading * values[unit];
            }
            places.push(self.columns(k).0 + pivots[c]);
        }
        Ok(Reduced {
            regression: Box::new(Box::new(Coefficients::standard(
                design,
                Scale::Known(1.0),
                units,
            )?)),
            log_constant,
            places,
            expand: Box::new(move |_, _, mut draws| {
                let white: Matrix = linalg::owned(draws.as_ref().subcols(means, outputs * rank));
                for k in 0..outputs {
                    let (first, count) = self.columns(k);
                    let target = linalg::reborrow(&mut draws).subcols_mut(first, count);
                    linalg::assign_product(
                        target,
                        view(&white).subcols(k * rank, rank),
                        view(&root).transpose(),
                    );
                }
            }),
        })
    }
}

impl Whiten for Process {
    fn reduce<'a>(&'a self, units: &Units, theta: &[f64]) -> Result<Option<Reduced<'a>>> {
        let mut reduced =
            self.regression(units, theta, &(0..self.inputs.nrows()).collect::<Vec<_>>())?;
        reduced.places = (0..reduced.places.len()).collect();
        Ok(Some(reduced))
    }

    fn whitening<'a>(
        &'a self,
        units: &'a Units,
        sites: &Sites,
        reference: &[f64],
    ) -> Result<Box<dyn Whitening + 'a>> {
        if let Some(reduced) =
            reference.is_empty().then(|| self.reduce(units, &[])).transpose()?.flatten()
        {
            return Ok(FixedDesign::boxed(reduced, units, sites));
        }
        let precedence = self.precedence(reference)?;
        Ok(Box::new(MovingDesign { space: self, units, sites: sites.clone(), precedence }))
    }
}

/// The whitening of processes whose kernel is not known.
struct MovingDesign<'a> {
    space: &'a Process,
    units: &'a Units,
    sites: Sites,
    precedence: Vec<usize>,
}

impl Whitening for MovingDesign<'_> {
    fn dim(&self) -> usize {
        self.space.coefficients()
    }

    fn at(&self, noise: &Noise, theta: &[f64], constant: f64) -> Result<Box<dyn Root + '_>> {
        let reduced = self.space.regression(self.units, theta, &self.precedence)?;
        let form = reduced.with_points(self.units, noise, &[], constant);
        let form = form.times(&reduced.site_form(self.units, &self.sites));
        DenseRoot::boxed(Arc::new(reduced), form, self.dim(), Some(self.dim()))
    }
}

//! A posterior in dual form, as weights on the rows.

use crate::linalg::{
    self, add_product, reborrow, times, view, view_mut, Cholesky, Matrix, View, ViewMut,
};
use crate::model::{Layout, Marginals};
use crate::simd::add_scaled;
use std::borrow::Cow;

/// The Cholesky factor of the joint covariance of the points and the sites' observations, in parts.
pub(super) struct JointFactor<'a> {
    /// L₁, the factor of the points' marginal covariance.
    pub(super) points: &'a Cholesky,
    /// K₀₁L₁⁻ᵀ, the covariance of the factors' predictors with the whitened points.
    pub(super) cross: &'a Matrix,
    /// The factors' layout, with R and R⁻¹ packed by it.
    pub(super) layout: &'a Layout,
    pub(super) root: &'a [f64],
    pub(super) inverse_root: &'a [f64],
    /// L, the Cholesky factor of B = I + RᵀK₀R.
    pub(super) sites: &'a Cholesky,
}

impl JointFactor<'_> {
    /// Multiplies each row by the inverse factor of all the observations' joint covariance.
    fn whiten(&self, rows: ViewMut) {
        let (mut points, mut factors) = rows.split_at_col_mut(self.cross.ncols());
        self.points.forward_rows(reborrow(&mut points));
        add_product(reborrow(&mut factors), -1.0, points.as_ref(), view(self.cross).transpose());
        self.layout.multiply_rows(reborrow(&mut factors), self.root);
        self.sites.forward_rows(factors);
    }
}

/// A posterior as weights on the rows. Anything with prior covariance c against the rows has its
/// mean moved by cᵀ·`weights`, and its covariance changed as [`Dual::change`] says.
pub struct Dual<'a> {
    /// The weight of each of the points' rows, and then of the factors'.
    pub weights: Vec<f64>,
    pub(super) joint: JointFactor<'a>,
    /// The covariance of the sites' shifts, if they are random.
    pub(super) scatter: Option<Cow<'a, [f64]>>,
}

impl Dual<'_> {
    /// Given rows cᵀ, returns `combine(a, b)` for the change abᵀ in their covariance.
    pub fn change<T: std::ops::AddAssign>(
        &self,
        mut rows: Matrix,
        combine: impl Fn(View, View, f64) -> T,
    ) -> T {
        let (joint, layout) = (&self.joint, self.joint.layout);
        joint.whiten(view_mut(&mut rows));
        let mut change = combine(view(&rows), view(&rows), -1.0);
        if let Some(scatter) = &self.scatter {
            // How each mean responds to the shifts.
            let mut response = view_mut(&mut rows).subcols_mut(joint.cross.ncols(), layout.rows());
            joint.sites.backward_rows(reborrow(&mut response));
            layout.multiply_rows(reborrow(&mut response), joint.inverse_root);
            let mut scattered = linalg::owned(response.as_ref());
            layout.multiply_rows(view_mut(&mut scattered), scatter);
            change += combine(view(&scattered), response.as_ref(), 1.0);
        }
        change
    }

    /// The posterior of quantities with prior covariance `cross` against the rows, prior mean zero,
    /// and prior covariance `cov` within the units of `layout`.
    pub fn marginals(&self, cross: Matrix, layout: &Layout, mut cov: Vec<f64>) -> Marginals {
        let mean = times(view(&cross), &self.weights);
        let change = self.change(cross, |a, b, sign| {
            sign * linalg::Vector::from_vec(layout.block_products(a, b))
        });
        add_scaled(&mut cov, 1.0, change.as_slice());
        Marginals { mean, cov }
    }
}

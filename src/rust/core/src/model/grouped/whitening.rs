//! The grouped Gaussian times some sites as a map of standard normals, factored afresh at each θ.

use super::at::{add_sites, SparseFactor, SparseNatural};
use super::Grouped;
use crate::error::Result;
use crate::model::{Noise, Reduced, Root, Sites, Units, Whiten, Whitening};
use crate::simd::add_scaled;

impl Whiten for Grouped {
    fn reduce<'a>(&'a self, _units: &Units, _theta: &[f64]) -> Result<Option<Reduced<'a>>> {
        Ok(None)
    }

    fn grouped(&self) -> Option<&Grouped> {
        Some(self)
    }

    fn whitening<'a>(
        &'a self,
        units: &'a Units,
        sites: &Sites,
        _reference: &[f64],
    ) -> Result<Box<dyn Whitening + 'a>> {
        let mut gram = vec![0.0; self.sparsity.places()];
        add_sites(self, &units.factors, &sites.precision, &mut gram);
        let shift = self.transpose_times(&units.factors.weigh_rows(&sites.shift));
        Ok(Box::new(Refactoring { space: self, units, gram, shift }))
    }
}

struct Refactoring<'a> {
    space: &'a Grouped,
    units: &'a Units,
    /// The sites' sums.
    gram: Vec<f64>,
    shift: Vec<f64>,
}

impl Whitening for Refactoring<'_> {
    fn dim(&self) -> usize {
        self.space.sparsity.size
    }

    fn at(&self, noise: &Noise, theta: &[f64], constant: f64) -> Result<Box<dyn Root + '_>> {
        let natural = SparseNatural::new(self.space, self.units, noise, theta, constant)?;
        let absorbed = natural.factor_with(&self.gram)?;
        Ok(Box::new(SparseRoot { centre: absorbed.whitened_from(self.shift.clone()), absorbed }))
    }
}

/// Coefficients L⁻ᵀ(`centre` + u).
struct SparseRoot<'a> {
    absorbed: SparseFactor<'a>,
    centre: Vec<f64>,
}

impl SparseRoot<'_> {
    fn solve(&self, normals: &[f64]) -> Vec<f64> {
        let mut values = self.centre.clone();
        add_scaled(&mut values, 1.0, normals);
        self.absorbed.factor.backward(&mut values);
        values
    }
}

impl Root for SparseRoot<'_> {
    fn log_mass(&self) -> f64 {
        self.absorbed.log_mass_of(&self.centre)
    }

    fn predictors(&self, normals: &[f64]) -> Vec<f64> {
        self.absorbed.base.space.times(false, &self.solve(normals))
    }

    fn pull_back(&self, gradient: &[f64]) -> Vec<f64> {
        let mut pulled = self.absorbed.base.space.transpose_times(gradient);
        self.absorbed.factor.forward(&mut pulled);
        pulled
    }

    fn coefficients(&self, normals: &[f64]) -> Vec<f64> {
        self.absorbed.base.space.in_given_order(&self.solve(normals))
    }
}

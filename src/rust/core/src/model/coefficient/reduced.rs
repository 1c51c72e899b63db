//! A space as a regression on as few coefficients as its rows can tell apart.
//!
//! A wide design or a process acts on the data only through a root of its rows' prior covariance.
//! That root is the design of a regression with independent coefficients.

use super::definition::{Coefficients, NaturalForm, WHAT};
use super::grams::gram;
use crate::error::Result;
use crate::linalg::{self, view, view_mut_of, Cholesky, Matrix, View, ViewMut};
use crate::model::{Noise, Root, RowThetas, Sites, Units, Whiten, Whitening};
use crate::simd::{add_scaled, dot};
use crate::work::Stream;
use std::ops::Deref;
use std::sync::Arc;

/// Turns rows that start with a regression's coefficients into a space's raw draws.
pub type Expand<'a> = Box<dyn Fn(&RowThetas, &mut Stream, ViewMut) + Send + Sync + 'a>;

/// A regression that stands for a space, with the map from its coefficients to the space's.
pub struct Reduced<'a> {
    pub(in crate::model) regression: Box<dyn Deref<Target = Coefficients> + Send + Sync + 'a>,
    /// The log of the space's mass over the regression's.
    pub(in crate::model) log_constant: f64,
    /// The standard normal that drives each of its coefficients.
    pub(in crate::model) places: Vec<usize>,
    /// The map from the regression's coefficients to the space's raw draws.
    pub expand: Expand<'a>,
}

impl<'a> Reduced<'a> {
    /// A regression whose coefficients keep their places.
    pub(in crate::model) fn of(regression: &'a Coefficients, expand: Expand<'a>) -> Reduced<'a> {
        let places = (0..regression.design.ncols()).collect();
        Reduced { regression: Box::new(regression), log_constant: 0.0, places, expand }
    }

    /// The points' rows and then the factors'.
    pub fn design(&self) -> View<'_> {
        view(&self.regression.design)
    }

    /// The factors' rows.
    pub fn factor_rows(&self) -> View<'_> {
        self.regression.factor_rows()
    }

    /// The squared distance, in prior sds, from zero to the prior's mean, with its scale's log at `theta`.
    pub fn squared_prior_distance(&self, theta: &[f64]) -> f64 {
        let Coefficients { origin, scale, .. } = &**self.regression;
        dot(origin, origin) / scale.value(&mut theta.iter()).powi(2)
    }

    /// The prior, with its scale's log at `theta`, times exp(`constant`).
    pub fn prior(&self, theta: &[f64], constant: f64) -> NaturalForm {
        self.regression.prior_form(theta, constant + self.log_constant)
    }

    /// [`Self::prior`] times the rows that are seen exactly.
    pub fn with_points(
        &self,
        units: &Units,
        noise: &Noise,
        theta: &[f64],
        constant: f64,
    ) -> NaturalForm {
        self.regression.form(units, noise, theta, constant + self.log_constant)
    }

    /// The product of the sites.
    pub fn site_form(&self, units: &Units, sites: &Sites) -> NaturalForm {
        let (design, factors) = (self.factor_rows(), &units.factors);
        NaturalForm {
            precision: gram(design, factors, &sites.precision),
            shift: linalg::transpose_times(design, &factors.weigh_rows(&sites.shift)),
            constant: 0.0,
        }
    }
}

impl Whiten for Coefficients {
    fn reduce<'a>(&'a self, _units: &Units, _theta: &[f64]) -> Result<Option<Reduced<'a>>> {
        Ok(Some(Reduced::of(self, Box::new(|_, _, _| ()))))
    }

    fn whitening<'a>(
        &'a self,
        units: &'a Units,
        sites: &Sites,
        _reference: &[f64],
    ) -> Result<Box<dyn Whitening + 'a>> {
        Ok(FixedDesign::boxed(Reduced::of(self, Box::new(|_, _, _| ())), units, sites))
    }
}

/// The whitening of a regression whose design does not depend on θ, so that the sites are summed once.
pub(in crate::model) struct FixedDesign<'a> {
    reduced: Arc<Reduced<'a>>,
    units: &'a Units,
    sites: NaturalForm,
}

impl<'a> FixedDesign<'a> {
    pub fn boxed(reduced: Reduced<'a>, units: &'a Units, sites: &Sites) -> Box<dyn Whitening + 'a> {
        let sites = reduced.site_form(units, sites);
        Box::new(FixedDesign { reduced: Arc::new(reduced), units, sites })
    }
}

impl Whitening for FixedDesign<'_> {
    fn dim(&self) -> usize {
        self.reduced.places.len()
    }

    fn at(&self, noise: &Noise, theta: &[f64], constant: f64) -> Result<Box<dyn Root + '_>> {
        let form = self.reduced.with_points(self.units, noise, theta, constant);
        DenseRoot::boxed(self.reduced.clone(), form.times(&self.sites), self.dim(), None)
    }

    fn complete(&self, theta: &RowThetas, stream: &mut Stream, draws: ViewMut) {
        (self.reduced.expand)(theta, stream, draws);
    }
}

/// Coefficients L⁻ᵀ(`centre` + u), where LLᵀ is their precision.
pub(in crate::model) struct DenseRoot<'a> {
    reduced: Arc<Reduced<'a>>,
    factor: Cholesky,
    centre: Vec<f64>,
    log_mass: f64,
    normals: usize,
    /// The number of raw coefficients, if each draw must be expanded at the θ that it was made under.
    expanded: Option<usize>,
}

impl<'a> DenseRoot<'a> {
    pub fn boxed(
        reduced: Arc<Reduced<'a>>,
        form: NaturalForm,
        normals: usize,
        expanded: Option<usize>,
    ) -> Result<Box<dyn Root + 'a>> {
        let NaturalForm { precision, shift: mut centre, constant } = form;
        let factor = Cholesky::new(precision, WHAT)?;
        factor.forward(&mut centre);
        let log_mass = constant + 0.5 * dot(&centre, &centre) - factor.log_det();
        Ok(Box::new(DenseRoot { reduced, factor, centre, log_mass, normals, expanded }))
    }

    fn solve(&self, normals: &[f64]) -> Vec<f64> {
        let mut values: Vec<f64> =
            self.reduced.places.iter().map(|&place| normals[place]).collect();
        add_scaled(&mut values, 1.0, &self.centre);
        self.factor.backward(&mut values);
        values
    }
}

impl Root for DenseRoot<'_> {
    fn log_mass(&self) -> f64 {
        self.log_mass
    }

    fn predictors(&self, normals: &[f64]) -> Vec<f64> {
        linalg::times(self.reduced.factor_rows(), &self.solve(normals))
    }

    fn pull_back(&self, gradient: &[f64]) -> Vec<f64> {
        let mut slopes = linalg::transpose_times(self.reduced.factor_rows(), gradient);
        self.factor.forward(&mut slopes);
        let mut all = vec![0.0; self.normals];
        self.reduced.places.iter().zip(slopes).for_each(|(&place, slope)| all[place] = slope);
        all
    }

    fn coefficients(&self, normals: &[f64]) -> Vec<f64> {
        let mut values = self.solve(normals);
        if let Some(count) = self.expanded {
            values.resize(count, 0.0);
            let unused = &mut crate::work::Seed(0).stream();
            (self.reduced.expand)(&|_| &[], unused, view_mut_of(&mut values, 1, count));
        }
        values
    }
}

impl NaturalForm {
    /// The product of this form and another.
    pub fn times(mut self, other: &NaturalForm) -> NaturalForm {
        self.precision += &other.precision;
        add_scaled(&mut self.shift, 1.0, &other.shift);
        self.constant += other.constant;
        self
    }

    /// The mean, and an upper triangular root of the covariance.
    pub fn moments(self) -> Result<(Vec<f64>, Matrix)> {
        let (factor, mut mean) = (Cholesky::new(self.precision, WHAT)?, self.shift);
        factor.solve(&mut mean);
        Ok((mean, factor.inverse_factor()?.transpose()))
    }
}

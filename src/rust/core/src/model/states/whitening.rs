//! The states as a map of their steps' standard normals.

use super::definition::States;
use super::smoother::{Chain, Steps};
use crate::error::Result;
use crate::model::{Absorbed, Noise, Reduced, Root, Sites, Units, Whiten, Whitening};
use crate::simd::add_scaled;

impl Whiten for States {
    fn reduce<'a>(&'a self, _units: &Units, _theta: &[f64]) -> Result<Option<Reduced<'a>>> {
        Ok(None)
    }

    fn whitening<'a>(
        &'a self,
        units: &'a Units,
        sites: &Sites,
        _reference: &[f64],
    ) -> Result<Box<dyn Whitening + 'a>> {
        Ok(Box::new(Smoothing { space: self, units, sites: sites.clone() }))
    }
}

struct Smoothing<'a> {
    space: &'a States,
    units: &'a Units,
    sites: Sites,
}

impl Whitening for Smoothing<'_> {
    fn dim(&self) -> usize {
        (self.space.prior.times + 1) * self.space.prior.dim()
    }

    fn at(&self, noise: &Noise, theta: &[f64], constant: f64) -> Result<Box<dyn Root + '_>> {
        let chain = Chain::new(self.space, self.units, noise, theta, constant);
        let precision = self.units.factors.weigh(&self.sites.precision, 1).into_owned();
        let smoother = chain.smoother(precision)?;
        Ok(Box::new(PathRoot {
            log_mass: smoother.log_mass(&self.sites.shift),
            centre: smoother.full_pulls(&self.sites.shift),
            steps: Steps { space: self.space, entries: smoother.steps.entries },
        }))
    }
}

/// The path whose v is `centre` plus the normals.
struct PathRoot<'a> {
    steps: Steps<'a>,
    centre: Vec<f64>,
    log_mass: f64,
}

impl PathRoot<'_> {
    fn path(&self, normals: &[f64]) -> Vec<f64> {
        let mut v = self.centre.clone();
        add_scaled(&mut v, 1.0, normals);
        self.steps.path(&v)
    }
}

impl Root for PathRoot<'_> {
    fn log_mass(&self) -> f64 {
        self.log_mass
    }

    fn predictors(&self, normals: &[f64]) -> Vec<f64> {
        self.steps.space.factors.values(&self.path(normals))
    }

    fn pull_back(&self, gradient: &[f64]) -> Vec<f64> {
        self.steps.pulls(gradient, vec![0.0; self.centre.len()])
    }

    fn coefficients(&self, normals: &[f64]) -> Vec<f64> {
        self.path(normals).split_off(self.steps.space.prior.dim())
    }
}

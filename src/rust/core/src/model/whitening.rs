//! The Gaussian times some sites as a linear map of standard normals, at any θ.

use super::{Noise, Reduced, Sites, Units};
use crate::error::Result;
use crate::linalg::ViewMut;
use crate::work::Stream;

/// How a space is made standard normal.
pub trait Whiten {
    /// The space as a regression, with the prior's scales' logs at `theta`, if it has that form.
    fn reduce<'a>(&'a self, units: &Units, theta: &[f64]) -> Result<Option<Reduced<'a>>>;
    /// The space itself, if it has levels that can be rescaled one by one.
    fn grouped(&self) -> Option<&super::Grouped> {
        None
    }
    /// Fixes the `sites`. `reference` is a likely value of the prior's part of θ. Whitenings that share
    /// a reference map the same normals to similar coefficients.
    fn whitening<'a>(
        &'a self,
        units: &'a Units,
        sites: &Sites,
        reference: &[f64],
    ) -> Result<Box<dyn Whitening + 'a>>;
}

/// The map for one set of sites.
pub trait Whitening: Send + Sync {
    /// The number of normals.
    fn dim(&self) -> usize;
    /// The map at one θ, given as to [`super::Space::at`].
    fn at(&self, noise: &Noise, theta: &[f64], constant: f64) -> Result<Box<dyn Root + '_>>;
    /// Turns rows that start with [`Root::coefficients`] into raw draws. `theta(i)` is the prior's
    /// part of θ in row i.
    fn complete(&self, _theta: &RowThetas, _stream: &mut Stream, _draws: ViewMut) {}
}

/// The prior's part of θ in each row of some draws.
pub type RowThetas<'a> = dyn Fn(usize) -> &'a [f64] + 'a;

/// The map at one θ.
pub trait Root: Send + Sync {
    /// The log of the mass of the Gaussian times the sites.
    fn log_mass(&self) -> f64;
    /// The factors' linear predictors at these normals.
    fn predictors(&self, normals: &[f64]) -> Vec<f64>;
    /// A gradient in those predictors as one in the normals.
    fn pull_back(&self, gradient: &[f64]) -> Vec<f64>;
    /// The raw coefficients there, or as much as [`Whitening::complete`] needs to draw them.
    fn coefficients(&self, normals: &[f64]) -> Vec<f64>;
}

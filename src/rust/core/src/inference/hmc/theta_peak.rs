//! A peak of θ's posterior by EP's evidence, and EP's approximation of the coefficients near it.

use super::job::Job;
use super::metric::Metric;
use super::ridge::Ridge;
use crate::error::{Error, Result};
use crate::inference::ep::{self, Ep};
use crate::inference::{vb, Stopping};
use crate::linalg::{Cholesky, Matrix, Vector};
use crate::model::{Model, NaturalForm, Owner, Reduced, Sites};

/// EP's tolerance for sites that only whiten. They need not be exact, as the acceptance test corrects them.
pub const ROUGH: f64 = 0.05;
/// EP's tolerance where a map is built from differences between the sites at nearby θ.
pub const PRECISE: f64 = 0.2 * ROUGH;
const MOST_SWEEPS: usize = 40;

/// A peak of θ's posterior.
#[derive(Default)]
pub struct ThetaPeak {
    /// θ at the peak.
    pub theta: Vec<f64>,
    /// The inverse of the curvature there. With `ridges`, each ridge's entry has its variance along that
    /// ridge, and the other entries have their covariance given those.
    pub cov: Matrix,
    /// EP's solution there.
    pub ep: Ep,
    /// The curves along which the rest of θ follows some of its entries, such as the errors' skew.
    pub ridges: Vec<Ridge>,
}

/// Finds θ's peaks, greatest first. If it is given a start, it begins at that θ and those sites.
pub type FindPeaks<'a> = &'a dyn Fn(Option<&ThetaPeak>) -> Result<Vec<ThetaPeak>>;

impl ThetaPeak {
    /// The metric of a position that has this many standard `normals`, and then the first `moving` entries
    /// of θ.
    pub(super) fn metric(&self, normals: usize, moving: usize) -> Result<Metric> {
        let cov = self.cov.view((0, 0), (moving, moving)).into_owned();
        let precision = Cholesky::new(cov, "the spread of the scales")?.inverse()?;
        Metric::of_precision(normals, Vector::from_column_slice(&self.theta[..moving]), precision)
    }
}

/// The one peak of a model that has no θ: EP's solution from a `start`.
pub fn known_peak(job: &Job, start: Option<&ThetaPeak>) -> Result<Vec<ThetaPeak>> {
    let stopping = Stopping { tolerance: PRECISE, iterations: MOST_SWEEPS };
    let ep = ep::run(&job.model.at(&[])?, start.map(|peak| &peak.ep), stopping, false)?.state;
    Ok(vec![ThetaPeak { ep, ..ThetaPeak::default() }])
}

/// EP's sites at `theta`. If EP fails under normal errors, they are those of the mode and its curvature.
pub fn sites_at(job: &Job, theta: &[f64], start: Option<&Ep>, tolerance: f64) -> Result<Sites> {
    let form = job.model.at(theta)?;
    let stopping = Stopping { tolerance, iterations: job.stopping.iterations.min(MOST_SWEEPS) };
    match ep::run(&form, start, stopping, false).map(|solved| solved.state) {
        Ok(state) if state.converged || form.factors.family.is_some() => Ok(state.sites),
        Err(error) if form.factors.family.is_some() => Err(error),
        Ok(_) | Err(Error::Numerical(_)) => {
            vb::run(&form, false, None, Stopping { tolerance: 1e-2, iterations: 200 })?
                .curvature(&form)
        }
        Err(error) => Err(error),
    }
}

/// The mean of a regression's coefficients at `theta` by EP, and an upper triangular root of their covariance.
pub fn gaussian_at(
    job: &Job,
    reduced: &Reduced,
    theta: &[f64],
    start: Option<&Ep>,
) -> Result<(Vec<f64>, Matrix)> {
    form_at(job.model, reduced, theta, &sites_at(job, theta, start, ROUGH)?)?.moments()
}

/// A regression's prior at `theta`, times the rows seen exactly and the factors' `sites`.
pub fn form_at(
    model: &Model,
    reduced: &Reduced,
    theta: &[f64],
    sites: &Sites,
) -> Result<NaturalForm> {
    let scales = model.parameters.of(Owner::Prior, theta);
    let form = reduced.with_points(&model.units, &model.noise(theta)?, scales, 0.0);
    Ok(form.times(&reduced.site_form(&model.units, sites)))
}

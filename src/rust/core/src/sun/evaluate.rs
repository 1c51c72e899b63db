//! The constant, the density, the distribution function and the moments.
//!
//! The first three are not normalised, and include the density of the rows seen exactly: the
//! constant is the evidence of the units, so the caller may take it from any method.

use super::{cross, Sun};
use crate::error::{Error, Result};
use crate::linalg::{outer_square, view, Cholesky, Matrix, Vector, View};
use crate::normal::{box_mass, log_cdf, Bound, LOG_ROOT_TWO_PI};
use crate::tmvn::{probability, Probability};
use crate::work::{self, Seed};

/// The most correlated conditions whose probability is attempted.
const MOST_CORRELATED: usize = 1500;

/// The sets of coordinates that no covariance links to another set.
fn components(cov: &Matrix) -> Vec<Vec<usize>> {
    let (mut left, mut sets): (Vec<usize>, Vec<_>) = ((0..cov.nrows()).rev().collect(), Vec::new());
    while let Some(start) = left.pop() {
        let (mut set, mut done) = (vec![start], 0);
        while let Some(&j) = set.get(done) {
            set.extend(left.iter().filter(|&&i| cov[(i, j)] != 0.0));
            left.retain(|&i| cov[(i, j)] == 0.0);
            done += 1;
        }
        sets.push(set);
    }
    sets
}

fn exact(log: f64) -> Probability {
    Probability { log, relative_error: 0.0 }
}

/// Multiplies `total` by a power of an independent estimate.
fn multiply(total: &mut Probability, factor: Probability, power: f64) {
    total.log += power * factor.log;
    total.relative_error = total.relative_error.hypot(power * factor.relative_error);
}

/// P(N(`mean`, `cov`) > 0).
fn orthant(mean: &[f64], cov: &Matrix, tolerance: f64, seed: Seed) -> Result<Probability> {
    if mean.contains(&f64::NEG_INFINITY) {
        return Ok(exact(f64::NEG_INFINITY));
    }
    if let [mean] = mean {
        return Ok(exact(log_cdf(mean / cov[(0, 0)].sqrt())));
    }
    let mut total = exact(0.0);
    for (k, set) in components(cov).iter().enumerate() {
        if set.len() > MOST_CORRELATED {
            return Err(Error::Limit(format!(
                "This needs a normal probability in {} dimensions, and the most is \
                 {MOST_CORRELATED}. Work with draws from `sun_sample()`.",
                set.len()
            )));
        }
        let bounds: Vec<Bound> = set.iter().map(|&i| Bound::new(-mean[i], f64::INFINITY)).collect();
        let part = cov.select_rows(set).select_columns(set);
        multiply(&mut total, probability(&part, &bounds, tolerance, seed.child(k))?, 1.0);
    }
    Ok(total)
}

/// The first two moments of a SUN distribution.
pub struct SunMoments {
    /// Its mean.
    pub mean: Vector,
    /// Its covariance.
    pub cov: Matrix,
}

impl Sun {
    /// The log evidence of the units.
    pub fn constant(self, tolerance: f64, seed: Seed) -> Result<Probability> {
        let sun = self.expanded()?;
        let cov = sun.with_noise(view(&sun.loadings))?;
        let found = orthant(sun.shift.as_slice(), &cov, tolerance, seed)?;
        Ok(Probability { log: found.log + sun.log_points, ..found })
    }

    /// The density at each row of `points`, times the constant.
    pub fn density(self, points: View, tolerance: f64, seed: Seed) -> Result<Vec<Probability>> {
        let sun = self.triangular()?;
        let (factor, dim) = (Cholesky::from_lower(sun.root.clone()), sun.mean.len());
        let log_peak = sun.log_points - factor.log_det() - dim as f64 * LOG_ROOT_TWO_PI;
        work::try_map(0..points.nrows(), |i| {
            let mut u = Vector::from_fn(dim, |j, _| points[(i, j)] - sun.mean[j]);
            factor.forward(u.as_mut_slice());
            if !u.norm_squared().is_finite() {
                return Ok(exact(f64::NEG_INFINITY));
            }
            let mut total = exact(log_peak - 0.5 * u.norm_squared());
            let means = &sun.shift + &sun.loadings * u;
            for (first, block) in sun.placed() {
                work::check()?;
                let mean = &means.as_slice()[first..first + block.noise.nrows()];
                let found = orthant(mean, &block.noise, tolerance, seed.child(first))?;
                multiply(&mut total, found, block.count as f64);
            }
            Ok(total)
        })
    }

    /// The distribution function at each row of `points`, times the constant. `x − variable > 0`
    /// is a further set of conditions, without noise.
    pub fn cdf(self, points: View, tolerance: f64, seed: Seed) -> Result<Vec<Probability>> {
        let sun = self.expanded()?;
        let (m, dim) = (sun.shift.len(), sun.mean.len());
        let mut rows = sun.loadings.clone().resize_vertically(m + dim, 0.0);
        rows.rows_mut(m, dim).copy_from(&-&sun.root);
        let cov = sun.with_noise(view(&rows))?;
        work::try_map(0..points.nrows(), |i| {
            let gaps = (0..dim).map(|j| points[(i, j)] - sun.mean[j]);
            let mean: Vec<f64> = sun.shift.iter().copied().chain(gaps).collect();
            let found = orthant(&mean, &cov, tolerance, seed)?;
            Ok(Probability { log: found.log + sun.log_points, ..found })
        })
    }

    /// The mean and the covariance, from the derivatives of the generating function. `None` if more
    /// than three conditions are correlated, for which those derivatives are not exact.
    pub fn moments(self) -> Result<Option<SunMoments>> {
        let sun = self.expanded()?;
        let latent = sun.with_noise(view(&sun.loadings))?;
        let sets = components(&latent);
        if sets.iter().any(|set| set.len() > 3) {
            return Ok(None);
        }
        let links = cross(&sun.root, &sun.loadings);
        let (mut mean, mut cov) = (sun.mean, outer_square(view(&sun.root)));
        for set in &sets {
            work::check()?;
            let (link, shift) = (links.select_columns(set), sun.shift.select_rows(set));
            let bounds = vec![Bound::new(0.0, f64::INFINITY); set.len()];
            let part = latent.select_rows(set).select_columns(set);
            let mass = box_mass(shift.as_slice(), &part, &bounds, None)?;
            mean += &link * mass.slope;
            cov -= cross(&(&link * mass.curvature), &link);
        }
        Ok(Some(SunMoments { mean, cov: (&cov + cov.transpose()) / 2.0 }))
    }
}

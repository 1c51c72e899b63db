//! The probability that a normal vector meets its bounds, with derivatives in its mean.
//!
//! Coordinates seen exactly contribute their density, and the rest is conditioned on them. Up to
//! three bounded coordinates are exact. More are approximated by `inner`.

use super::small::{Derivatives, Small};
use super::{inner, Bound, LOG_ROOT_TWO_PI};
use crate::error::{lost, Result};
use nalgebra::{DMatrix, DVector};

/// With Σ the covariance, the truncated mean is mean + Σ·slope, and the truncated covariance is
/// Σ − Σ·curvature·Σ. The derivative of `log_mass` in Σ is (slope·slopeᵀ − curvature)/2.
#[derive(Clone, Debug)]
pub struct BoxMass {
    /// The log probability.
    pub log_mass: f64,
    /// Its gradient in the mean.
    pub slope: DVector<f64>,
    /// Its negated Hessian in the mean.
    pub curvature: DMatrix<f64>,
}

/// The mass of N(`mean`, `cov`) within `bounds`. `warm`, one entry per coordinate and zero at
/// first, speeds up later calls on a similar problem.
pub fn box_mass(
    mean: &[f64],
    cov: &DMatrix<f64>,
    bounds: &[Bound],
    warm: Option<&mut [[f64; 2]]>,
) -> Result<BoxMass> {
    box_mass_with(mean, cov, bounds, warm, |_, _, _| ())
}

/// [`box_mass`], where `amend(rho, a, mass)` may change an approximate result. That is the mass of
/// the bounded coordinates alone, standardised to correlations `rho` and lower bounds `a`.
pub fn box_mass_with(
    mean: &[f64],
    cov: &DMatrix<f64>,
    bounds: &[Bound],
    warm: Option<&mut [[f64; 2]]>,
    amend: impl FnOnce(&DMatrix<f64>, &[f64], &mut BoxMass),
) -> Result<BoxMass> {
    let result = match bounds.iter().position(|bound| bound.is_point()) {
        Some(point) => given_point(point, mean, cov, bounds, warm, amend)?,
        None => bounded(mean, cov, bounds, warm, amend),
    };
    if (result.log_mass + result.slope.sum() + result.curvature.sum()).is_finite() {
        Ok(result)
    } else {
        Err(lost("the probability of a unit's responses"))
    }
}

/// The exact mass of `N` ≤ 3 standard normals in (a, a + width). `rho(i, j)` is asked for j < i.
#[inline]
pub fn small_box<const N: usize>(
    a: [f64; N],
    width: [f64; N],
    rho: impl Fn(usize, usize) -> f64,
) -> Derivatives {
    let mut small = Small { dim: N, a: [0.0; 3], width: [0.0; 3], rho: [[0.0; 3]; 3] };
    for i in 0..N {
        (small.a[i], small.width[i], small.rho[i][i]) = (a[i], width[i], 1.0);
        for j in 0..i {
            small.rho[i][j] = rho(i, j).clamp(-1.0, 1.0);
            small.rho[j][i] = small.rho[i][j];
        }
    }
    if !(a.iter().sum::<f64>() + small.rho.as_flattened().iter().sum::<f64>()).is_finite() {
        return Derivatives { log_mass: f64::NAN, ..Derivatives::default() };
    }
    small.derivatives()
}

/// Conditions on one coordinate, which leaves it free in the rest of the problem.
fn given_point(
    i: usize,
    mean: &[f64],
    cov: &DMatrix<f64>,
    bounds: &[Bound],
    warm: Option<&mut [[f64; 2]]>,
    amend: impl FnOnce(&DMatrix<f64>, &[f64], &mut BoxMass),
) -> Result<BoxMass> {
    let (variance, residual) = (cov[(i, i)], bounds[i].sign * bounds[i].lower - mean[i]);
    let gain = cov.column(i) / variance;
    let rest_mean: Vec<f64> =
        mean.iter().zip(&gain).map(|(mean, gain)| mean + gain * residual).collect();
    let mut rest_cov = cov.clone();
    rest_cov.ger(-variance, &gain, &gain, 1.0);
    let mut rest_bounds = bounds.to_vec();
    rest_bounds[i] = Bound::FREE;

    let mut result = box_mass_with(&rest_mean, &rest_cov, &rest_bounds, warm, amend)?;
    result.log_mass -= 0.5 * (residual * residual / variance + variance.ln()) + LOG_ROOT_TWO_PI;
    result.slope[i] = residual / variance - gain.dot(&result.slope);
    let cross = -(&result.curvature * &gain);
    for (j, &entry) in cross.iter().enumerate() {
        (result.curvature[(i, j)], result.curvature[(j, i)]) = (entry, entry);
    }
    result.curvature[(i, i)] = 1.0 / variance - gain.dot(&cross);
    Ok(result)
}

fn bounded(
    mean: &[f64],
    cov: &DMatrix<f64>,
    bounds: &[Bound],
    warm: Option<&mut [[f64; 2]]>,
    amend: impl FnOnce(&DMatrix<f64>, &[f64], &mut BoxMass),
) -> BoxMass {
    // Each bounded coordinate's index, and the factor that standardises it.
    let active: Vec<(usize, f64)> = (0..bounds.len())
        .filter(|&i| !bounds[i].is_free())
        .map(|i| (i, bounds[i].sign / cov[(i, i)].sqrt()))
        .collect();
    let dim = active.len();
    let a =
        |k: usize| bounds[active[k].0].lower * active[k].1.abs() - mean[active[k].0] * active[k].1;
    let width = |k: usize| bounds[active[k].0].width * active[k].1.abs();
    let rho = |r: usize, c: usize| {
        if r == c {
            1.0
        } else {
            // One triangle serves for both, because a cavity is symmetric only to rounding.
            let (r, c) = (r.max(c), r.min(c));
            (cov[(active[r].0, active[c].0)] * active[r].1 * active[c].1).clamp(-1.0, 1.0)
        }
    };
    let scatter =
        |log_mass: f64, slope: &dyn Fn(usize) -> f64, curvature: &dyn Fn(usize, usize) -> f64| {
            let mut result = BoxMass {
                log_mass,
                slope: DVector::zeros(bounds.len()),
                curvature: DMatrix::zeros(bounds.len(), bounds.len()),
            };
            for (r, &(i, factor)) in active.iter().enumerate() {
                result.slope[i] = factor * slope(r);
                for (c, &(j, other)) in active.iter().enumerate() {
                    result.curvature[(j, i)] = factor * other * curvature(c, r);
                }
            }
            result
        };
    if dim == 0 {
        return scatter(0.0, &|_| 0.0, &|_, _| 0.0);
    }
    if dim <= 3 {
        let padded =
            |f: &dyn Fn(usize) -> f64| std::array::from_fn(|k| if k < dim { f(k) } else { 0.0 });
        let rho = std::array::from_fn(|r| padded(&|c| if r < dim { rho(r, c) } else { 0.0 }));
        let exact = Small { dim, a: padded(&a), width: padded(&width), rho }.derivatives();
        return scatter(exact.log_mass, &|k| exact.slope[k], &|r, c| exact.curvature[r][c]);
    }
    let mut cold = if warm.is_none() { vec![[0.0; 2]; dim] } else { Vec::new() };
    let (a, width): (Vec<f64>, Vec<f64>) = (0..dim).map(|k| (a(k), width(k))).unzip();
    let rho = DMatrix::from_fn(dim, dim, rho);
    let mut result = inner::approximate(&rho, &a, &width, &mut warm.unwrap_or(&mut cold)[..dim]);
    amend(&rho, &a, &mut result);
    scatter(result.log_mass, &|k| result.slope[k], &|r, c| result.curvature[(r, c)])
}

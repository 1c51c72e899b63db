//! Whether given matrices are covariances.

use crate::error::{Error, Result};
use crate::linalg::{Cholesky, Matrix};
use crate::work;

/// How far two entries of a correlation matrix that mirror each other may differ.
const SYMMETRY: f64 = 1e-8;

/// Why a matrix is no covariance.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum CovarianceFault {
    /// It is not symmetric.
    Asymmetric,
    /// It is not positive definite, even with the slack.
    Indefinite,
}

/// The first fault among `dim` × `dim` matrices that are stored one after another.
///
/// Each is scaled to a unit diagonal, so that the units of its rows do not matter, and then has `slack`
/// added to that diagonal. A small slack admits singular matrices.
pub fn covariance_fault(
    entries: &[f64],
    dim: usize,
    slack: f64,
) -> Result<Option<CovarianceFault>> {
    for entries in entries.chunks_exact((dim * dim).max(1)) {
        work::check()?;
        let mut sd: Vec<f64> = entries.iter().step_by(dim + 1).map(|x| x.abs().sqrt()).collect();
        let least = 1e-8 * sd.iter().copied().fold(1e-100, f64::max);
        sd.iter_mut().filter(|sd| **sd == 0.0).for_each(|sd| *sd = least);
        let mut scaled = Matrix::from_fn(dim, dim, |i, j| entries[i + dim * j] / (sd[i] * sd[j]));
        if (0..dim).any(|j| (0..j).any(|i| (scaled[(i, j)] - scaled[(j, i)]).abs() > SYMMETRY)) {
            return Ok(Some(CovarianceFault::Asymmetric));
        }
        (0..dim).for_each(|j| scaled[(j, j)] += slack);
        match Cholesky::new(scaled, "the covariance") {
            Err(Error::Numerical(_)) => return Ok(Some(CovarianceFault::Indefinite)),
            factor => drop(factor?),
        }
    }
    Ok(None)
}

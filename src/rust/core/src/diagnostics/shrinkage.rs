//! What the data alone say, from a normal posterior under a standard normal prior.
//!
//! With the posterior's mean m and covariance V, dividing by the prior leaves the mean (I − V)⁻¹m and the
//! covariance (I − V)⁻¹V.

use crate::error::Result;
use crate::linalg::{symmetric_map, times, view, Matrix};

/// The data say nothing of a direction whose share of the precision is less, whatever rounding leaves there.
const UNSEEN: f64 = 1e-11;

/// The likelihood's normal approximation.
pub struct Unshrunk {
    /// Its means.
    pub mean: Vec<f64>,
    /// Its sds.
    pub sd: Vec<f64>,
}

/// From the posterior's moments.
pub fn unshrink(mean: &[f64], cov: &Matrix) -> Result<Unshrunk> {
    let gain = symmetric_map(cov, |v| if 1.0 - v > UNSEEN { 1.0 / (1.0 - v) } else { 0.0 })?;
    let spread = symmetric_map(cov, |v| v.max(1e-16) / (1.0 - v).max(UNSEEN))?;
    let sd = spread.diagonal().iter().map(|variance| variance.sqrt()).collect();
    Ok(Unshrunk { mean: times(view(&gain), mean), sd })
}

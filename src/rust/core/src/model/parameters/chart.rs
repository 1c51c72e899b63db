//! The interface of coordinates for a covariance, for methods that follow a gradient.

use crate::linalg::Matrix;

/// Turns a symmetric gradient in the covariance into one in the coordinates, and adds the prior's.
type PullBack<'a> = dyn Fn(&Matrix) -> Vec<f64> + Send + Sync + 'a;

/// The covariance at some coordinates.
pub struct ChartPoint<'a> {
    /// The covariance.
    pub cov: Matrix,
    /// The coordinates' log prior density.
    pub log_prior: f64,
    /// The chain rule from the covariance to the coordinates.
    pub pull_back: Box<PullBack<'a>>,
}

/// Coordinates in which any values give a valid covariance. The typical θ has the same coordinates in
/// every chart.
pub trait Chart: Send + Sync {
    /// The covariance there, or `None` where double precision gives out.
    fn at(&self, coordinates: &[f64]) -> Option<ChartPoint<'_>>;
    /// The same point as entries of θ.
    fn theta(&self, coordinates: &[f64]) -> Vec<f64> {
        coordinates.to_vec()
    }
}

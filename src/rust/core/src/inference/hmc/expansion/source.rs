//! What an expansion needs of a posterior.

use super::frame::Frame;
use crate::error::Result;
use crate::inference::hmc::posterior::LogPosterior;
use crate::linalg::batch::Lanes;
use crate::linalg::{Degree, Series};

/// The usual number of the chains' fresh draws that measure an expansion's error.
pub const CHECK_DRAWS: usize = 64;

/// A log posterior that is a prior plus a sum over units, and is smooth in its unknowns. Those are the
/// coefficients and then θ's coordinates, as in [`LogPosterior`].
pub trait Expandable<'a>: Sync {
    /// The posterior itself.
    fn posterior(&self) -> &LogPosterior<'a>;
    /// The posterior, for the chains to own.
    fn into_posterior(self: Box<Self>) -> LogPosterior<'a>;
    /// Each unit's weighted log probability at a batch of `points`. It only ranks the units.
    fn unit_logs(&self, points: &[Lanes]) -> Result<Vec<Lanes>>;
    /// The units, in rising order, that must be kept whatever a check finds, as they may be walls within the
    /// range of this `frame`.
    fn exposed(&self, frame: &Frame) -> Result<Vec<usize>>;
    /// The posterior's series about a frame's centre, along its axes.
    fn series(&self, frame: &Frame, degree: Degree) -> Result<Series>;
    /// The nominal seconds of a cubic [`Self::series`] along this many `axes`.
    fn cubic_seconds(&self, axes: usize) -> f64;
    /// The prior times only these `units`, which are in rising order.
    fn keeping(&self, units: &[usize]) -> Result<Box<dyn Expandable<'a> + 'a>>;
    /// The number of fresh draws that measure the error.
    fn check_draws(&self) -> usize {
        CHECK_DRAWS
    }
    /// At each of some batches of `points`, what [`Self::posterior`] itself misses of the true one.
    fn errors(&self, points: &[Vec<Lanes>]) -> Result<Vec<Lanes>> {
        Ok(vec![Lanes::default(); points.len()])
    }
}

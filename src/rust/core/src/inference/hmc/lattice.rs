//! Choosing the number of lattice points on which the probabilities of large blocks are simulated.
//!
//! Each estimate is unbiased, and its lattice's shift is part of a chain's state, so any number of points
//! leaves the posterior exact (Andrieu and Roberts 2009). Too few make the shifts stick.

use super::chains::{Chains, Geometry};
use super::job::Job;
use super::sample::{sample, Run};
use super::target::Target;
use crate::error::Result;
use crate::linalg::batch::LANES;
use crate::linalg::ViewMut;
use crate::work::Seed;

/// The points that a run starts from, and that serve for searches and pilot runs.
pub const FIRST_POINTS: usize = 4;
const MOST_POINTS: usize = 64;
/// The lattice doubles until this share of fresh shifts is accepted.
const SHIFT_ACCEPTANCE: f64 = 0.88;
/// A run of more nominal seconds than this starts from two points. Its chains mix as well in half the time,
/// but the estimates' noise then often defeats bridge sampling.
const LONG_SECONDS: f64 = 5.0;

/// Samples `target(points)`, on the fewest lattice points that make its estimates steady.
pub fn sample_on_lattice<'a>(
    job: &Job,
    target: impl Fn(usize) -> Result<Target<'a>>,
    geometry: Geometry,
    draws: ViewMut,
) -> Result<Run> {
    let mut points = if job.first_guess(draws.nrows()) > LONG_SECONDS { 2 } else { FIRST_POINTS };
    loop {
        let target = target(points)?;
        let is_steady = || -> Result<bool> {
            let mut chains = Chains::new(&target, &geometry, LANES, Seed(0));
            chains.scatter(&geometry, 0)?;
            Ok(chains.refresh(&geometry.metric)? > SHIFT_ACCEPTANCE)
        };
        if !target.posterior.likelihood.is_simulated() || points == MOST_POINTS || is_steady()? {
            return sample(job, &target, geometry, draws);
        }
        points *= 2;
    }
}

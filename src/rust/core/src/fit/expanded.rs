//! Hamiltonian Monte Carlo on an expansion of the posterior, as a fit.

use super::context::Context;
use super::hamiltonian;
use super::outcome::Outcome;
use crate::error::{Error, Result};
use crate::inference::hmc::expansion::{self, Expanded};
use crate::linalg::ViewMut;
use crate::model::ModelSpec;

/// An expansion is tried if it would take at most this share of the time of sampling every unit.
const WORTHWHILE: f64 = 0.5;

/// The nominal seconds of an expansion that makes this many `draws`, if one is allowed and worth trying.
pub fn seconds(context: Context, draws: usize) -> Option<f64> {
    let job = context.settings.expand.then(|| hamiltonian::job(context, f64::INFINITY))?;
    expansion::nominal_seconds(&job, draws)
        .filter(|&seconds| seconds < WORTHWHILE * job.first_guess(draws))
}

/// Samples an expansion, if one is worth trying, takes at most `allowed` seconds and passes its check.
pub fn run(
    context: Context,
    spec: &ModelSpec,
    allowed: f64,
    draws: ViewMut,
) -> Result<Option<Outcome>> {
    let count = draws.nrows();
    let Some(seconds) = seconds(context, count).filter(|&seconds| seconds < allowed) else {
        return Ok(None);
    };
    let allowed = allowed.min(hamiltonian::job(context, allowed).first_guess(count));
    let Expanded { mut sampled, accuracy } =
        match expansion::sample_regression(&hamiltonian::job(context, allowed), spec, draws) {
            Ok(Some(expanded)) => expanded,
            Ok(None) | Err(Error::Limit(_) | Error::Numerical(_)) => return Ok(None),
            Err(error) => return Err(error),
        };
    (sampled.algorithm, sampled.seconds) = ("expansion", seconds);
    let mut outcome = hamiltonian::outcome(context, *sampled, count)?;
    outcome.report.expansion = Some(accuracy);
    Ok(Some(outcome))
}

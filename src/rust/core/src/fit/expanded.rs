//! Hamiltonian Monte Carlo on an expansion of the posterior, as a fit.

use super::context::Context;
use super::outcome::Outcome;
use super::{effects, hamiltonian};
use crate::error::{Error, Result};
use crate::inference::hmc::expansion::{self, Expanded};
use crate::linalg::{reborrow, ViewMut};
use crate::model::ModelSpec;

/// An expansion is tried if it would take at most this share of the time of sampling every unit.
const WORTHWHILE: f64 = 0.5;

/// The nominal seconds of an expansion that makes this many `draws`, if one is allowed and worth trying.
pub fn seconds(context: Context, draws: usize) -> Option<f64> {
    seconds_with(context, draws, 0.0)
}

/// [`seconds`], where the fit takes this many `further` ones.
fn seconds_with(context: Context, draws: usize, further: f64) -> Option<f64> {
    let job = context.settings.expand.then(|| hamiltonian::job(context, f64::INFINITY))?;
    let seconds = match context.model.space.grouped() {
        Some(_) => expansion::seconds_over_levels(&job, draws),
        None => expansion::nominal_seconds(&job, draws),
    };
    Some(seconds? + further).filter(|&seconds| seconds < WORTHWHILE * job.first_guess(draws))
}

/// Samples an expansion, if one is worth trying, takes at most `allowed` seconds and passes its check.
pub fn run(
    context: Context,
    spec: &ModelSpec,
    allowed: f64,
    mut draws: ViewMut,
) -> Result<Option<Outcome>> {
    let (count, cols) = (draws.nrows(), context.model.fixed_coefficients());
    let has_effects = draws.ncols() > cols;
    let drawing = if has_effects { effects::drawing_seconds(context.model, count) } else { 0.0 };
    let Some(seconds) = seconds_with(context, count, drawing).filter(|&seconds| seconds < allowed)
    else {
        return Ok(None);
    };
    let allowed = allowed.min(hamiltonian::job(context, allowed).first_guess(count));
    let (job, fixed) =
        (hamiltonian::job(context, allowed), reborrow(&mut draws).subcols_mut(0, cols));
    let found = match context.model.space.grouped() {
        Some(_) => expansion::sample_levels(&job, fixed),
        None => expansion::sample_regression(&job, spec, fixed),
    };
    let Expanded { mut sampled, accuracy } = match found {
        Ok(Some(expanded)) => expanded,
        Ok(None) | Err(Error::Limit(_) | Error::Numerical(_)) => return Ok(None),
        Err(error) => return Err(error),
    };
    if has_effects {
        // The fit's moments are then those of the draws that it holds.
        let moments = if count > 1 { sampled.moments.take() } else { sampled.moments.clone() };
        let moments = moments.expect("an expansion over levels gives moments");
        effects::draw_given_rest(context, spec, &sampled.kept_thetas(), &moments, draws)?;
    }
    (sampled.algorithm, sampled.seconds) = ("expansion", seconds);
    let mut outcome = hamiltonian::outcome(context, *sampled, count)?;
    outcome.report.expansion = Some(accuracy);
    Ok(Some(outcome))
}

//! Exact draws and Gibbs sampling hold the effects of every level, whether or not the caller keeps their draws.

use super::refusal::Attempt;
use super::Context;
use crate::error::Result;
use crate::linalg::{self, view, view_mut, ViewMut};

/// Runs a `sampler` on all the coefficients, and fills `draws` with as many as it has columns for.
pub fn with_effects(
    Context { model, settings, .. }: Context,
    mut draws: ViewMut,
    sampler: impl FnOnce(ViewMut) -> Result<Attempt>,
) -> Result<Attempt> {
    let (count, cols) = (draws.nrows(), model.space.coefficients());
    if draws.ncols() == cols {
        return sampler(draws);
    }
    settings.limits.reserve(
        count as f64 * cols as f64,
        &format!("Sampling {count} draws of {cols} effects"),
        "Use `method = \"hmc\"`, which does not hold them.",
    )?;
    let mut all = linalg::zeros(count, cols);
    let mut attempt = sampler(view_mut(&mut all))?;
    if let Attempt::Done(outcome) = &mut attempt {
        draws.copy_from(view(&all).subcols(0, draws.ncols()));
        if outcome.moments.is_none() {
            outcome.moments =
                Some(model.moments_of(view(&all), settings.covariance, &settings.limits)?);
        }
    }
    Ok(attempt)
}

//! The draws of the levels' effects that a sampler keeps when they are too many to keep whole.
//!
//! It keeps those of every term but the largest. Given them, the largest term's levels are independent,
//! so a prediction can draw only the ones that it needs.

use super::context::Context;
use super::outcome::Attempt;
use crate::error::Result;
use crate::linalg::{self, view, view_mut, ViewMut};

/// Which coefficients a sampler needs columns for.
#[derive(Clone, Copy, PartialEq)]
pub enum Holds {
    /// All of them.
    Everything,
    /// All but the effects of the largest term.
    AllButLargestTerm,
}

/// Runs a `sampler`, and fills `draws` with as many coefficients as it has columns for. If those are only
/// the fixed ones, the report has the draws of the smaller terms.
pub fn with_effects(
    Context { model, settings, .. }: Context,
    mut draws: ViewMut,
    holds: Holds,
    sampler: impl FnOnce(ViewMut) -> Result<Attempt>,
) -> Result<Attempt> {
    let ((count, fixed), largest) = (draws.shape(), model.space.largest_term());
    let held_of_largest = if holds == Holds::Everything { largest.len() } else { 0 };
    let cols = model.space.coefficients() - largest.len() + held_of_largest;
    if draws.ncols() >= cols {
        return sampler(draws);
    }
    settings.limits.reserve(
        count as f64 * cols as f64,
        &format!("Sampling {count} draws of {cols} effects"),
        match holds {
            Holds::Everything => {
                "Use `method = \"hmc\"`, which does not hold those of the largest term."
            }
            Holds::AllButLargestTerm => "Ask for fewer `draws`.",
        },
    )?;
    let mut held = linalg::zeros(count, cols);
    let mut attempt = sampler(view_mut(&mut held))?;
    if let Attempt::Done(outcome) = &mut attempt {
        draws.copy_from(view(&held).subcols(0, fixed));
        if outcome.moments.is_none() {
            outcome.moments =
                Some(model.moments_of(view(&held), settings.covariance, &settings.limits)?);
        }
        let kept = held.remove_columns(largest.start, held_of_largest);
        outcome.report.smaller_terms = Some(kept.remove_columns(0, fixed));
    }
    Ok(attempt)
}

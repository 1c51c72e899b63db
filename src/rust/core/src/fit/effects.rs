//! The draws of the levels' effects that a sampler keeps when they are too many to keep whole.
//!
//! It keeps those of every term but the largest. Given them, the largest term's levels are independent,
//! so a prediction can draw only the ones that it needs.

use super::context::Context;
use super::outcome::Attempt;
use crate::error::Result;
use crate::limits::KERNEL;
use crate::linalg::{self, reborrow, view, view_mut, view_of, Matrix, ViewMut};
use crate::model::factor::nominal_cost;
use crate::model::{LevelRequest, Model, ModelSpec, Moments};
use crate::predict::{draw_given_likelihood, Hints, Posterior};
use crate::work;

/// The draws that bound the weights of the effects' candidates, and the levels that are drawn at a time.
const PILOT_DRAWS: usize = 150;
const LEVELS_AT_ONCE: usize = 1024;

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

/// The nominal seconds of [`draw_given_rest`] for this many `draws`. The more levels of one effect there are,
/// the less the draws differ, and the fewer candidates need their rows to be read.
pub fn drawing_seconds(model: &Model, draws: usize) -> f64 {
    let term = &model.space.grouped().expect("the model has groups").prior.terms[0];
    let (levels, size) = (term.levels as f64, term.size() as f64);
    let readings = if term.size() == 1 { (60.0 / levels.sqrt()).min(5.0) } else { 6.0 * size };
    let reading = nominal_cost(&model.units, true).seconds + 5.0 * KERNEL * levels;
    draws as f64 * (readings * reading + 10.0 * KERNEL * levels)
}

/// Fills the effects' columns of `draws`, in a model with one term, given each draw's fixed coefficients and θ.
/// `moments` has those of all the coefficients.
pub fn draw_given_rest(
    Context { model, settings, .. }: Context,
    spec: &ModelSpec,
    thetas: &[Vec<f64>],
    moments: &Moments,
    draws: ViewMut,
) -> Result<()> {
    let (count, cols) = (draws.nrows(), model.fixed_coefficients());
    let term = &model.space.grouped().expect("the model has groups").prior.terms[0];
    let (fixed, mut effects) = draws.split_at_col_mut(cols);
    let (fixed, theta) =
        (linalg::owned(fixed.as_ref()), Matrix::from_vec(model.unknowns(), count, thetas.concat()));
    let some: Vec<usize> = (0..PILOT_DRAWS).map(|k| k * count / PILOT_DRAWS).collect();
    let of_pilot = (fixed.select_rows(&some), theta.select_columns(&some));
    let pilot = &Posterior::Draws(view(&of_pilot.0), view(&of_pilot.1), vec![None]);
    let given = Posterior::Draws(view(&fixed), view(&theta), vec![None]);
    let sds: Vec<f64> = moments.variance[cols..].iter().map(|variance| variance.sqrt()).collect();
    let hints = Hints { means: &moments.mean[cols..], sds: &sds, pilot };
    let (numbers, mut drawn): (Vec<usize>, _) = ((0..count).collect(), Vec::new());
    for some in work::pieces(0..term.levels, LEVELS_AT_ONCE) {
        let (levels, width) =
            ([some.clone().map(|level| level as u32 + 1).collect()], some.len() * term.size());
        let seed = settings.seed.child(usize::MAX - 1);
        let request = LevelRequest { levels: &levels, numbers: &numbers, seed };
        drawn.resize(count * width, 0.0);
        draw_given_likelihood(spec, &given, &request, &hints, &settings.limits, &mut drawn)?;
        let mut columns = reborrow(&mut effects).subcols_mut(some.start * term.size(), width);
        columns.copy_from(view_of(&drawn, count, width));
    }
    Ok(())
}

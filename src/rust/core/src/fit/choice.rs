//! The default method: a posterior that needs no further check, as soon as it can be had.
//!
//! It takes an expansion only if its measured error is under a hundredth of a posterior sd, and another
//! approximation only where sampling is slow, and if that is within a tenth. Otherwise it samples, or refuses.

use super::allowed::{check_method, ep_obstacle, is_explorable, is_gaussian};
use super::context::Context;
use super::outcome::{Attempt, Declined, Outcome};
use super::refusal::{
    approximation_seconds, has_small_levels, is_wide, least_exact_seconds, offer_ep, too_slow,
};
use super::settings::{Method, Settings};
use super::{approximate, exact, expanded, hamiltonian, walls};
use crate::error::{Error, Result};
use crate::hyper::Nodes;
use crate::inference::iid::Algorithm;
use crate::limits::KERNEL;
use crate::linalg::{reborrow, ViewMut};
use crate::model::{Model, ModelSpec};

/// Exact draws are taken if they need at most `QUICK` nominal seconds, or `PREMIUM` times those of HMC or of
/// an expansion.
const QUICK: f64 = 0.02;
const PREMIUM: f64 = 1.5;
/// That factor where the coefficients are as many as the rows. HMC's first guess may then be far too low.
const WIDE_PREMIUM: f64 = 3.0;
/// The nominal seconds of sampling from which an approximation is tried first.
const PATIENCE: f64 = 60.0;
/// That patience for a normal model, where only the integration over θ is approximate.
const NORMAL_PATIENCE: f64 = 4.0;
/// The nominal seconds that exact draws may always take if the caller named their sampler.
const SHORT_PATIENCE: f64 = 10.0;
/// With more unknowns than this, the nodes seldom reach the precision that is asked of them.
const MOST_NODE_UNKNOWNS: usize = 45;
/// The draws for an importance check, and the error in posterior sds that passes it.
const CHECK_DRAWS: usize = 2000;
const MOST_ERROR: f64 = 0.1;

/// Whether the envelope would accept too little to be worth a pilot. The log of its acceptance goes as
/// minus the cube of the coefficients over the rows.
fn is_crowded(model: &Model) -> bool {
    let rows = model.units.factors.total_rows() + model.units.points.total_rows();
    (model.space.profile().rank as f64).powi(3) > 20.0 * rows
}

/// Whether an importance check could show that EP is close. The probabilities of blocks are dear and
/// approximate, and the cutpoints' draws are only loosely tied to the intercept's.
fn is_checkable(model: &Model) -> bool {
    model.units.factors.layout.is_scalar()
        && model.errors.cutpoints.is_empty()
        && !has_small_levels(model)
        && ep_obstacle(model).is_none()
}

/// The nominal seconds of an approximation and its check, or infinity if none could be vouched for.
fn checked_seconds(context: Context, draws: usize) -> f64 {
    let model = context.model;
    if !is_explorable(model) || context.unknowns() > MOST_NODE_UNKNOWNS {
        f64::INFINITY
    } else if is_gaussian(model) {
        approximation_seconds(context, draws)
    } else if is_checkable(model) {
        let row = model.errors.family.as_ref().map_or(KERNEL, |family| family.row_seconds());
        let rows = model.units.factors.layout.rows() as f64;
        let each = model.space.profile().draw_seconds + row * rows;
        approximation_seconds(context, draws) + CHECK_DRAWS as f64 * each
    } else {
        f64::INFINITY
    }
}

/// Whether an approximation could be made and checked within the `allowed` seconds.
fn is_affordable(context: Context, allowed: f64, draws: usize) -> bool {
    let seconds = checked_seconds(context, draws);
    seconds.is_finite() && seconds <= allowed
}

/// The normal posterior or EP at θ's nodes, if it takes at most `allowed` seconds and passes its checks.
fn approximation(context: Context, allowed: f64, draws: ViewMut) -> Result<Option<Outcome>> {
    let is_affordable = || is_affordable(context, allowed, draws.nrows());
    if is_affordable() {
        context.theta.settle_rule()?;
    }
    if !is_affordable()
        || context.theta.nodes()?.is_some_and(|nodes| !nodes.converged || !nodes.is_precise)
    {
        return Ok(None);
    }
    let (method, check) =
        if is_gaussian(context.model) { (Method::Iid, 0) } else { (Method::Ep, CHECK_DRAWS) };
    let outcome = approximate::run(context, method, check, draws)?;
    let is_close = outcome.report.check.as_ref().is_none_or(|check| check.error < MOST_ERROR);
    Ok((outcome.report.converged && is_close).then_some(outcome))
}

/// Exact draws, if they take little longer than the `sampling` seconds of HMC.
fn exact_draws(context: Context, sampling: f64, draws: ViewMut) -> Result<Option<Outcome>> {
    let Context { model, settings, .. } = context;
    let least = if settings.sampler.is_some() { SHORT_PATIENCE } else { QUICK };
    let premium = if is_wide(model) { WIDE_PREMIUM } else { PREMIUM };
    let allowed = (premium * sampling).max(least).min(PATIENCE).min(settings.limits.seconds);
    // With more unknowns, EP would weight the nodes, and the draws would not be exact.
    let is_within_reach = match context.unknowns() {
        0 => context.theta.seconds() < settings.limits.seconds,
        1 => {
            least_exact_seconds(context, draws.nrows()) < allowed
                && context.theta.seconds() < settings.limits.seconds
        }
        _ => false,
    };
    let is_allowed = check_method(model, Method::Iid, settings.integrate).is_ok();
    if is_gaussian(model) || !is_allowed || !is_within_reach {
        return Ok(None);
    }
    let is_exact = |nodes: &Nodes| nodes.converged && (nodes.is_line() || !settings.integrate);
    if !context.theta.nodes()?.is_none_or(is_exact) {
        return Ok(None);
    }
    let sampler = settings.sampler.or(is_crowded(model).then_some(Algorithm::Tilting));
    let settings = &Settings { sampler, ..*settings };
    Ok(match exact::run(Context { settings, ..context }, allowed, draws)? {
        Attempt::Done(outcome) => Some(*outcome),
        Attempt::TooSlow(_) => None,
    })
}

/// A method that lacks memory or precision gives way to the next.
fn or_next(attempt: Result<Option<Outcome>>) -> Result<Option<Outcome>> {
    match attempt {
        Err(Error::Limit(_) | Error::Numerical(_)) => Ok(None),
        attempt => attempt,
    }
}

/// An approximation's outcome, with why no sampler ran, unless the model is normal and needs none.
fn in_place_of_sampling(mut outcome: Outcome, seconds: Option<f64>, why: Declined) -> Outcome {
    if outcome.method == Method::Ep {
        (outcome.report.predicted_seconds, outcome.report.declined) = (seconds, Some(why));
    }
    outcome
}

/// Runs the quickest of exact draws, an expansion, HMC and an approximation that is right and within the limits.
pub fn run(context: Context, spec: &ModelSpec, mut draws: ViewMut) -> Result<Outcome> {
    let (Context { model, settings, .. }, count) = (context, draws.nrows());
    let (limit, is_normal) = (settings.limits.seconds, is_gaussian(model));
    let unless_timed = if settings.is_timed { limit } else { f64::INFINITY };
    let is_gridded = is_normal && context.unknowns() <= 2;
    if is_gridded {
        if let Some(outcome) = or_next(approximation(context, unless_timed, reborrow(&mut draws)))?
        {
            return Ok(outcome);
        }
    }
    let sampling = hamiltonian::job(context, limit).first_guess(count);
    if let Some(seconds) = expanded::seconds(context, count) {
        if let Some(outcome) = or_next(exact_draws(context, seconds, reborrow(&mut draws)))? {
            return Ok(outcome);
        }
        if let Some(outcome) = expanded::run(context, spec, limit, reborrow(&mut draws))? {
            return Ok(outcome);
        }
    }
    if let Some(outcome) = or_next(exact_draws(context, sampling, reborrow(&mut draws)))? {
        return Ok(outcome);
    }
    if let Some(outcome) = or_next(walls::run(context, limit.min(PATIENCE), reborrow(&mut draws)))?
    {
        return Ok(outcome);
    }
    let patience = limit.min(if is_normal { NORMAL_PATIENCE } else { PATIENCE });
    let mut is_tried = is_gridded;
    if !is_tried && sampling > patience {
        let allowed = sampling.min(limit);
        if let Some(outcome) = or_next(approximation(context, allowed, reborrow(&mut draws)))? {
            return Ok(in_place_of_sampling(outcome, Some(sampling), Declined::TooSlow));
        }
        // One that was only too slow beside sampling gets another chance if the sampler fails.
        is_tried = is_affordable(context, allowed, count);
    }
    // The default limit refuses only before any sampling, and only if there is another method to name.
    let has_rival = is_explorable(model) && ep_obstacle(model).is_none();
    let attempt = if has_rival && !settings.is_timed && sampling > limit {
        Ok(Attempt::TooSlow(sampling))
    } else {
        hamiltonian::run(context, unless_timed, reborrow(&mut draws))
    };
    let (seconds, why, error) = match attempt {
        Ok(Attempt::Done(outcome)) => return Ok(*outcome),
        Ok(Attempt::TooSlow(seconds)) => {
            (Some(seconds), Declined::TooSlow, too_slow(context, Method::Auto, seconds, count))
        }
        Err(Error::Limit(cause)) => {
            let advised = cause.clone() + &offer_ep(context, count).unwrap_or_default();
            (None, Declined::Failed(Error::Limit(cause)), Error::Limit(advised))
        }
        Err(error @ Error::Numerical(_)) => (None, Declined::Failed(error.clone()), error),
        Err(error) => return Err(error),
    };
    let outcome = if is_tried { None } else { or_next(approximation(context, limit, draws))? };
    outcome.map(|outcome| in_place_of_sampling(outcome, seconds, why)).ok_or(error)
}

//! The default method: a posterior that needs no further check, as soon as it can be had.

use super::refusal::{
    approximation_seconds, ep_obstacle, is_conjugate, is_explorable, least_exact_seconds, Attempt,
};
use super::{
    approximate, exact, hamiltonian, is_gaussian, Context, Declined, Method, Outcome, Settings,
};
use crate::error::{Error, Result};
use crate::inference::iid::Algorithm;
use crate::limits::KERNEL;
use crate::linalg::{reborrow, ViewMut};
use crate::model::Model;

/// Exact draws are taken if they need at most these nominal seconds, or this multiple of HMC's.
const QUICK: f64 = 0.05;
const PREMIUM: f64 = 3.0;
/// The nominal seconds that a sampler may take.
const PATIENCE: f64 = 60.0;
/// The same where less is at stake: the caller named an exact sampler, or the model is normal, so
/// that the nodes' only error is the Monte Carlo error that they report.
const SHORT_PATIENCE: f64 = 10.0;
/// With more unknowns than this, EP's nodes are worth too little to fall back on before `max_time`.
const MOST_NODE_UNKNOWNS: usize = 45;
/// The fewest and the most draws for an importance check.
const CHECK_DRAWS: [f64; 2] = [100.0, 1000.0];

/// As many draws as can be weighed in the time that EP takes, if that is enough for a check.
fn affordable_check(Context { model, settings, .. }: Context) -> usize {
    let layout = &model.units.factors.layout;
    let row = model.errors.law.as_ref().map_or(KERNEL, |law| law.row_seconds());
    let each = model.space.profile().draw_seconds + row * layout.rows() as f64;
    let count = (approximation_seconds(model, settings, 0) / each).min(CHECK_DRAWS[1]);
    if layout.is_scalar() && count >= CHECK_DRAWS[0] {
        count as usize
    } else {
        0
    }
}

/// Whether the envelope would accept too little to be worth a pilot. The log of its acceptance goes as
/// minus the cube of the coefficients over the rows.
fn is_crowded(model: &Model) -> bool {
    let rows = model.units.factors.total_rows() + model.units.points.total_rows();
    (model.space.profile().rank as f64).powi(3) > 20.0 * rows
}

/// Runs the first of exact draws, HMC and EP that is affordable and succeeds.
pub fn run(context: Context, mut draws: ViewMut) -> Result<Outcome> {
    let (Context { model, settings, .. }, count) = (context, draws.nrows());
    let (unknowns, is_normal) =
        (if settings.integrate { model.unknowns() } else { 0 }, is_gaussian(model));
    let fallback = if is_normal { Method::Iid } else { Method::Ep };
    if count == 0 || (is_normal && unknowns <= 2) {
        return approximate::run(context, fallback, 0, draws);
    }
    if !is_explorable(model) || ep_obstacle(model).is_some() {
        let allowed = if settings.is_timed { settings.limits.seconds } else { f64::INFINITY };
        return hamiltonian::run(context, allowed, draws)?.or_refuse(Method::Hmc, &settings.limits);
    }
    let patience = settings.limits.seconds.min(match is_normal {
        _ if unknowns > MOST_NODE_UNKNOWNS => f64::INFINITY,
        true => SHORT_PATIENCE,
        false => PATIENCE,
    });
    let guess = hamiltonian::job(context, patience).first_guess(count);
    let least = if settings.sampler.is_some() { SHORT_PATIENCE } else { QUICK };
    let allowed = (PREMIUM * guess).max(least).min(patience);
    let mut attempts = Vec::new();
    // With more unknowns, EP would weight the nodes, and the draws would not be exact.
    if !is_normal
        && is_conjugate(model)
        && (unknowns <= 1 || settings.sampler.is_some())
        && (unknowns == 0 || least_exact_seconds(model, settings, count) < allowed)
    {
        let sampler = settings.sampler.or(is_crowded(model).then_some(Algorithm::Tilting));
        let settings = &Settings { sampler, ..*settings };
        attempts.push(exact::run(Context { settings, ..context }, allowed, reborrow(&mut draws)));
    }
    if !matches!(
        attempts.last(),
        Some(Ok(Attempt::Done(_)) | Err(Error::Interrupted | Error::Input(_)))
    ) {
        // An approximation that takes longer than sampling is no bargain.
        let allowed = patience
            .max(approximation_seconds(model, settings, count).min(settings.limits.seconds));
        attempts.push(hamiltonian::run(context, allowed, reborrow(&mut draws)));
    }
    let (mut predicted_seconds, mut declined) = (None, Declined::TooSlow);
    for attempt in attempts {
        (predicted_seconds, declined) = match attempt {
            Ok(Attempt::Done(outcome)) => return Ok(*outcome),
            Ok(Attempt::TooSlow(seconds)) => (Some(seconds), Declined::TooSlow),
            Err(error @ (Error::Limit(_) | Error::Numerical(_))) => (None, Declined::Failed(error)),
            Err(error) => return Err(error),
        };
    }
    let check = if is_normal { 0 } else { affordable_check(context) };
    let mut outcome = approximate::run(context, fallback, check, draws)?;
    if !is_normal {
        (outcome.report.predicted_seconds, outcome.report.declined) =
            (predicted_seconds, Some(declined));
    }
    Ok(outcome)
}

//! Hamiltonian Monte Carlo as a fit.

use super::allowed::ep_obstacle;
use super::context::Context;
use super::effects::{with_effects, Holds};
use super::outcome::{Attempt, ChainReport, Outcome, Report, Thetas, NO_EVIDENCE};
use super::refusal::{has_small_levels, is_wide};
use super::settings::Method;
use crate::error::Result;
use crate::inference::ep;
use crate::inference::hmc::{self, Job, Run, Sampled, Volume};
use crate::linalg::{self, view, Cholesky, Matrix, ViewMut};
use crate::model::Model;
use crate::normal::LOG_ROOT_TWO_PI;

/// The nominal seconds up to which chains run on for more effective draws.
const RUN_ON_SECONDS: f64 = 90.0;

/// The run that the settings ask for, given up if it would take more than `allowed` nominal seconds.
pub fn job<'a>(Context { model, settings, .. }: Context<'a>, allowed: f64) -> Job<'a> {
    Job {
        model,
        is_fixed: !settings.integrate,
        chains: settings.chains.unwrap_or(hmc::CHAINS),
        warmup: settings.warmup,
        seed: settings.seed.child(3),
        stopping: settings.stopping,
        covariance: settings.covariance,
        limits: settings.limits,
        most_seconds: allowed,
        run_on_seconds: settings.limits.seconds.min(RUN_ON_SECONDS),
        most_thinning: 16,
        further: 0,
    }
}

/// The normal distribution with the moments of θ's draws. With many unknowns, its volume is too small.
fn volume_of(Context { model, settings, .. }: Context, thetas: &[Vec<f64>]) -> Result<Volume> {
    let draws = Matrix::from_row_slice(thetas.len(), model.unknowns(), &thetas.concat());
    let (theta, mut log_prior_mass): (Vec<f64>, f64) = (draws.row_mean_tr().data.into(), 0.0);
    if settings.integrate && model.unknowns() > 0 {
        let cov = linalg::centred_gram(view(&draws), &theta) / thetas.len() as f64;
        log_prior_mass = model.log_prior(&theta)
            + Cholesky::new(cov, "the spread of the scales")?.log_det()
            + theta.len() as f64 * LOG_ROOT_TWO_PI;
    }
    Ok(Volume { theta, log_prior_mass })
}

/// Whether EP's evidence may stand in for the chains'. Copies of a row make it far too low where that row has a
/// coefficient or an effect nearly to itself.
fn has_evidence_by_ep(model: &Model) -> bool {
    let has_copies = model.units.factors.weight.iter().any(|&weight| weight > 1.0);
    ep_obstacle(model).is_none() && !(has_copies && (is_wide(model) || has_small_levels(model)))
}

/// EP's evidence at the centre of θ's posterior, times the prior mass that this stands for.
fn evidence_by_ep(context: Context, found: &mut Sampled) -> Result<f64> {
    let volume = found.volume.take().map_or_else(|| volume_of(context, &found.thetas), Ok)?;
    let stopping = crate::inference::Stopping { tolerance: 1e-2, ..context.settings.stopping };
    let form = context.model.at(&volume.theta)?;
    let state = ep::run(&form, None, stopping, false)?.state;
    Ok(state.log_evidence + volume.log_prior_mass)
}

/// Samples if that is predicted to take at most `allowed` seconds.
pub fn run(context: Context, allowed: f64, draws: ViewMut) -> Result<Attempt> {
    with_effects(context, draws, Holds::AllButLargestTerm, |held| sample(context, allowed, held))
}

fn sample(context: Context, allowed: f64, draws: ViewMut) -> Result<Attempt> {
    let (job, count) = (job(context, allowed), draws.nrows());
    let guess = job.first_guess(count);
    // The guess knows nothing of the data, so a near miss gets a warm-up to measure it.
    if guess > 1.5 * allowed {
        return Ok(Attempt::TooSlow(guess));
    }
    Ok(match job.run(&|start| context.theta.peaks_from(start), draws)? {
        Run::Done(found) => Attempt::Done(Box::new(outcome(context, *found, count)?)),
        Run::TooSlow(seconds) => Attempt::TooSlow(seconds),
    })
}

/// The outcome of chains that have made this `count` of draws.
pub fn outcome(context: Context, mut found: Sampled, count: usize) -> Result<Outcome> {
    let (log_evidence, evidence_method) = match found.evidence {
        Some(bridge) => (bridge.log_evidence, "bridge"),
        None if !has_evidence_by_ep(context.model) => (f64::NAN, NO_EVIDENCE),
        None => (evidence_by_ep(context, &mut found)?, "ep"),
    };
    let (mixing, thetas) = (std::mem::take(&mut found.mixing), found.kept_thetas());
    let report = Report {
        algorithm: found.algorithm,
        log_evidence,
        log_evidence_se: found.evidence.map(|bridge| bridge.se),
        evidence_method,
        converged: found.verdict.has_converged(),
        acceptance: Some(found.acceptance),
        predicted_seconds: Some(found.seconds),
        chains: Some(ChainReport {
            chains: context.settings.chains.unwrap_or(hmc::CHAINS).min(count),
            warmup: found.warmup,
            mixing,
            steps: Some(found.steps),
            thinning: Some(found.thinning),
            verdict: Some(found.verdict),
        }),
        ..Report::default()
    };
    let (method, thetas) = (Method::Hmc, Thetas::Chain(thetas));
    Ok(Outcome { method, report, moments: found.moments, posterior: None, thetas })
}

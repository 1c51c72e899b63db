//! Gibbs sampling. EP places the chains' starts and gives the evidence, and has no part in the draws.

use super::context::Context;
use super::mixture::draw_labels;
use super::outcome::{Attempt, ChainReport, Outcome, Report, Thetas};
use super::settings::{Method, Settings};
use crate::diagnostics::Nesting;
use crate::error::Result;
use crate::hyper::{self, Weights};
use crate::inference::gibbs::{self, Plan, Start};
use crate::inference::{ep, parameter_mixing, Stopping};
use crate::linalg::{reborrow, Cholesky, Matrix, Vector, ViewMut};
use crate::model::{Model, Sites};
use crate::normal::{fill_normal, log_sum_exp, LOG_ROOT_TWO_PI};

/// The number of chains and the length of their warm-up, unless the caller chooses.
const CHAINS: usize = 4;
const WARMUP: usize = 250;
/// The greatest R-hat of a fit that has converged.
const MOST_RHAT: f64 = 1.05;

/// The chains that the settings ask for.
pub fn plan(model: &Model, settings: &Settings, draws: usize) -> Plan {
    Plan {
        chains: settings.chains.unwrap_or(CHAINS).min(draws),
        collapsed: settings.collapsed || model.space.profile().has_rigid_factors,
        warmup: settings.warmup.unwrap_or(WARMUP),
    }
}

/// What EP says of the posterior.
struct EpSummary {
    log_evidence: f64,
    sites: Sites,
    /// Each chain's first θ.
    theta: Vec<Vec<f64>>,
    /// Roughly θ's covariance, unless it is fixed.
    cov: Option<Matrix>,
}

/// Laplace's method at θ's peaks, where a grid would be too large.
fn about_peaks(context: Context, chains: usize) -> Result<EpSummary> {
    let (mut peaks, stream) =
        (context.theta.peaks()?, &mut context.settings.seed.child(0).stream());
    let (mut roots, mut log_masses) = (Vec::new(), Vec::new());
    for peak in &peaks {
        let root = Cholesky::new(peak.cov.clone(), "the curvature of the evidence")?;
        let log_volume = root.log_det() + peak.theta.len() as f64 * LOG_ROOT_TWO_PI;
        log_masses.push(peak.ep.log_evidence + context.model.log_prior(&peak.theta) + log_volume);
        roots.push(root);
    }
    let start = |chain: usize| {
        let (k, mut normals) = (chain % peaks.len(), Vector::zeros(context.model.unknowns()));
        fill_normal(stream, normals.as_mut_slice());
        (Vector::from_column_slice(&peaks[k].theta) + roots[k].lower() * normals).data.into()
    };
    let (theta, main) = ((0..chains).map(start).collect(), peaks.swap_remove(0));
    Ok(EpSummary {
        log_evidence: log_sum_exp(&log_masses),
        sites: main.ep.sites,
        theta,
        cov: Some(main.cov),
    })
}

/// EP's evidence, and the starts of this many `chains`.
fn survey(context: Context, chains: usize) -> Result<EpSummary> {
    let Context { model, settings, theta } = context;
    if settings.integrate && model.unknowns() > 2 {
        return about_peaks(context, chains);
    }
    let Some(nodes) = theta.nodes()? else {
        let stopping =
            Stopping { tolerance: settings.stopping.tolerance.max(1e-3), ..settings.stopping };
        let ep::Ep { log_evidence, sites, .. } = ep::solve(&model.at(&[])?, stopping, false)?.state;
        return Ok(EpSummary { log_evidence, sites, theta: vec![Vec::new(); chains], cov: None });
    };
    let Weights { log_total, shares } = hyper::weights(&nodes.nodes);
    let stream = &mut settings.seed.child(0).stream();
    Ok(EpSummary {
        log_evidence: log_total,
        sites: nodes.mode.ep.sites.clone(),
        theta: nodes.continuous(&draw_labels(chains, &shares, stream)?, stream),
        cov: settings.integrate.then(|| nodes.cov.clone()),
    })
}

/// Runs the chains.
pub fn run(context: Context, mut draws: ViewMut) -> Result<Attempt> {
    let Context { model, settings, .. } = context;
    let plan = plan(model, settings, draws.nrows());
    let EpSummary { log_evidence, sites, theta, cov } = survey(context, plan.chains)?;
    let start = Start { theta: &theta, sites: &sites, theta_cov: cov.as_ref() };
    let (seed, limits) = (settings.seed.child(1), &settings.limits);
    let thetas = gibbs::run(model, plan, &start, seed, reborrow(&mut draws), limits)?;
    model.space.finish_draws(reborrow(&mut draws));
    let mixing = parameter_mixing(model, draws.as_ref(), &thetas, plan.chains, Nesting::Split)?;
    let moving =
        if settings.integrate { &mixing[..] } else { &mixing[..model.fixed_coefficients()] };
    let report = Report {
        algorithm: if plan.collapsed { "holmes-held" } else { "albert-chib" },
        log_evidence,
        evidence_method: "ep",
        converged: moving.iter().all(|parameter| parameter.rhat < MOST_RHAT),
        chains: Some(ChainReport {
            chains: plan.chains,
            warmup: plan.warmup,
            mixing,
            steps: None,
            thinning: None,
            verdict: None,
        }),
        ..Report::default()
    };
    Ok(Attempt::Done(Box::new(Outcome {
        method: Method::Gibbs,
        report,
        moments: None,
        posterior: None,
        thetas: Thetas::Chain(thetas),
    })))
}

//! Gibbs sampling. EP places the chains' starts and gives the evidence, and has no part in the draws.

use super::{draw_labels, Outcome, Report, Settings, Thetas};
use crate::error::{require, Result};
use crate::hyper::{self, Nodes, Rule, Weights};
use crate::inference::gibbs::{self, Plan, Start};
use crate::inference::{ep, Stopping};
use crate::linalg::ViewMut;
use crate::model::Model;

/// Runs the chains.
pub fn run(
    model: &Model,
    nodes: Option<&Nodes>,
    settings: &Settings,
    draws: ViewMut,
) -> Result<Outcome> {
    require(settings.gibbs.chains > 0, "`chains` must be at least 1.")?;
    let chains = settings.gibbs.chains.min(draws.nrows());
    let plan = Plan {
        chains,
        collapsed: settings.gibbs.collapsed || model.space.profile().has_rigid_factors,
        ..settings.gibbs
    };
    let (log_evidence, sites, theta) = match nodes {
        Some(nodes) => {
            let Weights { log_total: total, shares: weights } = hyper::weights(&nodes.nodes);
            let stream = &mut settings.seed.child(0).stream();
            (
                total,
                nodes.mode.ep.sites.clone(),
                nodes.continuous(&draw_labels(chains, &weights, stream)?, stream),
            )
        }
        None => {
            let stopping =
                Stopping { tolerance: settings.stopping.tolerance.max(1e-3), ..settings.stopping };
            let state = ep::solve(&model.at(&[])?, stopping, false)?.state;
            (state.log_evidence, state.sites, vec![Vec::new(); chains])
        }
    };
    let start = Start {
        theta: &theta,
        sites: &sites,
        theta_cov: nodes.filter(|nodes| nodes.rule != Rule::Mode).map(|nodes| &nodes.cov),
    };
    let thetas = gibbs::run(model, plan, &start, settings.seed.child(1), draws, &settings.limits)?;
    let algorithm = if plan.collapsed { "holmes-held" } else { "albert-chib" };
    let report = Report {
        algorithm,
        log_evidence,
        evidence_method: "ep",
        converged: true,
        ..Report::default()
    };
    Ok(Outcome { report, moments: None, posterior: None, thetas: Thetas::Chain(thetas) })
}

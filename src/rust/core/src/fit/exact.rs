//! Exact draws over θ's nodes.
//!
//! On a grid over one parameter, the node is part of each proposal, so the sampler weights the nodes
//! itself and EP has only placed them. With more parameters EP weights them, and the draws are exact
//! only given θ.

use super::context::Context;
use super::effects::{with_effects, Holds};
use super::mixture::{draw_labels, interleave, tally};
use super::outcome::{Attempt, Outcome, Report, Thetas};
use super::settings::Method;
use crate::error::Result;
use crate::hyper::{self, Nodes, Rule, Weights};
use crate::inference::iid::{self, Algorithm, Demand, Prepared, Setup};
use crate::limits::{Limits, KERNEL, OVERHEAD};
use crate::linalg::{reborrow, split_rows, Matrix, ViewMut};
use crate::tmvn::rejection::{self, WeightedTarget};
use crate::work;

/// What to do when exact draws are out of reach.
pub const INSTEAD_OF_EXACT: &str =
    "Use `method = \"hmc\"`, or `method = \"ep\"`, which `check_approximation()` can verify.";

/// The total weight of the lightest grid nodes that are left out. They would cost the most.
const TRIMMED: f64 = 2e-5;

/// The nodes worth sampling, heaviest first.
fn worthwhile(weights: &[f64]) -> Vec<usize> {
    let mut order: Vec<usize> = (0..weights.len()).collect();
    order.sort_by(|&a, &b| weights[b].total_cmp(&weights[a]));
    let mut trimmed = 0.0;
    while let Some(k) = order.last().copied().filter(|&k| trimmed + weights[k] < TRIMMED) {
        trimmed += weights[k];
        order.pop();
    }
    order
}

fn target<'a>(prepared: &'a Prepared, log_prior: f64) -> WeightedTarget<'a> {
    WeightedTarget {
        proposer: prepared.sampler.proposer(),
        pilot: prepared.pilot,
        log_weight: log_prior + prepared.sampler.log_weight(),
    }
}

/// Samples if that is predicted to take at most `allowed` seconds.
pub fn run(context: Context, allowed: f64, draws: ViewMut) -> Result<Attempt> {
    with_effects(context, draws, Holds::Everything, |all| sample(context, allowed, all))
}

fn sample(context: Context, allowed: f64, mut draws: ViewMut) -> Result<Attempt> {
    let (Context { model, settings, .. }, nodes) = (context, context.theta.nodes()?);
    let (count, seed, limits) =
        (draws.nrows(), settings.seed.child(2), Limits { seconds: allowed, ..settings.limits });
    let refused = |seconds: f64| Ok(Attempt::TooSlow(seconds));
    let Weights { log_total, shares: weights } =
        nodes.map_or_else(Weights::single, |nodes| hyper::weights(&nodes.nodes));
    // Whether the node is part of each proposal.
    let joint = weights.len() == 1 || nodes.is_some_and(Nodes::is_line);
    let mut labels =
        if joint { Vec::new() } else { draw_labels(count, &weights, &mut seed.child(0).stream())? };
    let quotas = tally(&labels, weights.len());
    let used = worthwhile(&if joint {
        weights.clone()
    } else {
        quotas.iter().map(|&quota| quota as f64).collect()
    });
    let form_at = |k: usize| model.at(nodes.map_or(&[], |nodes| &nodes.nodes[k].theta));

    // Only a small problem keeps the sites of every node.
    let sites_at = |k: usize| {
        let sites = [&nodes?.nodes[k], &nodes?.mode].map(|node| &node.ep.sites);
        sites.into_iter().find(|sites| !sites.shift.is_empty())
    };

    // The heaviest node speaks for all of them, so that a refusal is quick.
    let each = model.space.profile().draw_seconds + 6.0 * KERNEL * draws.ncols() as f64;
    let finishing = OVERHEAD + count as f64 * each;
    let placing = context.theta.seconds();
    let (first, job) = (form_at(used[0])?, Demand { draws: count, forms: used.len(), limits });
    let chosen = match iid::choose(&first, sites_at(used[0]), settings.sampler, job, seed.child(1))?
    {
        Setup::Ready(chosen) => chosen,
        Setup::TooSlow(seconds) => return refused(seconds),
    };
    let (algorithm, typical) = (chosen.algorithm, job.seconds(&chosen));
    let forms = work::try_map(used[1..].iter(), |&k| form_at(k))?;
    let prepare = |(form, &k): (_, &usize)| {
        let job = Demand { draws: (weights[k] * count as f64).ceil() as usize, forms: 1, limits };
        let same = iid::choose(form, sites_at(k), Some(algorithm), job, seed.child(1).child(k));
        let is_fine =
            matches!(&same, Ok(Setup::Ready(prepared)) if job.seconds(prepared) < typical);
        if is_fine || settings.sampler.is_some() {
            same
        } else {
            iid::choose(form, sites_at(k), None, job, seed.child(1).child(k))
        }
    };
    let pairs = forms.iter().zip(&used[1..]);
    let others = if hyper::is_small(model) {
        work::try_map(pairs, prepare)?
    } else {
        pairs.map(prepare).collect::<Result<_>>()?
    };
    let mut samplers = vec![(used[0], chosen)];
    for (&k, attempt) in used[1..].iter().zip(others) {
        match attempt {
            Setup::Ready(prepared) => samplers.push((k, prepared)),
            Setup::TooSlow(seconds) => return refused(seconds + typical),
        }
    }
    samplers.sort_by_key(|entry| entry.0);

    let targets: Vec<WeightedTarget> = samplers
        .iter()
        .map(|(k, prepared)| target(prepared, nodes.map_or(0.0, |nodes| nodes.nodes[*k].log_prior)))
        .collect();
    let sampling = if joint {
        rejection::predicted_seconds(&targets, count)
    } else {
        samplers.iter().map(|(k, prepared)| prepared.pilot.seconds_for(quotas[*k])).sum()
    };
    let seconds = sampling + samplers.iter().map(|(_, prepared)| prepared.setup).sum::<f64>();
    if seconds > allowed {
        return refused(seconds);
    }

    let name = if algorithm == Algorithm::Tilting { "tilting" } else { "envelope" };
    let mut report = Report {
        algorithm: name,
        converged: nodes.is_none_or(|nodes| nodes.converged),
        predicted_seconds: Some(seconds + finishing + placing),
        log_evidence: log_total,
        evidence_method: "ep",
        ..Report::default()
    };
    let accepted: Vec<Vec<Matrix>> = if joint {
        let sample = rejection::sample(&targets, count, seed.child(2), &limits, INSTEAD_OF_EXACT)?;
        labels = sample.labels.iter().map(|&position| samplers[position].0).collect();
        let exact = nodes.is_none_or(|nodes| nodes.rule != Rule::Mode);
        report = Report {
            exact,
            log_evidence: sample.log_mass,
            log_evidence_se: Some(sample.se),
            evidence_method: "iid",
            acceptance: Some(sample.acceptance),
            ..report
        };
        sample.batches
    } else {
        let samples = work::try_map(samplers.iter().zip(targets.chunks(1)), |((k, _), target)| {
            rejection::sample(
                target,
                quotas[*k],
                seed.child(2).child(*k),
                &limits,
                INSTEAD_OF_EXACT,
            )
        })?;
        report.acceptance = Some(
            count as f64
                / samples
                    .iter()
                    .map(|sample| sample.labels.len() as f64 / sample.acceptance)
                    .sum::<f64>(),
        );
        samples.into_iter().flat_map(|sample| sample.batches).collect()
    };
    let parts = split_rows(
        reborrow(&mut draws),
        accepted.iter().map(|batches| batches.iter().map(Matrix::nrows).sum()),
    );
    let tasks = samplers.iter().zip(accepted).zip(parts).filter(|(_, part)| part.nrows() > 0);
    work::try_map(tasks, |(((k, prepared), accepted), part)| {
        prepared.sampler.finish(&accepted, seed.child(3).child(*k), part)
    })?;
    interleave(reborrow(&mut draws), &labels, weights.len());
    model.space.finish_draws(draws);
    let (method, thetas) = (Method::Iid, Thetas::Sampled(labels));
    Ok(Attempt::Done(Box::new(Outcome { method, report, moments: None, posterior: None, thetas })))
}

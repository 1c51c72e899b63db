//! Which node each draw belongs to, and θ's posterior as the caller sees it.

use super::{Context, Hyper, WeightedValues, THETA_DRAWS};
use crate::error::Result;
use crate::hyper::{self, Rule};
use crate::linalg::{self, View, ViewMut};
use crate::model::Owner;
use crate::tmvn::rejection::multinomial;
use crate::work::Stream;
use rand::seq::SliceRandom;

/// The child of a fit's seed that gives θ's continuous draws.
pub(super) const THETA_STREAM: usize = 9;

/// The θ of each draw.
pub(super) enum Thetas {
    /// Its node. The nodes' weights describe θ too.
    Weighted(Vec<usize>),
    /// Its node, as the sampler chose it.
    Sampled(Vec<usize>),
    /// Its value in a chain.
    Chain(Vec<Vec<f64>>),
}

/// Independent labels of nodes with these weights.
pub(super) fn draw_labels(
    count: usize,
    weights: &[f64],
    stream: &mut Stream,
) -> Result<Vec<usize>> {
    let mut labels: Vec<usize> = multinomial(count, weights, stream)?
        .into_iter()
        .enumerate()
        .flat_map(|(k, count)| std::iter::repeat_n(k, count))
        .collect();
    if weights.len() > 1 {
        labels.shuffle(stream);
    }
    Ok(labels)
}

/// How many of `labels` each node has.
pub(super) fn tally(labels: &[usize], nodes: usize) -> Vec<usize> {
    let mut counts = vec![0; nodes];
    labels.iter().for_each(|&k| counts[k] += 1);
    counts
}

/// Takes rows that are grouped by node into the order of `labels`.
pub(super) fn interleave(draws: ViewMut, labels: &[usize], nodes: usize) {
    if nodes < 2 {
        return;
    }
    let mut next: Vec<usize> = tally(labels, nodes)
        .into_iter()
        .scan(0, |sum, count| Some(std::mem::replace(sum, *sum + count)))
        .collect();
    let sources: Vec<usize> = labels
        .iter()
        .map(|&k| {
            next[k] += 1;
            next[k] - 1
        })
        .collect();
    linalg::for_each_column(draws, |_, values| {
        let old = values.to_vec();
        values.iter_mut().zip(&sources).for_each(|(value, &source)| *value = old[source]);
    });
}

/// θ's draws. They pair with those of the coefficients, if there are any.
pub(super) fn draw_thetas(context: Context, thetas: &Thetas) -> Result<Vec<Vec<f64>>> {
    let labels = match thetas {
        Thetas::Weighted(labels) | Thetas::Sampled(labels) => labels,
        Thetas::Chain(chain) => return Ok(chain.clone()),
    };
    let nodes = context.theta.nodes()?.expect("a model with unknowns has nodes");
    let stream = &mut context.settings.seed.child(THETA_STREAM).stream();
    Ok(if labels.is_empty() {
        let weights = hyper::weights(&nodes.nodes).shares;
        nodes.continuous(&draw_labels(THETA_DRAWS, &weights, stream)?, stream)
    } else {
        nodes.continuous(labels, stream)
    })
}

/// θ's posterior in the user's terms, from its `drawn` values and the coefficients' `draws` and `mean`.
pub(super) fn describe_theta(
    context: Context,
    thetas: &Thetas,
    drawn: &[Vec<f64>],
    draws: View,
    mean: &[f64],
) -> Result<Hyper> {
    let parameters = &context.model.parameters;
    let coefficient =
        |row: usize, j: usize| if draws.nrows() > 0 { draws[(row, j)] } else { mean[j] };
    let mut hyper = Hyper::of_draws(parameters.values(drawn, coefficient));
    let (Thetas::Weighted(labels) | Thetas::Sampled(labels)) = thetas else {
        return Ok(Hyper { rule: (!context.settings.integrate).then_some(Rule::Mode), ..hyper });
    };
    let nodes = context.theta.nodes()?.expect("a model with unknowns has nodes");
    let (weights, prior) = (hyper::weights(&nodes.nodes).shares, parameters.entries(Owner::Prior));
    (hyper.rule, hyper.effective_size) = (Some(nodes.rule), hyper::effective_size(&weights));
    if !prior.is_empty() && !labels.is_empty() && nodes.rule != Rule::Mode {
        let mut given = drawn.to_vec();
        for (theta, &k) in given.iter_mut().zip(labels) {
            theta[prior.clone()].copy_from_slice(&nodes.nodes[k].theta[prior.clone()]);
        }
        hyper.given = Some(parameters.values(&given, coefficient));
    }
    if matches!(thetas, Thetas::Weighted(_)) {
        let thetas: Vec<&[f64]> = nodes.nodes.iter().map(|node| &node.theta[..]).collect();
        hyper.nodes =
            Some(WeightedValues { values: parameters.values(&thetas, |_, j| mean[j]), weights });
    }
    Ok(hyper)
}

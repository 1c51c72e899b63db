//! Which node each draw belongs to, and θ's posterior as the caller sees it.

use super::{Context, Hyper, THETA_DRAWS};
use crate::error::Result;
use crate::hyper::{self, Rule};
use crate::linalg::{self, Matrix, ViewMut};
use crate::model::{Model, Owner};
use crate::tmvn::rejection::multinomial;
use crate::work::{self, Stream};
use rand::seq::SliceRandom;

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

pub(super) fn natural_rows<'a>(
    model: &Model,
    thetas: impl ExactSizeIterator<Item = &'a Vec<f64>>,
) -> Matrix {
    let all: Vec<_> = thetas.collect();
    let natural =
        |some: &[&Vec<f64>]| some.iter().flat_map(|theta| model.natural(theta)).collect::<Vec<_>>();
    let (count, values) = (all.len(), work::map(all.chunks(512), natural).concat());
    Matrix::from_row_slice(count, values.len() / count.max(1), &values)
}

/// θ's posterior, and each draw's θ.
pub(super) fn describe_theta(
    context: Context,
    thetas: Thetas,
    stream: &mut Stream,
) -> Result<(Hyper, Matrix)> {
    let (model, unknowns) = (context.model, context.model.unknowns());
    let columns = |values: Vec<f64>| Matrix::from_vec(unknowns, values.len() / unknowns, values);
    let labels = match &thetas {
        Thetas::Weighted(labels) | Thetas::Sampled(labels) => labels,
        Thetas::Chain(chain) => {
            let rule = (!context.settings.integrate).then_some(Rule::Mode);
            return Ok((
                Hyper::evenly(natural_rows(model, chain.iter()), rule, f64::NAN),
                columns(chain.concat()),
            ));
        }
    };
    let nodes = context.theta.nodes()?.expect("a model with unknowns has nodes");
    let (weights, errors) =
        (hyper::weights(&nodes.nodes).shares, model.parameters.count(Owner::Errors));
    let draws = if labels.is_empty() {
        nodes.continuous(&draw_labels(THETA_DRAWS, &weights, stream)?, stream)
    } else {
        nodes.continuous(labels, stream)
    };
    let paired = draws
        .iter()
        .zip(labels)
        .flat_map(|(draw, &k)| draw[..errors].iter().chain(&nodes.nodes[k].theta[errors..]));
    let paired = columns(paired.copied().collect());
    let mut hyper = Hyper::evenly(
        natural_rows(model, draws.iter()),
        Some(nodes.rule),
        hyper::effective_size(&weights),
    );
    if matches!(thetas, Thetas::Weighted(_)) {
        hyper.values = natural_rows(model, nodes.nodes.iter().map(|node| &node.theta));
        hyper.weights = weights;
    }
    Ok((hyper, paired))
}

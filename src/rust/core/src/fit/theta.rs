//! θ's posterior as the caller sees it.

use super::context::Context;
use super::mixture::draw_labels;
use super::outcome::Thetas;
use crate::error::Result;
use crate::hyper::{self, Rule};
use crate::linalg::{Matrix, View};
use crate::model::Owner;

/// The child of a fit's seed that gives θ's continuous draws.
pub const THETA_STREAM: usize = 9;

/// Draws of θ that describe it when there are no draws of the coefficients.
const THETA_DRAWS: usize = 4000;

/// The values of θ's nodes.
pub struct WeightedValues {
    /// A row for each node. Cutpoints are located by the intercept's posterior mean.
    pub values: Matrix,
    /// The nodes' weights, which sum to one.
    pub weights: Vec<f64>,
}

/// The posterior of θ. Its matrices have the columns of [`Parameters::values`].
pub struct Hyper {
    /// Continuous draws, which pair with those of the coefficients if there are any.
    pub draws: Matrix,
    /// The values that each draw of the coefficients was made under, if they differ from `draws`. The
    /// prior's parameters are then those of the draw's node.
    pub given: Option<Matrix>,
    /// The nodes, if their weights describe the posterior. Otherwise the draws do.
    pub nodes: Option<WeightedValues>,
    /// How it was integrated. `None` is within a chain.
    pub rule: Option<Rule>,
    /// The nodes' effective number.
    pub effective_size: f64,
}

impl Hyper {
    /// A posterior that only its `draws` describe.
    pub(super) fn of_draws(draws: Matrix) -> Hyper {
        Hyper { draws, given: None, nodes: None, rule: None, effective_size: f64::NAN }
    }
}

/// θ's draws. They pair with those of the coefficients, if there are any.
pub fn draw_thetas(context: Context, thetas: &Thetas) -> Result<Vec<Vec<f64>>> {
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
pub fn describe_theta(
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

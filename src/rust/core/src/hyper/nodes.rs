//! Weighted values of θ.

use super::columns::GridColumns;
use crate::inference::ep::Ep;
use crate::linalg::{Matrix, Vector};
use crate::normal::log_sum_exp;

/// One value of θ.
#[derive(Clone, Debug)]
pub struct Node {
    /// The free values.
    pub theta: Vec<f64>,
    /// The log of the prior mass that it stands for.
    pub log_prior: f64,
    /// What EP's log evidence is known to lack there, relative to the mode.
    pub correction: f64,
    /// EP at this θ. Its sites are kept only if the problem is small.
    pub ep: Ep,
}

/// A local mode of θ's posterior.
pub struct Peak {
    pub node: Node,
    /// The inverse curvature.
    pub cov: Matrix,
    pub converged: bool,
    /// The slope that EP's log evidence lacks, if its blocks are biased. Otherwise empty.
    pub missing_slope: Vec<f64>,
}

impl Peak {
    /// A peak at which EP's evidence needs no correction.
    pub fn new(node: &Node, cov: Matrix, converged: bool) -> Peak {
        Peak { node: node.clone(), cov, converged, missing_slope: Vec::new() }
    }

    /// Whether `theta` is within two sds of it.
    pub fn holds(&self, theta: &[f64]) -> bool {
        let apart = Vector::from_column_slice(theta) - Vector::from_column_slice(&self.node.theta);
        self.cov.clone().cholesky().is_some_and(|factor| apart.dot(&factor.solve(&apart)) < 4.0)
    }
}

/// How the nodes were placed.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Rule {
    /// One node, at the greatest evidence.
    Mode,
    /// An even grid. In one dimension the nodes are in rising order.
    Grid,
    /// Importance sampling.
    Importance,
    /// Two nodes on each axis of the curvature, for a normal approximation.
    Curvature,
}

/// The nodes that a rule placed, and what its own check found.
pub struct Placement {
    pub nodes: Vec<Node>,
    /// Whether the rule passed its check.
    pub passed: bool,
    /// Whether its error is also under a tenth of a posterior sd in each quantile.
    pub is_precise: bool,
    /// The layout of a grid over two parameters.
    pub columns: Option<GridColumns>,
}

impl Placement {
    /// For a rule whose check is strict enough to show that it is precise.
    pub fn checked(nodes: Vec<Node>, passed: bool) -> Placement {
        Placement { nodes, passed, is_precise: passed, columns: None }
    }
}

/// The posterior of θ.
pub struct Nodes {
    /// The nodes.
    pub nodes: Vec<Node>,
    /// How they were placed.
    pub rule: Rule,
    /// The mode, with its sites.
    pub mode: Node,
    /// The inverse curvature at the mode.
    pub cov: Matrix,
    /// Whether the mode was found and the rule passed its own check.
    pub converged: bool,
    /// Whether the rule's error is also under a tenth of a posterior sd in each quantile.
    pub is_precise: bool,
    /// The nodes' layout, on a grid over two parameters.
    pub(super) columns: Option<GridColumns>,
}

impl Nodes {
    /// Whether they are a grid over one unknown. That is fine enough to count as exact.
    pub fn is_line(&self) -> bool {
        self.rule == Rule::Grid && self.mode.theta.len() == 1
    }

    /// The nodes that a fit has stored, which serve only for [`Self::continuous`] draws. A grid over two
    /// parameters has lost its layout, and is smoothed as importance sampling's nodes are.
    pub fn stored(thetas: Vec<Vec<f64>>, weights: &[f64], rule: Rule) -> Nodes {
        let node = |(theta, weight): (Vec<f64>, &f64)| Node {
            theta,
            log_prior: weight.ln(),
            correction: 0.0,
            ep: Ep::default(),
        };
        let nodes: Vec<Node> = thetas.into_iter().zip(weights).map(node).collect();
        let mode = nodes[0].clone();
        let rule = if rule == Rule::Grid && mode.theta.len() > 1 { Rule::Importance } else { rule };
        Nodes {
            nodes,
            rule,
            mode,
            cov: Matrix::default(),
            converged: true,
            is_precise: true,
            columns: None,
        }
    }
}

impl Node {
    /// Its unnormalised log posterior mass.
    pub fn log_mass(&self) -> f64 {
        self.log_prior + self.correction + self.ep.log_evidence
    }
}

/// The posterior mass of some nodes.
pub struct Weights {
    /// The log of its total.
    pub log_total: f64,
    /// Each node's share.
    pub shares: Vec<f64>,
}

impl Weights {
    /// The weights of a model with no θ, which counts as one node.
    pub fn single() -> Weights {
        Weights { log_total: 0.0, shares: vec![1.0] }
    }
}

/// The posterior mass of the nodes, and each one's share of it.
pub fn weights(nodes: &[Node]) -> Weights {
    let logs: Vec<f64> = nodes.iter().map(Node::log_mass).collect();
    let total = log_sum_exp(&logs);
    Weights { log_total: total, shares: logs.iter().map(|log| (log - total).exp()).collect() }
}

/// The effective number of nodes with these shares (Kong 1992).
pub fn effective_size(weights: &[f64]) -> f64 {
    1.0 / weights.iter().map(|weight| weight * weight).sum::<f64>()
}

/// The mean and covariance of θ over weighted nodes.
pub fn moments<'a>(
    thetas: impl Iterator<Item = &'a [f64]> + Clone,
    weights: &[f64],
) -> (Vector, Matrix) {
    let vectors = || thetas.clone().map(Vector::from_column_slice).zip(weights);
    let total: f64 = weights.iter().sum();
    let mean = vectors()
        .map(|(theta, weight)| theta * (weight / total))
        .reduce(|a, b| a + b)
        .unwrap_or_default();
    let cov = vectors()
        .map(|(theta, weight)| (&theta - &mean) * (theta - &mean).transpose() * (weight / total))
        .reduce(|a, b| a + b)
        .unwrap_or_default();
    (mean, cov)
}

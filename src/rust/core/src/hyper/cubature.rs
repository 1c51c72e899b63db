//! A few nodes for a θ whose posterior is nearly normal, where each run of EP is dear.
//!
//! Two on each axis of the curvature, at √dim sds, integrate every cubic exactly. Their weights show
//! whether the posterior is as normal as it was taken to be.

use super::cost::usual_nodes;
use super::{effective_size, has_groups, weights, Evaluator, Node, Peak, Placement, Rule};
use crate::error::Result;
use crate::linalg::Vector;
use crate::model::Model;
use crate::normal::LOG_ROOT_TWO_PI;

/// The nominal seconds of the usual rules from which this one is tried.
const DEAR_SECONDS: f64 = 0.1;
/// The greatest sd of any entry of θ, and the least share of the nodes that must count.
const MOST_SD: f64 = 0.15;
const EVEN: f64 = 0.9;

/// Whether the usual number of nodes would take long, in a model with groups or cutpoints.
pub fn suits(model: &Model) -> bool {
    (has_groups(model) || !model.errors.cutpoints.is_empty())
        && 3.0 * usual_nodes(model) * model.sweep_seconds() > DEAR_SECONDS
}

/// The nodes, unless the posterior is too wide or too far from normal.
pub fn place(evaluator: Evaluator, peaks: &[Peak]) -> Result<Option<Placement>> {
    let [Peak { node: mode, cov, .. }] = peaks else { return Ok(None) };
    if cov.diagonal().max() > MOST_SD * MOST_SD {
        return Ok(None);
    }
    let (dim, eigen) = (mode.theta.len() as f64, cov.clone().symmetric_eigen());
    let (centre, mut tasks) = (Vector::from_column_slice(&mode.theta), Vec::new());
    for (axis, variance) in eigen.eigenvectors.column_iter().zip(&eigen.eigenvalues) {
        let step = axis * (dim * variance).sqrt();
        tasks.extend([&centre - &step, &centre + &step].map(|theta| (theta.data.into(), &mode.ep)));
    }
    let log_det: f64 = eigen.eigenvalues.iter().map(|variance| 0.5 * variance.ln()).sum();
    let log_volume = dim * (0.5 + LOG_ROOT_TWO_PI) + log_det - (2.0 * dim).ln();
    let weigh = |node: Node| Node { log_prior: node.log_prior + log_volume, ..node };
    let nodes: Option<Vec<Node>> =
        evaluator.each(tasks, |node| Ok(node.map(weigh)))?.into_iter().collect();
    let is_even = |nodes: &Vec<Node>| effective_size(&weights(nodes).shares) > EVEN * 2.0 * dim;
    Ok(nodes.filter(is_even).map(|nodes| Placement { nodes, rule: Rule::Curvature, passed: true }))
}

//! A few nodes for a θ whose posterior is nearly normal, where each run of EP is dear.
//!
//! Two nodes on each axis of the curvature, at √dim sds, integrate every cubic exactly (the third-degree
//! rule of Arasaratnam and Haykin 2009). Even weights there do not show that the posterior is normal: it
//! may fall too fast on every side, as it does where a ridge curves away. So its fall from the mode is
//! compared with the normal's, also in the tails.

use super::climb::Search;
use super::evaluator::Evaluator;
use super::nodes::{Node, Peak};
use crate::error::Result;
use crate::linalg::Vector;
use crate::normal::LOG_ROOT_TWO_PI;

/// The greatest sd of any entry of θ.
const MOST_SD: f64 = 0.15;
/// The sds at which the tails are tried, and the most by which the log density may miss the normal's
/// there. A cubic or a quadratic term of that size moves a 95% limit by under 0.08 sds.
const TAIL: f64 = 2.5;
const MOST_MISS: f64 = 0.2;

/// The nodes, unless the posterior is too wide or too far from normal.
pub fn place(evaluator: Evaluator, peaks: &[Peak]) -> Result<Option<Vec<Node>>> {
    let [Peak { node: mode, cov, .. }] = peaks else { return Ok(None) };
    if cov.diagonal().max() > MOST_SD * MOST_SD {
        return Ok(None);
    }
    let (dim, eigen) = (mode.theta.len() as f64, cov.clone().symmetric_eigen());
    // The search may stop a tenth of an sd short of the top, which would show as a miss.
    let gradient = Search::of_posterior(evaluator).gradient(mode)?;
    let centre = Vector::from_column_slice(&mode.theta) + cov * gradient;
    let Some(top) = evaluator.at(centre.as_slice().to_vec(), Some(&mode.ep))? else {
        return Ok(None);
    };
    let normal_at = |sds: f64| -> Result<Option<Vec<Node>>> {
        let mut tasks = Vec::new();
        for (axis, variance) in eigen.eigenvectors.column_iter().zip(&eigen.eigenvalues) {
            let step = axis * (sds * variance.sqrt());
            let ends = [&centre - &step, &centre + &step];
            tasks.extend(ends.map(|theta| (theta.data.into(), &mode.ep)));
        }
        // Beyond the tail, a miss tilts the nodes' weights by more than it changes the variance.
        let allowed = if sds > TAIL { 0.5 * MOST_MISS } else { MOST_MISS };
        let is_normal =
            |node: &Node| (top.log_mass() - node.log_mass() - 0.5 * sds * sds).abs() < allowed;
        Ok(evaluator.each(tasks, |node| Ok(node.filter(is_normal)))?.into_iter().collect())
    };
    if dim.sqrt() < TAIL && normal_at(TAIL)?.is_none() {
        return Ok(None);
    }
    let Some(mut nodes) = normal_at(dim.sqrt())? else { return Ok(None) };
    let log_det: f64 = eigen.eigenvalues.iter().map(|variance| 0.5 * variance.ln()).sum();
    let log_volume = dim * (0.5 + LOG_ROOT_TWO_PI) + log_det - (2.0 * dim).ln();
    nodes.iter_mut().for_each(|node| node.log_prior += log_volume);
    Ok(Some(nodes))
}

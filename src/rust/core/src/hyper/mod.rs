//! Unknown scales, covariances and kernel parameters.
//!
//! EP gives the evidence at any θ, so θ has a small posterior of its own and a fit is a mixture over
//! nodes. One or two parameters get a grid, and more get importance sampling about the peaks.

mod climb;
mod continuous;
mod grid;
mod importance;
mod peaks;

use crate::error::{Error, Result};
use crate::inference::ep::{self, Ep};
use crate::inference::Stopping;
use crate::linalg::Matrix;
use crate::model::Model;
use crate::normal::log_sum_exp;
use crate::work;
use climb::Peak;

pub use importance::standard_points;

/// One value of θ.
#[derive(Clone, Debug)]
pub struct Node {
    /// θ.
    pub theta: Vec<f64>,
    /// The log of the prior mass that it stands for.
    pub log_prior: f64,
    /// What EP's log evidence is known to lack there, relative to the mode.
    pub lean: f64,
    /// EP there. Its sites are kept only if the problem is small.
    pub ep: Ep,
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
}

/// The posterior of θ.
pub struct Nodes {
    /// The nodes.
    pub nodes: Vec<Node>,
    /// How they were placed.
    pub rule: Rule,
    /// The mode, with its sites.
    pub mode: Node,
    /// The inverse curvature there.
    pub cov: Matrix,
    /// Whether the mode was found and the rule passed its own check.
    pub converged: bool,
}

impl Node {
    /// Its unnormalised log posterior mass.
    pub fn log_mass(&self) -> f64 {
        self.log_prior + self.lean + self.ep.log_evidence
    }
}

/// The log of the nodes' total mass, and each one's share.
pub fn weights(nodes: &[Node]) -> (f64, Vec<f64>) {
    let logs: Vec<f64> = nodes.iter().map(Node::log_mass).collect();
    let total = log_sum_exp(&logs);
    (total, logs.iter().map(|log| (log - total).exp()).collect())
}

/// The effective number of nodes with these shares.
pub fn effective_size(weights: &[f64]) -> f64 {
    1.0 / weights.iter().map(|weight| weight * weight).sum::<f64>()
}

/// The mean and covariance of θ over weighted nodes.
fn moments<'a>(
    thetas: impl Iterator<Item = &'a [f64]> + Clone,
    weights: &[f64],
) -> (crate::linalg::Vector, Matrix) {
    let vectors = || thetas.clone().map(crate::linalg::Vector::from_column_slice).zip(weights);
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

/// Runs EP at values of θ.
#[derive(Clone, Copy)]
struct Evaluator<'a> {
    model: &'a Model,
    stopping: Stopping,
    /// The mode, and the slope that the log evidence lacks there. Both may be empty.
    lean: [&'a [f64]; 2],
}

impl Evaluator<'_> {
    /// `None` where double precision gives out.
    fn at(&self, theta: Vec<f64>, start: Option<&Ep>) -> Result<Option<Node>> {
        let [mode, slope] = self.lean;
        let lean = slope.iter().zip(mode).zip(&theta).map(|((s, from), to)| s * (to - from)).sum();
        match self
            .model
            .at(&theta)
            .and_then(|form| Ok(ep::run(&form, start, self.stopping, false)?.0))
        {
            Ok(ep) => Ok(Some(Node { log_prior: self.model.log_prior(&theta), lean, theta, ep })
                .filter(|node| node.log_mass().is_finite())),
            Err(Error::Numerical(_)) => Ok(None),
            Err(error) => Err(error),
        }
    }

    /// Several values at once if the problem is small, and in turn if each would fill the threads.
    fn each<T: Send>(
        &self,
        tasks: Vec<(Vec<f64>, &Ep)>,
        then: impl Fn(Option<Node>) -> Result<T> + Sync + Send,
    ) -> Result<Vec<T>> {
        let run = |(theta, start): (Vec<f64>, &Ep)| then(self.at(theta, Some(start))?);
        if is_small(self.model) {
            work::try_map(tasks, run)
        } else {
            tasks.into_iter().map(run).collect()
        }
    }
}

/// Whether every node's working memory can be held at once.
pub fn is_small(model: &Model) -> bool {
    model.units.factors.layout.packed() <= 80_000 && model.space.absorb_seconds() < 0.02
}

impl Nodes {
    /// Finds θ's posterior, or with `integrate` off only its empirical Bayes estimate.
    pub fn new(model: &Model, integrate: bool, stopping: Stopping) -> Result<Nodes> {
        // The evidence is stationary in the sites, so its error is the square of theirs.
        let loose = |tolerance: f64| Evaluator {
            model,
            stopping: Stopping { tolerance: stopping.tolerance.max(tolerance), ..stopping },
            lean: [&[], &[]],
        };
        let mut peaks = peaks::find(loose(if integrate { 3e-3 } else { 1e-5 }), integrate)?;
        let lean = [&peaks[0].node.theta[..], &peaks[0].lean];
        let (nodes, rule, passed) = match model.unknowns() {
            _ if !integrate => (
                vec![Node { log_prior: 0.0, ..peaks[0].node.clone() }],
                Rule::Mode,
                peaks[0].converged,
            ),
            1 | 2 => grid::fill(Evaluator { lean, ..loose(0.0) }, &peaks)
                .map(|(nodes, passed)| (nodes, Rule::Grid, passed))?,
            _ => importance::sample(Evaluator { lean, ..loose(0.02) }, &peaks)
                .map(|(nodes, passed)| (nodes, Rule::Importance, passed))?,
        };
        let Peak { node: mode, cov, .. } = peaks.swap_remove(0);
        Ok(Nodes { nodes, rule, mode, cov, converged: passed })
    }
}

//! Unknown scales, covariances and kernel parameters.
//!
//! EP gives the evidence at any θ, so θ has a small posterior of its own and a fit is a mixture over
//! nodes. One or two parameters get a grid, and more get importance sampling about the peaks.

mod climb;
mod continuous;
mod cubature;
mod grid;
mod importance;
mod peaks;
mod prior;
mod ridges;

use crate::error::{Error, Result};
use crate::inference::ep::{self, Ep};
use crate::inference::hmc::ThetaPeak;
use crate::inference::Stopping;
use crate::linalg::Matrix;
use crate::model::Model;
use crate::normal::log_sum_exp;
use crate::work;
use climb::Peak;
use std::sync::OnceLock;

pub use importance::standard_points;
pub use prior::prior_points;

/// One value of θ.
#[derive(Clone, Debug)]
pub struct Node {
    /// θ.
    pub theta: Vec<f64>,
    /// The log of the prior mass that it stands for.
    pub log_prior: f64,
    /// What EP's log evidence is known to lack there, relative to the mode.
    pub correction: f64,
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
    /// Two on each axis of the curvature, for a normal approximation.
    Curvature,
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
    /// Those of a model with no θ, as one node.
    pub fn single() -> Weights {
        Weights { log_total: 0.0, shares: vec![1.0] }
    }
}

/// Weighs the nodes.
pub fn weights(nodes: &[Node]) -> Weights {
    let logs: Vec<f64> = nodes.iter().map(Node::log_mass).collect();
    let total = log_sum_exp(&logs);
    Weights { log_total: total, shares: logs.iter().map(|log| (log - total).exp()).collect() }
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

/// What a rule gives.
struct Placement {
    nodes: Vec<Node>,
    rule: Rule,
    /// Whether it passed its own check.
    passed: bool,
}

/// Runs EP at values of θ.
#[derive(Clone, Copy)]
struct Evaluator<'a> {
    model: &'a Model,
    stopping: Stopping,
    /// The mode, once it is known. The slope that the log evidence lacks there corrects each node.
    peak: Option<&'a Peak>,
}

impl Evaluator<'_> {
    /// `None` where double precision gives out.
    fn at(&self, theta: Vec<f64>, start: Option<&Ep>) -> Result<Option<Node>> {
        let correction = self.peak.map_or(0.0, |peak| {
            let moves = theta.iter().zip(&peak.node.theta).map(|(to, from)| to - from);
            peak.missing_slope.iter().zip(moves).map(|(slope, moved)| slope * moved).sum()
        });
        match self
            .model
            .at(&theta)
            .and_then(|form| Ok(ep::run(&form, start, self.stopping, false)?.state))
        {
            Ok(ep) => {
                Ok(Some(Node { log_prior: self.model.log_prior(&theta), correction, theta, ep })
                    .filter(|node| node.log_mass().is_finite()))
            }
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
    model.units.factors.layout.packed() <= 80_000 && model.space.profile().absorb_seconds < 0.02
}

/// θ's posterior by EP's evidence. Each part is worked out when a method first asks for it.
pub struct Explorer<'a> {
    model: &'a Model,
    /// Without it, only the empirical Bayes estimate is wanted.
    integrate: bool,
    stopping: Stopping,
    peaks: OnceLock<Vec<Peak>>,
    nodes: OnceLock<Nodes>,
}

impl<'a> Explorer<'a> {
    /// Does no work yet.
    pub fn new(model: &'a Model, integrate: bool, stopping: Stopping) -> Explorer<'a> {
        Explorer { model, integrate, stopping, peaks: OnceLock::new(), nodes: OnceLock::new() }
    }

    /// The evidence is stationary in the sites, so its error is the square of theirs.
    fn loose(&self, tolerance: f64) -> Evaluator<'a> {
        let tolerance = self.stopping.tolerance.max(tolerance);
        Evaluator {
            model: self.model,
            stopping: Stopping { tolerance, ..self.stopping },
            peak: None,
        }
    }

    fn found(&self) -> Result<&Vec<Peak>> {
        // The greatest change among many levels overstates the rest.
        let rough = if self.model.space.profile().effects > 1000 { 2e-2 } else { 3e-3 };
        let evaluator = self.loose(if self.integrate { rough } else { 1e-5 });
        work::cached(&self.peaks, || peaks::find(evaluator, self.integrate))
    }

    /// The peaks that matter, greatest first.
    pub fn peaks(&self) -> Result<Vec<ThetaPeak>> {
        let own = |Peak { node, cov, .. }: &Peak| ThetaPeak {
            theta: node.theta.clone(),
            cov: cov.clone(),
            ep: node.ep.clone(),
            ridges: Vec::new(),
        };
        if self.integrate && !self.model.errors.shape_entries().is_empty() {
            return ridges::explore(self.loose(0.01), &self.found()?[0]);
        }
        Ok(self.found()?.iter().map(own).collect())
    }

    /// The nodes, or `None` if the model has no θ.
    pub fn nodes(&self) -> Result<Option<&Nodes>> {
        (self.model.unknowns() > 0).then(|| work::cached(&self.nodes, || self.place())).transpose()
    }

    fn place(&self) -> Result<Nodes> {
        let peaks = self.found()?;
        let (Peak { node: mode, cov, converged, .. }, peak) = (&peaks[0], Some(&peaks[0]));
        // With groups, EP's own error in their sds is far above this.
        let least_tolerance = if self.model.space.profile().effects > 0 { 3e-3 } else { 0.0 };
        let few = (self.integrate && cubature::suits(self.model, usual_nodes(self.model)))
            .then(|| cubature::place(Evaluator { peak, ..self.loose(0.01) }, peaks));
        let Placement { nodes, rule, passed } =
            match (few.transpose()?.flatten(), self.model.unknowns()) {
                (Some(few), _) => few,
                _ if !self.integrate => Placement {
                    nodes: vec![Node { log_prior: 0.0, ..mode.clone() }],
                    rule: Rule::Mode,
                    passed: true,
                },
                (_, 1 | 2) => grid::fill(Evaluator { peak, ..self.loose(least_tolerance) }, peaks)?,
                _ => importance::sample(Evaluator { peak, ..self.loose(0.02) }, peaks)?,
            };
        Ok(Nodes {
            nodes,
            rule,
            mode: mode.clone(),
            cov: cov.clone(),
            converged: *converged && passed,
        })
    }
}

/// The nominal sweeps of EP that finding the peaks takes, and then placing the nodes.
pub fn nominal_sweeps(model: &Model, integrate: bool) -> [f64; 2] {
    let (unknowns, starts) = (model.unknowns() as f64, 1.0 + model.other_starts().len() as f64);
    let per_node = if model.units.factors.layout.rows() > 0 { 3.0 } else { 1.0 };
    match model.unknowns() {
        0 => [0.0; 2],
        _ => [
            per_node * starts * (12.0 + 8.0 * unknowns),
            per_node * nominal_nodes(model, integrate),
        ],
    }
}

/// About how many nodes there will be.
pub fn nominal_nodes(model: &Model, integrate: bool) -> f64 {
    match model.unknowns() {
        0 => 1.0,
        _ if !integrate => 1.0,
        unknowns if cubature::suits(model, usual_nodes(model)) => 2.0 * unknowns as f64,
        _ => usual_nodes(model),
    }
}

fn usual_nodes(model: &Model) -> f64 {
    match model.unknowns() {
        1 => 20.0,
        unknowns => (12.0 * unknowns as f64).max(250.0),
    }
}

//! Unknown scales, covariances and kernel parameters.
//!
//! EP gives the evidence at any θ, so θ has a small posterior of its own and a fit is a mixture over
//! nodes. One or two parameters get a grid, and more get importance sampling about the peaks.

mod climb;
mod columns;
mod continuous;
mod cost;
mod cubature;
mod evaluator;
mod grid;
mod importance;
mod nodes;
mod peaks;
mod points;
mod prior;
mod quantiles;
mod ridges;

use crate::error::Result;
use crate::inference::hmc::ThetaPeak;
use crate::inference::Stopping;
use crate::model::Model;
use crate::work;
use climb::Peak;
use columns::Columns;
use evaluator::Evaluator;
use nodes::moments;
use std::sync::OnceLock;

pub use cost::{nominal_nodes, search_seconds};
pub use evaluator::is_small;
pub use nodes::{effective_size, weights, Node, Nodes, Rule, Weights};
pub use points::standard_points;
pub use prior::prior_points;

/// What a rule gives.
struct Placement {
    nodes: Vec<Node>,
    rule: Rule,
    /// Whether it passed its own check.
    passed: bool,
    /// Whether its error is also under a tenth of a posterior sd in each quantile.
    is_precise: bool,
    /// The layout of a grid over two parameters.
    columns: Option<Columns>,
}

impl Placement {
    /// Of a rule whose own check is strict enough to show that it is precise.
    fn checked(nodes: Vec<Node>, rule: Rule, passed: bool) -> Placement {
        Placement { nodes, rule, passed, is_precise: passed, columns: None }
    }
}

/// The number of the levels' effects.
fn effects(model: &Model) -> usize {
    model.space.profile().effects
}

fn has_groups(model: &Model) -> bool {
    effects(model) > 0
}

/// θ's posterior by EP's evidence. Each part is worked out when a method first asks for it.
pub struct Explorer<'a> {
    model: &'a Model,
    /// Without it, only the empirical Bayes estimate is wanted.
    integrate: bool,
    /// Whether importance sampling goes on until it is precise.
    aims_high: bool,
    stopping: Stopping,
    peaks: OnceLock<Vec<Peak>>,
    /// The few nodes of a normal approximation, unless it does not fit.
    few: OnceLock<Option<Vec<Node>>>,
    nodes: OnceLock<Nodes>,
}

impl<'a> Explorer<'a> {
    /// Does no work yet.
    pub fn new(model: &'a Model, integrate: bool, stopping: Stopping) -> Explorer<'a> {
        let (peaks, few, nodes) = Default::default();
        Explorer { model, integrate, aims_high: false, stopping, peaks, few, nodes }
    }

    /// The same, with importance sampling that goes on until it is precise, or not.
    pub fn precise(self, aims_high: bool) -> Explorer<'a> {
        Explorer { aims_high, ..self }
    }

    /// The same, with `nodes` that are already placed.
    pub fn with_nodes(self, nodes: Nodes) -> Explorer<'a> {
        Explorer { nodes: nodes.into(), ..self }
    }

    fn tries_few(&self) -> bool {
        self.integrate && self.model.unknowns() > 0 && cubature::suits(self.model)
    }

    /// The nominal seconds of the peaks and the nodes, if the first rule that is tried serves.
    pub fn seconds(&self) -> f64 {
        search_seconds(self.model)
            + if self.tries_few() {
                cost::few_seconds(self.model)
            } else if self.integrate && self.model.unknowns() > 0 {
                cost::usual_seconds(self.model, self.aims_high)
            } else {
                0.0
            }
    }

    /// The nominal seconds beyond [`Self::seconds`], which it tries the first rule to find.
    pub fn further_seconds(&self) -> Result<f64> {
        let gives_way = self.tries_few() && self.few()?.is_none();
        Ok(if gives_way { cost::usual_seconds(self.model, self.aims_high) } else { 0.0 })
    }

    fn few(&self) -> Result<&Option<Vec<Node>>> {
        if !self.tries_few() {
            return Ok(&None);
        }
        let peaks = self.found()?;
        let evaluator = Evaluator { peak: Some(&peaks[0]), ..self.loose(0.01) };
        work::cached(&self.few, || cubature::place(evaluator, peaks))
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

    fn search(&self, start: Option<&ThetaPeak>) -> Result<Vec<Peak>> {
        // The greatest change among many levels overstates the rest.
        let rough = if effects(self.model) > 1000 { 2e-2 } else { 3e-3 };
        let evaluator = self.loose(if self.integrate { rough } else { 1e-5 });
        peaks::find(evaluator, self.integrate, start)
    }

    fn found(&self) -> Result<&Vec<Peak>> {
        work::cached(&self.peaks, || self.search(None))
    }

    /// The peaks that matter, greatest first.
    pub fn peaks(&self) -> Result<Vec<ThetaPeak>> {
        self.peaks_from(None)
    }

    /// The same from a `start`, whose sites choose among the modes of the coefficients.
    pub fn peaks_from(&self, start: Option<&ThetaPeak>) -> Result<Vec<ThetaPeak>> {
        let searched = start.map(|start| self.search(Some(start))).transpose()?;
        let found = searched.as_ref().map_or_else(|| self.found(), Ok)?;
        let plain = |Peak { node, cov, .. }: &Peak| ThetaPeak {
            theta: node.theta.clone(),
            cov: cov.clone(),
            ep: node.ep.clone(),
            ridges: Vec::new(),
        };
        let along_ridges =
            if self.integrate { ridges::explore(self.loose(0.01), &found[0])? } else { None };
        Ok(along_ridges.unwrap_or_else(|| found.iter().map(plain).collect()))
    }

    /// The nodes, or `None` if the model has no θ.
    pub fn nodes(&self) -> Result<Option<&Nodes>> {
        (self.model.unknowns() > 0).then(|| work::cached(&self.nodes, || self.place())).transpose()
    }

    fn place(&self) -> Result<Nodes> {
        let peaks = self.found()?;
        let (Peak { node: mode, cov, converged, .. }, peak) = (&peaks[0], Some(&peaks[0]));
        // With groups, EP's own error in their sds is far above this.
        let least_tolerance = if has_groups(self.model) { 3e-3 } else { 0.0 };
        let Placement { nodes, rule, passed, is_precise, columns } =
            match (self.few()?, self.model.unknowns()) {
                (Some(few), _) => Placement::checked(few.clone(), Rule::Curvature, true),
                _ if !self.integrate => Placement::checked(
                    vec![Node { log_prior: 0.0, ..mode.clone() }],
                    Rule::Mode,
                    true,
                ),
                (_, 1 | 2) => grid::fill(Evaluator { peak, ..self.loose(least_tolerance) }, peaks)?,
                _ => importance::sample(
                    Evaluator { peak, ..self.loose(0.02) },
                    peaks,
                    self.aims_high,
                )?,
            };
        Ok(Nodes {
            nodes,
            rule,
            mode: mode.clone(),
            cov: cov.clone(),
            converged: *converged && passed,
            is_precise,
            columns,
        })
    }
}

//! θ's posterior as the methods ask for it: its cost, its peaks and its nodes.

use super::cost::{general_rule, node_count, rule_seconds, search_seconds, Shortcuts};
use super::evaluator::Evaluator;
use super::nodes::{Node, Nodes, Peak, Placement, Rule};
use super::{cubature, grid, importance, peaks, ridges};
use crate::error::Result;
use crate::inference::hmc::ThetaPeak;
use crate::inference::Stopping;
use crate::model::Model;
use crate::work;
use std::sync::OnceLock;

/// θ's posterior by EP's evidence. Each part is worked out when a method first asks for it.
pub struct Explorer<'a> {
    model: &'a Model,
    /// Without it, only the empirical Bayes estimate is wanted.
    integrate: bool,
    /// Whether importance sampling goes on until it is precise.
    is_precise: bool,
    stopping: Stopping,
    shortcuts: Shortcuts,
    peaks: OnceLock<Vec<Peak>>,
    /// The nodes of a normal approximation, or `None` if it failed its check.
    cubature: OnceLock<Option<Vec<Node>>>,
    nodes: OnceLock<Nodes>,
}

impl<'a> Explorer<'a> {
    /// An explorer that has done no work yet.
    pub fn new(model: &'a Model, integrate: bool, stopping: Stopping) -> Explorer<'a> {
        let ((peaks, cubature, nodes), shortcuts) = (Default::default(), Shortcuts::of(model));
        Explorer {
            model,
            integrate,
            is_precise: false,
            stopping,
            shortcuts,
            peaks,
            cubature,
            nodes,
        }
    }

    /// The explorer, with importance sampling that goes on until it is precise if `is_precise`.
    pub fn precise(self, is_precise: bool) -> Explorer<'a> {
        Explorer { is_precise, ..self }
    }

    /// The explorer for exact draws, if `is_exact`. They weight a grid over one unknown themselves, so EP only
    /// places its nodes, and its sites need not settle closely.
    pub fn for_exact_draws(mut self, is_exact: bool) -> Explorer<'a> {
        if is_exact && self.model.unknowns() == 1 && self.model.effects() == 0 {
            self.shortcuts.grid_tolerance = 0.02;
        }
        self
    }

    /// The explorer, with `nodes` that are already placed.
    pub fn with_nodes(self, nodes: Nodes) -> Explorer<'a> {
        Explorer { nodes: nodes.into(), ..self }
    }

    /// The rule that will place the nodes. It is the cubature, where that is to be tried, until
    /// [`Self::settle_rule`] has found otherwise.
    fn expected_rule(&self) -> Rule {
        if !self.integrate || self.model.unknowns() == 0 {
            Rule::Mode
        } else if self.shortcuts.tries_cubature && !matches!(self.cubature.get(), Some(None)) {
            Rule::Curvature
        } else {
            general_rule(self.model)
        }
    }

    /// Tries the cubature if it is to be tried, so that [`Self::seconds`] and [`Self::nominal_nodes`] are
    /// for the rule that will serve. Placing the nodes reuses this work.
    pub fn settle_rule(&self) -> Result<()> {
        if self.expected_rule() == Rule::Curvature {
            let peaks = self.cached_peaks()?;
            let evaluator = Evaluator { peak: Some(&peaks[0]), ..self.evaluator(0.01) };
            work::cached(&self.cubature, || cubature::place(evaluator, peaks))?;
        }
        Ok(())
    }

    /// The nominal seconds of the peaks and the nodes.
    pub fn seconds(&self) -> f64 {
        let seconds = |rule| rule_seconds(self.model, rule, self.is_precise);
        let is_declined = matches!(self.cubature.get(), Some(None));
        search_seconds(self.model)
            + seconds(self.expected_rule())
            + if is_declined { seconds(Rule::Curvature) } else { 0.0 }
    }

    /// About how many nodes there will be.
    pub fn nominal_nodes(&self) -> f64 {
        node_count(self.model, self.expected_rule())
    }

    /// EP with at least this `tolerance`. The evidence is stationary in the sites, so its error is the
    /// square of theirs.
    fn evaluator(&self, tolerance: f64) -> Evaluator<'a> {
        let tolerance = self.stopping.tolerance.max(tolerance);
        Evaluator {
            model: self.model,
            stopping: Stopping { tolerance, ..self.stopping },
            peak: None,
        }
    }

    fn search(&self, start: Option<&ThetaPeak>) -> Result<Vec<Peak>> {
        let tolerance = if self.integrate { self.shortcuts.search_tolerance } else { 1e-5 };
        peaks::find(self.evaluator(tolerance), self.integrate, start)
    }

    fn cached_peaks(&self) -> Result<&Vec<Peak>> {
        work::cached(&self.peaks, || self.search(None))
    }

    /// The peaks that matter, greatest first.
    pub fn peaks(&self) -> Result<Vec<ThetaPeak>> {
        self.peaks_from(None)
    }

    /// [`Self::peaks`] from a `start`, whose sites choose among the modes of the coefficients.
    pub fn peaks_from(&self, start: Option<&ThetaPeak>) -> Result<Vec<ThetaPeak>> {
        let searched = start.map(|start| self.search(Some(start))).transpose()?;
        let peaks = searched.as_ref().map_or_else(|| self.cached_peaks(), Ok)?;
        let along_ridges =
            if self.integrate { ridges::explore(self.evaluator(0.01), &peaks[0])? } else { None };
        let for_sampler = |Peak { node, cov, .. }: &Peak| ThetaPeak {
            theta: node.theta.clone(),
            cov: cov.clone(),
            ep: node.ep.clone(),
            ridges: Vec::new(),
        };
        Ok(along_ridges.unwrap_or_else(|| peaks.iter().map(for_sampler).collect()))
    }

    /// The nodes, or `None` if the model has no θ.
    pub fn nodes(&self) -> Result<Option<&Nodes>> {
        (self.model.unknowns() > 0).then(|| work::cached(&self.nodes, || self.place())).transpose()
    }

    fn place(&self) -> Result<Nodes> {
        self.settle_rule()?;
        let (peaks, rule) = (self.cached_peaks()?, self.expected_rule());
        let Peak { node: mode, cov, converged, .. } = &peaks[0];
        let evaluator =
            |tolerance| Evaluator { peak: Some(&peaks[0]), ..self.evaluator(tolerance) };
        let Placement { nodes, passed, is_precise, columns } = match rule {
            Rule::Mode => Placement::checked(vec![Node { log_prior: 0.0, ..mode.clone() }], true),
            Rule::Curvature => {
                Placement::checked(self.cubature.get().cloned().flatten().unwrap_or_default(), true)
            }
            Rule::Grid => grid::fill(evaluator(self.shortcuts.grid_tolerance), peaks)?,
            Rule::Importance => importance::sample(evaluator(0.02), peaks, self.is_precise)?,
        };
        let (mode, cov, converged) = (mode.clone(), cov.clone(), *converged && passed);
        Ok(Nodes { nodes, rule, mode, cov, converged, is_precise, columns })
    }
}

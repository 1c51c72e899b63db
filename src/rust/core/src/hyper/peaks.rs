//! The peaks of θ's posterior, from several starts.

use super::climb::{Curvature, Search, STRIDE, WHAT};
use super::cost::Shortcuts;
use super::evaluator::Evaluator;
use super::nodes::{Node, Peak};
use crate::error::{lost, Error, Result};
use crate::inference::ep::{approach, is_biased, BiasCorrections, Ep};
use crate::inference::hmc::ThetaPeak;
use crate::linalg::{Matrix, Vector};
use crate::model::Owner;
use crate::work;
use std::sync::Arc;

const NO_NOISE: &str =
    "The model fits the responses with no error at all, as it can a smooth curve \
    or repeated rows, so the error's scale cannot be estimated. Give `sigma` a small value.";
/// Empirical Bayes maximises the evidence alone. This trace of the prior only keeps the maximum
/// finite where the evidence is flat.
const PRIOR_TRACE: f64 = 0.01;
/// A peak whose log mass is this far below the greatest is left out.
const SLIGHT: f64 = 8.0;

impl Search<'_> {
    /// The peak once EP's bias is measured. That corrects the gradient but not the slope of the
    /// evidence, so its steps are Newton's, with no line search.
    fn with_corrections(&self, peak: &Peak) -> Result<Peak> {
        let at = |theta: Vec<f64>, start: &Ep| {
            let node = self.precise().at(theta, Some(start))?.ok_or_else(|| lost(WHAT))?;
            let gradient = self.gradient(&node)?;
            Ok::<_, Error>((gradient.dot(&(&peak.cov * &gradient)), node, gradient))
        };
        let (mut node, mut gradient) = (peak.node.clone(), Vector::default());
        for _ in 0..3 {
            let form = self.evaluator.model.at(&node.theta)?;
            node.ep.corrections = Arc::new(BiasCorrections::measure(&form, &node.ep.sites)?);
            let here = at(node.theta, &node.ep)?;
            let (gain, step) = (here.0, &peak.cov * &here.2);
            let length = (STRIDE / step.amax()).min(1.0);
            let next = here.1.theta.iter().zip(&step).map(|(at, step)| at + length * step);
            let there = at(next.collect(), &here.1.ep)?;
            (_, node, gradient) = if there.0 < gain { there } else { here };
            if gain < 1.0 {
                break;
            }
        }
        let Curvature { cov, missing_slope } = self.curvature(&node, &gradient, &peak.cov)?;
        let is_near = gradient.dot(&(&cov * &gradient)) < 1.0;
        Ok(Peak {
            converged: peak.converged && node.ep.converged && is_near,
            node,
            cov,
            missing_slope,
        })
    }

    /// A node whose groups' sds are near their peak, unless rounding prevents it.
    fn approached(&self) -> Result<Option<Node>> {
        let mut theta = self.evaluator.model.typical();
        match approach(self.evaluator.model, &mut theta) {
            Err(Error::Numerical(_)) => Ok(None),
            start => self.evaluator.at(theta, Some(&start?)),
        }
    }

    /// [`Self::peak_from`] for a node that is thought to be near the peak. Within three sds, the curvature
    /// at the node serves for the peak's.
    fn peak_near(&self, node: &mut Node) -> Result<Option<Peak>> {
        let (mut gradient, dim) = (self.gradient(node)?, node.theta.len());
        let cov = self.curvature(node, &gradient, &(Matrix::identity(dim, dim) * 0.02))?.cov;
        let gain = |gradient: &Vector| gradient.dot(&(&cov * gradient));
        if gain(&gradient) < 9.0 && cov.diagonal().max() < 0.01 {
            self.climb(node, &mut gradient, Some(cov.clone()))?;
            if node.ep.converged && gain(&gradient) < 30.0 * self.enough {
                return Ok(Some(Peak::new(node, cov, true)));
            }
        }
        self.peak_from(node, Some(cov))
    }

    /// The peak that `node` leads to, unless it is known already or far below one that is. `cov` is a
    /// guess at its inverse curvature.
    fn peak_from(&self, node: &mut Node, mut cov: Option<Matrix>) -> Result<Option<Peak>> {
        let (mut gradient, mut rounds) = (self.gradient(node)?, 0);
        loop {
            let rough = self.climb(node, &mut gradient, cov)?;
            let is_above = |peak: &Peak| self.height(&peak.node) > self.height(node) + 3.0 * SLIGHT;
            if self.is_known(node) || self.peaks.iter().any(is_above) {
                return Ok(None);
            }
            let measured = self.curvature(node, &gradient, &rough)?.cov;
            let gain = gradient.dot(&(&measured * &gradient));
            rounds += 1;
            if gain < 30.0 * self.enough || rounds == 3 {
                let converged = node.ep.converged && gain < 0.3;
                return Ok(Some(Peak::new(node, measured, converged)));
            }
            cov = Some(measured);
        }
    }
}

/// The peaks that matter, greatest first: those of the posterior by their mass if `integrate`, and
/// otherwise those of the evidence by their height. The search begins at `start`, if one is given.
pub fn find(evaluator: Evaluator, integrate: bool, start: Option<&ThetaPeak>) -> Result<Vec<Peak>> {
    let has_bias = is_biased(&evaluator.model.units.factors);
    let prior_weight = if integrate { 1.0 } else { PRIOR_TRACE };
    let enough = if integrate || has_bias { 0.01 } else { 1e-6 };
    let mut search = Search { evaluator, prior_weight, enough, peaks: Vec::new() };
    let model = evaluator.model;
    let typical = || match start {
        Some(start) => evaluator.at(start.theta.clone(), Some(&start.ep)),
        None => evaluator.at(model.typical(), None),
    };
    let is_dear = start.is_none() && Shortcuts::of(model).starts_between_sweeps;
    let near = if is_dear { search.approached()? } else { None };
    let is_near = near.is_some();
    let mut node = near
        .map_or_else(typical, |node| Ok(Some(node)))?
        .ok_or_else(|| lost("the evidence at the prior's typical scales"))?;
    // A start's first step is Newton's, as a longer one could tip EP into another mode.
    let is_near = is_near || start.is_some();
    let first =
        if is_near { search.peak_near(&mut node) } else { search.peak_from(&mut node, None) };
    let first = first.map_err(|error| match error {
        Error::Numerical(_)
            if model
                .errors
                .covariance
                .has_vanished(model.parameters.of(Owner::Covariance, &node.theta)) =>
        {
            Error::Input(NO_NOISE.into())
        }
        error => error,
    })?;
    search.peaks.extend(first);
    work::report(0.1);
    for start in evaluator.model.other_starts() {
        let Some(mut node) = evaluator.at(start, Some(&search.peaks[0].node.ep))? else { continue };
        match search.peak_from(&mut node, None) {
            Err(Error::Numerical(_)) => (),
            peak => search.peaks.extend(peak?.filter(|peak| peak.node.ep.converged)),
        }
    }
    work::report(0.2);

    let peaks = std::mem::take(&mut search.peaks);
    let size = |peak: &Peak| {
        search.height(&peak.node) + if integrate { 0.5 * peak.cov.determinant().ln() } else { 0.0 }
    };
    let mut sized: Vec<(f64, Peak)> = peaks.into_iter().map(|peak| (size(&peak), peak)).collect();
    sized.sort_by(|a, b| b.0.total_cmp(&a.0));
    let least = sized[0].0 - SLIGHT;
    sized.truncate(1 + sized[1..].iter().filter(|(size, _)| *size > least).count());
    let mut peaks: Vec<Peak> = sized.into_iter().map(|(_, peak)| peak).collect();
    if has_bias {
        peaks[0] = search.with_corrections(&peaks[0])?;
        let corrections = peaks[0].node.ep.corrections.clone();
        peaks[1..].iter_mut().for_each(|peak| peak.node.ep.corrections = corrections.clone());
    }
    Ok(peaks)
}

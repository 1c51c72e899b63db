//! The peaks of θ's posterior and the curvature there, by BFGS on EP's evidence.
//!
//! At a fixed point the evidence is stationary in the sites, so its gradient needs no further EP. It
//! is the factors' own gradient in S, plus that of the Gaussian's mass with the sites held fixed.

use super::{Evaluator, Node};
use crate::error::{lost, Error, Result};
use crate::inference::ep::{has_defects, Defects, Ep};
use crate::linalg::{Matrix, Vector};
use crate::work;
use std::sync::Arc;

const WHAT: &str = "the curvature of the evidence";
const NO_NOISE: &str =
    "The model fits the responses with no error at all, as it can a smooth curve \
    or repeated rows, so the error's scale cannot be estimated. Give `sigma` a small value.";
/// Empirical Bayes maximises the evidence alone. This trace of the prior only keeps the maximum
/// finite where the evidence is flat.
const PRIOR_TRACE: f64 = 0.01;
/// The longest move of any parameter in one trial step.
const STRIDE: f64 = 1.0;
/// A peak whose log mass is this far below the greatest is left out.
const SLIGHT: f64 = 8.0;

/// A local mode.
pub struct Peak {
    pub node: Node,
    /// The inverse curvature.
    pub cov: Matrix,
    pub converged: bool,
    /// The slope that EP's log evidence lacks, if it has defects. Otherwise empty.
    pub lean: Vec<f64>,
}

impl Peak {
    /// Whether `theta` is within two sds of it.
    fn holds(&self, theta: &[f64]) -> bool {
        let apart = Vector::from_column_slice(theta) - Vector::from_column_slice(&self.node.theta);
        self.cov.clone().cholesky().is_some_and(|factor| apart.dot(&factor.solve(&apart)) < 4.0)
    }
}

struct Search<'a> {
    evaluator: Evaluator<'a>,
    prior_weight: f64,
    /// The predicted gain at which a climb ends.
    enough: f64,
    peaks: Vec<Peak>,
}

impl Search<'_> {
    fn height(&self, node: &Node) -> f64 {
        node.ep.log_evidence + self.prior_weight * node.log_prior
    }

    fn is_known(&self, node: &Node) -> bool {
        self.peaks.iter().any(|peak| peak.holds(&node.theta))
    }

    fn gradient(&self, node: &Node) -> Result<Vector> {
        const STEP: f64 = 1e-4;
        let (model, sites) = (self.evaluator.model, &node.ep.sites);
        let explicit = |j: usize, step: f64| -> Result<f64> {
            let mut theta = node.theta.clone();
            theta[j] += step;
            let factors: f64 = model
                .noise(&theta)?
                .cov
                .iter()
                .zip(&node.ep.noise_gradient)
                .map(|(cov, gradient)| cov.dot(gradient))
                .sum();
            let moves_gaussian =
                j >= model.errors.unknowns() || model.units.points.layout.rows() > 0;
            let gaussian = if moves_gaussian {
                model.at(&theta)?.gaussian.absorb(&sites.precision)?.log_mass(&sites.shift)
            } else {
                0.0
            };
            Ok(factors + gaussian + self.prior_weight * model.log_prior(&theta))
        };
        let slope = |j: usize| Ok((explicit(j, STEP)? - explicit(j, -STEP)?) / (2.0 * STEP));
        let all = 0..node.theta.len();
        Ok(Vector::from_vec(if super::is_small(model) {
            work::try_map(all, slope)?
        } else {
            all.map(slope).collect::<Result<_>>()?
        }))
    }

    /// A better point along `direction`. The step halves until it gains enough, or else doubles for as
    /// long as a step that had to be capped goes on gaining.
    fn along(
        &self,
        from: &Node,
        direction: &Vector,
        slope: f64,
        expand: bool,
    ) -> Result<Option<Node>> {
        let trial = |length: f64, start: &Node| {
            self.evaluator.at(
                from.theta.iter().zip(direction).map(|(at, step)| at + length * step).collect(),
                Some(&start.ep),
            )
        };
        let mut length = (STRIDE / direction.amax()).min(1.0);
        for halvings in 0..12 {
            if let Some(mut best) = trial(length, from)?
                .filter(|node| self.height(node) > self.height(from) + 1e-4 * length * slope)
            {
                while expand && halvings == 0 && length * direction.amax() < 4.0 * STRIDE {
                    length *= 2.0;
                    match trial(length, &best)?
                        .filter(|node| self.height(node) > self.height(&best))
                    {
                        Some(further) => best = further,
                        None => break,
                    }
                }
                return Ok(Some(best));
            }
            length *= 0.35;
        }
        Ok(None)
    }

    /// BFGS to the top, or to a known peak. Without `cov`, the first step sets its scale.
    fn climb(&self, node: &mut Node, gradient: &mut Vector, cov: Option<Matrix>) -> Result<Matrix> {
        let dim = gradient.len();
        let mut unscaled = cov.is_none();
        let mut cov =
            cov.unwrap_or_else(|| Matrix::identity(dim, dim) * (0.5 / gradient.amax().max(1.0)));
        for _ in 0..60 + 6 * dim {
            let direction = &cov * &*gradient;
            let slope = direction.dot(gradient);
            if slope < self.enough || self.is_known(node) {
                break;
            }
            let Some(next) = self.along(node, &direction, slope, unscaled || slope > 1e3)? else {
                break;
            };
            let next_gradient = self.gradient(&next)?;
            let (step, change) = (
                Vector::from_fn(dim, |j, _| next.theta[j] - node.theta[j]),
                &*gradient - &next_gradient,
            );
            let bend = step.dot(&change);
            if bend > 1e-10 * step.norm() * change.norm() {
                if std::mem::take(&mut unscaled) {
                    cov = Matrix::identity(dim, dim) * (step.norm_squared() / bend);
                }
                let keep = Matrix::identity(dim, dim) - &step * change.transpose() / bend;
                cov = &keep * cov * keep.transpose() + &step * step.transpose() / bend;
            } else {
                cov *= 2.0;
            }
            (*node, *gradient) = (next, next_gradient);
        }
        Ok(cov)
    }

    /// The inverse curvature from differences of the gradient. Flat or convex directions get an sd of
    /// at most 3, which the rules then correct. Also the gradient less the slope of the heights.
    fn curvature(
        &self,
        node: &Node,
        gradient: &Vector,
        rough: &Matrix,
    ) -> Result<(Matrix, Vec<f64>)> {
        let dim = gradient.len();
        let steps: Vec<f64> =
            (0..dim).map(|j| (0.2 * rough[(j, j)].sqrt()).clamp(1e-3, 0.1)).collect();
        let tasks = (0..dim)
            .map(|j| {
                (
                    node.theta
                        .iter()
                        .enumerate()
                        .map(|(i, at)| at + if i == j { steps[j] } else { 0.0 })
                        .collect(),
                    &node.ep,
                )
            })
            .collect();
        let both = |node: Option<Node>| {
            let node = node.ok_or_else(|| lost(WHAT))?;
            Ok((self.gradient(&node)?, self.height(&node)))
        };
        let (moved, heights): (Vec<_>, Vec<_>) =
            self.precise().each(tasks, both)?.into_iter().unzip();
        let lean = |j: usize| {
            0.5 * (gradient[j] + moved[j][j]) - (heights[j] - self.height(node)) / steps[j]
        };
        let mut eigen = Matrix::from_fn(dim, dim, |i, j| (gradient[i] - moved[j][i]) / steps[j])
            .symmetric_part()
            .symmetric_eigen();
        eigen.eigenvalues.apply(|value| *value = 1.0 / value.abs().max(1.0 / 9.0));
        Ok((eigen.recompose(), (0..dim).map(lean).collect()))
    }

    fn precise(&self) -> Evaluator<'_> {
        let Evaluator { mut stopping, .. } = self.evaluator;
        stopping.tolerance *= 0.1;
        Evaluator { stopping, ..self.evaluator }
    }

    /// The peak once EP's defects are measured. They correct the gradient but not the slope of the
    /// evidence, so its steps are Newton's, with no line search.
    fn with_defects(&self, peak: &Peak) -> Result<Peak> {
        let at = |theta: Vec<f64>, start: &Ep| {
            let node = self.precise().at(theta, Some(start))?.ok_or_else(|| lost(WHAT))?;
            let gradient = self.gradient(&node)?;
            Ok::<_, Error>((gradient.dot(&(&peak.cov * &gradient)), node, gradient))
        };
        let (mut node, mut gradient) = (peak.node.clone(), Vector::default());
        for _ in 0..3 {
            let form = self.evaluator.model.at(&node.theta)?;
            node.ep.defects = Arc::new(Defects::measure(&form, &node.ep.sites)?);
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
        let (cov, lean) = self.curvature(&node, &gradient, &peak.cov)?;
        Ok(Peak { converged: peak.converged && node.ep.converged, node, cov, lean })
    }

    /// The peak that `node` leads to, unless it is known already or far below one that is.
    fn peak_from(&self, node: &mut Node) -> Result<Option<Peak>> {
        let (mut gradient, mut cov, mut rounds) = (self.gradient(node)?, None, 0);
        loop {
            let rough = self.climb(node, &mut gradient, cov)?;
            let is_above = |peak: &Peak| self.height(&peak.node) > self.height(node) + 3.0 * SLIGHT;
            if self.is_known(node) || self.peaks.iter().any(is_above) {
                return Ok(None);
            }
            let measured = self.curvature(node, &gradient, &rough)?.0;
            let gain = gradient.dot(&(&measured * &gradient));
            rounds += 1;
            if gain < 30.0 * self.enough || rounds == 3 {
                let converged = node.ep.converged && gain < 0.3;
                return Ok(Some(Peak {
                    converged,
                    node: node.clone(),
                    cov: measured,
                    lean: Vec::new(),
                }));
            }
            cov = Some(measured);
        }
    }
}

/// The peaks that matter, greatest first: those of the posterior by their mass if `integrate`, and
/// otherwise those of the evidence by their height.
pub fn find(evaluator: Evaluator, integrate: bool) -> Result<Vec<Peak>> {
    let is_rough = has_defects(&evaluator.model.units.factors);
    let prior_weight = if integrate { 1.0 } else { PRIOR_TRACE };
    let enough = if integrate || is_rough { 0.01 } else { 1e-6 };
    let mut search = Search { evaluator, prior_weight, enough, peaks: Vec::new() };
    let mut node = evaluator
        .at(evaluator.model.typical(), None)?
        .ok_or_else(|| lost("the evidence at the prior's typical scales"))?;
    let first = search.peak_from(&mut node).map_err(|error| match error {
        Error::Numerical(_) if evaluator.model.errors.has_vanished(&node.theta) => {
            Error::Input(NO_NOISE.into())
        }
        error => error,
    })?;
    search.peaks.extend(first);
    work::report(0.1);
    for start in evaluator.model.other_starts() {
        let Some(mut node) = evaluator.at(start, Some(&search.peaks[0].node.ep))? else { continue };
        match search.peak_from(&mut node) {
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
    if is_rough {
        peaks[0] = search.with_defects(&peaks[0])?;
        let defects = peaks[0].node.ep.defects.clone();
        peaks[1..].iter_mut().for_each(|peak| peak.node.ep.defects = defects.clone());
    }
    Ok(peaks)
}

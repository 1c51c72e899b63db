//! Climbing EP's evidence by BFGS, and measuring its curvature.
//!
//! At a fixed point the evidence is stationary in the sites, so its gradient needs no further EP. It
//! is the factors' own gradient in S and the cutpoints, plus that of the Gaussian's mass with the sites held fixed.

use super::cost::is_small;
use super::evaluator::Evaluator;
use super::nodes::{Node, Peak};
use crate::error::{lost, Result};
use crate::linalg::{bfgs_update, Matrix, Vector};
use crate::model::Owner;
use crate::simd::dot;
use crate::work;

/// What a numerical failure of the search says was lost.
pub const WHAT: &str = "the curvature of the evidence";
/// The longest move of any parameter in one trial step.
pub const STRIDE: f64 = 1.0;

/// What differences of the gradient about a point show.
pub struct Curvature {
    /// The inverse curvature.
    pub cov: Matrix,
    /// The gradient less the slope of the heights.
    pub missing_slope: Vec<f64>,
}

/// A search, and the peaks that it has found.
pub struct Search<'a> {
    pub evaluator: Evaluator<'a>,
    /// What multiplies the log prior in the height that is climbed.
    pub prior_weight: f64,
    /// The predicted gain at which a climb ends.
    pub enough: f64,
    pub peaks: Vec<Peak>,
}

impl Search<'_> {
    /// A search of θ's log posterior that knows no peaks.
    pub fn of_posterior(evaluator: Evaluator) -> Search {
        Search { evaluator, prior_weight: 1.0, enough: 0.0, peaks: Vec::new() }
    }

    /// The function that is climbed.
    pub fn height(&self, node: &Node) -> f64 {
        node.ep.log_evidence + self.prior_weight * node.log_prior
    }

    /// Whether a node is near a peak that has been found.
    pub fn is_known(&self, node: &Node) -> bool {
        self.peaks.iter().any(|peak| peak.holds(&node.theta))
    }

    /// The gradient of the height, by differences with the node's sites held fixed.
    pub fn gradient(&self, node: &Node) -> Result<Vector> {
        const STEP: f64 = 1e-4;
        let (model, sites) = (self.evaluator.model, &node.ep.sites);
        let explicit = |j: usize, step: f64| -> Result<f64> {
            let mut theta = node.theta.clone();
            theta[j] += step;
            let (noise, ep) = (model.noise(&theta)?, &node.ep);
            let by_cov = noise.cov.iter().zip(&ep.noise_gradient);
            let factors = by_cov.map(|(cov, gradient)| cov.dot(gradient)).sum::<f64>()
                + dot(&noise.cutpoints, &ep.cutpoint_gradient)
                + dot(&noise.family, &ep.family_gradient);
            let in_space = model.parameters.entries(Owner::Space).position(|entry| entry == j);
            let moves_points = model.parameters.entries(Owner::Covariance).contains(&j)
                && model.units.points.layout.rows() > 0;
            let gaussian = match in_space.zip(ep.prior_gradient.as_ref()) {
                Some((k, gradient)) => gradient[k] * step,
                None if in_space.is_some() || moves_points => {
                    model.at(&theta)?.gaussian.absorb(&sites.precision)?.log_mass(&sites.shift)
                }
                None => 0.0,
            };
            Ok(factors + gaussian + self.prior_weight * model.log_prior(&theta))
        };
        let slope = |j: usize| Ok((explicit(j, STEP)? - explicit(j, -STEP)?) / (2.0 * STEP));
        let all = 0..node.theta.len();
        Ok(Vector::from_vec(if is_small(model) {
            work::try_map(all, slope)?
        } else {
            all.map(slope).collect::<Result<_>>()?
        }))
    }

    /// The size of a `step` in θ, which is its greatest entry unless it moves some row's log scale by
    /// far more. The unit of a scale's coefficient is its prior sd, and that may be huge.
    fn size_of(&self, step: &Vector) -> f64 {
        const LOG_SCALES: f64 = 8.0;
        let model = self.evaluator.model;
        let family =
            model.units.factors.family.as_deref().filter(|family| !family.design.is_empty());
        let moved = family.map_or(0.0, |family| {
            let entries = model.parameters.of(Owner::Family, step.as_slice());
            (&family.design * family.spec.coefficient_change(entries)).amax()
        });
        step.amax().max(moved / LOG_SCALES)
    }

    /// A better point along `direction`. The step shrinks until it gains enough (Armijo 1966), or else doubles for as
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
        let size = self.size_of(direction);
        let mut length = (STRIDE / size).min(1.0);
        for halvings in 0..12 {
            if let Some(mut best) = trial(length, from)?
                .filter(|node| self.height(node) > self.height(from) + 1e-4 * length * slope)
            {
                while expand && halvings == 0 && length * size < 4.0 * STRIDE {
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

    /// Climbs by BFGS to the top, or to a known peak, and returns the inverse curvature that it learnt. That
    /// starts at `cov`. Without one, the first step sets its scale.
    pub fn climb(
        &self,
        node: &mut Node,
        gradient: &mut Vector,
        cov: Option<Matrix>,
    ) -> Result<Matrix> {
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
            let (step, fall) = (
                Vector::from_fn(dim, |j, _| next.theta[j] - node.theta[j]),
                &*gradient - &next_gradient,
            );
            if step.dot(&fall) > 0.0 && std::mem::take(&mut unscaled) {
                cov = Matrix::identity(dim, dim) * (step.norm_squared() / step.dot(&fall));
            }
            bfgs_update(&mut cov, &step, &fall);
            (*node, *gradient) = (next, next_gradient);
        }
        Ok(cov)
    }

    /// The inverse curvature from differences of the gradient. Flat or convex directions get an sd of
    /// at most 3, which the rules then correct.
    pub fn curvature(&self, node: &Node, gradient: &Vector, rough: &Matrix) -> Result<Curvature> {
        let dim = gradient.len();
        let step = |j: usize| {
            let size = self.size_of(&Vector::from_fn(dim, |i, _| f64::from(i == j)));
            (0.2 * rough[(j, j)].sqrt()).clamp(1e-3 / size, 0.1 / size)
        };
        let steps: Vec<f64> = (0..dim).map(step).collect();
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
        let missing_slope = |j: usize| {
            0.5 * (gradient[j] + moved[j][j]) - (heights[j] - self.height(node)) / steps[j]
        };
        let mut eigen = Matrix::from_fn(dim, dim, |i, j| (gradient[i] - moved[j][i]) / steps[j])
            .symmetric_part()
            .symmetric_eigen();
        eigen.eigenvalues.apply(|value| *value = 1.0 / value.abs().max(1.0 / 9.0));
        Ok(Curvature {
            cov: eigen.recompose(),
            missing_slope: (0..dim).map(missing_slope).collect(),
        })
    }

    /// The search's evaluator with a tenth of its tolerance, for differences.
    pub fn precise(&self) -> Evaluator<'_> {
        let Evaluator { mut stopping, .. } = self.evaluator;
        stopping.tolerance *= 0.1;
        Evaluator { stopping, ..self.evaluator }
    }
}

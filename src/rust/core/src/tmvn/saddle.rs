//! The order of the coordinates and the minimax tilt.
//!
//! After scaling, y = Lx with x standard normal and L unit lower triangular. The proposal draws y_k
//! from N(η_k, 1) within its bounds, where η = (L − I)x + μ. Its log weight is
//! ψ(x) = ½|μ|² − μᵀx + Σ log P_k(η_k). Each log P_k is concave, so it lies below its tangent at any
//! anchor η*, of slope h. With μ = (L − I)ᵀh the terms in x cancel, and
//!
//!   ψ(x) = bound − Σ (how far log P_k(η_k) lies below its tangent).
//!
//! That holds for every anchor, so draws are exact however well the saddle point is found. The
//! saddle point makes the bound least.

use crate::error::{lost, Result};
use crate::linalg::{pivoted_root, times, transpose_times, view, Cholesky, Matrix, Pivoted};
use crate::normal::{interval, interval_moments, Bound, MomentSlices};
use crate::simd::dot;

/// The problem in its final order, with each coordinate divided by its conditional sd.
pub struct OrderedProblem {
    /// The original index of each coordinate.
    pub order: Vec<usize>,
    /// What multiplies a scaled coordinate to give the original one, sign included.
    pub scale: Vec<f64>,
    pub lower: Vec<f64>,
    pub width: Vec<f64>,
    /// L.
    pub factor: Cholesky,
    /// LLᵀ.
    cov: Matrix,
    /// The locations η along the path of truncated means.
    start: Vec<f64>,
}

/// Takes next the coordinate least likely to meet its bounds, given the truncated means of those
/// before it (Gibson, Glasbey and Elston 1994).
pub fn order(cov: Matrix, bounds: &[Bound]) -> Result<OrderedProblem> {
    let dim = bounds.len();
    let two_sided = bounds.iter().any(|bound| bound.width.is_finite());
    let (mut centre, mut latest, mut start) = (vec![0.0; dim], 0.0, Vec::with_capacity(dim));
    let Pivoted { mut root, order } = pivoted_root(cov.clone(), |rows, variances, last| {
        let mut best = (f64::INFINITY, 0);
        for (k, &row) in rows.iter().enumerate() {
            centre[row] += last[k] * latest;
            if variances[k].is_nan() || variances[k] <= 0.0 {
                return None;
            }
            let Bound { lower, width, .. } =
                bounds[row].standardise(centre[row], variances[k].sqrt());
            let likelihood = if two_sided { interval(lower, width).log_mass } else { -lower };
            if likelihood < best.0 {
                best = (likelihood, k);
            }
        }
        let (row, sd) = (rows[best.1], variances[best.1].sqrt());
        let bound = bounds[row].standardise(centre[row], sd);
        latest = bound.sign * interval(bound.lower, bound.width).mean;
        start.push(bound.sign * centre[row] / sd);
        Some(best.1)
    })?;
    if root.ncols() < dim {
        return Err(lost(
            "the covariance of the truncated normal, which is singular in double precision",
        ));
    }
    let sign: Vec<f64> = order.iter().map(|&row| bounds[row].sign).collect();
    let scale: Vec<f64> = (0..dim).map(|k| sign[k] * root[(k, k)]).collect();
    let inverse: Vec<f64> = scale.iter().map(|scale| 1.0 / scale).collect();
    for (j, column) in root.as_mut_slice().chunks_exact_mut(dim.max(1)).enumerate() {
        column.iter_mut().zip(&inverse).for_each(|(entry, inverse)| *entry *= sign[j] * inverse);
    }
    Ok(OrderedProblem {
        lower: (0..dim).map(|k| bounds[order[k]].lower / scale[k].abs()).collect(),
        width: (0..dim).map(|k| bounds[order[k]].width / scale[k].abs()).collect(),
        cov: Matrix::from_fn(dim, dim, |i, j| cov[(order[i], order[j])] * inverse[i] * inverse[j]),
        factor: Cholesky::from_lower(root),
        order,
        scale,
        start,
    })
}

/// The tangents at one anchor.
pub struct Anchor {
    /// η*.
    pub location: Vec<f64>,
    /// log P_k(η*_k), and its slope h as `mean`.
    pub moments: MomentSlices,
    /// μ.
    pub tilt: Vec<f64>,
    /// Lᵀh − x at the truncated means. The bound exceeds the saddle value by at most half its square.
    residual: Vec<f64>,
    /// The least ψ over μ at the truncated means. It is concave in them, and greatest at the saddle.
    objective: f64,
}

impl Anchor {
    fn new(problem: &OrderedProblem, location: Vec<f64>) -> Anchor {
        let a: Vec<f64> =
            problem.lower.iter().zip(&location).map(|(lower, location)| lower - location).collect();
        let moments = interval_moments(&a, |k| problem.width[k]);
        let mut x: Vec<f64> =
            location.iter().zip(&moments.mean).map(|(location, h)| location + h).collect();
        problem.factor.forward(&mut x);
        let pulled = transpose_times(view(problem.factor.lower()), &moments.mean);
        Anchor {
            objective: 0.5 * (dot(&moments.mean, &moments.mean) - dot(&x, &x))
                + moments.log_mass.iter().sum::<f64>(),
            residual: pulled.iter().zip(&x).map(|(pulled, x)| pulled - x).collect(),
            tilt: pulled.iter().zip(&moments.mean).map(|(pulled, h)| pulled - h).collect(),
            location,
            moments,
        }
    }

    fn excess(&self) -> f64 {
        0.5 * dot(&self.residual, &self.residual)
    }

    /// The greatest log weight.
    pub fn log_bound(&self) -> f64 {
        self.objective + self.excess()
    }

    /// Newton's step in η. In the truncated means it solves (I + LLᵀE)δ = L·residual, with
    /// E = 1/variance − 1, through the better conditioned I + E^½ LLᵀ E^½.
    fn step(&self, problem: &OrderedProblem) -> Result<Vec<f64>> {
        let MomentSlices { shrink, variance, .. } = &self.moments;
        let root: Vec<f64> = shrink
            .iter()
            .zip(variance)
            .map(|(shrink, variance)| (shrink / variance.max(1e-200)).max(1e-60).sqrt())
            .collect();
        let mut system = problem.cov.clone();
        for (j, column) in system.as_mut_slice().chunks_exact_mut(root.len()).enumerate() {
            column[j..].iter_mut().zip(&root[j..]).for_each(|(entry, own)| *entry *= own * root[j]);
            // The excess over 1 keeps it positive definite when correlations are within rounding of ±1.
            column[j] = column[j] * (1.0 + 1e-13) + 1.0;
        }
        let mut step = times(view(problem.factor.lower()), &self.residual);
        step.iter_mut().zip(&root).for_each(|(step, root)| *step *= root);
        Cholesky::new(system, "the search for the tilt")?.solve(&mut step);
        Ok((0..step.len()).map(|k| step[k] / (root[k] * variance[k].max(1e-200))).collect())
    }
}

/// Newton's method, halving each step until it helps. It stops once more steps could raise the
/// acceptance rate by no more than a part in a thousand.
pub fn solve(problem: &OrderedProblem) -> Result<Anchor> {
    let mut anchor = Anchor::new(problem, problem.start.clone());
    for _ in 0..200 {
        if anchor.excess() < 1e-3 {
            break;
        }
        let step = anchor.step(problem)?;
        let better = (0..50)
            .map(|halvings| {
                Anchor::new(
                    problem,
                    anchor
                        .location
                        .iter()
                        .zip(&step)
                        .map(|(at, step)| at + step * 0.5f64.powi(halvings))
                        .collect(),
                )
            })
            .find(|next| {
                next.excess() < anchor.excess()
                    || (next.objective > anchor.objective
                        && anchor.excess() > 1e-9 * anchor.objective.abs())
            });
        match better {
            Some(next) => anchor = next,
            None => break,
        }
    }
    if anchor.log_bound().is_finite() {
        Ok(anchor)
    } else {
        Err(lost("the tilt of the truncated normal"))
    }
}

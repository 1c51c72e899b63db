//! Units of several correlated rows, or with rows seen exactly.
//!
//! With the rows seen exactly first, the Cholesky factor L of S gives their density, and the mean and
//! the root of the bounded rows given them. The gradient runs back through both and then through L.

use super::block_units::Blocks;
use super::ghk::Ghk;
use super::integration::Integration;
use super::interface::{total, Evaluation, Factor, Pass};
use crate::limits::FLOP;
use crate::linalg::batch::{in_every_lane, lanes, mul_add, Lanes, ZERO};
use crate::linalg::{roots, Matrix};
use crate::normal::{small_box, LOG_ROOT_TWO_PI};
use crate::simd::kernel;

kernel! {
    /// [`roots::factorise`], for use outside a kernel.
    pub fn factorise<F>(cov: &[Lanes], order: &[usize], root: &mut [Lanes]) {
        roots::factorise::<F>(cov, order, root);
    }
}

kernel! {
    fn unfactorise<F>(root: &[Lanes], by_root: &mut [Lanes], order: &[usize], by_cov: &mut [Lanes]) {
        roots::unfactorise::<F>(root, by_root, order, by_cov);
    }
}

kernel! {
    /// Replaces each row seen exactly by its standard residual, and each other by its mean given
    /// those. Returns the weighted sum of the residuals' squares.
    fn condition<F>(blocks: &Blocks, roots: &[Lanes], values: &mut [Lanes]) -> Lanes {
        let (size, mut squares) = (blocks.size, ZERO);
        for (unit, values) in values.chunks_exact_mut(size).enumerate() {
            let root = &roots[blocks.order[unit] * size * size..];
            for j in 0..size {
                let mut mean = values[j];
                for (entry, residual) in root[j * size..].iter().zip(&values[..j.min(blocks.seen)]) {
                    mean = mul_add::<F>(*entry, *residual, mean);
                }
                if j < blocks.seen {
                    let (value, rate) = (blocks.bounds[unit * size + j].lower, root[j * size + j]);
                    mean = lanes!(l => (value - mean[l]) * rate[l]);
                    squares = mul_add::<F>(lanes!(l => blocks.power[unit] * mean[l]), mean, squares);
                }
                values[j] = mean;
            }
        }
        squares
    }
}

kernel! {
    /// The chain rule through [`condition`]. The bounded rows must already hold their gradient.
    fn uncondition<F>(blocks: &Blocks, roots: &[Lanes], values: &mut [Lanes], by_roots: &mut [Lanes]) {
        let (size, is_wanted) = (blocks.size, !by_roots.is_empty());
        for (unit, values) in values.chunks_exact_mut(size).enumerate() {
            let (first, power) = (blocks.order[unit] * size * size, blocks.power[unit]);
            for k in (0..blocks.seen).rev() {
                let residual = values[k];
                let mut by_residual = lanes!(l => -power * residual[l]);
                for (j, &slope) in values.iter().enumerate().skip(k + 1) {
                    let at = first + j * size + k;
                    by_residual = mul_add::<F>(roots[at], slope, by_residual);
                    if is_wanted {
                        by_roots[at] = mul_add::<F>(slope, residual, by_roots[at]);
                    }
                }
                let at = first + k * (size + 1);
                let rate = roots[at];
                let slope = lanes!(l => -by_residual[l] * rate[l]);
                values[k] = slope;
                if is_wanted {
                    let sum = by_roots[at];
                    by_roots[at] = lanes!(l => sum[l] + slope[l] * residual[l] - power * rate[l]);
                }
            }
        }
    }
}

impl Blocks {
    /// The Cholesky factor L of the errors' covariance, in each order.
    fn roots(&self, cov: &[Lanes]) -> Vec<Lanes> {
        let mut roots = vec![ZERO; self.orders.len() * self.size * self.size];
        for (order, root) in self.orders.iter().zip(roots.chunks_exact_mut(self.size * self.size)) {
            factorise(cov, order, root);
        }
        roots
    }

    /// The same units, with their errors' covariance fixed.
    pub fn with_known(self, cov: &Matrix) -> Blocks {
        let cov = in_every_lane(cov.as_slice());
        Blocks { known: Some(self.roots(&cov)), ..self }
    }

    /// For each order, the log of the normal density's height, or NaN where S is not positive definite.
    fn log_heights(&self, roots: &[Lanes]) -> Vec<Lanes> {
        let height = |root: &[Lanes]| {
            let mut total = ZERO;
            for (j, rate) in root.iter().step_by(self.size + 1).enumerate() {
                total = if j < self.seen {
                    lanes!(l => total[l] + (rate[l].ln() - LOG_ROOT_TWO_PI))
                } else {
                    lanes!(l => total[l] + 0.0 * rate[l])
                };
            }
            total
        };
        roots.chunks_exact(self.size * self.size).map(height).collect()
    }

    /// The sum of the units' `heights`, each times its power.
    fn total_height(&self, heights: &[Lanes]) -> Lanes {
        let mut powers = vec![0.0; self.orders.len()];
        self.order.iter().zip(&self.power).for_each(|(&order, power)| powers[order] += power);
        total(heights, &powers)
    }

    /// Adds each unit's weighted log density to its first row of `logs`, from the standard `residuals`.
    fn add_densities(&self, heights: &[Lanes], residuals: &[Lanes], logs: &mut [Lanes]) {
        for (unit, log) in logs.iter_mut().step_by(self.size).enumerate() {
            let mut density = heights[self.order[unit]];
            for residual in &residuals[unit * self.size..][..self.seen] {
                density = lanes!(l => density[l] - 0.5 * residual[l] * residual[l]);
            }
            *log = lanes!(l => log[l] + self.power[unit] * density[l]);
        }
    }

    /// The exact probabilities of `N` bounded rows, chain by chain. Their covariance is C = RRᵀ for
    /// the trailing block R of L, and the gradient in R is (slope·slopeᵀ − curvature)·R.
    fn integrate<const N: usize>(
        &self,
        roots: &[Lanes],
        [values, widths, logs]: [&mut [Lanes]; 3],
        by_roots: &mut [Lanes],
    ) -> Lanes {
        let (size, seen, mut total) = (self.size, self.seen, ZERO);
        let mut first = 0;
        for run in self.order.chunk_by(|a, b| a == b) {
            let at = |i: usize, j: usize| (run[0] * size + seen + i) * size + seen + j;
            for (l, total) in total.iter_mut().enumerate() {
                let root = nalgebra::SMatrix::<f64, N, N>::from_fn(|i, j| {
                    let entry = roots[at(i, j)][l];
                    if i == j {
                        1.0 / entry
                    } else {
                        entry
                    }
                });
                let cov = root * root.transpose();
                let rate = cov.diagonal().map(|variance| 1.0 / variance.sqrt());
                let mut by_cov = nalgebra::SMatrix::<f64, N, N>::zeros();
                for unit in first..first + run.len() {
                    let (rows, power) = (unit * size + seen, self.power[unit]);
                    let bounds = &self.bounds[rows..rows + N];
                    let gain: [f64; N] = std::array::from_fn(|i| bounds[i].sign * rate[i]);
                    let lower: [f64; N] = std::array::from_fn(|i| {
                        bounds[i].lower * rate[i] - values[rows + i][l] * gain[i]
                    });
                    let width =
                        |i: usize| widths.get(rows + i).map_or(bounds[i].width, |moved| moved[l]);
                    let correlation = |i: usize, j: usize| cov[(i, j)] * gain[i] * gain[j];
                    let mass = small_box::<N>(
                        lower,
                        std::array::from_fn(|i| width(i) * rate[i]),
                        correlation,
                    );
                    // Rescaling a row, with its bounds, leaves the probability as it is.
                    for (i, by_log) in widths.iter_mut().skip(rows).take(N).enumerate() {
                        let by_cov =
                            |j: usize| mass.slope[i] * mass.slope[j] - mass.curvature[i][j];
                        let by_log_sd: f64 = (0..N).map(|j| correlation(i, j) * by_cov(j)).sum();
                        by_log[l] = power * (lower[i] * mass.slope[i] - by_log_sd);
                    }
                    *total += power * mass.log_mass;
                    if let Some(log) = logs.get_mut(unit * size) {
                        log[l] += power * mass.log_mass;
                    }
                    for i in 0..N {
                        values[rows + i][l] = power * gain[i] * mass.slope[i];
                        for j in 0..N {
                            by_cov[(i, j)] += power
                                * (gain[i] * gain[j])
                                * (mass.slope[i] * mass.slope[j] - mass.curvature[i][j]);
                        }
                    }
                }
                let by_root = by_cov * root;
                for i in 0..if by_roots.is_empty() { 0 } else { N } {
                    (0..=i).for_each(|j| by_roots[at(i, j)][l] += by_root[(i, j)]);
                }
            }
            first += run.len();
        }
        total
    }
}

impl Factor for Blocks {
    fn pattern(&self) -> usize {
        self.pattern
    }

    fn rows(&self) -> &[usize] {
        &self.rows
    }

    fn unit_size(&self) -> usize {
        self.size
    }

    fn shifts(&self) -> usize {
        match self.integration {
            Integration::Exact => 0,
            Integration::Sequential(_) => {
                self.power.len() * (self.size - self.seen).saturating_sub(1)
            }
        }
    }

    fn seconds(&self) -> f64 {
        let factoring =
            if self.known.is_some() { 0.0 } else { 4.0 * (self.size as f64).powi(3) * FLOP };
        self.power.len() as f64 * self.integration.seconds(self.size, self.seen)
            + self.orders.len() as f64 * factoring
    }

    fn evaluate(&self, at: Evaluation) -> Lanes {
        let Evaluation { pass, cov, by_cov, widths, values, logs, shifts, scratch, .. } = at;
        let computed = if self.known.is_some() { Vec::new() } else { self.roots(cov) };
        let (roots, mut by_roots) =
            (self.known.as_ref().unwrap_or(&computed), vec![ZERO; computed.len()]);
        let squares = if self.seen > 0 { condition(self, roots, values) } else { ZERO };
        let mut height = ZERO;
        if !matches!(pass, Pass::Gradient) {
            let heights = self.log_heights(roots);
            self.add_densities(&heights, values, logs);
            height = self.total_height(&heights);
        }
        let bounded = match (self.integration, self.size - self.seen) {
            (_, 0) => ZERO,
            (_, 1 | 2) if self.is_orthant() => {
                self.orthants(pass, roots, [values, logs], &mut by_roots, scratch)
            }
            (Integration::Exact, 2) => {
                self.integrate::<2>(roots, [values, widths, logs], &mut by_roots)
            }
            (Integration::Exact, _) => {
                self.integrate::<3>(roots, [values, widths, logs], &mut by_roots)
            }
            (Integration::Sequential(points), _) => {
                let ghk = Ghk::new(self, roots, points, widths, scratch);
                let total = ghk.run(pass, shifts, values, &mut by_roots);
                let units = shifts.latest.iter().zip(&self.power);
                for (log, (estimate, power)) in logs.iter_mut().step_by(self.size).zip(units) {
                    *log = lanes!(l => log[l] + power * estimate[l]);
                }
                total
            }
        };
        if self.seen > 0 {
            uncondition(self, roots, values, &mut by_roots);
        }
        let square = self.size * self.size;
        for (k, by_root) in by_roots.chunks_exact_mut(square).enumerate() {
            unfactorise(&roots[k * square..], by_root, &self.orders[k], by_cov);
        }
        lanes!(l => bounded[l] + height[l] - 0.5 * squares[l])
    }
}

//! Tilted proposals, many at a time.
//!
//! A batch holds one proposal per row. The recursion over coordinates is then a matrix product per
//! panel of coordinates and one vector kernel per coordinate. Each coordinate can only lower the
//! chance of acceptance, so a proposal is dropped as soon as it has used up its budget.

use super::rejection::{Batch, Pilot, Proposer};
use super::saddle::{self, Anchor, OrderedProblem};
use crate::error::Result;
use crate::limits::{FLOP, KERNEL};
use crate::linalg::{assign_product, view, view_mut_of, zeros, Matrix};
use crate::normal::{exp_in_place, fill_uniform, ln_in_place, truncated_draws, Bound};
use crate::simd::{add_scaled, kernel};
use crate::work::{self, Seed, Stream};

const PANEL: usize = 12;

/// A proposal for a centred normal within bounds.
pub struct Tilting {
    order: Vec<usize>,
    scale: Vec<f64>,
    bounds: Vec<Bound>,
    lower: Vec<f64>,
    width: Vec<f64>,
    /// (I − L⁻¹)ᵀ: column k gives the mean of y_k from the coordinates before it.
    regression: Matrix,
    anchor: Anchor,
}

/// Proposals in progress.
pub struct PartialDraws {
    /// Proposals by rows, with `stride` rows of room.
    values: Vec<f64>,
    stride: usize,
    /// Minus the log acceptance probability so far.
    pub gap: Vec<f64>,
    /// The gap at which each is dropped.
    budget: Vec<f64>,
}

kernel! {
    fn distances<F>(out: &mut [f64], centre: &[f64], from: f64) {
        for (a, &centre) in out.iter_mut().zip(centre) {
            *a = from - centre;
        }
    }
}

kernel! {
    /// Turns conditional means into draws, and adds each one's distance below the tangent
    /// `height + slope · (mean − at)`.
    fn settle<F>(values: &mut [f64], gap: &mut [f64], drawn: &[f64], log_mass: &[f64], tilt: f64, tangent: [f64; 3]) {
        let [at, height, slope] = tangent;
        for (((y, gap), &z), &log_mass) in values.iter_mut().zip(gap).zip(drawn).zip(log_mass) {
            *gap += (height - log_mass) + slope * (*y - at);
            *y += tilt + z;
        }
    }
}

impl PartialDraws {
    /// Drops the proposals past their budget, if `at_least` that many are.
    fn compact(&mut self, columns: usize, at_least: usize) {
        let alive = self.gap.iter().zip(&self.budget).filter(|(gap, budget)| gap < budget).count();
        if self.gap.len() - alive < at_least.max(1) {
            return;
        }
        // The last survivors fill the holes, which moves fewer numbers than keeping their order.
        let survives = |i: &usize| self.gap[*i] < self.budget[*i];
        let moves: Vec<(usize, usize)> = (0..alive)
            .filter(|i| !survives(i))
            .zip((alive..self.gap.len()).filter(survives))
            .collect();
        for column in self
            .values
            .chunks_exact_mut(self.stride)
            .take(columns)
            .chain([&mut self.gap[..], &mut self.budget[..]])
        {
            moves.iter().for_each(|&(to, from)| column[to] = column[from]);
        }
        self.gap.truncate(alive);
        self.budget.truncate(alive);
    }
}

impl Tilting {
    /// Orders the coordinates and finds the tilt. No bound may be a point.
    pub fn new(cov: Matrix, bounds: &[Bound]) -> Result<Tilting> {
        let problem = saddle::order(cov, bounds)?;
        let anchor = saddle::solve(&problem)?;
        let regression = -problem.factor.inverse_factor()?.transpose();
        let OrderedProblem { order, scale, lower, width, .. } = problem;
        Ok(Tilting { order, scale, bounds: bounds.to_vec(), lower, width, regression, anchor })
    }

    /// Whether some coordinate is so nearly fixed by the others that the weights can drop on a
    /// sliver of the proposals.
    pub fn is_steep(&self) -> bool {
        self.regression.amax() > 100.0
    }

    /// Nominal seconds of [`Self::new`].
    pub fn setup_seconds(dim: usize) -> f64 {
        let dim = dim as f64;
        6.0 * dim.powi(3) * FLOP + 20.0 * dim * dim * KERNEL
    }

    /// Doubles held during [`Self::new`].
    pub fn setup_doubles(dim: usize) -> f64 {
        5.0 * (dim as f64).powi(2)
    }

    /// Runs one proposal per entry of `budget`. `uniforms(k, out)` supplies coordinate k's
    /// randomness, and `watch(k, gaps)` sees the gaps before each panel.
    pub fn run(
        &self,
        budget: Vec<f64>,
        mut uniforms: impl FnMut(usize, &mut [f64]),
        mut watch: impl FnMut(std::ops::Range<usize>, &[f64]),
    ) -> PartialDraws {
        let (dim, count) = (self.order.len(), budget.len());
        // Columns a power of two apart would compete for the same cache lines.
        let stride = count.next_multiple_of(16) + 8;
        let mut lanes =
            PartialDraws { values: vec![0.0; stride * dim], stride, gap: vec![0.0; count], budget };
        let [mut a, mut drawn, mut log_mass, mut widths] =
            std::array::from_fn(|_| vec![0.0; count]);
        for panel in work::pieces(0..dim, PANEL) {
            lanes.compact(panel.start, lanes.gap.len() / 8);
            let n = lanes.gap.len();
            if n == 0 {
                break;
            }
            watch(panel.clone(), &lanes.gap);
            let (before, rest) = view_mut_of(&mut lanes.values, stride, dim)
                .subrows_mut(0, n)
                .split_at_col_mut(panel.start);
            assign_product(
                rest.subcols_mut(0, panel.len()),
                before.as_ref(),
                view(&self.regression).submatrix(0, panel.start, panel.start, panel.len()),
            );
            for k in panel.clone() {
                let (before, rest) = lanes.values.split_at_mut(k * stride);
                let values = &mut rest[..n];
                (panel.start..k).for_each(|j| {
                    add_scaled(values, self.regression[(j, k)], &before[j * stride..][..n])
                });
                let Anchor { tilt, location, moments, .. } = &self.anchor;
                distances(&mut a[..n], values, self.lower[k] - tilt[k]);
                uniforms(k, &mut drawn[..n]);
                let width = self.width[k].is_finite().then(|| {
                    widths.fill(self.width[k]);
                    &widths[..n]
                });
                truncated_draws(&a[..n], width, &mut drawn[..n], Some(&mut log_mass[..n]));
                settle(
                    values,
                    &mut lanes.gap,
                    &drawn,
                    &log_mass,
                    tilt[k],
                    [location[k] - tilt[k], moments.log_mass[k], moments.mean[k]],
                );
            }
        }
        lanes
    }

    /// The chosen proposals in the caller's order and units. Rounding never leaves the bounds.
    pub fn values(&self, lanes: &PartialDraws, chosen: &[usize]) -> Matrix {
        let mut values = zeros(chosen.len(), self.order.len());
        for (k, column) in lanes.values.chunks_exact(lanes.stride).enumerate() {
            let (Bound { sign, lower, width }, scale) =
                (self.bounds[self.order[k]], self.scale[k].abs());
            let upper = if width.is_finite() { lower + width } else { width };
            let target = &mut values.as_mut_slice()[self.order[k] * chosen.len()..][..chosen.len()];
            target.iter_mut().zip(chosen).for_each(|(target, &i)| {
                *target = sign * (scale * column[i]).max(lower).min(upper)
            });
        }
        values
    }

    /// Nominal seconds for one proposal to pass these coordinates.
    pub fn seconds(&self, coordinates: std::ops::Range<usize>) -> f64 {
        coordinates.len() as f64
            * (2.0 * KERNEL + (coordinates.start + coordinates.end) as f64 * FLOP)
    }
}

fn total_acceptance(gaps: &[f64]) -> f64 {
    let mut chances: Vec<f64> = gaps.iter().map(|gap| (-gap).min(0.0)).collect();
    exp_in_place(&mut chances);
    chances.iter().sum()
}

impl Proposer for Tilting {
    fn log_bound(&self) -> f64 {
        self.anchor.log_bound()
    }

    fn dim(&self) -> usize {
        self.order.len()
    }

    fn batch_size(&self, acceptance: f64) -> usize {
        if acceptance > 0.1 {
            256
        } else {
            768
        }
    }

    /// Proposals run to the end, and each adds its chance of acceptance, so that rates far below one
    /// in the pilot's size still show. A second round sharpens a low estimate.
    fn pilot(&self, seed: Seed) -> Result<Pilot> {
        const SIZE: usize = 64;
        let (mut accepted, mut seconds, mut tried) = (0.0, 0.0, 0);
        for batches in [0..2, 2..16] {
            let sums = work::try_map(batches, |batch| {
                let (mut stream, mut seconds) = (seed.child(batch).stream(), 0.0);
                let lanes = self.run(
                    vec![f64::INFINITY; SIZE],
                    |_, out| fill_uniform(&mut stream, out),
                    |panel, gaps| seconds += total_acceptance(gaps) * self.seconds(panel),
                );
                Ok((total_acceptance(&lanes.gap), seconds))
            })?;
            sums.iter().for_each(|sum| {
                (accepted, seconds, tried) = (accepted + sum.0, seconds + sum.1, tried + SIZE)
            });
            if accepted > 4.0 {
                break;
            }
        }
        Ok(Pilot { acceptance: accepted / tried as f64, seconds: 1.3 * seconds / tried as f64 })
    }

    /// A proposal is accepted if its gap is under an exponential draw. Where most are, they run on
    /// until `slack` past that, and count by their chance of acceptance: this estimates the mass
    /// with less noise than counting successes, and still without bias.
    fn propose(&self, count: usize, acceptance: f64, stream: &mut Stream) -> Batch {
        let slack = if acceptance > 0.1 { 1.5 } else { 0.0 };
        let mut budget = vec![0.0; count];
        fill_uniform(stream, &mut budget);
        ln_in_place(&mut budget);
        budget.iter_mut().for_each(|budget| *budget = slack - *budget);
        let lanes = self.run(budget, |_, out| fill_uniform(stream, out), |_, _| {});
        let below = |margin: f64| {
            (0..lanes.gap.len())
                .filter(|&i| lanes.gap[i] < lanes.budget[i] - margin)
                .collect::<Vec<_>>()
        };
        let estimates = below(0.0).into_iter().map(|i| (-lanes.gap[i].min(slack)).exp());
        Batch::new(self.values(&lanes, &below(slack)), estimates)
    }
}

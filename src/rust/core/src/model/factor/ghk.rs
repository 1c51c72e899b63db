//! The simulator of Geweke, Hajivassiliou and Keane on a few lattice points, with its gradient.
//!
//! Each point draws a unit's bounded rows in turn, given the earlier ones, and multiplies their
//! probabilities. Under a uniform shift of the lattice, the points' mean is unbiased. So a chain that
//! holds each unit's shift in its state, and moves by the estimate, has the true posterior as its
//! marginal (Andrieu and Roberts 2009; Lindsten and Doucet 2016).

use super::block_units::Blocks;
use super::interface::{carve, Pass, Shifts};
use crate::linalg::batch::{copy_lanes, lanes, mul_add, Lanes, LANES, ZERO};
use crate::normal::{
    exp_in_place, fill_uniform, half_line_draws, half_line_slopes, interval_draws, interval_slopes,
    ln_in_place, tail_exponent, MOST_FACTORS,
};
use crate::simd::{add_scaled, kernel};
use std::ops::Range;

/// The points that are worked on together: enough to fill the pipeline, and few enough for the cache.
const TOGETHER: usize = 16;

/// The working values of some units, by bounded row, then unit, then point.
pub struct Ghk<'a> {
    blocks: &'a Blocks,
    /// The Cholesky factor L of the errors' covariance, for each order of the rows.
    roots: &'a [Lanes],
    /// The number of a unit's bounded rows.
    open: usize,
    /// The number of lattice points for each unit.
    points: usize,
    /// The first of the units that the working values are for, and how many units they have room for.
    first: usize,
    room: usize,
    has_intervals: bool,
    /// As in [`super::interface::Evaluation::widths`].
    widths: &'a mut [Lanes],
    /// The standard lower bounds.
    lower: &'a mut [Lanes],
    /// The truncated means, and in the backward pass the gradient in each row's centre.
    mean: &'a mut [Lanes],
    /// The standard truncated normal draws, times their bounds' signs.
    draw: &'a mut [Lanes],
    /// The rate at which moving the bounds moves the draw.
    moved: &'a mut [Lanes],
    /// The rates at which stretching an interval changes its log probability and the draw.
    stretch: &'a mut [Lanes],
    stretched: &'a mut [Lanes],
    /// The current row's standard widths, uniforms and log probabilities. A half-line's probability is kept as a
    /// factor times exp([`tail_exponent`]), and `log_mass` then holds that factor.
    width: &'a mut [Lanes],
    uniform: &'a mut [Lanes],
    log_mass: &'a mut [Lanes],
    /// Each point's product of the half-lines' factors whose log has not yet been added to `share`.
    product: &'a mut [Lanes],
    /// Each point's log product, and then its share of the estimate.
    share: &'a mut [Lanes],
}

kernel! {
    /// Writes row `j`'s standard bounds, and the uniforms for its draws.
    fn place_row<F>(ghk: &mut Ghk, j: usize, units: Range<usize>, values: &[Lanes], shifts: &[Lanes]) {
        let (&Blocks { size, seen, .. }, points) = (ghk.blocks, ghk.points);
        // A rank-one lattice, folded by the tent map, which makes the integrand periodic.
        let step = ((2 * j + 1) % points) as f64 / points as f64;
        for unit in units {
            let (row, bounds) = (&ghk.roots[ghk.root_row(unit, j)..][..=j], &ghk.blocks.bounds[unit * size + seen..][..=j]);
            let (first_point, rate, bound) = (ghk.at(0, unit), row[j], bounds[j]);
            for point in 0..points {
                let mut centre = values[unit * size + seen + j];
                for k in 0..j {
                    let entry = lanes!(l => bounds[k].sign * row[k][l]);
                    centre = mul_add::<F>(entry, ghk.draw[ghk.at(k, unit) + point], centre);
                }
                let at = ghk.at(j, unit) + point;
                ghk.lower[at] = lanes!(l => (bound.lower - bound.sign * centre[l]) * rate[l]);
                if ghk.has_intervals {
                    let width = ghk.widths.get(unit * size + seen + j).copied().unwrap_or([bound.width; LANES]);
                    ghk.width[first_point + point] = lanes!(l => width[l] * rate[l]);
                }
                if j + 1 < ghk.open {
                    let shift = shifts[unit * (ghk.open - 1) + j];
                    ghk.uniform[first_point + point] = lanes!(l => {
                        let position = shift[l] + point as f64 * step;
                        let folded = (2.0 * (position - position.floor()) - 1.0).abs();
                        folded * (1.0 - 4.0 * f64::EPSILON) + 2.0 * f64::EPSILON
                    });
                }
            }
        }
    }
}

kernel! {
    /// Multiplies in the probability beyond each standard bound `a`: its `factor` goes into the point's `product`,
    /// and its exponent into the point's `log`.
    fn multiply<F>(a: &[f64], factor: &[f64], is_first: bool, product: &mut [f64], log: &mut [f64]) {
        for (((&a, &factor), product), log) in a.iter().zip(factor).zip(product).zip(log) {
            *product = if is_first { factor } else { *product * factor };
            *log += tail_exponent(a);
        }
    }
}

kernel! {
    /// Turns the points' log products into shares, and writes each unit's log estimate.
    fn average<F>(share: &mut [Lanes], points: usize, estimates: &mut [Lanes]) {
        let mut sums = [ZERO; TOGETHER];
        for (logs, top) in share.chunks_exact_mut(points).zip(estimates.iter_mut()) {
            *top = logs[0];
            for log in logs.iter() {
                *top = lanes!(l => if log[l] > top[l] { log[l] } else { top[l] });
            }
            for log in logs {
                *log = lanes!(l => log[l] - top[l]);
            }
        }
        exp_in_place(share.as_flattened_mut());
        for (shares, mean) in share.chunks_exact_mut(points).zip(&mut sums) {
            let mut sum = ZERO;
            for share in shares.iter() {
                sum = lanes!(l => sum[l] + share[l]);
            }
            let rate = lanes!(l => 1.0 / sum[l]);
            for share in shares {
                *share = lanes!(l => share[l] * rate[l]);
            }
            *mean = lanes!(l => sum[l] * (1.0 / points as f64));
        }
        ln_in_place(sums[..estimates.len()].as_flattened_mut());
        add_scaled(estimates.as_flattened_mut(), 1.0, sums.as_flattened());
    }
}

kernel! {
    /// Replaces the bounded rows' means by the gradient in them, and adds the gradient in the Cholesky factor
    /// to `by_roots` unless that is empty.
    fn backward<F>(ghk: &mut Ghk, units: Range<usize>, values: &mut [Lanes], by_roots: &mut [Lanes]) {
        let (&Blocks { size, seen, .. }, points, open) = (ghk.blocks, ghk.points, ghk.open);
        for unit in units {
            let (power, bounds) = (ghk.blocks.power[unit], &ghk.blocks.bounds[unit * size + seen..][..open]);
            for j in (0..open).rev() {
                let (row, sign) = (ghk.root_row(unit, j), bounds[j].sign);
                let (rate, [mut by_mean, mut by_log_sd, mut by_log_width]) = (ghk.roots[row + j], [ZERO; 3]);
                for point in 0..points {
                    let (at, share) = (ghk.at(j, unit) + point, ghk.share[ghk.at(0, unit) + point]);
                    let mut by_draw = ZERO;
                    for i in j + 1..open {
                        by_draw = mul_add::<F>(ghk.roots[row + (i - j) * size + j], ghk.mean[ghk.at(i, unit) + point], by_draw);
                    }
                    let (mean, moved) = (ghk.mean[at], if j + 1 < open { ghk.moved[at] } else { ZERO });
                    // The gradient in the standard bound, negated.
                    let push = lanes!(l => power * share[l] * mean[l] - sign * by_draw[l] * moved[l]);
                    by_log_sd = mul_add::<F>(push, ghk.lower[at], by_log_sd);
                    if ghk.has_intervals {
                        let (stretch, stretched) = (ghk.stretch[at], if j + 1 < open { ghk.stretched[at] } else { ZERO });
                        by_log_width = lanes!(l => by_log_width[l] + power * share[l] * stretch[l] + sign * by_draw[l] * stretched[l]);
                    }
                    let slope = lanes!(l => sign * push[l] * rate[l]);
                    ghk.mean[at] = slope;
                    by_mean = lanes!(l => by_mean[l] + slope[l]);
                }
                values[unit * size + seen + j] = by_mean;
                if let Some(width) = ghk.widths.get_mut(unit * size + seen + j) {
                    *width = by_log_width;
                }
                if by_roots.is_empty() {
                    continue;
                }
                by_roots[row + j] = mul_add::<F>(lanes!(l => by_log_sd[l] - by_log_width[l]), rate, by_roots[row + j]);
                let slopes = &ghk.mean[ghk.at(j, unit)..][..points];
                for k in 0..j {
                    let mut sum = ZERO;
                    for (slope, draw) in slopes.iter().zip(&ghk.draw[ghk.at(k, unit)..]) {
                        sum = mul_add::<F>(*slope, *draw, sum);
                    }
                    by_roots[row + k] = mul_add::<F>([bounds[k].sign; LANES], sum, by_roots[row + k]);
                }
            }
        }
    }
}

impl<'a> Ghk<'a> {
    /// Lays out `scratch` for these units, given the Cholesky factor for each of their orders.
    pub fn new(
        blocks: &'a Blocks,
        roots: &'a [Lanes],
        points: usize,
        widths: &'a mut [Lanes],
        scratch: &'a mut Vec<Lanes>,
    ) -> Ghk<'a> {
        let (open, room) = (blocks.size - blocks.seen, (TOGETHER / points).max(1));
        let [lower, mean, draw, moved, stretch, stretched, width, uniform, log_mass, product, share] =
            carve(scratch, open * room * points);
        let has_intervals = blocks.bounds.iter().any(|b| b.width.is_finite() && !b.is_point());
        Ghk {
            blocks,
            roots,
            open,
            points,
            first: 0,
            room,
            has_intervals,
            widths,
            lower,
            mean,
            draw,
            moved,
            stretch,
            stretched,
            width,
            uniform,
            log_mass,
            product,
            share,
        }
    }

    /// The place of a unit's first point in bounded row `j`.
    #[inline(always)]
    fn at(&self, j: usize, unit: usize) -> usize {
        (j * self.room + unit - self.first) * self.points
    }

    /// The place in L of bounded row `j`'s entry in the first bounded column.
    #[inline(always)]
    fn root_row(&self, unit: usize, j: usize) -> usize {
        let Blocks { size, seen, .. } = *self.blocks;
        (self.blocks.order[unit] * size + seen + j) * size + seen
    }

    /// Simulates some of the units that the working values are for, and writes their log estimates.
    fn forward(&mut self, units: Range<usize>, values: &[Lanes], shifts: &mut Shifts) {
        let points = self.at(0, units.start)..self.at(0, units.end);
        self.share[points.clone()].fill(ZERO);
        for j in 0..self.open {
            place_row(self, j, units.clone(), values, &shifts.values);
            let (at, is_last) =
                (self.at(j, units.start)..self.at(j, units.end), j + 1 == self.open);
            let [mean, draw, moved, stretch, stretched] = [
                &mut self.mean,
                &mut self.draw,
                &mut self.moved,
                &mut self.stretch,
                &mut self.stretched,
            ]
            .map(|all| all[at.clone()].as_flattened_mut());
            let [width, u, log_mass] = [&mut self.width, &mut self.uniform, &mut self.log_mass]
                .map(|all| all[points.clone()].as_flattened_mut());
            let a = self.lower[at].as_flattened();
            match (self.has_intervals, is_last) {
                (false, false) => half_line_draws(a, u, mean, log_mass, draw, moved),
                (false, true) => half_line_slopes(a, mean, log_mass),
                (true, _) => interval_slopes(a, width, mean, stretch, log_mass),
            }
            if self.has_intervals && !is_last {
                interval_draws(a, width, u, draw, moved, stretched);
            }
            let [share, product] = [&mut self.share, &mut self.product]
                .map(|all| all[points.clone()].as_flattened_mut());
            if self.has_intervals {
                add_scaled(share, 1.0, log_mass);
                continue;
            }
            multiply(a, log_mass, j % MOST_FACTORS == 0, product, share);
            if is_last || (j + 1) % MOST_FACTORS == 0 {
                ln_in_place(product);
                add_scaled(share, 1.0, product);
            }
        }
        let (share, estimates) = (&mut self.share[points], &mut shifts.latest[units]);
        if self.points > 1 {
            average(share, self.points, estimates);
        } else {
            estimates.copy_from_slice(share);
            share.fill([1.0; LANES]);
        }
    }

    /// The units' log probability. Their bounded rows of `values` hold their means given the rows
    /// seen exactly, and are replaced by the gradient in those.
    pub fn run(
        mut self,
        pass: Pass,
        shifts: &mut Shifts,
        values: &mut [Lanes],
        by_roots: &mut [Lanes],
    ) -> Lanes {
        let (power, each) = (&self.blocks.power, self.open - 1);
        shifts.latest.resize(power.len(), ZERO);
        // The old shifts, and the level that each fresh estimate's powered log must exceed.
        let mut trial = None;
        if let (Pass::Refresh(seed), true) = (pass, each > 0) {
            let (old, mut levels, stream) =
                (shifts.values.clone(), shifts.kept.clone(), &mut seed.stream());
            fill_uniform(stream, shifts.values.as_flattened_mut());
            fill_uniform(stream, levels.as_flattened_mut());
            ln_in_place(levels.as_flattened_mut());
            for ((level, kept), power) in levels.iter_mut().zip(&shifts.kept).zip(power) {
                add_scaled(level, *power, kept);
            }
            (trial, shifts.acceptance) = (Some((old, levels)), 1.0);
        }
        for units in crate::work::pieces(0..power.len(), self.room) {
            self.first = units.start;
            self.forward(units.clone(), values, shifts);
            for (unit, (old, levels)) in
                units.clone().filter_map(|unit| Some((unit, trial.as_ref()?)))
            {
                let accepted = |l: usize| power[unit] * shifts.latest[unit][l] > levels[unit][l];
                let refused: [bool; LANES] = std::array::from_fn(|l| !accepted(l));
                let refusals = refused.iter().filter(|&&refused| refused).count();
                if refusals > 0 {
                    let of_unit = unit * each..(unit + 1) * each;
                    copy_lanes(&mut shifts.values[of_unit.clone()], &old[of_unit], refused);
                    shifts.acceptance -= refusals as f64 / (LANES * power.len()) as f64;
                    self.forward(unit..unit + 1, values, shifts);
                }
            }
            backward(&mut self, units, values, by_roots);
        }
        let weigh = |sum: Lanes, (log, power): (&Lanes, &f64)| lanes!(l => sum[l] + power * log[l]);
        shifts.latest.iter().zip(power).fold(ZERO, weigh)
    }
}

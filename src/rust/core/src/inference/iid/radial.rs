//! The distribution of a proposal's distance from the mode.
//!
//! It is given λ(R), a number with f(u) ≥ ½λ(R)|u|² for |u| ≤ R, where f is how far the log density
//! has fallen. f is convex and zero at the mode, so also f(u) ≥ ½λ(R)·R·|u| beyond R. The radius has
//! log density (p − 1) log r less the better of those floors. That is concave on each of many short
//! cells, where a tangent line lies above it. So the radius is piecewise exponential, and needs no
//! χ² quantile.

use crate::error::{lost, Result};
use crate::normal::{exp_in_place, fill_uniform, ln_1p_in_place, ln_in_place, log_sum_exp};
use crate::simd::add_scaled;
use crate::work::Stream;
use statrs::function::gamma::ln_gamma;
use std::f64::consts::{LN_2, PI};

/// The most values of λ to compute, each of which costs a pass over the data.
const MOST_SHELLS: usize = 28;

/// The log density is `height` + `slope` · (r − `from`) on one cell.
struct Cell {
    from: f64,
    length: f64,
    height: f64,
    slope: f64,
    /// The share of its height that the density loses across the cell.
    drop: f64,
    /// The index of the first shell that contains it.
    shell: usize,
}

impl Cell {
    fn log_mass(&self) -> f64 {
        let rise = self.slope * self.length;
        self.height + rise.max(0.0) + (self.drop / self.slope.abs()).ln()
    }
}

/// The law of the radius.
pub struct Radial {
    dim: f64,
    cells: Vec<Cell>,
    cumulative: Vec<f64>,
    /// The log of the envelope's mass, for a target of height one at the mode.
    pub log_mass: f64,
}

/// The cells under shells given as (R, λ(R)) in rising order. `drift` bounds the gradient that
/// rounding has left at the mode, and `least` is a λ that holds everywhere.
fn cells(dim: f64, shells: &[(f64, f64)], drift: f64, least: f64) -> Vec<Cell> {
    let (mut cells, mut inner, mut rate) = (Vec::new(), 0.0, 0f64);
    for (shell, &(outer, lambda)) in shells.iter().chain(&[(f64::INFINITY, least)]).enumerate() {
        let lambda = shells[shell..].iter().fold(lambda, |best, later| best.max(later.1));
        let mut from: f64 = inner;
        while from < outer {
            let line = |at: f64| {
                let (floor, steepness) = if 0.5 * lambda * at > rate {
                    (0.5 * lambda * at * at, lambda * at)
                } else {
                    (rate * at, rate)
                };
                let slope = (dim - 1.0) / at - steepness + drift;
                (
                    (dim - 1.0) * at.ln() - floor + drift * at + slope * (from - at),
                    if slope == 0.0 { 1e-300 } else { slope },
                )
            };
            let length = (0.2 / lambda.max(2.0 * rate / from.max(1e-300)).sqrt())
                .max(0.04 * from)
                .min(outer - from);
            let (height, slope) = line(from + 0.5 * length);
            let is_last =
                outer.is_infinite() && (slope * from < -0.5 * dim - 20.0 || cells.len() > 5000);
            let span = if is_last { outer } else { length };
            let drop = -(-slope.abs() * span).exp_m1();
            cells.push(Cell { from, length: span, height, slope, drop, shell });
            from = if is_last || length == outer - from { outer } else { from + length };
        }
        (inner, rate) = (outer, rate.max(0.5 * lambda * outer));
    }
    cells
}

impl Radial {
    /// Adds shells where they remove the most mass, until under this share of it is left to gain.
    pub fn new(
        dim: usize,
        drift: f64,
        least: f64,
        most_waste: f64,
        mut lambda: impl FnMut(f64) -> Result<f64>,
    ) -> Result<Radial> {
        let (dim, least) = (dim as f64, least.max(1e-200));
        let mut shells = Vec::new();
        for radius in [dim.sqrt() + 0.5, dim.sqrt() + 3.5] {
            shells.push((radius, lambda(radius)?.max(least)));
        }
        loop {
            let cells = cells(dim, &shells, drift, least);
            let mut masses: Vec<f64> = cells.iter().map(Cell::log_mass).collect();
            let total = log_sum_exp(&masses);
            if !total.is_finite() || cells[cells.len() - 1].slope >= 0.0 {
                return Err(lost("the envelope of the posterior"));
            }
            // The share of the mass that a shell would lose if it had the λ of the one inside it.
            let mut waste = vec![0.0; shells.len() + 1];
            let mut cumulative = Vec::with_capacity(cells.len());
            masses.iter_mut().for_each(|mass| *mass -= total);
            exp_in_place(&mut masses);
            for (cell, &share) in cells.iter().zip(&masses) {
                let gain = match (shells.get(cell.shell), cell.shell.checked_sub(1)) {
                    (Some(shell), Some(inside)) => shells[inside].1 - shell.1,
                    (Some(shell), None) => {
                        (shell.1 - shells[1].1) * shell.0 / (shells[1].0 - shell.0)
                    }
                    (None, _) => f64::INFINITY,
                };
                waste[cell.shell] -=
                    share * (-0.5 * gain.max(0.0) * cell.from * cell.from).exp_m1();
                cumulative.push(cumulative.last().unwrap_or(&0.0) + share);
            }
            let worst =
                (0..waste.len()).max_by(|&a, &b| waste[a].total_cmp(&waste[b])).unwrap_or(0);
            if waste.iter().sum::<f64>() < most_waste || shells.len() >= MOST_SHELLS {
                let log_sphere = LN_2 + 0.5 * dim * PI.ln() - ln_gamma(0.5 * dim);
                return Ok(Radial { dim, cells, cumulative, log_mass: total + log_sphere });
            }
            let radius = match worst {
                0 => 0.8 * shells[0].0,
                _ if worst == shells.len() => 1.6 * shells[worst - 1].0,
                _ => 0.5 * (shells[worst - 1].0 + shells[worst].0),
            };
            shells.insert(worst, (radius, lambda(radius)?.max(least)));
        }
    }

    /// The radius that all but about `share` of the proposals stay within.
    pub fn reach(&self, share: f64) -> f64 {
        let cell = &self.cells[self
            .cumulative
            .partition_point(|&below| below < 1.0 - share)
            .min(self.cells.len() - 1)];
        cell.from + if cell.length.is_finite() { cell.length } else { 0.0 }
    }

    /// Some radii, and how far the log envelope has fallen at each.
    pub fn draws(&self, count: usize, stream: &mut Stream) -> [Vec<f64>; 2] {
        let [mut radii, mut floors] = [(); 2].map(|()| vec![0.0; count]);
        fill_uniform(stream, &mut radii);
        let pick = |pick: &f64| self.cumulative.partition_point(|below| below < pick);
        let cells: Vec<&Cell> =
            radii.iter().map(|u| &self.cells[pick(u).min(self.cells.len() - 1)]).collect();
        fill_uniform(stream, &mut floors);
        floors.iter_mut().zip(&cells).for_each(|(u, cell)| *u *= -cell.drop);
        ln_1p_in_place(&mut floors);
        for ((radius, floor), cell) in radii.iter_mut().zip(&mut floors).zip(&cells) {
            let from_peak = -*floor / cell.slope.abs();
            let offset = if cell.slope < 0.0 { from_peak } else { cell.length - from_peak };
            *radius = (cell.from + offset).max(1e-300);
            *floor = -cell.height - cell.slope * offset;
        }
        let mut logs = radii.clone();
        ln_in_place(&mut logs);
        add_scaled(&mut floors, self.dim - 1.0, &logs);
        [radii, floors]
    }
}

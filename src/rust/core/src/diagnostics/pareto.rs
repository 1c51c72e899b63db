//! Pareto-smoothed importance weights (Vehtari, Simpson, Gelman, Yao and Gabry 2024).

use super::summaries::{mean_and_variance, ranked};
use crate::normal::{exp_in_place, ln_1p_in_place, ln_in_place, log_sum_exp};
use crate::simd::{add_scaled, extremes, kernel, sum_about};

kernel! {
    /// For each b of a `grid`, the product of 1 − bx over some excesses x.
    fn factors<F>(grid: &[f64], excess: &[f64]) -> Vec<f64> {
        let mut products = vec![1.0; grid.len()];
        for x in excess {
            for (product, b) in products.iter_mut().zip(grid) {
                *product *= 1.0 - b * x;
            }
        }
        products
    }
}

/// For each b of a rising `grid`, the mean of ln(1 − bx) over the sorted excesses x. One logarithm serves as many
/// factors as cannot overflow together.
fn mean_logs(grid: &[f64], excess: &[f64]) -> Vec<f64> {
    let sizes =
        [grid[0], grid[grid.len() - 1]].map(|b| (1.0 - b * excess[excess.len() - 1]).ln().abs());
    let mut means = vec![0.0; grid.len()];
    for some in excess.chunks(((600.0 / sizes[0].max(sizes[1])) as usize).max(1)) {
        let mut logs = factors(grid, some);
        ln_in_place(&mut logs);
        add_scaled(&mut means, 1.0 / excess.len() as f64, &logs);
    }
    means
}

/// The generalised Pareto shape and scale of sorted excesses, by Zhang and Stephens's (2009)
/// posterior mean over a grid of b = −shape/scale.
fn fit_tail(excess: &[f64]) -> (f64, f64) {
    let n = excess.len() as f64;
    let shape = |b: f64| {
        let mut logs: Vec<f64> = excess.iter().map(|x| -b * x).collect();
        ln_1p_in_place(&mut logs);
        sum_about(&logs, 0.0, 1) / n
    };
    let (points, quartile) = (30 + n.sqrt() as usize, excess[(n / 4.0 + 0.5) as usize - 1]);
    if quartile <= 0.0 {
        return (f64::NAN, f64::NAN);
    }
    let grid: Vec<f64> = (0..points)
        .map(|j| {
            1.0 / excess[excess.len() - 1]
                + (1.0 - (points as f64 / (j as f64 + 0.5)).sqrt()) / (3.0 * quartile)
        })
        .collect();
    let shapes = mean_logs(&grid, excess);
    let mut profile: Vec<f64> = grid.iter().zip(&shapes).map(|(b, k)| -b / k).collect();
    ln_in_place(&mut profile);
    profile.iter_mut().zip(&shapes).for_each(|(log, k)| *log = n * (*log - k - 1.0));
    let total = log_sum_exp(&profile);
    let b: f64 = grid.iter().zip(&profile).map(|(b, log)| b * (log - total).exp()).sum();
    let shape = shape(b);
    // The shape is drawn towards 0.5 by a prior worth ten observations.
    ((n * shape + 5.0) / (n + 10.0), -shape / b)
}

/// Importance weights after smoothing.
pub struct Smoothed {
    /// The weights, which sum to one.
    pub weights: Vec<f64>,
    /// The tail's shape: −∞ if the weights are all equal, and +∞ if it cannot be fitted.
    pub k: f64,
}

/// Replaces the largest `weights`, of which the greatest is one, by quantiles of the fitted tail. Each
/// counts as `efficiency` of a draw. Returns [`Smoothed::k`], and the places of those replaced.
pub fn smooth_tail(weights: &mut [f64], efficiency: f64) -> (f64, Vec<usize>) {
    let (n, count) = (weights.len(), weights.len() as f64);
    let length = (0.2 * count).min(3.0 * (count / efficiency).sqrt()).ceil() as usize;
    let moments = mean_and_variance(weights);
    if weights.iter().all(|&weight| weight > 1.0 - 1e-6) {
        return (f64::NEG_INFINITY, Vec::new());
    }
    if length < 5 || moments[0].is_nan() {
        return (f64::INFINITY, Vec::new());
    }
    let mut tail = ranked(weights, n - length - 1..n, moments);
    let cutoff = weights[tail.remove(0)];
    let (shape, scale) = fit_tail(&tail.iter().map(|&i| weights[i] - cutoff).collect::<Vec<_>>());
    if !(shape + scale).is_finite() {
        return (if cutoff > 1.0 - 1e-6 { f64::NEG_INFINITY } else { f64::INFINITY }, Vec::new());
    }
    let mut logs: Vec<f64> = (0..length).map(|rank| -(rank as f64 + 0.5) / length as f64).collect();
    ln_1p_in_place(&mut logs);
    let mut grown: Vec<f64> = logs.iter().map(|log| -shape * log).collect();
    exp_in_place(&mut grown);
    for ((&i, log), grown) in tail.iter().zip(logs).zip(grown) {
        let excess = if shape.abs() > 1e-3 { grown - 1.0 } else { (-shape * log).exp_m1() };
        weights[i] = (cutoff + scale / shape * excess).min(1.0);
    }
    (shape, tail)
}

/// Smooths the weights of independent draws.
pub fn pareto_smooth(log_weights: &[f64]) -> Smoothed {
    let top = extremes(log_weights)[1];
    let mut weights: Vec<f64> = log_weights.iter().map(|log| log - top).collect();
    exp_in_place(&mut weights);
    let (k, _) = smooth_tail(&mut weights, 1.0);
    let rate = sum_about(&weights, 0.0, 1).recip();
    Smoothed { weights: weights.iter().map(|weight| weight * rate).collect(), k }
}

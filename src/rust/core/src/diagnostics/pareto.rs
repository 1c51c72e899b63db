//! Pareto-smoothed importance weights (Vehtari, Simpson, Gelman, Yao and Gabry 2024).

use super::summaries::{mean_and_variance, ranked};
use crate::normal::{ln_1p_in_place, log_sum_exp};
use crate::simd::sum_about;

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
    let profile: Vec<f64> =
        grid.iter().map(|&b| (b, shape(b))).map(|(b, k)| n * ((-b / k).ln() - k - 1.0)).collect();
    let total = log_sum_exp(&profile);
    let b: f64 = grid.iter().zip(&profile).map(|(b, log)| b * (log - total).exp()).sum();
    // The shape is drawn towards 0.5 by a prior worth ten observations.
    ((n * shape(b) + 5.0) / (n + 10.0), -shape(b) / b)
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
    for (&i, log) in tail.iter().zip(logs) {
        weights[i] = (cutoff + scale * (-shape * log).exp_m1() / shape).min(1.0);
    }
    (shape, tail)
}

/// Smooths the weights of independent draws.
pub fn pareto_smooth(log_weights: &[f64]) -> Smoothed {
    let top = log_weights.iter().copied().fold(f64::NEG_INFINITY, f64::max);
    let mut weights: Vec<f64> = log_weights.iter().map(|log| (log - top).exp()).collect();
    let (k, _) = smooth_tail(&mut weights, 1.0);
    let total: f64 = weights.iter().sum();
    Smoothed { weights: weights.iter().map(|weight| weight / total).collect(), k }
}

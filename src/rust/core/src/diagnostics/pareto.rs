//! Pareto-smoothed importance weights (Vehtari, Simpson, Gelman, Yao and Gabry 2024).

use crate::normal::log_sum_exp;

/// The generalised Pareto shape and scale of sorted excesses, by Zhang and Stephens's (2009)
/// posterior mean over a grid of b = −shape/scale.
fn fit_tail(excess: &[f64]) -> (f64, f64) {
    let n = excess.len() as f64;
    let shape = |b: f64| excess.iter().map(|x| (-b * x).ln_1p()).sum::<f64>() / n;
    let (points, quartile) = (30 + n.sqrt() as usize, excess[(n / 4.0 + 0.5) as usize - 1]);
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

/// Replaces the largest weights by quantiles of the fitted tail.
pub fn pareto_smooth(log_weights: &[f64]) -> Smoothed {
    let (n, top) =
        (log_weights.len(), log_weights.iter().copied().fold(f64::NEG_INFINITY, f64::max));
    let mut weights: Vec<f64> = log_weights.iter().map(|log| (log - top).exp()).collect();
    let length = (0.2 * n as f64).min(3.0 * (n as f64).sqrt()).ceil() as usize;
    let mut k = f64::INFINITY;
    if weights.iter().all(|&weight| weight > 1.0 - 1e-6) {
        k = f64::NEG_INFINITY;
    } else if length >= 5 {
        let mut order: Vec<usize> = (0..n).collect();
        order.sort_by(|&a, &b| weights[a].total_cmp(&weights[b]));
        let (cutoff, tail) = (weights[order[n - length - 1]], &order[n - length..]);
        let (shape, scale) =
            fit_tail(&tail.iter().map(|&i| weights[i] - cutoff).collect::<Vec<_>>());
        if (shape + scale).is_finite() {
            k = shape;
            let quantile = |rank: usize| {
                scale * (-shape * (-(rank as f64 + 0.5) / length as f64).ln_1p()).exp_m1() / shape
            };
            tail.iter()
                .enumerate()
                .for_each(|(rank, &i)| weights[i] = (cutoff + quantile(rank)).min(1.0));
        } else if cutoff > 1.0 - 1e-6 {
            k = f64::NEG_INFINITY;
        }
    }
    let total: f64 = weights.iter().sum();
    Smoothed { weights: weights.iter().map(|weight| weight / total).collect(), k }
}

//! Leave-one-out cross-validation by Pareto-smoothed importance sampling (Vehtari, Gelman and Gabry 2017).

use super::chains::effective_size;
use super::pareto::smooth_tail;
use crate::error::Result;
use crate::normal::exp_in_place;
use crate::simd::{dot, extremes, sum_about, sum_pairs};

/// One observation's results.
#[derive(Clone, Copy, Debug)]
pub struct LeftOut {
    /// Its log predictive density without it in the fit.
    pub held_out: f64,
    /// The Monte Carlo standard error of that.
    pub error: f64,
    /// The same density with it.
    pub within: f64,
    /// The shape of the weights' tail.
    pub k: f64,
    /// The weights' effective number.
    pub size: f64,
    /// The likelihood's effective draws for each draw.
    pub efficiency: f64,
}

/// From its log-likelihood under each draw. Those are `chains` of equal length, or independent if that is 0.
pub fn leave_out(log_lik: &[f64], chains: usize) -> Result<LeftOut> {
    let count = log_lik.len() as f64;
    let [low, high] = extremes(log_lik);
    let mut likelihood: Vec<f64> = log_lik.iter().map(|x| x - high).collect();
    let mut raw: Vec<f64> = log_lik.iter().map(|x| low - x).collect();
    exp_in_place(&mut likelihood);
    exp_in_place(&mut raw);
    let within = high + (sum_about(&likelihood, 0.0, 1) / count).ln();
    let efficiency = if chains > 0 { effective_size(likelihood, chains)? / count } else { 1.0 };
    let efficiency = if efficiency.is_finite() { efficiency } else { 1.0 };

    // A weight times the likelihood is exp(low), but for what smoothing does to it.
    let (mut weights, mut terms) = (raw.clone(), vec![1.0; raw.len()]);
    let (k, changed) = smooth_tail(&mut weights, efficiency);
    changed.into_iter().for_each(|i| terms[i] = weights[i] / raw[i].max(1e-300));
    let (total, mass) = (sum_about(&weights, 0.0, 1), sum_about(&terms, 0.0, 1));
    let spread = sum_pairs(&terms, &weights, |term, weight| (term / mass - weight / total).powi(2));
    Ok(LeftOut {
        held_out: low + (mass / total).ln(),
        error: (spread / efficiency).ln_1p().sqrt(),
        within,
        k,
        size: efficiency * total * total / dot(&weights, &weights),
        efficiency,
    })
}

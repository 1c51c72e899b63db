//! Leave-one-out cross-validation by Pareto-smoothed importance sampling (Vehtari, Gelman and Gabry 2017).

use super::chains::effective_size;
use super::pareto::smooth_tail;
use crate::error::Result;
use crate::normal::exp_in_place;
use crate::simd::{dot, extremes, sum_about};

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
    let mut weights = raw.clone();
    let (k, changed) = smooth_tail(&mut weights, efficiency);
    let terms: Vec<f64> = changed.iter().map(|&i| weights[i] / raw[i].max(1e-300)).collect();
    let total = sum_about(&weights, 0.0, 1);
    let mass = count + sum_about(&terms, 1.0, 1);
    // The sum of (term / mass − weight / total)², where each weight takes in its term's difference from 1.
    let squares = dot(&weights, &weights);
    changed.iter().zip(&terms).for_each(|(&i, term)| weights[i] -= (term - 1.0) * total / mass);
    let spread = sum_about(&weights, total / mass, 2) / (total * total);
    Ok(LeftOut {
        held_out: low + (mass / total).ln(),
        error: (spread / efficiency).ln_1p().sqrt(),
        within,
        k,
        size: efficiency * total * total / squares,
        efficiency,
    })
}

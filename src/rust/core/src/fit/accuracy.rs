//! How far an approximation is from the posterior, by importance weights on some of its draws.
//!
//! With weights w of mean one, the error in the mean of any g is the mean of (w − 1) g under the
//! approximation. Its standard error shrinks with the weights' spread, so a good fit is shown to be good
//! by few draws. For a standardised parameter z, the first three Hermite polynomials give the errors in
//! the mean, variance and skewness, and Cornish and Fisher's expansion turns those into a quantile's.

use crate::error::Result;
use crate::linalg::{column, View};
use crate::normal::log_sum_exp;
use crate::simd::{dot, sum_about};
use crate::work;
use std::ops::Range;

/// The normal quantile of the 95% limits.
const LIMIT: f64 = 1.96;
/// What a summary's error takes from each of the first three Hermite polynomials.
type HermiteWeights = [f64; 3];
const MEAN: HermiteWeights = [1.0, 0.0, 0.0];
const SD: HermiteWeights = [0.0, 0.5, 0.0];
const LOWER: HermiteWeights = [1.0, -0.5 * LIMIT, (LIMIT * LIMIT - 1.0) / 6.0];
const UPPER: HermiteWeights = [1.0, -LOWER[1], LOWER[2]];
/// Weights with a greater variance than this say too little about their own error.
const MOST_VARIANCE: f64 = 1.0;

/// An importance check of an approximation.
#[derive(Clone, Debug)]
pub struct Check {
    /// The log weight of each draw that it made.
    pub log_weights: Vec<f64>,
    /// The greatest error in any parameter's mean or 95% limits, plus two standard errors, in sds.
    pub error: f64,
}

/// The error in the mean of `values`, plus two standard errors. `excess` is each weight less one.
fn bound(mut values: Vec<f64>, excess: &[f64]) -> f64 {
    let count = values.len() as f64;
    let centre = sum_about(&values, 0.0, 1) / count;
    values.iter_mut().zip(excess).for_each(|(value, excess)| *value = (*value - centre) * excess);
    let error = sum_about(&values, 0.0, 1) / count;
    error.abs() + 2.0 * sum_about(&values, error, 2).sqrt() / count
}

/// The greatest error of some summaries of one quantity's `draws`.
fn greatest_error(draws: &[f64], excess: &[f64], summaries: &[HermiteWeights]) -> f64 {
    let count = draws.len() as f64;
    let mean = draws[0] + sum_about(draws, draws[0], 1) / count;
    let sd = (sum_about(draws, mean, 2) / count).sqrt();
    if sd == 0.0 {
        return 0.0;
    }
    let error = |&[location, spread, skew]: &HermiteWeights| {
        let shift = |z: f64| location * z + spread * (z * z - 1.0) + skew * z * (z * z - 3.0);
        bound(draws.iter().map(|x| shift((x - mean) / sd)).collect(), excess)
    };
    summaries.iter().map(error).fold(0.0, f64::max)
}

impl Check {
    /// Of `draws` of the parameters, in rows, with these log weights. The columns `predicted` are no
    /// parameters of a summary, and only their means and sds are checked.
    pub fn new(draws: View, log_weights: Vec<f64>, predicted: Range<usize>) -> Result<Check> {
        let count = log_weights.len() as f64;
        let log_mean = log_sum_exp(&log_weights) - count.ln();
        let excess: Vec<f64> = log_weights.iter().map(|log| (log - log_mean).exp_m1()).collect();
        let mut error = f64::INFINITY;
        if dot(&excess, &excess) / count < MOST_VARIANCE {
            let each = |j: usize| {
                let summaries: &[HermiteWeights] =
                    if predicted.contains(&j) { &[MEAN, SD] } else { &[MEAN, LOWER, UPPER] };
                Ok(greatest_error(column(draws, j), &excess, summaries))
            };
            error = work::try_map(0..draws.ncols(), each)?.into_iter().fold(0.0, f64::max);
        }
        Ok(Check { log_weights, error })
    }
}

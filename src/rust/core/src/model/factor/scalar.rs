//! Single rows known to lie in a half-line or an interval.

use super::interface::{carve, total, Evaluation, Factor, Pass};
use crate::limits::KERNEL;
use crate::linalg::batch::{lanes, mul_add, Lanes, LANES, ZERO};
use crate::normal::{
    half_line_factors, half_line_slopes, interval_slopes, ln_in_place, tail_exponent, MOST_FACTORS,
};
use crate::simd::kernel;

/// Rows with normal errors, each above its `lower` bound.
pub struct Intervals {
    pub pattern: usize,
    pub rows: Vec<usize>,
    pub lower: Vec<f64>,
    /// The intervals' widths. Empty if the rows are all half-lines.
    pub width: Vec<f64>,
    pub weight: Vec<f64>,
    /// The errors' variance, if it is known.
    pub variance: Option<f64>,
}

kernel! {
    fn standardise<F>(values: &mut [Lanes], lower: &[f64], rate: Lanes) {
        for (value, lower) in values.iter_mut().zip(lower) {
            *value = lanes!(l => (lower - value[l]) * rate[l]);
        }
    }
}

kernel! {
    /// The log probability beyond standard bounds, from their `factors`, which it uses up. Where rows
    /// have equal weights, one logarithm serves the product of many.
    pub(super) fn half_lines_total<F>(bounds: &[Lanes], factors: &mut [Lanes], weight: &[f64]) -> Lanes {
        let mut sum = ZERO;
        for (bound, &weight) in bounds.iter().zip(weight) {
            sum = lanes!(l => sum[l] + weight * tail_exponent(bound[l]));
        }
        for (factors, weight) in factors.chunks_mut(MOST_FACTORS).zip(weight.chunks(MOST_FACTORS)) {
            let is_even = weight.iter().all(|&other| other == weight[0]);
            if is_even {
                factors[0] = factors.iter().fold([1.0; LANES], |product, factor| lanes!(l => product[l] * factor[l]));
            }
            let logs = &mut factors[..if is_even { 1 } else { weight.len() }];
            ln_in_place(logs.as_flattened_mut());
            for (log, &weight) in logs.iter().zip(weight) {
                sum = mul_add::<F>([weight; LANES], *log, sum);
            }
        }
        sum
    }
}

kernel! {
    /// [`half_lines_total`], which also writes each row's term to `logs`.
    fn half_line_logs<F>(bounds: &[Lanes], factors: &mut [Lanes], weight: &[f64], logs: &mut [Lanes]) -> Lanes {
        ln_in_place(factors.as_flattened_mut());
        let mut sum = ZERO;
        for (((log, bound), factor), weight) in logs.iter_mut().zip(bounds).zip(&*factors).zip(weight) {
            *log = lanes!(l => weight * (factor[l] + tail_exponent(bound[l])));
            sum = lanes!(l => sum[l] + log[l]);
        }
        sum
    }
}

kernel! {
    /// Replaces each standard bound by the gradient in its predictor, and returns the gradient in the log sd.
    fn to_gradient<F>(values: &mut [Lanes], mean: &[Lanes], weight: &[f64], rate: Lanes) -> Lanes {
        let mut by_log_sd = ZERO;
        for ((value, mean), weight) in values.iter_mut().zip(mean).zip(weight) {
            let slope = lanes!(l => weight * mean[l]);
            by_log_sd = mul_add::<F>(slope, *value, by_log_sd);
            *value = lanes!(l => slope[l] * rate[l]);
        }
        by_log_sd
    }
}

impl Factor for Intervals {
    fn pattern(&self) -> usize {
        self.pattern
    }

    fn rows(&self) -> &[usize] {
        &self.rows
    }

    fn seconds(&self) -> f64 {
        KERNEL * (self.rows.len() + self.width.len()) as f64
    }

    fn evaluate(&self, at: Evaluation) -> Lanes {
        let variance = self.variance.map_or_else(|| at.cov[0], |known| [known; LANES]);
        let rate = variance.map(|variance| 1.0 / variance.sqrt());
        let [mean, log_mass, width, stretch] = carve(at.scratch, self.rows.len());
        standardise(at.values, &self.lower, rate);
        let a = at.values.as_flattened();
        if matches!(at.pass, Pass::Log) && self.width.is_empty() {
            half_line_factors(a, log_mass.as_flattened_mut());
            return if at.logs.is_empty() {
                half_lines_total(at.values, log_mass, &self.weight)
            } else {
                half_line_logs(at.values, log_mass, &self.weight, at.logs)
            };
        }
        let (mut log_probability, mut by_log_width) = (ZERO, ZERO);
        if self.width.is_empty() {
            half_line_slopes(a, mean.as_flattened_mut(), log_mass.as_flattened_mut());
            if !at.logs.is_empty() {
                log_probability = half_line_logs(at.values, log_mass, &self.weight, at.logs);
            } else if !matches!(at.pass, Pass::Gradient) {
                log_probability = half_lines_total(at.values, log_mass, &self.weight);
            }
        } else {
            for (row, scaled) in width.iter_mut().enumerate() {
                let given = at.widths.get(row).copied().unwrap_or([self.width[row]; LANES]);
                *scaled = lanes!(l => given[l] * rate[l]);
            }
            interval_slopes(
                a,
                width.as_flattened(),
                mean.as_flattened_mut(),
                stretch.as_flattened_mut(),
                log_mass.as_flattened_mut(),
            );
            for ((by_log, stretch), weight) in at.widths.iter_mut().zip(&*stretch).zip(&self.weight)
            {
                *by_log = lanes!(l => weight * stretch[l]);
            }
            for ((log, mass), weight) in at.logs.iter_mut().zip(&*log_mass).zip(&self.weight) {
                *log = lanes!(l => weight * mass[l]);
            }
            [log_probability, by_log_width] =
                [log_mass, stretch].map(|terms| total(terms, &self.weight));
        }
        let by_log_sd = to_gradient(at.values, mean, &self.weight, rate);
        if let Some(sum) = at.by_cov.first_mut() {
            *sum = lanes!(l => sum[l] + 0.5 * (by_log_sd[l] - by_log_width[l]) / variance[l]);
        }
        log_probability
    }
}

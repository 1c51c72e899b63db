//! Single rows known to lie in a half-line or an interval.

use super::{carve, Evaluation, Factor, Pass};
use crate::limits::KERNEL;
use crate::linalg::batch::{lanes, mul_add, Lanes, LANES, ZERO};
use crate::normal::{half_line_slopes, interval_slopes};
use crate::simd::kernel;

/// Rows with normal errors, each above its `lower` bound.
pub struct Intervals {
    pub pattern: usize,
    pub rows: Vec<usize>,
    pub lower: Vec<f64>,
    /// Empty if they are all half-lines.
    pub width: Vec<f64>,
    pub count: Vec<f64>,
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
    /// Σ count · term.
    fn total<F>(terms: &[Lanes], count: &[f64]) -> Lanes {
        let mut sum = ZERO;
        for (term, &count) in terms.iter().zip(count) {
            sum = mul_add::<F>([count; LANES], *term, sum);
        }
        sum
    }
}

kernel! {
    /// Replaces each standard bound by the gradient in its predictor, and returns that in the log sd.
    fn to_gradient<F>(values: &mut [Lanes], mean: &[Lanes], count: &[f64], rate: Lanes) -> Lanes {
        let mut by_log_sd = ZERO;
        for ((value, mean), count) in values.iter_mut().zip(mean).zip(count) {
            let slope = lanes!(l => count * mean[l]);
            by_log_sd = mul_add::<F>(slope, *value, by_log_sd);
            *value = lanes!(l => slope[l] * rate[l]);
            // Keeps the compiler from vectorising across rows, which would transpose them.
            std::hint::black_box(());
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
        let (a, wanted) = (at.values.as_flattened(), !matches!(at.pass, Pass::Gradient));
        let mut by_log_width = ZERO;
        if self.width.is_empty() {
            let log_mass = wanted.then_some(log_mass.as_flattened_mut());
            half_line_slopes(a, mean.as_flattened_mut(), log_mass);
        } else {
            for (scaled, own) in width.iter_mut().zip(&self.width) {
                *scaled = rate.map(|rate| own * rate);
            }
            interval_slopes(
                a,
                width.as_flattened(),
                mean.as_flattened_mut(),
                stretch.as_flattened_mut(),
                log_mass.as_flattened_mut(),
            );
            by_log_width = total(stretch, &self.count);
        }
        let by_log_sd = to_gradient(at.values, mean, &self.count, rate);
        if let Some(sum) = at.by_cov.first_mut() {
            *sum = lanes!(l => sum[l] + 0.5 * (by_log_sd[l] - by_log_width[l]) / variance[l]);
        }
        if wanted {
            total(log_mass, &self.count)
        } else {
            ZERO
        }
    }
}

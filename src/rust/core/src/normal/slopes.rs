//! The derivatives of an interval's log probability, and of a draw from it, over slices.
//!
//! An interval (a, a + w) can be moved or stretched. The log probability falls at the rate of the
//! truncated mean as it moves, and gains w φ(a + w)/P per unit of log w.

use super::draw::{invert, is_hard, sides, truncated_draws, REACH};
use super::elementary::{exp_sum, ln};
use super::interval::interval;
use super::tail::{beyond, height, mills_ratio, outer, RUN};
use super::LOG_ROOT_TWO_PI;
use crate::simd::{fma, kernel};

/// [`beyond`] each `a`, in three short loops because one long one would stall on its own chain of
/// dependence.
#[inline(always)]
fn all_beyond<const F: bool>(a: &[f64], mean: &mut [f64], factor: &mut [f64], smaller: &mut [f64]) {
    for (&a, smaller) in a.iter().zip(smaller.iter_mut()) {
        *smaller = height::<F>(a);
    }
    for ((&a, top), bottom) in a.iter().zip(mean.iter_mut()).zip(factor.iter_mut()) {
        (*top, *bottom) = mills_ratio::<F>(a);
    }
    for (((&a, mean), factor), smaller) in a.iter().zip(mean).zip(factor).zip(smaller) {
        let tail = beyond::<F>(a, *smaller, (*mean, *factor));
        (*mean, *factor, *smaller) = (tail.mean, tail.factor, tail.smaller);
    }
}

kernel! {
    /// Writes the mean beyond each `a`, and the factor of its probability that [`super::tail::Beyond`]
    /// describes.
    pub fn half_line_slopes<F>(a: &[f64], mean: &mut [f64], factor: &mut [f64]) {
        let mut smaller = [0.0; RUN];
        for ((a, mean), factor) in a.chunks(RUN).zip(mean.chunks_mut(RUN)).zip(factor.chunks_mut(RUN)) {
            all_beyond::<F>(a, mean, factor, &mut smaller);
        }
    }
}

kernel! {
    /// [`half_line_slopes`] without the means.
    pub fn half_line_factors<F>(a: &[f64], factor: &mut [f64]) {
        for (&a, factor) in a.iter().zip(factor.iter_mut()) {
            *factor = height::<F>(a);
        }
        for (&a, factor) in a.iter().zip(factor) {
            let (top, bottom) = mills_ratio::<F>(a);
            *factor = if a > 0.0 { top } else { fma::<F>(-*factor, top, bottom) } / bottom;
        }
    }
}

kernel! {
    /// Writes the mean beyond each `a`, and its probability.
    pub fn half_line_chances<F>(a: &[f64], mean: &mut [f64], chance: &mut [f64]) {
        let mut smaller = [0.0; RUN];
        for ((a, mean), chance) in a.chunks(RUN).zip(mean.chunks_mut(RUN)).zip(chance.chunks_mut(RUN)) {
            all_beyond::<F>(a, mean, chance, &mut smaller);
            for ((&a, chance), &smaller) in a.iter().zip(chance).zip(&smaller) {
                *chance = sides(a, smaller).1;
            }
        }
    }
}

kernel! {
    fn easy_slopes<F>(a: &[f64], width: &[f64], mean: &mut [f64], stretch: &mut [f64], log_mass: &mut [f64]) {
        for ((((&a, &width), mean), stretch), log_mass) in a.iter().zip(width).zip(mean).zip(stretch).zip(log_mass) {
            let (near, far) = (outer::<F>(a), outer::<F>(a + width));
            let ((below_a, above_a), (below_b, above_b)) = (sides(a, near.mass), sides(a + width, far.mass));
            let mass = if a > 0.0 { above_a - above_b } else { below_b - below_a };
            let rate = 1.0 / mass;
            *mean = (near.density - far.density) * rate;
            *stretch = if far.density > 0.0 { width * far.density * rate } else { 0.0 };
            *log_mass = ln::<F>(mass);
        }
    }
}

/// Writes each interval's mean, the gain per unit of log width, and the log probability.
pub fn interval_slopes(
    a: &[f64],
    width: &[f64],
    mean: &mut [f64],
    stretch: &mut [f64],
    log_mass: &mut [f64],
) {
    easy_slopes(a, width, mean, stretch, log_mass);
    for i in (0..a.len()).filter(|&i| is_hard(a[i], width[i])) {
        let (moments, end) = (interval(a[i], width[i]), a[i] + width[i]);
        let density = (-0.5 * end * end - LOG_ROOT_TWO_PI - moments.log_mass).exp();
        (mean[i], log_mass[i]) = (moments.mean, moments.log_mass);
        stretch[i] = if density > 0.0 { width[i] * density } else { 0.0 };
    }
}

kernel! {
    fn near_draws<F>(a: &[f64], u: &[f64], mean: &mut [f64], factor: &mut [f64], draw: &mut [f64], moved: &mut [f64]) -> bool {
        all_beyond::<F>(a, mean, factor, draw);
        let mut far = false;
        for ((&a, &u), draw) in a.iter().zip(u).zip(draw.iter_mut()) {
            let (below, above) = sides(a, *draw);
            *draw = invert::<F>(fma::<F>(u, above, below), (1.0 - u) * above);
            far |= a > REACH;
        }
        for (((&a, &u), &x), moved) in a.iter().zip(u).zip(draw.iter()).zip(moved) {
            *moved = (1.0 - u) * exp_sum::<F>(0.5 * (x - a) * (x + a), 0.0);
        }
        far
    }
}

/// [`half_line_slopes`], with the `u` quantile beyond each `a` and the rate at which a moves it.
pub fn half_line_draws(
    a: &[f64],
    u: &[f64],
    mean: &mut [f64],
    factor: &mut [f64],
    draw: &mut [f64],
    moved: &mut [f64],
) {
    if near_draws(a, u, mean, factor, draw, moved) {
        for i in (0..a.len()).filter(|&i| a[i] > REACH) {
            draw[i] = u[i];
            truncated_draws(&a[i..=i], None, &mut draw[i..=i], None);
            moved[i] = mean[i] / interval(draw[i], f64::INFINITY).mean;
        }
    }
}

/// The `u` quantile x of each interval (a, b), and the rates at which moving and stretching the
/// interval move it. They follow from Φ(x) = (1 − u) Φ(a) + u Φ(b).
pub fn interval_draws(
    a: &[f64],
    width: &[f64],
    u: &[f64],
    draw: &mut [f64],
    moved: &mut [f64],
    stretched: &mut [f64],
) {
    draw.copy_from_slice(u);
    truncated_draws(a, Some(width), draw, None);
    for i in 0..a.len() {
        let relative = |end: f64| (0.5 * (draw[i] - end) * (draw[i] + end)).exp();
        let far = u[i] * relative(a[i] + width[i]);
        moved[i] = (1.0 - u[i]) * relative(a[i]) + far;
        stretched[i] = if far > 0.0 { width[i] * far } else { 0.0 };
    }
}

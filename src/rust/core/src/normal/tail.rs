//! The standard normal on a half-line: log Φ, the Mills ratio and truncated moments.
//!
//! For x ≥ 0 the hazard is φ(x)/Φ(−x) = x + g with g = 1/(x + k(x)), and k is a rational function
//! with positive coefficients. The variance beyond x is g(k − g). Nothing here cancels, however far
//! out x is.

use super::coefficients::{REMAINDER, REMAINDER_BELOW};
use super::elementary::{exp_sum, ln, polynomial};
use super::ROOT_TWO_PI;
use crate::simd::{fma, kernel, BASELINE};

/// Past this, x + g rounds to x, and the rational function is held so that it cannot overflow.
const FAR: f64 = 1e20;

/// The values that go through each short loop together.
pub const RUN: usize = 128;

/// A truncated standard normal.
#[derive(Clone, Copy, Debug)]
pub struct IntervalMoments {
    /// The log probability of the interval.
    pub log_mass: f64,
    /// The mean, which is also the slope of `log_mass` in the normal's location.
    pub mean: f64,
    /// The variance.
    pub variance: f64,
    /// One less the variance, accurate when small: the curvature of −`log_mass`.
    pub shrink: f64,
}

/// What is shared by every function of the tail beyond |a|.
pub struct Outer {
    /// φ(|a|).
    pub density: f64,
    /// Φ(−|a|).
    pub mass: f64,
    /// φ(|a|)/Φ(−|a|).
    hazard: f64,
    /// The hazard less |a|.
    excess: f64,
    /// k(|a|).
    remainder: f64,
}

#[inline(always)]
pub fn outer<const F: bool>(a: f64) -> Outer {
    outer_given::<F>(a, density::<F>(a))
}

#[inline(always)]
fn density<const F: bool>(a: f64) -> f64 {
    let near = if a.abs() > FAR { FAR } else { a.abs() };
    // The head has 26 bits, so its square is exact: rounding x² would cost 1e-13 near x = 38.
    let head = f64::from_bits(near.to_bits() & !((1 << 27) - 1));
    exp_sum::<F>(-0.5 * head * head, 0.5 * (head - near) * (head + near)) * (1.0 / ROOT_TWO_PI)
}

#[inline(always)]
fn outer_given<const F: bool>(a: f64, density: f64) -> Outer {
    let x = a.abs();
    let near = if x > FAR { FAR } else { x };
    let above = polynomial::<F, 11>(&REMAINDER, near);
    let below = polynomial::<F, 12>(&REMAINDER_BELOW, near);
    let whole = fma::<F>(near, below, above);
    let excess = below / whole;
    let hazard = x + excess;
    Outer { density, mass: density / hazard, hazard, excess, remainder: above / below }
}

/// How many [`Beyond::factor`]s may be multiplied without underflow.
pub const MOST_FACTORS: usize = 24;

/// The tail beyond a in the form that a sum of log probabilities needs: with one division, and no
/// logarithm. The log probability is ln(`factor`) − max(a, 0)²/2, to an absolute error near 1e-16.
pub struct Beyond {
    pub mean: f64,
    /// Between 1e-10 and 1.
    pub factor: f64,
    /// Φ(−|a|).
    pub smaller: f64,
}

/// |a|, held where the factor is lost in the rounding of a²/2.
#[inline(always)]
fn reach(a: f64) -> f64 {
    if a.abs() > 1e9 {
        1e9
    } else {
        a.abs()
    }
}

/// The first part of [`beyond`]: exp(−a²/2).
#[inline(always)]
pub fn height<const F: bool>(a: f64) -> f64 {
    exp_sum::<F>(-0.5 * reach(a) * reach(a), 0.0)
}

/// The second: the top and the bottom of Φ(−|a|) over that height.
#[inline(always)]
pub fn mills_ratio<const F: bool>(a: f64) -> (f64, f64) {
    let x = reach(a);
    let below = polynomial::<F, 12>(&REMAINDER_BELOW, x);
    let top = fma::<F>(x, below, polynomial::<F, 11>(&REMAINDER, x)) * (1.0 / ROOT_TWO_PI);
    (top, fma::<F>(x * ROOT_TWO_PI, top, below))
}

/// From its two parts, which run quicker in loops of their own.
#[inline(always)]
pub fn beyond<const F: bool>(a: f64, height: f64, (top, bottom): (f64, f64)) -> Beyond {
    // The factor is kept / bottom.
    let kept = if a > 0.0 { top } else { fma::<F>(-height, top, bottom) };
    let rate = 1.0 / (kept * bottom);
    let (inverse, mean) = (kept * rate, bottom * rate * bottom * (1.0 / ROOT_TWO_PI));
    Beyond {
        mean: if a > 0.0 { mean + (a - reach(a)) } else { height * mean },
        factor: kept * inverse,
        smaller: height * (top * inverse),
    }
}

/// log P(Z > a), given the `mass` and the `hazard` of `outer(a)`.
#[inline(always)]
fn log_tail<const F: bool>(a: f64, mass: f64, hazard: f64) -> f64 {
    let inner = 1.0 - mass;
    let logarithm = ln::<F>(if a > 0.0 { ROOT_TWO_PI * hazard } else { inner });
    if a > 0.0 {
        fma::<F>(-0.5 * a, a, -logarithm)
    } else {
        logarithm + ((1.0 - inner) - mass)
    }
}

#[inline(always)]
pub fn tail_moments<const F: bool>(a: f64) -> IntervalMoments {
    let outer = outer::<F>(a);
    let inner_mean = outer.density / (1.0 - outer.mass);
    let inner_shrink = inner_mean * (inner_mean - if a < -FAR { -FAR } else { a });
    let outer_variance = outer.excess * (outer.remainder - outer.excess);
    IntervalMoments {
        log_mass: log_tail::<F>(a, outer.mass, outer.hazard),
        mean: if a > 0.0 { outer.hazard } else { inner_mean },
        variance: if a > 0.0 { outer_variance } else { 1.0 - inner_shrink },
        shrink: if a > 0.0 { 1.0 - outer_variance } else { inner_shrink },
    }
}

/// The moments of a standard normal beyond `a`.
pub fn tail(a: f64) -> IntervalMoments {
    tail_moments::<BASELINE>(a)
}

/// log Φ(t), to a relative error under 1e-14 wherever the result is a normal number.
pub fn log_cdf(t: f64) -> f64 {
    let outer = outer::<BASELINE>(t);
    log_tail::<BASELINE>(-t, outer.mass, outer.hazard)
}

/// P(Z > a).
#[inline(always)]
pub fn upper_mass<const F: bool>(a: f64) -> f64 {
    let mass = outer::<F>(a).mass;
    if a > 0.0 {
        mass
    } else {
        1.0 - mass
    }
}

kernel! {
    /// Replaces each t by log Φ(t), in short loops because one long one would stall.
    pub fn log_cdf_in_place<F>(values: &mut [f64]) {
        let [mut masses, mut hazards] = [[0.0; RUN]; 2];
        for values in values.chunks_mut(RUN) {
            for (&t, mass) in values.iter().zip(&mut masses) {
                *mass = density::<F>(t);
            }
            for ((&t, mass), hazard) in values.iter().zip(&mut masses).zip(&mut hazards) {
                let outer = outer_given::<F>(t, *mass);
                (*mass, *hazard) = (outer.mass, outer.hazard);
            }
            for ((t, &mass), &hazard) in values.iter_mut().zip(&masses).zip(&hazards) {
                *t = log_tail::<F>(-*t, mass, hazard);
            }
        }
    }
}

kernel! {
    /// Σ log Φ(t), with one logarithm for the product of many terms.
    pub fn log_cdf_total<F>(t: &[f64]) -> f64 {
        let mut total = crate::simd::sum_pairs(t, t, |t, _| tail_exponent(-t));
        for t in t.chunks(RUN) {
            let (mut factors, mut products) = ([1.0; RUN], [1.0; 8]);
            for (&t, factor) in t.iter().zip(&mut factors) {
                *factor = height::<F>(t);
            }
            for (&t, factor) in t.iter().zip(&mut factors) {
                let (top, bottom) = mills_ratio::<F>(t);
                *factor = if t < 0.0 { top } else { fma::<F>(-*factor, top, bottom) } / bottom;
            }
            for run in pulp::as_arrays::<8, _>(&factors).0 {
                (0..8).for_each(|lane| products[lane] *= run[lane]);
            }
            total += products.map(ln::<F>).iter().sum::<f64>();
        }
        total
    }
}

/// What the log probability beyond `a` has besides the logarithm of [`Beyond::factor`].
#[inline(always)]
pub fn tail_exponent(a: f64) -> f64 {
    let outside = if a < 0.0 { 0.0 } else { a };
    -0.5 * outside * outside
}

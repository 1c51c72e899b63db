//! exp, ln and polynomials without branches or calls, so that loops over them vectorise.

use super::coefficients::{EXP, LOG, LOG_TO_TWO};
use crate::simd::{fma, kernel};
use std::f64::consts::{FRAC_1_SQRT_2, LOG2_E};

/// ln 2 in two parts. The first has 32 significant bits, so its product with an exponent is exact.
const LN2_HIGH: f64 = 0.693_147_180_369_123_8;
const LN2_LOW: f64 = 1.908_214_929_270_587_7e-10;
/// Adding 1.5 · 2⁵² rounds to an integer, which then sits in the low bits.
const ROUNDER: f64 = 6_755_399_441_055_744.0;

/// Horner's rule on the even and the odd terms side by side, which halves the chain of dependence.
#[inline(always)]
pub fn polynomial<const F: bool, const N: usize>(c: &[f64; N], x: f64) -> f64 {
    let square = x * x;
    let (mut last, mut other) = (c[N - 1], c[N - 2]);
    for i in 1..N.div_ceil(2) {
        last = fma::<F>(last, square, c[N - 1 - 2 * i]);
    }
    for i in 1..N / 2 {
        other = fma::<F>(other, square, c[N - 2 - 2 * i]);
    }
    if N % 2 == 0 {
        fma::<F>(last, x, other)
    } else {
        fma::<F>(other, x, last)
    }
}

/// exp(x + small) for x < 709, flushed to zero below the smallest normal number.
#[inline(always)]
pub fn exp_sum<const F: bool>(x: f64, small: f64) -> f64 {
    let shifted = fma::<F>(x, LOG2_E, ROUNDER);
    let k = shifted - ROUNDER;
    let r = fma::<F>(-k, LN2_HIGH, x) + fma::<F>(-k, LN2_LOW, small);
    let power = f64::from_bits(shifted.to_bits().wrapping_add(1023) << 52);
    let value = fma::<F>(r, polynomial::<F, 11>(&EXP, r), 1.0) * power;
    if x < -708.0 {
        0.0
    } else {
        value
    }
}

/// ln x for positive normal x: k ln 2 + 2 atanh((m − 1)/(m + 1)), where x = 2ᵏm and m is near 1.
#[inline(always)]
pub fn ln<const F: bool>(x: f64) -> f64 {
    let exponent = x.to_bits().wrapping_add(1f64.to_bits() - FRAC_1_SQRT_2.to_bits()) >> 52;
    let m = f64::from_bits(x.to_bits().wrapping_sub(exponent.wrapping_sub(1023) << 52));
    let k = f64::from_bits(ROUNDER.to_bits() | exponent) - (ROUNDER + 1023.0);
    let s = (m - 1.0) / (m + 1.0);
    fma::<F>(k, LN2_HIGH, fma::<F>(s, polynomial::<F, 8>(&LOG, s * s), k * LN2_LOW))
}

/// ln(1 + x) for x from 0 to 1, given the `ratio` x/(2 + x). It needs no reduction of range.
#[inline(always)]
pub fn ln_1p_of_ratio<const F: bool>(ratio: f64) -> f64 {
    ratio * polynomial::<F, 11>(&LOG_TO_TWO, ratio * ratio)
}

kernel! {
    /// Replaces each value by its exponential, held below overflow.
    pub fn exp_in_place<F>(values: &mut [f64]) {
        for x in values {
            *x = exp_sum::<F>(if *x > 708.0 { 708.0 } else { *x }, 0.0);
        }
    }
}

kernel! {
    /// Replaces each value, which must be positive and finite, by its logarithm.
    pub fn ln_in_place<F>(values: &mut [f64]) {
        for x in values {
            *x = ln::<F>(*x);
        }
    }
}

kernel! {
    /// Replaces each x, which must be finite and above −1, by ln(1 + x).
    pub fn ln_1p_in_place<F>(values: &mut [f64]) {
        for x in values {
            let sum = 1.0 + *x;
            // What the sum's rounding lost matters only near 1, where the logarithm's slope is 2 − sum.
            let slope = if sum > 2.0 { 0.0 } else { 2.0 - sum };
            *x = fma::<F>(*x - (sum - 1.0), slope, ln::<F>(sum));
        }
    }
}

/// log Σ exp(xᵢ).
pub fn log_sum_exp(values: &[f64]) -> f64 {
    let top = values.iter().copied().fold(f64::NEG_INFINITY, f64::max);
    if top.is_infinite() {
        return top;
    }
    let mut terms: Vec<f64> = values.iter().map(|x| x - top).collect();
    exp_in_place(&mut terms);
    top + terms.iter().sum::<f64>().ln()
}

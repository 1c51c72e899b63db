//! Normal draws, and truncated ones by inversion so that they vectorise.

use super::coefficients::{QUANTILE, QUANTILE_BELOW};
use super::elementary::{ln, polynomial};
use super::interval::interval;
use super::tail::{height, mills_ratio, outer};
use crate::simd::{fma, kernel, BASELINE};
use crate::work::Stream;
use rand::Rng;
use rand_distr::{Distribution, StandardNormal};

/// √(2 ln 2).
const MEDIAN_ROOT: f64 = 1.177_410_022_515_474_7;
/// Beyond this the probabilities leave the range of the quantile's approximation.
pub const REACH: f64 = 25.0;
/// Below this width, the difference of two tail probabilities loses more than three digits.
const NARROW: f64 = 1e-3;

/// A uniform draw strictly inside (0, 1), for which 1 − u is exact.
#[inline(always)]
pub fn uniform(stream: &mut Stream) -> f64 {
    f64::from_bits(stream.next_u64() >> 12 | 1f64.to_bits()) - (1.0 - f64::EPSILON / 2.0)
}

/// Fills `out` with [`uniform`] draws.
pub fn fill_uniform(stream: &mut Stream, out: &mut [f64]) {
    let mut local = stream.clone();
    out.iter_mut().for_each(|u| *u = uniform(&mut local));
    *stream = local;
}

/// The x with these probabilities below and above it. Only the smaller needs to be accurate.
#[inline(always)]
pub fn invert<const F: bool>(below: f64, above: f64) -> f64 {
    from_depth::<F>(depth::<F>(below, above))
}

/// The first part of [`invert`]: √(−2 ln p) for the smaller probability, negative if that is the lower.
#[inline(always)]
fn depth<const F: bool>(below: f64, above: f64) -> f64 {
    let root = (-2.0 * ln::<F>(if below < above { below } else { above })).sqrt();
    if below < above {
        -root
    } else {
        root
    }
}

#[inline(always)]
fn from_depth<const F: bool>(depth: f64) -> f64 {
    let t = depth.abs() - MEDIAN_ROOT;
    let x = t * polynomial::<F, 12>(&QUANTILE, t) / polynomial::<F, 12>(&QUANTILE_BELOW, t);
    if depth < 0.0 {
        -x
    } else {
        x
    }
}

/// Φ⁻¹(p), for p down to 1e-170.
pub fn quantile(p: f64) -> f64 {
    invert::<BASELINE>(p, 1.0 - p)
}

/// Fills `out` with standard normal draws.
pub fn fill_normal(stream: &mut Stream, out: &mut [f64]) {
    let mut local = stream.clone();
    out.iter_mut().for_each(|x| *x = StandardNormal.sample(&mut local));
    *stream = local;
}

/// The probabilities below and above `a`, given the smaller of them.
#[inline(always)]
pub fn sides(a: f64, smaller: f64) -> (f64, f64) {
    if a > 0.0 {
        (1.0 - smaller, smaller)
    } else {
        (smaller, 1.0 - smaller)
    }
}

kernel! {
    /// Draws beyond each `a`, in short loops because one long one would stall on its own chain of
    /// dependence. Leaves alone the entries beyond [`REACH`], and says if there are any.
    fn half_lines<F>(a: &[f64], u: &mut [f64], log_mass: Option<&mut [f64]>) -> bool {
        let [mut own, mut ratios] = [[0.0; PIECE]; 2];
        for (&a, own) in a.iter().zip(&mut own) {
            *own = height::<F>(a);
        }
        for ((&a, smaller), ratio) in a.iter().zip(&mut own).zip(&mut ratios) {
            let (top, bottom) = mills_ratio::<F>(a);
            *ratio = top / bottom;
            *smaller *= *ratio;
        }
        if let Some(log_mass) = log_mass {
            for (((&a, &smaller), &ratio), log_mass) in a.iter().zip(&own).zip(&ratios).zip(log_mass) {
                let inner = 1.0 - smaller;
                let rest = if a > 0.0 { -0.5 * a * a } else { (1.0 - inner) - smaller };
                *log_mass = ln::<F>(if a > 0.0 { ratio } else { inner }) + rest;
            }
        }
        for ((&a, own), &u) in a.iter().zip(&mut own).zip(u.iter()) {
            let (below, above) = sides(a, *own);
            *own = depth::<F>(fma::<F>(u, above, below), (1.0 - u) * above);
        }
        let mut far = false;
        for ((&a, &depth), u) in a.iter().zip(&own).zip(u) {
            let x = from_depth::<F>(depth);
            *u = if a > REACH { *u } else if x > a { x } else { a };
            far |= a > REACH;
        }
        far
    }
}

#[inline(always)]
pub fn is_hard(a: f64, width: f64) -> bool {
    (a > REACH) | (a + width < -REACH) | (width < NARROW)
}

kernel! {
    fn intervals<F>(a: &[f64], width: &[f64], u: &mut [f64], log_mass: &mut [f64]) {
        for (((&a, &width), u), log_mass) in a.iter().zip(width).zip(u).zip(log_mass) {
            let b = if width == f64::INFINITY { width } else { a + width };
            let ((below_a, above_a), (below_b, above_b)) = (sides(a, outer::<F>(a).mass), sides(b, outer::<F>(b).mass));
            let mass = if a > 0.0 { above_a - above_b } else { below_b - below_a };
            let x = invert::<F>(fma::<F>(*u, mass, below_a), fma::<F>(1.0 - *u, mass, above_b));
            *u = if is_hard(a, width) { *u } else if x < a { a } else if x > b { b } else { x };
            *log_mass = ln::<F>(mass);
        }
    }
}

/// The u-quantile of an interval that is narrow or far out. Its offset d from the inner end has
/// density ∝ exp(−ad − d²/2), nearly exponential, so Newton's method starts from that law.
fn hard_quantile(a: f64, width: f64, u: f64) -> f64 {
    if a + 0.5 * width < 0.0 {
        return -hard_quantile(-a - width, width, 1.0 - u);
    }
    let rate = a.max(1e-8);
    let mut d = -(u * (-rate * width).exp_m1()).ln_1p() / rate;
    // ∫₀ᵈ of that density, as a mass relative to φ(a).
    let mass_to = |d: f64| {
        if a > REACH && a * d > 1e-3 {
            let far = if d.is_finite() {
                (-d * (a + 0.5 * d)).exp() / super::tail(a + d).mean
            } else {
                0.0
            };
            1.0 / super::tail(a).mean - far
        } else {
            d * (1.0 + 4.0 * (-0.5 * d * (a + 0.25 * d)).exp() + (-d * (a + 0.5 * d)).exp()) / 6.0
        }
    };
    let target = u * mass_to(width);
    for _ in 0..4 {
        // `clamp` would panic on limits that are NaN.
        let step = (mass_to(d) - target) * (d * (a + 0.5 * d)).exp();
        d = (d - step.max(-0.5 * d).min(0.5 * d)).min(width);
    }
    a + d
}

const PIECE: usize = 256;

/// Turns each uniform `u` into that quantile of the standard normal on (a, a + width), and writes
/// the intervals' log probabilities if asked. Without `width`, the intervals are half-lines.
pub fn truncated_draws(
    a: &[f64],
    width: Option<&[f64]>,
    u: &mut [f64],
    mut log_mass: Option<&mut [f64]>,
) {
    for at in crate::work::pieces(0..a.len(), PIECE) {
        let (a, u) = (&a[at.clone()], &mut u[at.clone()]);
        let log_mass = log_mass.as_deref_mut().map(|all| &mut all[at.clone()]);
        let Some(width) = width.map(|all| &all[at]) else {
            if half_lines(a, u, log_mass) {
                for i in (0..a.len()).filter(|&i| a[i] > REACH) {
                    u[i] = hard_quantile(a[i], f64::INFINITY, u[i]);
                }
            }
            continue;
        };
        let mut unused = [0.0; PIECE];
        let log_mass = log_mass.unwrap_or(&mut unused);
        intervals(a, width, u, log_mass);
        for i in (0..a.len()).filter(|&i| is_hard(a[i], width[i])) {
            u[i] = hard_quantile(a[i], width[i], u[i]);
            log_mass[i] = interval(a[i], width[i]).log_mass;
        }
    }
}

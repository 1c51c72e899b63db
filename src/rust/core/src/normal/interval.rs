//! The standard normal on an interval.
//!
//! An interval is its lower end and its width, because the difference of two shifted ends would
//! lose a narrow one to rounding.

use super::coefficients::{NODES_12, WEIGHTS_12};
use super::tail::{log_cdf_in_place, log_cdf_total, tail, tail_moments, IntervalMoments};
use super::LOG_ROOT_TWO_PI;
use crate::simd::kernel;

/// The constraint `lower ≤ sign · z ≤ lower + width`. The sign makes `lower` finite if either end is.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Bound {
    /// 1 or −1.
    pub sign: f64,
    /// −∞ only if there is no constraint.
    pub lower: f64,
    /// 0 for a point, ∞ for a half-line.
    pub width: f64,
}

impl Bound {
    /// No constraint.
    pub const FREE: Bound = Bound { sign: 1.0, lower: f64::NEG_INFINITY, width: f64::INFINITY };

    /// `lower ≤ z ≤ upper`. An end so far off that it would swamp the other is stored second.
    pub fn new(lower: f64, upper: f64) -> Bound {
        if lower.abs() > upper.abs() {
            Bound { sign: -1.0, lower: -upper, width: upper - lower }
        } else {
            Bound { sign: 1.0, lower, width: upper - lower }
        }
    }

    /// The same constraint, on (z − centre)/scale.
    pub fn standardise(self, centre: f64, scale: f64) -> Bound {
        Bound {
            sign: self.sign,
            lower: (self.lower - self.sign * centre) / scale,
            width: self.width / scale,
        }
    }

    /// Whether z is seen exactly.
    pub fn is_point(self) -> bool {
        self.width == 0.0
    }

    /// Whether z is not seen at all.
    pub fn is_free(self) -> bool {
        self.lower == f64::NEG_INFINITY
    }
}

/// The moments on (a, a + width).
pub fn interval(a: f64, width: f64) -> IntervalMoments {
    if width == f64::INFINITY {
        return tail(a);
    }
    if a + 0.5 * width < 0.0 {
        let mirror = towards_tail(-a - width, -a, width);
        return IntervalMoments { mean: -mirror.mean, ..mirror };
    }
    towards_tail(a, a + width, width)
}

/// An interval (a, b) with b ≥ |a|, as the tail beyond a less the tail beyond b. Unless the
/// interval is narrow, the second is under 0.4 of the first, so little cancels.
fn towards_tail(a: f64, b: f64, width: f64) -> IntervalMoments {
    if width * b.max(1.0) < 2.0 {
        return narrow(a + 0.5 * width, width);
    }
    let (near, far) = (tail(a), tail(b));
    let ratio = if a > 0.0 {
        (-0.5 * width * (a + b)).exp() * near.mean / far.mean
    } else {
        (far.log_mass - near.log_mass).exp()
    };
    if ratio == 0.0 {
        return near;
    }
    let odds = ratio / (1.0 - ratio);
    // Far out the means cancel, but their excesses over the ends, shrink/mean, do not.
    let apart = if a > 1.0 {
        width + (far.shrink / far.mean - near.shrink / near.mean)
    } else {
        far.mean - near.mean
    };
    let between = odds / (1.0 - ratio) * apart * apart;
    IntervalMoments {
        log_mass: near.log_mass + (-ratio).ln_1p(),
        mean: near.mean - odds * apart,
        variance: near.variance + odds * (near.variance - far.variance) - between,
        shrink: near.shrink + odds * (near.shrink - far.shrink) + between,
    }
}

/// Quadrature about the centre, where the density varies by at most a factor of e².
fn narrow(centre: f64, width: f64) -> IntervalMoments {
    let (mut mass, mut first, mut second) = (0.0, 0.0, 0.0);
    for (node, weight) in NODES_12.iter().zip(WEIGHTS_12) {
        let t = width * (node - 0.5);
        let term = weight * (-t * (centre + 0.5 * t)).exp();
        mass += term;
        first += term * t;
        second += term * t * t;
    }
    let offset = first / mass;
    let variance = second / mass - offset * offset;
    IntervalMoments {
        log_mass: (mass * width).ln() - 0.5 * centre * centre - LOG_ROOT_TWO_PI,
        mean: centre + offset,
        variance,
        shrink: 1.0 - variance,
    }
}

/// [`IntervalMoments`] of many intervals.
#[derive(Clone, Debug, Default)]
pub struct MomentSlices {
    /// See [`IntervalMoments::log_mass`].
    pub log_mass: Vec<f64>,
    /// See [`IntervalMoments::mean`].
    pub mean: Vec<f64>,
    /// See [`IntervalMoments::variance`].
    pub variance: Vec<f64>,
    /// See [`IntervalMoments::shrink`].
    pub shrink: Vec<f64>,
}

kernel! {
    fn tails<F>(a: &[f64], log_mass: &mut [f64], mean: &mut [f64], variance: &mut [f64], shrink: &mut [f64]) {
        for ((((&a, log_mass), mean), variance), shrink) in a.iter().zip(log_mass).zip(mean).zip(variance).zip(shrink) {
            let m = tail_moments::<F>(a);
            (*log_mass, *mean, *variance, *shrink) = (m.log_mass, m.mean, m.variance, m.shrink);
        }
    }
}

/// The moments on each (aᵢ, aᵢ + width(i)).
pub fn interval_moments(a: &[f64], width: impl Fn(usize) -> f64) -> MomentSlices {
    let [mut log_mass, mut mean, mut variance, mut shrink] =
        std::array::from_fn(|_| vec![0.0; a.len()]);
    tails(a, &mut log_mass, &mut mean, &mut variance, &mut shrink);
    for i in (0..a.len()).filter(|&i| width(i).is_finite()) {
        let m = interval(a[i], width(i));
        (log_mass[i], mean[i], variance[i], shrink[i]) = (m.log_mass, m.mean, m.variance, m.shrink);
    }
    MomentSlices { log_mass, mean, variance, shrink }
}

/// Σ count · log P(−t < Z < −t + width), which uses up `t`. Only the few entries listed in `two_sided`,
/// as (index, width), have a finite width. Without `counts`, each is one.
pub fn interval_log_total(
    t: &mut [f64],
    two_sided: &[(usize, f64)],
    counts: Option<&[f64]>,
) -> f64 {
    let mut total = 0.0;
    for &(i, width) in two_sided {
        let own = std::mem::replace(&mut t[i], f64::INFINITY);
        total += counts.map_or(1.0, |counts| counts[i]) * interval(-own, width).log_mass;
    }
    let Some(counts) = counts else { return total + log_cdf_total(t) };
    log_cdf_in_place(t);
    total + crate::simd::dot(t, counts)
}

//! The Poisson family, with a log link: the mean is μ = exp(η).

use super::batch::{Events, Needs, Predictors, Terms};
use super::counts::least_count;
use super::interface::{Concavity, Distribution, Family, Link, NormalBox, Predictor, Properties};
use super::observations::censored;
use crate::law::Extent;
use crate::linalg::batch::{Lanes, ZERO};
use crate::linalg::tables::{exp, table};
use crate::normal::{exp_in_place, log_sum_exp, quantile, tail, LOG_ROOT_TWO_PI};
use crate::simd::kernel;
use statrs::function::factorial::ln_factorial;

const PREDICTORS: [Predictor; 1] = [Predictor::mean(Link::Log)];
/// From this count on, a tail is a saddlepoint approximation, whose relative error is then about 1e-8.
const LARGE: f64 = 2000.0;
/// Up to this mean, summing the probabilities from zero finds a quantile sooner than a search does.
const SUMMED: f64 = 500.0;
/// The counts that are summed together, until the greatest is reached.
const RUN: usize = 128;

/// The family. It has no shapes, so it is its own distribution.
#[derive(Debug)]
pub struct Poisson;

/// log P(y = k) at μ = k. Beyond 30 it is Stirling's series, because k ln k and ln k! would cancel.
fn log_peak(k: f64) -> f64 {
    if k < 30.0 {
        return k * k.max(1.0).ln() - k - ln_factorial(k as u64);
    }
    let r = k.powi(-2);
    -0.5 * k.ln() - LOG_ROOT_TWO_PI - (1.0 / 12.0 - r * (1.0 / 360.0 - r / 1260.0)) / k
}

/// log P(y = k).
fn log_mass(k: f64, eta: f64) -> f64 {
    let apart = eta - k.ln();
    match k {
        ..0.0 => f64::NEG_INFINITY,
        0.0 => -eta.exp(),
        _ => log_peak(k) - k * (apart.exp_m1() - apart),
    }
}

/// log P(y ≥ k) if `sign` is 1, and otherwise log P(y < k).
///
/// The smaller of the two is a sum of falling terms. For a large k it is Temme's (1979) uniform expansion of the
/// incomplete gamma function instead.
fn log_tail(k: f64, eta: f64, sign: f64) -> f64 {
    if k <= 0.0 {
        return if sign > 0.0 { 0.0 } else { f64::NEG_INFINITY };
    }
    let (mean, apart) = (eta.exp(), eta - k.ln());
    let smaller_side = if apart < 0.0 { 1.0 } else { -1.0 };
    let log = if k >= LARGE && apart.abs() < 0.2 {
        let root = (2.0 * (apart.exp_m1() - apart)).sqrt().copysign(apart);
        let first = if apart.abs() < 1e-3 {
            root / 12.0 - 1.0 / 3.0
        } else {
            1.0 / apart.exp_m1() - 1.0 / root
        };
        let correction = (first - (1.0 / 540.0 + root / 288.0) / k) / k.sqrt();
        let normal = tail(root.abs() * k.sqrt());
        normal.log_mass + (-smaller_side * correction * normal.mean).ln_1p()
    } else {
        let nearest = if smaller_side > 0.0 { k } else { k - 1.0 };
        let (mut count, mut term, mut sum) = (nearest, 1.0, 1.0);
        while term > 1e-16 * sum {
            term *= if smaller_side > 0.0 { mean / (count + 1.0) } else { count / mean };
            (count, sum) = (count + smaller_side, sum + term);
        }
        log_mass(nearest, eta) + sum.ln()
    };
    if sign == smaller_side {
        log
    } else {
        (-log.exp()).ln_1p()
    }
}

/// The least count between two `limits` at which the distribution function, given them, reaches `u`.
fn quantile_within(limits: [f64; 2], eta: f64, u: f64) -> f64 {
    // The tail that is smaller at the limits keeps the digits.
    let sign = if limits[0] > eta.exp() { 1.0 } else { -1.0 };
    let at = |k: f64| {
        if k.is_finite() || k < 0.0 {
            log_tail(k, eta, sign)
        } else {
            (0.5 - 0.5 * sign).ln()
        }
    };
    let target = log_sum_exp(&[at(limits[0]) + (-u).ln_1p(), at(limits[1] + 1.0) + u.ln()]);
    let (mean, z) = (eta.exp(), quantile(u));
    let guess = mean + z * mean.sqrt() + (z * z + 2.0) / 6.0;
    least_count(limits, guess, 1.0, |k| Ok(sign * at(k + 1.0) <= sign * target)).unwrap_or(f64::NAN)
}

kernel! {
    /// The `u` quantiles of counts with these `means`, by summing their probabilities from zero.
    fn summed_quantiles<F>(means: &[f64], u: &[f64], out: &mut [f64]) {
        for ((means, u), out) in means.chunks(RUN).zip(u.chunks(RUN)).zip(out.chunks_mut(RUN)) {
            let mut terms: Vec<f64> = means.iter().map(|mean| -mean).collect();
            exp_in_place(&mut terms);
            // Rounding may leave a sum a little short of 1.
            let mut left: Vec<f64> = u.iter().zip(&terms).map(|(u, term)| u.min(1.0 - 1e-13) - term).collect();
            for k in 1..4 * SUMMED as u32 {
                let (rate, mut is_short) = (f64::from(k).recip(), false);
                for (((left, term), mean), count) in left.iter_mut().zip(&mut terms).zip(means).zip(&mut *out) {
                    *count += if *left > 0.0 { 1.0 } else { 0.0 };
                    *term *= mean * rate;
                    *left -= *term;
                    is_short |= *left > 0.0;
                }
                if !is_short {
                    break;
                }
            }
        }
    }
}

impl Family for Poisson {
    fn name(&self) -> &'static str {
        "poisson"
    }

    fn predictors(&self) -> &'static [Predictor] {
        &PREDICTORS
    }

    fn properties(&self, _has_shape: &[bool]) -> Properties {
        Properties { is_count: true, is_normal: false, concavity: Concavity::Always, cost: 1.5 }
    }

    /// A count of k is like ln k seen with the variance 1/k. A range that holds zero has no lower end.
    fn nearest_box(&self, [lower, upper]: [f64; 2], _later: &[f64]) -> NormalBox {
        let largest = if upper.is_finite() { upper } else { lower };
        NormalBox {
            ends: [lower.max(0.0).ln(), upper.max(1.0).ln()],
            sd: largest.max(1.0).sqrt().recip(),
        }
    }

    fn at(&self, _shapes: &[Option<Lanes>]) -> Box<dyn Distribution> {
        Box::new(Poisson)
    }
}

impl Distribution for Poisson {
    fn terms(&self, events: &Events, at: &Predictors, needs: Needs) -> Terms {
        let (rows, eta, sign) = (at.rows(), at.first(), &events.sign);
        let end = |i: usize| sign[i] * events.lower[i];
        if events.extent == Extent::HalfLine {
            // P(y ≥ k) rises with η at the rate k P(y = k).
            let split = |i: usize| end(i) + f64::from(sign[i] < 0.0);
            let log = table(rows, |i, l| log_tail(split(i), eta[i][l], sign[i]));
            let slope = |i: usize, l: usize| {
                sign[i]
                    * split(i).max(0.0)
                    * (log_mass(split(i).max(0.0), eta[i][l]) - log[i][l]).min(700.0).exp()
            };
            let slopes = (0..needs.slopes).map(|_| table(rows, slope)).collect();
            return Terms { log, slopes, ..Terms::default() };
        }
        let mean = exp(eta.clone());
        let constants: Vec<[f64; 2]> = (0..if needs.log { rows } else { 0 })
            .map(|i| {
                [
                    end(i).max(1.0).ln(),
                    if end(i) < 0.0 { f64::NEG_INFINITY } else { log_peak(end(i)) },
                ]
            })
            .collect();
        let log = table(constants.len(), |i, l| {
            constants[i][1] + (end(i) * (eta[i][l] - constants[i][0]) + (end(i) - mean[i][l]))
        });
        let slopes = (0..needs.slopes).map(|_| table(rows, |i, l| end(i) - mean[i][l])).collect();
        Terms { log, slopes, ..Terms::default() }
    }

    fn mean(&self, at: &Predictors) -> Vec<Lanes> {
        exp(at.first())
    }

    /// k P(y = k) is μ P(y = k − 1), so the mean needs only the probability of the event moved down by one.
    fn mean_given(&self, events: &Events, at: &Predictors, log: &[Lanes]) -> Vec<Lanes> {
        let lower =
            events.lower.iter().zip(&events.sign).map(|(lower, sign)| lower - sign).collect();
        let moved = censored(self, true, (&Events { lower, ..events.clone() }, at), Needs::LOG).log;
        let eta = at.first();
        table(at.rows(), |i, l| (eta[i][l] + moved[i][l] - log[i][l]).exp())
    }

    fn quantiles(&self, limits: [f64; 2], at: &Predictors, u: &[Lanes]) -> Vec<Lanes> {
        let eta = at.first();
        let means = exp(eta.clone());
        let is_whole = limits[0] <= 0.0 && limits[1] == f64::INFINITY;
        if is_whole && means.as_flattened().iter().all(|&mean| mean < SUMMED) {
            let mut counts = vec![ZERO; at.rows()];
            summed_quantiles(means.as_flattened(), u.as_flattened(), counts.as_flattened_mut());
            return counts;
        }
        table(at.rows(), |i, l| quantile_within(limits, eta[i][l], u[i][l]))
    }

    /// P(y = 0) is exp(−exp(η)), which is the tail of an extreme-value law.
    fn feature_width(&self) -> f64 {
        0.65
    }
}

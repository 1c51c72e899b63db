//! The maximum-likelihood mean and sd of one censored normal sample, which scale the default prior.
//!
//! In Olsen's (1978) parameters, mean/sd and 1/sd, the log-likelihood is concave.

use crate::normal::{interval, Bound};
use nalgebra::{Matrix2, Vector2};
use std::collections::BTreeMap;

/// The sample, standardised.
struct CensoredSample {
    /// The count, sum and sum of squares of the values seen exactly.
    points: [f64; 3],
    censored: Vec<(Bound, f64)>,
}

impl CensoredSample {
    /// The log-likelihood and its gradient.
    fn at(&self, olsen: Vector2<f64>) -> (f64, Vector2<f64>) {
        let ([count, sum, squares], location, precision) = (self.points, olsen[0], olsen[1]);
        let mut value = count * precision.ln()
            - 0.5
                * (precision * precision * squares - 2.0 * precision * location * sum
                    + count * location * location);
        let mut gradient = Vector2::new(
            precision * sum - count * location,
            count / precision - precision * squares + location * sum,
        );
        for &(bound, weight) in &self.censored {
            let m =
                interval(precision * bound.lower - bound.sign * location, precision * bound.width);
            value += weight * m.log_mass;
            gradient += weight
                * Vector2::new(
                    bound.sign * m.mean,
                    (m.shrink - m.mean * (m.mean + bound.sign * location)) / precision,
                );
        }
        (value, gradient)
    }

    fn maximise(&self, mut olsen: Vector2<f64>, scale_is_free: bool) -> Option<Vector2<f64>> {
        for _ in 0..200 {
            let (value, mut gradient) = self.at(olsen);
            let steps = [Vector2::new(1e-5, 0.0), Vector2::new(0.0, 1e-5 * olsen[1])];
            let mut curvature = Matrix2::from_columns(
                &steps.map(|step| (gradient - self.at(olsen + step).1) / step.sum()),
            );
            if !scale_is_free {
                (gradient[1], curvature) = (0.0, Matrix2::new(curvature[0], 0.0, 0.0, 1.0));
            }
            let step = curvature.try_inverse()? * gradient;
            if step[0].abs() < 1e-7 * (1.0 + olsen[0].abs()) && step[1].abs() < 1e-7 * olsen[1] {
                return Some(olsen + step);
            }
            let mut trials = (0..40).map(|halvings| olsen + step * 0.5f64.powi(halvings));
            olsen = trials.find(|trial| {
                trial[1] > 1e-9 && self.at(*trial).0 >= value - 1e-12 * value.abs()
            })?;
        }
        None
    }
}

/// A normal fitted to censored values.
pub struct NormalFit {
    /// Its mean.
    pub mean: f64,
    /// Its sd.
    pub sd: f64,
}

/// The mean and sd, or `None` if the likelihood has no finite maximum. `known_sd` fixes the sd.
pub fn censored_moments(
    lower: &[f64],
    upper: &[f64],
    weights: Option<&[f64]>,
    known_sd: Option<f64>,
) -> Option<NormalFit> {
    let rows = || {
        lower
            .iter()
            .zip(upper)
            .enumerate()
            .map(|(i, (&lower, &upper))| (lower, upper, weights.map_or(1.0, |weights| weights[i])))
            .filter(|row| row.2 > 0.0 && (row.0.is_finite() || row.1.is_finite()))
    };
    let (highest_lower, lowest_upper) =
        rows().fold((f64::NEG_INFINITY, f64::INFINITY), |(high, low), row| {
            (if row.0 > high { row.0 } else { high }, if row.1 < low { row.1 } else { low })
        });
    // If all the intervals share a point, the likelihood rises as the sd shrinks towards it.
    if !(highest_lower + lowest_upper).is_finite()
        || (known_sd.is_none() && highest_lower <= lowest_upper)
    {
        return None;
    }
    let (centre, scale) = (
        0.5 * (highest_lower + lowest_upper),
        known_sd.unwrap_or(0.25 * (highest_lower - lowest_upper)),
    );
    let (mut points, mut distinct) = ([0.0; 3], BTreeMap::new());
    for (lower, upper, weight) in rows() {
        if lower == upper {
            let value = (lower - centre) / scale;
            points = [
                points[0] + weight,
                points[1] + weight * value,
                points[2] + weight * value * value,
            ];
        } else {
            *distinct.entry((lower.to_bits(), upper.to_bits())).or_insert(0.0) += weight;
        }
    }
    let censored = distinct
        .into_iter()
        .map(|((lower, upper), weight)| {
            (
                Bound::new(f64::from_bits(lower), f64::from_bits(upper)).standardise(centre, scale),
                weight,
            )
        })
        .collect();
    let olsen =
        CensoredSample { points, censored }.maximise(Vector2::new(0.0, 1.0), known_sd.is_none())?;
    Some(NormalFit { mean: centre + scale * olsen[0] / olsen[1], sd: scale / olsen[1] })
}

//! The quantiles of a unit's first row over the whole posterior, given the other rows' bounds.

use super::unit::{FirstRowSummary, Unit};
use crate::error::Result;
use crate::family::least_count;
use crate::normal::{quantile, Bound};

/// The miss, on the probit scale, at which a search ends.
const TOLERANCE: f64 = 1e-5;
const MOST_STEPS: usize = 60;

/// The x at which the distribution function `below` reaches a `probability` under ½. It is nearly linear on
/// the probit scale, so secant steps inside a bracket need only a few passes. The distribution lies within the
/// `bracket`, and has about this `centre` and `sd`.
fn lower_quantile(
    probability: f64,
    (centre, sd): (f64, f64),
    mut bracket: [f64; 2],
    mut below: impl FnMut(f64) -> Result<f64>,
) -> Result<f64> {
    let (target, margin) =
        (quantile(probability.max(1e-150)), 0.1 * sd.min(bracket[1] - bracket[0]));
    let start = (centre + sd * target).max(bracket[0] + margin).min(bracket[1] - margin);
    let (mut x, mut rate, mut last) = (start, sd, None);
    for _ in 0..MOST_STEPS {
        let miss = quantile(below(x)?.clamp(1e-160, 1.0 - 1e-15)) - target;
        bracket[if miss < 0.0 { 0 } else { 1 }] = x;
        rate = last
            .replace((x, miss))
            .map(|(before, missed): (f64, f64)| (x - before) / (miss - missed))
            .filter(|rate| *rate > 0.0 && rate.is_finite())
            .unwrap_or(rate);
        let reach = 10.0 * (sd + (x - start).abs());
        let next = x - (rate * miss).max(-reach).min(reach);
        let is_inside = next >= bracket[0] && next <= bracket[1];
        x = if is_inside { next } else { 0.5 * (bracket[0] + bracket[1]) };
        if miss.abs() < TOLERANCE {
            break;
        }
    }
    Ok(x)
}

/// A quantile for each of the `probabilities`. That of a count is the least one that has so much probability
/// at or below it.
pub fn quantiles(mut unit: Unit, probabilities: &[f64]) -> Result<Vec<f64>> {
    let FirstRowSummary { log_total, centre, sd, limits, count_link } =
        unit.summarise_first_row()?;
    // The probability that sign · y is at most x. Each search works in the nearer tail, which has the digits.
    let mut below = |sign: f64, x: f64| {
        unit.bound_first_row(Bound { sign: -sign, lower: -x, width: f64::INFINITY });
        Ok((unit.average(false)?.log_prob - log_total).exp())
    };
    let solve = |&probability: &f64| {
        let (sign, tail) =
            if probability < 0.5 { (1.0, probability) } else { (-1.0, 1.0 - probability) };
        let Some(link) = count_link else {
            let bracket = if sign > 0.0 { limits } else { [-limits[1], -limits[0]] };
            return Ok(
                sign * lower_quantile(tail, (sign * centre, sd), bracket, |x| below(sign, x))?
            );
        };
        let guess = link.average(centre + sign * sd * quantile(tail.max(1e-150)), 0.0);
        least_count(limits, guess, 0.1 * sd * guess, |k| {
            Ok(if sign > 0.0 { below(1.0, k)? >= tail } else { below(-1.0, -k - 1.0)? <= tail })
        })
    };
    probabilities.iter().map(solve).collect()
}

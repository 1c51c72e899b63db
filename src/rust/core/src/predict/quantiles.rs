//! The quantiles of a unit's first row over the whole posterior, given the other rows' bounds.

use super::unit::{FirstRowSummary, Unit};
use crate::error::Result;
use crate::family::least_count;
use crate::normal::{quantile, Bound};

/// The miss, on the probit scale, at which the search for a continuous quantile ends.
const TOLERANCE: f64 = 1e-5;
const MOST_STEPS: usize = 60;
/// From this sd on, secant steps bring a count's search closer than bisection would in as many passes.
const WIDE_COUNT: f64 = 30.0;

/// The x at which the distribution function `below` reaches a `probability` under ½. It is nearly linear on
/// the probit scale, so secant steps inside a bracket need only a few passes. The distribution lies within the
/// `bracket`, and has about this `centre` and `sd`. The search ends after a step between two points that
/// `is_last` accepts, given the miss at the first.
fn lower_quantile(
    probability: f64,
    (centre, sd): (f64, f64),
    mut bracket: [f64; 2],
    is_last: impl Fn([f64; 2], f64) -> bool,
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
        let from = std::mem::replace(
            &mut x,
            if is_inside { next } else { 0.5 * (bracket[0] + bracket[1]) },
        );
        if is_last([from, x], miss) {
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
        let start = (sign * centre, sd);
        let Some(link) = count_link else {
            let bracket = if sign > 0.0 { limits } else { [-limits[1], -limits[0]] };
            let is_close = |_, miss: f64| miss.abs() < TOLERANCE;
            return Ok(sign * lower_quantile(tail, start, bracket, is_close, |x| below(sign, x))?);
        };
        // A count's secant steps are on the scale of its predictor, where it is nearer to normal.
        let count = |x: f64| link.average(sign * x, 0.0).min(1e15);
        let mut x = start.0 + sd * quantile(tail.max(1e-150));
        if sd * count(x) > WIDE_COUNT {
            let is_close = |[from, to]: [f64; 2], _| (count(to) - count(from)).abs() < 2.0;
            let anywhere = [f64::NEG_INFINITY, f64::INFINITY];
            x = lower_quantile(tail, start, anywhere, is_close, |x| below(sign, sign * count(x)))?;
        }
        least_count(limits, count(x), 1.0, |k| {
            Ok(if sign > 0.0 { below(1.0, k)? >= tail } else { below(-1.0, -k - 1.0)? <= tail })
        })
    };
    probabilities.iter().map(solve).collect()
}

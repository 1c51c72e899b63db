//! The mean, sd and quantiles of draws.

use crate::normal::quantile;
use crate::simd::sum_about;

/// Which quantiles to find.
#[derive(Clone, Copy, Debug)]
pub struct Quantiles<'a> {
    /// Their probabilities.
    pub probabilities: &'a [f64],
    /// Whether each is one of the draws (R's type 1), and not between two (type 7).
    pub are_draws: bool,
}

/// Of one quantity.
#[derive(Clone, Debug)]
pub struct DrawSummary {
    /// Its mean.
    pub mean: f64,
    /// Its variance.
    pub variance: f64,
    /// Its quantiles, for which missing draws are left out.
    pub quantiles: Vec<f64>,
}

/// The values below `limit`, after multiplying by `sign`. The loop has no branch to mispredict.
fn signed_below(values: &[f64], sign: f64, limit: f64) -> Vec<f64> {
    let (mut kept, mut count) = (vec![0.0; values.len() + 1], 0);
    for value in values {
        kept[count] = sign * value;
        count += usize::from(sign * value <= limit);
    }
    kept.truncate(count);
    kept
}

/// The values of ranks `low` and `high`, which is the same or the next. A normal with these moments
/// says which few are worth ordering.
pub fn of_ranks(values: &[f64], [low, high]: [usize; 2], mean: f64, sd: f64) -> [f64; 2] {
    let last = values.len() - 1;
    let (sign, near, far) =
        if 2 * low < last { (1.0, low, high) } else { (-1.0, last - high, last - low) };
    let guess = sign * mean + sd * (quantile((far as f64 + 1.0) / (last as f64 + 2.0)) + 0.25);
    let mut few = signed_below(values, sign, guess);
    if few.len() <= far {
        few = signed_below(values, sign, f64::INFINITY);
    }
    let (before, &mut outer, _) = few.select_nth_unstable_by(far, f64::total_cmp);
    let inner =
        if near == far { outer } else { before.iter().copied().fold(f64::NEG_INFINITY, f64::max) };
    if sign > 0.0 {
        [inner, outer]
    } else {
        [-outer, -inner]
    }
}

/// Summarises `draws`.
pub fn summarise(draws: &[f64], wanted: Quantiles) -> DrawSummary {
    let mean = sum_about(draws, 0.0, 1) / draws.len() as f64;
    let variance = sum_about(draws, mean, 2) / (draws.len() as f64 - 1.0);
    let known = mean.is_nan().then(|| signed_below(draws, 1.0, f64::INFINITY));
    let values = known.as_deref().unwrap_or(draws);
    let at = |&probability: &f64| {
        let Some(last) = values.len().checked_sub(1) else { return f64::NAN };
        let place = if wanted.are_draws {
            ((last + 1) as f64 * probability - 1.0 - 1e-9).ceil().max(0.0)
        } else {
            last as f64 * probability
        };
        let ranks = [place as usize, place.ceil() as usize].map(|rank| rank.min(last));
        let [low, high] = of_ranks(values, ranks, mean, variance.sqrt());
        if low == high {
            low
        } else {
            (1.0 - place.fract()) * low + place.fract() * high
        }
    };
    DrawSummary { mean, variance, quantiles: wanted.probabilities.iter().map(at).collect() }
}

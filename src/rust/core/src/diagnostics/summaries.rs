//! The mean, sd and quantiles of draws.

use crate::normal::quantile;
use crate::simd::{kernel, sum_about};
use std::ops::Range;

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

/// How many sds beyond a normal's quantile the search for a rank looks at first.
const MARGIN: f64 = 0.2;

kernel! {
    /// How many of the values times `sign` are below the first of two `limits`, and a bit for each value that
    /// says whether it lies between them.
    fn marks_between<F>(values: &[f64], sign: f64, limits: [f64; 2]) -> (usize, Vec<u64>) {
        let (mut below, mut marks) = (0, vec![0; values.len().div_ceil(64)]);
        for (run, marks) in values.chunks(64).zip(&mut marks) {
            let (mut low, mut reached) = (0u64, 0u64);
            for (bit, value) in run.iter().enumerate() {
                low |= u64::from(sign * value < limits[0]) << bit;
                reached |= u64::from(sign * value <= limits[1]) << bit;
            }
            (below, *marks) = (below + low.count_ones() as usize, reached & !low);
        }
        (below, marks)
    }
}

/// An integer that is ordered as `value` is, and quicker to compare.
pub(super) fn order_key(value: f64) -> u64 {
    let bits = value.to_bits();
    bits ^ ((bits as i64 >> 63) as u64 | 1 << 63)
}

/// The places of the values that have these `ranks`, in rising order. None may be NaN. A normal of this mean
/// and variance says which few are worth ordering.
pub fn ranked(values: &[f64], ranks: Range<usize>, [mean, variance]: [f64; 2]) -> Vec<usize> {
    let count = values.len();
    let from_below = ranks.start + ranks.end <= count;
    let (sign, own) =
        if from_below { (1.0, ranks) } else { (-1.0, count - ranks.end..count - ranks.start) };
    let limit = |rank: usize, margin: f64| {
        sign * mean + variance.sqrt() * (quantile(rank as f64 / (count as f64 + 1.0)) + margin)
    };
    // The first values are so far apart that a normal says little of them.
    let low = if own.start < 32 { f64::NEG_INFINITY } else { limit(own.start, -MARGIN) };
    let (mut limits, widest) = ([low, limit(own.end, MARGIN)], [f64::NEG_INFINITY, f64::INFINITY]);
    let (below, marks) = loop {
        let (below, marks) = marks_between(values, sign, limits);
        let reached = below + marks.iter().map(|run| run.count_ones() as usize).sum::<usize>();
        match (below > own.start, reached < own.end) {
            (true, _) => limits[0] = widest[0],
            (_, true) if limits[1] != widest[1] => limits[1] = widest[1],
            _ => break (below, marks),
        }
    };
    let (own, mut few) = (own.start - below..own.end - below, Vec::with_capacity(256));
    for (run, mut marks) in marks.into_iter().enumerate() {
        while marks != 0 {
            let place = 64 * run + marks.trailing_zeros() as usize;
            few.push((order_key(sign * values[place]), place));
            marks &= marks - 1;
        }
    }
    few.select_nth_unstable_by_key(own.end - 1, |entry| entry.0);
    few[..own.end].select_nth_unstable_by_key(own.start, |entry| entry.0);
    few[own.clone()].sort_unstable_by_key(|entry| entry.0);
    let mut places: Vec<usize> = few[own].iter().map(|entry| entry.1).collect();
    if !from_below {
        places.reverse();
    }
    places
}

/// The mean and the variance of `draws`.
pub fn mean_and_variance(draws: &[f64]) -> [f64; 2] {
    let mean = sum_about(draws, 0.0, 1) / draws.len() as f64;
    [mean, sum_about(draws, mean, 2) / (draws.len() as f64 - 1.0)]
}

/// Summarises `draws`.
pub fn summarise(draws: &[f64], wanted: Quantiles) -> DrawSummary {
    let [mean, variance] = mean_and_variance(draws);
    let known: Option<Vec<f64>> =
        mean.is_nan().then(|| draws.iter().copied().filter(|x| !x.is_nan()).collect());
    let values = known.as_deref().unwrap_or(draws);
    let at = |&probability: &f64| {
        let Some(last) = values.len().checked_sub(1) else { return f64::NAN };
        let place = if wanted.are_draws {
            ((last + 1) as f64 * probability - 1.0 - 1e-9).ceil().max(0.0)
        } else {
            last as f64 * probability
        };
        let [low, high] = [place as usize, place.ceil() as usize].map(|rank| rank.min(last));
        let places = ranked(values, low..high + 1, [mean, variance]);
        let [low, high] = [places[0], places[high - low]].map(|place| values[place]);
        if low == high {
            low
        } else {
            (1.0 - place.fract()) * low + place.fract() * high
        }
    };
    DrawSummary { mean, variance, quantiles: wanted.probabilities.iter().map(at).collect() }
}

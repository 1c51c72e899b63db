//! The mean, sd and quantiles of draws.

use crate::normal::quantile;
use crate::simd::sum_about;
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

/// The places of the values that have these `ranks`, in rising order. None may be NaN. A normal of this mean
/// and variance says which few are worth ordering.
pub fn ranked(values: &[f64], ranks: Range<usize>, [mean, variance]: [f64; 2]) -> Vec<usize> {
    let count = values.len();
    let from_below = ranks.start + ranks.end <= count;
    let (sign, own) =
        if from_below { (1.0, ranks) } else { (-1.0, count - ranks.end..count - ranks.start) };
    // This loop has no branch to mispredict.
    let up_to = |limit: f64| {
        let (mut places, mut kept) = (vec![0u32; count + 1], 0);
        for (place, value) in values.iter().enumerate() {
            places[kept] = place as u32;
            kept += usize::from(sign * value <= limit);
        }
        let entry = |&place: &u32| (sign * values[place as usize], place as usize);
        places[..kept].iter().map(entry).collect::<Vec<_>>()
    };
    let reach = quantile(own.end as f64 / (count as f64 + 1.0)) + 0.25;
    let mut few = up_to(sign * mean + variance.sqrt() * reach);
    if few.len() < own.end {
        few = up_to(f64::INFINITY);
    }
    let order = |a: &(f64, usize), b: &(f64, usize)| a.0.total_cmp(&b.0);
    few.select_nth_unstable_by(own.end - 1, order);
    few[..own.end].select_nth_unstable_by(own.start, order);
    few[own.clone()].sort_unstable_by(order);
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

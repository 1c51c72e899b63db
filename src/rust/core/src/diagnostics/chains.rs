//! Rank-normalised split R-hat and effective sample sizes (Vehtari, Gelman, Simpson, Carpenter and
//! Bürkner 2021), and nested R-hat for many short chains (Margossian and others 2024).

use crate::error::Result;
use crate::linalg::{column, View};
use crate::normal::quantile;
use crate::simd::{dot, extremes, kernel, sum_about};
use crate::work;

/// How well one quantity has mixed. All are NaN if it is constant or the chains are too short.
#[derive(Clone, Copy, Debug)]
pub struct Mixing {
    /// The greater of R-hat for its location and for its spread.
    pub rhat: f64,
    /// The effective sample size of its normal scores.
    pub bulk: f64,
    /// The lesser of those for its 5% and 95% quantiles.
    pub tail: f64,
}

impl Mixing {
    /// From the `means` of half-chains of this `length`, and their mean squared distance from those
    /// means. It sees only location, so `tail` repeats `bulk`. That comes from the variance of the means,
    /// and so is as noisy as a chi-square on one degree of freedom fewer than there are halves.
    pub fn of_halves(means: Vec<f64>, spread: f64, length: usize, nesting: Nesting) -> Mixing {
        let (count, n, between) = (means.len() as f64, length as f64, variance(&means));
        let (within, total) = (spread * n / (n - 1.0), spread + between);
        let rhat = Halves { centred: Vec::new(), means, length, within, total }.rhat(nesting);
        let size = count * total / between;
        Mixing { rhat, bulk: size, tail: size }
    }
}

fn mean(values: &[f64]) -> f64 {
    sum_about(values, 0.0, 1) / values.len() as f64
}

fn variance(values: &[f64]) -> f64 {
    sum_about(values, mean(values), 2) / (values.len() as f64 - 1.0)
}

/// What R-hat compares.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Nesting {
    /// Each half of each chain.
    Split,
    /// Groups of this many consecutive chains, each group from one start.
    Superchains(usize),
}

/// Half-chains of one length, each about its own mean.
struct Halves {
    /// Every half's first value, then every half's second, and so on. A lag's products are then one long sum.
    centred: Vec<f64>,
    means: Vec<f64>,
    length: usize,
    /// The mean variance within halves, and the estimate of the total variance.
    within: f64,
    total: f64,
}

kernel! {
    /// Takes each half's mean from `values`, which are laid out as [`Halves::centred`], and writes it.
    fn centre<F>(values: &mut [f64], means: &mut [f64]) {
        let length = (values.len() / means.len()) as f64;
        for draw in values.chunks_exact(means.len()) {
            means.iter_mut().zip(draw).for_each(|(sum, value)| *sum += value);
        }
        means.iter_mut().for_each(|sum| *sum /= length);
        for draw in values.chunks_exact_mut(means.len()) {
            draw.iter_mut().zip(means.iter()).for_each(|(value, mean)| *value -= mean);
        }
    }
}

/// The runs of `values` of this `length` at each of the `starts`, laid out as [`Halves::centred`].
fn interleaved(values: &[f64], starts: &[usize], length: usize) -> Vec<f64> {
    let mut all = vec![0.0; starts.len() * length];
    for (k, draw) in all.chunks_exact_mut(starts.len()).enumerate() {
        draw.iter_mut().zip(starts).for_each(|(value, start)| *value = values[start + k]);
    }
    all
}

impl Halves {
    /// From `values` that are laid out as [`Self::centred`].
    fn new(mut values: Vec<f64>, length: usize) -> Halves {
        let (n, mut means) = (length as f64, vec![0.0; values.len() / length]);
        centre(&mut values, &mut means);
        let halves = means.len() as f64;
        let between =
            sum_about(&means, sum_about(&means, 0.0, 1) / halves, 2) / (halves - 1.0).max(1.0);
        let within = dot(&values, &values) / (halves * (n - 1.0));
        Halves { centred: values, means, length, within, total: within * (n - 1.0) / n + between }
    }

    fn rhat(&self, nesting: Nesting) -> f64 {
        let Nesting::Superchains(chains) = nesting else {
            return (self.total / self.within).sqrt();
        };
        let groups = || self.means.chunks_exact(2 * chains);
        let [centres, spreads]: [Vec<f64>; 2] =
            [groups().map(mean).collect(), groups().map(variance).collect()];
        (1.0 + variance(&centres) / (mean(&spreads) + self.within)).sqrt()
    }

    /// Geyer's initial monotone sequence, on autocorrelations pooled over the halves.
    fn effective_size(&self) -> Result<f64> {
        let count = self.centred.len() as f64;
        let correlation = |lag: usize| {
            let later = self.centred.get(lag * self.means.len()..).unwrap_or_default();
            1.0 - (self.within - dot(later, &self.centred) / count) / self.total
        };
        let (mut lag, mut even, mut pair) = (0, 1.0, 1.0 + correlation(1));
        let (mut sum, mut ceiling) = (0.0, f64::INFINITY);
        while lag + 5 < self.length && pair > 0.0 {
            work::check()?;
            ceiling = ceiling.min(pair);
            sum += ceiling;
            lag += 2;
            even = correlation(lag);
            pair = even + correlation(lag + 1);
        }
        let time = 2.0 * sum - 1.0 + if pair >= 0.0 { even } else { even.max(0.0) };
        Ok(if self.total > 0.0 { count / time.max(1.0 / count.log10()) } else { f64::NAN })
    }
}

/// The effective size for the mean of `values`, which are whole `chains` of one length.
pub fn effective_size(values: Vec<f64>, chains: usize) -> Result<f64> {
    let length = values.len() / chains;
    let starts: Vec<usize> = (0..chains).map(|chain| chain * length).collect();
    Halves::new(interleaved(&values, &starts, length), length).effective_size()
}

/// Some values in rising order, and the place that each had.
struct Ranked {
    values: Vec<f64>,
    places: Vec<usize>,
}

impl Ranked {
    /// Two passes of counting sort the values by their cell in a fine grid over their range. That takes a third
    /// of the time of comparisons, which are left only the few cells whose values are out of order.
    fn new(values: &[f64]) -> Ranked {
        const DIGITS: usize = 1 << 11;
        let [low, high] = extremes(values);
        let rate = (DIGITS * DIGITS - 1) as f64 / (high - low);
        let cell = |value: f64| (((value - low) * rate) as u32 as usize).min(DIGITS * DIGITS - 1);
        let cells: Vec<usize> = values.iter().map(|&value| cell(value)).collect();
        let [mut fine, mut coarse] = [[0; DIGITS]; 2];
        for cell in &cells {
            fine[cell % DIGITS] += 1;
            coarse[cell / DIGITS % DIGITS] += 1;
        }
        let (mut before_fine, mut before_coarse) = (0, 0);
        for (fine, coarse) in fine.iter_mut().zip(&mut coarse) {
            before_fine += std::mem::replace(fine, before_fine);
            before_coarse += std::mem::replace(coarse, before_coarse);
        }
        let [mut by_fine, mut places] = [(); 2].map(|()| vec![0; values.len()]);
        for (place, cell) in cells.iter().enumerate() {
            by_fine[fine[cell % DIGITS]] = place;
            fine[cell % DIGITS] += 1;
        }
        for place in by_fine {
            let next = &mut coarse[cells[place] / DIGITS % DIGITS];
            places[*next] = place;
            *next += 1;
        }
        let mut sorted: Vec<f64> = places.iter().map(|&place| values[place]).collect();
        for k in 1..sorted.len() {
            if sorted[k] < sorted[k - 1] {
                let before = |end: usize| places.partition_point(|&place| cells[place] < end);
                let shared = before(cells[places[k]])..before(cells[places[k]] + 1);
                places[shared.clone()].sort_unstable_by(|&a, &b| values[a].total_cmp(&values[b]));
                shared.for_each(|k| sorted[k] = values[places[k]]);
            }
        }
        Ranked { values: sorted, places }
    }

    /// The distances from `centre`. The greatest that is left is always at one end of the values.
    fn folded(&self, centre: f64) -> Ranked {
        let distances: Vec<f64> = self.values.iter().map(|value| (value - centre).abs()).collect();
        let count = distances.len();
        let (mut values, mut places, mut low) = (vec![0.0; count], vec![0; count], 0);
        for (left, (value, place)) in values.iter_mut().zip(&mut places).enumerate().rev() {
            let is_low = usize::from(distances[low].to_bits() > distances[low + left].to_bits());
            let taken = low + left * (1 - is_low);
            (*value, *place) = (distances[taken], self.places[taken]);
            low += is_low;
        }
        Ranked { values, places }
    }

    /// Each value's normal score, with ties at their mean rank. `by_rank` is a result of [`rank_scores`].
    fn scores(&self, by_rank: &[f64]) -> Vec<f64> {
        let count = self.values.len();
        // Refused moves make ties at random, so these loops find a tie's first and last rank without a branch.
        let (mut firsts, mut first) = (vec![0; count], 0);
        for (k, pair) in self.values.windows(2).enumerate() {
            first = first.max((k + 1) * usize::from(pair[0] != pair[1]));
            firsts[k + 1] = first;
        }
        let (mut scores, mut last) = (vec![0.0; count], count - 1);
        for (k, (&first, &place)) in firsts.iter().zip(&self.places).enumerate().rev() {
            scores[place] = by_rank[first + last];
            last -= (last + 1 - k.max(1)) * usize::from(first == k);
        }
        scores
    }

    /// The quantile of R's default type.
    fn quantile(&self, probability: f64) -> f64 {
        let position = probability * (self.values.len() - 1) as f64;
        let (below, above) =
            (self.values[position as usize], self.values[position.ceil() as usize]);
        below + position.fract() * (above - below)
    }
}

/// The normal scores of the ranks 0, ½, 1 and so on, among `count` values.
fn rank_scores(count: usize) -> Vec<f64> {
    let score = |twice: usize| quantile((0.5 * twice as f64 + 0.625) / (count as f64 + 0.25));
    let lower: Vec<f64> = (0..count).map(score).collect();
    lower.iter().copied().chain(lower.iter().rev().skip(1).map(|score| -score)).collect()
}

/// The mixing of each column of `draws`, whose rows run chain after chain. The first chains may have
/// one draw more.
pub fn chain_diagnostics(draws: View, chains: usize, nesting: Nesting) -> Result<Vec<Mixing>> {
    let (each, longer) = (draws.nrows() / chains.max(1), draws.nrows() % chains.max(1));
    let length = each / 2;
    if length < 3 {
        return Ok(vec![Mixing { rhat: f64::NAN, bulk: f64::NAN, tail: f64::NAN }; draws.ncols()]);
    }
    let count = 2 * chains * length;
    let by_rank = rank_scores(count);
    let starts: Vec<usize> = (0..chains)
        .map(|chain| chain * each + chain.min(longer))
        .flat_map(|first| [first, first + each - length])
        .collect();
    work::try_map(0..draws.ncols(), |j| {
        let values = interleaved(column(draws, j), &starts, length);
        let ranked = Ranked::new(&values);
        if ranked.values[0] == ranked.values[count - 1] {
            return Ok(Mixing { rhat: f64::NAN, bulk: f64::NAN, tail: f64::NAN });
        }
        let bulk = Halves::new(ranked.scores(&by_rank), length);
        // Rounded as R rounds it, which decides whether the two middle values tie once folded.
        let median = 0.5 * (ranked.values[count / 2 - 1] + ranked.values[count / 2]);
        let folded = Halves::new(ranked.folded(median).scores(&by_rank), length);
        let tail = |probability: f64| {
            let limit = ranked.quantile(probability);
            Halves::new(values.iter().map(|&x| f64::from(x <= limit)).collect(), length)
                .effective_size()
        };
        Ok(Mixing {
            rhat: bulk.rhat(nesting).max(folded.rhat(nesting)),
            bulk: bulk.effective_size()?,
            tail: tail(0.05)?.min(tail(0.95)?),
        })
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{Checks, Random};

    /// Ties, and an outlier that puts all the other values in one cell of the grid.
    #[test]
    fn scores_are_those_of_the_ranks_by_counting() {
        let (mut checks, mut random) = (Checks::default(), Random::new(1));
        for outlier in [0.0, 1e6, -1e300] {
            let mut values = random.normals(400);
            (0..150).for_each(|_| values[random.below(400)] = values[random.below(400)]);
            values[7] = outlier;
            let (ranked, by_rank) = (Ranked::new(&values), rank_scores(400));
            let distances: Vec<f64> = values.iter().map(|value| (value - 0.3).abs()).collect();
            for (values, ranked) in [(&distances, &ranked.folded(0.3)), (&values, &ranked)] {
                let score = |value: &f64| {
                    let below = values.iter().filter(|&other| other < value).count() as f64;
                    let equal = values.iter().filter(|&other| other == value).count() as f64;
                    quantile((below + 0.5 * (equal + 1.0) - 0.375) / 400.25)
                };
                let want: Vec<f64> = values.iter().map(score).collect();
                checks.entries("scores", &ranked.scores(&by_rank), &want, 1e-11);
            }
        }
    }
}

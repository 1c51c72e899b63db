//! Rank-normalised split R-hat and effective sample sizes (Vehtari, Gelman, Simpson, Carpenter and
//! Bürkner 2021), and nested R-hat for many short chains (Margossian and others 2024).

use crate::error::Result;
use crate::linalg::{column, View};
use crate::normal::quantile;
use crate::simd::{dot, sum_about};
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
    centred: Vec<f64>,
    means: Vec<f64>,
    length: usize,
    /// The mean variance within halves, and the estimate of the total variance.
    within: f64,
    total: f64,
}

impl Halves {
    fn new(mut values: Vec<f64>, length: usize) -> Halves {
        let n = length as f64;
        let centre = |half: &mut [f64]| {
            let mean = sum_about(half, 0.0, 1) / n;
            half.iter_mut().for_each(|x| *x -= mean);
            mean
        };
        let means: Vec<f64> = values.chunks_exact_mut(length).map(centre).collect();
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
            1.0 - (self.within
                - self
                    .centred
                    .chunks_exact(self.length)
                    .map(|half| dot(&half[lag..], half))
                    .sum::<f64>()
                    / count)
                / self.total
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
    Halves::new(values, length).effective_size()
}

/// The values in rising order, each with its place. Integers that hold a value's leading bits and its
/// place sort several times faster than pairs, and leave little for the exact sort to do.
fn in_order(values: &[f64]) -> Vec<(f64, usize)> {
    let mask = values.len().next_power_of_two() as u64 - 1;
    let key =
        |(place, &value): (usize, &f64)| super::summaries::order_key(value) & !mask | place as u64;
    let mut keys: Vec<u64> = values.iter().enumerate().map(key).collect();
    keys.sort_unstable();
    let mut order: Vec<_> =
        keys.iter().map(|key| (values[(key & mask) as usize], (key & mask) as usize)).collect();
    order.sort_by(|a, b| a.0.total_cmp(&b.0));
    order
}

/// [`in_order`] for the distances from `centre`, given it for the values.
fn folded_order(order: &[(f64, usize)], centre: f64) -> Vec<(f64, usize)> {
    let (below, above) = order.split_at(order.partition_point(|entry| entry.0 < centre));
    let distance = |&(value, place): &(f64, usize)| ((value - centre).abs(), place);
    let mut folded: Vec<_> = below.iter().rev().chain(above).map(distance).collect();
    folded.sort_by(|a, b| a.0.total_cmp(&b.0));
    folded
}

/// Each value's normal score, with ties at their mean rank.
fn scores(order: &[(f64, usize)], untied: &[f64]) -> Vec<f64> {
    let (mut scores, mut rank) = (vec![0.0; order.len()], 0);
    for tied in order.chunk_by(|a, b| a.0 == b.0) {
        let score = if tied.len() == 1 {
            untied[rank]
        } else {
            score(rank as f64 + 0.5 * (tied.len() - 1) as f64, order.len())
        };
        tied.iter().for_each(|&(_, i)| scores[i] = score);
        rank += tied.len();
    }
    scores
}

fn score(rank: f64, count: usize) -> f64 {
    quantile((rank + 0.625) / (count as f64 + 0.25))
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
    let untied: Vec<f64> = (0..count).map(|rank| score(rank as f64, count)).collect();
    work::try_map(0..draws.ncols(), |j| {
        let starts = (0..chains)
            .map(|chain| chain * each + chain.min(longer))
            .flat_map(|first| [first, first + each - length]);
        let values: Vec<f64> =
            starts.flat_map(|first| &column(draws, j)[first..first + length]).copied().collect();
        let order = in_order(&values);
        let sorted: Vec<f64> = order.iter().map(|entry| entry.0).collect();
        let at = |probability: f64| {
            let position = probability * (count - 1) as f64;
            sorted[position as usize]
                + position.fract() * (sorted[position.ceil() as usize] - sorted[position as usize])
        };
        let bulk = Halves::new(scores(&order, &untied), length);
        // Rounded as R rounds it, which decides whether the two middle values tie once folded.
        let median = 0.5 * (sorted[count / 2 - 1] + sorted[count / 2]);
        let folded = Halves::new(scores(&folded_order(&order, median), &untied), length);
        let tail = |limit: f64| {
            Halves::new(values.iter().map(|&x| f64::from(x <= limit)).collect(), length)
                .effective_size()
        };
        if sorted[0] == sorted[count - 1] {
            return Ok(Mixing { rhat: f64::NAN, bulk: f64::NAN, tail: f64::NAN });
        }
        Ok(Mixing {
            rhat: bulk.rhat(nesting).max(folded.rhat(nesting)),
            bulk: bulk.effective_size()?,
            tail: tail(at(0.05))?.min(tail(at(0.95))?),
        })
    })
}

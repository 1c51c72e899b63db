//! Rank-normalised split R-hat and effective sample sizes (Vehtari, Gelman, Simpson, Carpenter and
//! Bürkner 2021).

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

/// Half-chains of one length, each about its own mean.
struct Halves {
    centred: Vec<f64>,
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
        let between = sum_about(&means, sum_about(&means, 0.0, 1) / halves, 2) / (halves - 1.0);
        let within = dot(&values, &values) / (halves * (n - 1.0));
        Halves { centred: values, length, within, total: within * (n - 1.0) / n + between }
    }

    fn rhat(&self) -> f64 {
        (self.total / self.within).sqrt()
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

/// Each value's normal score, with ties at their mean rank, and the values in order.
fn scores(values: &[f64], untied: &[f64]) -> (Vec<f64>, Vec<f64>) {
    let mut order: Vec<(f64, u32)> = values.iter().copied().zip(0..).collect();
    order.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
    let (mut scores, mut rank) = (vec![0.0; values.len()], 0);
    for tied in order.chunk_by(|a, b| a.0 == b.0) {
        let score = if tied.len() == 1 {
            untied[rank]
        } else {
            score(rank as f64 + 0.5 * (tied.len() - 1) as f64, values.len())
        };
        tied.iter().for_each(|&(_, i)| scores[i as usize] = score);
        rank += tied.len();
    }
    (scores, order.into_iter().map(|entry| entry.0).collect())
}

fn score(rank: f64, count: usize) -> f64 {
    quantile((rank + 0.625) / (count as f64 + 0.25))
}

/// The mixing of each column of `draws`, whose rows run chain after chain. The first chains may have
/// one draw more.
pub fn chain_diagnostics(draws: View, chains: usize) -> Result<Vec<Mixing>> {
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
        let (normal, sorted) = scores(&values, &untied);
        let at = |probability: f64| {
            let position = probability * (count - 1) as f64;
            sorted[position as usize]
                + position.fract() * (sorted[position.ceil() as usize] - sorted[position as usize])
        };
        let (bulk, median) = (Halves::new(normal, length), at(0.5));
        let folded = Halves::new(
            scores(&values.iter().map(|x| (x - median).abs()).collect::<Vec<_>>(), &untied).0,
            length,
        );
        let tail = |limit: f64| {
            Halves::new(values.iter().map(|&x| f64::from(x <= limit)).collect(), length)
                .effective_size()
        };
        if sorted[0] == sorted[count - 1] {
            return Ok(Mixing { rhat: f64::NAN, bulk: f64::NAN, tail: f64::NAN });
        }
        Ok(Mixing {
            rhat: bulk.rhat().max(folded.rhat()),
            bulk: bulk.effective_size()?,
            tail: tail(at(0.05))?.min(tail(at(0.95))?),
        })
    })
}

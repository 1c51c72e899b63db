//! Rejection sampling from a weighted sum of targets, in batches.
//!
//! A proposal picks a target in proportion to its weight times its envelope's mass. Accepted draws
//! then follow the weighted sum exactly, although no target's own mass is known. The number of
//! proposals depends only on counts of successes, so stopping does not bias the draws.

use crate::error::{lost, Result};
use crate::limits::Limits;
use crate::linalg::Matrix;
use crate::normal::log_sum_exp;
use crate::work::{self, Seed, Stream};
use rand::seq::SliceRandom;
use rand_distr::{Binomial, Distribution};

/// What a short trial says of a proposal.
#[derive(Clone, Copy, Debug)]
pub struct Pilot {
    /// The chance that one is accepted.
    pub acceptance: f64,
    /// The nominal seconds that one costs.
    pub seconds: f64,
}

/// The outcome of some proposals.
pub struct Batch {
    accepted: Matrix,
    sum: f64,
    squares: f64,
}

impl Batch {
    /// The accepted draws in rows, and each proposal's unbiased estimate of the acceptance rate.
    /// Estimates of zero may be left out.
    pub fn new(accepted: Matrix, estimates: impl Iterator<Item = f64>) -> Batch {
        let (sum, squares) =
            estimates.fold((0.0, 0.0), |(sum, squares), x| (sum + x, squares + x * x));
        Batch { accepted, sum, squares }
    }

    /// The accepted draws in rows.
    pub fn into_accepted(self) -> Matrix {
        self.accepted
    }

    /// The sum of the estimates.
    pub fn total(&self) -> f64 {
        self.sum
    }
}

/// An envelope that lies above an unnormalised target.
pub trait Proposer: Sync + Send {
    /// The log of the envelope's mass.
    fn log_bound(&self) -> f64;
    /// The length of a draw.
    fn dim(&self) -> usize;
    /// How many proposals to make at once, at this acceptance rate.
    fn batch_size(&self, acceptance: f64) -> usize;
    /// Estimates the acceptance rate and the cost.
    fn pilot(&self, seed: Seed) -> Result<Pilot>;
    /// Makes `count` proposals. `acceptance` is the pilot's, and affects only efficiency.
    fn propose(&self, count: usize, acceptance: f64, stream: &mut Stream) -> Batch;
}

/// One term of the sum.
pub struct WeightedTarget<'a> {
    /// Its envelope.
    pub proposer: &'a dyn Proposer,
    /// Its pilot.
    pub pilot: Pilot,
    /// The log of what multiplies it.
    pub log_weight: f64,
}

/// Exact draws.
pub struct ExactDraws {
    /// For each target, its draws in rows.
    pub batches: Vec<Vec<Matrix>>,
    /// The target of each draw, in an order that makes the sequence independent.
    pub labels: Vec<usize>,
    /// The log of the sum's mass.
    pub log_mass: f64,
    /// Its standard error.
    pub se: f64,
    /// The share of proposals accepted.
    pub acceptance: f64,
}

/// Several targets' envelopes as one.
struct Combined {
    /// Its log mass.
    log_bound: f64,
    /// Each target's share of it.
    shares: Vec<f64>,
    /// Their joint pilot.
    pilot: Pilot,
}

fn combine(targets: &[WeightedTarget]) -> Combined {
    let logs: Vec<f64> =
        targets.iter().map(|target| target.log_weight + target.proposer.log_bound()).collect();
    let total = log_sum_exp(&logs);
    let shares: Vec<f64> = logs.iter().map(|log| (log - total).exp()).collect();
    let average = |f: fn(&Pilot) -> f64| {
        targets.iter().zip(&shares).map(|(target, share)| share * f(&target.pilot)).sum()
    };
    let pilot = Pilot {
        acceptance: average(|pilot| pilot.acceptance),
        seconds: average(|pilot| pilot.seconds),
    };
    Combined { log_bound: total, shares, pilot }
}

impl Pilot {
    /// Nominal seconds for this many draws.
    pub fn seconds_for(&self, draws: usize) -> f64 {
        draws as f64 * self.seconds / self.acceptance.max(1e-300)
    }
}

/// Nominal seconds of [`sample`].
pub fn predicted_seconds(targets: &[WeightedTarget], draws: usize) -> f64 {
    combine(targets).pilot.seconds_for(draws)
}

/// Splits `total` trials at random among categories with these probabilities.
pub fn multinomial(total: usize, shares: &[f64], stream: &mut Stream) -> Result<Vec<usize>> {
    let mut left = total as u64;
    (0..shares.len())
        .map(|k| {
            let rest: f64 = shares[k..].iter().sum();
            let chance = if rest > 0.0 { (shares[k] / rest).min(1.0) } else { 0.0 };
            let count = Binomial::new(left, chance)
                .map_err(|_| lost("the weights of a mixture"))?
                .sample(stream);
            left -= count;
            Ok(count as usize)
        })
        .collect()
}

/// Makes `draws` exact draws. If the pilot was so wrong that the work would pass twice the time
/// limit, it refuses with `remedy`.
pub fn sample(
    targets: &[WeightedTarget],
    draws: usize,
    seed: Seed,
    limits: &Limits,
    remedy: &str,
) -> Result<ExactDraws> {
    /// Enough successes for the mass to have a standard error, however few draws are wanted.
    const LEAST: usize = 25;
    let Combined { log_bound, shares, pilot } = combine(targets);
    let wanted = draws.max(LEAST);
    let mut stream = seed.child(0).stream();
    let mut batches: Vec<Vec<Matrix>> = vec![Vec::new(); targets.len()];
    let (mut proposed, mut accepted, mut sum, mut squares) = (0.0, 0, 0.0, 0.0);
    let mut round = 0;
    while accepted < wanted {
        round += 1;
        // The pilot counts as five successes.
        let rate = (accepted as f64 + 5.0) / (proposed + 5.0 / pilot.acceptance.max(1e-300));
        let needed = (wanted - accepted) as f64;
        let seconds = pilot.seconds * (proposed + draws.saturating_sub(accepted) as f64 / rate);
        if round > 1 && seconds > 2.0 * limits.seconds && accepted < draws {
            return Err(limits.too_slow(seconds, remedy));
        }
        if accepted >= draws && pilot.seconds * proposed > 1.0 {
            break;
        }
        let aim = if round == 1 && rate < 0.9 {
            0.7 * needed
        } else {
            needed + 2.0 * (needed * (1.0 - rate).max(0.0)).sqrt()
        };
        let total = (aim / rate).min((0.3 / pilot.seconds).clamp(1024.0, 4e6)).ceil() as usize;
        let counts = multinomial(total, &shares, &mut stream)?;
        let tasks = counts.iter().enumerate().flat_map(|(k, &count)| {
            let size = targets[k].proposer.batch_size(targets[k].pilot.acceptance);
            work::pieces(0..count, size).map(move |piece| (k, piece.len()))
        });
        let results = work::try_map(tasks.enumerate(), |(task, (k, count))| {
            Ok((
                k,
                targets[k].proposer.propose(
                    count,
                    targets[k].pilot.acceptance,
                    &mut seed.child(round).child(task).stream(),
                ),
            ))
        })?;
        work::check()?;
        for (k, batch) in results {
            (accepted, sum, squares) =
                (accepted + batch.accepted.nrows(), sum + batch.sum, squares + batch.squares);
            batches[k].extend(Some(batch.accepted).filter(|accepted| accepted.nrows() > 0));
        }
        proposed += total as f64;
        if targets.len() > 1 || pilot.seconds_for(draws) > 1.0 {
            work::report(accepted as f64 / wanted as f64);
        }
    }
    let labels = keep(&mut batches, draws, &mut stream);
    let se = ((squares / (sum * sum) - 1.0 / proposed).max(0.0)).sqrt();
    Ok(ExactDraws {
        batches,
        labels,
        log_mass: log_bound + (sum / proposed).ln(),
        se,
        acceptance: accepted as f64 / proposed,
    })
}

/// Keeps a random `draws` of the accepted, and returns their targets in a random order.
fn keep(batches: &mut [Vec<Matrix>], draws: usize, stream: &mut Stream) -> Vec<usize> {
    let mut labels: Vec<usize> = batches
        .iter()
        .enumerate()
        .flat_map(|(k, own)| std::iter::repeat_n(k, own.iter().map(Matrix::nrows).sum()))
        .collect();
    if batches.len() > 1 {
        labels.shuffle(stream);
    }
    for (k, own) in batches.iter_mut().enumerate() {
        let mut surplus = labels[draws..].iter().filter(|&&label| label == k).count();
        while let Some(last) = (surplus > 0).then(|| own.pop()).flatten() {
            let rows = last.nrows().saturating_sub(surplus);
            surplus -= last.nrows() - rows;
            own.extend((rows > 0).then(|| last.rows(0, rows).into_owned()));
        }
    }
    labels.truncate(draws);
    labels
}

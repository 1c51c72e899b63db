//! A cheap likeness of a regression's posterior, whose gradient steers the paths.
//!
//! Over the posterior's range, most rows are as good as their EP sites. The *guide* is the posterior with
//! those rows replaced by their sites, so a step of a path reads only the few others, such as the rows of a rare
//! level. Every row is read once at a path's end, where the true density accepts or refuses it. Any force that
//! depends on the position alone leaves a path reversible and its volume unchanged, so the target stays the true
//! posterior (Neal 2011).

use super::job::Job;
use super::metric::Metric;
use super::posterior::LogPosterior;
use crate::error::Result;
use crate::linalg::batch::{lanes, Lanes, LANES, ZERO};
use crate::model::factor::RowTerms;
use crate::model::{Model, Sites};
use crate::normal::fill_normal;
use crate::simd::sum_about;
use crate::work::{self, Seed};

/// The greatest sd of what a guide misses of the log density. By itself it makes one path in twelve fail.
const MOST_MISSED: f64 = 0.15;
/// A guide is used only if its gradient costs at most this share of the true one.
const MOST_SHARE: f64 = 0.6;
/// The fewest rows that a guide keeps, and the factor by which each larger choice exceeds the last.
const LEAST_ROWS: usize = 48;
const GROWTH: f64 = 1.2;
/// The batches of draws that each of two threads takes to rank the rows, and then to check the choices.
const RANKING_BATCHES: usize = 3;
const CHECKING_BATCHES: usize = 2;
/// The draws that rank the rows are this much too wide, so that they find the walls in the tails.
const WIDENING: f64 = 2.0;

/// The most rows that a model's guide could keep and still be worth using, or `None` if it can have no guide.
/// The guide's Gaussian and the metric cost as much as one row for each coefficient.
pub fn most_rows(model: &Model) -> Option<usize> {
    let part = &model.units.factors;
    let has_single_rows =
        part.layout.is_scalar() && part.family.as_ref().is_none_or(|family| family.stride() == 1);
    let affordable = (MOST_SHARE * part.layout.rows() as f64) as usize;
    let most = affordable.saturating_sub(model.space.profile().rank);
    (has_single_rows && !part.has_heavy_tails() && most >= 2 * LEAST_ROWS).then_some(most)
}

/// A posterior, and the Gaussian that is its prior times some sites.
pub struct Survey<'a> {
    pub posterior: &'a LogPosterior<'a>,
    pub sites: &'a Sites,
    pub gaussian: &'a Metric,
}

/// The sum of the squared distances of some `values` from their mean.
fn squares(values: &[f64]) -> f64 {
    sum_about(values, sum_about(values, 0.0, 1) / values.len() as f64, 2)
}

impl Survey<'_> {
    /// What each row's site misses of its log probability, at draws that are `spread` times as wide as the
    /// Gaussian's.
    fn misses(&self, spread: f64, seed: Seed) -> Result<Vec<Lanes>> {
        let (posterior, part) = (self.posterior, &self.posterior.model.units.factors);
        let [mut x, mut position] = [(); 2].map(|()| vec![ZERO; self.gaussian.dim()]);
        fill_normal(&mut seed.stream(), x.as_flattened_mut());
        x.as_flattened_mut().iter_mut().for_each(|x| *x *= spread);
        self.gaussian.place(&x, &mut position);
        let errors = posterior.errors_at(&position);
        let RowTerms { predictors, mut logs } =
            posterior.likelihood.row_terms(&errors, &position, 0..part.layout.rows())?;
        for (row, (log, f)) in logs.iter_mut().zip(predictors).enumerate() {
            let (shift, precision) = (self.sites.shift[row], self.sites.precision[row]);
            let weight = part.weight[row];
            *log = lanes!(l => log[l] - weight * f[l] * (shift - 0.5 * precision * f[l]));
        }
        Ok(logs)
    }

    /// The `most` rows whose misses vary most, from the worst, and then the others.
    fn ranked(&self, most: usize, seed: Seed) -> Result<Vec<usize>> {
        let rows = self.sites.shift.len();
        let halves = work::try_map(0..2, |half| {
            let mut sums = vec![0.0; rows];
            for batch in 0..RANKING_BATCHES {
                let misses = self.misses(WIDENING, seed.child(half).child(batch))?;
                for (sum, miss) in sums.iter_mut().zip(misses) {
                    *sum += (1..LANES).map(|l| (miss[l] - miss[l - 1]).powi(2)).sum::<f64>();
                }
            }
            Ok(sums)
        })?;
        // The bits of a size rise with it, and those of NaN are the greatest.
        let key = |row: usize| (!(halves[0][row] + halves[1][row]).abs().to_bits(), row);
        let mut keys: Vec<(u64, usize)> = (0..rows).map(key).collect();
        keys.select_nth_unstable(most).0.sort_unstable();
        Ok(keys.into_iter().map(|(_, row)| row).collect())
    }

    /// The rows that a guide must keep, in rising order, or `None` if there is no guide worth using.
    pub fn rows_to_keep(&self, job: &Job) -> Result<Option<Vec<usize>>> {
        let doubles = 40.0 * self.sites.shift.len() as f64;
        let most = most_rows(job.model).filter(|_| job.limits.reserve(doubles, "", "").is_ok());
        let Some(most) = most else { return Ok(None) };
        let seed = job.seed.child(usize::MAX - 1);
        let mut order = self.ranked(most, seed.child(0))?;
        let least = LEAST_ROWS.max(order.len() / 100);
        let fewer =
            |&count: &usize| Some((count as f64 / GROWTH) as usize).filter(|&next| next >= least);
        let counts: Vec<usize> = std::iter::successors(Some(most), fewer).collect();
        let halves = work::try_map(0..2, |half| {
            // For each count, what the other rows' sites miss at each draw.
            let mut missed = vec![Vec::new(); counts.len()];
            for batch in 0..CHECKING_BATCHES {
                let misses = self.misses(1.0, seed.child(1 + half).child(batch))?;
                let (mut sum, mut end) = (ZERO, order.len());
                for (&count, missed) in counts.iter().zip(&mut missed) {
                    sum = order[count..end]
                        .iter()
                        .fold(sum, |sum, &row| lanes!(l => sum[l] + misses[row][l]));
                    missed.extend(sum);
                    end = count;
                }
            }
            Ok(missed)
        })?;
        let is_enough = |&k: &usize| {
            let missed = [&halves[0][k][..], &halves[1][k]].concat();
            squares(&missed) < MOST_MISSED * MOST_MISSED * (missed.len() - 1) as f64
        };
        Ok((0..counts.len()).take_while(is_enough).last().map(|k| {
            order.truncate(counts[k]);
            order.sort_unstable();
            order
        }))
    }
}

//! What may be asked of new units, and one unit's answer.

use super::unit::Unit;
use crate::error::Result;
use crate::model::Layout;
use crate::normal::Wanted;
use crate::work;
use std::ops::Range;

/// For each unit, the few draws that it is wanted under.
#[derive(Clone, Debug, PartialEq)]
pub struct Picks {
    /// How many each unit has.
    pub each: usize,
    /// Their numbers, unit after unit.
    pub draws: Vec<usize>,
}

/// The seeds of a query's draws.
#[derive(Clone, Copy, Debug)]
pub struct Seeds {
    /// For a unit's errors, and its effects if its level is missing.
    pub unit: work::Seed,
    /// For what units share: a new level's effects, a process's path, and the states' future steps.
    pub level: work::Seed,
}

/// How a prediction under each draw gets the coefficients that the posterior's draws lack.
#[derive(Clone, Copy, Debug)]
pub struct Drawn {
    pub seeds: Seeds,
    /// Whether a missing level's effects are drawn too, and not averaged over.
    pub missing_levels: bool,
}

/// What to predict.
#[derive(Clone, Debug, PartialEq)]
pub enum Request {
    /// Over the posterior: each unit's log probability; its first row's mean given the bounds, or NaN
    /// unless `with_mean`; and each row's mean linear predictor.
    Average {
        /// Whether the second is wanted.
        with_mean: bool,
    },
    /// Quantiles of each unit's first row given the other rows' bounds, with one row per probability.
    Quantiles(Vec<f64>),
    /// Under each draw: the probability or its log, and with `slopes` the mean.
    Each(Wanted, Option<Picks>),
    /// Each draw's linear predictors.
    Linear(Option<Picks>),
    /// Those with simulated errors.
    Latent,
}

impl Request {
    pub(super) fn picks(&self) -> Option<&Picks> {
        match self {
            Request::Each(_, picks) | Request::Linear(picks) => picks.as_ref(),
            _ => None,
        }
    }

    /// The rows and columns of each part of the answer for some `units`, under this many `draws`.
    pub fn shapes(
        &self,
        draws: usize,
        layout: &Layout,
        units: &Range<usize>,
    ) -> Vec<(usize, usize)> {
        let (count, rows) =
            (units.len(), if units.is_empty() { 0 } else { layout.span(units).rows.len() });
        let draws = self.picks().map_or(draws, |picks| picks.each);
        match self {
            Request::Average { .. } => vec![(1, count), (1, count), (1, rows)],
            Request::Quantiles(probabilities) => vec![(probabilities.len(), count)],
            Request::Each(wanted, _) => vec![(draws, count); 1 + usize::from(wanted.slopes)],
            Request::Linear(_) | Request::Latent => vec![(draws, rows)],
        }
    }

    /// One unit's parts of the answer. One that `repeats` another needs only its linear predictors.
    pub(super) fn answer(
        &self,
        mut unit: Unit,
        repeats: bool,
        seed: work::Seed,
    ) -> Result<Vec<Vec<f64>>> {
        Ok(match self {
            Request::Average { .. } if repeats => {
                vec![vec![0.0], vec![0.0], unit.linear_means().collect()]
            }
            &Request::Average { with_mean } => {
                let average = unit.average(with_mean)?;
                vec![vec![average.log_prob], vec![average.mean], unit.linear_means().collect()]
            }
            Request::Quantiles(probabilities) if repeats => vec![probabilities.clone()],
            Request::Quantiles(probabilities) => vec![unit.quantiles(probabilities)?],
            &Request::Each(wanted, _) => {
                let found = unit.each(wanted)?;
                vec![found.masses, found.means]
            }
            Request::Linear(_) | Request::Latent => {
                vec![unit.values(*self == Request::Latent, &mut seed.stream())]
            }
        })
    }
}

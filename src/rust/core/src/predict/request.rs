//! What may be asked of new units.

use crate::family::Link;
use crate::model::Layout;
use crate::normal::Wanted;
use crate::work;
use std::ops::Range;

/// For each unit, the few draws that it is wanted under.
#[derive(Clone, Debug, PartialEq)]
pub struct Picks {
    /// The number of draws for each unit.
    pub each: usize,
    /// The draws' numbers, unit after unit.
    pub draws: Vec<usize>,
}

impl Picks {
    /// Whether each of this many `units` has the same number of picks, all among this many `draws`.
    pub(super) fn suit(&self, units: usize, draws: usize) -> bool {
        self.each > 0
            && self.draws.len() == self.each * units
            && self.draws.iter().all(|&k| k < draws)
    }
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
        /// Whether the first row's mean is wanted.
        with_mean: bool,
    },
    /// Quantiles of each unit's first row given the other rows' bounds, with one row per probability.
    Quantiles(Vec<f64>),
    /// Under each draw: the probability or its log, and with `slopes` the mean.
    Each(Wanted, Option<Picks>),
    /// Under each draw: every row's value of the parameter that one predictor stands for.
    Parameter {
        /// The predictor's place among the family's. A normal box has its rows' log sds as the second.
        index: usize,
        /// The parameter's link. The identity gives the predictor itself.
        link: Link,
        /// The draws for each unit, unless it is wanted under all of them.
        picks: Option<Picks>,
    },
    /// Over the posterior: every row's mean of one predictor, and of the parameter that it stands for.
    AverageParameter {
        /// The predictor's place among the family's.
        index: usize,
        /// The parameter's link.
        link: Link,
    },
    /// Under each draw: a simulated response, or the latent rows with simulated errors.
    Latent,
}

impl Request {
    /// Whether the answer has a value for each draw.
    pub fn is_by_draw(&self) -> bool {
        matches!(self, Request::Each(..) | Request::Parameter { .. } | Request::Latent)
    }

    pub(super) fn picks(&self) -> Option<&Picks> {
        match self {
            Request::Each(_, picks) | Request::Parameter { picks, .. } => picks.as_ref(),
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
            Request::AverageParameter { .. } => vec![(1, rows); 2],
            Request::Parameter { .. } | Request::Latent => vec![(draws, rows)],
        }
    }
}

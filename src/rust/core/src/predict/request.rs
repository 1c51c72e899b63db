//! What may be asked of new units.

use super::components::Components;
use super::interpolation::Interpolation;
use super::posterior::{Fitted, Posterior};
use super::quantiles::quantiles;
use super::unit::Unit;
use crate::error::{require, Result};
use crate::family::Link;
use crate::limits::Limits;
use crate::model::{Layout, UnitSpec};
use crate::normal::Wanted;
use crate::work;
use std::ops::Range;

/// About how many averages the search for one quantile takes.
const QUANTILE_AVERAGES: usize = 5;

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
    Each(Wanted),
    /// Under each draw: every row's value of the parameter that one predictor stands for.
    Parameter {
        /// The predictor's place among the family's. A normal box has its rows' log sds as the second.
        index: usize,
        /// The parameter's link. The identity gives the predictor itself.
        link: Link,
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

    /// The rows and columns of each part of the answer for some `units`, under this many `draws`.
    pub fn shapes(
        &self,
        draws: usize,
        layout: &Layout,
        units: &Range<usize>,
    ) -> Vec<(usize, usize)> {
        let (count, rows) =
            (units.len(), if units.is_empty() { 0 } else { layout.span(units).rows.len() });
        match self {
            Request::Average { .. } => vec![(1, count), (1, count), (1, rows)],
            Request::Quantiles(probabilities) => vec![(probabilities.len(), count)],
            Request::Each(wanted) => vec![(draws, count); 1 + usize::from(wanted.slopes)],
            Request::AverageParameter { .. } => vec![(1, rows); 2],
            Request::Parameter { .. } | Request::Latent => vec![(draws, rows)],
        }
    }
}

/// A request about some units, put to a fit.
#[derive(Clone, Copy)]
pub struct Question<'a> {
    /// The fit.
    pub fitted: Fitted<'a>,
    /// The units.
    pub query: &'a UnitSpec<'a>,
    /// What is asked of them.
    pub request: &'a Request,
    /// The seeds of whatever is drawn.
    pub seeds: Seeds,
}

impl<'a> Question<'a> {
    /// Checks the question, and gives the posterior's components. Interpolation between them may make this
    /// `error`, in sds over the draws.
    pub(super) fn components(&self, error: f64, limits: &Limits) -> Result<Components<'a>> {
        let Question { fitted: Fitted { model, posterior, rows }, query, request, seeds } = *self;
        model.errors.check()?;
        query.check(&model.errors)?;
        require(
            query.design.cols() == model.units.design.cols(),
            "The new rows do not have the model's columns.",
        )?;
        let (by_draw, has_draws) =
            (request.is_by_draw(), matches!(posterior, Posterior::Draws(..)));
        require(!by_draw || has_draws, "This prediction needs draws.")?;
        let drawn = by_draw.then_some(Drawn { seeds, missing_levels: *request == Request::Latent });
        let mut components = Components::new(model, posterior, query, drawn, limits)?;
        components.effects.iter().try_for_each(|effects| effects.check_known(query, None))?;
        let passes = match request {
            Request::Quantiles(probabilities) => QUANTILE_AVERAGES * probabilities.len(),
            _ => 1,
        };
        if has_draws {
            components.errors.interpolation =
                Interpolation { error, uses: rows as f64 * passes as f64 };
        }
        Ok(components)
    }

    /// The parts of the answer for one `unit`, which has this `index`.
    pub(super) fn answer(&self, unit: Unit, index: usize) -> Result<Vec<Vec<f64>>> {
        Ok(match *self.request {
            Request::Average { with_mean } => {
                let average = unit.average(with_mean)?;
                let linear = unit.average_parameter(0, Link::Identity);
                vec![vec![average.log_prob], vec![average.mean], linear]
            }
            Request::Quantiles(ref probabilities) => vec![quantiles(unit, probabilities)?],
            Request::Each(wanted) => {
                let found = unit.each(wanted)?;
                vec![found.masses, found.means]
            }
            Request::Parameter { index, link } => vec![unit.parameter(index, link)],
            Request::AverageParameter { index, link } => {
                [Link::Identity, link].map(|link| unit.average_parameter(index, link)).into()
            }
            Request::Latent => vec![unit.draws(&mut self.seeds.unit.child(index).stream())],
        })
    }
}

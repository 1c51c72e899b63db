//! Predictions, averaged over the posterior or under each draw.
//!
//! The posterior is a list of weighted components: draws, or Gaussians at θ's nodes. Under each, a new
//! unit's latent rows are normal, and every prediction is the probability of a box or a moment in it.

mod completion;
mod components;
mod each;
mod effects;
mod law;
mod stand_in;
mod unit;

pub use completion::{complete, Completed};
pub use effects::Seeds;

use crate::error::{require, Result};
use crate::limits::Limits;
use crate::linalg::{Matrix, View};
use crate::model::{first_equal, Layout, ModelSpec, PriorSpec, UnitSpec};
use crate::normal::Wanted;
use crate::work;
use components::Components;
use stand_in::StandIn;
use std::ops::Range;
use unit::Unit;

/// Gaussians at θ's nodes, with one column per node.
#[derive(Clone, Debug)]
pub struct Mixture {
    /// θ.
    pub theta: Matrix,
    /// The nodes' weights.
    pub weights: Vec<f64>,
    /// The means, or the sites' shifts.
    pub first: Matrix,
    /// Matrices R with RᵀR the covariance, or the sites' packed precisions.
    pub second: Matrix,
}

/// A posterior as a fit keeps it.
#[derive(Clone, Debug)]
pub enum Posterior<'a> {
    /// The coefficients' moments.
    Moments(Mixture),
    /// Sites, from which the Gaussians are rebuilt.
    Sites(Mixture),
    /// Draws in rows, and their θ in columns.
    Draws(View<'a>, View<'a>),
}

/// For each unit, the few draws that it is wanted under.
#[derive(Clone, Debug, PartialEq)]
pub struct Picks {
    /// How many each unit has.
    pub each: usize,
    /// Their numbers, unit after unit.
    pub draws: Vec<usize>,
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
    fn picks(&self) -> Option<&Picks> {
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
    fn answer(
        &self,
        mut unit: Unit,
        number: usize,
        repeats: bool,
        seed: work::Seed,
    ) -> Result<Vec<Vec<f64>>> {
        let picked = self.picks().map(|picks| &picks.draws[number * picks.each..][..picks.each]);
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
                unit.settle(&mut seed.stream());
                let found = unit.each(wanted, picked)?;
                vec![found.masses, found.means]
            }
            Request::Linear(_) | Request::Latent => {
                if let Some(picked) = picked {
                    return Ok(vec![unit.picked_values(picked)]);
                }
                vec![unit.values(*self == Request::Latent, &mut seed.stream())]
            }
        })
    }
}

/// Answers a request in `parts`, which are matrices of its [`Request::shapes`] for all the units.
pub fn predict(
    model: &ModelSpec,
    posterior: &Posterior,
    query: &UnitSpec,
    request: &Request,
    seeds: Seeds,
    limits: &Limits,
    parts: &mut [&mut [f64]],
) -> Result<()> {
    model.errors.check()?;
    query.check(&model.errors)?;
    require(
        query.design.cols() == model.units.design.cols(),
        "The new rows do not have the model's columns.",
    )?;
    let by_draw = !matches!(request, Request::Average { .. } | Request::Quantiles(_));
    require(!by_draw || matches!(posterior, Posterior::Draws(..)), "This prediction needs draws.")?;
    let drawn = (*request == Request::Latent).then_some(seeds);
    let components = Components::new(model, posterior, query, drawn, limits)?;
    let (count, layout) = (components.weights.len(), &query.layout);
    require(
        request.picks().is_none_or(|picks| {
            picks.each > 0
                && picks.draws.len() == picks.each * layout.units()
                && picks.draws.iter().all(|&k| k < count)
        }),
        "Each unit needs the same number of the draws.",
    )?;
    let stand_in = StandIn::new(model, posterior, request)?;
    let few = stand_in.as_ref().map(StandIn::posterior);
    let few =
        few.as_ref().map(|few| Components::new(model, few, query, None, limits)).transpose()?;
    let first_tried = few.as_ref().unwrap_or(&components);

    // A unit that repeats an earlier one copies its answer, unless that answer is random.
    let is_repeatable = !by_draw
        && count > 100
        && matches!(model.prior, PriorSpec::Regression(_) | PriorSpec::Grouped(_));
    let first = if is_repeatable { first_equal(query) } else { Vec::new() };
    let repeats = |unit: usize| first.get(unit).is_some_and(|&first| first as usize != unit);
    let progress = work::Counter::new(layout.units());
    let size = ((1 << 15) / first_tried.weights.len())
        .clamp(8, if layout.is_scalar() { 2048 } else { 16 });
    let mut left: Vec<&mut [f64]> = parts.iter_mut().map(|part| &mut **part).collect();
    let pieces = work::pieces(0..layout.units(), size).map(|units| {
        let own = request.shapes(count, layout, &units).into_iter().zip(&mut left);
        let own: Vec<_> =
            own.map(|((rows, cols), part)| work::take_front(part, rows * cols)).collect();
        (units, own)
    });
    work::try_map(pieces, |(units, mut own)| {
        let chunk = first_tried.chunk(query, &units);
        for block in units.clone().map(|unit| layout.unit(unit)) {
            work::check()?;
            let (own_chunk, mut unit);
            unit = Unit::new(first_tried, &chunk, query, &block);
            if few.is_some() && !repeats(block.unit) && !unit.is_narrow() {
                own_chunk = components.chunk(query, &(block.unit..block.unit + 1));
                unit = Unit::new(&components, &own_chunk, query, &block);
            }
            let answer = request.answer(
                unit,
                block.unit,
                repeats(block.unit),
                seeds.unit.child(block.unit),
            )?;
            for (part, values) in own.iter_mut().zip(answer) {
                work::take_front(part, values.len()).copy_from_slice(&values);
            }
        }
        progress.advance(units.len() as u64);
        Ok(())
    })?;
    for part in parts.iter_mut().take(2) {
        let rows = part.len() / layout.units().max(1);
        for unit in (0..first.len()).filter(|&unit| repeats(unit)) {
            let from = first[unit] as usize * rows;
            part.copy_within(from..from + rows, unit * rows);
        }
    }
    Ok(())
}

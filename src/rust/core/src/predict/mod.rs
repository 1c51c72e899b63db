//! Predictions, averaged over the posterior or under each draw.
//!
//! The posterior is a list of weighted components: draws, or Gaussians at θ's nodes. Under each, a new
//! unit's latent rows are normal, and every prediction is the probability of a box or a moment in it.

mod components;
mod effects;
mod law;
mod stand_in;
mod unit;

pub use effects::Seeds;

use crate::error::{require, Result};
use crate::limits::Limits;
use crate::linalg::{self, Matrix, View};
use crate::model::{first_equal, ModelSpec, PriorSpec, UnitSpec};
use crate::normal::exp_in_place;
use crate::work;
use components::Components;
use stand_in::StandIn;
use unit::{Average, ByComponent, Unit};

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

/// What to predict.
#[derive(Clone, Debug, PartialEq)]
pub enum Request {
    /// Over the posterior: each unit's log probability and its first row's mean given the bounds, as
    /// one row each; then each row's mean linear predictor.
    Average,
    /// Quantiles of each unit's first row given the other rows' bounds, with one row per probability.
    Quantiles(Vec<f64>),
    /// The log probability and the mean under each draw.
    Each,
    /// The probability itself under each draw.
    Chance,
    /// That probability, and the mean.
    ChanceAndMean,
    /// Each draw's linear predictors.
    Linear,
    /// Those with simulated errors.
    Latent,
}

/// Answers a request with matrices that have one column per unit, or per latent row.
pub fn predict(
    model: &ModelSpec,
    posterior: &Posterior,
    query: &UnitSpec,
    request: &Request,
    seeds: Seeds,
    limits: &Limits,
) -> Result<Vec<Matrix>> {
    model.errors.check()?;
    query.check(&model.errors)?;
    require(
        query.design.cols() == model.units.design.cols(),
        "The new rows do not have the model's columns.",
    )?;
    let by_draw = !matches!(request, Request::Average | Request::Quantiles(_));
    require(!by_draw || matches!(posterior, Posterior::Draws(..)), "This prediction needs draws.")?;
    let (seed, drawn) = (seeds.unit, (*request == Request::Latent).then_some(seeds));
    let components = Components::new(model, posterior, query, drawn, limits)?;
    let (count, layout) = (components.weights.len(), &query.layout);
    let stand_in =
        if by_draw || !layout.is_scalar() { None } else { StandIn::new(model, posterior)? };
    let few = stand_in.as_ref().map(StandIn::posterior);
    let few =
        few.as_ref().map(|few| Components::new(model, few, query, None, limits)).transpose()?;
    let first_tried = few.as_ref().unwrap_or(&components);
    if by_draw {
        limits.reserve(
            6.0 * count as f64 * layout.rows() as f64,
            "A value for every draw and row",
            "Use fewer rows or draws.",
        )?;
    }

    // A unit that repeats an earlier one copies its answer, unless that answer is random.
    let is_repeatable = !by_draw
        && count > 100
        && matches!(model.prior, PriorSpec::Regression(_) | PriorSpec::Grouped(_));
    let first = if is_repeatable { first_equal(query) } else { Vec::new() };
    let repeats = |unit: usize| first.get(unit).is_some_and(|&first| first as usize != unit);
    let progress = work::Counter::new(layout.units());
    let size = ((1 << 16) / first_tried.weights.len())
        .clamp(1, if layout.is_scalar() { 2048 } else { 16 })
        .max(8);
    let pieces = work::try_map(work::pieces(0..layout.units(), size), |units| {
        let chunk = first_tried.chunk(query, &units);
        let mut columns: [Vec<f64>; 3] = Default::default();
        for block in units.clone().map(|unit| layout.unit(unit)) {
            work::check()?;
            let (own_chunk, mut unit);
            unit = Unit::new(first_tried, &chunk, query, &block);
            if few.is_some() && !repeats(block.unit) && !unit.is_narrow() {
                own_chunk = components.chunk(query, &(block.unit..block.unit + 1));
                unit = Unit::new(&components, &own_chunk, query, &block);
            }
            match request {
                Request::Average => {
                    let Average { log_prob, mean } = if repeats(block.unit) {
                        Average { log_prob: 0.0, mean: 0.0 }
                    } else {
                        unit.average()?
                    };
                    columns[0].push(log_prob);
                    columns[1].push(mean);
                    columns[2].extend(unit.linear_means());
                }
                Request::Quantiles(probabilities) if repeats(block.unit) => {
                    columns[0].extend(probabilities)
                }
                Request::Quantiles(probabilities) => {
                    columns[0].extend(unit.quantiles(probabilities)?)
                }
                Request::Each | Request::Chance | Request::ChanceAndMean => {
                    unit.settle(&mut seed.child(block.unit).stream());
                    let ByComponent { log_probs: mut chances, means: mean } = unit.each()?;
                    if *request != Request::Each {
                        exp_in_place(&mut chances);
                    }
                    columns[0].extend(chances);
                    if *request != Request::Chance {
                        columns[1].extend(mean);
                    }
                }
                Request::Linear | Request::Latent => columns[0].extend(
                    unit.values(*request == Request::Latent, &mut seed.child(block.unit).stream()),
                ),
            }
        }
        progress.advance(units.len() as u64);
        Ok(columns)
    })?;
    let shapes = match request {
        Request::Average => vec![(1, layout.units()), (1, layout.units()), (1, layout.rows())],
        Request::Quantiles(probabilities) => vec![(probabilities.len(), layout.units())],
        Request::Each | Request::ChanceAndMean => vec![(count, layout.units()); 2],
        Request::Chance => vec![(count, layout.units())],
        Request::Linear | Request::Latent => vec![(count, layout.rows())],
    };
    let join = |(k, (rows, cols)): (usize, (usize, usize))| {
        let mut all = linalg::zeros(rows, cols);
        work::split(all.as_mut_slice(), pieces.iter().map(|piece| piece[k].len()))
            .zip(&pieces)
            .for_each(|(target, piece)| target.copy_from_slice(&piece[k]));
        for unit in (0..if k < 2 { first.len() } else { 0 }).filter(|&unit| repeats(unit)) {
            let from = first[unit] as usize * rows;
            all.as_mut_slice().copy_within(from..from + rows, unit * rows);
        }
        all
    };
    Ok(shapes.into_iter().enumerate().map(join).collect())
}

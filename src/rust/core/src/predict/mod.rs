//! Predictions, averaged over the posterior or under each draw.
//!
//! The posterior is a list of weighted components: draws, or Gaussians at θ's nodes. Under each, a new
//! unit's latent rows are normal, and every prediction is the probability of a box or a moment in it.

mod completion;
mod components;
mod each;
mod effects;
mod errors;
mod law;
mod request;
mod stand_in;
mod unit;

pub use completion::{complete, Completed};
pub use request::{Picks, Request, Seeds};

use crate::error::{require, Result};
use crate::limits::Limits;
use crate::linalg::{Matrix, View};
use crate::model::{first_equal, ModelSpec, PriorSpec, UnitSpec};
use crate::work;
use components::Components;
use request::Drawn;
use stand_in::StandIn;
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

/// Whether two units differ only in their linear predictors.
fn are_alike(query: &UnitSpec, a: usize, b: usize) -> bool {
    let same_row = |(i, j): (usize, usize)| {
        query.ends(i) == query.ends(j)
            && query.limits_of(i) == query.limits_of(j)
            && query.scale_predictors(i) == query.scale_predictors(j)
    };
    query.pattern_of(a) == query.pattern_of(b)
        && query.scale_of(a) == query.scale_of(b)
        && query.layout.rows_of(a).zip(query.layout.rows_of(b)).all(same_row)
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
    let drawn = by_draw.then_some(Drawn { seeds, missing_levels: *request == Request::Latent });
    let components = Components::new(model, posterior, query, drawn, limits)?;
    let (count, layout) = (components.errors.weights.len(), &query.layout);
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
    let size = ((1 << 15) / first_tried.errors.weights.len())
        .clamp(8, if layout.is_scalar() { 2048 } else { 16 });
    // Under few draws, like units go together, or their set-up would take longer than their arithmetic.
    let each = request.picks().map_or(count, |picks| picks.each);
    let joins = matches!(request, Request::Each(..))
        || (matches!(request, Request::Linear(_)) && layout.is_scalar());
    let longest_run = if joins { (2048 / each).max(1) } else { 1 };
    let repeated: Vec<usize> = (0..longest_run * each).map(|k| k % each).collect();
    let whole_run =
        (longest_run > 1 && request.picks().is_none()).then(|| components.errors.select(&repeated));
    let size = size.next_multiple_of(longest_run);
    let mut left: Vec<&mut [f64]> = parts.iter_mut().map(|part| &mut **part).collect();
    let pieces = work::pieces(0..layout.units(), size).map(|units| {
        let own = request.shapes(count, layout, &units).into_iter().zip(&mut left);
        let own: Vec<_> =
            own.map(|((rows, cols), part)| work::take_front(part, rows * cols)).collect();
        (units, own)
    });
    work::try_map(pieces, |(units, mut own)| {
        let chunk = first_tried.chunk(query, &units);
        let mut next = units.start;
        while next < units.end {
            work::check()?;
            let block = layout.unit(next);
            let like = |other: &usize| chunk.covs.is_empty() && are_alike(query, next, *other);
            let run = 1 + (next + 1..units.end.min(next + longest_run)).take_while(like).count();
            let (own_chunk, selected, mut unit);
            if run > 1 || request.picks().is_some() {
                let picked = match request.picks() {
                    Some(picks) => &picks.draws[next * each..][..run * each],
                    None => &repeated[..run * each],
                };
                let reusable = whole_run.as_ref().filter(|_| run == longest_run);
                selected = reusable.is_none().then(|| components.errors.select(picked));
                own_chunk = chunk.select(&block, picked, each);
                let errors = reusable.or(selected.as_ref()).expect("there is one or the other");
                unit = Unit::new(errors, &own_chunk, query, &block);
            } else {
                unit = Unit::new(&first_tried.errors, &chunk, query, &block);
                if few.is_some() && !repeats(next) && !unit.is_narrow() {
                    own_chunk = components.chunk(query, &(next..next + 1));
                    unit = Unit::new(&components.errors, &own_chunk, query, &block);
                }
            }
            let answer = request.answer(unit, repeats(next), seeds.unit.child(next))?;
            for (part, values) in own.iter_mut().zip(answer) {
                work::take_front(part, values.len()).copy_from_slice(&values);
            }
            next += run;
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

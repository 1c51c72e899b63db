//! Answering one request: the checks, the division of the units among threads, and each unit's answer.

use super::chunk::Chunk;
use super::components::Components;
use super::errors::ComponentErrors;
use super::posterior::{Fitted, Posterior};
use super::quantiles::quantiles;
use super::request::{Drawn, Request, Seeds};
use super::stand_in::StandIn;
use super::unit::Unit;
use crate::error::{require, Result};
use crate::family::Link;
use crate::limits::Limits;
use crate::model::{first_equal, UnitSpec};
use crate::work::{self, Seed};
use std::ops::Range;

/// The components from which an average costs more than the search for units that repeat.
const MANY_COMPONENTS: usize = 100;
/// About the number of values that are worked out together, where like units are joined.
const JOINED_VALUES: usize = 2048;

/// Whether two units differ only in their linear predictors.
pub fn are_alike(query: &UnitSpec, a: usize, b: usize) -> bool {
    let same_row = |(i, j): (usize, usize)| {
        query.ends(i) == query.ends(j) && query.limits_of(i) == query.limits_of(j)
    };
    query.pattern_of(a) == query.pattern_of(b)
        && query.scale_of(a) == query.scale_of(b)
        && query.layout.rows_of(a).zip(query.layout.rows_of(b)).all(same_row)
}

/// One unit's parts of the answer to a `request`. One that `repeats` another needs only its linear predictors.
fn answer(request: &Request, unit: Unit, repeats: bool, seed: Seed) -> Result<Vec<Vec<f64>>> {
    Ok(match request {
        Request::Average { .. } if repeats => {
            vec![vec![0.0], vec![0.0], unit.average_parameter(0, Link::Identity)]
        }
        &Request::Average { with_mean } => {
            let average = unit.average(with_mean)?;
            vec![
                vec![average.log_prob],
                vec![average.mean],
                unit.average_parameter(0, Link::Identity),
            ]
        }
        Request::Quantiles(probabilities) if repeats => vec![probabilities.clone()],
        Request::Quantiles(probabilities) => vec![quantiles(unit, probabilities)?],
        &Request::Each(wanted, _) => {
            let found = unit.each(wanted)?;
            vec![found.masses, found.means]
        }
        &Request::Parameter { index, link, .. } => vec![unit.parameter(index, link)],
        &Request::AverageParameter { index, link } => {
            [Link::Identity, link].map(|link| unit.average_parameter(index, link)).into()
        }
        Request::Latent => vec![unit.draws(&mut seed.stream())],
    })
}

/// Under few draws, like units are joined into one unit under many components. Each one's set-up would
/// otherwise take longer than its arithmetic.
struct Joining {
    /// The number of components under which each unit is wanted.
    each: usize,
    /// The most units that are joined.
    longest: usize,
    /// The components' numbers, repeated for that many units.
    repeated: Vec<usize>,
    /// The errors of those components, unless each unit picks its own.
    errors: Option<ComponentErrors>,
}

impl Joining {
    fn new(request: &Request, query: &UnitSpec, errors: &ComponentErrors) -> Joining {
        let each = request.picks().map_or(errors.weights.len(), |picks| picks.each);
        let joins = matches!(request, Request::Each(..))
            || (matches!(request, Request::Parameter { .. }) && query.layout.is_scalar());
        let longest = if joins { (JOINED_VALUES / each).max(1) } else { 1 };
        let repeated: Vec<usize> = (0..longest * each).map(|k| k % each).collect();
        let errors = (longest > 1 && request.picks().is_none()).then(|| errors.select(&repeated));
        Joining { each, longest, repeated, errors }
    }
}

/// What all the threads share.
struct Predicting<'a> {
    query: &'a UnitSpec<'a>,
    request: &'a Request,
    seeds: Seeds,
    components: &'a Components<'a>,
    /// A few points that stand in for the components wherever a unit's predictors are narrow.
    few: Option<&'a Components<'a>>,
    /// For each unit, the first that equals it. Empty if every unit is worked out.
    first_equal: Vec<u32>,
    joining: Joining,
}

impl Predicting<'_> {
    /// The components that each unit is tried under first.
    fn first_tried(&self) -> &Components<'_> {
        self.few.unwrap_or(self.components)
    }

    /// The earlier unit whose answer this one copies, if there is one.
    fn original(&self, unit: usize) -> Option<usize> {
        self.first_equal.get(unit).map(|&first| first as usize).filter(|&first| first != unit)
    }

    /// The answer for one unit of a `chunk`.
    fn answer_alone(&self, chunk: &Chunk, index: usize) -> Result<Vec<Vec<f64>>> {
        let (block, repeats) = (self.query.layout.unit(index), self.original(index).is_some());
        let finish = |unit: Unit| answer(self.request, unit, repeats, self.seeds.unit.child(index));
        let unit = Unit::new(&self.first_tried().errors, chunk, self.query, &block);
        if self.few.is_none() || repeats || unit.is_narrow() {
            return finish(unit);
        }
        let chunk = self.components.chunk(self.query, &(index..index + 1));
        finish(Unit::new(&self.components.errors, &chunk, self.query, &block))
    }

    /// The answer for some like `units` of a `chunk`, each under its own list of components.
    fn answer_joined(&self, chunk: &Chunk, units: Range<usize>) -> Result<Vec<Vec<f64>>> {
        let Joining { each, longest, repeated, errors } = &self.joining;
        let picked = match self.request.picks() {
            Some(picks) => &picks.draws[units.start * each..units.end * each],
            None => &repeated[..units.len() * each],
        };
        let block = self.query.layout.unit(units.start);
        let selected;
        let errors = match errors {
            Some(errors) if units.len() == *longest => errors,
            _ => {
                selected = self.components.errors.select(picked);
                &selected
            }
        };
        let chunk = chunk.select(&block, picked, *each);
        let unit = Unit::new(errors, &chunk, self.query, &block);
        answer(self.request, unit, false, self.seeds.unit.child(units.start))
    }

    /// Writes the answers for some `units` into their shares of the `parts`.
    fn fill(&self, units: Range<usize>, mut parts: Vec<&mut [f64]>) -> Result<()> {
        let (chunk, mut next) = (self.first_tried().chunk(self.query, &units), units.start);
        while next < units.end {
            work::check()?;
            let is_like = |other: &usize| chunk.is_certain() && are_alike(self.query, next, *other);
            let candidates = next + 1..units.end.min(next + self.joining.longest);
            let end = next + 1 + candidates.take_while(is_like).count();
            let answer = if end > next + 1 || self.request.picks().is_some() {
                self.answer_joined(&chunk, next..end)?
            } else {
                self.answer_alone(&chunk, next)?
            };
            for (part, values) in parts.iter_mut().zip(answer) {
                work::take_front(part, values.len()).copy_from_slice(&values);
            }
            next = end;
        }
        Ok(())
    }

    /// Answers all the units, in pieces that threads share.
    fn fill_all(&self, parts: &mut [&mut [f64]]) -> Result<()> {
        let (layout, count) = (&self.query.layout, self.components.errors.weights.len());
        let size = ((1 << 15) / self.first_tried().errors.weights.len())
            .clamp(8, if layout.is_scalar() { 2048 } else { 16 })
            .next_multiple_of(self.joining.longest);
        let mut left: Vec<&mut [f64]> = parts.iter_mut().map(|part| &mut **part).collect();
        let pieces = work::pieces(0..layout.units(), size).map(|units| {
            let shapes = self.request.shapes(count, layout, &units).into_iter().zip(&mut left);
            let shares = shapes.map(|((rows, cols), part)| work::take_front(part, rows * cols));
            (units, shares.collect::<Vec<_>>())
        });
        let progress = work::Counter::new(layout.units());
        work::try_map(pieces, |(units, shares)| {
            self.fill(units.clone(), shares)?;
            progress.advance(units.len() as u64);
            Ok(())
        })?;
        // A third part holds the linear predictors, which every unit has worked out for itself.
        for part in parts.iter_mut().take(2) {
            let rows = part.len() / layout.units().max(1);
            for unit in 0..self.first_equal.len() {
                let Some(original) = self.original(unit) else { continue };
                part.copy_within(original * rows..(original + 1) * rows, unit * rows);
            }
        }
        Ok(())
    }
}

/// Answers a request in `parts`, which are matrices of its [`Request::shapes`] for all the units.
pub fn predict(
    fitted: Fitted,
    query: &UnitSpec,
    request: &Request,
    seeds: Seeds,
    limits: &Limits,
    parts: &mut [&mut [f64]],
) -> Result<()> {
    let Fitted { model, posterior, .. } = fitted;
    model.errors.check()?;
    query.check(&model.errors)?;
    require(
        query.design.cols() == model.units.design.cols(),
        "The new rows do not have the model's columns.",
    )?;
    let by_draw = request.is_by_draw();
    require(!by_draw || matches!(posterior, Posterior::Draws(..)), "This prediction needs draws.")?;
    let drawn = by_draw.then_some(Drawn { seeds, missing_levels: *request == Request::Latent });
    let components = &Components::new(model, posterior, query, drawn, limits)?;
    components.effects.iter().try_for_each(|effects| effects.check_known(query, None))?;
    let count = components.errors.weights.len();
    require(
        request.picks().is_none_or(|picks| picks.suit(query.layout.units(), count)),
        "Each unit needs the same number of the draws.",
    )?;
    let stand_in = StandIn::new(fitted, request)?;
    let few = stand_in.as_ref().map(StandIn::posterior);
    let few =
        few.as_ref().map(|few| Components::new(model, few, query, None, limits)).transpose()?;
    let is_costly = matches!(request, Request::Average { .. } | Request::Quantiles(_));
    let copies_repeats = is_costly && count > MANY_COMPONENTS && model.regression_prior().is_some();
    let first_equal = if copies_repeats { first_equal(query) } else { Vec::new() };
    let joining = Joining::new(request, query, &components.errors);
    Predicting { query, request, seeds, components, few: few.as_ref(), first_equal, joining }
        .fill_all(parts)
}

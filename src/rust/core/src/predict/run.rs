//! Answering one request: the checks, the division of the units among threads, and each unit's answer.

use super::chunk::Chunk;
use super::components::Components;
use super::errors::ComponentErrors;
use super::interpolation::FOR_VALUES;
use super::repeats::Repeats;
use super::request::{Question, Request};
use super::stand_in::StandIn;
use super::unit::Unit;
use crate::error::Result;
use crate::family::Link;
use crate::limits::Limits;
use crate::model::UnitSpec;
use crate::work;
use std::ops::Range;

/// The components from which a unit's probabilities cost more than the search for units that repeat.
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

/// Under few draws, like units are joined into one unit under many components. Each one's set-up would
/// otherwise take longer than its arithmetic.
struct Joining {
    /// The number of components under which each unit is wanted.
    each: usize,
    /// The most units that are joined.
    longest: usize,
    /// The components' numbers, repeated for that many units.
    repeated: Vec<usize>,
    /// The errors of those components, unless no units are joined.
    errors: Option<ComponentErrors>,
}

impl Joining {
    fn new(request: &Request, query: &UnitSpec, errors: &ComponentErrors) -> Joining {
        let each = errors.weights.len();
        let joins = matches!(request, Request::Each(..))
            || (matches!(request, Request::Parameter { .. }) && query.layout.is_scalar());
        let longest = if joins && each <= MANY_COMPONENTS { JOINED_VALUES / each } else { 1 };
        let repeated: Vec<usize> = (0..longest * each).map(|k| k % each).collect();
        let errors = (longest > 1).then(|| errors.select(&repeated));
        Joining { each, longest, repeated, errors }
    }
}

/// What all the threads share.
struct Predicting<'a> {
    question: &'a Question<'a>,
    components: &'a Components<'a>,
    /// A few points that stand in for the components wherever a unit's predictors are narrow.
    few: Option<&'a Components<'a>>,
    repeats: Repeats,
    joining: Joining,
}

impl Predicting<'_> {
    /// The components that each unit is tried under first.
    fn first_tried(&self) -> &Components<'_> {
        self.few.unwrap_or(self.components)
    }

    /// The answer for one unit of a `chunk`. One that repeats another gets only its linear predictors.
    fn answer_alone(&self, chunk: &Chunk, index: usize) -> Result<Vec<Vec<f64>>> {
        let Question { query, request, .. } = *self.question;
        let block = query.layout.unit(index);
        let unit = Unit::new(&self.first_tried().errors, chunk, query, &block);
        if self.repeats.has(index) {
            let is_average = matches!(request, Request::Average { .. });
            let linear = is_average.then(|| unit.average_parameter(0, Link::Identity));
            return Ok(vec![Vec::new(), Vec::new(), linear.unwrap_or_default()]);
        }
        if self.few.is_none() || unit.is_narrow() {
            return self.question.answer(unit, index);
        }
        let chunk = self.components.chunk(query, &(index..index + 1));
        self.question.answer(Unit::new(&self.components.errors, &chunk, query, &block), index)
    }

    /// The answer for some like `units` of a `chunk`.
    fn answer_joined(&self, chunk: &Chunk, units: Range<usize>) -> Result<Vec<Vec<f64>>> {
        let (Joining { each, longest, repeated, errors }, query) =
            (&self.joining, self.question.query);
        let (picked, block) = (&repeated[..units.len() * each], query.layout.unit(units.start));
        let selected;
        let errors = match errors {
            Some(errors) if units.len() == *longest => errors,
            _ => {
                selected = self.components.errors.select(picked);
                &selected
            }
        };
        let chunk = chunk.select(&block, picked, *each);
        self.question.answer(Unit::new(errors, &chunk, query, &block), units.start)
    }

    /// Writes the answers for some `units` into their shares of the `parts`.
    fn fill(&self, units: Range<usize>, mut parts: Vec<&mut [f64]>) -> Result<()> {
        let Question { query, request, .. } = *self.question;
        let (chunk, mut next) = (self.first_tried().chunk(query, &units), units.start);
        while next < units.end {
            work::check()?;
            let is_like = |other: &usize| chunk.is_certain() && are_alike(query, next, *other);
            let candidates = next + 1..units.end.min(next + self.joining.longest);
            let end = next + 1 + candidates.take_while(is_like).count();
            let answer = if end > next + 1 {
                self.answer_joined(&chunk, next..end)?
            } else {
                self.answer_alone(&chunk, next)?
            };
            let shapes = request.shapes(self.joining.each, &query.layout, &(next..end));
            for ((part, values), (rows, cols)) in parts.iter_mut().zip(answer).zip(shapes) {
                work::take_front(part, rows * cols)[..values.len()].copy_from_slice(&values);
            }
            next = end;
        }
        Ok(())
    }

    /// Answers all the units, in pieces that threads share.
    fn fill_all(&self, parts: &mut [&mut [f64]]) -> Result<()> {
        let (layout, count) = (&self.question.query.layout, self.joining.each);
        let size = ((1 << 15) / self.first_tried().errors.weights.len())
            .clamp(8, if layout.is_scalar() { 2048 } else { 16 })
            .next_multiple_of(self.joining.longest);
        let mut left: Vec<&mut [f64]> = parts.iter_mut().map(|part| &mut **part).collect();
        let pieces = work::pieces(0..layout.units(), size).map(|units| {
            let shapes =
                self.question.request.shapes(count, layout, &units).into_iter().zip(&mut left);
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
            for unit in (0..layout.units()).filter(|&unit| self.repeats.has(unit)) {
                let first = self.repeats.first(unit);
                part.copy_within(first * rows..(first + 1) * rows, unit * rows);
            }
        }
        Ok(())
    }
}

/// Answers a question in `parts`, which are matrices of its [`Request::shapes`] for all the units.
pub fn predict(question: &Question, limits: &Limits, parts: &mut [&mut [f64]]) -> Result<()> {
    let Question { fitted, query, request, .. } = *question;
    let components = &question.components(FOR_VALUES, limits)?;
    let stand_in = StandIn::new(fitted, request)?;
    let few = stand_in.as_ref().map(StandIn::posterior);
    let few = few.as_ref().map(|few| Components::new(fitted.model, few, query, None, limits));
    let few = few.transpose()?;
    let is_costly = components.errors.weights.len() > MANY_COMPONENTS
        && matches!(request, Request::Average { .. } | Request::Quantiles(_) | Request::Each(_));
    let mut repeats = Repeats::none(query.layout.units());
    if is_costly {
        repeats = Repeats::all(query.layout.units());
        repeats.split_by_answers(question);
    }
    let joining = Joining::new(request, query, &components.errors);
    Predicting { question, components, few: few.as_ref(), repeats, joining }.fill_all(parts)
}

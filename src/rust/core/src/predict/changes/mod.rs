//! How the weighted sum of a quantity over many units changes with their predictors, under each draw.
//!
//! A change is a [`Move`], which lists only the columns of the designs that it touches. One pass over the units
//! and draws finds the quantity's slopes in the predictors, and the chain rule gives every derivative from
//! those. A contrast adds its few columns to predictors that are already known.

mod shifts;

use super::chunk::Chunk;
use super::components::Components;
use super::errors::ComponentErrors;
use super::faces::{Placed, Quantity};
use super::posterior::{LevelDraws, Posterior};
use super::request::{Drawn, Seeds};
use super::run::are_alike;
use super::values::of;
use crate::error::{require, Result};
use crate::limits::Limits;
use crate::linalg::{column, view, Matrix, View};
use crate::model::{ModelSpec, PriorSpec, UnitSpec};
use crate::simd::{add_scaled, fma, kernel};
use crate::work;
use std::borrow::Cow;
use std::ops::Range;
use std::sync::OnceLock;

/// About the number of values that are worked out together, where like units are joined.
const JOINED_VALUES: usize = 2048;
/// The most pieces of work, and about the most values that their sums hold in all.
const MOST_PIECES: usize = 32;
const MOST_HELD: usize = 1 << 22;

/// What multiplies a column.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Coefficient {
    /// One, as the column is an offset.
    One,
    /// The fixed coefficient of this index, among those of the column's predictor.
    Fixed(usize),
    /// In the grouping term of the first index, the effect of the second index of the unit's level.
    Effect(usize, usize),
}

/// The change in one column of a design.
#[derive(Clone)]
pub struct Part<'a> {
    /// The latent variable whose location the column moves, counted from 1, or 0 for the log of the scale.
    pub latent: usize,
    /// The column's coefficient.
    pub coefficient: Coefficient,
    /// The change in each unit, or one for all.
    pub values: Cow<'a, [f64]>,
}

impl Part<'_> {
    /// Whether it moves all the units' predictors alike.
    fn is_shared(&self) -> bool {
        self.values.len() == 1 && !matches!(self.coefficient, Coefficient::Effect(..))
    }
}

/// A change of the units' predictors, or its rate.
pub type Move<'a> = Vec<Part<'a>>;

/// Some finite changes that have one start.
#[derive(Clone)]
pub struct Contrasts<'a> {
    /// The move from the units as they are to the start.
    pub from: Move<'a>,
    /// The moves from the start to each end.
    pub to: Vec<Move<'a>>,
    /// What multiplies each unit's differences, or one for all. With −1, a unit that is at an end already can
    /// move to the start instead.
    pub signs: Cow<'a, [f64]>,
}

/// What to sum, and under which changes.
#[derive(Clone)]
pub struct Changes<'a> {
    /// The quantity.
    pub quantity: Quantity,
    /// The latent variables that each row adds and subtracts, or 0 for none. One entry may serve all rows.
    pub latents: [Vec<usize>; 2],
    /// Each unit's weight.
    pub weights: Cow<'a, [f64]>,
    /// Each unit's group, or one for all.
    pub group: Vec<usize>,
    /// The number of groups.
    pub groups: usize,
    /// The rates of change whose derivatives are wanted.
    pub slopes: Vec<Move<'a>>,
    /// The finite changes.
    pub contrasts: Vec<Contrasts<'a>>,
}

impl Changes<'_> {
    /// The number of derivatives and differences.
    pub fn count(&self) -> usize {
        self.slopes.len() + self.contrasts.iter().map(|set| set.to.len()).sum::<usize>()
    }

    fn parts(&self) -> impl Iterator<Item = &Part<'_>> {
        let finite = self.contrasts.iter().flat_map(|set| set.to.iter().chain([&set.from]));
        self.slopes.iter().chain(finite).flatten()
    }

    /// For the scale and then each latent variable that is moved, whether the quantity depends on it.
    fn reads(&self) -> Vec<bool> {
        let index =
            if let Quantity::Parameter(index, _) = self.quantity { Some(index) } else { None };
        let most = self.parts().map(|part| part.latent).max().unwrap_or(0);
        let mut is_read = vec![false; most + 1];
        for &latent in self.latents.iter().flatten().filter(|&&latent| latent <= most) {
            is_read[latent] = index != Some(1);
        }
        is_read[0] = index != Some(0);
        is_read
    }

    /// 1 if a row adds a `latent` variable, −1 if it subtracts it, and otherwise 0.
    fn sign(&self, row: usize, latent: usize) -> f64 {
        let has = |side: &[usize]| f64::from(*of(side, row) == latent);
        has(&self.latents[0]) - has(&self.latents[1])
    }
}

kernel! {
    /// y += factor · a · b, element by element.
    fn add_scaled_products<F>(y: &mut [f64], factor: f64, a: &[f64], b: &[f64]) {
        for ((y, &a), &b) in y.iter_mut().zip(a).zip(b) {
            *y = fma::<F>(factor * a, b, *y);
        }
    }
}

/// What all the threads share.
struct Summing<'a> {
    model: &'a ModelSpec<'a>,
    query: &'a UnitSpec<'a>,
    changes: &'a Changes<'a>,
    components: &'a Components<'a>,
    fixed: View<'a>,
    effects: &'a [Option<LevelDraws<'a>>],
    /// A one for each draw.
    ones: Vec<f64>,
    /// The draws' numbers, repeated for the most units that are joined.
    repeated: Vec<usize>,
    /// The errors of one joined unit, of two, and so on.
    joined_errors: Vec<OnceLock<ComponentErrors>>,
    /// For each latent variable and first for the scale, whether the quantity depends on it.
    is_read: Vec<bool>,
    /// The latent variables that a shared part of a derivative moves. Their slopes are summed after the changes.
    totalled: Vec<usize>,
    /// The other parts of derivatives, each after the number of its change.
    by_unit: Vec<(usize, &'a Part<'a>)>,
}

impl<'a> Summing<'a> {
    fn new(
        model: &'a ModelSpec<'a>,
        query: &'a UnitSpec<'a>,
        changes: &'a Changes<'a>,
        components: &'a Components<'a>,
        fixed: View<'a>,
        effects: &'a [Option<LevelDraws<'a>>],
    ) -> Result<Summing<'a>> {
        let (is_read, draws) = (changes.reads(), fixed.nrows());
        let numbered = changes.slopes.iter().enumerate();
        let (shared, by_unit): (Vec<_>, Vec<_>) = numbered
            .flat_map(|(change, parts)| parts.iter().map(move |part| (change, part)))
            .filter(|(_, part)| is_read[part.latent])
            .partition(|(_, part)| part.is_shared());
        let is_totalled = |&latent: &usize| shared.iter().any(|(_, part)| part.latent == latent);
        let longest = (JOINED_VALUES / draws).max(1);
        let summing = Summing {
            model,
            query,
            changes,
            components,
            fixed,
            effects,
            ones: vec![1.0; draws],
            repeated: (0..longest * draws).map(|k| k % draws).collect(),
            joined_errors: (0..longest).map(|_| OnceLock::new()).collect(),
            totalled: (0..is_read.len()).filter(is_totalled).collect(),
            is_read,
            by_unit,
        };
        let suits = changes.parts().all(|part| summing.suits(part));
        require(suits, "The changes do not match the model.").map(|()| summing)
    }

    fn draws(&self) -> usize {
        self.ones.len()
    }

    /// The draws of a part's coefficient in one unit, unless the posterior lacks them.
    fn try_coefficients(&self, part: &Part, unit: usize) -> Option<&[f64]> {
        let (all, index) = match part.coefficient {
            Coefficient::One => return Some(&self.ones),
            Coefficient::Fixed(j) if part.latent > 0 => (self.fixed, j),
            Coefficient::Fixed(j) => (view(&self.components.errors.coefficients), j),
            Coefficient::Effect(t, j) => {
                let PriorSpec::Grouped(prior) = &self.model.prior else { return None };
                let (term, level) = (prior.terms.get(t)?, self.query.groups.get(t)?.level[unit]);
                let draws = self.effects.get(t)?.as_ref().filter(|_| term.knows(level))?;
                (draws.of(level, term.size())?, j)
            }
        };
        (index < all.ncols()).then(|| column(all, index))
    }

    fn coefficients(&self, part: &Part, unit: usize) -> &[f64] {
        self.try_coefficients(part, unit).expect("the parts were checked")
    }

    fn suits(&self, part: &Part) -> bool {
        let units = self.query.layout.units();
        let differing = if let Coefficient::Effect(..) = part.coefficient { units } else { 1 };
        [1, units].contains(&part.values.len())
            && (part.latent > 0 || self.model.errors.predictor_count() > 1)
            && (0..differing).all(|unit| self.try_coefficients(part, unit).is_some())
    }

    fn reads(&self, part: &Part) -> bool {
        self.is_read.get(part.latent) == Some(&true)
    }

    /// Where the sums of one `slot`, which is a change or a total of slopes, are for a `group`.
    fn place(&self, slot: usize, group: usize) -> Range<usize> {
        let start = (slot * self.changes.groups + group) * self.draws();
        start..start + self.draws()
    }

    /// The joined `chunk` of some `units` after a move.
    fn moved<'c>(&self, chunk: &Chunk<'c>, units: &Range<usize>, parts: &Move) -> Chunk<'c> {
        let (mut chunk, draws) = (chunk.clone(), self.draws());
        let (count, size) = chunk.predictors[0].means.shape();
        for part in parts.iter().filter(|part| self.reads(part)) {
            let means = &mut chunk.predictors[usize::from(part.latent == 0)].means;
            if means.is_empty() {
                *means = Matrix::zeros(count, size);
            }
            for (i, unit) in units.clone().enumerate() {
                let value = *of(&part.values, unit);
                if value == 0.0 {
                    continue;
                }
                for (j, row) in self.query.layout.rows_of(unit).enumerate() {
                    let sign =
                        if part.latent == 0 { 1.0 } else { self.changes.sign(row, part.latent) };
                    if sign != 0.0 {
                        let own = &mut means.as_mut_slice()[j * count + i * draws..][..draws];
                        add_scaled(own, sign * value, self.coefficients(part, unit));
                    }
                }
            }
        }
        chunk
    }

    /// Each of some joined `units` that has weight: its number, weight, group and place among the components.
    fn weighted(
        &self,
        units: Range<usize>,
    ) -> impl Iterator<Item = (usize, f64, usize, Range<usize>)> + '_ {
        let (Changes { weights, group, .. }, draws) = (self.changes, self.draws());
        let all = units.enumerate().filter(|&(_, unit)| weights[unit] != 0.0);
        all.map(move |(i, unit)| {
            (unit, weights[unit], *of(group, unit), i * draws..(i + 1) * draws)
        })
    }

    fn add_derivatives(&self, at: Placed, units: &Range<usize>, sums: &mut [f64]) -> Result<()> {
        let with_scale =
            self.totalled.contains(&0) || self.by_unit.iter().any(|(_, part)| part.latent == 0);
        let (slopes, first_total) = (at.slopes(with_scale)?, self.changes.count());
        for (unit, weight, group, own) in self.weighted(units.clone()) {
            let through = |latent: usize, add: &mut dyn FnMut(f64, &[f64])| {
                if latent == 0 {
                    return slopes.scale.get(own.clone()).into_iter().for_each(|s| add(weight, s));
                }
                for (row, slopes) in self.query.layout.rows_of(unit).zip(&slopes.rows) {
                    let sign = self.changes.sign(row, latent);
                    if sign != 0.0 && !slopes.is_empty() {
                        add(sign * weight, &slopes[own.clone()]);
                    }
                }
            };
            for (k, &latent) in self.totalled.iter().enumerate() {
                let sums = &mut sums[self.place(first_total + k, group)];
                through(latent, &mut |factor, slopes| add_scaled(sums, factor, slopes));
            }
            for &(change, part) in &self.by_unit {
                let value = *of(&part.values, unit);
                if value != 0.0 {
                    let sums = &mut sums[self.place(change, group)];
                    through(part.latent, &mut |factor, slopes| {
                        add_scaled_products(
                            sums,
                            factor * value,
                            self.coefficients(part, unit),
                            slopes,
                        )
                    });
                }
            }
        }
        Ok(())
    }

    fn add_differences(&self, at: Placed, units: &Range<usize>, sums: &mut [f64]) -> Result<()> {
        let (mut first, mut unmoved) = (self.changes.slopes.len(), None);
        for Contrasts { from, to, signs } in &self.changes.contrasts {
            let felt = |(_, parts): &(usize, &Move)| parts.iter().any(|part| self.reads(part));
            let mut ends = (first..).zip(to).filter(felt).peekable();
            first += to.len();
            if ends.peek().is_none() {
                continue;
            }
            let (moved, values);
            let (start, before) = if from.is_empty() {
                (
                    at.chunk,
                    match &mut unmoved {
                        Some(values) => &*values,
                        none => none.insert(at.values()?),
                    },
                )
            } else {
                moved = self.moved(at.chunk, units, from);
                values = Placed { chunk: &moved, ..at }.values()?;
                (&moved, &values)
            };
            for (change, parts) in ends {
                work::check()?;
                let mut gains =
                    Placed { chunk: &self.moved(start, units, parts), ..at }.values()?;
                add_scaled(&mut gains, -1.0, before);
                for (unit, weight, group, own) in self.weighted(units.clone()) {
                    let weight = weight * of(signs, unit);
                    add_scaled(&mut sums[self.place(change, group)], weight, &gains[own]);
                }
            }
        }
        Ok(())
    }

    /// Adds some like `units` of a `chunk`, as one unit under many components.
    fn add_joined(&self, chunk: &Chunk, units: Range<usize>, sums: &mut [f64]) -> Result<()> {
        let (block, picked) =
            (self.query.layout.unit(units.start), &self.repeated[..units.len() * self.draws()]);
        let at = Placed {
            errors: self.joined_errors[units.len() - 1]
                .get_or_init(|| self.components.errors.select(picked)),
            chunk: &chunk.select(&block, picked, self.draws()),
            query: self.query,
            block: &block,
            quantity: self.changes.quantity,
        };
        if !self.totalled.is_empty() || !self.by_unit.is_empty() {
            self.add_derivatives(at, &units, sums)?;
        }
        self.add_differences(at, &units, sums)
    }

    /// The sums of all the slots over some `units`.
    fn sum(&self, units: Range<usize>, size: usize) -> Result<Vec<f64>> {
        let (mut sums, longest) = (vec![0.0; size], self.joined_errors.len());
        for units in work::pieces(units, 16 * longest) {
            let (chunk, mut next) = (self.components.chunk(self.query, &units), units.start);
            while next < units.end {
                work::check()?;
                let is_like =
                    |&other: &usize| chunk.is_certain() && are_alike(self.query, next, other);
                let candidates = next + 1..units.end.min(next + longest);
                let end = next + 1 + candidates.take_while(is_like).count();
                if self.weighted(next..end).next().is_some() {
                    self.add_joined(&chunk, next..end, &mut sums)?;
                }
                next = end;
            }
        }
        Ok(sums)
    }

    /// Writes the changes' sums over all the units into `out`.
    fn fill(&self, limits: &Limits, out: &mut [f64]) -> Result<()> {
        let (units, count) = (self.query.layout.units(), self.changes.count());
        let size = self.place(count + self.totalled.len(), 0).start;
        let pieces = (MOST_HELD / size.max(1)).clamp(2, MOST_PIECES);
        limits.reserve(
            pieces as f64 * size as f64,
            "These average effects",
            "Use fewer `draws`, or fewer groups in `by`.",
        )?;
        let length = units.div_ceil(pieces).next_multiple_of(self.joined_errors.len());
        let all = work::try_map(work::pieces(0..units, length), |units| self.sum(units, size))?;
        let mut all = all.into_iter();
        let mut sums = all.next().expect("there is a unit");
        all.for_each(|piece| add_scaled(&mut sums, 1.0, &piece));
        out.copy_from_slice(&sums[..out.len()]);
        for (change, parts) in self.changes.slopes.iter().enumerate() {
            for part in parts.iter().filter(|part| part.is_shared()) {
                let Ok(total) = self.totalled.binary_search(&part.latent) else { continue };
                for group in 0..self.changes.groups {
                    add_scaled_products(
                        &mut out[self.place(change, group)],
                        part.values[0],
                        self.coefficients(part, 0),
                        &sums[self.place(count + total, group)],
                    );
                }
            }
        }
        Ok(())
    }
}

/// Fills `out`, which is draws × groups × changes, with the weighted sums of the units' derivatives and then of
/// their differences. The model must be a regression, with or without groups.
pub fn sum_changes(
    (model, posterior): (&ModelSpec, &Posterior),
    query: &UnitSpec,
    changes: &Changes,
    seeds: Seeds,
    limits: &Limits,
    out: &mut [f64],
) -> Result<()> {
    model.errors.check()?;
    query.check(&model.errors)?;
    let (Posterior::Draws(fixed, _, effects), PriorSpec::Regression(_) | PriorSpec::Grouped(_)) =
        (posterior, &model.prior)
    else {
        return require(false, "Average effects in closed form need the draws of a regression.");
    };
    let (units, draws) = (query.layout.units(), fixed.nrows());
    let needs_one_row = matches!(changes.quantity, Quantity::Clamped | Quantity::Parameter(..));
    require(
        query.design.cols() == model.units.design.cols()
            && units > 0
            && (query.layout.is_scalar() || !needs_one_row)
            && changes.weights.len() == units
            && changes.contrasts.iter().all(|set| [1, units].contains(&set.signs.len()))
            && changes.parts().all(|part| part.latent <= usize::from(u16::MAX))
            && [1, units].contains(&changes.group.len())
            && changes.group.iter().all(|&group| group < changes.groups)
            && changes.latents.iter().all(|side| [1, query.design.rows()].contains(&side.len()))
            && out.len() == draws * changes.groups * changes.count(),
        "The changes do not match the units.",
    )?;
    let drawn = Some(Drawn { seeds, missing_levels: false });
    let components = &Components::new(model, posterior, query, drawn, limits)?;
    components.effects.iter().try_for_each(|effects| effects.check_known(query, None))?;

    shifts::sum_by_shifts(changes, *fixed, out, |changes, out| {
        Summing::new(model, query, changes, components, *fixed, effects)?.fill(limits, out)
    })
}

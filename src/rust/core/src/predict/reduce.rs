//! What is kept of a [`Recipe`]'s results. Each distinct observation is worked out once, and reduced at once.

use super::components::Components;
use super::interpolation::{FOR_SUMMARIES, FOR_VALUES};
use super::recipe::Recipe;
use super::repeats::Repeats;
use super::request::{Question, Request};
use super::unit::Unit;
use super::values::one_each;
use crate::diagnostics::{
    leave_out, mean_and_variance, pareto_smooth, summarise, Quantiles, Smoothed,
};
use crate::error::{require, Result};
use crate::limits::Limits;
use crate::normal::exp_in_place;
use crate::simd::{add_scaled, extremes, sum_about};
use crate::work;
use std::borrow::Cow;

/// The pieces that threads share.
const PIECES: usize = 128;

/// What to keep of each result.
#[derive(Clone, Copy, Debug)]
pub enum Reduction<'a> {
    /// For each observation, its value under each draw.
    Values,
    /// For each observation, its mean, its sd and these quantiles.
    Summaries(Quantiles<'a>),
    /// For each observation's log-likelihood, the log of the likelihood's mean, and its own variance.
    Likelihood,
    /// For each observation's log-likelihood, the fields of [`crate::diagnostics::LeftOut`] in their order.
    LeaveOut {
        /// The number of chains, or 0 for independent draws.
        chains: usize,
    },
    /// For each observation's log weights, the smoothed weights followed by their Pareto k. If any is not finite,
    /// the weights are equal and k is infinite.
    Weights,
    /// For each draw, the sum over the observations whose first draw is not missing.
    Totals,
}

fn log_mean_exp(logs: &[f64]) -> f64 {
    let top = Some(extremes(logs)[1]).filter(|top| top.is_finite()).unwrap_or(0.0);
    let mut sizes: Vec<f64> = logs.iter().map(|log| log - top).collect();
    exp_in_place(&mut sizes);
    top + (sum_about(&sizes, 0.0, 1) / logs.len() as f64).ln()
}

impl Reduction<'_> {
    /// The rows and columns of what is kept. The columns run through the observations, result after result.
    pub fn shape(&self, recipe: &Recipe) -> (usize, usize) {
        let columns = recipe.observations * recipe.width();
        match self {
            Reduction::Values => (recipe.draws, columns),
            Reduction::Summaries(wanted) => (2 + wanted.probabilities.len(), columns),
            Reduction::Likelihood => (2, columns),
            Reduction::LeaveOut { .. } => (6, columns),
            Reduction::Weights => (recipe.draws + 1, columns),
            Reduction::Totals => (recipe.draws, recipe.width()),
        }
    }

    /// What is kept of one observation's `values`, or added to the totals.
    fn of<'v>(&self, values: &'v [f64]) -> Result<Cow<'v, [f64]>> {
        Ok(match *self {
            Reduction::Values | Reduction::Totals => values.into(),
            Reduction::Summaries(wanted) => {
                let found = summarise(values, wanted);
                [found.mean, found.variance.sqrt()].into_iter().chain(found.quantiles).collect()
            }
            Reduction::Likelihood => {
                vec![log_mean_exp(values), mean_and_variance(values)[1]].into()
            }
            Reduction::Weights if sum_about(values, 0.0, 1).is_finite() => {
                let Smoothed { weights, k } = pareto_smooth(values);
                weights.into_iter().chain([k]).collect()
            }
            Reduction::Weights => {
                values.iter().map(|_| 1.0 / values.len() as f64).chain([f64::INFINITY]).collect()
            }
            Reduction::LeaveOut { chains } => {
                let found = leave_out(values, chains)?;
                vec![
                    found.held_out,
                    found.error,
                    found.within,
                    found.k,
                    found.size,
                    found.efficiency,
                ]
                .into()
            }
        })
    }
}

/// An observation that repeats no earlier one.
struct Distinct<'o> {
    observation: usize,
    /// The number of observations that it stands for.
    copies: usize,
    /// Their columns of the output, each with the place of its result.
    targets: Vec<(usize, &'o mut [f64])>,
}

/// What all the threads share.
struct Reducing<'a> {
    /// The questions, each with its components if the recipe reads its answer.
    asked: Vec<Option<(&'a Question<'a>, Components<'a>)>>,
    recipe: &'a Recipe<'a>,
    reduction: Reduction<'a>,
    /// The most observations whose linear predictors are computed together.
    window: usize,
}

impl Reducing<'_> {
    /// Works out some observations that lie within one window.
    fn fill(&self, some: &mut [Distinct], totals: &mut [f64]) -> Result<()> {
        let (span, draws) =
            (some[0].observation..some[some.len() - 1].observation + 1, self.recipe.draws);
        let asked = self.asked.iter().map(|asked| {
            asked.as_ref().map(|(question, all)| (question, all, all.chunk(question.query, &span)))
        });
        let asked: Vec<_> = asked.collect();
        for Distinct { observation, copies, targets } in some {
            work::check()?;
            let mut answers = vec![Vec::new(); asked.len()];
            for (answer, asked) in answers.iter_mut().zip(&asked) {
                let Some((question, all, chunk)) = asked else { continue };
                let block = question.query.layout.unit(*observation);
                let unit = Unit::new(&all.errors, chunk, question.query, &block);
                *answer = question.answer(unit, *observation)?;
            }
            let parts: Vec<Vec<&[f64]>> = answers
                .iter()
                .map(|parts| parts.iter().flat_map(|part| part.chunks(draws)).collect())
                .collect();
            self.recipe.run(*observation, &parts, &mut |result, values| {
                let values = one_each(values, draws);
                let kept = self.reduction.of(&values)?;
                if !totals.is_empty() && !kept[0].is_nan() {
                    add_scaled(&mut totals[result * draws..], *copies as f64, &kept);
                }
                let own = targets.iter_mut().filter(|target| target.0 == result);
                own.for_each(|(_, target)| target.copy_from_slice(&kept));
                Ok(())
            })?;
        }
        Ok(())
    }

    /// Works out all the observations that are not `repeats`, in pieces that threads share.
    fn fill_all(&self, repeats: &Repeats, out: &mut [f64]) -> Result<()> {
        let (count, rows) = (self.recipe.observations, self.reduction.shape(self.recipe).0);
        let mut all: Vec<Distinct> = (0..count)
            .map(|observation| Distinct { observation, copies: 0, targets: Vec::new() })
            .collect();
        (0..count).for_each(|observation| all[repeats.first(observation)].copies += 1);
        let summed = if matches!(self.reduction, Reduction::Totals) { out.len() } else { 0 };
        let (totals, columns) = out.split_at_mut(summed);
        for (j, target) in columns.chunks_exact_mut(rows).enumerate() {
            all[repeats.first(j % count)].targets.push((j / count, target));
        }
        all.retain(|distinct| distinct.copies > 0);
        let (progress, size) = (work::Counter::new(all.len()), all.len().div_ceil(PIECES).max(2));
        let sums = work::try_map(all.chunks_mut(size), |mut piece| {
            let mut sums = vec![0.0; summed];
            while let Some(end) = piece.first().map(|first| first.observation + self.window) {
                let length = piece.partition_point(|distinct| distinct.observation < end);
                self.fill(work::take_front(&mut piece, length), &mut sums)?;
                progress.advance(length as u64);
            }
            Ok(sums)
        })?;
        totals.fill(0.0);
        sums.iter().for_each(|sums| add_scaled(totals, 1.0, sums));
        Ok(())
    }
}

/// Fills `out`, which has the [`Reduction::shape`]. Each of the `questions` asks for values under each draw,
/// and has one unit for each observation.
pub fn reduce(
    questions: &[Question],
    recipe: &Recipe,
    reduction: Reduction,
    limits: &Limits,
    out: &mut [f64],
) -> Result<()> {
    const MISMATCH: &str = "The parts of a prediction do not match its draws and rows.";
    require(recipe.questions().all(|place| place < questions.len()), MISMATCH)?;
    if let Reduction::LeaveOut { chains } = reduction {
        require(
            recipe.draws % chains.max(1) == 0,
            "The chains must have the same number of draws.",
        )?;
    }
    let (mut asked, mut repeats, mut columns) = (Vec::new(), Repeats::all(recipe.observations), 0);
    for (place, question) in questions.iter().enumerate() {
        if !recipe.questions().any(|read| read == place) {
            asked.push(None);
            continue;
        }
        // A log probability may have another taken from it, which cancels its variation and leaves its error.
        let is_log = matches!(question.request, Request::Each(wanted) if wanted.log);
        let is_rough = matches!(reduction, Reduction::Summaries(_)) && !is_log;
        let components =
            question.components(if is_rough { FOR_SUMMARIES } else { FOR_VALUES }, limits)?;
        require(
            question.request.is_by_draw()
                && question.query.layout.units() == recipe.observations
                && components.errors.weights.len() == recipe.draws,
            MISMATCH,
        )?;
        repeats.split_by_answers(question);
        columns = columns.max(question.query.design.cols());
        asked.push(Some((question, components)));
    }
    recipe.split(&mut repeats);
    // A window's predictors should stay in the cache, but a wide design's draws are read once for each.
    let window = (columns / 2).clamp(4, 64).max(8192 / recipe.draws);
    Reducing { asked, recipe, reduction, window }.fill_all(&repeats, out)
}

//! All the factors behind a design, as a function of the coefficients and of the errors' coordinates.

use super::errors::{ErrorMap, ErrorPoint};
use super::interface::{Evaluation, Factor, Pass, Shifts};
use crate::error::Result;
use crate::limits::FLOP;
use crate::linalg::batch::{copy_lanes, lanes, Lanes, LANES, ZERO};
use crate::linalg::BatchMatrix;
use crate::model::{Chart, Model};
use crate::normal::fill_uniform;
use crate::simd::add_scaled;
use crate::work::{self, Stream};
use std::ops::Range;

/// Nominal seconds for one chain from which a piece is worth sharing between threads.
const PIECE_SECONDS: f64 = 4e-5;
const MOST_PIECES: f64 = 16.0;

/// The log likelihood, plus the log prior of the errors' coordinates if they have any.
pub struct Likelihood<'a> {
    /// Each factor, with its rows of the design.
    pub(super) factors: Vec<(Box<dyn Factor>, BatchMatrix)>,
    /// Runs of factors for threads to share.
    pub(super) pieces: Vec<Range<usize>>,
    pub(super) errors: ErrorMap<'a>,
    /// Nominal seconds of one evaluation, for one chain.
    pub seconds: f64,
}

/// Some rows at some coefficients.
pub struct RowTerms {
    /// Each row's linear predictor.
    pub predictors: Vec<Lanes>,
    /// Each unit's log probability times its weight, at its first row. Its other rows have zero.
    pub logs: Vec<Lanes>,
}

/// One piece's shifts, sums and working space.
#[derive(Clone, Default)]
struct PieceState {
    shifts: Vec<Shifts>,
    by_coefficients: Vec<Lanes>,
    by_cov: Vec<Lanes>,
    values: Vec<Lanes>,
    scratch: Vec<Lanes>,
}

/// What a batch of chains keeps between evaluations.
#[derive(Clone)]
pub struct LikelihoodState {
    pieces: Vec<PieceState>,
}

impl LikelihoodState {
    fn shifts(&mut self) -> impl Iterator<Item = &mut Shifts> {
        self.pieces
            .iter_mut()
            .flat_map(|piece| &mut piece.shifts)
            .filter(|shifts| !shifts.values.is_empty())
    }

    /// Says which chains have moved to the position that was last evaluated.
    pub fn keep(&mut self, moved: [bool; LANES]) {
        for shifts in self.shifts() {
            shifts.kept.resize(shifts.latest.len(), ZERO);
            copy_lanes(&mut shifts.kept, &shifts.latest, moved);
        }
    }

    /// Draws every shift afresh: for each chain, or if `shared` once for all.
    pub fn redraw(&mut self, stream: &mut Stream, shared: bool) {
        for shifts in self.shifts() {
            fill_uniform(stream, shifts.values.as_flattened_mut());
            shifts
                .values
                .iter_mut()
                .filter(|_| shared)
                .for_each(|shift| *shift = [shift[0]; LANES]);
        }
    }

    /// The share of the last fresh shifts that were accepted.
    pub fn acceptance(&mut self) -> f64 {
        let weigh = |shifts: &mut Shifts| (shifts.values.len() as f64, shifts.acceptance);
        let all: Vec<(f64, f64)> = self.shifts().map(weigh).collect();
        all.iter().map(|(weight, share)| weight * share).sum::<f64>()
            / all.iter().map(|(weight, _)| weight).sum::<f64>()
    }
}

impl<'a> Likelihood<'a> {
    /// Joins `factors` to a design, of which `design(rows)` gives some rows.
    pub fn new(
        model: &'a Model,
        chart: Option<&'a dyn Chart>,
        factors: Vec<Box<dyn Factor>>,
        design: impl Fn(&[usize]) -> BatchMatrix + Sync + Send,
    ) -> Result<Likelihood<'a>> {
        let factors = work::try_map(factors, |factor| {
            let rows = design(factor.rows());
            Ok((factor, rows))
        })?;
        let costs: Vec<f64> = factors
            .iter()
            .map(|(factor, rows)| factor.seconds() + 2.0 * FLOP * rows.flops())
            .collect();
        let total: f64 = costs.iter().sum();
        let count = (total / PIECE_SECONDS).clamp(1.0, MOST_PIECES).floor();
        let (mut pieces, mut first, mut done) = (Vec::new(), 0, 0.0);
        for (k, cost) in costs.iter().enumerate() {
            done += cost;
            if k + 1 == costs.len() || done > total * (pieces.len() + 1) as f64 / count {
                pieces.push(std::mem::replace(&mut first, k + 1)..k + 1);
            }
        }

        let charting = chart.map_or(0.0, |_| 1.5e-6 + 5e-9 * (model.errors.dim() as f64).powi(3));
        let errors = ErrorMap::new(model, chart);
        Ok(Likelihood { factors, pieces, errors, seconds: total + charting })
    }

    /// A likelihood whose coefficients are the linear predictors themselves.
    pub fn of_predictors(
        model: &'a Model,
        chart: Option<&'a dyn Chart>,
        factors: Vec<Box<dyn Factor>>,
    ) -> Result<Likelihood<'a>> {
        let pick = |rows: &[usize]| BatchMatrix::sparse(rows.iter().map(|&row| [(row, 1.0)]));
        Likelihood::new(model, chart, factors, pick)
    }

    /// Whether some probabilities are simulated.
    pub fn is_simulated(&self) -> bool {
        self.factors.iter().any(|(factor, _)| factor.shifts() > 0)
    }

    /// A new state, whose shifts are yet to be drawn.
    pub fn state(&self) -> LikelihoodState {
        let piece = |factors: &Range<usize>| {
            let factors = &self.factors[factors.clone()];
            let blank = |count: usize| Shifts { values: vec![ZERO; count], ..Shifts::default() };
            let shifts = factors.iter().map(|(factor, _)| blank(factor.shifts())).collect();
            PieceState { shifts, ..PieceState::default() }
        };
        LikelihoodState { pieces: self.pieces.iter().map(piece).collect() }
    }

    /// The errors at these coordinates. Only `with_gradient` do they serve for a gradient in the family's shapes.
    pub fn errors_at(&self, coordinates: &[Lanes], with_gradient: bool) -> ErrorPoint<'a> {
        self.errors.at(coordinates, with_gradient)
    }

    /// The value at these `coefficients` and errors' `coordinates`. The gradient in the former is
    /// added to `by_coefficients`, and that in the latter is written to `by_coordinates`.
    pub fn evaluate(
        &self,
        pass: Pass,
        state: &mut LikelihoodState,
        [coefficients, coordinates]: [&[Lanes]; 2],
        [by_coefficients, by_coordinates]: [&mut [Lanes]; 2],
    ) -> Result<Lanes> {
        let errors = self.errors_at(coordinates, true);
        let mut total = self.evaluate_at(pass, state, &errors, coefficients, by_coefficients)?;
        if self.errors.chart.is_some() {
            let mut by_covs = vec![ZERO; errors.values.len()];
            for piece in &state.pieces {
                add_scaled(by_covs.as_flattened_mut(), 1.0, piece.by_cov.as_flattened());
            }
            add_scaled(
                &mut total,
                1.0,
                &self.errors.pull_back(&errors, [coordinates, &by_covs], by_coordinates),
            );
        }
        Ok(total)
    }

    /// What a `factor` needs for its log probability and its gradient at these `errors`. The gradient in
    /// their values is added to `by_errors`.
    pub(super) fn evaluation<'b>(
        &self,
        factor: &dyn Factor,
        errors: &'b ErrorPoint,
        by_errors: &'b mut [Lanes],
        at: Evaluation<'b>,
    ) -> Evaluation<'b> {
        let (entries, first) =
            (self.errors.entries[factor.pattern()].clone(), self.errors.first_cutpoint());
        let (by_cov, by_others) = by_errors.split_at_mut(first);
        let cutpoints = by_others.len().min(self.errors.spec.cutpoint_count());
        let (by_cutpoints, by_family) = by_others.split_at_mut(cutpoints);
        Evaluation {
            cov: &errors.values[entries.clone()],
            by_cov: &mut by_cov[entries],
            cutpoints: &errors.values[first..],
            by_cutpoints,
            family: errors.family.as_ref(),
            by_family,
            ..at
        }
    }

    /// The terms of some `rows`, which must hold every factor that starts among them.
    pub fn row_terms(
        &self,
        errors: &ErrorPoint,
        coefficients: &[Lanes],
        rows: Range<usize>,
    ) -> Result<RowTerms> {
        let blank = vec![ZERO; rows.len()];
        let mut all = RowTerms { predictors: blank.clone(), logs: blank };
        let by_errors = &mut vec![ZERO; errors.values.len()];
        for (factor, design) in self.factors.iter().filter(|pair| rows.contains(&pair.0.rows()[0]))
        {
            work::check()?;
            let places = || factor.rows().iter().map(|row| row - rows.start);
            let [mut values, mut logs] = [(); 2].map(|()| vec![ZERO; factor.rows().len()]);
            design.times(coefficients, &mut values);
            places().zip(&values).for_each(|(place, value)| all.predictors[place] = *value);
            let (shifts, scratch) = (&mut Shifts::default(), &mut Vec::new());
            let at =
                Evaluation { logs: &mut logs, ..Evaluation::value(&mut values, shifts, scratch) };
            factor.evaluate(self.evaluation(&**factor, errors, by_errors, at));
            places().zip(logs).for_each(|(place, log)| all.logs[place] = log);
        }
        Ok(all)
    }

    /// [`Self::evaluate`] at given `errors`, without their prior or the gradient in their coordinates.
    pub fn evaluate_at(
        &self,
        pass: Pass,
        state: &mut LikelihoodState,
        errors: &ErrorPoint,
        coefficients: &[Lanes],
        by_coefficients: &mut [Lanes],
    ) -> Result<Lanes> {
        let covs = &errors.values;
        let sums = work::try_map(self.pieces.iter().zip(&mut state.pieces), |(factors, piece)| {
            for (sums, length) in
                [(&mut piece.by_coefficients, coefficients.len()), (&mut piece.by_cov, covs.len())]
            {
                sums.clear();
                sums.resize(length, ZERO);
            }
            let mut total = ZERO;
            for (k, shifts) in factors.clone().zip(&mut piece.shifts) {
                work::check()?;
                let (factor, design) = &self.factors[k];
                let rows = factor.rows().len();
                piece.values.resize(piece.values.len().max(rows), ZERO);
                let values = &mut piece.values[..rows];
                design.times(coefficients, values);
                let pass = if let Pass::Refresh(seed) = pass {
                    Pass::Refresh(seed.child(k))
                } else {
                    pass
                };
                let at =
                    Evaluation { pass, ..Evaluation::value(values, shifts, &mut piece.scratch) };
                let log =
                    factor.evaluate(self.evaluation(&**factor, errors, &mut piece.by_cov, at));
                if !matches!(pass, Pass::Log) {
                    design.add_transposed(values, &mut piece.by_coefficients);
                }
                total = lanes!(l => total[l] + log[l]);
            }
            Ok(total)
        })?;
        let mut total = ZERO;
        for (piece, sum) in state.pieces.iter().zip(&sums) {
            add_scaled(
                by_coefficients.as_flattened_mut(),
                1.0,
                piece.by_coefficients.as_flattened(),
            );
            add_scaled(&mut total, 1.0, sum);
        }
        Ok(total)
    }
}

//! All the factors behind a design, as a function of the coefficients and of the errors' coordinates.

use super::{Evaluation, Factor, Pass, Shifts};
use crate::error::Result;
use crate::limits::FLOP;
use crate::linalg::batch::{copy_lanes, lane_of, lanes, set_lane, BatchMatrix, Lanes, LANES, ZERO};
use crate::linalg::Matrix;
use crate::model::{Chart, ChartPoint, LawPoint, Model, Pattern};
use crate::normal::fill_uniform;
use crate::simd::add_scaled;
use crate::work::{self, Stream};
use std::ops::Range;

/// Nominal seconds for one chain from which a piece is worth sharing between threads.
const PIECE_SECONDS: f64 = 4e-5;
const MOST_PIECES: f64 = 16.0;

/// The log likelihood, plus the log prior of the errors' coordinates if they have any.
pub struct Likelihood<'a> {
    model: &'a Model,
    /// Each factor, with its rows of the design.
    factors: Vec<(Box<dyn Factor>, BatchMatrix)>,
    /// Runs of factors for threads to share.
    pieces: Vec<Range<usize>>,
    /// `None` if the errors are known.
    chart: Option<&'a dyn Chart>,
    /// Each pattern's entries in a list of the covariances that are not known.
    entries: Vec<Range<usize>>,
    /// The map from the errors' covariance to that list, as rows of each pattern's own map.
    maps: Vec<Vec<Vec<(usize, f64)>>>,
    /// Nominal seconds of one evaluation, for one chain.
    pub seconds: f64,
}

/// The errors at each chain's coordinates.
#[derive(Default)]
pub struct ErrorPoint<'a> {
    /// `None` where double precision gives out.
    points: Vec<Option<ChartPoint<'a>>>,
    /// Every pattern's covariance, then the cutpoints, then the law's entries of θ.
    values: Vec<Lanes>,
    law: Option<LawPoint>,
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
            .filter(|own| !own.values.is_empty())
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
        let weigh = |own: &mut Shifts| (own.values.len() as f64, own.acceptance);
        let all: Vec<(f64, f64)> = self.shifts().map(weigh).collect();
        all.iter().map(|(weight, share)| weight * share).sum::<f64>()
            / all.iter().map(|(weight, _)| weight).sum::<f64>()
    }
}

/// The entries (i, j) of a pattern's covariance by columns, with the terms that make each.
fn terms(map: &[Vec<(usize, f64)>]) -> impl Iterator<Item = (usize, (usize, usize), f64)> + '_ {
    let pairs = map.iter().flat_map(move |right| map.iter().map(move |left| (left, right)));
    pairs.enumerate().flat_map(|(at, (left, right))| {
        left.iter().flat_map(move |&(i, a)| right.iter().map(move |&(j, b)| (at, (i, j), a * b)))
    })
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

        let sparse_rows = |pattern: &Pattern| match pattern {
            Pattern::Map(map) if chart.is_some() => map
                .row_iter()
                .map(|row| row.iter().copied().enumerate().filter(|entry| entry.1 != 0.0).collect())
                .collect(),
            _ => Vec::new(),
        };
        let maps: Vec<Vec<_>> = model.units.patterns.iter().map(sparse_rows).collect();
        let mut end = 0;
        let place = |map: &Vec<_>| {
            end += map.len().pow(2);
            end - map.len().pow(2)..end
        };
        let entries = maps.iter().map(place).collect();
        let charting = chart.map_or(0.0, |_| 1.5e-6 + 5e-9 * (model.errors.dim() as f64).powi(3));
        Ok(Likelihood { model, factors, pieces, chart, entries, maps, seconds: total + charting })
    }

    /// With the linear predictors themselves as the coefficients.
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

    /// A state whose shifts are yet to be drawn.
    pub fn state(&self) -> LikelihoodState {
        let piece = |factors: &Range<usize>| {
            let own = &self.factors[factors.clone()];
            let blank = |count: usize| Shifts { values: vec![ZERO; count], ..Shifts::default() };
            let shifts = own.iter().map(|(factor, _)| blank(factor.shifts())).collect();
            PieceState { shifts, ..PieceState::default() }
        };
        LikelihoodState { pieces: self.pieces.iter().map(piece).collect() }
    }

    fn first_cutpoint(&self) -> usize {
        self.entries.last().map_or(0, |last| last.end)
    }

    /// The errors at these coordinates. Without `with_gradient`, none can be had in the law's shapes.
    pub fn errors_at(&self, coordinates: &[Lanes], with_gradient: bool) -> ErrorPoint<'a> {
        let Some(chart) = self.chart else { return ErrorPoint::default() };
        let errors = &self.model.errors;
        let dim = errors.dim() + usize::from(errors.skew.is_some());
        let mut others = vec![ZERO; errors.cutpoint_count() + errors.law_entries().len()];
        let point = |l: usize| {
            let own = lane_of(coordinates, l);
            if !others.is_empty() {
                let is_sound = errors.is_representable(&own);
                let sound = if is_sound { own.clone() } else { errors.typical() };
                set_lane(
                    &mut others,
                    l,
                    &[&errors.cutpoints_at(&sound), &sound[errors.law_entries()]].concat(),
                );
                is_sound.then_some(())?;
            }
            chart.at(&own)
        };
        let points: Vec<_> = (0..LANES).map(point).collect();
        let mut extended = vec![ZERO; dim * dim];
        for (l, point) in points.iter().enumerate() {
            let cov = point.as_ref().map(|point| errors.extend(point.cov.clone()));
            set_lane(
                &mut extended,
                l,
                cov.unwrap_or_else(|| Matrix::identity(dim, dim)).as_slice(),
            );
        }
        let mut covs = vec![ZERO; self.first_cutpoint()];
        for (map, entries) in self.maps.iter().zip(&self.entries) {
            terms(map).for_each(|(at, (i, j), weight)| {
                let (sum, entry) = (&mut covs[entries.start + at], extended[i + dim * j]);
                *sum = lanes!(l => sum[l] + weight * entry[l]);
            });
        }
        let law = errors
            .law
            .as_ref()
            .map(|law| law.at(&others[errors.cutpoint_count()..], with_gradient));
        covs.extend(others);
        ErrorPoint { points, values: covs, law }
    }

    /// Back through [`Self::errors_at`]: writes the gradient, and returns the log prior.
    fn pull_back(
        &self,
        points: &[Option<ChartPoint>],
        [coordinates, by_covs]: [&[Lanes]; 2],
        out: &mut [Lanes],
    ) -> Lanes {
        let errors = &self.model.errors;
        let dim = errors.dim() + usize::from(errors.skew.is_some());
        let mut by_extended = vec![ZERO; dim * dim];
        for (map, entries) in self.maps.iter().zip(&self.entries) {
            terms(map).for_each(|(at, (i, j), weight)| {
                let (sum, entry) = (&mut by_extended[i + dim * j], by_covs[entries.start + at]);
                *sum = lanes!(l => sum[l] + weight * entry[l]);
            });
        }
        let (entries, by_law) =
            (errors.law_entries(), &by_covs[self.first_cutpoint() + errors.cutpoint_count()..]);
        let by_law = errors.law.as_ref().map_or_else(Vec::new, |law| law.pull_back(by_law));
        lanes!(l => points[l].as_ref().map_or(f64::NAN, |point| {
            let own = |i: usize, j: usize| by_extended[i + dim * j][l];
            let symmetric = Matrix::from_fn(dim, dim, |i, j| 0.5 * (own(i, j) + own(j, i)));
            let mut gradient = (point.pull_back)(&errors.unextend(&point.cov, symmetric));
            if !errors.cutpoints.is_empty() {
                let by_cutpoints = lane_of(&by_covs[self.first_cutpoint()..], l);
                errors.add_cutpoint_gradient(&lane_of(coordinates, l), &by_cutpoints, &mut gradient);
            }
            gradient[entries.clone()].iter_mut().zip(&by_law).for_each(|(sum, slope)| *sum += slope[l]);
            set_lane(out, l, &gradient);
            point.log_prior
        }))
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
        if self.chart.is_some() {
            let mut by_covs = vec![ZERO; errors.values.len()];
            for piece in &state.pieces {
                add_scaled(by_covs.as_flattened_mut(), 1.0, piece.by_cov.as_flattened());
            }
            add_scaled(
                &mut total,
                1.0,
                &self.pull_back(&errors.points, [coordinates, &by_covs], by_coordinates),
            );
        }
        Ok(total)
    }

    /// The same where the `errors` are held, without their prior.
    pub fn evaluate_at(
        &self,
        pass: Pass,
        state: &mut LikelihoodState,
        errors: &ErrorPoint,
        coefficients: &[Lanes],
        by_coefficients: &mut [Lanes],
    ) -> Result<Lanes> {
        let (covs, law) = (&errors.values, errors.law.as_ref());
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
                let (entries, rows) = (self.entries[factor.pattern()].clone(), factor.rows().len());
                piece.values.resize(piece.values.len().max(rows), ZERO);
                let values = &mut piece.values[..rows];
                design.times(coefficients, values);
                let (by_cov, by_others) = piece.by_cov.split_at_mut(self.first_cutpoint());
                let cutpoints = by_others.len().min(self.model.errors.cutpoint_count());
                let (by_cutpoints, by_law) = by_others.split_at_mut(cutpoints);
                let own = factor.evaluate(Evaluation {
                    pass: if let Pass::Refresh(seed) = pass {
                        Pass::Refresh(seed.child(k))
                    } else {
                        pass
                    },
                    cov: &covs[entries.clone()],
                    by_cov: &mut by_cov[entries],
                    cutpoints: &covs[self.first_cutpoint()..],
                    by_cutpoints,
                    law,
                    by_law,
                    widths: &mut [],
                    values,
                    shifts,
                    scratch: &mut piece.scratch,
                });
                design.add_transposed(values, &mut piece.by_coefficients);
                total = lanes!(l => total[l] + own[l]);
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

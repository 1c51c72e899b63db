//! The posterior of a grouped model, with θ on the path and the coefficients as a [`LevelMap`] of normals.
//!
//! The map follows the groups' covariances exactly as far as its sites allow. What else changes with θ
//! is measured near the mode: the normals' centre moves linearly, and each fixed coefficient's variance
//! is linear in the squares of the scales, as it is in a balanced design.

use super::target::{Density, Draw, Target};
use crate::error::{lost, Result};
use crate::limits::{Limits, FLOP};
use crate::linalg::batch::{
    copy_lanes, lane_dots, lane_of, lanes, set_lane, BatchMatrix, Lanes, LANES, ZERO,
};
use crate::linalg::{Matrix, ViewMut};
use crate::model::factor::{arrange, Arrangement, Likelihood, LikelihoodState, Pass};
use crate::model::{
    chart, Chart, ChartPoint, ErrorSpec, Grouped, LevelMap, LevelState, Model, Sites, TermPrecision,
};
use crate::normal::{ln_in_place, LOG_ROOT_TWO_PI};
use crate::simd::add_scaled;
use crate::work::{self, Stream};
use std::ops::Range;

/// The least share of a fixed coefficient's variance that does not shrink with the scales.
const FLOOR: f64 = 0.01;

/// EP's sites with one entry of θ moved from the mode.
pub struct Nudge {
    pub step: f64,
    pub sites: Sites,
}

/// The coordinates of a grouped model.
pub struct Coordinates<'a> {
    model: &'a Model,
    space: &'a Grouped,
    mode: Vec<f64>,
    map: LevelMap,
    /// The errors' chart, unless they are fixed.
    errors: Option<Box<dyn Chart>>,
    /// Each term's chart, with its entries of θ.
    terms: Vec<(Box<dyn Chart>, Range<usize>)>,
    /// The normals' centre, per unit of each entry of θ.
    drift: BatchMatrix,
    /// For each entry of θ that is a scale, its share of each fixed coefficient's variance.
    shares: Vec<(usize, Vec<f64>)>,
}

/// A term's covariance in one chain.
struct TermPoint<'a> {
    point: ChartPoint<'a>,
    inverse: TermPrecision,
}

impl<'a> Coordinates<'a> {
    /// About EP's `sites` at θ's `mode`. With no `nudges`, θ stays there. Otherwise each entry has one.
    pub fn new(
        model: &'a Model,
        mode: &[f64],
        sites: &Sites,
        nudges: &[Nudge],
    ) -> Result<Coordinates<'a>> {
        let space = model.space.grouped().ok_or_else(|| lost("the groups"))?;
        let (is_fixed, first) = (nudges.is_empty(), model.errors.unknowns());
        let terms = space.prior.terms.iter().zip(space.prior.entries()).map(|(term, at)| {
            let at = first + at.start..first + at.end;
            let known = || ErrorSpec::known(term.covariance.covariance(&mode[at.clone()]));
            if is_fixed {
                (chart(&known(), true), 0..0)
            } else {
                (chart(&term.covariance, true), at)
            }
        });
        let (map, size) = (LevelMap::new(model, space, mode, sites)?, model.space.coefficients());
        let mut own = Coordinates {
            model,
            space,
            mode: mode.to_vec(),
            map,
            errors: (!is_fixed && first > 0).then(|| chart(&model.errors, true)),
            terms: terms.collect(),
            drift: BatchMatrix::new(size, 0, |_, _| 0.0),
            shares: Vec::new(),
        };
        let is_scale = |j: usize| match j.checked_sub(first) {
            Some(own) => space.prior.scale_entries().contains(&own),
            None => j < model.errors.unknown_scales(),
        };
        let measured =
            work::try_map(nudges.iter().enumerate(), |(j, nudge)| own.measure(j, nudge))?;
        own.drift = BatchMatrix::new(size, nudges.len(), |i, j| measured[j][0][i]);
        let shares = measured.into_iter().map(|[_, shares]| shares).enumerate();
        own.shares = shares.filter(|(j, _)| is_scale(*j)).collect();
        for k in 0..own.map.variances.len() {
            let total: f64 = own.shares.iter().map(|(_, shares)| shares[k]).sum();
            own.shares
                .iter_mut()
                .for_each(|(_, shares)| shares[k] /= (total / (1.0 - FLOOR)).max(1.0));
        }
        Ok(own)
    }

    /// Entry `j`'s drift, and its shares if it is a scale.
    fn measure(&self, j: usize, Nudge { step, sites }: &Nudge) -> Result<[Vec<f64>; 2]> {
        let (mut theta, mut state) = (self.mode.clone(), self.map.state());
        theta[j] += step;
        let there = LevelMap::new(self.model, self.space, &theta, sites)?;
        self.prepare(&theta.iter().map(|&x| [x; LANES]).collect::<Vec<_>>(), &mut state);
        self.map.place(&vec![ZERO; there.mean.len()], &mut state);
        let apart = there.mean.iter().zip(&state.values).map(|(to, from)| (to - from[0]) / step);
        let share = |(to, from): (&f64, &f64)| ((to / from - 1.0) / (2.0 * step).exp_m1()).max(0.0);
        let shares = there.variances.iter().zip(&self.map.variances).map(share).collect();
        Ok([there.normals_for(&apart.collect::<Vec<_>>()), shares])
    }

    /// The number of normals.
    pub fn normals(&self) -> usize {
        self.map.mean.len()
    }

    /// Each scale's square over its value at the mode.
    fn growths(&self, theta: &[Lanes]) -> Vec<Lanes> {
        self.shares
            .iter()
            .map(|&(j, _)| theta[j].map(|log| (2.0 * (log - self.mode[j])).exp()))
            .collect()
    }

    /// Writes the state's `precisions` and `sds`. Returns each term's points, which are `None` where
    /// double precision gives out.
    fn prepare(
        &self,
        theta: &[Lanes],
        state: &mut LevelState,
    ) -> Vec<[Option<TermPoint<'_>>; LANES]> {
        let growths = self.growths(theta);
        for (k, (sd, variance)) in state.sds.iter_mut().zip(&self.map.variances).enumerate() {
            let change = |l: usize| {
                self.shares
                    .iter()
                    .zip(&growths)
                    .map(|(own, by)| own.1[k] * (by[l] - 1.0))
                    .sum::<f64>()
            };
            *sd = lanes!(l => (variance * (1.0 + change(l))).sqrt());
        }
        let terms = self.terms.iter().zip(&mut state.precisions);
        terms
            .map(|((chart, at), precision)| {
                std::array::from_fn(|l| {
                    let point = chart.at(&lane_of(&theta[at.clone()], l))?;
                    let inverse = TermPrecision::new(&point.cov).ok()?;
                    set_lane(precision, l, inverse.precision.as_slice());
                    Some(TermPoint { point, inverse })
                })
            })
            .collect()
    }

    /// A term's log prior in chain `l`, that of its θ included. Adds the gradient in that θ.
    fn term_prior(
        &self,
        term: usize,
        own: &TermPoint,
        state: &LevelState,
        l: usize,
        by_theta: &mut [Lanes],
    ) -> f64 {
        let (TermPrecision { precision, log_det }, prior) =
            (&own.inverse, &self.space.prior.terms[term]);
        let (size, levels) = (prior.size(), prior.levels as f64);
        let [squares, by_precision] = [&state.squares, &state.by_precisions]
            .map(|all| Matrix::from_vec(size, size, lane_of(&all[term], l)));
        let by_cov = precision * (0.5 * &squares - by_precision.symmetric_part()) * precision
            - 0.5 * levels * precision;
        let gradient = (own.point.pull_back)(&by_cov);
        by_theta[self.terms[term].1.clone()]
            .iter_mut()
            .zip(gradient)
            .for_each(|(sum, slope)| sum[l] += slope);
        own.point.log_prior - 0.5 * (precision.dot(&squares) + levels * log_det)
    }
}

/// The posterior.
pub struct Multilevel<'a> {
    by: &'a Coordinates<'a>,
    likelihood: Likelihood<'a>,
    /// The fixed coefficients' prior.
    precision: BatchMatrix,
    shift: Vec<f64>,
    constant: f64,
}

impl<'a> Multilevel<'a> {
    /// Arranges the factors to suit the mode, on this many lattice `points`.
    pub fn new(by: &'a Coordinates, points: usize, limits: &Limits) -> Result<Multilevel<'a>> {
        let Coordinates { model, space, .. } = *by;
        let how = Arrangement {
            noise: &model.noise(&by.mode)?,
            is_known: by.errors.is_none(),
            with_points: true,
            predictors: &space.predictors(&by.map.mean),
            points,
        };
        let (cols, form) =
            (by.map.variances.len(), space.regression().prior(&[], model.log_constant));
        let width: usize = space.prior.terms.iter().map(|term| term.size()).sum();
        let factors = arrange(&model.units, how, (cols + 2 * width + 7) as f64, limits)?;
        Ok(Multilevel {
            by,
            likelihood: Likelihood::new(model, by.errors.as_deref(), factors, |rows| {
                space.batch_rows(rows)
            })?,
            precision: BatchMatrix::new(cols, cols, |i, j| form.precision[(j, i)]),
            shift: form.shift,
            constant: form.constant - by.normals() as f64 * LOG_ROOT_TWO_PI,
        })
    }
}

impl Target for Multilevel<'_> {
    fn likelihood(&self) -> &Likelihood<'_> {
        &self.likelihood
    }

    fn gradient_seconds(&self) -> f64 {
        let Coordinates { space, drift, terms, .. } = self.by;
        self.likelihood.seconds
            + space.map_seconds()
            + 2.0 * FLOP * drift.flops()
            + 5e-7 * terms.len() as f64
    }

    fn density(&self, _active: usize) -> Box<dyn Density + '_> {
        let blank = vec![ZERO; self.by.normals()];
        let (shifts, levels) = (self.likelihood.state(), self.by.map.state());
        Box::new(MultilevelBatch {
            target: self,
            shifts,
            levels,
            normals: blank.clone(),
            kept: blank,
        })
    }

    fn complete(&self, _thetas: &[Vec<f64>], _stream: &mut Stream, _draws: ViewMut) {}
}

struct MultilevelBatch<'a> {
    target: &'a Multilevel<'a>,
    shifts: LikelihoodState,
    levels: LevelState,
    /// The position's normals plus their drift.
    normals: Vec<Lanes>,
    /// The coefficients where each chain is.
    kept: Vec<Lanes>,
}

impl Density for MultilevelBatch<'_> {
    fn evaluate(
        &mut self,
        pass: Pass,
        position: &[Lanes],
        _held: &[Lanes],
        gradient: &mut [Lanes],
    ) -> Result<Lanes> {
        let (Multilevel { by, likelihood, precision, shift, constant }, state) =
            (self.target, &mut self.levels);
        let (normals, theta) = position.split_at(by.normals());
        let apart: Vec<Lanes> =
            theta.iter().zip(&by.mode).map(|(own, mode)| own.map(|x| x - mode)).collect();
        by.drift.times(&apart, &mut self.normals);
        add_scaled(self.normals.as_flattened_mut(), 1.0, normals.as_flattened());
        let points = by.prepare(theta, state);
        by.map.place(&self.normals, state);

        gradient.fill(ZERO);
        let (by_values, by_theta) = gradient.split_at_mut(normals.len());
        let (fixed, by_fixed) = (&state.values[by.map.effects..], &mut by_values[by.map.effects..]);
        precision.times(fixed, by_fixed);
        let squares = lane_dots(fixed, by_fixed);
        by_fixed
            .iter_mut()
            .zip(shift)
            .for_each(|(slope, shift)| *slope = slope.map(|pulled| shift - pulled));
        let along = lane_dots(fixed, by_fixed);
        let errors = by.errors.as_ref().map_or(0, |_| by.model.errors.unknowns());
        let (at, out) =
            ([&state.values[..], &theta[..errors]], [&mut *by_values, &mut by_theta[..errors]]);
        let factors = likelihood.evaluate(pass, &mut self.shifts, at, out)?;
        let mut total = lanes!(l => constant + along[l] + 0.5 * squares[l] + factors[l]);

        by.map.pull_back(by_values, state);
        by.drift.add_transposed(by_values, by_theta);
        for ((j, shares), growth) in by.shares.iter().zip(by.growths(theta)) {
            for (k, (share, variance)) in shares.iter().zip(&by.map.variances).enumerate() {
                let (slope, normal, sd) =
                    (by_values[by.map.effects + k], self.normals[by.map.effects + k], state.sds[k]);
                let rate = lanes!(l => share * growth[l] * variance / (sd[l] * sd[l]));
                by_theta[*j] =
                    lanes!(l => by_theta[*j][l] + (slope[l] * normal[l] + 1.0) * rate[l]);
            }
        }
        for (term, points) in points.iter().enumerate() {
            for (l, (total, point)) in total.iter_mut().zip(points).enumerate() {
                *total += point
                    .as_ref()
                    .map_or(f64::NAN, |own| by.term_prior(term, own, state, l, by_theta));
            }
        }
        if !matches!(pass, Pass::Gradient) {
            ln_in_place(state.rates.as_flattened_mut());
            total = state.rates.iter().fold(total, |sum, log| lanes!(l => sum[l] + log[l]));
        }
        Ok(total)
    }

    fn keep(&mut self, moved: [bool; LANES]) {
        self.shifts.keep(moved);
        copy_lanes(&mut self.kept, &self.levels.values, moved);
    }

    fn shifts(&mut self) -> &mut LikelihoodState {
        &mut self.shifts
    }

    fn draw(&self, position: &[Lanes], lane: usize) -> Draw {
        let by = self.target.by;
        let moving = lane_of(&position[by.normals()..], lane);
        Draw {
            theta: if moving.is_empty() { by.mode.clone() } else { moving },
            coefficients: by.space.in_given_order(&lane_of(&self.kept, lane)),
        }
    }
}

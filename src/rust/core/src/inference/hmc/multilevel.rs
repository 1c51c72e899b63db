//! The posterior of a grouped model in its [`Coordinates`], with all of θ on the path.

use super::coordinates::Coordinates;
use super::level_jumps::LevelJumps;
use super::target::{Density, Draw, Target};
use crate::error::Result;
use crate::limits::{Limits, FLOP};
use crate::linalg::batch::{copy_lanes, lane_of, lanes, Lanes, LANES, ZERO};
use crate::linalg::ViewMut;
use crate::model::factor::{arrange, Arrangement, BatchForm, Likelihood, LikelihoodState, Pass};
use crate::model::{LevelState, Owner};
use crate::simd::add_scaled;
use crate::work::Stream;

/// The posterior.
pub struct Multilevel<'a> {
    by: &'a Coordinates<'a>,
    likelihood: Likelihood<'a>,
    /// The fixed coefficients' prior.
    prior: BatchForm,
    jumps: Option<LevelJumps>,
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
            prior: BatchForm::new(form, by.normals()),
            jumps: LevelJumps::new(model, space, &by.mode)?,
        })
    }

    /// Writes the centre of the normals at `theta`.
    fn drift(&self, theta: &[Lanes], centre: &mut [Lanes]) {
        let apart: Vec<Lanes> =
            theta.iter().zip(&self.by.mode).map(|(own, mode)| own.map(|x| x - mode)).collect();
        self.by.drift.times(&apart, centre);
    }

    /// The number of the errors' entries in a position.
    fn moving_errors(&self) -> usize {
        self.by.errors.as_ref().map_or(0, |_| self.by.model.parameters.count(Owner::Errors))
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

    fn revision_seconds(&self) -> f64 {
        let own =
            |jumps: &LevelJumps| jumps.seconds(self.likelihood.seconds) + self.gradient_seconds();
        self.jumps.as_ref().map_or(0.0, own)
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
        let (Multilevel { by, likelihood, prior, .. }, state) = (self.target, &mut self.levels);
        let (normals, theta) = position.split_at(by.normals());
        self.target.drift(theta, &mut self.normals);
        add_scaled(self.normals.as_flattened_mut(), 1.0, normals.as_flattened());
        let points = by.prepare(theta, state);
        by.map.place(&self.normals, state);

        gradient.fill(ZERO);
        let (by_values, by_theta) = gradient.split_at_mut(normals.len());
        let (fixed, by_fixed) = (&state.values[by.map.effects..], &mut by_values[by.map.effects..]);
        let log_prior = prior.evaluate(fixed, by_fixed);
        let errors = self.target.moving_errors();
        let (at, out) =
            ([&state.values[..], &theta[..errors]], [&mut *by_values, &mut by_theta[..errors]]);
        let factors = likelihood.evaluate(pass, &mut self.shifts, at, out)?;
        let mut total = lanes!(l => log_prior[l] + factors[l]);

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
        add_scaled(&mut total, 1.0, &by.log_effects(pass, &points, state, by_theta));
        Ok(total)
    }

    fn keep(&mut self, moved: [bool; LANES]) {
        self.shifts.keep(moved);
        copy_lanes(&mut self.kept, &self.levels.values, moved);
    }

    fn shifts(&mut self) -> &mut LikelihoodState {
        &mut self.shifts
    }

    fn revise(&mut self, position: &mut [Lanes], stream: &mut Stream) -> Result<bool> {
        let Multilevel { by, likelihood, jumps: Some(jumps), .. } = self.target else {
            return Ok(false);
        };
        let ((normals, theta), mut values) =
            (position.split_at_mut(by.normals()), self.kept.clone());
        by.prepare(theta, &mut self.levels);
        let errors = likelihood.errors_at(&theta[..self.target.moving_errors()], false);
        let rows = |values: &[Lanes]| likelihood.row_terms(&errors, values, jumps.rows());
        jumps.run(&self.levels.precisions, &mut values, rows, stream)?;
        let effects = &mut normals[..by.map.effects];
        by.map.unplace(&values, &mut self.levels, effects);
        self.target.drift(theta, &mut self.normals);
        add_scaled(effects.as_flattened_mut(), -1.0, self.normals[..by.map.effects].as_flattened());
        Ok(true)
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

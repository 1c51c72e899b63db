//! The Gaussian in state-space form, at a cost linear in the number of times.
//!
//! A backward pass gathers the information (Λ_t, η_t) in the sites from time t on. With W = RRᵀ and
//! β_t = Gβ_{t−1} + Rw, the step w given β_{t−1} and those sites has precision I + RᵀΛR. So the
//! posterior is again a Markov chain, which a forward pass averages or draws. Neither W nor G is
//! inverted. Raw states are measured from their prior means.

mod rows;
mod smoother;
mod whitening;

use super::dynamics::{add_times, at_time, square_root};
use super::{
    Conditionals, Detail, Extension, Gaussian, Moments, Noise, Profile, Space, StateNoise,
    StatePrior, Summary, UnitSpec, Units,
};
use crate::error::{require, Result};
use crate::limits::{Limits, KERNEL};
use crate::linalg::{self, view, Matrix, View, ViewMut};
use crate::normal::fill_normal;
use crate::simd::add_scaled;
use crate::work::{self, Seed};
use rows::TimedRows;
use smoother::Chain;
use std::borrow::Cow;

/// The states' space.
pub struct States {
    prior: StatePrior,
    initial_root: Matrix,
    /// The roots of W, if it is given as matrices.
    roots: Vec<Matrix>,
    points: TimedRows,
    factors: TimedRows,
}

impl States {
    /// Moves the prior means into the bounds.
    pub fn new(
        spec: &UnitSpec,
        prior: &StatePrior,
        units: &mut Units,
        limits: &Limits,
    ) -> Result<States> {
        prior.check(prior.times)?;
        let times = spec.time.as_deref().unwrap_or(&[]);
        require(
            spec.design.cols() == prior.dim()
                && times.len() == spec.layout.units()
                && times.iter().all(|&t| t <= prior.times),
            "Each unit needs a time within the model's, and one column per state.",
        )?;
        limits.reserve(
            prior.times as f64 * (8.0 * (prior.dim() as f64).powi(2) + 30.0),
            "This many times and states",
            "Use fewer of either.",
        )?;
        let (points, factors, path) = (
            TimedRows::new(spec, times, &units.points),
            TimedRows::new(spec, times, &units.factors),
            prior.mean_path(),
        );
        units.points.subtract(&points.values(&path));
        units.factors.subtract(&factors.values(&path));
        let roots = match &prior.noise {
            StateNoise::Known(list) => list.iter().map(square_root).collect::<Result<_>>()?,
            StateNoise::Scaled(_) => Vec::new(),
        };
        Ok(States {
            prior: prior.clone(),
            initial_root: square_root(&prior.initial_cov)?,
            roots,
            points,
            factors,
        })
    }

    /// Square roots of W: one, or one per time.
    fn roots_at(&self, theta: &[f64]) -> Cow<'_, [Matrix]> {
        match &self.prior.noise {
            StateNoise::Known(_) => self.roots.as_slice().into(),
            StateNoise::Scaled(drift) => vec![drift.root(theta)].into(),
        }
    }

    /// The prior at `theta`, times the points and exp(`constant`).
    fn chain<'a>(
        &'a self,
        units: &'a Units,
        noise: &Noise,
        theta: &[f64],
        constant: f64,
    ) -> Chain<'a> {
        let roots = self.roots_at(theta);
        let precision = units.points.weigh(&noise.precisions(&units.points), 1).into_owned();
        let mut shifts = vec![0.0; (self.prior.times + 1) * self.prior.dim()];
        self.points.add_shifts(
            &mut shifts,
            &units.points.layout.multiply(&precision, &units.points.values()),
        );
        Chain {
            space: self,
            units,
            theta: theta.to_vec(),
            roots,
            point_precision: precision,
            point_shifts: shifts,
            constant: constant + noise.log_heights(&units.points),
        }
    }

    /// Carries the last of `covs`, one per time, forward by the prior until time `last`.
    fn forecast_covs(&self, theta: &[f64], covs: &mut Vec<f64>, last: usize) {
        let (d, noise) = (self.prior.dim(), self.prior.noise_at(theta));
        for t in self.prior.times + 1..=last {
            let (g, before) = (
                at_time(&self.prior.transition, t),
                Matrix::from_column_slice(d, d, &covs[covs.len() - d * d..]),
            );
            covs.extend((g * before * g.transpose() + at_time(&noise, t)).iter());
        }
    }

    fn query(&self, query: &UnitSpec) -> Result<(TimedRows, usize)> {
        let rows = TimedRows::of_query(query)?;
        let last = rows.time.iter().copied().max().unwrap_or(0).max(self.prior.times);
        require(last - self.prior.times <= 10_000_000, "The forecast is too far ahead.")?;
        self.prior.check(last).map(|()| (rows, last))
    }
}

impl Space for States {
    fn coefficients(&self) -> usize {
        self.prior.times * self.prior.dim()
    }

    fn profile(&self) -> Profile {
        let (per_time, dim) = (self.prior.times as f64 * KERNEL, self.prior.dim() as f64);
        Profile {
            absorb_seconds: per_time * (60.0 + 3.0 * dim.powi(3)),
            draw_seconds: per_time * (15.0 + 2.0 * dim.powi(2)),
            root_seconds: per_time * (15.0 + 2.0 * dim.powi(2)),
            whiten_seconds: per_time * (60.0 + 3.0 * dim.powi(3)),
            whiten_doubles: self.prior.times as f64 * (4.0 * dim * dim + dim),
            expand_seconds: per_time * (8.0 + dim.powi(2)),
            covariance_enlarges_summaries: true,
            ..Profile::default()
        }
    }

    fn at<'a>(
        &'a self,
        units: &'a Units,
        noise: &Noise,
        theta: &[f64],
        constant: f64,
    ) -> Result<Box<dyn Gaussian + 'a>> {
        Ok(Box::new(self.chain(units, noise, theta, constant)))
    }

    fn finish_draws(&self, draws: ViewMut) {
        linalg::add_to_rows(draws, &self.prior.mean_path()[self.prior.dim()..]);
    }

    fn finish(&self, summary: Summary, _detail: Detail) -> Result<Moments> {
        let mut mean = summary.mean;
        add_scaled(&mut mean, 1.0, &self.prior.mean_path()[self.prior.dim()..]);
        Ok(Moments::new(mean, summary.spread))
    }

    fn extension(&self) -> Option<&dyn Extension> {
        Some(self)
    }
}

impl Extension for States {
    fn extend(&self, theta: &[f64], draws: View, query: &UnitSpec) -> Result<Conditionals> {
        let ((rows, last), d) = (self.query(query)?, self.prior.dim());
        require(!rows.time.contains(&0), "Draws of the initial state are not kept.")?;
        let mut means = linalg::zeros(draws.nrows(), rows.time.len());
        let mut ahead = vec![linalg::owned(draws.subcols(draws.ncols() - d, d))];
        (self.prior.times + 1..=last).for_each(|t| {
            ahead.push(&ahead[ahead.len() - 1] * at_time(&self.prior.transition, t).transpose())
        });
        for (i, (out, &t)) in
            means.as_mut_slice().chunks_exact_mut(draws.nrows()).zip(&rows.time).enumerate()
        {
            let states = t
                .checked_sub(self.prior.times)
                .map_or_else(|| draws.subcols((t - 1) * d, d), |steps| view(&ahead[steps]));
            linalg::times_into(out, states, rows.row(i));
        }
        let mut covs = vec![0.0; (self.prior.times + 1) * d * d];
        self.forecast_covs(theta, &mut covs, last);
        let cov = if last > self.prior.times {
            rows.blocks(query.layout.all(), &covs)
        } else {
            Vec::new()
        };
        Ok(Conditionals { means, cov })
    }

    /// Each draw's states walk on from its last, by steps that its seed gives in order of time.
    fn draw(&self, theta: &[f64], draws: View, query: &UnitSpec, seeds: &[Seed]) -> Result<Matrix> {
        let ((rows, _), d, times) = (self.query(query)?, self.prior.dim(), self.prior.times);
        require(!rows.time.contains(&0), "Draws of the initial state are not kept.")?;
        let mut values = linalg::zeros(draws.nrows(), rows.time.len());
        let (past, mut future): (Vec<usize>, Vec<usize>) =
            (0..rows.time.len()).partition(|&i| rows.time[i] <= times);
        for i in past {
            let out = &mut values.as_mut_slice()[i * draws.nrows()..][..draws.nrows()];
            linalg::times_into(out, draws.subcols((rows.time[i] - 1) * d, d), rows.row(i));
        }
        future.sort_by_key(|&i| rows.time[i]);
        let roots = self.roots_at(theta);
        let paths = work::try_map(seeds.iter().enumerate(), |(k, seed)| {
            let mut state: Vec<f64> = (0..d).map(|j| draws[(k, (times - 1) * d + j)]).collect();
            let (mut next, mut normals) = (vec![0.0; d], vec![0.0; d]);
            let (mut stream, mut now) = (seed.stream(), times);
            work::check()?;
            let forecast = |&i: &usize| {
                while now < rows.time[i] {
                    now += 1;
                    fill_normal(&mut stream, &mut normals);
                    next.fill(0.0);
                    add_times(&mut next, at_time(&self.prior.transition, now).as_slice(), &state);
                    add_times(&mut next, at_time(&roots, now).as_slice(), &normals);
                    std::mem::swap(&mut state, &mut next);
                }
                rows.row(i).iter().zip(&state).map(|(x, state)| x * state).sum()
            };
            Ok(future.iter().map(forecast).collect::<Vec<f64>>())
        })?;
        for (j, &i) in future.iter().enumerate() {
            paths.iter().enumerate().for_each(|(k, path)| values[(k, i)] = path[j]);
        }
        Ok(values)
    }
}

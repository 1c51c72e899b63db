//! The Gaussian in state-space form, at a cost linear in the number of times.
//!
//! A backward pass gathers the information (Λ_t, η_t) in the sites from time t on. With W = RRᵀ and
//! β_t = Gβ_{t−1} + Rw, the step w given β_{t−1} and those sites has precision I + RᵀΛR. So the
//! posterior is again a Markov chain, which a forward pass averages or draws. Neither W nor G is
//! inverted. Raw states are measured from their prior means.

mod rows;
mod smoother;
mod whitening;

use super::dynamics::{at_time, square_root};
use super::{
    Conditionals, Detail, Extension, Gaussian, Moments, Noise, Profile, Scale, Space, StatePrior,
    Summary, UnitSpec, Units,
};
use crate::error::{require, Result};
use crate::limits::{Limits, KERNEL};
use crate::linalg::{self, view, Matrix, View, ViewMut};
use crate::simd::add_scaled;
use rows::TimedRows;
use smoother::Chain;

/// The states' space.
pub struct States {
    prior: StatePrior,
    unknown: Vec<Scale>,
    initial_root: Matrix,
    /// The roots of W, if it is known.
    roots: Option<Vec<Matrix>>,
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
        let unknown = prior.unknown();
        let roots = unknown
            .is_empty()
            .then(|| prior.noise_at(&[]).iter().map(square_root).collect())
            .transpose()?;
        Ok(States {
            prior: prior.clone(),
            unknown,
            initial_root: square_root(&prior.initial_cov)?,
            roots,
            points,
            factors,
        })
    }

    /// The prior at `theta`, times the points and exp(`constant`).
    fn chain<'a>(
        &'a self,
        units: &'a Units,
        noise: &Noise,
        theta: &[f64],
        constant: f64,
    ) -> Chain<'a> {
        let roots = self
            .roots
            .as_deref()
            .map_or_else(|| vec![self.prior.noise_at(theta)[0].map(f64::sqrt)].into(), Into::into);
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

    fn parameters(&self) -> super::Parameters {
        super::Parameters::default().with(self.unknown.iter().copied())
    }

    fn profile(&self) -> Profile<'_> {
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
}

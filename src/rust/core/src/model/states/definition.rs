//! The states' prior, and the rows that bear on each time.

use super::rows::TimedRows;
use crate::error::{require, Result};
use crate::limits::Limits;
use crate::linalg::Matrix;
use crate::model::dynamics::{at_time, square_root};
use crate::model::{StateNoise, StatePrior, UnitSpec, Units};
use std::borrow::Cow;

/// The states' space.
pub struct States {
    pub(super) prior: StatePrior,
    pub(super) initial_root: Matrix,
    /// The roots of W, if it is given as matrices.
    pub(super) roots: Vec<Matrix>,
    pub(super) points: TimedRows,
    pub(super) factors: TimedRows,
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
    pub(super) fn roots_at(&self, theta: &[f64]) -> Cow<'_, [Matrix]> {
        match &self.prior.noise {
            StateNoise::Known(_) => self.roots.as_slice().into(),
            StateNoise::Scaled(drift) => vec![drift.root(theta)].into(),
        }
    }

    /// Extends `covs`, the states' covariance at each fitted time, by forecasts until time `last`.
    pub(super) fn forecast_covs(&self, theta: &[f64], covs: &mut Vec<f64>, last: usize) {
        let (d, noise) = (self.prior.dim(), self.prior.noise_at(theta));
        for t in self.prior.times + 1..=last {
            let (g, before) = (
                at_time(&self.prior.transition, t),
                Matrix::from_column_slice(d, d, &covs[covs.len() - d * d..]),
            );
            covs.extend((g * before * g.transpose() + at_time(&noise, t)).iter());
        }
    }

    /// A query's rows, and the last time that the states must reach for them.
    pub(super) fn query(&self, query: &UnitSpec) -> Result<(TimedRows, usize)> {
        let rows = TimedRows::of_query(query)?;
        let last = rows.time.iter().copied().max().unwrap_or(0).max(self.prior.times);
        require(last - self.prior.times <= 10_000_000, "The forecast is too far ahead.")?;
        self.prior.check(last).map(|()| (rows, last))
    }
}

//! The posterior of a regression's coefficients and its errors' coordinates, as they are.
//!
//! A gradient is two products with the design and one pass over the factors. One linear map whitens
//! it, which serves wherever the coefficients' spread changes little across θ's posterior.

use super::metric::Metric;
use super::target::{Density, Draw, Target};
use super::Volume;
use crate::error::Result;
use crate::limits::{Limits, FLOP};
use crate::linalg::batch::{lane_of, lanes, Lanes};
use crate::linalg::{self, BatchMatrix, ViewMut};
use crate::model::factor::{arrange, Arrangement, BatchForm, Likelihood, LikelihoodState, Pass};
use crate::model::{Chart, Model, Owner, Reduced, Units};
use crate::normal::LOG_ROOT_TWO_PI;
use crate::work::Stream;

/// A regression, and how its errors vary.
#[derive(Clone, Copy)]
pub struct Regression<'a> {
    pub model: &'a Model,
    pub reduced: &'a Reduced<'a>,
    /// The errors' coordinates, or `None` to hold all of θ fixed.
    pub chart: Option<&'a dyn Chart>,
    pub limits: &'a Limits,
}

/// The posterior.
pub struct Joint<'a> {
    of: Regression<'a>,
    theta: Vec<f64>,
    likelihood: Likelihood<'a>,
    /// The Gaussian, which includes the points if θ is fixed.
    gaussian: BatchForm,
}

impl<'a> Joint<'a> {
    /// Arranges the factors to suit `theta` and these `coefficients`, on this many lattice `points`.
    pub fn new(
        of: Regression<'a>,
        theta: &[f64],
        coefficients: &[f64],
        points: usize,
    ) -> Result<Joint<'a>> {
        Joint::on_units(of, &of.model.units, theta, coefficients, points)
    }

    /// The same for `units` that differ from the model's only in their bounds.
    pub fn on_units(
        of: Regression<'a>,
        units: &Units,
        theta: &[f64],
        coefficients: &[f64],
        points: usize,
    ) -> Result<Joint<'a>> {
        let Regression { model, reduced, chart, limits } = of;
        let (noise, scales) = (model.noise(theta)?, model.parameters.of(Owner::Prior, theta));
        let (design, form) = if chart.is_some() {
            (reduced.design(), reduced.prior(scales, model.log_constant))
        } else {
            (reduced.factor_rows(), reduced.with_points(units, &noise, scales, model.log_constant))
        };
        let how = Arrangement {
            noise: &noise,
            is_known: chart.is_none(),
            with_points: chart.is_some(),
            predictors: &linalg::times(design, coefficients),
            points,
        };
        let cols = design.ncols();
        let factors = arrange(units, how, cols as f64 + 6.0, limits)?;
        let rows = |rows: &[usize]| BatchMatrix::new(rows.len(), cols, |i, j| design[(rows[i], j)]);
        Ok(Joint {
            of,
            theta: theta.to_vec(),
            likelihood: Likelihood::new(model, chart, factors, rows)?,
            gaussian: BatchForm::new(form, cols),
        })
    }
}

impl Target for Joint<'_> {
    fn likelihood(&self) -> &Likelihood<'_> {
        &self.likelihood
    }

    fn gradient_seconds(&self) -> f64 {
        self.likelihood.seconds + FLOP * self.gaussian.flops()
    }

    fn volume(&self, metric: &Metric) -> Option<Volume> {
        let (chart, first) = (self.of.chart?, self.gaussian.dim());
        let centre = &metric.centre.as_slice()[first..];
        let log_width = |j: usize| metric.root[(j, j)].ln() + LOG_ROOT_TWO_PI;
        let log_volume: f64 = (first..metric.dim()).map(log_width).sum();
        let log_prior_mass = chart.at(centre)?.log_prior + log_volume;
        Some(Volume { theta: chart.theta(centre), log_prior_mass })
    }

    fn density(&self, _active: usize) -> Box<dyn Density + '_> {
        Box::new(JointBatch { target: self, state: self.likelihood.state() })
    }

    fn complete(&self, _thetas: &[Vec<f64>], stream: &mut Stream, draws: ViewMut) {
        let scales = self.of.model.parameters.of(Owner::Prior, &self.theta);
        (self.of.reduced.expand)(&|_| scales, stream, draws);
    }
}

struct JointBatch<'a> {
    target: &'a Joint<'a>,
    state: LikelihoodState,
}

impl Density for JointBatch<'_> {
    fn evaluate(
        &mut self,
        pass: Pass,
        position: &[Lanes],
        _held: &[Lanes],
        gradient: &mut [Lanes],
    ) -> Result<Lanes> {
        let Joint { likelihood, gaussian, .. } = self.target;
        let (coefficients, coordinates) = position.split_at(gaussian.dim());
        let (by_coefficients, by_coordinates) = gradient.split_at_mut(gaussian.dim());
        let normal = gaussian.evaluate(coefficients, by_coefficients);
        let (at, by) = ([coefficients, coordinates], [by_coefficients, by_coordinates]);
        let factors = likelihood.evaluate(pass, &mut self.state, at, by)?;
        Ok(lanes!(l => normal[l] + factors[l]))
    }

    fn shifts(&mut self) -> &mut LikelihoodState {
        &mut self.state
    }

    fn draw(&self, position: &[Lanes], lane: usize) -> Draw {
        let mut coefficients = lane_of(position, lane);
        let coordinates = coefficients.split_off(self.target.gaussian.dim());
        let fixed = || self.target.theta.clone();
        let theta = self.target.of.chart.map_or_else(fixed, |chart| chart.theta(&coordinates));
        Draw { theta, coefficients }
    }
}

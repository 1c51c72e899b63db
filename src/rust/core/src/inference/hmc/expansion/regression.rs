//! A regression without groups, as a posterior to expand. Its units are the model's own.

use super::frame::Frame;
use super::misses::{exposed_units, LINES};
use super::run::{drawing_seconds, run, Expanded};
use super::source::Expandable;
use super::starts::starts;
use crate::error::Result;
use crate::inference::hmc::job::Job;
use crate::inference::hmc::posterior::{errors_chart, LogPosterior, PosteriorBuilder};
use crate::limits::{FLOP, KERNEL};
use crate::linalg::batch::{in_every_lane, lane_of, Lanes, LANES};
use crate::linalg::{Degree, Series, Vector, ViewMut};
use crate::model::factor::{nominal_cost, SeriesRequest, SMOOTH};
use crate::model::{Block, Model, ModelSpec, Owner, Reduced};

/// A cubic seldom holds with fewer rows than this, or than this many for each pair of coefficients.
const LEAST_ROWS: f64 = 1500.0;
const ROWS_EACH_PAIR: f64 = 8.0;
/// The most bounded rows in a unit whose probability is a smooth function.
const MOST_BOUNDED: usize = 3;
/// The nominal seconds of the exact probability of that many, which the chains would otherwise simulate.
const TRIPLE_SECONDS: f64 = 250.0 * KERNEL;
/// About the evaluations of every unit that the climb from one start makes, and that the checks make.
const CLIMB_PASSES: f64 = 60.0;
const CHECK_PASSES: f64 = 120.0;

/// A regression's posterior, with all its units or some.
pub struct Regression<'a> {
    builder: PosteriorBuilder<'a>,
    reduced: &'a Reduced<'a>,
    posterior: LogPosterior<'a>,
}

impl<'a> Regression<'a> {
    pub fn new(
        builder: PosteriorBuilder<'a>,
        reduced: &'a Reduced<'a>,
        only: Option<&[usize]>,
    ) -> Result<Regression<'a>> {
        let (theta, zeros) = (builder.model.typical(), vec![0.0; reduced.design().ncols()]);
        let posterior = builder.regression_on(only, reduced, (&theta, &zeros), SMOOTH)?;
        Ok(Regression { builder, reduced, posterior })
    }
}

impl<'a> Expandable<'a> for Regression<'a> {
    fn posterior(&self) -> &LogPosterior<'a> {
        &self.posterior
    }

    fn into_posterior(self: Box<Self>) -> LogPosterior<'a> {
        self.posterior
    }

    fn unit_logs(&self, points: &[Lanes]) -> Result<Vec<Lanes>> {
        let (units, posterior) = (self.builder.units, &self.posterior);
        // With known errors, the units that are seen exactly have joined the prior.
        let parts = &[&units.points, &units.factors][usize::from(self.builder.chart.is_none())..];
        let (errors, rows) =
            (posterior.errors_at(points), parts.iter().map(|part| part.layout.rows()).sum());
        let logs = posterior
            .likelihood
            .row_terms(&errors, &points[..posterior.coefficients], 0..rows)?
            .logs;
        let (mut rest, mut all) = (&logs[..], Vec::with_capacity(rows));
        for part in parts {
            // A unit's term is at whichever of its rows is taken first, and its other rows have zero.
            all.extend(part.layout.all().map(|unit| crate::linalg::tables::sum(&rest[unit.rows])));
            rest = &rest[part.layout.rows()..];
        }
        Ok(all)
    }

    fn series(&self, frame: &Frame, degree: Degree) -> Result<Series> {
        let (Frame { centre, axes, free }, coefficients) = (frame, self.posterior.coefficients);
        let moves_shapes = self
            .builder
            .model
            .shape_places()
            .iter()
            .any(|place| free.contains(&(coefficients + place)));
        let mut series = self.posterior.likelihood.series(SeriesRequest {
            centre,
            axes,
            coefficients,
            moves_shapes,
            degree,
        })?;
        // The coefficients' prior is normal, so a whole step along an axis gives its curvature exactly.
        let (centre, axes) = (centre.rows(0, coefficients), axes.rows(0, coefficients));
        let along = |gradient: &[Lanes], lane: usize| {
            axes.tr_mul(&Vector::from_vec(lane_of(gradient, lane)))
        };
        let (value, gradient) = self.posterior.coefficient_prior(&in_every_lane(centre.as_slice()));
        let (slope, last) = (along(&gradient, 0), free.len() - 1);
        for first in (0..free.len()).step_by(LANES) {
            let moved =
                |i: usize| std::array::from_fn(|l| centre[i] + axes[(i, last.min(first + l))]);
            let gradient = self
                .posterior
                .coefficient_prior(&(0..coefficients).map(moved).collect::<Vec<_>>())
                .1;
            for axis in first..free.len().min(first + LANES) {
                series.hessian.column_mut(axis).axpy(
                    1.0,
                    &(along(&gradient, axis - first) - &slope),
                    1.0,
                );
            }
        }
        Ok(Series { value: series.value + value[0], gradient: &series.gradient + slope, ..series })
    }

    fn exposed(&self, frame: &Frame) -> Result<Vec<usize>> {
        let coordinates = frame.centre.iter().skip(self.posterior.coefficients).copied();
        let (rows, theta) = (self.reduced.factor_rows(), self.posterior.theta(coordinates));
        let first = self.builder.chart.map_or(0, |_| self.builder.units.points.layout.units());
        Ok(exposed_units(self.builder.model, rows, frame, &theta)?
            .iter()
            .map(|unit| first + unit)
            .collect())
    }

    fn cubic_seconds(&self, axes: usize) -> f64 {
        cubic_seconds(self.builder.model, self.posterior.likelihood.seconds, axes)
    }

    fn keeping(&self, units: &[usize]) -> Result<Box<dyn Expandable<'a> + 'a>> {
        Ok(Box::new(Regression::new(self.builder, self.reduced, Some(units))?))
    }
}

/// The nominal seconds of a cubic along this many `axes`, where one evaluation takes `each`.
fn cubic_seconds(model: &Model, each: f64, axes: usize) -> f64 {
    let (units, cols) = (&model.units, model.space.profile().rank);
    let size = [&units.points, &units.factors]
        .map(|part| part.layout.blocks().next().map_or(1, |unit| unit.rows.len()));
    let directions = size[0].max(size[1]) + axes - cols;
    let points = (1 + directions * (directions + 3) / 2).next_multiple_of(LANES);
    points as f64 * each
        + units.rows() as f64 * (FLOP * (cols * cols * (axes + 10)) as f64 + 5.0 * KERNEL)
}

/// The nominal seconds of an expansion of this many `draws` that needs no knots and keeps no units, or `None`
/// if the model cannot be expanded or has too few rows.
pub fn nominal_seconds(job: &Job, draws: usize) -> Option<f64> {
    let (model, profile) = (job.model, job.model.space.profile());
    let (units, cols, axes) = (&model.units, profile.rank as f64, profile.rank + model.unknowns());
    let bounded = |unit: &Block| {
        units.factors.bounds[unit.rows.clone()].iter().filter(|bound| !bound.is_point()).count()
    };
    let is_suited = profile.is_regression
        && model.space.grouped().is_none()
        && model.horseshoe.is_none()
        && model.parameters.count(Owner::Errors) == model.unknowns()
        && job.unknowns() == model.unknowns()
        && units.factors.total_rows() + units.points.total_rows()
            >= (ROWS_EACH_PAIR * cols * cols).max(LEAST_ROWS)
        && units.factors.layout.blocks().all(|unit| bounded(&unit) <= MOST_BOUNDED);
    is_suited.then(|| {
        let factors = nominal_cost(units, model.unknowns() > 0);
        let triples =
            units.factors.layout.blocks().filter(|unit| bounded(unit) == MOST_BOUNDED).count();
        let each =
            factors.seconds + triples as f64 * TRIPLE_SECONDS + 4.0 * FLOP * cols * factors.rows;
        let passes = CLIMB_PASSES * (1 + model.other_starts().len()) as f64 + CHECK_PASSES;
        passes * each + cubic_seconds(model, each, axes) + drawing_seconds(job, axes, draws)
    })
}

/// Fills `draws` from an expansion of a regression, unless none holds in the job's time. The model must have
/// [`nominal_seconds`].
pub fn sample_regression(job: &Job, spec: &ModelSpec, draws: ViewMut) -> Result<Option<Expanded>> {
    let (model, chart) = (job.model, errors_chart(job.model, false));
    let Some(reduced) = model.space.reduce(&model.units, &[])? else { return Ok(None) };
    let doubles = model.units.rows() * (LINES + 8 * LANES)
        + 64 * (reduced.design().ncols() + model.unknowns()).pow(3);
    job.limits.reserve(doubles as f64, "The expansion", "Allow more memory.")?;
    let source = Regression::new(job.builder(chart.as_deref()), &reduced, None)?;
    run(job, &source, starts(job, spec, &reduced)?, draws)
}

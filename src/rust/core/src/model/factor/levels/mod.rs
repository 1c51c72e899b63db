//! The likelihood of a model with one grouping term, with each level's effects integrated out.
//!
//! Given the fixed coefficients and θ, the levels are independent, and each is an integral over one or two
//! effects. At every point, Newton's method finds a level's mode and curvature, and a rule of quadrature is
//! placed there (adaptive quadrature: Pinheiro and Bates 1995). Only the factors' log probabilities and slopes
//! are read, so any log-concave scalar family serves. Each level has the coarsest rule that is accurate enough
//! for it, and the next rule measures what that misses.

mod grading;
mod kernels;
mod point;
mod rules;
mod run;
#[cfg(test)]
mod tests;

use super::arrange::{arrange, nominal_cost, Arrangement};
use super::errors::ErrorMap;
use super::interface::Pass;
use crate::error::Result;
use crate::limits::{Limits, FLOP, KERNEL};
use crate::linalg::batch::{in_every_lane, lane_of, lanes, set_lane, Lanes, LANES, ZERO};
use crate::linalg::tables::sum;
use crate::model::{Chart, Grouped, Model, Noise, Owner};
use crate::simd::add_scaled;
use crate::work;
use point::{Point, ERROR_STEP};
use rules::{grades, MOST_EFFECTS};
use run::{Run, RunAt};
use std::sync::Arc;

/// About the most rows in a run of levels.
const RUN_ROWS: usize = 192;
/// The evaluations of every row that finding the modes usually takes.
const SEARCH_PASSES: f64 = 2.0;
/// The doubles that a run needs for each row while it is evaluated.
const WORKING_DOUBLES: f64 = 16.0 * LANES as f64;

/// How one level is integrated.
#[derive(Clone, Copy)]
struct Plan {
    /// Its number in the term, from 0.
    level: usize,
    /// The number of its rule.
    grade: usize,
    /// The effects from which the search for its mode starts.
    start: [f64; MOST_EFFECTS],
}

/// The rows of every level, which are counted through the points and then the factors.
struct LevelRows {
    /// Where each level's rows start, and where the last one's end.
    starts: Vec<usize>,
    rows: Vec<usize>,
}

impl LevelRows {
    fn new(model: &Model, space: &Grouped) -> LevelRows {
        let levels: Vec<usize> = (0..model.units.rows()).map(|row| space.level_of(row)).collect();
        let mut starts = vec![0; space.prior.terms[0].levels + 1];
        levels.iter().for_each(|level| starts[level + 1] += 1);
        (1..starts.len()).for_each(|level| starts[level] += starts[level - 1]);
        let (mut rows, mut ends) = (vec![0; levels.len()], starts.clone());
        for (row, &level) in levels.iter().enumerate() {
            rows[ends[level]] = row;
            ends[level] += 1;
        }
        LevelRows { starts, rows }
    }

    fn of(&self, level: usize) -> &[usize] {
        &self.rows[self.starts[level]..self.starts[level + 1]]
    }
}

/// The log likelihood of some levels, plus the log prior of their covariance. A point is the raw fixed coefficients, and then all of θ.
pub struct LevelLikelihood<'a> {
    model: &'a Model,
    space: &'a Grouped,
    /// The errors' entries of θ as a chart, if there are any.
    chart: Option<&'a dyn Chart>,
    rows: Arc<LevelRows>,
    /// The levels, in rising order.
    plans: Vec<Plan>,
    runs: Vec<Run>,
}

/// The model's groups, if it is one whose levels can be integrated out. Heavy tails may give a level several
/// modes, and a term of another predictor is not concave.
pub fn integrable(model: &Model) -> Option<&Grouped> {
    let (space, units) = (model.space.grouped()?, &model.units);
    let is_simple = matches!(&space.prior.terms[..], [term] if term.size() <= MOST_EFFECTS && term.predictor == 0)
        && model.horseshoe.is_none()
        && !space.prior.fixed.scale.is_unknown()
        && units.points.layout.is_scalar()
        && units.factors.layout.blocks().all(|block| block.rows.len() == 1)
        && units.factors.family.as_ref().is_none_or(|family| family.is_log_concave());
    is_simple.then_some(space)
}

/// The nominal seconds of every level's value at one point, with this many nodes on average.
pub fn level_seconds(model: &Model, nodes: f64) -> f64 {
    let (factors, cols) = (nominal_cost(&model.units, true), model.fixed_coefficients() as f64);
    let besides = 0.25 * factors.rows + model.effects() as f64;
    (nodes + SEARCH_PASSES) * (factors.seconds + KERNEL * besides)
        + 4.0 * FLOP * cols * factors.rows
}

impl<'a> LevelLikelihood<'a> {
    /// Every level of an [`integrable`] model, under a rule that is a fair guess until [`Self::suited`] chooses.
    pub fn new(
        model: &'a Model,
        space: &'a Grouped,
        chart: Option<&'a dyn Chart>,
        limits: &Limits,
    ) -> Result<LevelLikelihood<'a>> {
        let (rows, levels) = (Arc::new(LevelRows::new(model, space)), space.prior.terms[0].levels);
        let largest = (0..levels).map(|level| rows.of(level).len()).max().unwrap_or(0);
        let held = 2.0 * (model.fixed_coefficients() + 16) as f64 * model.units.rows() as f64;
        limits.reserve(
            held + 4.0 * WORKING_DOUBLES * largest as f64,
            "Integrating over each level's effects",
            "Allow more memory.",
        )?;
        let plan = |level: usize| Plan { level, grade: 2, start: [0.0; MOST_EFFECTS] };
        let plans = (0..levels).map(plan).collect();
        LevelLikelihood { model, space, chart, rows, plans: Vec::new(), runs: Vec::new() }
            .with(plans)
    }

    fn size(&self) -> usize {
        self.space.prior.terms[0].size()
    }

    /// The likelihood of the levels that have these `plans`. Levels of one grade share their runs.
    fn with(&self, plans: Vec<Plan>) -> Result<LevelLikelihood<'a>> {
        let mut order: Vec<usize> = (0..plans.len()).collect();
        order.sort_by_key(|&place| plans[place].grade);
        let (mut runs, mut filled): (Vec<Vec<usize>>, usize) = (Vec::new(), 0);
        for place in order {
            match runs.last_mut() {
                Some(run) if filled < RUN_ROWS && plans[run[0]].grade == plans[place].grade => {
                    run.push(place)
                }
                _ => {
                    runs.push(vec![place]);
                    filled = 0;
                }
            }
            filled += self.rows.of(plans[place].level).len().max(1);
        }
        // Without cutpoints the bounds stay where they are, which spares a copy of them for each run.
        let noise = self.model.noise(self.model.parameters.typical())?;
        let how = Arrangement {
            noise: &Noise { cutpoints: Vec::new(), ..noise },
            is_known: self.chart.is_none(),
            with_points: true,
            predictors: &vec![0.0; self.model.units.rows()],
            points: 1,
            only: None,
        };
        let runs = work::try_map(runs, |places| {
            let numbers: Vec<usize> = places.iter().map(|&place| plans[place].level).collect();
            let mut rows: Vec<usize> =
                numbers.iter().flat_map(|&level| self.rows.of(level)).copied().collect();
            rows.sort_unstable();
            let factors = arrange(
                &self.model.units,
                Arrangement { only: Some(&rows), ..how },
                0.0,
                &Limits::default(),
            )?;
            let starts = places.iter().flat_map(|&place| &plans[place].start[..self.size()]);
            let (grade, starts) = (plans[places[0]].grade, starts.copied().collect());
            Ok(Run::new(self.space, (places, &numbers), grade, starts, factors))
        })?;
        Ok(LevelLikelihood { rows: self.rows.clone(), plans, runs, ..*self })
    }

    /// The number of its levels.
    pub fn levels(&self) -> usize {
        self.plans.len()
    }

    /// The likelihood of the levels at some `places` among its own, which must rise.
    pub fn only(&self, places: &[usize]) -> Result<LevelLikelihood<'a>> {
        self.with(places.iter().map(|&place| self.plans[place]).collect())
    }

    /// The nominal seconds of [`Self::logs`] for one point.
    pub fn seconds(&self) -> f64 {
        let (all, grades) = (self.model.units.rows().max(1) as f64, grades(self.size()));
        let (mut rows, mut nodes) = (0.0, 0.0);
        for plan in &self.plans {
            let count = self.rows.of(plan.level).len() as f64;
            (rows, nodes) = (rows + count, nodes + count * grades[plan.grade].count() as f64);
        }
        level_seconds(self.model, nodes / rows.max(1.0)) * rows / all
    }

    /// The nominal seconds of a gradient for one point, which takes a further integral for each of the errors'
    /// unknowns.
    pub fn gradient_seconds(&self) -> f64 {
        self.seconds() * (1 + self.model.parameters.count(Owner::Errors)) as f64
    }

    /// Applies `f` to each run, with its modes found at a batch of points.
    fn each_run<T: Send>(
        &self,
        point: &Point,
        f: impl Fn(&Run, &mut RunAt) -> Result<T> + Sync + Send,
    ) -> Result<Vec<T>> {
        work::try_map(&self.runs, |run| f(run, &mut run.at(point)?))
    }

    fn error_map(&self) -> ErrorMap<'a> {
        ErrorMap::new(self.model, self.chart)
    }

    /// The same levels, each with the rule that is accurate to `tolerance` at one point.
    pub fn suited(&self, values: &[f64], tolerance: f64) -> Result<LevelLikelihood<'a>> {
        let values = in_every_lane(values);
        let point = Point::new(self.model, &self.error_map(), &values);
        let graded = work::try_map(&self.runs, |run| {
            let mut plans: Vec<Plan> = run.places.iter().map(|&place| self.plans[place]).collect();
            let at = &mut run.for_grade(grades(self.size()).len() - 1, &point)?;
            grading::grade(at, &mut plans, tolerance).map(|()| plans)
        })?;
        let mut plans = graded.concat();
        plans.sort_by_key(|plan| plan.level);
        self.with(plans)
    }

    /// Each level's log probability at a batch of points.
    pub fn logs(&self, values: &[Lanes]) -> Result<Vec<Lanes>> {
        let point = Point::new(self.model, &self.error_map(), values);
        let found = self.each_run(&point, |run, at| {
            let integrals = at.integrate(run.rule(0), &point.errors, false)?;
            Ok(at.logs(&integrals))
        })?;
        let mut logs = vec![ZERO; self.plans.len()];
        for (run, found) in self.runs.iter().zip(found) {
            run.places.iter().zip(found).for_each(|(&place, log)| logs[place] = log);
        }
        Ok(logs)
    }

    /// What the rules miss of the log likelihood at a batch of points, as the next finer ones measure it.
    pub fn errors(&self, values: &[Lanes]) -> Result<Lanes> {
        let point = Point::new(self.model, &self.error_map(), values);
        let totals = self.each_run(&point, |run, at| {
            let mut total = |finer: usize| {
                at.integrate(run.rule(finer), &point.errors, false)
                    .map(|found| sum(&at.logs(&found)))
            };
            let (own, finer) = (total(0)?, total(1)?);
            Ok(lanes!(l => finer[l] - own[l]))
        })?;
        Ok(sum(&totals))
    }

    /// The log density at a batch of points. Unless only that is wanted, it adds the `gradient`.
    pub fn evaluate(&self, pass: Pass, values: &[Lanes], gradient: &mut [Lanes]) -> Result<Lanes> {
        let likelihood = match pass {
            _ if self.runs.is_empty() => ZERO,
            Pass::Log => sum(&self.logs(values)?),
            _ => self.with_gradient(values, gradient)?,
        };
        let cols = values.len() - self.model.unknowns();
        Ok(lanes!(l => {
            let (theta, mut slopes) = (lane_of(&values[cols..], l), lane_of(&gradient[cols..], l));
            let log_prior = self.model.parameters.log_density(Owner::Space, &theta, &mut slopes);
            set_lane(&mut gradient[cols..], l, &slopes);
            likelihood[l] + log_prior
        }))
    }

    /// The log likelihood at a batch of points. It adds the `gradient`.
    ///
    /// A factor sums its gradient in the errors over its rows, which leaves no way to weight the levels' nodes.
    /// So that part is a difference of the integrals, with the nodes held.
    fn with_gradient(&self, values: &[Lanes], gradient: &mut [Lanes]) -> Result<Lanes> {
        let (model, map) = (self.model, self.error_map());
        let (point, cols) = (Point::new(model, &map, values), values.len() - model.unknowns());
        let (stepped, entries) = (point.stepped_errors(model, &map), self.size().pow(2));
        let explicit = cols + model.parameters.count(Owner::Errors);
        // Each run gives its gradient in the coefficients and the errors, its excess squares, and its value.
        let parts = self.each_run(&point, |run, at| {
            let integrals = at.integrate(run.rule(0), &point.errors, true)?;
            let mut part = vec![ZERO; explicit + entries];
            at.add_gradient(&integrals, &mut part[..cols]);
            at.add_excess_squares(&integrals, &mut part[explicit..]);
            for (slope, errors) in part[cols..].iter_mut().zip(&stepped) {
                let moved = at.integrate(run.rule(0), errors, false)?.sums.masses;
                for (moved, mass) in moved.iter().zip(&integrals.sums.masses) {
                    *slope = lanes!(l => slope[l] + (moved[l] - mass[l]) / (ERROR_STEP * mass[l]));
                }
            }
            part.push(sum(&at.logs(&integrals)));
            Ok(part)
        })?;
        let mut total = vec![ZERO; explicit + entries + 1];
        parts
            .iter()
            .for_each(|part| add_scaled(total.as_flattened_mut(), 1.0, part.as_flattened()));
        add_scaled(gradient[..explicit].as_flattened_mut(), 1.0, total[..explicit].as_flattened());
        point.add_covariance_gradient(model, &total[explicit..][..entries], &mut gradient[cols..]);
        Ok(total[explicit + entries])
    }

    /// The means and the variances of the caller's effects, level after level, under an even mixture of some
    /// batches of points.
    pub fn moments(&self, batches: &[Vec<Lanes>]) -> Result<[Vec<f64>; 2]> {
        let (map, size) = (self.error_map(), self.size());
        let (to_caller, count) = (&self.space.prior.terms[0].map, (LANES * batches.len()) as f64);
        let points: Vec<Point> =
            batches.iter().map(|values| Point::new(self.model, &map, values)).collect();
        let found = work::try_map(&self.runs, |run| {
            // For each effect: its first mean, and the sums of its mean's distance from that and of its square.
            let mut sums: Vec<(f64, Lanes, Lanes)> = Vec::new();
            for point in &points {
                let mut at = run.at(point)?;
                let integrals = at.integrate(run.rule(0), &point.errors, false)?;
                let [means, covs] = at.moments(&integrals);
                for k in 0..means.len() {
                    let (first, weight) = (k - k % size, |a: usize| to_caller[(k % size, a)]);
                    let (mut mean, mut variance) = (ZERO, ZERO);
                    for a in 0..size {
                        mean = lanes!(l => mean[l] + weight(a) * means[first + a][l]);
                        for (b, entry) in covs[(first + a) * size..][..size].iter().enumerate() {
                            variance = lanes!(l => variance[l] + weight(a) * weight(b) * entry[l]);
                        }
                    }
                    sums.extend((k == sums.len()).then_some((mean[0], ZERO, ZERO)));
                    let (origin, apart, square) = &mut sums[k];
                    *apart = lanes!(l => apart[l] + (mean[l] - *origin));
                    *square = lanes!(l => square[l] + variance[l] + (mean[l] - *origin).powi(2));
                }
            }
            let finish = |(origin, apart, square): (f64, Lanes, Lanes)| {
                let [apart, square] = [apart, square].map(|sums| sums.iter().sum::<f64>() / count);
                (origin + apart, square - apart * apart)
            };
            Ok(sums.into_iter().map(finish).collect::<Vec<_>>())
        })?;
        let [mut means, mut variances] = [(); 2].map(|()| vec![0.0; size * self.plans.len()]);
        for (run, found) in self.runs.iter().zip(found) {
            let effects = run.places.iter().flat_map(|place| place * size..(place + 1) * size);
            effects.zip(found).for_each(|(k, moments)| (means[k], variances[k]) = moments);
        }
        Ok([means, variances])
    }
}

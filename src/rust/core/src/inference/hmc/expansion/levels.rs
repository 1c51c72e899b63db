//! A model with one grouping term, as a posterior to expand. Its units are the levels, each with its effects
//! integrated out, so its unknowns are only the fixed coefficients and θ.

use super::climb::peaks;
use super::differences::{self, gradient_count};
use super::frame::{Frame, WHAT};
use super::misses::exposed_units;
use super::run::{drawing_seconds, run, Expanded};
use super::source::{Expandable, CHECK_DRAWS};
use crate::error::Result;
use crate::inference::hmc::effects::EffectMoments;
use crate::inference::hmc::job::Job;
use crate::inference::hmc::joint_peak;
use crate::inference::hmc::posterior::{errors_chart, LogPosterior, PosteriorBuilder};
use crate::inference::hmc::sample::Run;
use crate::linalg::batch::{lanes, Lanes, LANES};
use crate::linalg::{
    self, reborrow, view, view_mut, Cholesky, Degree, Matrix, Series, View, ViewMut,
};
use crate::model::factor::{integrable, level_seconds, LevelLikelihood};
use crate::model::{Grouped, Model, Owner};
use std::collections::BTreeSet;

/// With fewer levels than this, sampling their effects is quick enough.
const LEAST_LEVELS: usize = 500;
/// About the number of levels on which the peak is first sought.
const SAMPLE_LEVELS: usize = 1500;
/// Two rules must agree on a level to this, over the root of the number of levels. An error that every level
/// shares moves the posterior by that root times itself, in sds.
const AGREEMENT: f64 = 0.005;
/// The rules are chosen again if the peak is then found this far away in an entry of θ, or this many sds away
/// for each unknown under [`SAMPLE_LEVELS`] levels. They are chosen at most this many times.
const MOST_MOVE: f64 = 0.15;
const MOST_SDS: f64 = 4.0;
const MOST_CHOICES: usize = 6;
/// Greater sds of the effects need finer rules. So the rules are chosen this many posterior sds above the peak,
/// up to this much in the log of an sd.
const SDS_ABOVE: f64 = 2.0;
const MOST_ABOVE: f64 = 0.7;
/// The usual number of nodes for one effect and for two.
const USUAL_NODES: [f64; 2] = [10.0, 70.0];
/// About the number of quadratic series that the climb and the pilot come to, and of the values that the rest of a fit takes.
const SURVEYS: usize = 7;
const VALUES: f64 = 120.0;
/// The fewest points that stand for the draws in the effects' moments.
const LEAST_POINTS: usize = 32;
/// From this many levels on, a value is dear and a cubic misses little. Half as many draws then check it, and half
/// as many points stand for a narrow posterior.
const MANY_LEVELS: usize = 20_000;
/// The greatest sd of a narrow entry of θ.
const NARROW: f64 = 0.05;

struct Levels<'a> {
    builder: PosteriorBuilder<'a>,
    space: &'a Grouped,
    posterior: LogPosterior<'a>,
}

impl<'a> Levels<'a> {
    fn new(
        builder: PosteriorBuilder<'a>,
        space: &'a Grouped,
        likelihood: LevelLikelihood<'a>,
    ) -> Result<Levels<'a>> {
        Ok(Levels { builder, space, posterior: builder.integrated(space, likelihood)? })
    }

    fn likelihood(&self) -> &LevelLikelihood<'a> {
        self.posterior.integrated.as_ref().expect("the levels are integrated")
    }

    /// The same levels with rules that suit their peak, and that peak's frame. The climb starts at `frame`.
    /// There are none if the peak will not stay put, or if the fit would take over the `allowed` seconds.
    fn settled(mut self, mut frame: Frame, allowed: f64) -> Result<Option<(Levels<'a>, Frame)>> {
        let (model, count) = (self.builder.model, self.likelihood().levels() as f64);
        let (cols, dim) = (model.fixed_coefficients(), frame.centre.len());
        let most_square = MOST_SDS.powi(2) * dim as f64 * (count / SAMPLE_LEVELS as f64).max(1.0);
        for _ in 0..MOST_CHOICES {
            let (from, mut point, cov) = (frame.centre.clone(), frame.centre.clone(), frame.cov());
            for j in model.parameters.places(&["sd"]).into_iter().map(|place| cols + place) {
                point[j] += (SDS_ABOVE * cov[(j, j)].sqrt()).min(MOST_ABOVE);
            }
            let suited = self.likelihood().suited(point.as_slice(), AGREEMENT / count.sqrt())?;
            if fit_seconds(model, suited.seconds()) > allowed {
                break;
            }
            self = Levels::new(self.builder, self.space, suited)?;
            frame = peaks(&self, vec![frame])?.swap_remove(0).frame;
            let moved = (&frame.centre - &from).rows_range(cols..).amax();
            if moved < MOST_MOVE && frame.squared_distance(&from) < most_square {
                return Ok(Some((self, frame)));
            }
        }
        Ok(None)
    }

    /// The effects' moments over the draws of the caller's `fixed` coefficients and of θ.
    fn effect_moments(&self, fixed: View, thetas: &[Vec<f64>]) -> Result<EffectMoments> {
        let points = representatives(self.builder.model, self.space, fixed, thetas)?;
        let batch = |first: usize| -> Vec<Lanes> {
            (0..points.ncols()).map(|j| lanes!(l => points[(first + l, j)])).collect()
        };
        let batches: Vec<_> = (0..points.nrows()).step_by(LANES).map(batch).collect();
        let [means, variances] = self.likelihood().moments(&batches)?;
        Ok(EffectMoments { means, variances })
    }
}

impl<'a> Expandable<'a> for Levels<'a> {
    fn posterior(&self) -> &LogPosterior<'a> {
        &self.posterior
    }

    fn into_posterior(self: Box<Self>) -> LogPosterior<'a> {
        self.posterior
    }

    fn unit_logs(&self, points: &[Lanes]) -> Result<Vec<Lanes>> {
        self.likelihood().logs(points)
    }

    fn exposed(&self, frame: &Frame) -> Result<Vec<usize>> {
        let (model, regression) = (self.builder.model, self.space.regression());
        let theta = &frame.centre.as_slice()[self.posterior.coefficients..];
        let units = exposed_units(model, regression.factor_rows(), frame, theta)?;
        let level = |unit: &usize| self.space.level_of(model.units.points.layout.rows() + unit);
        Ok(units.iter().map(level).collect::<BTreeSet<_>>().into_iter().collect())
    }

    fn series(&self, frame: &Frame, degree: Degree) -> Result<Series> {
        differences::series(&self.posterior, frame, degree)
    }

    fn cubic_seconds(&self, axes: usize) -> f64 {
        series_seconds(self.builder.model, self.likelihood().seconds(), axes, Degree::Cubic)
    }

    fn keeping(&self, units: &[usize]) -> Result<Box<dyn Expandable<'a> + 'a>> {
        Ok(Box::new(Levels::new(self.builder, self.space, self.likelihood().only(units)?)?))
    }

    fn check_draws(&self) -> usize {
        CHECK_DRAWS / if self.likelihood().levels() < MANY_LEVELS { 1 } else { 2 }
    }

    fn errors(&self, points: &[Vec<Lanes>]) -> Result<Vec<Lanes>> {
        points.iter().map(|batch| self.likelihood().errors(batch)).collect()
    }
}

/// Some whole batches of points, in rows, that stand for the draws of the caller's `fixed` coefficients and of θ.
///
/// They are draws at even ranks of the effects' variance, whose posterior may be far from normal. Their other
/// entries are then moved to match the mean and the covariance of all the draws.
fn representatives(
    model: &Model,
    space: &Grouped,
    fixed: View,
    thetas: &[Vec<f64>],
) -> Result<Matrix> {
    let (raw, total, cols) = (space.raw_fixed(fixed)?, thetas.len(), fixed.ncols());
    let (dim, of_term) = (cols + model.unknowns(), model.parameters.count(Owner::Space));
    // The order is reversed, so that a triangular map moves the others to suit the term's entries.
    let entry = |i: usize, j: usize| if j < cols { raw[(i, j)] } else { thetas[i][j - cols] };
    let all = Matrix::from_fn(total, dim, |i, j| entry(i, dim - 1 - j));
    let variance = |i: usize| {
        space.prior.covariances(model.parameters.of(Owner::Space, &thetas[i]))[0].trace()
    };
    let mut ranked: Vec<(f64, usize)> = (0..total).map(|i| (variance(i), i)).collect();
    ranked.sort_by(|a, b| a.0.total_cmp(&b.0));
    let is_narrow = all.column_iter().take(of_term).all(|entry| entry.variance() < NARROW * NARROW);
    let is_halved = is_narrow && space.prior.terms[0].levels >= MANY_LEVELS;
    let count = (2 * dim).max(LEAST_POINTS / if is_halved { 2 } else { 1 }).next_multiple_of(LANES);
    let rows: Vec<usize> =
        (0..count).map(|k| ranked[(2 * k + 1) * total / (2 * count)].1).collect();
    let normal = |points: &Matrix| {
        let mean = points.row_mean_tr();
        let cov = linalg::centred_gram(view(points), mean.as_slice()) / points.nrows() as f64;
        Cholesky::new(cov, WHAT).map(|factor| (mean, factor))
    };
    let chosen = all.select_rows(&rows);
    let ((mean, factor), (own_mean, own_factor)) = (normal(&all)?, normal(&chosen)?);
    let mut standard = chosen.clone();
    linalg::add_to_rows(view_mut(&mut standard), (-own_mean).as_slice());
    own_factor.forward_rows(view_mut(&mut standard));
    let mut matched = standard * factor.lower().transpose();
    linalg::add_to_rows(view_mut(&mut matched), mean.as_slice());
    matched.columns_mut(0, of_term).copy_from(&chosen.columns(0, of_term));
    Ok(Matrix::from_fn(count, dim, |i, j| matched[(i, dim - 1 - j)]))
}

/// The nominal seconds of a series along this many `axes`, where one value takes `each`.
fn series_seconds(model: &Model, each: f64, axes: usize, degree: Degree) -> f64 {
    let integrals = 1 + model.parameters.count(Owner::Errors);
    (gradient_count(axes, degree).next_multiple_of(LANES) * integrals) as f64 * each
}

/// The nominal seconds of building and checking an expansion, where one value takes `each`.
fn fit_seconds(model: &Model, each: f64) -> f64 {
    let axes = model.fixed_coefficients() + model.unknowns();
    SURVEYS as f64 * series_seconds(model, each, axes, Degree::Quadratic)
        + series_seconds(model, each, axes, Degree::Cubic)
        + VALUES * each
}

/// The nominal seconds of an expansion of this many `draws` that needs no knots and keeps no levels, or `None`
/// if the model's levels cannot be integrated or are too few.
pub fn nominal_seconds(job: &Job, draws: usize) -> Option<f64> {
    let (model, term) = (job.model, &integrable(job.model)?.prior.terms[0]);
    let axes = model.fixed_coefficients() + model.unknowns();
    let is_suited =
        job.unknowns() == model.unknowns() && term.levels >= LEAST_LEVELS.max(10 * axes);
    is_suited.then(|| {
        fit_seconds(model, level_seconds(model, USUAL_NODES[term.size() - 1]))
            + drawing_seconds(job, axes, draws)
    })
}

/// The posterior of all the levels, and the frame at its peak. That is first sought on a sample of them.
fn at_peak<'a>(
    builder: PosteriorBuilder<'a>,
    space: &'a Grouped,
    allowed: f64,
) -> Result<Option<(Levels<'a>, Frame)>> {
    let model = builder.model;
    let stride = (space.prior.terms[0].levels / SAMPLE_LEVELS).max(1);
    let all = LevelLikelihood::new(model, space, builder.chart, builder.limits)?;
    let (centre, cov) = joint_peak::start(model, &space.regression(), &model.typical())?;
    let mut frame = Frame::of_normal(centre, cov)?;
    if stride > 1 {
        let places: Vec<usize> = (0..all.levels()).step_by(stride).collect();
        let (sample, widening) = (all.only(&places)?, (stride as f64).sqrt());
        frame.axes *= widening;
        let settled =
            Levels::new(builder, space, sample)?.settled(frame, allowed / stride as f64)?;
        let Some((_, found)) = settled else { return Ok(None) };
        frame = Frame { axes: found.axes / widening, ..found };
    }
    Levels::new(builder, space, all)?.settled(frame, allowed)
}

/// Fills `draws` of the fixed coefficients from an expansion over the levels, unless none holds in the job's
/// time. The result has the effects' moments too. The model must have [`nominal_seconds`].
pub fn sample_levels(job: &Job, mut draws: ViewMut) -> Result<Option<Expanded>> {
    let (chart, space) = (errors_chart(job.model, true), integrable(job.model));
    let (builder, space) = (job.builder(chart.as_deref()), space.expect("the model suits"));
    let Some((source, frame)) = at_peak(builder, space, job.most_seconds)? else { return Ok(None) };
    // The effects' moments need all the draws that the chains make, of which the caller may want few.
    let mut checked = None;
    let sampler = |mut all: ViewMut| {
        let Some(Expanded { mut sampled, accuracy }) =
            run(job, &source, vec![frame], reborrow(&mut all))?
        else {
            return Ok(Run::TooSlow(f64::INFINITY));
        };
        (sampled.effects, checked) =
            (source.effect_moments(all.as_ref(), &sampled.thetas)?, Some(accuracy));
        Ok(Run::Done(sampled))
    };
    let (Run::Done(mut sampled), Some(accuracy)) =
        (job.fill(sampler, reborrow(&mut draws))?, checked)
    else {
        return Ok(None);
    };
    if sampled.moments.is_none() {
        sampled.moments = Some(job.moments(draws.as_ref(), &sampled.effects)?);
    }
    Ok(Some(Expanded { sampled, accuracy }))
}

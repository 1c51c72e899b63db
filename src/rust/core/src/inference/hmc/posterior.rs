//! The log of prior times likelihood, with all its constants, and its gradient.
//!
//! It is a function of the model's own unknowns, and knows nothing of whitening. Those are the raw
//! coefficients, with any levels' effects first, and then the entries of θ that are sampled. The errors'
//! entries are in the coordinates of a [`Chart`].

use super::metric::Metric;
use super::prior::{BatchTerms, EffectPrior, FixedPrior, ScaledNormal};
use crate::error::{lost, Result};
use crate::limits::{Limits, FLOP};
use crate::linalg::batch::{in_every_lane, lane_of, Lanes, ZERO};
use crate::linalg::{self, BatchMatrix};
use crate::model::factor::{
    arrange, Arrangement, BatchForm, ErrorPoint, Factor, LevelLikelihood, Likelihood,
    LikelihoodState, Pass,
};
use crate::model::{chart, Chart, Grouped, Model, NaturalForm, Owner, Pattern, Reduced, Units};
use crate::normal::LOG_ROOT_TWO_PI;
use crate::simd::add_scaled;
use std::borrow::Cow;

/// The coordinates of the errors' unknowns, if they have any. With `as_theta` they are θ's entries
/// themselves, and otherwise those in which the covariance mixes best.
pub fn errors_chart(model: &Model, as_theta: bool) -> Option<Box<dyn Chart>> {
    (model.parameters.count(Owner::Errors) > 0).then(|| chart(&model.errors, as_theta))
}

/// A normal approximation to θ's posterior, from which EP's evidence at one θ gives the model's.
pub struct Volume {
    /// Its centre.
    pub theta: Vec<f64>,
    /// The log of its volume times the prior density at the centre.
    pub log_prior_mass: f64,
}

/// The posterior of a model.
pub struct LogPosterior<'a> {
    pub model: &'a Model,
    /// The number of values that come before θ's.
    pub coefficients: usize,
    /// The likelihood, times the prior of the errors' unknowns.
    pub likelihood: Likelihood<'a>,
    /// The levels of a grouping term, if their effects are integrated out. `likelihood` then has no factors.
    pub integrated: Option<LevelLikelihood<'a>>,
    /// The design, if the likelihood reads linear predictors in place of coefficients.
    design: Option<BatchMatrix>,
    fixed_prior: Option<Box<dyn FixedPrior + 'a>>,
    effect_prior: Option<EffectPrior<'a>>,
    /// The regression whose coefficients these are, if the model has been reduced to one.
    pub reduced: Option<&'a Reduced<'a>>,
    chart: Option<&'a dyn Chart>,
    /// The values of θ's entries that are not sampled.
    theta: Vec<f64>,
    /// The [guide](super::guide), if its gradient stands for this posterior's.
    guide: Option<Box<LogPosterior<'a>>>,
}

/// What every posterior is built from. Each method takes a θ and some coefficients or predictors near the
/// mode, which the order of a block's rows is chosen to suit, and the number of lattice `points` for
/// probabilities that are simulated.
#[derive(Clone, Copy)]
pub struct PosteriorBuilder<'a> {
    pub model: &'a Model,
    /// The model's units, or a copy with other bounds.
    pub units: &'a Units,
    /// The errors' coordinates, or `None` if they are not sampled.
    pub chart: Option<&'a dyn Chart>,
    pub limits: &'a Limits,
}

impl<'a> PosteriorBuilder<'a> {
    /// The units seen exactly are among the factors if `predictors` has their rows. `per_row` is the
    /// memory, in doubles, that the caller needs for each row.
    fn factors(
        self,
        only: Option<&[usize]>,
        theta: &[f64],
        predictors: &[f64],
        points: usize,
        per_row: usize,
    ) -> Result<Vec<Box<dyn Factor>>> {
        let how = Arrangement {
            noise: &self.model.noise(theta)?,
            is_known: self.chart.is_none(),
            with_points: predictors.len() == self.units.rows(),
            predictors,
            points,
            only,
        };
        arrange(self.units, how, per_row as f64, self.limits)
    }

    fn without_prior(
        self,
        likelihood: Likelihood<'a>,
        coefficients: usize,
        theta: &[f64],
    ) -> LogPosterior<'a> {
        LogPosterior {
            model: self.model,
            coefficients,
            likelihood,
            integrated: None,
            design: None,
            fixed_prior: None,
            effect_prior: None,
            reduced: None,
            chart: self.chart,
            theta: theta.to_vec(),
            guide: None,
        }
    }

    /// The posterior of a regression, whose prior's scales stay at `theta`. If the errors are known, the
    /// units seen exactly join the prior, as both are normal.
    pub fn regression(
        self,
        reduced: &'a Reduced<'a>,
        theta: &[f64],
        coefficients: &[f64],
        points: usize,
    ) -> Result<LogPosterior<'a>> {
        self.regression_on(None, reduced, (theta, coefficients), points)
    }

    /// [`Self::regression`], with `only` some of the units as in [`Arrangement::only`].
    pub fn regression_on(
        self,
        only: Option<&[usize]>,
        reduced: &'a Reduced<'a>,
        (theta, coefficients): (&[f64], &[f64]),
        points: usize,
    ) -> Result<LogPosterior<'a>> {
        let (model, scales) = (self.model, self.model.parameters.of(Owner::Prior, theta));
        let (design, form) = if self.chart.is_some() {
            (reduced.design(), reduced.prior(scales, model.log_constant))
        } else {
            let noise = model.noise(theta)?;
            (
                reduced.factor_rows(),
                reduced.with_points(self.units, &noise, scales, model.log_constant),
            )
        };
        let cols = design.ncols();
        let factors =
            self.factors(only, theta, &linalg::times(design, coefficients), points, cols + 6)?;
        let rows = |rows: &[usize]| BatchMatrix::new(rows.len(), cols, |i, j| design[(rows[i], j)]);
        Ok(LogPosterior {
            fixed_prior: Some(Box::new(BatchForm::new(form, cols))),
            reduced: Some(reduced),
            ..self.without_prior(Likelihood::new(model, self.chart, factors, rows)?, cols, theta)
        })
    }

    /// The posterior of a grouped model. All of θ is sampled, or if it `is_fixed` none.
    pub fn grouped(
        self,
        space: &'a Grouped,
        is_fixed: bool,
        theta: &[f64],
        coefficients: &[f64],
        points: usize,
    ) -> Result<LogPosterior<'a>> {
        let (model, count) = (self.model, coefficients.len());
        let width: usize = space.prior.terms.iter().map(|term| term.size()).sum();
        let per_row = model.fixed_coefficients() + 2 * width + 7;
        let (noise, units) = (model.noise(theta)?, self.units);
        let variance = |pattern: usize| {
            let is_known =
                self.chart.is_none() || matches!(units.patterns[pattern], Pattern::Cov(_));
            is_known.then(|| noise.cov[pattern][0])
        };
        let (sums, first) =
            (space.point_sums(units, coefficients, variance), units.points.layout.units());
        let others: Option<Vec<usize>> =
            sums.is_some().then(|| (first..first + units.factors.layout.units()).collect());
        let predictors = space.predictors(coefficients);
        let mut factors = self.factors(others.as_deref(), theta, &predictors, points, per_row)?;
        factors.extend(sums);
        let likelihood =
            Likelihood::new(model, self.chart, factors, |rows| space.batch_rows(rows))?;
        let fixed_prior: Box<dyn FixedPrior> = match model.parameters.place("prior_sd") {
            Some(entry) if !is_fixed => Box::new(ScaledNormal::new(model, space, theta, entry)),
            _ => {
                let scales = model.parameters.of(Owner::Prior, theta);
                Box::new(BatchForm::new(
                    space.regression().prior(scales, model.log_constant),
                    count,
                ))
            }
        };
        Ok(LogPosterior {
            fixed_prior: Some(fixed_prior),
            effect_prior: Some(EffectPrior::new(model, space, is_fixed.then_some(theta))),
            ..self.without_prior(likelihood, count, theta)
        })
    }

    /// The posterior of a grouped model's fixed coefficients and θ, under some `levels` whose effects are
    /// integrated out.
    pub fn integrated(
        self,
        space: &Grouped,
        levels: LevelLikelihood<'a>,
    ) -> Result<LogPosterior<'a>> {
        let (model, cols) = (self.model, self.model.fixed_coefficients());
        let likelihood = Likelihood::of_predictors(model, self.chart, Vec::new())?;
        let prior = BatchForm::new(space.regression().prior(&[], model.log_constant), cols);
        Ok(LogPosterior {
            integrated: Some(levels),
            fixed_prior: Some(Box::new(prior)),
            ..self.without_prior(likelihood, cols, &model.typical())
        })
    }

    /// The posterior of a regression, with or without groups, whose fixed coefficients have another `prior`.
    /// The design stays apart from the likelihood, so that a move of one coefficient needs only its column.
    pub fn with_prior(
        self,
        prior: Box<dyn FixedPrior + 'a>,
        theta: &[f64],
        coefficients: &[f64],
        points: usize,
    ) -> Result<LogPosterior<'a>> {
        let (model, rows, groups) = (self.model, self.units.rows(), self.model.space.grouped());
        let fixed = model.space.standard_design().ok_or_else(|| lost("the design"))?;
        let design = match groups {
            Some(space) => space.batch_rows(&(0..rows).collect::<Vec<_>>()),
            None => BatchMatrix::new(rows, fixed.ncols(), |i, j| fixed[(i, j)]),
        };
        let mut predictors = vec![ZERO; rows];
        design.times(&in_every_lane(coefficients), &mut predictors);
        let factors =
            self.factors(None, theta, &lane_of(&predictors, 0), points, 2 * fixed.ncols() + 200)?;
        let likelihood = Likelihood::of_predictors(model, self.chart, factors)?;
        Ok(LogPosterior {
            design: Some(design),
            fixed_prior: Some(prior),
            effect_prior: groups.map(|space| EffectPrior::new(model, space, None)),
            ..self.without_prior(likelihood, coefficients.len(), theta)
        })
    }

    /// The factors alone, as a function of their linear predictors. A process or states may give those a
    /// singular prior, which has no density, so the map supplies the prior together with its Jacobian.
    pub fn of_predictors(
        self,
        theta: &[f64],
        predictors: &[f64],
        points: usize,
    ) -> Result<LogPosterior<'a>> {
        let factors = self.factors(None, theta, predictors, points, 320)?;
        let likelihood = Likelihood::of_predictors(self.model, self.chart, factors)?;
        Ok(self.without_prior(likelihood, predictors.len(), theta))
    }
}

impl LogPosterior<'_> {
    /// This regression's posterior with a guide, which is a Gaussian `form` times the likelihood of `kept`.
    pub fn guided_by(self, kept: Self, form: NaturalForm) -> Self {
        let prior = Box::new(BatchForm::new(form, self.coefficients));
        let guide = Box::new(LogPosterior { fixed_prior: Some(prior), ..kept });
        LogPosterior { guide: Some(guide), ..self }
    }

    /// Nominal seconds of one gradient, for one chain.
    pub fn seconds(&self) -> f64 {
        self.guide.as_deref().unwrap_or(self).own_seconds()
    }

    /// The further seconds that the log density takes, where the gradient is a guide's.
    pub fn unguided_seconds(&self) -> f64 {
        self.guide.as_ref().map_or(0.0, |_| 0.6 * self.own_seconds())
    }

    fn own_seconds(&self) -> f64 {
        let flops = self.fixed_prior.as_ref().map_or(0.0, |prior| prior.flops())
            + self.design.as_ref().map_or(0.0, |design| 2.0 * design.flops());
        self.likelihood.seconds
            + FLOP * flops
            + self.effect_prior.as_ref().map_or(0.0, EffectPrior::seconds)
            + self.integrated.as_ref().map_or(0.0, LevelLikelihood::gradient_seconds)
    }

    /// The number of the levels' effects among its unknowns.
    pub fn effects(&self) -> usize {
        if self.integrated.is_some() {
            0
        } else {
            self.model.effects()
        }
    }

    /// The log prior of a regression's `coefficients`, and its gradient.
    pub fn coefficient_prior(&self, coefficients: &[Lanes]) -> (Lanes, Vec<Lanes>) {
        let (mut gradient, prior) = (vec![ZERO; coefficients.len()], self.fixed_prior.as_ref());
        let at = [coefficients, &[], &[]];
        (
            prior.map_or(ZERO, |prior| prior.evaluate(Pass::Value, at, [&mut gradient, &mut []])),
            gradient,
        )
    }

    /// The number of the errors' coordinates, which come first among θ's.
    fn errors(&self) -> usize {
        self.chart.map_or(0, |_| self.model.parameters.count(Owner::Errors))
    }

    /// The errors at some `values`, without a gradient in the law's shapes.
    pub fn errors_at(&self, values: &[Lanes]) -> ErrorPoint<'_> {
        self.likelihood.errors_at(&values[self.coefficients..][..self.errors()], false)
    }

    /// What the likelihood reads at these `coefficients`: the linear predictors if the design is apart from
    /// it, and otherwise the coefficients themselves.
    pub fn inputs<'b>(&self, coefficients: &'b [Lanes]) -> Cow<'b, [Lanes]> {
        let Some(design) = &self.design else { return coefficients.into() };
        let mut predictors = vec![ZERO; self.model.units.rows()];
        design.times(coefficients, &mut predictors);
        predictors.into()
    }

    /// All of θ, given the `coordinates` of its first entries. Any that are left over are ignored.
    pub fn theta(&self, coordinates: impl Iterator<Item = f64>) -> Vec<f64> {
        let (mut theta, errors) = (self.theta.clone(), self.errors());
        theta.iter_mut().zip(coordinates).for_each(|(entry, value)| *entry = value);
        if let Some(chart) = self.chart {
            let converted = chart.theta(&theta[..errors]);
            theta[..errors].copy_from_slice(&converted);
        }
        theta
    }

    /// One chain's coefficients among some `values`, with the fixed ones first as the caller has them.
    pub fn coefficients_of(&self, values: &[Lanes], lane: usize) -> Vec<f64> {
        let coefficients = lane_of(&values[..self.coefficients], lane);
        let groups = self.effect_prior.as_ref().map(|prior| prior.space);
        groups.map(|space| space.in_given_order(&coefficients)).unwrap_or(coefficients)
    }

    /// θ's part of a `metric` on the model's own unknowns, if θ is sampled.
    pub fn volume(&self, metric: &Metric) -> Option<Volume> {
        let (chart, centre) = (self.chart?, &metric.centre.as_slice()[self.coefficients..]);
        let log_width = |j: usize| metric.root[(j, j)].ln() + LOG_ROOT_TWO_PI;
        let log_volume: f64 = (self.coefficients..metric.dim()).map(log_width).sum();
        let log_prior_mass = chart.at(centre)?.log_prior + log_volume;
        Some(Volume { theta: chart.theta(centre), log_prior_mass })
    }
}

/// A gradient on its way back from the posterior through a map.
#[derive(Clone, Default)]
pub struct Gradient {
    /// The gradient in each value.
    pub entries: Vec<Lanes>,
    /// The gradient in each grouping term's precision, until [`BatchPosterior::finish_gradient`] carries it
    /// into θ's entries.
    pub by_precisions: Vec<Vec<Lanes>>,
}

/// A posterior with the working state of a batch of chains. A map turns `values` from a position into the
/// model's unknowns in place, and turns `gradient` back.
pub struct BatchPosterior<'a> {
    pub of: &'a LogPosterior<'a>,
    /// The coefficients, and then the entries of θ that follow the paths.
    pub values: Vec<Lanes>,
    /// The unknowns that stay put along a path: the rest of θ, and then any that only the prior has.
    pub held: Vec<Lanes>,
    pub gradient: Gradient,
    /// The grouping terms' covariances, as of the last [`Self::update_terms`].
    pub terms: BatchTerms<'a>,
    /// The lattice shifts of the probabilities that are simulated, and working space.
    pub shifts: LikelihoodState,
    /// The same batch under the posterior's guide, if it has one.
    pub guide: Option<Box<BatchPosterior<'a>>>,
}

impl<'a> BatchPosterior<'a> {
    /// A batch whose values and shifts are yet to be set.
    pub fn new(of: &'a LogPosterior<'a>) -> BatchPosterior<'a> {
        let (values, held, gradient, terms) = Default::default();
        let guide = of.guide.as_deref().map(|guide| Box::new(BatchPosterior::new(guide)));
        BatchPosterior { of, values, held, gradient, terms, shifts: of.likelihood.state(), guide }
    }

    /// Draws afresh the shifts, and any held unknowns that only the prior has.
    pub fn redraw(&mut self, stream: &mut crate::work::Stream, is_start: bool) {
        if let Some(prior) = &self.of.fixed_prior {
            prior.redraw(&mut self.held, stream, is_start);
        }
        self.shifts.redraw(stream, false);
    }

    /// Brings the grouping terms' covariances to the θ in `values`.
    pub fn update_terms(&mut self) {
        if let Some(prior) = &self.of.effect_prior {
            prior.update(&self.values[self.of.coefficients..], &mut self.terms);
        }
    }

    /// The log density at `values`. It writes `gradient`, which is complete after [`Self::finish_gradient`].
    /// If the posterior has a guide, the gradient is the guide's.
    pub fn evaluate(&mut self, pass: Pass) -> Result<Lanes> {
        let log = match (&self.guide, pass) {
            (None, _) | (_, Pass::Log) => return self.evaluate_unguided(pass),
            (_, Pass::Gradient) => ZERO,
            _ => self.evaluate_unguided(Pass::Log)?,
        };
        if let Some(guide) = &mut self.guide {
            self.values.clone_into(&mut guide.values);
            guide.evaluate(Pass::Gradient)?;
            std::mem::swap(&mut self.gradient, &mut guide.gradient);
        }
        Ok(log)
    }

    fn evaluate_unguided(&mut self, pass: Pass) -> Result<Lanes> {
        self.update_terms();
        let (of, Gradient { entries, by_precisions }) = (self.of, &mut self.gradient);
        entries.clear();
        entries.resize(self.values.len(), ZERO);
        let (coefficients, theta) = self.values.split_at(of.coefficients);
        let (by_coefficients, by_theta) = entries.split_at_mut(of.coefficients);
        let (mut total, mut effects) = (ZERO, 0);
        if let Some(prior) = &of.effect_prior {
            total = prior.evaluate(&self.terms, coefficients, by_coefficients, by_precisions);
            effects = prior.count;
        }
        if let Some(prior) = &of.fixed_prior {
            let at = [&coefficients[effects..], theta, &self.held];
            let log = prior.evaluate(pass, at, [&mut by_coefficients[effects..], by_theta]);
            add_scaled(&mut total, 1.0, &log);
        }
        let (inputs, errors) = (of.inputs(coefficients), of.errors());
        let mut factors = |by_inputs: &mut [Lanes]| {
            let (at, by) = ([&inputs[..], &theta[..errors]], [by_inputs, &mut by_theta[..errors]]);
            of.likelihood.evaluate(pass, &mut self.shifts, at, by)
        };
        let log = match &of.design {
            None => factors(by_coefficients)?,
            Some(design) => {
                let mut by_predictors = vec![ZERO; inputs.len()];
                let log = factors(&mut by_predictors)?;
                design.add_transposed(&by_predictors, by_coefficients);
                log
            }
        };
        add_scaled(&mut total, 1.0, &log);
        if let Some(levels) = &of.integrated {
            add_scaled(&mut total, 1.0, &levels.evaluate(pass, &self.values, entries)?);
        }
        Ok(total)
    }

    /// Completes the gradient in θ, if that is still to do. A map that moves θ calls it before it reads that
    /// gradient. Until then, an inner map may add to the gradient in the terms' precisions.
    pub fn finish_gradient(&mut self) {
        if let Some(prior) = &self.of.effect_prior {
            let Gradient { entries, by_precisions } = &mut self.gradient;
            prior.pull_back(&self.terms, by_precisions, &mut entries[self.of.coefficients..]);
            by_precisions.clear();
        }
    }
}

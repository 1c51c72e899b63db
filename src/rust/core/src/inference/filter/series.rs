//! A state-space model as a filter reads it: its units in order of time, and its matrices at one θ.

use crate::error::Result;
use crate::family::{Distribution, Row, Tilted};
use crate::linalg::batch::{in_every_lane, LANES, ZERO};
use crate::linalg::Matrix;
use crate::model::{at_time, FamilySpec, ModelSpec, Owner, Parameters, Pattern, StatePrior};
use crate::normal::Bound;

/// A model's units in order of time.
pub struct Series<'a> {
    spec: &'a ModelSpec<'a>,
    pub(super) prior: &'a StatePrior,
    parameters: Parameters,
    design: Matrix,
    by_time: Vec<Vec<usize>>,
}

/// What a filter needs of one θ, with the covariance of the states that it has reached.
pub(super) struct Kalman {
    /// The covariance of each pattern's errors.
    errors: Vec<Matrix>,
    cutpoints: Vec<f64>,
    /// The model's family at θ, if it has one.
    distribution: Option<Box<dyn Distribution>>,
    /// W: one matrix, or one per time.
    noise: Vec<Matrix>,
    pub(super) cov: Matrix,
}

/// A unit's rows, with the extra row of skewed errors last.
pub(super) struct UnitRows {
    pub(super) design: Matrix,
    pub(super) errors: Matrix,
    pub(super) bounds: Vec<Bound>,
}

impl<'a> Series<'a> {
    /// Sorts the units of a model whose states have this `prior`.
    pub fn new(spec: &'a ModelSpec<'a>, prior: &'a StatePrior) -> Series<'a> {
        let (units, mut by_time) = (&spec.units, vec![Vec::new(); prior.times + 1]);
        units.time.iter().flatten().enumerate().for_each(|(unit, &t)| by_time[t].push(unit));
        Series {
            spec,
            prior,
            parameters: spec.parameters(),
            design: units.design.rows_of(0..units.design.rows()),
            by_time,
        }
    }

    /// The filter at `theta`, where the states have the covariance `cov`.
    pub(super) fn kalman(&self, theta: &[f64], cov: Matrix) -> Kalman {
        let of = |owner| self.parameters.of(owner, theta);
        let extended = self.spec.errors.extended(of(Owner::Covariance));
        let of_pattern = |pattern: &Pattern| match self.spec.errors.skew {
            Some(_) => pattern.skewed().covariance(&extended),
            None => pattern.covariance(&extended),
        };
        Kalman {
            errors: self.spec.units.patterns.iter().map(of_pattern).collect(),
            cutpoints: self.spec.errors.cutpoints_at(of(Owner::Cutpoints)),
            distribution: self
                .spec
                .errors
                .family
                .as_ref()
                .map(|family| family.at(&in_every_lane(of(Owner::Family)), false).distribution),
            noise: self.prior.noise_at(of(Owner::Space)).into_owned(),
            cov,
        }
    }

    /// The units of time `t`, each with a power: 1 for each of its whole copies, and then any fraction.
    pub(super) fn copies(&self, t: usize) -> impl Iterator<Item = (usize, f64)> + '_ {
        self.by_time[t].iter().flat_map(|&unit| {
            let weight = self.spec.units.weight_of(unit);
            let fraction = (weight.fract() > 0.0).then_some((unit, weight.fract()));
            std::iter::repeat_n((unit, 1.0), weight as usize).chain(fraction)
        })
    }
}

impl Kalman {
    /// Moves the covariance to time `t`, and returns the matrix that moves the mean.
    pub(super) fn advance<'a>(&mut self, series: &'a Series, t: usize) -> &'a Matrix {
        let g = at_time(&series.prior.transition, t);
        self.cov = g * &self.cov * g.transpose() + at_time(&self.noise, t);
        g
    }

    /// A unit as a normal box.
    pub(super) fn rows(&self, series: &Series, unit: usize) -> UnitRows {
        let (units, rows) = (&series.spec.units, series.spec.units.layout.rows_of(unit));
        let errors = &self.errors[units.pattern_of(unit)] * units.scale_of(unit).powi(2);
        let design = series.design.rows(rows.start, rows.len()).into_owned();
        let mut bounds: Vec<Bound> = rows.map(|row| units.bound(row, &self.cutpoints)).collect();
        bounds.resize(errors.nrows(), Bound::new(0.0, f64::INFINITY));
        UnitRows { design: design.resize_vertically(errors.nrows(), 0.0), errors, bounds }
    }

    /// For a unit that follows the model's family and has a bound: its probability to a `power`, times a
    /// normal predictor of this `mean` and `variance`. `None` for any other unit.
    pub(super) fn tilted(
        &self,
        series: &Series,
        unit: usize,
        [mean, variance]: [f64; 2],
        power: f64,
    ) -> Option<Result<Tilted>> {
        let (units, distribution) = (&series.spec.units, self.distribution.as_deref()?);
        let FamilySpec { family, properties, .. } = *series.spec.errors.family.as_ref()?;
        let row = units.layout.rows_of(unit).start;
        let end =
            |(known, cut): (f64, Option<usize>)| known + cut.map_or(0.0, |j| self.cutpoints[j]);
        let [lower, upper] = units.ends(row).map(end);
        let (bound, limits) = (Bound::new(lower, upper), units.limits_of(row));
        if bound.is_free() || !units.has_model_errors(unit) {
            return None;
        }
        let log_sd = 0.5 * self.errors[units.pattern_of(unit)][0].ln() + units.scale_of(unit).ln();
        let [mut means, mut sds] = [(); 2].map(|()| vec![ZERO; family.predictors().len()]);
        means
            .iter_mut()
            .zip([mean + units.offset_of(row), log_sd])
            .for_each(|(all, x)| *all = [x; LANES]);
        sds[0] = [variance.sqrt(); LANES];
        let tilted = Row { family, properties, distribution, bound, limits }.tilted(
            [&means, &sds],
            &[],
            power,
        );
        Some(tilted.map(|tilted| Tilted {
            mean: tilted.mean.map(|mean| mean - units.offset_of(row)),
            ..tilted
        }))
    }
}

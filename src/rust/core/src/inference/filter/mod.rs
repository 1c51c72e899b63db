//! Forward passes over a series: by matching moments, or by weighting draws.

mod moments;
mod weighted;

pub use moments::{forward, Particle};
pub use weighted::WeightedDraws;

use crate::linalg::Matrix;
use crate::model::{at_time, ModelSpec, Owner, Parameters, Pattern, StatePrior};
use crate::normal::Bound;

/// The states' moments, with one row per time.
pub struct StateMoments {
    /// Their means.
    pub means: Matrix,
    /// Their sds.
    pub sds: Matrix,
}

/// The states given the past.
pub struct Filtered {
    /// Given the data up to their own time.
    pub filtered: StateMoments,
    /// Given the data before it.
    pub predicted: StateMoments,
}

impl Filtered {
    /// Room for this many times and states.
    pub fn zeros(times: usize, dim: usize) -> Filtered {
        let blank =
            || StateMoments { means: Matrix::zeros(times, dim), sds: Matrix::zeros(times, dim) };
        Filtered { filtered: blank(), predicted: blank() }
    }
}

/// A model's units in order of time.
pub struct Series<'a> {
    spec: &'a ModelSpec<'a>,
    prior: &'a StatePrior,
    parameters: Parameters,
    design: Matrix,
    by_time: Vec<Vec<usize>>,
}

/// What a filter needs of one θ, with the covariance of the states that it has reached.
struct Kalman {
    errors: Vec<Matrix>,
    cutpoints: Vec<f64>,
    noise: Vec<Matrix>,
    cov: Matrix,
}

/// A unit's rows, with the extra row of skewed errors last.
struct UnitRows {
    design: Matrix,
    errors: Matrix,
    bounds: Vec<Bound>,
}

impl<'a> Series<'a> {
    /// `prior` is the model's.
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

    fn kalman(&self, theta: &[f64], cov: Matrix) -> Kalman {
        let of = |owner| self.parameters.of(owner, theta);
        let extended = self.spec.errors.extended(of(Owner::Covariance));
        let of_pattern = |pattern: &Pattern| match self.spec.errors.skew {
            Some(_) => pattern.skewed().covariance(&extended),
            None => pattern.covariance(&extended),
        };
        Kalman {
            errors: self.spec.units.patterns.iter().map(of_pattern).collect(),
            cutpoints: self.spec.errors.cutpoints_at(of(Owner::Cutpoints)),
            noise: self.prior.noise_at(of(Owner::Space)).into_owned(),
            cov,
        }
    }

    /// Each copy of each unit of time `t`.
    fn copies(&self, t: usize) -> impl Iterator<Item = usize> + '_ {
        let copies =
            |&unit: &usize| std::iter::repeat_n(unit, self.spec.units.weight_of(unit) as usize);
        self.by_time[t].iter().flat_map(copies)
    }
}

impl Kalman {
    /// Moves the covariance to time `t`, and returns the matrix that moves the mean.
    fn advance<'a>(&mut self, series: &'a Series, t: usize) -> &'a Matrix {
        let g = at_time(&series.prior.transition, t);
        self.cov = g * &self.cov * g.transpose() + at_time(&self.noise, t);
        g
    }

    fn rows(&self, series: &Series, unit: usize) -> UnitRows {
        let (units, rows) = (&series.spec.units, series.spec.units.layout.rows_of(unit));
        let errors = &self.errors[units.pattern_of(unit)] * units.scale_of(unit).powi(2);
        let design = series.design.rows(rows.start, rows.len()).into_owned();
        let mut bounds: Vec<Bound> = rows.map(|row| units.bound(row, &self.cutpoints)).collect();
        bounds.resize(errors.nrows(), Bound::new(0.0, f64::INFINITY));
        UnitRows { design: design.resize_vertically(errors.nrows(), 0.0), errors, bounds }
    }
}

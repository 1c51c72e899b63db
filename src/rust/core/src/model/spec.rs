//! A model as the caller gives it. `docs/boundary.md` describes each field.

use super::{
    kernel, ErrorSpec, GroupedPrior, Horseshoe, Layout, Owner, Parameters, ProcessPrior,
    RegressionPrior, ScaleParameter, StatePrior,
};
use crate::error::{require, Result};
use crate::linalg::{column, zeros, Matrix, View};
use crate::work;
use std::borrow::Cow;

/// Matrices stacked by rows, each with contiguous columns.
#[derive(Clone)]
pub struct Design<'a> {
    parts: Vec<View<'a>>,
}

impl<'a> Design<'a> {
    /// Stacks at least one matrix.
    pub fn new(parts: Vec<View<'a>>) -> Result<Design<'a>> {
        require(
            !parts.is_empty() && parts.iter().all(|part| part.ncols() == parts[0].ncols()),
            "The design's parts need the same columns.",
        )?;
        Ok(Design { parts })
    }

    /// The number of rows.
    pub fn rows(&self) -> usize {
        self.parts.iter().map(|part| part.nrows()).sum()
    }

    /// The number of columns.
    pub fn cols(&self) -> usize {
        self.parts[0].ncols()
    }

    /// Some of the columns.
    pub fn columns(&self, which: std::ops::Range<usize>) -> Design<'a> {
        Design {
            parts: self.parts.iter().map(|part| part.subcols(which.start, which.len())).collect(),
        }
    }

    /// One column.
    pub fn column(&self, j: usize) -> Cow<'a, [f64]> {
        match self.parts[..] {
            [only] => Cow::Borrowed(column(only, j)),
            _ => Cow::Owned(
                self.parts.iter().map(|&part| column(part, j)).collect::<Vec<_>>().concat(),
            ),
        }
    }

    /// Whether two rows are equal.
    pub fn same_rows(&self, a: usize, b: usize) -> bool {
        let row = |mut i: usize| {
            let part = self.parts.iter().find(|part| {
                i < part.nrows() || {
                    i -= part.nrows();
                    false
                }
            });
            part.expect("the row is in the design").row(i)
        };
        row(a).iter().eq(row(b).iter())
    }

    /// A matrix whose column j is made by `fill(j, out)`.
    pub fn build(&self, rows: usize, fill: impl Fn(usize, &mut [f64]) + Sync + Send) -> Matrix {
        let mut matrix = zeros(rows, self.cols());
        let group = (32_768 / rows.max(1)).max(1);
        work::map(
            matrix.as_mut_slice().chunks_mut((rows * group).max(1)).enumerate(),
            |(g, columns)| {
                columns
                    .chunks_exact_mut(rows)
                    .enumerate()
                    .for_each(|(j, out)| fill(g * group + j, out));
            },
        );
        matrix
    }

    /// A copy of these rows.
    pub fn rows_of(&self, which: std::ops::Range<usize>) -> Matrix {
        let (mut matrix, mut first) = (zeros(which.len(), self.cols()), 0);
        for part in &self.parts {
            let (from, to) = (which.start.max(first), which.end.min(first + part.nrows()));
            if from < to {
                crate::linalg::view_mut(&mut matrix)
                    .subrows_mut(from - which.start, to - from)
                    .copy_from(part.subrows(from - first, to - from));
            }
            first += part.nrows();
        }
        matrix
    }
}

/// Where a unit's errors come from.
#[derive(Clone, Debug)]
pub enum Pattern {
    /// This matrix times the model's errors.
    Map(Matrix),
    /// A Gaussian of this fixed covariance.
    Cov(Matrix),
}

impl Pattern {
    /// The number of rows in a unit of this pattern.
    pub fn size(&self) -> usize {
        let (Pattern::Map(matrix) | Pattern::Cov(matrix)) = self;
        matrix.nrows()
    }

    /// The pattern with one more row, for the extra coordinate of skewed errors.
    pub fn skewed(&self) -> Pattern {
        let Pattern::Map(map) = self else { return self.clone() };
        let mut wider = map.clone().resize(map.nrows() + 1, map.ncols() + 1, 0.0);
        wider[map.shape()] = 1.0;
        Pattern::Map(wider)
    }

    /// The covariance, given that of the model's errors.
    pub fn covariance(&self, errors: &Matrix) -> Matrix {
        match self {
            Pattern::Map(map) => map * errors * map.transpose(),
            Pattern::Cov(cov) => cov.clone(),
        }
    }
}

/// What the units have of one grouping term.
#[derive(Clone)]
pub struct Membership<'a> {
    /// Each unit's level, from 1. In a query, 0 and those past the model's are new.
    pub level: Vec<u32>,
    /// What multiplies the level's effects in each latent row.
    pub design: View<'a>,
}

/// Units, each a group of consecutive latent rows. Indices start at 0.
#[derive(Clone)]
pub struct UnitSpec<'a> {
    /// One row per latent row.
    pub design: Design<'a>,
    /// Each row's lower bound.
    pub lower: Cow<'a, [f64]>,
    /// Each row's upper bound.
    pub upper: Cow<'a, [f64]>,
    /// Which rows form each unit.
    pub layout: Layout,
    /// The power to which each unit's likelihood is raised. A whole number acts as that many copies.
    pub weight: Option<Cow<'a, [f64]>>,
    /// What multiplies each unit's errors.
    pub scale: Option<Cow<'a, [f64]>>,
    /// Each unit's entry in `patterns`.
    pub pattern: Option<Vec<usize>>,
    /// The kinds of unit.
    pub patterns: Vec<Pattern>,
    /// Each unit's inputs to a process.
    pub inputs: Option<View<'a>>,
    /// Each unit's time. The initial state is at 0.
    pub time: Option<Vec<usize>>,
    /// The grouping terms.
    pub groups: Vec<Membership<'a>>,
    /// The cutpoints, from 1, that each row's two bounds are, or 0. Such a bound is given as if its
    /// cutpoint were that number.
    pub cuts: Option<Vec<[u32; 2]>>,
    /// The predictors of each row's log scale.
    pub scale_design: Option<View<'a>>,
    /// The limits below and above which each row would not have been recorded.
    pub limits: Option<[Cow<'a, [f64]>; 2]>,
}

impl<'a> UnitSpec<'a> {
    /// Units of one row each, which share one error.
    pub fn scalar(
        design: Design<'a>,
        lower: Cow<'a, [f64]>,
        upper: Cow<'a, [f64]>,
    ) -> UnitSpec<'a> {
        let (layout, patterns) =
            (Layout::new(design.rows(), []), vec![Pattern::Map(Matrix::identity(1, 1))]);
        UnitSpec {
            design,
            lower,
            upper,
            layout,
            weight: None,
            scale: None,
            pattern: None,
            patterns,
            inputs: None,
            time: None,
            groups: Vec::new(),
            cuts: None,
            scale_design: None,
            limits: None,
        }
    }

    /// The power of a unit's likelihood.
    pub fn weight_of(&self, unit: usize) -> f64 {
        self.weight.as_ref().map_or(1.0, |weight| weight[unit])
    }

    /// What multiplies a unit's errors.
    pub fn scale_of(&self, unit: usize) -> f64 {
        self.scale.as_ref().map_or(1.0, |scale| scale[unit])
    }

    /// A unit's entry in `patterns`.
    pub fn pattern_of(&self, unit: usize) -> usize {
        self.pattern.as_ref().map_or(0, |pattern| pattern[unit])
    }

    /// Checks that the fields agree with each other, and with a model's `errors`.
    pub fn check(&self, errors: &ErrorSpec) -> Result<()> {
        let (rows, units) = (self.design.rows(), self.layout.units());
        require(rows < u32::MAX as usize, "There are too many rows.")?;
        require(
            [self.lower.len(), self.upper.len(), self.layout.rows()] == [rows; 3],
            "The bounds and unit sizes must match the design's rows.",
        )?;
        let lengths = [
            self.weight.as_ref().map(|x| x.len()),
            self.scale.as_ref().map(|x| x.len()),
            self.pattern.as_ref().map(Vec::len),
            self.inputs.map(|x| x.nrows()),
            self.time.as_ref().map(Vec::len),
        ];
        require(
            lengths.into_iter().flatten().all(|length| length == units),
            "Weights, scales, patterns, inputs and times need one entry per unit.",
        )?;
        require(
            self.groups.iter().all(|own| (own.level.len(), own.design.nrows()) == (units, rows)),
            "A grouping term needs a level for each unit, and a design with each row.",
        )?;
        require(
            self.has_valid_cuts(errors.cutpoint_count()),
            "A bound does not match its cutpoint.",
        )?;
        self.check_law(errors.law.as_ref())?;
        let possible = |(&lower, &upper): (&f64, &f64)| {
            lower <= upper && lower < f64::INFINITY && upper > f64::NEG_INFINITY
        };
        require(
            self.lower.iter().zip(self.upper.iter()).all(possible),
            "Every lower bound must be a number no greater than its upper bound.",
        )?;
        require(
            self.weight.iter().flat_map(|x| x.iter()).all(|&w| w >= 0.0 && w.is_finite()),
            "Weights must be finite and not negative.",
        )?;
        require(
            self.scale.iter().flat_map(|x| x.iter()).all(|&s| s > 0.0 && s.is_finite()),
            "Error scales must be positive and finite.",
        )?;
        let shaped = |pattern: &Pattern| match pattern {
            Pattern::Map(map) => map.ncols() == errors.dim(),
            Pattern::Cov(cov) => cov.is_square(),
        };
        require(self.patterns.iter().all(shaped), "A pattern does not match the model's errors.")?;
        let fits = |unit: usize| {
            self.patterns
                .get(self.pattern_of(unit))
                .is_some_and(|pattern| pattern.size() == self.layout.rows_of(unit).len())
        };
        require((0..units).all(fits), "A unit's size does not match its pattern.")
    }
}

/// The prior on the coefficients.
#[derive(Clone)]
pub enum PriorSpec {
    /// Fixed coefficients.
    Regression(RegressionPrior),
    /// Fixed coefficients, and effects for the levels of some groups.
    Grouped(GroupedPrior),
    /// Gaussian processes.
    Process(ProcessPrior),
    /// Coefficients that move with time.
    States(StatePrior),
}

/// A whole model.
#[derive(Clone)]
pub struct ModelSpec<'a> {
    /// The data.
    pub units: UnitSpec<'a>,
    /// The errors.
    pub errors: ErrorSpec,
    /// The prior.
    pub prior: PriorSpec,
    /// Added to the log evidence.
    pub log_constant: f64,
}

impl ModelSpec<'_> {
    /// The number of coefficients.
    pub fn coefficients(&self) -> usize {
        let cols = self.units.design.cols();
        match &self.prior {
            PriorSpec::Regression(_) | PriorSpec::Grouped(_) => cols.saturating_add(self.effects()),
            PriorSpec::Process(prior) => {
                cols.saturating_sub(prior.outputs)
                    + prior.outputs.saturating_mul(self.units.layout.units())
            }
            PriorSpec::States(prior) => prior.times.saturating_mul(prior.dim()),
        }
    }

    /// The prior of a regression's fixed coefficients.
    pub fn regression_prior(&self) -> Option<&RegressionPrior> {
        match &self.prior {
            PriorSpec::Regression(prior)
            | PriorSpec::Grouped(GroupedPrior { fixed: prior, .. }) => Some(prior),
            _ => None,
        }
    }

    /// The horseshoe on some of the fixed coefficients, if there is one.
    pub fn horseshoe(&self) -> Option<&Horseshoe> {
        self.regression_prior()?.horseshoe.as_ref()
    }

    /// The table of all the model's blocks of θ.
    pub fn parameters(&self) -> Parameters {
        let prior_sd = |prior: &RegressionPrior| ScaleParameter::new("prior_sd", &[], prior.scale);
        let table =
            self.errors.parameters().with(Owner::Space, self.regression_prior().and_then(prior_sd));
        let table = match &self.prior {
            PriorSpec::Regression(_) => table,
            PriorSpec::Grouped(prior) => table.with_numbered(Owner::Space, &prior.terms),
            PriorSpec::Process(prior) => table.with(Owner::Space, kernel::parameters(&prior.terms)),
            PriorSpec::States(prior) => table.with(Owner::Space, prior.drift().cloned()),
        };
        table.with(Owner::Horseshoe, self.horseshoe().into_iter().flat_map(Horseshoe::parameters))
    }

    /// How many coefficients, at the end, are the effects of levels.
    pub fn effects(&self) -> usize {
        let PriorSpec::Grouped(prior) = &self.prior else { return 0 };
        prior.terms.iter().fold(0, |sum, term| sum.saturating_add(term.effects()))
    }

    /// Checks what does not depend on the kind of prior.
    pub fn check(&self) -> Result<()> {
        self.errors.check()?;
        let named = self.coefficients() - self.effects();
        require(
            self.errors.cutpoints.iter().flat_map(|set| set.intercept).all(|j| j < named),
            "The intercept of some cutpoints is not a coefficient.",
        )?;
        self.units.check(&self.errors)?;
        require(
            !matches!(&self.prior, PriorSpec::Process(prior) if prior.mean.horseshoe.is_some()),
            "The horseshoe is for a regression.",
        )?;
        let is_within = |row: usize| {
            let [lower, upper] = self.units.limits_of(row);
            let own = [self.units.lower[row], self.units.upper[row]];
            (lower <= own[0] && own[1] <= upper) || own.iter().all(|end| end.is_infinite())
        };
        require(
            self.units.limits.is_none() || (0..self.units.lower.len()).all(is_within),
            "Every row must lie within its limits.",
        )
    }
}

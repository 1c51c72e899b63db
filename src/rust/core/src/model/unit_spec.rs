//! Units as the caller gives them, for a fit or for a prediction. `docs/boundary.md` describes each field.

use super::design::Design;
use super::errors::ErrorSpec;
use super::family::spec::FamilySpec;
use super::layout::Layout;
use crate::error::{require, Result};
use crate::family::{Link, NormalBox};
use crate::linalg::{column, Matrix, View};
use crate::normal::Bound;
use std::borrow::Cow;

/// Where a unit's errors come from.
#[derive(Clone, Debug)]
pub enum Pattern {
    /// This matrix times the model's errors.
    Map(Matrix),
    /// A normal distribution of this fixed covariance.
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

    /// The covariance of a unit's errors, where the model's have the covariance `errors`.
    pub fn covariance(&self, errors: &Matrix) -> Matrix {
        match self {
            Pattern::Map(map) => map * errors * map.transpose(),
            Pattern::Cov(cov) => cov.clone(),
        }
    }
}

/// The units' levels and design in one grouping term.
#[derive(Clone)]
pub struct Membership<'a> {
    /// Each unit's level, from 1. In a query, 0 and any number past the model's levels are new levels.
    pub level: Vec<u32>,
    /// What multiplies the level's effects in each latent row.
    pub design: View<'a>,
}

/// Units, each a group of consecutive latent rows. Indices start at 0.
#[derive(Clone)]
pub struct UnitSpec<'a> {
    /// The design of the first linear predictor, with a row for each latent row.
    pub design: Design<'a>,
    /// What is added to each row's first predictor.
    pub offset: Option<Cow<'a, [f64]>>,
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
    /// The ways in which a unit's errors can arise.
    pub patterns: Vec<Pattern>,
    /// Each unit's inputs to a process.
    pub inputs: Option<View<'a>>,
    /// Each unit's time. The initial state is at 0.
    pub time: Option<Vec<usize>>,
    /// The grouping terms.
    pub groups: Vec<Membership<'a>>,
    /// For each row's two bounds, the number from 1 of the cutpoint that the bound is, or 0. Such a bound is
    /// given as if its cutpoint had that number as its value.
    pub cuts: Option<Vec<[u32; 2]>>,
    /// The design of each of the family's later predictors, unless that predictor has no coefficients.
    pub later_designs: Vec<Option<View<'a>>>,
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
        UnitSpec {
            layout: Layout::new(design.rows(), []),
            design,
            offset: None,
            lower,
            upper,
            weight: None,
            scale: None,
            pattern: None,
            patterns: vec![Pattern::Map(Matrix::identity(1, 1))],
            inputs: None,
            time: None,
            groups: Vec::new(),
            cuts: None,
            later_designs: Vec::new(),
            limits: None,
        }
    }

    /// The power of a unit's likelihood.
    #[inline]
    pub fn weight_of(&self, unit: usize) -> f64 {
        self.weight.as_ref().map_or(1.0, |weight| weight[unit])
    }

    /// What multiplies a unit's errors.
    #[inline]
    pub fn scale_of(&self, unit: usize) -> f64 {
        self.scale.as_ref().map_or(1.0, |scale| scale[unit])
    }

    /// A unit's entry in `patterns`.
    #[inline]
    pub fn pattern_of(&self, unit: usize) -> usize {
        self.pattern.as_ref().map_or(0, |pattern| pattern[unit])
    }

    /// Whether a unit has the model's errors, and so follows any family. Otherwise it is a fixed normal box.
    #[inline]
    pub fn has_model_errors(&self, unit: usize) -> bool {
        matches!(self.patterns[self.pattern_of(unit)], Pattern::Map(_))
    }

    /// A row's offset.
    #[inline]
    pub fn offset_of(&self, row: usize) -> f64 {
        self.offset.as_ref().map_or(0.0, |offset| offset[row])
    }

    /// A row's lower and upper limits.
    pub fn limits_of(&self, row: usize) -> [f64; 2] {
        let Some([lower, upper]) = &self.limits else { return [f64::NEG_INFINITY, f64::INFINITY] };
        [lower[row], upper[row]]
    }

    /// Whether some row has a finite limit.
    pub fn is_truncated(&self) -> bool {
        self.limits.iter().flatten().any(|limits| limits.iter().any(|limit| limit.is_finite()))
    }

    /// The columns of all the later predictors' designs.
    pub fn later_columns(&self) -> Vec<&'a [f64]> {
        let designs = self.later_designs.iter().flatten();
        designs.flat_map(|&design| (0..design.ncols()).map(move |j| column(design, j))).collect()
    }

    /// A row's lower and upper bounds, each as a known part and the cutpoint that is added to it, if any.
    pub fn ends(&self, row: usize) -> [(f64, Option<usize>); 2] {
        let [lower, upper] = self.cuts.as_ref().map_or([0; 2], |cuts| cuts[row]);
        [(self.lower[row], lower), (self.upper[row], upper)]
            .map(|(end, cut)| (end - f64::from(cut), (cut as usize).checked_sub(1)))
    }

    /// A row's bound at these cutpoints, less its offset.
    pub fn bound(&self, row: usize, cutpoints: &[f64]) -> Bound {
        let end = |(known, cut): (f64, Option<usize>)| known + cut.map_or(0.0, |j| cutpoints[j]);
        let [lower, upper] = self.ends(row).map(|parts| end(parts) - self.offset_of(row));
        Bound::new(lower, upper)
    }

    /// The normal box that a `row` of a `unit` is, or that is nearest to it under the model's `family`. Its ends
    /// are less the row's offset, and its sd is in units of the errors' scale.
    #[inline]
    pub fn normal_box(
        &self,
        (unit, row): (usize, usize),
        family: Option<&FamilySpec>,
    ) -> NormalBox {
        let ends = [self.lower[row], self.upper[row]];
        let nearest = match family.filter(|_| self.has_model_errors(unit)) {
            Some(spec) => spec.nearest_box(ends, 0.0),
            None => NormalBox { ends, sd: 1.0 },
        };
        NormalBox { ends: nearest.ends.map(|end| end - self.offset_of(row)), ..nearest }
    }

    /// Checks that the fields agree with each other, and with a model's `errors`.
    pub fn check(&self, errors: &ErrorSpec) -> Result<()> {
        self.check_lengths()?;
        require(
            self.has_valid_cuts(errors.cutpoint_count()),
            "A bound does not match its cutpoint.",
        )?;
        self.check_family(errors.family.as_ref())?;
        let possible = |(&lower, &upper): (&f64, &f64)| {
            lower <= upper && lower < f64::INFINITY && upper > f64::NEG_INFINITY
        };
        require(
            self.lower.iter().zip(self.upper.iter()).all(possible),
            "Every lower bound must be a number no greater than its upper bound.",
        )?;
        let all = |values: &Option<Cow<[f64]>>, least: f64| {
            values.iter().flat_map(|values| values.iter()).all(|&x| x >= least && x.is_finite())
        };
        require(all(&self.offset, f64::MIN), "Offsets must be finite.")?;
        require(all(&self.weight, 0.0), "Weights must be finite and not negative.")?;
        require(all(&self.scale, f64::MIN_POSITIVE), "Error scales must be positive and finite.")?;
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
        let is_uniform = self.pattern.is_none() && self.layout.is_scalar();
        let checked = self.layout.units().min(if is_uniform { 1 } else { usize::MAX });
        require((0..checked).all(fits), "A unit's size does not match its pattern.")
    }

    fn check_lengths(&self) -> Result<()> {
        let (rows, units) = (self.design.rows(), self.layout.units());
        require(rows < u32::MAX as usize, "There are too many rows.")?;
        let offsets = self.offset.as_ref().map_or(rows, |offset| offset.len());
        require(
            [self.lower.len(), self.upper.len(), offsets, self.layout.rows()] == [rows; 4],
            "The bounds, offsets and unit sizes must match the design's rows.",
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
            self.groups.iter().all(|term| (term.level.len(), term.design.nrows()) == (units, rows)),
            "A grouping term needs a level for each unit, and a design with each row.",
        )
    }

    /// Whether each bound that is a cutpoint is one of `count`, and shares its row with no other kind.
    fn has_valid_cuts(&self, count: usize) -> bool {
        let is_valid = |(row, &[lower, upper]): (usize, &[u32; 2])| {
            let ends = [self.lower[row], self.upper[row]].map(f64::is_finite);
            (lower, upper) == (0, 0)
                || (lower.max(upper) as usize <= count
                    && ends == [lower > 0, upper > 0]
                    && (upper == 0 || lower < upper)
                    && self.lower[row] < self.upper[row])
        };
        self.cuts.as_ref().is_none_or(|cuts| {
            cuts.len() == self.lower.len() && cuts.iter().enumerate().all(is_valid)
        })
    }

    /// Checks the fields that only a model with a `family` may have.
    fn check_family(&self, family: Option<&FamilySpec>) -> Result<()> {
        let (rows, columns) = (self.design.rows(), family.map_or(&[][..], |spec| &spec.columns));
        for k in 0..columns.len().max(self.later_designs.len()) {
            let cols = columns.get(k).map_or(0, |places| places.len());
            let design = self.later_designs.get(k).copied().flatten();
            require(
                design.map_or(cols == 0, |x| x.shape() == (rows, cols) && x.is_all_finite()),
                "`scale_design` needs finite values, a row for each row and a column for each coefficient.",
            )?;
        }
        let is_sound = |[lower, upper]: &[Cow<[f64]>; 2]| {
            [lower.len(), upper.len()] == [rows; 2]
                && lower.iter().zip(upper.iter()).all(|(a, b)| a < b)
        };
        require(
            self.limits
                .as_ref()
                .is_none_or(|limits| family.is_some() && self.cuts.is_none() && is_sound(limits)),
            "Limits need a law and no cutpoints, and each lower one must be below its upper.",
        )?;
        let Some(spec) = family else { return Ok(()) };
        let is_plain = |pattern: &Pattern| match pattern {
            Pattern::Map(map) => map.ncols() == 1 && map.iter().all(|&entry| entry == 1.0),
            Pattern::Cov(_) => true,
        };
        require(self.patterns.iter().all(is_plain), "A law is for one error in each row.")?;
        require(
            self.cuts.is_none() || spec.family.predictors()[0].link == Link::Identity,
            "Cutpoints divide a latent variable that the predictor shifts, which this family lacks.",
        )
    }
}

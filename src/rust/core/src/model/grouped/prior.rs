//! The prior of a regression with effects for the levels of some groups.

use crate::error::{lost, require, Result};
use crate::linalg::{Matrix, ViewMut};
use crate::model::{Column, Covariance, Membership, ParameterBlock, RegressionPrior};

/// Independent normal effects for each level of a grouping factor.
#[derive(Clone, Debug)]
pub struct TermPrior {
    /// The number of levels.
    pub levels: usize,
    /// The covariance of a level's raw effects, or its prior.
    pub covariance: Covariance,
    /// The caller's effects are this times the raw ones.
    pub map: Matrix,
    /// Which of the family's predictors the effects are added to.
    pub predictor: usize,
}

/// The whole prior.
#[derive(Clone, Debug)]
pub struct GroupedPrior {
    /// The prior of the fixed coefficients.
    pub fixed: RegressionPrior,
    /// The grouping terms.
    pub terms: Vec<TermPrior>,
}

/// A term's prior at one θ.
pub struct TermPrecision {
    /// The inverse of the covariance.
    pub precision: Matrix,
    /// The log determinant of the covariance.
    pub log_det: f64,
}

impl TermPrecision {
    /// Inverts the covariance of a level's raw effects.
    pub fn new(cov: &Matrix) -> Result<TermPrecision> {
        const WHAT: &str = "the covariance of a group's effects";
        let factor = cov.clone().cholesky().ok_or_else(|| lost(WHAT))?;
        let (precision, log_det) = (factor.inverse(), factor.ln_determinant());
        let is_sound = (precision.trace() + log_det).is_finite();
        is_sound.then_some(TermPrecision { precision, log_det }).ok_or_else(|| lost(WHAT))
    }
}

impl TermPrior {
    /// The number of effects in a level.
    pub fn size(&self) -> usize {
        self.covariance.dim()
    }

    /// The number in all levels.
    pub fn effects(&self) -> usize {
        self.levels.saturating_mul(self.size())
    }

    fn is_mapped(&self) -> bool {
        !self.map.is_identity(0.0)
    }

    /// Turns raw effects into the caller's. The rows are draws, and the columns run level after level.
    pub fn map_effects(&self, mut effects: ViewMut) {
        let mut raw = vec![0.0; self.size()];
        for first in (0..if self.is_mapped() { effects.ncols() } else { 0 }).step_by(raw.len()) {
            for draw in 0..effects.nrows() {
                raw.iter_mut().enumerate().for_each(|(j, raw)| *raw = effects[(draw, first + j)]);
                for i in 0..raw.len() {
                    effects[(draw, first + i)] =
                        raw.iter().enumerate().map(|(j, raw)| self.map[(i, j)] * raw).sum();
                }
            }
        }
    }

    /// Whether a unit's `level` is one of the model's.
    pub fn knows(&self, level: u32) -> bool {
        (1..=self.levels).contains(&(level as usize))
    }
}

impl GroupedPrior {
    /// Checks the terms, and that the `groups` of some units match them.
    pub fn check(&self, groups: &[Membership]) -> Result<()> {
        for term in &self.terms {
            term.covariance.check()?;
            require(
                term.effects() > 0
                    && term.map.shape() == (term.size(), term.size())
                    && term.map.iter().all(|x| x.is_finite())
                    && term.covariance.utilities.is_empty(),
                "The prior of a grouping term is out of range.",
            )?;
        }
        let matches =
            |(term, members): (&TermPrior, &Membership)| term.size() == members.design.ncols();
        require(
            groups.len() == self.terms.len() && self.terms.iter().zip(groups).all(matches),
            "The grouping terms do not match their prior.",
        )
    }

    /// Each term's entries of the prior's part of θ. An unknown scale of the fixed coefficients comes before them.
    pub fn entries(&self) -> impl Iterator<Item = std::ops::Range<usize>> + '_ {
        self.terms.iter().scan(usize::from(self.fixed.scale.is_unknown()), |end, term| {
            let start = std::mem::replace(end, *end + term.covariance.unknowns());
            Some(start..*end)
        })
    }

    /// The places among those entries of the logs of sds.
    pub fn scale_entries(&self) -> Vec<usize> {
        let terms = self.terms.iter().zip(self.entries());
        terms.flat_map(|(term, at)| at.take(term.covariance.unknown_scales().count())).collect()
    }

    /// Each term's covariance at that part of θ.
    pub fn covariances(&self, theta: &[f64]) -> Vec<Matrix> {
        let terms = self.terms.iter().zip(self.entries());
        terms.map(|(term, at)| term.covariance.at(&theta[at])).collect()
    }
}

/// Its values are the sds and correlations of the caller's effects. Under a map, those of the raw effects
/// follow them. A slope on a date has a correlation with its intercept that rounds to −1, so the first
/// set cannot give the second back.
impl ParameterBlock for TermPrior {
    fn typical_values(&self) -> Vec<f64> {
        self.covariance.typical_values()
    }

    fn log_density(&self, free: &[f64], gradient: &mut [f64]) -> f64 {
        self.covariance.log_density(free, gradient)
    }

    fn draw(&self, stream: &mut crate::work::Stream) -> Result<Vec<f64>> {
        self.covariance.draw(stream)
    }

    fn columns(&self) -> Vec<Column> {
        let named = |[sd, cor]: [&'static str; 2], is_shown: bool| {
            self.covariance.columns().into_iter().map(move |column| Column {
                kind: if column.kind == "sigma" { sd } else { cor },
                is_shown: is_shown && column.is_shown,
                ..column
            })
        };
        let raw = named(["standard_sd", "standard_cor"], false).filter(|_| self.is_mapped());
        named(["sd", "cor"], true).chain(raw).collect()
    }

    fn values(&self, free: &[f64], out: &mut Vec<f64>) {
        if self.is_mapped() {
            let cov = &self.map * self.covariance.at(free) * self.map.transpose();
            self.covariance.describe(&cov, out);
        }
        self.covariance.values(free, out);
    }

    fn free_values(&self, values: &[f64], out: &mut Vec<f64>) {
        let first_raw = if self.is_mapped() { values.len() / 2 } else { 0 };
        self.covariance.free_values(&values[first_raw..], out);
    }

    fn entry_kinds(&self) -> Vec<&'static str> {
        let kinds = self.covariance.entry_kinds().into_iter();
        kinds.map(|kind| if kind == "sigma" { "sd" } else { "cor" }).collect()
    }
}

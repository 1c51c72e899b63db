//! The prior of a regression with effects for the levels of some groups.

use crate::error::{lost, require, Result};
use crate::linalg::Matrix;
use crate::model::{ErrorSpec, Membership, ParameterBlock, RegressionPrior};

/// Independent normal effects for each level of a grouping factor.
#[derive(Clone, Debug)]
pub struct TermPrior {
    /// The number of levels.
    pub levels: usize,
    /// The covariance of a level's raw effects, or its prior.
    pub covariance: ErrorSpec,
    /// The caller's effects are this times the raw ones.
    pub map: Matrix,
}

/// The whole prior.
#[derive(Clone, Debug)]
pub struct GroupedPrior {
    /// That of the design's own columns.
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
    /// From the covariance.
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

    /// Whether a unit's `level` is one of the model's.
    pub fn knows(&self, level: u32) -> bool {
        (1..=self.levels).contains(&(level as usize))
    }
}

impl GroupedPrior {
    /// Checks the terms, and that the `groups` of some units match them.
    pub fn check(&self, groups: &[Membership]) -> Result<()> {
        require(!self.fixed.scale.is_unknown(), "With groups, the prior's scale must be known.")?;
        for term in &self.terms {
            let ErrorSpec { groups, skew, cutpoints, law, .. } = &term.covariance;
            term.covariance.check()?;
            require(
                term.effects() > 0
                    && term.map.shape() == (term.size(), term.size())
                    && term.map.iter().all(|x| x.is_finite())
                    && groups.is_empty()
                    && skew.is_none()
                    && law.is_none()
                    && cutpoints.is_empty(),
                "The prior of a grouping term is out of range.",
            )?;
        }
        let matches = |(term, own): (&TermPrior, &Membership)| term.size() == own.design.ncols();
        require(
            groups.len() == self.terms.len() && self.terms.iter().zip(groups).all(matches),
            "The grouping terms do not match their prior.",
        )
    }

    /// The length of the prior's part of θ.
    pub fn unknowns(&self) -> usize {
        self.terms.iter().map(|term| term.covariance.unknowns()).sum()
    }

    /// Each term's entries of the prior's part of θ.
    pub fn entries(&self) -> impl Iterator<Item = std::ops::Range<usize>> + '_ {
        self.terms.iter().scan(0, |end, term| {
            let start = std::mem::replace(end, *end + term.covariance.unknowns());
            Some(start..*end)
        })
    }

    /// Those of them that are the logs of sds.
    pub fn scale_entries(&self) -> Vec<usize> {
        let terms = self.terms.iter().zip(self.entries());
        terms.flat_map(|(term, at)| at.take(term.covariance.unknown_scales())).collect()
    }

    /// Each term's covariance at that part of θ.
    pub fn covariances(&self, theta: &[f64]) -> Vec<Matrix> {
        let terms = self.terms.iter().zip(self.entries());
        terms.map(|(term, at)| term.covariance.covariance(&theta[at])).collect()
    }
}

impl ParameterBlock for TermPrior {
    fn typical_values(&self) -> Vec<f64> {
        self.covariance.typical()
    }

    fn log_density(&self, values: &[f64], gradient: &mut [f64]) -> f64 {
        self.covariance.parameters().log_density(values, gradient)
    }

    fn reported(&self, values: &[f64]) -> Vec<f64> {
        let cov = &self.map * self.covariance.covariance(values) * self.map.transpose();
        self.covariance.reported(&cov)
    }

    fn draw(&self, stream: &mut crate::work::Stream) -> Result<Vec<f64>> {
        self.covariance.parameters().draw(stream)
    }
}

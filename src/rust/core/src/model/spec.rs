//! A model as the caller gives it. `docs/boundary.md` describes each field.

use super::basis::RegressionPrior;
use super::dynamics::StatePrior;
use super::errors::ErrorSpec;
use super::grouped::{GroupedPrior, TermPrior};
use super::horseshoe::Horseshoe;
use super::kernel;
use super::layout::Block;
use super::parameters::{Owner, Parameters, ScaleParameter};
use super::process::ProcessPrior;
use super::unit_spec::UnitSpec;
use crate::error::{require, Result};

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

    /// The priors of the grouping terms.
    fn terms(&self) -> &[TermPrior] {
        let PriorSpec::Grouped(prior) = &self.prior else { return &[] };
        &prior.terms
    }

    /// How many coefficients, at the end, are the effects of levels.
    pub fn effects(&self) -> usize {
        self.terms().iter().fold(0, |sum, term| sum.saturating_add(term.effects()))
    }

    /// The predictors that have a row in each of the family's units: the first, and each later one that has a
    /// grouping term.
    pub fn row_predictors(&self) -> Vec<usize> {
        let has_row = |&k: &usize| k == 0 || self.terms().iter().any(|term| term.predictor == k);
        (0..self.errors.predictor_count()).filter(has_row).collect()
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
            self.terms().iter().all(|term| term.predictor < self.errors.predictor_count()),
            "A grouping term is for a predictor that the model lacks.",
        )?;
        let is_lone =
            |block: Block| block.rows.len() == 1 || !self.units.has_model_errors(block.unit);
        require(
            self.errors.family.is_none() || self.units.layout.blocks().all(is_lone),
            "Under a law the errors are independent, so each fitted row must be a unit of its own.",
        )?;
        let is_count = |unit: usize| {
            let ends = [&self.units.lower, &self.units.upper]
                .map(|ends| ends[self.units.layout.rows_of(unit).start]);
            !self.units.has_model_errors(unit)
                || (ends[1] >= 0.0 && ends.iter().all(|end| end.floor() == *end))
        };
        require(
            self.errors.family.as_ref().is_none_or(|spec| !spec.properties.is_count)
                || (0..self.units.layout.units()).all(is_count),
            "Counts must be whole numbers that are not negative.",
        )?;
        require(
            !matches!(&self.prior, PriorSpec::Process(prior) if prior.mean.horseshoe.is_some()),
            "The horseshoe is for a regression.",
        )?;
        let is_within = |row: usize| {
            let [lower, upper] = self.units.limits_of(row);
            let ends = [self.units.lower[row], self.units.upper[row]];
            (lower <= ends[0] && ends[1] <= upper) || ends.iter().all(|end| end.is_infinite())
        };
        require(
            self.units.limits.is_none() || (0..self.units.lower.len()).all(is_within),
            "Every row must lie within its limits.",
        )
    }
}

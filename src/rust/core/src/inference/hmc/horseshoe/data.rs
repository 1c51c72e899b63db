//! The data as the horseshoe's sampler reads them.

use crate::error::{require, Result};
use crate::limits::Limits;
use crate::linalg::batch::{Lanes, ZERO};
use crate::linalg::BatchMatrix;
use crate::linalg::View;
use crate::model::factor::{arrange, Arrangement, Likelihood};
use crate::model::{Chart, Horseshoe, Model};

/// The points and then the factors.
pub struct Data<'a> {
    pub model: &'a Model,
    pub prior: &'a Horseshoe,
    /// The fixed coefficients' columns.
    pub fixed: View<'a>,
    /// The effects' columns, and then those.
    pub design: BatchMatrix,
    /// As a function of the linear predictors.
    pub likelihood: Likelihood<'a>,
}

impl<'a> Data<'a> {
    pub fn new(
        model: &'a Model,
        chart: Option<&'a dyn Chart>,
        limits: &Limits,
    ) -> Result<Data<'a>> {
        let (units, parts) =
            (&model.units, model.horseshoe.as_ref().zip(model.space.standard_design()));
        require(
            parts.is_some() && units.points.layout.is_scalar() && units.factors.layout.is_scalar(),
            "The horseshoe is for a regression with one response and independent rows.",
        )?;
        let (prior, fixed) = parts.expect("it was required");
        let how = Arrangement {
            noise: &model.noise(&model.typical())?,
            is_known: chart.is_none(),
            with_points: true,
            predictors: &vec![0.0; units.rows()],
            points: 4,
        };
        let factors = arrange(units, how, 2.0 * fixed.ncols() as f64 + 200.0, limits)?;
        let design = match model.space.grouped() {
            Some(groups) => groups.batch_rows(&(0..units.rows()).collect::<Vec<_>>()),
            None => BatchMatrix::new(fixed.nrows(), fixed.ncols(), |i, j| fixed[(i, j)]),
        };
        Ok(Data {
            model,
            prior,
            fixed,
            design,
            likelihood: Likelihood::of_predictors(model, chart, factors)?,
        })
    }

    /// The linear predictors at these coefficients.
    pub fn predictors(&self, values: &[Lanes]) -> Vec<Lanes> {
        let mut predictors = vec![ZERO; self.fixed.nrows()];
        self.design.times(values, &mut predictors);
        predictors
    }
}

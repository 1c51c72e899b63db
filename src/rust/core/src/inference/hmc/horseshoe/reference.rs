//! The data as the horseshoe's sampler reads them, and what it knows of the posterior before a run.

use super::super::start::ThetaPeak;
use super::super::target::Draw;
use crate::error::{require, Result};
use crate::inference::ep::Ep;
use crate::limits::Limits;
use crate::linalg::batch::{BatchMatrix, Lanes, LANES, ZERO};
use crate::linalg::tables::table;
use crate::linalg::{self, view, Matrix, View};
use crate::model::factor::{arrange, Arrangement, Likelihood, Pass};
use crate::model::{Chart, Horseshoe, Model, Sites};

/// The points and then the factors.
pub struct Rows<'a> {
    pub model: &'a Model,
    pub prior: &'a Horseshoe,
    /// The fixed coefficients' columns.
    pub fixed: View<'a>,
    /// The effects' columns, and then those.
    pub design: BatchMatrix,
    /// As a function of the linear predictors.
    pub likelihood: Likelihood<'a>,
}

impl<'a> Rows<'a> {
    pub fn new(
        model: &'a Model,
        chart: Option<&'a dyn Chart>,
        limits: &Limits,
    ) -> Result<Rows<'a>> {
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
        let pick = |rows: &[usize]| BatchMatrix::sparse(rows.iter().map(|&row| [(row, 1.0)]));
        let design = match model.space.grouped() {
            Some(groups) => groups.batch_rows(&(0..units.rows()).collect::<Vec<_>>()),
            None => BatchMatrix::new(fixed.nrows(), fixed.ncols(), |i, j| fixed[(i, j)]),
        };
        Ok(Rows {
            model,
            prior,
            fixed,
            design,
            likelihood: Likelihood::new(model, chart, factors, pick)?,
        })
    }

    /// The linear predictors at these coefficients.
    pub fn predictors(&self, values: &[Lanes]) -> Vec<Lanes> {
        let mut predictors = vec![ZERO; self.fixed.nrows()];
        self.design.times(values, &mut predictors);
        predictors
    }
}

/// An outline of the posterior.
pub struct Reference {
    /// θ's mean and covariance, and a site for each factor.
    pub peak: ThetaPeak,
    /// For each fixed coefficient: its mean; how often it stands out from zero; and its size when it does.
    pub mean: Vec<f64>,
    pub activity: Vec<f64>,
    pub size: Vec<f64>,
}

impl Reference {
    /// Before any draws, from EP under a normal prior if that is a guide.
    pub fn first(rows: &Rows, peak: Option<ThetaPeak>) -> Result<Reference> {
        let (model, cols, part) = (rows.model, rows.fixed.ncols(), &rows.model.units.factors);
        let (theta, noise) = (model.typical(), model.noise(&model.typical())?);
        let peak = peak.unwrap_or_else(|| {
            let sds =
                || part.pattern.iter().map(|&pattern| noise.sd[pattern as usize]).zip(&part.bounds);
            let precision: Vec<f64> = sds()
                .map(|(sd, bound)| if bound.is_point() { 1.0 } else { 0.4 } / (sd * sd))
                .collect();
            let values = sds().map(|(sd, bound)| bound.lower + sd.min(0.5 * bound.width));
            let shift =
                values.zip(&precision).map(|(value, precision)| value * precision).collect();
            let cov = Matrix::identity(theta.len(), theta.len())
                * (2.0 / (10.0 + part.total_rows())).max(0.01);
            ThetaPeak { theta, cov, ep: Ep::of(Sites { precision, shift }), ridges: Vec::new() }
        });
        Ok(Reference {
            peak,
            mean: vec![0.0; cols],
            activity: vec![0.02; cols],
            size: vec![0.0; cols],
        })
    }

    /// From whole batches of `draws`. A row's site is the regression of its slope on its predictor.
    pub fn measured(rows: &Rows, curvature: &[f64], draws: &[Draw]) -> Result<Reference> {
        let (model, count, cols) = (rows.model, draws.len() as f64, rows.fixed.ncols());
        let (mut sums, mut state) = (vec![[0.0; 5]; rows.fixed.nrows()], rows.likelihood.state());
        for batch in draws.chunks_exact(LANES) {
            let predictors = rows
                .predictors(&table(batch[0].coefficients.len(), |j, l| batch[l].coefficients[j]));
            let errors = rows
                .likelihood
                .errors_at(&table(model.errors.unknowns(), |j, l| batch[l].theta[j]), false);
            let mut slopes = vec![ZERO; predictors.len()];
            rows.likelihood.evaluate_at(
                Pass::Gradient,
                &mut state,
                &errors,
                &predictors,
                &mut slopes,
            )?;
            for ((sums, f), g) in sums.iter_mut().zip(&predictors).zip(&slopes) {
                for (f, g) in f.iter().zip(g) {
                    sums.iter_mut()
                        .zip([*f, *g, f * f, f * g, g * g])
                        .for_each(|(sum, term)| *sum += term / count);
                }
            }
        }
        let mut sites = Sites::default();
        for ([f, g, ff, fg, gg], copies) in
            sums[model.units.points.layout.rows()..].iter().zip(&model.units.factors.count)
        {
            let variance = ff - f * f;
            let fitted = if variance > 1e-12 * ff { (f * g - fg) / variance } else { 0.0 };
            let precision = fitted.max(0.05 * gg / copies) / copies;
            sites.precision.push(precision);
            sites.shift.push(g / copies + precision * f);
        }
        let thetas = Matrix::from_fn(draws.len(), model.unknowns(), |i, j| draws[i].theta[j]);
        let theta: Vec<f64> = thetas.row_mean_tr().data.into();
        let mut cov = linalg::centred_gram(view(&thetas), &theta) / count;
        cov.set_diagonal(&cov.diagonal().map(|variance| 1.05 * variance + 1e-10));
        let first = draws[0].coefficients.len() - cols;
        let average = |j: usize, of: &dyn Fn(f64, f64) -> f64| {
            let term = |x: f64| of(x, 1.0 - 4.0 / (4.0 + x * x * curvature[j]));
            draws.iter().map(|draw| term(draw.coefficients[first + j])).sum::<f64>() / count
        };
        let activity: Vec<f64> = (0..cols).map(|j| average(j, &|_, share| share)).collect();
        Ok(Reference {
            peak: ThetaPeak { theta, cov, ep: Ep::of(sites), ridges: Vec::new() },
            mean: (0..cols).map(|j| average(j, &|x, _| x)).collect(),
            size: (0..cols)
                .map(|j| (average(j, &|x, share| x * x * share) / activity[j].max(1e-300)).sqrt())
                .collect(),
            activity,
        })
    }
}

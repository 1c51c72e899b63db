//! What the horseshoe's sampler knows of the posterior before a run.

use super::super::start::ThetaPeak;
use super::super::target::Draw;
use super::data::Data;
use crate::error::Result;
use crate::inference::ep::Ep;
use crate::linalg::batch::{LANES, ZERO};
use crate::linalg::tables::table;
use crate::linalg::{self, view, Matrix};
use crate::model::factor::Pass;
use crate::model::{Owner, Sites};

/// An outline of the posterior.
pub struct Outline {
    /// θ's mean and covariance, and a site for each factor.
    pub peak: ThetaPeak,
    /// For each fixed coefficient: its mean; how often it stands out from zero; and its size when it does.
    pub mean: Vec<f64>,
    pub activity: Vec<f64>,
    pub size: Vec<f64>,
}

impl Outline {
    /// Before any draws, from EP under a normal prior if that is a guide.
    pub fn first(rows: &Data, peak: Option<ThetaPeak>) -> Result<Outline> {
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
        Ok(Outline {
            peak,
            mean: vec![0.0; cols],
            activity: vec![0.02; cols],
            size: vec![0.0; cols],
        })
    }

    /// From whole batches of `draws`. A row's site is the regression of its slope on its predictor.
    pub fn measured(rows: &Data, curvature: &[f64], draws: &[Draw]) -> Result<Outline> {
        let (model, count, cols) = (rows.model, draws.len() as f64, rows.fixed.ncols());
        let (mut sums, mut state) = (vec![[0.0; 5]; rows.fixed.nrows()], rows.likelihood.state());
        for batch in draws.chunks_exact(LANES) {
            let predictors = rows
                .predictors(&table(batch[0].coefficients.len(), |j, l| batch[l].coefficients[j]));
            let errors = rows.likelihood.errors_at(
                &table(model.parameters.count(Owner::Errors), |j, l| batch[l].theta[j]),
                false,
            );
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
            sums[model.units.points.layout.rows()..].iter().zip(&model.units.factors.weight)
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
        Ok(Outline {
            peak: ThetaPeak { theta, cov, ep: Ep::of(sites), ridges: Vec::new() },
            mean: (0..cols).map(|j| average(j, &|x, _| x)).collect(),
            size: (0..cols)
                .map(|j| (average(j, &|x, share| x * x * share) / activity[j].max(1e-300)).sqrt())
                .collect(),
            activity,
        })
    }
}

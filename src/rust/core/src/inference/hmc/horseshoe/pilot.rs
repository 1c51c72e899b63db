//! What the horseshoe's sampler knows of the posterior before a run: a first guess, and then a summary of
//! each pilot run's draws.

use crate::error::Result;
use crate::inference::ep::Ep;
use crate::inference::hmc::posterior::{BatchPosterior, LogPosterior};
use crate::inference::hmc::pseudo_data::plausible_sites;
use crate::inference::hmc::theta_peak::ThetaPeak;
use crate::linalg::batch::{lanes, Lanes, LANES, ZERO};
use crate::linalg::{self, symmetric_map, view, Matrix, Vector};
use crate::model::factor::Pass;
use crate::model::{Block, Model, Sites};
use crate::work::Seed;

/// The most batches of draws at which the curvature of units with several rows is measured.
const CURVATURE_BATCHES: usize = 8;

/// Batches of draws, each of the coefficients and then all of θ in the posterior's coordinates.
pub type PilotDraws = Vec<Vec<Lanes>>;

/// A rough description of the posterior.
pub struct PilotSummary {
    /// The mean and covariance of θ's coordinates, and a site for each factor.
    pub peak: ThetaPeak,
    /// θ itself at that mean.
    pub theta: Vec<f64>,
    /// The coefficients' means, with any levels' effects first.
    pub mean: Vec<f64>,
    /// For each fixed coefficient, the share of the time that it stands out from zero, and its root mean
    /// square when it does.
    pub activity: Vec<f64>,
    pub size: Vec<f64>,
}

/// The linear predictors at a batch of `values`, and the likelihood's slopes in them after `change`.
fn slopes_at(
    at: &mut BatchPosterior,
    values: &[Lanes],
    change: impl Fn(&mut [Lanes]),
) -> Result<[Vec<Lanes>; 2]> {
    let of = at.of;
    let mut predictors = of.inputs(&values[..of.coefficients]).into_owned();
    let (errors, mut slopes) = (of.errors_at(values), vec![ZERO; predictors.len()]);
    change(&mut predictors[of.model.units.points.layout.rows()..]);
    of.likelihood.evaluate_at(Pass::Gradient, &mut at.shifts, &errors, &predictors, &mut slopes)?;
    Ok([predictors, slopes].map(|mut rows| rows.split_off(of.model.units.points.layout.rows())))
}

/// The mean curvature of each factor with several rows, packed, from differences of its slopes. The same row
/// of every such factor moves at once, by a small share of its error's sd at `theta`.
fn block_curvatures(
    at: &mut BatchPosterior,
    theta: &[f64],
    draws: &PilotDraws,
) -> Result<Vec<f64>> {
    let (part, noise) = (&at.of.model.units.factors, at.of.model.noise(theta)?);
    let step = |block: &Block, k: usize| {
        1e-3 * noise.cov[part.pattern[block.unit] as usize][(k, k)].sqrt()
    };
    let with_row = |k: usize| part.layout.blocks().filter(move |block| k < block.rows.len());
    let largest = part.layout.blocks().map(|block| block.rows.len()).max().unwrap_or(0);
    let some =
        &draws[draws.len().saturating_sub(if largest > 0 { CURVATURE_BATCHES } else { 0 })..];
    let mut packed = vec![0.0; part.layout.packed()];
    for values in some {
        let [_, slopes] = slopes_at(at, values, |_| ())?;
        for k in 0..largest {
            let [_, moved] = slopes_at(at, values, |predictors| {
                for block in with_row(k) {
                    let entry = &mut predictors[block.rows.start + k];
                    *entry = lanes!(l => entry[l] + step(&block, k));
                }
            })?;
            for block in with_row(k) {
                let unit = step(&block, k) * (some.len() * LANES) as f64;
                let column = &mut packed[block.packed.start + k * block.rows.len()..];
                for (entry, row) in column.iter_mut().zip(block.rows) {
                    *entry +=
                        (0..LANES).map(|l| slopes[row][l] - moved[row][l]).sum::<f64>() / unit;
                }
            }
        }
    }
    Ok(packed)
}

/// A site for each factor, which has the factor's mean slope at the draws' mean predictors. A lone row's
/// precision comes from the regression of its slope on its predictor, and a block's from its mean curvature.
fn measured_sites(posterior: &LogPosterior, theta: &[f64], draws: &PilotDraws) -> Result<Sites> {
    let (part, mut at) = (&posterior.model.units.factors, BatchPosterior::new(posterior));
    at.shifts.redraw(&mut Seed(0).stream(), false);
    // The means of each row's predictor f, its slope g, and their products.
    let (mut means, count) = (vec![[0.0; 5]; part.layout.rows()], (draws.len() * LANES) as f64);
    for values in draws {
        let [predictors, slopes] = slopes_at(&mut at, values, |_| ())?;
        for ((means, f), g) in means.iter_mut().zip(&predictors).zip(&slopes) {
            for (f, g) in f.iter().zip(g) {
                let terms = [*f, *g, f * f, f * g, g * g];
                means.iter_mut().zip(terms).for_each(|(mean, term)| *mean += term / count);
            }
        }
    }
    let mut precision = block_curvatures(&mut at, theta, draws)?;
    for (row, [f, g, ff, fg, gg]) in means[..part.layout.scalars].iter().enumerate() {
        let (variance, weight) = (ff - f * f, part.weight[row]);
        let fitted = if variance > 1e-12 * ff { (f * g - fg) / variance } else { 0.0 };
        precision[row] = fitted.max(0.05 * gg / weight) / weight;
    }
    for block in part.layout.blocks() {
        let curvature = block.of(&precision).symmetric_part() / part.weight[block.rows.start];
        let positive = symmetric_map(&curvature, |value| value.max(0.0))?;
        precision[block.packed].copy_from_slice(positive.as_slice());
    }
    let predictors: Vec<f64> = means.iter().map(|[f, ..]| *f).collect();
    let mut shift = part.layout.multiply(&precision, &predictors);
    for ((shift, [_, g, ..]), weight) in shift.iter_mut().zip(&means).zip(&part.weight) {
        *shift += g / weight;
    }
    Ok(Sites { precision, shift })
}

impl PilotSummary {
    /// The guess before any draws: EP's `peak` under a normal prior, or else the prior's typical θ.
    pub fn first(model: &Model, peak: Option<ThetaPeak>) -> Result<PilotSummary> {
        let typical = || -> Result<ThetaPeak> {
            let (theta, rows) = (model.typical(), model.units.factors.total_rows());
            // A censored row says less than one that is seen exactly.
            let ep = Ep::of(plausible_sites(&model.units.factors, &model.noise(&theta)?, 0.4));
            let cov = Matrix::identity(theta.len(), theta.len()) * (2.0 / (10.0 + rows)).max(0.01);
            Ok(ThetaPeak { theta, cov, ep, ridges: Vec::new() })
        };
        let (peak, cols) = (peak.map_or_else(typical, Ok)?, model.fixed_coefficients());
        Ok(PilotSummary {
            theta: peak.theta.clone(),
            peak,
            mean: vec![0.0; model.space.coefficients()],
            activity: vec![0.02; cols],
            size: vec![0.0; cols],
        })
    }

    /// The summary of some `draws`. A fixed coefficient stands out as far as it exceeds two of the sds that
    /// its `curvature` gives it.
    pub fn of_draws(
        posterior: &LogPosterior,
        curvature: &[f64],
        draws: &PilotDraws,
    ) -> Result<PilotSummary> {
        let (count, first) = (draws.len() * LANES, posterior.coefficients);
        let average = |j: usize, of: &dyn Fn(f64) -> f64| {
            draws.iter().flat_map(|values| values[j]).map(of).sum::<f64>() / count as f64
        };
        let coordinate = |i: usize, j: usize| draws[i / LANES][first + j][i % LANES];
        let coordinates = Matrix::from_fn(count, posterior.model.unknowns(), coordinate);
        let centre: Vector = coordinates.row_mean_tr();
        let mut cov = linalg::centred_gram(view(&coordinates), centre.as_slice()) / count as f64;
        cov.set_diagonal(&cov.diagonal().map(|variance| 1.05 * variance + 1e-10));
        let theta = posterior.theta(centre.iter().copied());
        let ep = Ep::of(measured_sites(posterior, &theta, draws)?);
        let standing_out = |(j, curvature): (usize, &f64)| {
            let share = |x: f64| 1.0 - 4.0 / (4.0 + x * x * curvature);
            let activity = average(j, &share);
            (activity, (average(j, &|x| x * x * share(x)) / activity.max(1e-300)).sqrt())
        };
        let (activity, size) = (first - curvature.len()..).zip(curvature).map(standing_out).unzip();
        Ok(PilotSummary {
            peak: ThetaPeak { theta: centre.data.into(), cov, ep, ridges: Vec::new() },
            theta,
            mean: (0..first).map(|j| average(j, &|x| x)).collect(),
            activity,
            size,
        })
    }
}

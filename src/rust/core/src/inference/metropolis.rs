//! Updates of θ inside a Gibbs chain.
//!
//! Several parameters of the errors are slice-sampled given the residuals, whose cross-products are
//! all that matters. Anything else takes a Metropolis step given z with β integrated out, because β
//! would pin a prior's scale, or the error's when p > n, almost exactly. Under heavy censoring z
//! pins the error's scale too, so a second kind of step stretches z along with it. Cutpoints
//! always carry z with them.

use super::collapsed::{add_square, Latent};
use crate::error::{Error, Result};
use crate::linalg::{Matrix, Vector};
use crate::model::{Absorbed, Canonical, Model, Noise, Owner};
use crate::normal::{fill_normal, uniform};
use crate::work::Stream;

/// The state of the updates.
pub struct Updater {
    /// The parameters before this one are slice-sampled.
    sliced: usize,
    /// The others move by a length times `root` · N(0, I): one for plain steps, one for stretching.
    root: Matrix,
    lengths: [f64; 2],
    /// The slices' widths.
    widths: Vec<f64>,
    steps: f64,
}

fn empty_sums(noise: &Noise) -> Vec<Matrix> {
    noise.cov.iter().map(|cov| Matrix::zeros(cov.nrows(), cov.nrows())).collect()
}

fn misfit(noise: &Noise, sums: &[Matrix]) -> f64 {
    0.5 * noise.precision.iter().zip(sums).map(|(precision, sum)| precision.dot(sum)).sum::<f64>()
}

/// A value that rounding has destroyed is one that the chain does not move to.
fn or_impossible(value: Result<f64>) -> Result<f64> {
    match value {
        Err(Error::Numerical(_)) => Ok(f64::NEG_INFINITY),
        other => other,
    }
}

impl Updater {
    /// `cov` is roughly θ's posterior covariance. Slicing needs the points' residuals.
    pub fn new(model: &Model, cov: &Matrix, has_residuals: bool) -> Updater {
        let errors = model.parameters.count(Owner::Covariance);
        let sliced = if has_residuals && model.unknowns() > 1 { errors } else { 0 };
        let rest = cov.nrows() - sliced;
        let root = cov
            .view((sliced, sliced), (rest, rest))
            .into_owned()
            .cholesky()
            .map_or_else(|| Matrix::identity(rest, rest), |factor| factor.l());
        Updater {
            sliced,
            root,
            lengths: [1.5 / (rest as f64).sqrt(); 2],
            widths: (0..sliced).map(|j| cov[(j, j)].sqrt()).collect(),
            steps: 0.0,
        }
    }

    /// Whether [`Self::slice`] does anything.
    pub fn slices(&self) -> bool {
        self.sliced > 0
    }

    /// Neal's (2003) shrinkage from a window of fixed width, on each parameter in turn. `f` and `points`
    /// are the linear predictors of the factors and of the points.
    pub fn slice(
        &mut self,
        model: &Model,
        theta: &mut [f64],
        latent: &Latent,
        [f, points]: [&[f64]; 2],
        tuning: bool,
        stream: &mut Stream,
    ) -> Result<()> {
        let (seen, factors) = (&model.units.points, &model.units.factors);
        let mut sums = empty_sums(&model.noise(theta)?);
        latent.add_scatter(factors, Some(f), &mut sums);
        let residuals: Vec<f64> =
            seen.bounds.iter().zip(points).map(|(bound, fitted)| bound.lower - fitted).collect();
        seen.layout.all().for_each(|block| {
            add_square(
                &mut sums[seen.pattern[block.unit] as usize],
                seen.weight[block.rows.start],
                &residuals[block.rows],
            )
        });
        let density = |theta: &[f64]| {
            or_impossible(model.noise(theta).map(|noise| {
                model.log_prior(theta) + noise.log_heights(seen) + noise.log_heights(factors)
                    - misfit(&noise, &sums)
            }))
        };

        let mut current = density(theta)?;
        for j in 0..self.sliced {
            let (old, level) = (theta[j], current + uniform(stream).ln());
            let mut low = old - self.widths[j] * uniform(stream);
            let mut high = low + self.widths[j];
            for attempt in 1.. {
                theta[j] = if attempt < 60 { low + (high - low) * uniform(stream) } else { old };
                current = density(theta)?;
                if current > level || theta[j] == old {
                    break;
                }
                *(if theta[j] < old { &mut low } else { &mut high }) = theta[j];
            }
            if tuning {
                self.widths[j] += 0.05 * (5.0 * (theta[j] - old).abs() - self.widths[j]);
            }
        }
        Ok(())
    }

    /// One Metropolis step. `current` is the form at `theta` with its Gaussian given z, if at hand.
    /// Returns whether θ moved.
    pub fn metropolis(
        &mut self,
        model: &Model,
        theta: &mut [f64],
        current: Option<(&Canonical, &dyn Absorbed)>,
        latent: &mut Latent,
        tuning: bool,
        stream: &mut Stream,
    ) -> Result<bool> {
        if self.root.is_empty() {
            return Ok(false);
        }
        let factors = &model.units.factors;
        let given = |form: &Canonical, absorbed: &dyn Absorbed, latent: &Latent| {
            let mut sums = empty_sums(&form.noise);
            latent.add_scatter(factors, None, &mut sums);
            let shift = factors.layout.multiply(&form.noise.precisions(factors), &latent.mean);
            absorbed.log_mass(&shift) + form.noise.log_heights(factors) - misfit(&form.noise, &sums)
        };
        let afresh = |theta: &[f64], latent: &Latent| {
            or_impossible(model.at(theta).and_then(|form| {
                Ok(given(&form, &*form.gaussian.absorb_noise(&form.noise, factors)?, latent))
            }))
        };

        // After tuning, the kind of step that goes further is taken nine times in ten.
        let chance = if tuning {
            0.5
        } else if self.lengths[1] > self.lengths[0] {
            0.9
        } else {
            0.1
        };
        let kind = usize::from(
            self.sliced == 0
                && model.errors.cutpoints.is_empty()
                && model.parameters.count(Owner::Errors) == 1
                && uniform(stream) < chance,
        );
        let mut normals = Vector::zeros(self.root.nrows());
        fill_normal(stream, normals.as_mut_slice());
        let mut proposal = theta.to_vec();
        proposal[self.sliced..]
            .iter_mut()
            .zip(&(&self.root * normals))
            .for_each(|(at, step)| *at += self.lengths[kind] * step);
        let stretched = if model.errors.cutpoints.is_empty() {
            (kind == 1).then(|| latent.stretched(factors, (proposal[0] - theta[0]).exp())).flatten()
        } else {
            let at = |theta: &[f64]| factors.at(&model.cutpoints_at(theta));
            Some(latent.carried(&at(theta), &at(&proposal)))
        };

        let old = current.map_or_else(
            || afresh(theta, latent),
            |(form, absorbed)| Ok(given(form, absorbed, latent)),
        )?;
        let (moved, jacobian) =
            stretched.as_ref().map_or((&*latent, 0.0), |moved| (&moved.latent, moved.log_jacobian));
        let accepted = uniform(stream).ln()
            < afresh(&proposal, moved)? + jacobian + model.log_prior(&proposal)
                - old
                - model.log_prior(theta);
        if accepted {
            theta.copy_from_slice(&proposal);
            stretched.into_iter().for_each(|moved| *latent = moved.latent);
        }
        if tuning {
            self.steps += 1.0;
            let aim = if self.root.nrows() == 1 { 0.42 } else { 0.28 };
            self.lengths[kind] *= ((f64::from(accepted) - aim) / self.steps.sqrt()).exp();
        }
        Ok(accepted)
    }
}

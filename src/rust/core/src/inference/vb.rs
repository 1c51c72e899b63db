//! Mean-field and partially factorised variational Bayes.
//!
//! With β's factor at its optimum, both bounds are the log density of z at its mean, plus for each
//! truncated normal log P + ½uᵀD⁻¹u + ½ log det 2πD⁻¹. They differ only in D. The bound is concave
//! in the means, so Newton's method with step halving raises it at every iteration. It reaches the
//! fixed point of coordinate ascent in about ten steps, where that can take thousands.

use super::vb_factors::{Factors, Linearised, VariationalFamily, RUN};
use super::Stopping;
use crate::error::{lost, Result};
use crate::linalg::Vector;
use crate::model::{Absorbed, Canonical, Detail, Sites, Summary};
use crate::simd::{dot, kernel};
use crate::work;

/// A fitted approximation.
pub struct Vb<'a> {
    pub(super) family: VariationalFamily,
    pub(super) factors: Factors,
    /// The factors' parameters, which are a start for a nearby problem.
    pub parameters: Vec<f64>,
    /// The Gaussian given z.
    pub absorbed: Box<dyn Absorbed + 'a>,
    /// The sites of z at its mean.
    pub sites: Sites,
    /// Whether β's factor is conditional on z.
    pub partial: bool,
    /// The bound at the start and after each iteration.
    pub bounds: Vec<f64>,
    /// Whether the last step met the tolerance.
    pub converged: bool,
}

/// The bound at some parameters.
struct Iterate {
    parameters: Vec<f64>,
    factors: Factors,
    shift: Vec<f64>,
    /// E f.
    mean: Vec<f64>,
    bound: f64,
    /// The rounding error in `bound`.
    noise: f64,
}

kernel! {
    /// Turns the predictors that Newton's method aims at into the scalars' steps, and returns the bound's
    /// slope along those. `given` has the implied f, B⁻¹, E f, var z and the factors' sds.
    fn scalar_steps<F>(step: &mut [f64], given: [&[f64]; 5], precision: &[f64], weight: &[f64]) -> f64 {
        let [implied, inverse, mean, cov, sd] = given;
        let mut slopes = vec![0.0; step.len()];
        for ((((slope, step), implied), inverse), mean) in slopes.iter_mut().zip(step).zip(implied).zip(inverse).zip(mean) {
            *step = inverse * (*step - implied);
            *slope = *step * (mean - implied);
        }
        for (((slope, precision), cov), sd) in slopes.iter_mut().zip(precision).zip(cov).zip(sd) {
            *slope *= precision * (cov / (sd * sd));
        }
        dot(&slopes, weight)
    }
}

/// Maximises the bound from `start`, or from zero.
pub fn run<'a>(
    model: &'a Canonical,
    partial: bool,
    start: Option<Vec<f64>>,
    stopping: Stopping,
) -> Result<Vb<'a>> {
    let (part, layout) = (&*model.factors, &model.factors.layout);
    let absorbed = model.gaussian.absorb_noise(&model.noise, part)?;
    let family = VariationalFamily::new(model, partial.then_some(&*absorbed))?;
    let (precision, constant) =
        (model.noise.precisions(part), model.noise.log_heights(part) + family.log_volume);
    let evaluate = |parameters: Vec<f64>| -> Result<Iterate> {
        let factors = family.at(model, &parameters)?;
        let shift = layout.multiply(&precision, &factors.mean);
        let (solution, squares) =
            (absorbed.solve(&shift), 0.5 * dot(&part.weigh_rows(&shift), &factors.mean));
        let bound = solution.log_mass - squares + constant + factors.log_mass + factors.strain;
        Ok(Iterate {
            noise: 1e-13 * (squares + factors.strain + bound.abs()),
            parameters,
            factors,
            shift,
            mean: solution.mean,
            bound,
        })
    };

    // The step, and the bound's slope along it. Its gradient in E z is S⁻¹(E f − implied f).
    let newton_step = |point: &Iterate| -> Result<(Vec<f64>, f64)> {
        let Linearised { sites, implied, inverse } = family.linearise(model, &point.factors)?;
        let mut step = model.gaussian.absorb(&sites.precision)?.solve(&sites.shift).mean;
        drop(sites);
        let (scalars, blocks) = step.split_at_mut(layout.scalars);
        let slopes = work::map(scalars.chunks_mut(RUN).enumerate(), |(run, step)| {
            let given = [&implied, &inverse, &point.mean, &point.factors.cov, &family.sd];
            let [weight, precision] = [&part.weight, &precision].map(|all| &all[run * RUN..]);
            scalar_steps(step, given.map(|all| &all[run * RUN..]), precision, weight)
        });
        let mut slope: f64 = slopes.iter().sum();
        for (block, step) in
            layout.blocks().zip(work::split(blocks, layout.blocks().map(|b| b.rows.len())))
        {
            let own = |all: &[f64]| Vector::from_column_slice(&all[block.rows.clone()]);
            let moved = block.of(&inverse) * (Vector::from_column_slice(step) - own(&implied));
            let gradient = block.of(&precision) * (own(&point.mean) - own(&implied));
            slope += part.weight[block.rows.start]
                * gradient.dot(&(block.of(&point.factors.cov) * &moved));
            step.copy_from_slice(moved.as_slice());
        }
        Ok((step, slope))
    };

    let mut point = evaluate(start.unwrap_or_else(|| vec![0.0; layout.rows()]))?;
    let (mut bounds, mut converged) = (vec![point.bound], layout.rows() == 0);
    while !converged && bounds.len() <= stopping.iterations {
        work::check()?;
        let (step, slope) = newton_step(&point)?;

        // Newton's method squares the error, so the step after a slope this small is within tolerance.
        converged = slope < (0.1 * stopping.tolerance).max(10.0 * point.noise);
        let moved_by = |length: f64| {
            evaluate(
                point.parameters.iter().zip(&step).map(|(at, step)| at + length * step).collect(),
            )
        };
        let mut lengths = (0..if converged { 1 } else { 40 }).map(|halvings| 0.5f64.powi(halvings));
        let Some(next) = lengths.find_map(|length| {
            moved_by(length)
                .ok()
                .filter(|next| next.bound > point.bound - if converged { point.noise } else { 0.0 })
        }) else {
            converged |= slope < 1e4 * point.noise;
            break;
        };
        bounds.extend((next.bound > bounds[bounds.len() - 1]).then_some(next.bound));
        point = next;
    }
    work::check()?;
    if !point.bound.is_finite() {
        return Err(lost("the variational bound"));
    }
    let Iterate { parameters, factors, shift, .. } = point;
    Ok(Vb {
        family,
        factors,
        parameters,
        absorbed,
        sites: Sites { precision, shift },
        partial,
        bounds,
        converged,
    })
}

impl Vb<'_> {
    /// The final bound.
    pub fn bound(&self) -> f64 {
        self.bounds[self.bounds.len() - 1]
    }

    /// Sites with the curvature of the bound. Under mean-field with scalar factors, they give
    /// Laplace's approximation.
    pub fn curvature(&self, model: &Canonical) -> Result<Sites> {
        Ok(self.family.linearise(model, &self.factors)?.sites)
    }

    /// The coefficients' moments. If β is conditional on z, its shift varies by S⁻¹ var(z) S⁻¹.
    pub fn summary(&self, model: &Canonical, detail: Detail) -> Result<Summary> {
        let scatter = self.partial.then(|| {
            let (layout, precision, cov) =
                (&model.factors.layout, &self.sites.precision, &self.factors.cov);
            let mut scatter: Vec<f64> =
                (0..layout.scalars).map(|i| precision[i] * precision[i] * cov[i]).collect();
            layout.blocks().for_each(|block| {
                scatter.extend((block.of(precision) * block.of(cov) * block.of(precision)).iter())
            });
            scatter
        });
        self.absorbed.summary(&self.sites.shift, scatter.as_deref(), detail)
    }
}

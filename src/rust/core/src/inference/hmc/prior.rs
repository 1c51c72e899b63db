//! The log prior of the coefficients, for a batch of chains: that of the fixed ones, and that of the
//! levels' effects.

use crate::linalg::batch::{lane_dots, lane_of, lanes, mul_add, set_lane, Lanes, LANES, ZERO};
use crate::linalg::Matrix;
use crate::model::factor::{BatchForm, Pass};
use crate::model::{Chart, ChartPoint, Covariance, Grouped, Model, Owner, Scale, TermPrecision};
use crate::normal::LOG_ROOT_TWO_PI;
use crate::simd::kernel;
use crate::work::Stream;
use std::ops::Range;

/// The prior of the fixed coefficients, times that of any scales that it has.
pub trait FixedPrior: Sync {
    /// The operations of one evaluation, for one chain.
    fn flops(&self) -> f64;
    /// The log density at these coefficients, θ and held unknowns. It writes the gradient in the
    /// coefficients, and adds that in θ.
    fn evaluate(&self, pass: Pass, at: [&[Lanes]; 3], gradient: [&mut [Lanes]; 2]) -> Lanes;
    /// Draws afresh any held unknowns that only this prior has: at the chains' start, or for the evidence.
    /// [`Self::evaluate`] then divides by the density of such draws.
    fn redraw(&self, _held: &mut Vec<Lanes>, _stream: &mut Stream, _is_start: bool) {}
}

/// A normal prior whose scale stays as it is.
impl FixedPrior for BatchForm {
    fn flops(&self) -> f64 {
        BatchForm::flops(self)
    }

    fn evaluate(&self, _pass: Pass, at: [&[Lanes]; 3], gradient: [&mut [Lanes]; 2]) -> Lanes {
        BatchForm::evaluate(self, at[0], gradient[0])
    }
}

/// A normal prior whose spread is multiplied by an unknown scale, the log of which is an entry of θ.
pub struct ScaledNormal {
    /// The normal at a reference scale, and its log density at its mean.
    form: BatchForm,
    log_height: f64,
    /// The scale's entry of θ, that entry's value at the reference, and its prior.
    entry: usize,
    reference: f64,
    prior: Scale,
}

impl ScaledNormal {
    /// The prior of a grouped model's fixed coefficients, whose scale is this `entry` of θ. The reference
    /// is the scale at `theta`, which should be a likely one so that no digits are lost.
    pub fn new(model: &Model, space: &Grouped, theta: &[f64], entry: usize) -> ScaledNormal {
        let (regression, reference) = (space.regression(), &theta[entry..=entry]);
        let (form, normals) =
            (regression.prior(reference, model.log_constant), model.space.coefficients());
        let log_height = form.constant + 0.5 * regression.squared_prior_distance(reference)
            - normals as f64 * LOG_ROOT_TWO_PI;
        let (form, prior) = (BatchForm::new(form, normals), space.prior.fixed.scale);
        ScaledNormal { form, log_height, entry, reference: theta[entry], prior }
    }
}

impl FixedPrior for ScaledNormal {
    fn flops(&self) -> f64 {
        self.form.flops()
    }

    fn evaluate(&self, _pass: Pass, at: [&[Lanes]; 3], gradient: [&mut [Lanes]; 2]) -> Lanes {
        let ([coefficients, theta, _], [by_coefficients, by_theta]) = (at, gradient);
        let (at_reference, logs) =
            (self.form.evaluate(coefficients, by_coefficients), theta[self.entry]);
        let precision = logs.map(|log| (2.0 * (self.reference - log)).exp());
        by_coefficients.iter_mut().for_each(|slope| *slope = lanes!(l => slope[l] * precision[l]));
        let count = coefficients.len() as f64;
        lanes!(l => {
            let half_square = precision[l] * (self.log_height - at_reference[l]);
            by_theta[self.entry][l] += 2.0 * half_square - count;
            let log_prior = self.prior.log_density(logs[l], &mut by_theta[self.entry][l]);
            self.log_height - half_square - count * (logs[l] - self.reference) + log_prior
        })
    }
}

/// The prior of the levels' effects, times that of each grouping term's covariance.
pub struct EffectPrior<'a> {
    pub space: &'a Grouped,
    /// The number of effects.
    pub count: usize,
    /// The coordinates of each term's covariance, and the entries of θ that they are.
    charts: Vec<(Box<dyn Chart>, Range<usize>)>,
}

/// One grouping term's covariance in one chain.
struct TermPoint<'a> {
    point: ChartPoint<'a>,
    inverse: TermPrecision,
}

/// Every grouping term's covariance at each chain's θ. Finding them takes as long as the rest of a small
/// model's gradient, so a map shares them with the prior.
#[derive(Default)]
pub struct BatchTerms<'a> {
    theta: Vec<Lanes>,
    /// A chain has `None` where double precision gives out.
    points: Vec<[Option<TermPoint<'a>>; LANES]>,
    /// The entries of each term's precision matrix.
    pub precisions: Vec<Vec<Lanes>>,
}

kernel! {
    /// For the levels of one term, each with `size` effects b: writes the gradient −Pb, and adds −½bbᵀ to
    /// the gradient in the precision P.
    fn pull_effects<F>(size: usize, precision: &[Lanes], effects: &[Lanes], gradient: &mut [Lanes], by_precision: &mut [Lanes]) {
        for i in 0..size {
            for j in 0..size {
                let (entry, mut products) = (precision[i * size + j], ZERO);
                for (level, slopes) in effects.chunks_exact(size).zip(gradient.chunks_exact_mut(size)) {
                    slopes[i] = lanes!(l => slopes[i][l] - entry[l] * level[j][l]);
                    products = mul_add::<F>(level[i], level[j], products);
                }
                by_precision[i * size + j] = lanes!(l => -0.5 * products[l]);
            }
        }
    }
}

impl<'a> EffectPrior<'a> {
    /// With `fixed_at`, the covariances stay as they are at that θ.
    pub fn new(model: &Model, space: &'a Grouped, fixed_at: Option<&[f64]>) -> EffectPrior<'a> {
        let first = model.parameters.entries(Owner::Space).start;
        let charts = space.prior.terms.iter().zip(space.prior.entries()).map(|(term, at)| {
            let at = first + at.start..first + at.end;
            match fixed_at {
                Some(theta) => {
                    (Covariance::known(term.covariance.at(&theta[at])).chart(true), 0..0)
                }
                None => (term.covariance.chart(true), at),
            }
        });
        EffectPrior { space, count: model.space.profile().effects, charts: charts.collect() }
    }

    /// Nominal seconds of the covariances and their gradient, for one chain.
    pub fn seconds(&self) -> f64 {
        5e-7 * self.charts.len() as f64
    }

    /// Brings `terms` to `theta`, unless they are there already.
    pub fn update(&'a self, theta: &[Lanes], terms: &mut BatchTerms<'a>) {
        if !terms.points.is_empty() && terms.theta == theta {
            return;
        }
        theta.clone_into(&mut terms.theta);
        terms.points.clear();
        terms.precisions.resize(self.charts.len(), Vec::new());
        for (term, (chart, at)) in self.charts.iter().enumerate() {
            let precision = &mut terms.precisions[term];
            precision.resize(self.space.prior.terms[term].size().pow(2), ZERO);
            terms.points.push(std::array::from_fn(|l| {
                let point = chart.at(&lane_of(&theta[at.clone()], l))?;
                let inverse = TermPrecision::new(&point.cov).ok()?;
                set_lane(precision, l, inverse.precision.as_slice());
                Some(TermPoint { point, inverse })
            }));
        }
    }

    /// The log density, without its 2π terms. It adds the `gradient` in the `effects`, and writes that of
    /// −½ Σ bᵀPb in each term's precision P.
    pub fn evaluate(
        &self,
        terms: &BatchTerms,
        effects: &[Lanes],
        gradient: &mut [Lanes],
        by_precisions: &mut Vec<Vec<Lanes>>,
    ) -> Lanes {
        by_precisions.clone_from(&terms.precisions);
        let mut total = ZERO;
        for at in self.space.placed() {
            let (precision, by_precision) =
                (&terms.precisions[at.term], &mut by_precisions[at.term]);
            let span = at.first..at.first + at.levels * at.size;
            pull_effects(
                at.size,
                precision,
                &effects[span.clone()],
                &mut gradient[span],
                by_precision,
            );
            let quadratic = lane_dots(precision, by_precision);
            let height = |term: &TermPoint| {
                term.point.log_prior - 0.5 * at.levels as f64 * term.inverse.log_det
            };
            let points = &terms.points[at.term];
            total =
                lanes!(l => total[l] + quadratic[l] + points[l].as_ref().map_or(f64::NAN, height));
        }
        total
    }

    /// Adds to `by_theta` the gradient that comes through the precisions, that of their log determinants,
    /// and that of the covariances' prior.
    pub fn pull_back(
        &self,
        terms: &BatchTerms,
        by_precisions: &[Vec<Lanes>],
        by_theta: &mut [Lanes],
    ) {
        for (term, by_precision) in by_precisions.iter().enumerate() {
            let (prior, at) = (&self.space.prior.terms[term], &self.charts[term].1);
            for (l, point) in terms.points[term].iter().enumerate() {
                let Some(TermPoint { point, inverse }) = point else { continue };
                let by_precision =
                    Matrix::from_vec(prior.size(), prior.size(), lane_of(by_precision, l));
                let by_cov =
                    -(&inverse.precision * by_precision.symmetric_part() * &inverse.precision)
                        - 0.5 * prior.levels as f64 * &inverse.precision;
                let slopes = (point.pull_back)(&by_cov);
                by_theta[at.clone()]
                    .iter_mut()
                    .zip(slopes)
                    .for_each(|(sum, slope)| sum[l] += slope);
            }
        }
    }
}

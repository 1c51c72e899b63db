//! Starts for the search for modes. They are far apart: fits that ignore up to half of the rows, and fits
//! that pass through one outlier.

use crate::error::Result;
use crate::inference::hmc::posterior::PosteriorBuilder;
use crate::inference::hmc::pseudo_data::{
    pseudo_observations, scale_gradient, sites_near, sites_of, PseudoObservation,
};
use crate::linalg::{self, view, Matrix, Vector};
use crate::model::{Owner, Reduced, Sites};
use crate::normal::uniform;
use crate::work::Seed;
use std::iter::StepBy;
use std::ops::Range;

/// How often the kept rows are chosen again from their own fit.
const CONCENTRATIONS: usize = 3;
/// What multiplies the precision of kept rows, so that the prior decides only what they cannot.
const EMPHASIS: f64 = 1e4;
/// A row that misses by this many scales is an outlier.
const OUTLYING: f64 = 3.5;
/// The scale counts as known if a unit step in θ moves its log by less than this.
const LEAST_GRADIENT: f64 = 0.1;

/// A regression with heavy-tailed errors. A position is its coefficients, and then the errors' part of θ.
#[derive(Clone, Copy)]
pub struct RobustRegression<'a> {
    /// Builds the posterior. Its units are the model's, less any known part of their predictors.
    pub builder: PosteriorBuilder<'a>,
    pub reduced: &'a Reduced<'a>,
}

/// The median of some values, if there are any.
fn median(mut values: Vec<f64>) -> Option<f64> {
    let middle = values.len().checked_sub(1)? / 2;
    Some(*values.select_nth_unstable_by(middle, f64::total_cmp).1)
}

impl RobustRegression<'_> {
    pub fn cols(&self) -> usize {
        self.reduced.design().ncols()
    }

    /// The rows that hold responses. Those between them hold the grouping terms of a later predictor, such as
    /// the scale. No coefficient misses such a row, so it must not count towards a median.
    fn response_rows(&self) -> StepBy<Range<usize>> {
        let part = &self.builder.units.factors;
        (0..part.layout.scalars).step_by(part.stride())
    }

    /// θ with the errors' entries of a `position`, and typical values for the prior's.
    pub fn theta(&self, position: &Vector) -> Vec<f64> {
        let (mut theta, errors) =
            (self.builder.model.typical(), &position.as_slice()[self.cols()..]);
        theta[..errors.len()].copy_from_slice(errors);
        theta
    }

    fn predictors(&self, position: &[f64]) -> Vec<f64> {
        linalg::times(self.reduced.factor_rows(), &position[..self.cols()])
    }

    fn observations(&self, theta: &[f64]) -> Result<Vec<PseudoObservation>> {
        pseudo_observations(self.builder.model, &self.builder.units.factors, theta)
    }

    /// The coefficients' mean under some sites, and a root of their covariance.
    fn fit(&self, sites: &Sites) -> Result<(Vec<f64>, Matrix)> {
        let theta = self.builder.model.typical();
        let prior = self.reduced.prior(self.builder.model.parameters.of(Owner::Prior, &theta), 0.0);
        prior.times(&self.reduced.site_form(self.builder.units, sites)).moments()
    }

    /// The variance of each row's predictor, given a `root` of the coefficients' covariance.
    fn leverages(&self, root: &Matrix) -> Vec<f64> {
        let turned = linalg::product(self.reduced.factor_rows(), view(root));
        linalg::row_dots(view(&turned), view(&turned))
    }

    /// Sites that hold the rows where a position has them.
    pub fn sites(&self, position: &Vector) -> Result<Sites> {
        let observations = self.observations(&self.theta(position))?;
        Ok(sites_near(
            &self.builder.units.factors,
            &observations,
            &self.predictors(position.as_slice()),
        ))
    }

    /// Whether some `coefficients` and a `position` predict every row so alike that neither can dismiss a row
    /// that the other fits.
    pub fn is_alike(&self, position: &Vector, coefficients: &[f64]) -> Result<bool> {
        let (fitted, other) = (self.predictors(position.as_slice()), self.predictors(coefficients));
        let observations = self.observations(&self.theta(position))?;
        let mut rows = observations.iter().zip(fitted).zip(other);
        Ok(rows.all(|((observed, a), b)| (a - b).powi(2) < OUTLYING * OUTLYING * observed.variance))
    }

    /// A guess at the inverse curvature at a position.
    pub fn spread(&self, position: &Vector) -> Result<Matrix> {
        let (root, dim) = (self.fit(&self.sites(position)?)?.1, position.len());
        let mut cov = linalg::outer_square(view(&root)).resize(dim, dim, 0.0);
        (self.cols()..dim)
            .for_each(|j| cov[(j, j)] = 1.0 / (1.0 + self.builder.units.factors.total_rows()));
        Ok(cov)
    }

    /// The position with these `coefficients`, and the errors' scale of their median miss.
    /// If `is_trimmed`, unknown degrees of freedom start at 2.
    fn position(
        &self,
        coefficients: Vec<f64>,
        observations: &[PseudoObservation],
        is_trimmed: bool,
    ) -> Result<Vector> {
        let parameters = &self.builder.model.parameters;
        let mut theta = parameters.of(Owner::Errors, parameters.typical()).to_vec();
        let fitted = self.predictors(&coefficients);
        let rows = self.response_rows().map(|row| (observations[row], fitted[row]));
        let closed = rows.filter(|(observed, _)| !observed.is_open);
        let misses =
            closed.map(|(observed, f)| observed.miss(f).abs() / observed.variance.sqrt()).collect();
        let gradient = scale_gradient(self.builder.model)?;
        if let Some(miss) = median(misses).filter(|_| gradient.norm() > LEAST_GRADIENT) {
            let length = (1.4 * miss).max(1e-8).ln() / gradient.norm_squared();
            theta.iter_mut().zip(&gradient).for_each(|(entry, slope)| *entry += length * slope);
        }
        if let Some(df) = parameters.place("df").filter(|_| is_trimmed) {
            theta[df] = 0.0;
        }
        Ok(Vector::from_vec([coefficients, theta].concat()))
    }

    /// Least squares on the rows that are `kept`, as [`Self::fit`] gives it.
    fn fit_kept(
        &self,
        observations: &[PseudoObservation],
        kept: &[bool],
    ) -> Result<(Vec<f64>, Matrix)> {
        let site = |(observed, &is_kept): (&PseudoObservation, &bool)| {
            (observed.value, f64::from(is_kept) * EMPHASIS / observed.variance)
        };
        self.fit(&sites_of(&self.builder.units.factors, observations.iter().zip(kept).map(site)))
    }

    /// Least squares on every row.
    pub fn plain(&self) -> Result<Vector> {
        let observations = self.observations(&self.builder.model.typical())?;
        let mean = self.fit_kept(&observations, &vec![true; observations.len()])?.0;
        self.position(mean, &observations, false)
    }

    /// Least squares on half of the rows, concentrated from a few random ones (Rousseeuw and Van Driessen
    /// 1999, 2006). It keeps those that it fits best, or `by_leverage` those whose predictors are most
    /// central. A row with one bound is easy to fit with no slope at all, so it is always judged by leverage.
    pub fn trimmed(&self, by_leverage: bool, seed: Seed) -> Result<Vector> {
        let (observations, stream) =
            (self.observations(&self.builder.model.typical())?, &mut seed.stream());
        let (mut kept, responses) =
            (vec![false; observations.len()], Vec::from_iter(self.response_rows()));
        for _ in 0..self.cols() + usize::from(by_leverage) {
            let pick = (uniform(stream) * responses.len() as f64) as usize % responses.len();
            kept[responses[pick]] = true;
        }
        let is_by_miss = |row: usize| !by_leverage && !observations[row].is_open;
        for _ in 0..CONCENTRATIONS {
            let (mean, root) = self.fit_kept(&observations, &kept)?;
            let mut scores = self.predictors(&mean);
            let leverages =
                if (0..kept.len()).all(is_by_miss) { Vec::new() } else { self.leverages(&root) };
            for (row, (score, observed)) in scores.iter_mut().zip(&observations).enumerate() {
                let square =
                    if is_by_miss(row) { observed.miss(*score).powi(2) } else { leverages[row] };
                *score = square / observed.variance;
            }
            for kind in [false, true] {
                let rows = || self.response_rows().filter(move |&row| is_by_miss(row) == kind);
                let Some(limit) = median(rows().map(|row| scores[row]).collect()) else { continue };
                // Rows a little past the median are as sound, and steady the fit.
                rows().for_each(|row| kept[row] = scores[row] <= 2.0 * limit);
            }
        }
        self.position(self.fit_kept(&observations, &kept)?.0, &observations, true)
    }

    /// Up to `count` positions near a mode, each moved so as to fit one of its outliers. Those that cost
    /// the other rows least come first.
    pub fn heeding_outliers(&self, mode: &Vector, count: usize) -> Result<Vec<Vector>> {
        let (observations, f) =
            (self.observations(&self.theta(mode))?, self.predictors(mode.as_slice()));
        let is_outlier = |row: usize, f: &[f64]| {
            observations[row].miss(f[row]).powi(2)
                > OUTLYING * OUTLYING * observations[row].variance
        };
        let root = self.fit(&self.sites(mode)?)?.1;
        let leverages = self.leverages(&root);
        let cost = |row: usize| observations[row].miss(f[row]).powi(2) / leverages[row];
        let mut left: Vec<usize> = self
            .response_rows()
            .filter(|&row| is_outlier(row, &f) && cost(row).is_finite())
            .collect();
        left.sort_by(|&a, &b| cost(b).total_cmp(&cost(a)));
        let mut found = Vec::new();
        while let Some(row) = left.pop().filter(|_| found.len() < count) {
            let x = Vector::from_fn(self.cols(), |j, _| self.reduced.factor_rows()[(row, j)]);
            let step = &root * root.tr_mul(&x) * (observations[row].miss(f[row]) / leverages[row]);
            let moved = mode + step.resize_vertically(mode.len(), 0.0);
            let there = self.predictors(moved.as_slice());
            left.retain(|&other| is_outlier(other, &there));
            found.push(moved);
        }
        Ok(found)
    }
}

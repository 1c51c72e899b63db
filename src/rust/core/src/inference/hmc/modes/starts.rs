//! Starts that are far apart: fits that ignore up to half of the rows, and fits that heed one outlier.

use super::super::anchors::{anchors, scale_gradient, sites_near, sites_of, Anchor};
use crate::error::Result;
use crate::linalg::{self, view, Matrix, Vector};
use crate::model::{Model, Owner, Reduced, Sites, Units};
use crate::normal::uniform;
use crate::work::Seed;

/// How often the kept rows are chosen again from their own fit.
const CONCENTRATIONS: usize = 3;
/// What multiplies the precision of kept rows, so that the prior decides only what they cannot.
const EMPHASIS: f64 = 1e4;
/// A row that misses by this many scales is an outlier.
const OUTLYING: f64 = 3.5;
/// The scale counts as known if a unit step in θ moves its log by less than this.
const LEAST_GRADIENT: f64 = 0.1;

/// A regression's rows. A position is its coefficients, and then the errors' part of θ.
pub struct Rows<'a> {
    pub model: &'a Model,
    pub reduced: &'a Reduced<'a>,
    /// The model's units, less any known part of their predictors.
    pub units: &'a Units,
}

/// The median of some values, if there are any.
fn median(mut values: Vec<f64>) -> Option<f64> {
    let middle = values.len().checked_sub(1)? / 2;
    Some(*values.select_nth_unstable_by(middle, f64::total_cmp).1)
}

impl Rows<'_> {
    pub fn cols(&self) -> usize {
        self.reduced.design().ncols()
    }

    /// The errors' entries of a position, and then typical ones for the prior.
    pub fn theta(&self, position: &Vector) -> Vec<f64> {
        let (mut theta, own) = (self.model.typical(), &position.as_slice()[self.cols()..]);
        theta[..own.len()].copy_from_slice(own);
        theta
    }

    fn predictors(&self, position: &[f64]) -> Vec<f64> {
        linalg::times(self.reduced.factor_rows(), &position[..self.cols()])
    }

    fn anchors(&self, theta: &[f64]) -> Result<Vec<Anchor>> {
        anchors(self.model, &self.units.factors, theta)
    }

    /// The coefficients' mean under some sites, and a root of their covariance.
    fn fit(&self, sites: &Sites) -> Result<(Vec<f64>, Matrix)> {
        let theta = self.model.typical();
        let prior = self.reduced.prior(self.model.parameters.of(Owner::Prior, &theta), 0.0);
        prior.times(&self.reduced.site_form(self.units, sites)).moments()
    }

    /// The variance of each row's predictor under such a root.
    fn leverages(&self, root: &Matrix) -> Vec<f64> {
        let turned = linalg::product(self.reduced.factor_rows(), view(root));
        linalg::row_dots(view(&turned), view(&turned))
    }

    /// Sites that hold the rows where a position has them.
    pub fn sites(&self, position: &Vector) -> Result<Sites> {
        let anchors = self.anchors(&self.theta(position))?;
        Ok(sites_near(&self.units.factors, &anchors, &self.predictors(position.as_slice())))
    }

    /// Whether no row's predictor under some `coefficients` is far enough from that at a position for
    /// one of them to dismiss a row that the other fits.
    pub fn is_alike(&self, position: &Vector, coefficients: &[f64]) -> Result<bool> {
        let (own, other) = (self.predictors(position.as_slice()), self.predictors(coefficients));
        let anchors = self.anchors(&self.theta(position))?;
        let mut rows = anchors.iter().zip(own).zip(other);
        Ok(rows.all(|((anchor, a), b)| (a - b).powi(2) < OUTLYING * OUTLYING * anchor.variance))
    }

    /// A guess at the inverse curvature at a position.
    pub fn spread(&self, position: &Vector) -> Result<Matrix> {
        let (root, dim) = (self.fit(&self.sites(position)?)?.1, position.len());
        let mut cov = linalg::outer_square(view(&root)).resize(dim, dim, 0.0);
        (self.cols()..dim)
            .for_each(|j| cov[(j, j)] = 1.0 / (1.0 + self.units.factors.total_rows()));
        Ok(cov)
    }

    /// The position of some coefficients, with the scale of their median miss. If `is_trimmed`, unknown
    /// degrees of freedom start at 2.
    fn position(
        &self,
        coefficients: Vec<f64>,
        anchors: &[Anchor],
        is_trimmed: bool,
    ) -> Result<Vector> {
        let parameters = &self.model.parameters;
        let mut theta = parameters.of(Owner::Errors, parameters.typical()).to_vec();
        let closed =
            anchors.iter().zip(self.predictors(&coefficients)).filter(|row| !row.0.is_open);
        let misses = closed.map(|(own, f)| own.miss(f).abs() / own.variance.sqrt()).collect();
        let gradient = scale_gradient(self.model)?;
        if let Some(miss) = median(misses).filter(|_| gradient.norm() > LEAST_GRADIENT) {
            let length = (1.4 * miss).max(1e-8).ln() / gradient.norm_squared();
            theta.iter_mut().zip(&gradient).for_each(|(entry, slope)| *entry += length * slope);
        }
        if let Some(df) = parameters.place("df").filter(|_| is_trimmed) {
            theta[df] = 0.0;
        }
        Ok(Vector::from_vec([coefficients, theta].concat()))
    }

    fn fit_kept(&self, anchors: &[Anchor], kept: &[bool]) -> Result<(Vec<f64>, Matrix)> {
        let site = |(own, &is_kept): (&Anchor, &bool)| {
            (own.value, f64::from(is_kept) * EMPHASIS / own.variance)
        };
        self.fit(&sites_of(&self.units.factors, anchors.iter().zip(kept).map(site)))
    }

    /// Least squares on every row.
    pub fn plain(&self) -> Result<Vector> {
        let anchors = self.anchors(&self.model.typical())?;
        let mean = self.fit_kept(&anchors, &vec![true; anchors.len()])?.0;
        self.position(mean, &anchors, false)
    }

    /// Least squares on half of the rows, concentrated from a few random ones (Rousseeuw and Van Driessen
    /// 1999, 2006). It keeps those that it fits best, or `by_leverage` those whose predictors are most
    /// central. A half-line is easy to fit with no slope at all, so it is always judged by leverage.
    pub fn trimmed(&self, by_leverage: bool, seed: Seed) -> Result<Vector> {
        let (anchors, stream) = (self.anchors(&self.model.typical())?, &mut seed.stream());
        let mut kept = vec![false; anchors.len()];
        for _ in 0..self.cols() + usize::from(by_leverage) {
            kept[(uniform(stream) * anchors.len() as f64) as usize % anchors.len()] = true;
        }
        let is_by_miss = |row: usize| !by_leverage && !anchors[row].is_open;
        for _ in 0..CONCENTRATIONS {
            let (mean, root) = self.fit_kept(&anchors, &kept)?;
            let mut scores = self.predictors(&mean);
            let leverages =
                if (0..kept.len()).all(is_by_miss) { Vec::new() } else { self.leverages(&root) };
            for (row, (score, own)) in scores.iter_mut().zip(&anchors).enumerate() {
                let square =
                    if is_by_miss(row) { own.miss(*score).powi(2) } else { leverages[row] };
                *score = square / own.variance;
            }
            for kind in [false, true] {
                let rows = || (0..anchors.len()).filter(move |&row| is_by_miss(row) == kind);
                let Some(limit) = median(rows().map(|row| scores[row]).collect()) else { continue };
                // Rows a little past the median are as sound, and steady the fit.
                rows().for_each(|row| kept[row] = scores[row] <= 2.0 * limit);
            }
        }
        self.position(self.fit_kept(&anchors, &kept)?.0, &anchors, true)
    }

    /// Up to `count` positions near a mode, each moved so as to fit one of its outliers. Those that cost
    /// the other rows least come first.
    pub fn heeding_outliers(&self, mode: &Vector, count: usize) -> Result<Vec<Vector>> {
        let (anchors, f) = (self.anchors(&self.theta(mode))?, self.predictors(mode.as_slice()));
        let is_outlier = |row: usize, f: &[f64]| {
            anchors[row].miss(f[row]).powi(2) > OUTLYING * OUTLYING * anchors[row].variance
        };
        let root = self.fit(&self.sites(mode)?)?.1;
        let leverages = self.leverages(&root);
        let cost = |row: usize| anchors[row].miss(f[row]).powi(2) / leverages[row];
        let mut left: Vec<usize> = (0..anchors.len())
            .filter(|&row| is_outlier(row, &f) && cost(row).is_finite())
            .collect();
        left.sort_by(|&a, &b| cost(b).total_cmp(&cost(a)));
        let mut found = Vec::new();
        while let Some(row) = left.pop().filter(|_| found.len() < count) {
            let x = Vector::from_fn(self.cols(), |j, _| self.reduced.factor_rows()[(row, j)]);
            let step = &root * root.tr_mul(&x) * (anchors[row].miss(f[row]) / leverages[row]);
            let moved = mode + step.resize_vertically(mode.len(), 0.0);
            let there = self.predictors(moved.as_slice());
            left.retain(|&other| is_outlier(other, &there));
            found.push(moved);
        }
        Ok(found)
    }
}

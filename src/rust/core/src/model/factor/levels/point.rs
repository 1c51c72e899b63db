//! What every level reads of a batch of points, each of which is the fixed coefficients and then θ.

use crate::linalg::batch::{lane_of, lanes, set_lane, Lanes, LANES};
use crate::linalg::Matrix;
use crate::model::factor::errors::ErrorMap;
use crate::model::{Covariance, FamilyPoint, Model, Owner, TermPrecision};
use std::ops::Range;

/// The step of a difference in one of the errors' entries of θ. Its bias, which is half of it times the
/// curvature, is under a thousandth of a posterior sd for a hundred million rows.
pub const ERROR_STEP: f64 = 2e-7;
/// The step of a central difference of the effects' covariance.
const COVARIANCE_STEP: f64 = 1e-5;

/// What the factors read of the errors.
pub struct Errors {
    /// Every pattern's covariance, and then the cutpoints.
    pub values: Vec<Lanes>,
    pub family: Option<FamilyPoint>,
}

/// A batch of points.
pub struct Point<'a> {
    pub coefficients: &'a [Lanes],
    theta: &'a [Lanes],
    pub errors: Errors,
    /// Each pattern's entries among the errors' values, and where the cutpoints start.
    pub patterns: Vec<Range<usize>>,
    pub first_cutpoint: usize,
    /// The covariance of a level's effects, and its inverse.
    pub cov: Vec<Lanes>,
    pub precision: Vec<Lanes>,
    /// Half the log determinant of that inverse, or NaN where double precision gives out.
    pub log_height: Lanes,
}

impl Errors {
    fn at(map: &ErrorMap, entries: &[Lanes]) -> Errors {
        let point = map.at(entries, false);
        Errors { values: point.values, family: point.family }
    }
}

/// The prior of the one term's covariance, and its entries of θ.
fn covariance_of(model: &Model) -> (&Covariance, Range<usize>) {
    let space = model.space.grouped().expect("the model has groups");
    let covariance = &space.prior.terms[0].covariance;
    (covariance, model.unknowns() - covariance.unknowns()..model.unknowns())
}

impl<'a> Point<'a> {
    /// `map` must read the errors' entries of θ themselves.
    pub fn new(model: &Model, map: &ErrorMap, values: &'a [Lanes]) -> Point<'a> {
        let (coefficients, theta) = values.split_at(values.len() - model.unknowns());
        let (covariance, entries) = covariance_of(model);
        let identity = Matrix::identity(covariance.dim(), covariance.dim());
        let mut cov = crate::linalg::batch::in_every_lane(identity.as_slice());
        let (mut precision, mut log_height) = (cov.clone(), [f64::NAN; LANES]);
        for (l, log_height) in log_height.iter_mut().enumerate() {
            let free = lane_of(theta, l);
            let matrix = covariance.at(&free[entries.clone()]);
            let is_sound = model.parameters.is_representable(Owner::Errors, &free);
            if let (Ok(inverse), true) = (TermPrecision::new(&matrix), is_sound) {
                set_lane(&mut cov, l, matrix.as_slice());
                set_lane(&mut precision, l, inverse.precision.as_slice());
                *log_height = -0.5 * inverse.log_det;
            }
        }
        Point {
            coefficients,
            theta,
            errors: Errors::at(map, model.parameters.of(Owner::Errors, theta)),
            patterns: map.entries.clone(),
            first_cutpoint: map.first_cutpoint(),
            cov,
            precision,
            log_height,
        }
    }

    /// The errors after a step in each of their entries of θ.
    pub fn stepped_errors(&self, model: &Model, map: &ErrorMap) -> Vec<Errors> {
        let stepped = |j: usize| {
            let mut entries = model.parameters.of(Owner::Errors, self.theta).to_vec();
            entries[j] = entries[j].map(|entry| entry + ERROR_STEP);
            Errors::at(map, &entries)
        };
        model.parameters.entries(Owner::Errors).map(stepped).collect()
    }

    /// Adds the gradient in the covariance's entries of θ. With `excess` the sum of E[bbᵀ] − Σ over the
    /// levels, the gradient in Σ is ½ Σ⁻¹ · excess · Σ⁻¹.
    pub fn add_covariance_gradient(&self, model: &Model, excess: &[Lanes], by_theta: &mut [Lanes]) {
        let (covariance, entries) = covariance_of(model);
        let size = covariance.dim();
        let matrix = |of: &[Lanes], l: usize| Matrix::from_vec(size, size, lane_of(of, l));
        let by_covs: [Matrix; LANES] = std::array::from_fn(|l| {
            let precision = matrix(&self.precision, l);
            0.5 * &precision * matrix(excess, l) * &precision
        });
        for (j, sum) in by_theta[entries.clone()].iter_mut().enumerate() {
            let moved = |l: usize, step: f64| {
                let mut free = lane_of(&self.theta[entries.clone()], l);
                free[j] += step;
                covariance.at(&free)
            };
            let change = |l: usize| moved(l, COVARIANCE_STEP) - moved(l, -COVARIANCE_STEP);
            *sum = lanes!(l => sum[l] + by_covs[l].dot(&change(l)) / (2.0 * COVARIANCE_STEP));
        }
    }
}

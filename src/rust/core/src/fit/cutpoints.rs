//! The posterior moments of the cutpoints that users see.
//!
//! Each is a centred cutpoint d less an intercept. The intercept's moments are among the coefficients'.
//! Those of d, and its covariance with the coefficients, come from θ's draws or nodes.

use crate::linalg::{self, view, Matrix, View};
use crate::model::{Model, Moments};

/// Draws or nodes of a model with cutpoints.
pub struct WeightedSample<'a> {
    /// The fixed coefficients in rows: each draw's, or their mean at each node.
    pub coefficients: View<'a>,
    /// Each row's θ.
    pub thetas: &'a [Vec<f64>],
    /// Each row's weight.
    pub weights: &'a [f64],
    /// What divides a weighted sum of squares to give a variance.
    pub divisor: f64,
}

/// The cutpoints' means and variances. If the coefficients' `moments` have a covariance, the result has
/// that of the fixed coefficients followed by the cutpoints.
pub fn moments(model: &Model, moments: &Moments, sample: WeightedSample) -> Moments {
    let WeightedSample { coefficients, thetas, weights, divisor } = sample;
    let (count, fixed) = (model.errors.cutpoint_count(), model.fixed_coefficients());
    let values: Vec<f64> = thetas.iter().flat_map(|theta| model.cutpoints_at(theta)).collect();
    let mut apart = Matrix::from_row_slice(thetas.len(), count, &values);
    let total: f64 = weights.iter().sum();
    let centres: Vec<f64> = (0..count)
        .map(|j| crate::simd::dot(linalg::column(view(&apart), j), weights) / total)
        .collect();
    apart
        .column_iter_mut()
        .zip(&centres)
        .for_each(|(mut column, centre)| column.add_scalar_mut(-centre));
    let weighted = apart.map_with_location(|i, _, x| x * weights[i] / divisor);
    let shifted =
        Matrix::from_fn(thetas.len(), fixed, |i, j| coefficients[(i, j)] - moments.mean[j]);
    let (cov_d, cross) = (apart.tr_mul(&weighted), shifted.tr_mul(&weighted));

    let sets = model.errors.cutpoints.iter();
    let intercepts: Vec<Option<usize>> =
        sets.flat_map(|set| vec![set.intercept; set.mean.len()]).collect();
    let at_intercept = |j: usize, value: &dyn Fn(usize) -> f64| intercepts[j].map_or(0.0, value);
    let variance =
        |j: usize| cov_d[(j, j)] + at_intercept(j, &|i| moments.variance[i] - 2.0 * cross[(i, j)]);
    let joint = |cov: &Matrix| {
        let with_coefficient =
            |i: usize, j: usize| cross[(i, j)] - at_intercept(j, &|k| cov[(i, k)]);
        let between = |j: usize, k: usize| {
            cov_d[(j, k)]
                - at_intercept(k, &|i| cross[(i, j)])
                - at_intercept(j, &|i| with_coefficient(i, k))
        };
        Matrix::from_fn(fixed + count, fixed + count, |i, j| match (i.min(j), i.max(j)) {
            (_, high) if high < fixed => cov[(i, j)],
            (low, high) if low < fixed => with_coefficient(low, high - fixed),
            (low, high) => between(low - fixed, high - fixed),
        })
    };
    Moments {
        mean: (0..count).map(|j| centres[j] - at_intercept(j, &|i| moments.mean[i])).collect(),
        variance: (0..count).map(variance).collect(),
        cov: moments.cov.as_ref().map(joint),
    }
}

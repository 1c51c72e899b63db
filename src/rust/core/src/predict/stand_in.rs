//! A few points that stand in for many draws, in averages over a posterior that is narrow.
//!
//! They have exactly the draws' mean and covariance, in the coefficients and θ together. An average of a
//! smooth function then errs only by the draws' skewness times the function's third derivative.

use super::posterior::{Fitted, Posterior};
use super::request::Request;
use crate::error::Result;
use crate::hyper::standard_points;
use crate::linalg::{self, view, view_mut, Cholesky, Matrix};
use crate::model::PriorSpec;

/// The rows from which a model's posterior may be narrow enough.
const LEAST_ROWS: usize = 5000;
/// Fewer rows are enough for quantiles, which take several averages each and need fewer digits.
const LEAST_ROWS_FOR_QUANTILES: usize = 500;
/// The greatest posterior sd of a shape's entry of θ. Predictions bend in a vaguer one.
const SHAPE_SD: f64 = 0.3;

/// The points that stand in for the draws.
pub struct StandIn {
    /// The points' coefficients in rows, and their θ in columns.
    coefficients: Matrix,
    theta: Matrix,
}

impl StandIn {
    /// `None` unless these are many draws of a plain regression on many rows.
    pub fn new(
        Fitted { model, posterior, rows }: Fitted,
        request: &Request,
    ) -> Result<Option<StandIn>> {
        let (Posterior::Draws(draws, theta, _), PriorSpec::Regression(prior)) =
            (posterior, &model.prior)
        else {
            return Ok(None);
        };
        let (count, cols, dim) = (draws.nrows(), draws.ncols(), draws.ncols() + theta.nrows());
        let pairs = (dim + dim / 2).max(32);
        let least = match request {
            Request::Average { .. } => LEAST_ROWS,
            Request::Quantiles(_) => LEAST_ROWS_FOR_QUANTILES,
            _ => usize::MAX,
        };
        if rows < least
            || 8 * pairs > count
            || (theta.nrows() > 0 && theta.ncols() != count)
            || prior.horseshoe.is_some()
        {
            return Ok(None);
        }
        let all = Matrix::from_fn(count, dim, |i, j| {
            if j < cols {
                draws[(i, j)]
            } else {
                theta[(j - cols, i)]
            }
        });
        let mean: Vec<f64> = all.row_mean_tr().data.into();
        let cov = linalg::centred_gram(view(&all), &mean) / count as f64;
        if model
            .errors
            .shape_places(&model.parameters())
            .into_iter()
            .any(|j| cov[(cols + j, cols + j)] > SHAPE_SD * SHAPE_SD)
        {
            return Ok(None);
        }
        let root = Cholesky::root(cov, 1e-9)?;
        // The covariance of coefficients so collinear has too few digits.
        if root.ncols() < dim {
            return Ok(None);
        }
        let mut points =
            linalg::product(view(&standard_points(dim, pairs, 0)?), view(&root).transpose());
        linalg::add_to_rows(view_mut(&mut points), &mean);
        let theta = points.columns(cols, dim - cols).transpose();
        Ok(Some(StandIn { coefficients: points.columns(0, cols).into_owned(), theta }))
    }

    /// The points as a posterior of equally weighted draws.
    pub fn posterior(&self) -> Posterior<'_> {
        Posterior::Draws(view(&self.coefficients), view(&self.theta), Vec::new())
    }
}

//! The linear map from standardised coordinates x, in which the target is nearly N(0, I), to a position.

use crate::error::Result;
use crate::linalg::batch::{in_every_lane, Lanes, ZERO};
use crate::linalg::{self, symmetric_map, view, BatchMatrix, Cholesky, Matrix, Vector};
use std::sync::Arc;

const WHAT: &str = "the spread of the chains";
/// The number of draws that the old metric counts for in a new estimate.
const INERTIA: f64 = 3.0;

/// The position is x itself in the first `plain` coordinates, and centre + root · x in the rest.
#[derive(Clone)]
pub struct Metric {
    /// The number of leading coordinates that the metric leaves as they are.
    pub plain: usize,
    /// The mean of the other coordinates.
    pub centre: Vector,
    /// A root of their covariance. It is upper triangular, so that θ, which comes last, depends on the last of x alone.
    pub root: Matrix,
    /// The root again, laid out for a batch.
    product: Arc<BatchMatrix>,
}

impl Metric {
    pub fn new(plain: usize, centre: Vector, root: Matrix) -> Metric {
        let product = BatchMatrix::new(root.nrows(), root.ncols(), |i, j| root[(i, j)]);
        Metric { plain, centre, root, product: Arc::new(product) }
    }

    /// The metric of a normal distribution with this `centre` and `precision`, after `plain` coordinates.
    pub fn of_precision(plain: usize, centre: Vector, precision: Matrix) -> Result<Metric> {
        Ok(Metric::new(
            plain,
            centre,
            Cholesky::new(precision, WHAT)?.inverse_factor()?.transpose(),
        ))
    }

    pub fn dim(&self) -> usize {
        self.plain + self.centre.len()
    }

    pub fn log_det(&self) -> f64 {
        self.root.diagonal().iter().map(|entry| entry.ln()).sum()
    }

    /// The operations of [`Self::place`] and [`Self::pull_back`] together, for one chain.
    pub fn flops(&self) -> f64 {
        2.0 * self.product.flops()
    }

    /// Writes the position at `x`.
    pub fn place(&self, x: &[Lanes], position: &mut [Lanes]) {
        let (before, mapped) = position.split_at_mut(self.plain);
        before.copy_from_slice(&x[..self.plain]);
        self.product.times(&x[self.plain..], mapped);
        mapped
            .iter_mut()
            .zip(&self.centre)
            .for_each(|(entry, centre)| *entry = entry.map(|x| x + centre));
    }

    /// Writes a gradient in the position as one in x.
    pub fn pull_back(&self, gradient: &[Lanes], by_x: &mut [Lanes]) {
        let (before, mapped) = by_x.split_at_mut(self.plain);
        before.copy_from_slice(&gradient[..self.plain]);
        mapped.fill(ZERO);
        self.product.add_transposed(&gradient[self.plain..], mapped);
    }

    /// The x of a position.
    pub fn standardise(&self, position: &[Lanes]) -> Vec<Lanes> {
        let mut x = position.to_vec();
        let mapped = &mut x[self.plain..];
        mapped
            .iter_mut()
            .zip(&self.centre)
            .for_each(|(entry, centre)| *entry = entry.map(|x| x - centre));
        for j in (0..mapped.len()).rev() {
            let column = linalg::column(view(&self.root), j);
            let solved = mapped[j].map(|x| x / column[j]);
            for (entry, factor) in mapped[..j].iter_mut().zip(column) {
                crate::simd::add_scaled(entry, -factor, &solved);
            }
            mapped[j] = solved;
        }
        x
    }

    /// The squared distance of one `position` from the centre, in sds.
    pub fn squared_distance(&self, position: &[f64]) -> f64 {
        self.standardise(&in_every_lane(position)).iter().map(|x| x[0] * x[0]).sum()
    }

    /// A better metric for the last coordinates, from draws of their x and the gradients there, in rows.
    ///
    /// The covariance Σ with Σ cov(gradient) Σ = cov(x) has the least Fisher divergence (Seyboldt,
    /// Carlson and Carpenter's nutpie). For a normal posterior it has no sampling error, and directions
    /// that the draws do not span keep their scale. It also returns the greatest ratio of a coordinate's sd
    /// in the draws to its sd under the new metric.
    pub fn refined(&self, x: &Matrix, gradients: &Matrix) -> Result<(Metric, f64)> {
        let (count, dim) = (x.nrows() as f64, x.ncols());
        let [(mean, cov), (slope, information)] = [x, gradients].map(|rows| {
            let mean = rows.row_mean_tr();
            let sum = linalg::centred_gram(view(rows), mean.as_slice());
            (mean, (sum + Matrix::from_diagonal_element(dim, dim, INERTIA)) / (count + INERTIA))
        });
        // With cov(gradient) = LLᵀ, the precision is L (Lᵀ cov(x) L)^(−1/2) Lᵀ.
        let lower = Cholesky::new(information, WHAT)?.lower().clone();
        let turned = linalg::product(
            view(&lower).transpose(),
            view(&linalg::product(view(&cov), view(&lower))),
        );
        let half = symmetric_map(&turned, |value| value.max(1e-12).powf(-0.25))?;
        let inner = Metric::of_precision(
            0,
            mean,
            linalg::outer_square(view(&linalg::product(view(&lower), view(&half)))),
        )?;

        // The gradient's mean is zero under the posterior, so it corrects the draws' mean.
        let correction = inner.root.tr_mul(&slope);
        let is_small = correction.norm_squared() < dim as f64;
        let middle = &inner.centre + &inner.root * correction * f64::from(is_small);
        let (first, mut root) = (self.centre.len() - dim, self.root.clone());
        let old = view(&self.root).subcols(first, dim);
        linalg::assign_product(
            linalg::view_mut(&mut root).subcols_mut(first, dim),
            old,
            view(&inner.root),
        );
        let centre = &self.centre + Vector::from_vec(linalg::times(old, middle.as_slice()));

        let (old, new) = (old.subrows(first, dim), view(&root).submatrix(first, first, dim, dim));
        let seen = linalg::row_dots(view(&linalg::product(old, view(&cov))), old);
        let ratios =
            seen.iter().zip(linalg::row_dots(new, new)).map(|(seen, mapped)| seen / mapped);
        let excess = ratios.fold(0.0, f64::max).sqrt();
        Ok((Metric::new(self.plain, centre, root), excess))
    }
}

//! The linear map under which the posterior is nearly standard normal.

use crate::error::Result;
use crate::linalg::batch::{Lanes, ZERO};
use crate::linalg::{self, symmetric_map, view, BatchMatrix, Cholesky, Matrix, Vector};

const WHAT: &str = "the spread of the chains";
/// The draws that the old map counts for in a new estimate.
const INERTIA: f64 = 3.0;

/// position = centre + root · x in the trailing coordinates, and x itself in any before them.
pub struct Metric {
    /// The number of those before.
    pub plain: usize,
    pub centre: Vector,
    /// Upper triangular, so that θ, which comes last, depends on its own x alone.
    pub root: Matrix,
    product: BatchMatrix,
}

impl Metric {
    pub fn new(plain: usize, centre: Vector, root: Matrix) -> Metric {
        let product = BatchMatrix::new(root.nrows(), root.ncols(), |i, j| root[(i, j)]);
        Metric { plain, centre, root, product }
    }

    /// From the trailing coordinates' precision.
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

    /// The operations of one map and its transpose.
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
            let (column, own) = (linalg::column(view(&self.root), j), mapped[j]);
            let own = own.map(|x| x / column[j]);
            for (entry, factor) in mapped[..j].iter_mut().zip(column) {
                crate::simd::add_scaled(entry, -factor, &own);
            }
            mapped[j] = own;
        }
        x
    }

    /// A better map for the last coordinates, from draws of their x and the gradients there, in rows.
    ///
    /// The covariance Σ with Σ cov(gradient) Σ = cov(x) has the least Fisher divergence (Seyboldt,
    /// Carlson and Carpenter's nutpie). For a normal posterior it has no sampling error, and directions
    /// that the draws do not span keep their scale. Also returns the most that a coordinate's own sd
    /// exceeds the new map's.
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
        let ratios = seen.iter().zip(linalg::row_dots(new, new)).map(|(seen, own)| seen / own);
        let excess = ratios.fold(0.0, f64::max).sqrt();
        Ok((Metric::new(self.plain, centre, root), excess))
    }
}

//! Balanced sets of points that stand for a standard normal.

use crate::error::Result;
use crate::linalg::{view_mut, Cholesky, Matrix};
use crate::normal::quantile;
use crate::tmvn::Lattice;
use crate::work;

/// 2 · `pairs` points in rows, symmetric about zero and with exactly the identity as covariance.
/// Each `round` gives other points.
pub fn standard_points(dim: usize, pairs: usize, round: usize) -> Result<Matrix> {
    let (lattice, mut half) = (Lattice::new(dim), Matrix::zeros(pairs, dim));
    let mut stream = work::Seed(round as u64).stream();
    for (j, values) in half.as_mut_slice().chunks_exact_mut(pairs).enumerate() {
        lattice.fill(j, 0, crate::normal::uniform(&mut stream), values);
        values.iter_mut().for_each(|u| *u = quantile(u.clamp(2e-4, 1.0 - 2e-4)));
    }
    Cholesky::new(half.tr_mul(&half) / pairs as f64, "the nodes' covariance")?
        .forward_rows(view_mut(&mut half));
    Ok(Matrix::from_fn(2 * pairs, dim, |i, j| {
        if i % 2 == 0 {
            half[(i / 2, j)]
        } else {
            -half[(i / 2, j)]
        }
    }))
}

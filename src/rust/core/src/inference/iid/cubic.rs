//! The cubic term of the log posterior about its mode, as a tensor.
//!
//! Row by row, the worst case has every factor flatten at once. Summed first, their cubic terms
//! mostly cancel, and only the quartic remainders need a worst case. The tensor also gives two-sided
//! bounds, which settle most proposals without touching the data.

use crate::error::Result;
use crate::linalg::{self, column, view, view_mut, view_of, Matrix, View};
use crate::simd::products;
use crate::work;
use std::f64::consts::SQRT_2;

/// T(u) = Σ kᵢ(aᵢᵀu)³, flattened so that T(u) = uᵀ · `flat` · pairs(u) with |pairs(u)| = |u|².
pub struct Tensor {
    flat: Matrix,
    /// A bound on |T(u)| for unit u.
    pub norm: f64,
}

/// Each pair of coordinates i ≤ j, with the weight that makes the pairs' length |u|².
fn pairs(dim: usize) -> impl Iterator<Item = (usize, usize, f64)> {
    (0..dim).flat_map(|j| (0..=j).map(move |i| (i, j, if i == j { 1.0 } else { SQRT_2 })))
}

fn largest_singular_value(matrix: &Matrix) -> Result<f64> {
    Ok(linalg::eigenvalues(&linalg::outer_square(view(matrix)))?
        .last()
        .map_or(0.0, |value| value.max(0.0).sqrt()))
}

impl Tensor {
    /// From the rows of `design` · `whiten`ᵀ and their coefficients.
    pub fn new(design: View, whiten: View, coefficients: &[f64]) -> Result<Tensor> {
        let dim = design.ncols();
        // By symmetry, only the entries (k, i, j) with k ≥ j ≥ i are summed.
        let sums = work::try_map(
            work::pieces(0..design.nrows(), design.nrows().div_ceil(8).max(512)),
            |rows| {
                let (mut sum, mut scaled) =
                    (linalg::zeros(dim, dim * (dim + 1) / 2), vec![0.0; 256 * dim]);
                for tile in work::pieces(rows, 256) {
                    work::check()?;
                    let (n, mut white) = (tile.len(), linalg::zeros(tile.len(), dim));
                    linalg::assign_times_lower_transpose(
                        view_mut(&mut white),
                        design.subrows(tile.start, n),
                        whiten,
                    );
                    let (white, mut weights) = (view(&white), vec![0.0; n]);
                    for j in 0..dim {
                        products(&mut weights, column(white, j), &coefficients[tile.clone()]);
                        scaled
                            .chunks_exact_mut(n)
                            .take(j + 1)
                            .enumerate()
                            .for_each(|(i, out)| products(out, column(white, i), &weights));
                        let target =
                            view_mut(&mut sum).submatrix_mut(j, j * (j + 1) / 2, dim - j, j + 1);
                        linalg::add_product(
                            target,
                            1.0,
                            white.subcols(j, dim - j).transpose(),
                            view_of(&scaled, n, j + 1),
                        );
                    }
                }
                Ok(sum)
            },
        )?;
        let sum = sums
            .into_iter()
            .reduce(|a, b| a + b)
            .unwrap_or_else(|| linalg::zeros(dim, dim * (dim + 1) / 2));
        let entry = |mut at: [usize; 3]| {
            at.sort_unstable();
            sum[(at[2], at[1] * (at[1] + 1) / 2 + at[0])]
        };
        let flatten = |entry: &dyn Fn([usize; 3]) -> f64| {
            Matrix::from_iterator(
                dim,
                sum.ncols(),
                pairs(dim)
                    .flat_map(|(i, j, weight)| (0..dim).map(move |k| weight * entry([k, i, j]))),
            )
        };

        // Flattening overstates the part (vᵀu)|u|² by a factor near √dim, so that is bounded apart.
        let trace: Vec<f64> = (0..dim)
            .map(|k| (0..dim).map(|i| entry([k, i, i])).sum::<f64>() / (dim as f64 + 2.0))
            .collect();
        let rest = flatten(&|[k, i, j]| {
            entry([k, i, j])
                - trace[k] * f64::from(i == j)
                - trace[i] * f64::from(j == k)
                - trace[j] * f64::from(i == k)
        });
        let flat = flatten(&entry);
        let norm = largest_singular_value(&flat)?
            .min(3.0 * crate::simd::dot(&trace, &trace).sqrt() + largest_singular_value(&rest)?);
        Ok(Tensor { flat, norm: norm * (1.0 + 1e-9) })
    }

    /// T at each row.
    pub fn values(&self, rows: View) -> Vec<f64> {
        let (count, dim) = (rows.nrows(), rows.ncols());
        let mut features = linalg::zeros(count, self.flat.ncols());
        for ((i, j, weight), out) in pairs(dim).zip(features.as_mut_slice().chunks_exact_mut(count))
        {
            products(out, column(rows, i), column(rows, j));
            out.iter_mut().for_each(|entry| *entry *= weight);
        }
        linalg::row_dots(
            view(&linalg::product(view(&features), view(&self.flat).transpose())),
            rows,
        )
    }
}

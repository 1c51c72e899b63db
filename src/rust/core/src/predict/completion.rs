//! What a quantity would be under all the draws, when it is known under only some.
//!
//! Over a narrow posterior, a smooth quantity is nearly a cubic in one linear combination of the
//! parameters. Both are fitted to the known values, and give the others. That is enough for a mean and an
//! sd. For a quantile, it names the few draws that may decide it, which the caller then computes.

use crate::diagnostics::{mean_and_variance, ranked};
use crate::error::{require, Result};
use crate::linalg::{self, column, view, Matrix, View};
use crate::simd::{add_scaled, dot, extremes, kernel, sum_about};
use crate::work;
use nalgebra::{Matrix4, Vector4};
use std::ops::Range;

/// One quantity over all the draws.
pub struct Completed {
    /// Its mean and its variance.
    pub moments: [f64; 2],
    /// The share of its sd that the cubic does not explain, or infinity if there is none or it turns back.
    pub roughness: f64,
    /// The draws that seem to have the ranks asked for.
    pub close: Vec<usize>,
}

/// Combinations of the `parameters` that are centred and orthonormal over the first `known` draws.
fn basis(parameters: View, known: usize) -> Matrix {
    let mut kept: Vec<Vec<f64>> = Vec::new();
    for j in 0..parameters.ncols() {
        let values = column(parameters, j);
        let mean = sum_about(&values[..known], 0.0, 1) / known as f64;
        let mut residual: Vec<f64> = values.iter().map(|x| x - mean).collect();
        let before = dot(&residual[..known], &residual);
        for earlier in &kept {
            let overlap = dot(&residual[..known], earlier);
            add_scaled(&mut residual, -overlap, earlier);
        }
        let left = dot(&residual[..known], &residual);
        if left > 1e-14 * before && left > 1e-24 * mean * mean {
            kept.push(residual.iter().map(|x| x / left.sqrt()).collect());
        }
    }
    Matrix::from_vec(parameters.nrows(), kept.len(), kept.concat())
}

kernel! {
    fn cubic_in_place<F>(values: &mut [f64], c: [f64; 4]) {
        for u in values {
            *u = c[0] + *u * (c[1] + *u * (c[2] + *u * c[3]));
        }
    }
}

/// A quantity as a cubic in an index of variance one.
struct Curve {
    direction: Vec<f64>,
    cubic: [f64; 4],
    /// The sum of its squared residuals.
    misfit: f64,
}

impl Curve {
    /// By least squares, and Gauss-Newton steps for the direction. `centred` has a mean of zero.
    fn new(basis: View, centred: &[f64]) -> Option<Curve> {
        let count = centred.len() as f64;
        let (mut direction, mut steps) = (linalg::transpose_times(basis, centred), 2);
        loop {
            let stretch = (count / dot(&direction, &direction)).sqrt();
            direction.iter_mut().for_each(|x| *x *= stretch);
            let index = linalg::times(basis, &direction);
            let power = |lower: &[f64]| index.iter().zip(lower).map(|(u, x)| u * x).collect();
            let square: Vec<f64> = power(&index);
            let powers = [&vec![1.0; index.len()], &index, &square, &power(&square)];
            let moments: [f64; 7] = std::array::from_fn(|k| dot(powers[k / 2], powers[k - k / 2]));
            let cubic: [f64; 4] = Matrix4::from_fn(|i, j| moments[i + j])
                .cholesky()?
                .solve(&Vector4::from_fn(|i, _| dot(powers[i], centred)))
                .into();
            let (mut residuals, mut slopes) = (index.clone(), index);
            cubic_in_place(&mut residuals, cubic.map(|c| -c));
            add_scaled(&mut residuals, 1.0, centred);
            if steps == 0 {
                return Some(Curve { direction, cubic, misfit: dot(&residuals, &residuals) });
            }
            cubic_in_place(&mut slopes, [cubic[1], 2.0 * cubic[2], 3.0 * cubic[3], 0.0]);
            residuals.iter_mut().zip(&slopes).for_each(|(residual, slope)| *residual *= slope);
            let step = linalg::transpose_times(basis, &residuals);
            add_scaled(&mut direction, count / dot(&slopes, &slopes), &step);
            steps -= 1;
        }
    }

    /// Whether the cubic rises or falls all the way from `low` to `high`. One fitted to a probability that
    /// levels off turns back beyond the known draws, and would rank the most extreme draws as ordinary.
    fn is_monotone(&self, [low, high]: [f64; 2]) -> bool {
        let [_, linear, square, cube] = self.cubic;
        let slope = |u: f64| linear + u * (2.0 * square + 3.0 * cube * u);
        let vertex = (-square / (3.0 * cube)).max(low).min(high);
        [low, vertex, high].into_iter().all(|u| slope(u) * linear > 0.0)
    }

    /// What the cubic's own bend adds to the roughness: a sharp one is seldom a cubic's, and
    /// its sd then rests on a tail that the known draws hardly reach.
    fn doubt(&self) -> f64 {
        let [_, linear, square, cube] = self.cubic;
        let bend = (2.0 * square * square + 6.0 * cube * cube) / (linear + 3.0 * cube).powi(2);
        4.0 * bend * bend
    }
}

/// Completes each column of `values`, which has the first few of the draws in the rows of `parameters`.
pub fn complete(values: View, parameters: View, ranks: &[Range<usize>]) -> Result<Vec<Completed>> {
    let (known, total) = (values.nrows(), parameters.nrows());
    require(
        known <= total
            && known >= 2 * parameters.ncols() + 8
            && ranks.iter().all(|span| !span.is_empty() && span.end <= total),
        "There are too few draws to tell the others from.",
    )?;
    let all = basis(parameters, known);
    let of_known = all.rows(0, known).into_owned();
    let pieces = work::try_map(work::pieces(0..values.ncols(), 16), |columns| {
        let fit = |j: usize| {
            let mean = sum_about(column(values, j), 0.0, 1) / known as f64;
            let centred: Vec<f64> = column(values, j).iter().map(|x| x - mean).collect();
            (mean, Curve::new(view(&of_known), &centred).filter(|curve| curve.misfit.is_finite()))
        };
        let fits: Vec<(f64, Option<Curve>)> = columns.clone().map(fit).collect();
        let directions = Matrix::from_fn(all.ncols(), fits.len(), |i, j| {
            fits[j].1.as_ref().map_or(0.0, |curve| curve.direction[i])
        });
        let mut indices = linalg::product(view(&all), view(&directions));
        let finish = |(k, draws): (usize, &mut [f64])| {
            let (values, (mean, curve)) = (column(values, columns.start + k), &fits[k]);
            let Some(curve) = curve else {
                let is_constant =
                    values.iter().all(|x| x.to_bits() == values[0].to_bits() || x.is_nan());
                return Completed {
                    moments: mean_and_variance(values),
                    roughness: if is_constant { 0.0 } else { f64::INFINITY },
                    close: ranks.iter().flat_map(Range::clone).collect(),
                };
            };
            let is_monotone = curve.is_monotone(extremes(draws));
            cubic_in_place(
                draws,
                [curve.cubic[0] + mean, curve.cubic[1], curve.cubic[2], curve.cubic[3]],
            );
            draws[..known].copy_from_slice(values);
            let [mean, variance] = mean_and_variance(draws);
            let residual = curve.misfit / (known - all.ncols() - 3) as f64;
            let usable = variance.is_finite() && variance > 0.0;
            let close = |span: &Range<usize>| {
                if usable {
                    ranked(draws, span.clone(), [mean, variance])
                } else {
                    span.clone().collect()
                }
            };
            Completed {
                moments: [mean, variance + residual * (1.0 - known as f64 / total as f64)],
                roughness: if usable && is_monotone {
                    (residual / variance).sqrt() + curve.doubt()
                } else {
                    f64::INFINITY
                },
                close: ranks.iter().flat_map(close).collect(),
            }
        };
        let draws = indices.as_mut_slice().chunks_exact_mut(total);
        Ok(draws.enumerate().map(finish).collect::<Vec<_>>())
    })?;
    Ok(pieces.into_iter().flatten().collect())
}

//! Summaries over all the draws of quantities that are known under only some.
//!
//! Over a narrow posterior, a smooth quantity is nearly a cubic in one linear combination of the
//! parameters. Both are fitted to the known values, and give the others. What they leave unexplained
//! says how many draws must be known for the error to be within [`TOLERANCE`].

use crate::diagnostics::{summarise, DrawSummary, Quantiles};
use crate::error::{require, Result};
use crate::linalg::{self, column, view, Matrix, View};
use crate::normal::quantile;
use crate::simd::{add_scaled, dot, kernel, sum_about};
use crate::work;
use nalgebra::{Matrix4, Vector4};

/// In posterior sds.
const TOLERANCE: f64 = 0.02;
/// The standard errors that must fit within it. Residuals are larger in the tails than on average.
const MARGIN: f64 = 4.0;
/// How many of the residuals' sds a draw may be from where the cubic puts it, for each sd that it is out.
const WINDOW: f64 = 1.5;

/// A quantity's summary, and the number of known draws at which it can be trusted.
pub struct Completed {
    /// The summary.
    pub summary: DrawSummary,
    /// That number, which may be infinite.
    pub needed: f64,
    /// With `refine`, the other draws that must be known too, because they may decide a quantile.
    pub close: Vec<usize>,
}

/// Combinations of the `parameters` that are centred and orthonormal over the first `known` draws.
fn basis(parameters: View, known: usize) -> Matrix {
    let mut kept: Vec<Vec<f64>> = Vec::new();
    for j in 0..parameters.ncols() {
        let own = column(parameters, j);
        let mean = sum_about(&own[..known], 0.0, 1) / known as f64;
        let mut own: Vec<f64> = own.iter().map(|x| x - mean).collect();
        let before = dot(&own[..known], &own);
        for earlier in &kept {
            let overlap = dot(&own[..known], earlier);
            add_scaled(&mut own, -overlap, earlier);
        }
        let left = dot(&own[..known], &own);
        if left > 1e-14 * before && left > 1e-24 * mean * mean {
            kept.push(own.iter().map(|x| x / left.sqrt()).collect());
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

    /// The draws that must be known, if a share of the variance is `unexplained`. The furthest quantile
    /// is `reach` sds out.
    fn needed(&self, unexplained: f64, reach: f64) -> f64 {
        let [_, linear, square, cube] = self.cubic;
        let bend = (2.0 * square * square + 6.0 * cube * cube) / (linear + 3.0 * cube).powi(2);
        let z = reach * reach;
        let leverage = 1.0 + z + (z - 1.0).powi(2) / 2.0 + z * (z - 3.0).powi(2) / 6.0;
        // A quantile moves by the residuals' variance, and a sharp bend is no cubic.
        let bias = 0.25 * unexplained * (reach * z) + bend * bend * (1.0 + z * z / 16.0);
        if bias < TOLERANCE {
            leverage * unexplained * (MARGIN / (TOLERANCE - bias)).powi(2)
        } else {
            f64::INFINITY
        }
    }
}

/// Summarises each column of `values`, which has the first few of the draws in the rows of `parameters`.
/// A caller that will `refine` the quantiles needs fewer draws.
pub fn complete(values: View, parameters: View, wanted: Quantiles, refine: bool) -> Result<Vec<Completed>> {
    let (known, total) = (values.nrows(), parameters.nrows());
    require(
        known <= total && known >= 2 * parameters.ncols() + 8,
        "There are too few draws to tell the others from.",
    )?;
    let all = basis(parameters, known);
    let own = all.rows(0, known).into_owned();
    let reach = wanted.probabilities.iter().map(|&p| quantile(p).abs()).fold(0.0, f64::max);
    let window = WINDOW * reach.max(1.0);
    let reach = if refine { 0.0 } else { reach };
    let pieces = work::try_map(work::pieces(0..values.ncols(), 16), |columns| {
        let fit = |j: usize| {
            let mean = sum_about(column(values, j), 0.0, 1) / known as f64;
            let centred: Vec<f64> = column(values, j).iter().map(|x| x - mean).collect();
            (mean, Curve::new(view(&own), &centred).filter(|curve| curve.misfit.is_finite()))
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
                let needed = if is_constant { 0.0 } else { f64::INFINITY };
                return Completed { summary: summarise(values, wanted), needed, close: Vec::new() };
            };
            cubic_in_place(
                draws,
                [curve.cubic[0] + mean, curve.cubic[1], curve.cubic[2], curve.cubic[3]],
            );
            draws[..known].copy_from_slice(values);
            let mut summary = summarise(draws, wanted);
            let residual = curve.misfit / (known - all.ncols() - 3) as f64;
            summary.variance += residual * (1.0 - known as f64 / total as f64);
            // Known draws have no error, which helps once they are a fair share of all.
            let needed = curve.needed(residual / summary.variance, reach);
            let margin = window * residual.sqrt();
            let is_close = |&k: &usize| summary.quantiles.iter().any(|q| (draws[k] - q).abs() < margin);
            let close = (known..if refine { total } else { 0 }).filter(is_close).collect();
            Completed { close, summary, needed: (needed.recip() + 1.0 / total as f64).recip() }
        };
        let draws = indices.as_mut_slice().chunks_exact_mut(total);
        Ok(draws.enumerate().map(finish).collect::<Vec<_>>())
    })?;
    Ok(pieces.into_iter().flatten().collect())
}

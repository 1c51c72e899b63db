//! A squeeze from each row's Taylor polynomial of degree five.
//!
//! The sixth derivative of log Φ is bounded on the whole line, so by Lagrange's remainder a row's fall is its
//! polynomial plus ξδ⁶, for some ξ in [`SIXTH`]. That holds at any distance from the mode. The terms above
//! the square are small, so they are summed in single precision, and the limits allow for its rounding.

use super::data_seconds;
use super::peak::{Ellipsoid, Laplace};
use super::squeeze::{quadratic_forms, Squeeze};
use crate::error::Result;
use crate::limits::FLOP;
use crate::linalg::{self, column, view, view_mut, Matrix, View};
use crate::normal::{interval, log_cdf_in_place};
use crate::simd::{add_scaled, on_vectors};
use crate::work;

/// The range of the sixth derivative of −log Φ over 6!, rounded outwards. Its ends are at 1.949 and 0.599.
pub const SIXTH: (f64, f64) = (-6.2e-4, 3.8e-4);
/// Bounds on the size of the coefficients of δ³ to δ⁶.
pub const GREATEST: [f64; 4] = [0.05, 0.008, 0.0021, 6.2e-4];
/// The rows whose terms are summed in single precision before they join a total.
const TILE: usize = 128;
/// The entries of a row besides its design: three coefficients and its weight.
const EXTRA: usize = 4;

/// A row that is computed exactly.
struct ExactRow {
    /// aᵢ.
    design: Vec<f64>,
    t: f64,
    width: f64,
    weight: f64,
    log_mass: f64,
}

/// The squeeze.
pub struct RowSqueeze {
    /// Four rows at a time: the entries of their aᵢ, and then their weights times each coefficient and times 1.
    polynomials: Vec<[f32; 4]>,
    /// Intervals, and the rows that move so far that their remainders would leave many tests open.
    exact: Vec<ExactRow>,
    /// The gradient and the curvature at the mode, without those of the exact rows.
    slope: Vec<f64>,
    curvature: Matrix,
    /// What multiplies |u|³ to |u|⁶ in a bound on the rounding.
    rounding: [f64; 4],
}

on_vectors! {
    /// Adds each proposal's terms of degree three to five to `terms`, and its Σ weight · δ⁶ to `sixths`.
    fn sum_terms<'a, S>(simd, rows: &'a [[f32; 4]], white: View<'a>, terms: &'a mut [f64], sixths: &'a mut [f64]) {
        let (dim, lanes, zero) = (white.ncols(), 2 * S::F32_LANES, simd.splat_f32s(0.0));
        let (mut packed, mut totals) = (vec![0f32; lanes * dim], vec![0f32; 2 * lanes]);
        for some in work::pieces(0..white.nrows(), lanes).take_while(|_| work::check().is_ok()) {
            for (j, packed) in packed.chunks_exact_mut(lanes).enumerate() {
                for (packed, &entry) in packed.iter_mut().zip(&column(white, j)[some.clone()]) {
                    *packed = entry as f32;
                }
            }
            let points = pulp::as_arrays::<2, _>(S::as_simd_f32s(&packed).0).0;
            for tile in rows.chunks(TILE / 4 * (dim + EXTRA)) {
                let mut sums = [zero; 4];
                for four in tile.chunks_exact(dim + EXTRA) {
                    let (design, extra) = four.split_at(dim);
                    let mut moves = [[zero; 2]; 4];
                    for (entries, u) in design.iter().zip(points) {
                        for (moves, &entry) in moves.iter_mut().zip(entries) {
                            let entry = simd.splat_f32s(entry);
                            moves[0] = simd.mul_add_e_f32s(entry, u[0], moves[0]);
                            moves[1] = simd.mul_add_e_f32s(entry, u[1], moves[1]);
                        }
                    }
                    for (r, moves) in moves.into_iter().enumerate() {
                        let (third, fourth) = (simd.splat_f32s(extra[0][r]), simd.splat_f32s(extra[1][r]));
                        let (fifth, weight) = (simd.splat_f32s(extra[2][r]), simd.splat_f32s(extra[3][r]));
                        for (v, x) in moves.into_iter().enumerate() {
                            let cube = simd.mul_f32s(simd.mul_f32s(x, x), x);
                            let rest = simd.mul_add_e_f32s(simd.mul_add_e_f32s(fifth, x, fourth), x, third);
                            sums[v] = simd.mul_add_e_f32s(cube, rest, sums[v]);
                            sums[2 + v] = simd.mul_add_e_f32s(simd.mul_f32s(cube, weight), cube, sums[2 + v]);
                        }
                    }
                }
                S::as_mut_simd_f32s(&mut totals).0.copy_from_slice(&sums);
                for (all, totals) in [&mut *terms, &mut *sixths].into_iter().zip(totals.chunks_exact(lanes)) {
                    for (sum, &total) in all[some.clone()].iter_mut().zip(totals) {
                        *sum += f64::from(total);
                    }
                }
            }
        }
    }
}

impl RowSqueeze {
    /// The nominal seconds for one proposal, if all these rows have polynomials.
    pub fn least_seconds(rows: f64, dim: f64) -> f64 {
        0.7 * rows * (dim + 8.0) * FLOP + 2.0 * dim * dim * FLOP
    }

    /// Whether a row's remainder would send more proposals to the data than its exact value costs. The limits
    /// are about 0.001 · weight · δ⁶ apart, and δ⁶ has a mean near 15|a|⁶.
    fn is_long(weight: f64, length: f64, rows: usize) -> bool {
        0.006 * weight * length.powi(6) * rows as f64 > 1.0
    }

    /// The squeeze in this `metric`, unless so many rows would be exact that it would save little.
    pub(super) fn new(peak: &Laplace, metric: &Ellipsoid) -> Result<Option<RowSqueeze>> {
        let (weights, (count, dim)) = (&peak.model.factors.weight, peak.gaussian.design.shape());
        let is_exact = |i: usize| {
            let (rows, k) = peak.row(i);
            // Beside a larger weight, single precision's underflow would matter.
            !rows.is_expandable(k)
                || weights[i] > 1e12
                || RowSqueeze::is_long(weights[i], metric.lengths[i], count)
        };
        let are_exact: Vec<bool> = (0..count).map(is_exact).collect();
        let expanded = are_exact.iter().filter(|&&is_exact| !is_exact).count();
        if 2 * expanded <= count {
            return Ok(None);
        }
        let mut polynomials = vec![[0f32; 4]; expanded.div_ceil(4) * (dim + EXTRA)];
        let mut slope = linalg::times(view(&metric.whiten), &peak.slope);
        let (mut exact, mut curvatures, mut powers) = (Vec::new(), vec![0.0; count], [0.0; 4]);
        for tile in work::pieces(0..count, 512) {
            work::check()?;
            let mut white = linalg::zeros(dim, tile.len());
            let design = peak.gaussian.design.subrows(tile.start, tile.len());
            linalg::assign_product(view_mut(&mut white), view(&metric.whiten), design.transpose());
            for (i, white) in tile.zip(white.as_slice().chunks_exact(dim)) {
                let ((rows, k), weight) = (peak.row(i), weights[i]);
                let design = white.iter().map(|entry| entry * peak.rate[i]);
                if are_exact[i] {
                    let design: Vec<f64> = design.collect();
                    add_scaled(&mut slope, -weight * rows.at.mean[k], &design);
                    let (t, width, log_mass) = (rows.t[k], rows.width[k], rows.at.log_mass[k]);
                    exact.push(ExactRow { design, t, width, weight, log_mass });
                    continue;
                }
                let place = i - exact.len();
                let four = &mut polynomials[place / 4 * (dim + EXTRA)..][..dim + EXTRA];
                // Numbers that are nearly too small for single precision would be slow in it.
                let extra = rows.taylor(k).map(|c| if c.abs() < 1e-15 { 0.0 } else { weight * c });
                for (slot, entry) in four.iter_mut().zip(design.chain(extra).chain([weight])) {
                    slot[place % 4] = entry as f32;
                }
                curvatures[i] = rows.at.shrink[k];
                let mut power = weight * metric.lengths[i].powi(2);
                for sum in &mut powers {
                    power *= metric.lengths[i];
                    *sum += power;
                }
            }
        }
        // δ is off by at most dim + 2 roundings of |a||u|, its sixth power by six times that, and a sum by one
        // more for each term. The machine's epsilon is two roundings.
        let relative = f64::from(f32::EPSILON) * (6 * (dim + 4) + TILE) as f64;
        let rounding = std::array::from_fn(|k| relative * GREATEST[k] * powers[k]);
        let curvature = metric.whitened(&peak.matrix(curvatures));
        Ok(Some(RowSqueeze { polynomials, exact, slope, curvature, rounding }))
    }
}

impl Squeeze for RowSqueeze {
    fn limits(&self, white: View, radii: &[f64]) -> Vec<Option<(f64, f64)>> {
        let (mut falls, mut sixths) = (linalg::times(white, &self.slope), vec![0.0; radii.len()]);
        for (fall, square) in falls.iter_mut().zip(quadratic_forms(white, &self.curvature)) {
            *fall = 0.5 * square - *fall;
        }
        sum_terms(&self.polynomials, white, &mut falls, &mut sixths);
        let mut logs = vec![0.0; radii.len()];
        for row in self.exact.iter().take_while(|_| work::check().is_ok()) {
            linalg::times_into(&mut logs, white, &row.design);
            logs.iter_mut().for_each(|moved| *moved += row.t);
            if row.width.is_finite() {
                logs.iter_mut().for_each(|t| *t = interval(-*t, row.width).log_mass);
            } else {
                log_cdf_in_place(&mut logs);
            }
            for (fall, log) in falls.iter_mut().zip(&logs) {
                *fall += row.weight * (row.log_mass - log);
            }
        }
        let limits = |((fall, sixth), radius): ((&f64, &f64), &f64)| {
            let slack =
                self.rounding.iter().rev().fold(0.0, |sum, c| sum * radius + c) * radius.powi(3);
            let (low, high) = (fall + SIXTH.0 * sixth - slack, fall + SIXTH.1 * sixth + slack);
            (low + high).is_finite().then_some((low, high))
        };
        falls.iter().zip(&sixths).zip(radii).map(limits).collect()
    }

    fn seconds(&self) -> f64 {
        let dim = self.slope.len();
        let rows = 4 * self.polynomials.len() / (dim + EXTRA);
        RowSqueeze::least_seconds(rows as f64, dim as f64)
            + data_seconds(self.exact.len() as f64, dim as f64)
    }
}

//! Products with a matrix of few columns, read in place.
//!
//! A general product first copies its operands into panels. With few columns that copy costs as much as
//! the arithmetic, and most of each panel is padding.

use crate::linalg::{column, column_mut, View, ViewMut};
use crate::simd::on_vectors;
use pulp::Simd;

/// The `N` columns from `first` on. The matrix's last column fills any places past its end.
#[inline(always)]
pub fn columns_from<const N: usize>(matrix: View<'_>, first: usize) -> [&[f64]; N] {
    let mut columns: [&[f64]; N] = [&[]; N];
    for (k, slot) in columns.iter_mut().enumerate() {
        *slot = column(matrix, (first + k).min(matrix.ncols() - 1));
    }
    columns
}

/// Σ weight · left[a] · right[b] over the rows, for each pair of columns.
#[inline(always)]
fn weighted_dots<S: Simd>(
    simd: S,
    left: [&[f64]; 3],
    right: [&[f64]; 3],
    weights: &[f64],
) -> [[S::f64s; 3]; 3] {
    let zero = simd.splat_f64s(0.0);
    let (mut sums, (whole, rest)) = ([[zero; 3]; 3], S::as_simd_f64s(weights));
    let mut vectors = [[whole; 3]; 2];
    for k in 0..3 {
        vectors[0][k] = &S::as_simd_f64s(left[k]).0[..whole.len()];
        vectors[1][k] = &S::as_simd_f64s(right[k]).0[..whole.len()];
    }
    for (i, &weight) in whole.iter().enumerate() {
        for (sums, left) in sums.iter_mut().zip(vectors[0]) {
            let weighted = simd.mul_f64s(weight, left[i]);
            for (sum, right) in sums.iter_mut().zip(vectors[1]) {
                *sum = simd.mul_add_e_f64s(weighted, right[i], *sum);
            }
        }
    }
    if !rest.is_empty() {
        let (done, weight) = (weights.len() - rest.len(), simd.partial_load_f64s(rest));
        for (sums, left) in sums.iter_mut().zip(left) {
            let weighted = simd.mul_f64s(weight, simd.partial_load_f64s(&left[done..]));
            for (sum, right) in sums.iter_mut().zip(right) {
                *sum = simd.mul_add_e_f64s(weighted, simd.partial_load_f64s(&right[done..]), *sum);
            }
        }
    }
    sums
}

on_vectors! {
    /// Adds tallᵀ · diag(weights) · tall to the lower triangle of `gram`, and to some entries above it.
    pub fn add_gram<'a, S>(simd, gram: &'a mut [f64], tall: View<'a>, weights: &'a [f64]) {
        let cols = tall.ncols();
        for j in (0..cols).step_by(3) {
            let left = columns_from(tall, j);
            for i in (j..cols).step_by(3) {
                let sums = weighted_dots(simd, left, columns_from(tall, i), weights);
                for (j, sums) in (j..cols).zip(sums) {
                    for (i, sum) in (i..cols).zip(sums) {
                        gram[j * cols + i] += simd.reduce_sum_f64s(sum);
                    }
                }
            }
        }
    }
}

/// The dot products of `x` with four columns of its length.
#[inline(always)]
pub fn four_dots<S: Simd>(simd: S, columns: [&[f64]; 4], x: &[f64]) -> [f64; 4] {
    let (whole, rest) = S::as_simd_f64s(x);
    let (mut sums, mut vectors) = ([simd.splat_f64s(0.0); 4], [whole; 4]);
    for (vectors, column) in vectors.iter_mut().zip(columns) {
        *vectors = &S::as_simd_f64s(column).0[..whole.len()];
    }
    for (i, &x) in whole.iter().enumerate() {
        for (sum, column) in sums.iter_mut().zip(vectors) {
            *sum = simd.mul_add_e_f64s(x, column[i], *sum);
        }
    }
    let (mut dots, done, last) = ([0.0; 4], x.len() - rest.len(), simd.partial_load_f64s(rest));
    for ((dot, sum), column) in dots.iter_mut().zip(sums).zip(columns) {
        let entries = simd.partial_load_f64s(&column[done..]);
        *dot = simd.reduce_sum_f64s(simd.mul_add_e_f64s(last, entries, sum));
    }
    dots
}

on_vectors! {
    /// out = tallᵀ · x.
    pub fn column_dots<'a, S>(simd, out: &'a mut [f64], tall: View<'a>, x: &'a [f64]) {
        for (group, out) in out.chunks_mut(4).enumerate() {
            for (out, dot) in out.iter_mut().zip(four_dots(simd, columns_from(tall, 4 * group), x)) {
                *out = dot;
            }
        }
    }
}

/// A lower triangle in the order in which it is read: for each four rows, their columns up to the diagonal.
pub fn in_fours(lower: View) -> Vec<[f64; 4]> {
    let size = lower.nrows();
    let mut fours = Vec::with_capacity((size + 4) * (size + 4) / 8);
    for i in (0..size).step_by(4) {
        for j in 0..size.min(i + 4) {
            let entry = |k: usize| if j <= i + k && i + k < size { lower[(i + k, j)] } else { 0.0 };
            fours.push([entry(0), entry(1), entry(2), entry(3)]);
        }
    }
    fours
}

/// Copies a `run` of rows into `packed`, which has two vectors for each column.
#[inline(always)]
fn pack_rows<S: Simd>(packed: &mut [f64], tall: View, run: usize) {
    let lanes = 2 * S::F64_LANES;
    for (j, slot) in packed.chunks_exact_mut(lanes).enumerate() {
        let entries = &column(tall, j)[run * lanes..];
        match entries.get(..lanes) {
            Some(entries) => slot.copy_from_slice(entries),
            None => slot[..entries.len()].copy_from_slice(entries),
        }
    }
}

/// The products of some packed `rows` with `four` rows of a triangle.
#[inline(always)]
fn four_products<S: Simd>(simd: S, four: &[[f64; 4]], rows: &[[S::f64s; 2]]) -> [[S::f64s; 2]; 4] {
    let mut sums = [[simd.splat_f64s(0.0); 2]; 4];
    for (entries, x) in four.iter().zip(rows) {
        for (sums, &entry) in sums.iter_mut().zip(entries) {
            let entry = simd.splat_f64s(entry);
            sums[0] = simd.mul_add_e_f64s(entry, x[0], sums[0]);
            sums[1] = simd.mul_add_e_f64s(entry, x[1], sums[1]);
        }
    }
    sums
}

on_vectors! {
    /// Writes the squared length of each row of tall · lowerᵀ, given `lower` [`in_fours`].
    pub fn squared_norms<'a, S>(simd, norms: &'a mut [f64], tall: View<'a>, lower: &'a [[f64; 4]]) {
        let (cols, lanes) = (tall.ncols(), 2 * S::F64_LANES);
        let (mut packed, mut totals) = (vec![0.0; lanes * cols], vec![0.0; lanes]);
        for (run, norms) in norms.chunks_mut(lanes).enumerate() {
            pack_rows::<S>(&mut packed, tall, run);
            let rows = pulp::as_arrays::<2, _>(S::as_simd_f64s(&packed).0).0;
            let (mut squares, mut left) = ([simd.splat_f64s(0.0); 2], lower);
            for i in (0..cols).step_by(4) {
                let (four, later) = left.split_at(cols.min(i + 4));
                for [a, b] in four_products(simd, four, rows) {
                    squares[0] = simd.mul_add_e_f64s(a, a, squares[0]);
                    squares[1] = simd.mul_add_e_f64s(b, b, squares[1]);
                }
                left = later;
            }
            S::as_mut_simd_f64s(&mut totals).0.copy_from_slice(&squares);
            match norms.get_mut(..lanes) {
                Some(norms) => norms.copy_from_slice(&totals[..lanes]),
                None => norms.copy_from_slice(&totals[..norms.len()]),
            }
        }
    }
}

on_vectors! {
    /// tall ← tall · lower⁻ᵀ, given `lower` [`in_fours`].
    pub fn solve_rows<'a, S>(simd, tall: ViewMut<'a>, lower: &'a [[f64; 4]]) {
        let (mut tall, lanes) = (tall, 2 * S::F64_LANES);
        let (cols, mut packed) = (tall.ncols(), vec![0.0; lanes * tall.ncols()]);
        for run in 0..tall.nrows().div_ceil(lanes) {
            pack_rows::<S>(&mut packed, tall.as_ref(), run);
            let rows = pulp::as_arrays_mut::<2, _>(S::as_mut_simd_f64s(&mut packed).0).0;
            let mut left = lower;
            for i in (0..cols).step_by(4) {
                let (four, later) = left.split_at(cols.min(i + 4));
                let mut known = four_products(simd, &four[..i], rows);
                for k in 0..4 {
                    let (Some(entries), Some(x)) = (four.get(i + k), rows.get_mut(i + k)) else { break };
                    let rate = simd.splat_f64s(entries[k].recip());
                    for v in 0..2 {
                        x[v] = simd.mul_f64s(simd.sub_f64s(x[v], known[k][v]), rate);
                        for below in k + 1..4 {
                            let entry = simd.splat_f64s(entries[below]);
                            known[below][v] = simd.mul_add_e_f64s(entry, x[v], known[below][v]);
                        }
                    }
                }
                left = later;
            }
            for (j, solved) in packed.chunks_exact(lanes).enumerate() {
                let entries = &mut column_mut(&mut tall, j)[run * lanes..];
                match entries.get_mut(..lanes) {
                    Some(entries) => entries.copy_from_slice(solved),
                    None => entries.copy_from_slice(&solved[..entries.len()]),
                }
            }
        }
    }
}

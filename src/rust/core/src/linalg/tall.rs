//! Sums and products over the rows of a tall matrix, in tiles that stay in cache.

pub(super) mod kernels;

use super::{
    add_lower_product, assign_times_lower_transpose, column, mirror, outer_square, view_mut,
    view_mut_of, view_of, zeros, Matrix, View, SHARED_WORK,
};
use crate::simd::{add_products, fma, kernel, products};
use crate::work;

/// The most columns for which [`kernels`] beat general products, in a cross-product and in rows' norms.
const FEW_IN_GRAM: usize = 56;
const FEW_IN_NORMS: usize = 128;

/// How many rows of a tall matrix with `cols` columns to treat at once, so that they stay in cache.
pub(super) fn tile_rows(cols: usize) -> usize {
    (16_384 / cols.max(1)).clamp(128, 2048).next_multiple_of(16)
}

/// Sums `f(rows)` over pieces of a tall matrix's rows. There are few pieces, summed in order.
pub(super) fn sum_over_rows(
    tall: View,
    least: usize,
    f: impl Fn(std::ops::Range<usize>) -> Matrix + Sync + Send,
) -> Matrix {
    let size = tall.nrows().div_ceil(16).max(least).next_multiple_of(16);
    if tall.nrows() <= size {
        return f(0..tall.nrows());
    }
    work::map(work::pieces(0..tall.nrows(), size), &f)
        .into_iter()
        .reduce(|sum, term| sum + term)
        .expect("there are pieces")
}

/// tallᵀ · diag(weights) · tall.
pub fn weighted_gram(tall: View, weights: &[f64]) -> Matrix {
    let cols = tall.ncols();
    let mut gram = sum_over_rows(tall, (SHARED_WORK / (cols * cols + 1)).max(8 * cols), |rows| {
        let mut sum = zeros(cols, cols);
        let mut scaled = Vec::new();
        for tile in work::pieces(rows, tile_rows(cols)).take_while(|_| work::check().is_ok()) {
            let part = tall.subrows(tile.start, tile.len());
            if cols <= FEW_IN_GRAM {
                kernels::add_gram(sum.as_mut_slice(), part, &weights[tile]);
                continue;
            }
            scaled.resize(tile.len() * cols, 0.0);
            for (j, target) in scaled.chunks_exact_mut(tile.len()).take(cols).enumerate() {
                products(target, column(part, j), &weights[tile.clone()]);
            }
            add_lower_product(
                view_mut(&mut sum),
                1.0,
                part.transpose(),
                view_of(&scaled, tile.len(), cols),
            );
        }
        sum
    });
    mirror(&mut gram);
    gram
}

/// How many rows of a matrix with `cols` columns are worth a thread in a product with a vector.
pub(super) fn shared_rows(cols: usize) -> usize {
    (SHARED_WORK / 8 / cols.max(1)).max(512).next_multiple_of(16)
}

kernel! {
    /// out = matrix · x, four columns at a time so that `out` is stored a quarter as often.
    fn combine_columns<F>(out: &mut [f64], matrix: View<'_>, x: &[f64]) {
        out.fill(0.0);
        let (groups, rest) = pulp::as_arrays::<4, _>(x);
        for (g, x) in groups.iter().enumerate() {
            let [a, b, c, d] = kernels::columns_from(matrix, 4 * g);
            for ((((out, &a), &b), &c), &d) in out.iter_mut().zip(a).zip(b).zip(c).zip(d) {
                *out = fma::<F>(x[0], a, fma::<F>(x[1], b, fma::<F>(x[2], c, fma::<F>(x[3], d, *out))));
            }
        }
        for (k, &factor) in rest.iter().enumerate() {
            for (out, &a) in out.iter_mut().zip(column(matrix, 4 * groups.len() + k)) {
                *out = fma::<F>(factor, a, *out);
            }
        }
    }
}

/// out = matrix · x, for contiguous columns.
pub fn times_into(out: &mut [f64], matrix: View, x: &[f64]) {
    let size = shared_rows(x.len());
    let fill = |(i, piece): (usize, &mut [f64])| {
        for (k, tile) in piece.chunks_mut(2048).enumerate() {
            combine_columns(tile, matrix.subrows(i * size + k * 2048, tile.len()), x);
        }
    };
    if out.len() <= size {
        fill((0, out));
    } else {
        work::map(out.chunks_mut(size).enumerate(), fill);
    }
}

/// matrix · x, for contiguous columns.
pub fn times(matrix: View, x: &[f64]) -> Vec<f64> {
    let mut result = vec![0.0; matrix.nrows()];
    times_into(&mut result, matrix, x);
    result
}

/// matrixᵀ · x, for contiguous columns.
pub fn transpose_times(matrix: View, x: &[f64]) -> Vec<f64> {
    let sum = sum_over_rows(matrix, shared_rows(matrix.ncols()), |rows| {
        let part = matrix.subrows(rows.start, rows.len());
        let mut dots = zeros(matrix.ncols(), 1);
        kernels::column_dots(dots.as_mut_slice(), part, &x[rows]);
        dots
    });
    sum.data.into()
}

/// The squared length of each row of tall · lowerᵀ, which is never held whole.
pub fn row_norms_after(tall: View, lower: View) -> Vec<f64> {
    let cols = tall.ncols();
    let mut norms = vec![0.0; tall.nrows()];
    let size =
        (SHARED_WORK / (cols * cols + 1)).clamp(1, 1 << 14).next_multiple_of(tile_rows(cols));
    if cols <= FEW_IN_NORMS {
        let lower = kernels::in_fours(lower);
        work::map(norms.chunks_mut(size).enumerate(), |(i, piece)| {
            let part = tall.subrows(i * size, piece.len());
            work::check().map(|()| kernels::squared_norms(piece, part, &lower))
        });
        return norms;
    }
    work::map(norms.chunks_mut(size).enumerate(), |(i, piece)| {
        let mut turned = vec![0.0; tile_rows(cols).min(piece.len()) * cols];
        for (k, tile) in
            piece.chunks_mut(tile_rows(cols)).enumerate().take_while(|_| work::check().is_ok())
        {
            let part = tall.subrows(i * size + k * tile_rows(cols), tile.len());
            assign_times_lower_transpose(view_mut_of(&mut turned, tile.len(), cols), part, lower);
            turned
                .chunks_exact(tile.len())
                .take(cols)
                .for_each(|values| add_products(tile, values, values));
        }
    });
    norms
}

/// The dot product of each row of `a` with the same row of `b`.
pub fn row_dots(a: View, b: View) -> Vec<f64> {
    let mut dots = vec![0.0; a.nrows()];
    (0..a.ncols()).for_each(|j| add_products(&mut dots, column(a, j), column(b, j)));
    dots
}

/// [`outer_square`] of a matrix with many more columns than rows, which threads share by columns.
pub fn wide_outer_square(rows: View) -> Matrix {
    let least =
        (SHARED_WORK / (rows.nrows().pow(2) + 1)).max(rows.nrows()).max(rows.ncols().div_ceil(4));
    sum_over_rows(rows.transpose(), least, |columns| {
        outer_square(rows.subcols(columns.start, columns.len()))
    })
}

/// The cross-product of a tall matrix's columns about `centres`.
pub fn centred_gram(tall: View, centres: &[f64]) -> Matrix {
    let cols = tall.ncols();
    let ones = vec![1.0; tile_rows(cols).min(tall.nrows())];
    let mut gram = sum_over_rows(tall, (SHARED_WORK / (cols * cols + 1)).max(8 * cols), |rows| {
        let (mut sum, mut entries) = (zeros(cols, cols), Vec::with_capacity(ones.len() * cols));
        for tile in work::pieces(rows, tile_rows(cols)).take_while(|_| work::check().is_ok()) {
            entries.clear();
            for (j, centre) in centres[..cols].iter().enumerate() {
                entries.extend(column(tall, j)[tile.clone()].iter().map(|x| x - centre));
            }
            let centred = view_of(&entries, tile.len(), cols);
            if cols <= FEW_IN_GRAM {
                kernels::add_gram(sum.as_mut_slice(), centred, &ones[..tile.len()]);
            } else {
                add_lower_product(view_mut(&mut sum), 1.0, centred.transpose(), centred);
            }
        }
        sum
    });
    mirror(&mut gram);
    gram
}

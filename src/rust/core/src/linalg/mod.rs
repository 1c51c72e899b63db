//! Large products, factorisations and solves. This is the only module that names faer.
//!
//! Matrices are nalgebra's, and faer works on views of their memory. faer always runs on one
//! thread; large operations are cut here into panels whose size does not depend on the thread count.
//! Once a job is interrupted, panels are skipped: its results are discarded anyway.

mod factor;
#[cfg(test)]
mod tests;

pub use factor::{eigenvalues, pivoted_root, Cholesky};

use crate::simd::{add_products, dot, fma, kernel, products};
use crate::work;
use faer::linalg::matmul::triangular::{self, BlockStructure};
use faer::reborrow::ReborrowMut;
use faer::{Accum, Par};

/// A dense matrix, stored by columns.
pub type Matrix = nalgebra::DMatrix<f64>;
/// A dense vector.
pub type Vector = nalgebra::DVector<f64>;
/// A borrowed matrix, or part of one.
pub type View<'a> = faer::MatRef<'a, f64>;
/// A mutably borrowed matrix, or part of one.
pub type ViewMut<'a> = faer::MatMut<'a, f64>;

/// Operations below this many multiplications are not worth sharing between threads.
const SHARED_WORK: usize = 1 << 21;

/// Borrows a matrix.
pub fn view(matrix: &Matrix) -> View<'_> {
    view_of(matrix.as_slice(), matrix.nrows(), matrix.ncols())
}

/// Borrows a matrix mutably.
pub fn view_mut(matrix: &mut Matrix) -> ViewMut<'_> {
    let (rows, cols) = matrix.shape();
    view_mut_of(matrix.as_mut_slice(), rows, cols)
}

/// Reads the start of a slice as a matrix stored by columns.
pub fn view_of(values: &[f64], rows: usize, cols: usize) -> View<'_> {
    View::from_column_major_slice(&values[..rows * cols], rows, cols)
}

/// [`view_of`], mutably.
pub fn view_mut_of(values: &mut [f64], rows: usize, cols: usize) -> ViewMut<'_> {
    ViewMut::from_column_major_slice_mut(&mut values[..rows * cols], rows, cols)
}

/// A matrix of zeros whose pages are not touched until they are used.
pub fn zeros(rows: usize, cols: usize) -> Matrix {
    Matrix::from_vec(rows, cols, vec![0.0; rows * cols])
}

/// Copies a view.
pub fn owned(from: View) -> Matrix {
    let mut copy = zeros(from.nrows(), from.ncols());
    view_mut(&mut copy).copy_from(from);
    copy
}

/// Column `j` of a view whose columns are contiguous.
pub fn column(of: View<'_>, j: usize) -> &[f64] {
    if of.nrows() == 0 {
        return &[];
    }
    of.col(j).try_as_col_major().expect("columns are contiguous").as_slice()
}

/// [`column`], mutably.
pub fn column_mut<'a>(of: &'a mut ViewMut<'_>, j: usize) -> &'a mut [f64] {
    if of.nrows() == 0 {
        return &mut [];
    }
    of.rb_mut().col_mut(j).try_as_col_major_mut().expect("columns are contiguous").as_slice_mut()
}

/// A shorter borrow of a mutable view.
pub fn reborrow<'a>(of: &'a mut ViewMut<'_>) -> ViewMut<'a> {
    of.rb_mut()
}

/// Cuts a view into consecutive groups of rows of the given lengths.
pub fn split_rows<'a>(
    mut rest: ViewMut<'a>,
    lengths: impl IntoIterator<Item = usize>,
) -> Vec<ViewMut<'a>> {
    let mut parts = Vec::new();
    for length in lengths {
        let (head, tail) = rest.split_at_row_mut(length);
        parts.push(head);
        rest = tail;
    }
    parts
}

/// Calls `f(first_row, panel)` on panels of rows, given the multiplications that one row costs.
fn by_panels(target: ViewMut, per_row: usize, f: impl Fn(usize, ViewMut) + Sync + Send) {
    let rows = target.nrows();
    if rows * per_row < SHARED_WORK || rows < 64 {
        return f(0, target);
    }
    let size = rows.div_ceil(2).min((SHARED_WORK / per_row).max(384)).next_multiple_of(16);
    let panels = split_rows(target, work::pieces(0..rows, size).map(|piece| piece.len()));
    work::map(panels.into_iter().enumerate(), |(i, panel)| {
        work::check().map(|()| f(i * size, panel))
    });
}

fn accumulate(target: ViewMut, mode: Accum, factor: f64, left: View, right: View) {
    if target.ncols() > target.nrows() {
        return accumulate(
            target.transpose_mut(),
            mode,
            factor,
            right.transpose(),
            left.transpose(),
        );
    }
    by_panels(target, right.nrows() * right.ncols(), |first, panel| {
        let left = left.subrows(first, panel.nrows());
        faer::linalg::matmul::matmul(panel, mode, left, right, factor, Par::Seq);
    });
}

/// target = left · right.
pub fn assign_product(target: ViewMut, left: View, right: View) {
    accumulate(target, Accum::Replace, 1.0, left, right);
}

/// target += factor · left · right.
pub fn add_product(target: ViewMut, factor: f64, left: View, right: View) {
    accumulate(target, Accum::Add, factor, left, right);
}

/// left · right.
pub fn product(left: View, right: View) -> Matrix {
    let mut result = zeros(left.nrows(), right.ncols());
    assign_product(view_mut(&mut result), left, right);
    result
}

/// target = left · lowerᵀ, reading only the lower triangle of `lower`.
pub fn assign_times_lower_transpose(target: ViewMut, left: View, lower: View) {
    by_panels(target, lower.nrows() * lower.nrows() / 2, |first, panel| {
        let (left, whole) = (left.subrows(first, panel.nrows()), BlockStructure::Rectangular);
        triangular::matmul(
            panel,
            whole,
            Accum::Replace,
            left,
            whole,
            lower.transpose(),
            BlockStructure::TriangularUpper,
            1.0,
            Par::Seq,
        );
    });
}

/// Adds factor · left · right to the lower triangle of `target`, and leaves the rest alone.
pub fn add_lower_product(target: ViewMut, factor: f64, left: View, right: View) {
    by_panels(target, right.nrows() * right.ncols() / 2, |first, panel| {
        let (rows, whole) = (panel.nrows(), BlockStructure::Rectangular);
        let left = left.subrows(first, rows);
        let (before, diagonal) = panel.subcols_mut(0, first + rows).split_at_col_mut(first);
        faer::linalg::matmul::matmul(
            before,
            Accum::Add,
            left,
            right.subcols(0, first),
            factor,
            Par::Seq,
        );
        triangular::matmul(
            diagonal,
            BlockStructure::TriangularLower,
            Accum::Add,
            left,
            whole,
            right.subcols(first, rows),
            whole,
            factor,
            Par::Seq,
        );
    });
}

/// Copies the lower triangle onto the upper one.
pub fn mirror(matrix: &mut Matrix) {
    let n = matrix.nrows();
    let values = matrix.as_mut_slice();
    for tile in work::pieces(0..n, 32) {
        for j in tile.start..n {
            for i in tile.start..tile.end.min(j) {
                values[j * n + i] = values[i * n + j];
            }
        }
    }
}

/// rows · rowsᵀ.
pub fn outer_square(rows: View) -> Matrix {
    let mut result = zeros(rows.nrows(), rows.nrows());
    add_lower_product(view_mut(&mut result), 1.0, rows, rows.transpose());
    mirror(&mut result);
    result
}

/// How many rows of a tall matrix with `cols` columns to treat at once, so that they stay in cache.
pub fn tile_rows(cols: usize) -> usize {
    (16_384 / cols.max(1)).clamp(128, 2048).next_multiple_of(16)
}

/// Sums `f(rows)` over pieces of a tall matrix's rows. There are few pieces, summed in order.
fn sum_over_rows(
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
        let mut scaled = vec![0.0; tile_rows(cols).min(rows.len()) * cols];
        for tile in work::pieces(rows, tile_rows(cols)).take_while(|_| work::check().is_ok()) {
            let part = tall.subrows(tile.start, tile.len());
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
fn shared_rows(cols: usize) -> usize {
    (SHARED_WORK / 8 / cols.max(1)).max(512).next_multiple_of(16)
}

kernel! {
    /// out = matrix · x, four columns at a time so that `out` is stored a quarter as often.
    fn combine_columns<F>(out: &mut [f64], matrix: View<'_>, x: &[f64]) {
        out.fill(0.0);
        let (groups, rest) = x.as_chunks::<4>();
        for (g, x) in groups.iter().enumerate() {
            let [a, b, c, d] = [0, 1, 2, 3].map(|k| column(matrix, 4 * g + k));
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
        Matrix::from_fn(matrix.ncols(), 1, |j, _| dot(column(part, j), &x[rows.clone()]))
    });
    sum.data.into()
}

/// The squared length of each row of tall · lowerᵀ, which is never held whole.
pub fn row_norms_after(tall: View, lower: View) -> Vec<f64> {
    let cols = tall.ncols();
    let mut norms = vec![0.0; tall.nrows()];
    let size =
        (SHARED_WORK / (cols * cols + 1)).clamp(1, 1 << 14).next_multiple_of(tile_rows(cols));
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

/// Adds `row` to every row of a view whose columns are contiguous.
pub fn add_to_rows(mut rows: ViewMut, row: &[f64]) {
    for (j, &value) in row.iter().enumerate() {
        column_mut(&mut rows, j).iter_mut().for_each(|entry| *entry += value);
    }
}

/// [`outer_square`] of a matrix with many more columns than rows, which threads share by columns.
pub fn wide_outer_square(rows: View) -> Matrix {
    let least =
        (SHARED_WORK / (rows.nrows().pow(2) + 1)).max(rows.nrows()).max(rows.ncols().div_ceil(4));
    sum_over_rows(rows.transpose(), least, |columns| {
        outer_square(rows.subcols(columns.start, columns.len()))
    })
}

/// Copies matrices into `target`, one below another.
pub fn stack_into(target: ViewMut, parts: &[Matrix]) {
    split_rows(target, parts.iter().map(Matrix::nrows))
        .into_iter()
        .zip(parts)
        .for_each(|(mut target, part)| target.copy_from(view(part)));
}

/// Calls `f(j, column)` on each contiguous column, in parallel if there is much to do.
pub fn for_each_column(matrix: ViewMut, f: impl Fn(usize, &mut [f64]) + Sync + Send) {
    let per_column = 16 * matrix.nrows();
    by_panels(matrix.transpose_mut(), per_column, |first, panel| {
        let mut panel = panel.transpose_mut();
        (0..panel.ncols()).for_each(|j| f(first + j, column_mut(&mut panel, j)));
    });
}

/// The cross-product of a tall matrix's columns about `centres`.
pub fn centred_gram(tall: View, centres: &[f64]) -> Matrix {
    let cols = tall.ncols();
    let negated: Vec<f64> = centres.iter().map(|centre| -centre).collect();
    let mut gram = sum_over_rows(tall, (SHARED_WORK / (cols * cols + 1)).max(8 * cols), |rows| {
        let mut sum = zeros(cols, cols);
        for tile in work::pieces(rows, tile_rows(cols)).take_while(|_| work::check().is_ok()) {
            let mut centred = owned(tall.subrows(tile.start, tile.len()));
            add_to_rows(view_mut(&mut centred), &negated);
            add_lower_product(view_mut(&mut sum), 1.0, view(&centred).transpose(), view(&centred));
        }
        sum
    });
    mirror(&mut gram);
    gram
}

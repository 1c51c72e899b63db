//! Large products, factorisations and solves. This is the only module that names faer.
//!
//! Matrices are nalgebra's, and faer works on views of their memory. faer always runs on one
//! thread; large operations are cut here into panels whose size does not depend on the thread count.
//! Once a job is interrupted, panels are skipped: its results are discarded anyway.

pub mod arrow;
pub mod batch;
mod batch_matrix;
mod bfgs;
mod factor;
pub mod roots;
mod series;
pub mod sparsity;
pub mod tables;
mod tall;

pub use tall::{
    centred_gram, row_dots, row_norms_after, times, times_into, transpose_times, weighted_gram,
    wide_outer_square,
};
#[cfg(test)]
mod tests;

pub use batch_matrix::BatchMatrix;
pub use bfgs::bfgs_update;
pub use factor::{eigenvalues, pivoted_root, principal_axes, symmetric_map, Cholesky, Pivoted};
pub use series::{Degree, Series};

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

/// Adds `row` to every row of a view whose columns are contiguous.
pub fn add_to_rows(mut rows: ViewMut, row: &[f64]) {
    for (j, &value) in row.iter().enumerate() {
        column_mut(&mut rows, j).iter_mut().for_each(|entry| *entry += value);
    }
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

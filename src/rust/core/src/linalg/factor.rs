//! Cholesky factors and eigenvalues.

use super::tall::kernels::{columns_from, four_dots, in_fours, solve_rows};
use super::{
    add_lower_product, by_panels, mirror, reborrow, view, view_mut, zeros, Matrix, View, ViewMut,
};
use crate::error::{lost, Result};
use crate::simd::{add_scaled, fma, kernel, on_vectors};
use crate::work;
use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::llt::factor::{cholesky_in_place, cholesky_in_place_scratch};
use faer::linalg::triangular_inverse::invert_lower_triangular;
use faer::linalg::triangular_solve::{
    solve_lower_triangular_in_place, solve_upper_triangular_in_place,
};
use faer::reborrow::Reborrow;
use faer::{Par, Side};

/// The width of the panels of a large factorisation.
const PANEL: usize = 256;

/// The lower triangular L with LLᵀ = A.
#[derive(Clone, Debug)]
pub struct Cholesky {
    lower: Matrix,
}

fn factor_in_place(mut matrix: ViewMut) -> Option<()> {
    let n = matrix.nrows();
    let mut memory =
        MemBuffer::new(cholesky_in_place_scratch::<f64>(n, Par::Seq, Default::default()));
    for panel in work::pieces(0..n, if n < 2 * PANEL { n } else { PANEL }) {
        let rest = reborrow(&mut matrix).submatrix_mut(
            panel.start,
            panel.start,
            n - panel.start,
            n - panel.start,
        );
        let (mut head, _, mut below, tail) = rest.split_at_mut(panel.len(), panel.len());
        cholesky_in_place(
            reborrow(&mut head),
            Default::default(),
            Par::Seq,
            MemStack::new(&mut memory),
            Default::default(),
        )
        .ok()?;
        whiten_rows(head.rb(), reborrow(&mut below));
        add_lower_product(tail, -1.0, below.rb(), below.rb().transpose());
    }
    Some(())
}

fn whiten_rows(lower: View, rows: ViewMut) {
    if lower.nrows() <= PANEL && rows.nrows() >= 16 && rows.row_stride() == 1 {
        let fours = in_fours(lower);
        return by_panels(rows, lower.nrows() * lower.nrows() / 2, |_, panel| {
            solve_rows(panel, &fours)
        });
    }
    by_panels(rows, lower.nrows() * lower.nrows() / 2, |_, panel| {
        solve_lower_triangular_in_place(lower, panel.transpose_mut(), Par::Seq)
    });
}

kernel! {
    /// x ← L⁻¹x, four columns at a time.
    fn substitute_forward<F>(lower: View<'_>, x: &mut [f64]) {
        for first in (0..x.len()).step_by(4) {
            let (columns, end) = (columns_from::<4>(lower, first), x.len().min(first + 4));
            let mut solved = [0.0; 4];
            for ((j, column), solved) in (first..end).zip(columns).zip(&mut solved) {
                x[j] *= column[j].recip();
                *solved = -x[j];
                for i in j + 1..end {
                    x[i] = fma::<F>(*solved, column[i], x[i]);
                }
            }
            let [a, b, c, d] = columns;
            let below = a[end..].iter().zip(&b[end..]).zip(&c[end..]).zip(&d[end..]);
            for (x, (((&a, &b), &c), &d)) in x[end..].iter_mut().zip(below) {
                let half = fma::<F>(solved[1], b, fma::<F>(solved[0], a, *x));
                *x = fma::<F>(solved[3], d, fma::<F>(solved[2], c, half));
            }
        }
    }
}

on_vectors! {
    /// x ← L⁻ᵀx, four columns at a time.
    fn substitute_backward<'a, S>(simd, lower: View<'a>, x: &'a mut [f64]) {
        let size = x.len();
        for first in (0..size).step_by(4).rev() {
            let (columns, end) = (columns_from::<4>(lower, first), size.min(first + 4));
            let [a, b, c, d] = columns;
            let below = [&a[end..size], &b[end..size], &c[end..size], &d[end..size]];
            let known = four_dots(simd, below, &x[end..]);
            for j in (first..end).rev() {
                let (column, mut rest) = (columns[j - first], x[j] - known[j - first]);
                for i in (j + 1..end).rev() {
                    rest -= column[i] * x[i];
                }
                x[j] = rest * column[j].recip();
            }
        }
    }
}

impl Cholesky {
    /// Factors the lower triangle of `matrix`. `what` names it if it is not positive definite.
    pub fn new(mut matrix: Matrix, what: &str) -> Result<Cholesky> {
        let n = matrix.nrows();
        let factored = factor_in_place(view_mut(&mut matrix));
        work::check()?;
        if factored.is_none() || !(0..n).all(|i| matrix[(i, i)].is_finite()) {
            return Err(lost(what));
        }
        (1..n).for_each(|j| matrix.as_mut_slice()[j * n..][..j].fill(0.0));
        Ok(Cholesky { lower: matrix })
    }

    /// L, with zeros above the diagonal.
    pub fn lower(&self) -> &Matrix {
        &self.lower
    }

    /// log det L, half that of A.
    pub fn log_det(&self) -> f64 {
        (0..self.lower.nrows()).map(|i| self.lower[(i, i)].ln()).sum()
    }

    /// x ← L⁻¹x.
    pub fn forward(&self, x: &mut [f64]) {
        substitute_forward(view(&self.lower), x);
    }

    /// x ← L⁻ᵀx.
    pub fn backward(&self, x: &mut [f64]) {
        substitute_backward(view(&self.lower), x);
    }

    /// x ← A⁻¹x.
    pub fn solve(&self, x: &mut [f64]) {
        self.forward(x);
        self.backward(x);
    }

    /// [`Self::forward`] on each row: rows ← rows · L⁻ᵀ.
    pub fn forward_rows(&self, rows: ViewMut) {
        whiten_rows(view(&self.lower), rows);
    }

    /// [`Self::backward`] on each row: rows ← rows · L⁻¹.
    pub fn backward_rows(&self, rows: ViewMut) {
        let upper = view(&self.lower).transpose();
        by_panels(rows, upper.nrows() * upper.nrows() / 2, |_, panel| {
            solve_upper_triangular_in_place(upper, panel.transpose_mut(), Par::Seq)
        });
    }

    /// Calls `f(first, panel)` on panels of columns of L⁻¹, cut to the rows from `first` on.
    pub fn inverse_panels<T: Send>(
        &self,
        f: impl Fn(usize, View) -> T + Sync + Send,
    ) -> Result<Vec<T>> {
        let n = self.lower.nrows();
        work::try_map(work::pieces(0..n, if n < PANEL { n } else { PANEL / 2 }), |at| {
            let rest = n - at.start;
            let lower = view(&self.lower).submatrix(at.start, at.start, rest, rest);
            let mut panel = zeros(rest, at.len());
            if rest == at.len() {
                invert_lower_triangular(view_mut(&mut panel), lower, Par::Seq);
            } else {
                panel.fill_diagonal(1.0);
                solve_lower_triangular_in_place(lower, view_mut(&mut panel), Par::Seq);
            }
            Ok(f(at.start, view(&panel)))
        })
    }

    /// L⁻¹.
    pub fn inverse_factor(&self) -> Result<Matrix> {
        let n = self.lower.nrows();
        let mut inverse = zeros(n, n);
        if n < PANEL {
            invert_lower_triangular(view_mut(&mut inverse), view(&self.lower), Par::Seq);
            return Ok(inverse);
        }
        for (first, panel) in self.inverse_panels(|first, panel| (first, super::owned(panel)))? {
            view_mut(&mut inverse)
                .submatrix_mut(first, first, panel.nrows(), panel.ncols())
                .copy_from(view(&panel));
        }
        Ok(inverse)
    }

    /// A⁻¹.
    pub fn inverse(&self) -> Result<Matrix> {
        let (n, root) = (self.lower.nrows(), self.inverse_factor()?);
        if n < PANEL {
            return Ok(super::outer_square(view(&root).transpose()));
        }
        // A run of rows, as far as the diagonal, needs only the root's rows from its own on.
        let (mut inverse, runs) = (zeros(n, n), || work::pieces(0..n, PANEL / 2));
        let parts = super::split_rows(view_mut(&mut inverse), runs().map(|at| at.len()));
        work::try_map(runs().zip(parts), |(at, part)| {
            let below = view(&root).subrows(at.start, n - at.start);
            let (own, earlier) = (below.subcols(at.start, at.len()), below.subcols(0, at.end));
            super::assign_product(part.subcols_mut(0, at.end), own.transpose(), earlier);
            Ok(())
        })?;
        mirror(&mut inverse);
        Ok(inverse)
    }
}

/// The eigenvalues of a symmetric matrix, in rising order.
pub fn eigenvalues(matrix: &Matrix) -> Result<Vec<f64>> {
    view(matrix).self_adjoint_eigenvalues(Side::Lower).map_err(|_| lost("an eigenvalue problem"))
}

/// The symmetric matrix with the same eigenvectors, and `f` of each eigenvalue.
pub fn symmetric_map(matrix: &Matrix, f: impl Fn(f64) -> f64) -> Result<Matrix> {
    let is_finite = matrix.sum().is_finite();
    let eigen = is_finite.then(|| view(matrix).self_adjoint_eigen(Side::Lower).ok()).flatten();
    let eigen = eigen.ok_or_else(|| lost("an eigenvalue problem"))?;
    let mut scaled = super::owned(eigen.U());
    scaled.column_iter_mut().enumerate().for_each(|(j, mut axis)| axis *= f(eigen.S()[j]));
    Ok(super::product(view(&scaled), eigen.U().transpose()))
}

/// The principal axes of the covariance `root` · `root`ᵀ, in columns, and the sd along each. The
/// singular values of a root keep twice the digits of the covariance's eigenvalues.
pub fn principal_axes(root: &Matrix) -> Result<(Matrix, Vec<f64>)> {
    let svd = view(root).thin_svd().map_err(|_| lost("a singular value problem"))?;
    Ok((super::owned(svd.U()), svd.S().column_vector().iter().copied().collect()))
}

/// A Cholesky factor of a matrix whose rows have been reordered.
pub struct Pivoted {
    /// The factor, with its rows in that order and one column per pivot.
    pub root: Matrix,
    /// The matrix's row at each position.
    pub order: Vec<usize>,
}

impl Pivoted {
    /// The factor with its rows in the matrix's own order.
    pub fn in_own_order(&self) -> Matrix {
        let mut position = vec![0; self.order.len()];
        self.order.iter().enumerate().for_each(|(k, &row)| position[row] = k);
        self.root.select_rows(&position)
    }
}

/// A Cholesky factorisation whose pivots are chosen as it goes, from a full symmetric matrix.
///
/// At each step `choose(order, variances, last)` sees the rows not yet taken, with their variances
/// given those that are and their entries in the latest column of the factor. It returns a position
/// among them, or `None` to stop.
pub fn pivoted_root(
    mut matrix: Matrix,
    mut choose: impl FnMut(&[usize], &[f64], &[f64]) -> Option<usize>,
) -> Result<Pivoted> {
    const WIDTH: usize = 48;
    let n = matrix.nrows();
    let mut order: Vec<usize> = (0..n).collect();
    let mut variances: Vec<f64> = matrix.diagonal().data.into();
    let mut last = vec![0.0; n];
    let mut rank = 0;
    while rank < n {
        let k = rank;
        let Some(pivot) =
            choose(&order[k..], &variances[k..], &last[k..]).map(|position| k + position)
        else {
            break;
        };
        order.swap(k, pivot);
        variances.swap(k, pivot);
        swap_in_lower(&mut matrix, k, pivot);

        // Columns of the current panel have not yet been subtracted from the rest.
        let (done, rest) = matrix.as_mut_slice().split_at_mut(k * n);
        for earlier in done.chunks_exact(n).skip(k / WIDTH * WIDTH) {
            add_scaled(&mut rest[k..n], -earlier[k], &earlier[k..]);
        }
        let sd = variances[k].sqrt();
        rest[..k].fill(0.0);
        rest[k] = sd;
        for i in k + 1..n {
            rest[i] /= sd;
            variances[i] -= rest[i] * rest[i];
        }
        last[k..].copy_from_slice(&rest[k..n]);
        rank += 1;
        if rank % WIDTH == 0 {
            work::check()?;
            let (_, _, below, tail) = view_mut(&mut matrix).split_at_mut(rank, rank);
            let panel = below.rb().subcols(rank - WIDTH, WIDTH);
            add_lower_product(tail, -1.0, panel, panel.transpose());
        }
    }
    Ok(Pivoted { root: matrix.resize_horizontally(rank, 0.0), order })
}

/// Swaps rows and columns k ≤ p of a symmetric matrix of which only the lower triangle is kept.
fn swap_in_lower(matrix: &mut Matrix, k: usize, p: usize) {
    let n = matrix.nrows();
    let values = matrix.as_mut_slice();
    (0..k).for_each(|j| values.swap(j * n + k, j * n + p));
    values.swap(k * n + k, p * n + p);
    (k + 1..p).for_each(|i| values.swap(k * n + i, i * n + p));
    (p + 1..n).for_each(|i| values.swap(k * n + i, p * n + i));
}

impl Cholesky {
    /// A factor already computed.
    pub fn from_lower(lower: Matrix) -> Cholesky {
        Cholesky { lower }
    }

    /// For a semidefinite matrix: [`pivoted_root`] by largest relative variance, until every row has
    /// less than `tolerance` of its own variance left.
    pub fn semidefinite(mut matrix: Matrix, tolerance: f64) -> Result<Pivoted> {
        mirror(&mut matrix);
        let scale = matrix.diagonal();
        pivoted_root(matrix, |order, variances, _| {
            let share =
                |k: usize| if scale[order[k]] > 0.0 { variances[k] / scale[order[k]] } else { 0.0 };
            (0..order.len())
                .rev()
                .max_by(|&a, &b| share(a).total_cmp(&share(b)))
                .filter(|&k| share(k) > tolerance)
        })
    }

    /// R with RRᵀ = `matrix`, which may be singular, in the matrix's own order of rows.
    pub fn root(matrix: Matrix, tolerance: f64) -> Result<Matrix> {
        Ok(Self::semidefinite(matrix, tolerance)?.in_own_order())
    }
}

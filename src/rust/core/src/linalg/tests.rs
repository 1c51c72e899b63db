//! Against nalgebra, at sizes on both sides of each panel, and on one thread against two.

use super::*;
use crate::error::Error;
use crate::simd::under_each;
use crate::testing::{on_threads, Checks, Random};

/// Checks that `job` gives `want` under each instruction set, and the same bits on two threads as on one.
fn agrees(checks: &mut Checks, what: &str, want: &Matrix, job: impl Fn() -> Matrix + Sync) {
    let [one, two] = [1, 2].map(|threads| on_threads(threads, &job));
    checks.matrices(what, &one, want, 1e-11);
    under_each(|| checks.matrices(what, &job(), want, 1e-11));
    checks.holds(format_args!("{what} depends on the threads"), one == two);
}

fn as_column(values: Vec<f64>) -> Matrix {
    Matrix::from_vec(values.len(), 1, values)
}

/// A copy of `start` after `change`.
fn changed(start: &Matrix, change: impl FnOnce(ViewMut)) -> Matrix {
    let mut matrix = start.clone();
    change(view_mut(&mut matrix));
    matrix
}

#[test]
fn products_match() {
    let (mut checks, mut random) = (Checks::default(), Random::new(1));
    for [m, k, n] in
        [[0, 3, 2], [3, 0, 2], [1, 1, 1], [7, 5, 9], [65, 600, 63], [801, 90, 130], [50, 70, 1301]]
    {
        checks.case = format!("{m} × {k} × {n}");
        let (a, b, c) = (random.matrix(m, k), random.matrix(k, n), random.matrix(m, n));
        let (left, right, want) = (view(&a), view(&b), &a * &b);
        agrees(&mut checks, "product", &want, || product(left, right));
        agrees(&mut checks, "assign", &want, || changed(&c, |c| assign_product(c, left, right)));
        agrees(&mut checks, "add", &(&c - &want * 0.5), || {
            changed(&c, |c| add_product(c, -0.5, left, right))
        });
        agrees(&mut checks, "transposed", &want.transpose(), || {
            product(right.transpose(), left.transpose())
        });
    }
}

#[test]
fn symmetric_products_match() {
    let (mut checks, mut random) = (Checks::default(), Random::new(2));
    for [n, k] in [[1, 1], [5, 0], [33, 7], [130, 300], [801, 40], [30, 9001]] {
        checks.case = format!("{n} × {k}");
        let (a, start) = (random.matrix(n, k), random.matrix(n, n));
        let (rows, want) = (view(&a), &a * a.transpose());
        agrees(&mut checks, "outer_square", &want, || outer_square(rows));
        agrees(&mut checks, "wide_outer_square", &want, || wide_outer_square(rows));
        agrees(&mut checks, "add_lower_product", &(&start + want.lower_triangle() * 2.0), || {
            changed(&start, |target| add_lower_product(target, 2.0, rows, rows.transpose()))
        });
    }
}

#[test]
fn operations_on_tall_matrices_match() {
    let (mut checks, mut random) = (Checks::default(), Random::new(3));
    for [n, p] in [[0, 3], [1, 1], [19, 6], [2049, 7], [70_001, 9], [5003, 70], [1300, 150]] {
        checks.case = format!("{n} × {p}");
        let (a, x, w, square) =
            (random.matrix(n, p), random.normals(p), random.normals(n), random.matrix(p, p));
        let (tall, turned) = (view(&a), &a * square.lower_triangle().transpose());
        let by_entry = |f: &dyn Fn(usize, usize) -> f64| Matrix::from_fn(n, p, f);
        let row_sums = |matrix: Matrix| as_column(matrix.column_sum().data.into());
        let (weighted, centred) =
            (by_entry(&|i, j| w[i] * a[(i, j)]), by_entry(&|i, j| a[(i, j)] - x[j]));

        agrees(&mut checks, "weighted_gram", &(a.transpose() * &weighted), || {
            weighted_gram(tall, &w)
        });
        agrees(&mut checks, "centred_gram", &(centred.transpose() * &centred), || {
            centred_gram(tall, &x)
        });
        agrees(&mut checks, "transpose_times", &a.tr_mul(&as_column(w.clone())), || {
            as_column(transpose_times(tall, &w))
        });
        let want = &a * as_column(x.clone());
        agrees(&mut checks, "times", &want, || as_column(times(tall, &x)));
        under_each(|| checks.entries("times", &times(tall, &x), want.as_slice(), 1e-13));
        agrees(&mut checks, "times a triangle", &turned, || {
            changed(&a, |target| assign_times_lower_transpose(target, tall, view(&square)))
        });
        agrees(&mut checks, "row_norms_after", &row_sums(turned.component_mul(&turned)), || {
            as_column(row_norms_after(tall, view(&square)))
        });
        agrees(&mut checks, "row_dots", &row_sums(a.component_mul(&turned)), || {
            as_column(row_dots(tall, view(&turned)))
        });
        agrees(&mut checks, "for_each_column", &centred, || {
            changed(&a, |a| {
                for_each_column(a, |j, values| values.iter_mut().for_each(|v| *v -= x[j]))
            })
        });
    }
}

#[test]
fn cholesky_factors_and_solves_match() {
    let (mut checks, mut random) = (Checks::default(), Random::new(4));
    for n in [1, 2, 31, 255, 257, 511, 530] {
        checks.case = format!("n = {n}");
        let (a, rows) = (random.covariance(n), random.matrix(150, n));
        let lower = a.clone().cholesky().unwrap().l();
        let whiten = lower.solve_lower_triangular(&Matrix::identity(n, n)).unwrap();
        let (factorise, inverse) =
            (|| Cholesky::new(a.lower_triangle(), "A").unwrap(), whiten.transpose() * &whiten);
        agrees(&mut checks, "the factor", &lower, || factorise().lower().clone());

        let factor = factorise();
        checks.close("log_det", factor.log_det(), lower.diagonal().map(f64::ln).sum(), 1e-10);
        agrees(&mut checks, "inverse_factor", &whiten, || factor.inverse_factor().unwrap());
        agrees(&mut checks, "inverse", &inverse, || factor.inverse().unwrap());
        agrees(&mut checks, "forward_rows", &(&rows * whiten.transpose()), || {
            changed(&rows, |rows| factor.forward_rows(rows))
        });
        agrees(&mut checks, "backward_rows", &(&rows * &whiten), || {
            changed(&rows, |rows| factor.backward_rows(rows))
        });
        let mut x = random.matrix(n, 1);
        let want = &inverse * &x;
        factor.solve(x.as_mut_slice());
        checks.matrices("solve", &x, &want, 1e-11);
    }
}

#[test]
fn a_matrix_that_is_not_positive_definite_is_an_error_that_names_it() {
    for (n, bad) in [(3, -1.0), (3, f64::NAN), (3, f64::INFINITY), (530, 0.0), (530, f64::NAN)] {
        let mut matrix = Matrix::identity(n, n);
        matrix[(n - 2, n - 2)] = bad;
        let result = Cholesky::new(matrix, "this matrix");
        assert!(
            matches!(result, Err(Error::Numerical(text)) if text.contains("this matrix")),
            "{bad}"
        );
    }
}

#[test]
fn pivoting_gives_the_factor_of_the_reordered_matrix() {
    let (mut checks, mut random) = (Checks::default(), Random::new(5));
    for n in [1, 5, 48, 49, 97, 400] {
        checks.case = format!("n = {n}");
        let (a, wanted) = (random.covariance(n), random.permutation(n));
        let want = a.select_rows(&wanted).select_columns(&wanted).cholesky().unwrap().l();
        agrees(&mut checks, "pivoted_root", &want, || {
            let next = |rows: &[usize]| rows.iter().position(|&row| row == wanted[n - rows.len()]);
            let Pivoted { root, order } = pivoted_root(a.clone(), |rows, _, _| next(rows)).unwrap();
            assert_eq!(order, wanted);
            root
        });
    }
}

#[test]
fn the_root_of_a_singular_matrix_has_its_rank_in_any_units() {
    let (mut checks, mut random) = (Checks::default(), Random::new(6));
    for [n, rank] in [[4, 0], [6, 1], [60, 48], [200, 101]] {
        checks.case = format!("rank {rank} of {n}");
        let mut columns = random.matrix(n, rank);
        columns.row_mut(1).fill(0.0);
        let (a, units) =
            (&columns * columns.transpose(), Vector::from_fn(n, |_, _| random.scale(8.0)));
        let root = Cholesky::root(a.component_mul(&(&units * units.transpose())), 1e-10).unwrap();
        assert_eq!(root.ncols(), rank);
        let root = Matrix::from_fn(n, rank, |i, j| root[(i, j)] / units[i]);
        checks.matrices("its square", &(&root * root.transpose()), &a, 1e-10);
    }
}

#[test]
fn eigenvalues_match_and_rise() {
    let (mut checks, mut random) = (Checks::default(), Random::new(7));
    for n in [1, 2, 9, 140] {
        let half = random.matrix(n, n);
        let a = &half + half.transpose();
        let mut want: Vec<f64> = a.symmetric_eigenvalues().data.into();
        want.sort_by(f64::total_cmp);
        checks.entries("eigenvalues", &eigenvalues(&a).unwrap(), &want, 1e-12);
    }
}

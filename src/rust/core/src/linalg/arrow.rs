//! Cholesky factors of matrices with a [`Sparsity`]. The rows that every column has go through matrix
//! products.

use super::sparsity::Sparsity;
use super::{add_product, owned, product, view, view_mut, view_mut_of, Cholesky, Matrix};
use crate::error::{lost, Result};
use crate::simd::add_scaled;
use crate::work;
use std::ops::Range;

/// The sparse columns that go through one product.
const RUN: usize = 512;

/// The full rows of a run of sparse columns, from the `values` after the dense block.
fn full_rows(sparsity: &Sparsity, values: &[f64], columns: Range<usize>) -> Matrix {
    let (count, mut all) = (columns.len(), Vec::with_capacity(columns.len() * sparsity.full));
    for end in columns.map(|j| sparsity.span(j).end) {
        all.extend_from_slice(&values[end - sparsity.full..end]);
    }
    Matrix::from_vec(sparsity.full, count, all)
}

/// The lower triangular L with LLᵀ = A.
pub struct Arrow<'a> {
    sparsity: &'a Sparsity,
    values: Vec<f64>,
    dense: Cholesky,
}

impl<'a> Arrow<'a> {
    /// Factors a matrix. `what` names it if it is not positive definite.
    pub fn new(sparsity: &'a Sparsity, mut values: Vec<f64>, what: &str) -> Result<Arrow<'a>> {
        let Sparsity { dense: side, full, .. } = *sparsity;
        let mut below = Vec::new();
        for columns in work::pieces(0..sparsity.sparse(), RUN) {
            work::check()?;
            for j in columns.clone() {
                let column = &mut values[side * side..][sparsity.span(j)];
                if !(column[0] > 0.0 && column[0].is_finite()) {
                    return Err(lost(what));
                }
                let rate = column[0].sqrt().recip();
                column.iter_mut().for_each(|entry| *entry *= rate);
                let rows = &sparsity.rows_of(j)[1..column.len() - full];
                column[1..if rows.is_empty() { 1 } else { rows.len() + 1 + full }]
                    .clone_into(&mut below);
                for (a, &i) in rows.iter().enumerate() {
                    let (own, later) = (below[a], &below[a..]);
                    sparsity.down_column(&rows[a..], |k, place| values[place] -= own * later[k]);
                    let last = values[sparsity.last_rows(i as usize, full)].iter_mut();
                    last.zip(&below[rows.len()..]).for_each(|(entry, other)| *entry -= own * other);
                }
            }
            let (block, rows) = (full_rows(sparsity, &values[side * side..], columns), side - full);
            let corner = view_mut_of(&mut values, side, side).submatrix_mut(rows, rows, full, full);
            add_product(corner, -1.0, view(&block), view(&block).transpose());
        }
        let own = values.split_off(side * side);
        let dense = Cholesky::new(Matrix::from_vec(side, side, values), what)?;
        Ok(Arrow { sparsity, values: own, dense })
    }

    /// A sparse column's diagonal entry, and its other rows and entries.
    #[inline]
    fn sparse_column(&self, j: usize) -> (f64, &[u32], &[f64]) {
        let entries = &self.values[self.sparsity.span(j)];
        (entries[0], &self.sparsity.rows_of(j)[1..], &entries[1..])
    }

    /// Any column's rows and entries, from its diagonal down.
    pub fn column(&self, j: usize) -> Vec<(usize, f64)> {
        let (size, rows) =
            (self.sparsity.size, || self.sparsity.rows_of(j).iter().map(|&i| i as usize));
        match j.checked_sub(self.sparsity.sparse()) {
            Some(k) => {
                (j..size).zip(self.dense.lower().column(k).iter().skip(k).copied()).collect()
            }
            None => rows().zip(self.values[self.sparsity.span(j)].iter().copied()).collect(),
        }
    }

    /// log det L.
    pub fn log_det(&self) -> f64 {
        let mut logs: Vec<f64> =
            (0..self.sparsity.sparse()).map(|j| self.sparse_column(j).0).collect();
        crate::normal::ln_in_place(&mut logs);
        logs.iter().sum::<f64>() + self.dense.log_det()
    }

    /// x ← L⁻¹x.
    pub fn forward(&self, x: &mut [f64]) {
        for j in 0..self.sparsity.sparse() {
            let (pivot, rows, entries) = self.sparse_column(j);
            let own = x[j] / pivot;
            x[j] = own;
            rows.iter().zip(entries).for_each(|(&i, entry)| x[i as usize] -= entry * own);
        }
        self.dense.forward(&mut x[self.sparsity.sparse()..]);
    }

    /// x ← L⁻ᵀx.
    pub fn backward(&self, x: &mut [f64]) {
        self.dense.backward(&mut x[self.sparsity.sparse()..]);
        for j in (0..self.sparsity.sparse()).rev() {
            let (pivot, rows, entries) = self.sparse_column(j);
            let known: f64 =
                rows.iter().zip(entries).map(|(&i, entry)| entry * x[i as usize]).sum();
            x[j] = (x[j] - known) / pivot;
        }
    }

    /// The columns, in rising order, that [`Self::backward`] needs for some `wanted` ones. They include
    /// those, and the whole dense block.
    pub fn reached_from(&self, wanted: impl Iterator<Item = usize>) -> Vec<usize> {
        let (size, sparse) = (self.sparsity.size, self.sparsity.sparse());
        let mut is_reached: Vec<bool> = (0..size).map(|j| j >= sparse).collect();
        wanted.for_each(|j| is_reached[j] = true);
        for j in 0..sparse {
            if is_reached[j] {
                self.sparsity.rows_of(j).iter().for_each(|&i| is_reached[i as usize] = true);
            }
        }
        (0..size).filter(|&j| is_reached[j]).collect()
    }

    /// [`Self::backward`] on each row of a matrix that has only some `columns`, as from
    /// [`Self::reached_from`]. Column j is at `slot(j)`.
    pub fn backward_rows(
        &self,
        all: &mut Matrix,
        columns: impl DoubleEndedIterator<Item = usize>,
        slot: impl Fn(usize) -> usize,
    ) {
        let (count, sparse) = (all.nrows(), self.sparsity.sparse());
        self.dense.backward_rows(view_mut(all).subcols_mut(slot(sparse), self.sparsity.dense));
        for j in columns.rev().filter(|&j| j < sparse) {
            let ((pivot, rows, entries), place) = (self.sparse_column(j), slot(j));
            let (solved, later) = all.as_mut_slice()[place * count..].split_at_mut(count);
            for (&i, entry) in rows.iter().zip(entries) {
                add_scaled(
                    solved,
                    -entry,
                    &later[(slot(i as usize) - place - 1) * count..][..count],
                );
            }
            solved.iter_mut().for_each(|x| *x /= pivot);
        }
    }

    /// The factor of the border's precision, with the rest integrated out.
    pub fn border(&self) -> Cholesky {
        let (side, first) = (self.sparsity.border, self.sparsity.dense - self.sparsity.border);
        Cholesky::from_lower(owned(view(self.dense.lower()).submatrix(first, first, side, side)))
    }

    /// The entries of A⁻¹ that have a place, by Takahashi's recursion.
    pub fn selected_inverse(&self) -> Result<Vec<f64>> {
        let (sparsity, dense, mut sums) = (self.sparsity, self.dense.inverse()?, Vec::new());
        let Sparsity { dense: side, full, .. } = *sparsity;
        let corner = owned(view(&dense).submatrix(side - full, side - full, full, full));
        let mut inverse: Vec<f64> = dense.data.into();
        inverse.reserve_exact(self.values.len());
        inverse.resize(sparsity.places(), 0.0);
        for columns in work::pieces(0..sparsity.sparse(), RUN).collect::<Vec<_>>().into_iter().rev()
        {
            work::check()?;
            let mut pulled =
                product(view(&corner), view(&full_rows(sparsity, &self.values, columns.clone())));
            for (j, last_sums) in columns.zip(pulled.as_mut_slice().chunks_exact_mut(full)).rev() {
                // The inverse among the column's rows, times its entries.
                let (pivot, rows, entries) = self.sparse_column(j);
                let (rows, last) = (&rows[..rows.len() - full], &entries[rows.len() - full..]);
                sums.clear();
                sums.resize(rows.len(), 0.0);
                for (a, &i) in rows.iter().enumerate() {
                    let (own, mut total, before) = (entries[a], 0.0, sums[a]);
                    let (later, later_sums) = (&entries[a..], &mut sums[a..]);
                    sparsity.down_column(&rows[a..], |k, place| {
                        total += inverse[place] * later[k];
                        later_sums[k] += inverse[place] * own;
                    });
                    let across = &inverse[sparsity.last_rows(i as usize, full)];
                    for ((sum, across), entry) in last_sums.iter_mut().zip(across).zip(last) {
                        total += across * entry;
                        *sum += across * own;
                    }
                    sums[a] = before + total;
                }
                let (own, rate) = (&mut inverse[side * side..][sparsity.span(j)], pivot.recip());
                let mut total = 1.0;
                for ((own, sum), entry) in
                    own[1..].iter_mut().zip(sums.iter().chain(&*last_sums)).zip(entries)
                {
                    *own = -rate * sum;
                    total += sum * entry;
                }
                own[0] = rate * rate * total;
            }
        }
        Ok(inverse)
    }

    /// Any entry of A⁻¹, given the [selected](Self::selected_inverse) ones.
    pub fn inverse_entry(&self, selected: &[f64], i: usize, j: usize) -> f64 {
        let (i, j) = (i.max(j), i.min(j));
        if let Some(place) = self.sparsity.place(i, j) {
            return selected[place];
        }
        let (pivot, rows, entries) = self.sparse_column(j);
        let term = |(&k, entry): (&u32, &f64)| entry * self.inverse_entry(selected, i, k as usize);
        -rows.iter().zip(entries).map(term).sum::<f64>() / pivot
    }
}

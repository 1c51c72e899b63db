//! Cholesky factors of matrices whose leading columns are sparse and whose trailing block is dense.
//!
//! A matrix is one vector: the sparse columns from their diagonals down, and then the dense block by
//! columns. Its factor and its selected inverse have the same places, so one analysis serves them all.

use super::{column_mut, owned, view, view_mut, Cholesky, Matrix};
use crate::error::{lost, Result};
use crate::simd::add_scaled;
use crate::work;
use std::ops::Range;

/// The places of a lower triangle, fill included.
pub struct Sparsity {
    /// Where each sparse column starts, and where the last one ends.
    starts: Vec<usize>,
    /// Their entries' rows, which rise.
    rows: Vec<u32>,
    /// The number of rows.
    pub size: usize,
    /// The last rows, which every column has.
    pub border: usize,
}

impl Sparsity {
    /// From the rows that each sparse column has between its diagonal and the border, in any order.
    pub fn new(mut columns: Vec<Vec<u32>>, size: usize, border: usize) -> Sparsity {
        let (mut starts, mut rows) = (vec![0], Vec::new());
        for j in 0..columns.len() {
            let mut own = std::mem::take(&mut columns[j]);
            own.sort_unstable();
            own.dedup();
            if let Some(parent) = own.first().and_then(|&first| columns.get_mut(first as usize)) {
                parent.extend(&own[1..]);
            }
            rows.push(j as u32);
            rows.extend(own.into_iter().chain((size - border) as u32..size as u32));
            starts.push(rows.len());
        }
        Sparsity { starts, rows, size, border }
    }

    /// The number of sparse columns.
    pub fn sparse(&self) -> usize {
        self.starts.len() - 1
    }

    /// The side of the dense block.
    pub fn dense(&self) -> usize {
        self.size - self.sparse()
    }

    /// The length of a matrix.
    pub fn places(&self) -> usize {
        self.rows.len() + self.dense().pow(2)
    }

    /// The multiplications that eliminate the sparse columns.
    pub fn updates(&self) -> f64 {
        self.starts.windows(2).map(|ends| 0.5 * ((ends[1] - ends[0]) as f64).powi(2)).sum()
    }

    fn span(&self, j: usize) -> Range<usize> {
        self.starts[j]..self.starts[j + 1]
    }

    /// What to add to a row for its place in dense column `j`. It may wrap around.
    fn dense_origin(&self, j: usize) -> usize {
        (self.rows.len() + (j - self.sparse()) * self.dense()).wrapping_sub(self.sparse())
    }

    /// The place of an entry on or below the diagonal, if it has one.
    pub fn place(&self, i: usize, j: usize) -> Option<usize> {
        if j >= self.sparse() {
            return Some(self.dense_origin(j).wrapping_add(i));
        }
        self.rows[self.span(j)].binary_search(&(i as u32)).ok().map(|k| self.starts[j] + k)
    }

    /// The places of column `j`'s entries in the border.
    #[inline]
    pub fn border_of(&self, j: usize) -> Range<usize> {
        let end = if j < self.sparse() {
            self.starts[j + 1]
        } else {
            self.dense_origin(j).wrapping_add(self.size)
        };
        end - self.border..end
    }

    /// Calls `f(a, b, place)` for each pair a ≤ b of these rows, which one column has below its diagonal.
    #[inline(always)]
    fn each_pair(&self, rows: &[u32], mut f: impl FnMut(usize, usize, usize)) {
        for (a, &j) in rows.iter().enumerate() {
            let later = rows.iter().enumerate().skip(a);
            if j as usize >= self.sparse() {
                let origin = self.dense_origin(j as usize);
                later.for_each(|(b, &i)| f(a, b, origin.wrapping_add(i as usize)));
                continue;
            }
            let mut place = self.starts[j as usize];
            for (b, &i) in later {
                while self.rows[place] < i {
                    place += 1;
                }
                f(a, b, place);
            }
        }
    }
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
        for j in 0..sparsity.sparse() {
            let span = sparsity.span(j);
            if j % 1024 == 0 {
                work::check()?;
            }
            let (done, rest) = values.split_at_mut(span.end);
            let column = &mut done[span.start..];
            if !(column[0] > 0.0 && column[0].is_finite()) {
                return Err(lost(what));
            }
            let rate = column[0].sqrt().recip();
            column.iter_mut().for_each(|entry| *entry *= rate);
            let below = &column[1..];
            sparsity.each_pair(&sparsity.rows[span.start + 1..span.end], |a, b, place| {
                rest[place - span.end] -= below[a] * below[b];
            });
        }
        let (side, own) = (sparsity.dense(), values[..sparsity.rows.len()].to_vec());
        values.drain(..own.len());
        let dense = Cholesky::new(Matrix::from_vec(side, side, values), what)?;
        Ok(Arrow { sparsity, values: own, dense })
    }

    /// A sparse column's diagonal entry, and its other rows and entries.
    fn sparse_column(&self, j: usize) -> (f64, &[u32], &[f64]) {
        let Range { start, end } = self.sparsity.span(j);
        (self.values[start], &self.sparsity.rows[start + 1..end], &self.values[start + 1..end])
    }

    /// Any column's rows and entries, from its diagonal down.
    pub fn column(&self, j: usize) -> Vec<(usize, f64)> {
        let Sparsity { rows, size, .. } = self.sparsity;
        match j.checked_sub(self.sparsity.sparse()) {
            Some(k) => {
                (j..*size).zip(self.dense.lower().column(k).iter().skip(k).copied()).collect()
            }
            None => self.sparsity.span(j).map(|at| (rows[at] as usize, self.values[at])).collect(),
        }
    }

    /// log det L.
    pub fn log_det(&self) -> f64 {
        let starts = &self.sparsity.starts[..self.sparsity.sparse()];
        let mut logs: Vec<f64> = starts.iter().map(|&at| self.values[at]).collect();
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

    /// [`Self::backward`] on each row.
    pub fn backward_rows(&self, all: &mut Matrix) {
        let (count, sparse) = (all.nrows(), self.sparsity.sparse());
        self.dense.backward_rows(view_mut(all).subcols_mut(sparse, self.sparsity.dense()));
        for j in (0..sparse).rev() {
            let (pivot, rows, entries) = self.sparse_column(j);
            let (own, later) = all.as_mut_slice()[j * count..].split_at_mut(count);
            for (&i, entry) in rows.iter().zip(entries) {
                add_scaled(own, -entry, &later[(i as usize - j - 1) * count..][..count]);
            }
            column_mut(&mut view_mut(all), j).iter_mut().for_each(|x| *x /= pivot);
        }
    }

    /// The factor of the border's precision, with the rest integrated out.
    pub fn border(&self) -> Cholesky {
        let (side, first) = (self.sparsity.border, self.sparsity.dense() - self.sparsity.border);
        Cholesky::from_lower(owned(view(self.dense.lower()).submatrix(first, first, side, side)))
    }

    /// The entries of A⁻¹ that have a place, by Takahashi's recursion.
    pub fn selected_inverse(&self) -> Result<Vec<f64>> {
        let (sparsity, mut sums) = (self.sparsity, Vec::new());
        let mut inverse = Vec::with_capacity(sparsity.places());
        inverse.resize(self.values.len(), 0.0);
        inverse.extend_from_slice(self.dense.inverse()?.as_slice());
        for j in (0..sparsity.sparse()).rev() {
            let (pivot, rows, entries) = self.sparse_column(j);
            if j % 1024 == 0 {
                work::check()?;
            }
            sums.clear();
            sums.resize(rows.len(), 0.0);
            sparsity.each_pair(rows, |a, b, place| {
                sums[b] += inverse[place] * entries[a];
                if a != b {
                    sums[a] += inverse[place] * entries[b];
                }
            });
            let (own, rate) = (&mut inverse[sparsity.span(j)], pivot.recip());
            own[0] = rate * rate;
            for (k, (sum, entry)) in sums.iter().zip(entries).enumerate() {
                own[k + 1] = -rate * sum;
                own[0] += rate * rate * sum * entry;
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

//! The places of a lower triangle whose leading columns are sparse and whose trailing block is dense.
//!
//! A matrix is one vector: the dense block by columns, and then the sparse columns from their diagonals
//! down. Its factor and its selected inverse have the same places, so one analysis serves them all.

use std::ops::Range;

/// Sparse columns are padded to hold the whole dense block's rows if they have this share of them.
const NEARLY_FULL: f64 = 0.4;

/// The places, fill included.
pub struct Sparsity {
    /// Where each sparse column starts in `rows`, and where the last one ends.
    starts: Vec<usize>,
    /// Their entries' rows, which rise.
    rows: Vec<u32>,
    /// The number of rows.
    pub size: usize,
    /// The side of the dense block.
    pub dense: usize,
    /// The number of last rows that every column has.
    pub full: usize,
    /// How many of those the caller asked for.
    pub border: usize,
}

impl Sparsity {
    /// From the rows that each sparse column has between its diagonal and the border, in any order.
    pub fn new(mut columns: Vec<Vec<u32>>, size: usize, border: usize) -> Sparsity {
        let (sparse, mut in_dense) = (columns.len(), 0);
        for j in 0..sparse {
            let (own, later) = columns[j..].split_first_mut().expect("column j is there");
            own.sort_unstable();
            own.dedup();
            in_dense += own.iter().filter(|&&row| row as usize >= sparse).count() + border;
            if let Some(parent) =
                own.first().and_then(|&first| later.get_mut(first as usize - j - 1))
            {
                parent.extend(&own[1..]);
            }
        }
        let dense = size - sparse;
        let full =
            if in_dense as f64 > NEARLY_FULL * (sparse * dense) as f64 { dense } else { border };
        let (mut starts, mut rows, first_full) = (vec![0], Vec::new(), (size - full) as u32);
        for (j, own) in columns.into_iter().enumerate() {
            rows.push(j as u32);
            rows.extend(
                own.into_iter().filter(|&row| row < first_full).chain(first_full..size as u32),
            );
            starts.push(rows.len());
        }
        Sparsity { starts, rows, size, dense, full, border }
    }

    /// The number of sparse columns.
    #[inline]
    pub fn sparse(&self) -> usize {
        self.size - self.dense
    }

    /// The length of a matrix.
    pub fn places(&self) -> usize {
        self.rows.len() + self.dense.pow(2)
    }

    /// The multiplications that eliminate the sparse columns, besides those among the full rows.
    pub fn updates(&self) -> f64 {
        let each = |j: usize| self.rows_of(j).len().pow(2) - self.full.pow(2);
        0.5 * (0..self.sparse()).map(each).sum::<usize>() as f64
    }

    /// A sparse column's places, counted from the end of the dense block.
    #[inline]
    pub fn span(&self, j: usize) -> Range<usize> {
        self.starts[j]..self.starts[j + 1]
    }

    /// Their rows.
    #[inline]
    pub fn rows_of(&self, j: usize) -> &[u32] {
        &self.rows[self.span(j)]
    }

    /// The place of an entry on or below the diagonal, if it has one.
    pub fn place(&self, i: usize, j: usize) -> Option<usize> {
        match j.checked_sub(self.sparse()) {
            Some(k) => Some(k * self.dense + i - self.sparse()),
            None => Some(
                self.dense.pow(2)
                    + self.starts[j]
                    + self.rows_of(j).binary_search(&(i as u32)).ok()?,
            ),
        }
    }

    /// The places of the last `count` rows of column `j`, which it must have.
    #[inline]
    pub fn last_rows(&self, j: usize, count: usize) -> Range<usize> {
        let end = match j.checked_sub(self.sparse()) {
            Some(k) => (k + 1) * self.dense,
            None => self.dense.pow(2) + self.starts[j + 1],
        };
        end - count..end
    }

    /// The places of column `j`'s entries in the border.
    #[inline]
    pub fn border_of(&self, j: usize) -> Range<usize> {
        self.last_rows(j, self.border)
    }

    /// Calls `f(k, place)` for each of `rows`, in the column of the first, which must have them.
    #[inline(always)]
    pub fn down_column(&self, rows: &[u32], mut f: impl FnMut(usize, usize)) {
        let (j, sparse) = (rows[0] as usize, self.sparse());
        if j >= sparse {
            let top = (j - sparse) * self.dense;
            return rows.iter().enumerate().for_each(|(k, &i)| f(k, top + i as usize - sparse));
        }
        let mut at = self.starts[j];
        for (k, &i) in rows.iter().enumerate() {
            while self.rows[at] < i {
                at += 1;
            }
            f(k, self.dense.pow(2) + at);
        }
    }
}

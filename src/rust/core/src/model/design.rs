//! The caller's design matrix, which may come in several parts.

use crate::error::{require, Result};
use crate::linalg::{column, zeros, Matrix, View};
use crate::work;
use std::borrow::Cow;

/// Matrices stacked by rows, each with contiguous columns.
#[derive(Clone)]
pub struct Design<'a> {
    parts: Vec<View<'a>>,
}

impl<'a> Design<'a> {
    /// Stacks one or more matrices without copying them.
    pub fn new(parts: Vec<View<'a>>) -> Result<Design<'a>> {
        require(
            !parts.is_empty() && parts.iter().all(|part| part.ncols() == parts[0].ncols()),
            "The design's parts need the same columns.",
        )?;
        Ok(Design { parts })
    }

    /// The number of rows.
    pub fn rows(&self) -> usize {
        self.parts.iter().map(|part| part.nrows()).sum()
    }

    /// The number of columns.
    pub fn cols(&self) -> usize {
        self.parts[0].ncols()
    }

    /// The design of some of the columns.
    pub fn columns(&self, which: std::ops::Range<usize>) -> Design<'a> {
        Design {
            parts: self.parts.iter().map(|part| part.subcols(which.start, which.len())).collect(),
        }
    }

    /// Column j, which is copied only if the design has several parts.
    pub fn column(&self, j: usize) -> Cow<'a, [f64]> {
        match self.parts[..] {
            [only] => Cow::Borrowed(column(only, j)),
            _ => {
                let mut values = Vec::with_capacity(self.rows());
                self.parts.iter().for_each(|&part| values.extend_from_slice(column(part, j)));
                Cow::Owned(values)
            }
        }
    }

    /// Whether two rows are equal.
    pub fn same_rows(&self, a: usize, b: usize) -> bool {
        let row = |mut i: usize| {
            let part = self.parts.iter().find(|part| {
                i < part.nrows() || {
                    i -= part.nrows();
                    false
                }
            });
            part.expect("the row is in the design").row(i)
        };
        let (a, b) = (row(a), row(b));
        (0..a.ncols()).all(|j| a[j] == b[j])
    }

    /// A matrix whose column j is made by `fill(j, out)`.
    pub fn build(&self, rows: usize, fill: impl Fn(usize, &mut [f64]) + Sync + Send) -> Matrix {
        let mut matrix = zeros(rows, self.cols());
        let group = (32_768 / rows.max(1)).max(1);
        work::map(
            matrix.as_mut_slice().chunks_mut((rows * group).max(1)).enumerate(),
            |(g, columns)| {
                columns
                    .chunks_exact_mut(rows)
                    .enumerate()
                    .for_each(|(j, out)| fill(g * group + j, out));
            },
        );
        matrix
    }

    /// The matrices that hold some consecutive rows, each with the number of those rows that come before it.
    pub fn parts_of(&self, which: std::ops::Range<usize>) -> Vec<(usize, View<'a>)> {
        let (mut parts, mut first) = (Vec::new(), 0);
        for part in &self.parts {
            let (from, to) = (which.start.max(first), which.end.min(first + part.nrows()));
            if from < to {
                parts.push((from - which.start, part.subrows(from - first, to - from)));
            }
            first += part.nrows();
        }
        parts
    }

    /// A copy of some consecutive rows.
    pub fn rows_of(&self, which: std::ops::Range<usize>) -> Matrix {
        let mut matrix = zeros(which.len(), self.cols());
        for (skipped, part) in self.parts_of(which) {
            crate::linalg::view_mut(&mut matrix).subrows_mut(skipped, part.nrows()).copy_from(part);
        }
        matrix
    }
}

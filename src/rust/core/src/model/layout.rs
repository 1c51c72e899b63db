//! How rows group into units, and block-diagonal matrices over them.
//!
//! Scalar units come first, so that vector kernels see them as plain slices. A block-diagonal matrix
//! is *packed*: one number per scalar, then each block by columns.

use crate::linalg::{add_product, column, column_mut, view_of, Matrix, View, ViewMut};
use crate::simd::{add_scaled, dot, products};
use std::ops::Range;

/// The units' sizes.
#[derive(Clone, Debug, Default)]
pub struct Layout {
    /// The number of scalar units.
    pub scalars: usize,
    /// For each block and one past the last: its first row, and its first packed entry.
    starts: Vec<(usize, usize)>,
}

/// One unit's place.
#[derive(Clone, Debug)]
pub struct Block {
    /// Its number among all units.
    pub unit: usize,
    /// Its rows.
    pub rows: Range<usize>,
    /// Its entries in a packed matrix.
    pub packed: Range<usize>,
}

impl Block {
    /// A copy of this block of a packed matrix.
    pub fn of(&self, packed: &[f64]) -> Matrix {
        Matrix::from_column_slice(self.rows.len(), self.rows.len(), &packed[self.packed.clone()])
    }
}

impl Layout {
    /// That many scalars, then blocks of these sizes.
    pub fn new(scalars: usize, sizes: impl IntoIterator<Item = usize>) -> Layout {
        let mut starts = vec![(scalars, scalars)];
        for size in sizes {
            let (row, entry) = starts[starts.len() - 1];
            starts.push((row + size, entry + size * size));
        }
        Layout { scalars, starts }
    }

    /// The number of units.
    pub fn units(&self) -> usize {
        self.scalars + self.starts.len() - 1
    }

    /// The number of rows.
    pub fn rows(&self) -> usize {
        self.starts[self.starts.len() - 1].0
    }

    /// The length of a packed matrix.
    pub fn packed(&self) -> usize {
        self.starts[self.starts.len() - 1].1
    }

    /// Whether every unit is a scalar.
    pub fn is_scalar(&self) -> bool {
        self.starts.len() == 1
    }

    /// Any unit's place.
    pub fn unit(&self, unit: usize) -> Block {
        let Some(k) = unit.checked_sub(self.scalars) else {
            return Block { unit, rows: unit..unit + 1, packed: unit..unit + 1 };
        };
        let (from, to) = (self.starts[k], self.starts[k + 1]);
        Block { unit, rows: from.0..to.0, packed: from.1..to.1 }
    }

    /// A unit's rows.
    pub fn rows_of(&self, unit: usize) -> Range<usize> {
        self.unit(unit).rows
    }

    /// The units that are not scalars.
    pub fn blocks(&self) -> impl Iterator<Item = Block> + '_ {
        (self.scalars..self.units()).map(|unit| self.unit(unit))
    }

    /// All units.
    pub fn all(&self) -> impl Iterator<Item = Block> + '_ {
        (0..self.units()).map(|unit| self.unit(unit))
    }

    /// The rows and packed entries of a run of units.
    pub fn span(&self, units: &Range<usize>) -> Block {
        let (first, last) = (self.unit(units.start), self.unit(units.end - 1));
        Block {
            unit: units.start,
            rows: first.rows.start..last.rows.end,
            packed: first.packed.start..last.packed.end,
        }
    }

    /// Runs of units for threads to share: scalars in large pieces, then blocks in small ones.
    pub fn pieces(&self) -> Vec<Range<usize>> {
        self.pieces_in_steps(1)
    }

    /// [`Self::pieces`] in which each run of scalars is a multiple of `step` long.
    pub fn pieces_in_steps(&self, step: usize) -> Vec<Range<usize>> {
        crate::work::pieces(0..self.scalars, 2048 / step * step)
            .chain(crate::work::pieces(self.scalars..self.units(), 32))
            .collect()
    }

    /// out = packed · x.
    pub fn multiply_into(&self, packed: &[f64], x: &[f64], out: &mut [f64]) {
        products(&mut out[..self.scalars], packed, x);
        for block in self.blocks() {
            let (x, out) = (&x[block.rows.clone()], &mut out[block.rows.clone()]);
            out.fill(0.0);
            for (column, &factor) in packed[block.packed].chunks_exact(x.len()).zip(x) {
                out.iter_mut().zip(column).for_each(|(out, entry)| *out += factor * entry);
            }
        }
    }

    /// packed · x.
    pub fn multiply(&self, packed: &[f64], x: &[f64]) -> Vec<f64> {
        let mut out = vec![0.0; x.len()];
        self.multiply_into(packed, x, &mut out);
        out
    }

    /// xᵀ · packed · x.
    pub fn quadratic(&self, packed: &[f64], x: &[f64]) -> f64 {
        dot(x, &self.multiply(packed, x))
    }

    /// rows ← rows · packed, for a matrix with one column per row of the layout.
    pub fn multiply_rows(&self, mut rows: ViewMut, packed: &[f64]) {
        for (j, &factor) in packed[..self.scalars].iter().enumerate() {
            column_mut(&mut rows, j).iter_mut().for_each(|entry| *entry *= factor);
        }
        for block in self.blocks() {
            let size = block.rows.len();
            let mut target = crate::linalg::reborrow(&mut rows).subcols_mut(block.rows.start, size);
            let old = crate::linalg::owned(target.as_ref());
            target.fill(0.0);
            add_product(
                target,
                1.0,
                crate::linalg::view(&old),
                view_of(&packed[block.packed], size, size),
            );
        }
    }

    /// The packed diagonal blocks of a · bᵀ.
    pub fn block_products(&self, a: View, b: View) -> Vec<f64> {
        let mut packed =
            crate::linalg::row_dots(a.subrows(0, self.scalars), b.subrows(0, self.scalars));
        packed.resize(self.packed(), 0.0);
        for j in 0..if self.is_scalar() { 0 } else { a.ncols() } {
            let (a, b) = (column(a, j), column(b, j));
            for block in self.blocks() {
                let (a, b) = (&a[block.rows.clone()], &b[block.rows]);
                for (target, &factor) in packed[block.packed].chunks_exact_mut(a.len()).zip(b) {
                    target.iter_mut().zip(a).for_each(|(target, a)| *target += factor * a);
                }
            }
        }
        packed
    }

    /// The packed diagonal blocks of a dense matrix.
    pub fn diagonal_blocks(&self, entry: impl Fn(usize, usize) -> f64) -> Vec<f64> {
        let mut packed = Vec::with_capacity(self.packed());
        for block in self.all() {
            block.rows.clone().for_each(|j| packed.extend(block.rows.clone().map(|i| entry(i, j))));
        }
        packed
    }

    /// Adds a packed matrix to the leading rows and columns of a dense one.
    pub fn add_to(&self, packed: &[f64], dense: &mut Matrix) {
        let (n, dense) = (dense.nrows(), dense.as_mut_slice());
        for block in self.all().take_while(|block| block.rows.end <= n) {
            for (j, entries) in
                block.rows.clone().zip(packed[block.packed].chunks_exact(block.rows.len()))
            {
                add_scaled(&mut dense[j * n..][block.rows.clone()], 1.0, entries);
            }
        }
    }
}

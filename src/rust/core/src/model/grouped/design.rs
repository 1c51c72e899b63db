//! A dense design beside a sparse one. Vectors have the effects, in their order of elimination, and
//! then the fixed coefficients.

use super::{Placed, TermPrior};
use crate::linalg::arrow::Arrow;
use crate::linalg::sparsity::Sparsity;
use crate::linalg::{self, view, view_mut, Matrix, View};
use crate::model::{Block, Layout, Membership};
use crate::work;

/// The effects' part of some units' rows. Every row has the same number of entries.
pub struct EffectRows {
    /// The number of entries in a row.
    pub width: usize,
    /// Each row's entries.
    pub values: Vec<f64>,
    /// Each row's columns, which rise.
    pub columns: Vec<u32>,
    /// Each row of the dense design, as a column.
    by_row: Matrix,
}

/// A scalar row's columns and entries, the places of their pairs, and its dense row.
type ScalarRow<'a> = (((&'a [u32], &'a [f64]), &'a [u32]), &'a [f64]);

#[inline(always)]
fn short_dot(a: &[f64], b: &[f64]) -> f64 {
    let ((a, a_rest), (b, b_rest)) =
        (pulp::as_arrays::<2, _>(a), pulp::as_arrays::<2, _>(&b[..a.len()]));
    let [even, odd] = a
        .iter()
        .zip(b)
        .fold([0.0; 2], |[even, odd], (a, b)| [even + a[0] * b[0], odd + a[1] * b[1]]);
    even + odd + a_rest.first().zip(b_rest.first()).map_or(0.0, |(a, b)| a * b)
}

/// Where one row of a design comes from.
pub struct RowSource {
    /// The caller's unit and row.
    pub unit: usize,
    pub row: usize,
    /// The family's predictor that the row stands for.
    pub predictor: usize,
    /// What multiplies the caller's entries.
    pub gain: f64,
}

impl EffectRows {
    /// `sources` has an entry for each row of `dense`. A level that the model does not know gets zeros, and
    /// so does a term of another predictor.
    pub fn new(
        terms: &[TermPrior],
        placed: &[Placed],
        groups: &[Membership],
        sources: impl Iterator<Item = RowSource>,
        dense: View,
    ) -> EffectRows {
        let width = placed.iter().map(|term| term.size).sum();
        let entries = width * dense.nrows();
        let (mut values, mut columns) = (Vec::with_capacity(entries), Vec::with_capacity(entries));
        for RowSource { unit, row, predictor, gain } in sources {
            for at in placed {
                let (term, given) = (&terms[at.term], groups[at.term].design.row(row));
                let is_known = term.knows(groups[at.term].level[unit]);
                let places = if is_known { at.of_unit(groups, unit) } else { at.level(0) };
                columns.extend(places.map(|j| j as u32));
                values.extend(term.map.as_slice().chunks_exact(at.size).map(|raw| {
                    let entry: f64 = given.iter().zip(raw).map(|(z, raw)| z * raw).sum();
                    if is_known && term.predictor == predictor {
                        gain * entry
                    } else {
                        0.0
                    }
                }));
            }
        }
        EffectRows { width, values, columns, by_row: linalg::owned(dense.transpose()) }
    }

    #[inline(always)]
    fn entries(&self, row: usize) -> &[f64] {
        &self.values[row * self.width..][..self.width]
    }

    #[inline(always)]
    fn columns_of(&self, row: usize) -> &[u32] {
        &self.columns[row * self.width..][..self.width]
    }

    /// A row of the dense design.
    #[inline(always)]
    pub fn dense_row(&self, row: usize) -> &[f64] {
        &self.by_row.as_slice()[row * self.by_row.nrows()..][..self.by_row.nrows()]
    }

    /// A row's columns and entries among the effects.
    #[inline(always)]
    pub fn row(&self, row: usize) -> impl Iterator<Item = (usize, f64)> + '_ {
        self.columns_of(row).iter().zip(self.entries(row)).map(|(&j, &z)| (j as usize, z))
    }

    /// Adds the product with the effects in `x` to `out`.
    pub fn add_times(&self, x: &[f64], out: &mut [f64]) {
        for a in 0..self.width {
            for (row, out) in out.iter_mut().enumerate() {
                *out += self.values[row * self.width + a]
                    * x[self.columns[row * self.width + a] as usize];
            }
        }
    }

    /// Adds the transpose's product with `y` to the effects in `out`.
    pub fn add_transposed(&self, y: &[f64], out: &mut [f64]) {
        for (row, y) in y.iter().enumerate() {
            self.row(row).for_each(|(j, z)| out[j] += z * y);
        }
    }

    /// For each unit, the place of each pair (a, b) of its effects with b ≤ a.
    pub fn pairs(&self, layout: &Layout, sparsity: &Sparsity) -> Vec<u32> {
        let mut places = Vec::with_capacity(layout.units() * self.width * (self.width + 1) / 2);
        for columns in layout.all().map(|block| self.columns_of(block.rows.start)) {
            for (a, &i) in columns.iter().enumerate() {
                let place =
                    |&j: &u32| sparsity.place(i as usize, j as usize).expect("it was analysed");
                places.extend(columns[..=a].iter().map(|j| place(j) as u32));
            }
        }
        places
    }

    /// The scalar rows from `first` on. Callers pass the usual values of `width` as constants, so that the loops unroll.
    #[inline(always)]
    fn scalar_rows<'a>(
        &'a self,
        width: usize,
        pairs: &'a [u32],
        first: usize,
    ) -> impl Iterator<Item = ScalarRow<'a>> {
        let (each, cols) = (width * (width + 1) / 2, self.by_row.nrows());
        let effects = self.columns[first * width..]
            .chunks_exact(width)
            .zip(self.values[first * width..].chunks_exact(width));
        effects
            .zip(pairs[first * each..].chunks_exact(each))
            .zip(self.by_row.as_slice()[first * cols..].chunks_exact(cols))
    }

    #[inline(always)]
    fn add_scalar_gram(
        &self,
        width: usize,
        (sparsity, pairs): (&Sparsity, &[u32]),
        weights: &[f64],
        matrix: &mut [f64],
    ) {
        for ((((columns, z), places), x), weight) in self.scalar_rows(width, pairs, 0).zip(weights)
        {
            for a in 0..width {
                let weight = weight * z[a];
                (0..=a).for_each(|b| matrix[places[a * (a + 1) / 2 + b] as usize] += weight * z[b]);
                let border = matrix[sparsity.border_of(columns[a] as usize)].iter_mut();
                border.zip(x).for_each(|(entry, x)| *entry += weight * x);
            }
        }
    }

    /// Adds the effects' share to the variances of the scalar rows from `first` on.
    #[inline(always)]
    fn add_scalar_variances(
        &self,
        width: usize,
        (sparsity, pairs): (&Sparsity, &[u32]),
        selected: &[f64],
        first: usize,
        out: &mut [f64],
    ) {
        for ((((columns, z), places), x), out) in self.scalar_rows(width, pairs, first).zip(out) {
            for a in 0..width {
                let entry = |b: usize| z[b] * selected[places[a * (a + 1) / 2 + b] as usize];
                let across = short_dot(&selected[sparsity.border_of(columns[a] as usize)], x)
                    + (0..a).map(entry).sum::<f64>();
                *out += z[a] * (2.0 * across + entry(a));
            }
        }
    }

    /// Adds AᵀTA for the packed `precision` T, except in the block of the fixed coefficients.
    pub fn add_gram(
        &self,
        layout: &Layout,
        (sparsity, pairs): (&Sparsity, &[u32]),
        precision: &[f64],
        matrix: &mut [f64],
    ) {
        let each = self.width * (self.width + 1) / 2;
        let scalars = &precision[..layout.scalars];
        match self.width {
            1 => self.add_scalar_gram(1, (sparsity, pairs), scalars, matrix),
            2 => self.add_scalar_gram(2, (sparsity, pairs), scalars, matrix),
            width => self.add_scalar_gram(width, (sparsity, pairs), scalars, matrix),
        }
        let mut add = |unit: usize, row: usize, other: usize, weight: f64| {
            let (entries, mut places) = (self.entries(other), &pairs[unit * each..][..each]);
            for (a, (j, z)) in self.row(row).enumerate() {
                let weight = weight * z;
                places
                    .iter()
                    .zip(&entries[..=a])
                    .for_each(|(&at, z)| matrix[at as usize] += weight * z);
                let border = matrix[sparsity.border_of(j)].iter_mut();
                border.zip(self.dense_row(other)).for_each(|(entry, x)| *entry += weight * x);
                places = &places[a + 1..];
            }
        };
        for Block { unit, rows, packed } in layout.blocks() {
            let cells = rows.clone().flat_map(|row| rows.clone().map(move |other| (row, other)));
            cells.zip(&precision[packed]).for_each(|((row, other), &t)| add(unit, row, other, t));
        }
    }

    /// The packed covariance of Aβ within units. `root` has rootᵀ·root as the fixed coefficients'
    /// covariance, and is lower triangular. `selected` is the `factor`'s selected inverse. Without
    /// `pairs`, entries are looked up, and worked out if they have no place.
    pub fn covariances(
        &self,
        layout: &Layout,
        (sparsity, pairs): (&Sparsity, &[u32]),
        (factor, selected): (&Arrow, &[f64]),
        root: View,
    ) -> Vec<f64> {
        let each = self.width * (self.width + 1) / 2;
        let entry =
            |unit: usize, pair: usize, i: usize, j: usize| match pairs.get(unit * each + pair) {
                Some(&place) => selected[place as usize],
                None => factor.inverse_entry(selected, i, j),
            };
        let between = |unit: usize, row: usize, other: usize| {
            let (columns, left, right) =
                (self.columns_of(row), self.entries(row), self.entries(other));
            let (mut sum, mut pair) = (0.0, 0);
            for (a, &i) in columns.iter().enumerate() {
                let border = &selected[sparsity.border_of(i as usize)];
                let across = short_dot(border, self.dense_row(other));
                let back =
                    if row == other { across } else { short_dot(border, self.dense_row(row)) };
                sum += left[a] * across + right[a] * back;
                for (b, &j) in columns[..=a].iter().enumerate() {
                    let both = left[a] * right[b] + if a == b { 0.0 } else { left[b] * right[a] };
                    sum += both * entry(unit, pair, i as usize, j as usize);
                    pair += 1;
                }
            }
            sum
        };
        let pieces = work::map(layout.pieces(), |units| {
            let rows = layout.span(&units).rows;
            let mut turned = linalg::zeros(rows.len(), root.nrows());
            let dense = view(&self.by_row).subcols(rows.start, rows.len()).transpose();
            linalg::assign_product(view_mut(&mut turned), dense, root.transpose());
            if units.start < layout.scalars {
                let mut packed = linalg::row_dots(view(&turned), view(&turned));
                let places = (sparsity, pairs);
                match self.width {
                    _ if pairs.is_empty() => packed
                        .iter_mut()
                        .zip(rows)
                        .for_each(|(sum, row)| *sum += between(row, row, row)),
                    1 => self.add_scalar_variances(1, places, selected, rows.start, &mut packed),
                    2 => self.add_scalar_variances(2, places, selected, rows.start, &mut packed),
                    width => {
                        self.add_scalar_variances(width, places, selected, rows.start, &mut packed)
                    }
                }
                return packed;
            }
            let local = Layout::new(0, units.clone().map(|unit| layout.rows_of(unit).len()));
            let mut packed = local.block_products(view(&turned), view(&turned));
            let mut sums = packed.iter_mut();
            for Block { unit, rows, .. } in units.map(|unit| layout.unit(unit)) {
                let cells =
                    rows.clone().flat_map(|row| rows.clone().map(move |other| (row, other)));
                cells
                    .zip(&mut sums)
                    .for_each(|((row, other), sum)| *sum += between(unit, row, other));
            }
            packed
        });
        pieces.concat()
    }
}

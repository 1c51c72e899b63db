//! Products with a batch of vectors.
//!
//! faer packs its operands for each product, which costs as much as a product this thin, so these loops
//! read the matrix where it lies.

use super::batch::{keep_lanes, mul_add, Lanes, LANES, ZERO};
use crate::simd::{arch, kernel};
use std::ops::Range;

/// The rows that are multiplied together: with AVX2 their sums take twelve of sixteen registers.
const STRIP: usize = 6;
/// A sparse entry costs about this many dense ones.
const SPARSE_COST: usize = 4;

/// A matrix laid out for products with a batch.
pub enum BatchMatrix {
    /// Strips of rows, each cut to the columns between its first and last that are not zero.
    Dense {
        /// Each strip's columns.
        spans: Vec<Range<usize>>,
        /// The strips' entries, a column at a time.
        entries: Vec<[f64; STRIP]>,
    },
    /// The entries that are not zero.
    Sparse {
        /// Where each row's entries end.
        ends: Vec<usize>,
        /// Their columns and values.
        entries: Vec<(usize, f64)>,
    },
    /// A sparse matrix beside another.
    Beside {
        /// The sparse one.
        left: Box<BatchMatrix>,
        /// The other.
        right: Box<BatchMatrix>,
        /// The other's first column.
        first: usize,
    },
}

/// A dense product. It names its registers, because the compiler does not reliably find them for so
/// many sums.
struct DenseTimes<'a> {
    spans: &'a [Range<usize>],
    entries: &'a [[f64; STRIP]],
    x: &'a [Lanes],
    out: &'a mut [Lanes],
}

impl pulp::WithSimd for DenseTimes<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: pulp::Simd>(self, simd: S) {
        let (mut rest, registers) = (self.entries, LANES / S::F64_LANES);
        for (span, out) in self.spans.iter().zip(self.out.chunks_mut(STRIP)) {
            let (strip, later) = rest.split_at(span.len());
            let mut sums = [[simd.splat_f64s(0.0); LANES]; STRIP];
            for (column, x) in strip.iter().zip(&self.x[span.clone()]) {
                let x = S::as_simd_f64s(x).0;
                for (sums, &entry) in sums.iter_mut().zip(column) {
                    for k in 0..registers {
                        sums[k] = simd.mul_add_e_f64s(simd.splat_f64s(entry), x[k], sums[k]);
                    }
                }
            }
            for (i, sums) in sums.iter().enumerate() {
                if let Some(out) = out.get_mut(i) {
                    S::as_mut_simd_f64s(out).0.copy_from_slice(&sums[..registers]);
                }
            }
            rest = later;
        }
    }
}

kernel! {
    fn dense_add_transposed<F>(spans: &[Range<usize>], entries: &[[f64; STRIP]], y: &[Lanes], out: &mut [Lanes]) {
        let mut rest = entries;
        for (span, y) in spans.iter().zip(y.chunks(STRIP)) {
            let (strip, later) = rest.split_at(span.len());
            let held = <[Lanes; STRIP]>::try_from(y)
                .unwrap_or_else(|_| std::array::from_fn(|i| y.get(i).copied().unwrap_or(ZERO)));
            for (column, out) in strip.iter().zip(&mut out[span.clone()]) {
                let mut sum = *out;
                for (y, &entry) in held.iter().zip(column) {
                    sum = mul_add::<F>([entry; LANES], *y, sum);
                }
                *out = sum;
                keep_lanes();
            }
            rest = later;
        }
    }
}

kernel! {
    fn sparse_times<F>(ends: &[usize], entries: &[(usize, f64)], x: &[Lanes], out: &mut [Lanes], is_added: bool) {
        let mut start = 0;
        for (&end, out) in ends.iter().zip(out) {
            let mut sum = if is_added { *out } else { ZERO };
            for &(j, entry) in &entries[start..end] {
                sum = mul_add::<F>([entry; LANES], x[j], sum);
            }
            (*out, start) = (sum, end);
        }
    }
}

kernel! {
    fn sparse_add_transposed<F>(ends: &[usize], entries: &[(usize, f64)], y: &[Lanes], out: &mut [Lanes]) {
        let mut start = 0;
        for (&end, &y) in ends.iter().zip(y) {
            for &(j, entry) in &entries[start..end] {
                out[j] = mul_add::<F>([entry; LANES], y, out[j]);
            }
            start = end;
        }
    }
}

impl BatchMatrix {
    /// The matrix with these entries, in whichever form is quicker.
    pub fn new(rows: usize, cols: usize, entry: impl Fn(usize, usize) -> f64) -> BatchMatrix {
        let (mut spans, mut entries, mut filled) = (Vec::new(), Vec::new(), 0);
        let mut strip = Vec::with_capacity(cols);
        for first in (0..rows).step_by(STRIP) {
            let column = |j: usize| {
                std::array::from_fn(|i| if first + i < rows { entry(first + i, j) } else { 0.0 })
            };
            strip.clear();
            strip.extend((0..cols).map(column));
            let is_used = |column: &[f64; STRIP]| column.iter().any(|&x| x != 0.0);
            let start = strip.iter().position(is_used).unwrap_or(0);
            let span = start..strip.iter().rposition(is_used).map_or(0, |last| last + 1);
            filled += strip.as_flattened().iter().filter(|&&x| x != 0.0).count();
            entries.extend_from_slice(&strip[span.clone()]);
            spans.push(span);
        }
        if SPARSE_COST * filled >= STRIP * entries.len() {
            return BatchMatrix::Dense { spans, entries };
        }
        let entry = &entry;
        BatchMatrix::sparse((0..rows).map(|i| (0..cols).map(move |j| (j, entry(i, j)))))
    }

    /// The matrix whose rows have these columns and values.
    pub fn sparse<R>(rows: impl Iterator<Item = R>) -> BatchMatrix
    where
        R: IntoIterator<Item = (usize, f64)>,
    {
        let (mut ends, mut entries) = (Vec::new(), Vec::new());
        for row in rows {
            entries.extend(row.into_iter().filter(|entry| entry.1 != 0.0));
            ends.push(entries.len());
        }
        BatchMatrix::Sparse { ends, entries }
    }

    /// out = self · x.
    pub fn times(&self, x: &[Lanes], out: &mut [Lanes]) {
        match self {
            BatchMatrix::Dense { spans, entries } => {
                arch().dispatch(DenseTimes { spans, entries, x, out })
            }
            BatchMatrix::Sparse { ends, entries } => sparse_times(ends, entries, x, out, false),
            BatchMatrix::Beside { left, right, first } => {
                let BatchMatrix::Sparse { ends, entries } = &**left else {
                    unreachable!("it is sparse")
                };
                right.times(&x[*first..], out);
                sparse_times(ends, entries, x, out, true);
            }
        }
    }

    /// out += selfᵀ · y.
    pub fn add_transposed(&self, y: &[Lanes], out: &mut [Lanes]) {
        match self {
            BatchMatrix::Dense { spans, entries } => dense_add_transposed(spans, entries, y, out),
            BatchMatrix::Sparse { ends, entries } => sparse_add_transposed(ends, entries, y, out),
            BatchMatrix::Beside { left, right, first } => {
                left.add_transposed(y, out);
                right.add_transposed(y, &mut out[*first..]);
            }
        }
    }

    /// The operations of one product for one chain, counted as dense ones.
    pub fn flops(&self) -> f64 {
        match self {
            BatchMatrix::Dense { entries, .. } => (2 * STRIP * entries.len()) as f64,
            BatchMatrix::Sparse { entries, .. } => (2 * SPARSE_COST * entries.len()) as f64,
            BatchMatrix::Beside { left, right, .. } => left.flops() + right.flops(),
        }
    }
}

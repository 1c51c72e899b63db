//! Polynomials in several variables on the cube [−1, 1]ᵈ, fitted by least squares at fixed nodes.
//!
//! The nodes follow the arcsine distribution, under which few more nodes than terms give a fit that is
//! nearly the best (Cohen, Davenport and Leviatan 2013). They are one sequence for every degree and number of
//! variables, so the values at one degree's nodes serve for the next.

use crate::linalg::batch::{keep_lanes, LANES};
use crate::linalg::{column, view, Matrix};
use crate::simd::{add_scaled, dot, fma, kernel, sum_about};
use crate::tmvn::Lattice;
use std::f64::consts::PI;
use std::ops::Range;
use std::sync::{LazyLock, OnceLock};

/// The most variables.
pub const MOST_AXES: usize = 15;
/// The greatest degree. Powers lose about a digit for every two.
const MOST_DEGREE: usize = 16;
/// The most terms.
pub const MOST_TERMS: usize = 300;
/// The points that are worked on together, which fill the vector registers.
const BLOCK: usize = 32;

/// The nodes that a fit of this many terms takes. They are whole batches.
pub const fn node_count(terms: usize) -> usize {
    (2 * terms + 8).next_multiple_of(LANES)
}

/// One coordinate of every node.
pub fn nodes(axis: usize) -> &'static [f64] {
    static NODES: LazyLock<Vec<Vec<f64>>> = LazyLock::new(|| {
        let lattice = Lattice::new(MOST_AXES);
        let of_axis = |axis: usize| {
            let mut shares = vec![0.0; node_count(MOST_TERMS)];
            lattice.fill(axis, 1, 0.3, &mut shares);
            shares.iter().map(|share| (PI * share).cos()).collect()
        };
        (0..MOST_AXES).map(of_axis).collect()
    });
    &NODES[axis]
}

/// The number of terms of at most this total `degree`, unless there are too many.
pub fn term_count(axes: usize, degree: usize) -> Option<usize> {
    let count = || (1..=degree).fold(1, |count, k| count * (axes + k) / k);
    (axes <= MOST_AXES && degree <= MOST_DEGREE).then(count).filter(|&count| count <= MOST_TERMS)
}

/// The terms that share their powers of all the variables but the first two.
struct Run {
    /// The numbers of its terms that have each power of the second variable.
    lengths: Range<usize>,
    /// For the next variables in turn, as far as the first whose power is not zero: all bits if its sum goes on
    /// after this run, and none if it ends.
    goes_on: Vec<u64>,
}

/// The terms up to some total degree, in the order of Horner's rule.
pub struct Basis {
    runs: Vec<Run>,
    /// Each term's values at the nodes, in a column.
    at_nodes: Matrix,
    /// The weights on the nodes' values that give each term's coefficient, in a column.
    weights: Matrix,
}

/// Each term's powers. The last variable's changes slowest, and all of them fall.
fn powers(axes: usize, degree: usize) -> Vec<Vec<usize>> {
    if axes == 0 {
        return vec![Vec::new()];
    }
    let with_last = |last: usize| {
        powers(axes - 1, degree - last).into_iter().map(move |first| [first, vec![last]].concat())
    };
    (0..=degree).rev().flat_map(with_last).collect()
}

impl Basis {
    fn new(axes: usize, degree: usize) -> Option<Basis> {
        let terms = powers(axes, degree);
        let at_nodes = Matrix::from_fn(node_count(terms.len()), terms.len(), |i, j| {
            terms[j].iter().enumerate().map(|(axis, &k)| nodes(axis)[i].powi(k as i32)).product()
        });
        let (q, r) = at_nodes.clone().qr().unpack();
        let later = axes.min(2);
        let run = |run: &[Vec<usize>]| {
            let longest = degree + 1 - run[0][later..].iter().sum::<usize>();
            let ends = run[0][later..].iter().take_while(|&&power| power == 0).count();
            let goes_on = |place: usize| if place < ends { 0 } else { u64::MAX };
            Run {
                lengths: if axes == 1 { longest } else { 1 }..longest + 1,
                goes_on: (0..(ends + 1).min(axes - later)).map(goes_on).collect(),
            }
        };
        Some(Basis {
            runs: terms.chunk_by(|a, b| a[later..] == b[later..]).map(run).collect(),
            weights: r.solve_upper_triangular(&q.transpose())?.transpose(),
            at_nodes,
        })
    }

    /// The basis for at least one variable, unless it would have too many terms. Each is made once.
    pub fn of(axes: usize, degree: usize) -> Option<&'static Basis> {
        static BASES: [[OnceLock<Option<Basis>>; MOST_DEGREE + 1]; MOST_AXES] =
            [const { [const { OnceLock::new() }; MOST_DEGREE + 1] }; MOST_AXES];
        term_count(axes, degree)?;
        BASES[axes - 1][degree].get_or_init(|| Basis::new(axes, degree)).as_ref()
    }

    /// The polynomial nearest to the `values` at this basis's nodes.
    pub fn fit(&'static self, values: &[f64]) -> Polynomial {
        let (count, terms) = self.at_nodes.shape();
        // Without their mean, the values keep the digits in which they differ.
        let mean = sum_about(values, 0.0, 1) / count as f64;
        let mut residuals: Vec<f64> = values.iter().map(|value| value - mean).collect();
        let mut coefficients: Vec<f64> =
            (0..terms).map(|j| dot(column(view(&self.weights), j), &residuals)).collect();
        for (j, coefficient) in coefficients.iter().enumerate() {
            add_scaled(&mut residuals, -coefficient, column(view(&self.at_nodes), j));
        }
        coefficients[terms - 1] += mean;
        let miss = (dot(&residuals, &residuals) / (count - terms) as f64).sqrt();
        Polynomial { basis: self, coefficients, miss }
    }
}

/// A variable's values, which lie within `reach` of a `centre`.
pub struct Axis<'a> {
    pub values: &'a [f64],
    pub centre: f64,
    pub reach: f64,
}

/// A fitted polynomial.
pub struct Polynomial {
    basis: &'static Basis,
    coefficients: Vec<f64>,
    /// The residual sd of its fit, which estimates its typical error.
    pub miss: f64,
}

impl Polynomial {
    /// Its values at the first `count` points of some `axes`, none above a `ceiling`.
    pub fn at(&self, axes: &[Axis], count: usize, ceiling: f64) -> Vec<f64> {
        horner(self, axes, count, ceiling)
    }
}

/// The values of an `axis` from the `first` on, moved into [−1, 1]. The last block is filled up with zeros.
#[inline(always)]
fn block_of(axis: &Axis, first: usize) -> [f64; BLOCK] {
    let (rest, centre) = (&axis.values[first..], axis.centre);
    let mut block = rest.first_chunk().copied().unwrap_or_else(|| padded(rest, centre));
    let rate = if axis.reach > 0.0 { axis.reach.recip() } else { 0.0 };
    for x in &mut block {
        *x = (*x - centre) * rate;
    }
    block
}

#[cold]
fn padded(rest: &[f64], padding: f64) -> [f64; BLOCK] {
    std::array::from_fn(|l| rest.get(l).copied().unwrap_or(padding))
}

kernel! {
    /// Horner's rule in the first variable, within the same rule in each later one. The first two variables and
    /// their sums stay in registers.
    fn horner<F>(polynomial: &Polynomial, axes: &[Axis], count: usize, ceiling: f64) -> Vec<f64> {
        let mut all: Vec<[f64; BLOCK]> = Vec::with_capacity(count.div_ceil(BLOCK));
        // Each later variable's values, and its sum so far.
        let mut later = vec![[[0.0; BLOCK]; 2]; axes.len().saturating_sub(2)];
        for first in (0..count).step_by(BLOCK) {
            for ([point, _], axis) in later.iter_mut().zip(axes.iter().skip(2)) {
                *point = block_of(axis, first);
            }
            let x = block_of(&axes[0], first);
            let y = if axes.len() > 1 { block_of(&axes[1], first) } else { x };
            let (mut left, mut value) = (&polynomial.coefficients[..], [0.0; BLOCK]);
            for run in &polynomial.basis.runs {
                value = [0.0; BLOCK];
                for length in run.lengths.clone() {
                    let mut inner = [left[0]; BLOCK];
                    for &coefficient in &left[1..length] {
                        for l in 0..BLOCK {
                            inner[l] = fma::<F>(inner[l], x[l], coefficient);
                        }
                    }
                    for l in 0..BLOCK {
                        value[l] = fma::<F>(value[l], y[l], inner[l]);
                    }
                    left = &left[length..];
                }
                for ([point, sum], &goes_on) in later.iter_mut().zip(&run.goes_on) {
                    for l in 0..BLOCK {
                        value[l] = fma::<F>(sum[l], point[l], value[l]);
                    }
                    for l in 0..BLOCK {
                        sum[l] = f64::from_bits(value[l].to_bits() & goes_on);
                    }
                    keep_lanes();
                }
            }
            for value in &mut value {
                *value = if *value > ceiling { ceiling } else { *value };
            }
            all.push(value);
        }
        let mut all = all.into_flattened();
        all.truncate(count);
        all
    }
}

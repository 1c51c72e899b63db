//! The covariance functions of Gaussian processes (Rasmussen and Williams 2006, chapter 4).

use super::waves::Waves;
use super::{Scale, ScaleParameter};
use crate::error::{require, Result};
use crate::linalg::{self, column, view, Cholesky, Matrix, View};
use crate::normal::{exp_in_place, fill_normal};
use crate::simd::{add_scaled, kernel};
use crate::work::{self, Seed};
use std::ops::Range;
use std::sync::OnceLock;

/// A stationary correlation function of the scaled distance r.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum KernelShape {
    /// The squared exponential, exp(−r²/2).
    Rbf,
    /// Matérn of smoothness 1/2, 3/2 or 5/2, given as twice that.
    Matern(u8),
}

/// The columns of the inputs that a term reads, unless it reads them all.
type InputColumns = Option<Range<usize>>;

/// One term of a kernel.
#[derive(Clone, Debug)]
pub enum KernelTerm {
    /// A stationary term's shape, its sd, and one length scale or one per input.
    Stationary(KernelShape, Scale, Vec<Scale>, InputColumns),
    /// The linear term sd² · xᵀx′, given by its sd.
    Linear(Scale, InputColumns),
    /// A fixed matrix. The last input is a position in it, from 1.
    Table(Matrix),
}

/// The blocks of the terms' unknown scales, in the order in which a [`Kernel`] reads them.
pub fn parameters(terms: &[KernelTerm]) -> Vec<ScaleParameter> {
    let mut blocks = Vec::new();
    for (k, term) in terms.iter().enumerate() {
        let (sd, lengths) = match term {
            KernelTerm::Stationary(_, sd, lengths, _) => (sd, &lengths[..]),
            KernelTerm::Linear(sd, _) => (sd, &[][..]),
            KernelTerm::Table(_) => continue,
        };
        blocks.extend(ScaleParameter::new("variance", &[k], *sd).map(ScaleParameter::squared));
        let length = |(j, &prior)| ScaleParameter::new("lengthscale", &[k, j], prior);
        blocks.extend(lengths.iter().enumerate().filter_map(length));
    }
    blocks
}

/// A sum of terms.
pub struct Kernel {
    terms: Vec<KernelTerm>,
    /// The number of inputs that are not a position in a table.
    inputs: usize,
    /// A root of each table, made when a path first needs it.
    table_roots: OnceLock<Vec<Matrix>>,
}

kernel! {
    fn add_squared_distances<F>(out: &mut [f64], inputs: &[f64], from: f64, weight: f64) {
        for (out, x) in out.iter_mut().zip(inputs) {
            *out += weight * (x - from) * (x - from);
        }
    }
}

impl KernelShape {
    /// Replaces squared distances by correlations.
    fn apply(self, values: &mut [f64]) {
        let KernelShape::Matern(order) = self else {
            values.iter_mut().for_each(|squared| *squared *= -0.5);
            return exp_in_place(values);
        };
        let distances: Vec<f64> =
            values.iter().map(|squared| (f64::from(order) * squared).sqrt().min(1e3)).collect();
        values.iter_mut().zip(&distances).for_each(|(value, r)| *value = -r);
        exp_in_place(values);
        let (linear, square) = (f64::from(order >= 3), f64::from(order == 5) / 3.0);
        values
            .iter_mut()
            .zip(&distances)
            .for_each(|(value, r)| *value *= 1.0 + r * (linear + r * square));
    }
}

impl Kernel {
    /// Checks the terms against inputs of `cols` columns.
    pub fn new(terms: &[KernelTerm], cols: usize) -> Result<Kernel> {
        let inputs = cols.saturating_sub(usize::from(
            terms.iter().any(|term| matches!(term, KernelTerm::Table(_))),
        ));
        let mut scales: Vec<&Scale> = Vec::new();
        let width = |columns: &InputColumns| {
            let read = columns.clone().unwrap_or(0..inputs);
            require(read.end <= inputs, "A kernel's term needs more inputs.").map(|()| read.len())
        };
        for term in terms {
            match term {
                KernelTerm::Stationary(shape, sd, lengths, columns) => {
                    let width = width(columns)?;
                    require(
                        matches!(shape, KernelShape::Rbf | KernelShape::Matern(1 | 3 | 5)),
                        "A Matern kernel's smoothness must be 0.5, 1.5 or 2.5.",
                    )?;
                    require(
                        lengths.len() == 1 || lengths.len() == width,
                        "A kernel needs one length scale, or one per input.",
                    )?;
                    scales.push(sd);
                    scales.extend(lengths);
                }
                KernelTerm::Linear(sd, columns) => {
                    width(columns)?;
                    scales.push(sd);
                }
                KernelTerm::Table(table) => {
                    require(table.is_square() && cols > 0, "A kernel's matrix must be square.")?
                }
            }
        }
        require(
            !terms.is_empty() && scales.iter().all(|scale| scale.is_valid()),
            "A kernel's scales must be positive and finite.",
        )?;
        Ok(Kernel { terms: terms.to_vec(), inputs, table_roots: OnceLock::new() })
    }

    /// Checks that `inputs` can be passed to [`Self::between`].
    pub fn check(&self, inputs: View, cols: usize) -> Result<()> {
        require(
            inputs.ncols() == cols
                && (0..cols).all(|j| column(inputs, j).iter().all(|x| x.is_finite())),
            "A process needs finite inputs, with the same columns throughout.",
        )?;
        let fits = |term: &KernelTerm| match term {
            KernelTerm::Table(table) => column(inputs, self.inputs)
                .iter()
                .all(|&at| at >= 1.0 && at <= table.nrows() as f64),
            _ => true,
        };
        require(self.terms.iter().all(fits), "An input is outside the kernel's matrix.")
    }

    /// The inputs that a term reads.
    fn columns(&self, given: &InputColumns) -> Range<usize> {
        given.clone().unwrap_or(0..self.inputs)
    }

    /// Adds the covariances of the rows of `a` with row `j` of `b`.
    fn add_column(&self, theta: &[f64], a: View, b: View, j: usize, out: &mut [f64]) {
        let (mut logs, mut values) = (theta.iter(), vec![0.0; out.len()]);
        for term in &self.terms {
            match term {
                KernelTerm::Stationary(shape, sd, lengths, columns) => {
                    let variance = sd.value(&mut logs).powi(2);
                    let weights: Vec<f64> =
                        lengths.iter().map(|length| length.value(&mut logs).powi(-2)).collect();
                    values.fill(0.0);
                    self.columns(columns).zip(weights.iter().cycle()).for_each(|(k, &weight)| {
                        add_squared_distances(&mut values, column(a, k), b[(j, k)], weight)
                    });
                    shape.apply(&mut values);
                    // Products of covariances below this would be subnormal, which is slow.
                    values
                        .iter_mut()
                        .for_each(|value| *value = if *value < 1e-40 { 0.0 } else { *value });
                    add_scaled(out, variance, &values);
                }
                KernelTerm::Linear(sd, columns) => {
                    let variance = sd.value(&mut logs).powi(2);
                    self.columns(columns)
                        .for_each(|k| add_scaled(out, variance * b[(j, k)], column(a, k)));
                }
                KernelTerm::Table(table) => {
                    let entries = table.column(b[(j, self.inputs)] as usize - 1);
                    out.iter_mut()
                        .zip(column(a, self.inputs))
                        .for_each(|(out, &at)| *out += entries[at as usize - 1]);
                }
            }
        }
    }

    /// The covariances of the rows of `a` with those of `b`.
    pub fn between(&self, theta: &[f64], a: View, b: View) -> Matrix {
        let (rows, mut matrix) = (a.nrows().max(1), linalg::zeros(a.nrows(), b.nrows()));
        work::map(matrix.as_mut_slice().chunks_mut(64 * rows).enumerate(), |(group, columns)| {
            work::check().map(|()| {
                columns
                    .chunks_exact_mut(rows)
                    .enumerate()
                    .for_each(|(j, out)| self.add_column(theta, a, b, 64 * group + j, out))
            })
        });
        matrix
    }

    /// For each table in turn, R with RRᵀ that table.
    pub fn table_roots(&self) -> Result<&[Matrix]> {
        let root = |term: &KernelTerm| match term {
            KernelTerm::Table(table) => Some(Cholesky::root(table.clone(), 1e-14)),
            _ => None,
        };
        work::cached(&self.table_roots, || self.terms.iter().filter_map(root).collect())
            .map(Vec::as_slice)
    }

    /// The values at `points` of a random function with this covariance, which `seed` fixes. Its waves
    /// start from `origin`, so that inputs far from zero keep their digits.
    pub fn path(
        &self,
        theta: &[f64],
        points: View,
        origin: &[f64],
        table_roots: &[Matrix],
        seed: Seed,
    ) -> Vec<f64> {
        let (mut logs, mut roots) = (theta.iter(), table_roots.iter());
        let mut path = vec![0.0; points.nrows()];
        for (t, term) in self.terms.iter().enumerate() {
            let stream = &mut seed.child(t).stream();
            let mut normals = |count: usize| {
                let mut normals = vec![0.0; count];
                fill_normal(stream, &mut normals);
                normals
            };
            match term {
                KernelTerm::Stationary(shape, sd, lengths, columns) => {
                    let (sd, columns) = (sd.value(&mut logs), self.columns(columns));
                    let lengths: Vec<f64> =
                        lengths.iter().map(|length| length.value(&mut logs)).collect();
                    let waves = Waves::draw(*shape, columns.len(), stream);
                    for (i, value) in path.iter_mut().enumerate() {
                        let point = columns.clone().zip(lengths.iter().cycle());
                        *value += sd
                            * waves
                                .at(point.map(|(k, length)| (points[(i, k)] - origin[k]) / length));
                    }
                }
                KernelTerm::Linear(sd, columns) => {
                    let (sd, columns) = (sd.value(&mut logs), self.columns(columns));
                    for (normal, k) in normals(columns.len()).into_iter().zip(columns) {
                        add_scaled(&mut path, sd * normal, column(points, k));
                    }
                }
                KernelTerm::Table(_) => {
                    let root = roots.next().expect("each table has a root");
                    let values = linalg::times(view(root), &normals(root.ncols()));
                    for (value, &at) in path.iter_mut().zip(column(points, self.inputs)) {
                        *value += values[at as usize - 1];
                    }
                }
            }
        }
        path
    }

    /// The variance at each row.
    pub fn variances(&self, theta: &[f64], inputs: View) -> Vec<f64> {
        let mut variances = vec![0.0; inputs.nrows()];
        variances
            .chunks_mut(1)
            .enumerate()
            .for_each(|(i, out)| self.add_column(theta, inputs.subrows(i, 1), inputs, i, out));
        variances
    }
}

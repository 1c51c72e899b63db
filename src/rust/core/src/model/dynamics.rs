//! The state equation β_t = G_t β_{t−1} + N(0, W_t), and arithmetic on its small matrices.

use super::{Column, ParameterBlock, Scale, Support};
use crate::error::{require, Result};
use crate::linalg::{Cholesky, Matrix, Vector};
use crate::work::Stream;

/// The covariance of the states' steps.
#[derive(Clone, Debug)]
pub enum StateNoise {
    /// One matrix, or one per time.
    Known(Vec<Matrix>),
    /// One matrix with scales that may be unknown.
    Scaled(Drift),
}

/// Steps that are a fixed map of independent normals.
#[derive(Clone, Debug)]
pub struct Drift {
    /// The normals' sds.
    pub scales: Vec<Scale>,
    /// The states' steps are this times the normals.
    pub map: Matrix,
}

impl Drift {
    /// R with RRᵀ = W, where `theta` has the logs of the unknown scales.
    pub fn root(&self, theta: &[f64]) -> Matrix {
        let mut logs = theta.iter();
        let sds = self.scales.iter().map(|scale| scale.value(&mut logs));
        &self.map * Matrix::from_diagonal(&Vector::from_iterator(self.scales.len(), sds))
    }

    /// The scales that have a prior, each with its state.
    fn unknown(&self) -> impl Iterator<Item = (usize, &Scale)> {
        self.scales.iter().enumerate().filter(|(_, scale)| scale.is_unknown())
    }
}

/// A drift's values are the sds of the steps of the states whose scales are unknown. Under a map,
/// those sds may not determine the scales, so the scales are listed after them.
impl ParameterBlock for Drift {
    fn typical_values(&self) -> Vec<f64> {
        self.unknown().map(|(_, scale)| scale.typical()).collect()
    }

    fn log_density(&self, logs: &[f64], gradient: &mut [f64]) -> f64 {
        let entries = self.unknown().zip(logs).zip(gradient);
        entries.map(|(((_, scale), &log), slope)| scale.log_density(log, slope)).sum()
    }

    fn draw(&self, stream: &mut Stream) -> Result<Vec<f64>> {
        Ok(self.unknown().map(|(_, scale)| scale.draw(stream)).collect())
    }

    fn columns(&self) -> Vec<Column> {
        let named = |kind, is_shown| {
            self.unknown().map(move |(j, _)| Column {
                is_shown,
                ..Column::new(kind, &[j], Support::Positive)
            })
        };
        let standard = named("standard_state_sd", false).filter(|_| !self.map.is_identity(0.0));
        named("state_sd", true).chain(standard).collect()
    }

    fn values(&self, logs: &[f64], out: &mut Vec<f64>) {
        if !self.map.is_identity(0.0) {
            let root = self.root(logs);
            out.extend(self.unknown().map(|(j, _)| root.row(j).norm()));
        }
        out.extend(logs.iter().map(|log| log.exp()));
    }

    fn free_values(&self, values: &[f64], out: &mut Vec<f64>) {
        out.extend(values[values.len() - self.unknown().count()..].iter().map(|scale| scale.ln()));
    }

    fn entry_kinds(&self) -> Vec<&'static str> {
        vec!["state_sd"; self.unknown().count()]
    }
}

/// The prior on the states.
#[derive(Clone, Debug)]
pub struct StatePrior {
    /// The number of times after the initial one.
    pub times: usize,
    /// G, the transition: one matrix, or one per time.
    pub transition: Vec<Matrix>,
    /// W, the covariance of the steps.
    pub noise: StateNoise,
    /// The mean of β₀.
    pub initial_mean: Vec<f64>,
    /// The covariance of β₀.
    pub initial_cov: Matrix,
}

/// The entry for time `t` ≥ 1 of a list that has one entry, or one per time.
pub fn at_time(list: &[Matrix], t: usize) -> &Matrix {
    &list[if list.len() == 1 { 0 } else { t - 1 }]
}

impl StatePrior {
    /// The number of states at one time.
    pub fn dim(&self) -> usize {
        self.initial_mean.len()
    }

    /// The steps' scales and map, unless W is given as matrices.
    pub fn drift(&self) -> Option<&Drift> {
        let StateNoise::Scaled(drift) = &self.noise else { return None };
        Some(drift)
    }

    /// Checks the matrices' shapes, and that they reach time `last`.
    pub fn check(&self, last: usize) -> Result<()> {
        let square = |matrix: &Matrix| {
            matrix.shape() == (self.dim(), self.dim()) && matrix.iter().all(|x| x.is_finite())
        };
        let reaches = |list: &[Matrix]| {
            (list.len() == 1 || list.len() >= last.max(1)) && list.iter().all(square)
        };
        let noise = match &self.noise {
            StateNoise::Known(list) => reaches(list),
            StateNoise::Scaled(Drift { scales, map }) => {
                scales.len() == self.dim() && scales.iter().all(Scale::is_valid) && square(map)
            }
        };
        require(self.dim() > 0 && noise && reaches(&self.transition) && square(&self.initial_cov), "`G` and `W` need one row and column per state, at every time that is fitted or forecast.")
    }

    /// W, with its unknown scales' logs at `theta`: one matrix, or one per time.
    pub fn noise_at(&self, theta: &[f64]) -> std::borrow::Cow<'_, [Matrix]> {
        match &self.noise {
            StateNoise::Known(list) => list.into(),
            StateNoise::Scaled(drift) => {
                let root = drift.root(theta);
                vec![&root * root.transpose()].into()
            }
        }
    }

    /// Extends a path of means, which starts at time 0, until time `last`.
    pub fn carry_forward(&self, path: &mut Vec<f64>, last: usize) {
        let d = self.dim();
        for t in path.len() / d..=last {
            path.resize((t + 1) * d, 0.0);
            let (before, now) = path.split_at_mut(t * d);
            add_times(now, at_time(&self.transition, t).as_slice(), &before[(t - 1) * d..]);
        }
    }

    /// The prior means, time by time from 0.
    pub fn mean_path(&self) -> Vec<f64> {
        let mut path = self.initial_mean.clone();
        self.carry_forward(&mut path, self.times);
        path
    }
}

/// A square R with RRᵀ = `cov`, which may be singular.
pub fn square_root(cov: &Matrix) -> Result<Matrix> {
    Ok(Cholesky::root(cov.clone(), 1e-14)?.resize_horizontally(cov.nrows(), 0.0))
}

/// y += Ax, for A stored by columns.
#[inline]
pub fn add_times(y: &mut [f64], a: &[f64], x: &[f64]) {
    for (column, x) in a.chunks_exact(y.len()).zip(x) {
        y.iter_mut().zip(column).for_each(|(y, a)| *y += a * x);
    }
}

/// y = Aᵀx.
#[inline]
pub fn transpose_times(y: &mut [f64], a: &[f64], x: &[f64]) {
    y.iter_mut()
        .zip(a.chunks_exact(x.len()))
        .for_each(|(y, column)| *y = column.iter().zip(x).map(|(a, x)| a * x).sum());
}

/// c = AB, for square matrices of side `d`.
#[inline]
pub fn product(c: &mut [f64], a: &[f64], b: &[f64], d: usize) {
    c.fill(0.0);
    c.chunks_exact_mut(d).zip(b.chunks_exact(d)).for_each(|(c, b)| add_times(c, a, b));
}

/// c = AᵀB.
#[inline]
pub fn transpose_product(c: &mut [f64], a: &[f64], b: &[f64], d: usize) {
    c.chunks_exact_mut(d).zip(b.chunks_exact(d)).for_each(|(c, b)| transpose_times(c, a, b));
}

/// c += factor · ABᵀ.
#[inline]
pub fn add_product_transpose(c: &mut [f64], factor: f64, a: &[f64], b: &[f64], d: usize) {
    for (a, b) in a.chunks_exact(d).zip(b.chunks_exact(d)) {
        for (c, b) in c.chunks_exact_mut(d).zip(b) {
            c.iter_mut().zip(a).for_each(|(c, a)| *c += factor * a * b);
        }
    }
}

/// Writes the upper triangular Q with QQᵀ = (I + B)⁻¹, by Gram-Schmidt in that metric, and returns
/// det Q. It is not a number if I + B is not positive definite.
pub fn inverse_root(q: &mut [f64], b: &[f64], scratch: &mut [f64], d: usize) -> f64 {
    q.fill(0.0);
    let mut determinant = 1.0;
    for (j, entries) in b.chunks_exact(d).enumerate() {
        let (done, rest) = q.split_at_mut(j * d);
        let (column, overlaps) = (&mut rest[..d], &mut scratch[..j]);
        transpose_times(overlaps, done, entries);
        add_times(column, done, overlaps);
        column[j] = -1.0;
        let scale = 1.0 / (1.0 + entries[j] - overlaps.iter().map(|x| x * x).sum::<f64>()).sqrt();
        column.iter_mut().for_each(|entry| *entry *= -scale);
        determinant *= scale;
    }
    determinant
}

//! Random inputs, from generators that are not under test.

use crate::linalg::Matrix;
use crate::work::Stream;
use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;

pub struct Random(Stream);

impl Random {
    pub fn new(seed: u64) -> Random {
        Random(Stream::seed_from_u64(seed))
    }

    pub fn between(&mut self, low: f64, high: f64) -> f64 {
        low + (high - low) * self.0.random::<f64>()
    }

    /// A positive number within this many powers of ten of one.
    pub fn scale(&mut self, decades: f64) -> f64 {
        10f64.powf(self.between(-decades, decades))
    }

    pub fn normal(&mut self) -> f64 {
        self.0.sample(StandardNormal)
    }

    pub fn below(&mut self, limit: usize) -> usize {
        self.0.random_range(0..limit)
    }

    pub fn pick<T: Copy>(&mut self, options: &[T]) -> T {
        options[self.below(options.len())]
    }

    pub fn permutation(&mut self, length: usize) -> Vec<usize> {
        let mut order: Vec<usize> = (0..length).collect();
        order.shuffle(&mut self.0);
        order
    }

    pub fn normals(&mut self, length: usize) -> Vec<f64> {
        (0..length).map(|_| self.normal()).collect()
    }

    pub fn matrix(&mut self, rows: usize, cols: usize) -> Matrix {
        Matrix::from_vec(rows, cols, self.normals(rows * cols))
    }

    /// A well-conditioned covariance with variances near one.
    pub fn covariance(&mut self, dim: usize) -> Matrix {
        let rank = dim.min(20);
        let root = self.matrix(dim, rank);
        &root * root.transpose() * (0.6 / rank as f64) + Matrix::identity(dim, dim) * 0.4
    }
}

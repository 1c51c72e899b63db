//! The normal density that multiplies the factors.

use crate::linalg::batch::{lane_dots, lanes, Lanes};
use crate::linalg::BatchMatrix;
use crate::model::NaturalForm;
use crate::normal::LOG_ROOT_TWO_PI;

/// A [`NaturalForm`], for a batch of chains.
pub struct BatchForm {
    precision: BatchMatrix,
    shift: Vec<f64>,
    constant: f64,
}

impl BatchForm {
    /// Turns a `form` into a density, by adding the 2π terms of this many `normals`.
    pub fn new(form: NaturalForm, normals: usize) -> BatchForm {
        let dim = form.shift.len();
        BatchForm {
            precision: BatchMatrix::new(dim, dim, |i, j| form.precision[(j, i)]),
            shift: form.shift,
            constant: form.constant - normals as f64 * LOG_ROOT_TWO_PI,
        }
    }

    /// The number of coefficients.
    pub fn dim(&self) -> usize {
        self.shift.len()
    }

    /// The operations of one evaluation, for one chain.
    pub fn flops(&self) -> f64 {
        self.precision.flops()
    }

    /// The log density at these `coefficients`. Writes its `gradient`.
    pub fn evaluate(&self, coefficients: &[Lanes], gradient: &mut [Lanes]) -> Lanes {
        self.precision.times(coefficients, gradient);
        let squares = lane_dots(coefficients, gradient);
        for (slope, shift) in gradient.iter_mut().zip(&self.shift) {
            *slope = slope.map(|pulled| shift - pulled);
        }
        let along = lane_dots(coefficients, gradient);
        lanes!(l => self.constant + along[l] + 0.5 * squares[l])
    }
}

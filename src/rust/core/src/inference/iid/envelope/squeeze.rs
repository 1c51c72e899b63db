//! Bounds on a proposal's fall from both sides, which settle most tests at less than the data's cost
//! (Marsaglia 1977).

use crate::inference::iid::cubic::Tensor;
use crate::limits::FLOP;
use crate::linalg::{self, row_dots, view, Matrix, View};
use crate::simd::add_scaled;

/// A way to bound how far the log target has fallen from the mode.
pub trait Squeeze: Send + Sync {
    /// The least and the greatest fall at each row of `white`, or `None` where it has no bounds. The rows
    /// have these `radii` as their lengths.
    fn limits(&self, white: View, radii: &[f64]) -> Vec<Option<(f64, f64)>>;
    /// The nominal seconds for one proposal.
    fn seconds(&self) -> f64;
}

/// uᵀ · `matrix` · u for each row u of `white`.
pub fn quadratic_forms(white: View, matrix: &Matrix) -> Vec<f64> {
    row_dots(view(&linalg::product(white, view(matrix))), white)
}

/// The summed cubic terms, between the least and the greatest curvatures within `radius`. Its cost does not
/// grow with the rows.
pub struct TensorSqueeze {
    pub tensor: Tensor,
    pub radius: f64,
    pub matrices: [Matrix; 2],
    /// The gradient that rounding has left at the mode.
    pub slope: Vec<f64>,
}

impl TensorSqueeze {
    /// The nominal seconds for one proposal of this length.
    pub fn seconds_in(dim: f64) -> f64 {
        (dim + 24.0) * dim * dim * FLOP
    }
}

impl Squeeze for TensorSqueeze {
    fn limits(&self, white: View, radii: &[f64]) -> Vec<Option<(f64, f64)>> {
        let mut odd = self.tensor.values(white);
        add_scaled(&mut odd, -1.0, &linalg::times(white, &self.slope));
        let [low, high] = self.matrices.each_ref().map(|matrix| quadratic_forms(white, matrix));
        let limits = |i: usize| (odd[i] + 0.5 * low[i], odd[i] + 0.5 * high[i]);
        (0..radii.len()).map(|i| (radii[i] <= self.radius).then(|| limits(i))).collect()
    }

    fn seconds(&self) -> f64 {
        TensorSqueeze::seconds_in(self.slope.len() as f64)
    }
}

//! What the last sweep collects from each run of units.

use crate::linalg::Matrix;
use crate::model::Canonical;

/// A run's share of the evidence and of its gradient.
#[derive(Default)]
pub(super) struct Totals {
    pub(super) log_evidence: f64,
    /// The gradient in the covariance of each pattern that the run has.
    pub(super) gradient: Vec<(usize, Matrix)>,
    /// Each factor's log probability under its cavity.
    pub(super) log_masses: Vec<f64>,
    pub(super) by_cutpoints: Vec<f64>,
    /// The gradient in the family's entries of θ.
    pub(super) by_family: Vec<f64>,
}

impl Totals {
    pub(super) fn new(model: &Canonical) -> Totals {
        Totals {
            by_cutpoints: vec![0.0; model.noise.cutpoints.len()],
            by_family: vec![0.0; model.noise.family.len()],
            ..Totals::default()
        }
    }

    /// The gradient in the covariance of a `pattern` whose units have `size` rows.
    pub(super) fn gradient_of(&mut self, pattern: usize, size: usize) -> &mut Matrix {
        let found = self.gradient.iter().position(|term| term.0 == pattern);
        let at = found.unwrap_or(self.gradient.len());
        self.gradient.extend(found.is_none().then(|| (pattern, Matrix::zeros(size, size))));
        &mut self.gradient[at].1
    }
}

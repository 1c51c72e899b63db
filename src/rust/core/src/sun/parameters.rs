//! Between the five parameters and the selection form.

use super::{cross, NoiseBlock, Sun};
use crate::error::Result;
use crate::linalg::{outer_square, row_dots, view, view_mut, Cholesky, Matrix, Vector};

/// The parameters of Arellano-Valle and Azzalini (2006).
pub struct SunParameters {
    /// The location ξ.
    pub xi: Vector,
    /// The covariance Ω.
    pub omega: Matrix,
    /// The correlations Δ of the variable with the conditions.
    pub delta: Matrix,
    /// The standardised means γ of the conditions.
    pub gamma: Vector,
    /// Their correlations Γ, if asked for.
    pub correlation: Option<Matrix>,
    /// The caller's row behind each condition.
    pub source: Vec<usize>,
}

/// A density proportional to N(x; `mean`, `cov`) · P(`design`·x + e > `lower`).
pub struct SelectionForm {
    /// The normal's mean.
    pub mean: Vector,
    /// The normal's covariance.
    pub cov: Matrix,
    /// One row per condition.
    pub design: Matrix,
    /// One bound per condition.
    pub lower: Vector,
    /// The blocks of e.
    pub blocks: Vec<NoiseBlock>,
    /// The caller's row behind each condition.
    pub source: Vec<usize>,
}

/// The selection form of the five parameters, with Γ − ΔᵀΩ̄⁻¹Δ as one block. Its entries that only
/// rounding keeps from zero are cleared, so that the caller can split it.
pub fn selection_form(
    xi: Vector,
    omega: Matrix,
    delta: &Matrix,
    gamma: &Vector,
    correlation: Matrix,
) -> Result<SelectionForm> {
    let (factor, m) = (Cholesky::new(omega.clone(), "`Omega`")?, gamma.len());
    let mut design = Matrix::from_fn(m, xi.len(), |i, j| delta[(j, i)] * omega[(j, j)].sqrt());
    factor.forward_rows(view_mut(&mut design));
    let noise = correlation - outer_square(view(&design));
    let noise = noise.map_with_location(|i, j, x| {
        if x * x < 1e-20 * noise[(i, i)] * noise[(j, j)] {
            0.0
        } else {
            x
        }
    });
    factor.backward_rows(view_mut(&mut design));
    Ok(SelectionForm {
        lower: &design * &xi - gamma,
        mean: xi,
        cov: omega,
        design,
        blocks: vec![NoiseBlock { noise, count: 1 }],
        source: (0..m).collect(),
    })
}

impl Sun {
    /// The parameters, with Γ if `all`.
    pub fn parameters(self, all: bool) -> Result<SunParameters> {
        let sun = self.expanded()?;
        let noise =
            sun.blocks.iter().flat_map(|block| block.noise.diagonal().data.as_vec().clone());
        let explained = row_dots(view(&sun.loadings), view(&sun.loadings));
        let sd: Vec<f64> = noise.zip(explained).map(|(a, b)| (a + b).sqrt()).collect();
        let omega = outer_square(view(&sun.root));
        let delta = cross(&sun.root, &sun.loadings)
            .map_with_location(|i, j, x| x / (omega[(i, i)].sqrt() * sd[j]).max(f64::MIN_POSITIVE));
        let correlate = |i, j, x| if i == j { 1.0 } else { x / (sd[i] * sd[j]) };
        let cov = all.then(|| sun.with_noise(view(&sun.loadings))).transpose()?;
        Ok(SunParameters {
            xi: sun.mean,
            omega,
            delta,
            gamma: sun.shift.map_with_location(|i, _, x| x / sd[i]),
            correlation: cov.map(|cov| cov.map_with_location(correlate)),
            source: sun.source,
        })
    }
}

//! Square roots of packed, block-diagonal matrices.

use crate::linalg::Matrix;
use crate::model::Layout;

/// Packed roots, and their inverses.
pub(super) struct Roots {
    pub(super) root: Vec<f64>,
    pub(super) inverse: Vec<f64>,
}

/// For each block of a packed matrix that should be semidefinite: a root R, and R⁻¹. Eigenvalues are
/// kept just above zero, so that R can be inverted. A row of a block is measured against `least(row)`
/// if its diagonal is smaller, or R⁻¹ would blow up its rounding errors and mix them into the others.
pub(super) fn roots(layout: &Layout, packed: &[f64], least: impl Fn(usize) -> f64) -> Roots {
    let (mut root, mut inverse): (Vec<f64>, Vec<f64>) = packed[..layout.scalars]
        .iter()
        .map(|x| x.max(1e-80).sqrt())
        .map(|root| (root, 1.0 / root))
        .unzip();
    for block in layout.blocks() {
        // Rows may be in very different units, so scale them alike first.
        let matrix = block.of(packed);
        let first = block.rows.start;
        let scale = matrix.diagonal().map_with_location(|i, _, x| x.max(least(first + i)).sqrt());
        let n = scale.len();
        let eigen =
            Matrix::from_fn(n, n, |i, j| (matrix[(i, j)] / (scale[i] * scale[j])).clamp(-1.0, 1.0))
                .symmetric_eigen();
        let sd = eigen.eigenvalues.map(|x| x.max(1e-10).sqrt());
        root.extend(
            Matrix::from_fn(n, n, |i, j| scale[i] * eigen.eigenvectors[(i, j)] * sd[j]).iter(),
        );
        inverse.extend(
            Matrix::from_fn(n, n, |i, j| eigen.eigenvectors[(j, i)] / (sd[i] * scale[j])).iter(),
        );
    }
    Roots { root, inverse }
}

/// A packed matrix with each block transposed.
pub(super) fn transposed(layout: &Layout, packed: &[f64]) -> Vec<f64> {
    let mut result = packed[..layout.scalars].to_vec();
    layout.blocks().for_each(|block| result.extend(block.of(packed).transpose().iter()));
    result
}

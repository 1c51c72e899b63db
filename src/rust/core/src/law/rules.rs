//! Rules of quadrature, as (node, weight).

use crate::linalg::batch::LANES;
use crate::linalg::Matrix;
use crate::normal::LOG_ROOT_TWO_PI;
use std::borrow::Cow;
use std::sync::LazyLock;

pub const LEGENDRE_NODES: usize = 12;
pub const LAGUERRE_NODES: usize = 16;

/// For an even function on (0, 1): the positive half of the rule on (−1, 1).
pub static LEGENDRE: LazyLock<[(f64, f64); LEGENDRE_NODES]> = LazyLock::new(|| {
    let whole = gauss::<{ 2 * LEGENDRE_NODES }>(|_| 0.0, |k| k / (4.0 * k * k - 1.0).sqrt());
    std::array::from_fn(|k| (whole[LEGENDRE_NODES + k].0, 2.0 * whole[LEGENDRE_NODES + k].1))
});
/// Against exp(−v).
pub static LAGUERRE: LazyLock<[(f64, f64); LAGUERRE_NODES]> =
    LazyLock::new(|| gauss(|k| 2.0 * k + 1.0, |k| k));
static COARSE: LazyLock<[(f64, f64); LANES]> = LazyLock::new(hermite);
static FINE: LazyLock<[(f64, f64); 2 * LANES]> = LazyLock::new(hermite);

/// Gauss's rule for a distribution, from its Jacobi matrix (Golub and Welsch 1969).
fn gauss<const N: usize>(diagonal: fn(f64) -> f64, beside: fn(f64) -> f64) -> [(f64, f64); N] {
    let entry = |i: usize, j: usize| match i.abs_diff(j) {
        0 => diagonal(i as f64),
        1 => beside(i.max(j) as f64),
        _ => 0.0,
    };
    let eigen = Matrix::from_fn(N, N, entry).symmetric_eigen();
    let mut rule =
        std::array::from_fn(|k| (eigen.eigenvalues[k], eigen.eigenvectors[(0, k)].powi(2)));
    rule.sort_by(|a: &(f64, f64), b| a.0.total_cmp(&b.0));
    rule
}

fn hermite<const N: usize>() -> [(f64, f64); N] {
    gauss(|_| 0.0, f64::sqrt).map(|(node, weight)| (node, weight.ln()))
}

/// Nodes and log weights for a standard normal, against a function whose finest feature is its sd over
/// `ratio`. They are a multiple of [`LANES`], and at most `most`.
pub fn normal_nodes(ratio: f64, most: usize) -> Cow<'static, [(f64, f64)]> {
    const REACH: f64 = 7.0;
    if ratio.is_nan() || ratio <= 0.5 {
        return Cow::Borrowed(&*COARSE);
    }
    if ratio <= 1.0 {
        return Cow::Borrowed(&*FINE);
    }
    // The trapezoid rule's error falls exponentially with the feature over the step.
    let count =
        ((2.0 * REACH * ratio / 1.1) as usize).clamp(3 * LANES, most).next_multiple_of(LANES);
    let step = 2.0 * REACH / count as f64;
    let (log_step, nodes) = (step.ln(), (0..count).map(|k| (k as f64 + 0.5) * step - REACH));
    nodes.map(|node| (node, log_step - 0.5 * node * node - LOG_ROOT_TWO_PI)).collect()
}

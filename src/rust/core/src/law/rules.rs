//! Rules of quadrature, as (node, weight).

use crate::linalg::batch::{Lanes, LANES};
use crate::linalg::tables::table;
use crate::linalg::Matrix;
use crate::normal::LOG_ROOT_TWO_PI;
use std::borrow::Cow;
use std::sync::LazyLock;

/// The sds of a normal distribution that the trapezoid rules cover on each side.
const REACH: f64 = 7.0;
pub const LEGENDRE_NODES: usize = 12;
pub const LAGUERRE_NODES: usize = 16;

/// For an even function on (0, 1): the positive half of the rule on (−1, 1).
pub static LEGENDRE: LazyLock<[(f64, f64); LEGENDRE_NODES]> = LazyLock::new(|| {
    let whole = gauss::<{ 2 * LEGENDRE_NODES }>(|_| 0.0, |k| k / (4.0 * k * k - 1.0).sqrt());
    std::array::from_fn(|k| (whole[LEGENDRE_NODES + k].0, 2.0 * whole[LEGENDRE_NODES + k].1))
});
/// For a function on (0, ∞), against the weight exp(−v).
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

/// Gauss and Hermite's nodes and log weights, which average a function over a standard normal.
pub fn hermite<const N: usize>() -> [(f64, f64); N] {
    gauss(|_| 0.0, f64::sqrt).map(|(node, weight)| (node, weight.ln()))
}

/// Nodes and log weights that average a function over a standard normal. The function's finest feature has
/// the width 1/`ratio`. The number of nodes is a multiple of [`LANES`], and at most `most`.
pub fn normal_nodes(ratio: f64, most: usize) -> Cow<'static, [(f64, f64)]> {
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

/// Nodes and log weights for each lane that average a function over a standard normal. The function is
/// smooth but for one feature of the width 1/`ratio`, at that lane's entry of `features`.
///
/// This is the trapezoid rule in t, for x = feature + asinh(w sinh t). Its steps shrink to the fraction w
/// at the feature, so the number of nodes grows only with the log of `ratio`.
pub fn clustered_nodes(features: Lanes, ratio: f64) -> [Vec<Lanes>; 2] {
    const STEP: f64 = 0.3;
    // The normal's density is zero in double precision beyond this.
    const FARTHEST: f64 = 40.0;
    let features = features.map(|x| if x.is_nan() { 0.0 } else { x.clamp(-FARTHEST, FARTHEST) });
    let w = (2.0 / ratio).clamp(1e-100, 1.0);
    let steps = |side: f64| {
        let reach = features.iter().fold(2.0, |most, x| f64::max(most, REACH - side * x));
        ((reach.sinh() / w).asinh() / STEP).ceil() as i32
    };
    let (apart, log_steps): (Vec<f64>, Vec<f64>) = (-steps(-1.0)..=steps(1.0))
        .map(|k| {
            let sinh = w * (STEP * f64::from(k)).sinh();
            (sinh.asinh(), (STEP * sinh.hypot(w) / sinh.hypot(1.0)).ln() - LOG_ROOT_TWO_PI)
        })
        .unzip();
    let nodes = table(apart.len(), |i, l| features[l] + apart[i]);
    let log_weights = table(apart.len(), |i, l| log_steps[i] - 0.5 * nodes[i][l] * nodes[i][l]);
    [nodes, log_weights]
}

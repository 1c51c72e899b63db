//! The Gaussian in observation space, for wide designs and Gaussian processes.
//!
//! Everything follows from K, the prior covariance of the rows' linear predictors. The points are
//! conditioned on once per θ, which leaves f ~ N(μ, K₀). Sites of precision T = RRᵀ are then
//! observations t = R⁻¹ν of Rᵀf with unit noise, so each absorption factors B = I + RᵀK₀R. B has no
//! eigenvalue under 1, and K₀ may be singular.

mod factored;

use super::{Absorbed, Detail, Gaussian, Layout, Marginals, Noise, Part, Summary, UnitSpec, Units};
use crate::error::{lost, Result};
use crate::linalg::{self, column, times, view, view_mut, Cholesky, Matrix, View, ViewMut};
use crate::normal::LOG_ROOT_TWO_PI;
use crate::simd::dot;
use crate::work::Stream;
pub use factored::Dual;
use factored::Factored;

const WHAT: &str = "the covariance of the observations";
/// A conditional variance is a difference. Below this share of the prior's, under five digits remain.
const LEAST_SHARE: f64 = 1e-11;

/// Fills the rows of two matrices with prior draws: raw coefficients, and the rows' predictors.
pub type PriorSampler<'a> = Box<dyn Fn(&mut Stream, ViewMut, ViewMut) + Sync + 'a>;

/// R = `multiple` · `matrix`, with RRᵀ = K.
pub struct KernelRoot<'a> {
    /// The multiple.
    pub multiple: f64,
    /// The matrix.
    pub matrix: &'a Matrix,
}

/// A prior seen through the rows: the points', then the factors'.
pub trait Prior: Send + Sync {
    /// K.
    fn kernel(&self) -> &Matrix;
    /// A root of K.
    fn kernel_root(&self) -> Result<KernelRoot<'_>>;
    /// Prepares to draw from it.
    fn sampler(&self) -> Result<PriorSampler<'_>>;
    /// Adds to each row of raw coefficients their covariance with the rows times a row of `weights`.
    fn add_weighted(&self, weights: View, raw: ViewMut);
    /// The coefficients' moments.
    fn summary(&self, dual: &Dual, detail: Detail) -> Result<Summary>;
    /// The distribution of new units' linear predictors.
    fn project(&self, dual: &Dual, query: &UnitSpec) -> Result<Marginals>;
}

/// A prior given the points.
pub struct Observed<'a> {
    prior: Box<dyn Prior + 'a>,
    factors: &'a Part,
    /// L₁, the factor of the points' marginal covariance.
    points: Cholesky,
    /// Packed roots, transposed, of the points' own covariances.
    point_roots: (&'a Layout, Vec<f64>),
    /// L₁⁻¹y.
    white: Vec<f64>,
    /// K₀₁L₁⁻ᵀ.
    cross: Matrix,
    mean: Vec<f64>,
    /// K₀, unless there are no points.
    cov: Option<Matrix>,
    log_mass: f64,
}

/// Packed roots, and their inverses.
struct Roots {
    root: Vec<f64>,
    inverse: Vec<f64>,
}

/// For each block of a packed matrix that should be semidefinite: a root R, and R⁻¹. Eigenvalues are
/// kept just above zero, so that R can be inverted. A row of a block is measured against `least(row)`
/// if its diagonal is smaller, or R⁻¹ would blow up its rounding errors and mix them into the others.
fn roots(layout: &Layout, packed: &[f64], least: impl Fn(usize) -> f64) -> Roots {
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

/// Factors a covariance, unless some row has too little of its variance left given the others.
fn factor_soundly(matrix: Matrix) -> Result<Cholesky> {
    let variances = matrix.diagonal();
    let factor = Cholesky::new(matrix, WHAT)?;
    let is_sound = variances
        .iter()
        .enumerate()
        .all(|(i, variance)| factor.lower()[(i, i)].powi(2) > LEAST_SHARE * variance);
    is_sound.then_some(factor).ok_or_else(|| lost(WHAT))
}

fn transposed(layout: &Layout, packed: &[f64]) -> Vec<f64> {
    let mut result = packed[..layout.scalars].to_vec();
    layout.blocks().for_each(|block| result.extend(block.of(packed).transpose().iter()));
    result
}

impl<'a> Observed<'a> {
    /// Conditions `prior` on the points.
    pub fn new(
        prior: Box<dyn Prior + 'a>,
        units: &'a Units,
        noise: &Noise,
        constant: f64,
    ) -> Result<Observed<'a>> {
        let (kernel, seen, rest) =
            (view(prior.kernel()), units.points.layout.rows(), units.factors.layout.rows());
        let layout = &units.points.layout;
        // Repeated points are one point with a smaller variance, times a constant.
        let own = units.points.weigh(&noise.covariances(&units.points), -1).into_owned();
        let merged = layout.all().map(|block| {
            let count = units.points.weight[block.rows.start];
            (count - 1.0) * noise.log_height[units.points.pattern[block.unit] as usize]
                - 0.5 * block.rows.len() as f64 * count.ln()
        });
        let constant = constant + merged.sum::<f64>() - seen as f64 * LOG_ROOT_TWO_PI;

        let mut marginal = linalg::owned(kernel.submatrix(0, 0, seen, seen));
        layout.add_to(&own, &mut marginal);
        let points = factor_soundly(marginal)?;
        let mut white = units.points.values();
        points.forward(&mut white);
        let mut cross = linalg::owned(kernel.submatrix(seen, 0, rest, seen));
        points.forward_rows(view_mut(&mut cross));
        let cov = (seen > 0).then(|| {
            let mut cov = linalg::owned(kernel.submatrix(seen, seen, rest, rest));
            linalg::add_lower_product(
                view_mut(&mut cov),
                -1.0,
                view(&cross),
                view(&cross).transpose(),
            );
            linalg::mirror(&mut cov);
            cov
        });
        let noise_of = |block: &crate::model::Block, k: usize| {
            noise.cov[units.factors.pattern[block.unit] as usize][(k, k)]
        };
        let survives = |cov: &Matrix| {
            units.factors.layout.all().all(|block| {
                block.rows.clone().enumerate().all(|(k, i)| {
                    cov[(i, i)] + noise_of(&block, k) > LEAST_SHARE * kernel[(seen + i, seen + i)]
                })
            })
        };
        if !cov.as_ref().is_none_or(survives) {
            return Err(lost(WHAT));
        }
        Ok(Observed {
            log_mass: constant - 0.5 * dot(&white, &white) - points.log_det(),
            mean: times(view(&cross), &white),
            point_roots: (layout, transposed(layout, &roots(layout, &own, |_| 1e-80).root)),
            factors: &units.factors,
            prior,
            points,
            white,
            cross,
            cov,
        })
    }

    fn cov(&self) -> &Matrix {
        self.cov.as_ref().unwrap_or_else(|| self.prior.kernel())
    }
}

impl Gaussian for Observed<'_> {
    fn absorb(&self, precision: &[f64]) -> Result<Box<dyn Absorbed + '_>> {
        let layout = &self.factors.layout;
        // With the floor on eigenvalues, this adds at most 1e-16 of a row's own precision.
        let least = |i: usize| {
            let square = self.cov()[(i, i)] + self.mean[i] * self.mean[i];
            1e-6 / if square > 1e-200 { square } else { 1.0 }
        };
        let Roots { root, inverse: inverse_root } =
            roots(layout, &self.factors.weigh(precision, 1), least);
        let (rows, root_transposed) = (layout.rows(), transposed(layout, &root));
        let is_empty = precision.iter().all(|&x| x == 0.0);
        let mut system = linalg::zeros(rows, rows);
        if !is_empty {
            let cov = view(self.cov());
            for (j, target) in system.as_mut_slice().chunks_exact_mut(rows).enumerate() {
                if layout.is_scalar() {
                    target[j..]
                        .iter_mut()
                        .zip(&column(cov, j)[j..])
                        .zip(&root[j..])
                        .for_each(|((target, k), own)| *target = k * own * root[j]);
                } else {
                    layout.multiply_into(&root_transposed, column(cov, j), target);
                }
            }
            if !layout.is_scalar() {
                layout.multiply_rows(view_mut(&mut system), &root);
            }
        }
        (0..rows).for_each(|j| system[(j, j)] += 1.0);
        let factor = if is_empty { Cholesky::from_lower(system) } else { factor_soundly(system)? };
        Ok(Box::new(Factored { base: self, root, root_transposed, inverse_root, factor, is_empty }))
    }
}

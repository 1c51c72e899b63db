//! The truncated normal factors of a variational approximation to the latent rows z.
//!
//! Each is N(μ, D⁻¹) within its bounds. D is a diagonal block of z's precision: given β for
//! mean-field, and with β integrated out for the partially factorised family. Up to three bounded
//! rows of a unit share a factor. More are factorised row by row, so that the bound stays a bound.

use crate::error::{lost, Result};
use crate::linalg::{Matrix, Vector};
use crate::model::{Absorbed, Canonical, Sites};
use crate::normal::{box_mass, interval_moments, Bound, LOG_ROOT_TWO_PI};
use crate::work;

const WHAT: &str = "the variational factors";

/// D⁻¹ for every factor.
pub struct VariationalFamily {
    /// The scalars' sds.
    pub sd: Vec<f64>,
    /// The blocks' covariances, which are zero in rows seen exactly.
    pub cov: Vec<Matrix>,
    /// Σ count · ½ log det 2πD⁻¹.
    pub log_volume: f64,
}

/// The factors at one value of their parameters: μ for scalars, and λ = Dμ for blocks. In a row
/// seen exactly, λ is a Lagrange multiplier that does not affect the bound.
#[derive(Default)]
pub struct Factors {
    /// E z.
    pub mean: Vec<f64>,
    /// var z, packed.
    pub cov: Vec<f64>,
    /// u = D(E z − μ). At the optimum it is S⁻¹(E z − E f).
    pub pull: Vec<f64>,
    /// How fast u falls with the parameters, packed.
    pub give: Vec<f64>,
    /// Σ count · log P(bounds).
    pub log_mass: f64,
    /// Σ count · ½ uᵀD⁻¹u.
    pub strain: f64,
}

/// A block's bounds, with the rows seen exactly set free.
fn open_bounds(bounds: &[Bound]) -> Vec<Bound> {
    bounds.iter().map(|&bound| if bound.is_point() { Bound::FREE } else { bound }).collect()
}

/// The result of [`VariationalFamily::linearise`].
pub struct Linearised {
    /// The sites.
    pub sites: Sites,
    /// The f that the factors imply.
    pub implied: Vec<f64>,
    /// B⁻¹, packed.
    pub inverse: Vec<f64>,
}

impl VariationalFamily {
    /// Mean-field, or partially factorised if `given_latent`, the Gaussian given z, is supplied.
    pub fn new(
        model: &Canonical,
        given_latent: Option<&dyn Absorbed>,
    ) -> Result<VariationalFamily> {
        let (factors, layout) = (&*model.factors, &model.factors.layout);
        let variances =
            given_latent.map_or_else(|| Ok(vec![0.0; layout.packed()]), Absorbed::variances)?;
        let noise = |unit: usize| &model.noise.precision[factors.pattern[unit] as usize];
        let sd: Vec<f64> = (0..layout.scalars)
            .map(|i| noise(i)[0])
            .zip(&variances)
            .map(|(precision, variance)| {
                1.0 / (precision * (1.0 - precision * variance).max(1e-15)).sqrt()
            })
            .collect();
        let mut logs = sd.clone();
        crate::normal::ln_in_place(&mut logs);
        let mut log_volume: f64 = logs
            .iter()
            .zip(&factors.weight)
            .map(|(log, count)| count * (log + LOG_ROOT_TWO_PI))
            .sum();
        let mut cov = Vec::new();
        for block in layout.blocks() {
            let (given_coefficients, bounds) =
                (noise(block.unit), &factors.bounds[block.rows.clone()]);
            let precision =
                given_coefficients - given_coefficients * block.of(&variances) * given_coefficients;
            let open = bounds.iter().filter(|bound| !bound.is_point()).count();
            let is_open = |i: usize, j: usize| !bounds[i].is_point() && !bounds[j].is_point();
            let grouped = Matrix::from_fn(bounds.len(), bounds.len(), |i, j| {
                if is_open(i, j) && (open <= 3 || i == j) {
                    precision[(i, j)]
                } else {
                    f64::from(i == j)
                }
            });
            let factor = grouped.cholesky().ok_or_else(|| lost(WHAT))?;
            log_volume += factors.weight[block.rows.start]
                * (open as f64 * LOG_ROOT_TWO_PI - 0.5 * factor.ln_determinant());
            cov.push(
                factor
                    .inverse()
                    .map_with_location(|i, j, entry| if is_open(i, j) { entry } else { 0.0 }),
            );
        }
        Ok(VariationalFamily { sd, cov, log_volume })
    }

    /// The factors at these parameters.
    pub fn at(&self, model: &Canonical, parameters: &[f64]) -> Result<Factors> {
        let layout = &model.factors.layout;
        let [mean, pull] = [(); 2].map(|()| Vec::with_capacity(layout.rows()));
        let [cov, give] = [(); 2].map(|()| Vec::with_capacity(layout.packed()));
        let mut all = Factors { mean, cov, pull, give, ..Factors::default() };
        let one = |units: std::ops::Range<usize>| {
            if units.start < layout.scalars {
                Ok(self.scalars(model, parameters, units))
            } else {
                self.blocks(model, parameters, units)
            }
        };
        // Some pieces at a time, so that the factors are not all held twice.
        for pieces in layout.pieces().chunks(32) {
            for piece in work::try_map(pieces.iter().cloned(), one)? {
                all.mean.extend(piece.mean);
                all.cov.extend(piece.cov);
                all.pull.extend(piece.pull);
                all.give.extend(piece.give);
                all.log_mass += piece.log_mass;
                all.strain += piece.strain;
            }
        }
        Ok(all)
    }

    fn scalars(
        &self,
        model: &Canonical,
        parameters: &[f64],
        rows: std::ops::Range<usize>,
    ) -> Factors {
        let (bounds, count) =
            (&model.factors.bounds[rows.clone()], &model.factors.weight[rows.clone()]);
        let (location, sd) = (&parameters[rows.clone()], &self.sd[rows]);
        let each = |f: &dyn Fn(usize) -> f64| (0..sd.len()).map(f).collect::<Vec<_>>();
        let m = interval_moments(&each(&|i| (bounds[i].lower - location[i]) / sd[i]), |i| {
            bounds[i].width / sd[i]
        });
        Factors {
            mean: each(&|i| location[i] + sd[i] * m.mean[i]),
            cov: each(&|i| sd[i] * sd[i] * m.variance[i]),
            pull: each(&|i| m.mean[i] / sd[i]),
            give: each(&|i| m.shrink[i] / (sd[i] * sd[i])),
            log_mass: crate::simd::dot(&m.log_mass, count),
            strain: 0.5
                * m.mean.iter().zip(count).map(|(mean, count)| count * mean * mean).sum::<f64>(),
        }
    }

    fn blocks(
        &self,
        model: &Canonical,
        parameters: &[f64],
        units: std::ops::Range<usize>,
    ) -> Result<Factors> {
        let (factors, mut all) = (&*model.factors, Factors::default());
        for block in units.map(|unit| factors.layout.unit(unit)) {
            let (cov, bounds) =
                (&self.cov[block.unit - self.sd.len()], &factors.bounds[block.rows.clone()]);
            let natural = Vector::from_column_slice(&parameters[block.rows.clone()]);
            let location = cov * &natural;
            let mass = box_mass(location.as_slice(), cov, &open_bounds(bounds), None)?;
            let (moved, mut give, count) =
                (cov * &mass.slope, &mass.curvature * cov, factors.weight[block.rows.start]);
            all.cov.extend((cov - cov * &give).iter());
            all.log_mass += count * mass.log_mass;
            all.strain += 0.5 * count * moved.dot(&mass.slope);
            for (i, bound) in bounds.iter().enumerate() {
                all.mean.push(if bound.is_point() { bound.lower } else { location[i] + moved[i] });
                all.pull.push(if bound.is_point() { -natural[i] } else { mass.slope[i] });
                give[(i, i)] += f64::from(bound.is_point());
            }
            all.give.extend(give.iter());
        }
        Ok(all)
    }

    /// Newton's method on the bound, as Gaussian sites. Each factor implies f = E z − Su, which moves
    /// with its parameters at a rate B, so u is locally linear in f with slope −T = −give·B⁻¹.
    pub fn linearise(&self, model: &Canonical, at: &Factors) -> Result<Linearised> {
        let (factors, layout) = (&*model.factors, &model.factors.layout);
        let noise = model.noise.covariances(factors);
        let mut implied = layout.multiply(&noise, &at.pull);
        implied.iter_mut().zip(&at.mean).for_each(|(implied, mean)| *implied = mean - *implied);
        let mut inverse: Vec<f64> = self
            .sd
            .iter()
            .enumerate()
            .map(|(i, sd)| 1.0 / (at.cov[i] / (sd * sd) + noise[i] * at.give[i]))
            .collect();
        let mut precision: Vec<f64> =
            inverse.iter().zip(&at.give).map(|(inverse, give)| inverse * give).collect();
        for block in layout.blocks() {
            let give = block.of(&at.give);
            let undo = (block.of(&at.cov) + block.of(&noise) * &give)
                .lu()
                .try_inverse()
                .ok_or_else(|| lost(WHAT))?;
            precision.extend((give * &undo).symmetric_part().iter());
            inverse.extend(undo.iter());
        }
        let mut shift = layout.multiply(&precision, &implied);
        crate::simd::add_scaled(&mut shift, 1.0, &at.pull);
        Ok(Linearised { sites: Sites { precision, shift }, implied, inverse })
    }
}

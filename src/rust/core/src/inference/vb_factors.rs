//! The truncated normal factors of a variational approximation to the latent rows z.
//!
//! Each is N(μ, D⁻¹) within its bounds. D is a diagonal block of z's precision: given β for
//! mean-field, and with β integrated out for the partially factorised family. Up to three bounded
//! rows of a unit share a factor. More are factorised row by row, so that the bound stays a bound.

use crate::error::{lost, Result};
use crate::linalg::{Matrix, Vector};
use crate::model::{Absorbed, Canonical, Sites};
use crate::normal::{box_mass, interval_moments, Bound, MomentSlices, LOG_ROOT_TWO_PI};
use crate::simd::{dot, kernel, sum_pairs};
use crate::work;
use std::ops::Range;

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

/// The scalars that a thread takes at once.
pub const RUN: usize = 2048;

/// The runs of the first `scalars` entries of four vectors, each with its rows.
fn runs(scalars: usize, vectors: [&mut Vec<f64>; 4]) -> Vec<(Range<usize>, [&mut [f64]; 4])> {
    let mut rest = vectors.map(|values| &mut values[..scalars]);
    let take = |rows: Range<usize>| {
        let parts = rest.each_mut().map(|values| work::take_front(values, rows.len()));
        (rows, parts)
    };
    work::pieces(0..scalars, RUN).map(take).collect()
}

kernel! {
    /// The standardised lower bounds of scalars, and one over their sds.
    fn standardised<F>(bounds: &[Bound], location: &[f64], sd: &[f64]) -> [Vec<f64>; 2] {
        let (mut a, mut rate) = (vec![0.0; sd.len()], vec![0.0; sd.len()]);
        for ((((a, rate), bound), location), sd) in a.iter_mut().zip(&mut rate).zip(bounds).zip(location).zip(sd) {
            *rate = 1.0 / sd;
            *a = (bound.lower - location) * *rate;
        }
        [a, rate]
    }
}

kernel! {
    /// Writes the `mean`, `cov`, `pull` and `give` of scalars from their standard moments `m`, given their
    /// locations, sds and rates. Returns their strain.
    fn unstandardise<F>(out: [&mut [f64]; 4], m: &MomentSlices, given: [&[f64]; 3], count: &[f64]) -> f64 {
        let ([mean, cov, pull, give], [location, sd, rate]) = (out, given);
        for (((mean, location), sd), standard) in mean.iter_mut().zip(location).zip(sd).zip(&m.mean) {
            *mean = location + sd * standard;
        }
        for ((cov, sd), variance) in cov.iter_mut().zip(sd).zip(&m.variance) {
            *cov = sd * sd * variance;
        }
        for ((((pull, give), rate), mean), shrink) in pull.iter_mut().zip(give).zip(rate).zip(&m.mean).zip(&m.shrink) {
            (*pull, *give) = (mean * rate, shrink * rate * rate);
        }
        0.5 * sum_pairs(&m.mean, count, |mean, count| count * mean * mean)
    }
}

kernel! {
    /// Writes the `precision`, `shift`, `implied` and `inverse` of the scalars in some `rows`.
    fn linearise_scalars<F>(out: [&mut [f64]; 4], at: &Factors, rows: Range<usize>, sd: &[f64], noise: &[f64]) {
        let [precision, shift, implied, inverse] = out;
        let (mean, cov) = (&at.mean[rows.clone()], &at.cov[rows.clone()]);
        let (pull, give, sd) = (&at.pull[rows.clone()], &at.give[rows.clone()], &sd[rows]);
        for (((((inverse, precision), cov), give), sd), noise) in inverse.iter_mut().zip(precision.iter_mut()).zip(cov).zip(give).zip(sd).zip(noise) {
            *inverse = 1.0 / (cov / (sd * sd) + noise * give);
            *precision = *inverse * give;
        }
        for (((((implied, shift), precision), mean), pull), noise) in implied.iter_mut().zip(shift).zip(precision.iter()).zip(mean).zip(pull).zip(noise) {
            *implied = mean - noise * pull;
            *shift = precision * *implied + pull;
        }
    }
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
        let [mut mean, mut cov, mut pull, mut give] = [(); 4].map(|()| vec![0.0; layout.scalars]);
        let scalars = runs(layout.scalars, [&mut mean, &mut cov, &mut pull, &mut give]);
        let sums =
            work::try_map(scalars, |(rows, out)| Ok(self.scalars(model, parameters, rows, out)))?;
        let [log_mass, strain] = [0, 1].map(|k| sums.iter().map(|sums| sums[k]).sum());
        let mut all = Factors { mean, cov, pull, give, log_mass, strain };
        let one = |units: Range<usize>| self.blocks(model, parameters, units);
        // Some pieces at a time, so that the factors are not all held twice.
        for pieces in
            work::pieces(layout.scalars..layout.units(), 32).collect::<Vec<_>>().chunks(32)
        {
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

    /// Writes some scalars' vectors of [`Factors`], and returns their log mass and their strain.
    fn scalars(
        &self,
        model: &Canonical,
        parameters: &[f64],
        rows: Range<usize>,
        out: [&mut [f64]; 4],
    ) -> [f64; 2] {
        let (bounds, count) =
            (&model.factors.bounds[rows.clone()], &model.factors.weight[rows.clone()]);
        let (location, sd) = (&parameters[rows.clone()], &self.sd[rows]);
        let [a, rate] = standardised(bounds, location, sd);
        let m = interval_moments(&a, |i| bounds[i].width * rate[i]);
        [dot(&m.log_mass, count), unstandardise(out, &m, [location, sd, &rate], count)]
    }

    fn blocks(
        &self,
        model: &Canonical,
        parameters: &[f64],
        units: Range<usize>,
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
        let [mut precision, mut shift, mut implied, mut inverse] =
            [(); 4].map(|()| vec![0.0; layout.scalars]);
        let scalars =
            runs(layout.scalars, [&mut precision, &mut shift, &mut implied, &mut inverse]);
        work::map(scalars, |(rows, out)| {
            let noise = model.noise.scalar_variances(&factors.pattern[rows.clone()]);
            linearise_scalars(out, at, rows, &self.sd, &noise);
        });
        for block in layout.blocks() {
            let (give, noise) =
                (block.of(&at.give), &model.noise.cov[factors.pattern[block.unit] as usize]);
            let undo =
                (block.of(&at.cov) + noise * &give).lu().try_inverse().ok_or_else(|| lost(WHAT))?;
            let [mean, pull] =
                [&at.mean, &at.pull].map(|all| Vector::from_column_slice(&all[block.rows.clone()]));
            let (slope, value) = ((give * &undo).symmetric_part(), mean - noise * &pull);
            shift.extend((&slope * &value + pull).iter());
            implied.extend(value.iter());
            precision.extend(slope.iter());
            inverse.extend(undo.iter());
        }
        Ok(Linearised { sites: Sites { precision, shift }, implied, inverse })
    }
}

//! The interface behind which the three representations of the Gaussian hide.
//!
//! f = Aβ is the linear predictor of the factors' rows. A *site* is exp(−½ fᵀTf + νᵀf) on one unit,
//! with precision T and shift ν. Sites are always given for one copy of a unit; the Gaussian applies
//! the counts. Coefficients are *raw*, in the space's own basis, until the space finishes them.

use super::{Noise, Quadratic, Scale, UnitSpec, Units};
use crate::error::Result;
use crate::linalg::{Matrix, View, ViewMut};
use crate::work::Stream;

/// One site per factor.
#[derive(Clone, Debug, Default)]
pub struct Sites {
    /// T, packed.
    pub precision: Vec<f64>,
    /// ν.
    pub shift: Vec<f64>,
}

/// The Gaussian times some sites.
pub struct Solution {
    /// The mean of f.
    pub mean: Vec<f64>,
    /// The log of its total mass.
    pub log_mass: f64,
}

/// The means of some rows' linear predictors, and their covariances within units, packed.
#[derive(Clone, Debug, Default)]
pub struct Marginals {
    /// The means.
    pub mean: Vec<f64>,
    /// The covariances. Empty means zero.
    pub cov: Vec<f64>,
}

/// A covariance, or as much of it as is affordable.
#[derive(Clone, Debug)]
pub enum Spread {
    /// All of it.
    Dense(Matrix),
    /// The variances.
    Diagonal(Vec<f64>),
}

/// Moments in a form that averages over a mixture, and that only the space can finish.
#[derive(Clone, Debug)]
pub struct Summary {
    /// The mean.
    pub mean: Vec<f64>,
    /// The covariance.
    pub spread: Spread,
    /// The multiple of the prior's covariance that `spread` leaves out.
    pub prior_share: f64,
}

/// Moments of the caller's coefficients.
#[derive(Clone, Debug)]
pub struct Moments {
    /// Their means.
    pub mean: Vec<f64>,
    /// Their variances.
    pub variance: Vec<f64>,
    /// Their covariance, if it is cheap or was asked for.
    pub cov: Option<Matrix>,
}

/// Fills the rows of its third argument with raw draws, and those of its fourth with their f.
/// The first holds, if given, a row of further shifts for each draw.
pub type Sampler<'a> = Box<dyn Fn(Option<View>, &mut Stream, ViewMut, Option<ViewMut>) + Sync + 'a>;

/// The coefficients and their prior, before θ is chosen.
pub trait Space: Send + Sync {
    /// The number of coefficients.
    fn coefficients(&self) -> usize;
    /// The prior's unknown scales.
    fn scales(&self) -> &[Scale];
    /// Which of them are length scales.
    fn length_scales(&self) -> &[usize] {
        &[]
    }
    /// Nominal seconds for one absorption with its variances.
    fn absorb_seconds(&self) -> f64;
    /// Nominal seconds for one draw, given its shifts.
    fn draw_seconds(&self) -> f64;
    /// The prior, with its scales' logs at `theta`, times the points and exp(`constant`).
    fn at<'a>(
        &'a self,
        units: &'a Units,
        noise: &Noise,
        theta: &[f64],
        constant: f64,
    ) -> Result<Box<dyn Gaussian + 'a>>;
    /// Promises that no summary will be averaged or finished densely, which may make it cheaper.
    fn expect_variances_only(&mut self) {}
    /// Says that the summaries will be finished densely. Returns whether each must then hold the
    /// whole covariance, where it would not otherwise.
    fn expect_covariance(&mut self) -> bool {
        false
    }
    /// Turns raw draws in rows into the caller's coefficients.
    fn finish_draws(&self, draws: ViewMut);
    /// The caller's moments. `dense` asks for a covariance that is not cheap.
    fn finish(&self, summary: Summary, dense: bool) -> Result<Moments>;
    /// The linear predictor of the points under a raw draw, if [`Absorbed::step`] returns such draws.
    fn point_values(&self, _raw: &[f64]) -> Option<Vec<f64>> {
        None
    }
    /// Whether some factors have almost no noise, which stalls plain data augmentation.
    fn has_rigid_factors(&self) -> bool {
        false
    }
    /// The distribution of new units' linear predictors given each of the caller's `draws`, which
    /// share `theta`. `None` if it is just the design times the draw.
    fn extend(
        &self,
        _theta: &[f64],
        _draws: View,
        _query: &UnitSpec,
    ) -> Result<Option<(Matrix, Vec<f64>)>> {
        Ok(None)
    }
}

/// The Gaussian at one θ.
pub trait Gaussian: Send + Sync {
    /// Multiplies in sites of this packed precision.
    fn absorb(&self, precision: &[f64]) -> Result<Box<dyn Absorbed + '_>>;
    /// [`Self::absorb`] with T = S⁻¹, which is to condition on the latent rows.
    fn absorb_noise(&self, noise: &Noise, factors: &super::Part) -> Result<Box<dyn Absorbed + '_>> {
        self.absorb(&noise.precisions(factors))
    }
    /// Its natural parameters, if it is held that way.
    fn quadratic(&self) -> Option<Quadratic<'_>> {
        None
    }
}

/// The Gaussian with the sites' precisions absorbed. Their shifts may still vary.
pub trait Absorbed: Send + Sync {
    /// The mean of f and the mass.
    fn solve(&self, shift: &[f64]) -> Solution;
    /// The log of the mass alone.
    fn log_mass(&self, shift: &[f64]) -> f64 {
        self.solve(shift).log_mass
    }
    /// The covariance of f within each unit, packed.
    fn variances(&self) -> Result<Vec<f64>>;
    /// The covariance of the first `rows` rows of f.
    fn covariance(&self, rows: usize) -> Result<Matrix>;
    /// R with RRᵀ the covariance of f, if one with few columns is at hand.
    fn thin_root(&self) -> Option<Matrix> {
        None
    }
    /// The coefficients' moments when each copy's shift varies about `shift` independently, with
    /// the packed covariance `scatter`.
    fn summary(&self, shift: &[f64], scatter: Option<&[f64]>) -> Result<Summary>;
    /// Prepares to draw in batches.
    fn sampler(&self, shift: &[f64]) -> Result<Sampler<'_>>;
    /// Draws f once. Returns the raw coefficients too, if they come at no extra cost.
    fn step(&self, shift: &[f64], stream: &mut Stream, f: &mut [f64]) -> Result<Option<Vec<f64>>>;
    /// [`Self::step`], overrelaxed (Adler 1981) if this space can: the draw's deviation from the mean has
    /// this `correlation` with that of the raw draw `previous`.
    fn step_past(
        &self,
        _previous: &[f64],
        _correlation: f64,
        shift: &[f64],
        stream: &mut Stream,
        f: &mut [f64],
    ) -> Result<Option<Vec<f64>>> {
        self.step(shift, stream, f)
    }
    /// The caller's mean and a matrix R with RᵀR the covariance, if they are smaller than the sites.
    fn compact(&self, _shift: &[f64]) -> Result<Option<(Vec<f64>, Matrix)>> {
        Ok(None)
    }
    /// The distribution of new units' linear predictors.
    fn project(&self, shift: &[f64], query: &UnitSpec) -> Result<Marginals>;
}

impl Summary {
    /// Makes this summary, of weight `own`, into its mixture with `other`, of weight `weight`.
    pub fn blend(&mut self, own: f64, other: &Summary, weight: f64) {
        let share = weight / (own + weight);
        let apart: Vec<f64> =
            other.mean.iter().zip(&self.mean).map(|(other, own)| other - own).collect();
        let between = share * (1.0 - share);
        let n = apart.len();
        let (entries, others, dense) = match (&mut self.spread, &other.spread) {
            (Spread::Dense(own), Spread::Dense(other)) => {
                (own.as_mut_slice(), other.as_slice(), true)
            }
            (Spread::Diagonal(own), Spread::Diagonal(other)) => (&mut own[..], &other[..], false),
            _ => unreachable!("one space makes one kind of spread"),
        };
        for (j, (entries, others)) in
            entries.chunks_mut(n.max(1)).zip(others.chunks(n.max(1))).enumerate()
        {
            for i in 0..n {
                entries[i] += share * (others[i] - entries[i])
                    + between * apart[i] * apart[if dense { j } else { i }];
            }
        }
        self.mean.iter_mut().zip(&apart).for_each(|(mean, apart)| *mean += share * apart);
        self.prior_share += share * (other.prior_share - self.prior_share);
    }
}

impl Moments {
    /// Of this mean and spread.
    pub fn new(mean: Vec<f64>, spread: Spread) -> Moments {
        let variance = spread.variances();
        Moments {
            mean,
            variance,
            cov: if let Spread::Dense(cov) = spread { Some(cov) } else { None },
        }
    }
}

impl Spread {
    /// The variances.
    pub fn variances(&self) -> Vec<f64> {
        match self {
            Spread::Dense(cov) => cov.diagonal().data.into(),
            Spread::Diagonal(variances) => variances.clone(),
        }
    }
}

impl Marginals {
    /// Of `design` · β, where β has this mean and the covariance rootᵀ · root.
    pub fn of(design: View, layout: &super::Layout, mean: &[f64], root: View) -> Marginals {
        let turned = crate::linalg::product(design, root.transpose());
        let turned = crate::linalg::view(&turned);
        Marginals {
            mean: crate::linalg::times(design, mean),
            cov: layout.block_products(turned, turned),
        }
    }
}

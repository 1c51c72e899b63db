//! The interfaces of the Gaussian part of a posterior, which each space implements.
//!
//! f = Aβ is the linear predictor of the factors' rows. A *site* is exp(−½ fᵀTf + νᵀf) on one unit,
//! with precision T and shift ν. Sites are always given for one copy of a unit; the Gaussian applies
//! the weights. Coefficients are *raw*, which means in the space's basis, until [`Space::finish_draws`] or
//! [`Space::finish`] turns them into the caller's.

use super::LevelRequest;
use super::{Detail, Moments, Noise, Quadratic, Summary, UnitSpec, Units, Whiten};
use crate::error::{require, Result};
use crate::linalg::{Matrix, View, ViewMut};
use crate::work::{Seed, Stream};
use std::ops::Range;

/// One site per factor.
#[derive(Clone, Debug, Default)]
pub struct Sites {
    /// Each site's precision T, packed.
    pub precision: Vec<f64>,
    /// Each row's shift ν.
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

/// Called as `sampler(shifts, stream, draws, f)`. It fills the rows of `draws` with raw coefficients, and those of
/// `f` with the factors' linear predictors. Any `shifts` have a row for each draw, which is added to the sites' shifts.
pub type Sampler<'a> = Box<dyn Fn(Option<View>, &mut Stream, ViewMut, Option<ViewMut>) + Sync + 'a>;

/// What methods need to know of a space in order to plan their work.
#[derive(Clone, Copy, Debug, Default)]
pub struct Profile {
    /// Nominal seconds for one absorption with its variances.
    pub absorb_seconds: f64,
    /// Nominal seconds for one draw, given its shifts.
    pub draw_seconds: f64,
    /// The most coefficients in the regression that [`Whiten::reduce`] gives, or zero if it gives none.
    pub rank: usize,
    /// Whether the space is a plain regression, so that [`Whiten::reduce`] changes nothing.
    pub is_regression: bool,
    /// Nominal seconds for one product with a root of the covariance, and one with its transpose.
    pub root_seconds: f64,
    /// Nominal seconds to find that root at another θ.
    pub whiten_seconds: f64,
    /// The doubles that the root holds.
    pub whiten_doubles: f64,
    /// Nominal seconds to turn one draw of the normals into the caller's coefficients.
    pub expand_seconds: f64,
    /// How many coefficients, at the end, are the effects of levels. A draw may leave them out.
    pub effects: usize,
    /// How many coefficients, at the end, are a process's values at its inputs.
    pub process_values: usize,
    /// Whether some factors have almost no noise, which stalls plain data augmentation.
    pub has_rigid_factors: bool,
    /// Whether [`Detail::Covariance`] makes each summary as large as the whole covariance, where it
    /// would not otherwise be.
    pub covariance_enlarges_summaries: bool,
}

/// The coefficients and their prior, before θ is chosen.
pub trait Space: Whiten + Send + Sync {
    /// The number of coefficients.
    fn coefficients(&self) -> usize;
    /// Its sizes and the costs of its operations.
    fn profile(&self) -> Profile;
    /// The prior, with its part of θ at `theta`, times the points and exp(`constant`).
    fn at<'a>(
        &'a self,
        units: &'a Units,
        noise: &Noise,
        theta: &[f64],
        constant: f64,
    ) -> Result<Box<dyn Gaussian + 'a>>;
    /// Turns raw draws in rows into the caller's coefficients.
    fn finish_draws(&self, draws: ViewMut);
    /// [`Self::finish_draws`] for draws of the levels' effects alone.
    fn finish_effects(&self, _effects: ViewMut) {}
    /// The coefficients that are the effects of the grouping term that has most, if there are groups.
    fn largest_term(&self) -> Range<usize> {
        0..0
    }
    /// The caller's moments, from a summary of the same `detail`.
    fn finish(&self, summary: Summary, detail: Detail) -> Result<Moments>;
    /// The design of the raw fixed coefficients, over the points' rows and then the factors'. It is `None` if the
    /// space is no regression.
    fn standard_design(&self) -> Option<View<'_>> {
        None
    }
    /// How draws reach new units, unless their linear predictor is just the design times the draw.
    fn extension(&self) -> Option<&dyn Extension> {
        None
    }
}

/// New units' linear predictors given each of some draws.
pub struct Conditionals {
    /// Their means, with one row per draw.
    pub means: Matrix,
    /// Their covariances within units, packed, which the draws share. Empty means zero.
    pub cov: Vec<f64>,
}

/// A space in which new units have coefficients of their own: a new input, or a later time.
pub trait Extension {
    /// Conditions on each of the caller's `draws`, which share `theta`.
    fn extend(&self, theta: &[f64], draws: View, query: &UnitSpec) -> Result<Conditionals>;
    /// One joint draw of the new units' linear predictors given each of `draws`, in rows. A draw's seed
    /// fixes a whole path, so queries that share `seeds` are jointly distributed too.
    fn draw(&self, theta: &[f64], draws: View, query: &UnitSpec, seeds: &[Seed]) -> Result<Matrix>;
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

/// The gradient of a Gaussian's log mass in the prior's part of θ.
#[derive(Clone, Debug)]
pub struct PriorGradient {
    /// The gradient.
    pub slopes: Vec<f64>,
    /// For each entry that is a scale, how many coefficients the data determine under it.
    pub determined: Vec<Option<f64>>,
}

/// The Gaussian with the sites' precisions absorbed. Their shifts may still vary.
pub trait Absorbed: Summarise + Step + Send + Sync {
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
    /// Prepares to draw in batches.
    fn sampler(&self, shift: &[f64]) -> Result<Sampler<'_>>;
    /// Fills the rows of `out` with the effects of some levels, each given that row of draws of the
    /// caller's `fixed` coefficients.
    fn draw_levels(
        &self,
        _shift: &[f64],
        _fixed: View,
        _request: &LevelRequest,
        _out: ViewMut,
    ) -> Result<()> {
        require(false, "The model has no groups.")
    }
    /// The gradient of the log mass in the prior's part of θ, where it comes cheaper than differences.
    fn prior_gradient(&self, _shift: &[f64]) -> Result<Option<PriorGradient>> {
        Ok(None)
    }
    /// Its [`LowRank`] operations, if it is held by a factor of the coefficients' precision.
    fn low_rank(&self) -> Option<&dyn LowRank> {
        None
    }
}

/// What a fit reports of a Gaussian that stands for the posterior.
pub trait Summarise {
    /// The coefficients' moments when each copy's shift varies about `shift` independently, with
    /// the packed covariance `scatter`.
    fn summary(&self, shift: &[f64], scatter: Option<&[f64]>, detail: Detail) -> Result<Summary>;
    /// The distribution of new units' linear predictors.
    fn project(&self, shift: &[f64], query: &UnitSpec) -> Result<Marginals>;
}

/// Draws one at a time, for a Gibbs chain.
pub trait Step {
    /// Draws f once. Returns the raw coefficients too, if they come at no extra cost.
    fn step(&self, shift: &[f64], stream: &mut Stream, f: &mut [f64]) -> Result<Option<Vec<f64>>>;
    /// The linear predictor of the points under such raw coefficients, if they determine it.
    fn point_values(&self, _raw: &[f64]) -> Option<Vec<f64>> {
        None
    }
}

/// The caller's coefficients as a normal distribution.
pub struct Compact {
    /// Their mean.
    pub mean: Vec<f64>,
    /// R, with RᵀR their covariance.
    pub root: Matrix,
}

/// A Gaussian held by a factor of its coefficients' precision, which is smaller than the sites.
pub trait LowRank {
    /// R with one column per coefficient, and RRᵀ the covariance of f.
    fn thin_root(&self) -> Matrix;
    /// Adds to each row of raw `draws` their covariance times a row of `pulls`, as if that had been added to
    /// the shift of the [quadratic form](Gaussian::quadratic).
    fn add_response(&self, pulls: View, draws: ViewMut) -> Result<()>;
    /// The caller's coefficients.
    fn compact(&self, shift: &[f64]) -> Result<Compact>;
    /// [`Step::step`], overrelaxed (Adler 1981): the draw's deviation from the mean has this
    /// `correlation` with that of the raw draw `previous`.
    fn overrelaxed_step(
        &self,
        previous: &[f64],
        correlation: f64,
        shift: &[f64],
        stream: &mut Stream,
        f: &mut [f64],
    ) -> Vec<f64>;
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

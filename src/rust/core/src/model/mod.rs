//! The canonical form that every model builds and every method reads:
//!
//!   posterior(β) ∝ Gaussian(β) · ∏_c P(A_c β + e_c meets its bounds),   e_c ~ N(0, S_c).
//!
//! Each factor is raised to its unit's weight, and under a family it is that family's probability.
//!
//! These words are used throughout:
//!
//! | Word | Meaning |
//! | --- | --- |
//! | Row | One latent variable, with its linear predictor and its bounds |
//! | Unit | The rows whose errors are correlated. A *scalar* has one row, and a *block* has several. |
//! | Point | A unit with normal errors whose rows are all seen exactly. It belongs to the Gaussian. |
//! | Factor | Any other unit. It keeps its rows that are seen exactly, so A does not depend on θ. |
//! | Site | A normal function of a factor's linear predictors that stands in for its probability |
//! | θ | The unknowns besides the coefficients: scales, correlations, cutpoints and shapes |
//! | Space | The coefficients with their prior, in a form that suits it: see [`Space`] |
//! | Caller | The code that gave the [`ModelSpec`], whose order and units the results return to |
//! | Nominal seconds | A predicted time, from counts of operations at fixed rates |

mod basis;
mod coefficient;
mod cuts;
mod design;
mod distinct;
mod dynamics;
mod errors;
pub mod factor;
mod family;
mod gaussian;
mod grouped;
mod horseshoe;
mod kernel;
mod layout;
mod noise;
mod observation;
mod parameters;
mod part;
mod process;
mod row_sites;
mod spec;
mod stacked;
mod states;
mod summary;
mod unit_spec;
mod units;
mod waves;
mod whitening;
mod wide;

pub use basis::{Basis, RegressionPrior};
pub use coefficient::{NaturalForm, Quadratic, Reduced};
pub use cuts::Cut;
pub use design::Design;
pub use distinct::first_equal;
pub use dynamics::{at_time, Drift, StateNoise, StatePrior};
pub use errors::{chart, ErrorSpec};
pub use family::at::FamilyAt;
pub use family::rows::FamilyRows;
pub use family::shape::ShapeValue;
pub use family::spec::{FamilyPoint, FamilySpec, SHAPE_STEP};
pub use gaussian::{
    Absorbed, Compact, Conditionals, Extension, Gaussian, LowRank, Marginals, PriorGradient,
    Profile, Sampler, Sites, Solution, Space, Step, Summarise,
};
pub use grouped::{
    Grouped, GroupedPrior, LevelMap, LevelRequest, LevelState, TermPrecision, TermPrior,
};
pub use horseshoe::Horseshoe;
pub use kernel::{Kernel, KernelShape, KernelTerm};
pub use layout::{Block, Layout};
pub use noise::Noise;
pub use parameters::{
    Chart, ChartPoint, Column, Covariance, Cutpoints, Owner, ParameterBlock, Parameters, Scale,
    ScaleParameter, Support, Utilities,
};
pub use part::Part;
pub use process::{reserve_process, ProcessPrior};
pub use spec::{ModelSpec, PriorSpec};
pub use stacked::Affine;
pub use summary::{Detail, Moments, Spread, Summary};
pub use unit_spec::{Membership, Pattern, UnitSpec};
pub use units::Units;
pub use whitening::{Root, RowThetas, Whiten, Whitening};

use crate::error::{lost, Result};
use crate::limits::Limits;
use crate::linalg::View;
use std::borrow::Cow;

/// A model, prepared for inference at any θ.
pub struct Model {
    /// The data.
    pub units: Units,
    /// The errors' covariance, skew, cutpoints and family.
    pub errors: ErrorSpec,
    /// The coefficients and their prior.
    pub space: Box<dyn Space>,
    /// The horseshoe that shrinks some of the coefficients, if there is one.
    pub horseshoe: Option<Horseshoe>,
    /// The table of θ's blocks.
    pub parameters: Parameters,
    /// The log of the evidence's constant factor, besides those of the Gaussian and the factors.
    pub log_constant: f64,
}

/// The canonical form at one θ.
pub struct Canonical<'a> {
    /// The factors, with their bounds at this θ's cutpoints.
    pub factors: Cow<'a, Part>,
    /// The number of coefficients.
    pub coefficients: usize,
    /// The errors' covariances S, with the cutpoints and the family's entries of θ.
    pub noise: Noise,
    /// The prior times the units seen exactly, all constants included.
    pub gaussian: Box<dyn Gaussian + 'a>,
}

impl Model {
    /// Checks and prepares a model. With `all_factors`, units seen exactly are factors too, so
    /// that each has a cavity.
    pub fn new(spec: &ModelSpec, all_factors: bool, limits: &Limits) -> Result<Model> {
        spec.check()?;
        let design = &spec.units.design;
        let tall = matches!(&spec.prior, PriorSpec::Regression(prior) if !wide::suits(spec, prior));
        // A regression sums its scalar points once, which is quicker than finding the equal ones.
        let is_summed = !all_factors
            && spec.errors.family.is_none()
            && spec.errors.skew.is_none()
            && spec.units.layout.is_scalar()
            && spec.units.lower == spec.units.upper;
        let merge = (tall && !is_summed) || matches!(spec.prior, PriorSpec::Grouped(_));
        let mut units = Units::new(spec, merge, all_factors)?;
        let space: Box<dyn Space> = match &spec.prior {
            PriorSpec::Regression(prior) if tall => {
                Box::new(coefficient::Coefficients::new(design, prior, &mut units, limits)?)
            }
            PriorSpec::Regression(prior) => {
                Box::new(wide::Wide::new(design, prior, &mut units, limits)?)
            }
            PriorSpec::Grouped(prior) => {
                Box::new(Grouped::new(&spec.units, prior, &mut units, limits)?)
            }
            PriorSpec::Process(prior) => {
                Box::new(process::Process::new(spec, prior, &mut units, limits)?)
            }
            PriorSpec::States(prior) => {
                Box::new(states::States::new(&spec.units, prior, &mut units, limits)?)
            }
        };
        Ok(Model {
            horseshoe: spec.horseshoe().cloned(),
            log_constant: spec.log_constant + units.log_constant,
            parameters: spec.parameters(),
            units,
            errors: spec.errors.clone(),
            space,
        })
    }

    /// The length of θ.
    pub fn unknowns(&self) -> usize {
        self.parameters.unknowns()
    }

    /// A θ typical of the prior.
    pub fn typical(&self) -> Vec<f64> {
        self.parameters.typical().to_vec()
    }

    /// Values of θ from which the evidence may lead to another peak than it does from
    /// [`Self::typical`]. A correlation can explain skewed outcomes with either sign, and a short
    /// length scale can explain what a long one takes for noise.
    pub fn other_starts(&self) -> Vec<Vec<f64>> {
        let moved = |places: &[usize], by: f64| {
            let mut theta = self.typical();
            places.iter().for_each(|&place| theta[place] += by);
            theta
        };
        let mut starts = Vec::new();
        let [correlations, lengths] =
            ["rho", "lengthscale"].map(|kind| self.parameters.places(&[kind]));
        if correlations.len() <= 2 {
            for place in correlations {
                starts.extend([-1.5, 1.5].map(|by| moved(&[place], by)));
            }
        }
        if !lengths.is_empty() {
            starts.extend([-1.5, -3.0].map(|by| moved(&lengths, by)));
        }
        starts
    }

    /// The places in θ of the family's estimated shapes.
    pub fn shape_places(&self) -> Vec<usize> {
        self.errors.shape_places(&self.parameters)
    }

    /// The log prior density of θ.
    pub fn log_prior(&self, theta: &[f64]) -> f64 {
        self.parameters.log_prior(theta)
    }

    /// The number of the levels' effects, which are the last coefficients.
    pub fn effects(&self) -> usize {
        self.space.profile().effects
    }

    /// The number of coefficients before the levels' effects.
    pub fn fixed_coefficients(&self) -> usize {
        self.space.coefficients() - self.effects()
    }

    /// The moments of some draws of the coefficients, with the fixed ones' covariance if that is
    /// small or `is_wanted`.
    pub fn moments_of(&self, draws: View, is_wanted: bool, limits: &Limits) -> Result<Moments> {
        let fixed = self.fixed_coefficients();
        Moments::of_draws(draws, if is_wanted || fixed <= 64 { fixed } else { 0 }, limits)
    }

    /// The centred cutpoints at θ.
    pub fn cutpoints_at(&self, theta: &[f64]) -> Vec<f64> {
        self.errors.cutpoints_at(self.parameters.of(Owner::Cutpoints, theta))
    }

    /// The covariances S at θ, with the rest of what the factors read of it.
    pub fn noise(&self, theta: &[f64]) -> Result<Noise> {
        let parameters = &self.parameters;
        if !parameters.is_representable(Owner::Errors, theta) {
            return Err(lost("the gaps between the cutpoints, or the errors' shape"));
        }
        let cov = self.errors.extended(parameters.of(Owner::Covariance, theta));
        let noise = Noise::new(&self.units.patterns, &cov, self.cutpoints_at(theta))?;
        Ok(Noise { family: parameters.of(Owner::Family, theta).to_vec(), ..noise })
    }

    /// The canonical form at θ.
    pub fn at(&self, theta: &[f64]) -> Result<Canonical<'_>> {
        let noise = self.noise(theta)?;
        let gaussian = self.space.at(
            &self.units,
            &noise,
            self.parameters.of(Owner::Space, theta),
            self.log_constant,
        )?;
        let factors = self.units.factors.at(&noise.cutpoints);
        Ok(Canonical { factors, coefficients: self.space.coefficients(), noise, gaussian })
    }

    /// Nominal seconds to absorb one set of sites and read the marginals.
    pub fn sweep_seconds(&self) -> f64 {
        let layout = &self.units.factors.layout;
        let blocks: f64 = layout.blocks().map(|block| (block.rows.len() as f64).powi(2)).sum();
        self.space.profile().absorb_seconds
            + crate::limits::KERNEL * (10.0 * layout.scalars as f64 + 150.0 * blocks)
            + self.units.factors.family.as_ref().map_or(0.0, |family| family.quadrature_seconds())
    }
}

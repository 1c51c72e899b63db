//! The regularised horseshoe (Piironen and Vehtari 2017), on some of a regression's coefficients.
//!
//! In the basis where the regression's prior is standard, each of them has the variance
//! 1/(1/(τλ)² + 1/c²), with a half-Cauchy λ of its own. The logs of τ and c are in θ. The λ are not in θ:
//! only the horseshoe's sampler holds them, and the space itself keeps its normal prior.

use super::{Parameters, RegressionPrior, Scale, ScaleParameter};
use crate::error::{require, Result};
use crate::linalg::ViewMut;
use crate::normal::uniform;
use crate::work::Stream;
use std::f64::consts::FRAC_PI_2;

/// The prior.
#[derive(Clone, Debug)]
pub struct Horseshoe {
    /// The coefficients that it shrinks, in rising order.
    pub columns: Vec<usize>,
    /// The priors of τ and of c.
    pub scales: [Scale; 2],
}

impl Horseshoe {
    /// Checks it against the regression's `prior`.
    pub fn check(&self, prior: &RegressionPrior) -> Result<()> {
        require(
            self.columns.last().is_some_and(|&last| last < prior.mean.len())
                && self.columns.windows(2).all(|pair| pair[0] < pair[1])
                && self.scales.iter().all(|scale| scale.is_unknown() && scale.is_valid())
                && prior.cov.is_none()
                && matches!(prior.scale, Scale::Known(1.0)),
            "The horseshoe does not match its regression.",
        )
    }

    /// The blocks of τ and of c.
    pub fn parameters(&self) -> impl Iterator<Item = ScaleParameter> {
        let named = ["global", "slab"].into_iter().zip(self.scales);
        named.filter_map(|(kind, prior)| ScaleParameter::new(kind, &[], prior))
    }

    /// The places of ln τ and ln c in the θ of a model with a horseshoe.
    pub fn entries(parameters: &Parameters) -> [usize; 2] {
        ["global", "slab"].map(|kind| parameters.place(kind).expect("the model has a horseshoe"))
    }

    /// A coefficient's variance, from the squares of τλ and of c.
    #[inline(always)]
    pub fn variance(local: f64, slab: f64) -> f64 {
        local * slab / (local + slab)
    }

    /// A draw of λ.
    pub fn draw_local(stream: &mut Stream) -> f64 {
        (FRAC_PI_2 * uniform(stream)).tan()
    }

    /// Turns standard normal draws in rows into the prior's, given each one's θ.
    pub fn shrink(
        &self,
        parameters: &Parameters,
        thetas: &[Vec<f64>],
        stream: &mut Stream,
        mut draws: ViewMut,
    ) {
        for (i, theta) in thetas.iter().enumerate() {
            let [global, slab] = Self::entries(parameters).map(|j| theta[j].exp());
            for &j in &self.columns {
                draws[(i, j)] *=
                    Self::variance((global * Self::draw_local(stream)).powi(2), slab * slab).sqrt();
            }
        }
    }
}

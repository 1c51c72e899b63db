//! The horseshoe as the prior of the fixed coefficients. Its scales are a batch's held unknowns.

use crate::error::{lost, Result};
use crate::inference::hmc::chains::SUPERCHAIN;
use crate::inference::hmc::prior::FixedPrior;
use crate::inference::hmc::theta_peak::ThetaPeak;
use crate::limits::{FLOP, KERNEL};
use crate::linalg::batch::{lane_dots, lanes, Lanes, LANES};
use crate::linalg::tables::{ln, pick, sum, table};
use crate::linalg::View;
use crate::model::factor::Pass;
use crate::model::{Horseshoe, Model, Owner};
use crate::normal::{quantile, uniform, LOG_ROOT_TWO_PI};
use crate::work::Stream;

/// A model's fixed coefficients, some of which a horseshoe shrinks.
#[derive(Clone, Copy)]
pub struct ShrunkDesign<'a> {
    pub model: &'a Model,
    pub horseshoe: &'a Horseshoe,
    /// The fixed coefficients' columns, over the units seen exactly and then the factors. They are scaled
    /// so that a coefficient that is not shrunk has a standard normal prior.
    pub fixed: View<'a>,
}

impl ShrunkDesign<'_> {
    pub fn of(model: &Model) -> Result<ShrunkDesign<'_>> {
        let parts = model.horseshoe.as_ref().zip(model.space.standard_design());
        let (horseshoe, fixed) = parts.ok_or_else(|| lost("the horseshoe's design"))?;
        Ok(ShrunkDesign { model, horseshoe, fixed })
    }

    /// Every fixed coefficient's prior variance under some `scales`.
    pub fn variances(&self, scales: &ShrinkageScales) -> Vec<Lanes> {
        let mut all = vec![[1.0; LANES]; self.fixed.ncols()];
        self.horseshoe
            .columns
            .iter()
            .zip(scales.variances())
            .for_each(|(&j, variance)| all[j] = variance);
        all
    }
}

/// The horseshoe's scales in a batch of chains.
#[derive(Clone)]
pub struct ShrinkageScales {
    /// ln τ and ln c.
    pub logs: [Lanes; 2],
    /// ξ² = (τλ)² for each shrunk coefficient.
    pub locals: Vec<Lanes>,
}

impl ShrinkageScales {
    /// The scales that are these `held` unknowns.
    pub fn of(held: &[Lanes]) -> ShrinkageScales {
        ShrinkageScales { logs: [held[0], held[1]], locals: held[2..].to_vec() }
    }

    /// The inverse of [`Self::of`].
    pub fn held(&self) -> Vec<Lanes> {
        [&self.logs[..], &self.locals].concat()
    }

    /// τ² and c².
    pub fn squares(&self) -> [Lanes; 2] {
        self.logs.map(|logs| logs.map(|log| (2.0 * log).exp()))
    }

    /// The shrunk coefficients' prior variances.
    pub fn variances(&self) -> Vec<Lanes> {
        let [_, slab] = self.squares();
        table(self.locals.len(), |k, l| Horseshoe::variance(self.locals[k][l], slab[l]))
    }
}

/// The density of a half-Cauchy ξ under the scale `other`, over that under the scale τ. All three arguments
/// are squares.
#[inline(always)]
pub fn cauchy_ratio(local: f64, other: f64, global: f64) -> f64 {
    (other / global).sqrt() * (global + local) / (other + local)
}

/// What the pilot runs show of one shrunk coefficient.
#[derive(Clone, Copy)]
pub struct SlopeSummary {
    /// Its size when it stands out from zero.
    pub size: f64,
    /// The chance that a fresh ξ is drawn with that size as its scale, in place of τ.
    pub chance: f64,
}

/// The prior, and the distribution of fresh scales that the chains start from and the evidence is estimated by.
pub struct HorseshoePrior<'a> {
    design: ShrunkDesign<'a>,
    slopes: Vec<SlopeSummary>,
    /// The means and sds of fresh ln τ and ln c, which are normal.
    fresh_logs: [(f64, f64); 2],
}

impl<'a> HorseshoePrior<'a> {
    /// The prior, with fresh scales that suit a `peak` of θ and these `slopes`.
    pub fn new(
        design: ShrunkDesign<'a>,
        peak: &ThetaPeak,
        slopes: Vec<SlopeSummary>,
    ) -> HorseshoePrior<'a> {
        let first = design.model.parameters.entries(Owner::Horseshoe).start;
        let fresh_logs = [first, first + 1].map(|j| (peak.theta[j], 1.1 * peak.cov[(j, j)].sqrt()));
        HorseshoePrior { design, slopes, fresh_logs }
    }

    /// The log of the scales' prior density over their density as fresh draws.
    fn log_weight(&self, scales: &ShrinkageScales) -> Lanes {
        let [global, _] = scales.squares();
        let locals = sum(&ln(table(self.slopes.len(), |k, l| {
            let SlopeSummary { size, chance } = self.slopes[k];
            1.0 - chance + chance * cauchy_ratio(scales.locals[k][l], size * size, global[l])
        })));
        let shared = |k: usize, l: usize| {
            let (log, (mean, sd)) = (scales.logs[k][l], self.fresh_logs[k]);
            let log_fresh = -0.5 * ((log - mean) / sd).powi(2) - sd.ln() - LOG_ROOT_TWO_PI;
            self.design.horseshoe.scales[k].log_prior(log) - log_fresh
        };
        lanes!(l => shared(0, l) + shared(1, l) - locals[l])
    }
}

impl FixedPrior for HorseshoePrior<'_> {
    fn flops(&self) -> f64 {
        self.slopes.len() as f64 * KERNEL / FLOP
    }

    fn evaluate(&self, pass: Pass, at: [&[Lanes]; 3], gradient: [&mut [Lanes]; 2]) -> Lanes {
        let ([fixed, _, held], [by_fixed, _]) = (at, gradient);
        let (model, scales) = (self.design.model, ShrinkageScales::of(held));
        let variances = self.design.variances(&scales);
        by_fixed.copy_from_slice(&table(fixed.len(), |j, l| -fixed[j][l] / variances[j][l]));
        let quadratic = lane_dots(by_fixed, fixed);
        if matches!(pass, Pass::Gradient) {
            return quadratic;
        }
        let constant = model.log_constant - model.space.coefficients() as f64 * LOG_ROOT_TWO_PI;
        let (log_det, log_weight) = (sum(&ln(variances)), self.log_weight(&scales));
        lanes!(l => constant + 0.5 * (quadratic[l] - log_det[l]) + log_weight[l])
    }

    fn redraw(&self, held: &mut Vec<Lanes>, stream: &mut Stream, is_start: bool) {
        // The chains of a superchain start together.
        let shared =
            |draws: Lanes| lanes!(l => draws[if is_start { l - l % SUPERCHAIN } else { l }]);
        let logs = self
            .fresh_logs
            .map(|(mean, sd)| shared(lanes!(_l => mean + sd * quantile(uniform(stream)))));
        let global = logs[0].map(|log| (2.0 * log).exp());
        let local = |&SlopeSummary { size, chance }: &SlopeSummary| {
            shared(lanes!(l => {
                pick(uniform(stream) < chance, size * size, global[l]) * Horseshoe::draw_local(stream).powi(2)
            }))
        };
        *held = ShrinkageScales { logs, locals: self.slopes.iter().map(local).collect() }.held();
    }
}

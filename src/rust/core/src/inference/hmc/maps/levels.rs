//! The map of a grouped model, from standard normals to the coefficients, with all of θ on the path.
//!
//! A [`LevelMap`] gives each level the prior of the current θ. So a level with much data is centred and one
//! with little is not, in the sense of Papaspiliopoulos, Roberts and Sköld (2007). The fixed coefficients
//! follow an unknown scale of their prior in the same way. What else changes with θ is measured near the
//! mode: the normals' centre drifts linearly, and each fixed coefficient's variance is linear in the squares
//! of the groups' and the errors' sds, as it is in a balanced design.

use crate::error::Result;
use crate::inference::hmc::map::{BatchMap, Map};
use crate::inference::hmc::posterior::BatchPosterior;
use crate::limits::FLOP;
use crate::linalg::batch::{in_every_lane, lanes, Lanes, LANES, ZERO};
use crate::linalg::tables::{ln, sum};
use crate::linalg::BatchMatrix;
use crate::model::factor::Pass;
use crate::model::{Grouped, LevelMap, LevelState, Model, Owner, Sites, TermPrecision};
use crate::simd::add_scaled;
use crate::work;

/// The least share of a fixed coefficient's variance that does not shrink with the sds.
const FLOOR: f64 = 0.01;

/// How much of each fixed coefficient's variance or precision is due to one scale, at the mode.
struct ScaleShares {
    /// The entry of θ that is the scale's log.
    entry: usize,
    shares: Vec<f64>,
}

/// A [`LevelMap`] whose centre and fixed coefficients follow θ.
pub struct LevelWhitening<'a> {
    model: &'a Model,
    space: &'a Grouped,
    mode: Vec<f64>,
    pub map: LevelMap,
    /// The change in the normals' centre for a unit change in each entry of θ, if it was measured.
    drift: Option<BatchMatrix>,
    /// The shares of the fixed coefficients' variances that the groups' and the errors' sds have.
    variance_shares: Vec<ScaleShares>,
    /// The shares of their precisions that their prior has, if its scale moves.
    prior_shares: Option<ScaleShares>,
}

impl<'a> LevelWhitening<'a> {
    /// The map about EP's `sites` at θ's `mode`, in which only the levels follow θ.
    pub fn new(
        model: &'a Model,
        space: &'a Grouped,
        mode: &[f64],
        sites: &Sites,
    ) -> Result<LevelWhitening<'a>> {
        Ok(LevelWhitening {
            model,
            space,
            mode: mode.to_vec(),
            map: LevelMap::new(model, space, mode, sites)?,
            drift: None,
            variance_shares: Vec::new(),
            prior_shares: None,
        })
    }

    /// Makes the centre and the fixed coefficients follow θ too. It measures how at one of `steps` along
    /// each entry, where `sites_at(θ)` gives EP's sites.
    pub fn measure(
        &mut self,
        steps: &[f64],
        sites_at: impl Fn(&[f64]) -> Result<Sites> + Sync,
    ) -> Result<()> {
        let (parameters, variances) = (&self.model.parameters, &self.map.variances);
        self.prior_shares = parameters.place("prior_sd").map(|entry| {
            let precision = self.space.regression().prior(&self.mode[entry..], 0.0).precision;
            let share = |(k, variance): (usize, &f64)| (precision[(k, k)] * variance).min(1.0);
            ScaleShares { entry, shares: variances.iter().enumerate().map(share).collect() }
        });
        let measured = work::try_map(steps.iter().enumerate(), |(j, step)| {
            let mut theta = self.mode.clone();
            theta[j] += step;
            let (there, normals) = self.normals_at(&theta, &sites_at(&theta)?)?;
            let share =
                |(to, from): (&f64, &f64)| ((to / from - 1.0) / (2.0 * step).exp_m1()).max(0.0);
            Ok((normals, there.variances.iter().zip(variances).map(share).collect::<Vec<_>>()))
        })?;
        let drift = |i: usize, j: usize| measured[j].0[i] / steps[j];
        self.drift = Some(BatchMatrix::new(self.map.mean.len(), steps.len(), drift));
        let shares = |entry: usize| ScaleShares { entry, shares: measured[entry].1.clone() };
        self.variance_shares =
            parameters.places(&["sigma", "sd"]).into_iter().map(shares).collect();
        for k in 0..variances.len() {
            let total: f64 = self.variance_shares.iter().map(|scale| scale.shares[k]).sum();
            let excess = (total / (1.0 - FLOOR)).max(1.0);
            self.variance_shares.iter_mut().for_each(|scale| scale.shares[k] /= excess);
        }
        Ok(())
    }

    /// The [`LevelMap`] of other `sites` at another θ, and the normals, drift included, at which this map
    /// gives that one's mean.
    fn normals_at(&self, theta: &[f64], sites: &Sites) -> Result<(LevelMap, Vec<f64>)> {
        let there = LevelMap::new(self.model, self.space, theta, sites)?;
        let covs = self.space.prior.covariances(self.model.parameters.of(Owner::Space, theta));
        let precision = |cov| Ok(in_every_lane(TermPrecision::new(cov)?.precision.as_slice()));
        let precisions = covs.iter().map(precision).collect::<Result<Vec<_>>>()?;
        let (mut state, mut centre) = (self.map.state(), vec![ZERO; there.mean.len()]);
        self.scale_fixed(&in_every_lane(theta), &mut state);
        self.map.place(&precisions, &mut state, &mut centre);
        let apart: Vec<f64> =
            there.mean.iter().zip(centre).map(|(to, from)| to - from[0]).collect();
        let normals = there.normals_for(&apart);
        Ok((there, normals))
    }

    /// The position's normals at which the map gives the mean under some `sites` at `theta`.
    pub fn centre_at(&self, theta: &[f64], sites: &Sites) -> Result<Vec<f64>> {
        let mut position = in_every_lane(&[&self.normals_at(theta, sites)?.1, theta].concat());
        self.add_drift(-1.0, &mut position, &mut Vec::new());
        Ok(position[..self.map.mean.len()].iter().map(|normal| normal[0]).collect())
    }

    /// Adds the drift at a `position`'s θ to its normals, times this `sign`.
    fn add_drift(&self, sign: f64, position: &mut [Lanes], scratch: &mut Vec<Lanes>) {
        let Some(drift) = &self.drift else { return };
        let (normals, theta) = position.split_at_mut(self.map.mean.len());
        let apart: Vec<Lanes> =
            theta.iter().zip(&self.mode).map(|(at, mode)| at.map(|x| x - mode)).collect();
        scratch.resize(normals.len(), ZERO);
        drift.times(&apart, scratch);
        add_scaled(normals.as_flattened_mut(), sign, scratch.as_flattened());
    }

    /// A scale's square at `theta`, over its value at the mode.
    fn growth(&self, scale: &ScaleShares, theta: &[Lanes]) -> Lanes {
        theta[scale.entry].map(|log| (2.0 * (log - self.mode[scale.entry])).exp())
    }

    /// Writes the state's `sds` and `gains` of the fixed coefficients at `theta`.
    fn scale_fixed(&self, theta: &[Lanes], state: &mut LevelState) {
        let growths: Vec<Lanes> =
            self.variance_shares.iter().map(|scale| self.growth(scale, theta)).collect();
        let prior =
            self.prior_shares.as_ref().map(|scale| (&scale.shares, self.growth(scale, theta)));
        for (k, &variance) in self.map.variances.iter().enumerate() {
            let spread = self.variance_shares.iter().zip(&growths).fold(
                [1.0; LANES],
                |sum, (scale, growth)| lanes!(l => sum[l] + scale.shares[k] * (growth[l] - 1.0)),
            );
            state.gains[k] = prior.map_or([variance; LANES], |(shares, growth)| {
                growth.map(|growth| variance / (1.0 - shares[k] + shares[k] / growth))
            });
            state.sds[k] = lanes!(l => (state.gains[k][l] * spread[l]).sqrt());
        }
    }
}

impl Map for LevelWhitening<'_> {
    fn batch(&self, _active: usize) -> Box<dyn BatchMap + '_> {
        let (fixed_normals, scratch) = Default::default();
        Box::new(BatchLevels { of: self, state: self.map.state(), fixed_normals, scratch })
    }

    fn seconds(&self) -> f64 {
        self.space.map_seconds() + 2.0 * FLOP * self.drift.as_ref().map_or(0.0, BatchMatrix::flops)
    }
}

struct BatchLevels<'a> {
    of: &'a LevelWhitening<'a>,
    state: LevelState,
    /// The fixed coefficients' normals that were last placed, with their drift.
    fixed_normals: Vec<Lanes>,
    scratch: Vec<Lanes>,
}

impl BatchMap for BatchLevels<'_> {
    fn place(&mut self, at: &mut BatchPosterior) -> Result<()> {
        at.update_terms();
        self.of.add_drift(1.0, &mut at.values, &mut self.scratch);
        let (values, theta) = at.values.split_at_mut(at.of.coefficients);
        values[self.of.map.effects..].clone_into(&mut self.fixed_normals);
        self.of.scale_fixed(theta, &mut self.state);
        self.of.map.place(&at.terms.precisions, &mut self.state, values);
        Ok(())
    }

    fn pull_back(&mut self, pass: Pass, at: &mut BatchPosterior) -> Lanes {
        let (of, state, (values, theta)) =
            (self.of, &mut self.state, at.values.split_at(at.of.coefficients));
        let (by_normals, by_theta) = at.gradient.entries.split_at_mut(values.len());
        of.map.pull_back(values, state, by_normals, &mut at.gradient.by_precisions);
        of.drift.iter().for_each(|drift| drift.add_transposed(by_normals, by_theta));

        // A fixed coefficient is gain · shift + sd · normal, and ln sd is a term of the log Jacobian.
        let (fixed, slopes) = (&values[of.map.effects..], &by_normals[of.map.effects..]);
        let by_log_sd = |k: usize, l: usize| slopes[k][l] * self.fixed_normals[k][l] + 1.0;
        for scale in &of.variance_shares {
            let (growth, by_scale) = (of.growth(scale, theta), &mut by_theta[scale.entry]);
            for (k, share) in scale.shares.iter().enumerate() {
                let rate =
                    lanes!(l => share * growth[l] * state.gains[k][l] / state.sds[k][l].powi(2));
                *by_scale = lanes!(l => by_scale[l] + by_log_sd(k, l) * rate[l]);
            }
        }
        if let Some(scale) = &of.prior_shares {
            let (growth, by_scale) = (of.growth(scale, theta), &mut by_theta[scale.entry]);
            for (k, (share, variance)) in scale.shares.iter().zip(&of.map.variances).enumerate() {
                *by_scale = lanes!(l => {
                    let by_log_gain = slopes[k][l] * (fixed[k][l] / state.sds[k][l] - self.fixed_normals[k][l]);
                    let rate = share / growth[l] * state.gains[k][l] / variance;
                    by_scale[l] + (by_log_sd(k, l) + 2.0 * by_log_gain) * rate
                });
            }
        }
        if matches!(pass, Pass::Gradient) {
            return ZERO;
        }
        state.rates = ln(std::mem::take(&mut state.rates));
        sum(&state.rates)
    }

    fn unplace(&mut self, at: &mut BatchPosterior) -> Result<()> {
        at.update_terms();
        let (values, theta) = at.values.split_at_mut(at.of.coefficients);
        self.of.scale_fixed(theta, &mut self.state);
        self.of.map.unplace(&at.terms.precisions, &mut self.state, values);
        self.of.add_drift(-1.0, &mut at.values, &mut self.scratch);
        Ok(())
    }
}

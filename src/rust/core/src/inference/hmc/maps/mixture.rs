//! A map for a posterior with several modes, each of which has coordinates of its own.
//!
//! A chain holds the number k of a mode, and that mode's map takes its position to the model's unknowns. The
//! density of k and the position is the posterior there, times the map's Jacobian, times the mode's share of
//! that point. The shares sum to one everywhere, so the unknowns follow the posterior whatever the maps are.
//! Each mode is nearly standard normal in the position, so drawing k given the position moves chains between
//! the modes in proportion to their mass. This is the Warp-U transformation of Wang, Jones and Meng (2022).

use crate::error::Result;
use crate::inference::hmc::chains::{Geometry, SUPERCHAIN};
use crate::inference::hmc::map::{BatchMap, Map};
use crate::inference::hmc::metric::Metric;
use crate::inference::hmc::posterior::BatchPosterior;
use crate::linalg::batch::{copy_lanes, lane_dots, lane_of, lanes, Lanes, LANES, ZERO};
use crate::linalg::{Matrix, Vector};
use crate::model::factor::Pass;
use crate::normal::{log_sum_exp, uniform};
use crate::work::Stream;

/// The coordinates of one mode.
pub struct ModeMap<'a> {
    /// The position goes through this `metric`, and then through this `map`.
    pub metric: Metric,
    pub map: Box<dyn Map + 'a>,
    /// A normal distribution of the last of the model's unknowns, which the target's moves must not change.
    /// The mode's share of a point is in proportion to this density.
    pub extent: Metric,
    /// A guess at the log of the mode's mass.
    pub log_mass: f64,
}

/// The map that sends each chain through the coordinates of its current mode.
pub struct ModeMixture<'a> {
    modes: Vec<ModeMap<'a>>,
    /// The log of each mode's chance in fresh draws, which the evidence is estimated from.
    log_chances: Vec<f64>,
}

/// A random index, with chances in proportion to exp(`logs`). It is `None` if they are all zero.
fn choose(logs: &[f64], stream: &mut Stream) -> Option<usize> {
    let (total, mut left) = (log_sum_exp(logs), uniform(stream));
    logs.iter().position(|log| {
        left -= (log - total).exp();
        left < 0.0
    })
}

impl<'a> ModeMixture<'a> {
    /// The map for some `modes`, greatest first.
    pub fn new(modes: Vec<ModeMap<'a>>) -> ModeMixture<'a> {
        let guess = |mode: &ModeMap| (mode.log_mass - modes[0].log_mass).max(-1.5);
        let logs: Vec<f64> = modes.iter().map(guess).collect();
        let total = log_sum_exp(&logs);
        ModeMixture { log_chances: logs.iter().map(|log| log - total).collect(), modes }
    }

    /// The geometry that chains start from, when this many entries of θ are `moving`. Each mode has
    /// standardised the position already.
    pub fn geometry(&self, moving: usize) -> Geometry {
        let (plain, mapped) = (self.modes[0].metric.plain, self.modes[0].metric.centre.len());
        let identity = Matrix::identity(mapped, mapped);
        Geometry::new(Metric::new(plain, Vector::zeros(mapped), identity), moving)
    }

    /// The log of the share that each chain's `chosen` mode has of its `values`.
    fn log_shares(&self, chosen: [usize; LANES], values: &[Lanes]) -> Lanes {
        let log_density = |ModeMap { extent, .. }: &ModeMap| {
            let white = extent.standardise(&values[values.len() - extent.dim()..]);
            let (white, log_det) = (&white[extent.plain..], extent.log_det());
            lane_dots(white, white).map(|squares| -0.5 * squares - log_det)
        };
        let logs: Vec<Lanes> = self.modes.iter().map(log_density).collect();
        lanes!(l => logs[chosen[l]][l] - log_sum_exp(&lane_of(&logs, l)))
    }
}

impl Map for ModeMixture<'_> {
    fn batch(&self, active: usize) -> Box<dyn BatchMap + '_> {
        let maps = self.modes.iter().map(|mode| mode.map.batch(active)).collect();
        Box::new(BatchMixture { of: self, maps, chosen: [0; LANES] })
    }

    fn seconds(&self) -> f64 {
        self.modes.iter().map(|mode| mode.map.seconds()).sum()
    }

    fn jump_evaluations(&self) -> usize {
        self.modes.len() + 1
    }
}

struct BatchMixture<'a> {
    of: &'a ModeMixture<'a>,
    maps: Vec<Box<dyn BatchMap + 'a>>,
    /// Each chain's mode.
    chosen: [usize; LANES],
}

impl BatchMixture<'_> {
    /// Each mode that has a chain, and which chains it has.
    fn occupied(&self) -> Vec<(usize, [bool; LANES])> {
        let each = (0..self.maps.len()).map(|k| (k, self.chosen.map(|chosen| chosen == k)));
        each.filter(|(_, chains)| chains.contains(&true)).collect()
    }
}

impl BatchMap for BatchMixture<'_> {
    fn place(&mut self, at: &mut BatchPosterior) -> Result<()> {
        let (position, mut merged) = (at.values.clone(), at.values.clone());
        for (k, chains) in self.occupied() {
            self.of.modes[k].metric.place(&position, &mut at.values);
            self.maps[k].place(at)?;
            copy_lanes(&mut merged, &at.values, chains);
        }
        at.values = merged;
        Ok(())
    }

    /// The gradient leaves the shares out, as they are flat wherever a chain is likely to be.
    fn pull_back(&mut self, pass: Pass, at: &mut BatchPosterior) -> Lanes {
        let (gradient, mut total) = (at.gradient.clone(), [ZERO]);
        let [mut merged, mut by_position] = [(); 2].map(|()| gradient.entries.clone());
        let shares = match pass {
            Pass::Gradient => ZERO,
            _ => self.of.log_shares(self.chosen, &at.values),
        };
        for (k, chains) in self.occupied() {
            at.gradient.clone_from(&gradient);
            let (metric, log_jacobian) =
                (&self.of.modes[k].metric, self.maps[k].pull_back(pass, at));
            at.finish_gradient();
            metric.pull_back(&at.gradient.entries, &mut by_position);
            copy_lanes(&mut merged, &by_position, chains);
            let constant = metric.log_det() - self.of.log_chances[k];
            copy_lanes(&mut total, &[lanes!(l => log_jacobian[l] + shares[l] + constant)], chains);
        }
        at.gradient.entries = merged;
        total[0]
    }

    fn unplace(&mut self, at: &mut BatchPosterior) -> Result<()> {
        let (values, mut merged) = (at.values.clone(), at.values.clone());
        for (k, chains) in self.occupied() {
            at.values.clone_from(&values);
            self.maps[k].unplace(at)?;
            copy_lanes(&mut merged, &self.of.modes[k].metric.standardise(&at.values), chains);
        }
        at.values = merged;
        Ok(())
    }

    /// Half of the chains start at the greatest mode and half at another, so that R-hat sees if they stay.
    fn redraw(&mut self, stream: &mut Stream, is_start: bool) {
        let chances = &self.of.log_chances;
        self.chosen = if is_start {
            let other = choose(&chances[1..], stream).map_or(0, |k| k + 1);
            std::array::from_fn(|l| if l < SUPERCHAIN { 0 } else { other })
        } else {
            [(); LANES].map(|()| choose(chances, stream).unwrap_or(0))
        };
    }

    /// Draws each chain's mode given its position.
    fn jump(
        &mut self,
        at: &mut BatchPosterior,
        position: &mut [Lanes],
        stream: &mut Stream,
    ) -> Result<bool> {
        let (before, of, mut logs) = (self.chosen, self.of, Vec::new());
        for (k, log_chance) in of.log_chances.iter().enumerate() {
            self.chosen = [k; LANES];
            let log_density = self.log_density(Pass::Value, at, position)?;
            logs.push(log_density.map(|log| (log + log_chance).max(f64::MIN)));
        }
        self.chosen =
            std::array::from_fn(|l| choose(&lane_of(&logs, l), stream).unwrap_or(before[l]));
        Ok(true)
    }
}

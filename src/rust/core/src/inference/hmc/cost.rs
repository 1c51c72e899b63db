//! The chains' predicted time. It counts operations at fixed nominal rates, and never reads the clock.

use super::chains::Geometry;
use super::guide;
use super::job::Job;
use super::target::Target;
use super::whitener::{can_start_from_ep, Whitener, PILOT_ITERATIONS};
use crate::limits::{FLOP, KERNEL, OVERHEAD};
use crate::linalg::batch::LANES;
use crate::model::factor::nominal_cost;
use crate::model::Model;

/// The nominal seconds of an iteration of all the chains, once their target is built.
#[derive(Clone, Copy)]
pub struct RunCosts {
    /// One step of a path.
    step: f64,
    /// The rest of an iteration.
    besides: f64,
}

impl RunCosts {
    /// The costs of this many `chains`. A lane costs the same whether or not it is in use, and one batch fills one core.
    pub fn of(target: &Target, geometry: &Geometry, chains: usize) -> RunCosts {
        let (lanes, dim) =
            (chains.next_multiple_of(2 * LANES) as f64, geometry.metric.dim() as f64);
        let step = target.gradient_seconds()
            + FLOP * (geometry.metric.flops() + 40.0 * dim)
            + 20.0 * KERNEL;
        let others = 1.2 * f64::from(target.posterior.likelihood.is_simulated())
            + f64::from(geometry.peaks.len() > 1);
        let jumps = geometry.jumps() as f64 * (step + target.map.held_seconds());
        RunCosts {
            step: lanes * step,
            besides: lanes
                * (others * step
                    + jumps
                    + target.move_seconds()
                    + KERNEL * (100.0 + 3.0 * dim)
                    + target.posterior.unguided_seconds()),
        }
    }

    /// The nominal seconds of this many `iterations`, with this many steps in all.
    pub fn seconds(&self, iterations: usize, steps: usize) -> f64 {
        iterations as f64 * self.besides + steps as f64 * self.step
    }
}

/// The nominal seconds of finding the geometry, and of the diagnostics of this many `draws`.
fn fixed_seconds(model: &Model, whitener: Whitener, draws: usize) -> f64 {
    let (unknowns, starts) = (model.unknowns() as f64, 1.0 + model.other_starts().len() as f64);
    let search = match whitener {
        Whitener::Peak => {
            starts * LANES as f64 * (30.0 + 2.0 * unknowns) * gradient_seconds(model, whitener)
        }
        Whitener::Horseshoe if !can_start_from_ep(model) => 0.0,
        _ if unknowns > 0.0 => (40.0 + starts * (30.0 + 15.0 * unknowns)) * model.sweep_seconds(),
        _ => 10.0 * model.sweep_seconds(),
    };
    // The curvature's factors and eigenvalues, and the steps of a climb that grows with θ.
    let geometry = match whitener {
        Whitener::Peak => {
            let dim = unknowns + model.space.profile().rank as f64;
            starts * dim * dim * (40.0 * FLOP * dim + 2.0 * KERNEL * unknowns)
        }
        // A pilot's paths take about six steps, and it proposes new scales for half of the coefficients.
        Whitener::Horseshoe => {
            let chains = (2 * LANES * PILOT_ITERATIONS.iter().sum::<usize>()) as f64;
            chains * (10.0 * gradient_seconds(model, whitener) + scale_move_seconds(model, 0.5))
        }
        _ => starts * 40.0 * KERNEL * unknowns.powi(3),
    };
    // The search for modes climbs from 32 starts, twice if there are groups.
    let climbs = match (model.units.factors.has_heavy_tails(), model.space.grouped()) {
        (false, _) => 0.0,
        (true, groups) => 1500.0 * (1.0 + f64::from(groups.is_some())),
    };
    let search = search + climbs * gradient_seconds(model, whitener);
    let quantities =
        model.fixed_coefficients() as f64 + 0.1 * model.space.profile().effects as f64 + unknowns;
    OVERHEAD
        + search
        + geometry
        + draws as f64 * (12.0 * KERNEL * quantities + model.space.profile().expand_seconds)
}

/// The nominal seconds of one chain's proposals of new scales for this `share` of a horseshoe's coefficients.
fn scale_move_seconds(model: &Model, share: f64) -> f64 {
    share
        * model.fixed_coefficients() as f64
        * (nominal_cost(&model.units, true).seconds + 50.0 * KERNEL)
}

/// The nominal seconds of one gradient for one chain, as far as the model's shape tells.
fn gradient_seconds(model: &Model, whitener: Whitener) -> f64 {
    let groups = model.space.grouped().filter(|_| whitener == Whitener::Levels);
    let sums = groups.and_then(|groups| groups.point_sums_seconds(&model.units));
    let with_points = sums.is_none() && !matches!(whitener, Whitener::Fixed | Whitener::EachTheta);
    let (profile, factors) = (model.space.profile(), nominal_cost(&model.units, with_points));
    let products = match (whitener, model.space.grouped()) {
        (Whitener::EachTheta, _) => profile.root_seconds,
        (_, Some(groups)) => groups.map_seconds() + factors.rows * groups.row_seconds(),
        (Whitener::Horseshoe, _) => 4.0 * FLOP * model.fixed_coefficients() as f64 * factors.rows,
        _ => 4.0 * FLOP * profile.rank as f64 * (factors.rows + 0.5 * profile.rank as f64),
    };
    let metric = 4.0 * FLOP * (model.unknowns() as f64).powi(2);
    factors.seconds + sums.unwrap_or(0.0) + products + metric + 100.0 * KERNEL
}

impl Job<'_> {
    /// The nominal seconds of a run of this many `draws`, not counting its iterations.
    pub(super) fn setup_seconds(&self, draws: usize) -> f64 {
        fixed_seconds(self.model, Whitener::of(self.model, self.is_fixed), draws)
    }

    /// The nominal seconds of a whole run for this many `draws`, as far as the model's shape tells. Paths need
    /// more steps where each row says more about the coefficients, and where θ is long.
    pub fn first_guess(&self, draws: usize) -> f64 {
        let (model, draws) = (self.model, self.total(draws));
        let whitener = Whitener::of(model, self.is_fixed);
        let (profile, unknowns) = (model.space.profile(), model.unknowns() as f64);
        let rows = model.units.factors.total_rows() + model.units.points.total_rows();
        let crowding = ((profile.rank + profile.effects) as f64 / rows.max(1.0)).min(1.0).sqrt();
        let is_simulated = nominal_cost(&model.units, false).is_simulated;
        let steps =
            1.2 + 3.0 * crowding + (0.4 * unknowns).min(6.0) + 1.2 * f64::from(is_simulated);
        // The error in a path's energy adds up over the levels, and falls as the step's fourth power.
        let censored = model.units.factors.total_rows() / rows.max(1.0);
        let steps = steps.max(0.55 * (censored * profile.effects as f64).powf(0.25));
        // A guide's steps read few rows, and the true density at a path's end needs no gradient.
        let is_guided = whitener == Whitener::Fixed && guide::most_rows(model).is_some();
        let steps = if is_guided { steps - 0.5 } else { steps };
        let jumps = if whitener == Whitener::EachTheta && unknowns > 0.0 {
            1.0 + (0.5 * unknowns).floor()
        } else {
            0.0
        };
        let usual = if unknowns > 0.0 { 1500.0 / 16.0 } else { 700.0 / 16.0 };
        let warmup = self.warmup.map_or(usual, |asked| asked as f64);
        let lanes = self.chains.next_multiple_of(2 * LANES) as f64;
        let iterations = lanes * (warmup + draws as f64 / self.chains as f64);
        let each =
            (steps + jumps) * gradient_seconds(model, whitener) + jumps * profile.whiten_seconds;
        let moves =
            if whitener == Whitener::Horseshoe { scale_move_seconds(model, 0.12) } else { 0.0 };
        self.setup_seconds(draws) + iterations * (each + moves)
    }
}

//! A batch of chains, and the moves that leave their posterior unchanged.
//!
//! In the standardised coordinates x, the posterior is N(0, I) times a nearly flat remainder. A path rotates
//! x and its momentum exactly, as under the normal alone, and is kicked by the remainder's gradient. This is
//! split HMC (Shahbaba, Lan, Johnson and Neal 2014). Where the remainder is flat, a quarter turn gives an
//! independent draw.

use super::metric::Metric;
use super::proposal::Proposal;
use super::target::{Density, Draw, Target};
use crate::error::{lost, Result};
use crate::linalg::batch::{
    copy_lanes, lane_dots, lane_of, lanes, mul_add, set_lane, Lanes, LANES, ZERO,
};
use crate::model::factor::Pass;
use crate::normal::{fill_normal, uniform, LOG_ROOT_TWO_PI};
use crate::simd::kernel;
use crate::work::{Seed, Stream};
use rand::Rng;

/// The number of chains that start at one point, as nested R-hat needs (Margossian and others 2024).
pub const SUPERCHAIN: usize = 4;
/// A path this many sds out has diverged.
const FAR: f64 = 1e5;
/// A path whose energy has grown by this much has diverged too.
const DIVERGENT: f64 = 1000.0;

/// The metrics and proposals that the chains move by. They change only in warm-up.
pub struct Geometry {
    /// The linear map from x to the position.
    pub metric: Metric,
    /// How many of the position's last coordinates are entries of θ.
    pub moving: usize,
    /// The metric about each peak. If there are several, the chains also try to cross between them.
    pub peaks: Vec<Metric>,
    /// The proposal for the held θ, if there is any.
    pub proposal: Option<Proposal>,
}

impl Geometry {
    /// The geometry of a target with one peak and no held θ.
    pub fn new(metric: Metric, moving: usize) -> Geometry {
        Geometry { metric, moving, peaks: Vec::new(), proposal: None }
    }

    /// The geometry of a target with the metrics of these `peaks`, greatest first.
    pub fn about(peaks: Vec<Metric>, moving: usize) -> Geometry {
        Geometry { metric: peaks[0].clone(), moving, peaks, proposal: None }
    }

    /// The number of Metropolis moves of the held θ after each path.
    pub fn jumps(&self) -> usize {
        self.proposal.as_ref().map_or(0, |proposal| 1 + proposal.dim() / 2)
    }
}

/// How far a path turns, and in how many steps.
#[derive(Clone, Copy, Debug)]
pub struct Path {
    pub angle: f64,
    pub steps: usize,
    /// The range of what multiplies the angle, so that no direction keeps returning to its start.
    pub jitter: [f64; 2],
    /// The chance of a much shorter path, which frees a chain from a steep place.
    pub cautious: f64,
}

/// A point for each chain of a batch.
#[derive(Clone)]
pub struct ChainPoint {
    pub x: Vec<Lanes>,
    /// The entries of θ that are held along a path.
    pub held: Vec<Lanes>,
    /// The gradient in x.
    pub slope: Vec<Lanes>,
    pub position: Vec<Lanes>,
    log_density: Lanes,
}

/// A batch of chains, one in each lane.
pub struct Chains<'a> {
    pub density: Density<'a>,
    /// How many lanes are chains that the caller asked for.
    pub active: usize,
    /// Where the chains are, and the point that is proposed.
    pub here: ChainPoint,
    there: ChainPoint,
    momentum: Vec<Lanes>,
    /// How many paths in a row each chain has refused.
    refusals: [i32; LANES],
    /// The paths since warm-up, and how many of them diverged.
    pub paths: usize,
    pub divergent: usize,
    pub stream: Stream,
}

kernel! {
    fn kick<F>(momentum: &mut [Lanes], at: &ChainPoint, time: Lanes) {
        for ((v, x), slope) in momentum.iter_mut().zip(&at.x).zip(&at.slope) {
            *v = mul_add::<F>(time, lanes!(l => slope[l] + x[l]), *v);
        }
    }
}

kernel! {
    fn turn<F>(momentum: &mut [Lanes], x: &mut [Lanes], cos: Lanes, sin: Lanes) {
        for (v, x) in momentum.iter_mut().zip(x) {
            (*x, *v) = (lanes!(l => cos[l] * x[l] + sin[l] * v[l]), lanes!(l => cos[l] * v[l] - sin[l] * x[l]));
        }
    }
}

impl<'a> Chains<'a> {
    /// Chains at x = 0, which is yet to be evaluated.
    pub fn new(
        target: &'a Target<'a>,
        geometry: &Geometry,
        active: usize,
        seed: Seed,
    ) -> Chains<'a> {
        let blank = vec![ZERO; geometry.metric.dim()];
        let here = ChainPoint {
            x: blank.clone(),
            held: vec![ZERO; geometry.proposal.as_ref().map_or(0, Proposal::dim)],
            slope: blank.clone(),
            position: blank.clone(),
            log_density: ZERO,
        };
        let (mut density, mut stream) = (target.density(active), seed.stream());
        density.redraw(&mut stream, true);
        Chains {
            density,
            active,
            there: here.clone(),
            here,
            momentum: blank,
            refusals: [0; LANES],
            paths: 0,
            divergent: 0,
            stream,
        }
    }

    /// Evaluates `there`. A chain that has left the range of double precision gets −∞.
    fn evaluate(&mut self, metric: &Metric, pass: Pass) -> Result<()> {
        let there = &mut self.there;
        let is_near = lane_dots(&there.x, &there.x).map(|squares| squares < FAR * FAR);
        if is_near.contains(&false) {
            copy_lanes(&mut there.x, &self.here.x, is_near.map(|is_near| !is_near));
        }
        metric.place(&there.x, &mut there.position);
        let log = self.density.evaluate(pass, &there.position, &there.held)?;
        match pass {
            Pass::Log => there.slope.fill(ZERO),
            _ => metric.pull_back(self.density.gradient(), &mut there.slope),
        }
        let sizes = lane_dots(&there.slope, &there.slope);
        there.log_density = lanes!(l => if is_near[l] && (log[l] + sizes[l]).is_finite() { log[l] } else { f64::NEG_INFINITY });
        Ok(())
    }

    fn move_there(&mut self, moved: [bool; LANES]) {
        let (here, there) = (&mut self.here, &self.there);
        copy_lanes(&mut here.x, &there.x, moved);
        copy_lanes(&mut here.held, &there.held, moved);
        copy_lanes(&mut here.slope, &there.slope, moved);
        copy_lanes(&mut here.position, &there.position, moved);
        copy_lanes(std::slice::from_mut(&mut here.log_density), &[there.log_density], moved);
        self.density.keep(moved);
    }

    /// Moves to `there` by the Metropolis–Hastings rule, where `log_ratio` is the part of the ratio that is
    /// not the target's density. Returns each chain's chance of moving, and whether it did.
    fn accept(&mut self, log_ratio: Lanes) -> (Lanes, [bool; LANES]) {
        let gain = lanes!(l => self.there.log_density[l] - self.here.log_density[l] + log_ratio[l]);
        let chances = gain.map(|gain| if gain.is_nan() { 0.0 } else { gain.min(0.0).exp() });
        let moved = chances.map(|chance| uniform(&mut self.stream) < chance);
        self.move_there(moved);
        (chances, moved)
    }

    fn begin_move(&mut self) {
        self.there.x.copy_from_slice(&self.here.x);
        self.there.held.copy_from_slice(&self.here.held);
    }

    /// Starts each superchain at one draw from the geometry. The draw is pulled towards its peak for as long
    /// as the posterior there is far below what the geometry expects. `first` is the number of the batch's
    /// first superchain, and the superchains take the peaks in turn.
    pub fn scatter(&mut self, geometry: &Geometry, first: usize) -> Result<()> {
        let (mut x, mut centre) = (self.here.x.clone(), self.here.held.clone());
        let mut apart = centre.clone();
        fill_normal(&mut self.stream, x.as_flattened_mut());
        x.iter_mut().for_each(|entry| *entry = lanes!(l => entry[l - l % SUPERCHAIN]));
        for group in 0..LANES / SUPERCHAIN {
            let Some(proposal) = &geometry.proposal else { break };
            let [peak, step] = proposal.start(first + group, &mut self.stream);
            for l in group * SUPERCHAIN..(group + 1) * SUPERCHAIN {
                set_lane(&mut centre, l, peak.as_slice());
                set_lane(&mut apart, l, step.as_slice());
            }
        }
        let (mut least, mut waiting) = (ZERO, [true; LANES]);
        for share in [0.0, 1.0, 0.7, 0.4, 0.15] {
            self.there.x = x.iter().map(|entry| entry.map(|x| share * x)).collect();
            self.there.held = centre
                .iter()
                .zip(&apart)
                .map(|(at, step)| lanes!(l => at[l] + share * step[l]))
                .collect();
            self.evaluate(&geometry.metric, Pass::Value)?;
            let squares = lane_dots(&self.there.x, &self.there.x);
            let rest = lanes!(l => self.there.log_density[l] + 0.5 * squares[l]);
            if share == 0.0 {
                if !rest[..self.active].iter().all(|rest| rest.is_finite()) {
                    return Err(lost("the posterior at its centre"));
                }
                let allowance = 10.0 + 0.5 * (x.len() + 4 * centre.len()) as f64;
                least = rest.map(|rest| rest - allowance);
                self.move_there(waiting);
            } else if waiting[..self.active].contains(&true) {
                let moved: [bool; LANES] =
                    std::array::from_fn(|l| waiting[l] && rest[l] > least[l]);
                self.move_there(moved);
                waiting = std::array::from_fn(|l| waiting[l] && !moved[l]);
            }
            if !waiting[..self.active].contains(&true) {
                break;
            }
        }
        if geometry.peaks.len() > 1 {
            let to = |l: usize| (first + l / SUPERCHAIN) % geometry.peaks.len();
            self.carry(geometry, std::array::from_fn(|l| [0, to(l)]))?;
            self.move_there(self.there.log_density.map(f64::is_finite));
        }
        Ok(())
    }

    /// Takes up a new metric, with the chains where they are.
    pub fn remap(&mut self, metric: &Metric) -> Result<()> {
        self.here.x = metric.standardise(&self.here.position);
        self.stay(metric, Pass::Value)
    }

    /// Evaluates the chains again where they are.
    fn stay(&mut self, metric: &Metric, pass: Pass) -> Result<()> {
        self.begin_move();
        self.evaluate(metric, pass)?;
        self.move_there([true; LANES]);
        Ok(())
    }

    /// Follows one path, and accepts or refuses its end. In warm-up, a chain that keeps refusing
    /// takes ever shorter ones. Returns the mean chance of acceptance.
    fn follow(&mut self, metric: &Metric, path: Path, is_warm_up: bool) -> Result<f64> {
        let time = lanes!(l => {
            let [low, high] = if uniform(&mut self.stream) < path.cautious { [0.15, 0.6] } else { path.jitter };
            let retreat = if is_warm_up { 0.5f64.powi((self.refusals[l] - 2).max(0)) } else { 1.0 };
            retreat * (low + (high - low) * uniform(&mut self.stream)) * path.angle / path.steps as f64
        });
        // Kicks at the two ends of a quarter turn alone would raise the error in energy. A cubic remainder turns
        // three times as fast as x, and its variance would triple.
        let share = if path.steps == 1 { 0.0 } else { 0.5 };
        let (half, cos, sin) =
            (time.map(|time| share * time), time.map(f64::cos), time.map(f64::sin));
        fill_normal(&mut self.stream, self.momentum.as_flattened_mut());
        let before = lane_dots(&self.momentum, &self.momentum);
        self.begin_move();
        kick(&mut self.momentum, &self.here, half);
        let mut is_lost = [false; LANES];
        for step in 1..=path.steps {
            turn(&mut self.momentum, &mut self.there.x, cos, sin);
            let is_last = step == path.steps;
            self.evaluate(metric, if is_last { Pass::Value } else { Pass::Gradient })?;
            is_lost =
                std::array::from_fn(|l| is_lost[l] || self.there.log_density[l].is_infinite());
            kick(&mut self.momentum, &self.there, if is_last { half } else { time });
        }
        let after = lane_dots(&self.momentum, &self.momentum);
        let log_ratio =
            lanes!(l => if is_lost[l] { f64::NAN } else { 0.5 * (before[l] - after[l]) });
        if !is_warm_up {
            let gain =
                |l: usize| self.there.log_density[l] - self.here.log_density[l] + log_ratio[l];
            self.divergent +=
                self.active - (0..self.active).filter(|&l| gain(l) > -DIVERGENT).count();
            self.paths += self.active;
        }
        let (chances, moved) = self.accept(log_ratio);
        self.refusals = std::array::from_fn(|l| if moved[l] { 0 } else { self.refusals[l] + 1 });
        Ok(chances[..self.active].iter().sum::<f64>() / self.active as f64)
    }

    /// Proposes fresh lattice shifts for the simulated probabilities, and returns the share that were accepted.
    pub fn refresh(&mut self, metric: &Metric) -> Result<f64> {
        let seed = Seed(self.stream.next_u64());
        self.stay(metric, Pass::Refresh(seed))?;
        Ok(self.density.posterior.shifts.acceptance())
    }

    /// Moves the held θ with the normals fixed: to an independent draw, or by a random walk.
    fn jump(&mut self, metric: &Metric, proposal: &Proposal) -> Result<()> {
        self.begin_move();
        let mut log_ratio = ZERO;
        for (l, log_ratio) in log_ratio.iter_mut().enumerate().take(self.active) {
            let from = lane_of(&self.here.held, l);
            let is_independent =
                uniform(&mut self.stream) < if from.len() <= 4 { 0.85 } else { 0.5 };
            let mut to = if is_independent {
                proposal.draw(&mut self.stream)
            } else {
                proposal.step(&mut self.stream)
            };
            if is_independent {
                *log_ratio = proposal.log_density(&from) - proposal.log_density(to.as_slice());
            } else {
                crate::simd::add_scaled(to.as_mut_slice(), 1.0, &from);
            }
            set_lane(&mut self.there.held, l, to.as_slice());
        }
        self.evaluate(metric, Pass::Value)?;
        self.accept(log_ratio);
        Ok(())
    }

    /// Proposes to carry each chain from the first peak of its pair to the second, keeping its standardised
    /// distance from the peak. It sets `there`, and returns the log Jacobians.
    fn carry(&mut self, geometry: &Geometry, pairs: [[usize; 2]; LANES]) -> Result<Lanes> {
        self.begin_move();
        let [mut relative, mut placed, mut position] = [(); 3].map(|()| self.here.x.clone());
        for (k, peak) in geometry.peaks.iter().enumerate() {
            copy_lanes(
                &mut relative,
                &peak.standardise(&self.here.position),
                pairs.map(|pair| pair[0] == k),
            );
        }
        for (k, peak) in geometry.peaks.iter().enumerate() {
            peak.place(&relative, &mut placed);
            copy_lanes(&mut position, &placed, pairs.map(|pair| pair[1] == k));
        }
        self.there.x = geometry.metric.standardise(&position);
        self.evaluate(&geometry.metric, Pass::Value)?;
        Ok(pairs.map(|[from, to]| geometry.peaks[to].log_det() - geometry.peaks[from].log_det()))
    }

    /// Makes one move of each kind. Returns the paths' mean chance of acceptance.
    pub fn iterate(&mut self, geometry: &Geometry, path: Path, is_warm_up: bool) -> Result<f64> {
        let acceptance = self.follow(&geometry.metric, path, is_warm_up)?;
        if self.density.move_between_paths(&mut self.here.position, &mut self.stream)? {
            self.remap(&geometry.metric)?;
        }
        if self.density.posterior.of.likelihood.is_simulated() {
            self.refresh(&geometry.metric)?;
        }
        if let Some(proposal) = &geometry.proposal {
            (0..geometry.jumps()).try_for_each(|_| self.jump(&geometry.metric, proposal))?;
        }
        // The pair is chosen without regard to where the chain is, and its reverse is as likely.
        if let count @ 2.. = geometry.peaks.len() {
            let mut pick = |among: usize| (uniform(&mut self.stream) * among as f64) as usize;
            let pairs = [(); LANES].map(|()| {
                let from = pick(count);
                [from, (from + 1 + pick(count - 1)) % count]
            });
            let log_jacobians = self.carry(geometry, pairs)?;
            self.accept(log_jacobians);
        }
        Ok(acceptance)
    }

    /// A chain's current draw.
    pub fn draw(&self, lane: usize) -> Draw {
        self.density.draw(&self.here.position, lane)
    }

    /// The log of the posterior over the density of draws from the geometry, at each chain's `point`.
    pub fn log_weights(&self, geometry: &Geometry, point: &ChainPoint) -> Vec<f64> {
        let squares = lane_dots(&point.x, &point.x);
        let constant = point.x.len() as f64 * LOG_ROOT_TWO_PI;
        let held = |l: usize| {
            geometry
                .proposal
                .as_ref()
                .map_or(0.0, |proposal| proposal.log_density(&lane_of(&point.held, l)))
        };
        (0..self.active)
            .map(|l| point.log_density[l] + 0.5 * squares[l] + constant - held(l))
            .collect()
    }

    /// [`Self::log_weights`] at independent draws from the geometry. The chains cannot go on after it.
    pub fn fresh_log_weights(&mut self, geometry: &Geometry) -> Result<Vec<f64>> {
        fill_normal(&mut self.stream, self.there.x.as_flattened_mut());
        for (l, proposal) in (0..self.active).filter_map(|l| Some((l, geometry.proposal.as_ref()?)))
        {
            set_lane(&mut self.there.held, l, proposal.draw(&mut self.stream).as_slice());
        }
        self.density.redraw(&mut self.stream, false);
        self.evaluate(&geometry.metric, Pass::Log)?;
        Ok(self.log_weights(geometry, &self.there))
    }
}

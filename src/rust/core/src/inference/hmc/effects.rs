//! Running moments of the levels' effects, so that a chain need not hold their draws.

use crate::diagnostics::{Mixing, Nesting};
use crate::error::Result;
use crate::work;

/// The weighted means of some quantities, and their sums of squares about them.
#[derive(Clone)]
struct Running {
    weight: f64,
    means: Vec<f64>,
    squares: Vec<f64>,
}

impl Running {
    fn new(length: usize) -> Running {
        Running { weight: 0.0, means: vec![0.0; length], squares: vec![0.0; length] }
    }

    /// Welford's (1962) update, which does not cancel where a mean is many sds from zero.
    fn add(&mut self, values: &[f64], weight: f64) {
        let share = weight / (self.weight + weight);
        let between = self.weight * share;
        for ((mean, squares), value) in self.means.iter_mut().zip(&mut self.squares).zip(values) {
            let apart = value - *mean;
            *mean += share * apart;
            *squares += between * apart * apart;
        }
        self.weight += weight;
    }

    fn absorb(&mut self, other: &Running) {
        self.add(&other.means, other.weight);
        crate::simd::add_scaled(&mut self.squares, 1.0, &other.squares);
    }
}

/// What one chain knows of the effects, for the earlier and the later half of its run.
#[derive(Clone)]
pub struct EffectSums([Running; 2]);

impl EffectSums {
    /// The doubles that a chain holds for each effect.
    pub const DOUBLES: f64 = 4.0;

    /// Empty sums for this many effects.
    pub fn new(effects: usize) -> EffectSums {
        EffectSums([Running::new(effects), Running::new(effects)])
    }

    /// Counts a draw that stands for `thinning` iterations.
    pub fn add(&mut self, effects: &[f64], is_late: bool, thinning: usize) {
        self.0[usize::from(is_late)].add(effects, thinning as f64);
    }

    /// Makes the run so far the earlier half of one twice as long.
    pub fn double(&mut self) {
        let [early, late] = &mut self.0;
        early.absorb(late);
        *late = Running::new(late.means.len());
    }
}

/// The effects' moments over all the chains.
pub struct EffectMoments {
    /// Each effect's mean.
    pub means: Vec<f64>,
    /// Each effect's variance.
    pub variances: Vec<f64>,
}

fn halves<'a>(chains: impl Iterator<Item = &'a EffectSums>) -> Vec<&'a Running> {
    chains.flat_map(|chain| &chain.0).collect()
}

/// The moments of `chains` that hold this many `draws` in all.
pub fn moments<'a>(chains: impl Iterator<Item = &'a EffectSums>, draws: usize) -> EffectMoments {
    let halves = halves(chains);
    let mut all = Running::new(halves[0].means.len());
    halves.iter().for_each(|half| all.absorb(half));
    let degrees = all.weight * (1.0 - 1.0 / draws as f64);
    let variances = all.squares.iter().map(|squares| squares / degrees).collect();
    EffectMoments { means: all.means, variances }
}

/// How each effect has mixed, in `chains` that hold this many `draws` in all.
pub fn mixing<'a>(
    chains: impl Iterator<Item = &'a EffectSums>,
    draws: usize,
    nesting: Nesting,
) -> Result<Vec<Mixing>> {
    let halves = halves(chains);
    let one = |j: usize| {
        let spread = halves.iter().map(|half| half.squares[j] / half.weight).sum::<f64>();
        let means = halves.iter().map(|half| half.means[j]).collect();
        Mixing::of_halves(means, spread / halves.len() as f64, draws / halves.len(), nesting)
    };
    let pieces = work::pieces(0..halves[0].means.len(), 4096);
    Ok(work::try_map(pieces, |piece| Ok(piece.map(one).collect::<Vec<_>>()))?.concat())
}

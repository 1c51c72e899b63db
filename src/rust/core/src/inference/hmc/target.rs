//! What the chains sample: a posterior seen through a map, with any Metropolis moves between paths.
//!
//! A *position* is the coordinates that follow the gradient: the coefficients', and then some of θ's.
//! Any other unknowns are *held* along a path, and change only between paths.

use super::map::{BatchMap, Map};
use super::posterior::{BatchPosterior, LogPosterior};
use crate::error::Result;
use crate::linalg::batch::{copy_lanes, Lanes, LANES, ZERO};
use crate::linalg::{reborrow, ViewMut};
use crate::model::factor::Pass;
use crate::model::Owner;
use crate::work::Stream;

/// A Metropolis move of the model's own unknowns, for changes that no path makes.
pub trait Move: Sync {
    /// Nominal seconds for one chain.
    fn seconds(&self, posterior: &LogPosterior) -> f64;
    /// Moves `at.values` and `at.held`.
    fn run(&self, at: &mut BatchPosterior, stream: &mut Stream) -> Result<()>;
}

/// The distribution that the chains sample.
pub struct Target<'a> {
    pub posterior: LogPosterior<'a>,
    pub map: &'a dyn Map,
    pub moves: &'a [Box<dyn Move + 'a>],
}

impl<'a> Target<'a> {
    /// A target with no moves.
    pub fn new(posterior: LogPosterior<'a>, map: &'a dyn Map) -> Target<'a> {
        Target { posterior, map, moves: &[] }
    }

    /// Nominal seconds of one gradient, for one chain.
    pub fn gradient_seconds(&self) -> f64 {
        self.posterior.seconds() + self.map.seconds()
    }

    /// Nominal seconds of one [`Density::move_between_paths`], for one chain.
    pub fn move_seconds(&self) -> f64 {
        let evaluations = self.map.jump_evaluations() + usize::from(!self.moves.is_empty());
        evaluations as f64 * self.gradient_seconds()
            + self.moves.iter().map(|step| step.seconds(&self.posterior)).sum::<f64>()
    }

    /// The target for a batch of which this many chains are in use.
    pub fn density(&self, active: usize) -> Density<'_> {
        let (posterior, map) = (BatchPosterior::new(&self.posterior), self.map.batch(active));
        Density { posterior, map, moves: self.moves, kept: Vec::new() }
    }

    /// Turns rows that start with [`Draw::coefficients`] into raw draws, given their θ. The chains leave out
    /// any directions that the data do not see, and those are drawn here from the prior.
    pub fn complete(&self, thetas: &[Vec<f64>], stream: &mut Stream, mut draws: ViewMut) {
        let scales = |i: usize| self.posterior.model.parameters.of(Owner::Prior, &thetas[i]);
        if let Some(reduced) = self.posterior.reduced {
            (reduced.expand)(&scales, stream, reborrow(&mut draws));
        }
        self.map.complete(&scales, stream, draws);
    }
}

/// One chain's state, as a draw.
pub struct Draw {
    /// All of θ.
    pub theta: Vec<f64>,
    /// The raw coefficients, or as many as [`Target::complete`] needs to draw the rest.
    pub coefficients: Vec<f64>,
}

/// A target with the working state of a batch of chains.
pub struct Density<'a> {
    pub posterior: BatchPosterior<'a>,
    map: Box<dyn BatchMap + 'a>,
    moves: &'a [Box<dyn Move + 'a>],
    /// The model's unknowns where each chain is.
    pub kept: Vec<Lanes>,
}

impl Density<'_> {
    /// The log density at a `position` and at the `held` entries of θ that the chains move themselves.
    pub fn evaluate(&mut self, pass: Pass, position: &[Lanes], held: &[Lanes]) -> Result<Lanes> {
        let all = &mut self.posterior.held;
        all.resize(all.len().max(held.len()), ZERO);
        all[..held.len()].copy_from_slice(held);
        self.map.log_density(pass, &mut self.posterior, position)
    }

    /// The gradient at the position that was last evaluated.
    pub fn gradient(&self) -> &[Lanes] {
        &self.posterior.gradient.entries
    }

    /// Says which chains have moved to the position that was last evaluated.
    pub fn keep(&mut self, moved: [bool; LANES]) {
        self.kept.resize(self.posterior.values.len(), ZERO);
        copy_lanes(&mut self.kept, &self.posterior.values, moved);
        self.posterior.shifts.keep(moved);
        self.map.keep(moved);
    }

    /// Draws afresh whatever random state it has besides the position: at the chains' start, or for the
    /// evidence.
    pub fn redraw(&mut self, stream: &mut Stream, is_start: bool) {
        self.map.redraw(stream, is_start);
        self.posterior.redraw(stream, is_start);
    }

    /// Makes the map's jumps and the target's moves from the chains' `position`. It says whether it tried
    /// any, in which case the position must be evaluated again.
    pub fn move_between_paths(
        &mut self,
        position: &mut [Lanes],
        stream: &mut Stream,
    ) -> Result<bool> {
        let at = &mut self.posterior;
        let has_jumped = self.map.jump(at, position, stream)?;
        if self.moves.is_empty() {
            return Ok(has_jumped);
        }
        position.clone_into(&mut at.values);
        self.map.place(at)?;
        self.moves.iter().try_for_each(|step| step.run(at, stream))?;
        self.map.unplace(at)?;
        position.copy_from_slice(&at.values);
        Ok(true)
    }

    /// A chain's draw at its kept `position`.
    pub fn draw(&self, position: &[Lanes], lane: usize) -> Draw {
        let BatchPosterior { of, held, .. } = &self.posterior;
        let coordinates = self.kept[of.coefficients..].iter().chain(held).map(|entry| entry[lane]);
        let coefficients = self.map.coefficients(position, lane);
        Draw {
            theta: of.theta(coordinates),
            coefficients: coefficients.unwrap_or_else(|| of.coefficients_of(&self.kept, lane)),
        }
    }
}

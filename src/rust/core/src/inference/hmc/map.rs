//! The interface of a map from a chain's position to the model's unknowns.
//!
//! The density of a position is the posterior at its image times the map's Jacobian. So any invertible map
//! leaves the draws exact, and a good one makes that density nearly normal (Parno and Marzouk 2018).
//! A map may wrap another, which it calls after its own step.

use super::posterior::BatchPosterior;
use crate::error::{lost, Result};
use crate::linalg::batch::{lanes, Lanes, LANES, ZERO};
use crate::linalg::ViewMut;
use crate::model::factor::Pass;
use crate::model::RowThetas;
use crate::work::Stream;

/// A map, as all the batches of chains share it. Its times are nominal seconds for one chain.
pub trait Map: Sync {
    /// The map for a batch of which this many chains are in use.
    fn batch(&self, active: usize) -> Box<dyn BatchMap + '_>;
    /// The time of [`BatchMap::place`] and [`BatchMap::pull_back`] together.
    fn seconds(&self) -> f64;
    /// The further time when the held part of θ has changed.
    fn held_seconds(&self) -> f64 {
        0.0
    }
    /// The evaluations of the density that a [`BatchMap::jump`] costs.
    fn jump_evaluations(&self) -> usize {
        0
    }
    /// Whether a position is the model's unknowns as they are.
    fn is_identity(&self) -> bool {
        false
    }
    /// Turns rows that start with [`BatchMap::coefficients`] into raw draws, given the prior's part of θ
    /// in each.
    fn complete(&self, _theta: &RowThetas, _stream: &mut Stream, _draws: ViewMut) {}
}

/// A map with the working state of a batch of chains.
pub trait BatchMap: Send {
    /// Turns `at.values` from a position into the model's unknowns.
    fn place(&mut self, at: &mut BatchPosterior) -> Result<()>;
    /// Follows [`Self::place`] and an evaluation. It turns `at.gradient` into a gradient in the position,
    /// and adds that of the log Jacobian. It returns the log Jacobian, unless only the gradient is wanted.
    fn pull_back(&mut self, pass: Pass, at: &mut BatchPosterior) -> Lanes;
    /// The inverse of [`Self::place`], which only a target with [moves](super::target::Move) needs.
    fn unplace(&mut self, _at: &mut BatchPosterior) -> Result<()> {
        Err(lost("the inverse of the whitening"))
    }
    /// Says which chains have moved to the position that was last placed.
    fn keep(&mut self, _moved: [bool; LANES]) {}
    /// Draws afresh any random state of the map: at the chains' start, or for the evidence. The Jacobian is
    /// then divided by the probability of such a draw.
    fn redraw(&mut self, _stream: &mut Stream, _is_start: bool) {}
    /// Makes any Metropolis moves that are simplest in these coordinates, and says whether it tried one.
    /// Only the outermost map is asked.
    fn jump(
        &mut self,
        _at: &mut BatchPosterior,
        _position: &mut [Lanes],
        _stream: &mut Stream,
    ) -> Result<bool> {
        Ok(false)
    }
    /// A chain's coefficients at its kept `position`, if the map places linear predictors in their stead.
    fn coefficients(&self, _position: &[Lanes], _lane: usize) -> Option<Vec<f64>> {
        None
    }

    /// The log density of a `position`. Its gradient is left in `at.gradient`.
    fn log_density(
        &mut self,
        pass: Pass,
        at: &mut BatchPosterior,
        position: &[Lanes],
    ) -> Result<Lanes> {
        position.clone_into(&mut at.values);
        self.place(at)?;
        let log_posterior = at.evaluate(pass)?;
        let log_jacobian = self.pull_back(pass, at);
        at.finish_gradient();
        Ok(lanes!(l => log_posterior[l] + log_jacobian[l]))
    }
}

/// The map of a posterior that the metric alone whitens well enough.
pub struct Identity;

impl Map for Identity {
    fn batch(&self, _active: usize) -> Box<dyn BatchMap + '_> {
        Box::new(Identity)
    }

    fn seconds(&self) -> f64 {
        0.0
    }

    fn is_identity(&self) -> bool {
        true
    }
}

impl BatchMap for Identity {
    fn place(&mut self, _at: &mut BatchPosterior) -> Result<()> {
        Ok(())
    }

    fn pull_back(&mut self, _pass: Pass, _at: &mut BatchPosterior) -> Lanes {
        ZERO
    }

    fn unplace(&mut self, _at: &mut BatchPosterior) -> Result<()> {
        Ok(())
    }
}

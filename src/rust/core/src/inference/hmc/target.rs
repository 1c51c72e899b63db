//! What the chains need of a posterior.
//!
//! A *position* is the coordinates that follow the gradient: the coefficients', then some of θ's. The
//! rest of θ, if any, is *held* along a path and moved by Metropolis's rule between paths.

use super::metric::Metric;
use super::Volume;
use crate::error::Result;
use crate::linalg::batch::{Lanes, LANES};
use crate::linalg::ViewMut;
use crate::model::factor::{Likelihood, LikelihoodState, Pass};
use crate::work::Stream;

/// A posterior in some coordinates.
pub trait Target: Sync {
    /// Its factors.
    fn likelihood(&self) -> &Likelihood<'_>;
    /// Nominal seconds of one gradient for one chain.
    fn gradient_seconds(&self) -> f64;
    /// The same for a change of the held θ.
    fn jump_seconds(&self) -> f64 {
        0.0
    }
    /// The same for a [`Density::revise`].
    fn revision_seconds(&self) -> f64 {
        0.0
    }
    /// θ's part of a `metric`, if it has all of θ.
    fn volume(&self, _metric: &Metric) -> Option<Volume> {
        None
    }
    /// What a batch with this many chains in use keeps.
    fn density(&self, active: usize) -> Box<dyn Density + '_>;
    /// Turns rows that start with [`Draw::coefficients`] into raw draws, given their θ.
    fn complete(&self, thetas: &[Vec<f64>], stream: &mut Stream, draws: ViewMut);
}

/// One chain's state, as a draw.
#[derive(Clone, Default)]
pub struct Draw {
    /// θ.
    pub theta: Vec<f64>,
    /// What [`Target::complete`] needs.
    pub coefficients: Vec<f64>,
}

/// The posterior for one batch of chains.
pub trait Density: Send {
    /// The log of prior times likelihood, with all constants. Writes its gradient in the position.
    fn evaluate(
        &mut self,
        pass: Pass,
        position: &[Lanes],
        held: &[Lanes],
        gradient: &mut [Lanes],
    ) -> Result<Lanes>;
    /// Says which chains have moved to the point that was last evaluated.
    fn keep(&mut self, moved: [bool; LANES]) {
        self.shifts().keep(moved);
    }
    /// The shifts of its simulated probabilities.
    fn shifts(&mut self) -> &mut LikelihoodState;
    /// Draws afresh what it holds besides the position: at the chains' start, or for the evidence.
    fn redraw(&mut self, stream: &mut Stream, _is_start: bool) {
        self.shifts().redraw(stream, false);
    }
    /// Makes any moves of its own from the kept `position`, and says whether it did.
    fn revise(&mut self, _position: &mut [Lanes], _stream: &mut Stream) -> Result<bool> {
        Ok(false)
    }
    /// A chain's draw at the point that it last kept.
    fn draw(&self, position: &[Lanes], lane: usize) -> Draw;
}

//! Which levels' effects to draw after a fit, and the random numbers that each one takes.

use super::prior::GroupedPrior;
use crate::error::{require, Result};
use crate::work::{Seed, Stream};

/// Some levels of each term, under some of a fit's draws.
#[derive(Clone, Copy, Debug)]
pub struct LevelRequest<'a> {
    /// For each term, its levels in rising order, counted from 1.
    pub levels: &'a [Vec<u32>],
    /// Each draw's number among all those of the fit.
    pub numbers: &'a [usize],
    /// The fit's seed for its levels' effects.
    pub seed: Seed,
}

impl LevelRequest<'_> {
    /// The number of effects that are asked for. Fails unless the `prior` knows their levels.
    pub fn effects(&self, prior: &GroupedPrior) -> Result<usize> {
        let terms = || prior.terms.iter().zip(self.levels);
        require(
            self.levels.len() == prior.terms.len()
                && terms().all(|(term, levels)| {
                    levels.is_sorted_by(|a, b| a < b)
                        && levels.iter().all(|&level| term.knows(level))
                }),
            "The levels to draw are not the model's.",
        )?;
        Ok(terms().map(|(term, levels)| term.size() * levels.len()).sum())
    }

    /// The random numbers of one level under the draw with this `number`, whatever else is asked for.
    pub fn stream(&self, term: usize, level: u32, number: usize) -> Stream {
        self.seed.child(term).child(level as usize).child(number).stream()
    }
}

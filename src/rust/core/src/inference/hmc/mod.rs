//! Hamiltonian Monte Carlo on the coefficients and θ, in coordinates where the posterior is nearly
//! standard normal. Its target is the true posterior: EP or the peak only shapes the proposals.

mod anchors;
mod bent;
mod bridge;
mod chains;
mod conditional;
mod coordinates;
mod cost;
mod effects;
mod horseshoe;
mod joint;
mod level_jumps;
mod metric;
mod mode;
mod modes;
mod multilevel;
mod proposal;
mod sample;
mod start;
mod stretched;
mod target;
#[cfg(test)]
mod tests;
mod verdict;
mod warmup;
mod whitener;

pub use bent::Ridge;
pub use bridge::Bridge;
pub use start::{FindPeaks, ThetaPeak};
pub use verdict::{Fault, Verdict};

use super::{parameter_mixing, Stopping};
use crate::diagnostics::{Mixing, Nesting};
use crate::error::Result;
use crate::limits::Limits;
use crate::linalg::batch::LANES;
use crate::linalg::{self, reborrow, view, view_mut, View, ViewMut};
use crate::model::{Model, Moments};
use crate::work::Seed;
use effects::{EffectMoments, EffectSums};
use whitener::Whitener;

/// The number of chains, unless the caller chooses.
pub const CHAINS: usize = 16;
/// The fewest draws that can show whether chains have mixed. Fewer are picked from this many.
const LEAST_DRAWS: usize = 800;

/// A run to be made.
#[derive(Clone, Copy)]
pub struct Job<'a> {
    /// The model.
    pub model: &'a Model,
    /// Whether θ stays at its first peak.
    pub is_fixed: bool,
    /// The number of chains.
    pub chains: usize,
    /// The iterations that each discards, if the caller chose them.
    pub warmup: Option<usize>,
    /// The seed.
    pub seed: Seed,
    /// When EP stops at the latest.
    pub stopping: Stopping,
    /// Whether to build the fixed coefficients' covariance however large.
    pub covariance: bool,
    /// The limit on memory.
    pub limits: Limits,
    /// The nominal seconds beyond which it is not to sample.
    pub most_seconds: f64,
    /// The nominal seconds up to which it may run on for more effective draws.
    pub run_on_seconds: f64,
    /// The most iterations between one draw and the next.
    pub most_thinning: usize,
}

/// What the chains found. Their coefficients are in the caller's matrix, chain after chain.
pub struct Sampled {
    /// θ at each draw that was made.
    pub thetas: Vec<Vec<f64>>,
    /// Which of them the caller has, unless it has them all.
    kept: Option<Vec<usize>>,
    /// The coefficients' moments, if the caller has too few draws to give them, or none of the effects.
    pub moments: Option<Moments>,
    /// How each coefficient has mixed, and then each shown column of θ's table.
    pub mixing: Vec<Mixing>,
    /// The moments of the levels' effects.
    effects: EffectMoments,
    /// Whether the chains have converged.
    pub verdict: Verdict,
    /// The evidence, if it could be estimated.
    pub evidence: Option<Bridge>,
    /// What warm-up found of θ, if all of it follows the path.
    pub volume: Option<Volume>,
    /// The share of paths accepted.
    pub acceptance: f64,
    /// The steps in a path.
    pub steps: usize,
    /// The iterations that each chain discarded.
    pub warmup: usize,
    /// The iterations from one draw to the next.
    pub thinning: usize,
    /// The nominal seconds that it took.
    pub seconds: f64,
}

/// A normal approximation to θ's posterior.
pub struct Volume {
    /// Its centre.
    pub theta: Vec<f64>,
    /// The log of its volume times the prior there.
    pub log_prior_mass: f64,
}

impl Sampled {
    /// θ at each of the caller's draws.
    pub fn kept_thetas(&self) -> Vec<Vec<f64>> {
        let pick = |rows: &Vec<usize>| rows.iter().map(|&row| self.thetas[row].clone()).collect();
        self.kept.as_ref().map_or_else(|| self.thetas.clone(), pick)
    }
}

/// How a job ended.
pub enum Run {
    /// With draws.
    Done(Box<Sampled>),
    /// With the nominal seconds that they would have taken.
    TooSlow(f64),
}

impl Job<'_> {
    /// The draws that the chains make when this many are wanted.
    fn total(&self, draws: usize) -> usize {
        draws.max(LEAST_DRAWS).max(12 * self.chains)
    }

    /// The nominal seconds for this many draws, as far as the model's shape tells.
    pub fn first_guess(&self, draws: usize) -> f64 {
        cost::first_guess(self, Whitener::of(self.model, self.is_fixed), self.total(draws))
    }

    fn setup_seconds(&self, draws: usize) -> f64 {
        cost::fixed_seconds(self.model, Whitener::of(self.model, self.is_fixed), draws)
    }

    fn mixing(&self, draws: View, thetas: &[Vec<f64>], nesting: Nesting) -> Result<Vec<Mixing>> {
        parameter_mixing(self.model, draws, thetas, self.chains, nesting)
    }

    /// Fails if the chains, which are to fill a matrix of this shape, would need too much memory.
    fn reserve(&self, (count, kept): (usize, usize)) -> Result<()> {
        let (cols, total) = (self.model.space.coefficients(), self.total(count));
        let profile = self.model.space.profile();
        let each = match Whitener::of(self.model, self.is_fixed) {
            _ if self.model.horseshoe.is_some() => 80.0 * cols as f64,
            Whitener::Levels => profile.whiten_doubles,
            _ => {
                10.0 * profile
                    .whiten_doubles
                    .max((profile.rank as f64).powi(2) / self.chains as f64)
            }
        };
        let spare = if total > count { total * kept } else { 0 };
        let own = 20.0 * cols as f64 + EffectSums::DOUBLES * profile.effects as f64 + each;
        self.limits.reserve(
            self.chains.next_multiple_of(LANES) as f64 * own + spare as f64,
            "Hamiltonian Monte Carlo on this model",
            "Allow more memory, or use 8 `chains` or a smaller model.",
        )
    }

    /// The moments of `draws`, with those of the effects if it has no columns for them.
    fn moments(&self, draws: View, effects: &EffectMoments) -> Result<Moments> {
        let mut moments = self.model.moments_of(draws, self.covariance, &self.limits)?;
        if draws.ncols() < self.model.space.coefficients() {
            moments.mean.extend(&effects.means);
            moments.variance.extend(&effects.variances);
        }
        Ok(moments)
    }

    /// Fills the rows of `draws` with the caller's coefficients, of which it may leave out the levels'
    /// effects. `peaks` finds θ's peaks by EP, and is called only if they are needed.
    pub fn run(&self, peaks: FindPeaks, mut draws: ViewMut) -> Result<Run> {
        self.reserve(draws.shape())?;
        let mut run = self.fill(peaks, reborrow(&mut draws))?;
        if let Run::Done(sampled) = &mut run {
            if sampled.moments.is_none() && draws.ncols() < self.model.space.coefficients() {
                sampled.moments = Some(self.moments(draws.as_ref(), &sampled.effects)?);
            }
        }
        Ok(run)
    }

    fn fill(&self, peaks: FindPeaks, mut draws: ViewMut) -> Result<Run> {
        let ((count, cols), total) = (draws.shape(), self.total(draws.nrows()));
        if total == count {
            return start::run(self, peaks, draws);
        }
        let mut all = linalg::zeros(total, cols);
        let mut run = start::run(self, peaks, view_mut(&mut all))?;
        if let Run::Done(sampled) = &mut run {
            let (mut rows, mut first) = (Vec::new(), 0);
            for (length, kept) in
                sample::lengths(total, self.chains).zip(sample::lengths(count, self.chains))
            {
                rows.extend((1..=kept).map(|k| first + k * length / kept - 1));
                first += length;
            }
            draws.copy_from(view(&all.select_rows(&rows)));
            sampled.kept = Some(rows);
            if count < 2 {
                sampled.moments = Some(self.moments(view(&all), &sampled.effects)?);
            }
            for own in &mut sampled.mixing {
                [own.bulk, own.tail] =
                    [own.bulk, own.tail]
                        .map(|size| if size > count as f64 { count as f64 } else { size });
            }
        }
        Ok(run)
    }
}

//! The entry point: it checks memory, hands the model to its sampler, and returns the draws asked for.

use super::effects::{EffectMoments, EffectSums};
use super::job::Job;
use super::sample::{lengths, Run};
use super::theta_peak::FindPeaks;
use super::whitener::Whitener;
use super::{horseshoe, modes, start};
use crate::error::Result;
use crate::linalg::batch::LANES;
use crate::linalg::{self, reborrow, view, view_mut, View, ViewMut};
use crate::model::Moments;

impl Job<'_> {
    /// Fails if the chains would need too much memory to fill a matrix of draws of this shape.
    fn reserve(&self, (count, kept): (usize, usize)) -> Result<()> {
        let (cols, total) = (self.model.space.coefficients() as f64, self.total(count));
        let profile = self.model.space.profile();
        let for_map = match Whitener::of(self.model, self.is_fixed) {
            Whitener::Horseshoe => 80.0 * cols,
            Whitener::Levels => profile.whiten_doubles,
            _ => {
                let shared_root = (profile.rank as f64).powi(2) / self.chains as f64;
                10.0 * profile.whiten_doubles.max(shared_root)
            }
        };
        let spare = if total > count { total * kept } else { 0 };
        let per_chain = 20.0 * cols + EffectSums::DOUBLES * profile.effects as f64 + for_map;
        self.limits.reserve(
            self.chains.next_multiple_of(LANES) as f64 * per_chain + spare as f64,
            "Hamiltonian Monte Carlo on this model",
            "Allow more memory, or use 8 `chains` or a smaller model.",
        )
    }

    /// The moments of `draws`, followed by those of the levels' effects if it has no columns for them.
    pub(super) fn moments(&self, draws: View, effects: &EffectMoments) -> Result<Moments> {
        let is_whole = draws.ncols() == self.model.space.coefficients();
        let draws =
            if is_whole { draws } else { draws.subcols(0, self.model.fixed_coefficients()) };
        let mut moments = self.model.moments_of(draws, self.covariance, &self.limits)?;
        if !is_whole {
            moments.mean.extend(&effects.means);
            moments.variance.extend(&effects.variances);
        }
        Ok(moments)
    }

    /// Fills the rows of `draws` with the caller's coefficients, of which it may leave out the levels'
    /// effects. `peaks` finds θ's peaks by EP, and is called only if they are needed.
    pub fn run(&self, peaks: FindPeaks, mut draws: ViewMut) -> Result<Run> {
        self.reserve(draws.shape())?;
        let mut run = self.fill(|all| self.sample(peaks, all), reborrow(&mut draws))?;
        if let Run::Done(sampled) = &mut run {
            if sampled.moments.is_none() && draws.ncols() < self.model.space.coefficients() {
                sampled.moments = Some(self.moments(draws.as_ref(), &sampled.effects)?);
            }
        }
        Ok(run)
    }

    fn sample(&self, peaks: FindPeaks, draws: ViewMut) -> Result<Run> {
        if Whitener::of(self.model, self.is_fixed) == Whitener::Horseshoe {
            horseshoe::run(self, peaks, draws)
        } else if self.model.units.factors.has_heavy_tails() {
            modes::run(self, peaks, draws)
        } else {
            start::run(self, peaks, draws)
        }
    }

    /// Runs a `sampler`. If `draws` has too few rows to judge the chains by, it gets an even subset of a longer run.
    pub(super) fn fill(
        &self,
        sampler: impl FnOnce(ViewMut) -> Result<Run>,
        mut draws: ViewMut,
    ) -> Result<Run> {
        let ((count, cols), total) = (draws.shape(), self.total(draws.nrows()));
        if total == count {
            return sampler(draws);
        }
        let mut all = linalg::zeros(total, cols);
        let mut run = sampler(view_mut(&mut all))?;
        if let Run::Done(sampled) = &mut run {
            let (mut rows, mut first) = (Vec::new(), 0);
            for (length, kept) in lengths(total, self.chains).zip(lengths(count, self.chains)) {
                rows.extend((1..=kept).map(|k| first + k * length / kept - 1));
                first += length;
            }
            draws.copy_from(view(&all.select_rows(&rows)));
            sampled.kept = Some(rows);
            if count < 2 {
                sampled.moments = Some(self.moments(view(&all), &sampled.effects)?);
            }
            // Unlike `min`, this keeps the NaN of a parameter that never moves.
            let capped = |size: f64| if size > count as f64 { count as f64 } else { size };
            for mixing in &mut sampled.mixing {
                [mixing.bulk, mixing.tail] = [mixing.bulk, mixing.tail].map(capped);
            }
        }
        Ok(run)
    }
}

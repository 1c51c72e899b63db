//! Choosing each level's rule: the coarsest that agrees with the next.

use super::kernels::NodeSums;
use super::rules::{grades, MOST_EFFECTS};
use super::run::RunAt;
use super::Plan;
use crate::error::Result;
use crate::linalg::batch::Lanes;

/// About how many times its own size an error in a level's log probability changes with the log of the effects' sd.
const SENSITIVITY: f64 = 8.0;

/// What one rule finds for one level.
struct Estimate {
    size: usize,
    mass: f64,
    /// The means of d and of ddᵀ, where d is the effects less their mode.
    first: [f64; MOST_EFFECTS],
    second: [f64; MOST_EFFECTS * MOST_EFFECTS],
    /// The mean of the log likelihood's slope in each effect, per prior sd.
    score: [f64; MOST_EFFECTS],
}

/// A level's `count` entries among `all`, each summed over the lanes and divided by its `mass`.
fn means<const N: usize>(all: &[Lanes], level: usize, count: usize, mass: f64) -> [f64; N] {
    let own = &all[level * count..][..count];
    std::array::from_fn(|k| own.get(k).map_or(0.0, |shares| shares.iter().sum::<f64>() / mass))
}

impl Estimate {
    /// From `sums` and `scores` whose lanes each hold a share of the rule.
    fn of(sums: &NodeSums, scores: &[Lanes], level: usize, size: usize) -> Estimate {
        let mass: f64 = sums.masses[level].iter().sum();
        Estimate {
            size,
            mass,
            first: means(&sums.firsts, level, size, mass),
            second: means(&sums.seconds, level, size * size, mass),
            score: means(scores, level, size, mass),
        }
    }

    /// The greatest difference from a `finer` estimate, in the log mass and in the means that the gradient is made
    /// of. The score is the hardest of them where the prior is wide, as it all comes from the level's cliff.
    fn distance(&self, finer: &Estimate) -> f64 {
        let (size, of_mass) = (self.size, SENSITIVITY * (self.mass / finer.mass - 1.0).abs());
        let sd = |a: usize| finer.second[a * (size + 1)].sqrt();
        let firsts = (0..size).map(|a| (self.first[a] - finer.first[a]) / sd(a));
        let seconds = (0..size * size)
            .map(|k| (self.second[k] - finer.second[k]) / (sd(k / size) * sd(k % size)));
        let scores = (0..size).map(|a| self.score[a] - finer.score[a]);
        firsts.chain(seconds).chain(scores).fold(of_mass, |most, x| most.max(x.abs()))
    }
}

/// Gives each of a run's `plans` its mode, and the first rule that is within `tolerance` of the next. The
/// finest rule serves only to check the others. Every lane of `at` must hold the same point.
pub fn grade(at: &mut RunAt, plans: &mut [Plan], tolerance: f64) -> Result<()> {
    let size = at.modes.trial.len() / plans.len();
    for (plan, mode) in plans.iter_mut().zip(at.modes.trial.chunks_exact(size)) {
        plan.start.iter_mut().zip(mode).for_each(|(start, mode)| *start = mode[0]);
    }
    let mut open: Vec<(usize, Option<Estimate>)> = (0..plans.len()).map(|j| (j, None)).collect();
    for (number, grade) in grades(size).iter().enumerate() {
        let integrals = at.integrate(&grade.shared, &at.point.errors, true)?;
        let scores = at.scores(&integrals);
        open.retain_mut(|(level, last)| {
            let finer = Estimate::of(&integrals.sums, &scores, *level, size);
            plans[*level].grade = number.saturating_sub(1);
            let is_settled = last.as_ref().is_some_and(|last| last.distance(&finer) < tolerance);
            *last = Some(finer);
            !is_settled
        });
        if open.is_empty() {
            break;
        }
    }
    Ok(())
}

//! Whether the chains' draws can be trusted, and if not, why.

use crate::diagnostics::Mixing;
use crate::normal::quantile;

/// The effective draws that the chains run on for: this share of the draws, but at most this many.
const AIM: (f64, f64) = (0.25, 1000.0);
/// The share of that aim which counts as converged.
pub const ENOUGH: f64 = 0.4;
/// The chance that noise alone makes some effect of a level seem to fall short.
const FALSE_ALARM: f64 = 0.002;
/// Some paths diverge wherever a long step meets a steep wall, and are refused at no cost to the draws. So they
/// are a fault by themselves only from this share of the paths on.
const MOST_DIVERGENT: f64 = 0.2;
/// From this share on, divergences are reported as the likely cause of any other fault.
const NOTABLE_DIVERGENT: f64 = 0.01;

/// A reason why chains have not converged.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Fault {
    /// No parameter has moved.
    Stuck,
    /// Some modes matter that the chains cannot move between.
    Modes,
    /// Some parameter's R-hat is too high.
    Rhat,
    /// Some parameter has too few effective draws.
    Bulk,
    /// Some parameter has too few effective draws in its tails.
    Tail,
    /// Some effect of a level has mixed worse than chance explains.
    Effects,
    /// Too many paths have diverged.
    Divergences,
}

/// What the checks of a run found.
#[derive(Clone, Debug, Default)]
pub struct Verdict {
    /// Why it has not converged. Empty if it has.
    pub faults: Vec<Fault>,
    /// The effect with the fewest effective draws, and its number among the effects.
    pub worst_effect: Option<(usize, Mixing)>,
    /// The paths after warm-up.
    pub paths: usize,
    /// How many of those paths diverged.
    pub divergent: usize,
    /// The number of separate modes that the chains moved between, if there were several.
    pub modes: Option<usize>,
}

/// The diagnostics of a run, which a verdict is drawn from.
pub struct RunRecord<'a> {
    pub parameters: &'a [Mixing],
    /// The mixing of the levels' effects, from the means of half-chains and with a split R-hat.
    pub effects: &'a [Mixing],
    pub chains: usize,
    pub draws: usize,
    pub paths: usize,
    pub divergent: usize,
}

/// The factor by which the greatest of `count` variances, each on `degrees` of freedom, may exceed their
/// true value. It is Wilson and Hilferty's (1931) approximation to a quantile of the chi-square.
fn allowance(count: usize, degrees: f64) -> f64 {
    let (variance, z) = (2.0 / (9.0 * degrees), -quantile(FALSE_ALARM / count as f64));
    (1.0 - variance + z * variance.sqrt()).powi(3)
}

impl RunRecord<'_> {
    /// The verdict, if each quantity needs this `share` of the effective draws that are aimed at.
    pub fn judge(&self, share: f64) -> Verdict {
        let aim = (AIM.0 * self.draws as f64).min(AIM.1);
        // R-hat's own noise grows as the draws get fewer.
        let most_rhat = 1.0 + 0.01 * AIM.1 / aim;
        let moving = || self.parameters.iter().filter(|mixing| !mixing.rhat.is_nan());
        let effects =
            self.effects.iter().copied().enumerate().filter(|(_, effect)| !effect.bulk.is_nan());
        let worst_effect = effects.min_by(|a, b| a.1.bulk.total_cmp(&b.1.bulk));
        // Half-chains that never meet still count as a draw each, however few are wanted.
        let is_short = |(_, effect): (usize, Mixing)| {
            let allowance = allowance(self.effects.len(), 2.0 * self.chains as f64 - 1.0);
            effect.bulk * allowance < share * aim || effect.rhat > 2.0
        };
        let checks = [
            (Fault::Stuck, moving().next().is_none()),
            (Fault::Rhat, moving().any(|mixing| mixing.rhat >= most_rhat)),
            (Fault::Bulk, !moving().all(|mixing| mixing.bulk >= share * aim)),
            (Fault::Tail, !moving().all(|mixing| mixing.tail >= ENOUGH * aim)),
            (Fault::Effects, worst_effect.is_some_and(is_short)),
        ];
        Verdict {
            faults: checks.iter().filter(|check| check.1).map(|check| check.0).collect(),
            worst_effect,
            paths: self.paths,
            divergent: self.divergent,
            modes: None,
        }
    }

    /// The verdict on the finished run. Only here do divergences count, as more iterations would not mend them.
    pub fn conclude(&self) -> Verdict {
        let mut verdict = self.judge(ENOUGH);
        let share = if verdict.has_converged() { MOST_DIVERGENT } else { NOTABLE_DIVERGENT };
        if self.divergent as f64 > share * self.paths as f64 {
            verdict.faults.push(Fault::Divergences);
        }
        verdict
    }
}

impl Verdict {
    /// The verdict on another sampler's `chains`, whose `parameters` have mixed so in this many `draws`.
    pub fn of_mixing(parameters: &[Mixing], chains: usize, draws: usize) -> Verdict {
        RunRecord { parameters, effects: &[], chains, draws, paths: 0, divergent: 0 }.judge(ENOUGH)
    }

    /// Whether nothing is at fault.
    pub fn has_converged(&self) -> bool {
        self.faults.is_empty()
    }
}
